"""The watcher's own E2Subscriptions, and the Lease that keeps the operator from deleting them."""

import asyncio
import contextlib
import hashlib
import logging
import secrets
import socket
from collections.abc import Callable, Iterator
from datetime import UTC, datetime

from submgr_core.work import WorkQueue
from submgr_operator.kube.api import Api, ApiError, Json, Key
from submgr_operator.kube.lease import LEASE
from submgr_operator.resources.e2_subscription import KIND
from submgr_operator.subscriptions.expiry import LEASE_SECONDS
from submgr_operator.subscriptions.store import WATCHER_LABEL, Stored
from submgr_operator.watch.mirror import Mirror

log = logging.getLogger(__name__)

_RENEW_SECONDS = 10.0
_WRITES_AT_ONCE = 8
_LEAVE_SECONDS = 15.0
"""Leaving goes on while it makes progress, and is left to the operator after so long without any."""
_LASTING_REFUSALS = (400, 403, 404, 413, 422)


class Membership:
    """`terms` is the part of each spec that says where the indications go. `refused` hears of a write that the API
    server will never allow."""

    def __init__(self, api: Api, namespace: str, terms: Json, refused: Callable[[str], None]) -> None:
        self.name = f"watch-{secrets.token_hex(3)}"
        self._api = api
        self._namespace = namespace
        self._terms = terms
        self._refused = refused
        self._selector = f"{WATCHER_LABEL}={self.name}"
        self.mirror = Mirror(api, KIND, namespace, Stored.parse, labelSelector=self._selector)
        self._wanted: dict[Key, Json] = {}
        self._work = WorkQueue(self._reconcile)
        self._turn = asyncio.Semaphore(_WRITES_AT_ONCE)
        self._has_written = False
        self.mirror.listeners.append(self._work.poke)

    def key(self, purpose: str) -> Key:
        """The key of the subscription that is kept for a node, or for a subscription that is joined."""
        return self._namespace, f"{self.name}-{hashlib.sha256(purpose.encode()).hexdigest()[:10]}"

    def want(self, key: Key, spec: Json | None) -> None:
        """Have a subscription with this node, RAN function and items, or none."""
        if spec is None:
            self._wanted.pop(key, None)
        else:
            self._wanted[key] = spec | self._terms
        self._work.poke(key)

    async def keep_alive(self) -> None:
        while True:
            owner = next((one for one in self.mirror.items.values() if not one.deleting), None)
            try:
                if owner:
                    await self._renew(owner)
            except ApiError as error:
                self._judge(error, "renew its Lease")
                owner = None
            await asyncio.sleep(_RENEW_SECONDS if owner else 0.5)

    async def leave(self) -> None:
        """Delete everything, and wait until the operator has cleaned up. The mirror must still be followed."""
        self._work.close()
        if not self._has_written:
            return
        try:
            query = {"labelSelector": self._selector}
            await self._api.request("DELETE", KIND.path(self._namespace), {}, query=query, timeout=60.0)
            await self._api.delete(LEASE, (self._namespace, self.name))
            await self.mirror.load()
            await self._until_gone()
        except (ApiError, TimeoutError) as error:
            if self.mirror.items:
                why = str(error) or "they are still being deleted"
                log.warning(f"the operator will remove the subscriptions {self.name}-*: {why}")

    async def _until_gone(self) -> None:
        while left := len(self.mirror.items):
            async with asyncio.timeout(_LEAVE_SECONDS):
                while len(self.mirror.items) >= left:
                    await asyncio.sleep(0.02)

    async def _reconcile(self, key: Key) -> None:
        async with self._turn:
            try:
                await self._write(key, self._wanted.get(key), self.mirror.items.get(key))
            except ApiError as error:
                # After a conflict, the mirror is about to bring what was not known, and with it another pass.
                if error.status != 409 and not self._judge(error, "write its E2Subscription"):
                    raise

    async def _write(self, key: Key, spec: Json | None, stored: Stored | None) -> None:
        if stored is None:
            if spec:
                self._has_written = True
                await self._api.create(KIND, KIND.new(*key, labels={WATCHER_LABEL: self.name}) | {"spec": spec})
        elif stored.deleting:
            return
        elif spec is None or (spec["node"], spec["ranFunctionId"]) != (stored.node, stored.function):
            await self._api.delete(KIND, key, stored.uid)
        elif not spec.items() <= stored.spec.items():
            with _unless_gone():
                await self._api.patch(KIND, key, {"spec": spec})

    async def _renew(self, owner: Stored) -> None:
        """One of the subscriptions owns the Lease, so that Kubernetes removes it once they have expired."""
        key = self._namespace, self.name
        reference = {"apiVersion": KIND.api_version, "kind": KIND.name, "name": owner.key[1], "uid": owner.uid}
        lease = LEASE.new(*key, labels={WATCHER_LABEL: self.name}, ownerReferences=[reference])
        lease["spec"] = {
            "holderIdentity": socket.gethostname(),
            "leaseDurationSeconds": LEASE_SECONDS,
            "renewTime": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
        }
        with _unless_gone():
            await self._api.patch(LEASE, key, lease)
            return
        await self._api.create(LEASE, lease)

    def _judge(self, error: ApiError, action: str) -> bool:
        """Whether the refusal is lasting, which ends the watch."""
        if error.status in _LASTING_REFUSALS:
            hint = "; it needs the role submgr-watch there" if error.status == 403 else ""
            self._refused(f"the watcher cannot {action} in namespace {self._namespace}: {error}{hint}")
        return error.status in _LASTING_REFUSALS


@contextlib.contextmanager
def _unless_gone() -> Iterator[None]:
    try:
        yield
    except ApiError as error:
        if error.status != 404:
            raise
