"""KPM labels, which narrow a measurement to a slice, a 5QI or a bin: in a spec, in ASN.1, and in a row."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from submgr_core.e2sm.identities import PLMN, ThreeOctets, cell_name
from submgr_core.e2sm.model import Asn, Json, Labels, SpecPart, present

MeasurementName = Annotated[str, Field(max_length=150, pattern=r"^[A-Za-z0-9][A-Za-z0-9 ()+./:=_-]*$")]
NO_LABEL: Asn = {"noLabel": "true"}
_AXES = ("binX", "binY", "binZ")
_STATISTICS = ("sum", "min", "max", "avg")


class KpmLabel(SpecPart):
    """A part of the traffic. All fields that are given must hold; with none, it is the label "no label"."""

    plmn: ThreeOctets | None = Field(default=None, description=PLMN)
    sst: int | None = Field(default=None, ge=0, le=255, description="The slice's service type.")
    sd: ThreeOctets | None = Field(default=None, description="The slice's differentiator, three octets in hex.")
    five_qi: int | None = Field(default=None, alias="fiveQI", ge=0, le=255, description="The 5G QoS identifier.")
    qfi: int | None = Field(default=None, ge=0, le=63, description="The QoS flow identifier.")
    qci: int | None = Field(default=None, ge=0, le=255, description="The LTE QoS class identifier.")
    statistic: Literal["sum", "min", "max", "avg"] | None = Field(
        default=None, json_schema_extra={"maxLength": 3}, description="Which statistic of the measurement to report."
    )

    @model_validator(mode="after")
    def _whole_slice(self) -> Self:
        if self.sd is not None and self.sst is None:
            raise ValueError("sd needs sst")
        return self

    def _fields(self) -> Asn:
        label = present(plmn=self.plmn and bytes.fromhex(self.plmn), fiveQI=self.five_qi, qfi=self.qfi, qci=self.qci)
        if self.sst is not None:
            label["slice"] = present(sst=bytes([self.sst]), sd=self.sd and bytes.fromhex(self.sd))
        return label | {self.statistic: "true"} if self.statistic else label

    def asn(self) -> Asn:
        return self._fields() or NO_LABEL


class KpmBins(SpecPart):
    """Bins of a distribution along one axis."""

    first: int = Field(ge=0, le=65535, description="The first bin.")
    last: int | None = Field(default=None, ge=0, le=65535, description="The last bin; by default the first.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.numbers():
            raise ValueError("last must not be below first")
        return self

    def numbers(self) -> range:
        return range(self.first, (self.first if self.last is None else self.last) + 1)


class KpmMeasurementLabel(KpmLabel):
    """A part of the traffic that gets a value of its own, or one for each bin. With no field it is the total."""

    measurement: MeasurementName | None = Field(
        default=None, description="The one measurement that this label is for; by default all."
    )
    bin_x: KpmBins | None = Field(default=None, description="Bins of a distribution's first axis.")
    bin_y: KpmBins | None = Field(default=None, description="Bins of its second axis, for each of the first.")
    bin_z: KpmBins | None = Field(default=None, description="Bins of its third axis, for each of the second.")

    def _axes(self) -> dict[str, range]:
        given = zip(_AXES, (self.bin_x, self.bin_y, self.bin_z), strict=True)
        return {axis: bins.numbers() for axis, bins in given if bins}

    def count(self) -> int:
        return math.prod(map(len, self._axes().values()))

    def each(self) -> Iterator[Asn]:
        fields, axes = self._fields(), self._axes()
        for bins in itertools.product(*axes.values()):
            yield fields | dict(zip(axes, bins, strict=True)) or NO_LABEL


def label_spec(label: Asn) -> Json:
    """Fields that a spec lacks are kept, so that its validation fails."""
    spec: Json = {}
    for name, value in label.items():
        if name == "slice":
            spec |= present(sst=value["sst"][0], sd=value["sd"].hex() if "sd" in value else None)
        elif name in _STATISTICS:
            spec["statistic"] = name
        elif name != "noLabel":
            spec[name] = value.hex() if isinstance(value, bytes) else value
    return spec


def labels_spec(labels: Iterable[Asn]) -> list[Json]:
    """With runs of bins joined into ranges, along the innermost axis first."""
    specs = [label_spec(label) | {axis: {"first": label[axis]} for axis in _AXES if axis in label} for label in labels]
    for axis in reversed(_AXES):
        joined: list[Json] = []
        for spec in specs:
            if joined and axis in spec and _continues(joined[-1], spec, axis):
                joined[-1][axis]["last"] = spec[axis]["first"]
            else:
                joined.append(spec)
        specs = joined
    return specs


def _continues(before: Json, spec: Json, axis: str) -> bool:
    bins = before.get(axis, {})
    return before == spec | {axis: bins} and bool(bins.get("last", bins["first"]) + 1 == spec[axis]["first"])


def row_labels(label: Asn) -> Labels:
    shown = label_spec(label)
    if "cell" in shown:
        shown["cell"] = cell_name(shown["cell"][1])
    if "beam" in shown:
        shown["beam"] = shown["beam"][1]
    return tuple((name, str(value)) for name, value in shown.items())
