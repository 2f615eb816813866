"""What a service model provides, and the values that all models share."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache, cached_property
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict
from pydantic.alias_generators import to_camel

from submgr_core.e2ap import ActionType
from submgr_core.per import Session

Json = dict[str, Any]
Asn = dict[str, Any]
"""A SEQUENCE as asn1tools gives it."""
Labels = tuple[tuple[str, str], ...]
Names = dict[str | int, str]
"""What one style calls things: KPM measurements by name and by id, and RC parameters by id."""
LARGEST_INDICATION = 8192
"""E2 Termination 6.0.6 to 6.0.8, which ric-dep installs, drops a larger one without a word."""


class E2smError(Exception):
    """Bytes are not what the service model defines, or a function cannot do what is asked."""


class OfferedOtherwise(E2smError):
    """The function has what is wished for, but not in a way that we can ask for by ourselves."""


class SpecPart(BaseModel):
    """A part of a resource's spec. The CRD is generated from its JSON schema, so describe and bound every field."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", alias_generator=to_camel, populate_by_name=True, defer_build=True
    )

    def spelled(self) -> Json:
        """As a resource has it."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)

    def needs_one_of(self, *fields: str) -> None:
        """What the rule `one_of` enforces, for a validator."""
        names = _field_names(type(self))
        if sum(getattr(self, names[field]) is not None for field in fields) != 1:
            raise ValueError(one_of(*fields)[1])


@cache
def _field_names(model: type[SpecPart]) -> dict[str | None, str]:
    return {field.alias: name for name, field in model.model_fields.items()}


def rules(*pairs: tuple[str, str]) -> ConfigDict:
    """CEL rules with their messages, for the CRD. A validator must enforce the same."""
    return ConfigDict(json_schema_extra={"x-kubernetes-validations": [{"rule": r, "message": m} for r, m in pairs]})


def one_of(*fields: str) -> tuple[str, str]:
    rule = " + ".join(f"(has(self.{field}) ? 1 : 0)" for field in fields)
    return f"{rule} == 1", f"give exactly one of {', '.join(fields[:-1])} and {fields[-1]}"


def present(**fields: Any) -> dict[str, Any]:
    """The fields that have a value."""
    return {name: value for name, value in fields.items() if value is not None}


class Payload(SpecPart):
    """An event trigger or an action definition."""

    @abstractmethod
    def encode(self) -> bytes:
        """The octets that E2AP carries."""

    def entries(self) -> int:
        """How many measurements, labels, UEs, conditions and parameters that encodes; its time grows with them."""
        return 1


class Named(NamedTuple):
    id: int
    name: str


@dataclass(frozen=True, slots=True)
class Style:
    """One thing that a function can be asked for. An RC style is listed once for each indication or action."""

    style: int
    name: str
    measurements: tuple[str, ...] = ()
    measurement_ids: tuple[Named, ...] = ()
    type: str = ""
    """In RC: report, insert, policy or control."""
    trigger: int | None = None
    """In RC: the event trigger style that it goes with."""
    action: Named | None = None
    """In RC: the insert indication, policy action or control action."""
    parameters: tuple[Named, ...] = ()
    """In RC: the RAN parameters, with the nested ones."""


@dataclass(frozen=True)
class Offer:
    """What a node's RAN function says that it can do."""

    styles: tuple[Style, ...]
    triggers: tuple[Named, ...] = ()
    """In RC: the event trigger styles."""
    like_flexric: bool = False
    """The definition has the marks of FlexRIC's agent, which OAI links."""

    @cached_property
    def by_style(self) -> dict[tuple[str, int], list[Style]]:
        """By type and number."""
        found: dict[tuple[str, int], list[Style]] = {}
        for style in self.styles:
            found.setdefault((style.type, style.style), []).append(style)
        return found

    @cached_property
    def index(self) -> dict[tuple[str, int, int | None], Names]:
        """By type, style and action."""
        index: dict[tuple[str, int, int | None], Names] = {}
        for style in self.styles:
            names = index.setdefault((style.type, style.style, style.action.id if style.action else None), {})
            names.update({name: name for name in style.measurements})
            names.update(style.measurement_ids + style.parameters)
        return index

    def names(self, type: str, style: int, action: int | None = None) -> Names:
        return self.index.get((type, style, action), {})


class Row(NamedTuple):
    """One value of an indication. Names and texts are the node's, and may hold any character."""

    time: datetime | None
    """The start of the period that the value covers, in UTC; None if the node gives no usable time."""
    measurement: str
    """Its name; `id:N` if only its id is known, and `#N`, its position, if the values do not fit the names."""
    labels: Labels
    ue: str
    """Such as `f1apId=1`; empty for the whole node."""
    value: int | float | str | None
    reliable: bool = True

    def __str__(self) -> str:
        labels = ",".join(map("=".join, self.labels))
        name = self.measurement + (labels and f"{{{labels}}}") + (self.ue and f"[{self.ue}]")
        return f"{name}={'none' if self.value is None else self.value}{'' if self.reliable else '?'}"


Reader = Callable[[bytes, bytes], list[Row]]
"""Reads the header and message of an indication; raises E2smError."""


class Request(NamedTuple):
    """One action, with the payloads that could be decoded."""

    type: ActionType
    trigger: Asn | None
    definition: Asn | None


class Slice(NamedTuple):
    sst: int
    sd: str = ""
    """Six hex digits, or none."""


class Wish(NamedTuple):
    """What someone wants to see of a function, in no model's terms."""

    names: Sequence[str] = ()
    """Empty for all that is offered."""
    period_ms: int = 1000
    per_ue: bool = False
    slices: Sequence[Slice] = ()
    kpm_version: str = ""
    """Empty to tell it from what the node offers."""
    note: Callable[[str], None] = lambda text: None
    """Hears how the answer may differ from the wish."""


@dataclass(frozen=True, slots=True)
class ServiceModel:
    name: str
    """The key in a resource's spec."""
    trigger: type[Payload]
    definition: type[Payload]
    offered: Callable[[bytes], Offer]
    """Reads a RAN function definition. It raises E2smError, as do the next two and `propose`."""
    decode_trigger: Callable[[bytes, Session], Asn]
    decode_definition: Callable[[bytes, Session], Asn]
    describe_trigger: Callable[[bytes], Json | None]
    describe_definition: Callable[..., Json | None]
    """The spec that encodes to exactly these bytes, or None if there is none. An Offer may follow, for names."""
    not_offered: Callable[[Request, Offer], Iterator[str]]
    """What a request asks for that the function does not list."""
    aborts: Callable[[Request, Offer], Iterator[str]]
    """What in a request is known to abort FlexRIC's agent or OAI."""
    reader: Callable[[bytes | None, Offer, int | None], Reader]
    """For the indications of one action definition. The number is the trigger's period in ms, if that is known."""
    propose: Callable[[Wish, Offer], list[tuple[Payload, Payload]]]
    """Triggers with a report's definition each."""
    misreads: Callable[[Request, Offer], Iterable[str]] = lambda *_: ()
    """What in a request is valid in some version of the model, but not in the one that the node seems to have."""

    @property
    def title(self) -> str:
        return f"E2SM-{self.name.upper()}"
