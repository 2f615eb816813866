"""What release f47f9cb stored."""

from dataclasses import replace
from pathlib import Path

import yaml

from submgr_lab.ric import until
from tests.e2e.world import OPAQUE, World
from tests.e2e.xapp_requests import post

SAMPLE = yaml.safe_load((Path(__file__).parents[1] / "vectors/stored-v1.yaml").read_text())


async def test_format_version_one_is_taken_up_without_a_write_a_message_or_a_route_change(cluster, no_operator):
    *resources, tombstone = SAMPLE["objects"]
    world = World(cluster)
    world.namespace = "stored-v1"
    cluster.ensure_namespace(world.namespace)
    await world.open(world.namespace, start=False, controls={"routeSweepInterval_ms": 100})
    try:
        node = await world.ric.add_node("gnb_stored_v1", functions=OPAQUE)
        node.state = replace(node.state, stamp=1_700_000_000_000_000_000)
        await world.ric.e2mgr.record(node.state)
        for name in "abc":
            world.ric.register(f"xapp-{name}.example:4560")
        rtmgr, (a, b, c) = world.ric.rtmgr, (f"xapp-{name}.example:4560" for name in "abc")
        rtmgr.entries.update({1: {a, b}, 2: {a}, 3: {a}, 5: {c}, 6: {a}})
        rtmgr.routes.add_line(f"mse|12050|1|{a};{b}\n")
        rtmgr.routes.add_line(f"mse|12006|-1|{world.operator.rmr_address}\n")
        assert (await world.request("POST", "/api/v1/namespaces/stored-v1/configmaps", tombstone))[0] == 201
        for resource in resources:
            created = (await world.request("POST", world.path("")[:-1], resource))[1]
            await world.request("PUT", f"{world.path_of(created)}/status", created | {"status": resource["status"]})
        writes = await world.writes()
        await world.operator.start()
        await until(lambda: world.ric.rtmgr.debug_reads > 15, what="longer than any write is put off")

        for resource in resources:
            kept = await world.get(resource["metadata"]["name"])
            assert kept["metadata"]["annotations"] == resource["metadata"]["annotations"]
            assert (kept["spec"], kept["status"]["items"]) == (resource["spec"], resource["status"]["items"])
        assert await world.writes() == writes
        # The tombstone's id is still to be removed, and no other route is touched.
        assert [(call.kind, call.path.rpartition("/")[2], call.body) for call in rtmgr.calls] == [("update", "6", [])]
        assert [one.instance_id for one in node.deletes] == [int(tombstone["data"]["instanceId"])]
        assert not node.requests and not await world.tombstones()
        assert (await post(world, SAMPLE["request"]))[1]["SubscriptionId"] == SAMPLE["restId"]
    finally:
        await world.close()
