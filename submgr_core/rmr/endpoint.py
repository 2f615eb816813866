"""An RMR endpoint: sending by route, replies and calls on the data port; route tables on the control port."""

import asyncio
import codecs
import fcntl
import socket
import struct
import time
from collections import deque
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

from submgr_core.rmr.config import RmrConfig
from submgr_core.rmr.frame import AWAITS_REPLY, MAX_FRAME_BYTES, Frame, MessageType, RmrError
from submgr_core.rmr.port import Connection, Port
from submgr_core.rmr.table import RouteTable

SEED_POLL_SECONDS = 60.0
MAX_PENDING_REPLIES = 1024
MAX_DATA_FRAME_BYTES = 1024 * 1024
"""E2 Termination reads at most 256 KiB of a node's message. Only route tables, on the control port, are larger."""
_MAX_WAITING_PUSHES = 65536
_SLICE_BYTES = 64 * 1024  # of table text between two turns of the event loop
_QUICK_LOAD_BYTES = 4 * 1024 * 1024  # about 0.1 s of loading
_CALL_IDS = 255


class RmrEndpoint:
    """Use as an async context manager. `on_problem(kind, detail)` hears of each `damaged_frame`, `unreachable` peer,
    `bad_table` and `overload`; the endpoint survives them all."""

    def __init__(
        self,
        config: RmrConfig,
        on_frame: Callable[[Frame], None],
        on_problem: Callable[[str, str], None] = lambda kind, detail: None,
    ) -> None:
        self.config = config
        self.port = config.port
        self.control_port = config.control_port
        self.gate: Callable[[], bool] = lambda: True
        """Asked before each write to a socket. While it is false, nothing is written and sends raise RmrError."""
        self._on_frame = on_frame
        self._on_problem = on_problem
        self._data = Port(self._data_frame, on_problem, lambda: self.gate(), MAX_DATA_FRAME_BYTES)
        self._control = Port(self._control_frame, on_problem, lambda: self.gate())
        self._ips: list[str] = []
        self.table = self._empty_table()
        self._tasks: set[asyncio.Task[None]] = set()
        self._calls: dict[int, tuple[bytes, asyncio.Future[Frame | None]]] = {}
        self._last_call_id = 0
        self._pushes: deque[Frame] = deque()
        self._push_bytes = 0
        self._seed_text: str | None = None

    @property
    def address(self) -> str:
        return f"{self.config.name}:{self.port}"

    async def __aenter__(self) -> Self:
        config = self.config
        try:
            self._ips = _own_ips(config.bind)
            self.port = await self._data.listen(config.bind, config.port)
            self.table, self._seed_text = self._empty_table(), None
            self._read_seed()
            if config.control_port is not None:
                self.control_port = await self._control.listen(config.bind, config.control_port)
                if config.table_source:
                    self._start(self._request_table(config.table_source))
            elif config.seed_file:
                self._start(self._follow_seed())
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self._data.close()
        self._control.close()
        for _xid, answer in self._calls.values():
            if not answer.done():
                answer.set_result(None)
        for task in self._tasks:
            task.cancel()
        self._pushes.clear()
        self._push_bytes = 0
        await asyncio.sleep(0)  # an aborted transport closes its socket on the loop's next turn
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def send(self, frame: Frame) -> None:
        """Send one copy to each group of the frame's route. As in librmr it is a success if any group is reached,
        so this returns with the first, while the other copies may still wait for their connections."""
        addresses = self.table.lookup(frame.mtype, frame.subid, frame.meid)
        data = self._encode(frame, self.port)
        if len(addresses) == 1:
            return await self._data.send(addresses[0], data)
        errors, waiting = [], set()
        for address in addresses:
            try:
                if (outcome := self._data.write(address, data)) is not None:
                    waiting.add(outcome)
            except RmrError as error:
                errors.append(str(error))
        while len(errors) + len(waiting) == len(addresses):
            if not waiting:
                raise RmrError("; ".join(dict.fromkeys(errors)))
            done, waiting = await asyncio.wait(waiting, return_when=asyncio.FIRST_COMPLETED)
            errors += [str(outcome.result()) for outcome in done if outcome.result()]
        return None

    async def send_to(self, address: str, frame: Frame) -> None:
        await self._data.send(address, self._encode(frame, self.port))

    async def connect(self, address: str) -> None:
        """Have the connection that a send would use, and say nothing on it. Raises RmrError."""
        await self._data.send(address, b"")

    async def reply(self, request: Frame, frame: Frame) -> None:
        """Return to sender. The reply has the request's call id, and its xid, meid and subid unless it sets its own."""
        subid = request.subid if frame.subid == -1 else frame.subid
        answer = Frame(frame.mtype, frame.payload, subid, frame.meid or request.meid, frame.xid or request.xid)
        await self._return(self._data, request, self._encode(answer, self.port, request.call_id))

    async def call(self, address: str, frame: Frame, timeout: float) -> Frame:
        """Send a frame and wait for the reply that echoes its call id and xid."""
        if len(self._calls) == _CALL_IDS:
            raise RmrError(f"cannot call {address}: {_CALL_IDS} calls are waiting for their replies")
        # Ids go round, so that a late second reply finds no call to answer.
        call_id = self._last_call_id % _CALL_IDS + 1
        while call_id in self._calls:
            call_id = call_id % _CALL_IDS + 1
        self._last_call_id = call_id
        answer: asyncio.Future[Frame | None] = asyncio.get_running_loop().create_future()
        self._calls[call_id] = frame.xid.rstrip(b"\0"), answer
        try:
            async with asyncio.timeout(timeout):
                await self._data.send(address, self._encode(frame, self.port, call_id, AWAITS_REPLY))
                reply = await answer
        except TimeoutError:
            raise RmrError(f"{address} did not reply within {timeout} s") from None
        finally:
            del self._calls[call_id]
        if reply is None:
            raise RmrError(f"the endpoint closed before {address} replied")
        return reply

    def _encode(self, frame: Frame, port: int | None, call_id: int = 0, flags: int = 0) -> bytes:
        src = f"{self.config.name}:{port}"
        srcip = f"{self._ips[0]}:{port}" if self._ips else src
        return Frame(
            frame.mtype, frame.payload, frame.subid, frame.meid, frame.xid, src, srcip, call_id, flags
        ).encode()

    async def _return(self, port: Port, request: Frame, data: bytes) -> None:
        # librmr is slow to read a socket that it has just dialled, so the sender's listener comes first.
        arrival = request.arrival
        if isinstance(arrival, Connection) and not arrival.transport.is_closing() and port.busy_dialling(request.src):
            return arrival.write(data)
        try:
            await port.send(request.src, data)
        except RmrError:
            if not isinstance(arrival, Connection) or arrival.transport.is_closing():
                raise
            arrival.write(data)
        return None

    def _data_frame(self, frame: Frame) -> None:
        if frame.call_id and not frame.flags & AWAITS_REPLY:
            xid, answer = self._calls.get(frame.call_id, (None, None))
            if answer is not None and xid == frame.xid and not answer.done():
                answer.set_result(frame)
        elif frame.mtype == MessageType.HEALTH_CHECK_REQ:
            self._start_reply(frame, lambda asker: self.reply(asker, Frame(MessageType.HEALTH_CHECK_RESP, b"OK\n")))
        else:
            self._on_frame(frame)

    def _control_frame(self, frame: Frame) -> None:
        if frame.mtype != MessageType.TABLE_DATA:
            return
        self._pushes.append(frame)
        self._push_bytes += len(frame.payload)
        if len(self._pushes) == 1:
            self._start(self._load_pushes())
        while len(self._pushes) > 2 and (self._push_bytes > MAX_FRAME_BYTES or len(self._pushes) > _MAX_WAITING_PUSHES):
            # The first is being loaded, and the last is the most recent.
            self._push_bytes -= len(self._pushes[1].payload)
            del self._pushes[1]
            self._on_problem("overload", "dropped a route table: they come faster than they can be loaded")
        if self._push_bytes > _QUICK_LOAD_BYTES and frame.flags & AWAITS_REPLY:
            # Routing Manager waits 200 ms, holding up its pushes to others, and then sends it all again.
            self._acknowledge(frame, b"OK <id-missing> received, loading\n\0")

    async def _load_pushes(self) -> None:
        """Load in order of arrival, a slice at a time. The old table serves until the new one's end record."""
        while self._pushes:
            push, start = self._pushes[0], 0
            text = push.payload
            while start < len(text):
                end = text.find(b"\n", start + _SLICE_BYTES) + 1 or len(text)
                for ack in self.table.load(text[start:end].decode(errors="replace")):
                    self._acknowledge(push, ack)
                start = end
                await asyncio.sleep(0)
            self._push_bytes -= len(self._pushes.popleft().payload)

    def _acknowledge(self, push: Frame, ack: bytes) -> None:
        data = self._encode(Frame(MessageType.TABLE_STATE, ack, xid=push.xid), self.control_port, push.call_id)
        self._start_reply(push, lambda asker: self._return(self._control, asker, data))

    async def _request_table(self, source: str) -> None:
        while not self.table.pushed:
            payload = f"{self.address} ts={int(time.time())}\n\0".encode()
            with suppress(RmrError):  # the port has reported it
                await self._control.send(
                    source, self._encode(Frame(MessageType.TABLE_REQUEST, payload, 0), self.control_port)
                )
            await asyncio.sleep(self.config.request_interval)

    async def _follow_seed(self) -> None:
        while True:
            await asyncio.sleep(SEED_POLL_SECONDS)
            self._read_seed()

    def _read_seed(self) -> None:
        if not self.config.seed_file:
            return
        try:
            data = Path(self.config.seed_file).read_bytes()
        except OSError as error:
            self._on_problem("bad_table", f"cannot read the seed table (RMR_SEED_RT): {error}")
            return
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
        if text != self._seed_text:
            self._seed_text = text
            self.table.seed(text)

    def _empty_table(self) -> RouteTable:
        own = [self.address, *(f"{ip}:{self.port}" for ip in self._ips)]
        return RouteTable(own, self.config.sends, lambda detail: self._on_problem("bad_table", detail))

    def _start(self, work: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _start_reply(self, request: Frame, reply: Callable[[Frame], Coroutine[None, None, None]]) -> None:
        request = replace(request, payload=b"")  # A reply that waits for its dial must not keep the payload.

        async def quietly() -> None:
            with suppress(RmrError):  # the port has reported it
                await reply(request)

        if len(self._tasks) < MAX_PENDING_REPLIES:
            self._start(quietly())
        else:
            self._on_problem("overload", f"no reply to {request.src!r}: {MAX_PENDING_REPLIES} replies are pending")


def _own_ips(bind: str) -> list[str]:
    """The addresses at which a listener on `bind` is reached, loopback last, found without asking DNS."""
    if bind not in ("", "0.0.0.0", "::"):
        return [f"[{bind}]" if ":" in bind else bind]
    ips = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        for _, interface in socket.if_nameindex():
            with suppress(OSError):  # no IPv4 address, or not Linux
                siocgifaddr = 0x8915
                answer = fcntl.ioctl(probe, siocgifaddr, struct.pack("256s", interface.encode()))
                ips.append(socket.inet_ntoa(answer[20:24]))
    return sorted(ips, key=lambda ip: ip.startswith("127."))
