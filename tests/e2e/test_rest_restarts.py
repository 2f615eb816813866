"""Requests of xApps, over REST and RMR, across a restart of the operator."""

from submgr_core import e2ap
from submgr_lab.ric import until
from tests.e2e.test_legacy import ask, delete, request
from tests.e2e.world import QUICK
from tests.e2e.xapp_requests import (
    accepted,
    detail,
    no_resources,
    outcomes,
    params,
    recorded,
    resources_left,
    subscribe,
    unsubscribe,
)

VERY_PATIENT = {"e2tSubReqTimeout_ms": 20_000, "e2tSubDelReqTime_ms": 20_000}


async def test_established_requests_survive_untouched_and_are_recognised_merged_and_deleted(own_world):
    world = await own_world(controls={"maxInstanceId": 5, "routeSweepInterval_ms": 100})
    node, a, b, c, legacy = await world.node(), *[await world.ric.xapp() for _ in range(4)]
    items = detail(1), detail(2, type="insert"), detail(3, actions=(1, 2))
    first = await subscribe(world, node, a, *items)
    assert first[1:] == (1, 2, 3)
    second, _ = await subscribe(world, node, b)
    assert (await ask(legacy, node, request())).instance_id == 1

    # A freed id comes back last, and an empty pool is a failure with a cause.
    await unsubscribe(world, (await subscribe(world, node, c, detail(type="insert")))[0])
    await resources_left(world, 3)
    full, told = await outcomes(world, c, params(node, c, *(detail(id, type="policy") for id in range(3))))
    assert [one["E2EventInstanceId"] for one in told] == [5, 4, 0]
    assert (told[2]["ErrorSource"], told[2]["ErrorCause"]) == ("SUBMGR", "all instance ids are in use")
    for rest_id in (first[0], second, full):
        await recorded(world, rest_id)

    def traffic():
        return node.received.total, world.ric.rtmgr.calls.total, len(a.attempts), len(b.attempts), len(legacy.frames)

    before = traffic()
    world.operator.kill()
    await world.operator.start()
    assert (await world.ops("restsubscriptions"))[first[0]]["InstanceIds"] == [1, 2, 3]
    assert traffic() == before

    # An rtmgr that is still loading is told nothing: it would store that in place of its group routes.
    rtmgr = world.ric.rtmgr
    lines, reads = list(rtmgr.routes.added), rtmgr.debug_reads
    await rtmgr.restart(loading=0.6)
    assert rtmgr.debug_reads > reads and (rtmgr.routes.added, traffic()) == (lines, before)

    assert await subscribe(world, node, a, *items) == first
    assert (await ask(legacy, node, request(), b"new")).instance_id == 1
    assert traffic()[:2] == before[:2]
    third, merged = await subscribe(world, node, c)
    assert merged == 1
    await unsubscribe(world, first[0])
    await until(lambda: world.ric.rtmgr.entries[1] == {b.address, c.address, legacy.address})
    assert await ask(legacy, node, delete(1)) == e2ap.DeleteResponse(7, 1, 2)
    for rest_id in (second, third, full):
        await unsubscribe(world, rest_id)
    await no_resources(world)
    await world.nothing_left()


async def test_whatever_a_kill_interrupts_is_finished_and_answered(own_world):
    world = await own_world(controls=VERY_PATIENT)
    nodes = creating, updating, deleting, asking, leaving = [await world.node() for _ in range(5)]
    new, policy, old, asker, leaver = [await world.ric.xapp() for _ in range(5)]
    policy_id, policy_instance = await subscribe(world, updating, policy, detail(type="policy"))
    old_id, _ = await subscribe(world, deleting, old)
    left = (await ask(leaver, leaving, request())).instance_id
    await recorded(world, policy_id)
    before = [node.received.total for node in nodes]
    for node in (creating, asking):
        node.script.drop_answers = 1
    for node in (updating, deleting, leaving):
        node.script.drop_requests = 1
    body = params(creating, new, detail(1, type="insert"), detail(2))
    new_id = await accepted(world, body)
    await accepted(world, params(updating, policy, detail(type="policy", definition=(2,)), SubscriptionId=policy_id))
    await unsubscribe(world, old_id)
    await asker.send(asking.name, request(), b"asked")
    await leaver.send(leaving.name, delete(left), b"left")
    await until(lambda: all(node.received.total > count for node, count in zip(nodes, before, strict=True)))
    world.operator.kill()
    world.operator.controls |= QUICK
    await world.operator.start()

    await until(lambda: len(new.notifications) == 2)
    await until(lambda: len(policy.notifications) == 2)
    await until(lambda: asker.frames)
    await until(lambda: len(leaver.frames) == 2)
    told = [one["SubscriptionInstances"][0]["E2EventInstanceId"] for one in new.notifications]
    assert sorted(creating.subscriptions) == told and await accepted(world, body) == new_id
    assert policy.notifications[1] == policy.notifications[0] and not updating.deletes
    assert updating.subscriptions[policy_instance].actions[0].definition == b"\2"
    assert [(one.mtype, one.xid, one.subid) for one in asker.frames] == [(12011, b"asked", *asking.subscriptions)]
    assert (leaver.frames[1].mtype, leaver.frames[1].xid) == (12021, b"left")
    await until(lambda: not deleting.subscriptions and not leaving.subscriptions)
    await world.tidy()
