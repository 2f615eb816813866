"""One RMR port: its listener, and the connections that it accepts and dials. Frames are read on all of them."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, cast

from submgr_core import names
from submgr_core.budget import Budget
from submgr_core.rmr.config import split_address
from submgr_core.rmr.frame import MAX_FRAME_BYTES, Frame, FrameDecoder, RmrError

log = logging.getLogger(__name__)

MAX_UNSENT_BYTES = 4 * 1024 * 1024
"""For each peer. Past it, sends to that peer fail at once."""
MAX_CONNECTIONS = 4096
MAX_UNFINISHED_BYTES = 16 * 1024 * 1024
_BUSY_DIALS = 16

_LIBRMR_OPTIONS = {"TCP_NODELAY": 1, "TCP_KEEPIDLE": 1, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 5}


class Patience(NamedTuple):
    """How many seconds a peer is waited for. A pod that vanishes sends no reset."""

    dial: float
    unacknowledged: int
    """0 leaves it to the kernel, which takes a quarter of an hour."""


BRISK = Patience(dial=1.5, unacknowledged=10)
LIBRMR = Patience(dial=7.0, unacknowledged=0)

Outcome = asyncio.Future[RmrError | None]
"""How a write that had to wait for a dial ended. Cancel it to withdraw the write."""


@dataclass(slots=True)
class _Dial:
    task: asyncio.Task[None]
    writes: list[tuple[bytes, Outcome]] = field(default_factory=list)
    size: int = 0


class Port:
    """The connections that it dials have a budget of their own, so that callers cannot keep us from calling."""

    def __init__(
        self,
        on_frame: Callable[[Frame], None],
        on_problem: Callable[[str, str], None],
        gate: Callable[[], bool],
        largest_frame: int = MAX_FRAME_BYTES,
        patience: Patience | None = None,
    ) -> None:
        self.patience = patience or BRISK
        self.largest_frame = largest_frame
        self.incoming, self.outgoing = (
            Budget(MAX_CONNECTIONS, max(largest_frame, MAX_UNFINISHED_BYTES), partial(on_problem, "overload"))
            for _ in range(2)
        )
        self.on_frame = on_frame
        self.on_problem = on_problem
        self.gate = gate
        self.connections: set[Connection] = set()
        self.dialled: dict[str, Connection] = {}
        self.closed = False
        self._dials: dict[str, _Dial] = {}
        self._server: asyncio.Server | None = None

    async def listen(self, host: str, port: int) -> int:
        loop = asyncio.get_running_loop()
        self.closed = False
        try:
            # One socket, so that port 0 gives one number even if the host has several addresses.
            listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        except OSError as error:
            raise OSError(error.errno, f"cannot listen for RMR on {host}:{port}: {error.strerror}") from error
        self._server = await loop.create_server(lambda: Connection(self), sock=listener, backlog=1024)
        return int(listener.getsockname()[1])

    def close(self) -> None:
        """Drop every socket, with whatever has not been sent."""
        self.closed = True
        if self._server is not None:
            self._server.close()
        for address in list(self._dials):
            self._dials[address].task.cancel()
            self._fail(address, RmrError(f"the endpoint closed before {address} was reached"))
        for connection in list(self.connections):
            connection.transport.abort()

    def busy_dialling(self, address: str) -> bool:
        """Whether so many dials are under way that one more to `address` would hold up name look-ups."""
        return len(self._dials) >= _BUSY_DIALS and address not in self.dialled and address not in self._dials

    def check_open(self) -> None:
        if self.closed or self._server is None:
            raise RmrError("nothing was sent: the endpoint is closed")
        if not self.gate():
            raise RmrError("nothing was sent: this process is not allowed to speak now")

    def write(self, address: str, data: bytes) -> Outcome | None:
        """Write at once if there is a connection, else queue behind a dial. Writes to one address keep their order."""
        connection = self.dialled.get(address)
        if connection is not None and not connection.transport.is_closing():
            connection.write(data)
            return None
        self.check_open()
        dial = self._dials.get(address)
        if dial is None:
            dial = self._dials[address] = _Dial(asyncio.create_task(self._dial(address)))
        if dial.size > MAX_UNSENT_BYTES:
            raise self.unreachable(address, f"over {MAX_UNSENT_BYTES} bytes are waiting for the connection")
        outcome: Outcome = asyncio.get_running_loop().create_future()
        dial.writes.append((data, outcome))
        dial.size += len(data)
        return outcome

    async def send(self, address: str, data: bytes) -> None:
        if (outcome := self.write(address, data)) is not None and (error := await outcome):
            raise error

    def unreachable(self, address: str, reason: str) -> RmrError:
        detail = f"{address if address.isprintable() else repr(address)} is unreachable: {reason}"
        self.on_problem("unreachable", detail)
        return RmrError(detail)

    async def _connect(self, address: str) -> "Connection":
        loop, (host, port) = asyncio.get_running_loop(), split_address(address)
        *others, last = await names.look_up(host)
        for one in others:
            with contextlib.suppress(OSError):
                return (await loop.create_connection(lambda: Connection(self, address), one.address, port))[1]
        return (await loop.create_connection(lambda: Connection(self, address), last.address, port))[1]

    async def _dial(self, address: str) -> None:
        try:
            async with asyncio.timeout(self.patience.dial):
                connection = await self._connect(address)
        except (OSError, ValueError) as error:
            self._fail(
                address, self.unreachable(address, str(error) or f"no connection within {self.patience.dial:g} s")
            )
            return
        if not connection.transport.is_closing():
            self.dialled[address] = connection
        for data, outcome in self._dials.pop(address).writes:
            if not outcome.done():
                try:
                    connection.write(data)
                except RmrError as error:
                    outcome.set_result(error)
                else:
                    outcome.set_result(None)

    def _fail(self, address: str, error: RmrError) -> None:
        if dial := self._dials.pop(address, None):
            for _, outcome in dial.writes:
                if not outcome.done():
                    outcome.set_result(RmrError(*error.args))


class Connection(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self, port: Port, peer: str = "") -> None:
        self._port = port
        self._peer = peer
        self._budget = port.outgoing if peer else port.incoming
        self._decoder = FrameDecoder(self, port.largest_frame)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.transport.set_write_buffer_limits(high=0)  # `resume_writing` then tells us when all is sent.
        self._share = self._budget.admit(self.transport)
        # Without the port number, which differs for each connection and would make each report look new.
        self._peer = self._peer or self._share.address
        if self._port.closed:
            self.transport.abort()
        else:
            self._port.connections.add(self)
            with suppress(OSError):  # the peer may be gone already
                tune(transport.get_extra_info("socket"), self._port.patience)

    def connection_lost(self, exc: Exception | None) -> None:
        self._share.close()
        self._port.connections.discard(self)
        if self._port.dialled.get(self._peer) is self:
            del self._port.dialled[self._peer]
        if self._decoder.buffered and not self._port.closed:
            self._port.on_problem("damaged_frame", f"{self._peer} closed its connection in the middle of a frame")
        self._decoder = FrameDecoder()  # a frame that is kept for a reply must not keep the buffer alive

    def data_received(self, data: bytes) -> None:
        try:
            for frame in self._decoder.feed(data):
                self._share.stop_clock()
                try:
                    self._port.on_frame(frame)
                except Exception:
                    # The connection carries the frames of many nodes; one must not cost the others theirs.
                    log.exception("unexpected error while handling an RMR frame", extra={"mtype": frame.mtype})
        except RmrError as error:
            self._decoder = FrameDecoder()
            self.transport.abort()
            self._port.on_problem("damaged_frame", f"closed the connection with {self._peer}: {error}")
        if self._decoder.buffered:
            self._share.start_clock("a frame")
        self._charge()

    def resume_writing(self) -> None:
        self._charge()

    def write(self, data: bytes) -> None:
        self._port.check_open()
        if not self.transport.is_closing():
            if self.transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
                raise self._port.unreachable(self._peer, f"it is not reading; over {MAX_UNSENT_BYTES} bytes are unsent")
            self.transport.write(data)
            self._charge()
        if self.transport.is_closing():
            raise self._port.unreachable(self._peer, "it closed the connection")

    def _charge(self) -> None:
        self._share.hold(self._decoder.buffered + self.transport.get_write_buffer_size())


def tune(sock: socket.socket, patience: Patience = BRISK) -> None:
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in (_LIBRMR_OPTIONS | {"TCP_USER_TIMEOUT": 1000 * patience.unacknowledged}).items():
        if hasattr(socket, name):
            sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
