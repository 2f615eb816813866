"""Kills, backups, meddling with resources, nodes that come and go, and routes that go astray."""

import asyncio
import json
import os
import signal
from itertools import pairwise

import pytest

from submgr_core import e2ap
from submgr_lab.ric import until
from tests.e2e.fleet import shown
from tests.e2e.stories import gives, receives, running, traffic
from tests.e2e.world import API, condition, item
from tests.e2e.xapp_requests import detail, params, post


def policy(definition):
    return item(type="policy", definition=definition)


def exported(resource, name=None, claim_for=None):
    """As a backup has it: without status and the server's own fields. `claim_for` rewrites whose claim it is."""
    metadata = {key: resource["metadata"][key] for key in ("name", "namespace", "annotations", "finalizers")}
    text = json.dumps({**resource, "metadata": {**metadata, "name": name or metadata["name"]}, "status": None})
    return json.loads(text.replace(f'/{metadata["name"]}\\"', f'/{claim_for}\\"') if claim_for else text)


async def create(world, resource):
    status, answer = await world.request("POST", f"{API}/namespaces/{world.namespace}/e2subscriptions", resource)
    assert status == 201, answer


async def vanish(world, name):
    await world.request("DELETE", world.path(name))
    await world.request("PATCH", world.path(name), {"metadata": {"finalizers": None}})


async def instance_id(world, name):
    return (await world.ready(name))["status"]["items"][0]["instanceId"]


async def test_a_kill_inside_a_create_merge_update_replacement_or_delete_converges(own_world):
    world = await own_world()
    nodes = [await world.node() for _ in range(8)]
    resting, merging, updating, replacing, deleting, accepted, unheard, over_rest = nodes
    a, b, rtmgr = await world.ric.xapp(), await world.ric.xapp(), world.ric.rtmgr
    at_rest, merged, updated, replaced, deleted = await asyncio.gather(
        world.subscribe("rest", resting, a),
        world.subscribe("first", merging, a),
        world.subscribe("update", updating, a, policy("01")),
        world.subscribe("replace", replacing, a),
        world.subscribe("delete", deleting, a),
    )
    for node in (updating, replacing, accepted, over_rest):
        node.script.drop_answers = 1
    for node in (deleting, unheard):
        node.script.drop_requests = 1
    await world.apply("update", updating, a, policy("02"))
    await world.apply("replace", replacing, a, item(definition="02"))
    await world.request("DELETE", world.path("delete"))
    await world.apply("accepted", accepted, a)
    await world.apply("unheard", unheard, a)
    rest_id = (await post(world, params(over_rest, b, detail(7))))[1]["SubscriptionId"]
    await until(lambda: not any(node.script.drop_answers or node.script.drop_requests for node in nodes))
    rtmgr.hang(kind="add")
    await world.apply("second", merging, b)
    await until(lambda: rtmgr.groups)
    world.operator.kill()
    untouched = (await world.get("rest"))["metadata"]["resourceVersion"]
    world.operator.controls["e2tSubReqTimeout_ms"] = 2000
    await world.operator.start()

    for name, node in (("accepted", accepted), ("unheard", unheard)):
        id = await instance_id(world, name)
        assert (traffic(node), set(node.subscriptions)) == (
            [("subscribe", id), ("delete", id), ("subscribe", id)],
            {id},
        )
    assert await instance_id(world, "second") == merged
    await receives(world, merging, merged, a, b)
    assert (await instance_id(world, "update"), running(updating), updating.deletes) == (updated, {updated: "02"}, [])
    replacement = await instance_id(world, "replace")
    await until(lambda: running(replacing) == {replacement: "02"} and not deleting.subscriptions and b.notifications)
    await until(lambda: set(rtmgr.entries) == {id for _, id in world.ric.subscriptions})
    assert not {replaced, deleted} & set(rtmgr.entries)
    told = b.notifications[0]
    assert (told["SubscriptionId"], told["SubscriptionInstances"][0]["E2EventInstanceId"]) == (
        rest_id,
        *over_rest.subscriptions,
    )
    assert (traffic(resting), traffic(merging)) == ([("subscribe", at_rest)], [("subscribe", merged)])
    assert (await world.get("rest"))["metadata"]["resourceVersion"] == untouched
    assert not any(node.duplicates for node in nodes)
    await world.tidy()


async def test_what_happened_while_we_were_down_is_put_right(own_world):
    world = await own_world()
    restored, flapped, set_up_again, contested, abandoned = [await world.node() for _ in range(5)]
    xapp, rtmgr = await world.ric.xapp(), world.ric.rtmgr
    nodes = {"backup": restored, "flapped": flapped, "again": set_up_again, "holder": contested, "gone": abandoned}
    found = await asyncio.gather(*(world.subscribe(name, node, xapp) for name, node in nodes.items()))
    ids = dict(zip(nodes, found, strict=True))
    await post(world, params(flapped, xapp, detail(definition=(9,))))
    await until(lambda: xapp.notifications)
    (requested,) = set(flapped.subscriptions) - {ids["flapped"]}
    world.operator.kill()

    backup = exported(await world.get("backup"))
    await vanish(world, "backup")
    await create(world, backup)
    rival = exported(await world.get("holder"), "a-rival", claim_for="a-rival")
    rival["spec"]["node"] = restored.name
    rival["spec"]["items"] = [item(definition="02")]
    await create(world, rival)
    await vanish(world, "gone")
    await flapped.disconnect()
    await flapped.connect()
    await set_up_again.repeat_setup()
    others = [f"mse|12050|70000|{xapp.address};b:1\n", f"mse|12040|{ids['gone']}|{xapp.address};b:1\n"]
    for line in (*others, f"mse|12050|900|{xapp.address};b:1\n", f"mse|12050|{ids['holder']}|a:1;b:1\n"):
        rtmgr.routes.add_line(line)
    rtmgr.entries.update({901: {xapp.address}, 70001: {xapp.address}})
    calls = len(rtmgr.calls)
    await world.operator.start()

    rivals = await instance_id(world, "a-rival")
    assert [await instance_id(world, name) for name in ("backup", "holder")] == [ids["backup"], ids["holder"]]
    assert (running(restored), len(contested.received)) == ({ids["backup"]: "01", rivals: "02"}, 1)
    await until(lambda: set(flapped.subscriptions) == {ids["flapped"]})
    await until(lambda: set(set_up_again.subscriptions) == {ids["again"]})
    await until(lambda: set(rtmgr.entries) == {*ids.values(), rivals, 70001} - {ids["gone"], requested})
    await until(lambda: set(rtmgr.groups) == {70000})
    assert set(others) <= set(rtmgr.routes.added)
    touched = {call.body["subscription_id"] for call in rtmgr.calls[calls:] if call.kind in ("create", "delete")}
    touched |= {int(call.path.rpartition("/")[2]) for call in rtmgr.calls[calls:] if call.kind == "update"}
    assert not touched & {ids["flapped"], ids["again"]}
    await gives(lambda: world.list(selector="submgr.ricplt/via=rest"), [])


async def test_a_copy_with_its_annotations_has_no_hold_on_the_originals_id(world, node, xapp):
    original = await world.subscribe("one", node, xapp, policy("01"))
    await create(world, exported(await world.get("one"), "copy"))
    copy = await instance_id(world, "copy")
    await world.delete("copy")
    assert copy != original
    assert traffic(node) == [("subscribe", original), ("subscribe", copy), ("delete", copy)]


@pytest.mark.quick_timers
async def test_a_removed_finalizer_comes_back_and_a_forced_delete_still_cleans_up(world, node, xapp):
    await world.subscribe("one", node, xapp)
    await world.request("PATCH", world.path("one"), {"metadata": {"finalizers": None}})
    await world.wait("one", lambda resource: resource["metadata"].get("finalizers"))
    node.script.silent = True
    await vanish(world, "one")
    await until(world.tombstones)
    node.heal()
    await world.nothing_left()


@pytest.mark.quick_timers
async def test_a_resource_that_vanishes_unrecorded_is_cleaned_up_by_the_next_leader(own_world):
    world = await own_world()
    node, xapp, home = await world.node(), await world.ric.xapp(), world.operator.namespace
    kept, seen, unseen = [await world.subscribe(f"n{one}", node, xapp, item(definition=f"0{one}")) for one in range(3)]
    renewals = set()

    async def renewed_twice():
        _, lease = await world.request("GET", f"/apis/coordination.k8s.io/v1/namespaces/{home}/leases/submgr")
        renewals.add(lease["spec"]["renewTime"])
        return len(renewals) > 2

    async def overtake_finalizer(name):
        """What the watch shows of a delete that began before the finalizer was stored: no deletionTimestamp."""
        await world.request("PATCH", world.path(name), {"metadata": {"finalizers": None}})
        await world.request("DELETE", world.path(name))

    await until(renewed_twice)
    quotas, hard = f"/api/v1/namespaces/{home}/resourcequotas", {"hard": {"configmaps": "0"}}
    await world.request("POST", quotas, {"metadata": {"name": "no-tombstones"}, "spec": hard})
    await world.request("PATCH", f"{quotas}/no-tombstones/status", {"status": hard | {"used": hard["hard"]}})
    node.script.silent = True
    os.kill(world.operator.pid, signal.SIGSTOP)
    await overtake_finalizer("n1")
    os.kill(world.operator.pid, signal.SIGCONT)
    await until(lambda: "exceeded quota" in world.operator.log())
    renewals.clear()
    await until(renewed_twice)
    world.operator.kill()
    await overtake_finalizer("n2")
    await world.request("DELETE", f"{quotas}/no-tombstones")
    node.heal()
    assert set(node.subscriptions) == {kept, seen, unseen} and not await world.tombstones()

    await world.operator.start()
    await until(lambda: set(node.subscriptions) == set(world.ric.rtmgr.entries) == {kept})
    assert ("delete", kept) not in traffic(node)
    await world.tidy()


async def test_kubectl_replace_drops_the_claim_and_loses_nothing(world, node, xapp):
    await world.apply("one", node, xapp, item(1), item(2, definition="02"))
    resource = await world.ready("one")
    kept, old = (one["instanceId"] for one in resource["status"]["items"])
    manifest = {key: resource[key] for key in ("apiVersion", "kind", "spec")} | {"metadata": {"name": "one"}}
    await world.kubectl("replace", "-f", "-", input=json.dumps(manifest))
    await world.wait("one", lambda one: one["metadata"].get("finalizers") and one["metadata"].get("annotations"))
    assert len(node.received) == 2
    manifest["spec"]["items"][1] = item(2, definition="03")
    await world.kubectl("replace", "-f", "-", input=json.dumps(manifest))
    new = (await world.ready("one"))["status"]["items"][1]["instanceId"]
    await until(lambda: running(node) == {kept: "01", new: "03"})
    assert traffic(node, since=2) == [("delete", old), ("subscribe", new)]


async def test_after_a_loss_reset_or_silent_setup_the_same_id_returns_with_no_route_change(world, xapp):
    lost, reset, silent = nodes = [await world.node() for _ in range(3)]
    ids = [await world.subscribe(f"n{index}", node, xapp) for index, node in enumerate(nodes)]
    calls = world.ric.rtmgr.calls.total
    await asyncio.gather(lost.disconnect(), reset.reset(), silent.repeat_setup())
    await world.reason("n0", "WaitingForNode")
    await lost.connect()
    for index, (node, id) in enumerate(zip(nodes, ids, strict=True)):
        await until(lambda node=node: node.subscriptions)
        assert await instance_id(world, f"n{index}") == id
        await receives(world, node, id, xapp)
    assert world.ric.rtmgr.calls.total == calls


async def test_a_node_that_drops_after_each_subscribe_gets_growing_pauses(world, node, xapp):
    node.script.crash_after_subscribe = 0.05
    await world.apply("one", node, xapp)
    await until(lambda: len(node.requests) >= 3, 30)
    await world.reason("one", "NodeUnstable")
    node.heal()
    # Status may say Ready between an answer and the news of the drop that follows it, so the node is asked first.
    await until(lambda: node.subscriptions, 30)
    await world.ready("one")
    times = [one.time for one in node.received if isinstance(one.message, e2ap.SubscriptionRequest)]
    gaps = [later - earlier for earlier, later in pairwise(times)]
    assert gaps[1] >= 1 and gaps[2] >= 2


async def test_routes_return_after_an_rtmgr_restart_even_if_it_loses_our_list(world, node, xapp):
    other, rtmgr = await world.ric.xapp(), world.ric.rtmgr
    id = await world.subscribe("a", node, xapp)
    await world.subscribe("b", node, other)
    await rtmgr.restart()
    assert rtmgr.entries == {id: {xapp.address, other.address}}
    rtmgr.entries.clear()
    await until(lambda: rtmgr.entries == {id: {xapp.address, other.address}}, 40)
    await receives(world, node, id, xapp, other)
    assert len(node.received) == 1


async def test_a_timed_out_route_call_and_a_late_xapp_are_made_good(world, node, xapp):
    late, rtmgr = await world.ric.xapp(registered=False), world.ric.rtmgr
    await world.apply("late", node, late, item(definition="02"))
    assert condition(await world.reason("late", "RouteRefused"), "Reconciling")
    world.ric.register(late.address, late.address)
    late_id = await instance_id(world, "late")
    rtmgr.hang(kind="create")
    await post(world, params(node, xapp))
    await until(lambda: xapp.notifications)
    assert xapp.notifications[0]["SubscriptionInstances"][0]["TimeoutType"] == "RTMGR-Timeout"
    await until(lambda: rtmgr.entries == {late_id: {late.address}})
    assert traffic(node) == [("subscribe", late_id)]


async def test_an_unanswered_request_is_deleted_at_a_node_that_only_its_e2node_still_shows(own_world):
    world = await own_world()
    node, other, xapp = await world.node(), await world.node(), await world.ric.xapp()
    await shown(world, node, "CONNECTED")
    node.script.drop_answers = 100
    await world.apply("unanswered", node, xapp)
    await until(lambda: node.subscriptions)
    world.operator.kill()
    node.heal()
    await world.request("DELETE", world.path("unanswered"))
    world.redis.stop()
    world.redis.start()
    await world.ric.e2mgr.record(other.state)
    await world.operator.start()
    await until(lambda: not node.subscriptions)
    await world.delete("unanswered")
