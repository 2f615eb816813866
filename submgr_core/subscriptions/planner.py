"""The life cycle of one E2 subscription as pure functions: state in, next step out.

A subscription is *kept* while a member wants it. One that is not kept is deleted at the node and then loses its
routes. One that is kept gets its routes first and is then sent. Whatever is in doubt at the node is deleted before
it is sent again, except a policy update, which is only repeated.
"""

from enum import Enum, auto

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
    SURVEY = auto()
    ADD_GROUP = auto()
    SET_ENTRIES = auto()
    REMOVE_GROUP = auto()


def next_step(sub: Subscription, now: float, groups: bool) -> NodeStep | RouteStep | float | None:
    """A step that is due, else the time when one will be, else None. `groups`: rtmgr has group routes."""
    node, routes = node_step(sub, groups), route_step(sub, groups)
    node_at = sub.send_at if node is NodeStep.SUBSCRIBE else sub.delete_at
    if node is NodeStep.DELETE and node_at <= now:
        return node
    if routes and sub.routes.retry_at <= now:
        return routes
    if node and node_at <= now:
        return node
    return min((at for step, at in ((node, node_at), (routes, sub.routes.retry_at)) if step), default=None)


def node_step(sub: Subscription, groups: bool) -> NodeStep | None:
    if sub.on_node is OnNode.DOUBT or (sub.on_node is not OnNode.NOTHING and not kept(sub)):
        return None if _recorded(sub) else NodeStep.DELETE
    asker = sender(sub, groups)
    if asker is None or not sub.link.up:
        return None
    return None if isinstance(sub.on_node, Running) and _runs(asker, sub.on_node) else NodeStep.SUBSCRIBE


def route_step(sub: Subscription, groups: bool) -> RouteStep | None:
    routes = sub.routes
    if not _may_add_routes(sub) and sub.members and all(keeps(member) for member in sub.members):
        return None  # routes outlast the loss of the node untouched
    wanted, line = wanted_endpoints(sub), wanted_group(sub, groups)
    if line and routes.group != line:
        step = RouteStep.ADD_GROUP  # first, or the entries' push would cut off the members that are there
    elif wanted != routes.entries or not routes.exact or (routes.residue and not wanted):
        step = RouteStep.SET_ENTRIES
    elif routes.lines - {line}:
        step = RouteStep.REMOVE_GROUP
    else:
        return None
    return step if routes.surveyed else RouteStep.SURVEY


def keeps(member: Member) -> bool:
    """A policy whose update failed stays in force."""
    return member.role is Role.WANTS and (
        member.failure is None or (is_policy(member.spec.digest) and isinstance(member.subscription.on_node, Running))
    )


def kept(sub: Subscription) -> bool:
    return any(keeps(member) for member in sub.members)


def waiting(sub: Subscription) -> list[Member]:
    """The members that an outcome would be for."""
    return [member for member in sub.members if member.role is Role.WANTS and member.failure is None]


def sender(sub: Subscription, groups: bool) -> Member | None:
    """The member whose content and timers a request goes out with."""
    return next((member for member in waiting(sub) if member.spec.content and routed(member, groups)), None)


def wanted_endpoints(sub: Subscription) -> frozenset[str]:
    present, may_add = sub.routes.entries, _may_add_routes(sub)
    return frozenset(
        endpoint
        for member in sub.members
        if (endpoint := member.spec.endpoint)
        and ((keeps(member) and may_add) or ((keeps(member) or member.holds_route) and endpoint in present))
    )


def wanted_group(sub: Subscription, groups: bool) -> str:
    """RMR honours only the last line for an id, so several receivers need one line that names them all."""
    receivers = wanted_endpoints(sub) - (sub.routes.refused - sub.routes.entries)
    return ";".join(sorted(receivers)) if groups and len(receivers) > 1 else ""


def routed(member: Member, groups: bool) -> bool:
    endpoint, routes = member.spec.endpoint, member.subscription.routes
    if not endpoint or endpoint not in routes.entries:
        return not endpoint
    return endpoint in routes.group.split(";") if routes.group else len(routes.entries) == 1 or not groups


def progress(member: Member, now: float, groups: bool) -> Progress:
    sub = member.subscription
    if member.failure:
        return member.failure
    if not _may_add_routes(sub):
        return Stage.NODE
    if not routed(member, groups):
        anothers = sub.routes.refused and member.spec.endpoint not in sub.routes.refused
        return Stage.ROUTE if anothers else sub.routes.failure or Stage.ROUTE
    if isinstance(sub.on_node, Running) and _runs(member, sub.on_node):
        return sub.on_node
    if not sub.link.up:
        return Stage.NODE
    return sub.failure or (Stage.CALM if sub.drops > 1 and sub.send_at > now else Stage.ANSWER)


def node_released(sub: Subscription) -> bool:
    """The node holds nothing under this id, or a member that stays answers for it."""
    return sub.on_node is OnNode.NOTHING or kept(sub)


def released(sub: Subscription, groups: bool) -> bool:
    """Nothing is left to undo for the members that failed or are leaving."""
    routes, wanted = sub.routes, wanted_endpoints(sub)
    return (
        node_released(sub)
        and routes.exact
        and routes.entries <= wanted
        and routes.lines <= {wanted_group(sub, groups)}
        and (bool(wanted) or not routes.residue)
    )


def _runs(member: Member, running: Running) -> bool:
    """Each request for a policy goes to the node, changed or not."""
    return running.digest == member.spec.digest and not (member.pending and is_policy(running.digest))


def _may_add_routes(sub: Subscription) -> bool:
    return sub.link.up or isinstance(sub.on_node, Running)


def _recorded(sub: Subscription) -> bool:
    """Would a restart take the subscription for established? Then a delete must wait for the record to change."""
    return any(
        member.recorded_on is not None and not differ(member.recorded_on, sub.link.connected_at)
        for member in sub.members
    )
