"""The KPM event trigger and action definition as a resource spells them, to and from their octets."""

from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from submgr_core.e2sm.kpm import schema
from submgr_core.e2sm.kpm.ue import (
    KpmCondition,
    KpmUe,
    condition_from_asn,
    condition_to_asn,
    rules,
    ue_from_asn,
    ue_to_asn,
)
from submgr_core.e2sm.model import E2smError, Payload

_LONGEST_PERIOD_MS = 2**32 - 1
# Each field that picks UEs, and the styles that need it. No other style may have it.
_SELECTORS = {"ue": (2,), "conditions": (3, 4), "ues": (5,)}

MeasurementName = Annotated[str, Field(max_length=150, pattern=r"^[A-Za-z0-9][A-Za-z0-9 ()+./:=_-]*$")]


def _belongs(field: str) -> str:
    return f"{field} is required for style {' and '.join(map(str, _SELECTORS[field]))}, and not allowed for the others"


class KpmTrigger(Payload):
    """An E2SM-KPM event trigger: report periodically."""

    reporting_period_ms: int = Field(ge=1, le=_LONGEST_PERIOD_MS, description="Milliseconds between two indications.")

    def encode(self) -> bytes:
        return _encode_trigger(self.reporting_period_ms)


class KpmDefinition(Payload):
    """An E2SM-KPM action definition: what to measure, and for whom. For labels or a single cell, use hex."""

    model_config = rules(
        *(
            (f"has(self.{field}) == (self.style in {list(styles)})", _belongs(field))
            for field, styles in _SELECTORS.items()
        )
    )

    style: int = Field(
        ge=1,
        le=5,
        description="The report style. 1: the whole node. 2: one UE (ue). 3: UEs that meet conditions, reported by "
        "measurement. 4: UEs that meet conditions, reported by UE. 5: listed UEs (ues).",
    )
    measurements: tuple[MeasurementName, ...] = Field(
        min_length=1,
        max_length=256,
        description="Names such as DRB.UEThpDl. The node's E2Node resource lists those that it offers.",
    )
    granularity_period_ms: int = Field(
        ge=1, le=_LONGEST_PERIOD_MS, description="Milliseconds that one value covers; usually the reporting period."
    )
    ue: KpmUe | None = Field(default=None, description="Style 2: the UE to measure.")
    ues: tuple[KpmUe, ...] | None = Field(
        default=None, min_length=2, max_length=128, description="Style 5: the UEs to measure, at least two."
    )
    conditions: tuple[KpmCondition, ...] | None = Field(
        default=None, min_length=1, max_length=16, description="Styles 3 and 4: the tests that a UE must pass."
    )

    @model_validator(mode="after")
    def _fits_style(self) -> Self:
        for field, styles in _SELECTORS.items():
            if (getattr(self, field) is not None) != (self.style in styles):
                raise ValueError(_belongs(field))
        return self

    def encode(self) -> bytes:
        return _encode_definition(self)


@lru_cache(256)
def _encode_trigger(period: int) -> bytes:
    return schema.encode("Trigger", {"format": ("periodic", {"period": period})})


@lru_cache(256)
def _encode_definition(spec: KpmDefinition) -> bytes:
    def measured(**each: object) -> dict[str, Any]:
        measurements = [{"type": ("name", name), **each} for name in spec.measurements]
        return {"measurements": measurements, "period": spec.granularity_period_ms}

    wanted = measured(labels=[{"label": {"none": "true"}}])
    conditions = [condition_to_asn(condition, spec.style) for condition in spec.conditions or ()]
    if spec.ue is not None:
        chosen = "oneUe", {"ue": ue_to_asn(spec.ue), "wanted": wanted}
    elif spec.ues is not None:
        chosen = "listedUes", {"ues": [{"ue": ue_to_asn(ue)} for ue in spec.ues], "wanted": wanted}
    elif spec.style == 3:
        chosen = "conditional", measured(conditions=conditions)
    elif spec.style == 4:
        chosen = "matchingUes", {"conditions": conditions, "wanted": wanted}
    else:
        chosen = "node", wanted
    return schema.encode("Definition", {"style": spec.style, "format": chosen})


def describe_trigger(data: bytes) -> dict[str, Any] | None:
    return _exactly(data, lambda: KpmTrigger(reporting_period_ms=schema.decode("Trigger", data)["format"][1]["period"]))


def describe_definition(data: bytes) -> dict[str, Any] | None:
    return _exactly(data, lambda: _definition_from_asn(schema.decode("Definition", data)))


def _definition_from_asn(definition: dict[str, Any]) -> KpmDefinition:
    body = definition["format"][1]
    wanted = body.get("wanted", body)
    conditions = body.get("conditions") or wanted["measurements"][0].get("conditions")
    return KpmDefinition.model_validate(
        {
            "style": definition["style"],
            "measurements": [measurement["type"][1] for measurement in wanted["measurements"]],
            "granularityPeriodMs": wanted["period"],
            "ue": ue_from_asn(body["ue"]) if "ue" in body else None,
            "ues": [ue_from_asn(item["ue"]) for item in body["ues"]] if "ues" in body else None,
            "conditions": conditions and [condition_from_asn(item) for item in conditions],
        }
    )


def _exactly(data: bytes, read: Callable[[], Payload]) -> dict[str, Any] | None:
    # Another model's bytes can decode by chance, and KPM can say more than the spec can. Neither may be misreported.
    try:
        spec = read()
    except (E2smError, ValueError, KeyError, TypeError, AttributeError):  # an unknown choice decodes to None
        return None
    return spec.model_dump(mode="json", by_alias=True, exclude_none=True) if spec.encode() == data else None
