"""A node's state as the status and labels of its E2Node."""

import re
from datetime import UTC, datetime
from functools import lru_cache

from submgr_core import e2sm
from submgr_core.nodes import Node, RanFunction
from submgr_operator.kube.api import GROUP, Json
from submgr_operator.kube.names import label_value

NODE_LABEL, _TYPE_LABEL, _UNIT_LABEL, _PLMN_LABEL = (f"{GROUP}/{key}" for key in ("node", "type", "unit", "plmn"))
_MODEL_LABEL = f"{GROUP}/model-"
_PLMN = re.compile(r"(\d)(\d)([\dF])(\d)(\d)(\d)", re.ASCII | re.IGNORECASE)
# A CU-CP connects under the id of its gNB, so E2 Manager cannot tell it from a CU or a whole gNB that contains it.
_UNITS = {"gNB_DU": "du", "gNB_CU_UP": "cu-up", "gNB": "cu-cp"}
_ENB_FUNCTIONS = (
    "E2 Manager keeps no RAN functions for an eNB. Subscribe by ranFunctionId; "
    "a set cannot choose this node by serviceModel, and payloads are not checked against it"
)


def is_ours(label: str) -> bool:
    return label in (NODE_LABEL, _TYPE_LABEL, _UNIT_LABEL, _PLMN_LABEL) or label.startswith(_MODEL_LABEL)


def labels(node: Node) -> dict[str, str]:
    """The connection is no label: a selector on it would drop subscriptions at each disconnect."""
    facts = {
        NODE_LABEL: node.name,
        _TYPE_LABEL: node.type.lower(),
        _UNIT_LABEL: _UNITS.get(node.gnb_type),
        _PLMN_LABEL: _plmn(node.plmn_id),
    }
    models = filter(None, (function.name for function in e2sm.identify_all(node.functions)))
    return {key: label_value(value) for key, value in facts.items() if value} | {
        _MODEL_LABEL + model: "true" for model in models
    }


def corrected_labels(stored: dict[str, str], node: Node | None) -> dict[str, str]:
    """An E2Node's labels, with ours as they should be. Without the node's record, none of ours is taken away."""
    if node is None:
        return stored
    return {key: value for key, value in stored.items() if not (node.type and is_ours(key))} | labels(node)


def status(node: Node) -> Json:
    functions = list(map(_function, node.functions, e2sm.identify_all(node.functions)))
    short = [f"{one['serviceModel']}:{one['id']}" if "serviceModel" in one else str(one["id"]) for one in functions]
    fields = {
        "node": node.name,
        "connection": str(node.connection),
        "since": node.stamp and datetime.fromtimestamp(node.stamp // 10**9, UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "type": node.type.lower(),
        "unit": _UNITS.get(node.gnb_type),
        "plmn": _plmn(node.plmn_id),
        "nbId": node.nb_id,
        "functions": ",".join(short[:8]) + (f",+{len(short) - 8}" if len(short) > 8 else ""),
        "ranFunctions": functions,
    }
    if node.type == "ENB":
        fields |= {"functions": "unknown", "message": _ENB_FUNCTIONS}
    return {name: value for name, value in fields.items() if value}


def _plmn(octets: str) -> str:
    """Each octet holds two digits, the later one first. An F stands in front of a two-digit MNC."""
    digits = _PLMN.fullmatch(octets)
    return digits.expand(r"\2\1\4-\3\6\5").upper().replace("F", "") if digits else octets


@lru_cache(256)
def _function(given: RanFunction, read: e2sm.Function) -> Json:
    return {"id": given.id, "oid": e2sm.clean_oid(given.oid), "revision": given.revision} | read.status()
