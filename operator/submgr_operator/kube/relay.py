"""The HTTP session that kopf logs in with. It relays kopf's requests through our `Api`, so there is one set of
credentials. When kopf lists, the informer does, and kopf is given only the version to watch from. Of the watch, kopf is
given what the informer does not know yet. kopf would end the process on most errors, so they reach it as broken
connections, which it retries.

This relies on kopf listing before it watches, and reading a watch with `iter_chunked`. Either failing ends the process.
"""

import asyncio
import json
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import aclosing
from typing import Any, NoReturn, cast

import aiohttp
from yarl import URL

from submgr_core import problems
from submgr_operator.kube.api import Api, ApiError, Json, Response, events_of
from submgr_operator.kube.informer import Informer

_EXPIRED = b'{"type": "ERROR", "object": {"code": 410}}\n'
"""The event that makes kopf list again."""
_READ_EVERY = 0.005
"""In this time the answer to a write usually overtakes its echo, which then need not be handled."""


class UnknownKopf(Exception):
    """This version of kopf does not work as the relay expects."""


def report_missing_crd(kind: str) -> None:
    problems.report("api_server_read", f"the {kind} CRD is not installed; apply crds/")


class Relay:
    def __init__(self, api: Api, informers: Iterable[Informer[Any]]) -> None:
        self._api = api
        self._informers = {informer.path: informer for informer in informers}
        self._misuses: asyncio.Queue[str] = asyncio.Queue()
        self._broken: set[str] = set()
        """The watches that must begin with a new list, since the server may have been restored to an earlier state."""

    async def until_misused(self) -> None:
        """Raises UnknownKopf once kopf does what the relay does not expect. kopf itself would only log that."""
        raise UnknownKopf(f"this version of kopf is not supported: it {await self._misuses.get()}")

    def _misused(self, how: str) -> NoReturn:
        self._misuses.put_nowait(how)
        raise UnknownKopf(how)

    def session(self) -> aiohttp.ClientSession:
        return aiohttp.ClientSession(middlewares=[self._relay], cookie_jar=aiohttp.DummyCookieJar())

    async def _relay(self, request: aiohttp.ClientRequest, _: object) -> aiohttp.ClientResponse:
        # Every request is relayed as a GET. kopf has nothing to write, and would not ask for the Lease first.
        query = dict(request.url.query)
        path = request.url.path.removeprefix(URL(self._api.server).path.rstrip("/"))
        informer = self._informers.get(path)
        try:
            if informer is None:
                return await self._api.send("GET", path, query=query)
            informer.note_activity()
            return await (self._watch if "watch" in query else self._list)(informer, query)
        except ApiError as error:
            if error.status == 404 and informer:
                report_missing_crd(informer.kind.name)
            if error.status != 429:
                self._broken.add(path)
            await asyncio.sleep(error.retry_after)
            raise aiohttp.ClientConnectionError(str(error)) from None

    async def _list(self, informer: Informer[Any], query: dict[str, str]) -> Response:
        response = await self._api.send("GET", informer.path.rpartition("/v1/")[0] + "/v1")  # Any answer will carry it.
        response.document = {"metadata": {"resourceVersion": str(await informer.relist())}, "items": []}
        self._broken.discard(informer.path)
        return response

    async def _watch(self, informer: Informer[Any], query: dict[str, str]) -> Response:
        if "resourceVersion" not in query:
            self._misused("watches without having listed")
        response = await self._api.send("GET", informer.path, query=query)
        response.content = cast(Any, _Stream(response, self._lines(informer, response), self._misused))
        return response

    async def _lines(self, informer: Informer[Any], watch: Response) -> AsyncIterator[bytes]:
        if informer.path in self._broken:
            yield _EXPIRED
            return
        try:
            version = ""
            async with aclosing(events_of(watch, _READ_EVERY)) as events:
                async for event in events:
                    version = event["object"]["metadata"]["resourceVersion"]
                    if informer.expect(event):
                        yield _line(event)
            if version:  # kopf resumes from the last version that it has seen.
                yield _line({"type": "BOOKMARK", "object": {"metadata": {"resourceVersion": version}}})
            await asyncio.sleep(0.05)  # a server that is shutting down ends every watch at once
        except ApiError as error:
            if error.status != 410:
                problems.report("api_server_read", f"the watch on {informer.kind.name} broke: {error}")
            await asyncio.sleep(error.retry_after or 0.1)
            if error.status != 429:
                yield _EXPIRED


def _line(event: Json) -> bytes:
    return json.dumps(event).encode() + b"\n"  # orjson would refuse a deeply nested object.


class _Stream:
    """A response's body, which gives `lines` to a reader that asks for chunks."""

    def __init__(self, response: Response, lines: AsyncIterator[bytes], misused: Callable[[str], NoReturn]) -> None:
        self._misused = misused
        self._response, self._content = response, response.content
        self._lines = lines

    def iter_chunked(self, _: int) -> AsyncIterator[bytes]:
        self._response.content = self._content  # `lines` are made from it.
        return self._lines

    def __aiter__(self) -> NoReturn:
        self._misused("reads a watch line by line")

    def __getattr__(self, name: str) -> object:
        if name.startswith(("read", "iter")):
            self._misused(f"reads a watch with {name}")
        return getattr(self._content, name)
