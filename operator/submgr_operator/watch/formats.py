"""One line for each value, as CSV, JSON or InfluxDB's line protocol. Whatever a node calls a thing stays text."""

import json
import re
import sys
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import repeat

import orjson

from submgr_core.e2sm.model import Labels, Row
from submgr_operator.commands.text import printable
from submgr_operator.watch.outlet import Outlet
from submgr_operator.watch.receiver import Stream

COLUMNS = ("time", "node", "subscription", "instance_id", "measurement", "labels", "ue", "value")

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_CLOCK_TOLERANCE = timedelta(minutes=1)
"""A value cannot come from the future. A time that is further ahead than this is replaced by the time of arrival."""
_UNRELIABLE = ("unreliable", "true")
_TAG_ESCAPES = str.maketrans({",": r"\,", "=": r"\=", " ": r"\ "})
_FORMULA = re.compile(r"(^|;)(?=[ \"]*[-=+@])")


class Lines:
    def __init__(self, form: str, outlet: Outlet) -> None:
        self._line = FORMATS[form]
        self._outlet = outlet
        self._header = f"{','.join(COLUMNS)}\n" if form == "csv" else ""
        """It goes out with the first rows, so that a watch that fails writes nothing."""

    def add(self, stream: Stream, rows: list[Row]) -> None:
        lines = "".join(map(self._line, repeat(stream), rows, times(stream, rows)))
        self._outlet.write((self._header + lines).encode())
        self._header = ""


def times(stream: Stream, rows: list[Row]) -> list[datetime]:
    latest = stream.arrived + _CLOCK_TOLERANCE
    return [row.time if row.time and row.time < latest else stream.arrived for row in rows]


def value_cell(value: float | str | None) -> str:
    return cell(value) if isinstance(value, str) else "" if value is None else str(value)


def label_text(labels: Labels) -> str:
    return ",".join(f"{key}={value}" for key, value in labels)


def _csv(stream: Stream, row: Row, time: datetime) -> str:
    value = value_cell(row.value)
    source = _csv_source(stream.node, stream.subscription, stream.instance_id)
    return f"{rfc3339(time)},{source},{_csv_series(row.measurement, labels_of(row), row.ue)},{value}\n"


def _json(stream: Stream, row: Row, time: datetime) -> str:
    # An RC parameter can be an integer of any size, and JSON readers take 64 bits at most.
    value = str(row.value) if isinstance(row.value, int) and abs(row.value) >= 2**63 else row.value
    source = stream.node, stream.subscription, stream.instance_id
    fields = rfc3339(time), *source, row.measurement, dict(labels_of(row)), row.ue or None, value
    line = orjson.dumps(dict(zip(COLUMNS, fields, strict=True))).decode()
    if not line.isprintable():  # JSON allows more control characters than a terminal should be sent
        line = "".join(char if char.isprintable() else json.dumps(char)[1:-1] for char in line)
    return line + "\n"


def _influx(stream: Stream, row: Row, time: datetime) -> str:
    # InfluxDB allows a field one type only, so every number is written as a float and text has a field of its own.
    if (number := as_number(row.value)) is not None:
        field = f"value={row.value if isinstance(row.value, int) else number}"
    elif row.value is None:
        field = "missing=true"
    else:
        field = 'text="{}"'.format(printable(str(row.value)).replace("\\", "\\\\").replace('"', '\\"'))
    series = _influx_series(row.measurement, labels_of(row), row.ue)
    source = _influx_source(stream.node, stream.subscription, stream.instance_id)
    return f"e2{source}{series} {field} {(time - _EPOCH) // timedelta(microseconds=1) * 1000}\n"


FORMATS: dict[str, Callable[[Stream, Row, datetime], str]] = {"csv": _csv, "json": _json, "influx": _influx}


def as_number(value: object) -> float | None:
    """None unless the value is a finite number that a float can hold."""
    return float(value) if isinstance(value, int | float) and abs(value) <= sys.float_info.max else None


def labels_of(row: Row) -> Labels:
    return row.labels if row.reliable else (*row.labels, _UNRELIABLE)


@lru_cache(64)
def rfc3339(time: datetime) -> str:
    return time.isoformat(timespec="milliseconds").replace("+00:00", "Z")


@lru_cache(4096)
def _csv_source(node: str, subscription: str, instance_id: int | None) -> str:
    return f"{cell(node)},{cell(subscription)},{instance_id}"


@lru_cache(4096)
def _csv_series(measurement: str, labels: Labels, ue: str) -> str:
    return f"{cell(measurement)},{cell(label_text(labels))},{cell(ue)}"


def cell(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, and in many countries it also starts a cell at a `;`."""
    text = _FORMULA.sub(r"\1'", printable(text))
    return '"{}"'.format(text.replace('"', '""')) if any(char in text for char in ',";') else text


@lru_cache(4096)
def _influx_source(node: str, subscription: str, instance_id: int | None) -> str:
    return _tags(node=node, subscription=subscription, instance_id=str(instance_id))


@lru_cache(4096)
def _influx_series(measurement: str, labels: Labels, ue: str) -> str:
    return _tags(measurement=measurement, labels=label_text(labels), ue=ue)


def _tags(**values: str) -> str:
    """The protocol has no empty tags, and no way to write a backslash that stands before a separator."""
    escaped = {name: printable(text.replace("\\", r"\x5c")).translate(_TAG_ESCAPES) for name, text in values.items()}
    return "".join(f",{name}={text}" for name, text in escaped.items() if text)
