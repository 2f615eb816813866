"""`submgr watch --record` and `--from`: what a receiver gets, to a file and back."""

import itertools
import logging
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from weakref import WeakKeyDictionary

from submgr_core import e2sm, recording
from submgr_operator.kube.api import Json
from submgr_operator.watch import WatchError
from submgr_operator.watch.receiver import Receiver, Stream

log = logging.getLogger(__name__)


class Recorder:
    """`functions(node)` gives them as its E2Node lists them. `failed` hears of a write that did not succeed."""

    def __init__(self, path: Path, functions: Callable[[str], list[Json]], failed: Callable[[str], None]) -> None:
        try:
            self._file = path.open("xb")
        except OSError as error:
            raise WatchError(f"cannot record to {path}: {error.strerror}") from None
        self._path, self._functions, self._failed = path, functions, failed
        self._ids: WeakKeyDictionary[Stream, int] = WeakKeyDictionary()
        self._next_id = itertools.count(1)
        self._nodes: dict[str, list[Json]] = {}
        self._lines = [recording.HEADER]
        self._indications = 0

    def established(self, stream: Stream) -> None:
        """A request is kept even if it never reports, since a replayed node accepts only what was recorded."""
        self._describe(stream.node)
        self._id(stream)

    def indication(self, streams: list[Stream], arrived: datetime, pdu: bytes) -> None:
        self._indications += 1
        self._describe(streams[0].node)
        requests = list(map(self._id, streams))
        self._lines.append(recording.Indication(time=arrived, requests=requests, pdu=pdu).line())

    def gap(self, stream: Stream) -> None:
        if stream in self._ids:
            self._lines.append(recording.Gap(time=datetime.now(UTC), request=self._ids[stream]).line())

    def flush(self) -> None:
        lines, self._lines = self._lines, []
        try:
            self._file.write(b"".join(lines))
            self._file.flush()
        except OSError as error:
            self._failed(f"cannot record to {self._path}: {error.strerror}")

    def close(self) -> None:
        """A recording of nothing is removed, so that the same command can be tried again."""
        self.flush()
        try:
            self._file.close()
        except OSError:
            return  # `flush` has reported it.
        if not self._indications:
            self._path.unlink(missing_ok=True)

    def _describe(self, node: str) -> None:
        if (functions := self._functions(node)) != self._nodes.get(node):
            self._nodes[node] = functions
            self._lines.append(recording.Node(node=node, functions=functions).line())

    def _id(self, stream: Stream) -> int:
        if stream not in self._ids:
            self._ids[stream] = next(self._next_id)
            request = recording.Request(
                id=self._ids[stream],
                subscription=stream.subscription,
                node=stream.node,
                function=stream.function_id,
                instance_id=stream.instance_id,
                trigger=stream.content.trigger,
                actions=[
                    recording.Action(id=one.id, type=one.type, definition=one.definition)
                    for one in stream.content.actions
                ],
            )
            self._lines.append(request.line())
        return self._ids[stream]


class Playback:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._functions: dict[tuple[str, int], e2sm.Function] = {}

    def function(self, node: str, function_id: int) -> e2sm.Function:
        return self._functions.get((node, function_id)) or e2sm.Function.from_status({})

    def feed(self, receiver: Receiver) -> Iterator[None]:
        """Gives way after each entry. Raises WatchError."""
        streams: dict[int, Stream] = {}
        try:
            for entry in recording.read(self._path):
                match entry:
                    case recording.Node():
                        self._functions |= {
                            (entry.node, id): function for id, (_, function) in recording.functions(entry).items()
                        }
                        receiver.on_node(entry.node)
                    case recording.Request():
                        stream = Stream(
                            entry.subscription, entry.node, entry.function, entry.instance_id, entry.content
                        )
                        receiver.add(("", str(entry.id)), streams.setdefault(entry.id, stream))
                    case recording.Indication():
                        receiver.take([streams[id] for id in entry.requests], entry.time, entry.pdu)
                    case recording.Gap():
                        stream = streams[entry.request]
                        log.warning(f"{stream.node} ({stream.subscription}) has a gap from {entry.time:%F %T}Z")
                    case recording.CutOff():
                        log.warning("the recording was cut off in its last line, which is left out")
                yield
        except recording.RecordingError as error:
            raise WatchError(str(error)) from None
