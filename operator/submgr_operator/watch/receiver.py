"""Indications in, rows out: finds the subscription that a frame belongs to, and decodes the frame in its terms."""

import logging
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from enum import Enum, auto
from typing import Protocol

from submgr_core import e2ap, e2sm, problems
from submgr_core.rmr import Frame, MessageType
from submgr_core.subscriptions.model import Content, Reason
from submgr_operator.kube.api import Json, Key
from submgr_operator.subscriptions.desired import Desired, InvalidSpec
from submgr_operator.subscriptions.store import Stored

log = logging.getLogger(__name__)

UNDECODED = "undecoded"
"""The measurement of a row that holds an indication as hex."""
QUIET_PERIODS = 3
_SHORTEST_QUIET_SECONDS = 1.0
_PATIENCE_SECONDS = 10.0
"""How long a set-up, or the first indication of a report that has no period, may take before that is mentioned."""
_EARLY_BYTES = 4 * 1024 * 1024
_EARLY_SECONDS = 10.0
_FRAME_OVERHEAD = 512


class State(Enum):
    PENDING = auto()
    ACTIVE = auto()
    STALLED = auto()


@dataclass(eq=False, slots=True, weakref_slot=True)
class Stream:
    """The indications of one item of an E2Subscription."""

    subscription: str
    """The namespace and name that its rows carry."""
    node: str
    function_id: int
    instance_id: int | None
    content: Content
    resource: Key = ("", "")
    """The E2Subscription that brings it here, which is the watcher's own once that has joined."""
    state: State = State.PENDING
    function: e2sm.Function | None = None
    period: float | None = None
    """Seconds between two indications; None if events cause them."""
    readers: dict[int, e2sm.Reader] = field(default_factory=dict)
    """By action id."""
    indications: int = 0
    arrived: datetime = field(default_factory=lambda: datetime.now(UTC))
    """When the latest indication came."""
    latest_bytes: int = 0
    waiting_since: float = field(default_factory=time.monotonic)
    """The time of the latest indication or change of state."""

    def quiet(self, now: float) -> bool:
        """Whether an indication is overdue."""
        waited = now - self.waiting_since
        if self.state is State.STALLED:
            return True
        if self.period is None:
            return waited > _PATIENCE_SECONDS and not (self.indications and self.state is State.ACTIVE)
        overdue = max(QUIET_PERIODS * self.period, _SHORTEST_QUIET_SECONDS)
        return waited > (overdue if self.state is State.ACTIVE else min(max(overdue, 3.0), _PATIENCE_SECONDS))


class Output(Protocol):
    def add(self, stream: Stream, rows: list[e2sm.Row]) -> None: ...


class Tap(Protocol):
    """Hears of each indication that is taken, and of each stream that is established or stops being so."""

    def established(self, stream: Stream) -> None: ...
    def indication(self, streams: list[Stream], arrived: datetime, pdu: bytes) -> None: ...
    def gap(self, stream: Stream) -> None: ...


class Receiver:
    """`function(node, id)` gives a RAN function. After `count` indications it calls `on_count` and takes no more."""

    def __init__(
        self,
        output: Output,
        function: Callable[[str, int], e2sm.Function],
        count: int | None = None,
        on_count: Callable[[], None] = lambda: None,
    ) -> None:
        self.indications = 0
        self.undecoded = 0
        self.rows = 0
        self.frames = 0
        """Of any kind, the operator's probes included."""
        self.tap: Tap | None = None
        self._output = output
        self._function = function
        self._count = count
        self._on_count = on_count
        self._codec = e2ap.Codec()
        self._shown: dict[Key, list[Stream]] = {}
        self._by_node: dict[str, dict[int | None, list[Stream]]] = {}
        self._early: deque[tuple[datetime, Frame]] = deque()
        self._early_bytes = 0

    def streams(self) -> Iterator[Stream]:
        return (stream for streams in self._shown.values() for stream in streams)

    def show(self, name: Key, stored: Stored | None, only: Collection[int] | None = None) -> None:
        """Show the items of `stored`, or `only` those with these ids, under this name. None ends that."""
        earlier = {(one.node, one.instance_id, one.content): one for one in self._remove(name)}
        active = [one for one in earlier.values() if one.state is State.ACTIVE]
        if stored and not stored.deleting:
            self._show(name, stored, only, earlier)
        for stream in active:
            if self.tap and (stream.state is not State.ACTIVE or stream not in self._shown.get(name, ())):
                self.tap.gap(stream)

    def add(self, name: Key, stream: Stream) -> None:
        self._prepare(stream)
        self._shown.setdefault(name, []).append(stream)
        self._by_node.setdefault(stream.node, {}).setdefault(stream.instance_id, []).append(stream)

    def _show(
        self,
        name: Key,
        stored: Stored,
        only: Collection[int] | None,
        earlier: dict[tuple[str, int | None, Content], Stream],
    ) -> None:
        for content, status in _items(stored, only):
            instance_id = status.get("instanceId")
            stream = earlier.pop((stored.node, instance_id, content), None)
            stream = stream or Stream("/".join(name), stored.node, stored.function, instance_id, content)
            state = _state(stored, status)
            if (stream.state, stream.resource) != (state, stored.key):
                stream.state, stream.resource, stream.waiting_since = state, stored.key, time.monotonic()
            self.add(name, stream)
            if self.tap and state is State.ACTIVE:
                self.tap.established(stream)
        self._replay(stored.node)

    def close(self) -> None:
        """Take no more indications."""
        self.tap = None
        self._count = self.indications

    def on_node(self, node: str) -> None:
        """The node's RAN functions may have changed."""
        for streams in self._by_node.get(node, {}).values():
            for stream in streams:
                self._prepare(stream)

    def on_frame(self, frame: Frame) -> None:
        self.frames += 1
        if frame.mtype == MessageType.INDICATION and not self._deliver(arrived := datetime.now(UTC), frame):
            # A node's first indication can overtake the status that names its instance id, so it is kept for a while.
            # With a static route table, the indications of all other xApps pass through here too.
            self._early.append((arrived, frame))
            self._early_bytes += len(frame.payload) + _FRAME_OVERHEAD
            while self._early_bytes > _EARLY_BYTES:
                self._early_bytes -= len(self._early.popleft()[1].payload) + _FRAME_OVERHEAD

    def _replay(self, node: str) -> None:
        if any(frame.meid == node for _, frame in self._early):
            oldest = datetime.now(UTC) - timedelta(seconds=_EARLY_SECONDS)
            recent = (one for one in self._early if one[0] > oldest)
            self._early = deque(one for one in recent if one[1].meid != node or not self._deliver(*one))
            self._early_bytes = sum(len(frame.payload) + _FRAME_OVERHEAD for _, frame in self._early)

    def _deliver(self, arrived: datetime, frame: Frame) -> bool:
        """False if the frame belongs to no subscription that is shown."""
        streams = self._by_node.get(frame.meid, {}).get(frame.subid)
        if streams:
            self.take(streams, arrived, frame.payload)
        return bool(streams)

    def take(self, streams: list[Stream], arrived: datetime, pdu: bytes) -> None:
        if self.indications != self._count:
            if self.tap:
                self.tap.indication(streams, arrived, pdu)
            self.indications += 1
            # Subscriptions that share an instance id have the same content.
            rows = self._decode(streams[0], pdu)
            for stream in streams:
                stream.indications += 1
                stream.waiting_since = time.monotonic()
                stream.arrived, stream.latest_bytes = arrived, len(pdu)
                self.rows += len(rows)
                self._output.add(stream, rows)
            if self.indications == self._count:
                self._on_count()

    def _decode(self, stream: Stream, payload: bytes) -> list[e2sm.Row]:
        parts = {"pdu": payload}
        try:
            indication = self._codec.decode(payload)
            if not isinstance(indication, e2ap.Indication):
                raise e2ap.E2apError(f"it is a {type(indication).__name__}")
            parts = {"header": indication.header, "message": indication.message}
            read = stream.readers.get(indication.action_id) or self._reader_for_stray_action(stream)
            return read(indication.header, indication.message)
        except (e2ap.E2apError, e2sm.E2smError) as error:
            self.undecoded += 1
            problems.report("indication", f"an indication of {stream.subscription} cannot be decoded: {error}")
            return [e2sm.Row(None, UNDECODED, (("part", name),), "", data.hex()) for name, data in parts.items()]

    def _reader_for_stray_action(self, stream: Stream) -> e2sm.Reader:
        """Some nodes number actions their own way. With one action there is no doubt which is meant."""
        if len(stream.readers) == 1:
            return next(iter(stream.readers.values()))
        return e2sm.reader(self._function(stream.node, stream.function_id), None)

    def _prepare(self, stream: Stream) -> None:
        function = self._function(stream.node, stream.function_id)
        if function != stream.function:
            period_ms = e2sm.period_ms(function, stream.content.trigger)
            stream.function, stream.period = function, period_ms / 1000 if period_ms else None
            stream.readers = {
                one.id: e2sm.reader(function, one.definition, period_ms) for one in stream.content.actions
            }
            for caveat in filter(None, (e2sm.caveat(function, one.definition) for one in stream.content.actions)):
                log.warning(f"{stream.node} ({stream.subscription}): {caveat}")

    def _remove(self, name: Key) -> list[Stream]:
        streams = self._shown.pop(name, [])
        for stream in streams:
            by_id = self._by_node[stream.node]
            by_id[stream.instance_id].remove(stream)
            if not by_id[stream.instance_id]:
                del by_id[stream.instance_id]
            if not by_id:
                del self._by_node[stream.node]
        return streams


def _items(stored: Stored, only: Collection[int] | None) -> Iterator[tuple[Content, Json]]:
    """Each item that causes indications, with its status. Until the operator has seen an edit, that is empty."""
    try:
        items = Desired.parse(stored.spec).items
    except InvalidSpec:
        return
    states = {one["id"]: one for one in stored.status.get("items", ())}
    for item in items:
        if (only is None or item.id in only) and item.content.actions[0].type is not e2ap.ActionType.POLICY:
            status = states.get(item.id, {})
            yield item.content, status if status.get("digest", item.digest) == item.digest else {}


def _state(stored: Stored, item: Json) -> State:
    if item.get("state") == "Active" and "reason" not in item:
        return State.ACTIVE
    if item.get("reason") == Reason.ROUTE_NOT_ALLOWED:  # it is retried, but only a change of the config can cure it
        return State.STALLED
    stalled = any(one["type"] == "Stalled" for one in stored.status.get("conditions", ()))
    return State.STALLED if stalled and "reason" in item else State.PENDING
