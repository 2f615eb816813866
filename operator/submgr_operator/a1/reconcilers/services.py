"""The A1Service reconciler: expiry and callbacks. Activity is kept in memory, so a keep-alive costs no write,
and every service has its whole interval again when a replica starts to lead."""

import logging
from collections.abc import Sequence

import orjson
from yarl import URL

from submgr_core import problems
from submgr_core.a1.documents import Invalid, http_url
from submgr_core.scheduler import Ticket, Urgency
from submgr_core.work import WorkQueue, now
from submgr_operator.a1.reconcilers.policies import Policies
from submgr_operator.a1.reconcilers.ric import AT_ONCE
from submgr_operator.a1.records import Origin, Resource
from submgr_operator.a1.store import StoreById
from submgr_operator.kube.conditions import Health, Verdict, judged
from submgr_operator.process.callbacks import CallbackError, Callbacks, HostRefused, check_literal

log = logging.getLogger(__name__)


def callback_url(text: str, what: str, allowed: Sequence[str]) -> URL:
    url = http_url(text, what)
    try:
        check_literal(url.raw_host or "", url.port or 0, allowed)
    except HostRefused as error:
        raise Invalid(f"{what}: {error}") from None
    return url


class Services:
    def __init__(self, store: StoreById[Resource], policies: Policies, allowed_hosts: Sequence[str]) -> None:
        self.store = store
        self.allowed_hosts = allowed_hosts
        self.expiring = True
        """False while keep-alives are turned away. The next leader gives every service its whole interval."""
        self._policies = policies
        self._active_at: dict[str, float] = {}
        self._callbacks = Callbacks(lambda: allowed_hosts)
        self._queue = WorkQueue(self._step, store.show_error)
        self._calls: WorkQueue[tuple[str, str]] = WorkQueue(
            self._call, ticket=lambda key: Ticket(Urgency.BACKGROUND, key[0]), at_once=AT_ONCE
        )
        store.on_change = self._queue.poke

    def start(self) -> None:
        for service_id in self.store.ids():
            self._queue.poke(service_id)

    async def close(self) -> None:
        self._queue.close()
        self._calls.close()
        await self._callbacks.close()

    def touch(self, service_id: str) -> None:
        if self.store.holder(service_id):
            self._active_at[service_id] = now()

    def registered(self, service_id: str) -> None:
        self.touch(service_id)
        self._queue.poke(service_id)

    def idle_seconds(self, service_id: str) -> float:
        return now() - self._active_at.setdefault(service_id, now())

    def announce(self, ric_id: str) -> None:
        """Tell every service that the RIC has been synchronised."""
        for service in self.store.holders():
            if service.spec["callbackUrl"] and self._verdict(service).health is Health.READY:
                self._calls.poke((service.meta.id, ric_id))

    async def remove(self, service: Resource) -> None:
        """Call it with the lock held. The policies go first, so that a kill leaves none without an owner."""
        await self._policies.delete_all_of(service.meta.id)
        await self.store.delete(service)

    async def _step(self, service_id: str) -> float | None:
        async with self.store.locked(service_id):
            found = self.store.all(service_id)
            if not found:
                self._active_at.pop(service_id, None)
                return None
            service, idle = found[0], self.idle_seconds(service_id)
            expires = self.expiring and service.meta.origin is Origin.API
            interval = service.spec["keepAliveIntervalSeconds"] if expires else 0
            if 0 < interval < idle and not service.meta.deleting:
                log.warning("a service expired; removing its policies", extra={"service": service_id})
                await self.remove(service)
                return None
            await self._write(service, self._verdict(service))
            for other in found[1:]:
                await self._write(other, Verdict(Health.STALLED, "IdInUse", f"another A1Service is {service_id!r}"))
            return interval - self.idle_seconds(service_id) if interval and not service.meta.deleting else None

    def _verdict(self, service: Resource) -> Verdict:
        try:
            if service.spec["callbackUrl"]:
                callback_url(service.spec["callbackUrl"], "callbackUrl", self.allowed_hosts)
        except Invalid as error:
            return Verdict(Health.STALLED, "CallbackRefused", f"{error}, so it is never called")
        return Verdict(Health.READY, "Registered", "the service is registered")

    async def _write(self, service: Resource, verdict: Verdict) -> None:
        if (status := judged(verdict, service.meta.generation, service.status)) != service.status:
            await self.store.put_status(service, status)

    async def _call(self, key: tuple[str, str]) -> None:
        service_id, ric_id = key
        service = self.store.holder(service_id)
        if not service or not service.spec["callbackUrl"]:
            return
        method, body = "POST", orjson.dumps({"ric_id": ric_id, "event_type": "AVAILABLE"})
        if service.spec["callbackFormat"] == "Text":
            method, body = "PUT", f"Synchronization completed for:{ric_id}".encode()
        try:
            url = callback_url(service.spec["callbackUrl"], "callbackUrl", self.allowed_hosts)
            if (status := await self._callbacks.send(method, url, body, 10.0)) >= 300:
                raise CallbackError(f"it answered {status}")
        except (CallbackError, Invalid) as error:
            problems.report("a1_callback", f"the callback to the service {service_id!r} failed: {error}")
