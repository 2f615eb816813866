"""`python -m submgr_lab.a1.scale`: what supervising many policies costs. Prints one JSON object; needs Linux."""

import argparse
import asyncio
import json
import os
import time
import urllib.request
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import uvloop

from submgr_core.a1.client import Dialect
from submgr_lab import LabError
from submgr_lab.a1.demo import SCHEMA, TYPE
from submgr_lab.a1.ric import NearRtRic
from submgr_lab.a1.service import PolicyService
from submgr_lab.cluster import Cluster, ControlPlane
from submgr_lab.process import cpu_seconds
from submgr_lab.waiting import until

_ROUNDS = 3


async def measure(cluster: Cluster, policies: int, ric_count: int, interval: float, padding: int) -> dict[str, object]:
    async with AsyncExitStack() as stack:
        service = await stack.enter_async_context(PolicyService(cluster, "nonrtric", interval))
        stalls = [0.0]
        stack.callback(asyncio.create_task(_note_stalls(service, stalls)).cancel)
        rics = {f"ric{n}": await stack.enter_async_context(NearRtRic(list(Dialect)[n % 4])) for n in range(ric_count)}
        for name, ric in rics.items():
            ric.add_type(TYPE, SCHEMA | {"additionalProperties": True})
            await service.apply("NearRtRic", name, baseUrl=ric.url)
        for name in rics:
            await service.reaches("NearRtRic", name, "Available", timeout=120)
        started = time.monotonic()
        policies = await _fill(service, rics, policies, padding)
        figures: dict[str, object] = {"policies": policies, "rics": ric_count}
        figures |= {
            "puts_per_second": round(policies / (time.monotonic() - started)),
            "peak_mb_filling": _peak(service),
        }
        figures["api_server_writes_per_policy"] = round(_api_writes(cluster) / policies, 1)

        # After a restart the rounds of all RICs fall together, which is the worst case.
        service.child.kill()
        del rics["ric0"].policies["Policy 0"]
        for ric in rics.values():
            ric.calls.clear()
        started = time.monotonic()
        await service.start()
        await until(lambda: "Policy 0" in rics["ric0"].policies, 60)
        figures["seconds_from_kill_to_restored"] = round(time.monotonic() - started, 1)
        await service.rounds(*rics, more=1, timeout=60 + 2 * interval)
        figures["ric_writes_after_kill"] = _ric_writes(rics)

        before, longest = (_ric_writes(rics), _api_writes(cluster)), []
        for _ in range(_ROUNDS):
            await asyncio.sleep(interval)  # Polling the metrics would be a load of its own.
            longest.append(round(max((await service.metric("submgr_a1_round_seconds")).values()), 2))
        return figures | {
            "quiet_round_seconds": longest,
            "rounds_by_each_ric": min((await service.metric("submgr_a1_rounds_total")).values()),
            "quiet_ric_writes": _ric_writes(rics) - before[0],
            "quiet_api_server_writes": _api_writes(cluster) - before[1],
            "peak_mb_after_restart": _peak(service),
            "longest_stall_cpu_seconds": round(max(stalls), 2),
            "leases_lost": service.log().count("lost the Lease"),
            "cores": os.cpu_count(),
            "load_average": round(os.getloadavg()[0], 1),
        }


async def _note_stalls(service: PolicyService, stalls: list[float]) -> None:
    """The CPU time that the service spends before it answers a probe is no less than its longest stall."""
    while True:
        await asyncio.sleep(0.05)
        with suppress(OSError):  # It is being restarted.
            pid = service.child.pid
            stalls.append(await asyncio.to_thread(_cpu_until_answered, pid, f"{service.url}/ric/v1/health/alive"))


def _cpu_until_answered(pid: int, url: str) -> float:
    before = cpu_seconds(pid)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60):
        return cpu_seconds(pid) - before


async def _fill(service: PolicyService, rics: dict[str, NearRtRic], policies: int, padding: int) -> int:
    """Gives how many were accepted before the quota was reached."""
    numbers, names, accepted = iter(range(policies)), list(rics), 0

    async def client() -> None:
        nonlocal accepted
        for number in numbers:
            name = names[number % len(names)]
            query = {"id": f"Policy {number}", "ric": name, "service": "scale", "type": "".join(rics[name].types)}
            response = await service.call(
                "PUT",
                "/policy",
                {"cell": f"cell-{number}", "maxLoad": number % 100} | ({"note": "x" * padding} if padding else {}),
                **query,
            )
            if response.status == 429:
                return
            accepted += 1
            if response.status != 201:
                raise LabError(f"a PUT was answered {response.status} {response.text}")

    await asyncio.gather(*(client() for _ in range(32)))
    return accepted


def _peak(service: PolicyService) -> int:
    status = Path(f"/proc/{service.child.pid}/status").read_text()
    return round(int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6)


def _ric_writes(rics: dict[str, NearRtRic]) -> int:
    return sum(len(ric.writes()) for ric in rics.values())


def _api_writes(cluster: Cluster) -> int:
    """All but the Lease, which is renewed whatever happens."""
    return cluster.writes("a1policies", "a1services", "nearrtrics", "events", "secrets")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", type=int, default=10_000)
    parser.add_argument("--rics", type=int, default=20)
    parser.add_argument("--interval", type=float, default=10, help="seconds between two checks of a RIC")
    parser.add_argument("--padding", type=int, default=0, help="further bytes in each policy")
    arguments = parser.parse_args()
    with ControlPlane(controllers=False) as plane:
        print(
            json.dumps(
                uvloop.run(measure(plane, arguments.policies, arguments.rics, arguments.interval, arguments.padding)),
                indent=2,
            )
        )
