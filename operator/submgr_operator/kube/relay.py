"""The HTTP session that kopf logs in with. It relays kopf's requests through our `Api`, so there is one set of
credentials, and it tells each informer what no kopf handler is told: that kopf has listed after a gap, and how far the
watch has come. kopf would end the process on most errors, so they reach it as broken connections, which it retries."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterable
from contextlib import aclosing
from typing import Any

import aiohttp
from yarl import URL

from submgr_core import problems
from submgr_operator.kube.api import Api, ApiError, Response, events_of
from submgr_operator.kube.informer import Informer

_EXPIRED = b'{"type": "ERROR", "object": {"code": 410}}\n'
"""The event that makes kopf list again."""


def report_missing_crd(kind: str) -> None:
    problems.report("api_server_read", f"the {kind} CRD is not installed; apply crds/")


class Relay:
    def __init__(self, api: Api, informers: Iterable[Informer[Any]]) -> None:
        self._api = api
        self._informers = {informer.path: informer for informer in informers}
        self._broken: set[str] = set()
        """The watches that must begin with a new list, since the server may have been restored to an earlier state."""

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
            if error.status == 410 and "continue" in query:  # this error makes kopf begin again with the first page
                raise aiohttp.ClientPayloadError(str(error)) from None
            raise aiohttp.ClientConnectionError(str(error)) from None

    async def _list(self, informer: Informer[Any], query: dict[str, str]) -> Response:
        page = await self._api.page(informer.path, query)
        if "continue" not in query:
            # kopf's watch will begin at this page's version, so a list taken after it leaves no hole.
            await informer.relist()
            self._broken.discard(informer.path)
        return page

    async def _watch(self, informer: Informer[Any], query: dict[str, str]) -> Response:
        response = await self._api.send("GET", informer.path, query=query)
        response.content = _Stream(response.content, self._lines(informer, response))  # type: ignore[assignment]
        return response

    async def _lines(self, informer: Informer[Any], watch: Response) -> AsyncIterator[bytes]:
        if informer.path in self._broken:
            yield _EXPIRED
            return
        try:
            async with aclosing(events_of(watch)) as events:
                async for event in events:
                    informer.expect(event)
                    yield json.dumps(event).encode() + b"\n"
            await asyncio.sleep(0.05)  # a server that is shutting down ends every watch at once
        except ApiError as error:
            if error.status != 410:
                problems.report("api_server_read", f"the watch on {informer.kind.name} broke: {error}")
            await asyncio.sleep(error.retry_after or 0.1)
            if error.status != 429:
                yield _EXPIRED


class _Stream:
    """A response's body, which gives `lines` to a reader that asks for chunks."""

    def __init__(self, content: aiohttp.StreamReader, lines: AsyncIterator[bytes]) -> None:
        self._content = content
        self._lines = lines

    def iter_chunked(self, _: int) -> AsyncIterator[bytes]:
        return self._lines

    def __getattr__(self, name: str) -> object:
        return getattr(self._content, name)
