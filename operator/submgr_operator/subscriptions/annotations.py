"""Our annotations on a resource. Whoever may edit the resource can write them too, so they are checked like any
input. Each names its resource, which makes it void on a copy."""

from dataclasses import dataclass, fields
from typing import Annotated, Any, Generic, Literal, TypeVar

import orjson
from pydantic import AfterValidator, Field, TypeAdapter
from typing_extensions import TypedDict

from submgr_core import hosts
from submgr_core.subscriptions.model import MAX_INSTANCE_ID
from submgr_operator.kube.api import GROUP, Key
from submgr_operator.resources.e2_subscription import MAX_ITEMS

FINALIZER = f"{GROUP}/unsubscribe"
CLAIM = f"{GROUP}/claim"
REQUEST = f"{GROUP}/request"


def _endpoint(text: str) -> str:
    if text and hosts.join(*hosts.split(text)) != text:
        raise ValueError("must be host:port")
    return text


InstanceId = Annotated[int, Field(ge=0, le=MAX_INSTANCE_ID)]
ItemId = Annotated[int, Field(ge=0, le=65535)]
Revision = Annotated[int, Field(ge=0, le=2**53)]
Digest = Annotated[str, Field(pattern=r"^(report|insert|policy):[0-9a-f]{20}$")]


@dataclass(frozen=True, slots=True)
class Entry:
    item: ItemId
    id: InstanceId
    """This is 0 for an item that holds no id."""
    digest: Digest
    since: Revision
    """The revision at which the id was claimed. What status said about the id before that is void."""
    revision: Revision
    """The revision at which the item was last asked for. An outcome counts only for that one."""


def _one_for_each_item(entries: tuple[Entry, ...]) -> tuple[Entry, ...]:
    if len({entry.item for entry in entries}) < len(entries):
        raise ValueError("names an item twice")
    return entries


@dataclass(frozen=True, slots=True)
class Claim:
    """The instance ids that a resource may have used. It is stored before any of them is used."""

    revision: Revision = 0
    entries: Annotated[tuple[Entry, ...], Field(max_length=MAX_ITEMS), AfterValidator(_one_for_each_item)] = ()
    leaving: Annotated[tuple[InstanceId, ...], Field(max_length=4 * MAX_ITEMS)] = ()
    """Ids that no item wants any more and that may still be on the node or in routes."""
    endpoint: Annotated[str, Field(max_length=262), AfterValidator(_endpoint)] = ""
    routed: bool = False
    """Some revision has asked for a route."""

    @property
    def ids(self) -> set[int]:
        return {*self.leaving, *(entry.id for entry in self.entries)} - {0}


class _Head(TypedDict):
    version: Literal[1]
    resource: str


_HEAD = TypeAdapter(_Head)
T = TypeVar("T", bound=Any)


class Format(Generic[T]):
    """How a dataclass is stored in an annotation: empty fields are left out, and unknown ones are ignored."""

    def __init__(self, kind: type[T]) -> None:
        self._adapter = TypeAdapter(kind)

    def dump(self, value: T, key: Key) -> str:
        given = {field.name: content for field in fields(value) if (content := getattr(value, field.name))}
        return orjson.dumps({"version": 1, "resource": "/".join(key), **given}).decode()

    def load(self, text: str | None, key: Key) -> T | None:
        """Returns None if the annotation is absent, damaged or another resource's."""
        try:
            if text and _HEAD.validate_json(text)["resource"] == "/".join(key):
                return self._adapter.validate_json(text)
        except ValueError:
            pass
        return None


CLAIMS = Format(Claim)


def number_in(text: str | None) -> int:
    """The number that an annotation or a status field holds as text, or 0 if it holds none."""
    return int(text) if text and text.isdecimal() and len(text) <= 20 else 0
