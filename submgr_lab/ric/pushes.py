"""Routing Manager's pushes to one endpoint. They run behind the REST answers, and changes that pile up share one."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

from submgr_lab.ric.routes import Reader, Routes

_REST_A_LINE = 20e-6


class Pusher:
    def __init__(
        self, routes: Routes, reader: Reader, send: Callable[[str], Awaitable[object]], loop: asyncio.AbstractEventLoop
    ) -> None:
        self._loop = loop
        self._routes, self.reader, self._send = routes, reader, send
        self._table_wanted = False
        self._table_due = 0.0
        self._members: list[tuple[int, str]] = []
        self._wake = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    @property
    def idle(self) -> bool:
        return self._task is None or self._task.done()

    def push_table(self, at_once: bool = False) -> None:
        self._table_wanted = True
        if at_once:
            self._table_due = 0.0
        self._run()

    def push_member(self, id: int, xapp: str) -> None:
        if self.reader is not Reader.XAPP:
            self._members.append((id, xapp))
            self._run()

    def cancel(self) -> None:
        if self._task:
            self._task.cancel()

    def _run(self) -> None:
        self._wake.set()
        if self.idle:
            self._task = self._loop.create_task(self._work())

    async def _work(self) -> None:
        clock = self._loop.time
        while self._table_wanted or self._members:
            self._wake.clear()
            members, self._members = self._members, []
            if self._table_wanted and clock() >= self._table_due:
                self._table_wanted = False
                lines = self._routes.table(self.reader)
                self._table_due = clock() + len(lines) * _REST_A_LINE  # a large table must not fill the CPU
                await self._send("".join(lines))
            elif members:
                await self._send("".join(self._routes.update(self.reader, members)))
            else:
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._table_due - clock()):
                        await self._wake.wait()
