"""RC report and insert actions as a resource spells them, to and from their octets."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from submgr_core.e2sm.codec import exactly, text
from submgr_core.e2sm.identities import Ue, ue_spec
from submgr_core.e2sm.model import Asn, Json, Offer, Payload, SpecPart, present
from submgr_core.e2sm.rc import schema
from submgr_core.per import Session

_Id = Annotated[int, Field(ge=1, le=2**32 - 1)]
_Name = Annotated[str, Field(min_length=1, max_length=150, pattern="^[ -~]+$")]


class RcMember(SpecPart):
    """A RAN parameter within another."""

    id: _Id = Field(description="The parameter's id.")
    name: _Name = Field(description="Its name, which is sent with it.")


class RcParameter(SpecPart):
    """A RAN parameter that the indications are to carry."""

    id: _Id = Field(description="Its id within the style. The node's E2Node resource lists those that it offers.")
    name: _Name | None = Field(default=None, description="A note for readers; it is not sent.")
    list: tuple[RcMember, ...] | None = Field(
        default=None, min_length=1, max_length=64, description="If it is a list: the members that are wanted."
    )
    structure: tuple[RcMember, ...] | None = Field(
        default=None, min_length=1, max_length=64, description="If it is a structure: the members that are wanted."
    )

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.list and self.structure:
            raise ValueError("give list or structure, not both")
        return self

    def asn(self) -> Asn:
        members = [{"id": one.id, "name": one.name.encode()} for one in self.list or self.structure or ()]
        nested = {"kind": ("list" if self.list else "structure", {"items": members})}
        return present(id=self.id, nested=nested if members else None)


class RcDefinition(Payload):
    """An E2SM-RC action definition for a report or an insert. For a policy, use hex."""

    style: int = Field(
        ge=1,
        le=255,
        description="The report or insert style. Reports: 1 message copy, 2 call process outcome, 3 node information, "
        "4 UE information, 5 on demand.",
    )
    parameters: tuple[RcParameter, ...] = Field(
        min_length=1, max_length=256, description="The RAN parameters that the indications are to carry."
    )
    indication: int | None = Field(
        default=None, ge=1, le=65535, description="For an insert, and only then: the id of the insert indication."
    )
    ue: Ue | None = Field(default=None, description="For an insert: only this UE.")

    @model_validator(mode="after")
    def _ue_of_an_insert(self) -> Self:
        if self.ue is not None and self.indication is None:
            raise ValueError("only an insert, which has an indication, takes a ue")
        return self

    def encode(self) -> bytes:
        parameters = [parameter.asn() for parameter in self.parameters]
        body = present(parameters=parameters, indication=self.indication, ue=self.ue and self.ue.asn())
        chosen = "insert" if self.indication else "report", body
        return schema.CODEC.encode("Definition", {"style": self.style, "format": chosen})

    def entries(self) -> int:
        return sum(1 + len(one.list or one.structure or ()) for one in self.parameters)


def describe_definition(data: bytes, offer: Offer | None = None) -> Json | None:
    return exactly(data, lambda: _definition_spec(schema.decode_definition(data, Session()), offer or Offer(())))


def _definition_spec(definition: Asn, offer: Offer) -> RcDefinition:
    kind, body = definition["format"]
    names = offer.names(kind, definition["style"], body.get("indication"))

    def parameter(wanted: Asn) -> Json:
        name = names.get(wanted["id"], "")
        spec = {"id": wanted["id"], "name": name if name.isascii() and name.isprintable() and name else None}
        if "nested" in wanted:
            form, members = wanted["nested"]["kind"]
            spec[form] = [{"id": one["id"], "name": text(one["name"])} for one in members["items"]]
        return spec

    return RcDefinition.model_validate(
        {
            "style": definition["style"],
            "parameters": [parameter(wanted) for wanted in body["parameters"]],
            "indication": body.get("indication"),
            "ue": ue_spec(body["ue"]) if "ue" in body else None,
        }
    )
