"""The writes to one kind, for every kind that a service caches. There is one way to meet a conflict: the object is
read into the cache, and the caller gets `Conflict` and decides again."""

from collections.abc import Awaitable
from dataclasses import dataclass
from typing import Generic, TypeVar

from submgr_operator.kube.api import Api, ApiError, Json, Key, key_of
from submgr_operator.kube.informer import Informer

T = TypeVar("T")
A = TypeVar("A")
TIMEOUT = 10.0


@dataclass(frozen=True, slots=True)
class Head:
    """What every version of an object says about itself."""

    key: Key
    uid: str
    version: str
    generation: int
    created: str
    deleting: bool


def head_of(obj: Json) -> tuple[Key, str, str, int, str, bool]:
    """The fields of a `Head`."""
    meta = obj["metadata"]
    deleting = "deletionTimestamp" in meta
    return key_of(obj), meta["uid"], meta["resourceVersion"], meta["generation"], meta["creationTimestamp"], deleting


class Conflict(ApiError):
    """The object is not as the caller saw it, and nothing was written. The cache has caught up."""

    def __init__(self, message: str) -> None:
        super().__init__(409, message)


class Store(Generic[T]):
    """Each request raises ApiError, and leaves the cache at least as new as its answer, however far the watch lags.

    The cache's listeners hear of a write only if the store is to `announce` it, since a reconciler knows its own."""

    def __init__(self, api: Api, cache: Informer[T], announce: bool = False) -> None:
        self.cache = cache
        self.kind = cache.kind
        self._api = api
        self._announce = announce

    async def read(self, key: Key, timeout: float = TIMEOUT) -> Json:
        """The whole object as it is now."""
        self.cache.remember(obj := await self._api.get(self.kind.path(*key), timeout), announce=True)
        return obj

    async def create(self, obj: Json, timeout: float = TIMEOUT) -> Json:
        return await self._write(key_of(obj), self._api.create(self.kind, obj, timeout), timeout)

    async def patch(self, key: Key, patch: Json, timeout: float = TIMEOUT, **preconditions: str) -> Json:
        """A JSON merge patch. It applies only to the `resourceVersion` or `uid` that is given."""
        patch = patch | {"metadata": patch.get("metadata", {}) | preconditions}
        return await self._write(key, self._api.patch(self.kind, key, patch, timeout), timeout)

    async def replace(self, obj: Json) -> Json:
        return await self._write(key := key_of(obj), self._api.request("PUT", self.kind.path(*key), obj))

    async def put_status(self, seen: Head, status: Json) -> Json:
        return await self._write(seen.key, self._api.put_status(self.kind, seen.key, seen.version, status))

    async def delete(self, key: Key, timeout: float = TIMEOUT, **preconditions: str) -> Json | None:
        """Returns the object while finalizers hold it. The preconditions are those of `Api.delete`."""
        return await self._write(key, self._api.delete(self.kind, key, timeout=timeout, **preconditions), timeout)

    async def _write(self, key: Key, request: Awaitable[A], timeout: float = TIMEOUT) -> A:
        try:
            answer = await request
        except ApiError as error:
            if error.status != 409:
                raise
            await self.read(key, timeout)
            raise Conflict(str(error)) from None
        if isinstance(answer, dict):
            self.cache.remember(answer, self._announce)
        return answer
