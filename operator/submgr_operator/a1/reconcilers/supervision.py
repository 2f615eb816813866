"""The NearRtRic reconciler: each RIC is checked on its own schedule, and only the difference is acted on."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, field

import orjson

from submgr_core import problems
from submgr_core.a1.client import Refused
from submgr_core.a1.documents import Invalid
from submgr_core.http_client import NoAnswer
from submgr_core.scheduler import Ticket, Urgency, sliced, turn
from submgr_core.work import TryAgain, WorkQueue, backoff, now
from submgr_operator.a1.options import Options
from submgr_operator.a1.reconcilers.fleet import Fleet
from submgr_operator.a1.reconcilers.policies import Policies
from submgr_operator.a1.reconcilers.ric import AT_ONCE, Ric, Southbound, State
from submgr_operator.a1.records import Policy, Ref, Resource

log = logging.getLogger(__name__)

STATUS_READS = 32
"""Policies of one RIC whose enforcement is read in one round."""
_EARLY_CHECK_GAP = 3.0
_DEPARTURE_GRACE = 30.0
_LONGEST_OUTAGE_PAUSE = 8.0


@dataclass
class Rounds:
    """One RIC's supervision so far."""

    count: int = 0
    seconds: float = 0.0
    """How long the last check took."""
    due: float = 0.0
    early_at: float = -math.inf
    failures: int = 0
    changed: bool = False
    """Has the RIC come back, or changed its types, since its services were last told?"""
    repair: asyncio.Task[None] | None = None
    status_read: dict[str, tuple[str, int]] = field(default_factory=dict)
    """For each policy, its lastModified when its status was last read, and in which round."""


class Supervision:
    def __init__(
        self,
        fleet: Fleet,
        policies: Policies,
        southbound: Southbound,
        options: Options,
        synchronised: Callable[[str], None],
    ) -> None:
        self.rounds: dict[str, Rounds] = {}
        self._fleet = fleet
        self._policies = policies
        self._southbound = southbound
        self._options = options
        self._synchronised = synchronised
        self._queue = WorkQueue(self._step, fleet.store.show_error, ticket=lambda id: Ticket(Urgency.RESTORING, id))
        self._departures: WorkQueue[str] = WorkQueue(self._close_departed)
        self._departed_at: dict[str, float] = {}
        self._leaving: list[Ric] = []
        fleet.store.on_change = self._changed
        policies.check_ric_soon = self._check_soon

    async def start(self) -> None:
        async for resource in sliced(list(self._fleet.store.holders())):
            self._changed(resource.meta.id)

    async def close(self) -> None:
        self._queue.close()
        self._departures.close()
        for rounds in self.rounds.values():
            if rounds.repair:
                rounds.repair.cancel()
        for ric in (*self._fleet.rics.values(), *self._leaving):
            await ric.close()

    def _changed(self, ric_id: str) -> None:
        """Bring the fleet in line at once, so that the APIs never see a RIC that is gone."""
        resource, ric = self._fleet.store.holder(ric_id), self._fleet.rics.get(ric_id)
        if resource and self._fleet.owner_of_address(resource):
            resource = None
        if ric and (not resource or resource.meta.uid != ric.resource.meta.uid):
            self._depart(ric)
        if resource and ric_id not in self._fleet.rics:
            ric = self._fleet.rics[ric_id] = Ric(resource, self._southbound)
            self.rounds[ric_id] = Rounds(changed=ric.state is not State.AVAILABLE)
        self._queue.poke(ric_id)

    def _depart(self, ric: Ric) -> None:
        del self._fleet.rics[ric.id]
        if repair := self.rounds.pop(ric.id).repair:
            repair.cancel()
        self._fleet.departed[ric.id], self._departed_at[ric.id] = ric, now()
        self._leaving.append(ric)
        self._departures.poke(ric.id)
        for policy in self._policies_in(ric.id):
            self._policies.queue.poke(policy.meta.id)

    async def _close_departed(self, ric_id: str) -> float | None:
        if (left := self._departed_at.get(ric_id, 0) + _DEPARTURE_GRACE - now()) > 0:
            return left
        self._fleet.departed.pop(ric_id, None)
        self._departed_at.pop(ric_id, None)
        for ric in [each for each in self._leaving if each.id == ric_id]:
            self._leaving.remove(ric)
            await ric.close()
        return None

    def _check_soon(self, ric_id: str) -> None:
        if rounds := self.rounds.get(ric_id):
            # A policy that fails in every round must not make the rounds chase each other.
            rounds.due = min(rounds.due, max(now(), rounds.early_at + _EARLY_CHECK_GAP))
            rounds.early_at = rounds.due
            self._queue.poke(ric_id)

    def _policies_in(self, ric_id: str) -> list[Policy]:
        return self._policies.store.holders_in(ric_id)

    async def _step(self, ric_id: str) -> float | None:
        for other in self._fleet.store.all(ric_id)[1:]:
            await self._fleet.mark_stalled(other, "IdInUse", f"another NearRtRic has the id {ric_id!r}")
        resource, ric = self._fleet.store.holder(ric_id), self._fleet.rics.get(ric_id)
        if not resource:
            return None
        if not ric:
            if owner := self._fleet.owner_of_address(resource):
                await self._fleet.mark_stalled(
                    resource, "AddressInUse", f"the RIC {owner.meta.id!r} has the same address"
                )
            else:
                self._changed(ric_id)
            return 1.0
        rounds = self.rounds[ric_id]
        edited = resource.meta.generation != ric.resource.meta.generation
        if edited or now() >= rounds.due:
            await self._check(ric, resource, rounds, edited)
        await self._fleet.save(ric)
        return rounds.due - now()

    async def _check(self, ric: Ric, resource: Resource, rounds: Rounds, edited: bool) -> None:
        started, interval, types = now(), self._options.supervision_interval, ric.types
        ric.resource, rounds.due = resource, started + interval
        try:
            expected = [(type_id, each.meta.id) for each in self._policies_in(ric.id) for type_id in each.claimed]
            await ric.survey(edited or not (ric.reachable and ric.checked), expected)
        except (NoAnswer, Refused, Invalid) as error:
            for policy in () if ric.checked else self._policies_in(ric.id):
                if self._policies.needs_work(policy, ric):
                    self._policies.queue.poke(policy.meta.id)
            ric.state, ric.trouble, ric.checked = State.UNAVAILABLE, str(error), True
            problems.report("a1_ric", f"the RIC {ric.id!r} is unavailable: {error}")
            self._fleet.warn(ric, "Unavailable", ric.trouble)
            rounds.failures += 1
            rounds.due = now() + min(interval, backoff(rounds.failures, first=0.5, longest=_LONGEST_OUTAGE_PAUSE))
            return
        if self._fleet.rics.get(ric.id) is not ric:
            return
        rounds.failures, ric.checked = 0, True
        rounds.changed |= not ric.reachable or not _same_types(types, ric.types)
        ours = self._policies_in(ric.id)
        listed = ((type_id, each) for type_id, ids in ric.listed.items() for each in ids)
        ric.foreign = sorted(ref for ref in listed if self._is_foreign(ric, ref))
        if ric.foreign:
            self._fleet.warn(ric, "ForeignPolicies", "the RIC holds policies that no A1Policy describes; see status")
        if not ric.reachable:
            ric.state = (
                State.SYNCHRONIZING if any(self._policies.needs_work(each, ric) for each in ours) else State.AVAILABLE
            )
        # The checks go on beside a long repair, or a RIC that dies in the middle of it would go unnoticed.
        if not rounds.repair or rounds.repair.done():
            rounds.repair = asyncio.create_task(self._repair(ric, rounds, ours, started))

    async def _repair(self, ric: Ric, rounds: Rounds, ours: list[Policy], started: float) -> None:
        await turn()
        policies = self._policies
        changed, rounds.changed = rounds.changed, False
        missing = [
            (each.accepted.type, each.meta.id)
            for each in ours
            if each.accepted and ric.lacks(each.accepted.type, each.meta.id)
        ]
        work = [each for each in ours if policies.needs_work(each, ric) or (changed and "refusal" in each.status)]

        async def clear(policy_id: str) -> None:
            async with policies.store.locked(policy_id):
                await policies.clear_pending(ric, policy_id)

        async def remove(ref: Ref) -> None:
            async with policies.store.locked(ref[1]):
                if self._is_foreign(ric, ref):
                    await ric.delete(*ref)
                    log.warning("removed a foreign policy", extra={"ric": ric.id, "type": ref[0], "policy": ref[1]})

        await _run_all(ric, (clear(each) for each in {policy_id for _, policy_id in ric.pending_deletes}))
        await _run_all(ric, (policies.reconcile_in_background(each.meta.id, retry=changed) for each in work))
        if self._options.remove_foreign_policies:
            await _run_all(ric, map(remove, ric.foreign))
            ric.foreign = [ref for ref in ric.foreign if not ric.lacks(*ref)]
        restored = sum(not ric.lacks(*ref) for ref in missing)
        if rounds.changed:  # The RIC went away or changed again meanwhile.
            self._check_soon(ric.id)
        elif ric.reachable and (changed or restored):
            ric.state = State.AVAILABLE
            log.info("synchronised", extra={"ric": ric.id, "restored": restored})
            self._synchronised(ric.id)
        self._queue.poke(ric.id)
        await _run_all(ric, (policies.observe(ric, each) for each in _to_read(ric, rounds, ours, policies)))
        rounds.count, rounds.seconds = rounds.count + 1, now() - started

    def _is_foreign(self, ric: Ric, ref: Ref) -> bool:
        if ref in ric.pending_deletes or ric.lacks(*ref):
            return False
        claims = self._policies.store.all(ref[1])
        return not any(each.ric == ric.id and (ref[0] in each.claimed or ref[0] == each.wanted.type) for each in claims)


def _same_types(before: dict[str, bytes], after: dict[str, bytes]) -> bool:
    # A schema that did not fit into the status is known only by its title after a restart.
    return before.keys() == after.keys() and all(
        text == after[type_id] or orjson.loads(text).keys() <= {"title"} for type_id, text in before.items()
    )


def _to_read(ric: Ric, rounds: Rounds, ours: list[Policy], policies: Policies) -> list[Policy]:
    """Whose enforcement to read now: the newest versions that were never read, then those read longest ago."""
    latest = (policies.store.latest(each) for each in ours)
    present = [each for each in latest if each.accepted and not ric.lacks(each.accepted.type, each.meta.id)]
    stamps = {each.meta.id: each.status.get("lastModified", "") for each in present}
    read = rounds.status_read = {key: entry for key, entry in rounds.status_read.items() if stamps.get(key) == entry[0]}
    present.sort(key=lambda each: stamps[each.meta.id], reverse=True)
    present.sort(key=lambda each: read.get(each.meta.id, ("", -1))[1])
    read.update({each.meta.id: (stamps[each.meta.id], rounds.count) for each in present[:STATUS_READS]})
    return present[:STATUS_READS]


async def _run_all(ric: Ric, jobs: Iterable[Awaitable[object]]) -> None:
    """Run the jobs a few at a time while the RIC answers. One that fails is found again in the next round."""
    source = iter(jobs)

    async def work() -> None:
        while ric.reachable and (job := next(source, None)):
            try:
                with contextlib.suppress(Refused, NoAnswer, TryAgain):
                    await job
                await turn()
            except Exception:
                log.exception("unexpected error; will try again", extra={"ric": ric.id})

    await asyncio.gather(*(work() for _ in range(AT_ONCE)))
