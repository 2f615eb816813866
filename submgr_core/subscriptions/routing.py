"""Route steps: bringing what rtmgr holds for one id in line with its members."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from submgr_core import problems
from submgr_core.counters import counters
from submgr_core.rtmgr import INDICATION, NoAnswer, Refused, Rtmgr, RtmgrError, Unreachable, Unsupported
from submgr_core.subscriptions import planner
from submgr_core.subscriptions.model import Failure, Reason, Routes, Subscription, Tuning
from submgr_core.subscriptions.planner import RouteStep
from submgr_core.work import backoff, now

T = TypeVar("T")


class Routing:
    def __init__(self, rtmgr: Rtmgr, tuning: Callable[[], Tuning]) -> None:
        self.rtmgr = rtmgr
        self.groups = True
        """rtmgr has group routes, as far as we know."""
        self.changing: set[int] = set()
        self.touched: set[int] = set()
        """Ids whose routes changed since the sweep last cleared this set."""
        self.queued = 0
        self._turn = asyncio.Semaphore(tuning().route_calls_at_once)
        self._timeouts = 0
        self._silent: tuple[float, str] = (-1.0, "")

    async def call(self, method: Callable[..., Awaitable[T]], *arguments: Any) -> T:
        """rtmgr keeps its entries without a lock, so calls take turns."""
        queued_at = now()
        self.queued += 1
        try:
            async with self._turn:
                # Those who waited behind two silent calls fail too, instead of taking two seconds each.
                if queued_at < self._silent[0]:
                    raise Unreachable(self._silent[1], timed_out=True)
                try:
                    result = await method(*arguments)
                except RtmgrError as error:
                    self._timeouts = self._timeouts + 1 if isinstance(error, NoAnswer) and error.timed_out else 0
                    if self._timeouts >= 2:
                        self._silent = (now(), str(error))
                    raise
                self._timeouts = 0
                return result
        finally:
            self.queued -= 1

    async def run(self, sub: Subscription, step: RouteStep, survey: Callable[[], Awaitable[None]]) -> None:
        routes, wanted = sub.routes, planner.wanted_endpoints(sub)
        counter = _failure_counter(routes.entries, wanted)
        try:
            if step is RouteStep.SURVEY:
                await survey()
            else:
                await self._change(sub, step, wanted)
        except RtmgrError as error:
            counters[counter] += 1
            problems.report("rtmgr", str(error), node=sub.node, instance_id=sub.id)
            self._fail(sub, error, wanted)
        else:
            if planner.route_step(sub, self.groups) is None:
                routes.failure, routes.failures, routes.refused = None, 0, frozenset()

    async def _change(self, sub: Subscription, step: RouteStep, wanted: frozenset[str]) -> None:
        routes, line = sub.routes, planner.wanted_group(sub, self.groups)
        self.changing.add(sub.id)
        try:
            if step is RouteStep.SET_ENTRIES:
                await self._set_entries(sub.id, routes, wanted)
            elif step is RouteStep.ADD_GROUP:
                routes.lines |= {line}
                await self.call(self.rtmgr.add_line, INDICATION, sub.id, line)
                routes.group = line
            else:
                stale = min(routes.lines - {line})
                await self.call(self.rtmgr.remove_line, INDICATION, sub.id, stale)
                routes.lines -= {stale}
                routes.group = "" if routes.group == stale else routes.group
        except Unsupported as error:
            problems.report("rtmgr", f"{error}: only one xApp of a merged subscription gets its indications")
            self.groups, routes.lines, routes.group = False, frozenset(), ""
        finally:
            self.changing.discard(sub.id)
            self.touched.add(sub.id)

    async def _set_entries(self, instance_id: int, routes: Routes, wanted: frozenset[str]) -> None:
        """Adding pushes only the new routes; every other call makes rtmgr push its whole table to everyone."""
        present, exact = routes.entries, routes.exact
        routes.entries, routes.exact = present & wanted, False
        if exact and not present and len(wanted) == 1:
            try:
                await self.call(self.rtmgr.add, instance_id, *wanted)
            except (Refused, Unreachable) as error:
                routes.exact, routes.refused = True, wanted if isinstance(error, Refused) else routes.refused
                raise
        elif not (exact and not routes.residue and not wanted and await self._remove_last(instance_id, present)):
            try:
                await self.call(self.rtmgr.replace, instance_id, sorted(wanted))
            except Refused:
                if not wanted:
                    raise
                await self._one_by_one(instance_id, routes, wanted, present - wanted)
                return
            routes.residue = False
        if len(wanted) > 1 or (wanted and present):
            counters["MergedSubscriptions"] += len(wanted - present) if len(wanted) > 1 else 0
            counters["UnmergedSubscriptions"] += len(present - wanted) if present & wanted else 0
        routes.entries, routes.exact, routes.refused = wanted, True, frozenset()

    async def _remove_last(self, instance_id: int, present: frozenset[str]) -> bool:
        with contextlib.suppress(Refused):
            if len(present) == 1:
                await self.call(self.rtmgr.remove, instance_id, *present)
                return True
        return False

    async def _one_by_one(self, instance_id: int, routes: Routes, wanted: frozenset[str], gone: frozenset[str]) -> None:
        """One xApp that rtmgr does not know fails the whole update, but must not keep others from coming or going."""
        routes.residue = True
        for endpoint in sorted(gone):
            with contextlib.suppress(Refused):
                await self.call(self.rtmgr.remove, instance_id, endpoint)
        refusal = None
        for endpoint in sorted(wanted - routes.entries):
            try:
                await self.call(self.rtmgr.add, instance_id, endpoint)
            except Refused as error:
                refusal = error
            else:
                # The push that follows an add overrides the group route until that is pushed again.
                routes.entries, routes.group = routes.entries | {endpoint}, ""
                counters["MergedSubscriptions"] += len(routes.entries) > 1
        routes.exact, routes.refused = True, wanted - routes.entries
        if refusal:
            raise refusal

    def _fail(self, sub: Subscription, error: RtmgrError, wanted: frozenset[str]) -> None:
        routes, unknown = sub.routes, isinstance(error, Refused) and bool(wanted)
        reason = Reason.ROUTE_REFUSED
        if isinstance(error, NoAnswer):
            reason = Reason.ROUTE_TIMEOUT if error.timed_out else Reason.RTMGR_UNREACHABLE
        routes.failure = Failure(reason, f"{'update' if len(wanted) > 1 else 'create'} route: {error}")
        routes.failures += 1
        routes.retry_at = now() + backoff(routes.failures, longest=15.0)
        for member in planner.waiting(sub):
            hit = member.spec.endpoint in (routes.refused if unknown else wanted)
            if hit and member.spec.once and member.pending and not planner.routed(member, self.groups):
                member.failure = routes.failure
        if planner.wanted_endpoints(sub) != wanted:
            routes.retry_at = 0.0


def _failure_counter(present: frozenset[str], wanted: frozenset[str]) -> str:
    if wanted - present:
        return "RouteCreateUpdateFail" if len(wanted) > 1 else "RouteCreateFail"
    return "RouteDeleteUpdateFail" if wanted else "RouteDeleteFail"
