"""From a resource's spec to its claim: reading the spec, taking up a stored claim, and storing a new one."""

import contextlib
from collections.abc import Collection

from submgr_core.subscriptions.model import NODE_LOST, Link, Reason, Role
from submgr_core.work import now
from submgr_operator.kube.conditions import Health, Verdict
from submgr_operator.subscriptions import recovery, status
from submgr_operator.subscriptions.allocation import Goal, Plan
from submgr_operator.subscriptions.annotations import CLAIM, CLAIMS, FINALIZER, REQUEST
from submgr_operator.subscriptions.desired import Desired, InvalidSpec
from submgr_operator.subscriptions.interface import Origin, OverQuota
from submgr_operator.subscriptions.lifecycle import Event, Phase, Presence
from submgr_operator.subscriptions.outbox import Outbox
from submgr_operator.subscriptions.quotas import Usage
from submgr_operator.subscriptions.resource import Resource
from submgr_operator.subscriptions.store import Stored


async def read_spec(resource: Resource, stored: Stored) -> None:
    """The quotas are asked first, so that a large spec for which there is no room is not even parsed. They are asked
    again once the size of its encoded payloads is known."""
    context, allocation, old = resource.context, resource.allocation, resource.allocation.usage
    admitted = not resource.generation and status.was_admitted(stored)
    accepted = admitted and status.was_valid(stored)

    def charge(octets: int) -> None:
        new = Usage(old.namespace, stored.host, old.items or int(stored.trimmed), stored.size + octets)
        if not admitted and (refusal := context.quotas.refusal(allocation.usage, new, resource.changed)):
            raise OverQuota(refusal)
        allocation.charge(new)

    if resource.generation != stored.generation:
        resource.octets = 0
    try:
        charge(resource.octets)
        async with context.large_spec if stored.trimmed else contextlib.nullcontext():
            spec = (await context.store.whole(stored)).spec
            desired = await Desired.parse_in_turns(spec, accepted)
        resource.octets = desired.octets
        charge(resource.octets)
    except Exception as error:
        allocation.charge(old)
        if isinstance(error, OverQuota):
            resource.spec_problem = Verdict(Health.RECONCILING, Reason.QUOTA, str(error))
        elif isinstance(error, InvalidSpec):
            resource.spec_problem = Verdict(Health.STALLED, status.INVALID_SPEC, str(error))
        else:
            raise
    else:
        resource.desired, resource.spec_problem = desired, None
    resource.generation = stored.generation


def read_claim(resource: Resource, stored: Stored) -> list[recovery.Found]:
    """Take up what this returns, and then call `resume`."""
    context, claim = resource.context, CLAIMS.load(stored.claim, stored.key)
    for name, text, value in ((CLAIM, stored.claim, claim), (REQUEST, stored.request, resource.origin)):
        if text and not value:
            why = "it is damaged, or the operator did not write it for this resource"
            context.store.warn(stored, "AnnotationIgnored", f"the annotation {name} is ignored: {why}")
    wanted = resource.presence is Presence.PRESENT and not context.origins.refused(resource.key)
    resource.outbox = Outbox(stored.status if wanted else {})
    resource.allocation.count()
    return list(recovery.read(resource.allocation, stored, claim, resource.desired, wanted))


def resume(resource: Resource, stored: Stored) -> None:
    """Carry on with the ids that were taken up."""
    allocation, origin = resource.allocation, resource.origin
    resource.on(Event.ADOPTED)
    if stored.suspended:
        resource.on(Event.SUSPEND)
    _follow_claim(resource, stored.generation)
    if status.NODE_BEHIND in stored.status_json and status.warns(stored.status, status.NODE_BEHIND):
        allocation.engine.procedures.assume_behind(allocation.node)
    connections = [one.recorded_on for one in allocation.members() if one.recorded_on is not None]
    connections += [origin.connected_at] if origin else []
    if connections:
        resource.last_link = Link(up=True, connected_at=connections[0], drops=resource.link.drops)
    if not allocation.slots:
        resource.writer.asked_at = now()
    if resource.context.origins.refused(resource.key) or (origin and origin.withdrawn):
        resource.on(Event.UNSUBSCRIBED)
    if not resource.deleting:
        resource.on_link()
    resource.follow_resends()


def is_outdated(resource: Resource, stored: Stored) -> bool:
    settled = resource.allocation.settled(stored.generation, resource.link)
    return not (settled and _is_stored(resource, stored, resource.claim_text))


async def update(resource: Resource, stored: Stored) -> None:
    """Store the claim that the spec needs, and only then let the engine act on it."""
    desired = None if resource.spec_problem or resource.phase is Phase.WITHDRAWN else resource.desired
    planned = plan(resource, desired, stored.generation) if desired else None
    wanted = annotations(resource, planned, resource.origin)
    if not _is_stored(resource, stored, wanted[CLAIM]):
        started = now()
        await resource.context.store.claim(stored, wanted)
        resource.context.observe("claim", now() - started)
    if planned:
        commit(resource, planned)


def plan(resource: Resource, desired: Desired, generation: int, asked: Collection[int] = ()) -> Plan:
    goal = Goal(desired, generation, resource.link, asked)
    resource.allocation.reserve(goal)
    return resource.allocation.plan(goal)


def annotations(resource: Resource, planned: Plan | None, origin: Origin | None) -> dict[str, str]:
    claim = CLAIMS.dump(planned.claim, resource.key) if planned else resource.claim_text
    return {CLAIM: claim, REQUEST: origin.annotation} if origin else {CLAIM: claim}


def commit(resource: Resource, planned: Plan) -> None:
    resource.allocation.commit(planned)
    _follow_claim(resource, planned.goal.generation)
    if resource.phase is Phase.NODE_LOST:
        resource.allocation.fail_all(NODE_LOST)


def _is_stored(resource: Resource, stored: Stored, claim_text: str) -> bool:
    """Does the stored resource have this claim, its request and our finalizer? With nothing to claim it needs none."""
    request = resource.origin.annotation if resource.origin else stored.request
    return not claim_text or (
        (stored.claim, stored.request) == (claim_text, request) and FINALIZER in stored.finalizers
    )


def _follow_claim(resource: Resource, generation: int) -> None:
    claim, slots, desired = resource.allocation.claim, resource.allocation.slots, resource.desired
    resource.claim_text = CLAIMS.dump(claim, resource.key) if claim.entries else ""
    to_tell = resource.phase < Phase.WITHDRAWN and desired and (desired.notify or resource.transactional)
    resource.outbox.set_items({item: slot.entry.revision for item, slot in slots.items() if to_tell}, generation)
    for slot in slots.values():
        if slot.member:
            slot.member.holds_route = resource.transactional and slot.member.role is not Role.SUSPENDED
