"""`submgr demo`: two xApps share one subscription, deleting it leaves nothing, and `submgr watch` shows the data."""

import asyncio
import sys
from pathlib import Path

import yaml

from submgr_core import e2ap
from submgr_core.e2sm import kpm
from submgr_lab import LabError, watcher
from submgr_lab.files import shipped
from submgr_lab.operator import Operator
from submgr_lab.process import tied
from submgr_lab.ric import Ric, Xapp, until
from submgr_lab.stage import Stage

_SHOWN = 2
_PATIENT = {"e2tSubReqTimeout_ms": 30_000, "e2tSubDelReqTime_ms": 30_000}
"""The simulated nodes always answer, so a slow machine must not cause a resend."""


async def story(stage: Stage) -> list[str]:
    if await stage.kubectl("get", "e2subscriptions,e2subscriptionsets,e2nodes", "--all-namespaces", "-o", "name"):
        raise LabError("this cluster is in use by a Subscription Manager, whose resources the demo's would take over")
    ric = await stage.cleanup.enter_async_context(Ric(nodes=3))
    stage.cleanup.push_async_callback(stage.kubectl, "delete", "e2nodes", "--all")
    operator = Operator(stage.cluster, ric, namespace=stage.namespace, controls=watcher.CONTROLS | _PATIENT)
    await stage.cleanup.enter_async_context(operator)
    # While the operator can still remove its finalizers.
    stage.cleanup.push_async_callback(stage.kubectl, "delete", "e2subscriptionsets,e2sub", "--all", "--timeout=30s")
    xapps = {file: await ric.xapp() for file in sorted(shipped("examples").glob("*.yaml"))}
    node = ric.nodes[0]

    stage.heading("1. Apply examples/, pointed at two simulated xApps")
    await _apply(stage, xapps)
    await stage.show("get", "e2sub")

    stage.heading("2. They ask for the same report, so they share it")
    (instance_id,) = node.subscriptions
    stage.console.print(f"{node.name} got {len(node.requests)} subscription request")
    for count in range(1, _SHOWN + 1):
        for file, xapp in xapps.items():
            received = xapp.indications[instance_id]
            await until(lambda: len(received) >= count, 10, f"an indication at {file.stem}")  # noqa: B023
            indication = xapp.decode(received[count - 1])
            assert isinstance(indication, e2ap.Indication)
            report = kpm.decode_indication(indication.header, indication.message)
            stage.console.print(f"{file.stem:<9} indication {indication.sequence_number}  {report}")

    stage.heading("3. Delete them")
    await stage.show("delete", "e2sub", "--all")
    _check_clean(ric)
    stage.console.print("Nothing is left on the nodes or in the routes.", style="bold green")

    stage.heading("4. See a node's data without an xApp")
    await _watch(stage, "--node", node.name, "-m", "DRB.UEThpDl", "-m", "DRB.UEThpUl", "--per-ue", "--count", "5")
    _check_clean(ric)

    if stage.keep:
        stage.heading("Applying the examples again, for you to look at")
        await _apply(stage, xapps)
    return [
        f"kubectl -n {stage.namespace} get e2nodes,e2sub",
        f"kubectl -n {stage.namespace} edit e2sub kpimon-throughput",
        f"{Path(sys.argv[0]).absolute()} explain kpimon-throughput",
        f"{Path(sys.argv[0]).absolute()} watch kpimon-throughput --listen 127.0.0.1:0",
        f"curl {operator.rest_url}/ric/v1/subscriptions",
        f"tail -f {operator.log_file}",
    ]


def _check_clean(ric: Ric) -> None:
    if left := ric.subscriptions or ric.rtmgr.entries or ric.rtmgr.groups:
        raise LabError(f"the deletion left {left}")


async def _watch(stage: Stage, *args: str) -> None:
    """It writes to our own output, so on a terminal its table is live."""
    stage.console.print(f"$ submgr watch {' '.join(args)}")
    command = tied([*watcher.COMMAND, *args, "--duration=60s", "-o", "table", "-n", stage.namespace])
    process = await asyncio.create_subprocess_exec(*command, env=watcher.environment(stage.cluster))
    try:
        if await process.wait():
            raise LabError("submgr watch got nothing")
    finally:
        if process.returncode is None:
            process.terminate()
            await process.wait()


async def _apply(stage: Stage, xapps: dict[Path, Xapp]) -> None:
    documents = []
    for file, xapp in xapps.items():
        documents.append(yaml.safe_load(file.read_bytes()))
        documents[-1]["spec"]["xapp"] = xapp.spec
    stage.console.print(await stage.kubectl("apply", "-f", "-", input=yaml.safe_dump_all(documents)), end="")
    await stage.kubectl("wait", "e2sub", "--all", "--for=condition=Ready", "--timeout=30s")
