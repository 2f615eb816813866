"""Owners join subscriptions as members; the engine makes nodes and routes follow, and tells them what happened.

An owner promises to call `want` only once its claim on the id is stored, and to keep `Member.recorded_on` true to
its stored record. In return any kill is safe: `restore` rebuilds everything from those records.
"""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

from submgr_core import problems
from submgr_core.counters import counters
from submgr_core.e2ap import DeleteRequired
from submgr_core.rtmgr import Rtmgr
from submgr_core.scheduler import set_ticket, sliced
from submgr_core.subscriptions import outcomes, planner
from submgr_core.subscriptions.ids import Ids
from submgr_core.subscriptions.links import Links
from submgr_core.subscriptions.model import (
    MAX_INSTANCE_ID,
    REQUESTOR_ID,
    UNIQUE_REQUESTOR_IDS,
    Failure,
    Member,
    MemberSpec,
    OnNode,
    Progress,
    Role,
    Running,
    Stage,
    Subscription,
    Tuning,
    is_policy,
    is_report,
    unique_requestor_id,
)
from submgr_core.subscriptions.node_queue import Answer
from submgr_core.subscriptions.procedures import E2, Procedures, Unreadable
from submgr_core.subscriptions.routing import Routing
from submgr_core.subscriptions.sweep import Sweep
from submgr_core.work import WorkQueue, now


@dataclass(frozen=True, slots=True)
class Record:
    """What an owner stored about one id."""

    instance_id: int
    node: str
    function: int
    spec: MemberSpec | None
    """None for an id that the owner is giving up."""
    on_node: Running | OnNode = OnNode.DOUBT
    connected_at: int = 0
    routes_settled: bool = True
    """No route call can be in doubt: the spec's endpoint has its route, unless the member failed."""
    grouped: bool = True
    """False if rtmgr was known to have no group routes."""
    failure: Failure | None = None
    pending: bool = True
    requestor_id: int = REQUESTOR_ID
    sent_before: int = 0
    """As `Subscription.sent_before`, or 0 if a request may have gone out until just now."""
    suspended: bool = False


class Engine:
    def __init__(
        self,
        e2: E2,
        rtmgr: Rtmgr,
        links: Links,
        tuning: Callable[[], Tuning],
        observe: Callable[[str, float], None] = lambda stage, seconds: None,
    ) -> None:
        self.subscriptions: dict[int, Subscription] = {}
        self.ids = Ids(self.subscriptions)
        self.links = links
        self.procedures = Procedures(e2, tuning, observe)
        self.procedures.on_behind = self._tell_all
        self.routing = Routing(rtmgr, tuning, self._review)
        self.sweep = Sweep(self.routing, self.subscriptions, self._hold, tuning)
        self.paused = False
        """While this is true, no further step is begun."""
        self._tuning = tuning
        self._observe = observe
        self._by_node: dict[str, dict[int, Subscription]] = {}
        self._reports: dict[tuple[str, int, str], list[Subscription]] = {}
        self._work = WorkQueue(self._drive, ticket=planner.ticket)
        self._unlinked: set[Subscription] = set()
        """These were restored before the start, and have yet to be compared with their node's connection."""
        self._started = False

    def start(self, highest_id: int = MAX_INSTANCE_ID) -> None:
        """Call once every stored record is restored; no id is handed out before. Then call `review_all`."""
        self.ids.fill(highest_id)
        self._started = True
        self.links.listeners.append(self._on_link)
        self._unlinked = set(self.subscriptions.values())

    async def review_all(self) -> None:
        """After the start, and when a setting has changed, such as the unregistered hosts that may get indications."""
        async for sub in sliced(list(self.subscriptions.values())):
            self._review(sub, sub.members)

    def close(self) -> None:
        if self._started:
            self.links.listeners.remove(self._on_link)
        self._work.close()

    @property
    def idle(self) -> bool:
        return not self._work

    def reserve(self, node: str, function: int, spec: MemberSpec, changed: Callable[[], None]) -> Member | None:
        """Join an equal report, or take a new id. With no id left: None, and `changed` is called when there is one."""
        assert self._started, "ids are handed out only after start()"
        sub = self._equal_report(node, function, spec)
        if sub is None:
            # FlexRIC mixes up the events of subscriptions that share a requestor id, and a watcher must harm no one.
            watching = not spec.registered and self.links.link(node).flexric
            if unique := watching or function in self._tuning().unique_requestor_functions:
                self.ids.pass_over(partial(self._requestor_id_in_use, node), most=UNIQUE_REQUESTOR_IDS)
            instance_id = self.ids.take(changed, (node, function, spec.digest))
            if instance_id is None:
                return None
            sub = self._add(instance_id, node, function, spec.digest)
            if unique:
                sub.requestor_id = unique_requestor_id(instance_id)
        sub.members.append(member := Member(sub, spec, changed))
        return member

    def superseded(self, member: Member) -> bool:
        """The member's report failed, and an equal one has another id. A new attempt should join that one."""
        sub = member.subscription
        return member.failure is not None and self._equal_report(sub.node, sub.function, member.spec) not in (sub, None)

    def restore(self, record: Record, changed: Callable[[], None]) -> Member | None:
        """Take up a stored claim. None if the id has another meaning by now: whoever is restored first keeps it."""
        spec, sub = record.spec or MemberSpec(), self.subscriptions.get(record.instance_id)
        fresh = sub is None or not sub.node
        if sub is None or fresh:
            sub = self._add(record.instance_id, record.node, record.function, spec.digest)
            sub.requestor_id = record.requestor_id
        elif (sub.node, sub.function, sub.requestor_id) != (record.node, record.function, record.requestor_id) or (
            record.spec and not (is_report(spec.digest) and spec.digest == sub.digest)
        ):
            return None
        running = isinstance(record.on_node, Running)
        role = Role.LEAVING if not record.spec else Role.SUSPENDED if record.suspended else Role.WANTS
        member = Member(sub, spec, changed, role, record.failure)
        member.succeeded, member.pending = running, record.pending
        member.recorded_on = record.connected_at if running else None
        sub.members.append(member)
        sub.sent_before = max(sub.sent_before, record.sent_before or outcomes.sent_before(sub.link))
        if fresh or not self._started:
            self._believe(sub, record, member)
        if self._started:
            self._relink(sub)
        return member

    def want(self, member: Member, spec: MemberSpec, new_request: bool) -> None:
        """The claim is stored. A `new_request` gets an outcome of its own, even if the spec is unchanged."""
        sub, earlier = member.subscription, member.spec
        member.spec = spec
        if new_request:
            others = (one for one in sub.members if one.role is Role.WANTS and one.spec.endpoint == spec.endpoint)
            counters["DuplicateE2SubReq"] += is_report(spec.digest) and any(others)
            # A policy that the node runs already goes to it again only when an xApp sends it again.
            member.pending = spec.once or not member.succeeded
            member.role, member.failure = Role.WANTS, None
            self.routing.hurry(sub)
            if not isinstance(sub.on_node, Running) and (spec.once or spec.digest != earlier.digest):
                sub.send_at = sub.delete_at = 0.0
            if spec.digest != earlier.digest:
                sub.failure, sub.second_try = None, False
        self._review(sub, [member])
        if new_request and sub.busy:  # It may stand in rtmgr's line as another member's clean-up.
            self._work.poke(sub)

    def suspend(self, member: Member) -> None:
        """Undo the member's part, but keep its id. A new request with `want` ends that."""
        member.role, member.failure = Role.SUSPENDED, None
        member.pending = member.succeeded = member.holds_route = False
        self.routing.hurry(member.subscription)
        self._review(member.subscription, [member])

    def leave(self, member: Member) -> None:
        """The stored record no longer shows the member as established. Wait for `released`, then `drop` it."""
        member.role, member.recorded_on = Role.LEAVING, None
        self.routing.hurry(member.subscription)
        self._review(member.subscription, [member])

    def doubt(self, member: Member) -> None:
        """Believe nothing about the member's id: it is deleted at the node and, if it is wanted, sent again."""
        sub = member.subscription
        if isinstance(sub.on_node, Running):
            self.procedures.interrupt(sub)
        elif sub.on_node is not OnNode.NOTHING or sub.link.empty or self.links.never_heard_of(sub.node):
            return
        sub.on_node = OnNode.DOUBT
        self._review(sub, sub.members)

    def fail(self, member: Member, failure: Failure) -> None:
        if member.failure is None:
            member.role = Role.WANTS if member.role is Role.SUSPENDED else member.role
            member.failure = failure
            self._review(member.subscription, [member])

    def keep_reserved(self, member: Member, changed: Callable[[], None]) -> Member:
        """A leaving member that keeps the id reserved after `member` is dropped."""
        member.subscription.members.append(holder := Member(member.subscription, MemberSpec(), changed, Role.LEAVING))
        member.subscription.unsettled[holder] = None
        return holder

    def drop(self, member: Member) -> None:
        sub = member.subscription
        sub.members.remove(member)
        sub.unsettled.pop(member, None)
        member.role, member.holds_route = Role.LEAVING, False
        self.routing.count(member)
        self._review(sub, ())

    def set_recorded(self, member: Member, connected_at: int | None) -> None:
        if member.recorded_on != connected_at:
            member.recorded_on = connected_at
            if connected_at is None:
                self._review(member.subscription, [member])

    def release_route(self, member: Member) -> None:
        if member.holds_route:
            member.holds_route = False
            self._review(member.subscription, [member])

    def progress(self, member: Member) -> Progress:
        progress = planner.progress(member, now())
        return self.routing.failure(member) or progress if progress is Stage.ROUTE else progress

    def released(self, member: Member) -> bool:
        return not member.holds_route and planner.released(member.subscription)

    def on_message(self, node: str, message: Answer | DeleteRequired | Unreadable) -> None:
        if not isinstance(message, DeleteRequired):
            sub = self.subscriptions.get(getattr(message, "instance_id", None) or 0)
            self.procedures.on_answer(node, message, expected=bool(sub and sub.node == node and planner.in_doubt(sub)))
            return
        for entry in message.subscriptions:
            sub = self.subscriptions.get(entry.instance_id)
            named = (node, entry.ran_function_id, entry.requestor_id)
            if not sub or (sub.node, sub.function, sub.requestor_id) != named:
                detail = f"{node!r} requires the deletion of a subscription that it does not have"
                problems.report("unexpected_answer", detail, node=node, instance_id=entry.instance_id)
            elif isinstance(sub.on_node, Running) or self.procedures.just_accepted(sub):
                self.procedures.interrupt(sub)
                outcomes.delete_required(sub, entry.cause, now())
                self._review(sub, sub.members)

    def _equal_report(self, node: str, function: int, spec: MemberSpec) -> Subscription | None:
        """The subscription to join. One that has failed counts as long as a member may ask for it again."""
        if spec.registered and not self._tuning().merge:  # A watcher exists to see what another xApp is sent.
            return None
        equal = self._reports.get((node, function, spec.digest), ())
        return next(itertools.chain(filter(planner.in_use, equal), filter(planner.may_be_retried, equal)), None)

    def _requestor_id_in_use(self, node: str, instance_id: int) -> bool:
        """Has a subscription on this node the unique requestor id that this instance id would get?"""
        on_node, wanted = self._by_node.get(node, {}), unique_requestor_id(instance_id)
        rivals = range(instance_id % UNIQUE_REQUESTOR_IDS, MAX_INSTANCE_ID + 1, UNIQUE_REQUESTOR_IDS)
        return any(on_node[one].requestor_id == wanted for one in rivals if one in on_node)

    def _add(self, instance_id: int, node: str, function: int, digest: str) -> Subscription:
        sub = self._hold(instance_id)
        sub.node, sub.function, sub.digest, sub.link = node, function, digest, self.links.link(node)
        self._by_node.setdefault(node, {})[instance_id] = sub
        if is_report(digest):
            self._reports.setdefault((node, function, digest), []).append(sub)
            self.ids.shared((node, function, digest))
        return sub

    def _hold(self, instance_id: int) -> Subscription:
        if instance_id not in self.subscriptions:
            self.subscriptions[instance_id] = Subscription(instance_id, "", 0, self.links.link(""))
        return self.subscriptions[instance_id]

    def _forget(self, sub: Subscription) -> None:
        del self.subscriptions[sub.id]
        if sub.node:
            del self._by_node[sub.node][sub.id]
            if not self._by_node[sub.node]:
                del self._by_node[sub.node]
        if sub in (equal := self._reports.get((sub.node, sub.function, sub.digest), [])):
            equal.remove(sub)
            if not equal:
                del self._reports[sub.node, sub.function, sub.digest]
        self.ids.free(sub.id)

    def _believe(self, sub: Subscription, record: Record, member: Member) -> None:
        """Of the members' records, the one that saw it established on the latest connection knows best."""
        known = isinstance(sub.on_node, Running)
        if isinstance(record.on_node, Running) and (not known or record.connected_at > sub.link.connected_at):
            sub.on_node, sub.link = record.on_node, replace(sub.link, connected_at=record.connected_at, down=False)
            if is_policy(member.spec.digest) and not record.on_node.digest:
                sub.send_at = now() + self._tuning().request_timeout  # The answer to the last update may still come.
        elif not known and record.on_node is not OnNode.NOTHING:
            sub.on_node, sub.link = OnNode.DOUBT, replace(sub.link, down=False)
        self.routing.assume(sub, member.spec if planner.keeps(member) else None, record.routes_settled, record.grouped)

    def _on_link(self, node: str) -> None:
        aborted = self.procedures.on_link(node, self.links)
        for sub in list(self._by_node.get(node, {}).values()):
            self._relink(sub, aborted)

    def _tell_all(self, node: str) -> None:
        for sub in self._by_node.get(node, {}).values():
            for member in sub.members:
                member.changed()

    def _relink(self, sub: Subscription, aborted: bool = False) -> None:
        self._unlinked.discard(sub)
        link = self.links.link(sub.node)
        if not link.connected_at and not link.ends(sub.link) and sub.link.connected_at:
            link = replace(link, connected_at=sub.link.connected_at)  # Unknown node state changes nothing.
        if link.ends(sub.link):
            self.procedures.interrupt(sub)
        outcomes.relink(sub, link, now(), aborted)
        self._review(sub, sub.members)

    def _plan(self, sub: Subscription) -> planner.NodeStep | planner.RouteStep | float | None:
        return None if self.paused else planner.next_step(sub, now())

    def _review(self, sub: Subscription, members: Iterable[Member]) -> None:
        """Something has changed that concerns these members. The cost does not grow with the number of the others."""
        if sub in self._unlinked:
            self._relink(sub)
        elif self._started and self.subscriptions.get(sub.id) is sub:
            if self.routing.update(sub, members):
                members = sub.members
            due = not sub.busy and self._plan(sub) is not None
            sub.busy |= due
            self._tell(sub, members)
            if due:
                self._work.poke(sub)

    def _tell(self, sub: Subscription, members: Iterable[Member]) -> None:
        routes = sub.routes
        state = (sub.busy, planner.released(sub), routes.receivers, routes.held.refused, routes.failure)
        if state != sub.last_told:
            sub.last_told, members = state, dict.fromkeys([*members, *sub.unsettled])
        for member in members:
            if member.role is Role.WANTS and isinstance(planner.progress(member, now()), Running):
                member.pending, member.succeeded = False, member.succeeded or member.pending
                sub.unsettled.pop(member, None)
            else:
                sub.unsettled[member] = None
            member.changed()
        if not sub.members and not sub.busy and planner.released(sub):
            self._forget(sub)

    async def _drive(self, sub: Subscription) -> float | None:
        if self.subscriptions.get(sub.id) is not sub:
            return None
        sub.busy = True
        while isinstance(step := self._plan(sub), planner.NodeStep | planner.RouteStep):
            set_ticket(planner.ticket(sub))
            if isinstance(step, planner.NodeStep):
                await self.procedures.run(sub, self._plan)
                self._review(sub, sub.members)
            else:
                started = now()
                await self.routing.step(sub, self.sweep.survey)
                self._observe("route", now() - started)
        sub.busy = False
        self._tell(sub, ())
        return None if step is None else step - now()
