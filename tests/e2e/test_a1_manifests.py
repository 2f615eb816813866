"""The overlay and the examples, on a real API server. No pod runs: the service runs here, with the pod's token."""

import json
from pathlib import Path

import yaml

from submgr_core.a1.client import Dialect
from submgr_lab.a1.demo import SCHEMA, TYPE
from submgr_lab.a1.message_router import MessageRouter
from submgr_lab.a1.ric import Instance, NearRtRic
from submgr_lab.a1.sdnc import Sdnc
from submgr_lab.a1.server import Server
from submgr_lab.a1.service import PolicyService
from submgr_lab.waiting import until
from tests.e2e.a1_bench import INTERVAL, bench_on, cap

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples/a1"


def install(cluster, kubeconfig):
    """Apply the overlay, make its pod, and write a kubeconfig with that pod's rights."""
    assert (
        "PodSecurity"
        not in cluster.kubectl(
            "apply", "--server-side", "--force-conflicts", "-k", ROOT / "manifests/overlays/a1"
        ).stderr
    )
    deployment = cluster.request("GET", "/apis/apps/v1/namespaces/nonrtric/deployments/submgr-a1")[1]
    pod = deployment["spec"]["template"]
    pod["metadata"]["name"] = "submgr-a1-0"
    status, answer = cluster.request("POST", "/api/v1/namespaces/nonrtric/pods", pod)
    assert status == 201, answer
    config = yaml.safe_load(cluster.kubeconfig.read_text())
    config["users"][0]["user"] = {"token": cluster.kubectl("-n", "nonrtric", "create", "token", "submgr-a1").stdout}
    kubeconfig.write_text(yaml.safe_dump(config))


def selected_pods(cluster):
    selector = cluster.request("GET", "/api/v1/namespaces/nonrtric/services/submgr-a1")[1]["spec"]["selector"]
    query = ",".join(f"{key}={value}" for key, value in selector.items())
    return cluster.request("GET", f"/api/v1/namespaces/nonrtric/pods?labelSelector={query}")[1]["items"]


async def test_the_examples_work_under_the_overlays_service_account(cluster, tmp_path):
    a1 = PolicyService(cluster, "nonrtric", INTERVAL)
    a1.kubeconfig, a1.env = tmp_path / "kubeconfig", {"POD_NAME": "submgr-a1-0", "POD_NAMESPACE": "nonrtric"}
    install(cluster, a1.kubeconfig)
    assert selected_pods(cluster) == []
    a1.write_config({"ric": []})
    async with (
        NearRtRic(Dialect.MEDIATOR) as ric1,
        NearRtRic(Dialect.STD_2) as ric2,
        Sdnc("admin", "change-me") as sdnc,
        MessageRouter() as router,
        Server() as rapp,
        a1,
        bench_on(a1) as bench,
    ):
        peers = {
            "service-ricplt-a1mediator-http.ricplt:10000": ric1,
            "ric2.nonrtric:8085": ric2,
            "a1controller.nonrtric:8282": sdnc,
            "message-router.onap:3904": router,
            "load-balancer.nonrtric:8080": rapp,
        }

        def here(path):
            text = path.read_text("utf-8")
            for address, peer in peers.items():
                text = text.replace(f"http://{address}", peer.url)
            assert text.count("://") == text.count("://127.0.0.1:")
            return text

        await until(lambda: selected_pods(cluster))
        ric1.name = "ric1"
        ric1.add_type(TYPE, SCHEMA)
        ric1.policies["theirs"] = Instance(TYPE, cap(1))
        examples = "---\n".join(map(here, sorted(EXAMPLES.glob("*.yaml"))))
        cluster.kubectl("-n", "nonrtric", "apply", "-f", "-", input=examples)
        await a1.reaches("NearRtRic", "ric2", "Available")
        await a1.reaches("A1Policy", "cell-load-cap", "Accepted")
        await a1.reaches("A1Service", "load-balancer", "Registered")
        del ric1.policies["cell-load-cap"]
        await until(lambda: rapp.calls and "cell-load-cap" in ric1.policies)
        await until(
            lambda: "ForeignPolicies" in json.dumps(cluster.request("GET", "/api/v1/namespaces/nonrtric/events"))
        )

        for number, status in ((1, 201), (2, 200)):
            assert (await bench.put(ric1, "p", cap(number))).status == status
            registration = {"serviceName": "rapp", "keepAliveIntervalSeconds": 100 * number}
            assert (await a1.call("PUT", "/service", registration)).status == status
        assert (await a1.call("DELETE", "/services", name="rapp")).status == 204
        cluster.kubectl("-n", "nonrtric", "delete", "--wait=false", "-f", "-", input=examples)
        await bench.stores(ric1)
        assert list(ric1.policies) == ["theirs"]

        a1.config_file.write_text(here(EXAMPLES / "application_configuration.json"), "utf-8")

        async def configured():
            rics = (await a1.call("GET", "/rics")).json
            return [(each["ricName"], each["state"]) for each in rics] == [
                ("Göteborg 2", "AVAILABLE"),
                ("ric1", "AVAILABLE"),
            ]

        await until(configured)
        await until(lambda: router.calls)
        assert "forbidden" not in a1.log()

    def may(verb, resource, group="", namespace="nonrtric"):
        attributes = {"verb": verb, "resource": resource, "group": group, "namespace": namespace}
        review = {"spec": {"user": "system:serviceaccount:nonrtric:submgr-a1", "resourceAttributes": attributes}}
        return cluster.request("POST", "/apis/authorization.k8s.io/v1/subjectaccessreviews", review)[1]["status"][
            "allowed"
        ]

    assert may("get", "secrets")
    assert not any([may("list", "secrets"), may("create", "secrets"), may("get", "secrets", namespace="default")])
    assert not may("list", "e2subscriptions", "submgr.ricplt")
