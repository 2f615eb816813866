"""The running operator's ports: floods under a memory cap, a wrong port, and the token."""

import asyncio
import resource

import yaml

from submgr_core.rmr import Frame
from submgr_lab.ric import until
from tests.e2e.pods import ROOT
from tests.e2e.xapp_requests import detail, params, subscribe

MIB = 1024 * 1024


class Greedy(asyncio.Protocol):
    closed = False

    def connection_lost(self, exc):
        self.closed = True


async def test_unfinished_bodies_and_frames_fit_half_the_manifests_memory_and_a_bystander_is_served(own_world):
    world = await own_world()
    node, xapp, operator = await world.node(), await world.ric.xapp(), world.operator
    resource.prlimit(operator.pid, resource.RLIMIT_DATA, (512 * MIB, 512 * MIB))
    head = "POST /ric/v1/{} HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nContent-Length: {}\r\n\r\n"
    floods = {
        operator.rest_port: head.format("subscriptions", MIB).encode() + bytes(MIB - 1),
        operator.ops_port: head.format("cm/any", MIB).encode() + bytes(MIB - 1),
        int(operator.rmr_address.split(":")[1]): Frame(1, bytes(MIB - 1000)).encode()[:-1],
    }
    connections = []
    try:
        for number in range(250):
            for port, data in floods.items():
                dial = asyncio.get_running_loop().create_connection
                transport, client = await dial(Greedy, "127.0.0.1", port, local_addr=("127.0.0.2", 0))
                connections.append((transport, client))
                transport.write(data)
                await until(lambda sent=transport: sent.is_closing() or not sent.get_write_buffer_size())
            if number % 100 == 49:
                assert (await subscribe(world, node, xapp, detail(definition=[number])))[1] in node.subscriptions
        await until(lambda: sum(not client.closed for _, client in connections) <= 3 * 16)
        metrics = await world.metrics()
    finally:
        for transport, _ in connections:
            transport.abort()
    assert all(metrics[f'submgr_problems_total{{kind="{kind}_overload"}}'] for kind in ("http", "rmr"))
    assert metrics["submgr_leader"] == 1 and "MemoryError" not in operator.log()


async def test_a_subscription_sent_to_the_operations_port_is_told_the_right_one(world, node, xapp):
    async with world.http.post(f"{world.operator.ops_url}/ric/v1/subscriptions", json=params(node, xapp)) as response:
        assert (response.status, f"port {world.operator.rest_port}" in await response.text()) == (404, True)


async def test_with_a_token_only_health_and_metrics_stay_open(own_world, tmp_path):
    world = await own_world(start=False)
    (token := tmp_path / "token").write_text("first\n")
    world.operator.args = ["--ops-token-file", str(token)]
    await world.operator.start()

    async def status(method, route, given=None):
        headers = {"Authorization": f"Bearer {given}"} if given else {}
        async with world.http.request(method, f"{world.operator.ops_url}/ric/v1/{route}", headers=headers) as response:
            return response.status

    assert [await status("GET", route) for route in ("health/alive", "health/ready", "metrics")] == [200] * 3
    closed = [("GET", "restsubscriptions"), ("GET", "symptomdata"), ("DELETE", "delete_all_e2node_subscriptions/any")]
    assert {await status(*call, given) for call in closed for given in (None, "wrong")} == {401}
    assert await status(*closed[0], "first") == 200
    token.write_text("second")
    assert [await status(*closed[0], given) for given in ("first", "second")] == [401, 200]


def test_the_hardened_overlay_takes_the_operations_port_from_xapps_and_mounts_the_token(cluster):
    def built(directory):
        documents = yaml.safe_load_all(cluster.kubectl("kustomize", ROOT / "manifests" / directory).stdout)
        objects = {one["kind"]: one for one in documents}
        (xapps,) = (rule for rule in objects["NetworkPolicy"]["spec"]["ingress"] if "ricxapp" in str(rule["from"]))
        return {one["port"] for one in xapps["ports"]}, objects["Deployment"]["spec"]["template"]["spec"]

    (usual, _), (hardened, pod) = built("base"), built("overlays/hardened")
    assert usual - hardened == {8080}
    (container,) = pod["containers"]
    (volume,) = (one["name"] for one in pod["volumes"] if "secret" in one)
    (mount,) = (one["mountPath"] for one in container["volumeMounts"] if one["name"] == volume)
    assert container["command"][-2:] == ["--ops-token-file", f"{mount}/token"]
