"""Each command that the manifests and the Compose guide give, started as its container would start it."""

import asyncio
import base64
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, build_opener

import pytest
import yaml

from submgr_lab.binaries import SERVERS, programs
from submgr_lab.ric import Ports
from tests.e2e.container import ROOT, Image
from tests.e2e.pods import loopback
from tests.e2e.world import API

ACCOUNT = "/var/run/secrets/kubernetes.io/serviceaccount"


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    return Image(tmp_path_factory.mktemp("image"))


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def install(cluster, cleanup, tmp_path):
    """Applies an overlay under another namespace, as a user's kustomization does. Gives its pod templates by name."""

    def apply(overlay, namespace):
        (directory := tmp_path / overlay).mkdir()
        relative = Path(*[".."] * len(directory.resolve().parts[1:]), *ROOT.parts[1:], "manifests/overlays", overlay)
        (directory / "kustomization.yaml").write_text(
            json.dumps({"namespace": namespace, "resources": [str(relative)]})
        )
        cluster.ensure_namespace(namespace)
        built = list(yaml.load_all(cluster.kubectl("kustomize", directory).stdout, yaml.CSafeLoader))
        objects = [one for one in built if one["kind"] not in ("CustomResourceDefinition", "Namespace")]
        # Other stories apply the same ClusterRoleBindings for the usual namespaces.
        for binding in (one for one in objects if one["kind"] == "ClusterRoleBinding"):
            binding["metadata"]["name"] += f"-{namespace}"
        cluster.kubectl("apply", "--server-side", "--force-conflicts", "-f", "-", input=yaml.safe_dump_all(objects))
        cleanup.callback(cluster.request, "DELETE", f"/api/v1/namespaces/{namespace}/pods")
        workloads = (one for one in objects if one["kind"] in ("Deployment", "Job"))
        return {one["metadata"]["name"]: (namespace, one["spec"]["template"]) for one in workloads}

    return apply


@pytest.fixture
def kubelet(cluster, image, cleanup, tmp_path):
    """Starts a pod with the variables, volumes and token that a kubelet would give it."""

    def start(name, namespace, template, hosts, *arguments):
        core, spec, server = f"/api/v1/namespaces/{namespace}", template["spec"], urlsplit(cluster.server)
        metadata = template["metadata"] | {"name": name, "namespace": namespace}
        (container,) = spec["containers"]
        if account := spec.get("serviceAccountName"):
            assert cluster.request("POST", f"{core}/pods", {"metadata": metadata, "spec": spec})[0] == 201

        def config_map(reference):
            return cluster.request("GET", f"{core}/configmaps/{reference['name']}")[1]["data"]

        env = {"KUBERNETES_SERVICE_HOST": server.hostname, "KUBERNETES_SERVICE_PORT": str(server.port)}
        for source in container.get("envFrom", ()):
            env |= config_map(source["configMapRef"])
        for one in container.get("env", ()):
            env[one["name"]] = one.get("value") or metadata[one["valueFrom"]["fieldRef"]["fieldPath"].split(".")[1]]
        files, writable, mounts = {}, {}, {one["name"]: one["mountPath"] for one in container.get("volumeMounts", ())}
        for volume in spec.get("volumes", ()):
            if "emptyDir" in volume:
                writable[mounts[volume["name"]]] = tmp_path / name / volume["name"]
                (tmp_path / name / volume["name"]).mkdir(parents=True)
            else:
                data = config_map(volume["configMap"])
                files |= {f"{mounts[volume['name']]}/{file}": text for file, text in data.items()}
        if account:
            authority = yaml.safe_load(cluster.kubeconfig.read_text())["clusters"][0]["cluster"]
            token = cluster.request("POST", f"{core}/serviceaccounts/{account}/token", {})[1]["status"]["token"]
            files[f"{ACCOUNT}/ca.crt"] = base64.b64decode(authority["certificate-authority-data"]).decode()
            files |= {f"{ACCOUNT}/token": token, f"{ACCOUNT}/namespace": namespace}
        pod = image.run(tmp_path / name, [*container["command"], *arguments], env, hosts, files, writable=writable)
        cleanup.callback(pod.kill)
        return pod

    return start


def get(url):
    """The body, or None unless the answer is a success."""
    try:
        with build_opener(ProxyHandler({})).open(url, timeout=10) as response:
            return response.read().decode()
    except OSError:
        return None


def wait_for_probes(pod, template, address):
    (container,) = template["spec"]["containers"]
    ports = {port["name"]: port["containerPort"] for port in container.get("ports", ())}
    for probe in (value["httpGet"] for key, value in container.items() if key.endswith("Probe")):
        url = f"http://{address}:{ports.get(probe['port'], probe['port'])}{probe['path']}"
        pod.wait_until(lambda url=url: get(url) is not None)


def test_a_container_has_no_user_name_nowhere_to_write_and_no_development_package(image, tmp_path):
    script = """if True:
        import getpass, importlib.util, os, tempfile
        for attempt in (getpass.getuser, tempfile.mkdtemp, lambda: open("/opt/submgr/new", "w")):
            try:
                print(attempt())
            except (KeyError, OSError):
                print("refused")
        print(os.getuid(), [name for name in ("kopf", "pytest", "pycrate", "pip") if importlib.util.find_spec(name)])
    """
    child = image.run(tmp_path, ["python", "-c", script], {}, {})
    child.wait_until(lambda: child.returncode is not None)
    assert child.log.read_text() == "refused\nrefused\nrefused\n65532 ['kopf']\n"


def test_every_deployment_starts_and_leaves_no_lease_when_it_is_uninstalled(
    cluster, namespace, no_operator, install, kubelet, cleanup
):
    cleanup.callback(cluster.request, "DELETE", f"{API}/e2nodes")
    templates = install("lab", namespace) | install("a1", namespace) | install("collector", namespace)
    files = (file for file in (ROOT / "manifests").rglob("*.yaml") if "chart" not in file.relative_to(ROOT).parts)
    shipped = re.findall(r"^kind: Deployment\nmetadata:\n  name: (\S+)", "".join(map(Path.read_text, files)), re.M)
    assert sorted(templates) == sorted(shipped)
    addresses = {name: loopback() for name in templates}
    hosts = {
        f"submgr-lab-ric.{namespace}": addresses["submgr-lab-ric"],
        f"service-{namespace}-submgr-rmr.{namespace}": addresses["submgr"],
        "submgr-collector.ricwatch": addresses["submgr-collector"],
    }
    pods = {name: kubelet(name, *templates[name], hosts, f"--bind={addresses[name]}") for name in templates}
    for name, pod in pods.items():
        wait_for_probes(pod, templates[name][1], addresses[name])
    for name, port in (("submgr", 8080), ("submgr-a1", 8081), ("submgr-collector", 8080)):
        metrics = get(f"http://{addresses[name]}:{port}/ric/v1/metrics")
        assert f'submgr_build_info{{version="{version("submgr-operator")}"}} 1' in metrics
    pods["submgr"].wait_until(lambda: len(cluster.request("GET", f"{API}/e2nodes")[1]["items"]) >= 3)

    def leases():
        return cluster.request("GET", f"/apis/coordination.k8s.io/v1/namespaces/{namespace}/leases")[1]["items"]

    pods["submgr"].wait_until(lambda: [bool(one["metadata"].get("ownerReferences")) for one in leases()] == [True] * 2)
    assert [name for name, pod in pods.items() if re.search("Traceback|forbidden", pod.log.read_text())] == []
    cluster.kubectl("-n", namespace, "delete", "serviceaccount,role", "submgr", "submgr-a1")
    pods["submgr"].wait_until(lambda: not leases())


async def test_the_preflight_job_passes_beside_a_ric_and_changes_nothing(cluster, own_world, install, kubelet):
    platform = loopback()
    world = await own_world(start=False, bind=platform, ports=Ports(38000, 3800, 4560, 3801))
    namespace = world.namespace
    await world.ric.add_node()
    world.ric.submgr.add(ours := loopback())
    dbaas = {"metadata": {"name": f"configmap-{namespace}-dbaas-appconfig"}, "data": world.redis.env}
    dbaas["data"] |= {"RMR_SRC_ID": ours}
    await world.request("POST", f"/api/v1/namespaces/{namespace}/configmaps", dbaas)
    (job,) = (await asyncio.to_thread(install, "ric-dep-preflight", namespace)).values()
    assert (await world.kubectl("get", "services,deployments,networkpolicies", "-o", "name")).stdout == ""

    written = cluster.writes("e2nodes", "e2subscriptions", "e2subscriptionsets")
    pod = kubelet("check", *job, {f"service-{namespace}-rtmgr-http.{namespace}": platform})
    await asyncio.to_thread(pod.wait_until, lambda: pod.returncode is not None)
    said = pod.log.read_text()
    assert pod.returncode == 0, said
    assert re.findall(r"^ok +(\w+):", said, re.M) == ["settings", "CRDs", "rights", "start", "Redis", "rtmgr"]
    assert "1 E2 nodes, of which 1 are connected" in said
    assert f"knows the Subscription Manager as {ours}:4560" in said
    assert cluster.writes("e2nodes", "e2subscriptions", "e2subscriptionsets") == written
    assert (await world.kubectl("get", "leases,events", "-o", "name")).stdout == ""
    assert not world.ric.rtmgr.calls


def test_the_compose_guides_containers_start(image, cleanup, tmp_path):
    guide, address = (ROOT / "docs/compose.md").read_text(), loopback()
    prepare = re.search(r"^ *(submgr lab programs .*)", guide, re.M)[1]
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    at_hand = str(programs(SERVERS, any_release=True)["etcd"].parent)  # This spares the build.
    env = os.environ | {"PATH": path, "KUBEBUILDER_ASSETS": at_hand}
    subprocess.run(prepare, shell=True, check=True, cwd=tmp_path, env=env)
    cleanup.callback(shutil.rmtree, tmp_path / "submgr")
    override = yaml.safe_load(re.search(r"```yaml\n(.*?) *```", guide, re.S)[1].replace("10.0.2.30", address))

    def up(name, *arguments, **inherited):
        service, directory = override["services"][name], tmp_path / f"{name}-container"
        (directory / "tmp").mkdir(parents=True)
        volumes, writable = {}, {"/tmp": directory / "tmp"}  # Compose leaves /tmp writable.
        for source, target, *read_only in (volume.split(":") for volume in service["volumes"]):
            (volumes if read_only else writable)[target] = tmp_path / source
        command = [*image.entrypoint, *shlex.split(service["command"]), *arguments]
        env = inherited | dict(one.split("=") for one in service["environment"])
        child = image.run(directory, command, env, {}, None, volumes, writable, int(service["user"]))
        cleanup.callback(child.kill)
        return child

    up("cluster").wait_until((tmp_path / "submgr/state/kubeconfig").exists)
    operator = up("submgr", f"--bind={address}", DBAAS_SERVICE_HOST=address, RMR_SRC_ID=address)
    operator.wait_until(lambda: get(f"http://{address}:8088/ric/v1/subscriptions") == "[]")
    assert "Traceback" not in operator.log.read_text()
