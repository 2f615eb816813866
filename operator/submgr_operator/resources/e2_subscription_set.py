"""The E2SubscriptionSet resource."""

import re
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, WithJsonSchema, field_validator, model_validator

from submgr_core import e2sm
from submgr_operator.kube.api import GROUP, Kind
from submgr_operator.kube.names import object_name
from submgr_operator.kube.schema import READY_COLUMNS, Column, Crd, Model, Status, rules
from submgr_operator.resources.e2_subscription import Terms, Warning
from submgr_operator.resources.template_metadata import LabelValue, TemplateMetadata

KIND = Kind("E2SubscriptionSet", "e2subscriptionsets")
SET_LABEL = f"{GROUP}/set"
# Each of these is said by a CEL rule, for the API server, and by a validator, for `submgr check`.
_NEEDS_VALUES = "In and NotIn need values; Exists and DoesNotExist take none"
_ONLY_RESUBSCRIBE = "a set keeps a disconnected node's subscription; leave onNodeLoss out"
_ONE_FUNCTION = "give one of: ranFunctionId, serviceModel"
_NO_COUNT = "must be a number from 1, or a percentage from 1% to 100%"
_PERCENTAGE = "^([1-9][0-9]?|100)%$"


def child_prefix(name: str) -> str:
    """A child is called PREFIX.E2NODE. Neither part has a dot, so no two sets can want the same name."""
    return object_name(name, 180)


class Requirement(Model):
    key: str = Field(min_length=1, max_length=317)
    """The label's key."""
    operator: Literal["In", "NotIn", "Exists", "DoesNotExist"]
    """How the label relates to the values."""
    values: list[LabelValue] | None = Field(None, max_length=10_000)
    """Required for In and NotIn, and not allowed for the others."""

    @model_validator(mode="after")
    def _values_fit(self) -> Self:
        if bool(self.values) != (self.operator in ("In", "NotIn")):
            raise ValueError(_NEEDS_VALUES)
        return self

    @cached_property
    def _value_set(self) -> frozenset[str]:
        return frozenset(self.values or ())

    def matches(self, labels: dict[str, str]) -> bool:
        found = labels.get(self.key) in self._value_set if self.values else self.key in labels
        return found == (self.operator in ("In", "Exists"))


_VALUES_FIT = rules(
    (
        "(has(self.values) && size(self.values) > 0) == (self.operator in ['In', 'NotIn'])",
        _NEEDS_VALUES,
    )
)


class Selector(Model):
    match_labels: dict[str, LabelValue] | None = None
    """Labels that a node must have, with these values."""
    match_expressions: list[Annotated[Requirement, Field(json_schema_extra=_VALUES_FIT)]] | None = Field(
        None, max_length=64
    )
    """Further requirements that a node must all meet."""

    def matches(self, labels: dict[str, str]) -> bool:
        required = self.match_expressions or ()
        return (self.match_labels or {}).items() <= labels.items() and all(one.matches(labels) for one in required)


class TemplateSpec(Terms):
    on_node_loss: Literal["Resubscribe", "Delete"] = Field(
        "Resubscribe",
        json_schema_extra=rules(("self == 'Resubscribe'", _ONLY_RESUBSCRIBE)),
    )
    """Only Resubscribe: a set would create a deleted subscription again at once."""
    ran_function_id: int | None = Field(None, ge=0, le=4095)
    """The RAN function's id, if it is the same on every node."""
    service_model: str | None = Field(None, max_length=128, pattern=rf"^({'|'.join(e2sm.NAMES)}|[0-9]+(\.[0-9]+)+)$")
    """Picks each node's RAN function by its service model: a short name such as kpm or rc, or an OID. Of several
    such functions, one that offers what the items ask for is used, and of those the one with the lowest id."""

    @field_validator("on_node_loss")
    @classmethod
    def _only_resubscribe(cls, choice: str) -> str:
        if choice != "Resubscribe":
            raise ValueError(_ONLY_RESUBSCRIBE)
        return choice

    @model_validator(mode="after")
    def _one_function(self) -> Self:
        if (self.ran_function_id is None) == (self.service_model is None):
            raise ValueError(_ONE_FUNCTION)
        return self


class Template(Model):
    metadata: TemplateMetadata | None = None
    """Labels and annotations for each subscription. An edit reaches all of them at once, and no node hears of it."""
    spec: TemplateSpec = Field(
        json_schema_extra=rules(("has(self.ranFunctionId) != has(self.serviceModel)", _ONE_FUNCTION))
    )
    """An E2Subscription's spec without the node."""


_COUNT_OR_PERCENTAGE = {
    "x-kubernetes-int-or-string": True,
    "maxLength": 4,
    **rules((f"type(self) == int ? self >= 1 : self.matches('{_PERCENTAGE}')", _NO_COUNT)),
}


class Spec(Model):
    """What to ask of which nodes."""

    node_selector: Selector
    """A label selector over E2Nodes; {} is every node."""
    template: Template
    """What each selected node is asked for."""
    max_unavailable: Annotated[int | str, WithJsonSchema(_COUNT_OR_PERCENTAGE)] = "10%"
    """How many connected nodes a template edit may leave without a Ready subscription: a number, or a percentage of
    the selected nodes, rounded up. The rollout stops while that many refuse."""
    min_nodes: int | None = Field(None, ge=0, le=1_000_000)
    """A set that would select fewer nodes keeps the subscriptions that it has as they are, and is Stalled. That guards
    against a typo in the selector. Disconnected nodes count as selected. The default is 0."""
    suspend: bool | None = None
    """While true, all the set's subscriptions are suspended, none is created, and no edit of the template is rolled
    out."""

    @field_validator("max_unavailable")
    @classmethod
    def _count_or_percentage(cls, limit: int | str) -> int | str:
        if not (limit >= 1 if isinstance(limit, int) else re.fullmatch(_PERCENTAGE, limit)):
            raise ValueError(_NO_COUNT)
        return limit

    def window(self, selected: int) -> int:
        limit = self.max_unavailable
        return limit if isinstance(limit, int) else max(1, -(-selected * int(limit.removesuffix("%")) // 100))


class Failure(Model):
    node: str
    """The node's real name."""
    subscription: str
    """The name of its E2Subscription, which may not exist."""
    reason: str
    """What went wrong, in one word."""
    message: str
    """The same, for people."""


class SetStatus(Status):
    """The selected nodes' subscriptions in sum."""

    desired: int | None = None
    """Selected nodes."""
    updated: int | None = None
    """Nodes whose subscription has the current template."""
    ready: int | None = None
    """Nodes whose subscription is Ready, with this template or an earlier one."""
    stalled: int | None = None
    """Nodes that refused, that lack the service model, or whose subscription cannot be written."""
    disconnected: int | None = None
    """Nodes that are not connected. Their subscriptions wait, and do not keep the set from being Ready."""
    failures: list[Failure] | None = None
    """The first ten failures: lasting ones first, then by node."""
    warnings: list[Warning] | None = None
    """The first five different warnings of the subscriptions."""
    rolled_out: str | None = None
    """A hash of the template once every subscription has it. Absent during a rollout."""


CRD = Crd(
    KIND,
    "One E2Subscription for each E2 node that a label selector picks.",
    Spec,
    SetStatus,
    columns=(
        Column("Desired", ".status.desired", "integer"),
        Column("Updated", ".status.updated", "integer"),
        Column("Subscribed", ".status.ready", "integer"),
        Column("Stalled", ".status.stalled", "integer"),
        Column("Disconnected", ".status.disconnected", "integer", wide=True),
        *READY_COLUMNS,
    ),
    short_names=("e2set",),
)
