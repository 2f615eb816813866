"""KPM indications: made for a simulated node, and read for people."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

from submgr_core.e2sm.kpm import schema

_NTP_EPOCH = datetime(1900, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_MATCHING_UES = [{"ue": ("gnbDu", {"f1apId": f1ap_id})} for f1ap_id in (0, 1)]


@dataclass(frozen=True, slots=True)
class Reading:
    name: str
    """The measurement's name; `id:N` if the node gave its id, `#N` (its position) if it gave neither."""
    value: int | float | None
    ue: str | None = None
    """Such as `f1apId=1`; None for the whole node, and for the one UE of style 2."""

    def __str__(self) -> str:
        return f"{self.name}{f'[{self.ue}]' if self.ue else ''}={'none' if self.value is None else self.value}"


@dataclass(frozen=True, slots=True)
class Report:
    """One indication. If it covers several granularity periods, a name comes once for each, oldest first."""

    start: datetime
    readings: tuple[Reading, ...]

    def __str__(self) -> str:
        return " ".join(map(str, self.readings))


def encode_indication(definition: bytes, values: Callable[[str], int], when: datetime) -> tuple[bytes, bytes]:
    """The header and message that answer an action definition. Conditions are met by the UEs with F1AP ids 0 and 1."""
    kind, body = _read_definition(definition)
    wanted = body.get("wanted", body)
    measurements = wanted["measurements"]

    def measured(columns: list[tuple[str, str | None]]) -> dict[str, Any]:
        records = [{"values": [("integer", values(name)) for name, _ in columns]}]
        return {"records": records, "measurements": measurements, "period": wanted["period"]}

    if kind == "conditional":
        measurements = [measurement | {"ues": _MATCHING_UES} for measurement in measurements]
    columns = _columns(measurements)
    if kind in ("matchingUes", "listedUes"):
        ues = [item | {"measured": measured(columns)} for item in body.get("ues", _MATCHING_UES)]
        chosen = "byUe", {"ues": ues}
    else:
        chosen = "conditional" if kind == "conditional" else "plain", measured(columns)
    ticks = ((when.astimezone(UTC) - _NTP_EPOCH) // _MICROSECOND << 32) // 10**6
    header = {"format": ("timed", {"time": (ticks % 2**64).to_bytes(8)})}
    return schema.encode("Header", header), schema.encode("Message", {"format": chosen})


def decode_indication(header: bytes, message: bytes) -> Report:
    """Raises E2smError."""
    ticks = int.from_bytes(schema.decode("Header", header)["format"][1]["time"])
    if ticks < 2**63:  # the seconds of NTP time wrap in 2036
        ticks += 2**64
    kind, body = schema.decode("Message", message)["format"]
    parts = [(item["measured"], _ue_name(item["ue"])) for item in body["ues"]] if kind == "byUe" else [(body, None)]
    readings = tuple(reading for measured, ue in parts for reading in _readings(measured, ue))
    return Report(_NTP_EPOCH + ((ticks * 10**6 + 2**31) >> 32) * _MICROSECOND, readings)


@lru_cache(256)
def _read_definition(data: bytes) -> tuple[str, dict[str, Any]]:
    kind, body = schema.decode("Definition", data)["format"]
    return kind, body


def _columns(measurements: list[dict[str, Any]]) -> list[tuple[str, str | None]]:
    """The name and UE of each value in a record: a measurement has one value for each label, or each matching UE."""
    columns: list[tuple[str, str | None]] = []
    for measurement in measurements:
        kind, given = measurement["type"]
        name = given if kind == "name" else f"id:{given}"
        if "ues" in measurement:
            columns += [(name, _ue_name(item["ue"])) for item in measurement["ues"]]
        else:
            columns += [(name, None)] * len(measurement.get("labels", [None]))
    return columns


def _readings(measured: dict[str, Any], ue: str | None) -> Iterator[Reading]:
    columns = _columns(measured.get("measurements", []))
    for record in measured["records"]:
        for position, (_, value) in enumerate(record["values"]):
            name, column_ue = columns[position] if position < len(columns) else (f"#{position + 1}", None)
            yield Reading(name, value, ue or column_ue)


def _ue_name(choice: tuple[str | None, dict[str, Any] | None]) -> str:
    # Every kind of UE id begins with the number that identifies the UE.
    return "{}={}".format(*next(iter(choice[1].items()))) if choice[1] else "unknown"
