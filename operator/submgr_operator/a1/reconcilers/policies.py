"""The A1Policy reconciler. All work on a policy id, whoever asks for it, happens here under that id's lock.

Three things make a kill safe at any point. The finalizer and the claim are written before a policy is sent.
`status.accepted` is the version that the RIC should hold. And whenever the RIC may hold another one, the policy
is in doubt, and is sent again until the RIC has answered.
"""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from submgr_core.a1.client import Dialect, Refused, enforcement, id_in_mediators_list
from submgr_core.a1.schema import find_violation
from submgr_core.http_client import Answer, NoAnswer
from submgr_core.scheduler import Ticket, Urgency, sliced
from submgr_core.work import WorkQueue, backoff
from submgr_operator.a1.options import Options
from submgr_operator.a1.reconcilers.fleet import Fleet
from submgr_operator.a1.reconcilers.ric import AT_ONCE, Ric
from submgr_operator.a1.records import CLAIM, FINALIZER, Origin, Policy, Ref, Version, claim_text
from submgr_operator.a1.store import StoreById
from submgr_operator.kube.api import ApiError, Json
from submgr_operator.kube.conditions import Health, Verdict, judged
from submgr_operator.kube.events import Events

_TRANSIENT_STATUSES = (401, 403, 404, 408, 423, 425, 429)  # These say nothing about the policy.
_READY = Verdict(Health.READY, "Accepted", "the RIC has accepted the policy")


@dataclass(frozen=True)
class Failure:
    reason: Literal[
        "Invalid",
        "Refused",
        "RicFailed",
        "RicUnavailable",
        "RicNotFound",
        "TypeNotSupported",
        "Lost",
        "ClaimRefused",
        "QuotaExceeded",
    ]
    status: int
    message: str
    answer: Answer | None = None
    """The RIC's own answer, if there was one."""

    @property
    def verdict(self) -> Verdict:
        lasting = self.reason in ("Invalid", "Refused", "Lost", "ClaimRefused")
        return Verdict(Health.STALLED if lasting else Health.RECONCILING, self.reason, self.message)

    @staticmethod
    def of(error: Refused | NoAnswer) -> "Failure":
        if isinstance(error, NoAnswer):
            return Failure("RicUnavailable", 502, f"the RIC did not answer: {error}")
        status = error.answer.status
        if not 400 <= status < 600:
            return Failure("RicFailed", 502, str(error))
        return Failure(
            "Refused" if status < 500 and status not in _TRANSIENT_STATUSES else "RicFailed",
            status,
            str(error),
            error.answer,
        )


_LOST = Failure("Lost", 410, "the RIC has lost this transient policy")


class Policies:
    def __init__(self, store: StoreById[Policy], fleet: Fleet, events: Events, options: Options) -> None:
        self.store = store
        self.check_ric_soon: Callable[[str], None] = lambda _: None
        """Asks for an early check of the RIC with this id."""
        self.queue = WorkQueue(self._step, store.show_error, ticket=self._ticket, at_once=AT_ONCE)
        self._fleet = fleet
        self._events = events
        self._options = options
        self._failures: dict[str, int] = {}
        # Our predecessor may have sent any version that has no verdict yet.
        self._in_doubt = {each.meta.uid for each in store.holders() if each.claimed and not _has_final_verdict(each)}

    async def start(self) -> None:
        """Call this once the fleet is complete."""
        self.store.on_change = self.queue.poke
        async for policy in sliced(list(self.store.holders())):
            ric = self._fleet.rics.get(policy.ric)
            if not ric or policy.damage or self.needs_work(policy, ric) or len(self.store.all(policy.meta.id)) > 1:
                self.queue.poke(policy.meta.id)

    def needs_work(self, policy: Policy, ric: Ric) -> bool:
        if policy.meta.deleting or policy.meta.uid in self._in_doubt or not _has_final_verdict(policy):
            return True
        return bool(policy.accepted and ric.lacks(policy.accepted.type, policy.meta.id) and not _lost(policy))

    async def check(self, ric: Ric, policy_id: str, version: Version) -> Failure | None:
        """What can be said against a version without asking the RIC."""
        schema = ric.types.get(version.type)
        if schema is None:
            return Failure("TypeNotSupported", 404, f"Type: {version.type} not supported by RIC: {ric.id}")
        holder = self.store.holder(policy_id)
        is_new = not (holder and holder.accepted)  # A policy that is in force stays so, whatever its id.
        listed_as = id_in_mediators_list(version.type, policy_id)
        if is_new and ric.dialect is Dialect.MEDIATOR and listed_as != policy_id:
            return Failure(
                "Invalid", 400, f"the RIC cannot keep the id {policy_id!r}: it would list it as {listed_as!r}"
            )
        more, most = version.weight - (weight_of(holder) if holder else 0), self._options.max_policy_mib
        if more > 0 and self.store.weight + more > most * 2**20:
            return Failure("QuotaExceeded", 429, f"all policies together may take {most} MiB (--max-policy-mib)")
        fault = await find_violation(schema, version.body) if self._options.schema_check else ""
        return Failure("Invalid", 400, fault) if fault else None

    async def reconcile_in_background(self, policy_id: str, retry: bool = False) -> Failure | None:
        """`reconcile` for work that no client waits for, of which each RIC gets only a little at a time."""
        policy = self.store.holder(policy_id)
        ric = policy and self._fleet.rics.get(policy.ric)
        async with ric.background_slots if ric else contextlib.nullcontext(), self.store.locked(policy_id):
            return await self.reconcile(policy_id, retry=retry)

    async def reconcile(self, policy_id: str, retry: bool = False, resend: bool = False) -> Failure | None:
        """Call it with the lock held. `retry` gives a refused spec another chance; `resend` sends even an equal one."""
        await self.finalize(policy_id)
        live = [each for each in self.store.all(policy_id) if not each.meta.deleting]
        if not live:
            return None
        for each in live:
            for field in each.damage:
                message = f"{field} holds a value that this service did not write, and is ignored"
                self._events.warn(self.store.kind, each.meta.key, each.meta.uid, "Damaged", message)
        for other in live[1:]:
            message = f"the id {policy_id!r} belongs to the A1Policy {live[0].meta.key[1]}"
            await self._write(other, Verdict(Health.STALLED, "IdInUse", message), None, {})
        try:
            return await self._enforce(live[0], retry, resend)
        except BaseException:
            if self.store.latest(live[0]).claimed:
                self._in_doubt.add(live[0].meta.uid)  # The RIC's answer may not have been recorded.
            raise

    async def finalize(self, policy_id: str) -> Failure | None:
        """Call it with the lock held. Removes each deleted resource with this id from its RIC, and releases it."""
        failure = None
        for policy in self.store.all(policy_id):
            if policy.meta.deleting and FINALIZER in policy.meta.finalizers:
                failure = await self._finalize(policy) or failure
        return failure

    async def release(self, policy: Policy) -> None:
        """Remove our finalizer, whatever the RIC holds."""
        await self.store.patch_metadata(
            policy, lambda current: {"finalizers": [each for each in current.meta.finalizers if each != FINALIZER]}
        )
        self._in_doubt.discard(policy.meta.uid)

    async def forget_all_in(self, ric_id: str) -> None:
        """Drop the policies that the APIs put into this RIC, and leave the RIC as it is."""

        async def forget(policy_id: str) -> None:
            async with self.store.locked(policy_id):
                policy = self.store.holder(policy_id)
                if policy and policy.ric == ric_id and policy.meta.origin is Origin.API:
                    await self.store.delete(policy)
                    if FINALIZER in policy.meta.finalizers:
                        await self.release(policy)

        await _each(forget, self.store.holders_in(ric_id))

    async def delete_all_of(self, service_id: str) -> None:
        """Delete the policies that this service made through an API."""

        def owned(policy: Policy | None) -> bool:
            return bool(policy and policy.meta.origin is Origin.API and policy.wanted.service == service_id)

        async def remove(policy_id: str) -> None:
            async with self.store.locked(policy_id):
                if (policy := self.store.holder(policy_id)) and owned(policy):
                    await self.store.delete(policy)
                    self.queue.poke(policy_id)

        await _each(remove, filter(owned, self.store.holders()))

    async def clear_pending(self, ric: Ric, policy_id: str) -> None:
        """Carry out the deferred deletes of this id. Call it with the lock held, and save the RIC afterwards."""
        live = self.store.holder(policy_id)
        for type_id in [type_id for type_id, each in ric.pending_deletes if each == policy_id]:
            with contextlib.suppress(Refused):
                if not (live and live.ric == ric.id and live.accepted and live.accepted.type == type_id):
                    await ric.delete(type_id, policy_id)
                ric.pending_deletes.pop((type_id, policy_id), None)

    async def observe(self, ric: Ric, policy: Policy) -> bytes:
        """The RIC's status document. A change of enforcement is recorded, unless the policy is being worked on."""
        assert policy.accepted
        document = await ric.status(policy.accepted.type, policy.meta.id)
        if _enforcement(document) != policy.status.get("enforcement") and not self.store.busy(policy.meta.id):
            async with self.store.locked(policy.meta.id):
                if self.store.holder(policy.meta.id) is policy:
                    changed = {"accepted": policy.accepted.fields(), "enforcement": _enforcement(document)}
                    with contextlib.suppress(ApiError):
                        await self.store.put_status(policy, policy.status | changed)
        return document

    def _ticket(self, policy_id: str) -> Ticket:
        policy = self.store.holder(policy_id)
        if not policy or policy.meta.deleting:
            return Ticket(Urgency.BACKGROUND, policy and policy.ric)
        return Ticket(Urgency.RESTORING if policy.status_is_current else Urgency.WANTED, policy.ric)

    def _being_deleted(self, ric: Ric) -> Iterator[Ref]:
        """What a RIC that is away may hold of the policies that are being deleted."""
        for policy in () if ric.reachable else self.store.holders_in(ric.id):
            if policy.meta.deleting and FINALIZER in policy.meta.finalizers:
                yield from ((type_id, policy.meta.id) for type_id in policy.claimed)

    async def _step(self, policy_id: str) -> float | None:
        failure = await self.reconcile_in_background(policy_id)
        policy = self.store.holder(policy_id)
        ric = policy and self._fleet.rics.get(policy.ric)
        if failure and failure.reason in ("RicFailed", "RicUnavailable") and ric and ric.reachable:
            self._failures[policy_id] = self._failures.get(policy_id, 0) + 1
            return backoff(self._failures[policy_id], longest=300)
        self._failures.pop(policy_id, None)  # All else waits for a change, or for the RIC's next check.
        return None

    async def _enforce(self, policy: Policy, retry: bool, resend: bool) -> Failure | None:
        ric, wanted, accepted = self._fleet.rics.get(policy.ric), policy.wanted, policy.accepted
        changes: Json = {}
        differs = bool(policy.fault) or not accepted or not accepted.same_in_ric(wanted)
        failure = _recorded_refusal(policy) if differs and not (retry or resend) else None
        if policy.fault:
            failure = Failure("Invalid", 400, policy.fault)
        if not ric:
            failure = Failure("RicNotFound", 404, f"no usable NearRtRic has the id {policy.ric!r}")
        elif not ric.reachable:
            if not ric.checked and not resend:
                return None  # The RIC's first check will queue the policy again.
            if not (differs or resend) and policy.status_is_current and policy.reason != "RicNotFound":
                return None  # An outage shows on the RIC's resource, so it costs no write for each policy.
            failure = failure or Failure("RicUnavailable", 423, f"waiting for the RIC {ric.id!r}")
        else:
            if not failure and (differs or resend or (_lost(policy) and not policy.status_is_current)):
                if accepted and differs and _has_final_verdict(policy):
                    # Without this write, a kill would leave no trace that the RIC may hold the new version.
                    await self._write(policy, Verdict(Health.RECONCILING, "Retrying", "sending again"), accepted, {})
                if not (failure := await self._send(ric, policy, wanted, changes)):
                    changes["lastModified"] = _timestamp()
            accepted = accepted if failure else wanted
            # A RIC that has just been silent is not worth a second wait.
            if accepted and not (failure and failure.reason == "RicUnavailable"):
                unrestored = await self._restore(ric, policy, accepted, changes)
                failure = failure or unrestored
        if failure is _LOST and policy.meta.origin is Origin.API:
            await self.store.delete(policy)
            await self.finalize(policy.meta.id)  # The RIC may still hold it, although it did not list it.
            return failure
        verdict = failure.verdict if failure else _READY
        if failure and (failure.answer or failure.reason in ("Invalid", "Refused")):
            changes["refusal"] = {"status": failure.status, "message": failure.message}
        await self._write(policy, verdict, accepted, changes)
        if accepted and not failure:  # This drops an earlier type, and replaces a finalizer that someone removed.
            await self._claim(policy, frozenset({accepted.type}))
        return failure

    async def _restore(self, ric: Ric, policy: Policy, accepted: Version, changes: Json) -> Failure | None:
        """See that the RIC holds the accepted version."""
        doubted, missing = policy.meta.uid in self._in_doubt, ric.lacks(accepted.type, policy.meta.id)
        if missing:
            changes["enforcement"] = None
        if missing and accepted.transient and not doubted:
            return _LOST
        return await self._send(ric, policy, accepted, changes) if missing or doubted else None

    async def _send(self, ric: Ric, policy: Policy, version: Version, changes: Json) -> Failure | None:
        if failure := await self.check(ric, policy.meta.id, version):
            return failure
        uid, policy_id = policy.meta.uid, policy.meta.id
        claimed = self.store.latest(policy).claimed | {version.type}
        if failure := await self._claim(policy, claimed):
            return failure
        doubted = uid in self._in_doubt
        try:
            await self.clear_pending(ric, policy_id)
            self._in_doubt.add(uid)
            for other in claimed - {version.type}:  # RICs refuse an id that is in use under another type.
                doubted = True
                await ric.delete(other, policy_id)
            await ric.put(policy_id, version)
        except (Refused, NoAnswer) as error:
            # A RIC that fails may be unwell. A policy that fails again and again tells us nothing new about it.
            if isinstance(error, NoAnswer) or (error.answer.status >= 500 and not doubted):
                self.check_ric_soon(ric.id)
            if not doubted and (400 <= error.answer.status < 500 if isinstance(error, Refused) else not error.sent):
                self._in_doubt.discard(uid)
                # Nothing of ours arrived, and whatever the RIC has under this id is not ours to delete.
                await self._claim(policy, frozenset({policy.accepted.type} if policy.accepted else ()))
            return Failure.of(error)
        self._in_doubt.discard(uid)
        changes["enforcement"] = None
        with contextlib.suppress(Refused, NoAnswer, TimeoutError):
            async with asyncio.timeout(2):
                changes["enforcement"] = _enforcement(await ric.status(version.type, policy_id))
        return None

    async def _claim(self, policy: Policy, types: frozenset[str]) -> Failure | None:
        """Record on the resource under which types the RIC may hold the policy."""

        def fields(current: Policy) -> Json:
            finalizers = list(dict.fromkeys((*current.meta.finalizers, FINALIZER)))
            return {"finalizers": finalizers, "annotations": {CLAIM: claim_text(types)}}

        current = self.store.latest(policy)
        try:
            if current.claimed != types or FINALIZER not in current.meta.finalizers:
                await self.store.patch_metadata(current, fields)
        except ApiError as error:
            if error.status not in (413, 422):
                raise
            cure = "make its other annotations smaller, or apply it with --server-side"
            return Failure("ClaimRefused", 413, f"cannot write the annotation {CLAIM}; {cure}: {error}")
        return None

    async def _finalize(self, policy: Policy) -> Failure | None:
        """Ends after at most one try at the RIC. What that could not confirm is left with the NearRtRic."""
        ric = self._fleet.rics.get(policy.ric) or self._fleet.departed.get(policy.ric)
        holder, failure = self.store.holder(policy.meta.id), None
        # A copy of the holder carries its claim, but has sent nothing.
        if ric and holder and (holder.meta.uid == policy.meta.uid or holder.ric != policy.ric):
            left = sorted(policy.claimed)
            try:
                while left and ric.reachable:
                    await ric.delete(left[-1], policy.meta.id)
                    left.pop()
            except (Refused, NoAnswer) as error:
                failure = Failure.of(error)
                self.check_ric_soon(ric.id)
            if left:
                refs = [(type_id, policy.meta.id) for type_id in left]
                await self._fleet.defer_deletes(ric, refs, lambda: self._being_deleted(ric))
        await self.release(policy)
        return failure

    async def _write(self, policy: Policy, verdict: Verdict, accepted: Version | None, changes: Json) -> None:
        """Write the status if it differs. `policy` is the version that was judged."""
        stored, meta = self.store.latest(policy), policy.meta
        status = {
            **judged(verdict, meta.generation, stored.status),
            "lastModified": stored.status.get("lastModified") if accepted == stored.accepted else _timestamp(),
            "enforcement": stored.status.get("enforcement"),
            "inDoubt": meta.uid in self._in_doubt or None,
            **changes,
        }
        status = {key: value for key, value in status.items() if value is not None}
        if stored.status_is_damaged or status != stored.status or accepted != stored.accepted:
            await self.store.put_status(stored, status | ({"accepted": accepted.fields()} if accepted else {}))
            if verdict.health is Health.STALLED:
                self._events.warn(self.store.kind, meta.key, meta.uid, verdict.reason, verdict.message)


def weight_of(policy: Policy) -> int:
    return policy.accepted.weight if policy.accepted else 0


async def _each(work: Callable[[str], Awaitable[None]], policies: Iterable[Policy]) -> None:
    """Work on each policy's id, a few at a time."""
    ids = iter([policy.meta.id for policy in policies])

    async def worker() -> None:
        async for policy_id in sliced(ids):
            await work(policy_id)

    await asyncio.gather(*(worker() for _ in range(4 * AT_ONCE)))


def _lost(policy: Policy) -> bool:
    return policy.reason == "Lost"


def _has_final_verdict(policy: Policy) -> bool:
    """Has the present spec had its lasting verdict?"""
    final = policy.reason in ("Accepted", "Invalid", "Refused", "Lost")
    return final and policy.status_is_current and not policy.status.get("inDoubt") and not policy.status_is_damaged


def _recorded_refusal(policy: Policy) -> Failure | None:
    refusal, reason = policy.status.get("refusal"), policy.reason
    if refusal and policy.status_is_current and reason in ("Invalid", "Refused"):
        return Failure("Invalid" if reason == "Invalid" else "Refused", refusal["status"], refusal["message"])
    return None


def _enforcement(document: bytes) -> Json:
    state, reason = enforcement(document)
    return {"status": state} | ({"reason": reason} if reason else {})


def _timestamp() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
