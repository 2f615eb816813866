"""What a kubelet would do, since the local control plane has none: run a Deployment's own command, with its own
files, variables and token. Each pod gets a loopback address, and the cluster's DNS names are replaced by addresses."""

import os
import random
import re
import sys
from pathlib import Path

import yaml

from submgr_lab.process import Child

ROOT = Path(__file__).parents[2]
NAMESPACE = "/api/v1/namespaces/ricplt"
_DNS_NAME = re.compile(r"[\w-]+\.(ricplt|ricxapp|ricwatch)\b(?!/)")


def loopback():
    """An address of its own lets a pod keep its usual ports."""
    return "127." + ".".join(str(random.SystemRandom().randint(2, 254)) for _ in range(3))


def localised(text, addresses):
    """Fails on a name that has no address, so that nothing is ever looked up."""
    return _DNS_NAME.sub(lambda name: name[0] if name[0] == "submgr.ricplt" else addresses[name[0]], text)


def run_pod(cluster, deployment, name, address, addresses, directory, namespace="ricplt"):
    core = f"/api/v1/namespaces/{namespace}"
    pod = cluster.request("GET", f"/apis/apps/v1/namespaces/{namespace}/deployments/{deployment}")[1]["spec"][
        "template"
    ]
    pod["metadata"] |= {"name": name, "namespace": namespace}
    cluster.request("DELETE", f"{core}/pods/{name}")
    status, answer = cluster.request("POST", f"{core}/pods", pod)
    assert status == 201, answer
    (container,) = pod["spec"]["containers"]
    (directory := directory / name).mkdir()

    def config_map(reference):
        data = cluster.request("GET", f"{core}/configmaps/{reference['name']}")[1]["data"]
        return {key: localised(value, addresses) for key, value in data.items()}

    env = {"PATH": os.environ["PATH"], "KUBECONFIG": str(directory / "kubeconfig")}
    for source in container.get("envFrom", ()):
        env |= config_map(source["configMapRef"])
    for variable in container.get("env", ()):
        if "value" in variable:
            env[variable["name"]] = localised(variable["value"], addresses)
        else:
            field = variable["valueFrom"]["fieldRef"]["fieldPath"]
            env[variable["name"]] = pod["metadata"][field.removeprefix("metadata.")]
    program, *args = (localised(word, addresses) for word in container["command"] if word != "--bind=0.0.0.0")
    for volume in pod["spec"].get("volumes", ()):
        (mount,) = (one["mountPath"] for one in container["volumeMounts"] if one["name"] == volume["name"])
        for file, text in config_map(volume["configMap"]).items() if "configMap" in volume else ():
            (directory / file).write_text(text)
            args = [str(directory / file) if word == f"{mount}/{file}" else word for word in args]
    if account := pod["spec"].get("serviceAccountName"):
        config = yaml.safe_load(cluster.kubeconfig.read_text())
        token = cluster.request("POST", f"{core}/serviceaccounts/{account}/token", {})[1]["status"]["token"]
        config["users"][0]["user"] = {"token": token}
        (directory / "kubeconfig").write_text(yaml.safe_dump(config))
    return Child(name, [Path(sys.executable).with_name(program), *args, f"--bind={address}"], directory / "log", env)


def selected_pods(cluster, service):
    selector = cluster.request("GET", f"{NAMESPACE}/services/{service}")[1]["spec"]["selector"]
    query = ",".join(f"{key}={value}" for key, value in selector.items())
    return [
        pod["metadata"]["name"] for pod in cluster.request("GET", f"{NAMESPACE}/pods?labelSelector={query}")[1]["items"]
    ]
