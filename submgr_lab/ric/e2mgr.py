"""E2 Manager's part: node records and events in Redis, and the same records over its REST API."""

import asyncio
import logging
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from aiohttp import web
from google.protobuf.json_format import MessageToDict
from redis.exceptions import RedisError

from submgr_core.nodes import Connection, Node
from submgr_core.nodes.records import NbIdentity, NodebInfo
from submgr_core.nodes.rnib import MANIPULATION_CHANNEL, NAMESPACE, STATUS_CHANNEL
from submgr_core.nodes.sdl import SdlConfig, key
from submgr_lab.ric.web import Listener

log = logging.getLogger(__name__)


class E2Manager:
    def __init__(self, bind: str, port: int, sdl: SdlConfig | None) -> None:
        self.http = Listener(bind, port, self._answer)
        self._redis = sdl.connect(NAMESPACE) if sdl else None
        self._writing = asyncio.Lock()
        self._nodes: dict[str, Node] = {}

    async def start(self) -> None:
        await self.http.start()

    async def stop(self) -> None:
        await self.http.stop()
        if self._redis:
            await self._redis.aclose()

    async def record(self, *nodes: Node) -> None:
        """Store new states of nodes, with the events that the real one sends. While Redis is away they are lost."""
        commands: list[tuple[str | bytes, ...]] = []
        for node in nodes:
            old, self._nodes[node.name] = self._nodes.get(node.name), node
            commands += _erase(old) + _store(node)
            if old is None:
                commands.append(("PUBLISH", MANIPULATION_CHANNEL, f"{node.name}_ADDED"))
            if event := _event(old, node):
                commands.append(("PUBLISH", STATUS_CHANNEL, f"{node.name}_{event}"))
        await self._write(commands)

    async def delete(self, name: str) -> None:
        await self._write([*_erase(self._nodes.pop(name)), ("PUBLISH", MANIPULATION_CHANNEL, f"{name}_DELETED")])

    async def rewrite(self) -> None:
        """Put every record into Redis again, without events, as after Redis has lost its data."""
        sets = ("DEL", key(NAMESPACE, "GNB"), key(NAMESPACE, "ENB"))
        await self._write([sets, *(command for node in self._nodes.values() for command in _store(node))])

    async def _write(self, commands: Iterable[tuple[str | bytes, ...]]) -> None:
        if self._redis is None:
            return
        async with self._writing:
            try:
                with suppress(RedisError, OSError):  # drops a connection to a Redis that has restarted since
                    await self._redis.ping()
                async with self._redis.pipeline() as step:
                    for command in commands:
                        step.execute_command(*command)
                    await step.execute()
            except (RedisError, OSError) as error:
                log.warning("node state did not reach Redis: %s", error)

    async def _answer(self, request: web.BaseRequest) -> web.Response:
        match request.url.parts[1:]:
            case ("v1", "health"):
                return web.Response()
            case ("v1", "nodeb", "states"):
                return web.json_response([MessageToDict(_identity(node)) for node in self._nodes.values()])
            case ("v1", "nodeb", "states", name) if name in self._nodes:
                return web.json_response(MessageToDict(_identity(self._nodes[name])))
            case ("v1", "nodeb", name) if name in self._nodes:
                return web.json_response(MessageToDict(_info(self._nodes[name])))
        return web.json_response({"errorCode": 404, "errorMessage": "Resource not found"}, status=404)


def _event(old: Node | None, new: Node) -> Connection | None:
    if old and old.connected:
        return None if new.connected else Connection.DISCONNECTED
    return new.connection if new.connection in (Connection.CONNECTED, Connection.UNDER_RESET) else None


def _store(node: Node) -> list[tuple[str | bytes, ...]]:
    return [
        ("SET", key(NAMESPACE, f"RAN:{node.name}"), _info(node).SerializeToString()),
        ("SADD", key(NAMESPACE, node.type), _identity(node).SerializeToString()),
    ]


def _erase(node: Node | None) -> list[tuple[str | bytes, ...]]:
    if node is None:
        return []
    return [
        ("DEL", key(NAMESPACE, f"RAN:{node.name}")),
        ("SREM", key(NAMESPACE, node.type), _identity(node).SerializeToString()),
    ]


def _identity(node: Node) -> Any:
    ids = {"plmn_id": node.plmn_id, "nb_id": node.nb_id}
    return NbIdentity(inventory_name=node.name, global_nb_id=ids, connection_status=node.connection.value)


def _info(node: Node) -> Any:
    functions = [
        {
            "ran_function_id": function.id,
            "ran_function_definition": function.definition,
            "ran_function_revision": function.revision,
            "ran_function_oid": function.oid,
        }
        for function in node.functions
    ]
    return NodebInfo(
        ran_name=node.name,
        connection_status=node.connection.value,
        global_nb_id={"plmn_id": node.plmn_id, "nb_id": node.nb_id},
        node_type=node.type,
        gnb={"ran_functions": functions} if node.type == "GNB" else None,
        status_update_time_stamp=node.stamp,
        gnb_node_type=node.gnb_type,
    )
