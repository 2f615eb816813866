"""What runs next, and how much at once.

All work carries a `Ticket`, which says how urgent it is and whom it is for. Whatever is scarce is handed out in the
order of a `Line`: the event loop's time by `turn`, and requests to an outside party by `Places`. `work.WorkQueue`
gives each of its steps a ticket. Other code, such as a request's handler, counts as wanted. What never asks for a turn,
such as the renewal of the Lease, never queues.
"""

import asyncio
import time
from collections import OrderedDict, deque
from collections.abc import AsyncIterator, Callable, Hashable, Iterable
from contextvars import ContextVar
from enum import IntEnum
from typing import Generic, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

T = TypeVar("T")
H = TypeVar("H", bound=Hashable)
SHORTEST_SLICE, LONGEST_SLICE = 0.002, 0.02
_MOST_PASSED_OVER = 7
"""A less urgent class is served after it has been passed over so many times, so that its work ends too."""
_OFFER_SECONDS = 0.1


class Urgency(IntEnum):
    WANTED = 0
    """An xApp or a user is waiting for it."""
    RESTORING = 1
    """It brings back what was lost."""
    BACKGROUND = 2
    """Clean-up, and status that only reports."""


class Ticket(NamedTuple):
    urgency: Urgency = Urgency.WANTED
    tenant: Hashable = ""


class Line(Generic[H]):
    """The most urgent class goes first. Within a class tenants take turns, and the things of each keep their order."""

    def __init__(self) -> None:
        self._tickets: dict[H, Ticket] = {}
        self._classes = [OrderedDict[Hashable, OrderedDict[H, None]]() for _ in Urgency]
        self._passed_over = [0 for _ in Urgency]

    def __len__(self) -> int:
        return len(self._tickets)

    def __contains__(self, thing: H) -> bool:
        return thing in self._tickets

    def add(self, thing: H, ticket: Ticket) -> None:
        self.discard(thing)
        self._tickets[thing] = ticket
        self._classes[ticket.urgency].setdefault(ticket.tenant, OrderedDict())[thing] = None

    def discard(self, thing: H) -> None:
        if ticket := self._tickets.pop(thing, None):
            tenants = self._classes[ticket.urgency]
            del tenants[ticket.tenant][thing]
            if not tenants[ticket.tenant]:
                del tenants[ticket.tenant]

    def pop(self) -> H:
        waiting = [urgency for urgency, tenants in enumerate(self._classes) if tenants]
        served = next((one for one in waiting if self._passed_over[one] >= _MOST_PASSED_OVER), waiting[0])
        for urgency in waiting:
            self._passed_over[urgency] = 0 if urgency == served else self._passed_over[urgency] + 1
        tenant, things = next(iter(self._classes[served].items()))
        self._classes[served].move_to_end(tenant)
        self.discard(thing := next(iter(things)))
        return thing


class Job:
    """The ticket of a task, and of the tasks that it starts."""

    __slots__ = ("_waits", "ticket")

    def __init__(self, ticket: Ticket) -> None:
        self.ticket = ticket
        self._waits: dict[asyncio.Future[None], Line[asyncio.Future[None]]] = {}

    def hurry(self, ticket: Ticket) -> None:
        """Take this ticket if it is more urgent, also in the lines in which the job stands already."""
        if ticket.urgency < self.ticket.urgency:
            self.ticket = ticket
            for called, line in self._waits.items():
                if called in line:
                    line.add(called, ticket)

    async def stand_in(self, line: Line[asyncio.Future[None]], called: asyncio.Future[None]) -> None:
        line.add(called, self.ticket)
        self._waits[called] = line
        try:
            await called
        finally:
            self._waits.pop(called).discard(called)


_NO_JOB = Job(Ticket())
_job = ContextVar("job", default=_NO_JOB)


def set_ticket(ticket: Ticket) -> None:
    """From here on, the current work has this ticket."""
    if (job := _job.get()) is _NO_JOB:
        _job.set(Job(ticket))
    else:
        job.ticket = ticket


def work_as(job: Job) -> None:
    """From here on, the current task stands in every line with this job's ticket."""
    _job.set(job)


class Places:
    """A semaphore whose waiters stand in a `Line`. Use it as `async with places:`."""

    def __init__(self, count: int) -> None:
        self._count = self._free = count
        self._line = Line[asyncio.Future[None]]()

    def __len__(self) -> int:
        """How many hold a place or wait for one."""
        return self._count - self._free + len(self._line)

    async def __aenter__(self) -> None:
        if self._free:
            self._free -= 1
            return
        called = asyncio.get_running_loop().create_future()
        try:
            await _job.get().stand_in(self._line, called)
        except asyncio.CancelledError:
            if not called.cancelled():
                self._pass_on()
            raise

    async def __aexit__(self, *_: object) -> None:
        self._pass_on()

    def _pass_on(self) -> None:
        while self._line:
            if not (called := self._line.pop()).done():
                called.set_result(None)
                return
        self._free += 1


class _Slices:
    """Each round of the event loop has one slice of time, which all work that asks for a turn shares."""

    def __init__(self) -> None:
        self._line = Line[asyncio.Future[None]]()
        self._late = deque[asyncio.Future[None]]()
        """These were called, but the slice was used up before they ran."""
        self._ends: float | None = None
        self._called_at: float | None = None
        """When the latest waiters were called; None while no round is under way."""
        self._served = 0

    async def turn(self, loop: asyncio.AbstractEventLoop) -> None:
        clock = _clock(loop)
        if self._called_at is None:
            self._called_at = clock()
            loop.call_soon(self._next_round, loop)
        elif self._ends is not None and clock() < self._ends:
            return
        else:
            await _job.get().stand_in(self._line, loop.create_future())
            while self._ends is not None and clock() >= self._ends:
                self._late.append(called := loop.create_future())
                await called
        self._served += 1
        if self._ends is None:
            # A slice is as long as the rest of the round was, so that a flood of requests cannot starve their own work.
            self._ends = clock() + min(max(clock() - self._called_at, SHORTEST_SLICE), LONGEST_SLICE)

    def _next_round(self, loop: asyncio.AbstractEventLoop) -> None:
        count = min(2 * self._served or 1, len(self._late) + len(self._line))
        self._ends, self._served, self._called_at = None, 0, _clock(loop)() if count else None
        for _ in range(count):
            if not (called := self._late.popleft() if self._late else self._line.pop()).done():
                called.set_result(None)
        if count:
            loop.call_soon(self._next_round, loop)


def _clock(loop: asyncio.AbstractEventLoop) -> Callable[[], float]:
    """uvloop's clock stands still during a round, and a simulated loop's is the only one that counts."""
    return loop.time if isinstance(loop, asyncio.BaseEventLoop) else time.monotonic


_slices = WeakKeyDictionary[asyncio.AbstractEventLoop, _Slices]()


async def turn() -> None:
    """Call this before each piece of a long computation. It returns at once while the slice has time left."""
    loop = asyncio.get_running_loop()
    await (_slices.get(loop) or _slices.setdefault(loop, _Slices())).turn(loop)


async def sliced(things: Iterable[T]) -> AsyncIterator[T]:
    """Iterate with a `turn` before each thing. Others run meanwhile, so pass a copy of what they may change."""
    for thing in things:
        await turn()
        yield thing


class Waiters:
    """Those who wait for room, such as a quota's. `room` says how much is free.

    One freed place wakes one waiter. That one may no longer want it, or leave room for more, so while room stays free
    it is offered to ever more of the others."""

    def __init__(self, room: Callable[[], float]) -> None:
        self._room = room
        self._needs = OrderedDict[Callable[[], None], int]()
        self._next_offer: asyncio.TimerHandle | None = None

    def __len__(self) -> int:
        return len(self._needs)

    def add(self, wake: Callable[[], None], need: int = 1) -> None:
        self._needs[wake] = need

    def discard(self, wake: Callable[[], None]) -> None:
        self._needs.pop(wake, None)

    def offer(self, most: int = 1) -> None:
        """Call this when room has been freed."""
        room, woken = self._room(), list[Callable[[], None]]()
        for wake, need in self._needs.items():
            if room <= 0 or len(woken) == most:
                break
            if need <= room:
                woken.append(wake)
                room -= need
        for wake in woken:
            del self._needs[wake]
        if woken and self._needs and not self._next_offer:
            self._next_offer = asyncio.get_running_loop().call_later(_OFFER_SECONDS, self._offer_again, 2 * most)
        for wake in woken:
            wake()

    def _offer_again(self, most: int) -> None:
        self._next_offer = None
        self.offer(most)
