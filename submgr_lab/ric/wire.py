"""The RMR side of a simulated party. It takes route tables on its one port and reaches submgr through the Service."""

import asyncio
import struct
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from submgr_core.rmr import Frame, MessageType, RmrError, RouteTable
from submgr_core.rmr.port import LIBRMR, MAX_UNSENT_BYTES, Connection
from submgr_core.rmr.port import Port as Sockets
from submgr_lab import LabError
from submgr_lab.ric.service import Service


class Port:
    trace_bytes = 0

    def __init__(self, bind: str, host: str, port: int, submgr: Service, on_frame: Callable[[Frame], None]) -> None:
        self._bind, self._port, self._submgr, self._receiver = bind, port, submgr, on_frame
        self.address = f"{host}:{port}"
        self.table = RouteTable([self.address])
        self._sockets = Sockets(self._receive, lambda kind, detail: None, lambda: True, patience=LIBRMR)
        self._to_submgr: dict[str, Connection] = {}
        """As in librmr, each text in a route keeps its connection until that is closed, whoever leads by then."""
        self._listening = False
        self._backlog: deque[tuple[str, bytes]] = deque()
        self._drain: asyncio.Task[None] | None = None

    async def start(self) -> None:
        if not self._listening:
            try:
                await self._sockets.listen(self._bind, self._port)
            except OSError as error:
                raise LabError(error.strerror) from error
            self._listening = True

    async def stop(self) -> None:
        self._listening = False
        self._sockets.close()
        if self._drain:
            self._drain.cancel()
        self._backlog.clear()
        await asyncio.sleep(0)

    async def deliver(self, address: str, frame: Frame) -> bool:
        """Send to one address, and say whether anyone took it."""
        return await self._deliver(address, self._encode(frame))

    def send_to(self, address: str | None, frame: Frame) -> bool:
        """Send without waiting. False if there is no address."""
        if address:
            with suppress(RmrError):
                self._sockets.write(address, self._encode(frame))
        return bool(address)

    def is_backed_up(self) -> bool:
        """Whether a receiver reads so slowly that messages for it would soon be dropped."""
        transports = (one.transport for one in self._sockets.dialled.values() if not one.transport.is_closing())
        return any(one.get_write_buffer_size() > MAX_UNSENT_BYTES // 2 for one in transports)

    def route(self, frame: Frame) -> bool:
        """Send by the table, without waiting. False if there is no route; what an absent peer misses is lost."""
        try:
            addresses = self.table.lookup(frame.mtype, frame.subid, frame.meid)
        except RmrError:
            return False
        data = self._encode(frame)
        for address in addresses:
            if not self._submgr.is_at(address):
                with suppress(RmrError):
                    self._sockets.write(address, data)
            elif self._listening:
                self._backlog.append((address, data))
                if self._drain is None or self._drain.done():
                    self._drain = asyncio.create_task(self._drain_backlog())
        return True

    async def _drain_backlog(self) -> None:
        while self._backlog:
            await self._deliver(*self._backlog.popleft())

    async def _deliver(self, address: str, data: bytes) -> bool:
        if (connection := self._to_submgr.get(address)) and not connection.transport.is_closing():
            with suppress(RmrError):
                connection.write(data)
                return True
            return False
        for candidate in self._submgr.resolve(address):
            with suppress(RmrError):
                await self._sockets.send(candidate, data)
                if self._submgr.is_at(address) and candidate in self._sockets.dialled:
                    self._to_submgr[address] = self._sockets.dialled[candidate]
                return True
        return False

    def _encode(self, frame: Frame) -> bytes:
        data = replace(frame, src=self.address, srcip=self.address).encode()
        if not self.trace_bytes:
            return data
        # A trace area follows the header, and moves the payload away from where most frames have it.
        size = len(data) + self.trace_bytes
        lengths = struct.pack("<I", size) + struct.pack(">I", size)
        trace = struct.pack(">i", self.trace_bytes)
        return b"".join((lengths, data[8:250], trace, data[254:330], bytes(self.trace_bytes), data[330:]))

    def _receive(self, frame: Frame) -> None:
        self._submgr.heard_from(frame.src)
        if frame.mtype != MessageType.TABLE_DATA:
            self._receiver(frame)
            return
        for ack in self.table.load(frame.payload.decode(errors="replace")):
            answer = Frame(MessageType.TABLE_STATE, ack, xid=frame.xid, call_id=frame.call_id)
            with suppress(RmrError):
                self._sockets.write(frame.src, self._encode(answer))
