"""Checking that each `submgr watch` can still be reached.

librmr dials a receiver with a blocking connect for every message. So one address in a route that neither accepts nor
refuses connections, such as a deleted pod's, stalls E2 Termination for every xApp. The watcher's Lease would take
45 s to end that. The probe also tells a watcher that has had no indication that its address works.
"""

import asyncio
from collections.abc import Callable, Container, Iterable
from contextlib import closing
from enum import Enum, auto

from submgr_core import hosts, names
from submgr_core.rmr import Frame, MessageType
from submgr_operator.subscriptions.store import Stored

_CONNECT_SECONDS = 1.5
_SILENCES_UNTIL_GONE = 2
_AT_ONCE = 64
_PROBE = Frame(MessageType.HEALTH_CHECK_RESP).encode()
"""A message that asks for no answer."""


class _Outcome(Enum):
    ACCEPTED = auto()
    REFUSED = auto()
    """From a live host this costs E2 Termination nothing, and `presence` looks after the collector's Service."""
    UNRESOLVED = auto()
    """The name look-up failed or was slow, which says nothing about the watcher."""
    SILENT = auto()


class Reachability:
    """`allowed` gives the setting `unregisteredHosts`, and `static` the addresses to which a static route table sends
    indications. Nothing else is dialled."""

    def __init__(self, allowed: Callable[[], Iterable[str]], static: Callable[[], Container[str]] = tuple) -> None:
        self._static = static
        self._allowed = allowed
        self._turn = asyncio.Semaphore(_AT_ONCE)
        self._silences: dict[str, int] = {}
        """In a row, by address. An address that has never accepted a probe is left out, because a firewall may keep
        only the operator from it."""

    async def gone(self, watchers: Iterable[list[Stored]]) -> list[list[Stored]]:
        """Probe each watcher, given by its subscriptions, and return those that have stopped answering."""
        by_address: dict[str, list[list[Stored]]] = {}
        for subscriptions in watchers:
            xapp = next((one.spec["xapp"] for one in subscriptions if not one.trimmed), None)
            address = hosts.join(xapp["host"], xapp["rmrPort"]) if xapp else ""
            if address and (address in self._static() or hosts.listed(address, self._allowed())):
                by_address.setdefault(address, []).append(subscriptions)
        outcomes = await asyncio.gather(*map(self._probe_in_turn, by_address))
        earlier, self._silences, gone = self._silences, {}, []
        for address, outcome in zip(by_address, outcomes, strict=True):
            if outcome is _Outcome.ACCEPTED or address in earlier:
                self._silences[address] = earlier[address] + 1 if outcome is _Outcome.SILENT else 0
                gone += by_address[address] if self._silences[address] >= _SILENCES_UNTIL_GONE else []
        return gone

    async def _probe_in_turn(self, address: str) -> _Outcome:
        async with self._turn:
            return await self._probe(address)

    async def _probe(self, address: str) -> _Outcome:
        loop = asyncio.get_running_loop()
        try:
            host, port = hosts.split(address)
            async with asyncio.timeout(_CONNECT_SECONDS):
                ip = await names.as_librmr(host)
        except (OSError, ValueError):
            return _Outcome.UNRESOLVED
        try:
            async with asyncio.timeout(_CONNECT_SECONDS):
                transport, _ = await loop.create_connection(asyncio.Protocol, ip, port)
        except ConnectionError:
            return _Outcome.REFUSED
        except OSError:  # a timeout, or no route to the host
            return _Outcome.SILENT
        with closing(transport):
            transport.write(_PROBE)
        return _Outcome.ACCEPTED
