"""One pass over a resource: gather the facts for `lifecycle.next_step`, and take the steps that it names."""

from submgr_core.subscriptions import planner
from submgr_core.subscriptions.model import Member, Reason
from submgr_core.work import TryAgain, now
from submgr_operator.kube.store import Conflict
from submgr_operator.subscriptions import claiming, reporting, status
from submgr_operator.subscriptions.lifecycle import Event, Facts, Phase, Presence, Removal, Step, next_step
from submgr_operator.subscriptions.resource import Resource
from submgr_operator.subscriptions.store import is_lasting

REMOVAL_SECONDS = 10.0
"""How long a removal may wait for its turn before a tombstone takes it over."""
_STALLED_SECONDS = 10.0
"""How long to wait after a fault that is unlikely to pass."""


async def reconcile(resource: Resource) -> float | None:
    """Returns the seconds after which another pass is due even if nothing changes."""
    async with resource.lock:
        try:
            return await _take_steps(resource)
        except Conflict:
            raise
        except Exception as error:
            if not (stored := resource.stored):
                raise
            resource.failed_version = stored.version
            if isinstance(error, TryAgain) and not is_lasting(error):
                raise
            await resource.writer.stall(stored, error)
            return _STALLED_SECONDS


async def _take_steps(resource: Resource) -> float | None:
    allocation, context, taken, report_in = resource.allocation, resource.context, set[Step](), None
    while Step.REPORT not in taken:
        resource.follow_resends()
        views = [status.view(allocation, slot) for slot in allocation.slots.values()]
        reporting.offer_outcomes(resource, views)
        stored, step = resource.stored, next_step(resource.phase, _facts(resource, views), taken)
        if step is None:
            break
        if isinstance(step, Event):
            resource.on(step)
            continue
        taken.add(step)
        if step is Step.WRITE_TOMBSTONES:
            await _write_tombstones(resource)
            continue
        assert stored, "no other step is due for a resource that is absent"
        match step:
            case Step.REFRESH:
                await resource.refresh()
            case Step.READ_SPEC:
                await claiming.read_spec(resource, stored)
            case Step.RECOVER:
                for found in sorted(claiming.read_claim(resource, stored), key=lambda found: found.evidence):
                    found.take_up(None)
                claiming.resume(resource, stored)
            case Step.CLAIM:
                await claiming.update(resource, stored)
            case Step.CONFIRM:
                await context.notifier.withdrawn(resource.snapshot())
                resource.on(Event.REPLIED)
            case Step.DELETE:
                await context.store.delete(stored)
            case Step.REMOVE_FINALIZER:
                await context.store.remove_finalizer(stored)
                resource.on(Event.FINALIZED)
            case Step.REPORT:
                report_in = await reporting.report(resource, stored, views)
    waits = (report_in, resource.removal_deadline and resource.removal_deadline - now())
    return min((wait for wait in waits if wait and wait > 0), default=None)


def _facts(resource: Resource, views: list[status.View]) -> Facts:
    stored, removing = resource.stored, resource.allocation.being_removed()
    resource.removal_deadline = (resource.removal_deadline or now() + REMOVAL_SECONDS) if removing else None
    stuck = any(_stuck(resource, member) for member in removing)
    removal = Removal.STUCK if stuck else Removal.UNDER_WAY if removing else Removal.DONE
    if stored is None:
        return Facts(Presence.ABSENT, removal=removal)
    subs = (member.subscription for member in removing)
    return Facts(
        presence=resource.presence,
        cache_in_doubt=stored.version == resource.failed_version,
        spec_unread=stored.generation != resource.generation,
        over_quota=resource.spec_problem is not None and resource.spec_problem.reason == Reason.QUOTA,
        claim_outdated=claiming.is_outdated(resource, stored),
        removal=removal,
        transactional=resource.transactional,
        all_failed=bool(views) and all(one.final and one.state != "Active" for one in views),
        outcome_due=resource.origin is not None and resource.outbox.untried(),
        node_done=_overdue(resource) or all(planner.node_released(sub) or not sub.busy for sub in subs),
        suspend=stored.suspended,
    )


async def _write_tombstones(resource: Resource) -> None:
    allocation = resource.allocation
    for member in allocation.being_removed():
        if _stuck(resource, member) and not allocation.engine.released(member):
            await resource.context.tombstones.write(member, allocation.claim.routed, resource.key[0])
            allocation.tombstoned.append(member)
    resource.changed()


def _stuck(resource: Resource, member: Member) -> bool:
    # While status shows it as established, or the xApp waits for its reply, the removal has not even begun.
    begun = member.recorded_on is None and not member.holds_route
    return begun and (resource.phase is Phase.VANISHED or _overdue(resource) or not member.subscription.busy)


def _overdue(resource: Resource) -> bool:
    return resource.removal_deadline is not None and now() >= resource.removal_deadline
