"""The E2SubscriptionSet reconciler. Each pass: judge the nodes that changed, write what is due, report."""

import asyncio
import contextlib
import math
from dataclasses import dataclass, field

from submgr_core.work import WorkQueue, backoff, now
from submgr_operator.fleet.children import Children, NameTaken
from submgr_operator.fleet.nodes import Mirror
from submgr_operator.fleet.rollout import Rollout
from submgr_operator.fleet.standing import Count, Need, Standing, Wanted, judge
from submgr_operator.kube.api import Api, ApiError, Json, Key
from submgr_operator.kube.conditions import Health, Verdict, conditions
from submgr_operator.kube.events import Events
from submgr_operator.kube.informer import Informer
from submgr_operator.resources.e2_subscription_set import KIND, child_prefix
from submgr_operator.subscriptions.desired import InvalidSpec

_GATHER_SECONDS = 0.03
_WRITES_A_PASS = 64
_STATUS_SECONDS = 1.0
"""The least time between two status writes that differ only in their figures."""


@dataclass(slots=True)
class _Set:
    key: Key
    uid: str
    prefix: str
    rollout: Rollout
    generation: int = 0
    wanted: Wanted | InvalidSpec = field(default_factory=InvalidSpec)
    changed: set[str] = field(default_factory=set)
    """The nodes whose standing may be out of date."""
    failed: set[str] = field(default_factory=set)
    """The nodes whose write failed. They are judged again at `retry_at`."""
    retry_at: float = 0.0
    retries: int = 0
    reported_at: float = -math.inf


class Sets:
    """Lasts for one term as leader. All that a rollout needs is in the children and the set's status."""

    def __init__(self, api: Api, informer: Informer[Json], mirror: Mirror, children: Children, events: Events) -> None:
        self._api = api
        self._informer = informer
        self._mirror = mirror
        self._children = children
        self._events = events
        self._sets: dict[Key, _Set] = {}
        """By namespace and child prefix."""
        self._work = WorkQueue(self._reconcile)
        mirror.listeners.append(self._on_node)
        informer.listeners.append(self._work.poke)
        children.informer.listeners.append(self._on_child)
        children.informer.write_listeners.append(self._on_child)
        for key in informer.items:
            self._work.poke(key)

    def close(self) -> None:
        self._informer.listeners.remove(self._work.poke)
        self._children.informer.listeners.remove(self._on_child)
        self._children.informer.write_listeners.remove(self._on_child)
        self._work.close()

    def _on_node(self, name: str) -> None:
        for one in self._sets.values():
            one.changed.add(name)
            self._work.poke(one.key)

    def _on_child(self, key: Key) -> None:
        prefix, _, name = key[1].partition(".")
        if name and (one := self._sets.get((key[0], prefix))):
            one.changed.add(name)
            self._work.poke(one.key)

    async def _reconcile(self, key: Key) -> float | None:
        await asyncio.sleep(_GATHER_SECONDS)
        obj, place = self._informer.items.get(key), (key[0], child_prefix(key[1]))
        if obj is None or "deletionTimestamp" in obj["metadata"]:  # the garbage collector deals with the children
            self._sets.pop(place, None)
            return None
        one, metadata = self._sets.get(place), obj["metadata"]
        if one is None or one.uid != metadata["uid"]:
            one = self._sets[place] = _Set(key, metadata["uid"], place[1], Rollout(obj["status"].get("rolledOut", "")))
        if one.generation != metadata["generation"]:
            self._read_spec(one, obj)
        if isinstance(wanted := one.wanted, InvalidSpec):  # the children stay as they are
            return await self._report(one, obj, Verdict(Health.STALLED, "InvalidSpec", str(wanted)), obj["status"])
        self._judge(one, wanted)
        if due := one.rollout.due(wanted, _WRITES_A_PASS):
            await self._write_children(one, wanted, due, metadata)
            self._judge(one, wanted)
        links = self._mirror.links
        verdict = one.rollout.verdict(wanted, len(links.nodes), links.outage)
        report_in = await self._report(one, obj, verdict, one.rollout.figures(one.prefix))
        waits = (report_in, 0.0 if due else None, one.retry_at - now() if one.failed else None)
        return min((wait for wait in waits if wait is not None), default=None)

    def _read_spec(self, one: _Set, obj: Json) -> None:
        if not one.generation:  # a child may have outlived its node
            start = one.prefix + "."
            keys = (key for key in self._children.informer.items if key[0] == one.key[0] and key[1].startswith(start))
            one.changed.update(name.removeprefix(start) for _, name in keys)
        one.generation = obj["metadata"]["generation"]
        one.changed.update(self._mirror.names(), one.rollout.standings)
        try:
            one.wanted = Wanted.parse(obj["spec"])
        except InvalidSpec as error:
            one.wanted = error

    def _judge(self, one: _Set, wanted: Wanted) -> None:
        mirror, children = self._mirror, self._children.informer.items
        if one.failed and now() >= one.retry_at:
            one.changed |= one.failed
        one.failed -= one.changed
        for name in sorted(one.changed):
            e2node, child = mirror.stored(name), children.get((one.key[0], f"{one.prefix}.{name}"))
            up = e2node is not None and mirror.links.link(e2node.node, remember=False).up
            one.rollout.put(name, judge(wanted, one.uid, e2node, mirror.node(name), up, child))
        one.changed.clear()

    async def _write_children(self, one: _Set, wanted: Wanted, due: list[str], metadata: Json) -> None:
        keys = {name: (one.key[0], f"{one.prefix}.{name}") for name in due}
        judged = {name: self._children.informer.items.get(key) for name, key in keys.items()}
        # The collector may have deleted or orphaned these children for a deletion that our watch has yet to bring.
        latest = (await self._api.get(KIND.path(*one.key)))["metadata"]
        if "deletionTimestamp" in latest or (latest["uid"], latest["generation"]) != (one.uid, one.generation):
            return

        async def write(name: str) -> None:
            standing = one.rollout.standings[name]
            spec = wanted.child_spec(standing.node, standing.function)
            try:
                await self._children.write(standing.need, keys[name], judged[name], spec, metadata)
                after = _underway(standing)
            except NameTaken as error:
                after = _stalled(standing, "NameTaken", error)
            except InvalidSpec as error:  # a node name that RMR cannot carry
                after = _stalled(standing, "WriteRefused", error)
            except ApiError as error:
                lasting = error.status in (400, 403, 413, 422)
                after = _stalled(standing, "WriteRefused", error) if lasting else _underway(standing)
                one.failed.add(name)
            one.rollout.put(name, after)

        await asyncio.gather(*map(write, due))
        if not one.failed:
            one.retries = 0
        elif now() >= one.retry_at:
            one.retries += 1
            one.retry_at = now() + backoff(one.retries, first=0.25)

    async def _report(self, one: _Set, obj: Json, verdict: Verdict, figures: Json) -> float | None:
        previous = obj["status"]
        earlier = previous.get("conditions", [])
        status = figures | {
            "observedGeneration": one.generation,
            "conditions": conditions(verdict, one.generation, earlier),
        }
        if status == previous:
            return None
        news = previous["observedGeneration"] != one.generation or all(c["reason"] != verdict.reason for c in earlier)
        if (wait := one.reported_at + _STATUS_SECONDS / (5 if news else 1) - now()) > 0:
            return wait
        one.reported_at = now()
        try:
            self._informer.remember(
                await self._api.put_status(KIND, one.key, obj["metadata"]["resourceVersion"], status)
            )
        except ApiError as error:
            if error.status == 409:  # do not depend on a watch that may be lagging
                with contextlib.suppress(ApiError):
                    self._informer.remember(await self._api.get(KIND.path(*one.key)))
            raise
        if news and (verdict.health is Health.STALLED or verdict.reason == "NoNodesSelected"):
            self._events.warn(KIND, one.key, one.uid, verdict.reason, verdict.message)
        return None


def _underway(standing: Standing) -> Standing:
    """Until the cache shows the write, the node keeps its place in the rollout and is not written again."""
    place = (Count.UNAVAILABLE,) if standing.need in (Need.UPDATE, Need.REPAIR) else ()
    return standing._replace(need=Need.NONE, counts=(*standing.counts, *place))


def _stalled(standing: Standing, reason: str, error: Exception) -> Standing:
    kept = (Count.DESIRED,) if standing.need is Need.ADOPT else (Count.DESIRED, Count.OUTDATED)
    return Standing(
        standing.node,
        (*(one for one in standing.counts if one in kept), Count.STALLED),
        failure=(reason, str(error)[:512]),
    )
