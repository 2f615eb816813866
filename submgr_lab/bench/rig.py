"""What a scenario runs on: a fresh simulated RIC and Redis, with our operator on a fresh control plane or the peer."""

import asyncio
import os
import shlex
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

import aiohttp
import yaml

from submgr_lab import LabError
from submgr_lab.bench.bare import Bare
from submgr_lab.bench.load import Load
from submgr_lab.cluster import ControlPlane
from submgr_lab.operator import Operator
from submgr_lab.process import Child, cpu_seconds, free_port, is_free
from submgr_lab.redis import RedisServer
from submgr_lab.ric import Ric, until

NODES = 100
SPARE_NODES = 10
_LIFTED_QUOTAS = {"maxBytesPerXapp": 0, "maxBytesPerNamespace": 0}
"""The load is one xApp in one namespace, and holds more resources than these quotas allow by default."""
_PEER_PORTS = (8088, 8080, 4560, 4561)


@dataclass
class Rig:
    ric: Ric
    load: Load
    xapp: dict[str, object]
    pid: int
    operator: Operator | None = None
    bare: Bare | None = None
    store_pids: tuple[int, ...] = ()
    release: Path | None = None
    """The source of an earlier release to compare with."""

    def cpu(self) -> dict[str, float]:
        """Seconds so far, of the subject, of the API server with etcd, and of the simulator with the load."""
        return {
            "subject": cpu_seconds(self.pid),
            "store": sum(map(cpu_seconds, self.store_pids)),
            "rig": time.process_time(),
        }

    @property
    def nodes(self) -> list[str]:
        return [node.name for node in self.ric.nodes[:NODES]]

    async def disconnect_all(self) -> None:
        await asyncio.gather(*(node.disconnect() for node in self.ric.nodes))

    async def connect_all(self) -> None:
        await asyncio.gather(*(node.connect() for node in self.ric.nodes))


def running(source: Path) -> dict[str, str]:
    """The variables with which the operator runs from another copy of the source."""
    return {"PYTHONSAFEPATH": "1", "PYTHONPATH": f"{source.resolve()}{os.pathsep}{source.resolve() / 'operator'}"}


@asynccontextmanager
async def rig(peer: str | None = None, source: Path | None = None) -> AsyncIterator[Rig]:
    async with AsyncExitStack() as stack:
        redis = stack.enter_context(RedisServer())
        ric = await stack.enter_async_context(Ric(NODES + SPARE_NODES, redis, indications=False))
        rmr_port, operator, bare = free_port(), None, None
        ric.register(f"127.0.0.1:{rmr_port}")
        store_pids: tuple[int, ...] = ()
        if peer:
            rest_port, pid = _PEER_PORTS[0], (await _start_peer(peer, ric, stack)).pid
        else:
            cluster = stack.enter_context(ControlPlane(controllers=False))
            operator = Operator(cluster, ric, controls=_LIFTED_QUOTAS, env=running(source) if source else {})
            store_pids = (cluster.api_server_pid, cluster.etcd_pid)
            stack.callback(operator.kill)
            await operator.start()
            rest_port, pid, bare = operator.rest_port, operator.pid, Bare(cluster, operator.namespace)
            stack.push_async_callback(bare.http.close)

            async def nodes_mirrored() -> bool:
                listed = await asyncio.to_thread(cluster.request, "GET", "/apis/submgr.ricplt/v1/e2nodes")
                return sum("status" in node for node in listed[1]["items"]) == len(ric.nodes)

            await until(nodes_mirrored, 60)
        await ric.rtmgr.settled()
        load = await stack.enter_async_context(Load(rest_port, rmr_port, [node.name for node in ric.nodes[:NODES]]))
        yield Rig(ric, load, {"host": "127.0.0.1", "rmrPort": rmr_port}, pid, operator, bare, store_pids)


async def _start_peer(command: str, ric: Ric, stack: AsyncExitStack) -> Child:
    try:  # librmr's ports stay taken for a minute after its last run
        await until(lambda: all(map(is_free, _PEER_PORTS)), 65)
    except TimeoutError:
        raise LabError(f"the Go submgr needs the ports {_PEER_PORTS}, and not all are free") from None
    directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="submgr-peer-")))
    replica, config, seed = ric.submgr.add("127.0.0.1"), directory / "submgr-config.yaml", directory / "empty.rt"
    config.write_text(yaml.safe_dump(ric.submgr_config(replica)))
    seed.write_text("newrt|start\nnewrt|end\n")
    env = {**os.environ, **ric.submgr_env(replica), "CFG_FILE": str(config), "RMR_SEED_RT": str(seed)}
    child = Child("the peer", [*shlex.split(command), "-f", config], directory / "peer.log", env)
    stack.callback(child.kill)

    async def serving() -> bool:
        child.check()
        try:
            async with aiohttp.request("GET", f"http://127.0.0.1:{_PEER_PORTS[1]}/ric/v1/health/ready") as response:
                return response.status == 200
        except aiohttp.ClientError:
            return False

    await until(serving, 60, "the peer to serve")
    ric.rtmgr.push()
    await asyncio.sleep(2)  # it polls for RMR once a second, shows no sign of having found it, and crashes before that
    return child
