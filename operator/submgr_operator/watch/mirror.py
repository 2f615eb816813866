"""A copy of some objects of one kind, kept current by list and watch."""

import asyncio
import logging
from collections.abc import Callable
from typing import Generic, TypeVar

from submgr_core.work import backoff
from submgr_operator.kube.api import Api, ApiError, Json, Key, Kind, key_of

T = TypeVar("T")
log = logging.getLogger(__name__)


class Mirror(Generic[T]):
    """`items` holds `parse(object)`, unless that is None. `selectors` are those of a list request."""

    def __init__(
        self, api: Api, kind: Kind, namespace: str, parse: Callable[[Json], T | None], **selectors: str
    ) -> None:
        self.items: dict[Key, T] = {}
        self.listeners: list[Callable[[Key], None]] = []
        """These get the key of each object that came, changed or went."""
        self._api = api
        self._kind = kind
        self._path = kind.path(namespace)
        self._parse = parse
        self._selectors = selectors
        self._version = ""

    async def load(self) -> None:
        """Raises ApiError."""
        gone = set(self.items)
        async for page in self._api.pages(self._path, **self._selectors):
            for obj in page["items"]:
                gone.discard(key_of(obj))
                self._set(key_of(obj), self._parse(obj))
        for key in gone:
            self._set(key, None)
        self._version = page["metadata"]["resourceVersion"]

    async def follow(self) -> None:
        """Runs until it is cancelled. While the API server is away, `items` stays as it was."""
        failures = 0
        while True:
            try:
                if not self._version:
                    await self.load()
                failures = 0
                async for event in self._api.watch(self._path, self._version, **self._selectors):
                    obj = event["object"]
                    self._version = obj["metadata"]["resourceVersion"]
                    if event["type"] != "BOOKMARK":
                        self._set(key_of(obj), None if event["type"] == "DELETED" else self._parse(obj))
            except ApiError as error:
                self._version, failures = "", failures + 1
                if failures == 2 or error.status == 403:
                    log.warning(f"changes of {self._kind.plural} cannot be followed: {error}")
            await asyncio.sleep(backoff(failures + 1, first=0.5, longest=5.0))

    def _set(self, key: Key, value: T | None) -> None:
        if value == self.items.get(key):
            return
        if value is None:
            del self.items[key]
        else:
            self.items[key] = value
        for listener in self.listeners:
            listener(key)
