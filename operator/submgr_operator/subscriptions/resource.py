"""Reconciling one E2Subscription: gathering the facts for `lifecycle.next_step`, and taking the steps that it names."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable, Collection
from functools import partial

from submgr_core.subscriptions import planner
from submgr_core.subscriptions.model import NODE_LOST, Failure, Link, Member, Reason, Stage
from submgr_core.work import TryAgain, now
from submgr_operator.kube.api import ApiError, Json, Key
from submgr_operator.kube.conditions import Health, Verdict
from submgr_operator.subscriptions import recovery, status
from submgr_operator.subscriptions.allocation import Allocation, Goal, Plan
from submgr_operator.subscriptions.annotations import CLAIM, CLAIMS, FINALIZER, REQUEST
from submgr_operator.subscriptions.context import Context
from submgr_operator.subscriptions.desired import Desired, InvalidSpec
from submgr_operator.subscriptions.interface import Amend, Notice, Origin, OverQuota, Snapshot
from submgr_operator.subscriptions.lifecycle import Facts, Phase, Presence, Removal, Step, next_step
from submgr_operator.subscriptions.outbox import Outbox
from submgr_operator.subscriptions.quotas import Usage
from submgr_operator.subscriptions.store import URGENT_SECONDS, Stored, is_lasting, size_of
from submgr_operator.subscriptions.writer import Pace, StatusWriter

log = logging.getLogger(__name__)

REMOVAL_SECONDS = 10.0
"""How long a removal may wait for its turn before a tombstone takes it over."""
_STALLED_SECONDS = 10.0
"""How long to wait after a fault that is unlikely to pass."""
_DELETING = Verdict(Health.RECONCILING, "Deleting", "removing the subscription from the node and the routes")

Poke = Callable[["Resource"], None]


class Resource:
    """`reconcile` and `deliver` have the methods of those names called soon."""

    def __init__(
        self,
        context: Context,
        key: Key,
        uid: str,
        node: str,
        function: int,
        origin: Origin | None,
        reconcile: Poke,
        deliver: Poke,
    ) -> None:
        self.key = key
        self.uid = uid
        """This is empty until `create` has stored the resource."""
        self.phase = Phase.NEW
        self.origin = origin
        self.desired: Desired | None = None
        """The last valid spec."""
        self.allocation = Allocation(
            context.engine, context.quotas, Usage(key[0]), node, function, bool(origin), self.changed
        )
        self.outbox = Outbox({})
        self.writer = StatusWriter(context)
        self._context = context
        self._reconcile = reconcile
        self._deliver = deliver
        self._lock = asyncio.Lock()
        self._generation = 0
        """The generation of the spec that was last read."""
        self._spec_problem: Verdict | None = None
        """Why that spec is not acted on. What the resource holds stays as it is meanwhile."""
        self._claim_text = ""
        """What the claim annotation must be. It is empty while there is nothing to claim."""
        self._link: Link | None = None
        """The node's connection that the resource was last on."""
        self._failed_version = ""
        """The version to which a write last failed. It may have happened all the same."""
        self._removal_deadline: float | None = None

    def __str__(self) -> str:
        return "/".join(self.key)

    @property
    def stored(self) -> Stored | None:
        stored = self._context.store.items.get(self.key)
        return stored if stored and stored.uid == self.uid else None

    @property
    def deleting(self) -> bool:
        """It is being deleted, or is about to be."""
        return self.phase > Phase.SERVING or (bool(self.uid) and self._presence() is not Presence.PRESENT)

    @property
    def at_rest(self) -> bool:
        members = list(self.allocation.members())
        return bool(members) and self.phase is Phase.SERVING and not any(member.pending for member in members)

    def snapshot(self) -> Snapshot:
        held, stored = self.allocation, self.stored
        ids = tuple(entry.id for entry in held.claim.entries if entry.id)
        members = {item: slot.member for item, slot in held.slots.items() if slot.member}
        created = stored.created if stored else ""
        return Snapshot(
            self.key,
            self.uid,
            created,
            held.node,
            held.function,
            self.origin,
            self.desired,
            ids,
            members,
            self.deleting,
        )

    def changed(self) -> None:
        self._reconcile(self)

    def on_link(self) -> None:
        link = self._current_link()
        ended = self._link is not None and link.ends(self._link)
        if ended and self.phase is Phase.SERVING and self.desired and not self.desired.outlives_connection:
            self._enter(Phase.NODE_LOST)
        if link.up and (link.connected_at or ended or not self._link):
            self._link = link
        elif link.down:
            self._link = None
        self.changed()

    # What the facades ask for, by way of the controller.

    async def create(self, obj: Json, desired: Desired, gap: float) -> None:
        """The resource is created with its finalizer and claim, which saves a write."""
        async with self._lock:
            try:
                started = self.writer.asked_at = now()
                self.phase, self.desired, self._generation = Phase.SERVING, desired, 1
                self._check_quotas(obj["spec"], len(desired.items) if self.origin else 0)
                self.on_link()
                plan = self._plan(desired, 1)
                obj["metadata"] |= {"finalizers": [FINALIZER], "annotations": self._annotations(plan, self.origin)}
                self.uid = (await self._context.store.create(obj)).uid
            except BaseException:
                self._enter(Phase.VANISHED)
                raise
            self._context.observe("claim", now() - started)
            self._commit(plan)
            self.outbox.not_before = now() + gap

    async def resubmit(self, amend: Amend, gap: float) -> bool:
        async with self._urgently():
            while not self.deleting and (stored := self.stored):
                if self.phase is Phase.NEW:
                    raise ApiError(503, "the subscription's resource has only just been restored; try again")
                # An outcome that is still to go out answers this request too, so it must not overtake the reply.
                self.outbox.paused = True
                try:
                    if stored.version == self._failed_version:
                        await self._refresh()
                        continue
                    await self._amend(await self._context.store.whole(stored), amend)
                    return True
                except ApiError as error:
                    self._failed_version = stored.version
                    if error.status != 409:
                        raise
                finally:
                    self.outbox.paused, self.outbox.not_before = False, now() + gap
                    self.changed()
            return False

    async def withdraw(self, urgent: bool) -> None:
        if (stored := self.stored) and not stored.deleting:
            await self._context.store.delete(stored, urgent)
            self.outbox.cancel()
            self._enter(Phase.WITHDRAWN)

    async def withdraw_and_confirm(self, amend: Callable[[Snapshot], Origin]) -> bool:
        async with self._lock:
            if self.phase > Phase.CONFIRMING:
                return False
            self.origin = amend(self.snapshot())
            self._enter(Phase.WITHDRAWN)
            return True

    # The passes.

    async def reconcile(self) -> float | None:
        """One pass. Returns the seconds after which another is due even if nothing changes."""
        async with self._lock:
            try:
                return await self._take_steps()
            except Exception as error:
                if not (stored := self.stored):
                    raise
                self._failed_version = stored.version
                if isinstance(error, TryAgain) and not is_lasting(error):
                    raise
                await self.writer.stall(stored, error)
                return _STALLED_SECONDS

    async def deliver(self) -> float | None:
        notifier, settings = self._context.notifier, self._context.settings()
        return await self.outbox.deliver(lambda *news: notifier.outcome(self.snapshot(), *news), settings, self.changed)

    async def _take_steps(self) -> float | None:
        taken: set[Step] = set()
        report_in = None
        while Step.REPORT not in taken:
            views = [status.view(self.allocation, slot) for slot in self.allocation.slots.values()]
            self._offer_outcomes(views)
            stored, step = self.stored, next_step(self.phase, self._facts(views), taken)
            if step is None:
                break
            if isinstance(step, Phase):
                self._enter(step)
                continue
            taken.add(step)
            if step is Step.WRITE_TOMBSTONES:
                await self._write_tombstones()
                continue
            assert stored, "no other step is due for a resource that is absent"
            match step:
                case Step.REFRESH:
                    await self._refresh()
                case Step.READ_SPEC:
                    await self.read_spec(stored)
                case Step.RECOVER:
                    for found in sorted(self.read_claim(stored), key=lambda found: found.evidence):
                        found.take_up(None)
                    self.resume(stored)
                case Step.CLAIM:
                    await self._claim(stored)
                case Step.CONFIRM:
                    await self._context.notifier.withdrawn(self.snapshot())
                    self._enter(Phase.DELETING)
                case Step.DELETE:
                    await self._context.store.delete(stored)
                case Step.REMOVE_FINALIZER:
                    await self._context.store.remove_finalizer(stored)
                    self._enter(Phase.GONE)
                case Step.REPORT:
                    report_in = await self._report(stored, views)
        waits = (report_in, self._removal_deadline and self._removal_deadline - now())
        return min((wait for wait in waits if wait and wait > 0), default=None)

    def _facts(self, views: list[status.View]) -> Facts:
        stored, removing = self.stored, self.allocation.being_removed()
        self._removal_deadline = (self._removal_deadline or now() + REMOVAL_SECONDS) if removing else None
        removal = Removal.STUCK if any(map(self._stuck, removing)) else Removal.UNDER_WAY if removing else Removal.DONE
        if stored is None:
            return Facts(Presence.ABSENT, removal=removal)
        subs = (member.subscription for member in removing)
        return Facts(
            presence=self._presence(),
            cache_in_doubt=stored.version == self._failed_version,
            spec_unread=stored.generation != self._generation,
            over_quota=self._spec_problem is not None and self._spec_problem.reason == Reason.QUOTA,
            claim_outdated=not (self.allocation.settled(stored.generation, self._current_link()) and self._annotated()),
            removal=removal,
            transactional=self._transactional,
            all_failed=bool(views) and all(one.final and one.state != "Active" for one in views),
            outcome_due=self.origin is not None and self.outbox.untried(),
            node_done=self._overdue() or all(planner.node_released(sub) or not sub.busy for sub in subs),
        )

    def _enter(self, phase: Phase) -> None:
        if phase <= self.phase:
            return
        # Only a request that ends with the loss of its node leaves the xApp anything to hear about.
        if (self.phase <= Phase.SERVING and not (phase is Phase.NODE_LOST and self.origin)) or phase is Phase.VANISHED:
            self.outbox.cancel()
        self.phase = phase
        if phase is Phase.NODE_LOST:
            self._context.origins.node_lost(self.snapshot())
            self.allocation.fail_all(NODE_LOST)
        if phase >= Phase.CONFIRMING:
            self.allocation.leave_all()
        if phase >= Phase.DELETING:
            self.allocation.release_routes()
        if phase is Phase.GONE:
            self.allocation.drop_all()
            log.info("deleted", extra={"resource": str(self), "node": self.allocation.node})
        self.changed()

    # The steps.

    async def _refresh(self) -> None:
        await self._context.store.refresh(self.key)
        self._failed_version = ""

    async def read_spec(self, stored: Stored) -> None:
        """The quotas are asked first, so that a large spec for which there is no room is never held in memory."""
        old = self.allocation.usage
        new = Usage(old.namespace, stored.host, old.items or int(stored.trimmed), stored.size)
        refusal = self._context.quotas.refusal(old, new, self.changed)
        if refusal and not (self.phase is Phase.NEW and status.was_admitted(stored)):
            self._spec_problem = Verdict(Health.RECONCILING, Reason.QUOTA, refusal)
        else:
            self.allocation.charge(new)
            try:
                self.desired, self._spec_problem = Desired.parse((await self._context.store.whole(stored)).spec), None
            except InvalidSpec as error:
                self._spec_problem = Verdict(Health.STALLED, "InvalidSpec", str(error))
                self.allocation.charge(old)
            except ApiError:
                self.allocation.charge(old)
                raise
        self._generation = stored.generation

    def read_claim(self, stored: Stored) -> list[recovery.Found]:
        """Take up what this returns, and then call `resume`."""
        claim = CLAIMS.load(stored.claim, stored.key)
        for name, text, value in ((CLAIM, stored.claim, claim), (REQUEST, stored.request, self.origin)):
            if text and not value:
                why = "it is damaged, or the operator did not write it for this resource"
                self._context.store.warn(stored, "AnnotationIgnored", f"the annotation {name} is ignored: {why}")
        wanted = self._presence() is Presence.PRESENT and not self._context.origins.refused(self.key)
        self.outbox = Outbox(stored.status if wanted else {})
        self.allocation.count()
        return list(recovery.read(self.allocation, stored, claim, self.desired, wanted))

    def resume(self, stored: Stored) -> None:
        self.phase = max(self.phase, Phase.SERVING)
        self._after_claim(stored.generation)
        connections = [one.recorded_on for one in self.allocation.members() if one.recorded_on is not None]
        connections += [self.origin.connected_at] if self.origin else []
        if connections:
            self._link = Link(up=True, connected_at=connections[0], drops=self._current_link().drops)
        if not self.allocation.slots:
            self.writer.asked_at = now()
        if self._context.origins.refused(self.key) or (self.origin and self.origin.withdrawn):
            self._enter(Phase.WITHDRAWN)
        if not self.deleting:
            self.on_link()

    async def _claim(self, stored: Stored) -> None:
        desired = None if self._spec_problem or self.phase is Phase.WITHDRAWN else self.desired
        plan = self._plan(desired, stored.generation) if desired else None
        annotations = self._annotations(plan, self.origin)
        if not self._annotated(annotations[CLAIM] if plan else ""):
            started = now()
            await self._context.store.claim(stored, annotations)
            self._context.observe("claim", now() - started)
        if plan:
            self._commit(plan)

    async def _amend(self, stored: Stored, amend: Amend) -> None:
        answered = [item for item in self.allocation.slots if not self.outbox.queued(item)]
        if change := amend(self.snapshot(), stored.spec, answered):
            self._check_quotas(change.spec, len(change.desired.items) - len(stored.spec["items"]))
            plan = self._plan(change.desired, stored.generation, change.asked)
            annotations = self._annotations(plan, change.origin)
            await self._context.store.claim(stored, annotations, change.spec)
            self.origin, self.desired = change.origin, change.desired
            self._commit(plan)

    async def _write_tombstones(self) -> None:
        for member in self.allocation.being_removed():
            if self._stuck(member) and not self._context.engine.released(member):
                await self._context.tombstones.bury(member, self.allocation.claim.routed)
                self.allocation.tombstoned.append(member)
        self.changed()

    async def _report(self, stored: Stored, views: list[status.View]) -> float | None:
        override = _DELETING if self.phase >= Phase.CONFIRMING else self._spec_problem
        # The engine's delete waits until a failure is stored, and so does the reply to a transactional request.
        failed = (one.slot.member for one in views if one.final and one.slot.member)
        head = self.outbox.head()
        if override is _DELETING:
            pace = Pace.STAGE
        elif override or any(member.recorded_on is not None or self._transactional for member in failed):
            pace = Pace.AT_ONCE
        elif not all(one.settled for one in views):
            pace = Pace.STAGE
        else:
            pace = Pace.NOTIFYING if head and head.released and not head.error else Pace.AT_ONCE
        build = partial(status.build, self.allocation, views, self.outbox, self.desired, override, stored.generation)
        if (wait := await self.writer.write(stored, views, build, pace)) is not None:
            return wait
        for one in views:
            # A failure is told once it is cleaned up, unless the route is to stay until it has been told.
            if not isinstance(one.progress, Stage) and (one.settled or self._transactional):
                self.outbox.release(one.slot.entry.item)
        if self.outbox.head():
            self._deliver(self)
        return None

    # What the steps share.

    def _check_quotas(self, spec: Json, more_items: int) -> None:
        old = self.allocation.usage
        new = old._replace(host=spec["xapp"]["host"], size=size_of(spec))
        if refusal := self._context.quotas.refusal(old, new._replace(items=old.items + more_items)):
            raise OverQuota(refusal)
        self.allocation.charge(new)

    def _plan(self, desired: Desired, generation: int, asked: Collection[int] = ()) -> Plan:
        goal = Goal(desired, generation, self._current_link(), asked)
        self.allocation.reserve(goal)
        return self.allocation.plan(goal)

    def _annotations(self, plan: Plan | None, origin: Origin | None) -> dict[str, str]:
        claim = CLAIMS.dump(plan.claim, self.key) if plan else self._claim_text
        return {CLAIM: claim, REQUEST: origin.annotation} if origin else {CLAIM: claim}

    def _annotated(self, claim_text: str = "") -> bool:
        """Does the stored resource have our finalizer and annotations, or need none? The claim to look for is the
        committed one, unless another is given."""
        stored, claim_text = self.stored, claim_text or self._claim_text
        if not (stored and claim_text):
            return True
        request = self.origin.annotation if self.origin else stored.request
        return (stored.claim, stored.request) == (claim_text, request) and FINALIZER in stored.finalizers

    def _commit(self, plan: Plan) -> None:
        self.allocation.commit(plan)
        self._after_claim(plan.goal.generation)
        if self.phase is Phase.NODE_LOST:
            self.allocation.fail_all(NODE_LOST)

    def _after_claim(self, generation: int) -> None:
        claim, slots = self.allocation.claim, self.allocation.slots
        self._claim_text = CLAIMS.dump(claim, self.key) if claim.entries else ""
        to_tell = self.phase < Phase.WITHDRAWN and self.desired and (self.desired.notify or self._transactional)
        self.outbox.set_items({item: slot.entry.revision for item, slot in slots.items() if to_tell}, generation)
        for slot in slots.values():
            if slot.member:
                slot.member.holds_route = self._transactional

    def _offer_outcomes(self, views: list[status.View]) -> None:
        if not (self.desired and self.outbox):
            return
        event_ids = {item.id: item.event_id for item in self.desired.items}
        for one in views:
            entry, outcome = one.slot.entry, one.progress
            # A failure that is being retried is not the outcome of a request, and is no news after a first outcome.
            retried = isinstance(outcome, Failure) and not one.final
            if not isinstance(outcome, Stage) and (not retried or (not self.origin and self.outbox.awaits(entry.item))):
                notice = Notice(event_ids.get(entry.item, entry.item), entry.id, outcome)
                self.outbox.offer(entry.item, entry.revision, notice, replace=not self.origin)
        if self.outbox.head():
            self._deliver(self)

    def _presence(self) -> Presence:
        stored = self.stored
        if stored is None or (stored.deleting and FINALIZER not in stored.finalizers):
            return Presence.ABSENT
        return Presence.DELETING if stored.deleting else Presence.PRESENT

    def _stuck(self, member: Member) -> bool:
        # While status shows it as established, or the xApp waits for its reply, the removal has not even begun.
        begun = member.recorded_on is None and not member.holds_route
        return begun and (self.phase is Phase.VANISHED or self._overdue() or not member.subscription.busy)

    def _overdue(self) -> bool:
        return self._removal_deadline is not None and now() >= self._removal_deadline

    def _current_link(self) -> Link:
        return self._context.engine.links.link(self.allocation.node)

    @property
    def _transactional(self) -> bool:
        return self.origin is not None and self.origin.transactional

    @contextlib.asynccontextmanager
    async def _urgently(self) -> AsyncIterator[None]:
        """Hold the lock, for which an xApp cannot wait long."""
        try:
            async with asyncio.timeout(URGENT_SECONDS):
                await self._lock.acquire()
        except TimeoutError:
            raise ApiError(0, "the API server is slow to answer") from None
        try:
            yield
        finally:
            self._lock.release()
