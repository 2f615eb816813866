"""The body of POST /ric/v1/subscriptions, read as leniently as real clients need, and its E2Subscription spec."""

import codecs
import json
from functools import cache
from typing import Annotated, Any, Literal, Self

import orjson
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from submgr_core import hosts
from submgr_operator.facade.submissions import MAX_ITEMS, Refusal
from submgr_operator.kube.api import Json
from submgr_operator.resources.e2_subscription import MAX_ACTIONS, TimeToWait
from submgr_operator.resources.payloads import MAX_PAYLOAD_BYTES

MAX_NESTING = 32
MAX_ITEM_BYTES = MAX_PAYLOAD_BYTES - 1024  # This leaves room for the E2AP around it.

# Upstream's statuses and error codes, by pydantic's name for the fault. Any other fault is a plain 400.
_CODES = {"missing": 602, "literal_error": 606, "less_than_equal": 608, "greater_than_equal": 609}


class Malformed(Refusal):
    """Refused before upstream's handler would run, so no counter moves."""


def _nulls_as_zero(values: Any) -> Any:
    return [0 if one is None else one for one in values] if isinstance(values, list) and None in values else values


Octets = Annotated[
    list[Annotated[int, Field(ge=0, le=255)]],
    Field(max_length=MAX_ITEM_BYTES, fail_fast=True),
    BeforeValidator(_nulls_as_zero),
    WithJsonSchema({"type": "array", "items": {"type": ["integer", "null"], "minimum": 0, "maximum": 255}}),
]


class Part(BaseModel):
    model_config = ConfigDict(strict=True, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _any_spelling(cls, given: Any) -> Any:
        """Keys match whatever their case and underscores, null is absent, and unknown keys are ignored."""
        if not isinstance(given, dict):
            raise PydanticCustomError("object_type", "must be a JSON object")
        names, found = _spellings(cls), {}
        for key, value in given.items():
            name = names.get(key) or names.get(key.replace("_", "").lower())
            if name is None:
                _check_nesting(value, MAX_NESTING)
            elif value is not None:
                found[name] = value
        return found


@cache
def _spellings(model: type[Part]) -> dict[str, str]:
    return {spelling: name for name in model.model_fields for spelling in (name, name.lower())}


def _check_nesting(value: Any, levels: int) -> None:
    if isinstance(value, dict | list):
        if not levels:
            raise ValueError(f"is nested more than {MAX_NESTING} levels deep")
        for inner in value.values() if isinstance(value, dict) else value:
            _check_nesting(inner, levels - 1)


def _given(value: int) -> int:
    if not value:
        raise ValueError("must be given and not 0")
    return value


class Subsequent(Part):
    SubsequentActionType: Literal["continue", "wait"]
    TimeToWait: TimeToWait


class Action(Part):
    ActionID: int = Field(ge=0, le=255)
    ActionType: Literal["insert", "policy", "report"]
    ActionDefinition: Octets = Field(default_factory=list)
    """The service model's bytes. An absent definition is sent as an empty one."""
    SubsequentAction: Subsequent | None = None


def _one_type(actions: list[Action]) -> list[Action]:
    if len({action.ActionType for action in actions}) > 1:
        raise ValueError("mixes action types; give each ActionType an item of its own")
    return actions


class Detail(Part):
    XappEventInstanceId: int = Field(ge=0, le=65535)
    """Echoed in the item's notification."""
    EventTriggers: Octets
    """The service model's bytes. With the item's definitions, at most 127 KiB."""
    ActionToBeSetupList: Annotated[list[Action], Field(min_length=1, max_length=MAX_ACTIONS), AfterValidator(_one_type)]
    """Actions of one type."""

    @model_validator(mode="after")
    def _fits_one_message(self) -> Self:
        size = len(self.EventTriggers) + sum(len(action.ActionDefinition) for action in self.ActionToBeSetupList)
        if size > MAX_ITEM_BYTES:
            raise ValueError(f"has {size} bytes of EventTriggers and ActionDefinition; the limit is {MAX_ITEM_BYTES}")
        return self


class Endpoint(Part):
    Host: Annotated[str, AfterValidator(hosts.check_host)] = Field(
        json_schema_extra={"pattern": hosts.HOST_PATTERN, "maxLength": 253}
    )
    """The xApp's HTTP host. If its first label ends in -http, indications go to the same name with -rmr."""
    HTTPPort: int = Field(ge=0, le=65535)
    """Where notifications go; 0 for none."""
    RMRPort: Annotated[int, Field(ge=0, le=65535, json_schema_extra={"minimum": 1}), AfterValidator(_given)]
    """Where indications go."""


class Directives(Part):
    E2TimeoutTimerValue: Annotated[int, Field(ge=0, le=10, json_schema_extra={"minimum": 1}), AfterValidator(_given)]
    """Seconds to wait for the node's answer to each send."""
    E2RetryCount: int | None = Field(None, ge=0, le=10)
    """How often an unanswered request is sent again."""
    RMRRoutingNeeded: bool = False
    """Absent means false: no route is made."""


class SubscriptionParams(Part):
    SubscriptionId: str = ""
    """The id from an earlier 201, to repeat or update that subscription."""
    ClientEndpoint: Endpoint
    E2SubscriptionDirectives: Directives | None = None
    Meid: str = Field(max_length=255)
    """The E2 node's name."""
    RANFunctionID: int = Field(ge=0, le=4095)
    SubscriptionDetails: list[Detail] = Field(min_length=1, max_length=MAX_ITEMS)
    """One item for each E2 subscription."""

    def spec(self) -> Json:
        client, directives = self.ClientEndpoint, self.E2SubscriptionDirectives
        xapp: Json = {"host": rmr_host(client.Host), "rmrPort": client.RMRPort}
        if client.HTTPPort:
            xapp["notify"] = {"host": client.Host, "port": client.HTTPPort}
        items = [_item(number, detail) for number, detail in enumerate(self.SubscriptionDetails, 1)]
        spec: Json = {"node": self.Meid, "ranFunctionId": self.RANFunctionID, "xapp": xapp, "items": items}
        if directives:
            spec |= {"timeoutSeconds": directives.E2TimeoutTimerValue, "route": directives.RMRRoutingNeeded}
            if directives.E2RetryCount is not None:
                spec["retries"] = directives.E2RetryCount
        return spec


def rmr_host(host: str) -> str:
    service, dot, rest = host.partition(".")
    return f"{service.removesuffix('-http')}-rmr{dot}{rest}" if service.endswith("-http") else host


def parse(body: bytes) -> SubscriptionParams:
    try:
        return SubscriptionParams.model_validate(_first_value(body.removeprefix(codecs.BOM_UTF8)))
    except ValidationError as error:
        raise _refusal(error.errors(include_url=False)[0]) from None


def _first_value(body: bytes) -> Any:
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError as error:
        try:  # Go ignores what follows the first value
            text = body.decode(json.detect_encoding(body)).lstrip()
            return orjson.loads(text[: json.JSONDecoder().raw_decode(text)[1]])
        except (ValueError, RecursionError):
            raise Malformed(400, f"the body is not valid JSON: {error}") from None


def _refusal(error: ErrorDetails) -> Refusal:
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"]).lstrip(".")
    value = f" (got {error['input']!r:.80})" if isinstance(error["input"], str | int | float) and path else ""
    what = (
        "is required"
        if error["type"] == "missing"
        else error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    )
    message = f"{path} in body {what}{value}" if path else f"the body {what}"
    if error["type"] == "missing" and path.startswith(("ClientEndpoint.", "E2SubscriptionDirectives.")):
        return Refusal(400, message)  # upstream checks these in its handler, not in its schema
    if error["type"].endswith("_type") or (error["type"] == "literal_error" and not isinstance(error["input"], str)):
        return Malformed(400, message)
    return Malformed(422, message, _CODES[error["type"]]) if error["type"] in _CODES else Refusal(400, message)


def _item(number: int, detail: Detail) -> Json:
    actions = []
    for action in detail.ActionToBeSetupList:
        written: Json = {
            "id": action.ActionID,
            "type": action.ActionType,
            "definition": {"hex": bytes(action.ActionDefinition).hex()},
        }
        if after := action.SubsequentAction:
            written["subsequentAction"] = {"type": after.SubsequentActionType, "timeToWait": after.TimeToWait}
        actions.append(written)
    trigger = {"hex": bytes(detail.EventTriggers).hex()}
    return {
        "id": number,
        "xappEventInstanceId": detail.XappEventInstanceId,
        "eventTrigger": trigger,
        "actions": actions,
    }
