"""Stories that only real pods can tell. scripts/e2e-cluster runs them, against manifests/overlays/lab."""

import json
import os
import subprocess
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
import yaml

from submgr_lab.ric import until
from tests.e2e.test_installed import ROOT, installed  # noqa: F401

LEADER = "submgr.ricplt/leader=submgr"
PATIENCE = 180


@pytest.fixture
def site(installed):  # noqa: F811
    return installed


@asynccontextmanager
async def pod(site, program, *args):
    """Run a program of this folder from our image. Gives the pod's address and a reader of what it has printed."""
    name = program.replace("_", "-")
    container = {
        "name": name,
        "image": "submgr-operator",
        "imagePullPolicy": "IfNotPresent",
        "command": ["python", "-c", Path(__file__).with_name(f"{program}.py").read_text(), *args],
        "env": [{"name": "POD_IP", "valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}}],
    }
    # With no grace at all, deleting the pod would return while its program still runs.
    spec = {"containers": [container], "restartPolicy": "Never", "terminationGracePeriodSeconds": 1}
    manifest = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}, "spec": spec}

    async def printed():
        return [json.loads(line) for line in (await site.kubectl("-n", "ricxapp", "logs", name)).splitlines()]

    site.cluster.ensure_namespace("ricxapp")
    await site.kubectl("-n", "ricxapp", "create", "-f", "-", input=json.dumps(manifest))
    try:
        await site.kubectl("-n", "ricxapp", "wait", "--for=condition=Ready", f"pod/{name}", f"--timeout={PATIENCE}s")
        yield await site.kubectl("-n", "ricxapp", "get", "pod", name, "-o", "jsonpath={.status.podIP}"), printed
    finally:
        await site.kubectl("-n", "ricxapp", "delete", "pod", name)


@asynccontextmanager
async def busy_xapp(site):
    """Gives a check that the xApp can subscribe again, and that its first subscription has missed nothing."""
    steady, busy = [(await site.ric("POST", "/nodes", {}))["name"] for _ in range(2)]
    try:
        async with pod(site, "xapp", steady, busy) as (_, printed):

            async def count(key):
                return sum(key in event for event in await printed())

            async def is_served():
                before = {key: await count(key) for key in ("subscribed", "sequence")}

                async def goes_on():
                    return all([await count(key) >= earlier + 3 for key, earlier in before.items()])

                await until(goes_on, PATIENCE, "the xApp to subscribe and receive")
                events = await printed()
                numbers = [event["sequence"] for event in events if "sequence" in event]
                assert numbers == list(range(numbers[0], numbers[0] + len(numbers)))
                assert [event for event in events if "failed" in event] == []
                assert (await site.ric("GET", f"/nodes/{steady}"))["messages"] == 1

            await is_served()
            yield is_served
    finally:
        await site.kubectl("-n", "ricplt", "delete", "e2subscriptions", "--all", f"--timeout={PATIENCE}s")
        for node in (steady, busy):
            await site.ric("DELETE", f"/nodes/{node}")


@asynccontextmanager
async def applied(site, namespace, text):
    await site.kubectl("-n", namespace, "apply", "--server-side", "-f", "-", input=text)
    try:
        yield
    finally:
        options = "--cascade=foreground", "--ignore-not-found", f"--timeout={PATIENCE}s"
        await site.kubectl("-n", namespace, "delete", *options, "-f", "-", input=text)


async def rolled_out(site, namespace="ricplt", name="submgr"):
    """Wait until only the Deployment's present pods are left."""
    await site.kubectl("-n", namespace, "rollout", "status", f"deployment/{name}", f"--timeout={PATIENCE}s")

    async def none_is_ending():
        return "deletionTimestamp" not in await site.kubectl("-n", namespace, "get", "pods", "-o", "json")

    await until(none_is_ending, PATIENCE)


async def install(site, overlay):
    path = ROOT / "manifests/overlays" / overlay
    await site.kubectl("apply", "--server-side", "--force-conflicts", "-k", path, namespace=None)


async def set_is_ready(site, name):
    await site.kubectl("wait", "--for=condition=Ready", f"e2set/{name}", f"--timeout={PATIENCE}s")


async def test_an_xapp_receives_throughout_a_rolling_restart_and_the_deletion_of_the_leader(site):
    async with busy_xapp(site) as is_served:
        await site.kubectl("-n", "ricplt", "rollout", "restart", "deployment/submgr")
        await rolled_out(site)
        await is_served()
        assert "deleted" in await site.kubectl("-n", "ricplt", "delete", "pod", "-l", LEADER)
        await rolled_out(site)
        await is_served()


async def test_the_collector_serves_values_and_leaves_the_routes_while_it_is_away(site):
    scrape = "import urllib.request as u; print(u.urlopen('http://submgr-collector:8080/ric/v1/metrics').read())"

    async def has_values():
        command = "exec", "deployment/submgr-collector", "--", "python", "-c", scrape
        return 'measurement="DRB.UEThpDl"' in await site.kubectl("-n", "ricwatch", *command, check=False)

    async def is_left_out():
        reasons = await site.kubectl("get", "e2subscriptions", "-o", "jsonpath={.items[*].status.items[*].reason}")
        return set(reasons.split()) == {"ReceiverAway"} and not (await site.ric("GET", "/rtmgr"))["groups"]

    await install(site, "collector")
    async with applied(site, "default", (ROOT / "examples/collector/cells.yaml").read_text()):
        await until(has_values, PATIENCE)
        await site.kubectl("-n", "ricwatch", "scale", "deployment/submgr-collector", "--replicas=0")
        await until(is_left_out, PATIENCE)
        await site.kubectl("-n", "ricwatch", "scale", "deployment/submgr-collector", "--replicas=1")
        await set_is_ready(site, "cells")
        await until(has_values, PATIENCE)


async def test_the_a1_service_puts_a_policy_on_its_ric_and_takes_it_off_after_a_restart(site):
    await install(site, "a1")
    async with pod(site, "near_rt_ric") as (address, printed):
        ric = (ROOT / "examples/a1/near-rt-ric.yaml").read_text()
        async with applied(site, "nonrtric", ric.replace("service-ricplt-a1mediator-http.ricplt", address)):
            async with applied(site, "nonrtric", (ROOT / "examples/a1/policy.yaml").read_text()):
                assert await until(printed, PATIENCE) == [{"cell-load-cap": {"cell": "c1", "maxLoad": 70}}]
                await site.kubectl("-n", "nonrtric", "rollout", "restart", "deployment/submgr-a1")
                await rolled_out(site, "nonrtric", "submgr-a1")
            assert (await printed())[1:] == [{}]


async def test_running_pods_are_upgraded_from_the_last_release_and_no_node_notices(site, tmp_path):
    release = os.environ["SUBMGR_E2E_RELEASE"]
    archive = subprocess.check_output(["git", "archive", release], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive, check=True)
    rendered = await site.kubectl("kustomize", tmp_path / "manifests/overlays/lab")
    objects = [one for one in yaml.safe_load_all(rendered) if one["metadata"]["name"] != "submgr-lab-ric"]
    (deployment,) = (one for one in objects if one["kind"] == "Deployment")
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    container["image"] = f"submgr-operator:{release}"
    container["env"].append({"name": "USER", "value": "submgr"})  # That image starts only if its user has a name.
    apply = "apply", "--server-side", "--force-conflicts", "-f", "-"
    await site.kubectl(*apply, input=yaml.safe_dump_all(objects), namespace=None)
    await rolled_out(site)

    async def state():
        nodes = await site.ric("GET", "/nodes")
        stored = json.loads(await site.kubectl("get", "e2subscriptions", "-o", "json"))["items"]
        return nodes[:3], [(one["metadata"]["uid"], one["status"]["items"]) for one in stored]

    # The set keeps to the DUs that are there now, since the xApp's nodes must run nothing else.
    await site.kubectl("label", "--overwrite", "e2nodes", "--all", "story=upgrade")
    example = (tmp_path / "examples/fleet/throughput.yaml").read_text()
    async with (
        applied(site, "default", example.replace("submgr.ricplt/type: gnb", "story: upgrade")),
        busy_xapp(site) as is_served,
    ):
        await set_is_ready(site, "throughput")
        before = await state()
        await install(site, "lab")
        await rolled_out(site)
        assert release not in await site.kubectl("-n", "ricplt", "get", "pods", "-o", "jsonpath={..image}")
        await is_served()
        await set_is_ready(site, "throughput")
        assert await state() == before
