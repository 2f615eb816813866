"""An HTTP peer on loopback that can stop and start again on its port, and remembers its requests."""

import json
import ssl
from typing import NamedTuple, Self

from aiohttp import web

from submgr_lab.process import free_port


class Call(NamedTuple):
    method: str
    target: str
    """The path and query, as they were sent."""
    body: bytes
    authorization: str


class Server:
    """As it is, a listener for callbacks; the simulated peers override `answer`."""

    def __init__(self, tls: ssl.SSLContext | None = None) -> None:
        self.port = free_port()
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"
        self.calls: list[Call] = []
        self._tls = tls
        self._runner: web.ServerRunner | None = None

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()

    async def start(self) -> None:
        server = web.Server(self._handle, access_log=None, handler_cancellation=True)
        self._runner = web.ServerRunner(server, shutdown_timeout=0.01)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.port, ssl_context=self._tls).start()

    async def stop(self) -> None:
        if self._runner:
            await self._runner.cleanup()
            self._runner = None

    async def answer(self, request: web.BaseRequest, body: bytes) -> web.Response:
        return web.Response()

    async def _handle(self, request: web.BaseRequest) -> web.Response:
        body = await request.content.read()
        self.calls.append(Call(request.method, request.raw_path, body, request.headers.get("Authorization", "")))
        return await self.answer(request, body)


def as_json(value: object, status: int = 200, content_type: str = "application/json") -> web.Response:
    return web.Response(status=status, body=json.dumps(value).encode(), content_type=content_type)
