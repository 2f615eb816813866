"""RIC Control as a node reads and answers it. It comes straight from xApps, so only the lab knows these messages."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from submgr_core import e2ap
from submgr_core.e2ap.schema import MODULES
from submgr_core.e2ap.values import Ie, Values
from submgr_core.e2ap.values import field as ie_field
from submgr_core.e2sm import E2smError
from submgr_core.e2sm.identities import ue_name
from submgr_core.e2sm.model import Asn
from submgr_core.e2sm.rc.schema import CODEC

REQUEST, ACKNOWLEDGE, FAILURE = 12040, 12041, 12042
_PROCEDURE = 4
_ACK_REQUEST, _HEADER, _MESSAGE = 21, 22, 23
_ACK = b"\x40"
Parameters = dict[int, Any]
"""By id: a number, octets as hex, a structure like this one, or a list of such structures."""


class Outcome(StrEnum):
    ACKNOWLEDGED = "acknowledged"
    FAILED = "failed"
    SILENT = "silent"
    ABORTED = "aborted"


@dataclass(slots=True)
class Control:
    """One request, as far as it could be decoded, and what became of it."""

    requestor_id: int | None = None
    instance_id: int | None = None
    function: int | None = None
    wants_ack: bool = False
    style: int | None = None
    action: int | None = None
    ue_kind: str = ""
    ue: str = ""
    """Such as `f1apId=0`."""
    has_decision: bool = False
    parameters: Parameters = field(default_factory=dict)
    keys: list[int] = field(default_factory=list)
    """The parameters that have the key flag."""
    undecodable: str = ""
    outcome: Outcome = Outcome.SILENT
    effect: str = ""
    """What the node did."""
    problem: str = ""
    """Why it did nothing."""


class Mistake(Exception):
    """The node cannot carry a control out. `cause` is what the standard would have it say."""

    def __init__(self, why: str, outcome: Outcome = Outcome.FAILED, cause: str = "control-message-invalid") -> None:
        super().__init__(why)
        self.outcome, self.cause = outcome, f"ricRequest/{cause}"


def decode(pdu: bytes) -> Control:
    control, module = Control(), MODULES[2]
    try:
        kind, procedure = module.decode("Pdu", pdu)
        if (kind, procedure["code"]) != ("initiating", _PROCEDURE):
            raise ValueError("it is another message")
        ies = {one["id"]: one["value"] for one in module.decode("Message", procedure["value"])["ies"]}
        ids, function = module.decode("RequestId", ies[Ie.REQUEST_ID]), module.decode("RanFunctionId", ies[5])
        header, message = (module.decode("Octets", ies[id]) for id in (_HEADER, _MESSAGE))
    except Exception as error:  # Damaged input can make asn1tools raise anything.
        control.undecodable = f"not a RIC Control Request: {'it lacks IE ' * isinstance(error, KeyError)}{error}"
        return control
    control.requestor_id, control.instance_id, control.function = ids["requestor"], ids["instance"], function
    control.wants_ack = ies.get(_ACK_REQUEST) == _ACK
    try:
        about = CODEC.decode("ControlHeader", header)["format"][1]
        control.style, control.action, control.has_decision = about["style"], about["action"], "decision" in about
        control.ue_kind, control.ue = about["ue"][0] or "", ue_name(about["ue"])
        control.parameters = _tree(CODEC.decode("ControlMessage", message)["format"][1]["parameters"], control.keys)
    except (E2smError, RecursionError) as error:
        control.undecodable = str(error)
    return control


def _tree(parameters: Iterable[Asn], keys: list[int]) -> Parameters:
    tree: Parameters = {}
    for parameter in parameters:
        id, (kind, typed) = parameter["id"], parameter["typed"]
        if kind == "structure":
            tree[id] = _tree(typed["structure"].get("parameters", ()), keys)
        elif kind == "list":
            tree[id] = [_tree(item.get("parameters", ()), keys) for item in typed["list"]["items"]]
        else:
            form, value = (typed or {}).get("value", (None, None))
            tree[id] = value[0].hex() if form == "bits" else value.hex() if isinstance(value, bytes) else value
            keys += [id] if kind == "key" else []
    return tree


def find(tree: object, *path: int) -> Any:
    """What lies at these parameter ids, in the first item of each list on the way; None if nothing does."""
    for id in path:
        tree = tree[0] if isinstance(tree, list) and tree else tree
        tree = tree.get(id) if isinstance(tree, dict) else None
    return tree


def answer(control: Control, version: int, cause: str | None = None, with_outcome: bool = False) -> bytes:
    """An Acknowledge, or with a `cause` a Failure."""
    module = MODULES[version]
    ids = module.encode("RequestId", {"requestor": control.requestor_id, "instance": control.instance_id})
    ies = [ie_field(Ie.REQUEST_ID, "reject", ids)]
    ies.append(ie_field(Ie.RAN_FUNCTION_ID, "reject", module.encode("RanFunctionId", control.function)))
    if cause:
        ies.append(ie_field(Ie.CAUSE, "ignore", Values(version).encode_cause(e2ap.Cause.parse(cause))))
    if with_outcome:  # FlexRIC adds an empty one.
        ies.append({"id": 32, "criticality": "reject", "value": b"\x02\x00\x00"})
    procedure = {"code": _PROCEDURE, "criticality": "reject", "value": module.encode("Message", {"ies": ies})}
    return module.encode("Pdu", ("unsuccessful" if cause else "successful", procedure))
