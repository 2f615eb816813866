"""What `submgr watch` and `submgr collect` both run on: the API client, the E2Nodes, the RMR listener and signals."""

import asyncio
import logging
import signal
from collections.abc import AsyncIterator, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from submgr_operator.kube.api import Api, ApiError, Key
from submgr_operator.watch.address import Address, receiving
from submgr_operator.watch.nodes import Nodes
from submgr_operator.watch.receiver import Output, Receiver

log = logging.getLogger(__name__)
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Session:
    """Work that is given to `start` runs until `opened` is left. If any of it ends, so does the session."""

    def __init__(self, api: Api, output: Output, node_selector: str = "", count: int | None = None) -> None:
        self.api = api
        self.nodes = Nodes(api, node_selector)
        self.receiver = Receiver(output, self.nodes.function, count, self.end)
        self.host, self.port = "", 0
        self.reason = ""
        """Why it ended, if not at the user's wish."""
        self._ended = asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []

    @asynccontextmanager
    async def opened(self, listen: Address | None, bind: str, needs_nodes: bool = False) -> AsyncIterator[None]:
        loop, address = asyncio.get_running_loop(), listen or Address.towards(self.api.server)
        async with AsyncExitStack() as cleanup:
            self.host = address.host
            self.port = await cleanup.enter_async_context(receiving(address, bind, self.receiver.on_frame))
            cleanup.push_async_callback(self._stop_tasks)
            await self._follow_nodes(needs_nodes)
            for number in _SIGNALS:
                if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
                    loop.add_signal_handler(number, self._on_signal, number)
                    cleanup.callback(loop.remove_signal_handler, number)
            yield

    def start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        self._tasks.append(task := asyncio.create_task(work))
        task.add_done_callback(lambda _: self.end())
        return task

    def end(self, reason: str = "") -> None:
        if not self._ended.is_set():
            self.reason = reason
            self.receiver.close()
            self._ended.set()

    async def wait(self) -> None:
        await self._ended.wait()

    def is_ours(self, xapp: dict[str, Any]) -> bool:
        """Whether this `spec.xapp` is our own address."""
        return (xapp["host"].lower(), xapp["rmrPort"]) == (self.host.lower(), self.port)

    def _on_signal(self, number: int) -> None:
        """The first signal ends the session in order. A second one ends the process at once."""
        signal.signal(number, signal.SIG_DFL)
        self.end()

    async def _follow_nodes(self, needed: bool) -> None:
        def on_node(key: Key) -> None:
            if node := self.nodes.items.get(key):
                self.receiver.on_node(node.name)

        try:
            await self.nodes.load()
        except ApiError as error:
            if needed or error.status != 403:
                raise
            log.warning("you may not list E2Nodes, so what a node names only by an id is shown by that id")
        else:
            self.nodes.listeners.append(on_node)
            self.start(self.nodes.follow())

    async def _stop_tasks(self) -> None:
        for task in self._tasks:
            task.cancel()
        for outcome in await asyncio.gather(*self._tasks, return_exceptions=True):
            if isinstance(outcome, Exception):
                raise outcome
