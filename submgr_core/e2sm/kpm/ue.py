"""How a KPM definition picks UEs: by id, or by conditions."""

from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from submgr_core.e2sm.model import SpecPart

_ONE_ID = "give exactly one of f1apId, e1apId and amfUeNgapId"
_GUAMI = "guami goes with amfUeNgapId: give both or neither"
_ONE_VALUE = "give value or valueHex, not both"


def rules(*pairs: tuple[str, str]) -> ConfigDict:
    """CEL rules with their messages, for the CRD. A validator must enforce the same."""
    return ConfigDict(json_schema_extra={"x-kubernetes-validations": [{"rule": r, "message": m} for r, m in pairs]})


class KpmGuami(SpecPart):
    """The AMF that serves a UE."""

    plmn: str = Field(
        pattern="^[0-9A-Fa-f]{6}$",
        max_length=6,
        description="The PLMN identity as three octets in hex, such as 00f110.",
    )
    amf_region_id: int = Field(ge=0, le=255, description="The AMF region id.")
    amf_set_id: int = Field(ge=0, le=1023, description="The AMF set id.")
    amf_pointer: int = Field(ge=0, le=63, description="The AMF pointer.")


class KpmUe(SpecPart):
    """A UE, by the id that the kind of node knows it by."""

    model_config = rules(
        ("(has(self.f1apId) ? 1 : 0) + (has(self.e1apId) ? 1 : 0) + (has(self.amfUeNgapId) ? 1 : 0) == 1", _ONE_ID),
        ("has(self.guami) == has(self.amfUeNgapId)", _GUAMI),
    )

    # Spelled out, because the generated aliases would be f1ApId and e1ApId.
    f1ap_id: int | None = Field(
        default=None, alias="f1apId", ge=0, le=2**32 - 1, description="For a gNB-DU: the gNB-CU UE F1AP id."
    )
    e1ap_id: int | None = Field(
        default=None, alias="e1apId", ge=0, le=2**32 - 1, description="For a gNB-CU-UP: the gNB-CU-CP UE E1AP id."
    )
    amf_ue_ngap_id: int | None = Field(
        default=None, ge=0, le=2**40 - 1, description="For a gNB or a gNB-CU-CP: the AMF UE NGAP id. Needs guami."
    )
    guami: KpmGuami | None = Field(default=None, description="The AMF that gave out amfUeNgapId.")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.f1ap_id, self.e1ap_id, self.amf_ue_ngap_id).count(None) != 2:
            raise ValueError(_ONE_ID)
        if (self.guami is None) != (self.amf_ue_ngap_id is None):
            raise ValueError(_GUAMI)
        return self


class KpmCondition(SpecPart):
    """A test that a UE must pass to be reported."""

    model_config = rules(("!(has(self.value) && has(self.valueHex))", _ONE_VALUE))

    test: Literal["gBR", "aMBR", "isStat", "isCatM", "rSRP", "rSRQ", "ul-rSRP", "cQI", "fiveQI", "qCI", "sNSSAI"] = (
        Field(json_schema_extra={"maxLength": 16}, description="The property of the UE that is tested.")
    )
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
    or_next: bool | None = Field(default=None, description="Join this condition to the next by OR rather than AND.")

    @model_validator(mode="after")
    def _one_value(self) -> Self:
        if self.value is not None and self.value_hex is not None:
            raise ValueError(_ONE_VALUE)
        return self


def ue_to_asn(ue: KpmUe) -> tuple[str, dict[str, Any]]:
    if ue.guami is None:
        return ("gnbDu", {"f1apId": ue.f1ap_id}) if ue.e1ap_id is None else ("gnbCuUp", {"e1apId": ue.e1ap_id})
    guami = {
        "plmn": bytes.fromhex(ue.guami.plmn),
        "region": _bits(ue.guami.amf_region_id, 8),
        "set": _bits(ue.guami.amf_set_id, 10),
        "pointer": _bits(ue.guami.amf_pointer, 6),
    }
    return "gnb", {"amfUeNgapId": ue.amf_ue_ngap_id, "guami": guami}


def ue_from_asn(choice: tuple[str, dict[str, Any]]) -> dict[str, Any]:
    ue = dict(choice[1])
    if guami := ue.get("guami"):
        ue["guami"] = {
            "plmn": guami["plmn"].hex(),
            "amfRegionId": _number(*guami["region"]),
            "amfSetId": _number(*guami["set"]),
            "amfPointer": _number(*guami["pointer"]),
        }
    return ue


def condition_to_asn(condition: KpmCondition, style: int) -> dict[str, Any]:
    test: dict[str, Any] = {"type": (condition.test, "true")}
    if condition.operator is not None:
        test["operator"] = condition.operator
    if condition.value is not None:
        test["value"] = "integer", condition.value
    if condition.value_hex is not None:
        test["value"] = "octets", bytes.fromhex(condition.value_hex)
    item: dict[str, Any] = {"condition": ("test", test)} if style == 3 else {"test": test}
    return item | {"orNext": "true"} if condition.or_next else item


def condition_from_asn(item: dict[str, Any]) -> dict[str, Any]:
    test = item["test"] if "test" in item else item["condition"][1]
    kind, value = test.get("value", (None, None))
    return {
        "test": test["type"][0],
        "operator": test.get("operator"),
        "value": value if kind == "integer" else None,
        "valueHex": value.hex() if kind == "octets" else None,
        "orNext": "orNext" in item or None,
    }


def _bits(number: int, width: int) -> tuple[bytes, int]:
    return (number << -width % 8).to_bytes((width + 7) // 8), width


def _number(data: bytes, width: int) -> int:
    return int.from_bytes(data) >> -width % 8
