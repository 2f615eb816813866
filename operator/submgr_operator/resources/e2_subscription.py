"""The E2Subscription resource."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import AfterValidator, ConfigDict, Field, field_validator

from submgr_core.e2ap import TIMES_TO_WAIT
from submgr_core.hosts import HOST_PATTERN, check_host
from submgr_operator.kube.api import GROUP, Kind
from submgr_operator.kube.schema import READY_COLUMNS, Column, Crd, Model, Status, immutable, rules
from submgr_operator.resources.payloads import Definition, EventTrigger, Payload

KIND = Kind("E2Subscription", "e2subscriptions")
XAPP_LABEL = f"{GROUP}/xapp"
MAX_ITEMS = 256
MAX_ACTIONS = 16
NODE_PATTERN = r"^[!-{}~]{1,31}$"  # RMR carries 31 bytes of it, and route tables split at blanks and bars
_SAME_TYPE = "the actions of one item must have the same type; use two items"

Host = Annotated[
    str,
    Field(
        max_length=253,
        json_schema_extra=rules(
            (f"self.matches(r'{HOST_PATTERN}')", "must be a DNS name or an IP address, without scheme or port")
        ),
    ),
    AfterValidator(check_host),
]
Port = Annotated[int, Field(ge=1, le=65535)]


if TYPE_CHECKING:
    TimeToWait = str
else:
    TimeToWait = Literal[TIMES_TO_WAIT]


class SubsequentAction(Model):
    type: Literal["continue", "wait"]
    """Whether the node carries on with the call procedure or waits for the RIC."""
    time_to_wait: TimeToWait
    """How long the node waits. E2AP 2 and later have no zero, so it is sent as w1ms."""


class Action(Model):
    id: int = Field(ge=0, le=255)
    """The action's id in indications and in the node's answer."""
    type: Literal["report", "insert", "policy"]
    """At each trigger, report sends an indication; insert sends one and suspends the call procedure; policy has the
    node apply a rule by itself."""
    definition: Definition | None = None
    """What to report or do, as the RAN function's service model defines it."""
    subsequent_action: SubsequentAction | None = None
    """What the node does once the action is done."""


class Item(Model):
    model_config = ConfigDict(json_schema_extra={"x-kubernetes-map-type": "atomic"})  # keeps managedFields small

    id: int = Field(ge=0, le=65535)
    """Names the item within this resource and in its status; unique."""
    xapp_event_instance_id: int | None = Field(None, ge=0, le=65535)
    """The XappEventInstanceId of the item's notification; by default its id."""
    event_trigger: EventTrigger
    """When the node acts, as the RAN function's service model defines it."""
    actions: list[Action] = Field(
        min_length=1,
        max_length=MAX_ACTIONS,
        json_schema_extra=rules(("self.all(a, a.type == self[0].type)", _SAME_TYPE)),
    )
    """What the node does at each trigger. All have the same type."""

    @field_validator("actions")
    @classmethod
    def _same_type(cls, actions: list[Action]) -> list[Action]:
        if len({action.type for action in actions}) > 1:
            raise ValueError(_SAME_TYPE)
        return actions

    def payloads(self) -> list[Payload]:
        return [self.event_trigger, *(action.definition for action in self.actions if action.definition)]


class Notify(Model):
    host: Host
    """The DNS name or IP address of the xApp's HTTP server."""
    port: Port
    """Its port."""


class Xapp(Model):
    host: Host
    """The DNS name or IP address that indications go to, exactly as the xApp is registered with the RIC."""
    rmr_port: Port
    """The xApp's RMR data port, usually 4560."""
    registered: bool | None = None
    """False for a receiver that is not registered with the RIC as an xApp, such as `submgr watch`. It then gets only
    indications, and its host must be on the operator's list `controls.unregisteredHosts`."""
    notify: Notify | None = None
    """Where to POST each item's outcome, at the path /ric/v1/subscriptions/response."""


class Terms(Model):
    """The part of the spec that does not depend on the node."""

    xapp: Xapp
    """The xApp that receives the indications."""
    items: list[Item] = Field(
        min_length=1,
        max_length=MAX_ITEMS,
        # A CEL rule for unique ids would cost the API server time quadratic in the items, at every write.
        json_schema_extra={"x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["id"]},
    )
    """Each item becomes one E2 subscription, or joins an equal report. When edited, a policy is updated in place and
    a report or insert is replaced."""
    on_node_loss: Literal["Resubscribe", "Delete"] = "Resubscribe"
    """When the node's connection ends: wait and subscribe again under the same ids, or delete this resource."""
    route: bool = True
    """Whether to have the Routing Manager route the indications to the xApp."""
    timeout_seconds: int | None = Field(None, ge=1, le=10)
    """How long to wait for the node's answer to each send; by default the operator's setting (2)."""
    retries: int | None = Field(None, ge=0, le=10)
    """How often an unanswered request is sent again within one attempt; by default the operator's setting (1)."""


class Spec(Terms):
    """What to ask of which node, and for whom."""

    node: str = Field(pattern=NODE_PATTERN, max_length=31, json_schema_extra=immutable("node"))
    """The E2 node's name, as `kubectl get e2nodes` shows it. Cannot be changed."""
    ran_function_id: int = Field(ge=0, le=4095, json_schema_extra=immutable("ranFunctionId"))
    """The node's id for the RAN function. Cannot be changed."""
    suspend: bool | None = None
    """While true, the items are taken off the node and out of the routes. They keep their instance ids."""


class RefusedAction(Model):
    id: int
    """The action's id."""
    cause: str
    """The node's E2AP cause, as group/name."""


class Notification(Model):
    state: Literal["Pending", "Delivered", "Undelivered"]
    """Delivered once the xApp has answered 200; Undelivered once all attempts have failed."""
    success: bool
    """Whether it tells of a success."""
    message: str | None = None
    """Why the last attempt failed."""


class ItemStatus(Model):
    id: int
    """The item's id."""
    instance_id: int | None = None
    """The E2 instance id, which indications carry as their RMR subscription id. Merged items share it."""
    requestor_id: int | None = None
    """The requestor id under which the node knows the subscription, unless it is 123."""
    state: Literal["Pending", "Active", "Deleting", "Failed", "Suspended"]
    """Active: the node has accepted the subscription, which says nothing of whether indications flow. Pending: not
    yet. Deleting: it is being removed from the node and the routes. Failed: it is gone from both. Suspended: the
    same, until spec.suspend is cleared."""
    reason: str | None = None
    """What the item is waiting for, or what went wrong."""
    message: str | None = None
    """The same, for people."""
    cause: str | None = None
    """The node's E2AP cause for a refusal, as group/name."""
    route_call: str | None = None
    """What the Routing Manager failed to do: create the route of one xApp, or update a shared one."""
    final: bool | None = None
    """The failure is not retried until the spec or the node's connection changes, or the xApp asks again."""
    admitted: list[int] | None = None
    """The ids of the actions that the node admitted. If it admitted only some, these are the ids that it wrote, and
    srsRAN writes wrong ones."""
    answered_ran_function_id: int | None = None
    """The RAN function that the node's acceptance named, if it was not the one that was asked for."""
    refused: list[RefusedAction] | None = None
    """The actions that the node did not admit."""
    digest: str | None = None
    """The type and a hash of what the node runs. Absent while a policy update is in doubt."""
    connection: str | None = None
    """The time stamp of the node's connection on which this was seen."""
    revision: int
    """The revision of the claim annotation that this answers."""
    notification: Notification | None = None
    """The notification of the outcome to the xApp."""


class Warning(Model):
    reason: str
    """What is wrong, in one word."""
    message: str
    """The same, for people."""


class SubscriptionStatus(Status):
    """What the node and the Routing Manager have confirmed."""

    instance_ids: str | None = None
    """The items' instance ids, for `kubectl get`."""
    items: list[ItemStatus] | None = None
    """The state of each item."""
    warnings: list[Warning] | None = None
    """What may keep indications from arriving although nothing was refused."""
    observed_resend: str | None = None
    """The value of the annotation submgr.ricplt/resend, once the items have been deleted at the node and sent again."""
    observed_restore: str | None = None
    """When the operator last saw the cluster restored, once the items have been sent again since."""


CRD = Crd(
    KIND,
    "An xApp's subscription to a RAN function of one E2 node.",
    Spec,
    SubscriptionStatus,
    columns=(
        Column("Node", ".spec.node"),
        Column("Function", ".spec.ranFunctionId", "integer"),
        Column("Ids", ".status.instanceIds"),
        Column("Xapp", ".spec.xapp.host", wide=True),
        *READY_COLUMNS,
    ),
    short_names=("e2sub",),
)
