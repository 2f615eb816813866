"""The cluster's side of an import: what is still to be written, and writing it so that it can be cut off anywhere."""

import asyncio
from collections import Counter
from dataclasses import dataclass, field, replace

from submgr_core.sdl_records import E2Record
from submgr_core.subscriptions.model import is_report
from submgr_operator.facade.submissions import fingerprint
from submgr_operator.kube.api import GROUP, Api, ApiError, Json, Key, key_of
from submgr_operator.kube.events import Events
from submgr_operator.kube.informer import Informer
from submgr_operator.resources.e2_subscription import KIND
from submgr_operator.sdl_import import objects
from submgr_operator.sdl_import.holders import Assignment, Holder
from submgr_operator.sdl_import.source import Snapshot
from submgr_operator.subscriptions.annotations import CLAIM, CLAIMS, Claim
from submgr_operator.subscriptions.desired import InvalidSpec
from submgr_operator.subscriptions.store import CONFIG_MAP, Stored, SubscriptionStore, Tombstone

IMPORTED = f"{GROUP}/imported"
"""Labels the ConfigMaps that list what has been imported. Redis still shows it after the xApp has deleted it."""
_BATCH = 500
_WRITES_AT_ONCE = 16


@dataclass
class _Step:
    what: str
    obj: Json
    status: Json
    version: str = ""
    """Of the resource, once it exists."""


@dataclass
class Target:
    api: Api
    namespace: str
    dry_run: bool
    counts: Counter[str] = field(default_factory=Counter)
    _stored: dict[Key, Stored] = field(default_factory=dict)
    _meanings: dict[int, tuple[str, int, str]] = field(default_factory=dict)
    """Node, RAN function and digest of each id that the cluster holds already."""
    _done: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self._store = SubscriptionStore(
            self.api, Informer(self.api, KIND, Stored.parse), Events(self.api), self.namespace
        )
        self._turn = asyncio.Semaphore(_WRITES_AT_ONCE)

    def say(self, verb: str, text: str) -> None:
        self.counts[verb] += 1
        print(f"{verb:<10}{text}")

    async def take(self, snapshot: Snapshot, assignment: Assignment) -> None:
        await self._read()
        steps = [step for holder in assignment.holders if (step := self._plan(holder, snapshot))]
        for record, why in assignment.unwanted:
            await self._write_tombstone(record, why)
        for start in range(0, len(steps), _BATCH):
            batch = steps[start : start + _BATCH]
            if not self.dry_run:
                await asyncio.gather(*map(self._create, batch))
                batch = [step for step in batch if step.version]
                await self._record([key_of(step.obj)[1] for step in batch])
                await asyncio.gather(*map(self._put_status, batch))
            for step in batch:
                self.say("import", step.what)

    async def _read(self) -> None:
        async for page in self.api.pages(KIND.path()):
            self._stored |= {key_of(obj): Stored.parse(obj) for obj in page["items"]}
        for stored in self._stored.values():
            claim = CLAIMS.load(stored.claim, stored.key) or Claim()
            digests = dict.fromkeys(claim.leaving, "") | {entry.id: entry.digest for entry in claim.entries}
            self._meanings |= {one: (stored.node, stored.function, digest) for one, digest in digests.items()}
        self._meanings |= {one.instance_id: (one.node, one.function, "") for one in await self._store.tombstones()}
        for ledger in (await self.api.get(CONFIG_MAP.path(self.namespace), labelSelector=IMPORTED))["items"]:
            self._done.update(ledger.get("data", {}).get("names", "").split())

    def _plan(self, holder: Holder, snapshot: Snapshot) -> _Step | None:
        node = snapshot.nodes.get(holder.shares[0].record.node)
        connected_at = node.stamp if node else 0
        try:
            obj, status = objects.build(holder, self.namespace, connected_at)
        except InvalidSpec as error:
            self.say("skip", f"{_describe(holder)}: {error}")
            return None
        name, stored = key_of(obj)[1], self._stored.get(key_of(obj))
        if stored and (stored.deleting or "items" in stored.status):
            self.say("present", f"{name}: {_describe(holder)}")
            return None
        if not stored and name in self._done:
            self.say("note", f"{_describe(holder)}: left out, because it was imported before and deleted since")
            return None
        # A resource without status is one that an earlier import was cut off in. Its own ids are no conflict.
        claim = CLAIMS.load(stored.claim, stored.key) if stored else None
        own = {entry.id for entry in claim.entries} if claim else set()
        free = tuple(one for one in holder.shares if one.record.instance_id in own or not self._taken(one.record))
        if free != holder.shares:
            taken = replace(holder, shares=tuple(one for one in holder.shares if one not in free))
            self.say("skip", f"{_describe(taken)}: held by another resource or a tombstone")
            if not free:
                return None
            holder = replace(holder, shares=free)
            obj, status = objects.build(holder, self.namespace, connected_at)
        if stored and (stored.generation, stored.claim) != (1, obj["metadata"]["annotations"][CLAIM]):
            self.say("present", f"{name}: {_describe(holder)}")
            return None
        return _Step(f"{name}: {_describe(holder)}", obj, status, stored.version if stored else "")

    def _taken(self, record: E2Record) -> bool:
        digest, meaning = record.content.digest(), self._meanings.get(record.instance_id)
        return meaning is not None and not (is_report(digest) and meaning == (record.node, record.function, digest))

    async def _write_tombstone(self, record: E2Record, why: str) -> None:
        name = f"tombstone-{fingerprint(record.instance_id, record.node, record.content.digest())}"
        if name not in self._done and record.instance_id not in self._meanings:
            if not self.dry_run:
                await self._store.write_tombstone(
                    Tombstone(record.instance_id, record.node, record.function, routed=True)
                )
                await self._record([name])
            self.say("clean up", f"instance id {record.instance_id} on {record.node}: {why}")

    async def _create(self, step: _Step) -> None:
        try:
            if not step.version:
                async with self._turn:
                    step.version = (await self.api.create(KIND, step.obj))["metadata"]["resourceVersion"]
        except ApiError as error:
            if error.status not in (400, 413, 422):
                raise
            self.say("skip", f"{step.what}: the API server refused it: {error}")

    async def _put_status(self, step: _Step) -> None:
        async with self._turn:
            await self.api.put_status(KIND, key_of(step.obj), step.version, step.status)

    async def _record(self, names: list[str]) -> None:
        if names := [name for name in names if name not in self._done]:
            ledger = CONFIG_MAP.new(self.namespace, f"submgr-imported-{fingerprint(names)}", labels={IMPORTED: "true"})
            await self.api.create(CONFIG_MAP, {**ledger, "data": {"names": "\n".join(names)}})


def _describe(holder: Holder) -> str:
    who = f"REST id {holder.rest.rest_id}" if holder.rest else f"RMR subscriber {holder.endpoint}"
    ids = ", ".join(dict.fromkeys(str(share.record.instance_id) for share in holder.shares))
    return f"{who}, instance id {ids} on {holder.shares[0].record.node}"
