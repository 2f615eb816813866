"""What the facades may do to a resource. `interface.Subscriptions` describes each call."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable

from submgr_core.scheduler import Job, Ticket, Urgency, work_as
from submgr_core.work import now
from submgr_operator.kube.api import ApiError, Json
from submgr_operator.kube.store import Conflict
from submgr_operator.subscriptions import claiming
from submgr_operator.subscriptions.annotations import FINALIZER
from submgr_operator.subscriptions.desired import Desired
from submgr_operator.subscriptions.interface import Amend, Origin, OverQuota, Snapshot
from submgr_operator.subscriptions.lifecycle import Event, Phase
from submgr_operator.subscriptions.resource import Resource
from submgr_operator.subscriptions.store import URGENT_SECONDS, Stored, size_of

_CRD_DEFAULTS: Json = {"route": True, "onNodeLoss": "Resubscribe"}


async def create(resource: Resource, obj: Json, desired: Desired, gap: float) -> None:
    """The resource is created with its finalizer and claim, which saves a write."""
    async with resource.lock:
        try:
            started = resource.writer.asked_at = now()
            resource.desired, resource.generation = desired, 1
            resource.on(Event.ADOPTED)
            _charge(resource, obj["spec"], desired, len(desired.items) if resource.origin else 0)
            work_as(Job(Ticket(tenant=resource.tenant)))
            resource.on_link()
            plan = claiming.plan(resource, desired, 1)
            annotations = claiming.annotations(resource, plan, resource.origin)
            obj["metadata"] |= {"finalizers": [FINALIZER], "annotations": annotations}
            stored = await resource.context.store.create(obj)
            if (stored.node, stored.function) != (resource.allocation.node, resource.allocation.function):
                raise ApiError(503, "an admission policy changed the subscription's node or RAN function")
            resource.uid = stored.uid
        except BaseException:
            resource.on(Event.ABSENT)
            raise
        resource.context.observe("claim", now() - started)
        if stored.suspended:
            resource.on(Event.SUSPEND)
        if stored.has_spec(_CRD_DEFAULTS | obj["spec"]):
            claiming.commit(resource, plan)
        else:  # An admission policy changed it, and the node must get only what is stored.
            resource.generation = 0
        resource.outbox.not_before = now() + gap
        resource.changed()


async def resubmit(resource: Resource, amend: Amend, gap: float) -> bool:
    work_as(Job(Ticket(tenant=resource.tenant)))
    async with _urgently(resource.lock):
        while not resource.deleting and (stored := resource.stored):
            if resource.phase is Phase.NEW:
                raise ApiError(503, "the subscription's resource has only just been restored; try again")
            # An outcome that is still to go out answers this request too, so it must not overtake the reply.
            resource.outbox.paused = True
            try:
                if stored.version == resource.failed_version:
                    await resource.refresh()
                    continue
                await _amend(resource, await resource.context.store.whole(stored), amend)
                return True
            except Conflict:
                continue
            except ApiError:
                resource.failed_version = stored.version
                raise
            finally:
                resource.outbox.paused, resource.outbox.not_before = False, now() + gap
                resource.changed()
        return False


async def withdraw(resource: Resource, urgent: bool) -> None:
    if (stored := resource.stored) and not stored.deleting:
        work_as(Job(Ticket(Urgency.WANTED if urgent else Urgency.BACKGROUND, resource.tenant)))
        await resource.context.store.delete(stored, urgent)
        resource.outbox.cancel()
        resource.on(Event.UNSUBSCRIBED)


async def withdraw_and_confirm(resource: Resource, amend: Callable[[Snapshot], Origin]) -> bool:
    async with resource.lock:
        if resource.phase > Phase.CONFIRMING:
            return False
        resource.origin = amend(resource.snapshot())
        resource.on(Event.UNSUBSCRIBED)
        return True


async def _amend(resource: Resource, stored: Stored, amend: Amend) -> None:
    answered = [item for item in resource.allocation.slots if not resource.outbox.queued(item)]
    if change := amend(resource.snapshot(), stored.spec, answered):
        _charge(resource, change.spec, change.desired, len(change.desired.items) - len(stored.spec["items"]))
        plan = claiming.plan(resource, change.desired, stored.generation, change.asked)
        await resource.context.store.claim(stored, claiming.annotations(resource, plan, change.origin), change.spec)
        resource.origin, resource.desired = change.origin, change.desired
        claiming.commit(resource, plan)


def _charge(resource: Resource, spec: Json, desired: Desired, more_items: int) -> None:
    """Charge the quotas for the spec's size. Its items are only checked here, and charged as they get their ids."""
    old = resource.allocation.usage
    new = old._replace(host=spec["xapp"]["host"], size=size_of(spec) + desired.octets)
    if refusal := resource.context.quotas.refusal(old, new._replace(items=old.items + more_items)):
        raise OverQuota(refusal)
    resource.allocation.charge(new)
    resource.octets = desired.octets


@contextlib.asynccontextmanager
async def _urgently(lock: asyncio.Lock) -> AsyncIterator[None]:
    """Hold the lock, for which an xApp cannot wait long."""
    try:
        async with asyncio.timeout(URGENT_SECONDS):
            await lock.acquire()
    except TimeoutError:
        raise ApiError(0, "the API server is slow to answer") from None
    try:
        yield
    finally:
        lock.release()
