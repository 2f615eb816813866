"""KPM indications as rows. A record holds only values; which is which follows from lists beside it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import repeat

from submgr_core.e2sm.codec import text
from submgr_core.e2sm.identities import Choice, cell_name, ue_name
from submgr_core.e2sm.kpm import schema
from submgr_core.e2sm.kpm.clock import start_time
from submgr_core.e2sm.kpm.labels import row_labels
from submgr_core.e2sm.model import Asn, E2smError, Labels, Offer, Row
from submgr_core.per import Session

_Column = tuple[str, Labels, str]
"""The measurement, labels and UE of one value in a record."""
_YEAR_MS = 365 * 86_400_000


class KpmReader:
    """Reads the indications of one action definition. A stream repeats its names, which are decoded only once."""

    def __init__(self, definition: bytes | None, offer: Offer) -> None:
        self._session = Session()
        self._wanted: Asn = {}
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
        self._cell: Labels = (("cell", cell_name(cell[1])),) if (cell := self._wanted.get("cell")) else ()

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
        for number, record in enumerate(measured["records"]):
            values, columns = record["values"], self._columns(measurements, number)
            if len(columns) != len(values):
                columns = [(f"#{position}", self._cell, "") for position in range(1, len(values) + 1)]
            when = start
            if start and number:
                when = start + timedelta(milliseconds=number * period) if 0 < number * period < _YEAR_MS else None
            reliable = "incomplete" not in record
            rows += map(
                tuple.__new__,
                repeat(Row),  # several times faster than calling Row
                [
                    (when, name, labels, own or ue, value, reliable)
                    for (name, labels, own), (_, value) in zip(columns, values, strict=True)
                ],
            )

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
        for item in measurement.get("labels", ()):
            yield name, tuple((dict(self._cell) | dict(row_labels(item["label"]))).items()), ""
        ues = measurement.get("ues", ())
        if periods := measurement.get("periods"):
            matched, listed = periods[record]["matched"] if record < len(periods) else (None, None)
            ues = listed if matched == "ues" else ()
        if ues:
            labels = _of_conditions(self._cell, measurement["conditions"])
            yield from ((name, labels, ue_name(item["ue"])) for item in ues)


def _of_conditions(cell: Labels, conditions: list[Asn]) -> Labels:
    values = {key: [value] for key, value in cell}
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
