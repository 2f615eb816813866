"""How the RIC's Shared Data Layer finds the Redis server that holds a namespace, and names its keys."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from redis.asyncio import Redis


def key(namespace: str, name: str) -> str:
    """The Redis name of a key or channel."""
    return f"{{{namespace}}},{name}"


@dataclass(frozen=True, slots=True)
class Shard:
    """A Redis server; or, with `master_name`, a Sentinel that knows it."""

    host: str
    port: int
    master_name: str | None = None

    def __str__(self) -> str:
        address = f"{self.host}:{self.port}"
        return f"{self.master_name} through the Sentinel at {address}" if self.master_name else address


@dataclass(frozen=True, slots=True)
class SdlConfig:
    shards: tuple[Shard, ...]
    timeout: float = 3.0
    """Seconds of silence after which a connection counts as dead."""

    @classmethod
    def from_env(cls, environ: Mapping[str, str]) -> "SdlConfig":
        """Read the DBAAS_* variables. Lists have one value a host, and their last value repeats."""
        hosts = _values(environ, "DBAAS_CLUSTER_ADDR_LIST") or _values(environ, "DBAAS_SERVICE_HOST") or ["localhost"]
        sentinels = _ports(environ, "DBAAS_SERVICE_SENTINEL_PORT")
        masters = _values(environ, "DBAAS_MASTER_NAME") if sentinels else []
        if sentinels and not masters:
            raise ValueError("DBAAS_MASTER_NAME must name the master, because DBAAS_SERVICE_SENTINEL_PORT is set")
        ports = sentinels or _ports(environ, "DBAAS_SERVICE_PORT") or [6379]
        return cls(
            tuple(
                Shard(host, ports[: index + 1][-1], masters[: index + 1][-1] if masters else None)
                for index, host in enumerate(hosts)
            )
        )

    def shard(self, namespace: str) -> Shard:
        return self.shards[zlib.crc32(namespace.encode()) % len(self.shards)]

    def connect(self, namespace: str) -> "Redis":
        """A client for the namespace's server; `aclose()` it. It never retries, so its user sees every break."""
        from redis.asyncio import Redis, Sentinel
        from redis.asyncio.retry import Retry
        from redis.backoff import NoBackoff

        shard = self.shard(namespace)
        options: dict[str, Any] = {
            "protocol": 2,  # Redis 5 knows no HELLO
            "socket_timeout": self.timeout,
            "socket_connect_timeout": self.timeout,
            "retry": Retry(NoBackoff(), 0),
        }
        if shard.master_name is None:
            return Redis(host=shard.host, port=shard.port, **options)

        class ThroughSentinel(Redis):
            async def aclose(self, close_connection_pool: bool | None = None) -> None:
                await super().aclose(close_connection_pool)
                await sentinel.sentinels[0].aclose()

        sentinel = Sentinel([(shard.host, shard.port)], sentinel_kwargs=options, **options)
        client: Redis = sentinel.master_for(shard.master_name, redis_class=ThroughSentinel)
        return client


def _values(environ: Mapping[str, str], name: str) -> list[str]:
    text = environ.get(name, "").strip()
    values = [value.strip() for value in text.split(",")] if text else []
    if not all(values):
        raise ValueError(f"{name} has an empty entry: {text!r}")
    return values


def _ports(environ: Mapping[str, str], name: str) -> list[int]:
    values = _values(environ, name)
    if not all(value.isdecimal() and len(value) <= 5 and 0 < int(value) < 65536 for value in values):
        raise ValueError(f"{name} must be a port from 1 to 65535, or a comma list of them, not {environ[name]!r}")
    return [int(value) for value in values]
