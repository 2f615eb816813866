"""Running and repeating work on the event loop."""

import asyncio
import contextlib
import logging
import random
from collections.abc import Awaitable, Callable, Coroutine, Hashable
from typing import Any, Generic, TypeVar

K = TypeVar("K", bound=Hashable)
log = logging.getLogger(__name__)


class TryAgain(Exception):
    """An outside party failed. Whoever raises this has reported it; the step is repeated after a back-off."""


def backoff(failures: int, first: float = 1.0, longest: float = 30.0) -> float:
    """Seconds to wait after `failures` failures in a row: doubling from `first`, plus up to a quarter of jitter."""
    return min(first * 2.0 ** min(failures - 1, 30), longest) * random.uniform(1.0, 1.25)


def now() -> float:
    """The event loop's clock, which a simulation replaces."""
    return asyncio.get_running_loop().time()


async def first_of(*jobs: Coroutine[Any, Any, object]) -> None:
    """Run the jobs until one ends, then cancel the rest and wait for them. An error in any of them is raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
    for task in tasks:
        with contextlib.suppress(asyncio.CancelledError):
            task.result()


class WorkQueue(Generic[K]):
    """Runs `step(key)` after each `poke(key)`, in one task at a time for each key. A key at rest costs nothing.
    A step returns the seconds after which to run again, or None. `on_error` hears of each error that a step did
    not expect."""

    def __init__(
        self,
        step: Callable[[K], Awaitable[float | None]],
        on_error: Callable[[K, Exception], None] = lambda key, error: None,
    ) -> None:
        self._step = step
        self.on_error = on_error
        self._running: dict[K, asyncio.Task[None]] = {}
        self._again: set[K] = set()
        self._timers: dict[K, asyncio.TimerHandle] = {}
        self._failures: dict[K, int] = {}
        self._closed = False

    def __len__(self) -> int:
        return len(self._running)

    def poke(self, key: K) -> None:
        if key in self._running:
            self._again.add(key)
        elif not self._closed:
            if timer := self._timers.pop(key, None):
                timer.cancel()
            self._running[key] = asyncio.get_running_loop().create_task(self._work(key))

    def close(self) -> None:
        self._closed = True
        for task in self._running.values():
            task.cancel()
        for timer in self._timers.values():
            timer.cancel()

    async def _work(self, key: K) -> None:
        while True:
            self._again.discard(key)
            try:
                delay = await self._step(key)
            except Exception as error:
                # Even a bug that one key runs into must not stop the others.
                if not isinstance(error, TryAgain):
                    log.exception("unexpected error; will try again", extra={"key": str(key)})
                    self.on_error(key, error)
                self._failures[key] = self._failures.get(key, 0) + 1
                delay = backoff(self._failures[key], first=0.1, longest=5.0)
                break
            self._failures.pop(key, None)
            if key not in self._again:
                break
            await asyncio.sleep(0)  # a key that keeps being poked must not starve the others
        self._again.discard(key)
        del self._running[key]
        if delay is not None and not self._closed:
            self._timers[key] = asyncio.get_running_loop().call_later(max(delay, 0.001), self.poke, key)
