"""NearRtRic: a near-real-time RIC that A1 policies are kept in."""

from typing import Annotated, Any, Literal

from pydantic import Field

from submgr_core.a1.configuration import MOST_MANAGED_ELEMENTS
from submgr_core.a1.documents import FINGERPRINT, LONGEST_ID, LONGEST_URL
from submgr_operator.kube.api import Kind
from submgr_operator.kube.schema import READY_COLUMNS, Column, Crd, Model, Status, rules

KIND = Kind("NearRtRic", "nearrtrics")

Id = Annotated[str, Field(max_length=LONGEST_ID, pattern=r"^[^\x00-\x1f\x7f]*$")]
Url = Annotated[str, Field(max_length=LONGEST_URL, pattern=r"^((?i:https?)://[^\x00-\x20]+)?$")]
BaseUrl = Annotated[str, Field(max_length=LONGEST_URL, pattern=r"^(?i:https?)://[^/@?#\x00-\x20]+(/[^?#\x00-\x20]*)?$")]
SecretName = Annotated[str, Field(min_length=1, max_length=253, pattern=r"^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$")]
DialectName = Literal["OSC_2.1.0", "STD_1.1.3", "STD_2.0.0", "GO_MEDIATOR"]
FIXED_ID = rules(
    (
        "has(self.id) == has(oldSelf.id) && (!has(self.id) || self.id == oldSelf.id)",
        "id cannot be changed; delete the resource and create another",
    )
)


class Controller(Model):
    base_url: BaseUrl
    """The controller's address, without /restconf or /rests."""
    secret_name: SecretName
    """The Secret in this namespace that holds the credentials."""
    username_key: str = Field("username", max_length=253)
    """The Secret's key for the user name."""
    password_key: str = Field("password", max_length=253)
    """The Secret's key for the password."""


class BearerToken(Model):
    secret_name: SecretName
    """The Secret in this namespace that holds the token."""
    key: str = Field("token", max_length=253)
    """The Secret's key for the token."""


class Spec(Model, json_schema_extra=FIXED_ID):
    """Where the RIC is and how to speak to it."""

    id: Id | None = None
    """The RIC's name in policies and in the REST APIs, in its exact spelling. Default: metadata.name."""
    base_url: BaseUrl
    """The address of the RIC's A1 interface, without the dialect's path and without credentials."""
    managed_element_ids: list[Id] | None = Field(None, max_length=MOST_MANAGED_ELEMENTS)
    """The network elements that this RIC manages."""
    dialect: DialectName | None = None
    """The version of A1 to speak. Default: detected."""
    controller: Controller | None = None
    """The SDNC controller that every call goes through. Default: the RIC is called directly."""
    ca_bundle: str | None = Field(None, max_length=65536)
    """PEM authorities to trust for HTTPS to the RIC or its controller, in place of the service's."""
    certificate_sha256: str | None = Field(None, max_length=95, pattern=FINGERPRINT)
    """The fingerprint of the one certificate to accept from the RIC or its controller, in place of any authority."""
    bearer_token: BearerToken | None = None
    """A token to send with each call to a RIC that has no controller."""


class PolicyType(Model):
    id: str
    """The type's id; empty for a dialect that has no types."""
    schema_: dict[str, Any] | None = Field(None, alias="schema")
    """The JSON Schema of its policies. Left out once the schemas fill 256 KiB."""


class PolicyRef(Model):
    type: str
    """The policy's type."""
    id: str
    """The policy's id."""


class RicStatus(Status):
    """What the last check of the RIC found."""

    state: Literal["UNAVAILABLE", "SYNCHRONIZING", "AVAILABLE"] | None = None
    """Whether the RIC answers, and whether its policies are being restored after an outage."""
    dialect: DialectName | None = None
    """The version of A1 in use."""
    policy_types: list[PolicyType] | None = None
    """The policy types that the RIC last listed."""
    foreign_policy_count: int | None = None
    """How many policies in the RIC no A1Policy describes."""
    foreign_policies: list[PolicyRef] | None = None
    """The first 20 of them."""
    pending_deletes: list[PolicyRef] | None = None
    """Deleted policies that the RIC may still hold. They are removed there as soon as it answers."""


CRD = Crd(
    KIND,
    "A near-real-time RIC that A1 policies are kept in.",
    Spec,
    RicStatus,
    (
        Column("State", ".status.state"),
        Column("Dialect", ".status.dialect"),
        Column("Foreign", ".status.foreignPolicyCount", "integer"),
        Column("Address", ".spec.baseUrl", wide=True),
        *READY_COLUMNS,
    ),
    ("nrtric",),
)
