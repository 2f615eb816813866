"""`python -m submgr_lab.fleet_scale [NODES]` measures one E2SubscriptionSet over many simulated nodes."""

import asyncio
import os
import statistics
import sys
import time
from collections.abc import Awaitable, Callable
from typing import Any

import aiohttp
import uvloop
import yaml

from submgr_lab import LabError
from submgr_lab.cluster import ControlPlane
from submgr_lab.files import shipped
from submgr_lab.operator import Operator
from submgr_lab.process import cpu_seconds, resident_bytes
from submgr_lab.redis import RedisServer
from submgr_lab.ric import Ric
from submgr_lab.ric.assembly import node_name

_API = "/apis/submgr.ricplt/v1"
_SETS = f"{_API}/namespaces/default/e2subscriptionsets"
_PATIENCE = 600.0


class _Run:
    def __init__(self, cluster: ControlPlane, ric: Ric, operator: Operator, http: aiohttp.ClientSession) -> None:
        self._cluster, self._ric, self._operator, self._http = cluster, ric, operator, http

    async def request(self, method: str, path: str, body: object = None) -> Any:
        status, answer = await asyncio.to_thread(self._cluster.request, method, path, body)
        if status >= 300:
            raise LabError(f"{method} {path} failed: {status} {answer}")
        return answer

    async def count(self, plural: str) -> int:
        page = await self.request("GET", f"{_API}/{plural}?limit=1")
        return len(page["items"]) + int(page["metadata"].get("remainingItemCount", 0))

    async def ready(self) -> bool:
        found = await self.request("GET", f"{_SETS}/throughput")
        status = found["status"]
        current = status["observedGeneration"] == found["metadata"]["generation"]
        return bool(current and status["conditions"][0]["status"] == "True")

    async def phase(self, title: str, start: Awaitable[object], done: Callable[[], Awaitable[bool]]) -> None:
        """Time a step. Meanwhile a request that the operator answers from memory shows how long xApps wait for it."""
        began, before = time.monotonic(), self._processor_seconds()
        waits: list[float] = []
        await start
        while not (waits and await done()):
            if (asked := time.monotonic()) - began > _PATIENCE:
                raise LabError(f"{title}: not done after {_PATIENCE:g} s")
            async with self._http.delete(f"{self._operator.rest_url}/ric/v1/subscriptions/none"):
                waits.append(1000 * (time.monotonic() - asked))
            await asyncio.sleep(0.2)
        used = (
            f"{who} {seconds - before.get((who, pid), 0):.1f}"
            for (who, pid), seconds in self._processor_seconds().items()
        )
        print(
            f"{title}: {time.monotonic() - began:.1f} s at load {os.getloadavg()[0]:.1f}, "
            f"{resident_bytes(self._operator.pid) / 1e6:.0f} MB\n"
            f"    REST median {statistics.median(waits):.0f} ms, worst {max(waits):.0f} ms; "
            f"CPU seconds: {', '.join(used)}"
        )

    def _processor_seconds(self) -> dict[tuple[str, int], float]:
        pids = {"operator": self._operator.pid, "API server": self._cluster.api_server_pid, "simulator": os.getpid()}
        return {(who, pid): cpu_seconds(pid) for who, pid in pids.items()}

    async def measure(self, nodes: int) -> None:
        ric = self._ric
        body = yaml.safe_load((shipped("examples") / "fleet/throughput.yaml").read_text())
        template = body["spec"]["template"]["spec"]
        template["xapp"] = (await ric.xapp()).spec

        async def mirrored() -> bool:
            return await self.count("e2nodes") == nodes

        async def clean() -> bool:
            return not (ric.subscriptions or ric.rtmgr.entries or await self.count("e2subscriptions"))

        async def restart() -> None:
            await self._operator.stop()
            await self._operator.start()

        await self.phase(f"mirror {nodes} nodes", ric.add_nodes([node_name(index) for index in range(nodes)]), mirrored)
        await self.phase("restart", restart(), mirrored)
        await self.phase("cover them with one set", self.request("POST", _SETS, body), self.ready)
        covered = ric.subscriptions
        template["items"][0]["eventTrigger"]["kpm"]["reportingPeriodMs"] = 2000
        await self.phase("roll out an edit", self.request("PATCH", f"{_SETS}/throughput", body), self.ready)
        if not len(covered) == len(ric.subscriptions - covered) == len(ric.subscriptions) == nodes:
            raise LabError("the set was Ready although not every node ran its subscription")
        await self.phase("delete it", self.request("DELETE", f"{_SETS}/throughput"), clean)
        if (await self.request("GET", "/api/v1/configmaps?labelSelector=submgr.ricplt/tombstone"))["items"]:
            raise LabError("tombstones are left")
        print("nothing is left on the nodes, in the routes or in the cluster")


async def main(nodes: int) -> None:
    with ControlPlane() as cluster, RedisServer() as redis:
        async with (
            Ric(0, redis, indications=False) as ric,
            Operator(cluster, ric) as operator,
            aiohttp.ClientSession() as http,
        ):
            await _Run(cluster, ric, operator, http).measure(nodes)


if __name__ == "__main__":
    uvloop.run(main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000))
