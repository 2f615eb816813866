"""The file that `submgr watch --record` writes: one JSON object a line. docs/closed-loop.md describes the format."""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal

import orjson
from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, TypeAdapter, ValidationError
from pydantic.alias_generators import to_camel

from submgr_core import e2ap, e2sm
from submgr_core.subscriptions.model import Content

VERSION = 1
HEADER = orjson.dumps({"format": "submgr-recording", "version": VERSION}) + b"\n"
_LONGEST_LINE = 8 * 1024 * 1024
_Time = Annotated[
    AwareDatetime,
    Field(ge=datetime(1970, 1, 1, tzinfo=UTC), lt=datetime(9999, 1, 1, tzinfo=UTC)),
    AfterValidator(lambda time: time.astimezone(UTC)),
]


class RecordingError(Exception):
    """The text names the file, the line and the fault."""


class _Part(BaseModel):
    model_config = ConfigDict(
        alias_generator=to_camel, populate_by_name=True, ser_json_bytes="hex", val_json_bytes="hex"
    )

    def line(self) -> bytes:
        return self.model_dump_json(by_alias=True, exclude_none=True).encode() + b"\n"


class Node(_Part):
    type: Literal["node"] = "node"
    node: str
    functions: list[dict[str, Any]]
    """As in the status of its E2Node."""


class Action(_Part):
    id: int = Field(ge=0, le=255)
    type: e2ap.ActionType
    definition: bytes | None = None


class Request(_Part):
    type: Literal["request"] = "request"
    id: int
    """Later lines name the request by this."""
    subscription: str
    node: str
    function: int = Field(ge=0, le=4095)
    instance_id: int | None = None
    trigger: bytes
    actions: list[Action] = Field(min_length=1)

    @property
    def content(self) -> Content:
        return Content(self.trigger, tuple(e2ap.Action(one.id, one.type, one.definition) for one in self.actions))


class Indication(_Part):
    type: Literal["indication"] = "indication"
    time: _Time
    requests: list[int] = Field(min_length=1)
    pdu: bytes


class Gap(_Part):
    """From this time until its next indication, the request was not established."""

    type: Literal["gap"] = "gap"
    time: _Time
    request: int


class CutOff:
    """The file ends in the middle of a line, as when the watcher was killed."""


Entry = Node | Request | Indication | Gap
_ENTRY: TypeAdapter[Entry] = TypeAdapter(Annotated[Entry, Field(discriminator="type")])


def functions(node: Node) -> dict[int, tuple[str, e2sm.Function]]:
    """By id, each with its OID. Raises RecordingError."""
    try:
        return {int(one["id"]): (str(one.get("oid", "")), e2sm.Function.from_status(one)) for one in node.functions}
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        why = f"the field {error} is missing" if isinstance(error, KeyError) else error
        raise RecordingError(f"the functions of {node.node!r} are not as an E2Node lists them: {why}") from None


def read(path: Path) -> Iterator[Entry | CutOff]:
    """The entries in order, one at a time. Each names only requests that came before it. Raises RecordingError."""
    known: set[int] = set()
    try:
        with path.open("rb") as file:
            _check_header(path, file.readline(4096))
            for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), b""), 2):
                if not line.strip():
                    continue
                try:
                    entry = _ENTRY.validate_json(line)
                except ValidationError as error:
                    if not line.endswith(b"\n") and not file.read(1):
                        yield CutOff()
                        return
                    fault = "a second recording begins; keep each in its own file" if HEADER in line else _fault(error)
                    raise RecordingError(f"{path}, line {number}: {fault}") from None
                if isinstance(entry, Request):
                    known.add(entry.id)
                elif not known.issuperset(_requests_of(entry)):
                    raise RecordingError(f"{path}, line {number}: it names a request that no earlier line describes")
                yield entry
    except OSError as error:
        raise RecordingError(f"cannot read {path}: {error.strerror}") from None


def _requests_of(entry: Entry) -> list[int]:
    return entry.requests if isinstance(entry, Indication) else [entry.request] if isinstance(entry, Gap) else []


def _fault(error: ValidationError) -> str:
    first = error.errors()[0]
    return ": ".join(filter(None, (".".join(map(str, first["loc"][1:])), first["msg"][:200])))


def _check_header(path: Path, line: bytes) -> None:
    try:
        header = orjson.loads(line.removeprefix(b"\xef\xbb\xbf"))
        is_ours, version = header["format"] == "submgr-recording", header["version"]
    except (ValueError, KeyError, TypeError):
        is_ours = False
    if not is_ours:
        packed, wide = line.startswith(b"\x1f\x8b"), line.startswith((b"\xff\xfe", b"\xfe\xff"))
        hint = "; unpack it first" if packed else "; it must be UTF-8" if wide else "" if line else "; it is empty"
        raise RecordingError(f"{path} is not a recording of `submgr watch --record`{hint}")
    if version != VERSION:
        raise RecordingError(f"{path} has format version {version!r:.20}, and this release reads version {VERSION}")
