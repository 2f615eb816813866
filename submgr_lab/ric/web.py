"""An HTTP listener that can go away abruptly and come back on its port."""

import asyncio
from collections.abc import Awaitable, Callable

from aiohttp import web

from submgr_lab import LabError


class Listener:
    """A handler goes on when its client has left, as in a Go server, but not when the listener stops."""

    def __init__(
        self, host: str, port: int, handle: Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]
    ) -> None:
        self._host, self.port, self._handle = host, port, handle
        self._open: tuple[asyncio.Server, web.Server] | None = None
        self._busy: set[asyncio.Task[object]] = set()

    async def start(self) -> None:
        if self._open is None:
            http = web.Server(self._serve, access_log=None)
            try:
                self._open = (
                    await asyncio.get_running_loop().create_server(http, self._host, self.port, backlog=1024),
                    http,
                )
            except OSError as error:
                raise LabError(f"cannot listen on {self._host} port {self.port}: {error.strerror}") from error

    async def stop(self) -> None:
        if self._open:
            (server, http), self._open = self._open, None
            server.close()
            for connection in http.connections:
                connection.force_close()
            for task in self._busy:
                task.cancel()
            await http.shutdown(1)

    async def _serve(self, request: web.BaseRequest) -> web.StreamResponse:
        task = asyncio.current_task()
        assert task
        self._busy.add(task)
        try:
            return await self._handle(request)
        finally:
            self._busy.discard(task)
