"""Looking up the names that users give.

The event loop has only two threads for look-ups, and one that has begun cannot be cancelled. So two names whose server
does not answer would hold up all others. Here each name has a thread of its own, which all its callers share.
"""

import asyncio
import contextlib
import socket
import threading
from collections import OrderedDict
from typing import NamedTuple
from weakref import WeakKeyDictionary

from submgr_core import hosts
from submgr_core.scheduler import Places

_AT_ONCE = 64
_QUICK_SECONDS = 1.0
_MOST_REMEMBERED = 4096


class Found(NamedTuple):
    family: socket.AddressFamily
    address: str


class _LookUps:
    def __init__(self) -> None:
        self._under_way: dict[str, asyncio.Task[list[Found] | Exception]] = {}
        self._quick = OrderedDict[str, None]()
        """The names that were found at once last time. They have places of their own."""
        self._places_for_quick, self._places_for_others = Places(_AT_ONCE), Places(_AT_ONCE)

    def of(self, name: str) -> asyncio.Task[list[Found] | Exception]:
        if name not in self._under_way:
            self._under_way[name] = asyncio.create_task(self._look_up(name))
        return self._under_way[name]

    async def _look_up(self, name: str) -> list[Found] | Exception:
        loop = asyncio.get_running_loop()
        try:
            async with self._places_for_quick if name in self._quick else self._places_for_others:
                begun, answer = loop.time(), loop.create_future()
                threading.Thread(target=_ask, args=(name, answer), daemon=True).start()
                found: list[Found] | Exception = await answer
        finally:
            del self._under_way[name]
        self._quick.pop(name, None)
        if isinstance(found, list) and loop.time() - begun < _QUICK_SECONDS:
            self._quick[name] = None
            if len(self._quick) > _MOST_REMEMBERED:
                self._quick.popitem(last=False)
        return found


def _ask(name: str, answer: asyncio.Future[list[Found] | Exception]) -> None:
    found: list[Found] | Exception
    try:
        found = [Found(one[0], str(one[4][0])) for one in socket.getaddrinfo(name, None, type=socket.SOCK_STREAM)]
    except (OSError, ValueError) as error:
        found = error

    def hand_over() -> None:
        if not answer.done():
            answer.set_result(found)

    with contextlib.suppress(RuntimeError):  # The loop has closed meanwhile.
        answer.get_loop().call_soon_threadsafe(hand_over)


_look_ups = WeakKeyDictionary[asyncio.AbstractEventLoop, _LookUps]()


async def look_up(host: str) -> list[Found]:
    """The host's addresses, in the system's order. Raises OSError or ValueError."""
    if hosts.address_of(host) and not host.endswith(".") and "[" not in host:
        return [Found(socket.AF_INET6 if ":" in host else socket.AF_INET, host)]
    loop = asyncio.get_running_loop()
    found = await asyncio.shield((_look_ups.get(loop) or _look_ups.setdefault(loop, _LookUps())).of(host))
    if isinstance(found, Exception):
        raise found
    return found


async def as_librmr(host: str) -> str:
    """The one address that librmr would dial."""
    return min(await look_up(host), key=lambda one: one.family != socket.AF_INET).address
