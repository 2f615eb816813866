"""UEs and cells: as a spec names them, as ASN.1 values, and as text in a row."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from submgr_core.e2sm.model import Asn, Json, SpecPart, one_of, rules

_GUAMI = "guami goes with amfUeNgapId: give both or neither"

ThreeOctets = Annotated[str, Field(pattern="^[0-9A-Fa-f]{6}$", max_length=6)]
PLMN = "The PLMN identity as three octets in hex, such as 00f110."
Choice = tuple[str | None, Any]
"""A CHOICE as asn1tools gives it. An alternative that is not declared is (None, None)."""


class Guami(SpecPart):
    """The AMF that serves a UE."""

    plmn: ThreeOctets = Field(description=PLMN)
    amf_region_id: int = Field(ge=0, le=255, description="The AMF region id.")
    amf_set_id: int = Field(ge=0, le=1023, description="The AMF set id.")
    amf_pointer: int = Field(ge=0, le=63, description="The AMF pointer.")


class Ue(SpecPart):
    """A UE, by the id that the kind of node knows it by."""

    model_config = rules(
        one_of("f1apId", "e1apId", "amfUeNgapId"), ("has(self.guami) == has(self.amfUeNgapId)", _GUAMI)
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
    guami: Guami | None = Field(default=None, description="The AMF that gave out amfUeNgapId.")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        self.needs_one_of("f1apId", "e1apId", "amfUeNgapId")
        if (self.guami is None) != (self.amf_ue_ngap_id is None):
            raise ValueError(_GUAMI)
        return self

    def asn(self) -> Choice:
        if self.guami is None:
            return (
                ("gnbDu", {"f1apId": self.f1ap_id}) if self.e1ap_id is None else ("gnbCuUp", {"e1apId": self.e1ap_id})
            )
        guami = {
            "plmn": bytes.fromhex(self.guami.plmn),
            "region": _bits(self.guami.amf_region_id, 8),
            "set": _bits(self.guami.amf_set_id, 10),
            "pointer": _bits(self.guami.amf_pointer, 6),
        }
        return "gnb", {"amfUeNgapId": self.amf_ue_ngap_id, "guami": guami}


class Cell(SpecPart):
    """A cell, by its global id."""

    model_config = rules(one_of("nr", "eutra"))

    plmn: ThreeOctets = Field(description=PLMN)
    nr: int | None = Field(default=None, ge=0, le=2**36 - 1, description="The NR cell identity, 36 bits.")
    eutra: int | None = Field(default=None, ge=0, le=2**28 - 1, description="The E-UTRA cell identity, 28 bits.")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        self.needs_one_of("nr", "eutra")
        return self

    def asn(self) -> Choice:
        kind, id = ("eutra", _bits(self.eutra or 0, 28)) if self.nr is None else ("nr", _bits(self.nr, 36))
        return kind, {"plmn": bytes.fromhex(self.plmn), "id": id}


def ue_spec(choice: Choice) -> Json:
    ue = dict(choice[1])
    if guami := ue.get("guami"):
        ue["guami"] = {
            "plmn": guami["plmn"].hex(),
            "amfRegionId": _number(*guami["region"]),
            "amfSetId": _number(*guami["set"]),
            "amfPointer": _number(*guami["pointer"]),
        }
    return ue


def cell_spec(choice: Choice) -> Json:
    return {"plmn": choice[1]["plmn"].hex(), str(choice[0]): _number(*choice[1]["id"])}


def ue_name(choice: Choice) -> str:
    """Such as `f1apId=1`. Every kind of UE id begins with the number that identifies the UE."""
    return "{}={}".format(*next(iter(choice[1].items()))) if choice[1] else "unknown"


def cell_name(cell: Asn | None) -> str:
    """The PLMN in hex and the cell identity, as a spec has them: `00f110/6733824`."""
    return f"{cell['plmn'].hex()}/{_number(*cell['id'])}" if cell else "unknown"


def _bits(number: int, width: int) -> tuple[bytes, int]:
    return (number << -width % 8).to_bytes((width + 7) // 8), width


def _number(data: bytes, width: int) -> int:
    return int.from_bytes(data) >> -width % 8
