"""The one owner of `Subscription.routes`: it makes the calls that `route_diff` asks for, and records the results."""

import math
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Iterator
from dataclasses import replace

from submgr_core import hosts, problems
from submgr_core.counters import counters
from submgr_core.rtmgr import (
    INDICATION,
    UNKNOWN_XAPP,
    NoAnswer,
    Refused,
    Rtmgr,
    RtmgrError,
    Turns,
    Unreachable,
    Unsupported,
)
from submgr_core.subscriptions import planner, route_diff
from submgr_core.subscriptions.model import Failure, Member, MemberSpec, Need, Reason, Subscription, Tuning, is_policy
from submgr_core.subscriptions.route_diff import (
    NOBODY,
    Call,
    Certainty,
    Endpoints,
    Held,
    LineCall,
    Traits,
    Verb,
    Wanted,
)
from submgr_core.work import backoff, now

NO_GROUP_ROUTES = "NoGroupRoutes"
ROUTED_ELSEWHERE = "RoutedElsewhere"
TOO_MANY_RECEIVERS = "TooManyReceivers"
_MOST_RECEIVERS = 64
_SHORTCOMINGS = {
    NO_GROUP_ROUTES: "the subscription is shared and the Routing Manager has no group routes: "
    "it feeds only one of the xApps",
    TOO_MANY_RECEIVERS: f"more than {_MOST_RECEIVERS} xApps share the subscription, and RMR feeds no more than that: "
    "give some of them a report that differs, for example in its action id",
}
_LONGEST_PAUSE = 15.0
_SURVEY_ATTEMPTS = 3


class Routing:
    """`review(sub, members)` must call `update` with them. It is called whenever something has been learnt."""

    def __init__(
        self, rtmgr: Rtmgr, tuning: Callable[[], Tuning], review: Callable[[Subscription, Iterable[Member]], None]
    ) -> None:
        self.rtmgr = rtmgr
        self.static_receivers: Callable[[int], Endpoints] = lambda instance_id: NOBODY
        """Where a static route table sends an id's indications; nobody if there is no such table or route."""
        self.endpoints: Counter[str] = Counter()
        """How many members need a route to each address."""
        self._away: set[str] = set()
        self.turns = Turns(tuning().route_calls_at_once)
        self._tuning = tuning
        self._review = review
        self._traits = Traits()

    @property
    def queued(self) -> int:
        return self.turns.queued

    def update(self, sub: Subscription, members: Iterable[Member]) -> bool:
        """Take in what these members need now, and derive the rest. True if that is news for settled members too."""
        routes, traits = sub.routes, self._traits
        for member in members:
            self.count(member)
        wanted, held = _wanted(sub, self._away), routes.held
        if held.refused or held.suspects:  # An xApp that leaves and comes back gets a fresh try.
            suspects = tuple(one for one in held.suspects if one in wanted.entries)
            held = routes.held = replace(held, refused=held.refused & wanted.entries, suspects=suspects)
        receivers, shortcoming = route_diff.receivers(wanted, held, traits), _shortcoming(wanted, traits)
        cut_off = (routes.receivers - receivers) & (wanted.everyone | self._away)
        news = bool(cut_off) or shortcoming != routes.shortcoming
        routes.wanted, routes.receivers, routes.shortcoming = wanted, receivers, shortcoming
        routes.leftovers = route_diff.has_leftovers(wanted, held, traits)
        if planner.routes_rest(sub) and held.reached <= wanted.everyone:
            routes.due_at = None
        elif route_diff.next_call(wanted, held, traits):
            routes.due_at = routes.retry_at
        else:
            routes.due_at = routes.ask_again_at if held.refused else None
            routes.failure, routes.failures, routes.refusals = None, 0, routes.refusals if held.refused else 0
        return news

    def count(self, member: Member) -> None:
        """Bring `Routes.needs` up to date with this member."""
        spec, needs, need = member.spec, member.subscription.routes.needs, None
        if spec.endpoint and ((keeps := planner.keeps(member)) or member.holds_route):
            need = Need(spec.endpoint, self._by_line_alone(spec), lingering=not keeps)
        if need != member.need:
            if member.need and (left := needs.pop(member.need) - 1):
                needs[member.need] = left
            if member.need and (left := self.endpoints.pop(member.need.endpoint) - 1):
                self.endpoints[member.need.endpoint] = left
            if need:
                needs[need] = needs.get(need, 0) + 1
                self.endpoints[need.endpoint] += 1
            member.need = need

    def set_away(self, endpoint: str, away: bool, subs: Iterable[Subscription]) -> None:
        """An address that takes no connections is kept out of the routes. `subs` are all subscriptions."""
        if away != (endpoint in self._away):
            self._away ^= {endpoint}
            for sub in [sub for sub in subs if any(need.endpoint == endpoint for need in sub.routes.needs)]:
                self.hurry(sub)
                self._review(sub, sub.members)

    def hurry(self, sub: Subscription) -> None:
        """A new request or a deletion does not wait for a back-off to end."""
        sub.routes.retry_at = sub.routes.ask_again_at = 0.0

    def entries(self, sub: Subscription) -> Endpoints:
        """The entries that a restarted rtmgr should make. It would make one even for an xApp that it does not know,
        so these are only those that it has accepted. Any other is still due, and gets its call."""
        staying = (one.endpoint for one in sub.routes.needs if not (one.lingering or one.by_line_alone))
        return sub.routes.held.entries.intersection(staying) - self._away

    def failure(self, member: Member) -> Failure | None:
        """Why the member has no route, if more is known than that it is waiting."""
        spec, routes = member.spec, member.subscription.routes
        if spec.endpoint in self._away:
            text = f"{spec.endpoint} takes no connections, so it is left out of the routes until it does"
            return Failure(Reason.RECEIVER_AWAY, text)
        if spec.endpoint not in routes.held.refused:
            return routes.failure
        if spec.registered:
            return _failure(Reason.ROUTE_REFUSED, routes.wanted, UNKNOWN_XAPP)
        text = f"{spec.endpoint} is not registered with rtmgr, and controls.unregisteredHosts does not allow its host"
        return _failure(Reason.ROUTE_NOT_ALLOWED, routes.wanted, text)

    def warnings(self, member: Member, xapp: str) -> Iterator[tuple[str, str]]:
        """The reasons why a route that rtmgr has confirmed may not deliver to `xapp`, each with its message."""
        sub = member.subscription
        if reason := sub.routes.shortcoming:
            yield reason, _SHORTCOMINGS[reason]
        if is_policy(member.spec.digest):  # A policy brings no indications.
            return
        if xapp in sub.routes.unlisted:
            text = f"the Routing Manager accepts the route to {xapp}, but its table does not send indications there"
            yield ROUTED_ELSEWHERE, f"{text}; it leaves out an xApp whose descriptor lists no RMR messages"
        static = self.static_receivers(sub.id)
        if xapp and static and not any(hosts.may_be_same(xapp, one) for one in static):
            text = f"the static route table sends indications to {', '.join(sorted(static)[:8])}, not to {xapp}"
            yield ROUTED_ELSEWHERE, f"{text}; use one of those addresses, or add this one to the route for type 12050"

    def assume(self, sub: Subscription, spec: MemberSpec | None, settled: bool, grouped: bool) -> None:
        """Take in a stored record: that of a routed member with this `spec`, or of one without a route."""
        held = sub.routes.held
        if not settled:
            held = replace(held, certainty=Certainty.IN_DOUBT)
        elif spec and spec.endpoint:
            entries = held.entries if self._by_line_alone(spec) else held.entries | {spec.endpoint}
            others = (held.reached | {spec.endpoint}) - entries
            lines = [route_diff.line_to(entries | others)] if grouped and Wanted(entries, others).needs_line else []
            held = replace(held, entries=entries, lines=frozenset(lines))
        self._know(sub, held)
        sub.routes.surveyed = held == Held()

    def confirm(self, sub: Subscription, targets: list[str]) -> bool:
        """Does rtmgr's table, which has these targets for the id, show what we believe?"""
        routes, held, listed = sub.routes, sub.routes.held, _listed(targets)
        lines_agree = held.lines <= listed.lines <= held.possible_lines
        if held.certainty is Certainty.IN_DOUBT:  # The entries are about to be replaced anyway.
            return lines_agree and routes.surveyed
        if not lines_agree or listed.entries != held.entries:
            return False
        routes.surveyed = True
        self._set_unlisted(sub, NOBODY)
        return True

    def do_without_table(self, subs: Iterable[Subscription]) -> None:
        """This rtmgr does not show its table, so the stored records are all that there is to go by."""
        for sub in subs:
            sub.routes.surveyed = True

    def adopt(self, sub: Subscription, targets: list[str]) -> None:
        """Believe rtmgr's table, which has these targets for the id."""
        routes, held, listed = sub.routes, sub.routes.held, _listed(targets)
        nothing_hidden = held.certainty is Certainty.EXACT and held.entries <= listed.entries
        certainty = Certainty.EXACT if nothing_hidden else Certainty.LISTED
        if held.certainty is Certainty.IN_DOUBT and not listed.entries:
            # A call is needed anyway. Adding an entry beside a hidden one would cut it off once that xApp registers.
            certainty = Certainty.IN_DOUBT
        hidden = (held.hidden | held.entries | listed.reached) - listed.entries - routes.wanted.unregistered
        self._know(sub, replace(listed, certainty=certainty, hidden=hidden, refused=held.refused - listed.entries))
        routes.surveyed, routes.retry_at = True, 0.0
        self._review(sub, ())

    def repair_was_futile(self, sub: Subscription, targets: list[str]) -> None:
        """The table has the same wrong targets as before the last repair."""
        self._set_unlisted(sub, sub.routes.receivers - route_diff.named_by("".join(targets[-1:])))

    async def step(self, sub: Subscription, survey: Callable[[Subscription], Awaitable[None]]) -> None:
        """Make the call that is due. What stored records only imply is first compared with rtmgr's table."""
        routes = sub.routes
        # An rtmgr that never manages a listing may still take our calls. A later sweep finds what that leaves.
        routes.surveyed |= routes.failures >= _SURVEY_ATTEMPTS
        try:
            if routes.surveyed:
                await self.turns.call(self._change, sub)
            else:
                await survey(sub)
        except RtmgrError as error:
            reason = Reason.ROUTE_REFUSED
            if isinstance(error, NoAnswer):
                reason = Reason.ROUTE_TIMEOUT if error.timed_out else Reason.RTMGR_UNREACHABLE
            routes.failure, routes.failures = _failure(reason, routes.wanted, str(error)), routes.failures + 1
            routes.retry_at = routes.ask_again_at = now() + backoff(routes.failures, longest=_LONGEST_PAUSE)
            self._fail(sub, error, routes.wanted.everyone - routes.receivers)
        self._review(sub, ())

    async def _change(self, sub: Subscription) -> None:
        routes, before = sub.routes, sub.routes.held
        call = route_diff.next_call(routes.wanted, before, self._traits)
        if call is None and routes.ask_again_at <= now():  # The xApps that were refused may have registered by now.
            before = replace(before, suspects=tuple(sorted(before.refused)))
            call = route_diff.next_call(routes.wanted, before, self._traits)
        if call is None or routes.due_at is None:
            return
        routes.held, routes.changed_at = route_diff.in_doubt(before, call), math.inf
        self._review(sub, ())
        try:
            await self._send(sub.id, before, call)
        except Unreachable:
            routes.held = before
            raise
        except Unsupported as error:
            problems.report("rtmgr", f"{error}: only one xApp of a merged subscription gets its indications")
            self._traits.has_lines, routes.held = False, replace(before, lines=NOBODY, doubtful_lines=NOBODY)
        except Refused as error:
            if isinstance(call, LineCall) or (call.verb is Verb.REPLACE and not call.entries):
                raise  # No xApp can be to blame.
            routes.held = route_diff.after_refusal(before, call)
            if len(call.entries) == 1:
                routes.refusals += 1
                routes.ask_again_at = now() + backoff(routes.refusals, longest=_LONGEST_PAUSE)
                self._fail(sub, error, call.entries)
        else:
            self._know(sub, route_diff.after_success(before, call))
            _count_merges(before.entries, routes.held.entries, routes.wanted.entries)
        finally:
            routes.changed_at = now()

    def _send(self, instance_id: int, held: Held, call: Call) -> Awaitable[None]:
        if isinstance(call, LineCall):
            method = self.rtmgr.add_line if call.verb is Verb.ADD else self.rtmgr.remove_line
            return method(INDICATION, instance_id, call.line)
        if call.verb is Verb.ADD:
            return self.rtmgr.add(instance_id, *call.entries)
        if call.verb is Verb.REMOVE:
            return self.rtmgr.remove(instance_id, *held.entries)
        return self.rtmgr.replace(instance_id, sorted(call.entries))

    def _fail(self, sub: Subscription, error: RtmgrError, unrouted: Endpoints) -> None:
        """An xApp's own request gets one attempt, and what is left of it is undone at once."""
        counters[_failure_counter(sub.routes.held.entries, sub.routes.wanted.entries)] += 1
        problems.report("rtmgr", str(error), node=sub.node, instance_id=sub.id)
        failed = [
            member
            for member in sub.unsettled
            if member.spec.endpoint in unrouted and member.spec.once and member.pending and planner.waits(member)
        ]
        for member in failed:
            member.failure, sub.routes.retry_at = self.failure(member), 0.0
        self._review(sub, failed)

    def _set_unlisted(self, sub: Subscription, unlisted: Endpoints) -> None:
        if unlisted != sub.routes.unlisted:
            sub.routes.unlisted = unlisted
            self._review(sub, sub.members)

    def _know(self, sub: Subscription, held: Held) -> None:
        sub.routes.held = held
        self._traits.accepted |= held.entries

    def _by_line_alone(self, spec: MemberSpec) -> bool:
        """Outside the allow-list, an xApp that says it is not registered is left to rtmgr's own judgement."""
        return not spec.registered and hosts.listed(spec.endpoint, self._tuning().unregistered_hosts)


def _wanted(sub: Subscription, away: set[str]) -> Wanted:
    """Routes are added only for members that stay, and only while the node is there. Otherwise they are just kept."""
    routes, may_add = sub.routes, planner.may_add_routes(sub)
    present = routes.held.reached
    needs = [one for one in routes.needs if (may_add and not one.lingering) or one.endpoint in present]
    needs = [one for one in needs if one.endpoint not in away]
    return Wanted(
        frozenset(one.endpoint for one in needs if not one.by_line_alone),
        frozenset(one.endpoint for one in needs if one.by_line_alone),
    )


def _shortcoming(wanted: Wanted, traits: Traits) -> str:
    if wanted.needs_line and not traits.has_lines:
        return NO_GROUP_ROUTES
    return TOO_MANY_RECEIVERS if len(wanted.everyone) > _MOST_RECEIVERS else ""


def _listed(targets: list[str]) -> Held:
    lines = frozenset(filter(route_diff.is_line, targets))
    return Held(frozenset(targets) - lines, lines=lines)


def _failure(reason: Reason, wanted: Wanted, text: str) -> Failure:
    return Failure(reason, text, route_call="update" if len(wanted.entries) > 1 else "create")


def _count_merges(before: Endpoints, after: Endpoints, wanted: Endpoints) -> None:
    counters["MergedSubscriptions"] += len(after - before) if len(after) > 1 else 0
    counters["UnmergedSubscriptions"] += len(before - after - wanted) if before & after else 0


def _failure_counter(present: Endpoints, wanted: Endpoints) -> str:
    if wanted - present:
        return "RouteCreateUpdateFail" if len(wanted) > 1 else "RouteCreateFail"
    return "RouteDeleteUpdateFail" if wanted else "RouteDeleteFail"
