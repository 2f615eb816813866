"""The storage port: versioned records whose writes fail, time out after landing, and are watched with a lag.
It models only what the reconciler relies on; the end-to-end tests run against a real API server."""

import asyncio
import itertools

import orjson

from submgr_operator.kube.api import ApiError, key_of
from submgr_operator.resources.e2_subscription import KIND
from submgr_operator.subscriptions.store import RESTORE


def merged(target, patch):
    if not isinstance(patch, dict):
        return patch
    result = dict(target) if isinstance(target, dict) else {}
    for name, value in patch.items():
        if value is None:
            result.pop(name, None)
        else:
            result[name] = merged(result.get(name), value)
    return result


class Records:
    def __init__(self):
        self.resources, self.tombstones = {}, {}
        self.restore = {}
        """The ConfigMap that records the latest restore."""
        self.version = 0
        self.watcher = None
        self._numbers = itertools.count()

    def snapshot(self):
        return dict(self.resources), dict(self.tombstones), dict(self.restore), self.version

    def go_back(self, snapshot, bump):
        """With `bump`, versions go on from where they were, as after `etcdutl snapshot restore --bump-revision`."""
        for held, earlier in zip((self.resources, self.tombstones, self.restore), snapshot, strict=False):
            held.clear()
            held.update(earlier)
        self.version = self.version + 1000 if bump else snapshot[-1]

    def create(self, obj):
        if key_of(obj) in self.resources:
            raise ApiError(409, "already exists")
        number = next(self._numbers)
        born = {"uid": f"uid-{number}", "generation": 1, "creationTimestamp": f"{number:09}"}
        spec = {"onNodeLoss": "Resubscribe", "route": True, **obj["spec"]}
        return self._store(
            {"metadata": {**obj["metadata"], **born}, "spec": spec, "status": {"observedGeneration": -1}}
        )

    def patch(self, key, patch):
        old = self._current(key, patch.get("metadata", {}).get("resourceVersion"))
        new = merged(old, patch)
        if new["spec"] != old["spec"]:
            new = merged(new, {"metadata": {"generation": old["metadata"]["generation"] + 1}})
        return old if new == old else self._store(new)

    def put_status(self, key, version, status):
        old = self._current(key, version)
        return old if old["status"] == status else self._store({**old, "status": orjson.loads(orjson.dumps(status))})

    def delete(self, key, uid=""):
        old = self.resources.get(key)
        if old is None or uid not in ("", old["metadata"]["uid"]):
            return None
        if "deletionTimestamp" not in old["metadata"]:
            marks = {"deletionTimestamp": "now", "generation": old["metadata"]["generation"] + 1}
            self._store(merged(old, {"metadata": marks}))
        return self.resources.get(key)

    def _current(self, key, version=None):
        if key not in self.resources:
            raise ApiError(404, "not found")
        if version not in (None, self.resources[key]["metadata"]["resourceVersion"]):
            raise ApiError(409, "the object has been modified")
        return self.resources[key]

    def _store(self, obj):
        self.version += 1
        obj = merged(obj, {"metadata": {"resourceVersion": str(self.version)}})
        gone = "deletionTimestamp" in obj["metadata"] and not obj["metadata"].get("finalizers")
        if gone:
            del self.resources[key_of(obj)]
        else:
            self.resources[key_of(obj)] = obj
        if self.watcher:
            self.watcher({"type": "DELETED" if gone else "MODIFIED", "object": obj})
        return obj


class RecordsPort:
    """What one process has in place of `Api`."""

    def __init__(self, world, process):
        self._world, self._process, self._records = world, process, world.records

    async def get(self, path, timeout=0, **query):
        if "configmaps" in path:
            held = self._records.restore if "fieldSelector" in query else self._records.tombstones
            return await self._call("list", lambda: {"items": list(held.values())})
        *_, namespace, _, name = path.split("/")
        return await self._call("get", lambda: self._records._current((namespace, name)))

    async def pages(self, path):
        yield {"items": list(self._records.resources.values()), "metadata": {"resourceVersion": self._records.version}}

    async def create(self, kind, obj, timeout=0):
        if kind is KIND:
            return await self._call("create", lambda: self._records.create(obj), obj["metadata"])
        held = self._records.restore if key_of(obj)[1] == RESTORE else self._records.tombstones
        return await self._call("bury", lambda: held.update({key_of(obj): obj}), obj["data"])

    async def patch(self, kind, key, patch, timeout=0):
        return await self._call("patch", lambda: self._records.patch(key, patch), key, patch)

    async def put_status(self, kind, key, version, status):
        return await self._call(
            "status", lambda: self._records.put_status(key, version, status), key, status.get("items")
        )

    async def delete(self, kind, key, uid="", timeout=0):
        if kind is KIND:
            return await self._call("delete", lambda: self._records.delete(key, uid), key)
        return await self._call("unbury", lambda: self._records.tombstones.pop(key, None) and None, key)

    async def _call(self, verb, effect, *detail):
        world = self._world
        await asyncio.sleep(world.latency())
        await self._process.step()
        if world.fault("write"):
            raise ApiError(503, "failed")
        try:
            result = effect()
        except ApiError as error:
            world.note(verb, error.status, *detail)
            raise
        world.note(verb, *detail, change=verb not in ("get", "list"))
        await self._process.step()
        await asyncio.sleep(world.latency())
        if world.fault("write"):
            if verb == "create":
                world.judge.refused_but_stored.add(result["metadata"]["uid"])
            raise ApiError(0, "landed, but the answer was lost")
        return result
