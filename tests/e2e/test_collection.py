"""Kubernetes' own controllers delete our resources: the namespace controller and the garbage collector."""

import pytest

from submgr_lab.ric import until
from tests.e2e.fleet import apply_set, counts, fleet
from tests.e2e.stories import gives, receives
from tests.e2e.world import item


@pytest.mark.quick_timers
async def test_a_deleted_namespace_ends_though_a_node_is_silent_and_its_neighbour_keeps_a_shared_report(world, xapp):
    (node, silent), neighbour, doomed = await fleet(world, 2), await world.ric.xapp(), world.namespace
    await apply_set(world, xapp)
    await counts(world, ready=2)
    await world.subscribe("own", node, xapp, item(definition="02"))
    world.cluster.ensure_namespace(f"{doomed}-neighbour")
    world.namespace = f"{doomed}-neighbour"
    shared = await world.subscribe("shared", node, neighbour)
    silent.script.silent = True

    async def namespace_status():
        return (await world.request("GET", f"/api/v1/namespaces/{doomed}"))[0]

    await world.request("DELETE", f"/api/v1/namespaces/{doomed}")
    await gives(namespace_status, 404, timeout=90)
    assert (set(node.subscriptions), [one["node"] for one in await world.tombstones()]) == ({shared}, [silent.name])
    await receives(world, node, shared, neighbour)
    silent.heal()
    await until(lambda: not silent.subscriptions, 30)


async def test_subscriptions_are_collected_with_their_owner_and_leave_nothing(world, xapp):
    (node,) = await fleet(world, 1)
    config_maps = f"/api/v1/namespaces/{world.namespace}/configmaps"
    owner = (await world.request("POST", config_maps, {"metadata": {"name": "xapp"}}))[1]
    reference = {"apiVersion": "v1", "kind": "ConfigMap", "name": "xapp", "uid": owner["metadata"]["uid"]}
    await world.subscribe("owned", node, xapp, item(definition="02"))
    await world.request("PATCH", world.path("owned"), {"metadata": {"ownerReferences": [reference]}})
    await apply_set(world, xapp)
    await counts(world, ready=1)
    await world.request("DELETE", f"{config_maps}/xapp")
    await world.request("DELETE", world.path("all", "e2subscriptionsets"))
    await gives(world.list, [])
    await world.nothing_left()
    assert (len(node.requests), len(node.deletes), await world.tombstones()) == (2, 2, [])


@pytest.mark.quick_timers
async def test_an_operator_that_is_stopped_with_its_namespace_lets_the_namespace_go(own_world):
    world = await own_world()
    world.namespace = world.operator.namespace
    node, xapp = await world.node(), await world.ric.xapp()
    await world.subscribe("held", node, xapp)
    assert await world.operator.stop() == 0
    assert (await world.get("held"))["metadata"]["finalizers"]
    await world.operator.start()
    node.script.silent = True

    async def namespace_status():
        return (await world.request("GET", f"/api/v1/namespaces/{world.namespace}"))[0]

    await world.request("DELETE", f"/api/v1/namespaces/{world.namespace}")
    assert await world.operator.stop() == 0
    await gives(namespace_status, 404, timeout=90)
