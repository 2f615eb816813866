"""What the reconciler needs of the cluster: E2Subscriptions, tombstones and the record of a restore."""

import contextlib
import hashlib
import logging
from collections.abc import AsyncIterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import orjson

from submgr_core import problems
from submgr_core.counters import counters
from submgr_core.scheduler import Places
from submgr_core.subscriptions.model import MAX_INSTANCE_ID, REQUESTOR_ID
from submgr_core.work import now
from submgr_operator.kube.api import GROUP, Api, ApiError, Json, Key, Kind, key_of
from submgr_operator.kube.events import Events
from submgr_operator.kube.informer import Informer
from submgr_operator.kube.names import label_value
from submgr_operator.kube.store import TIMEOUT, Conflict, Head, Store, head_of
from submgr_operator.resources import template_metadata
from submgr_operator.resources.e2_subscription import KIND, XAPP_LABEL
from submgr_operator.subscriptions.annotations import CLAIM, FINALIZER, REQUEST, RESEND

log = logging.getLogger(__name__)

CONFIG_MAP = Kind("ConfigMap", "configmaps", "v1")
TOMBSTONE = f"{GROUP}/tombstone"
RESTORE = "submgr-restore"
WATCHER_LABEL = f"{GROUP}/watcher"
URGENT_SECONDS = 4.0
"""How long an xApp's request waits for the API server, once it is its turn."""
_URGENT_WRITES = _BACKGROUND_WRITES = 32
_LARGEST_CACHED = 16 * 1024
_LONGEST_RESEND = 128
_LONGEST_ANNOTATION = 40 * 1024
"""No annotation that we write is longer."""


def size_of(spec: Json) -> int:
    """The bytes that a resource counts for in the quotas, besides its encoded payloads. That is about the memory that
    it can take. `suspend` is free, so that a full quota does not stand in its way."""
    text = orjson.dumps({name: value for name, value in spec.items() if name != "suspend"})
    return 2 * len(text) + 7168 + sum(4096 + 128 * len(item["actions"]) for item in spec["items"])


def is_lasting(error: Exception) -> bool:
    """Has the API server refused a write for what it is, so that it would refuse it again? It passes on etcd's
    refusal of a large object as a fault of its own."""
    return isinstance(error, ApiError) and (error.status in (400, 403, 413, 422) or "too large" in str(error))


@dataclass(frozen=True, slots=True)
class Stored(Head):
    """One version of an E2Subscription. Spec and status stay JSON text, a tenth of the size of their values."""

    finalizers: tuple[str, ...]
    owner: str
    """The uid of the controlling owner, if any."""
    claim: str | None
    request: str | None
    node: str
    function: int
    host: str
    """The xApp's."""
    size: int
    spec_json: str
    status_json: str
    watcher: str = ""
    """The name of the `submgr watch` that made it, and of that watcher's Lease."""
    template_metadata: bytes = b""
    """A digest of the labels and annotations that its set gave it."""

    resend: str = ""
    suspended: bool = False
    spec_hash: bytes = b""
    """This stands in for the spec of a resource that is trimmed."""

    @property
    def trimmed(self) -> bool:
        """It lacks its spec and others' finalizers. `SubscriptionStore.whole` reads those."""
        return bool(self.spec_hash)

    def has_spec(self, spec: Json) -> bool:
        return _hash(spec) == self.spec_hash if self.trimmed else spec == self.spec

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
            *head_of(obj),
            finalizers=tuple(metadata.get("finalizers") or ()),
            owner=next((one["uid"] for one in metadata.get("ownerReferences", ()) if one.get("controller")), ""),
            claim=annotations.get(CLAIM),
            request=annotations.get(REQUEST),
            node=spec["node"],
            function=spec["ranFunctionId"],
            host=spec["xapp"]["host"],
            size=size_of(spec),
            spec_json=orjson.dumps(spec).decode(),
            status_json=orjson.dumps(obj.get("status") or {}).decode(),
            # A copy that a user keeps under a name of their own must not expire.
            watcher=watcher if watcher and metadata["name"].startswith(f"{watcher}-") else "",
            template_metadata=template_metadata.digest(metadata),
            resend=annotations.get(RESEND, "")[:_LONGEST_RESEND],
            suspended=spec.get("suspend") is True,
        )

    @classmethod
    def for_cache(cls, obj: Json) -> "Stored":
        """As `parse`, but a large resource is trimmed. Every replica caches every resource, whatever the quotas say."""
        whole = cls.parse(obj)
        claim, request = (text and text[:_LONGEST_ANNOTATION] for text in (whole.claim, whole.request))
        cached = replace(whole, claim=claim, request=request)
        if len(whole.spec_json) + sum(64 + len(name) for name in whole.finalizers) <= _LARGEST_CACHED:
            return cached
        ours = (FINALIZER,) if FINALIZER in whole.finalizers else ()
        return replace(cached, finalizers=ours, spec_json="", spec_hash=_hash(obj["spec"]))


def _hash(spec: Json) -> bytes:
    return hashlib.sha256(orjson.dumps(spec, option=orjson.OPT_SORT_KEYS)).digest()


class Tombstone(NamedTuple):
    instance_id: int
    node: str
    function: int
    routed: bool
    requestor_id: int = REQUESTOR_ID
    sent_before: int = 0
    """A connection that began after this time, in Unix nanoseconds, has never had the id. 0 if that is not known."""
    namespace: str = ""
    """Whose quota it counts for; empty if that is not known."""


class SubscriptionStore:
    """Writes are those of `Store`, and apply only to the version in `stored`. An `urgent` one has an xApp waiting for
    it. Tombstones are ConfigMaps in our own namespace, so they outlive the resource's."""

    def __init__(self, api: Api, informer: Informer[Stored], events: Events, namespace: str) -> None:
        self.items = informer.items
        self.known_tombstones: dict[int, Tombstone] = {}
        """As we last read or wrote them."""
        self._api = api
        self._store = Store(api, informer)
        self._events = events
        self._namespace = namespace
        self._background = Places(_BACKGROUND_WRITES)
        self._urgent = Places(_URGENT_WRITES)
        self._answered_at = -1.0
        self._unanswered = (-1.0, "")
        """When a write last got no answer, and why."""
        self._large_reads = Places(2)

    async def create(self, obj: Json) -> Stored:
        async with self._place(urgent=True):
            created = await self._store.create(obj, URGENT_SECONDS)
        return self.items.get(key_of(obj)) or Stored.parse(created)

    async def refresh(self, key: Key) -> None:
        """Find out whether a write that had no clear answer has happened."""
        await self._store.read(key, URGENT_SECONDS)

    async def whole(self, stored: Stored) -> Stored:
        """The same version with all that `Stored.for_cache` may have left out."""
        if not stored.trimmed:
            return stored
        async with self._large_reads:
            whole = Stored.parse(await self._store.read(stored.key))
        if whole.version != stored.version:
            raise Conflict("the resource has changed")
        return whole

    async def claim(self, stored: Stored, annotations: dict[str, str], spec: Json | None = None) -> None:
        """Store our annotations and finalizer. A `spec` comes from an xApp, which makes the write urgent."""
        metadata: Json = {"annotations": annotations}
        if REQUEST not in annotations:  # The label comes with this write, so that it never costs one of its own.
            metadata["labels"] = {XAPP_LABEL: label_value(stored.host)}
        if FINALIZER not in stored.finalizers:
            metadata["finalizers"] = [*(await self.whole(stored)).finalizers, FINALIZER]
        await self._patch(stored, metadata, spec)

    async def remove_finalizer(self, stored: Stored) -> None:
        try:
            others = [name for name in (await self.whole(stored)).finalizers if name != FINALIZER]
            await self._patch(stored, {"finalizers": others})
        except ApiError as error:
            if error.status != 404:
                raise

    async def put_status(self, stored: Stored, status: Json) -> None:
        async with self._place(urgent=False):
            await self._store.put_status(stored, status)

    async def delete(self, stored: Stored, urgent: bool = False) -> None:
        async with self._place(urgent, failures="SDLRemoveFailure"):
            await self._store.delete(stored.key, URGENT_SECONDS if urgent else TIMEOUT, uid=stored.uid)

    def fail(self, stored: Stored, error: Exception) -> None:
        """Have the resource show an error that no one foresaw."""
        if stored.key not in self._store.cache.faults:
            log.error("unexpected error; will try again", extra={"resource": "/".join(stored.key)}, exc_info=error)
        self._store.cache.fail(stored.key, error)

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
                    data.get("namespace", ""),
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
        self.known_tombstones = {one.instance_id: one for one in found}
        return found

    async def write_tombstone(self, tombstone: Tombstone) -> None:
        obj = CONFIG_MAP.new(*self._tombstone_key(tombstone.instance_id), labels={TOMBSTONE: "true"})
        obj["data"] = {
            "instanceId": str(tombstone.instance_id),
            "node": tombstone.node,
            "ranFunctionId": str(tombstone.function),
            "routed": "true" if tombstone.routed else "false",
            "requestorId": str(tombstone.requestor_id),
            "sentBefore": str(tombstone.sent_before),
            "namespace": tombstone.namespace,
        }
        self.known_tombstones[tombstone.instance_id] = tombstone
        await self._put_config_map(obj)

    async def delete_tombstone(self, instance_id: int) -> None:
        self.known_tombstones.pop(instance_id, None)
        async with self._background:
            await self._api.delete(CONFIG_MAP, self._tombstone_key(instance_id))

    async def latest_restore(self) -> str:
        """When a replica last saw the cluster restored; empty if none has."""
        found = await self._api.get(CONFIG_MAP.path(self._namespace), fieldSelector=f"metadata.name={RESTORE}")
        return next((str(obj.get("data", {}).get("seenAt", ""))[:_LONGEST_RESEND] for obj in found["items"]), "")

    async def write_restore(self, seen_at: str) -> None:
        await self._put_config_map(CONFIG_MAP.new(self._namespace, RESTORE) | {"data": {"seenAt": seen_at}})

    async def _put_config_map(self, obj: Json) -> None:
        async with self._background:
            try:
                await self._api.create(CONFIG_MAP, obj)
            except ApiError as error:
                if error.status != 409:
                    raise
                await self._api.patch(CONFIG_MAP, key_of(obj), obj)

    def _tombstone_key(self, instance_id: int) -> Key:
        return self._namespace, f"submgr-tombstone-{instance_id}"

    async def _patch(self, stored: Stored, metadata: Json, spec: Json | None = None) -> None:
        patch = {"metadata": metadata, **({"spec": spec} if spec else {})}
        async with self._place(urgent=bool(spec)):
            timeout = URGENT_SECONDS if spec else TIMEOUT
            await self._store.patch(stored.key, patch, timeout, resourceVersion=stored.version)

    @contextlib.asynccontextmanager
    async def _place(self, urgent: bool, failures: str = "SDLWriteFailure") -> AsyncIterator[None]:
        """If the API server has fallen silent, the xApps that waited are told so, instead of each using up its time.
        `failures` names the counter of writes that fail."""
        queued_at = now()
        async with self._urgent if urgent else self._background:
            if (
                urgent
                and queued_at < self._unanswered[0]
                and self._answered_at < self._unanswered[0] - URGENT_SECONDS / 2
            ):
                counters[failures] += 1
                raise ApiError(0, self._unanswered[1])
            try:
                yield
            except ApiError as error:
                counters[failures] += error.status not in (404, 409)
                if error.status == 0:
                    self._unanswered = now(), str(error)
                raise
            self._answered_at = now()
