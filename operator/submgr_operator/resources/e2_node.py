"""The E2Node resource."""

from pydantic import Field

from submgr_operator.kube.api import Json, Kind
from submgr_operator.kube.names import object_name
from submgr_operator.kube.schema import Column, Crd, Model

KIND = Kind("E2Node", "e2nodes")
UNLISTED = "UNLISTED"
ABSENT = "ABSENT"

_SWAP = str.maketrans("_-", "-_")


def resource_name(node: str) -> str:
    """Swapping the two separators keeps the usual names readable, and different names different."""
    return object_name(node.translate(_SWAP))


class Named(Model):
    id: int
    """Its number."""
    name: str
    """The node's name for it."""


class Style(Model):
    type: str | None = None
    """In RC: report, insert, policy or control. Every KPM style is a report."""
    style: int
    """The style's number."""
    name: str
    """The node's name for it."""
    measurements: list[str] | None = None
    """In KPM: the measurements that the node offers in this style."""
    measurement_ids: list[Named] | None = None
    """In KPM: those of them that the node also gives an id."""
    trigger: int | None = None
    """In RC: the event trigger style that goes with it."""
    action: Named | None = None
    """In RC: the insert indication, policy action or control action. A style is listed once for each."""
    parameters: list[Named] | None = None
    """In RC: the RAN parameters that it offers, with the nested ones."""


class RanFunction(Model):
    id: int
    """The node's id for the function: an E2Subscription's ranFunctionId."""
    oid: str
    """The object identifier of its service model."""
    revision: int
    """The function's revision."""
    service_model: str | None = None
    """The service model's short name, by the function's definition or else its OID: an E2SubscriptionSet's
    serviceModel."""
    looks_like: str | None = None
    """FlexRIC, if the function has the marks of that agent, which OAI links. It aborts on some requests."""
    triggers: list[Named] | None = None
    """In RC: the event trigger styles that the function offers."""
    styles: list[Style] | None = None
    """What the function can be asked for, where its definition can be read."""
    problem: str | None = None
    """Why styles are missing. The function can be subscribed to all the same."""


class NodeStatus(Model):
    """What E2 Manager knows of the node. The operator undoes edits."""

    node: str | None = None
    """The node's real name: an E2Subscription's spec.node."""
    connection: str | None = None
    """E2 Manager's status, such as CONNECTED, DISCONNECTED or UNDER_RESET. UNLISTED: E2 Manager has had no record of
    the node since the operator started. ABSENT: the node is gone or yet to come, and this resource only holds your
    labels."""
    since: str | None = Field(None, json_schema_extra={"format": "date-time"})
    """When E2 Manager last set the connection status."""
    type: str | None = None
    """gnb or enb."""
    unit: str | None = None
    """The part of a gNB that the node is: du, cu-up or cu-cp. A CU or a whole gNB shows as the cu-cp that it
    contains, because it connects under the same id."""
    plmn: str | None = None
    """The network as MCC-MNC, or as E2 Manager has it if that is not a valid PLMN id."""
    nb_id: str | None = None
    """The base station's id within the network, as bits."""
    functions: str | None = None
    """The RAN functions in short, for `kubectl get`."""
    ran_functions: list[RanFunction] | None = None
    """The RAN functions that the node announced."""
    message: str | None = None
    """Why the RAN functions are unknown, if they are."""


class _Observed(Crd):
    """A kind with no spec. Status is no subresource, so that one write sets it together with the labels."""

    def manifest(self) -> Json:
        manifest = super().manifest()
        (version,) = manifest["spec"]["versions"]
        schema = version["schema"]["openAPIV3Schema"]
        del version["subresources"], schema["required"], schema["properties"]["spec"]
        return manifest


CRD = _Observed(
    KIND,
    "An E2 node that the RIC knows. The operator maintains it; add labels of your own for E2SubscriptionSets.",
    NodeStatus,
    NodeStatus,
    columns=(
        Column("Node", ".status.node"),
        Column("Connection", ".status.connection"),
        Column("Since", ".status.since", "date"),
        Column("Type", ".status.type"),
        Column("PLMN", ".status.plmn"),
        Column("Functions", ".status.functions"),
    ),
    namespaced=False,
)
