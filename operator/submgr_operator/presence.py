"""Noticing when a receiver of indications, such as the collector, is away.

A Service without endpoints blocks each of librmr's sends for a second, and E2 Termination has every xApp's indications
behind that send. So the operator holds a connection to each probed receiver, on which it says nothing, and takes the
receiver out of the routes while that connection cannot be made.
"""

import asyncio
import logging
import socket
from collections.abc import Callable, Iterable
from contextlib import closing, suppress

from submgr_core import hosts, names
from submgr_core.rmr.port import tune

log = logging.getLogger(__name__)

_LOOK_EVERY = 0.5
_CONNECT_SECONDS = 1.5
_REDIAL_SECONDS = 0.2


class Presence:
    """`receivers` gives the addresses that need routes, and `probed` the setting `probedHosts`. No other host is
    dialled. `set_away(address, away)` hears each result."""

    def __init__(
        self,
        receivers: Callable[[], Iterable[str]],
        probed: Callable[[], Iterable[str]],
        set_away: Callable[[str, bool], None],
    ) -> None:
        self._receivers = receivers
        self._probed = probed
        self._set_away = set_away

    async def run(self) -> None:
        followed: dict[str, asyncio.Task[None]] = {}
        seen: tuple[frozenset[str], tuple[str, ...]] | None = None
        async with asyncio.TaskGroup() as tasks:
            while True:
                if (current := (frozenset(self._receivers()), tuple(self._probed()))) != seen:
                    receivers, probed = seen = current
                    wanted = {address for address in receivers if hosts.listed(address, probed)}
                    for address in followed.keys() - wanted:
                        followed.pop(address).cancel()
                        self._set_away(address, False)
                    for address in wanted - followed.keys():
                        followed[address] = tasks.create_task(self._follow(address))
                await asyncio.sleep(_LOOK_EVERY)

    async def _follow(self, address: str) -> None:
        while True:
            try:
                await self._stay_connected(address, await names.as_librmr(hosts.split(address)[0]))
            except (socket.gaierror, ValueError) as error:
                log.debug("cannot look up %r, which says nothing about the receiver: %s", address, error)
            except OSError:
                self._set_away(address, True)
            else:
                await asyncio.sleep(_REDIAL_SECONDS)
                continue
            await asyncio.sleep(_LOOK_EVERY)

    async def _stay_connected(self, address: str, ip: str) -> None:
        async with asyncio.timeout(_CONNECT_SECONDS):
            reader, writer = await asyncio.open_connection(ip, hosts.split(address)[1])
        with closing(writer), suppress(OSError):
            self._set_away(address, False)
            tune(writer.get_extra_info("socket"))
            while await reader.read(4096):
                pass
