"""A cache of one kind that never goes back. kopf's events keep it current, and our own list makes it complete."""

import asyncio
import contextlib
import logging
import math
import time
from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from submgr_core import problems
from submgr_core.work import backoff, first_of
from submgr_operator.kube.api import WATCH_SILENCE, Api, ApiError, Json, Key, Kind, Response, events_of, key_of
from submgr_operator.kube.conditions import reconciling_reason

log = logging.getLogger(__name__)
T = TypeVar("T")

_SILENCE = WATCH_SILENCE
_REPLAY_SECONDS = 5.0
_REPLAY_QUIET_LOOKS = 6
"""Nothing marks the end of a watch's history, but the server sends it all at once. So 0.3 s of silence ends a replay.
That is counted in looks, since time in which our own event loop was busy says nothing about the server."""


def _version(obj: Json) -> int:
    return int(obj["metadata"]["resourceVersion"])


@dataclass(slots=True)
class _Parsed(Generic[T]):
    value: T
    reconciling_reason: str


class Informer(Generic[T]):
    """`items` holds `parse(object)` by key. Listeners get the key of each change that an event or a list brings;
    the echo of a write that was passed to `remember` is dropped. An object that cannot be parsed keeps its last good
    version in `items`, if it has one, and is named in `faults`."""

    def __init__(self, api: Api, kind: Kind, parse: Callable[[Json], T], namespace: str = "") -> None:
        self.kind = kind
        self.path = kind.path(namespace)
        self.items: dict[Key, T] = {}
        self.listeners: list[Callable[[Key], None]] = []
        self.write_listeners: list[Callable[[Key], None]] = []
        """These get the key of each change that came through `remember` unannounced."""
        self.faults: dict[Key, str] = {}
        """What went wrong with the present version of an object."""
        self.on_fault: Callable[[Key], None] = lambda _: None
        self.on_restore: Callable[[], None] = lambda: None
        """The server has gone back to an earlier state. `items` is about to follow it."""
        self.reconciling: dict[Key, tuple[str, float]] = {}
        """For each object that is neither Ready nor Stalled, the reason, and when we first saw it so."""
        self.position = 0
        """The resource version up to which the cache is complete. Single objects may be ahead of it."""
        self._api = api
        self._parse = parse
        self._versions: dict[Key, int] = {}
        """The version of each object, and of each deletion that an older event could still follow."""
        self._deletions: deque[tuple[int, Key]] = deque()
        self._streamed: OrderedDict[int, bool] = OrderedDict()
        """The versions that the watch has brought beyond `position`, in order, and whether each has been handled."""
        self._listing = asyncio.Lock()
        self._listed_at = -math.inf
        self._synced = asyncio.Event()
        self._active_at = time.monotonic()

    @property
    def synced(self) -> bool:
        return self._synced.is_set()

    @property
    def stuck(self) -> bool:
        """The watch is neither getting on nor trying to."""
        return time.monotonic() - self._active_at > 2 * _SILENCE

    def note_activity(self) -> None:
        self._active_at = time.monotonic()

    def on_event(self, event: Any) -> None:
        """Take in an event from kopf. It keeps the order of one object's events, but not the order across objects."""
        obj = event["object"]
        if self._take(obj, deleted=event["type"] == "DELETED"):
            self._tell(self.listeners, key_of(obj))
        if _version(obj) in self._streamed:
            self._streamed[_version(obj)] = True
            self._advance()

    def expect(self, event: Json) -> bool:
        """The watch has brought this event. If it is news, it must go to kopf, and `position` stays behind it until
        `on_event` has had it. Most events are not: they echo our own writes."""
        news = event["type"] != "BOOKMARK" and self._is_news(event["object"], event["type"] == "DELETED")
        # A bookmark may repeat the version of an event that still needs its handler.
        self._streamed.setdefault(_version(event["object"]), not news)
        self._advance()
        return news

    def remember(self, obj: Json, announce: bool = False) -> None:
        """Take in the answer to our own request, unless the watch is already past it. The watch will not report that
        version any more, so `announce` it if it may be news to the listeners."""
        if self._take(obj):
            self._tell(self.listeners if announce else self.write_listeners, key_of(obj))

    def fail(self, key: Key, error: Exception) -> None:
        """Something unforeseen went wrong with this object. It is shown there, and all else goes on."""
        if key in self._versions:
            text = f"{type(error).__name__}: {error}"[:500]
            problems.report("resource", f"cannot handle the {self.kind.name} {'/'.join(filter(None, key))}: {text}")
            if self.faults.get(key) != text:
                self.faults[key] = text
                self.on_fault(key)

    async def read_since(self, moment: float) -> None:
        """Wait until the cache has everything that was written before `moment` (on the monotonic clock)."""
        await self._synced.wait()
        failures = 0
        while self._listed_at < moment:
            try:
                await self.relist()
            except ApiError as error:
                failures += 1
                await asyncio.sleep(error.retry_after or backoff(failures, first=0.1, longest=1.0))

    async def relist(self) -> int:
        """Bring the cache up to one consistent list, and give its version. Events may go on arriving meanwhile.
        Raises ApiError."""
        async with self._listing:
            started, newest = time.monotonic(), max([self.position, *self._versions.values()])
            position, cached = self.position, dict(self._versions)
            listed: dict[Key, int] = {}
            changed: dict[Key, _Parsed[T] | Exception] = {}
            async for page in self._api.pages(self.path):
                self.note_activity()
                for obj in page["items"]:
                    listed[key := key_of(obj)] = _version(obj)
                    if listed[key] != self._versions.get(key):
                        changed[key] = self._read(obj)
            version = _version(page)
            # A restore may move the list's version on, but it leaves objects that are older than what we have seen.
            went_back = (
                listed[key] != cached.get(key) and listed[key] <= max(position, cached.get(key, 0)) for key in changed
            )
            if restored := version < newest or any(went_back):
                log.warning("the API server was restored to an earlier state", extra={"kind": self.kind.name})
                self.on_restore()
                self.position = 0
                self._streamed.clear()
            for key in [*(self._versions.keys() - listed.keys()), *changed]:
                known = self._versions.get(key, 0)
                if (restored or known <= version) and known != listed.get(key):
                    self._put(key, listed.get(key, version), changed.get(key))
                    self._tell(self.listeners, key)
            self.position, self._listed_at = max(self.position, version), started
        self._advance()
        self._synced.set()
        return version

    async def deleted_since(self, version: int, listed: Callable[[], bool]) -> list[T]:
        """The last state of each object that was deleted between that version and `position`, as it is once `listed`
        is true. Raises ApiError, with 410 if the server has forgotten."""
        deleted: list[_Parsed[T] | Exception] = []
        quiet_looks = 0

        async def follow(watch: Response) -> None:
            nonlocal version, quiet_looks
            async with contextlib.aclosing(events_of(watch)) as events:
                async for event in events:
                    version, quiet_looks = _version(event["object"]), 0
                    if event["type"] == "DELETED":
                        deleted.append(self._read(event["object"]))
            raise ApiError(0, "the API server ended a watch early")

        async def catch_up() -> None:
            nonlocal quiet_looks
            while not listed() or (version < self.position and quiet_looks < _REPLAY_QUIET_LOOKS):
                await asyncio.sleep(0.05)
                # The last look comes after the list, so that a deletion just before that has time to arrive.
                quiet_looks = quiet_looks + 1 if listed() else min(quiet_looks + 1, _REPLAY_QUIET_LOOKS - 2)

        query = {"watch": "1", "allowWatchBookmarks": "1", "resourceVersion": str(version), "timeoutSeconds": "3600"}
        with contextlib.suppress(TimeoutError):
            watch = await asyncio.wait_for(self._api.send("GET", self.path, query=query), _REPLAY_SECONDS)
            await first_of(follow(watch), catch_up())
        return [one.value for one in deleted if not isinstance(one, Exception)]

    def _is_news(self, obj: Json, deleted: bool) -> bool:
        """A deletion may carry the version that the answer to our last write had."""
        version, known = _version(obj), self._versions.get(key_of(obj), 0)
        return version > self.position and (version > known or (version == known and deleted))

    def _take(self, obj: Json, deleted: bool = False) -> bool:
        if news := self._is_news(obj, deleted):
            self._put(key_of(obj), _version(obj), None if deleted else self._read(obj))
        return news

    def _read(self, obj: Json) -> _Parsed[T] | Exception:
        try:
            return _Parsed(self._parse(obj), reconciling_reason(obj))
        except Exception as error:
            return error.with_traceback(None)

    def _put(self, key: Key, version: int, parsed: _Parsed[T] | Exception | None) -> None:
        self._versions[key] = version
        self.faults.pop(key, None)
        _, since = self.reconciling.pop(key, ("", time.monotonic()))
        if parsed is None:
            self.items.pop(key, None)
            self._deletions.append((version, key))
        elif isinstance(parsed, Exception):
            self.fail(key, parsed)
        else:
            self.items[key] = parsed.value
            if parsed.reconciling_reason:
                self.reconciling[key] = parsed.reconciling_reason, since

    def _tell(self, listeners: list[Callable[[Key], None]], key: Key) -> None:
        for listener in listeners:
            try:
                listener(key)
            except Exception as error:
                log.exception("unexpected error", extra={"key": str(key)})
                self.fail(key, error)

    def _advance(self) -> None:
        while self._streamed and (self._streamed[first := next(iter(self._streamed))] or first <= self.position):
            del self._streamed[first]
            self.position = max(self.position, first)
            self.note_activity()
        # A list that is under way may be older than a deletion, and must not bring the object back.
        while self._deletions and self._deletions[0][0] <= self.position and not self._listing.locked():
            version, key = self._deletions.popleft()
            if self._versions.get(key) == version and key not in self.items:
                del self._versions[key]
