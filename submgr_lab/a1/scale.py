"""`python -m submgr_lab.a1.scale`: what supervising many policies costs. Prints one JSON object; needs Linux."""

import argparse
import asyncio
import json
import os
import time
from contextlib import AsyncExitStack
from pathlib import Path

import uvloop

from submgr_core.a1.client import Dialect
from submgr_lab import LabError
from submgr_lab.a1.demo import SCHEMA, TYPE
from submgr_lab.a1.ric import NearRtRic
from submgr_lab.a1.service import PolicyService
from submgr_lab.cluster import Cluster, ControlPlane
from submgr_lab.waiting import until

_INTERVAL = 10
_ROUNDS = 3


async def measure(cluster: Cluster, policies: int, ric_count: int) -> dict[str, object]:
    async with AsyncExitStack() as stack:
        service = await stack.enter_async_context(PolicyService(cluster, "nonrtric", _INTERVAL))
        rics = {f"ric{n}": await stack.enter_async_context(NearRtRic(list(Dialect)[n % 4])) for n in range(ric_count)}
        for name, ric in rics.items():
            ric.add_type(TYPE, SCHEMA)
            await service.apply("NearRtRic", name, baseUrl=ric.url)
            await service.reaches("NearRtRic", name, "Available")
        started = time.monotonic()
        await _fill(service, rics, policies)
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
        await service.rounds(*rics, more=1, timeout=60)
        figures["ric_writes_after_kill"] = _ric_writes(rics)

        before, longest = (_ric_writes(rics), _api_writes(cluster)), []
        for _ in range(_ROUNDS):
            await asyncio.sleep(_INTERVAL)  # Polling the metrics would be a load of its own.
            longest.append(round(max((await service.metric("submgr_a1_round_seconds")).values()), 2))
        return figures | {
            "quiet_round_seconds": longest,
            "rounds_by_each_ric": min((await service.metric("submgr_a1_rounds_total")).values()),
            "quiet_ric_writes": _ric_writes(rics) - before[0],
            "quiet_api_server_writes": _api_writes(cluster) - before[1],
            "peak_mb_after_restart": _peak(service),
            "cores": os.cpu_count(),
            "load_average": round(os.getloadavg()[0], 1),
        }


async def _fill(service: PolicyService, rics: dict[str, NearRtRic], policies: int) -> None:
    numbers, names = iter(range(policies)), list(rics)

    async def client() -> None:
        for number in numbers:
            name = names[number % len(names)]
            query = {"id": f"Policy {number}", "ric": name, "service": "scale", "type": "".join(rics[name].types)}
            response = await service.call(
                "PUT", "/policy", {"cell": f"cell-{number}", "maxLoad": number % 100}, **query
            )
            if response.status != 201:
                raise LabError(f"a PUT was answered {response.status} {response.text}")

    await asyncio.gather(*(client() for _ in range(32)))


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
    arguments = parser.parse_args()
    with ControlPlane(controllers=False) as plane:
        print(json.dumps(uvloop.run(measure(plane, arguments.policies, arguments.rics)), indent=2))
