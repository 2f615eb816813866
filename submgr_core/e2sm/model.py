"""What a service model provides."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ConfigDict
from pydantic.alias_generators import to_camel


class E2smError(Exception):
    """Bytes are not what the service model defines."""


class SpecPart(BaseModel):
    """A part of a resource's spec. The CRD is generated from its JSON schema, so describe and bound every field."""

    model_config = ConfigDict(frozen=True, extra="forbid", alias_generator=to_camel, populate_by_name=True)


class Payload(SpecPart):
    """An event trigger or an action definition."""

    @abstractmethod
    def encode(self) -> bytes:
        """The octets that E2AP carries."""


@dataclass(frozen=True, slots=True)
class Style:
    style: int
    name: str
    measurements: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Offer:
    """What a node's RAN function says that it can report."""

    styles: tuple[Style, ...]


@dataclass(frozen=True, slots=True)
class ServiceModel:
    name: str
    """The key in a resource's spec."""
    oids: tuple[str, ...]
    """One for each version."""
    trigger: type[Payload]
    definition: type[Payload]
    describe_trigger: Callable[[bytes], dict[str, Any] | None]
    describe_definition: Callable[[bytes], dict[str, Any] | None]
    """The spec that encodes to exactly these bytes, or None if there is none."""
    offered: Callable[[bytes], Offer]
    """Reads a RAN function definition; raises E2smError."""
    warnings: Callable[[Any, Offer], list[str]]
    """What an instance of `definition` asks for that is not offered."""
