"""`python -m submgr_lab.a1.scale`: what supervising many policies costs. Prints one JSON object; needs Linux."""

import argparse
import asyncio
import json
import os
import resource
import sys
import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import Any

import aiohttp
import uvloop
from yarl import URL

from submgr_core.a1.client import Dialect
from submgr_lab import LabError
from submgr_lab.a1.demo import SCHEMA, TYPE
from submgr_lab.a1.ric import NearRtRic
from submgr_lab.a1.service import PolicyService
from submgr_lab.bench.rig import running
from submgr_lab.cluster import Cluster, ControlPlane
from submgr_lab.stalls import longest_stall, peak_bytes
from submgr_lab.waiting import until

_ROUNDS = 3
_LARGE_PADDING = 60 * 1024
_PATIENCE = 600.0


class _Run:
    """The service among its RICs, and the figures so far."""

    def __init__(self, service: PolicyService, rics: dict[str, NearRtRic], interval: float) -> None:
        self.figures: dict[str, Any] = {"rics": len(rics), "longest_stall_cpu_seconds": {}, "peak_mib": {}}
        self._service, self._rics, self._interval = service, rics, interval
        self._repeated = Counter[int]()

    @asynccontextmanager
    async def phase(self, name: str) -> AsyncIterator[None]:
        """The peak is that of the process so far."""
        pid = self._service.child.pid
        with longest_stall(pid, URL(self._service.url).port or 0) as stall:
            yield
            await asyncio.sleep(1)  # A short phase may be over before the first probe.
            self.figures["longest_stall_cpu_seconds"][name] = round(stall(), 2)
        self.figures["peak_mib"][name] = peak_bytes(pid) // 2**20
        print(f"after {name}: {json.dumps(self.figures)}", file=sys.stderr, flush=True)

    async def declare_rics(self, elements: int) -> None:
        for name, ric in self._rics.items():
            managed = [f"{name}-gnb-{number:05}" for number in range(elements)]
            await self._service.apply("NearRtRic", name, baseUrl=ric.url, managedElementIds=managed)
        await self._all_checked()

    async def fill(self, label: str, count: int, padding: int) -> int:
        """Gives how many policies were accepted, and notes the refusal that ended it early."""
        numbers, names, accepted = iter(range(count)), list(self._rics), 0

        async def client() -> None:
            nonlocal accepted
            for number in numbers:
                body = {"cell": f"cell-{number}", "maxLoad": number % 100} | (
                    {"note": "x" * padding} if padding else {}
                )
                if not await self._put(f"{label} {number}", names[number % len(names)], body):
                    return
                accepted += 1

        await asyncio.gather(*(client() for _ in range(32)))
        return accepted

    async def restart(self) -> None:
        """After a restart the rounds of all RICs fall together, which is the worst case."""
        service, first = self._service, self._rics["ric0"]
        (killed := service.child).kill()
        del first.policies[lost := next(iter(first.policies))]
        for ric in self._rics.values():
            ric.calls.clear()
        started, starting = time.monotonic(), asyncio.create_task(service.start())
        await until(lambda: service.child is not killed or starting.done())
        async with self.phase("restart"):
            await starting
            await until(lambda: lost in first.policies, _PATIENCE)
            self.figures["seconds_from_kill_to_restored"] = round(time.monotonic() - started, 1)
            await self._all_checked()
        self.figures["ric_writes_after_kill"] = self._ric_writes()

    async def rest(self) -> None:
        service, longest = self._service, []
        before = self._ric_writes(), _api_writes(service.cluster)
        for _ in range(_ROUNDS):
            await asyncio.sleep(self._interval)  # Polling the metrics would be a load of its own.
            longest.append(round(max((await service.metric("submgr_a1_round_seconds")).values(), default=0), 2))
        self.figures |= {
            "quiet_round_seconds": longest,
            "rounds_by_each_ric": min((await service.metric("submgr_a1_rounds_total")).values(), default=0),
            "quiet_ric_writes": self._ric_writes() - before[0],
            "quiet_api_server_writes": _api_writes(service.cluster) - before[1],
            "puts_repeated_by_status": self._repeated,
        }

    async def _put(self, policy_id: str, ric: str, body: object) -> bool:
        """False past a quota. A service that has lost its Lease, or sight of the RIC, is asked again."""
        query = {"id": policy_id, "ric": ric, "service": "scale", "type": "".join(self._rics[ric].types)}
        deadline = time.monotonic() + _PATIENCE
        while (answer := await self._service.call("PUT", "/policy", body, **query)).status not in (200, 201):
            if answer.status == 429:
                self.figures["refusal"] = f"429 {answer.text}"
                return False
            if answer.status not in (423, 502, 503) or time.monotonic() > deadline:
                raise LabError(f"a PUT was answered {answer.status} {answer.text}")
            self._repeated[answer.status] += 1
            await asyncio.sleep(1)
        return True

    async def _all_checked(self) -> None:
        async with asyncio.timeout(_PATIENCE):
            while sum(map(bool, (await self._service.metric("submgr_a1_rounds_total")).values())) < len(self._rics):
                await asyncio.sleep(2)

    def _ric_writes(self) -> int:
        return sum(len(ric.writes()) for ric in self._rics.values())


async def measure(cluster: Cluster, given: argparse.Namespace) -> dict[str, Any]:
    """A service that dies or never catches up ends the run early, with the figures so far and an `error`."""
    async with AsyncExitStack() as stack:
        rics = {f"ric{n}": await stack.enter_async_context(NearRtRic(list(Dialect)[n % 4])) for n in range(given.rics)}
        notes = {f"note{n}": {"type": "string", "maxLength": n} for n in range(given.schema_fields)}
        for ric in rics.values():
            ric.add_type(TYPE, SCHEMA | {"additionalProperties": True, "definitions": notes})
        service = PolicyService(cluster, "nonrtric", given.interval)
        service.env = running(given.release) if given.release else {}
        run = _Run(await stack.enter_async_context(service), rics, given.interval)
        figures = run.figures
        try:
            async with run.phase("rics"):
                await run.declare_rics(given.elements)
            async with run.phase("policies"):
                started, writes = time.monotonic(), _api_writes(cluster)
                count = figures["policies"] = await run.fill("Policy", given.policies, given.padding)
                figures["puts_per_second"] = round(count / (time.monotonic() - started))
                figures["api_server_writes_per_policy"] = round((_api_writes(cluster) - writes) / count, 1)
            async with run.phase("large"):
                figures["large_policies"] = await run.fill("Large", given.large, _LARGE_PADDING)
            await run.restart()
            async with run.phase("rest"):
                await run.rest()
        except (LabError, TimeoutError, aiohttp.ClientError) as error:
            figures["error"] = repr(error)
        return figures | {
            "refusal": figures.get("refusal"),
            "leases_lost": service.log().count("lost the Lease"),
            "cores": os.cpu_count(),
            "load_average": round(os.getloadavg()[0], 1),
        }


def _api_writes(cluster: Cluster) -> int:
    """All but the Lease, which is renewed whatever happens."""
    return cluster.writes("a1policies", "a1services", "nearrtrics", "events", "secrets")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", type=int, default=10_000)
    parser.add_argument("--rics", type=int, default=20)
    parser.add_argument("--interval", type=float, default=10, help="seconds between two checks of a RIC")
    parser.add_argument("--padding", type=int, default=0, help="further bytes in each policy")
    parser.add_argument("--large", type=int, default=0, help="further policies of 60 KiB; 3000 pass the quota")
    parser.add_argument("--elements", type=int, default=0, help="managed elements of each RIC")
    parser.add_argument("--schema-fields", type=int, default=0, help="unused fields of 45 bytes in each schema")
    parser.add_argument("--release", type=Path, help="the source of an earlier release, to measure that instead")
    arguments = parser.parse_args()
    if min(arguments.policies, arguments.rics) < 1:
        parser.error("--policies and --rics must be at least 1")
    if arguments.release and not (arguments.release / "operator" / "submgr_operator").is_dir():
        parser.error(f"{arguments.release} is not the source of a release: it lacks operator/submgr_operator")
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))  # Each RIC has a port and connections.
    with ControlPlane(controllers=False) as plane:
        result = uvloop.run(measure(plane, arguments))
    print(json.dumps(result, indent=2))
    raise SystemExit("error" in result)
