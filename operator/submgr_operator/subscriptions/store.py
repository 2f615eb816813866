"""What the reconciler needs of the cluster, and the adapter that provides it."""

import asyncio
import contextlib
from collections.abc import Awaitable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import orjson

from submgr_core import problems
from submgr_core.counters import counters
from submgr_core.subscriptions.model import MAX_INSTANCE_ID, REQUESTOR_ID
from submgr_operator.kube.api import GROUP, Api, ApiError, Json, Key, Kind, key_of
from submgr_operator.kube.events import Events
from submgr_operator.kube.informer import Informer
from submgr_operator.resources.e2_subscription import KIND
from submgr_operator.subscriptions.annotations import CLAIM, REQUEST

CONFIG_MAP = Kind("ConfigMap", "configmaps", "v1")
TOMBSTONE = f"{GROUP}/tombstone"
WATCHER_LABEL = f"{GROUP}/watcher"
URGENT_SECONDS = 4.0
"""How long an xApp's request waits for the API server."""
_BACKGROUND_WRITES = 32


@dataclass(frozen=True, slots=True)
class Stored:
    """One version of an E2Subscription. Spec and status stay JSON text, a tenth of the size of their values."""

    key: Key
    uid: str
    version: str
    generation: int
    created: str
    deleting: bool
    finalizers: tuple[str, ...]
    owner: str
    """The uid of the controlling owner, if any."""
    claim: str | None
    request: str | None
    node: str
    function: int
    survives: bool
    """It outlives the node's connection."""
    spec_json: str
    status_json: str
    watcher: str = ""
    """The name of the `submgr watch` that made it, and of that watcher's Lease."""

    @property
    def spec(self) -> Json:
        return dict(orjson.loads(self.spec_json))

    @property
    def status(self) -> Json:
        return dict(orjson.loads(self.status_json))

    @classmethod
    def parse(cls, obj: Json) -> "Stored":
        metadata, spec = obj["metadata"], obj["spec"]
        annotations = metadata.get("annotations") or {}
        watcher = (metadata.get("labels") or {}).get(WATCHER_LABEL, "")
        return cls(
            key=key_of(obj),
            uid=metadata["uid"],
            version=metadata["resourceVersion"],
            generation=metadata["generation"],
            created=metadata["creationTimestamp"],
            deleting="deletionTimestamp" in metadata,
            finalizers=tuple(metadata.get("finalizers") or ()),
            owner=next((one["uid"] for one in metadata.get("ownerReferences", ()) if one.get("controller")), ""),
            claim=annotations.get(CLAIM),
            request=annotations.get(REQUEST),
            node=spec["node"],
            function=spec["ranFunctionId"],
            survives=spec.get("onNodeLoss") != "Delete",
            spec_json=orjson.dumps(spec).decode(),
            status_json=orjson.dumps(obj.get("status") or {}).decode(),
            # A copy that a user keeps under a name of their own must not expire.
            watcher=watcher if watcher and metadata["name"].startswith(f"{watcher}-") else "",
        )


class Tombstone(NamedTuple):
    instance_id: int
    node: str
    function: int
    routed: bool
    requestor_id: int = REQUESTOR_ID
    sent_before: int = 0
    """A connection that began after this time, in Unix nanoseconds, has never had the id. 0 if that is not known."""


class Store(Protocol):
    """Writes raise ApiError, and on success `items` is at least as new as their result. They apply only to the
    version in `stored`. An `urgent` one has an xApp waiting for it."""

    @property
    def items(self) -> dict[Key, Stored]: ...
    async def create(self, obj: Json) -> Stored: ...
    async def patch(self, stored: Stored, patch: Json, urgent: bool = False) -> None: ...
    async def put_status(self, stored: Stored, status: Json) -> None: ...
    async def delete(self, stored: Stored, urgent: bool = False) -> None: ...
    def warn(self, stored: Stored, reason: str, message: str) -> None: ...
    async def tombstones(self) -> list[Tombstone]: ...
    async def bury(self, tombstone: Tombstone) -> None: ...
    async def unbury(self, instance_id: int) -> None: ...


class KubeStore:
    """Tombstones are ConfigMaps in our own namespace, so they outlive the resource's."""

    def __init__(self, api: Api, informer: Informer[Stored], events: Events, namespace: str) -> None:
        self._api = api
        self._informer = informer
        self._events = events
        self._namespace = namespace
        self._background = asyncio.Semaphore(_BACKGROUND_WRITES)

    @property
    def items(self) -> dict[Key, Stored]:
        return self._informer.items

    async def create(self, obj: Json) -> Stored:
        created = await self._write(self._api.create(KIND, obj, URGENT_SECONDS))
        return self.items.get(key_of(obj)) or Stored.parse(created)

    async def patch(self, stored: Stored, patch: Json, urgent: bool = False) -> None:
        patch = {**patch, "metadata": {**patch["metadata"], "resourceVersion": stored.version}}
        async with contextlib.nullcontext() if urgent else self._background:
            await self._write(self._api.patch(KIND, stored.key, patch, URGENT_SECONDS if urgent else 10), stored.key)

    async def put_status(self, stored: Stored, status: Json) -> None:
        async with self._background:
            await self._write(self._api.put_status(KIND, stored.key, stored.version, status), stored.key)

    async def delete(self, stored: Stored, urgent: bool = False) -> None:
        try:
            async with contextlib.nullcontext() if urgent else self._background:
                if held := await self._api.delete(KIND, stored.key, stored.uid, URGENT_SECONDS if urgent else 10):
                    self._informer.remember(held)
        except ApiError:
            counters["SDLRemoveFailure"] += 1
            raise

    def warn(self, stored: Stored, reason: str, message: str) -> None:
        self._events.warn(KIND, stored.key, stored.uid, reason, message)

    async def tombstones(self) -> list[Tombstone]:
        found = []
        for obj in (await self._api.get(CONFIG_MAP.path(self._namespace), labelSelector=TOMBSTONE))["items"]:
            try:
                data = obj["data"]
                tombstone = Tombstone(
                    int(data["instanceId"]),
                    data["node"],
                    int(data["ranFunctionId"]),
                    data["routed"] == "true",
                    int(data.get("requestorId", REQUESTOR_ID)),
                    int(data.get("sentBefore", 0)),
                )
                if not (
                    1 <= tombstone.instance_id <= MAX_INSTANCE_ID
                    and 0 <= tombstone.function <= 4095
                    and 0 <= tombstone.requestor_id <= 65535
                ):
                    raise ValueError("an id is out of range")
                found.append(tombstone)
            except (KeyError, ValueError) as error:
                problems.report("tombstone", f"skipping the damaged tombstone {key_of(obj)[1]}: {error!r}")
        return found

    async def bury(self, tombstone: Tombstone) -> None:
        obj = CONFIG_MAP.new(*self._grave(tombstone.instance_id), labels={TOMBSTONE: "true"})
        obj["data"] = {
            "instanceId": str(tombstone.instance_id),
            "node": tombstone.node,
            "ranFunctionId": str(tombstone.function),
            "routed": "true" if tombstone.routed else "false",
            "requestorId": str(tombstone.requestor_id),
            "sentBefore": str(tombstone.sent_before),
        }
        async with self._background:
            try:
                await self._api.create(CONFIG_MAP, obj)
            except ApiError as error:
                if error.status != 409:
                    raise
                await self._api.patch(CONFIG_MAP, key_of(obj), obj)

    async def unbury(self, instance_id: int) -> None:
        async with self._background:
            await self._api.delete(CONFIG_MAP, self._grave(instance_id))

    def _grave(self, instance_id: int) -> Key:
        return self._namespace, f"submgr-tombstone-{instance_id}"

    async def _write(self, request: Awaitable[Json], key: Key | None = None) -> Json:
        try:
            self._informer.remember(written := await request)
        except ApiError as error:
            if error.status == 409 and key:  # do not depend on a watch that may be lagging
                self._informer.remember(await self._api.get(KIND.path(*key), URGENT_SECONDS))
            elif error.status != 404:
                counters["SDLWriteFailure"] += 1
            raise
        return written
