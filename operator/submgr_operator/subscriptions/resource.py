"""Reconciling one E2Subscription. Each pass: claim what the spec needs, let go of the rest, report."""

import asyncio
import logging
from collections.abc import Collection

from submgr_core.subscriptions import planner
from submgr_core.subscriptions.model import NODE_LOST, Failure, Link, Member, Stage
from submgr_core.work import now
from submgr_operator.kube.api import ApiError, Json, Key
from submgr_operator.kube.conditions import Health, Verdict
from submgr_operator.subscriptions import annotations, recovery, status
from submgr_operator.subscriptions.annotations import CLAIM, FINALIZER, REQUEST, Claim, Request
from submgr_operator.subscriptions.context import Context
from submgr_operator.subscriptions.desired import Desired, InvalidSpec
from submgr_operator.subscriptions.holdings import Holdings, Plan
from submgr_operator.subscriptions.outbox import Notice, Outbox
from submgr_operator.subscriptions.store import Stored
from submgr_operator.subscriptions.writer import Pace, StatusWriter

log = logging.getLogger(__name__)

UNDO_SECONDS = 10.0
"""How long a removal may wait for its turn before a tombstone takes it over."""
_DELETING = Verdict(Health.RECONCILING, "Deleting", "removing the subscription from the node and the routes")


class Resource:
    def __init__(self, context: Context, key: Key, node: str, function: int, request: Request | None) -> None:
        self.key = key
        self.uid = ""
        self.request = request
        self.desired: Desired | None = None
        """The last valid spec."""
        self.holdings = Holdings(context.engine, context.quotas, key[0], node, function, bool(request), self.changed)
        self.outbox = Outbox()
        self.lock = asyncio.Lock()
        self.doomed = False
        """It is being deleted, or is about to be."""
        self.replied = False
        """Those who asked over RMR for the deletion have had their answer."""
        self.gone = False
        self.writer = StatusWriter(context)
        self._context = context
        self._generation = 0
        self._invalid: Verdict | None = None
        self._survives = True
        self._lost = False
        self._link: Link | None = None
        self._claimed = 0
        self._unsure = ""
        self._undoing_since: float | None = None

    def __str__(self) -> str:
        return "/".join(self.key)

    @property
    def stored(self) -> Stored | None:
        stored = self._context.store.items.get(self.key)
        return stored if stored and stored.uid == self.uid else None

    @property
    def at_rest(self) -> bool:
        members = list(self.holdings.members())
        return bool(members) and not self.doomed and not any(member.pending for member in members)

    def changed(self) -> None:
        self._context.reconcile(self)

    def read(self, stored: Stored, wanted: bool) -> list[recovery.Found]:
        """Begin from a stored resource. Take up the claims that this returns, then call `resume`."""
        recorded, self.uid = stored.status, stored.uid
        self.doomed = stored.deleting or not wanted or bool(self.request and self.request.deleters)
        self._read_spec(stored)
        self.outbox = Outbox(recorded.get("items", ()) if wanted else ())
        return list(recovery.read(self.holdings, stored, recorded, self.desired, wanted and not stored.deleting))

    def resume(self) -> None:
        self.holdings.count(self.desired.xapp if self.desired else "")
        self._line_up()
        self._hold_routes()
        connections = [one.recorded_on for one in self.holdings.members() if one.recorded_on is not None]
        if self.request:
            connections.append(recovery.stamp_of(self.request.connection))
        if connections:
            self._link = Link(
                up=True, connected_at=connections[0], drops=self._context.engine.links.link(self.holdings.node).drops
            )
        if not self.holdings.slots:
            self.writer.asked_at = now()
        self.on_link()

    def on_link(self) -> None:
        link = self._context.engine.links.link(self.holdings.node)
        if self._link and link.ends(self._link) and not self._survives and not self.doomed:
            self.doomed = self._lost = True
            self.holdings.lose(NODE_LOST)
        if link.up and (link.connected_at or not self._link or link.ends(self._link)):
            self._link = link
        elif link.down:
            self._link = None
        self.changed()

    async def create(self, obj: Json, desired: Desired) -> None:
        """The create is also the claim."""
        started = self.writer.asked_at = now()
        self._survives = obj["spec"].get("onNodeLoss") != "Delete"
        self.on_link()
        plan = self.holdings.plan(desired, generation=1)
        obj["metadata"]["finalizers"] = [FINALIZER]
        obj["metadata"]["annotations"] = self._notes(plan.claim, self.request)
        stored = await self._context.store.create(obj)
        self._context.observe("claim", now() - started)
        self.uid, self.desired, self._generation = stored.uid, desired, 1
        self._commit(plan, desired)

    async def resubmit(
        self, stored: Stored, spec: Json, desired: Desired, request: Request, asked: Collection[int]
    ) -> None:
        """Store a further request of the xApp for this resource. `spec` is a merge patch."""
        plan = self.holdings.plan(desired, stored.generation, asked)
        patch = {"metadata": {"annotations": self._notes(plan.claim, request)}, "spec": spec}
        self.outbox.paused = True  # an outcome that is still to go out answers this request too, so it must follow it
        try:
            await self._patch(stored, patch, urgent=True)
        finally:
            self.outbox.paused = False
        self.request, self.desired = request, desired
        self._commit(plan, desired)

    async def reconcile(self) -> float | None:
        """One pass. Returns the seconds after which another is due even if nothing changes."""
        async with self.lock:
            stored = self.stored
            if self.gone:
                return None
            if stored is None or (stored.deleting and FINALIZER not in stored.finalizers):
                await self._abandon()
                return None
            self._read_spec(stored)
            if stored.deleting:
                return await self._finalize(stored)
            stored = await self._claim(stored)
            undo_by = await self._bury_stragglers()
            views = self._collect_outcomes()
            if self._due_for_deletion(views):
                await self._context.store.delete(stored)
                if self.stored is not stored:
                    self.changed()
                return None
            report_by = await self._report(stored, views, self._invalid)
            return min((at for at in (undo_by, report_by) if at is not None), default=None)

    async def deliver(self) -> float | None:
        notifier = self._context.notifier
        return await self.outbox.deliver(
            lambda notice, first: notifier.outcome(self, notice, first), self._context.settings(), self.changed
        )

    def _read_spec(self, stored: Stored) -> None:
        if stored.generation != self._generation:
            self._generation, self._survives = stored.generation, stored.survives
            try:
                self.desired, self._invalid = Desired.parse(stored.spec), None
            except InvalidSpec as error:  # what the resource holds stays as it is
                self._invalid = Verdict(Health.STALLED, "InvalidSpec", str(error))

    async def _claim(self, stored: Stored) -> Stored:
        """Write ahead: the engine hears of an id only once the finalizer and the claim on it are stored."""
        if self._claimed == self._basis(stored) and self.holdings.steady and not self._unsure:
            return stored
        desired = None if self._invalid or (self.doomed and not self.holdings.slots) else self.desired
        plan = self.holdings.plan(desired, stored.generation) if desired and (self.request or not self.doomed) else None
        claim = plan.claim if plan else self.holdings.claim
        notes = self._notes(claim, self.request)
        in_place = (stored.claim, stored.request if self.request else None) == (notes[CLAIM], notes.get(REQUEST))
        if claim.entries and not (in_place and FINALIZER in stored.finalizers and self._unsure != stored.version):
            started, finalizers = now(), list(dict.fromkeys([*stored.finalizers, FINALIZER]))
            patch = {"metadata": {"annotations": notes, "finalizers": finalizers}}
            await self._patch(stored, patch)
            self._context.observe("claim", now() - started)
        else:
            self._claimed = self._basis(stored)
        if plan and desired:
            self._commit(plan, desired)
        latest = self.stored
        # Status must be about the spec that was claimed for; against a newer one its write fails, as it should.
        return latest if latest and latest.generation == stored.generation else stored

    def _notes(self, claim: Claim, request: Request | None) -> dict[str, str]:
        return {name: annotations.dump(one, self.key) for name, one in ((CLAIM, claim), (REQUEST, request)) if one}

    def _basis(self, stored: Stored) -> int:
        """Changes with all that a claim depends on, apart from the holdings."""
        return hash((stored.generation, stored.claim, stored.request, stored.finalizers, self.request, self._link))

    def _commit(self, plan: Plan, desired: Desired) -> None:
        self.holdings.commit(plan, desired)
        self._line_up()
        self._hold_routes()
        if self._lost:  # perhaps while the claim was being written
            self.holdings.lose(NODE_LOST)

    async def _bury_stragglers(self) -> float | None:
        """Hand each removal that has been tried in vain, or has waited too long, to a tombstone."""
        stragglers = self.holdings.given_up()
        if not stragglers:
            self._undoing_since = None
            return None
        self._undoing_since = self._undoing_since or now()
        left = self._undoing_since + UNDO_SECONDS - now()
        for member in stragglers:
            if member.recorded_on is None and not member.holds_route and (left <= 0 or not member.subscription.busy):
                await self._bury(member)
                self.changed()
        return left if left > 0 else None

    async def _bury(self, member: Member) -> None:
        if not self._context.engine.released(member):
            await self._context.tombstones.bury(member, self.holdings.claim.routed)
            self.holdings.buried.append(member)

    def _line_up(self) -> None:
        if self.desired and (self.desired.notify or self._over_rmr):
            self.outbox.line_up({item: slot.entry.revision for item, slot in self.holdings.slots.items()})
        else:
            self.outbox.cancel()

    def _collect_outcomes(self) -> list[status.View]:
        views = [status.view(self.holdings, slot) for slot in self.holdings.slots.values()]
        if self.desired and not self.outbox.off:
            event_ids = {item.id: item.event_id for item in self.desired.items}
            for one in views:
                entry, outcome = one.slot.entry, one.progress
                # A failure that is being retried is no outcome of a request, and no news after a first outcome.
                passing = isinstance(outcome, Failure) and not one.final
                if not isinstance(outcome, Stage) and not (passing and (self.request or self.outbox.has(entry.item))):
                    notice = Notice(event_ids.get(entry.item, entry.item), entry.id, outcome)
                    self.outbox.offer(entry.item, entry.revision, notice, replace=not self.request)
            if self.outbox.head():
                self._context.deliver(self)
        return views

    def _due_for_deletion(self, views: list[status.View]) -> bool:
        spent = self._over_rmr and all(one.final and one.state != "Active" for one in views)
        self.doomed |= spent
        withdrawn = not self.request or self.request.deleters
        return self.doomed and bool(withdrawn or not self.outbox.untried())

    async def _report(self, stored: Stored, views: list[status.View], override: Verdict | None) -> float | None:
        def build(previous: Json) -> Json:
            return status.build(self.holdings, views, self.outbox, self.desired, override, stored.generation, previous)

        # The engine's delete, or a reply that must come while the route exists, waits for a failure to be stored.
        failed = (one.slot.member for one in views if one.final and one.slot.member)
        head = self.outbox.head()
        if any(member.recorded_on is not None or self._over_rmr for member in failed) or (override and self._invalid):
            pace = Pace.AT_ONCE
        elif override or not all(one.settled for one in views):
            pace = Pace.STAGE
        else:
            pace = Pace.NOTIFYING if head and head.cleared and not head.error else Pace.AT_ONCE
        if (wait := await self.writer.write(stored, views, build, pace)) is not None:
            return wait
        for one in views:
            # Over REST a failure is told once it is cleaned up; over RMR, while the route still exists.
            if not isinstance(one.progress, Stage) and (one.settled or self._over_rmr):
                self.outbox.clear(one.slot.entry.item)
        if self.outbox.head():
            self._context.deliver(self)
        return None

    async def _finalize(self, stored: Stored) -> float | None:
        self.doomed = True
        if not (self.request and self._lost):  # else the xApp is still owed the news
            self.outbox.cancel()
        self.holdings.give_up_all()
        if self._over_rmr and not self.replied:
            await self._reply_to_deleters()
        undo_by = await self._bury_stragglers()
        if self.holdings.given_up() or (self._over_rmr and not self.replied):
            views = [status.view(self.holdings, slot) for slot in self.holdings.slots.values()]
            report_by = await self._report(stored, views, _DELETING)
            return min((at for at in (undo_by, report_by) if at is not None), default=None)
        finalizers = [name for name in stored.finalizers if name != FINALIZER]
        try:
            await self._context.store.patch(stored, {"metadata": {"finalizers": finalizers}})
        except ApiError as error:
            if error.status != 404:
                raise
        self._end()
        return None

    async def _reply_to_deleters(self) -> None:
        subs = [member.subscription for member in self.holdings.members()]
        overdue = self._undoing_since is not None and now() >= self._undoing_since + UNDO_SECONDS
        if overdue or all(planner.node_released(sub) or not sub.busy for sub in subs):
            self.replied = True
            await self._context.notifier.deleted(self)
            for member in self.holdings.members():
                self._context.engine.release_route(member)

    async def _abandon(self) -> None:
        """The resource went without us: someone removed the finalizer. Only tombstones can remember its ids now."""
        self.doomed = True
        self.outbox.cancel()
        self.holdings.give_up_all()
        for member in self.holdings.given_up():
            self._context.engine.release_route(member)
            await self._bury(member)
        self._end()

    def _end(self) -> None:
        self.gone = True
        self.holdings.drop_all()
        log.info("deleted", extra={"resource": str(self), "node": self.holdings.node})

    @property
    def _over_rmr(self) -> bool:
        return self.request is not None and self.request.via == "rmr"

    def _hold_routes(self) -> None:
        for slot in self.holdings.slots.values() if self._over_rmr else ():
            if slot.member:
                slot.member.holds_route = True

    async def _patch(self, stored: Stored, patch: Json, urgent: bool = False) -> None:
        """After a write with an unknown result, the cached version proves nothing until a newer one is seen."""
        self._unsure = stored.version
        await self._context.store.patch(stored, patch, urgent)
        self._unsure = ""
