"""The life cycle of one E2 subscription as pure functions: state in, next step out.

A subscription is *kept* while a member wants it. One that is not kept is deleted at the node and then loses its
routes. One that is kept gets its routes first and is then sent. Whatever is in doubt at the node is deleted before
it is sent again, except a policy update, which is only repeated. An acceptance counts only if the node can have no
other copy, so whatever is established runs once.
"""

from enum import Enum, auto

from submgr_core.scheduler import Ticket, Urgency
from submgr_core.subscriptions.model import (
    Member,
    OnNode,
    Progress,
    Role,
    Running,
    Stage,
    Subscription,
    differ,
    is_policy,
)


class NodeStep(Enum):
    SUBSCRIBE = auto()
    DELETE = auto()


class RouteStep(Enum):
    CALL = auto()
    """`route_diff` says which call."""


def next_step(sub: Subscription, now: float) -> NodeStep | RouteStep | float | None:
    """A step that is due, else the time when one will be, else None."""
    node, routes_at = node_step(sub), sub.routes.due_at
    node_at = sub.send_at if node is NodeStep.SUBSCRIBE else sub.delete_at
    if node is NodeStep.DELETE and node_at <= now:
        return node
    if routes_at is not None and routes_at <= now:
        return RouteStep.CALL
    if node is None:
        return routes_at
    return node if node_at <= now else min(node_at, node_at if routes_at is None else routes_at)


def node_step(sub: Subscription) -> NodeStep | None:
    if in_doubt(sub) or (sub.on_node is not OnNode.NOTHING and not kept(sub)):
        return None if sub.link.down or _recorded(sub) else NodeStep.DELETE
    asker = sender(sub)
    if asker is None or not sub.link.up:
        return None
    return None if isinstance(sub.on_node, Running) and _runs(asker, sub.on_node) else NodeStep.SUBSCRIBE


def ticket(sub: Subscription) -> Ticket:
    """A delete at the node counts as wanted, so that it stays ahead of the request that replaces it."""
    for member in sub.unsettled:
        if (waits(member) and member.pending) or member.holds_route:
            return Ticket(Urgency.WANTED, member.spec.endpoint)
    tenant = sub.members[0].spec.endpoint if sub.members else ""
    if kept(sub):
        return Ticket(Urgency.RESTORING, tenant)
    return Ticket(Urgency.WANTED if node_step(sub) else Urgency.BACKGROUND, tenant)


def in_doubt(sub: Subscription) -> bool:
    """The id must be deleted at the node before it is sent again."""
    return sub.on_node in (OnNode.DOUBT, OnNode.COPIES, OnNode.FEWER_COPIES)


def keeps(member: Member) -> bool:
    """A policy whose update failed stays in force."""
    return member.role is Role.WANTS and (
        member.failure is None or (is_policy(member.spec.digest) and isinstance(member.subscription.on_node, Running))
    )


def kept(sub: Subscription) -> bool:
    return any(keeps(member) for member in sub.members)


def in_use(sub: Subscription) -> bool:
    return any(member.role is not Role.LEAVING and not member.failure for member in sub.members)


def may_be_retried(sub: Subscription) -> bool:
    """A declared item keeps its id after a refusal, and asks again when it is edited or the node reconnects.
    An xApp's request is tried again too, if the operator is killed before the failure is stored."""
    return any(member.role is Role.WANTS for member in sub.members)


def waits(member: Member) -> bool:
    """An outcome of the subscription would be this member's too."""
    return member.role is Role.WANTS and member.failure is None


def waiting(sub: Subscription) -> list[Member]:
    return list(filter(waits, sub.members))


def sender(sub: Subscription) -> Member | None:
    """The member whose content and timers a request goes out with."""
    return next((member for member in sub.members if waits(member) and member.spec.content and routed(member)), None)


def routed(member: Member) -> bool:
    return not member.spec.endpoint or member.spec.endpoint in member.subscription.routes.receivers


def may_add_routes(sub: Subscription) -> bool:
    return sub.link.up or isinstance(sub.on_node, Running)


def routes_rest(sub: Subscription) -> bool:
    """Routes outlast the loss of the node untouched, as long as every member stays."""
    return not may_add_routes(sub) and bool(sub.members) and all(map(keeps, sub.members))


def progress(member: Member, now: float) -> Progress:
    sub = member.subscription
    if member.failure:
        return member.failure
    if member.role is Role.SUSPENDED:
        return Stage.SUSPENDED
    if not may_add_routes(sub):
        return Stage.NODE
    if not routed(member):
        return Stage.ROUTE
    if isinstance(sub.on_node, Running) and _runs(member, sub.on_node):
        return sub.on_node
    if not sub.link.up:
        return Stage.NODE
    return sub.failure or (Stage.CALM if sub.drops > 1 and sub.send_at > now else Stage.ANSWER)


def node_released(sub: Subscription) -> bool:
    """The node holds nothing under this id, or a member that stays answers for it."""
    return sub.on_node is OnNode.NOTHING or kept(sub)


def released(sub: Subscription) -> bool:
    """Nothing is left to undo for the members that failed or are leaving."""
    return not sub.routes.leftovers and node_released(sub)


def _runs(member: Member, running: Running) -> bool:
    """Each request for a policy goes to the node, changed or not."""
    return running.digest == member.spec.digest and not (member.pending and is_policy(running.digest))


def _recorded(sub: Subscription) -> bool:
    """Would a restart take the subscription for established? Then a delete must wait for the record to change."""
    return any(
        member.recorded_on is not None and not differ(member.recorded_on, sub.link.connected_at)
        for member in sub.members
    )
