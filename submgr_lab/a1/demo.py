"""`submgr demo a1`: a policy survives a restart of its RIC, and one of the service."""

import asyncio
import secrets
import shlex
import signal
from contextlib import AsyncExitStack
from pathlib import Path

import yaml
from rich.console import Console

from submgr_core.a1.client import Dialect
from submgr_lab import LabError
from submgr_lab.a1.ric import NearRtRic
from submgr_lab.a1.service import PolicyService
from submgr_lab.cluster import Cluster, ControlPlane
from submgr_lab.files import shipped
from submgr_lab.waiting import until

TYPE = "20100"
SCHEMA = {
    "$schema": "http://json-schema.org/draft-07/schema#",
    "type": "object",
    "properties": {"cell": {"type": "string"}, "maxLoad": {"type": "integer", "minimum": 0, "maximum": 100}},
    "required": ["cell", "maxLoad"],
    "additionalProperties": False,
}


async def main(keep: bool, kubeconfig: Path | None) -> int:
    """With `keep`, everything runs on until Ctrl-C. With `kubeconfig`, a namespace of that cluster is used."""
    console = Console(highlight=False, markup=False, soft_wrap=True)
    task, loop = asyncio.current_task(), asyncio.get_running_loop()
    assert task
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, task.cancel)
    finished = False
    try:
        async with AsyncExitStack() as stack:
            if kubeconfig:
                cluster, namespace = Cluster.outside(kubeconfig), f"submgr-demo-a1-{secrets.token_hex(3)}"
                cluster.install_crds()
                stack.callback(cluster.request, "DELETE", f"/api/v1/namespaces/{namespace}")
            else:
                console.print("Starting a local Kubernetes control plane", style="bold")
                cluster, namespace = stack.enter_context(ControlPlane(controllers=False)), "nonrtric"
            ric = await stack.enter_async_context(NearRtRic(Dialect.OSC))
            ric.add_type(TYPE, SCHEMA)
            service = await stack.enter_async_context(PolicyService(cluster, namespace, interval=1))
            if kubeconfig:  # while the service can still remove its finalizers
                stack.push_async_callback(_kubectl, service, "delete", "a1policies", "--all", "--timeout=20s")
            await _story(console, service, ric)
            finished = True
            if keep:
                console.print("\nStill running; Ctrl-C stops it. Try:", style="bold")
                console.print(f"  export KUBECONFIG={shlex.quote(str(cluster.kubeconfig))}")
                console.print(f"  kubectl -n {namespace} get a1policies\n  curl {service.url}/policies")
                console.print(f"  curl -X POST {ric.url}/deleteinstances")
                await asyncio.Event().wait()
    except (LabError, TimeoutError) as error:
        Console(stderr=True, markup=False).print(f"The demo failed: {error}")
        return 1
    except asyncio.CancelledError:
        return 0 if finished else 130
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.remove_signal_handler(number)
    return 0


async def _story(console: Console, service: PolicyService, ric: NearRtRic) -> None:
    async def show(kind: str) -> None:
        console.print(f"$ kubectl get {kind}\n{await _kubectl(service, 'get', kind)}", end="")

    console.print("\n1. Declare a simulated near-real-time RIC and a policy for it", style="bold")
    declared = yaml.safe_load((shipped("examples") / "a1/near-rt-ric.yaml").read_bytes())
    await service.apply("NearRtRic", "ric1", **declared["spec"] | {"baseUrl": ric.url})
    await _kubectl(service, "apply", "-f", str(shipped("examples") / "a1/policy.yaml"))
    await service.reaches("NearRtRic", "ric1", "Available")
    await service.reaches("A1Policy", "cell-load-cap", "Accepted")
    await show("nearrtrics")

    console.print("\n2. An rApp puts two more through the REST API; one breaks the type's schema", style="bold")
    for load in (150, 40):
        query = {"id": "Night Cap", "ric": "ric1", "service": "energy-saver", "type": TYPE}
        response = await service.call("PUT", "/policy", {"cell": "c2", "maxLoad": load}, **query)
        console.print(f"PUT /policy with maxLoad {load}: {response.status} {response.text}")
    await show("a1policies")
    before = ric.bodies()
    console.print(f"The RIC holds {before}")

    console.print("\n3. The RIC goes down and forgets its policies", style="bold")
    await ric.stop()
    ric.policies.clear()
    await service.reaches("NearRtRic", "ric1", "Unavailable")
    await show("nearrtrics")

    console.print("\n4. The service is killed too. Both start again", style="bold")
    service.child.kill()
    await service.start()
    ric.calls.clear()
    await ric.start()
    await until(lambda: ric.bodies() == before, 30, "the policies to be restored")
    await service.reaches("NearRtRic", "ric1", "Available")
    console.print(f"The RIC was sent {ric.writes()}\nThe RIC holds {ric.bodies()}")
    console.print("\nThe policies survived both restarts.", style="bold green")


async def _kubectl(service: PolicyService, *args: str) -> str:
    return (await asyncio.to_thread(service.cluster.kubectl, "-n", service.namespace, *args)).stdout
