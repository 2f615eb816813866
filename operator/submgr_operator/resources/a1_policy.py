"""A1Policy: one policy, kept in force in one near-real-time RIC."""

from typing import Any, Literal

from pydantic import Field

from submgr_operator.kube.api import Kind
from submgr_operator.kube.schema import READY_COLUMNS, Column, Crd, Model, Status, immutable
from submgr_operator.resources.near_rt_ric import FIXED_ID, Id, Url

KIND = Kind("A1Policy", "a1policies")


class Version(Model):
    type: Id = ""
    """The policy type's id, as a string. Empty for a RIC that speaks STD 1.1.3."""
    service: Id = ""
    """The id of the service that owns the policy. It need not be registered."""
    policy: dict[str, Any]
    """The policy object, of at most 64 KiB. It must match the type's JSON Schema."""
    transient: bool = False
    """Do not restore the policy when the RIC has lost it."""
    status_notification_uri: Url = ""
    """Where the RIC is asked to send changes of the policy's status."""


class Spec(Version, json_schema_extra=FIXED_ID):
    """The policy, and the RIC it belongs in."""

    id: Id | None = None
    """The policy's id in the RIC and in the REST APIs, in its exact spelling. Default: metadata.name."""
    ric: Id = Field(min_length=1, json_schema_extra=immutable("ric"))
    """The id of a NearRtRic in this namespace."""


class Enforcement(Model):
    status: Literal["ENFORCED", "NOT_ENFORCED", "UNDEFINED"]
    """Whether the RIC says that it enforces the policy."""
    reason: str | None = None
    """The RIC's reason."""


class Refusal(Model):
    status: int
    """The RIC's HTTP status; 400 also when the policy failed the check that comes before sending."""
    message: str
    """What was wrong."""


class PolicyStatus(Status):
    """What the RIC made of the policy."""

    accepted: Version | None = None
    """The last version that the RIC accepted. It stays in force, and is restored, while the spec is refused."""
    last_modified: str | None = Field(None, json_schema_extra={"format": "date-time"})
    """When that version was accepted."""
    enforcement: Enforcement | None = None
    """The RIC's latest word on enforcement."""
    refusal: Refusal | None = None
    """Why the RIC does not have the spec's version."""
    in_doubt: bool | None = None
    """A request's outcome is unknown, so the RIC may hold another version until the policy is sent again."""


CRD = Crd(
    KIND,
    "An A1 policy, kept in force in one near-real-time RIC.",
    Spec,
    PolicyStatus,
    (
        Column("Id", ".spec.id", wide=True),
        Column("RIC", ".spec.ric"),
        Column("Type", ".spec.type"),
        Column("Service", ".spec.service", wide=True),
        Column("Enforcement", ".status.enforcement.status"),
        *READY_COLUMNS,
    ),
    ("a1p",),
)
