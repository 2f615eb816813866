"""The command line. Exit status 0: all is well; 1: something was found, or a goal missed; 2: the run itself failed."""

import logging
import random
import signal
import time
import traceback
from collections import Counter
from collections.abc import Awaitable, Callable
from typing import Annotated

import typer
import uvloop

from submgr_lab.chaos import measurements
from submgr_lab.chaos.faults import PATIENCE, Faults
from submgr_lab.chaos.judge import KINDS, Finding, Judge
from submgr_lab.chaos.load import Load
from submgr_lab.chaos.rig import Rig, running
from submgr_lab.cluster import ControlPlane

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
Held = Annotated[int, typer.Option(min=1, max=60_000, help="How many subscriptions are held.")]
Clients = Annotated[int, typer.Option(min=2, max=1000, help="Half of them apply resources, half use REST.")]


@app.callback(invoke_without_command=True)
def chaos(
    context: typer.Context,
    kills: Annotated[int, typer.Option(min=1, help="How often the leader gets SIGKILL.")] = 200,
    seed: Annotated[int | None, typer.Option(help="Fixes faults and requests, though not their timing.")] = None,
    clients: Clients = 40,
) -> None:
    """Kill, pause and restart real processes under load, and judge from the side of the nodes and xApps."""
    chosen = random.randrange(10**6) if seed is None else seed

    async def job(rig: Rig) -> bool:
        print(f"seed {chosen}", flush=True)
        load, started = Load(rig, chosen, clients, pause=1.0), time.monotonic()
        faults, judge = Faults(load, chosen), Judge(load)
        findings = await faults.run(kills, judge, lambda line: print(line, flush=True))
        print(f"faults in {time.monotonic() - started:.0f} s: {_listed(faults.counts)}")
        return await _conclude(load, judge, findings)

    if context.invoked_subcommand is None:
        _run(job, nodes=10)


@app.command()
def failover(held: Held = 1000, rounds: Annotated[int, typer.Option(min=1)] = 5) -> None:
    """Time hand-overs after SIGTERM and takeovers after SIGKILL."""
    _run(lambda rig: measurements.failover(rig, held, rounds), nodes=100)


@app.command()
def restore(held: Held = 1000, nodes: Annotated[int, typer.Option(min=1, max=10_000)] = 100) -> None:
    """Time how soon all subscriptions are back after all nodes have reconnected."""
    _run(lambda rig: measurements.restore(rig, held), nodes)


@app.command()
def churn(minutes: Annotated[float, typer.Option(min=0.1)] = 15, clients: Clients = 60) -> None:
    """Watch the replicas' memory while subscriptions come and go."""

    async def job(rig: Rig) -> bool:
        load = Load(rig, 1, clients, pause=0.5)
        flat, judge = await measurements.churn(load, minutes), Judge(load)
        return await _conclude(load, judge, await judge.verdict(PATIENCE)) and flat

    _run(job, nodes=10)


async def _conclude(load: Load, judge: Judge, findings: list[Finding]) -> bool:
    if not findings:
        await load.withdraw_all()
        findings = await judge.verdict(PATIENCE)
    for finding in findings:
        print(f"{finding.kind}: {finding.text}")
    print(f"load: {_listed(+load.counts)}")
    print(", ".join(f"{sum(one.kind == kind for one in findings)} {kind}" for kind in KINDS))
    return not findings


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.most_common())


def _run(job: Callable[[Rig], Awaitable[bool]], nodes: int) -> None:
    async def on(cluster: ControlPlane) -> bool:
        async with running(cluster, nodes) as rig:
            passed = False
            try:
                passed = await job(rig)
            finally:
                if not passed:
                    print(f"logs, resources and what the nodes heard are in {await rig.keep_evidence()}")
            return passed

    logging.getLogger("submgr_lab.ric").setLevel(logging.ERROR)  # it warns of the faults that we cause
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with ControlPlane(controllers=False) as cluster:
            status = 0 if uvloop.run(on(cluster)) else 1
    except Exception:
        traceback.print_exc()
        status = 2
    raise typer.Exit(status)


if __name__ == "__main__":
    app(prog_name="python -m submgr_lab.chaos")
