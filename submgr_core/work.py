"""Running and repeating work on the event loop."""

import asyncio
import contextlib
import logging
import math
import random
from collections import Counter, OrderedDict
from collections.abc import Awaitable, Callable, Coroutine, Hashable
from typing import Any, Generic, TypeVar

from submgr_core.scheduler import Job, Ticket, turn, work_as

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
    """Runs `step(key)` after each `poke(key)`, in its `scheduler.turn`, and never twice at once for one key. A key at
    rest costs nothing. A step returns the seconds after which to run again, or None. `on_error` hears of each error
    that a step did not expect.

    `ticket(key)` says how urgent the key's work is now, and for whom. At most `at_once` steps with the same ticket are
    under way, and the other keys are only marked. So steps that wait for a dead peer hold up only their own tenant."""

    def __init__(
        self,
        step: Callable[[K], Awaitable[float | None]],
        on_error: Callable[[K, Exception], None] = lambda key, error: None,
        *,
        ticket: Callable[[K], Ticket] = lambda key: Ticket(),
        at_once: float = math.inf,
    ) -> None:
        self._step = step
        self.on_error = on_error
        self._ticket = ticket
        self._at_once = at_once
        self._marked: dict[K, Ticket] = {}
        """The keys that were poked since their last step began."""
        self._waiting: dict[Ticket, OrderedDict[K, None]] = {}
        self._running: dict[K, tuple[asyncio.Task[None], Job]] = {}
        self._under_way = Counter[Ticket]()
        self._timers: dict[K, asyncio.TimerHandle] = {}
        self._failures: dict[K, int] = {}
        self._closed = False

    def __len__(self) -> int:
        return len(self._running) + sum(map(len, self._waiting.values()))

    def poke(self, key: K, ticket: Ticket | None = None) -> None:
        """A `ticket` stands in for the key's own. Of several pokes, the most urgent counts."""
        ticket, earlier = ticket or self._ticket(key), self._marked.get(key)
        if self._closed or (earlier and earlier.urgency <= ticket.urgency):
            return
        self._marked[key] = ticket
        if key in self._running:
            self._running[key][1].hurry(ticket)
            return
        if earlier:
            self._stop_waiting(key, earlier)
        if timer := self._timers.pop(key, None):
            timer.cancel()
        if self._under_way[ticket] < self._at_once:
            self._begin(key, ticket)
        else:
            self._waiting.setdefault(ticket, OrderedDict())[key] = None

    def close(self) -> None:
        self._closed = True
        self._waiting.clear()
        for task, _ in self._running.values():
            task.cancel()
        for timer in self._timers.values():
            timer.cancel()

    def _stop_waiting(self, key: K, ticket: Ticket) -> None:
        del self._waiting[ticket][key]
        if not self._waiting[ticket]:
            del self._waiting[ticket]

    def _begin(self, key: K, ticket: Ticket) -> None:
        self._under_way[ticket] += 1
        self._running[key] = asyncio.get_running_loop().create_task(self._work(key, ticket)), Job(ticket)

    async def _work(self, key: K, ticket: Ticket) -> None:
        work_as(self._running[key][1])
        await turn()
        del self._marked[key]
        try:
            delay = await self._step(key)
            self._failures.pop(key, None)
        except Exception as error:
            # Even a bug that one key runs into must not stop the others.
            if not isinstance(error, TryAgain):
                log.exception("unexpected error; will try again", extra={"key": str(key)})
                self.on_error(key, error)
            self._failures[key] = self._failures.get(key, 0) + 1
            delay = backoff(self._failures[key], first=0.1, longest=5.0)
            self._marked.pop(key, None)
        del self._running[key]
        if others := self._under_way.pop(ticket) - 1:
            self._under_way[ticket] = others
        if waiting := self._waiting.get(ticket):
            self._stop_waiting(following := next(iter(waiting)), ticket)
            self._begin(following, ticket)
        if again := self._marked.pop(key, None):
            self.poke(key, again)
        elif delay is not None and not self._closed:
            self._timers[key] = asyncio.get_running_loop().call_later(max(delay, 0.001), self.poke, key)
