"""A cache of one kind, kept current by list and watch."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable
from typing import Generic, TypeVar

import aiohttp
import orjson

from submgr_core import problems
from submgr_core.work import backoff
from submgr_operator.kube.api import Api, ApiError, Json, Key, Kind, key_of

T = TypeVar("T")

_STEADY = 5.0  # a watch that breaks sooner counts as one more failure in a row
_SILENCE = 120.0  # a healthy watch gets a bookmark about every minute
_REPLAY_SILENCE = 0.3  # nothing marks the end of a watch's history, but the server sends it all at once


def trimmed(obj: Json) -> Json:
    """The object without the bulk that only kubectl reads."""
    obj["metadata"].pop("managedFields", None)
    obj["metadata"].get("annotations", {}).pop("kubectl.kubernetes.io/last-applied-configuration", None)
    return obj


class Informer(Generic[T]):
    """`items` holds `parse(object)` by key and never goes back to an older version. Listeners get the key of each
    change that the watch brings; the echo of a write that was passed to `remember` is dropped."""

    def __init__(self, api: Api, kind: Kind, parse: Callable[[Json], T], namespace: str = "") -> None:
        self.kind = kind
        self.items: dict[Key, T] = {}
        self.listeners: list[Callable[[Key], None]] = []
        self.write_listeners: list[Callable[[Key], None]] = []
        """These get the key of each change that came through `remember`."""
        self.position = 0
        """The resource version up to which the cache is complete."""
        self._api = api
        self._parse = parse
        self._path = kind.path(namespace)
        self._versions: dict[Key, int] = {}
        self._written: set[Key] | None = None
        self._listed_at = -math.inf
        self._wanted_since = -math.inf
        self._listed = asyncio.Event()
        self._active_at = time.monotonic()
        self._interrupt: asyncio.Timeout | None = None

    @property
    def synced(self) -> bool:
        return self._listed_at > -math.inf

    @property
    def stuck(self) -> bool:
        """Neither hearing from the API server nor trying to."""
        return time.monotonic() - self._active_at > 2 * _SILENCE

    def remember(self, obj: Json) -> None:
        """Take in the answer to our own request, unless the watch is already past it."""
        version = int(obj["metadata"]["resourceVersion"])
        if self._written is not None:
            self._written.add(key_of(obj))
        if version > max(self.position, self._versions.get(key_of(obj), 0)):
            self._versions[key_of(obj)] = version
            self.items[key_of(obj)] = self._parse(obj)
            for listener in self.write_listeners:
                listener(key_of(obj))

    async def read_since(self, moment: float) -> None:
        """Wait until the cache has everything that was written before `moment` (on the monotonic clock)."""
        self._wanted_since = moment
        if self._listed_at < moment and self._interrupt and not self._interrupt.expired():
            self._interrupt.reschedule(0)
        while self._listed_at < moment:
            self._listed.clear()
            await self._listed.wait()

    async def deleted_since(self, version: int) -> list[T]:
        """The last state of each object deleted since then. Raises ApiError, with 410 if the server has forgotten."""
        deleted: list[T] = []
        clock = asyncio.get_running_loop().time

        def wait_for_more() -> None:
            if not patience.expired():
                patience.reschedule(clock() + _REPLAY_SILENCE if version < self.position else 0)

        def on_event(event: Json) -> None:
            nonlocal version
            version = int(event["object"]["metadata"]["resourceVersion"])
            if event["type"] == "DELETED":
                deleted.append(self._parse(event["object"]))
            wait_for_more()

        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_STEADY) as patience:
                if version < self.position:  # a version from another cluster may be far ahead
                    await self._stream(version, on_event, wait_for_more)
        return deleted

    async def run(self) -> None:
        failures = 0
        while True:
            watching_since = math.inf
            try:
                await self._list()
                watching_since = time.monotonic()
                while self._listed_at >= self._wanted_since:
                    await self._watch()
            except ApiError as error:
                # Whatever broke the watch, list again: the server may have been restored to an earlier state.
                if error.status == 404:
                    problems.report("api_server_read", f"the {self.kind.name} CRD is not installed; apply crds/")
                failures = 1 if time.monotonic() - watching_since > _STEADY else failures + 1
                await asyncio.sleep(backoff(failures, first=0.1, longest=1.0))

    async def _list(self) -> None:
        started = self._active_at = time.monotonic()
        seen: set[Key] = set()
        changed: dict[Key, tuple[int, T]] = {}
        written = self._written = set()
        try:
            async for page in self._api.pages(self._path):
                for obj in page["items"]:
                    key, version = key_of(obj), int(obj["metadata"]["resourceVersion"])
                    seen.add(key)
                    if version != self._versions.get(key):
                        changed[key] = (version, self._parse(obj))
        finally:
            self._written = None
        self.position = int(page["metadata"]["resourceVersion"])
        newer = {key for key in written if self._versions.get(key, 0) > self.position}
        for key in self.items.keys() - seen - newer:
            self._change(key, None)
        for key, entry in changed.items():
            if key not in newer:
                self._change(key, entry)
        self._listed_at = started
        self._listed.set()

    async def _watch(self) -> None:
        try:
            async with asyncio.timeout(None) as self._interrupt:
                await self._stream(self.position, self._on_event)
            await asyncio.sleep(0.05)  # a server that is shutting down ends every watch at once
        except TimeoutError:
            pass  # interrupted by read_since
        finally:
            self._interrupt = None

    async def _stream(
        self, version: int, on_event: Callable[[Json], None], on_open: Callable[[], None] = lambda: None
    ) -> None:
        query = {"watch": "1", "allowWatchBookmarks": "1", "resourceVersion": str(version)}
        limit = aiohttp.ClientTimeout(total=None, connect=5, sock_read=_SILENCE)
        async with self._api.open("GET", self._path, None, query, limit) as response:
            on_open()
            rest = b""
            async for chunk in response.content.iter_any():
                *lines, rest = (rest + chunk).split(b"\n")
                for event in map(orjson.loads, lines):
                    if event["type"] == "ERROR":
                        raise ApiError(event["object"].get("code", 0), event["object"].get("message", ""))
                    on_event(event)

    def _on_event(self, event: Json) -> None:
        obj, self._active_at = event["object"], time.monotonic()
        version = self.position = int(obj["metadata"]["resourceVersion"])
        if event["type"] == "BOOKMARK":
            return
        known = self._versions.get(key_of(obj), 0)
        if event["type"] == "DELETED" and version >= known:
            self._change(key_of(obj), None)
        elif version > known:
            self._change(key_of(obj), (version, self._parse(obj)))

    def _change(self, key: Key, entry: tuple[int, T] | None) -> None:
        if entry:
            self._versions[key], self.items[key] = entry
        elif self._versions.pop(key, None) is not None:
            del self.items[key]
        for listener in self.listeners:
            listener(key)
