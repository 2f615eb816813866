"""The five RC event triggers as a resource spells them, to and from their octets."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from submgr_core.e2sm.codec import exactly
from submgr_core.e2sm.identities import Choice
from submgr_core.e2sm.model import Asn, Json, Payload, SpecPart, one_of, present, rules
from submgr_core.e2sm.rc import schema
from submgr_core.per import Session

_SHORT: Json = {"maxLength": 16}
_RrcState = Annotated[Literal["connected", "inactive", "idle", "any"], Field(json_schema_extra=_SHORT)]


class RcEvent(SpecPart):
    id: int | None = Field(
        default=None, ge=1, le=65535, description="Names the event in indications; by default its position, from 1."
    )
    or_next: bool | None = Field(default=None, description="Join this event to the next by OR (true) or AND (false).")

    def _fields(self) -> Asn:
        raise NotImplementedError

    def asn(self, position: int) -> Asn:
        or_next = None if self.or_next is None else str(self.or_next).lower()
        return self._fields() | present(id=self.id or position, orNext=or_next)


class RcRrcMessage(SpecPart):
    """An NR RRC message."""

    channel: Literal["BCCH-BCH", "BCCH-DL-SCH", "DL-CCCH", "DL-DCCH", "PCCH", "UL-CCCH", "UL-CCCH1", "UL-DCCH"] = Field(
        json_schema_extra=_SHORT, description="The message class."
    )
    message: int = Field(
        ge=0, le=65535, description="Its number within the class. The standard counts from 0, and OAI from 1."
    )


class RcInterfaceMessage(SpecPart):
    """The messages of a network interface."""

    type: Literal["ng", "xn", "f1", "e1", "s1", "x2", "w1"] = Field(
        json_schema_extra=_SHORT, description="The interface."
    )
    procedure: int | None = Field(default=None, ge=0, le=65535, description="Only this procedure code. Needs outcome.")
    outcome: Literal["initiating", "successful", "unsuccessful"] | None = Field(
        default=None, json_schema_extra=_SHORT, description="Which message of the procedure."
    )

    @model_validator(mode="after")
    def _whole_message(self) -> Self:
        if (self.procedure is None) != (self.outcome is None):
            raise ValueError("procedure goes with outcome: give both or neither")
        return self


class RcMessageEvent(RcEvent):
    """The node sends or receives a message."""

    model_config = rules(one_of("rrc", "interface"))

    rrc: RcRrcMessage | None = Field(default=None, description="An NR RRC message.")
    interface: RcInterfaceMessage | None = Field(default=None, description="The messages of a network interface.")
    direction: Literal["incoming", "outgoing"] | None = Field(
        default=None, json_schema_extra=_SHORT, description="Only messages in this direction."
    )

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        self.needs_one_of("rrc", "interface")
        return self

    def _fields(self) -> Asn:
        kind: Choice = None, None
        if self.rrc:
            kind = "rrc", {"message": {"channel": ("nr", self.rrc.channel.lower()), "id": self.rrc.message}}
        elif self.interface:
            message = present(procedure=self.interface.procedure, outcome=self.interface.outcome)
            kind = "interface", present(type=self.interface.type, message=message or None)
        return present(kind=kind, direction=self.direction)


class RcBreakpoint(SpecPart):
    """A point in a call process."""

    process: int = Field(
        ge=1,
        le=65535,
        description="1: UE context. 2: bearer context. 3: mobility. 4: dual connectivity. 5: RRC. 6: PDU session.",
    )
    id: int = Field(ge=1, le=65535, description="The breakpoint's id within the process.")


class RcNodeChange(RcEvent):
    """Something about the node changes."""

    change: int = Field(ge=1, le=512, description="1: a cell's configuration. 2: a cell's neighbours.")

    def _fields(self) -> Asn:
        return {"change": self.change}


class RcUeChange(RcEvent):
    """Something about a UE changes."""

    model_config = rules(one_of("rrcStates", "idChange"))

    rrc_states: tuple[_RrcState, ...] | None = Field(
        default=None, min_length=1, max_length=8, description="The UE enters one of these RRC states."
    )
    id_change: int | None = Field(
        default=None, ge=1, le=512, description="1: a new UE. 2: handed over. 3: its id changed. 4: removed."
    )

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        self.needs_one_of("rrcStates", "idChange")
        return self

    def _fields(self) -> Asn:
        if self.rrc_states is None:
            return {"kind": ("idChange", {"change": self.id_change})}
        *others, last = self.rrc_states
        states = [*({"state": state, "orNext": "true"} for state in others), {"state": last}]
        return {"kind": ("rrcStates", {"items": states})}


class RcTrigger(Payload):
    """An E2SM-RC event trigger. For tests on parameters, filters on UEs or cells, and LTE RRC, use hex."""

    model_config = rules(one_of(*schema.TRIGGER_STYLES))

    messages: tuple[RcMessageEvent, ...] | None = Field(
        default=None, min_length=1, max_length=64, description="Style 1: the node sends or receives these messages."
    )
    breakpoint: RcBreakpoint | None = Field(default=None, description="Style 2: a call process reaches this point.")
    node_changes: tuple[RcNodeChange, ...] | None = Field(
        default=None, min_length=1, max_length=16, description="Style 3: something about the node changes."
    )
    ue_changes: tuple[RcUeChange, ...] | None = Field(
        default=None, min_length=1, max_length=16, description="Style 4: something about a UE changes."
    )
    on_demand: Literal[True] | None = Field(default=None, description="Style 5: report once, now.")

    @model_validator(mode="after")
    def _one_style(self) -> Self:
        self.needs_one_of(*schema.TRIGGER_STYLES)
        return self

    def encode(self) -> bytes:
        chosen: Choice = "onDemand", {"now": "true"}
        if self.breakpoint:
            chosen = "breakpoint", self.breakpoint.spelled()
        for kind, events in (
            ("messages", self.messages),
            ("nodeChanges", self.node_changes),
            ("ueChanges", self.ue_changes),
        ):
            if events:
                chosen = kind, {"items": [event.asn(position) for position, event in enumerate(events, 1)]}
        return schema.CODEC.encode("Trigger", {"format": chosen})

    def entries(self) -> int:
        return len(self.messages or self.node_changes or self.ue_changes or ()) or 1


def describe_trigger(data: bytes) -> Json | None:
    return exactly(data, lambda: _trigger_spec(*schema.decode_trigger(data, Session())["format"]))


def _trigger_spec(kind: str, body: Asn) -> RcTrigger:
    if "items" in body:
        return RcTrigger.model_validate({kind: [_event_spec(*one) for one in enumerate(body["items"], 1)]})
    return RcTrigger.model_validate({kind: kind == "onDemand" or body})


def _event_spec(position: int, event: Asn) -> Json:
    spec = present(
        id=None if event["id"] == position else event["id"],
        orNext={"true": True, "false": False}.get(event.get("orNext", "")),
        direction=event.get("direction"),
        change=event.get("change"),
    )
    match event.get("kind"):
        case "rrc", {"message": message}:
            spec["rrc"] = {"channel": message["channel"][1].upper(), "message": message["id"]}
        case "interface", interface:
            spec["interface"] = {"type": interface["type"]} | interface.get("message", {})
        case "rrcStates", {"items": states}:
            spec["rrcStates"] = [one["state"] for one in states]
        case "idChange", {"change": change}:
            spec["idChange"] = change
    return spec
