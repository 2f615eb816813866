"""A CSV with one row for each time, node, UE and slice, and a column for each measurement.

One row's values can come in several indications, since a large request is made in parts that each keep their own time.
So a row is held for a while, and takes in the values whose times lie within one period of its own.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from submgr_core import e2sm
from submgr_operator.watch import formats
from submgr_operator.watch.outlet import Outlet
from submgr_operator.watch.receiver import Stream

_SHORTEST_HOLD, _LONGEST_HOLD = 1.0, 10.0
_MOST_HELD_VALUES = 200_000
_Subject = tuple[str, str, str]
"""A node, a UE and a slice."""
_Values = dict[str, int | float | str | None]
"""By column."""


@dataclass(slots=True)
class _Line:
    subject: _Subject
    time: datetime
    due: datetime
    values: _Values = field(default_factory=dict)


class Wide:
    """The header has the measurements that `streams` ask for, and those of the first rows. Any other goes into the last
    column, so that the header is written once and nothing is lost."""

    def __init__(self, outlet: Outlet, streams: Callable[[], Iterable[Stream]]) -> None:
        self._outlet = outlet
        self._streams = streams
        self._columns: list[str] | None = None
        self._held: deque[_Line] = deque()
        self._held_values = 0
        self._open: dict[_Subject, list[_Line]] = {}

    def add(self, stream: Stream, rows: list[e2sm.Row]) -> None:
        self.flush(stream.arrived)
        period = timedelta(seconds=stream.period or 0)
        due = stream.arrived + timedelta(seconds=min(max(2 * (stream.period or 0), _SHORTEST_HOLD), _LONGEST_HOLD))
        for subject, time, values in _records(stream, rows):
            lines = self._open.setdefault(subject, [])
            # A record stays whole, or its value would fill the place of one that the node left out a period ago.
            fitting = (one for one in lines if _near(one.time, time, period) and one.values.keys().isdisjoint(values))
            if (line := next(fitting, None)) is None:
                lines[:] = [*lines[-15:], line := _Line(subject, time, due)]
                self._held.append(line)
            line.values |= values
        self._held_values += len(rows)

    def flush(self, now: datetime | None = None) -> None:
        """Write the rows that are due by now, or all."""
        text = []
        while self._held and (now is None or self._held[0].due <= now or self._held_values > _MOST_HELD_VALUES):
            if self._columns is None:
                self._columns = self._header()
                text.append(
                    ",".join(map(formats.cell, ["time", "node", "ue", "slice", *self._columns, "other"])) + "\n"
                )
            line = self._held.popleft()
            self._held_values -= len(line.values)
            if others := [one for one in self._open.pop(line.subject, ()) if one is not line]:
                self._open[line.subject] = others
            cells = [formats.value_cell(line.values.pop(column, None)) for column in self._columns]
            rest = " ".join(f"{name}={'' if value is None else value}" for name, value in line.values.items())
            subject = map(formats.cell, line.subject)
            text.append(",".join([formats.rfc3339(line.time), *subject, *cells, formats.cell(rest)]) + "\n")
        if text:
            self._outlet.write("".join(text).encode())

    def _header(self) -> list[str]:
        seen = {column: None for line in self._held for column in line.values}
        named = {column.partition("{")[0] for column in seen}
        asked = (name for stream in self._streams() for name in _asked(stream) if name not in named)
        return list(seen | dict.fromkeys(asked))


def _records(stream: Stream, rows: list[e2sm.Row]) -> list[tuple[_Subject, datetime, _Values]]:
    """An indication's values, by subject and time. A column that comes again begins another record."""
    records: list[tuple[_Subject, datetime, _Values]] = []
    latest: dict[tuple[_Subject, datetime], _Values] = {}
    for row, time in zip(rows, formats.times(stream, rows), strict=True):
        labels = dict(formats.labels_of(row))
        subject = stream.node, row.ue, "/".join(labels.pop(key) for key in ("sst", "sd") if key in labels)
        column = f"{row.measurement}{{{formats.label_text(tuple(labels.items()))}}}" if labels else row.measurement
        values = latest.get((subject, time))
        if values is None or column in values:
            values = latest[subject, time] = {}
            records.append((subject, time, values))
        values[column] = row.value
    return records


def _near(one: datetime, other: datetime, period: timedelta) -> bool:
    return one == other or abs(one - other) < period


def _asked(stream: Stream) -> Iterable[str]:
    for action in stream.content.actions:
        if stream.function and action.definition:
            for spec in e2sm.describe_definition(stream.function, action.definition).values():
                if isinstance(spec, dict):
                    yield from spec.get("measurements", ())
                    yield from (one["name"] for one in spec.get("parameters", ()) if "name" in one)
