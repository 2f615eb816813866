"""Nodes that behave as srsRAN, OAI and O-RAN SC's e2sim do. docs/tested.md says which were run, and which only read."""

import asyncio
import json
import time
from collections import deque
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from submgr_core import e2ap
from submgr_core.e2ap import ActionType, Cause
from submgr_core.e2sm import kpm as kpm_model
from submgr_core.e2sm.kpm.habits import OAI_BINS
from submgr_core.nodes import Connection, Node, RanFunction
from submgr_core.rmr import Frame
from submgr_lab.ric import control_habits, kpm, ric_control
from submgr_lab.ric.node import E2Node
from submgr_lab.ric.ric_control import Control, Mistake, Outcome

_KPM, _RC = 2, 3
"""The RAN function ids that both srsRAN and OAI use."""


class SrsranNode(E2Node):
    """The DU of srsRAN 25.10. It refuses whatever it cannot serve, always as an overload."""

    flavour = "srsran"
    _refuses_duplicates = False
    setup_response_delay = 0.05
    """Seconds from E2 Manager's record until the E2 Setup Response has reached the node."""
    unknown_function_as: int | None = None
    """Its refusal of an unknown RAN function names an id that was never set. With None, that fails to encode."""
    _OVERLOAD = "misc/control-processing-overload"

    def receive(self, frame: Frame) -> None:
        if time.time_ns() < self.state.stamp + self.setup_response_delay * 1e9:
            self.overtaken += 1
        else:
            super().receive(frame)

    def _subscribe(self, request: e2ap.SubscriptionRequest) -> e2ap.Message | None:
        if not self._has_function(request):
            if self.unknown_function_as is None:
                return None
            return self._failure(replace(request, ran_function_id=self.unknown_function_as), self._OVERLOAD)
        id = request.instance_id
        running = self.subscriptions.get(id)
        answer = super()._subscribe(request)
        if not isinstance(answer, e2ap.SubscriptionResponse):
            return answer
        if running:
            self.subscriptions[id] = replace(running, actions=running.actions + self.subscriptions[id].actions)
        # It writes every admitted id into the first place of the list.
        return replace(answer, admitted=(answer.admitted[-1], *[0] * (len(answer.admitted) - 1)), not_admitted=None)

    def _not_admitted(self, request: e2ap.SubscriptionRequest) -> dict[int, str]:
        def is_served(action: e2ap.Action) -> bool:
            wanted = _kpm_definition(action) if request.ran_function_id == _KPM else None
            return wanted is not None and set(wanted["measurements"]) <= set().union(*_offered(self).values())

        return {action.id: self._OVERLOAD for action in request.actions if not is_served(action)}

    def _delete(self, request: e2ap.DeleteRequest) -> e2ap.Message | None:
        held = self.subscriptions.get(request.instance_id)
        if held is None or held.requestor_id != request.requestor_id:
            return e2ap.DeleteFailure(0, 0, 0, Cause.parse(self._OVERLOAD))
        return super()._delete(request)

    def _indication(self, request: e2ap.SubscriptionRequest, action: e2ap.Action) -> e2ap.Indication | None:
        indication = super()._indication(request, action)
        return indication and replace(indication, sequence_number=None)

    def _carry_out(self, control: Control) -> str:
        return control_habits.srsran(control, self.cell, is_du=self.name.startswith("gnbd"))

    def _answers(self, control: Control) -> bool:
        return control.wants_ack

    def _control_answer(self, control: Control, cause: str | None) -> bytes:
        return super()._control_answer(control, cause and "misc/unspecified")


class OaiNode(E2Node):
    """OAI's gNB, with FlexRIC's agent in its default Debug build. It never refuses: it accepts or it aborts."""

    flavour = "oai"
    _refuses_duplicates = False
    _outlasts_connections = True
    _needing_bins = tuple(OAI_BINS)
    aborts_on_unknown_delete = False
    """As versions before October 2023 do."""
    aborts_on_deleting_a_copy = False
    """The real agent sometimes does, when it frees one copy of an id and removes the other."""
    _HEADER_TEXTS = b"\x00\x00\x0bMy OAI-MONO\x20MONO\x06OAI"
    _RC_HEADER = bytes.fromhex("080001")
    _RC_UE_CONNECTED = bytes.fromhex("0800000080070000f1100100410100000000000000000000c928800100")

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._unread: deque[Frame] = deque()
        self._together: list[Frame] = []
        self._associated = True

    @property
    def behind(self) -> int:
        """How many messages it has not read. It reads one each time that it wakes, however many have arrived."""
        return len(self._unread)

    def close(self) -> None:
        super().close()
        self._unread.clear()

    def receive(self, frame: Frame) -> None:
        if frame.mtype != ric_control.REQUEST or self._held_up is not None:
            super().receive(frame)
            return
        # Controls that an xApp sends without a pause arrive together.
        if not self._together:
            asyncio.get_running_loop().call_later(0.002, self._take_together)
        self._together.append(frame)

    def _take_together(self) -> None:
        together, self._together = self._together, []
        self._wake(together)

    def _carry_out(self, control: Control) -> str:
        return control_habits.oai(control)

    def _control_answer(self, control: Control, cause: str | None) -> bytes:
        return ric_control.answer(control, self._codec.version, with_outcome=True)

    def _wake(self, arrived: list[Frame]) -> None:
        self._unread.extend(arrived)
        self._read(frame := self._unread.popleft())
        if frame.payload.startswith(b"\x00\x09") and frame.payload[2:3] != b"\x00":
            self._abort("a Delete Request whose criticality is not reject")

    def indicate(self, id: int) -> None:
        request = self.subscriptions[id]
        if request.ran_function_id == _KPM and (why := self._fatal_in_a_report(request.actions[0])):
            self._abort(why)
            return
        for _ in range(max(self.copies[id], 1)):
            super().indicate(id)
        if request.ran_function_id == _RC and request.requestor_id < 10:
            # It signals an event by writing the requestor id's digits to a pipe, and a read of one byte is fatal.
            self._abort("an RC event under a requestor id of one digit")

    def _subscribe(self, request: e2ap.SubscriptionRequest) -> e2ap.Message | None:
        if why := self._fatal_at_once(request):
            self._abort(why)
            return None
        answer = super()._subscribe(request)
        if isinstance(answer, e2ap.SubscriptionResponse):
            return replace(answer, not_admitted=answer.not_admitted or ())
        return answer

    def _fatal_at_once(self, request: e2ap.SubscriptionRequest) -> str | None:
        if len(request.actions) > 1:
            return "more than one action"
        if request.actions[0].type is not ActionType.REPORT:
            return "an action that is not a report"
        if not self._has_function(request):
            return "a RAN function that it lacks"
        if request.ran_function_id == _KPM and kpm.period(request.event_trigger) > 10:
            return "a KPM period above 10 s"
        return None

    def _fatal_in_a_report(self, action: e2ap.Action) -> str | None:
        wanted, offered = _kpm_definition(action), _offered(self)
        if wanted is None:
            return "a KPM action definition that it cannot read"
        if wanted["style"] not in offered:
            return "a KPM style other than 1 and 4"
        if not set(wanted["measurements"]) <= set().union(*offered.values()):
            return "a measurement that it does not know by name"
        for condition in wanted.get("conditions", ()):
            octets = len(condition.get("valueHex", "")) // 2
            if (condition.get("test"), condition.get("operator")) != ("sNSSAI", "equal") or octets not in (1, 4):
                return "a condition other than sNSSAI equal to 1 or 4 octets"
        return None

    def _report(self, id: int) -> None:
        if self._associated:
            super()._report(id)
        else:
            self._schedule_report(id)

    def _become(self, connection: Connection) -> Node:
        self._associated = connection is Connection.CONNECTED
        return super()._become(connection)

    def _remove(self, id: int) -> None:
        if self.copies[id] > 1:
            self.copies[id] -= 1
        else:
            super()._remove(id)

    def _delete(self, request: e2ap.DeleteRequest) -> e2ap.Message | None:
        if self.aborts_on_unknown_delete and request.instance_id not in self.subscriptions:
            self._abort("the delete of an id that it lacks")
            return None
        if self.aborts_on_deleting_a_copy and self.copies[request.instance_id] > 1:
            self._abort("the delete of an id that it runs twice")
            return None
        answer = super()._delete(request)
        if self.script.refuse_deletes:
            return answer
        return e2ap.DeleteResponse(request.requestor_id, request.instance_id, request.ran_function_id)

    def _indication(self, request: e2ap.SubscriptionRequest, action: e2ap.Action) -> e2ap.Indication | None:
        if request.ran_function_id != _RC:
            # The time is in Unix microseconds, with the low half first.
            now = (time.time_ns() // 1000).to_bytes(8)
            header = b"\x0e" + now[4:] + now[:4] + self._HEADER_TEXTS
            indication = super()._indication(request, action)
            return indication and replace(indication, header=header, sequence_number=None)
        # It finds the subscription for an event by the requestor id alone, and takes the first.
        found = min(
            (each for each in self.subscriptions.values() if each.requestor_id == request.requestor_id),
            key=lambda each: (each.ran_function_id, each.instance_id),
        )
        ids = found.requestor_id, found.instance_id, found.ran_function_id
        return e2ap.Indication(*ids, found.actions[0].id, self._RC_HEADER, self._RC_UE_CONNECTED)


class E2simNode(E2Node):
    """O-RAN SC's e2sim. It admits the first report, whatever that asks for, and ignores deletes."""

    flavour = "e2sim"
    _refuses_duplicates = False

    def _subscribe(self, request: e2ap.SubscriptionRequest) -> e2ap.Message | None:
        answer = super()._subscribe(request) if self._has_function(request) else None
        return replace(answer, ran_function_id=147) if isinstance(answer, e2ap.SubscriptionResponse) else answer

    def _not_admitted(self, request: e2ap.SubscriptionRequest) -> dict[int, str]:
        first = next((action for action in request.actions if action.type is ActionType.REPORT), None)
        return {action.id: "ricRequest/action-not-supported" for action in request.actions if action is not first}

    def _delete(self, request: e2ap.DeleteRequest) -> None:
        return None

    def _carry_out(self, control: Control) -> str:
        raise Mistake("e2sim has no RIC Control", Outcome.SILENT)


_CLASSES = {each.flavour: each for each in (E2Node, SrsranNode, OaiNode, E2simNode)}


def node_class(flavour: str) -> type[E2Node]:
    if flavour not in _CLASSES:
        raise ValueError(f"there is no flavour {flavour!r}; choose one of {', '.join(_CLASSES)}")
    return _CLASSES[flavour]


@cache
def captured_functions(flavour: str) -> tuple[RanFunction, ...]:
    """What the real node announced in its E2 Setup; nothing for the standard flavour."""
    captures = json.loads(Path(__file__).with_name("functions.json").read_text())
    return tuple(RanFunction(**function) for function in captures.get(flavour, ()))


def _kpm_definition(action: e2ap.Action) -> dict[str, Any] | None:
    return kpm_model.MODEL.describe_definition(action.definition or b"")


def _offered(node: E2Node) -> dict[int, set[str]]:
    """The names of the node's KPM measurements, by report style."""
    definition = next(function.definition for function in node.state.functions if function.id == _KPM)
    return {style.style: set(style.measurements) for style in kpm_model.MODEL.offered(bytes.fromhex(definition)).styles}
