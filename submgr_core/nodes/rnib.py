"""Node state from RNIB, E2 Manager's records in Redis.

Events make it quick and polling makes it right: a repeated E2 Setup changes a record without any event.
"""

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from google.protobuf.message import DecodeError
from redis.asyncio import Redis
from redis.asyncio.client import PubSub
from redis.exceptions import RedisError

from submgr_core.nodes import Connection, Node
from submgr_core.nodes.known import KnownNodes
from submgr_core.nodes.records import NbIdentity, NodebInfo, node_of
from submgr_core.nodes.sdl import SdlConfig, key
from submgr_core.scheduler import sliced

NAMESPACE = "e2Manager"
STATUS_CHANNEL = key(NAMESPACE, "RAN_CONNECTION_STATUS_CHANGE")
MANIPULATION_CHANNEL = key(NAMESPACE, "RAN_MANIPULATION")

_SUFFIXES = {STATUS_CHANNEL: tuple(Connection), MANIPULATION_CHANNEL: ("ADDED", "UPDATED", "DELETED")}
_RECORD = key(NAMESPACE, "RAN:")
_RECORDS_A_CALL = 250


class RnibSource:
    def __init__(self, sdl: SdlConfig, interval: float = 5.0) -> None:
        self._sdl, self._interval = sdl, interval

    async def run(
        self,
        on_node: Callable[[Node], None],
        on_health: Callable[[str | None], None],
        on_removed: Callable[[str], None],
    ) -> None:
        reading = asyncio.create_task(self._run(KnownNodes(on_node, on_removed), on_health))
        try:
            await asyncio.shield(reading)
        finally:
            while reading.cancel():  # redis-py uses wait_for, which on Python 3.11 can swallow a cancellation.
                await asyncio.wait([reading], timeout=0.1)

    async def _run(self, known: KnownNodes, on_health: Callable[[str | None], None]) -> None:
        clock = asyncio.get_running_loop().time
        while True:
            redis = self._sdl.connect(NAMESPACE)
            events = redis.pubsub()
            try:
                reader = _Reader(redis, events, known, self._sdl.timeout)
                await reader.subscribe()
                while True:
                    await reader.read_all()
                    on_health(None)
                    due = clock() + self._interval
                    while (left := due - clock()) > 0:
                        await reader.follow(left)
            except (RedisError, OSError) as error:
                on_health(f"cannot read Redis at {self._sdl.shard(NAMESPACE)}: {str(error) or 'no answer'}")
            finally:
                await events.aclose()
                await redis.aclose()
            known.distrust()
            await asyncio.sleep(min(self._interval, 0.5))


class _Reader:
    """Reads over one pair of connections, for as long as both last."""

    def __init__(self, redis: Redis, events: PubSub, known: KnownNodes, timeout: float) -> None:
        self._redis, self._events, self._known, self._timeout = redis, events, known, timeout
        self._pending: dict[str, list[str]] = {}
        self._members: dict[bytes, str] = {}
        self._present: set[str] = set()

    async def subscribe(self) -> None:
        await self._events.subscribe(*_SUFFIXES)
        await self._catch_up()

    async def read_all(self) -> None:
        members: set[Any] = await self._redis.sunion([key(NAMESPACE, "GNB"), key(NAMESPACE, "ENB")])
        self._members = {each: self._members[each] if each in self._members else self._name(each) for each in members}
        self._present.clear()
        # E2 Manager updates a set by a remove and an add, so a known node may be missing from it for a moment.
        await self._read({*self._members.values(), *self._known.nodes, *self._pending} - {""})
        # A node that changed under the read was put off; the read is complete only with it.
        for _ in range(3):
            if self._pending:
                await self._read(self._pending)
        self._known.count_absent(self._present)

    async def follow(self, timeout: float) -> None:
        """Act on the next events, if any come in time."""
        if not self._pending:
            self._note(await self._events.get_message(timeout=timeout))
        if self._pending:
            await self._read(self._pending)

    async def _read(self, wanted: Iterable[str]) -> None:
        names = list(wanted)
        for start in range(0, len(names) or 1, _RECORDS_A_CALL):
            some = names[start : start + _RECORDS_A_CALL]
            events = {name: self._pending.pop(name) for name in some if name in self._pending}
            records: list[Any] = await self._redis.mget([_RECORD + name for name in some]) if some else []
            await self._catch_up()
            async for name, record in sliced(zip(some, records, strict=True)):
                if record is not None:
                    self._present.add(name)
                if name in self._pending:  # The record may be older or newer than the events that we hold.
                    self._pending[name][:0] = events.get(name, ())
                else:
                    self._apply(name, record, events.get(name, ()))

    def _apply(self, name: str, record: bytes | None, events: Iterable[str]) -> None:
        known = self._known
        states: list[Connection] = []
        for event in events:
            if event == "DELETED":
                known.remove(name)
                states.clear()
            elif isinstance(event, Connection):
                states.append(event)
        fresh = None if record is None else known.fresh(name, record, _parse)
        if fresh and (fresh.stamp or not states):
            known.report(fresh)
        elif states:
            # The record cannot show what happened, so the events must. Without a stamp, every one of them counts.
            node = fresh or known.nodes.get(name) or Node(name, states[0])
            for state in states[-1:] if node.stamp and record is not None else states:
                agrees = node.connected == (state is Connection.CONNECTED)
                known.report(
                    node if agrees and (fresh or state is Connection.DISCONNECTED) else replace(node, connection=state)
                )

    async def _catch_up(self) -> None:
        """Take in every event published until now. This also finds out a connection that has died silently."""
        await self._events.ping()
        while True:
            message = await self._events.get_message(timeout=self._timeout)
            if message is None:
                raise TimeoutError
            if message["type"] == "pong":
                return
            self._note(message)

    def _note(self, message: dict[str, Any] | None) -> None:
        if message and message["type"] == "message":
            for event in message["data"].decode(errors="replace").split("___"):
                for suffix in _SUFFIXES[message["channel"].decode()]:
                    if event.endswith(f"_{suffix}") and (name := event.removesuffix(f"_{suffix}")):
                        self._pending.setdefault(name, []).append(suffix)

    def _name(self, member: bytes) -> str:
        try:
            return str(NbIdentity.FromString(member).inventory_name)
        except DecodeError as error:
            self._known.damaged(repr(member[:64]), str(error))
            return ""


def _parse(name: str, record: bytes) -> Node:
    return node_of(name, NodebInfo.FromString(record))
