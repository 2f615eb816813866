"""A spec as the values that the engine works with."""

from collections.abc import Iterable
from dataclasses import dataclass

from pydantic import ValidationError

from submgr_core import e2sm, hosts
from submgr_core.e2ap import Action, ActionType, SubsequentAction
from submgr_core.scheduler import sliced
from submgr_core.subscriptions.model import Content
from submgr_operator.kube.api import Json
from submgr_operator.kube.schema import explain
from submgr_operator.resources import e2_subscription as resource
from submgr_operator.resources.payloads import MAX_PAYLOAD_BYTES

MAX_ENTRIES = 16_384
"""The measurements, labels and the like in one resource's readable payloads. They take about a second to encode."""


class InvalidSpec(Exception):
    """The text names the field."""


@dataclass(frozen=True, slots=True)
class Item:
    id: int
    event_id: int
    content: Content
    digest: str


@dataclass(frozen=True, slots=True)
class Desired:
    xapp: str
    """The xApp's RMR endpoint."""
    route: bool
    notify: tuple[str, int] | None
    items: tuple[Item, ...]
    timeout: int | None
    sends: int | None
    registered: bool
    outlives_connection: bool

    @property
    def endpoint(self) -> str:
        return self.xapp if self.route else ""

    @property
    def octets(self) -> int:
        """The size of all encoded payloads. Readable ones can be far larger encoded than written."""
        contents = (item.content for item in self.items)
        return sum(len(one.trigger) + _definition_octets(one.actions) for one in contents)

    @classmethod
    def parse(cls, spec: Json) -> "Desired":
        parsed = _validate(spec)
        _check_entries(_entries(parsed))
        return cls._of(parsed, tuple(map(_item, parsed.items)))

    @classmethod
    async def parse_in_turns(cls, spec: Json, accepted_before: bool) -> "Desired":
        """As `parse`, but others may run between the items, which can be slow to encode. A spec that was
        `accepted_before` may exceed MAX_ENTRIES, since the first release had no such limit."""
        parsed = _validate(spec)
        if not accepted_before:
            _check_entries(_entries(parsed))
        return cls._of(parsed, tuple([_item(item) async for item in sliced(parsed.items)]))

    @classmethod
    def _of(cls, parsed: resource.Spec, items: tuple[Item, ...]) -> "Desired":
        notify = parsed.xapp.notify
        return cls(
            xapp=hosts.join(parsed.xapp.host, parsed.xapp.rmr_port),
            route=parsed.route,
            notify=(notify.host, notify.port) if notify else None,
            items=items,
            timeout=parsed.timeout_seconds,
            sends=None if parsed.retries is None else parsed.retries + 1,
            registered=parsed.xapp.registered is not False,
            outlives_connection=parsed.on_node_loss != "Delete",
        )


def item_spec(content: Content) -> Json:
    """The `eventTrigger` and `actions` that stand for `content`."""
    actions = []
    for action in content.actions:
        actions.append(written := {"id": action.id, "type": str(action.type)})
        if action.definition is not None:
            written["definition"] = {"hex": action.definition.hex()}
        if action.subsequent:
            written["subsequentAction"] = {"type": action.subsequent.type, "timeToWait": action.subsequent.time_to_wait}
    return {"eventTrigger": {"hex": content.trigger.hex()}, "actions": actions}


def _validate(spec: Json) -> resource.Spec:
    try:
        return resource.Spec.model_validate(spec)
    except ValidationError as error:
        raise InvalidSpec(f"spec.{explain(error)}") from None


def _entries(spec: resource.Spec) -> int:
    readable = (one.readable() for item in spec.items for one in item.payloads())
    return sum(one.entries() for one in readable if one)


def _check_entries(entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise InvalidSpec(
            f"spec.items: the readable payloads have more than {MAX_ENTRIES} measurements, labels, UEs, conditions "
            "and parameters in all; spread the items over several resources"
        )


def _definition_octets(actions: Iterable[Action]) -> int:
    return sum(len(action.definition or b"") for action in actions)


def _item(item: resource.Item) -> Item:
    try:
        content = Content(item.event_trigger.encode(), tuple(_action(action) for action in item.actions))
    except e2sm.E2smError as error:
        raise InvalidSpec(f"spec.items: item {item.id}: {error}") from None
    if (octets := _definition_octets(content.actions)) > MAX_PAYLOAD_BYTES:
        text = f"its definitions have {octets} bytes together, and the limit is {MAX_PAYLOAD_BYTES}"
        raise InvalidSpec(f"spec.items: item {item.id}: {text}")
    event_id = item.id if item.xapp_event_instance_id is None else item.xapp_event_instance_id
    return Item(item.id, event_id, content, content.digest())


def _action(action: resource.Action) -> Action:
    after = action.subsequent_action
    return Action(
        action.id,
        ActionType(action.type),
        action.definition.encode() if action.definition else None,
        SubsequentAction(after.type, after.time_to_wait) if after else None,
    )
