"""The value of each information element (IE), to and from its octets."""

from collections.abc import Iterable
from enum import Enum, IntEnum
from functools import lru_cache
from typing import Any

from submgr_core.e2ap.cause import NAMES, ROOT_SIZES, Cause, cause_at
from submgr_core.e2ap.messages import (
    Action,
    ActionType,
    Diagnostics,
    E2apError,
    FaultyIe,
    RefusedAction,
    RequiredDelete,
    SubsequentAction,
)
from submgr_core.e2ap.schema import MODULES


class Ie(IntEnum):
    CAUSE = 1
    DIAGNOSTICS = 2
    RAN_FUNCTION_ID = 5
    ADMITTED_ITEM = 14
    ACTION_ID = 15
    NOT_ADMITTED_ITEM = 16
    ADMITTED = 17
    NOT_ADMITTED = 18
    ACTION_ITEM = 19
    CALL_PROCESS_ID = 20
    INDICATION_HEADER = 25
    INDICATION_MESSAGE = 26
    SEQUENCE_NUMBER = 27
    INDICATION_TYPE = 28
    REQUEST_ID = 29
    DETAILS = 30
    TRANSACTION_ID = 49
    SUBMGR_REQUIRED = 50
    SUBMGR_REQUIRED_ITEM = 51
    REQUIRED = 60
    REQUIRED_ITEM = 61
    START_TIME = 62
    END_TIME = 63


class RequiredForm(Enum):
    """The three ways in which a Delete Required is found on the wire. All of them are read."""

    SUBMGR = (Ie.SUBMGR_REQUIRED, Ie.SUBMGR_REQUIRED_ITEM, "UnsizedRequiredList")
    V2_00 = (Ie.REQUIRED, Ie.REQUIRED_ITEM, "UnsizedRequiredList")
    V2_03 = (Ie.REQUIRED, Ie.REQUIRED_ITEM, "SizedRequiredList")


def field(ie: Ie, criticality: str, value: bytes) -> dict[str, Any]:
    return {"id": int(ie), "criticality": criticality, "value": value}


def _present(**components: object) -> dict[str, object]:
    return {name: value for name, value in components.items() if value is not None}


class Values:
    """The IE values of one version. A fleet repeats its details and its answers, so those are remembered."""

    def __init__(self, version: int) -> None:
        self._version = version
        self.encode = MODULES[version].encode
        self.decode = MODULES[version].decode
        self.encode_details = lru_cache(256)(self._encode_details)
        self.decode_admitted = lru_cache(64)(self._decode_admitted)

    def _items(self, name: str, ie: Ie, criticality: str, items: Iterable[object]) -> list[dict[str, Any]]:
        return [field(ie, criticality, self.encode(name, item)) for item in items]

    def _opened(self, name: str, ie: Ie, fields: list[dict[str, Any]]) -> list[Any]:
        for item in fields:
            if item["id"] != ie:
                raise E2apError(f"a list of IE {ie:d} holds IE {item['id']}")
        return [self.decode(name, item["value"]) for item in fields]

    def _encode_details(self, trigger: bytes, actions: tuple[Action, ...]) -> bytes:
        items = self._items("Action", Ie.ACTION_ITEM, "ignore", map(self._action_value, actions))
        return self.encode("Details", {"trigger": trigger, "actions": items})

    def _action_value(self, action: Action) -> dict[str, object]:
        subsequent = None
        if action.subsequent is not None:
            wait = action.subsequent.time_to_wait
            if wait == "zero" and self._version > 1:
                wait = "w1ms"
            subsequent = {"type": str(action.subsequent.type), "timeToWait": str(wait)}
        return _present(
            id=action.id,
            type=str(action.type),
            definition=action.definition,
            subsequent=subsequent,
            order=action.execution_order,
        )

    def decode_details(self, data: bytes) -> tuple[bytes, tuple[Action, ...]]:
        details = self.decode("Details", data)
        actions = []
        for item in self._opened("Action", Ie.ACTION_ITEM, details["actions"]):
            subsequent = None
            if (value := item.get("subsequent")) is not None:
                if None in value.values():
                    raise E2apError(f"action {item['id']} has a subsequent action that no known version defines")
                subsequent = SubsequentAction(value["type"], value["timeToWait"])
            kind = ActionType(item["type"])
            actions.append(Action(item["id"], kind, item.get("definition"), subsequent, item.get("order")))
        return details["trigger"], tuple(actions)

    def encode_admitted(self, ids: tuple[int, ...], criticality: str) -> bytes:
        items = ({"id": action_id} for action_id in ids)
        return self.encode("AdmittedList", self._items("Admitted", Ie.ADMITTED_ITEM, criticality, items))

    def _decode_admitted(self, data: bytes) -> tuple[int, ...]:
        fields = self.decode("AdmittedList", data)
        return tuple(item["id"] for item in self._opened("Admitted", Ie.ADMITTED_ITEM, fields))

    def encode_not_admitted(self, refused: tuple[RefusedAction, ...], criticality: str) -> bytes:
        items = ({"id": action.id, "cause": self._cause_value(action.cause)} for action in refused)
        return self.encode("NotAdmittedList", self._items("NotAdmitted", Ie.NOT_ADMITTED_ITEM, criticality, items))

    def decode_not_admitted(self, data: bytes) -> tuple[RefusedAction, ...]:
        items = self._opened("NotAdmitted", Ie.NOT_ADMITTED_ITEM, self.decode("NotAdmittedList", data))
        return tuple(RefusedAction(item["id"], self._cause(item["cause"])) for item in items)

    def encode_required(self, subscriptions: tuple[RequiredDelete, ...], form: RequiredForm) -> bytes:
        if not subscriptions:
            raise E2apError("it lists no subscription")
        _, item_ie, list_name = form.value
        items = (
            {
                "request": {"requestor": item.requestor_id, "instance": item.instance_id},
                "function": item.ran_function_id,
                "cause": self._cause_value(item.cause),
            }
            for item in subscriptions
        )
        return self.encode(list_name, self._items("Required", item_ie, "ignore", items))

    def decode_required(self, ie: Ie, data: bytes) -> tuple[RequiredDelete, ...]:
        if ie is Ie.SUBMGR_REQUIRED:
            form = RequiredForm.SUBMGR
        elif data[:1] >= b"\x80" or data[1:3] == Ie.REQUIRED_ITEM.to_bytes(2):
            # A long count, or the first item's id straight after a one-octet count.
            form = RequiredForm.V2_00
        else:
            form = RequiredForm.V2_03
        _, item_ie, list_name = form.value
        items = self._opened("Required", item_ie, self.decode(list_name, data))
        if not items:
            raise E2apError("it lists no subscription")
        return tuple(
            RequiredDelete(
                item["request"]["requestor"], item["request"]["instance"], item["function"], self._cause(item["cause"])
            )
            for item in items
        )

    def encode_cause(self, cause: Cause) -> bytes:
        return self.encode("Cause", self._cause_value(cause))

    def decode_cause(self, data: bytes) -> Cause:
        return self._cause(self.decode("Cause", data))

    def _cause_value(self, cause: Cause) -> tuple[str, tuple[str, int]]:
        if cause.group not in NAMES[self._version] or cause.group is None or cause.index is None:
            raise E2apError(f"version {self._version} has no cause {cause}")
        names, root_size = NAMES[self._version][cause.group], ROOT_SIZES[self._version][cause.group]
        index = names.index(cause.name) if cause.name in names else cause.index
        return cause.group, ("root", index) if index < root_size else ("added", index - root_size)

    def _cause(self, value: tuple[str | None, Any]) -> Cause:
        group, choice = value
        if group is None:
            return Cause(None, None, None)
        part, position = choice
        return cause_at(self._version, group, position + (ROOT_SIZES[self._version][group] if part == "added" else 0))

    def encode_diagnostics(self, found: Diagnostics) -> bytes:
        value = _present(
            code=found.procedure_code,
            trigger=found.triggering_message,
            criticality=found.procedure_criticality,
            request=_present(requestor=found.requestor_id, instance=found.instance_id) or None,
            ies=found.ies and [{"criticality": ie.criticality, "id": ie.id, "error": ie.error} for ie in found.ies],
        )
        return self.encode("Diagnostics", value)

    def decode_diagnostics(self, data: bytes) -> Diagnostics | None:
        try:
            value = self.decode("Diagnostics", data)
        except Exception:
            # The IE is optional and marked "ignore": damage to it must not cost us the node's refusal.
            return None
        request = value.get("request", {})
        return Diagnostics(
            value.get("code"),
            value.get("trigger"),
            value.get("criticality"),
            request.get("requestor"),
            request.get("instance"),
            tuple(FaultyIe(**ie) for ie in value["ies"]) if "ies" in value else None,
        )
