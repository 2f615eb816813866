"""The two annotations that we store on a resource. Each names its resource, so on a copy it is void."""

from typing import Annotated, Any, Literal, NamedTuple, TypeVar

import orjson
from pydantic import Field, TypeAdapter, ValidationError
from typing_extensions import TypedDict

from submgr_core.subscriptions.model import MAX_INSTANCE_ID
from submgr_operator.kube.api import GROUP, Key

FINALIZER = f"{GROUP}/unsubscribe"
CLAIM = f"{GROUP}/claim"
REQUEST = f"{GROUP}/request"

InstanceId = Annotated[int, Field(ge=0, le=MAX_INSTANCE_ID)]


class Entry(NamedTuple):
    item: int
    id: InstanceId
    """0 for an item that holds no id."""
    digest: str
    since: int
    """The revision at which the id was claimed. What status said about the id before that is void."""
    revision: int
    """The revision at which the item was last asked for. An outcome counts only for that one."""


class Claim(NamedTuple):
    """The instance ids that a resource may have used, written before any of them is."""

    revision: int = 0
    entries: tuple[Entry, ...] = ()
    leaving: tuple[InstanceId, ...] = ()
    """Ids that no item wants any more and that may still be on the node or in routes."""
    endpoint: str = ""
    routed: bool = False
    """Some revision has asked for a route."""


class Asker(NamedTuple):
    """What a reply over RMR must echo."""

    requestor_id: int
    xid: str


class Request(NamedTuple):
    """How an xApp asked for the resource. A declared resource has none."""

    via: Literal["rest", "rmr"]
    rest_id: str = ""
    fingerprints: tuple[str, ...] = ()
    """Of the first request and the latest, to recognise a resend."""
    connection: str = ""
    """When the node's connection of that time began."""
    host: str = ""
    """The xApp's own name for itself over REST."""
    replaces: tuple[str, ...] = ()
    """The names of resources for the same request whose create failed without a clear answer."""
    askers: tuple[Asker, ...] = ()
    deleters: tuple[Asker, ...] = ()


class _Head(TypedDict):
    version: Literal[1]
    resource: str


T = TypeVar("T", Claim, Request)
_HEAD = TypeAdapter(_Head)
_ADAPTERS: dict[type, TypeAdapter[Any]] = {Claim: TypeAdapter(Claim), Request: TypeAdapter(Request)}


def dump(value: Claim | Request, key: Key) -> str:
    fields = {name: field for name, field in value._asdict().items() if field}
    return orjson.dumps({"version": 1, "resource": "/".join(key), **fields}, default=_fields).decode()


def load(kind: type[T], text: str | None, key: Key) -> T | None:
    """None if the annotation is absent, damaged or another resource's."""
    try:
        fields = orjson.loads(text or "null")
        if text is None or _HEAD.validate_python(fields)["resource"] != "/".join(key):
            return None
        value = _ADAPTERS[kind].validate_python({name: fields[name] for name in kind._fields if name in fields})
    except (orjson.JSONDecodeError, ValidationError):
        return None
    assert isinstance(value, kind)
    return value


def _fields(value: Entry | Asker) -> object:
    return value._asdict()
