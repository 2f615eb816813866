"""An HTTP listener whose clients share a budget of connections, memory and time."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass
from typing import cast

from aiohttp import web
from aiohttp.http import HttpProcessingError

from submgr_core import problems
from submgr_core.budget import MESSAGE_SECONDS, Budget
from submgr_operator.process.config_file import ConfigError

MAX_CONNECTIONS = 2048
MAX_BODY_BYTES = 1024 * 1024
MAX_UNFINISHED_BYTES = 16 * 1024 * 1024
MAX_BODIES_IN_PROGRESS_BYTES = 8 * 1024 * 1024
"""For all large bodies that are being worked on. Once parsed, a body can take ten times its size."""
_SMALL_BYTES = 8 * 1024
_FRAMING_BYTES = 1024


class BodyRefused(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


@asynccontextmanager
async def listening(app: web.Application, bind: str, port: int) -> AsyncIterator[None]:
    """Serve `app`, whose handlers get their bodies from `read_body`."""
    budget = Budget(MAX_CONNECTIONS, MAX_UNFINISHED_BYTES, lambda detail: problems.report("http_overload", detail))
    bodies = _Bodies()
    app.middlewares.insert(0, _accounting)
    # Bodies are not unpacked, because a small one could turn into a huge one.
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1.0, auto_decompress=False)
    await runner.setup()
    handlers = runner.server
    assert handlers is not None
    try:
        try:
            server = await asyncio.get_running_loop().create_server(
                lambda: _Connection(handlers(), budget, bodies), bind or None, port, backlog=1024
            )
        except OSError as error:
            raise ConfigError(f"cannot listen on {bind}:{port}: {error.strerror}") from None
        with closing(server):
            yield
    finally:
        await runner.cleanup()


async def read_body(request: web.Request) -> bytes:
    """The whole body. Raises BodyRefused if it is too large or too slow, or if there is no room for it now."""
    too_large = f"the body is larger than the limit of {MAX_BODY_BYTES} bytes"
    if (request.content_length or 0) > MAX_BODY_BYTES:
        raise BodyRefused(413, too_large)
    body = bytearray()
    try:
        async with asyncio.timeout(MESSAGE_SECONDS):
            while len(body) <= MAX_BODY_BYTES and (chunk := await request.content.readany()):
                body += chunk
        if len(body) > MAX_BODY_BYTES:
            raise BodyRefused(413, too_large)
        request[_CONNECTION].body_is_complete(len(body))
        return bytes(body)
    except (web.RequestPayloadError, HttpProcessingError, OSError) as error:
        # aiohttp keeps the error, whose traceback would keep the request's data until the next garbage collection.
        error.__traceback__ = None
        message = f"the body could not be read within {MESSAGE_SECONDS:g} s: {type(error).__name__}"
        raise BodyRefused(400, message) from None
    finally:
        body.clear()


@dataclass
class _Bodies:
    """The bytes of one listener's large bodies that are being worked on."""

    size: int = 0


class _Connection(asyncio.Protocol):
    """Stands between a socket and aiohttp, and charges the budget for what aiohttp keeps in memory."""

    def __init__(self, http: web.RequestHandler, budget: Budget, bodies: _Bodies) -> None:
        self._http = http
        self._budget = budget
        self._bodies = bodies
        self._received = 0
        self._unsent = 0
        self._body: int | None = None
        """What the request in progress adds to `bodies`; None between two requests."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.set_write_buffer_limits(high=_SMALL_BYTES)
        self._http.connection_made(transport)
        self._share = self._budget.admit(self._transport)

    def data_received(self, data: bytes) -> None:
        self._received += len(data)
        if self._body is None:
            self._share.start_clock("a request's header")
        self._http.data_received(data)
        self._charge()

    def pause_writing(self) -> None:
        self._unsent = self._transport.get_write_buffer_size()
        self._share.start_clock("reading an answer")
        self._http.pause_writing()
        self._charge()

    def resume_writing(self) -> None:
        self._unsent = 0
        if not self._received:
            self._share.stop_clock()
        self._http.resume_writing()
        self._charge()

    def connection_lost(self, exc: Exception | None) -> None:
        self._share.close()
        self._http.connection_lost(exc)

    def request_begins(self) -> None:
        self._body = 0
        self._share.stop_clock()

    def body_is_complete(self, size: int) -> None:
        """From here on, closing the connection would free nothing, so the body counts as work in progress."""
        if size > _SMALL_BYTES:
            if self._bodies.size + size > MAX_BODIES_IN_PROGRESS_BYTES:
                raise BodyRefused(503, f"requests of {MAX_BODIES_IN_PROGRESS_BYTES} bytes are in progress; try again")
            self._body = size
            self._bodies.size += size
        self._received -= size
        self._charge()

    def request_ends(self, request: web.Request) -> bool:
        """Whether the connection can take a further request, because aiohttp keeps next to nothing of its input."""
        self._bodies.size -= self._body or 0
        self._body = None
        header = len(request.raw_path) + sum(len(name) + len(value) + 4 for name, value in request.raw_headers)
        if self._received > header + _FRAMING_BYTES:
            return False
        self._received = 0
        self._charge()
        return True

    def _charge(self) -> None:
        self._share.hold(self._received + self._unsent)


_CONNECTION = web.RequestKey("connection", _Connection)


@web.middleware
async def _accounting(
    request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
) -> web.StreamResponse:
    if request.transport is None or request.transport.is_closing():
        raise web.HTTPRequestTimeout
    connection = request[_CONNECTION] = cast(_Connection, request.transport.get_protocol())
    connection.request_begins()
    try:
        response = await handler(request)
    except web.HTTPException as refusal:
        response = web.Response(status=refusal.status, headers=refusal.headers, body=refusal.body)
    finally:
        reusable = connection.request_ends(request)
    # After a 503 the client must dial again, or it would stay on a former leader for good.
    if response.status == 503 or not reusable:
        response.force_close()
    return response
