"""xApps that cost almost nothing: hand-made HTTP on raw sockets, since they share the cores with what they measure."""

import asyncio
import itertools
import re
import time
from typing import cast

from submgr_lab import LabError

ITEMS_AT_MOST = 16
_LENGTH = re.compile(rb"content-length: *(\d+)", re.IGNORECASE)
_EVENT_ID = re.compile(rb'"XappEventInstanceId": ?(\d+)')
_REST_ID = re.compile(rb'"SubscriptionId": ?"([^"]+)"')
_FAILED = re.compile(rb'"E2EventInstanceId": ?0\b')
_UP_TO_THE_PERIOD = bytes.fromhex("00010100000100a04452422e5545546870446c0120000000a04452422e5545546870556c0120000080")
_serial = itertools.count(2**16)


def definition() -> bytes:
    """A KPM report of two measurements. Its period is never the same twice, so that nothing merges."""
    return _UP_TO_THE_PERIOD + next(_serial).to_bytes(3)


class _Messages(asyncio.Protocol):
    """Cuts a stream into HTTP messages that have a Content-Length."""

    def __init__(self) -> None:
        self._buffer = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        while (head := self._buffer.find(b"\r\n\r\n")) >= 0:
            length = _LENGTH.search(self._buffer, 0, head)
            end = head + 4 + (int(length[1]) if length else 0)
            if len(self._buffer) < end:
                return
            message, self._buffer = self._buffer[:end], self._buffer[end:]
            self.received(message)

    def received(self, message: bytes) -> None:
        raise NotImplementedError


class Caller(_Messages):
    """One request at a time. It keeps its connection unless the server closes it, as the Go submgr does."""

    def __init__(self, number: int, port: int) -> None:
        super().__init__()
        self.number = number
        self._port = port
        self._connected = False
        self._missing = 0
        self.answer = b""
        self._done = asyncio.get_running_loop().create_future()

    def received(self, message: bytes) -> None:
        if b"Connection: close" in message:
            self.close()
        self.answer = message
        self.count(message, ok=message.startswith((b"HTTP/1.1 201", b"HTTP/1.1 204")))

    def close(self) -> None:
        if self._connected:
            self._connected = False
            self.transport.abort()

    def count(self, message: bytes, ok: bool) -> None:
        self._missing -= 1
        if not self._done.done() and (not ok or not self._missing):
            self._done.set_result(None if ok else message.decode(errors="replace"))

    async def subscribe(self, node: str, endpoint: str, items: int, notified: bool = True) -> str | None:
        """Wait for the 201 and each item's notification. Returns the first of them that tells of a failure."""
        details = ",".join(
            f'{{"XappEventInstanceId":{self.number * ITEMS_AT_MOST + item},"EventTriggers":[8,3,231],'
            f'"ActionToBeSetupList":[{{"ActionID":1,"ActionType":"report","ActionDefinition":{list(definition())}}}]}}'
            for item in range(items)
        )
        body = f'{{"ClientEndpoint":{endpoint},"Meid":"{node}","RANFunctionID":2,"SubscriptionDetails":[{details}]}}'
        return await self._call("POST /ric/v1/subscriptions", body, 1 + items * notified)

    async def unsubscribe(self, rest_id: str) -> str | None:
        return await self._call(f"DELETE /ric/v1/subscriptions/{rest_id}", "", 1)

    async def _call(self, line: str, body: str, expected: int) -> str | None:
        head = f"{line} HTTP/1.1\r\nHost: submgr\r\nContent-Type: application/json\r\n"
        if not self._connected:
            await asyncio.get_running_loop().create_connection(lambda: self, "127.0.0.1", self._port)
            self._connected = True
        self._missing, self._done = expected, asyncio.get_running_loop().create_future()
        self.transport.write(f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode())
        return cast(str | None, await self._done)


class _Listener(_Messages):
    def __init__(self, callers: dict[int, Caller]) -> None:
        super().__init__()
        self._callers = callers

    def received(self, message: bytes) -> None:
        self.transport.write(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
        if (event := _EVENT_ID.search(message)) and (caller := self._callers.get(int(event[1]) // ITEMS_AT_MOST)):
            caller.count(message, ok=not _FAILED.search(message))


class Load:
    """An xApp with the RMR port `rmr_port`, which subscribes at `rest_port` on loopback."""

    def __init__(self, rest_port: int, rmr_port: int, nodes: list[str], host: str = "127.0.0.1") -> None:
        self._rest_port, self._rmr_port, self._host = rest_port, rmr_port, host
        self._nodes = itertools.cycle(nodes)
        self._callers: dict[int, Caller] = {}
        self._rest_ids: list[bytes] = []
        self._numbers = itertools.cycle(range(65536 // ITEMS_AT_MOST))

    async def __aenter__(self) -> "Load":
        loop = asyncio.get_running_loop()
        self._server = await loop.create_server(lambda: _Listener(self._callers), "127.0.0.1", 0, backlog=1024)
        self.endpoint = self.endpoint_with(self._server.sockets[0].getsockname()[1])
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        for caller in self._callers.values():
            caller.close()

    def endpoint_with(self, http_port: int) -> str:
        return f'{{"Host":"{self._host}","HTTPPort":{http_port},"RMRPort":{self._rmr_port}}}'

    def caller(self) -> Caller:
        number = next(self._numbers)
        caller = self._callers[number] = Caller(number, self._rest_port)
        return caller

    async def run(self, requests: int, at_once: int, items: int = 1) -> list[tuple[float, float]]:
        """When each request was sent, and when its last notification came; in the order of their ends."""
        times, left = [], iter(range(requests))

        async def work() -> None:
            caller = self.caller()
            for _ in left:
                started = time.perf_counter()
                if failure := await caller.subscribe(next(self._nodes), self.endpoint, items):
                    raise LabError(f"a set-up failed:\n{failure}")
                times.append((started, time.perf_counter()))
                self._rest_ids += _REST_ID.findall(caller.answer)
            self._callers.pop(caller.number).close()

        try:
            async with asyncio.timeout(60 + requests * items / 20):
                await asyncio.gather(*(work() for _ in range(at_once)))
        except TimeoutError:
            raise LabError(f"only {len(times)} of {requests} requests had their notifications in time") from None
        return times

    async def delete_all(self, at_once: int) -> None:
        """Delete what `run` has made. The answers come before the nodes have been told."""

        async def work() -> None:
            caller = self.caller()
            while self._rest_ids:
                if failure := await caller.unsubscribe(self._rest_ids.pop().decode()):
                    raise LabError(f"a delete failed:\n{failure}")
            self._callers.pop(caller.number).close()

        await asyncio.gather(*(work() for _ in range(at_once)))
