"""The conditions by which KPM styles 3 and 4 pick UEs."""

from typing import Literal, Self

from pydantic import Field, model_validator

from submgr_core.e2sm.kpm.labels import KpmLabel, label_spec
from submgr_core.e2sm.model import Asn, Json, Labels, SpecPart, one_of, present, rules

_IN_SLICE = "sNSSAI", "equal"
_ONE_VALUE = "give value or valueHex, not both"


class KpmCondition(SpecPart):
    """A test that a UE must pass to be reported, or a label that it must have."""

    model_config = rules(("!(has(self.value) && has(self.valueHex))", _ONE_VALUE), one_of("test", "label"))

    test: (
        Literal["gBR", "aMBR", "isStat", "isCatM", "rSRP", "rSRQ", "ul-rSRP", "cQI", "fiveQI", "qCI", "sNSSAI"] | None
    ) = Field(default=None, json_schema_extra={"maxLength": 16}, description="The property of the UE that is tested.")
    operator: Literal["equal", "greaterthan", "lessthan", "contains", "present"] | None = Field(
        default=None, json_schema_extra={"maxLength": 16}, description="How the property is compared with the value."
    )
    value: int | None = Field(default=None, ge=-(2**53), le=2**53, description="The number to compare with.")
    value_hex: str | None = Field(
        default=None,
        pattern="^([0-9A-Fa-f]{2})+$",
        max_length=64,
        description="The octets to compare with, in hex, such as a slice for sNSSAI.",
    )
    label: KpmLabel | None = Field(default=None, description="Style 3 only: a label, in place of a test.")
    or_next: bool | None = Field(default=None, description="Join this condition to the next by OR rather than AND.")

    @model_validator(mode="after")
    def _one_value(self) -> Self:
        self.needs_one_of("test", "label")
        if self.value is not None and self.value_hex is not None:
            raise ValueError(_ONE_VALUE)
        if self.label is not None and (self.operator or self._compared):
            raise ValueError("a label takes no operator and no value")
        return self

    @property
    def _compared(self) -> tuple[str, int | bytes] | None:
        if self.value_hex is not None:
            return "octets", bytes.fromhex(self.value_hex)
        return None if self.value is None else ("integer", self.value)

    def check(self, style: int, version: str) -> None:
        """Raises ValueError if this style or version has no such condition."""
        if self.label is not None and style != 3:
            raise ValueError("only style 3 takes a label as a condition")
        if self.or_next and version < "v2.03":
            raise ValueError(f"KPM {version} has no orNext")
        if self.test and version < "v2.02" and not (self.operator and self._compared):
            raise ValueError(f"in KPM {version} a test needs an operator and a value")

    def asn(self, style: int) -> Asn:
        test = present(type=(self.test, "true"), operator=self.operator, value=self._compared)
        chosen = ("test", test) if self.label is None else ("label", self.label.asn())
        item: Asn = {"condition": chosen} if style == 3 else {"test": test}
        return item | {"orNext": "true"} if self.or_next else item


def tested_slice(definition: Asn) -> Labels:
    """The labels of the one slice to which a definition's conditions confine every value, if there is one."""
    body, found = definition["format"][1], set[str]()
    for part in [body] if "conditions" in body else body.get("measurements", ()):
        specs = [condition_spec(item) for item in part.get("conditions", ())]
        slices = {one.get("valueHex", "") for one in specs if (one.get("test"), one.get("operator")) == _IN_SLICE}
        found |= slices if slices and not any(one.get("orNext") for one in specs[:-1]) else {""}
    octets = found.pop() if len(found) == 1 else ""
    if len(octets) not in (2, 8):
        return ()
    sst = ("sst", str(int(octets[:2], 16)))
    return (sst,) if octets[2:] in ("", "ffffff") else (sst, ("sd", octets[2:]))


def condition_spec(item: Asn) -> Json:
    kind, body = item.get("condition") or ("test", item["test"])
    or_next = "orNext" in item or None
    if kind == "label":
        return present(label=label_spec(body), orNext=or_next)
    body = body or {"type": (None, None)}  # a kind of condition that a later version has added
    form, value = body.get("value", (None, None))
    return present(
        test=body["type"][0],
        operator=body.get("operator"),
        value=value if form == "integer" else None,
        valueHex=value.hex() if form == "octets" else None,
        orNext=or_next,
    )
