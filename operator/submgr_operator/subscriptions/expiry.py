"""Deleting the E2Subscriptions of a `submgr watch` that was killed, or whose address has stopped answering.

A watcher renews one Lease, however many subscriptions it has, so none of those is written to while it runs. Expiry is
judged by how long the Lease has been seen unchanged, never by comparing the clocks of two machines.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress

from submgr_core.work import first_of, now
from submgr_operator.kube.api import Api, ApiError, Key
from submgr_operator.kube.informer import Informer
from submgr_operator.kube.lease import LEASE
from submgr_operator.resources.e2_subscription import KIND
from submgr_operator.subscriptions.store import Stored

log = logging.getLogger(__name__)

LEASE_SECONDS = 45
"""A watcher's Lease may ask for less, but not for more."""
_CHECK_SECONDS = 3.0
_PROBE_SECONDS = 1.0


class Expiry:
    """Lasts for one term as leader. `unreachable` probes watchers, each given by its subscriptions, and returns
    those that have stopped answering."""

    def __init__(
        self,
        api: Api,
        subscriptions: Informer[Stored],
        unreachable: Callable[[Iterable[list[Stored]]], Awaitable[list[list[Stored]]]],
    ) -> None:
        self._api = api
        self._subscriptions = subscriptions
        self._watched: dict[Key, None] = {}
        self._unreachable = unreachable
        self._seen: dict[Key, tuple[str | None, float]] = {}
        """The version of each watcher's Lease, or None if it has none, and when that was first seen."""

    async def run(self) -> None:
        self._watched = {key: None for key, stored in self._subscriptions.items.items() if stored.watcher}
        self._subscriptions.listeners.append(self._on_change)
        try:
            await first_of(self._read_leases(), self._probe())
        finally:
            self._subscriptions.listeners.remove(self._on_change)

    def _on_change(self, key: Key) -> None:
        if (stored := self._subscriptions.items.get(key)) and stored.watcher:
            self._watched[key] = None
        else:
            self._watched.pop(key, None)

    async def _read_leases(self) -> None:
        while True:
            await asyncio.sleep(_CHECK_SECONDS)
            await self.check(now())

    async def _probe(self) -> None:
        while True:
            await asyncio.sleep(_PROBE_SECONDS)
            for subscriptions in await self._unreachable(self._by_lease().values()):
                with suppress(ApiError):  # the next round tries again
                    await self._delete(subscriptions, "does not answer")

    async def check(self, moment: float) -> None:
        by_lease = self._by_lease()
        self._seen = {lease: seen for lease, seen in self._seen.items() if lease in by_lease}
        for lease, subscriptions in by_lease.items():
            try:
                if await self._expired(lease, moment):
                    await self._delete(subscriptions, "is gone")
            except ApiError:
                # While the API server is away the watcher cannot renew either, so its time starts again.
                self._seen.pop(lease, None)

    def _by_lease(self) -> dict[Key, list[Stored]]:
        by_lease: dict[Key, list[Stored]] = {}
        for stored in filter(None, map(self._subscriptions.items.get, self._watched)):
            if stored.watcher and not stored.deleting:
                by_lease.setdefault((stored.key[0], stored.watcher), []).append(stored)
        return by_lease

    async def _delete(self, subscriptions: list[Stored], why: str) -> None:
        watcher = f"{subscriptions[0].key[0]}/{subscriptions[0].watcher}"
        log.info(f"deleting the subscriptions of a watcher that {why}", extra={"watcher": watcher})
        for stored in subscriptions:
            await self._api.delete(KIND, stored.key, stored.uid)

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
