"""JSON requests to the API server, through the `kubernetes` package's client. Its typed models cost twice the CPU
for a write, so objects stay plain dictionaries."""

import asyncio
import math
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterator, Mapping
from contextlib import aclosing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import aiohttp
import orjson

from submgr_core import problems
from submgr_core.work import TryAgain
from submgr_operator.kube import nesting
from submgr_operator.kube.credentials import LEAST_PAUSE, Credentials, before_sending

Json = dict[str, Any]
Key = tuple[str, str]
"""Namespace (empty for a cluster-scoped kind) and name."""

GROUP = "submgr.ricplt"
WATCH_SECONDS = 50
"""The server is asked to end each watch after this long, and we resume it. An idle one may get no bookmark at all."""
WATCH_SILENCE = 120.0
"""A watch that has neither spoken nor ended for this long is broken."""
_PAGE_OBJECTS = 1000
_PAGE_BYTES = 8 * 1024 * 1024


@dataclass(frozen=True)
class Kind:
    name: str
    plural: str
    api_version: str = f"{GROUP}/v1"

    def path(self, namespace: str = "", name: str = "", subresource: str = "") -> str:
        root = "/apis/" if "/" in self.api_version else "/api/"
        parts = (("namespaces", namespace) if namespace else ()) + (self.plural, name, subresource)
        return root + self.api_version + "".join("/" + quote(part, safe="") for part in parts if part)

    def new(self, namespace: str, name: str, **metadata: Any) -> Json:
        """The head of an object of this kind."""
        where = {"namespace": namespace} if namespace else {}
        return {"apiVersion": self.api_version, "kind": self.name, "metadata": {"name": name, **where, **metadata}}


def key_of(obj: Json) -> Key:
    return obj["metadata"].get("namespace", ""), obj["metadata"]["name"]


class ApiError(TryAgain):
    """A refused or failed request. With status 0 there was no answer, and a write may or may not have happened."""

    def __init__(self, status: int, message: str, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.status = status
        self.retry_after = retry_after
        """The seconds for which the server asked to be left alone."""


class Response(aiohttp.ClientResponse):
    """An answer whose body has been parsed already, unless it is a watch."""

    document: Json

    async def json(self, **_: Any) -> Json:
        return self.document


class _TooLarge(Exception):
    pass


class Api:
    """One connection pool to the API server; use it as an async context manager."""

    def __init__(self, kubeconfig: Path | None = None) -> None:
        self.may_write: Callable[[], bool] = lambda: True
        self._credentials = Credentials(kubeconfig, Response)
        self._page_sizes: dict[str, int] = {}

    async def __aenter__(self) -> "Api":
        await self._credentials.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._credentials.close()

    @property
    def namespace(self) -> str:
        """The namespace of our pod or of the kubeconfig's context."""
        return self._credentials.namespace

    @property
    def server(self) -> str:
        return str(self._credentials.client.configuration.host)

    async def get(self, path: str, timeout: float = 10.0, **query: str) -> Json:
        return await self.request("GET", path, query=query, timeout=timeout)

    async def pages(self, path: str, **query: str) -> AsyncIterator[Json]:
        """One consistent list, a page at a time."""
        while True:
            yield (page := (await self.page(path, query)).document)
            if not page["metadata"].get("continue"):
                return
            query["continue"] = page["metadata"]["continue"]

    async def page(self, path: str, query: Mapping[str, str]) -> Response:
        """One page of a list. It has as many objects as fit in a few megabytes, however large they are."""
        while True:
            size = self._page_sizes.get(path, _PAGE_OBJECTS)
            largest = _PAGE_BYTES if size > 1 else math.inf
            try:
                response = await self.send("GET", path, None, {**query, "limit": str(size)}, 60.0, largest)
            except _TooLarge:
                self._page_sizes[path] = max(size // 8, 1)
                continue
            if response.content.total_bytes < _PAGE_BYTES / 4:
                self._page_sizes[path] = min(size * 2, _PAGE_OBJECTS)
            return response

    async def watch(self, path: str, version: str | int, **query: str) -> AsyncGenerator[Json, None]:
        """The events after `version`, bookmarks among them, until the server ends the watch. Raises ApiError."""
        query |= {"watch": "1", "allowWatchBookmarks": "1", "resourceVersion": str(version)}
        async with aclosing(events_of(await self.send("GET", path, query=query))) as events:
            async for event in events:
                yield event

    async def create(self, kind: Kind, obj: Json, timeout: float = 10.0) -> Json:
        return await self.request("POST", kind.path(key_of(obj)[0]), obj, timeout=timeout)

    async def patch(self, kind: Kind, key: Key, patch: Json, timeout: float = 10.0) -> Json:
        """A JSON merge patch. With `metadata.resourceVersion` in it, it applies to that version only."""
        return await self.request("PATCH", kind.path(*key), patch, timeout=timeout)

    async def put_status(self, kind: Kind, key: Key, version: str, status: Json) -> Json:
        body = {**kind.new(*key, resourceVersion=version), "status": status}
        return await self.request("PUT", kind.path(*key, "status"), body)

    async def delete(
        self, kind: Kind, key: Key, uid: str = "", timeout: float = 10.0, version: str = ""
    ) -> Json | None:
        """Delete the object (only the one with this `uid`, if given). Returns it while finalizers hold it.
        If a `version` is given, any other is a conflict."""
        preconditions = {name: value for name, value in (("uid", uid), ("resourceVersion", version)) if value}
        try:
            answer = await self.request("DELETE", kind.path(*key), {"preconditions": preconditions}, timeout=timeout)
        except ApiError as error:
            if error.status == 404 or (error.status == 409 and not version):
                return None
            raise
        return answer if answer.get("metadata", {}).get("finalizers") else None

    async def request(
        self,
        method: str,
        path: str,
        body: Json | None = None,
        *,
        query: dict[str, str] | None = None,
        timeout: float = 10.0,
        fenced: bool = True,
    ) -> Json:
        """Raises ApiError. A `fenced` write is refused here unless this replica leads."""
        deadline = time.monotonic() + timeout
        check = self._check_lease if fenced and method != "GET" else None
        while True:
            if check:
                check()
            fence = before_sending.set(check)
            try:
                return (await self.send(method, path, body, query, max(deadline - time.monotonic(), 0.1))).document
            except ApiError as error:
                # Both were turned away before they had any effect, so sending them again is safe.
                pause = error.retry_after or LEAST_PAUSE
                if error.status not in (401, 429) or time.monotonic() + pause + 0.5 > deadline:
                    raise
                await asyncio.sleep(pause)
            finally:
                before_sending.reset(fence)

    async def send(
        self,
        method: str,
        path: str,
        body: Json | None = None,
        query: Mapping[str, str] | None = None,
        timeout: float = 10.0,
        largest: float = math.inf,
        managed_fields: bool = False,
    ) -> Response:
        """One attempt, with no regard to the Lease. Raises ApiError. A watch is left open, for `events_of`."""
        client, query = self._credentials.client, query or {}
        media = "application/merge-patch+json" if method == "PATCH" else "application/json"
        headers = {"Content-Type": media, "Accept-Encoding": "identity"}
        limit = aiohttp.ClientTimeout(total=timeout, ceil_threshold=3600)
        if "watch" in query:
            query = {"timeoutSeconds": str(WATCH_SECONDS), **query}
            limit = aiohttp.ClientTimeout(connect=5, sock_read=WATCH_SILENCE)
        try:
            with _as_api_error():
                _, url, headers, _, _ = await client.param_serialize(
                    method, path, query_params=dict(query), header_params=headers
                )
                # The client writes JSON with the standard library, which does not know orjson's fragments.
                plain = None if body is None else orjson.loads(orjson.dumps(body))
                response: Response = (await client.call_api(method, url, headers, plain, None, limit)).response
                if response.status >= 300:
                    raise await _refusal(response)
                if "watch" not in query:
                    response.document = await nesting.parse(await _read(response, largest))
                    if not managed_fields:
                        _trim(response.document)
                return response
        except ApiError as error:
            if error.status not in (404, 409, 410):
                problems.report("api_server_read" if method == "GET" else "api_server_write", str(error))
            if error.status == 401:
                self._credentials.refused.set()
            raise

    def _check_lease(self) -> None:
        if not self.may_write():
            raise ApiError(503, "this replica does not hold the Lease")


async def events_of(watch: Response, pause: float = 0.0) -> AsyncGenerator[Json, None]:
    """Raises ApiError for an ERROR event or a broken connection. `pause` lets events gather between two reads."""
    rest = b""
    with _as_api_error():
        async with watch:
            async for chunk in watch.content.iter_any():
                *lines, rest = (rest + chunk).split(b"\n")
                for line in lines:
                    event = await nesting.parse(line)
                    if event["type"] == "ERROR":
                        status = event["object"]
                        wait = status.get("details", {}).get("retryAfterSeconds", 0)
                        raise ApiError(status.get("code", 0), status.get("message", ""), wait)
                    _trim(event["object"])
                    yield event
                await asyncio.sleep(pause)


@contextmanager
def _as_api_error() -> Iterator[None]:
    try:
        yield
    except (aiohttp.ClientError, OSError, ValueError) as cause:
        raise ApiError(0, f"the API server is unreachable: {problems.describe(cause)}") from None


async def _read(response: Response, largest: float) -> bytes:
    async with response:
        chunks = []
        async for chunk in response.content.iter_any():
            chunks.append(chunk)
            if response.content.total_bytes > largest:
                raise _TooLarge
        return b"".join(chunks)


async def _refusal(response: Response) -> ApiError:
    body, wait = await response.read(), response.headers.get("Retry-After", "")
    try:
        message = str(orjson.loads(body)["message"])
    except (orjson.JSONDecodeError, KeyError, TypeError):
        message = body[:200].decode(errors="replace").strip() or f"the API server answered {response.status}"
    return ApiError(response.status, message, int(wait) if wait.isdecimal() else float(response.status == 429))


def _trim(document: Json) -> None:
    """Drop `managedFields`, which only the API server needs. It keeps its own when an update has none."""
    for obj in document.get("items") or [document]:
        obj.get("metadata", {}).pop("managedFields", None)
