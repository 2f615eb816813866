"""Writing to standard output or error without ever waiting for the reader."""

import asyncio
import contextlib
import errno
import os
import select
import time
from collections.abc import Callable

MAX_BUFFERED_BYTES = 8 * 1024 * 1024
_FLUSH_SECONDS = 0.01
_LINGER_SECONDS = 5.0


class Outlet:
    """Takes whole lines. What a slow reader leaves no room for is dropped and counted, as is all once it has gone.

    The descriptor is shared with other programs, so it must stay in blocking mode. Instead, no more is written at a
    time than a pipe that has room is sure to take.
    """

    def __init__(self, descriptor: int, on_closed: Callable[[], None] = lambda: None) -> None:
        self.dropped = 0
        """Lines."""
        self.error: OSError | None = None
        self.terminal = os.isatty(descriptor)
        self._descriptor = descriptor
        self._on_closed = on_closed
        self._buffer = bytearray()
        self._timer: asyncio.TimerHandle | None = None
        if self.terminal:
            # A terminal gives no such promise, but it can be opened again in a mode of our own.
            with contextlib.suppress(OSError):
                self._descriptor = os.open(os.ttyname(descriptor), os.O_WRONLY | os.O_NONBLOCK | os.O_NOCTTY)

    @property
    def behind(self) -> int:
        """How many bytes the reader has yet to take."""
        return len(self._buffer)

    @property
    def failed(self) -> bool:
        """A reader that has had enough, such as `head`, is no failure. A full disk is."""
        return self.error is not None and self.error.errno != errno.EPIPE

    def write(self, data: bytes) -> None:
        if self.error or len(self._buffer) + len(data) > MAX_BUFFERED_BYTES:
            self.dropped += data.count(b"\n")
            return
        self._buffer += data
        self._flush_soon()

    async def drain(self) -> None:
        """Wait while the reader takes what is left, and drop that if it stops reading."""
        size, deadline = 0, 0.0
        while self._buffer and (len(self._buffer) != size or time.monotonic() < deadline):
            if len(self._buffer) != size:
                size, deadline = len(self._buffer), time.monotonic() + _LINGER_SECONDS
            await asyncio.sleep(_FLUSH_SECONDS)
        self._drop_buffer()

    def _flush_soon(self) -> None:
        if self._buffer and self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(_FLUSH_SECONDS, self._flush)

    def _flush(self) -> None:
        self._timer = None
        try:
            while self._buffer and select.select([], [self._descriptor], [], 0)[1]:
                end = self._buffer.rfind(b"\n", 0, select.PIPE_BUF) + 1 or select.PIPE_BUF
                del self._buffer[: os.write(self._descriptor, self._buffer[:end])]
        except BlockingIOError:
            pass
        except OSError as error:
            self.error = error
            self._drop_buffer()
            self._on_closed()
        self._flush_soon()

    def _drop_buffer(self) -> None:
        self.dropped += self._buffer.count(b"\n")
        self._buffer.clear()
