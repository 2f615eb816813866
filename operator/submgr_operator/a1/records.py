"""The three kinds as the caches hold them.

The API server has checked the type of each field. But users can also write our annotation and our status, so what
those say is checked here. A value that cannot be ours is left out and named in `damage`.
"""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from enum import StrEnum

import orjson

from submgr_core.a1.documents import Invalid, check_segment, encode_policy
from submgr_operator.kube.api import GROUP, Json
from submgr_operator.kube.nesting import sendable
from submgr_operator.kube.store import Head, head_of

ORIGIN = f"{GROUP}/origin"
FINALIZER = f"{GROUP}/a1-policy"
CLAIM = f"{GROUP}/sent-as"
MOST_CLAIMED_TYPES = 16

Ref = tuple[str, str]
"""A policy's type and id."""


class Origin(StrEnum):
    """Who made a resource, and so who may change it."""

    USER = ""
    API = "api"
    CONFIG = "config"


@dataclass(frozen=True, slots=True)
class Meta(Head):
    id: str
    origin: Origin
    finalizers: tuple[str, ...]

    @staticmethod
    def of(obj: Json) -> "Meta":
        meta = obj["metadata"]
        origin = meta.get("labels", {}).get(ORIGIN)
        return Meta(
            *head_of(obj),
            obj["spec"].get("id") or meta["name"],
            Origin(origin) if origin in (Origin.API, Origin.CONFIG) else Origin.USER,
            tuple(meta.get("finalizers", ())),
        )


@dataclass(frozen=True, slots=True)
class Resource:
    """A NearRtRic or an A1Service. Spec and status stay JSON text, since schemas and managed elements would take
    several times as much memory as values."""

    meta: Meta
    established: bool
    spec_json: str
    status_json: str

    @staticmethod
    def of(obj: Json) -> "Resource":
        status = sendable(obj.get("status", {}))
        ready = any(each["type"] == "Ready" and each["status"] == "True" for each in status.get("conditions", ()))
        return Resource(Meta.of(obj), ready, orjson.dumps(obj["spec"]).decode(), orjson.dumps(status).decode())

    @property
    def spec(self) -> Json:
        return dict(orjson.loads(self.spec_json))

    @property
    def status(self) -> Json:
        return dict(orjson.loads(self.status_json))


@dataclass(frozen=True, slots=True)
class Version:
    """All that an update may change."""

    type: str
    service: str
    body: bytes
    transient: bool = False
    notification_uri: str = ""

    @staticmethod
    def of(fields: Json, body: bytes) -> "Version":
        return Version(fields["type"], fields["service"], body, fields["transient"], fields["statusNotificationUri"])

    def fields(self) -> Json:
        return {
            "type": self.type,
            "service": self.service,
            "policy": orjson.Fragment(self.body),
            "transient": self.transient,
            "statusNotificationUri": self.notification_uri,
        }

    @property
    def weight(self) -> int:
        """About the memory that a policy takes with this version."""
        return len(self.body) + 4096

    def same_in_ric(self, other: "Version") -> bool:
        return replace(self, service=other.service, transient=other.transient) == other


@dataclass(frozen=True, slots=True)
class Policy:
    meta: Meta
    ric: str
    wanted: Version
    fault: str
    """Why `wanted` can be sent to no RIC."""
    accepted: Version | None
    claimed: frozenset[str]
    """The types under which the RIC may hold this id because of us. Each is recorded before it is sent."""
    status: Json
    """Without `accepted`."""
    damage: tuple[str, ...]
    """The names of the fields whose values were left out."""

    @staticmethod
    def of(obj: Json) -> "Policy":
        meta, status, damage = Meta.of(obj), dict(obj.get("status", {})), []
        body, fault = _body(meta.id, obj["spec"])
        wanted, accepted = Version.of(obj["spec"], body), None
        if stored := status.pop("accepted", None):
            accepted_body, unusable = _body(meta.id, stored)
            if unusable or not is_sendable((stored["type"], meta.id)):
                damage.append("status.accepted")
            else:
                accepted = Version.of(stored, accepted_body)
        if "lastModified" in status and not _is_utc(status["lastModified"]):
            damage.append("status.lastModified")
            del status["lastModified"]
        claimed = _claim(obj, meta.id) if FINALIZER in meta.finalizers else set()
        if claimed is None:
            damage.append(f"the annotation {CLAIM}")
        types = frozenset((claimed or set()) | ({accepted.type} if accepted else set()))
        accepted = wanted if accepted == wanted else accepted  # Equal versions share their memory.
        return Policy(meta, obj["spec"]["ric"], wanted, fault, accepted, types, status, tuple(damage))

    @property
    def established(self) -> bool:
        return self.accepted is not None

    @property
    def status_is_damaged(self) -> bool:
        contradicts_itself = self.reason == "Accepted" and self.status_is_current and self.accepted != self.wanted
        return contradicts_itself or any(field.startswith("status.") for field in self.damage)

    @property
    def last_modified(self) -> str:
        return str(self.status.get("lastModified", self.meta.created))

    @property
    def reason(self) -> str:
        """The reason that its conditions give."""
        return next((each["reason"] for each in self.status.get("conditions", ())), "New")

    @property
    def status_is_current(self) -> bool:
        """Does the status describe the present spec?"""
        return self.status.get("observedGeneration") == self.meta.generation


def claim_text(types: frozenset[str]) -> str:
    return orjson.dumps(sorted(types)).decode()


def is_sendable(ref: Ref) -> bool:
    """Can this type and id stand in a RIC's URL? Only the type may be empty."""
    try:
        check_segment(ref[0] or "typeless", "the type")
        check_segment(ref[1], "the policy id")
    except Invalid:
        return False
    return True


def _claim(obj: Json, policy_id: str) -> set[str] | None:
    """The claimed types, or None if the annotation is damaged."""
    try:
        types = orjson.loads(obj["metadata"].get("annotations", {}).get(CLAIM, "[]"))
    except orjson.JSONDecodeError:
        return None
    if not isinstance(types, list) or len(types) > MOST_CLAIMED_TYPES:
        return None
    return set(types) if all(isinstance(each, str) and is_sendable((each, policy_id)) for each in types) else None


def _is_utc(timestamp: str) -> bool:
    try:
        return datetime.fromisoformat(timestamp).tzinfo is UTC
    except ValueError:
        return False


def _body(policy_id: str, fields: Json) -> tuple[bytes, str]:
    try:
        check_segment(policy_id, "the policy id")
        # The bytes that orjson returns keep its whole buffer alive, so we keep a copy instead.
        return bytes(memoryview(encode_policy(fields["policy"]))), ""
    except Invalid as error:
        return b"{}", str(error)
