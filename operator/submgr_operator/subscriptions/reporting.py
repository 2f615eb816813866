"""The order in which a resource's outcomes reach its status and its xApp."""

from submgr_core.subscriptions.model import Failure, Stage
from submgr_operator.kube.api import Json
from submgr_operator.kube.conditions import Health, Verdict
from submgr_operator.subscriptions import status
from submgr_operator.subscriptions.interface import Notice
from submgr_operator.subscriptions.lifecycle import Phase
from submgr_operator.subscriptions.resource import Resource
from submgr_operator.subscriptions.store import Stored
from submgr_operator.subscriptions.writer import Pace

_DELETING = Verdict(Health.RECONCILING, "Deleting", "removing the subscription from the node and the routes")


def offer_outcomes(resource: Resource, views: list[status.View]) -> None:
    """Put each item's outcome in the outbox, if the xApp is to hear of it."""
    outbox, declared = resource.outbox, resource.origin is None
    if not (resource.desired and outbox):
        return
    event_ids = {item.id: item.event_id for item in resource.desired.items}
    for one in views:
        entry, outcome = one.slot.entry, one.progress
        if outcome is Stage.SUSPENDED:
            outbox.take_back(entry.item)
        # A failure that is being retried is not the outcome of a request, and is no news after a first outcome.
        retried = isinstance(outcome, Failure) and not one.final
        if not isinstance(outcome, Stage) and (not retried or (declared and outbox.awaits(entry.item))):
            notice = Notice(event_ids.get(entry.item, entry.item), entry.id, outcome)
            outbox.offer(entry.item, entry.revision, notice, replace=declared)
    resource.notify()


async def report(resource: Resource, stored: Stored, views: list[status.View]) -> float | None:
    """Store the status and release the notifications that waited for it, or else say in how many seconds to do so."""
    outbox, override = resource.outbox, _DELETING if resource.phase >= Phase.CONFIRMING else resource.spec_problem
    if resource.phase is Phase.SUSPENDED:
        override = override or status.suspended(views)

    def build(previous: Json) -> Json:
        built = status.build(
            resource.allocation, views, outbox, resource.desired, override, stored.generation, previous
        )
        return built | resource.resends.observed

    if (wait := await resource.writer.write(stored, views, build, _pace(resource, views))) is not None:
        return wait
    for one in views:
        # A failure is told once it is cleaned up, unless the route is to stay until it has been told.
        if not isinstance(one.progress, Stage) and (one.settled or resource.transactional):
            outbox.release(one.slot.entry.item)
    resource.notify()
    return None


async def deliver(resource: Resource) -> float | None:
    async def send(notice: Notice, first: bool) -> None:
        await resource.context.notifier.outcome(resource.snapshot(), notice, first)

    return await resource.outbox.deliver(send, resource.context.settings(), resource.changed)


def _pace(resource: Resource, views: list[status.View]) -> Pace:
    if resource.phase >= Phase.CONFIRMING:
        return Pace.STAGE
    # The engine's delete waits until a failure or suspension is stored. So does the reply to a transactional request.
    ended = (one.slot.member for one in views if (one.final or one.progress is Stage.SUSPENDED) and one.slot.member)
    if resource.spec_problem or any(member.recorded_on is not None or resource.transactional for member in ended):
        return Pace.AT_ONCE
    if not all(one.settled for one in views):
        return Pace.STAGE
    head = resource.outbox.head()
    return Pace.NOTIFYING if head and head.released and not head.error else Pace.AT_ONCE
