"""The benchmark of `submgr watch`: `python -m submgr_lab.bench.watch --help`. Linux only."""

import asyncio
import contextlib
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Annotated

import typer
import uvloop

from submgr_lab import LabError, watcher
from submgr_lab.bench import decoding
from submgr_lab.cluster import ControlPlane
from submgr_lab.operator import Operator
from submgr_lab.process import Child, cpu_seconds, resident_bytes
from submgr_lab.redis import RedisServer
from submgr_lab.ric import Ric, until
from submgr_lab.ric.kpm import MEASUREMENTS

_MEASUREMENTS = MEASUREMENTS[:10]
_SLICES_A_SECOND = 200


async def fleet(nodes: int, seconds: int) -> str:
    """One watcher subscribes to every node and writes CSV to a file, while each node reports once a second."""
    async with AsyncExitStack() as stack:
        output = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="submgr-watch-")), "run.csv")
        cluster = stack.enter_context(ControlPlane(controllers=False))
        ric = await stack.enter_async_context(Ric(nodes, stack.enter_context(RedisServer()), indications=False))
        await stack.enter_async_context(Operator(cluster, ric, controls=watcher.CONTROLS))

        async def have_status(plural: str, field: str) -> bool:
            await asyncio.sleep(1)
            listed = await asyncio.to_thread(cluster.request, "GET", f"/apis/submgr.ricplt/v1/{plural}")
            return sum(field in str(one.get("status")) for one in listed[1]["items"]) == nodes

        await until(lambda: have_status("e2nodes", "ranFunctions"), 600, "the E2Nodes")
        command = [*watcher.COMMAND, "--selector=", "-m", ",".join(_MEASUREMENTS), "-o", "csv"]
        watch = Child("the watcher", command, output, watcher.environment(cluster))
        stack.callback(watch.kill)
        await until(lambda: have_status("e2subscriptions", "Subscribed"), 600, "the subscriptions")
        await ric.rtmgr.settled()

        await _report(ric, 2)  # so that what is done only once, such as compiling the ASN.1, is not measured
        cpu, started = cpu_seconds(watch.pid), time.monotonic()
        await _report(ric, seconds)
        elapsed, sent = time.monotonic() - started, nodes * (seconds + 2) * len(_MEASUREMENTS)
        with contextlib.suppress(TimeoutError):
            await until(lambda: _rows(output) >= sent, 10)
        cpu, memory = cpu_seconds(watch.pid) - cpu, resident_bytes(watch.pid)
        await asyncio.to_thread(watch.stop, 600)
        figures = {
            "Values a second, as sent": f"{nodes * seconds * len(_MEASUREMENTS) / elapsed:,.0f}",
            "CPU, % of a core": f"{100 * cpu / seconds:.0f}",
            "Memory, MB": f"{memory / 1e6:.0f}",
            "Values lost": f"{sent - _rows(output):,} of {sent:,}",
            "Subscriptions left on the nodes afterwards": len(ric.subscriptions),
        }
    head = f"| {nodes:,} nodes with {len(_MEASUREMENTS)} measurements each second | |\n|---|---|\n"
    return head + "\n".join(f"| {name} | {figure} |" for name, figure in figures.items())


async def _report(ric: Ric, seconds: int) -> None:
    """Real nodes do not keep time with each other, so their reports are spread over each second."""
    started = time.monotonic()
    for step in range(seconds * _SLICES_A_SECOND):
        for node in ric.nodes[step % _SLICES_A_SECOND :: _SLICES_A_SECOND]:
            for instance_id in node.subscriptions:
                node.indicate(instance_id)
        await asyncio.sleep(started + (step + 1) / _SLICES_A_SECOND - time.monotonic())


def _rows(output: Path) -> int:
    """The file also has the header and what the watcher printed on standard error."""
    with output.open("rb") as lines:
        return sum(line[:4].isdigit() and b",undecoded," not in line for line in lines)


def main(
    srsran: Annotated[Path | None, typer.Option(help="A checkout of srsran/oran-sc-ric, to measure it too.")] = None,
    messages: Annotated[int, typer.Option(min=1, help="Different messages of each shape to decode.")] = 1000,
    nodes: Annotated[int, typer.Option(min=0, help="The size of the fleet; 0 measures only decoding.")] = 1000,
    seconds: Annotated[int, typer.Option(min=1, help="How long the fleet reports.")] = 30,
) -> None:
    try:
        print(decoding.table(srsran, messages), flush=True)
        if nodes:
            print(f"\n{uvloop.run(fleet(nodes, seconds))}")
    except (LabError, TimeoutError) as error:
        raise SystemExit(f"Error: {error}") from None


if __name__ == "__main__":
    typer.run(main)
