"""manifests/ on a real API server."""

import asyncio
import json
import re
import shutil
import subprocess
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import yaml

from submgr_lab.ric import Ports, until
from tests.e2e.fleet import SETS, apply_set, counts, fleet, runs, shown
from tests.e2e.pods import NAMESPACE, ROOT, loopback, run_pod, selected_pods
from tests.e2e.world import API, item
from tests.e2e.xapp_requests import params, post, unsubscribe

MANIFESTS = ROOT / "manifests"
SERVICES = ("service-ricplt-submgr-http", "service-ricplt-submgr-rmr")


@pytest.fixture(scope="module")
def applied(cluster):
    return cluster.kubectl("apply", "--validate=strict", "-k", MANIFESTS)


def test_the_install_has_the_services_of_a_stock_ric(cluster, applied):
    pod = cluster.request("GET", "/apis/apps/v1/namespaces/ricplt/deployments/submgr")[1]["spec"]["template"]
    listening = {port["name"]: port["containerPort"] for port in pod["spec"]["containers"][0]["ports"]}
    specs = [cluster.request("GET", f"{NAMESPACE}/services/{name}")[1]["spec"] for name in SERVICES]
    assert [{port["port"]: listening[port["targetPort"]] for port in spec["ports"]} for spec in specs] == [
        {8088: 8088, 8080: 8080, 3800: 8088},
        {4560: 4560, 4561: 4561},
    ]


def test_the_install_guides_dry_run_passes_beside_the_charts_headless_services(cluster, namespace):
    for name, ports in zip(SERVICES, ({"http": 3800}, {"rmrdata": 4560, "rmrroute": 4561}), strict=True):
        spec = {"clusterIP": "None", "selector": {"app": "ricplt-submgr"}}
        spec["ports"] = [{"name": key, "port": port, "targetPort": key} for key, port in ports.items()]
        service = {"metadata": {"name": name}, "spec": spec}
        assert cluster.request("POST", f"/api/v1/namespaces/{namespace}/services", service)[0] == 201
    built = cluster.kubectl("kustomize", MANIFESTS / "overlays/ric-dep").stdout
    moved = built.replace("namespace: ricplt", f"namespace: {namespace}")
    tried = cluster.kubectl("apply", "--dry-run=server", "-f", "-", input=moved).stdout
    assert f"service/{SERVICES[1]} configured (server dry run)" in tried


def test_every_pod_is_admitted_at_the_restricted_level(cluster, namespace):
    restricted = {"metadata": {"labels": {"pod-security.kubernetes.io/enforce": "restricted"}}}
    cluster.request("PATCH", f"/api/v1/namespaces/{namespace}", restricted)
    cluster.request("POST", f"/api/v1/namespaces/{namespace}/serviceaccounts", {"metadata": {"name": "submgr"}})
    built = yaml.safe_load_all(cluster.kubectl("kustomize", MANIFESTS / "overlays/lab").stdout)
    pods = [one["spec"]["template"] | {"metadata": {"name": "p"}} for one in built if one["kind"] == "Deployment"]
    lax = {"metadata": {"name": "p"}, "spec": pods[0]["spec"] | {"securityContext": {}}}
    path = f"/api/v1/namespaces/{namespace}/pods?dryRun=All"
    assert [cluster.request("POST", path, pod)[0] for pod in (*pods, lax)] == [201, 201, 403]


def test_the_operator_and_the_user_roles_may_do_no_more_than_they_need(cluster, applied):
    def may(user, verb, resource, group="submgr.ricplt", namespace="default"):
        attributes = {"verb": verb, "resource": resource, "group": group, "namespace": namespace}
        review = {"spec": {"user": user, "resourceAttributes": attributes}}
        answer = cluster.request("POST", "/apis/authorization.k8s.io/v1/subjectaccessreviews", review)[1]
        return answer["status"]["allowed"]

    for role in ("submgr-view", "submgr-edit"):
        binding = {"metadata": {"name": role}, "roleRef": {"kind": "ClusterRole", "name": role}}
        binding["subjects"] = [{"kind": "User", "name": role}]
        cluster.request("POST", "/apis/rbac.authorization.k8s.io/v1/namespaces/default/rolebindings", binding)
    operator = "system:serviceaccount:ricplt:submgr"
    assert may(operator, "create", "e2subscriptions")
    assert not may(operator, "get", "secrets", "", "ricplt")
    assert not may(operator, "list", "configmaps", "")
    assert not may(operator, "patch", "e2subscriptionsets")
    assert may("submgr-view", "list", "e2subscriptionsets")
    assert not may("submgr-view", "create", "e2subscriptionsets")
    assert may("submgr-edit", "create", "e2subscriptionsets")
    assert not may("submgr-edit", "create", "e2subscriptionsets", namespace="ricplt")


async def test_the_deployments_own_command_and_rights_serve_the_whole_life_cycle(cluster, applied, own_world, tmp_path):
    platform, first, second = loopback(), loopback(), loopback()
    world = await own_world(start=False, bind=platform, ports=Ports(38000, 3800, 4560, 3801))
    dbaas = {"metadata": {"name": "configmap-ricplt-dbaas-appconfig"}, "data": world.redis.env}
    await world.request("POST", f"{NAMESPACE}/configmaps", dbaas)
    await asyncio.to_thread(cluster.kubectl, "apply", "-k", MANIFESTS / "overlays/ric-dep")
    peers = ("rtmgr-http", "rtmgr-rmr", "dbaas-tcp", "e2mgr-http")
    addresses = {f"service-ricplt-{name}.ricplt": platform for name in peers}
    pods = {}

    async def leads(name):
        await until(lambda: [selected_pods(cluster, service) for service in SERVICES] == [[name]] * 2, 60)

    with ExitStack() as cleanup:
        cleanup.callback(cluster.request, "DELETE", f"{NAMESPACE}/pods")
        for name, address in (("submgr-a", first), ("submgr-b", second)):
            world.ric.submgr.add(address)
            names = addresses | {"service-ricplt-submgr-rmr.ricplt": address}
            pods[name] = run_pod(cluster, "submgr", name, address, names, tmp_path)
            cleanup.callback(pods[name].stop)
            await leads("submgr-a")
        world.operator = SimpleNamespace(
            namespace="ricplt", running=True, rest_url=f"http://{first}:8088", ops_url=f"http://{first}:8080"
        )
        xapp, nodes = await world.ric.xapp(), await fleet(world, 2)
        await apply_set(world, xapp)
        await counts(world, ready=2)
        status, answer = await post(world, params(nodes[0], xapp))
        assert status == 201
        await until(lambda: xapp.notifications)
        assert await unsubscribe(world, answer["SubscriptionId"]) == 204

        async def standby_is_ready():
            pods["submgr-b"].check()
            probe = cluster.request("GET", f"{NAMESPACE}/pods/submgr-b")[1]["spec"]["containers"][0]["readinessProbe"]
            if "standing by" in pods["submgr-b"].log.read_text():
                async with world.http.get(f"http://{second}:8080{probe['httpGet']['path']}") as response:
                    return response.ok
            return False

        await until(standby_is_ready, 60)
        assert await asyncio.to_thread(pods["submgr-a"].stop, 20) == 0
        await leads("submgr-b")
        await apply_set(world, xapp, item(definition="02"))
        await world.ready("all", **SETS)
        assert runs(nodes) == ["02", "02"]

        world.ric.rtmgr.fail(1000, kind="delete")
        await world.ric.remove_node(nodes[1].name)
        await shown(world, nodes[1], "ABSENT")
        await until(world.tombstones, 20)
        await world.request("PATCH", f"{API}/e2nodes/{nodes[1].name.replace('_', '-')}", {"metadata": {"labels": None}})
        await shown(world, nodes[1], None)
        await world.tidy()
    assert not [line for pod in pods.values() for line in pod.log.read_text().splitlines() if "forbidden" in line]


async def test_every_metric_that_the_alerts_and_the_dashboard_name_exists(world):
    built = yaml.safe_load_all((await world.kubectl("kustomize", MANIFESTS / "monitoring")).stdout)
    objects = {one["kind"]: one for one in built}
    dashboard = json.loads(objects["ConfigMap"]["data"]["submgr.json"])
    queries = [rule["expr"] for group in objects["PrometheusRule"]["spec"]["groups"] for rule in group["rules"]]
    queries += [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    text = re.sub(
        r"\{.*?\}|\[.*?\]|\b(by|ignoring) \(.*?\)|\w+ *\(|\band\b", " ", re.sub(r" by \(.*?\)", "", " ".join(queries))
    )
    named = set(re.findall(r"[A-Za-z_]\w*", text))
    async with world.http.get(
        world.operator.ops_url + objects["PodMonitor"]["spec"]["podMetricsEndpoints"][0]["path"]
    ) as response:
        exposed = await response.text()
    assert len(named) > 15
    assert named <= set(re.findall(r"^(?:# TYPE )?(\w+)", exposed, re.MULTILINE))
    assert [label for label in re.findall(r'\w+="\w+"', " ".join(queries)) if label not in exposed] == []


@pytest.mark.parametrize(
    ("tools", "cause"),
    [
        ({}, "no container engine answers"),
        ({"docker": "false", "podman": "false", "kind": "true"}, "no container engine answers"),
        ({"docker": "false", "podman": "true"}, "kind is not installed"),
    ],
)
def test_the_kind_run_says_what_is_missing(tmp_path, tools, cause):
    for tool, program in tools.items():
        (tmp_path / tool).symlink_to(shutil.which(program))
    command = [shutil.which("bash"), ROOT / "scripts/e2e-kind"]
    done = subprocess.run(command, env={"PATH": str(tmp_path)}, capture_output=True, text=True)
    assert (done.returncode, cause in done.stderr) == (1, True)
