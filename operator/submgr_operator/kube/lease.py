"""Leader election on a Lease. Expiry is judged by how long the Lease has been seen unchanged, never by
comparing clocks of different machines."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable
from datetime import UTC, datetime

from submgr_operator.kube.api import Api, ApiError, Json, Kind

log = logging.getLogger(__name__)
LEASE = Kind("Lease", "leases", "coordination.k8s.io/v1")

DURATION = 10
_SPEAK_FOR = 8.0  # counted from before the renewal was sent, so we are silent well before anyone takes over
_RENEW_EVERY = 2.0
_LOOK_EVERY = 0.2


class Lease:
    def __init__(self, api: Api, namespace: str, name: str, identity: str) -> None:
        self.identity = identity
        self.notes: list[Callable[[], dict[str, str]]] = []
        """These give annotations for the next holder. Each goes out with every renewal, and stays until replaced."""
        self.taken_from = ""
        """The replica that let the Lease expire before the present term, if one did."""
        self._api = api
        self._key = (namespace, name)
        self._stored: Json = {}
        self._unchanged_since = 0.0
        self._held_until = -math.inf

    def held(self) -> bool:
        """Asked right before anything is sent, so that a process waking from a long pause says nothing."""
        return time.monotonic() < self._held_until

    @property
    def annotations(self) -> dict[str, str]:
        return dict(self._stored.get("metadata", {}).get("annotations") or {})

    @property
    def key(self) -> tuple[str, str]:
        return self._key

    @property
    def owned(self) -> bool:
        return bool(self._stored.get("metadata", {}).get("ownerReferences"))

    @property
    def transitions(self) -> int:
        """Equal in two of our terms only if no other replica has led between them."""
        return int(self._stored.get("spec", {}).get("leaseTransitions", 0))

    async def try_acquire(self) -> bool:
        try:
            await self._take_if_free()
        except ApiError as error:
            if error.status == 404:
                log.error("cannot create the Lease: %s", error)
                await asyncio.sleep(5)
        return self.held()

    async def acquire(self) -> None:
        while not self.held() and not await self.try_acquire():
            left = self._expires_at - time.monotonic()
            await asyncio.sleep(left if 0 < left < _LOOK_EVERY else _LOOK_EVERY)

    async def acquire_unless_alive(self) -> str:
        """For a one-off job: wait out a holder that has died, but name one that renews. Raises ApiError."""
        await self._take_if_free()
        first_seen = self._unchanged_since
        while not self.held():
            if self._unchanged_since != first_seen:
                return self._holder
            await asyncio.sleep(_LOOK_EVERY)
            await self._take_if_free()
        return ""

    async def keep(self) -> None:
        """Renew the Lease; returns when it is lost."""
        pause = _RENEW_EVERY
        while self.held():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._held_until - time.monotonic()):
                    await asyncio.sleep(pause)
                    pause = _RENEW_EVERY if await self._renew() else _LOOK_EVERY

    async def release(self) -> None:
        """A write that took or renewed the Lease may have been cut off. It can land before our read, or between that
        and our write, which then meets a conflict."""
        self._held_until = -math.inf
        try:
            try:
                await self._free_if_ours()
            except ApiError as error:
                if error.status != 409:
                    raise
                await self._free_if_ours()
        except ApiError as error:
            if self._holder == self.identity:
                log.warning("could not free the Lease, so the next leader will wait until it expires: %s", error)

    @property
    def _holder(self) -> str:
        return str(self._stored.get("spec", {}).get("holderIdentity") or "")

    @property
    def _expires_at(self) -> float:
        return self._unchanged_since + int(self._stored.get("spec", {}).get("leaseDurationSeconds", DURATION))

    async def _take_if_free(self) -> None:
        asked_at = time.monotonic()  # the answer may be old by the time that we, after a pause, get to read it
        await self._read()
        if asked_at > self._expires_at or self._holder in ("", self.identity):
            if self._holder != self.identity:
                self.taken_from = self._holder
            await self._write(self.identity)

    async def _free_if_ours(self) -> None:
        await self._read()
        if self._holder == self.identity:
            await self._write("")

    async def _renew(self) -> bool:
        try:
            if self.held():
                await self._write(self.identity)
        except ApiError as error:
            if error.status in (404, 409):
                with contextlib.suppress(ApiError):
                    await self._read()
                if self._holder != self.identity:
                    self._held_until = -math.inf
            return False
        return True

    async def _read(self) -> None:
        try:
            found = await self._api.get(LEASE.path(*self._key), 3.0)
        except ApiError as error:
            if error.status != 404:
                raise
            # A deleted Lease may still have a holder, who gets the usual time to notice.
            found = {"spec": self._stored["spec"]} if self._stored else {}
        if found != self._stored:
            self._stored, self._unchanged_since = found, time.monotonic()

    async def _write(self, holder: str) -> None:
        started, stamp = time.monotonic(), datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        old = self._stored.get("spec", {})
        spec = {**old, "holderIdentity": holder, "leaseDurationSeconds": DURATION, "renewTime": stamp}
        if holder and holder != old.get("holderIdentity"):
            spec |= {"acquireTime": stamp, "leaseTransitions": old.get("leaseTransitions", -1) + 1}
        method, path = (
            ("PUT", LEASE.path(*self._key)) if "metadata" in self._stored else ("POST", LEASE.path(self._key[0]))
        )
        body = {**LEASE.new(*self._key), **self._stored, "spec": spec}
        noted = {name: text for note in self.notes for name, text in note().items()}
        body["metadata"] = {**body["metadata"], "annotations": self.annotations | noted}
        self._stored = await self._api.request(method, path, body, timeout=3.0, fenced=False)
        self._unchanged_since = time.monotonic()
        if holder:
            self._held_until = started + _SPEAK_FOR
