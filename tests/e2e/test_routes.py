"""Who gets the indications, with an rtmgr that lacks an xApp, is slow or is only a stub."""

from submgr_lab.ric import until
from tests.e2e.stories import receives, traffic
from tests.e2e.world import OPAQUE, condition, item


async def test_beside_an_unknown_xapp_members_come_and_go_and_get_just_their_own(world, node):
    a, c = await world.ric.xapp(), await world.ric.xapp()
    shared = await world.subscribe("a", node, a)
    await world.apply("b", node, await world.ric.xapp(registered=False))
    await world.reason("b", "RouteRefused")
    await world.subscribe("c", node, c)
    await receives(world, node, shared, a, c)
    await world.delete("a")
    await receives(world, node, shared, c)
    assert len(a.indications[shared]) == 1


async def test_equal_reports_that_were_refused_run_as_one_once_the_node_accepts(world, node):
    xapps = {name: await world.ric.xapp() for name in "abc"}
    node.script.refuse = "ricRequest/action-not-supported"
    for name, xapp in xapps.items():
        await world.apply(name, node, xapp)
        await world.reason(name, "NodeRefused")
    node.heal()
    await node.disconnect()
    await node.connect()
    for name in xapps:
        await world.ready(name)
    (shared,) = node.subscriptions
    await receives(world, node, shared, *xapps.values())


async def test_an_rtmgr_that_takes_three_seconds_for_each_call_is_usable(world, node, xapp):
    world.ric.rtmgr.delay = 3
    instance_id = await world.subscribe("one", node, xapp)
    await receives(world, node, instance_id, xapp)


async def test_an_unregistered_receiver_needs_the_allow_list_and_survives_a_restart(own_world):
    world = await own_world(controls={"unregisteredHosts": []})
    node, xapp, watcher = await world.node(), await world.ric.xapp(), await world.ric.xapp(registered=False)
    shared = await world.subscribe("xapp", node, xapp)
    await world.apply("watcher", node, watcher.spec | {"registered": False})
    assert "controls.unregisteredHosts" in condition(await world.reason("watcher", "RouteNotAllowed"))["message"]
    freed = await world.subscribe("brief", node, xapp, item(definition="02"))
    await world.delete("brief")

    await world.operator.stop()
    world.operator.controls["unregisteredHosts"] = watcher.host
    await world.operator.start()
    await world.ready("watcher")
    await receives(world, node, shared, xapp, watcher)
    assert world.ric.rtmgr.entries == {shared: {xapp.address}}
    assert await world.subscribe("next", node, xapp, item(definition="03")) not in (shared, freed)


async def test_a_probed_receiver_leaves_the_routes_while_it_is_away_and_no_one_else_notices(own_world):
    world = await own_world(start=False)
    node, xapp, collector = await world.node(), await world.ric.xapp(), await world.ric.xapp(registered=False)
    world.operator.controls |= {"unregisteredHosts": collector.host, "probedHosts": [collector.host]}
    await world.operator.start()
    shared = await world.subscribe("xapp", node, xapp)
    spec, rtmgr = collector.spec | {"registered": False}, world.ric.rtmgr
    await world.subscribe("shared", node, spec)
    alone = await world.subscribe("alone", node, spec, item(definition="02"))
    before = traffic(node)

    await collector.rmr.stop()
    for name in ("shared", "alone"):
        assert collector.address in condition(await world.reason(name, "ReceiverAway"))["message"]
    await until(lambda: collector.address not in "".join(rtmgr.routes.added))
    await receives(world, node, shared, xapp)
    assert condition(await world.get("xapp"))["status"] == "True"

    await collector.rmr.start()
    await world.ready("shared")
    await world.ready("alone")
    await receives(world, node, shared, xapp, collector)
    await receives(world, node, alone, collector)
    assert traffic(node) == before


async def test_status_warns_when_the_static_table_sends_indications_elsewhere(own_world):
    world = await own_world(stub=True, start=False, redis=False)
    node, listed = await world.node(functions=OPAQUE), await world.ric.xapp()
    await world.operator.start()
    await world.subscribe("listed", node, listed)
    await world.subscribe("other", node, {"host": listed.host, "rmrPort": 1}, item(definition="02"))
    assert "warnings" not in (await world.get("listed"))["status"]
    (warning,) = (await world.get("other"))["status"]["warnings"]
    assert warning["reason"] == "RoutedElsewhere" and listed.address in warning["message"]
