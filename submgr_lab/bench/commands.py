"""How long the commands take that people wait for, each as a process of its own from start to end."""

import asyncio
import json
import resource
import statistics
import sys
import tempfile
import time
from pathlib import Path

import yaml

from submgr_lab import LabError, watcher
from submgr_lab.bench.rig import Rig
from submgr_lab.bench.scenarios import Figures, Sizes
from submgr_lab.files import shipped
from submgr_lab.ric import until
from submgr_lab.ric.assembly import node_name

_RUNS = 5


async def commands(rig: Rig, sizes: Sizes) -> Figures:
    """500 nodes, and one set with a subscription on each. The file has that set with another period."""
    if not rig.bare:
        return Figures()
    cluster, count = rig.bare.cluster, max(sizes.nodes // 2, len(rig.ric.nodes))
    await rig.ric.add_nodes([node_name(index) for index in range(len(rig.ric.nodes), count)])
    body = yaml.safe_load((shipped("examples") / "fleet/throughput.yaml").read_text())
    template = body["spec"]["template"]["spec"]
    template["xapp"] = rig.xapp
    await asyncio.to_thread(cluster.kubectl, "apply", "-f", "-", input=json.dumps(body))

    async def subscribed() -> bool:
        await asyncio.sleep(1)
        path = "/apis/submgr.ricplt/v1/namespaces/default/e2subscriptionsets/throughput"
        return bool((await asyncio.to_thread(cluster.request, "GET", path))[1]["status"].get("ready") == count)

    await until(subscribed, 600, "the set's subscriptions")
    template["items"][0]["eventTrigger"]["kpm"]["reportingPeriodMs"] = 2000
    figures = Figures()
    with tempfile.TemporaryDirectory(prefix="submgr-commands-") as folder:
        file, nodes = Path(folder, "set.yaml"), Path(folder, "nodes.yaml")
        file.write_text(yaml.safe_dump(body))
        nodes.write_text((await asyncio.to_thread(cluster.kubectl, "get", "e2nodes", "-o", "yaml")).stdout)
        for name, expected, *arguments in (
            ("status", f"{count:,} Ready", "status"),
            ("plan", f"{count:,} replaced", "plan", "-f", str(file)),
            ("check", "1 resource", "check", "-f", str(file)),
            ("check nodes", f"{count:,} nodes", "check", "-f", str(file), "--nodes", str(nodes)),
            ("explain", "Ready", "explain", f"throughput.{node_name(0).replace('_', '-')}"),
        ):
            runs = [await _timed(arguments, watcher.environment(cluster), expected) for _ in range(_RUNS)]
            figures.values[name], figures.values[f"{name} cpu"] = map(statistics.median, zip(*runs, strict=True))
    return figures


async def _timed(arguments: list[str], env: dict[str, str], expected: str) -> tuple[float, float]:
    """Seconds by the clock, and of CPU."""
    started, cpu = time.monotonic(), _children_cpu()
    process = await asyncio.create_subprocess_exec(
        sys.executable,
        "-m",
        "submgr_operator",
        *arguments,
        env=env,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    printed = (await process.communicate())[0].decode()
    if process.returncode or expected not in printed:
        raise LabError(f"submgr {arguments[0]} failed, or did not say {expected!r}:\n{printed}")
    return time.monotonic() - started, _children_cpu() - cpu


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
