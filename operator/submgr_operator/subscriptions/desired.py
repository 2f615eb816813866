"""A spec as the values that the engine works with."""

from dataclasses import dataclass

from pydantic import ValidationError

from submgr_core import e2sm, hosts
from submgr_core.e2ap import Action, ActionType, SubsequentAction
from submgr_core.subscriptions.model import Content
from submgr_operator.kube.api import Json
from submgr_operator.kube.schema import explain
from submgr_operator.resources import e2_subscription as resource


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

    @classmethod
    def parse(cls, spec: Json) -> "Desired":
        try:
            parsed = resource.Spec.model_validate(spec)
            items = tuple(_item(item) for item in parsed.items)
        except ValidationError as error:
            raise InvalidSpec(f"spec.{explain(error)}") from None
        except e2sm.E2smError as error:
            raise InvalidSpec(f"spec.items: {error}") from None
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


def _item(item: resource.Item) -> Item:
    content = Content(item.event_trigger.encode(), tuple(_action(action) for action in item.actions))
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
