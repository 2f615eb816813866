"""xApps that send E2AP requests over RMR."""

import pytest

from submgr_core import e2ap
from submgr_lab.ric import until
from tests.e2e.xapp_requests import configured, counting, no_resources, resources_left, subscribe

REFUSAL = "ricRequest/action-not-supported"


def request(type="report", definition=b"\1", requestor=7, id=0, function=2):
    actions = (e2ap.Action(1, e2ap.ActionType(type), definition),)
    return e2ap.SubscriptionRequest(requestor, id, function, b"\x08\x03\xe7", actions)


def delete(id, requestor=7):
    return e2ap.DeleteRequest(requestor, id, 2)


async def ask(xapp, node, message, xid=b"x"):
    """The reply, whose header must echo the request's."""
    before = len(xapp.frames)
    assert await xapp.send(node.name, message, xid)
    (frame,) = await until(lambda: xapp.frames[before:])
    reply = xapp.decode(frame)
    assert (frame.xid, frame.meid, frame.subid) == (xid, node.name, reply.instance_id)
    assert frame.mtype == {"SubscriptionResponse": 12011, "SubscriptionFailure": 12012}.get(type(reply).__name__, 12021)
    assert reply.requestor_id == message.requestor_id
    return reply


async def dropped(world, xapp, *sends):
    async def count():
        return (await world.metrics()).get('submgr_problems_total{kind="rmr_request"}', 0)

    async def all_dropped():
        return await count() == before + len(sends)

    before = await count()
    for send in sends:
        await xapp.send(*send)
    await until(all_dropped)


@pytest.mark.parametrize("type", ["report", "insert", "policy"])
async def test_the_node_sees_our_ids_and_the_xapp_gets_its_own_back(world, node, xapp, type):
    moved = await counting(world)
    reply = await ask(xapp, node, request(type, id=60000), b"\xff" * 32)
    id = reply.instance_id
    assert reply == e2ap.SubscriptionResponse(7, id, 2, (1,)) and node.requests == [request(type, requestor=123, id=id)]
    assert world.ric.rtmgr.entries == {id: {xapp.address}}
    assert len(await world.list(selector="submgr.ricplt/via=rmr")) == 1
    await moved(SubReqFromXapp=1, SubReqToE2=1, SubRespFromE2=1, SubRespToXapp=1)
    assert await ask(xapp, node, delete(id, requestor=8), b"y") == e2ap.DeleteResponse(8, id, 2)
    await moved(SubDelReqFromXapp=1, SubDelReqToE2=1, SubDelRespFromE2=1, SubDelRespToXapp=1)
    await no_resources(world)
    await world.nothing_left()


async def test_legacy_rest_and_declared_reports_merge_and_each_leaves_alone(world, node, xapp):
    second, rest, declared = [await world.ric.xapp() for _ in range(3)]
    id = await world.subscribe("one", node, declared)
    assert (await subscribe(world, node, rest))[1] == id
    assert (await ask(xapp, node, request())).instance_id == id
    assert (await ask(second, node, request(requestor=9), b"other")).instance_id == id
    assert await ask(xapp, node, delete(id)) == e2ap.DeleteResponse(7, id, 2)
    await until(lambda: world.ric.rtmgr.entries == {id: {second.address, rest.address, declared.address}})
    assert len(node.received) == 1


async def test_a_refusal_is_passed_on_while_the_route_exists_and_leaves_nothing(world, node, xapp):
    node.script.refuse, moved = REFUSAL, await counting(world)
    world.ric.rtmgr.delay = 0.2
    since = len(world.ric.rtmgr.calls)
    assert (await ask(xapp, node, request())).cause == e2ap.Cause.parse(REFUSAL)
    assert not [call for call in world.ric.rtmgr.calls[since:] if call.kind == "delete" and call.status]
    await no_resources(world)
    await moved(SubReqFromXapp=1, SubReqToE2=1, SubFailFromE2=1, SubFailToXapp=1)
    assert (node.deletes, world.ric.rtmgr.entries) == ([], {})


@pytest.mark.quick_timers
async def test_a_silent_node_and_a_refused_route_give_no_reply(world, node, xapp):
    node.script.drop_requests, stranger = 2, await world.ric.xapp(registered=False)
    await stranger.send(node.name, request("insert"))
    await xapp.send(node.name, request())
    await until(lambda: node.deletes)
    await no_resources(world)
    assert (len(node.requests), xapp.frames, stranger.frames, world.ric.rtmgr.entries) == (2, [], [], {})


async def test_requests_that_cannot_be_served_are_dropped_and_counted(world, node, xapp):
    id, other = (await ask(xapp, node, request())).instance_id, await world.node()
    mixed = e2ap.SubscriptionRequest(7, 0, 2, b"", request().actions + request("policy").actions)
    await dropped(
        world,
        xapp,
        ("gnb_absent", request()),
        ("", request()),
        (node.name, b"\xff\xff"),
        (node.name, b""),
        (node.name, mixed),
        (node.name, delete(id), b"", 12010),
        (node.name, b"\xff", b"", 12020),
        (node.name, delete(60000)),
        (other.name, delete(id)),
        ("gnb_absent", delete(id)),
    )
    assert (len(xapp.frames), len(node.received), len(await world.list())) == (1, 1, 1)


async def test_a_duplicate_of_a_request_or_delete_in_progress_is_answered_once(world, node, xapp):
    node.script.delay = 0.25
    for _ in range(3):
        await xapp.send(node.name, request("insert"), b"x")
    id = (await until(lambda: xapp.frames))[0].subid
    for xid in (b"y", b"y", b"z"):
        await xapp.send(node.name, delete(id), xid)
    await no_resources(world)
    assert [(one.mtype, one.xid) for one in xapp.frames] == [(12011, b"x"), (12021, b"y"), (12021, b"z")]
    assert [one.frame.mtype for one in node.received] == [12010, 12020]


async def test_a_repeated_report_is_answered_from_the_record_under_any_transaction_id(world, node, xapp):
    first = await ask(xapp, node, request())
    calls = world.ric.rtmgr.calls.total
    assert [await ask(xapp, node, request(), xid) for xid in (b"x", b"y")] == [first, first]
    assert (len(node.received), world.ric.rtmgr.calls.total, len(await world.list())) == (1, calls, 1)


async def test_a_policy_is_updated_by_its_id_but_only_by_its_owner(world, node, xapp):
    id = (await ask(xapp, node, request("policy"))).instance_id
    assert (await ask(xapp, node, request("policy", b"\2", id=id), b"y")).instance_id == id
    node.script.refuse = REFUSAL
    assert (await ask(xapp, node, request("policy", b"\3", id=id), b"z")).cause
    node.heal()
    report = (await ask(xapp, node, request())).instance_id
    others = [
        await ask(await world.ric.xapp(), node, request("policy", b"\4", id=id)),
        await ask(xapp, await world.node(), request("policy", b"\5", id=id)),
        await ask(xapp, node, request("policy", b"\6", id=id, function=3)),
        await ask(xapp, node, request("policy", b"\7", id=report)),
    ]
    assert len({id, report, *(one.instance_id for one in others)}) == 6
    assert node.subscriptions[id].actions[0].definition == b"\2"


@pytest.mark.quick_timers
@pytest.mark.parametrize(("fault", "value"), [("refuse_deletes", "ricRequest/request-id-unknown"), ("silent", True)])
async def test_a_delete_is_confirmed_whatever_the_node_says(world, node, xapp, fault, value):
    id = (await ask(xapp, node, request())).instance_id
    setattr(node.script, fault, value)
    assert await ask(xapp, node, delete(id)) == e2ap.DeleteResponse(7, id, 2)
    node.subscriptions.clear()


async def test_a_delete_by_a_stranger_is_confirmed_and_removes_nothing(world, node, xapp):
    id = (await ask(xapp, node, request())).instance_id
    assert await ask(await world.ric.xapp(), node, delete(id)) == e2ap.DeleteResponse(7, id, 2)
    assert (node.deletes, world.ric.rtmgr.entries) == ([], {id: {xapp.address}})


async def test_a_delete_right_behind_a_resend_is_answered(world, node, xapp):
    id = (await ask(xapp, node, request())).instance_id
    await xapp.send(node.name, request(), b"again")
    await xapp.send(node.name, delete(id), b"bye")
    await no_resources(world)
    assert (xapp.frames[-1].mtype, xapp.frames[-1].xid) == (12021, b"bye")


async def test_node_loss_removes_a_legacy_subscription(world, node, xapp):
    await ask(xapp, node, request())
    await node.disconnect()
    await no_resources(world)
    assert (len(xapp.frames), world.ric.rtmgr.entries) == (1, {})


async def test_with_keep_on_node_loss_a_delete_during_an_outage_is_confirmed_and_final(world, node, xapp):
    async with configured(world, keepOnNodeLoss=True):
        id = (await ask(xapp, node, request())).instance_id
        kept = (await ask(xapp, node, request(definition=b"\2"))).instance_id
        await node.disconnect()
        await world.sees(node, False)
        assert await ask(xapp, node, delete(id)) == e2ap.DeleteResponse(7, id, 2)
        await resources_left(world, 1)
        await node.connect()
        await until(lambda: node.subscriptions)
        assert set(node.subscriptions) == set(world.ric.rtmgr.entries) == {kept}


async def test_bytes_that_do_not_fit_the_function_draw_a_warning_on_the_resource(world, node, xapp):
    await ask(xapp, node, request(definition=b"\xff\xff"))
    ((name, namespace),) = [(one["metadata"]["name"], one["metadata"]["namespace"]) for one in await world.list()]
    (warning,) = (await world.ready(name, namespace=namespace))["status"]["warnings"]
    assert warning["reason"] == "PayloadMismatch" and "action definition" in warning["message"]
