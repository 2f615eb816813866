"""The records that the Go Subscription Manager keeps in Redis: bytes in, values out."""

import base64
from dataclasses import dataclass
from typing import Any, TypeVar

import orjson

from submgr_core import hosts
from submgr_core.e2ap import TIMES_TO_WAIT, Action, ActionType, Cause, RefusedAction, SubsequentAction
from submgr_core.subscriptions.model import MAX_INSTANCE_ID, Content

E2_NAMESPACE = "submgr_e2SubsDb"
REST_NAMESPACE = "submgr_restSubsDb"

T = TypeVar("T")
_JSON_NAMES = {dict: "an object", list: "an array", str: "a string", bool: "true or false", int: "an integer"}


class BadRecord(Exception):
    """The text names the field."""


@dataclass(frozen=True, slots=True)
class E2Record:
    instance_id: int
    node: str
    function: int
    event_id: int
    """The first subscriber's XappEventInstanceId."""
    endpoints: tuple[str, ...]
    content: Content
    """Times to wait have the names that a REST request gives to the stored indexes."""
    admitted: tuple[int, ...]
    refused: tuple[RefusedAction, ...]
    established: bool
    """Else the node never confirmed it, or it was being torn down."""
    update_in_doubt: bool
    """The node runs a policy under this id, but perhaps not `content`."""


@dataclass(frozen=True, slots=True)
class RestRecord:
    rest_id: str
    created: str
    host: str
    endpoint: str
    node: str
    instance_ids: tuple[int, ...]
    events: tuple[tuple[int, int], ...]
    """Each XappEventInstanceId with its latest instance id."""
    deleting: bool


def read_e2(name: str, data: bytes) -> E2Record:
    record = _document(data)
    ids, request, response = (_field(record, part, dict) for part in ("ReqId", "SubReqMsg", "SubRespMsg"))
    instance_id = _number(ids, "InstanceId", MAX_INSTANCE_ID, lowest=1)
    if name != str(instance_id):
        raise BadRecord(f"ReqId.InstanceId is {instance_id}, which is not its key")
    node = _field(_field(record, "Meid", dict), "RanName", str)
    if not (0 < len(node) < 32 and all("!" <= one <= "~" and one != "|" for one in node)):
        raise BadRecord(f"RanName {node!r:.80} is not 1 to 31 ASCII characters without blanks and '|'")
    actions = tuple(_action(one) for one in _array(request, "ActionSetups"))
    if len({action.type for action in actions}) != 1:
        raise BadRecord("ActionSetups must hold at least one action, and all of one type")
    answered = _field(record, "SubRespRcvd", str) == "SubResp"
    updating = record.get("PolicyUpdate") is True and actions[0].type is ActionType.POLICY  # older releases lack it
    endpoints = (
        _endpoint("Endpoints", f"{_field(one, 'Addr', str)}:{_number(one, 'Port', 65535)}")
        for one in _array(_field(record, "EpList", dict), "Endpoints")
    )
    admitted, refused = (
        _array(_field(response, part, dict), "Items") for part in ("ActionAdmittedList", "ActionNotAdmittedList")
    )
    return E2Record(
        instance_id,
        node,
        function=_number(request, "FunctionId", 4095),
        event_id=_number(ids, "Id", 2**32 - 1) % 65536,
        endpoints=tuple(dict.fromkeys(endpoints)),
        content=Content(_octets(request), actions),
        admitted=tuple(_number(one, "ActionId", 255) for one in admitted),
        refused=tuple(_refused(one) for one in refused),
        established=_field(record, "Valid", bool) and (answered or updating),
        update_in_doubt=updating and not answered,
    )


def read_rest(name: str, data: bytes) -> RestRecord:
    record = _document(data)
    if not (0 < len(name) <= 128 and name.isascii() and name.isprintable()):
        raise BadRecord("the key is not a REST id of 1 to 128 ASCII characters")
    events = {} if record.get("XAppIdToE2Id") is None else _field(record, "XAppIdToE2Id", dict)
    for event in events:
        if not (event.isascii() and event.isdigit() and len(event) <= 5 and int(event) <= 65535):
            raise BadRecord(f"XAppIdToE2Id has the key {event!r:.80}, which is not an XappEventInstanceId")
    listed = (_number({"InstanceIds": one}, "InstanceIds", 2**32 - 1) for one in _array(record, "InstanceIds"))
    return RestRecord(
        name,
        created=str(record.get("Created") or ""),
        host=_field({"XAppServiceName": "", **record}, "XAppServiceName", str),  # older releases lack both
        endpoint=_endpoint("XAppRmrEndPoint", _field(record, "XAppRmrEndPoint", str)),
        node=_field(record, "Meid", str),
        instance_ids=tuple(dict.fromkeys(listed)),
        events=tuple(sorted((int(event), _field(events, event, int)) for event in events)),
        deleting=_field(record, "SubDelReqOngoing", bool),
    )


def _action(stored: Any) -> Action:
    kind = (ActionType.REPORT, ActionType.INSERT, ActionType.POLICY)[_number(stored, "ActionType", 2)]
    subsequent = None
    if _field(stored, "Present", bool):
        wait = TIMES_TO_WAIT[_number(stored, "TimetoWait", len(TIMES_TO_WAIT) - 1)]
        subsequent = SubsequentAction(("continue", "wait")[_number(stored, "Type", 1)], wait)
    definition = _octets(stored) if _field(stored, "RicActionDefinitionPresent", bool) else None
    return Action(_number(stored, "ActionId", 255), kind, definition, subsequent)


def _refused(stored: Any) -> RefusedAction:
    cause = _field(stored, "Cause", dict)
    return RefusedAction(
        _number(stored, "ActionId", 255), Cause.of(_number(cause, "Content", 255), _number(cause, "Value", 255))
    )


def _octets(owner: Any) -> bytes:
    stored = _field(owner, "Data", dict)
    try:
        data = b"" if stored.get("Data") is None else base64.b64decode(_field(stored, "Data", str), validate=True)
    except ValueError:
        raise BadRecord("Data is not base64") from None
    return data[: _number(stored, "Length", len(data))]


def _endpoint(name: str, text: str) -> str:
    try:
        return hosts.join(*hosts.split(text))
    except ValueError as error:
        raise BadRecord(f"{name} has {text!r:.80}: {error}") from None


def _document(data: bytes) -> dict[str, Any]:
    try:
        return _field({"the record": orjson.loads(data)}, "the record", dict)
    except orjson.JSONDecodeError as error:
        raise BadRecord(f"not valid JSON: {error}") from None


def _field(owner: Any, name: str, kind: type[T]) -> T:
    value = owner.get(name) if isinstance(owner, dict) else None
    if type(value) is not kind:
        raise BadRecord(f"{name} must be {_JSON_NAMES[kind]}, not {value!r:.80}")
    return value


def _array(owner: dict[str, Any], name: str) -> list[Any]:
    """Go writes an empty slice as null."""
    return [] if owner.get(name) is None else _field(owner, name, list)


def _number(owner: Any, name: str, highest: int, lowest: int = 0) -> int:
    if not lowest <= (value := _field(owner, name, int)) <= highest:
        raise BadRecord(f"{name} must be from {lowest} to {highest}, not {value}")
    return value
