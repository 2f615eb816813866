"""KPM indications as rows. A record holds only values; which is which follows from lists beside it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import Enum, auto
from itertools import repeat

from submgr_core.e2sm.codec import text
from submgr_core.e2sm.identities import Choice, cell_name, ue_name
from submgr_core.e2sm.kpm import habits, schema
from submgr_core.e2sm.kpm.clock import start_time
from submgr_core.e2sm.kpm.conditions import tested_slice
from submgr_core.e2sm.kpm.labels import row_labels
from submgr_core.e2sm.model import Asn, E2smError, Labels, Offer, Row
from submgr_core.per import Session

_Column = tuple[str, Labels, str]
"""The measurement, labels and UE of one value in a record."""
_YEAR_MS = 365 * 86_400_000


class _Records(Enum):
    FOR_EACH_PERIOD = auto()
    FOR_EACH_MEASUREMENT = auto()
    EITHER = auto()


class KpmReader:
    """Reads the indications of one action definition. A stream repeats its names, which are decoded only once."""

    def __init__(self, definition: bytes | None, offer: Offer, reporting_period_ms: int | None = None) -> None:
        self._session = Session()
        self._offer = offer
        self._wanted: Asn = {}
        self._scope: Labels = ()
        """The slice and the cell that the whole request is about."""
        self._ue = ""
        self._layouts = list(schema.LAYOUTS)
        self._names = {key: name for names in offer.index.values() for key, name in names.items()}
        self._latest: tuple[object, list[_Column]] = None, []
        try:
            decoded = schema.decode_definition(definition or b"", Session())
        except E2smError:
            pass
        else:
            self._wanted = schema.wanted(decoded)
            self._ue = ue_name(ue) if (ue := decoded["format"][1].get("ue")) else ""
            self._layouts.sort(key=decoded["version"].__ne__)
            self._names |= offer.names("", decoded["style"])
            if not habits.like_srsran(offer):
                self._scope = tested_slice(decoded)
        self._one_period = bool(reporting_period_ms and reporting_period_ms <= self._wanted.get("period", 0))
        """A report was asked to cover a single granularity period."""
        if cell := self._wanted.get("cell"):
            self._scope += (("cell", cell_name(cell[1])),)

    def __call__(self, header: bytes, message: bytes) -> list[Row]:
        kind, body = self._decode(message)
        start, rows = start_time(header), list[Row]()
        if kind == "byUe":
            for item in body["ues"]:
                self._add(rows, start, item["measured"], ue_name(item["ue"]))
        else:
            self._add(rows, start, body, self._ue)
        return rows

    def _decode(self, message: bytes) -> Choice:
        errors = []
        for version in self._layouts:
            try:
                chosen: Choice = schema.LAYOUTS[version].decode("Message", message, self._session)["format"]
                return chosen
            except E2smError as error:
                errors.append(error)
                if not message or message[0] & 0x60 != 0x20:  # only format 2 has conditions
                    break
        raise errors[0]

    def _add(self, rows: list[Row], start: datetime | None, measured: Asn, ue: str) -> None:
        measurements = measured.get("measurements") or self._wanted.get("measurements", ())
        period = measured.get("period") or self._wanted.get("period", 0)
        records = measured["records"]
        may_differ = len(records) > 1 or (len(measurements) == 1 and measurements[0].get("labels") == [])
        layout = self._layout(measurements, records) if may_differ else _Records.FOR_EACH_PERIOD
        if layout is _Records.FOR_EACH_MEASUREMENT:
            for (name, labels, _), record in zip(self._columns(measurements, 0), records, strict=True):
                for number, (_, value) in enumerate(record["values"]):
                    rows.append(Row(_after(start, number, period), name, labels, ue, value, "incomplete" not in record))
            return
        for number, record in enumerate(records):
            values, columns = record["values"], self._columns(measurements, number)
            if len(columns) != len(values):
                columns = self._fitted(columns if layout is _Records.FOR_EACH_PERIOD else [], len(values))
            when, reliable = _after(start, number, period), "incomplete" not in record
            rows += map(
                tuple.__new__,
                repeat(Row),  # several times faster than calling Row
                [
                    (when, name, labels, own or ue, value, reliable)
                    for (name, labels, own), (_, value) in zip(columns, values, strict=True)
                ],
            )

    def _layout(self, measurements: list[Asn], records: list[Asn]) -> _Records:
        """The standard has a record for each period. O-DU High, which sends no labels, and Orange's ns-O-RAN, which
        sends a single value, have one for each measurement."""
        columns = self._columns(measurements, 0)
        if not len(records) == len(measurements) == len(columns) or any("conditions" in one for one in measurements):
            return _Records.FOR_EACH_PERIOD
        if not any(one["labels"] for one in measurements):
            return _Records.FOR_EACH_MEASUREMENT
        if any(len(record["values"]) != 1 for record in records):
            return _Records.FOR_EACH_PERIOD
        certain = sum(not habits.may_be_left_out(name, self._offer) for name, _, _ in columns)
        return _Records.FOR_EACH_MEASUREMENT if certain > 1 or self._one_period else _Records.EITHER

    def _fitted(self, columns: list[_Column], count: int) -> list[_Column]:
        """The columns of a record with too few or too many values. A value keeps its name only if that is the same
        whichever delays were left out."""
        doubtful = [index for index, column in enumerate(columns) if habits.may_be_left_out(column[0], self._offer)]
        unnamed = [(f"#{position}", self._scope, "") for position in range(1, count + 1)]
        if not 0 < (missing := len(columns) - count) <= len(doubtful):
            return unnamed
        earliest, latest = (
            [column for index, column in enumerate(columns) if index not in gone]
            for gone in (set(doubtful[:missing]), set(doubtful[-missing:]))
        )
        return [one if one == other else neither for one, other, neither in zip(earliest, latest, unnamed, strict=True)]

    def _columns(self, measurements: list[Asn], record: int) -> list[_Column]:
        if measurements is self._latest[0]:
            return self._latest[1]
        columns = [column for measurement in measurements for column in self._columns_of(measurement, record)]
        if not any("periods" in measurement for measurement in measurements):
            self._latest = measurements, columns
        return columns

    def _columns_of(self, measurement: Asn, record: int) -> Iterator[_Column]:
        """A measurement has one value for each label, or in style 3 for each UE that meets its conditions."""
        kind, given = measurement["type"]
        name = text(given) if kind == "name" else self._names.get(given, f"id:{given}")
        if measurement.get("labels") == []:
            yield name, self._scope, ""
        for item in measurement.get("labels", ()):
            yield name, tuple((dict(self._scope) | dict(row_labels(item["label"]))).items()), ""
        ues = measurement.get("ues", ())
        if periods := measurement.get("periods"):
            matched, listed = periods[record]["matched"] if record < len(periods) else (None, None)
            ues = listed if matched == "ues" else ()
        if ues:
            labels = _of_conditions(self._scope, measurement["conditions"])
            yield from ((name, labels, ue_name(item["ue"])) for item in ues)


def _after(start: datetime | None, periods: int, period_ms: int) -> datetime | None:
    if not (start and periods):
        return start
    return start + timedelta(milliseconds=periods * period_ms) if 0 < periods * period_ms < _YEAR_MS else None


def _of_conditions(scope: Labels, conditions: list[Asn]) -> Labels:
    values = {key: [value] for key, value in scope}
    for kind, label in (item["condition"] for item in conditions):
        for key, value in row_labels(label) if kind == "label" else ():
            values.setdefault(key, []).append(value)
    return tuple((key, "|".join(each)) for key, each in values.items())


@dataclass(frozen=True, slots=True)
class Report:
    """One indication. If it covers several granularity periods, a name comes once for each, oldest first."""

    start: datetime | None
    readings: tuple[Row, ...]

    def __str__(self) -> str:
        return " ".join(map(str, self.readings))


def decode_indication(header: bytes, message: bytes) -> Report:
    """One indication by itself, without its action definition. Raises E2smError."""
    return Report(start_time(header), tuple(KpmReader(None, Offer(()))(header, message)))
