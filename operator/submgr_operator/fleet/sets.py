"""The E2SubscriptionSet reconciler. Each pass: assess the nodes that changed, write what is due, report."""

import asyncio
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import orjson

from submgr_core.scheduler import Places, Ticket, sliced
from submgr_core.work import WorkQueue, backoff, now
from submgr_operator.fleet.assessment import Assessment, Count, Need, SetSpec, assess
from submgr_operator.fleet.children import Children, NameTaken, Overridden
from submgr_operator.fleet.nodes import Mirror
from submgr_operator.fleet.rollout import Rollout
from submgr_operator.kube.api import Api, ApiError, Json, Key
from submgr_operator.kube.conditions import Health, Verdict, judged
from submgr_operator.kube.events import Events
from submgr_operator.kube.informer import Informer
from submgr_operator.kube.store import Head, Store, head_of
from submgr_operator.resources.e2_subscription_set import KIND, child_prefix
from submgr_operator.settings import Settings
from submgr_operator.subscriptions.desired import InvalidSpec
from submgr_operator.subscriptions.store import Stored, is_lasting

_GATHER_SECONDS = 0.03
"""A pass waits this long before it begins, so that it takes in a burst of changes at once."""
_WRITES_PER_PASS = 64
_QUOTA_RETRY_SECONDS = 30.0
_BYTES_PER_SET = 16 * 1024
"""What a set counts for in the quota, beside its spec."""
_STATUS_SECONDS = 1.0
"""The least time between two status writes that differ only in their figures."""


@dataclass(frozen=True, slots=True)
class StoredSet(Head):
    """One version of an E2SubscriptionSet. Its spec may be large, and is read only once the quota has room for it."""

    size: int
    suspended: bool
    status: Json

    @classmethod
    def parse(cls, obj: Json) -> "StoredSet":
        size = len(orjson.dumps(obj["spec"])) + _BYTES_PER_SET
        return cls(*head_of(obj), size=size, suspended=bool(obj["spec"].get("suspend")), status=obj["status"])


@dataclass(slots=True)
class _Set:
    key: Key
    uid: str
    prefix: str
    rollout: Rollout
    generation: int = 0
    wanted: SetSpec | Verdict | None = None
    """That generation's spec, or why it is not followed."""
    size: int = 0
    """What it holds of its namespace's quota."""
    changed: set[str] = field(default_factory=set)
    """The nodes whose assessment may be out of date."""
    failed: set[str] = field(default_factory=set)
    """The nodes whose write failed. They are assessed again at `retry_at`."""
    overridden: dict[str, Overridden] = field(default_factory=dict)
    """These nodes' subscriptions are not written again until they are replaced or the set is edited."""
    retry_at: float = 0.0
    retries: int = 0
    reported_at: float = -math.inf


class Sets:
    """Lasts for one term as leader. All that a rollout needs is in the children and the set's status."""

    def __init__(
        self,
        api: Api,
        informer: Informer[StoredSet],
        mirror: Mirror,
        children: Children,
        events: Events,
        settings: Callable[[], Settings],
    ) -> None:
        self._store = Store(api, informer)
        self._informer = informer
        self._mirror = mirror
        self._children = children
        self._events = events
        self._settings = settings
        self._sets: dict[Key, _Set] = {}
        """By namespace and child prefix."""
        self._sizes: Counter[str] = Counter()
        self._reading = Places(1)
        """A spec takes many times its size while it is parsed."""
        self._work = WorkQueue(self._reconcile, informer.fail, ticket=lambda key: Ticket(tenant=key[0]))
        mirror.listeners.append(self._on_node)
        informer.listeners.append(self._work.poke)
        children.informer.listeners.append(self._on_child)
        children.informer.write_listeners.append(self._on_child)
        for key in sorted(informer.items, key=lambda key: informer.items[key].created):
            self._work.poke(key)

    def close(self) -> None:
        self._informer.listeners.remove(self._work.poke)
        self._children.informer.listeners.remove(self._on_child)
        self._children.informer.write_listeners.remove(self._on_child)
        self._work.close()

    def _on_node(self, name: str) -> None:
        for one in self._sets.values():
            self._note_change(one, name)

    def _on_child(self, key: Key) -> None:
        prefix, _, name = key[1].partition(".")
        if name and (one := self._sets.get((key[0], prefix))):
            self._note_change(one, name)

    def _note_change(self, one: _Set, name: str) -> None:
        if isinstance(one.wanted, SetSpec):
            one.changed.add(name)
            self._work.poke(one.key)

    async def _reconcile(self, key: Key) -> float | None:
        await asyncio.sleep(_GATHER_SECONDS)
        stored, place = self._informer.items.get(key), (key[0], child_prefix(key[1]))
        if (one := self._sets.get(place)) and not (stored and stored.uid == one.uid and not stored.deleting):
            self._resize(self._sets.pop(place), 0)  # The garbage collector deletes the children.
        if stored is None or stored.deleting:
            return None
        if (one := self._sets.get(place)) is None:
            one = self._sets[place] = _Set(key, stored.uid, place[1], Rollout(stored.status.get("rolledOut", "")))
        if (one.generation != stored.generation or not one.size) and not await self._read_spec(one, stored):
            return 0.0
        if isinstance(wanted := one.wanted, Verdict):  # The children keep their template.
            report_in = await self._report(one, wanted, stored.status)
            await self._children.follow_suspend(one.uid, stored.suspended)
            return report_in or (None if one.size else _QUOTA_RETRY_SECONDS)
        assert wanted
        await self._assess(one, wanted)
        if due := one.rollout.due(wanted, _WRITES_PER_PASS):
            await self._write_children(one, wanted, due)
            await self._assess(one, wanted)
        links = self._mirror.links
        verdict = one.rollout.verdict(wanted, len(links.nodes), links.outage)
        report_in = await self._report(one, verdict, one.rollout.figures(one.prefix))
        waits = (report_in, 0.0 if due else None, one.retry_at - now() if one.failed else None)
        return min((wait for wait in waits if wait is not None), default=None)

    async def _read_spec(self, one: _Set, stored: StoredSet) -> bool:
        """False if the cache turned out to be behind."""
        namespace, limit = one.key[0], self._settings().controls.max_set_bytes_per_namespace
        if 0 < limit < self._sizes[namespace] - one.size + stored.size:
            text = f"the sets of namespace {namespace} may hold {limit} bytes (controls.maxSetBytesPerNamespace)"
            one.generation, one.wanted = stored.generation, Verdict(Health.STALLED, "QuotaExceeded", text)
            one.rollout = Rollout(one.rollout.rolled_out)
            self._resize(one, 0)
            return True
        one.generation = 0
        self._resize(one, stored.size)
        async with self._reading:
            if not (obj := await self._read_latest(one, stored.generation)):
                return False
            try:
                one.wanted = SetSpec.parse(obj["spec"])
            except InvalidSpec as error:
                one.wanted = Verdict(Health.STALLED, "InvalidSpec", str(error))
            one.overridden.clear()
            start = one.prefix + "."  # A child may have outlived its node.
            names = (name for where, name in self._children.informer.items if where == namespace)
            one.changed.update(name.removeprefix(start) for name in names if name.startswith(start))
            one.changed.update(self._mirror.names(), one.rollout.assessments)
            one.generation = stored.generation
        return True

    async def _read_latest(self, one: _Set, generation: int) -> Json | None:
        """The set as the API server has it now, unless it has been edited, replaced or deleted meanwhile."""
        latest = Head(*head_of(obj := await self._store.read(one.key)))
        return None if latest.deleting or (latest.uid, latest.generation) != (one.uid, generation) else obj

    def _resize(self, one: _Set, size: int) -> None:
        if size < one.size:
            for other in self._sets.values():
                if other.key[0] == one.key[0] and not other.size:
                    self._work.poke(other.key)
        self._sizes[one.key[0]] += size - one.size
        one.size = size

    async def _assess(self, one: _Set, wanted: SetSpec) -> None:
        """Work in short slices until every assessment is current."""
        mirror, children = self._mirror, self._children.informer.items
        if one.failed and now() >= one.retry_at:
            one.changed |= one.failed
        while one.changed:
            async for name in sliced(sorted(one.changed)):
                e2node, child = mirror.stored(name), children.get((one.key[0], f"{one.prefix}.{name}"))
                link = mirror.links.link(e2node.node if e2node else "", remember=False)
                assessment = assess(wanted, one.uid, e2node, mirror.node(name), link, child)
                one.rollout.put(name, _unless_overridden(one, name, child, assessment))
                one.changed.discard(name)
                one.failed.discard(name)

    async def _write_children(self, one: _Set, wanted: SetSpec, due: list[str]) -> None:
        keys = {name: (one.key[0], f"{one.prefix}.{name}") for name in due}
        assessed = {name: self._children.informer.items.get(key) for name, key in keys.items()}
        # The collector may have deleted or orphaned these children for a deletion that our watch has yet to bring.
        if not (latest := await self._read_latest(one, one.generation)):
            return

        async def write(name: str) -> None:
            assessment = one.rollout.assessments[name]
            try:
                await self._children.write(assessment, keys[name], assessed[name], wanted, latest["metadata"])
                after = _underway(assessment)
            except NameTaken as error:
                after = _stalled(assessment, "NameTaken", error)
            except Overridden as error:
                one.overridden[name] = error.with_traceback(None)
                one.changed.add(name)
                after = _underway(assessment)
            except ApiError as error:
                after = _stalled(assessment, "WriteRefused", error) if is_lasting(error) else _underway(assessment)
                one.failed.add(name)
            one.rollout.put(name, after)

        await asyncio.gather(*map(write, due))
        if not one.failed:
            one.retries = 0
        elif now() >= one.retry_at:
            one.retries += 1
            one.retry_at = now() + backoff(one.retries, first=0.25)

    async def _report(self, one: _Set, verdict: Verdict, figures: Json) -> float | None:
        if not (stored := self._informer.items.get(one.key)) or stored.uid != one.uid:
            return None
        previous = stored.status
        if (status := figures | judged(verdict, one.generation, previous)) == previous:
            return None
        reasons = [condition["reason"] for condition in previous.get("conditions", ())]
        news = previous["observedGeneration"] != one.generation or verdict.reason not in reasons
        if (wait := one.reported_at + _STATUS_SECONDS / (5 if news else 1) - now()) > 0:
            return wait
        one.reported_at = now()
        await self._store.put_status(stored, status)
        if news and (verdict.health is Health.STALLED or verdict.reason == "NoNodesSelected"):
            self._events.warn(KIND, one.key, one.uid, verdict.reason, verdict.message)
        return None


def _unless_overridden(one: _Set, name: str, child: Stored | None, assessment: Assessment | None) -> Assessment | None:
    """A template that does not get past admission stops a rollout, as one that nodes refuse does."""
    error = one.overridden.pop(name, None)
    if not (error and child and child.uid == error.uid and assessment) or assessment.need in (Need.NONE, Need.DELETE):
        return assessment
    one.overridden[name] = error
    counts = (Count.DESIRED, Count.STALLED, Count.REFUSING, Count.UNAVAILABLE)
    return Assessment(assessment.node, counts, failure=("ChangedByAdmission", str(error)[:512]))


def _underway(assessment: Assessment) -> Assessment:
    """Until the cache shows the write, the node keeps its place in the rollout and is not written again."""
    place = (Count.UNAVAILABLE,) if assessment.need in (Need.UPDATE_FIRST, Need.UPDATE, Need.REPAIR) else ()
    return assessment._replace(need=Need.NONE, counts=(*assessment.counts, *place))


def _stalled(assessment: Assessment, reason: str, error: Exception) -> Assessment:
    kept = (Count.DESIRED,) if assessment.need is Need.ADOPT else (Count.DESIRED, Count.OUTDATED)
    counts = [one for one in assessment.counts if one in kept]
    counts += [Count.STALLED, Count.UNWRITABLE] if Count.OUTDATED in counts else [Count.STALLED]
    return Assessment(assessment.node, tuple(counts), failure=(reason, str(error)[:512]))
