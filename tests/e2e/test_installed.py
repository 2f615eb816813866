"""Stories that need no control over processes, against an installation of manifests/overlays/lab.

scripts/e2e-cluster names a cluster in the SUBMGR_E2E_* variables. Without them the overlay is installed in the
local control plane, which the stories then treat as any outside cluster."""

import asyncio
import json
import os
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import dataclass, field
from types import SimpleNamespace

import aiohttp
import pytest

from submgr_lab.cluster import Cluster
from submgr_lab.process import is_free
from submgr_lab.ric import until
from tests.e2e.pods import NAMESPACE, ROOT, localised, loopback, run_pod, selected_pods
from tests.e2e.world import API
from tests.e2e.xapp_requests import params

FIRST = "gnbd_001_001_0000aa_0"


@dataclass
class Installation:
    cluster: Cluster
    control_url: str
    rest_url: str
    addresses: dict = field(default_factory=dict)

    def example(self, name):
        text = (ROOT / "examples/fleet" / name).read_text()
        return localised(text, self.addresses) if self.addresses else text

    async def kubectl(self, *args, namespace="default", **options):
        chosen = ("-n", namespace) if namespace else ()
        return (await asyncio.to_thread(self.cluster.kubectl, *chosen, *args, **options)).stdout

    async def call(self, method, url, body=None):
        async with aiohttp.request(method, url, json=body) as response:
            assert response.ok, await response.text()
            return await response.json() if response.status != 204 else None

    async def ric(self, method, path, body=None):
        return await self.call(method, self.control_url + path, body)

    async def runs(self, *counts):
        """Waits until each node runs so many subscriptions."""

        async def agrees():
            return tuple(len(node["subscriptions"]) for node in await self.ric("GET", "/nodes")) == counts

        await until(agrees, 60, f"the nodes to run {counts} subscriptions")

    def versions(self):
        kinds = ("e2nodes", "e2subscriptions", "e2subscriptionsets")
        listed = (self.cluster.request("GET", f"{API}/{plural}")[1]["items"] for plural in kinds)
        return [one["metadata"]["resourceVersion"] for items in listed for one in items]


@pytest.fixture(scope="module")
def installed(request, tmp_path_factory):
    if kubeconfig := os.environ.get("SUBMGR_E2E_KUBECONFIG"):
        urls = os.environ["SUBMGR_E2E_CONTROL_URL"], os.environ["SUBMGR_E2E_REST_URL"]
        yield Installation(Cluster.outside(kubeconfig), *urls)
        return
    cluster, directory = request.getfixturevalue("cluster"), tmp_path_factory.mktemp("pods")
    names = ("submgr-lab-ric.ricplt", "service-ricplt-submgr-rmr.ricplt", "service-ricxapp-kpimon-rmr.ricxapp")
    addresses = {name: loopback() for name in (*names, "service-ricplt-dbaas-tcp.ricplt")}
    ric, submgr, *_ = addresses.values()
    cluster.kubectl("apply", "--server-side", "--force-conflicts", "-k", ROOT / "manifests/overlays/lab")
    with ExitStack() as cleanup:
        cleanup.callback(cluster.request, "DELETE", f"{API}/e2nodes")
        cleanup.callback(cluster.request, "DELETE", f"{NAMESPACE}/pods")
        cleanup.callback((simulator := run_pod(cluster, "submgr-lab-ric", "ric", ric, addresses, directory)).kill)
        simulator.wait_until(lambda: not is_free(3802, ric))
        cleanup.callback((operator := run_pod(cluster, "submgr", "submgr-0", submgr, addresses, directory)).stop)
        operator.wait_until(lambda: selected_pods(cluster, "service-ricplt-submgr-http"))
        outside = Cluster.outside(cluster.kubeconfig)
        yield Installation(outside, f"http://{ric}:3802", f"http://{submgr}:8088", addresses)
    assert not [word for word in ("forbidden", "Traceback") if word in operator.log.read_text()], (
        operator.log.read_text()
    )


@pytest.fixture(autouse=True)
async def _clean_up(installed):
    """Even after a failure, and while the operator can still remove its finalizers."""
    yield
    for namespace in ("default", "ricplt"):
        await installed.kubectl("delete", "e2set,e2sub", "--all", "--timeout=60s", namespace=namespace)


async def test_the_examples_cover_the_fleet_and_applying_them_again_changes_nothing(installed):
    examples = "---\n".join(installed.example(file.name) for file in sorted((ROOT / "examples/fleet").iterdir()))
    await installed.kubectl("apply", "--server-side", "-f", "-", input=examples)
    await installed.kubectl("wait", "--for=condition=Ready", "e2set", "--all", "--timeout=60s")
    nodes, versions = await installed.ric("GET", "/nodes"), installed.versions()
    assert [len(node["subscriptions"]) for node in nodes] == [2, 1, 1]
    for _ in range(2):
        await installed.kubectl("apply", "--server-side", "-f", "-", input=examples)
    assert await installed.kubectl("diff", "--server-side", "-f", "-", input=examples) == ""
    assert (await installed.ric("GET", "/nodes"), installed.versions()) == (nodes, versions)

    edited = installed.example("throughput.yaml").replace("reportingPeriodMs: 1000", "reportingPeriodMs: 2000")
    await installed.kubectl("apply", "--server-side", "-f", "-", input=edited)
    await installed.kubectl("wait", "--for=condition=Ready", "e2set/throughput", "--timeout=60s")
    after = await installed.ric("GET", "/nodes")
    assert [
        len(set(new["subscriptions"]) - set(old["subscriptions"])) for old, new in zip(nodes, after, strict=True)
    ] == [1, 1, 1]

    await installed.ric("POST", "/nodes", {})
    await installed.runs(2, 1, 1, 1)
    await installed.kubectl("delete", "e2set", "--all", "--cascade=foreground", "--timeout=60s")
    await installed.runs(0, 0, 0, 0)
    assert (await installed.ric("GET", "/rtmgr"))["entries"] == {}


async def test_an_xapp_subscribes_over_rest_gets_indications_and_can_be_explained(installed):
    xapp = await installed.ric("POST", "/xapps", {})
    endpoint = {"Host": xapp["host"], "HTTPPort": xapp["http_port"], "RMRPort": xapp["rmr_port"]}
    url = f"{installed.rest_url}/ric/v1/subscriptions"
    rest_id = (await installed.call("POST", url, params(FIRST, SimpleNamespace(client_endpoint=endpoint))))[
        "SubscriptionId"
    ]

    async def fed():
        seen = await installed.ric("GET", f"/xapps/{xapp['address']}")
        return seen["notifications"] and seen["indications"]

    (instance_id,) = await until(fed, 30)
    command = [sys.executable, "-m", "submgr_operator", "explain", rest_id, "-o", "json"]
    env = os.environ | {"KUBECONFIG": str(installed.cluster.kubeconfig)}
    report = json.loads(await asyncio.to_thread(subprocess.check_output, command, env=env))
    assert (report["state"], report["items"][0]["instanceId"]) == ("Ready", int(instance_id))
    await installed.call("DELETE", f"{url}/{rest_id}")
    await until(lambda: not installed.cluster.request("GET", f"{API}/e2subscriptions")[1]["items"], 30)
    assert (await installed.ric("GET", f"/nodes/{FIRST}"))["subscriptions"] == []
