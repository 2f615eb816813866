"""One E2 node: it answers in order, holds subscriptions for one connection, and misbehaves as its script says."""

import asyncio
import time
from collections import Counter, deque
from collections.abc import Callable, Coroutine, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from submgr_core import e2ap
from submgr_core.e2ap import ActionType, Cause
from submgr_core.nodes import Connection, Node
from submgr_core.rmr import Frame
from submgr_lab.ric import control_habits, kpm, ric_control
from submgr_lab.ric.cell import Cell
from submgr_lab.ric.codec import NodeCodec
from submgr_lab.ric.history import History
from submgr_lab.ric.ric_control import Control, Mistake, Outcome

# E2 Termination has no type for a Delete Failure and sends it as a Subscription Failure.
_TYPES: dict[type, int] = {
    e2ap.SubscriptionResponse: 12011,
    e2ap.SubscriptionFailure: 12012,
    e2ap.DeleteResponse: 12021,
    e2ap.DeleteFailure: 12012,
    e2ap.DeleteRequired: 12023,
    e2ap.ErrorIndication: 12006,
    e2ap.Indication: 12050,
}
_OTHER = "misc/unspecified"
Request = e2ap.SubscriptionRequest | e2ap.DeleteRequest


@dataclass(slots=True)
class Script:
    """How a node misbehaves. Causes are text, such as `ricRequest/action-not-supported`."""

    delay: float = 0.0
    """Seconds before a request takes effect and is answered."""
    silent: bool = False
    drop_requests: int = 0
    """So many of the next requests are lost before they take effect."""
    drop_answers: int = 0
    """So many of the next requests take effect, but their answers are lost."""
    refuse: str | None = None
    refuse_deletes: str | None = None
    not_admitted: dict[int, str] = field(default_factory=dict)
    """Causes by action id."""
    error_indication: str | None = None
    """Answer subscription requests with an Error Indication of this cause."""
    duplicate_cause: str = "ricRequest/duplicate-action"
    answer_as: str | None = None
    """The node name that answers seem to come from."""
    crash_after_subscribe: float | None = None
    """Drop the connection after each subscription, and come back after so many seconds."""
    accept_duplicates: bool = False
    """Run a second copy of an id that it runs already, as the flavours of real nodes always do."""
    leaves_out: list[str] = field(default_factory=list)
    """Measurements that are named in reports but have no value there, as a delay of 0 has with srsRAN."""


@dataclass(frozen=True, slots=True)
class Received:
    message: e2ap.Message | None
    """None if the bytes do not decode."""
    frame: Frame
    time: float

    @property
    def raw(self) -> bytes:
        return self.frame.payload


class E2Node:
    """A node that follows the standard. The flavours in `flavours` change its steps to behave as real nodes do."""

    flavour = "standard"
    setup_hold_off = 0.0
    """Seconds after a disconnect in which E2 Manager refuses the node's E2 Setup."""
    _refuses_duplicates = True
    _outlasts_connections = False
    _needing_bins: tuple[str, ...] = ()

    def __init__(
        self,
        state: Node,
        codec: NodeCodec,
        uplink: Callable[[str, int, bytes, int | None], None],
        record: Callable[[Node], Coroutine[Any, Any, None]],
    ) -> None:
        self.state, self.name = state, state.name
        self._codec, self._uplink, self._record = codec, uplink, record
        self.script = Script()
        self.subscriptions: dict[int, e2ap.SubscriptionRequest] = {}
        """What it runs, by instance id; only admitted actions."""
        self.copies: Counter[int] = Counter()
        """How many times it runs each instance id. Only a node that accepts an id again has more than one."""
        self.cell = Cell()
        self.controls: History[Control] = History()
        self.received: History[Received] = History()
        self.duplicates: History[int] = History()
        self.aborts: History[str] = History()
        """Why the node's process has aborted, each time. It stays away until `connect`."""
        self.overtaken = 0
        """Requests that were lost because they arrived before the E2 Setup Response."""
        self.most_outstanding = 0
        self._refused_until = 0.0
        self._indicating = False
        self._waiting: deque[tuple[float, Request]] = deque()
        self._held_up: list[Frame] | None = None
        self._next: asyncio.TimerHandle | None = None
        self._reports: dict[int, asyncio.TimerHandle] = {}
        self._sequence = 0
        self._comeback: asyncio.Task[None] | None = None

    @property
    def requests(self) -> list[e2ap.SubscriptionRequest]:
        return [each.message for each in self.received if isinstance(each.message, e2ap.SubscriptionRequest)]

    @property
    def deletes(self) -> list[e2ap.DeleteRequest]:
        return [each.message for each in self.received if isinstance(each.message, e2ap.DeleteRequest)]

    @property
    def outstanding(self) -> int:
        return len(self._waiting)

    @property
    def indicating(self) -> bool:
        """Whether reports are sent at their trigger's period."""
        return self._indicating

    @indicating.setter
    def indicating(self, on: bool) -> None:
        self._indicating = on
        for id in self.subscriptions:
            self._schedule_report(id)

    def heal(self) -> None:
        self.script = Script()

    async def connect(self) -> None:
        """Run E2 Setup. On a connected node this is the repeated setup, which causes no event."""
        if (refused_for := self._refused_until - time.monotonic()) > 0:
            await asyncio.sleep(refused_for)
        await self._record(self._become(Connection.CONNECTED))

    repeat_setup = connect

    async def disconnect(self) -> None:
        await self._record(self._become(Connection.DISCONNECTED))

    async def close_old_connection(self) -> None:
        """An earlier connection closes after the new E2 Setup. The node is marked DISCONNECTED, yet still reports."""
        await self._record(self._mark(Connection.DISCONNECTED))

    async def reset(self, seconds: float | None = 0.1) -> None:
        """Begin an E2 Reset, which ends after `seconds`, or with None at `connect`."""
        await self._record(self._become(Connection.UNDER_RESET))
        if seconds is not None:
            self._later(self._connect_after(seconds))

    def require_delete(self, *ids: int, cause: str = "misc/om-intervention") -> None:
        """Ask for the deletion of these subscriptions, or of all."""
        held = (self.subscriptions[id] for id in ids or self.subscriptions)
        self.send(e2ap.DeleteRequired(tuple(e2ap.RequiredDelete(*_about(each), Cause.parse(cause)) for each in held)))

    def indicate(self, id: int) -> None:
        """Send one indication now for each report or insert action of a subscription."""
        request = self.subscriptions[id]
        for action in request.actions:
            if action.type is not ActionType.POLICY and (indication := self._indication(request, action)):
                self.send(indication)

    def send(self, message: e2ap.Message, sender: str | None = None) -> None:
        subid = message.instance_id if isinstance(message, e2ap.Indication) else None
        self._uplink(sender or self.name, _TYPES[type(message)], self._codec.encode(message), subid)

    def send_raw(self, payload: bytes, mtype: int = 12011) -> None:
        self._uplink(self.name, mtype, payload, None)

    def close(self) -> None:
        """Forget everything."""
        self._end_connection()
        for timer in self._reports.values():
            timer.cancel()
        for held in (self._reports, self.subscriptions, self.copies):
            held.clear()

    async def restart(self) -> None:
        """The node's process ends, and a new one runs E2 Setup."""
        self.close()
        await self.disconnect()
        await self.connect()

    async def stall(self, seconds: float) -> None:
        """Hold up all requests for this long and then let them arrive together, as a stalled E2 Termination does."""
        if self._held_up is not None:
            raise ValueError("the node's requests are held up already")
        self._held_up = together = list[Frame]()
        try:
            await asyncio.sleep(seconds)
        finally:
            self._held_up = None
        if together:
            self._wake(together)

    def receive(self, frame: Frame) -> None:
        if self._held_up is None:
            self._wake([frame])
        else:
            self._held_up.append(frame)

    def _wake(self, arrived: list[Frame]) -> None:
        for frame in arrived:
            self._read(frame)

    def _end_connection(self) -> None:
        for timer in (self._next, self._comeback):
            if timer and timer is not asyncio.current_task():
                timer.cancel()
        self._next = self._comeback = None
        self._waiting.clear()
        if self._held_up:
            self._held_up.clear()

    def _read(self, frame: Frame) -> None:
        if frame.mtype == ric_control.REQUEST:
            self._on_control(ric_control.decode(frame.payload))
            return
        now = asyncio.get_running_loop().time()
        try:
            message = self._codec.decode(frame.payload)
        except e2ap.E2apError:
            message = None
        self.received.add(Received(message, frame, now))
        if not isinstance(message, Request) or self.script.silent:
            return
        if self.script.drop_requests > 0:
            self.script.drop_requests -= 1
            return
        self._waiting.append((now + self.script.delay, message))
        self.most_outstanding = max(self.most_outstanding, len(self._waiting))
        if self._next is None:
            self._wait_for_next()

    def _on_control(self, control: Control) -> None:
        self.controls.add(control)
        cause = None
        try:
            if self.script.silent:
                raise Mistake("the node's script keeps it silent", Outcome.SILENT)
            control.effect, control.outcome = self._carry_out(control), Outcome.ACKNOWLEDGED
        except Mistake as mistake:
            control.problem, control.outcome, cause = str(mistake), mistake.outcome, mistake.cause
        if control.outcome is Outcome.ABORTED:
            self._abort(control.problem)
        elif control.outcome is Outcome.SILENT or control.instance_id is None or not self._answers(control):
            control.outcome = Outcome.SILENT
        else:
            failed = control.outcome is Outcome.FAILED
            mtype = ric_control.FAILURE if failed else ric_control.ACKNOWLEDGE
            self._uplink(
                self.name, mtype, self._control_answer(control, cause if failed else None), control.instance_id
            )

    def _carry_out(self, control: Control) -> str:
        return control_habits.standard(control, self.cell)

    def _answers(self, control: Control) -> bool:
        return control.wants_ack or control.outcome is Outcome.FAILED

    def _control_answer(self, control: Control, cause: str | None) -> bytes:
        # Version 1 lacks most of the causes.
        return ric_control.answer(
            control, self._codec.version, cause and (cause if self._codec.version > 1 else _OTHER)
        )

    def _wait_for_next(self) -> None:
        self._next = asyncio.get_running_loop().call_at(self._waiting[0][0], self._serve) if self._waiting else None

    def _serve(self) -> None:
        request, script = self._waiting.popleft()[1], self.script
        self._wait_for_next()
        answer = self._subscribe(request) if isinstance(request, e2ap.SubscriptionRequest) else self._delete(request)
        if answer is None:
            return
        if script.drop_answers > 0:
            script.drop_answers -= 1
        else:
            self.send(answer, script.answer_as)
        if script.crash_after_subscribe is not None and isinstance(answer, e2ap.SubscriptionResponse):
            self.close()
            self._later(self._connect_after(script.crash_after_subscribe, self._become(Connection.DISCONNECTED)))

    def _subscribe(self, request: e2ap.SubscriptionRequest) -> e2ap.Message | None:
        script, id = self.script, request.instance_id
        if script.error_indication:
            return e2ap.ErrorIndication(*_about(request), Cause.parse(script.error_indication))
        again = id in self.subscriptions and not _all_policies((*request.actions, *self.subscriptions[id].actions))
        if again:
            self.duplicates.add(id)
            if self._refuses_duplicates and not script.accept_duplicates:
                return self._failure(request, script.duplicate_cause)
        if script.refuse:
            return self._failure(request, script.refuse)
        if not self._has_function(request):
            return self._failure(request, "ricRequest/ran-function-id-invalid")
        causes = self._not_admitted(request) | script.not_admitted
        admitted = tuple(action for action in request.actions if action.id not in causes)
        if not admitted:
            return self._failure(request, causes[request.actions[0].id])
        refused = tuple(
            e2ap.RefusedAction(action.id, Cause.parse(causes[action.id]))
            for action in request.actions
            if action.id in causes
        )
        self.subscriptions[id] = replace(request, actions=admitted) if refused else request
        self.copies[id] = self.copies[id] + 1 if again else 1
        self._schedule_report(id)
        return e2ap.SubscriptionResponse(*_about(request), tuple(action.id for action in admitted), refused or None)

    def _has_function(self, request: Request) -> bool:
        return not self.state.functions or any(each.id == request.ran_function_id for each in self.state.functions)

    def _not_admitted(self, request: e2ap.SubscriptionRequest) -> dict[int, str]:
        """The causes, by action id, with which the node refuses actions when no script tells it to."""
        return {}

    def _indication(self, request: e2ap.SubscriptionRequest, action: e2ap.Action) -> e2ap.Indication | None:
        source = kpm.Source(self.cell.shares(), tuple(self.script.leaves_out), self._needing_bins)
        if not (report := kpm.indication(action.definition, source)):
            return None
        self._sequence = (self._sequence + 1) % 65536
        return e2ap.Indication(*_about(request), action.id, *report, action.type, self._sequence)

    def _failure(self, request: e2ap.SubscriptionRequest, why: str) -> e2ap.SubscriptionFailure:
        cause = Cause.parse(why)
        if self._codec.version > 1:
            return e2ap.SubscriptionFailure(*_about(request), cause)
        refused = tuple(e2ap.RefusedAction(action.id, cause) for action in request.actions)
        return e2ap.SubscriptionFailure(*_about(request), None, refused)

    def _delete(self, request: e2ap.DeleteRequest) -> e2ap.Message | None:
        held = self.subscriptions.get(request.instance_id)
        known = held is not None and _about(held) == _about(request)
        if cause := self.script.refuse_deletes or (not known and "ricRequest/request-id-unknown"):
            return e2ap.DeleteFailure(*_about(request), Cause.parse(cause))
        self._remove(request.instance_id)
        return e2ap.DeleteResponse(*_about(request))

    def _remove(self, id: int) -> None:
        del self.subscriptions[id], self.copies[id]
        self._schedule_report(id)

    def _schedule_report(self, id: int) -> None:
        if timer := self._reports.pop(id, None):
            timer.cancel()
        request = self.subscriptions.get(id)
        if self._indicating and request and not _all_policies(request.actions):
            self._reports[id] = asyncio.get_running_loop().call_later(
                kpm.period(request.event_trigger), self._report, id
            )

    def _report(self, id: int) -> None:
        self._schedule_report(id)
        self.indicate(id)

    def _become(self, connection: Connection) -> Node:
        if self._outlasts_connections:
            self._end_connection()
        else:
            self.close()
        return self._mark(connection)

    def _mark(self, connection: Connection) -> Node:
        if connection is Connection.DISCONNECTED:
            self._refused_until = time.monotonic() + self.setup_hold_off
        self.state = replace(self.state, connection=connection, stamp=max(time.time_ns(), self.state.stamp + 1))
        return self.state

    def _abort(self, why: str) -> None:
        self.aborts.add(why)
        self.close()
        self._later(self._record(self._become(Connection.DISCONNECTED)))

    def _later(self, step: Coroutine[Any, Any, None]) -> None:
        self._comeback = asyncio.create_task(step)

    async def _connect_after(self, seconds: float, unrecorded: Node | None = None) -> None:
        if unrecorded:
            await self._record(unrecorded)
        await asyncio.sleep(seconds)
        await self.connect()


def _about(request: Request) -> tuple[int, int, int]:
    return request.requestor_id, request.instance_id, request.ran_function_id


def _all_policies(actions: Iterable[e2ap.Action]) -> bool:
    return all(action.type is ActionType.POLICY for action in actions)
