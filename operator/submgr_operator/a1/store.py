"""One kind's resources by id, and the writes to them."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Hashable, Iterator
from contextlib import asynccontextmanager
from itertools import count
from typing import Generic, TypeVar

from submgr_core.scheduler import Places
from submgr_operator.a1.records import ORIGIN, Origin, Policy, Resource
from submgr_operator.kube.api import Api, Json, Key, key_of
from submgr_operator.kube.informer import Informer
from submgr_operator.kube.names import object_name
from submgr_operator.kube.store import Conflict, Store

R = TypeVar("R", Policy, Resource)
G = TypeVar("G", bound=Hashable)


class StoreById(Generic[R]):
    """Several resources may carry one id. The established one holds it, else the oldest.

    `group` gives what a resource is looked up by beside its id, and `weight` the bytes that it counts for."""

    def __init__(
        self,
        api: Api,
        informer: Informer[R],
        namespace: str,
        group: Callable[[R], Hashable] = lambda record: None,
        weight: Callable[[R], int] = lambda record: 0,
    ) -> None:
        self.weight = 0
        """Of all resources together."""
        self._group: Callable[[R], Hashable] = group
        self._weight: Callable[[R], int] = weight
        self._by_group: dict[Hashable, dict[Key, R]] = {}
        self.kind = informer.kind
        self.on_change: Callable[[str], None] = lambda _: None
        """Gets the id of a resource that someone else changed."""
        self._store: Store[R] = Store(api, informer)
        self._informer: Informer[R] = informer
        self._namespace = namespace
        self._by_id: dict[str, dict[Key, R]] = {}
        self._by_key: dict[Key, R] = {}
        self._gone: dict[Key, str] = {}
        self._locks: dict[str, tuple[asyncio.Lock, int]] = {}
        self._writes = Places(32)
        for key in informer.items:
            self._index(key)
        informer.listeners.append(self._changed)

    def close(self) -> None:
        self._informer.listeners.remove(self._changed)

    def ids(self) -> list[str]:
        return list(self._by_id)

    def all(self, wanted_id: str) -> list[R]:
        """The resources with this id, its holder first."""
        found = self._by_id.get(wanted_id, {}).values()
        return sorted(found, key=lambda each: (not each.established, each.meta.created, each.meta.key))

    def holder(self, wanted_id: str) -> R | None:
        return next(iter(self.all(wanted_id)), None)

    def holders(self) -> Iterator[R]:
        for each, found in self._by_id.items():
            yield next(iter(found.values())) if len(found) == 1 else self.all(each)[0]

    def holders_in(self, group: Hashable) -> list[R]:
        found = self._by_group.get(group, {}).values()
        return [each for each in found if len(self._by_id[each.meta.id]) == 1 or self.holder(each.meta.id) is each]

    def latest(self, record: R) -> R:
        current = self._by_key.get(record.meta.key)
        return current if current and current.meta.uid == record.meta.uid else record

    def show_error(self, wanted_id: str, error: Exception) -> None:
        """Put an error that no reconciler expected into the status of the resource that holds this id."""
        if holder := self.holder(wanted_id):
            self._informer.fail(holder.meta.key, error)

    def busy(self, wanted_id: str) -> bool:
        return wanted_id in self._locks

    @asynccontextmanager
    async def locked(self, wanted_id: str) -> AsyncIterator[None]:
        lock, users = self._locks.get(wanted_id) or (asyncio.Lock(), 0)
        self._locks[wanted_id] = (lock, users + 1)
        try:
            async with lock:
                yield
        finally:
            if users := self._locks.pop(wanted_id)[1] - 1:
                self._locks[wanted_id] = (lock, users)

    async def create(self, new_id: str, origin: Origin, spec: Json, **metadata: object) -> R:
        # A resource with another id may have the name that suits this one.
        names = (object_name(f"{new_id}\0{number}" if number else new_id) for number in count())
        name = next(each for each in names if (self._namespace, each) not in self._by_key)
        obj = self.kind.new(self._namespace, name, labels={ORIGIN: origin}, **metadata)
        async with self._writes:
            return self._record_of(await self._store.create({**obj, "spec": {"id": new_id, **spec}}))

    async def put_spec(self, record: R, spec: Json, annotations: Json | None = None) -> R:
        """Replace the spec and keep the id. A merge patch could not write a null inside a policy."""

        async def write(current: R) -> Json:
            obj = await self._store.read(current.meta.key)
            obj.pop("status", None)  # The API server keeps its own, and a damaged one may be too deep to be sent.
            obj["metadata"]["resourceVersion"] = current.meta.version
            obj["metadata"].setdefault("annotations", {}).update(annotations or {})
            obj["spec"] = spec | {key: value for key, value in obj["spec"].items() if key == "id"}
            return await self._store.replace(obj)

        return await self._write(record, write)

    async def patch_metadata(self, record: R, fields: Callable[[R], Json]) -> R:
        def write(current: R) -> Awaitable[Json]:
            meta = current.meta
            return self._store.patch(meta.key, {"metadata": fields(current)}, resourceVersion=meta.version)

        return await self._write(record, write)

    async def put_status(self, record: R, status: Json) -> R:
        return await self._write(record, lambda current: self._store.put_status(current.meta, status))

    async def delete(self, record: R) -> None:
        async with self._writes:
            held = await self._store.delete(record.meta.key, uid=record.meta.uid)
        if held:
            self._index(record.meta.key)
        else:
            self._forget(record)

    async def _write(self, record: R, write: Callable[[R], Awaitable[Json]]) -> R:
        """After a conflict, write again on the newer version. Otherwise we would lose the record of what a RIC did."""
        key, uid = record.meta.key, record.meta.uid
        async with self._writes:
            for _ in range(5):
                current = self._by_key.get(key)
                if not current or current.meta.uid != uid:
                    break
                try:
                    answer = await write(current)
                except Conflict:
                    continue
                if "deletionTimestamp" in answer["metadata"] and not answer["metadata"].get("finalizers"):
                    self._forget(record)
                    return record
                return self._record_of(answer, record)
        raise Conflict(f"the {self.kind.name} {key[1]} was changed or deleted meanwhile")

    def _record_of(self, answer: Json, earlier: R | None = None) -> R:
        self._index(key := key_of(answer))
        found = self._by_key.get(key)
        if not found or (earlier and found.meta.uid != earlier.meta.uid):
            raise Conflict(f"the {self.kind.name} {key[1]} was deleted meanwhile")
        return found

    def _forget(self, record: R) -> None:
        """Drop a resource that we know to be gone, although the watch may not have said so yet."""
        self._gone[record.meta.key] = record.meta.uid
        self._changed(record.meta.key)

    def _changed(self, key: Key) -> None:
        for each in self._index(key):
            self.on_change(each)

    def _index(self, key: Key) -> set[str]:
        old, new = self._by_key.pop(key, None), self._informer.items.get(key)
        if old:
            _unlist(self._by_id, old.meta.id, key)
            _unlist(self._by_group, self._group(old), key)
            self.weight -= self._weight(old)
        if new and self._gone.get(key) == new.meta.uid:
            new = None
        else:
            self._gone.pop(key, None)
        if new:
            self._by_key[key] = self._by_id.setdefault(new.meta.id, {})[key] = new
            self._by_group.setdefault(self._group(new), {})[key] = new
            self.weight += self._weight(new)
        return {each.meta.id for each in (old, new) if each}


def _unlist(index: dict[G, dict[Key, R]], under: G, key: Key) -> None:
    del index[under][key]
    if not index[under]:
        del index[under]
