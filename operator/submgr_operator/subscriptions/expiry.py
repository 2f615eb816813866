"""Deleting the E2Subscriptions of a `submgr watch` that was killed.

A watcher renews one Lease, however many subscriptions it has, so none of those is written to while it runs. Expiry is
judged by how long the Lease has been seen unchanged, never by comparing the clocks of two machines.
"""

import asyncio
import logging
from collections.abc import Callable, Iterable

from submgr_core.work import now
from submgr_operator.kube.api import Api, ApiError, Key
from submgr_operator.kube.lease import LEASE
from submgr_operator.resources.e2_subscription import KIND
from submgr_operator.subscriptions.store import Stored

log = logging.getLogger(__name__)

LEASE_SECONDS = 45
"""A watcher's Lease may ask for less, but not for more."""
_CHECK_SECONDS = 3.0


class Expiry:
    """Lasts for one term as leader. `subscriptions` gives all that the cluster holds."""

    def __init__(self, api: Api, subscriptions: Callable[[], Iterable[Stored]]) -> None:
        self._api = api
        self._subscriptions = subscriptions
        self._seen: dict[Key, tuple[str | None, float]] = {}
        """The version of each watcher's Lease, or None if it has none, and when that was first seen."""

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_CHECK_SECONDS)
            await self.check(now())

    async def check(self, moment: float) -> None:
        by_lease: dict[Key, list[Stored]] = {}
        for stored in self._subscriptions():
            if stored.watcher and not stored.deleting:
                by_lease.setdefault((stored.key[0], stored.watcher), []).append(stored)
        self._seen = {lease: seen for lease, seen in self._seen.items() if lease in by_lease}
        for lease, subscriptions in by_lease.items():
            try:
                if await self._expired(lease, moment):
                    log.info("deleting the subscriptions of a watcher that is gone", extra={"watcher": "/".join(lease)})
                    for stored in subscriptions:
                        await self._api.delete(KIND, stored.key, stored.uid)
            except ApiError:
                # While the API server is away the watcher cannot renew either, so its time starts again.
                self._seen.pop(lease, None)

    async def _expired(self, key: Key, moment: float) -> bool:
        try:
            lease = await self._api.get(LEASE.path(*key))
        except ApiError as error:
            if error.status != 404:
                raise
            lease = {}
        version = lease.get("metadata", {}).get("resourceVersion")
        if key not in self._seen or self._seen[key][0] != version:
            self._seen[key] = version, moment
        seconds: int = min(lease.get("spec", {}).get("leaseDurationSeconds", LEASE_SECONDS), LEASE_SECONDS)
        return moment - self._seen[key][1] >= seconds
