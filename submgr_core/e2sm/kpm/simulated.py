"""What a simulated node sends in E2SM-KPM."""

from collections.abc import Callable, Iterable
from datetime import datetime
from functools import lru_cache

from submgr_core.e2sm.codec import text
from submgr_core.e2sm.identities import Choice
from submgr_core.e2sm.kpm import schema
from submgr_core.e2sm.kpm.clock import encode_header
from submgr_core.e2sm.model import Asn, Style, present
from submgr_core.per import Session

_MESSAGE_FORMATS = {1: 1, 2: 1, 3: 2, 4: 3, 5: 3}
Measure = Callable[[str, int | None, Asn], Choice | None]
"""From a measurement's name, a UE's number or None for the node, and a label, to a value; None leaves it out."""


def encode_function_definition(styles: Iterable[Style]) -> bytes:
    """What a node with these report styles sends in its E2 setup."""

    def report(style: Style) -> Asn:
        ids = {name: id for id, name in style.measurement_ids}
        return {
            "style": style.style,
            "name": style.name.encode(),
            "definitionFormat": style.style,
            "measurements": [present(name=name.encode(), id=ids.get(name)) for name in style.measurements],
            "headerFormat": 1,
            "messageFormat": _MESSAGE_FORMATS.get(style.style, 1),
        }

    function = present(
        name={"short": b"ORAN-E2SM-KPM", "oid": b"1.3.6.1.4.1.53148.1.2.2.2", "description": b"KPM Monitor"},
        triggers=[{"style": 1, "name": b"Periodic Report", "format": 1}],
        styles=[report(style) for style in styles] or None,
    )
    return schema.CODEC.encode("Function", function)


def encode_indication(definition: bytes, values: Callable[[str], int], when: datetime) -> tuple[bytes, bytes]:
    """The header and message that answer an action definition. Conditions are met by the UEs with F1AP ids 0 and 1."""
    return encode_report(definition, lambda name, ue, label: ("integer", values(name)), when, ues=2)


def encode_report(definition: bytes, measure: Measure, when: datetime, ues: int) -> tuple[bytes, bytes]:
    """Likewise, for so many UEs, and with each value as `measure` gives it."""
    decoded = _decode_definition(definition)
    (kind, body), wanted = decoded["format"], schema.wanted(decoded)
    measurements = wanted["measurements"]
    matching = [{"ue": ("gnbDu", {"f1apId": f1ap_id})} for f1ap_id in range(ues)]
    if kind == "conditional":
        measurements = [measurement | {"ues": matching} for measurement in measurements]

    def measured(of: Asn) -> Asn:
        found = (
            measure(_name(one), _number(each.get("ue") or of.get("ue")), each.get("label", {}))
            for one in measurements
            for each in one.get("labels", matching)
        )
        records = [{"values": [value for value in found if value]}]
        return {"records": records, "measurements": measurements, "period": wanted["period"]}

    if kind in ("matchingUes", "listedUes"):
        chosen = "byUe", {"ues": [item | {"measured": measured(item)} for item in body.get("ues", matching)]}
    else:
        chosen = "conditional" if kind == "conditional" else "plain", measured(body)
    return encode_header(when), schema.LAYOUTS[decoded["version"]].encode("Message", {"format": chosen})


def is_about_ues(definition: bytes) -> bool:
    return bool(_decode_definition(definition)["format"][0] != "node")


def _number(ue: Choice | None) -> int | None:
    return int(next(iter(ue[1].values()))) if ue and ue[1] else None


@lru_cache(256)
def _decode_definition(data: bytes) -> Asn:
    return schema.decode_definition(data, Session())


def _name(measurement: Asn) -> str:
    kind, given = measurement["type"]
    return text(given) if kind == "name" else f"id:{given}"
