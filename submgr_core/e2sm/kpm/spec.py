"""The KPM event trigger and action definition as a resource spells them, to and from their octets."""

from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from submgr_core.e2sm.codec import exactly, text
from submgr_core.e2sm.identities import Cell, Choice, Ue, cell_spec, ue_spec
from submgr_core.e2sm.kpm import schema
from submgr_core.e2sm.kpm.conditions import KpmCondition, condition_spec
from submgr_core.e2sm.kpm.labels import NO_LABEL, KpmMeasurementLabel, MeasurementName, labels_spec
from submgr_core.e2sm.model import Asn, Json, Offer, Payload, one_of, present, rules
from submgr_core.per import Session

_LONGEST_PERIOD_MS = 2**32 - 1
# Each field that picks UEs, and the styles that need it. No other style may have it.
_SELECTORS = {"ue": (2,), "conditions": (3, 4), "ues": (5,)}
_UNLABELLED = [{"label": NO_LABEL}]


def _belongs(field: str) -> str:
    return f"{field} is required for style {' and '.join(map(str, _SELECTORS[field]))}, and not allowed for the others"


class KpmTrigger(Payload):
    """An E2SM-KPM event trigger: report periodically."""

    reporting_period_ms: int = Field(ge=1, le=_LONGEST_PERIOD_MS, description="Milliseconds between two indications.")

    def encode(self) -> bytes:
        return _encode_trigger(self.reporting_period_ms)


class KpmDefinition(Payload):
    """An E2SM-KPM action definition: what to measure, and for whom."""

    model_config = rules(
        one_of("measurements", "measurementIds"),
        *(
            (f"has(self.{field}) == (self.style in {list(styles)})", _belongs(field))
            for field, styles in _SELECTORS.items()
        ),
    )

    style: int = Field(
        ge=1,
        le=5,
        description="The report style. 1: the whole node. 2: one UE (ue). 3: UEs that meet conditions, reported by "
        "measurement. 4: UEs that meet conditions, reported by UE. 5: listed UEs (ues).",
    )
    measurements: tuple[MeasurementName, ...] | None = Field(
        default=None,
        min_length=1,
        max_length=256,
        description="Names such as DRB.UEThpDl. The node's E2Node resource lists those that it offers.",
    )
    measurement_ids: tuple[Annotated[int, Field(ge=1, le=65536)], ...] | None = Field(
        default=None, min_length=1, max_length=256, description="The node's ids for measurements, in place of names."
    )
    granularity_period_ms: int = Field(
        ge=1, le=_LONGEST_PERIOD_MS, description="Milliseconds that one value covers; usually the reporting period."
    )
    labels: tuple[KpmMeasurementLabel, ...] | None = Field(
        default=None,
        min_length=1,
        max_length=64,
        description="A measurement has one value for each of its labels, or its total if it has none. Not for style 3.",
    )
    cell: Cell | None = Field(default=None, description="Measure this cell alone.")
    ue: Ue | None = Field(default=None, description="Style 2: the UE to measure.")
    ues: tuple[Ue, ...] | None = Field(
        default=None, min_length=2, max_length=128, description="Style 5: the UEs to measure, at least two."
    )
    conditions: tuple[KpmCondition, ...] | None = Field(
        default=None, min_length=1, max_length=16, description="Styles 3 and 4: the tests that a UE must pass."
    )
    version: Literal["v2.00", "v2.01", "v2.02", "v2.03"] | None = Field(
        default=None,
        json_schema_extra={"maxLength": 5},
        description="The node's KPM version, which changes the encoding of styles 3 and 4. The default, v2.03, also "
        "serves every later version.",
    )

    @model_validator(mode="after")
    def _fits_style(self) -> Self:
        self.needs_one_of("measurements", "measurementIds")
        for field, styles in _SELECTORS.items():
            if (getattr(self, field) is not None) != (self.style in styles):
                raise ValueError(_belongs(field))
        if self.version == "v2.00" and self.style > 3:
            raise ValueError("KPM v2.00 has only styles 1 to 3")
        if self.labels and self.style == 3:
            raise ValueError("style 3 takes labels as conditions: conditions[].label")
        for label in self.labels or ():
            if label.measurement and label.measurement not in (self.measurements or ()):
                raise ValueError(f"a label is for {label.measurement}, which is not among the measurements")
        for condition in self.conditions or ():
            condition.check(self.style, self.version or schema.LATEST)
        return self

    def encode(self) -> bytes:
        return _encode_definition(self)

    def entries(self) -> int:
        measured, conditions = self.measurements or self.measurement_ids or (), len(self.conditions or ())
        if self.style == 3:
            return len(measured) * conditions
        counts = {label.measurement: 0 for label in self.labels or ()}
        for label in self.labels or ():
            counts[label.measurement] += label.count()
        values = sum(counts.get(None, 0) + counts.get(str(one), 0) or 1 for one in measured)
        return values + conditions + len(self.ues or ())


@lru_cache(256)
def _encode_trigger(period: int) -> bytes:
    return schema.CODEC.encode("Trigger", {"format": ("periodic", {"period": period})})


@lru_cache(256)
def _encode_definition(spec: KpmDefinition) -> bytes:
    conditions = [condition.asn(spec.style) for condition in spec.conditions or ()]

    def measurement(name: str | None, type: Choice) -> Asn:
        if spec.style == 3:
            return {"type": type, "conditions": conditions}
        own = (label for label in spec.labels or () if label.measurement in (None, name))
        return {"type": type, "labels": [{"label": one} for label in own for one in label.each()] or _UNLABELLED}

    measurements = [measurement(name, ("name", name.encode())) for name in spec.measurements or ()]
    measurements += [measurement(None, ("id", id)) for id in spec.measurement_ids or ()]
    wanted = present(measurements=measurements, period=spec.granularity_period_ms, cell=spec.cell and spec.cell.asn())
    if spec.ue is not None:
        chosen = "oneUe", {"ue": spec.ue.asn(), "wanted": wanted}
    elif spec.ues is not None:
        chosen = "listedUes", {"ues": [{"ue": ue.asn()} for ue in spec.ues], "wanted": wanted}
    elif spec.style == 4:
        chosen = "matchingUes", {"conditions": conditions, "wanted": wanted}
    else:
        chosen = "conditional" if spec.style == 3 else "node", wanted
    codec = schema.LAYOUTS[max(spec.version or schema.LATEST, "v2.01")]
    return codec.encode("Definition", {"style": spec.style, "format": chosen})


def describe_trigger(data: bytes) -> Json | None:
    return exactly(
        data, lambda: KpmTrigger(reporting_period_ms=schema.decode_trigger(data, Session())["format"][1]["period"])
    )


def describe_definition(data: bytes, offer: Offer | None = None) -> Json | None:
    return exactly(data, lambda: _definition_spec(schema.decode_definition(data, Session())))


def _definition_spec(definition: Asn) -> KpmDefinition:
    body, wanted = definition["format"][1], schema.wanted(definition)
    measurements = wanted["measurements"]
    types = [measurement["type"] for measurement in measurements]
    conditions = body.get("conditions") or measurements[0].get("conditions")
    return KpmDefinition.model_validate(
        {
            "style": definition["style"],
            "measurements": [text(name) for kind, name in types if kind == "name"] or None,
            "measurementIds": [id for kind, id in types if kind == "id"] or None,
            "granularityPeriodMs": wanted["period"],
            "labels": _labels_spec(measurements) or None,
            "cell": cell_spec(wanted["cell"]) if "cell" in wanted else None,
            "ue": ue_spec(body["ue"]) if "ue" in body else None,
            "ues": [ue_spec(item["ue"]) for item in body["ues"]] if "ues" in body else None,
            "conditions": conditions and [condition_spec(item) for item in conditions],
            "version": None if definition["version"] == schema.LATEST else definition["version"],
        }
    )


def _labels_spec(measurements: list[Asn]) -> list[Json]:
    labelled = [one for one in measurements if one.get("labels", _UNLABELLED) != _UNLABELLED]
    if all(one.get("labels") == measurements[0].get("labels") for one in measurements):
        return labels_spec(item["label"] for one in labelled[:1] for item in one["labels"])
    return [
        {"measurement": text(one["type"][1])} | label
        for one in labelled
        for label in labels_spec(item["label"] for item in one["labels"])
    ]
