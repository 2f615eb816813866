"""Reading the Go Subscription Manager's records, and the state of their nodes, from Redis. Nothing is written."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from google.protobuf.message import DecodeError
from redis.asyncio import Redis
from redis.exceptions import RedisError

from submgr_core import sdl_records
from submgr_core.nodes import Node, rnib
from submgr_core.nodes.records import NodebInfo, node_of
from submgr_core.nodes.sdl import SdlConfig, key
from submgr_core.sdl_records import BadRecord, E2Record, RestRecord
from submgr_operator.process.config_file import ConfigError

T = TypeVar("T")
_KEYS_A_CALL = 500


@dataclass
class Snapshot:
    e2: list[E2Record] = field(default_factory=list)
    rest: list[RestRecord] = field(default_factory=list)
    bad: list[str] = field(default_factory=list)
    """For each record that cannot be read, its key and why."""
    nodes: dict[str, Node] = field(default_factory=dict, compare=False)


async def read(sdl: SdlConfig) -> Snapshot:
    snapshot = Snapshot()
    snapshot.e2 = await _records(sdl, sdl_records.E2_NAMESPACE, sdl_records.read_e2, snapshot.bad)
    snapshot.rest = await _records(sdl, sdl_records.REST_NAMESPACE, sdl_records.read_rest, snapshot.bad)
    names = sorted({record.node for record in snapshot.e2})
    async with _connected(sdl, rnib.NAMESPACE) as redis:
        values = await _values(redis, [key(rnib.NAMESPACE, f"RAN:{name}").encode() for name in names])
    for name, value in zip(names, values, strict=True):
        try:
            if value is not None:
                snapshot.nodes[name] = node_of(name, NodebInfo.FromString(value))
        except (DecodeError, ValueError):
            continue  # a node whose state is unknown keeps its subscriptions
    return snapshot


async def _records(sdl: SdlConfig, namespace: str, parse: Callable[[str, bytes], T], bad: list[str]) -> list[T]:
    prefix, records = key(namespace, ""), []
    async with _connected(sdl, namespace) as redis:
        keys = sorted({one async for one in redis.scan_iter(f"{prefix}*", count=_KEYS_A_CALL)})
        values = await _values(redis, keys)
    for name, value in zip((one.decode(errors="replace") for one in keys), values, strict=True):
        try:
            if value is None:
                raise BadRecord("it is gone, or is not a string")
            records.append(parse(name.removeprefix(prefix), value))
        except BadRecord as error:
            bad.append(f"{name!r:.200}: {error}")
    return records


async def _values(redis: Redis, keys: list[bytes]) -> list[Any]:
    values: list[Any] = []
    for start in range(0, len(keys), _KEYS_A_CALL):
        values += await redis.mget(keys[start : start + _KEYS_A_CALL])
    return values


@asynccontextmanager
async def _connected(sdl: SdlConfig, namespace: str) -> AsyncIterator[Redis]:
    redis = sdl.connect(namespace)
    try:
        yield redis
    except (RedisError, OSError) as error:
        reason = str(error).rstrip(".") or "no answer"
        raise ConfigError(
            f"cannot read Redis at {sdl.shard(namespace)}: {reason}; check the DBAAS_* variables"
        ) from None
    finally:
        await redis.aclose()
