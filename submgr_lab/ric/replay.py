"""Nodes that play a recording of `submgr watch`. Each subscription hears its request's indications from the first."""

import asyncio
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from submgr_core import e2ap, e2sm, recording
from submgr_core.e2sm import kpm
from submgr_core.e2sm.rc import simulated as rc
from submgr_core.nodes import RanFunction
from submgr_lab import LabError
from submgr_lab.ric.node import E2Node

_Wanted = tuple[str, int, bytes, tuple[tuple[str, bytes | None], ...]]
"""A node, a RAN function, a trigger, and each action's type and definition."""
_HEAD = struct.Struct(">dI")
_BUFFERED_BYTES = 1024 * 1024
_ENTRIES_A_READ = 32
_LOOK_AGAIN_SECONDS = 0.01


def _wanted(node: str, function: int, trigger: bytes, actions: tuple[e2ap.Action, ...]) -> _Wanted:
    return node, function, trigger, tuple((str(one.type), one.definition) for one in actions)


class Replay:
    """Sorts a recording into one file for each request, in `directory`, so that none has to be held in memory."""

    def __init__(self, path: Path, directory: Path, speed: float = 1.0) -> None:
        self.speed = speed
        self.functions: dict[str, tuple[RanFunction, ...]] = {}
        """By node."""
        self.tracks: dict[_Wanted, tuple[Path, list[int]]] = {}
        """For each request, its file and the ids that its actions had."""
        self.cut_off = False
        try:
            self._sort(path, directory)
        except (recording.RecordingError, e2sm.E2smError) as error:
            raise LabError(str(error)) from None
        if not self.tracks:
            raise LabError(f"{path} holds no indications")

    def _sort(self, path: Path, directory: Path) -> None:
        files: dict[int, Path] = {}
        buffers: dict[Path, bytearray] = {}
        buffered = 0
        for entry in recording.read(path):
            match entry:
                case recording.Node():
                    self.functions[entry.node] = tuple(_function(*one) for one in recording.functions(entry).items())
                case recording.Request():
                    wanted = _wanted(entry.node, entry.function, entry.trigger, entry.content.actions)
                    track = directory / f"track-{len(self.tracks)}", [one.id for one in entry.actions]
                    files[entry.id] = self.tracks.setdefault(wanted, track)[0]
                    self.functions.setdefault(entry.node, ())
                case recording.Indication():
                    for file in {files[id] for id in entry.requests}:
                        data = _HEAD.pack(entry.time.timestamp(), len(entry.pdu)) + entry.pdu
                        buffers.setdefault(file, bytearray()).extend(data)
                        buffered += len(data)
                    if buffered > _BUFFERED_BYTES:
                        buffered = _append(buffers)
                case recording.CutOff():
                    self.cut_off = True
        _append(buffers)


def _append(buffers: dict[Path, bytearray]) -> int:
    while buffers:
        path, data = buffers.popitem()
        with path.open("ab") as file:
            file.write(data)
    return 0


def _function(id: int, listed: tuple[str, e2sm.Function]) -> RanFunction:
    """A recording has what a function offers, from which its definition is made again."""
    oid, function = listed
    definition = b""
    if function.offer and function.name == "kpm":
        definition = kpm.encode_function_definition(function.offer.styles)
    elif function.offer and function.name == "rc":
        definition = rc.encode_function_definition(function.offer)
    return RanFunction(id, oid, 1, definition.hex().upper())


def _entries(path: Path) -> Iterator[tuple[float, bytes]]:
    """The file is open only for a moment at a time, since there may be thousands."""
    position = 0
    while path.exists():
        batch: list[tuple[float, bytes]] = []
        with path.open("rb") as file:
            file.seek(position)
            while len(batch) < _ENTRIES_A_READ and (head := file.read(_HEAD.size)):
                time, size = _HEAD.unpack(head)
                batch.append((time, file.read(size)))
            position = file.tell()
        if not batch:
            return
        yield from batch


class ReplayNode(E2Node):
    """It accepts what was recorded on it, and refuses all else. After the last indication it stays silent."""

    flavour = "replay"
    replay: Replay
    must_wait: Callable[[], bool]
    """Whether an xApp has fallen so far behind that it would lose indications."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._playing: dict[int, asyncio.Task[None]] = {}

    def close(self) -> None:
        super().close()
        while self._playing:
            self._playing.popitem()[1].cancel()

    def _track(self, request: e2ap.SubscriptionRequest) -> tuple[Path, list[int]] | None:
        wanted = _wanted(self.name, request.ran_function_id, request.event_trigger, request.actions)
        return self.replay.tracks.get(wanted)

    def _not_admitted(self, request: e2ap.SubscriptionRequest) -> dict[int, str]:
        return {} if self._track(request) else {one.id: "ricRequest/action-not-supported" for one in request.actions}

    def _schedule_report(self, id: int) -> None:
        if playing := self._playing.pop(id, None):
            playing.cancel()
        if self.indicating and (request := self.subscriptions.get(id)) and (track := self._track(request)):
            self._playing[id] = asyncio.create_task(self._play(request, *track))

    async def _play(self, request: e2ap.SubscriptionRequest, path: Path, action_ids: list[int]) -> None:
        clock, ours = (
            asyncio.get_running_loop().time,
            {id: one.id for id, one in zip(action_ids, request.actions, strict=True)},
        )
        ids = {"requestor_id": request.requestor_id, "instance_id": request.instance_id}
        # An xApp drops indications until it has been notified of their id, and a recording's first must not be lost.
        begins, first = clock() + 1.0, None
        for time, pdu in _entries(path):
            first = time if first is None else first
            await asyncio.sleep(max(begins + (time - first) / self.replay.speed - clock(), 0))
            while self.must_wait():
                await asyncio.sleep(_LOOK_AGAIN_SECONDS)
            with suppress(e2ap.E2apError):
                if isinstance(message := self._codec.decode(pdu), e2ap.Indication):
                    message = replace(message, action_id=ours.get(message.action_id, message.action_id), **ids)  # type: ignore[arg-type]
                    pdu = self._codec.encode(message)
            self._uplink(self.name, 12050, pdu, request.instance_id)
