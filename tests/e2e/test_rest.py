"""The life of a subscription that an xApp asks for over REST."""

import asyncio
import re

import pytest

from submgr_core import e2ap
from submgr_core.e2sm.kpm.spec import KpmDefinition
from submgr_lab.ric import until
from tests.e2e.world import item as declared_item
from tests.e2e.xapp_requests import (
    accepted,
    configured,
    detail,
    no_resources,
    outcomes,
    params,
    post,
    recorded,
    resource_of,
    resources_left,
    subscribe,
    unsubscribe,
)

REFUSAL = "ricRequest/action-not-supported"


def directives(**more):
    return {"E2SubscriptionDirectives": {"E2TimeoutTimerValue": 5, "RMRRoutingNeeded": True, **more}}


def types(node):
    return [one.frame.mtype for one in node.received]


def calls(world, since):
    return [call.kind for call in world.ric.rtmgr.calls[since:] if "12006" not in str(call.body)]


async def listed(world, path="/ric/v1/subscriptions"):
    async with world.http.get(world.operator.rest_url + path) as response:
        return await response.json()


@pytest.mark.parametrize("type", ["report", "insert", "policy"])
async def test_a_request_is_stored_routed_sent_and_notified_and_a_delete_undoes_it(world, node, xapp, type):
    since = len(world.ric.rtmgr.calls)
    status, answer = await post(world, params(node, xapp, detail(7, type=type)))
    rest_id = answer["SubscriptionId"]
    assert (status, answer["SubscriptionInstances"]) == (201, None) and re.fullmatch("[0-9A-Za-z]{27}", rest_id)
    labels = (await resource_of(world, rest_id))["metadata"]["labels"]
    assert (labels["submgr.ricplt/node"], labels["submgr.ricplt/xapp"]) == (node.name, xapp.host)
    await recorded(world, rest_id)
    (id,) = node.subscriptions
    instance = {"E2EventInstanceId": id, "ErrorCause": " ", "ErrorSource": "E2Node", "XappEventInstanceId": 7}
    assert xapp.notifications == [{"SubscriptionId": rest_id, "SubscriptionInstances": [instance]}]
    assert world.ric.rtmgr.entries == {id: {xapp.address}}
    assert await unsubscribe(world, rest_id) == 204
    await no_resources(world)
    request = e2ap.SubscriptionRequest(123, id, 2, b"\x08\x03\xe7", (e2ap.Action(1, e2ap.ActionType(type), b"\1"),))
    assert [one.message for one in node.received] == [request, e2ap.DeleteRequest(123, id, 2)]
    assert {(one.frame.subid, one.frame.meid, one.frame.xid) for one in node.received} == {(id, node.name, b"")}
    assert (calls(world, since), len(xapp.attempts)) == (["create", "delete"], 1)


async def test_indications_go_straight_to_the_xapp_under_the_notified_id(world, node, xapp):
    _, id = await subscribe(world, node, xapp)
    await world.ric.rtmgr.settled()
    node.indicate(id)
    assert (await until(lambda: xapp.indications[id]))[0].src == world.ric.e2term.address


async def test_a_set_up_costs_two_writes_the_create_included(world, node, xapp):
    for count in (1, 10):
        before = await world.writes()
        rest_id, *_ = await subscribe(world, node, xapp, *(detail(n, definition=(count, n)) for n in range(count)))
        await recorded(world, rest_id)
        assert await world.writes() - before == 2


async def test_directives_without_routing_make_no_route_call(world, node, xapp):
    since = len(world.ric.rtmgr.calls)
    rest_id, id = await subscribe(world, node, xapp, E2SubscriptionDirectives={"E2TimeoutTimerValue": 2})
    assert [(one["SubscriptionId"], one["ClientEndpoint"]) for one in await listed(world)] == [(id, [])]
    await unsubscribe(world, rest_id)
    await no_resources(world)
    assert (types(node), calls(world, since)) == ([12010, 12020], [])


async def test_the_list_has_pending_subscriptions_and_is_an_array_when_empty(world, node, xapp):
    assert await listed(world, "//ric/v1/subscriptions") == []
    node.script.delay = 0.5
    await accepted(world, params(node, xapp, **directives()))
    id = (await until(lambda: node.requests))[0].instance_id
    entry = {"ClientEndpoint": [xapp.address], "Meid": node.name, "SubscriptionId": id, "SubscriptionInstances": None}
    assert await listed(world) == [entry]


async def test_a_restarted_rtmgr_gets_its_entries_back_from_the_list(world, node, xapp):
    other = await world.ric.xapp()
    _, id = await subscribe(world, node, xapp)
    await subscribe(world, node, other)
    await world.ric.rtmgr.restart()
    assert world.ric.rtmgr.entries == {id: {xapp.address, other.address}}


async def test_nineteen_items_are_sent_and_notified_in_order(world, node, xapp):
    items = [detail(100 - number, definition=(number,)) for number in range(19)]
    _, instances = await outcomes(world, xapp, params(node, xapp, *items))
    assert [one["XappEventInstanceId"] for one in instances] == list(range(100, 81, -1))
    assert [one["E2EventInstanceId"] for one in instances] == [one.instance_id for one in node.requests]
    assert [one.actions[0].definition[0] for one in node.requests] == list(range(19))


async def test_each_item_merges_is_created_or_fails_on_its_own(world, node, xapp):
    _, theirs = await subscribe(world, node, await world.ric.xapp())
    node.script.not_admitted = {9: REFUSAL}
    items = [detail(1), detail(2, actions=(9,)), detail(3, type="policy"), *[detail(4, definition=(4,))] * 2]
    _, merged, failed, policy, twin, other_twin = await subscribe(world, node, xapp, *items)
    assert (merged, failed, other_twin) == (theirs, 0, twin)
    assert (set(node.subscriptions), len(node.requests)) == ({theirs, policy, twin}, 4)


async def test_a_resend_in_flight_gets_the_real_id_and_adds_nothing(world, node, xapp):
    node.script.delay, body = 0.5, params(node, xapp, detail(type="insert"), **directives())
    (rest_id,) = set(await asyncio.gather(*(accepted(world, body) for _ in range(5))))
    assert await accepted(world, body | {"SubscriptionId": rest_id}) == rest_id
    await recorded(world, rest_id)
    assert (types(node), len(xapp.attempts), len(await world.list())) == ([12010], 1, 1)


@pytest.mark.parametrize(
    "item", [detail(), detail(type="insert"), detail(actions=(1, 2))], ids=["report", "insert", "two"]
)
async def test_a_resend_is_notified_again_and_reaches_neither_node_nor_rtmgr(world, node, xapp, item):
    first = await subscribe(world, node, xapp, item)
    since = len(world.ric.rtmgr.calls)
    assert await subscribe(world, node, xapp, item) == first
    assert await subscribe(world, node, xapp, item, SubscriptionId=first[0]) == first
    assert (types(node), calls(world, since)) == ([12010], [])


async def test_a_resend_tries_a_failed_item_afresh_under_a_new_id(world, node, xapp):
    node.script.refuse = REFUSAL
    rest_id, failed = await subscribe(world, node, xapp)
    node.heal()
    again, id = await subscribe(world, node, xapp)
    assert (again, failed) == (rest_id, 0) and id not in (0, node.requests[0].instance_id)


async def test_changed_and_omitted_reports_live_until_the_delete(world, node, xapp):
    rest_id, *old = await subscribe(world, node, xapp, detail(1), detail(2, definition=(2,)))
    changes = detail(1, definition=(3,)), detail(4, definition=(4,))
    _, *new = await subscribe(world, node, xapp, *changes, SubscriptionId=rest_id)
    assert list(node.subscriptions) == old + new
    await unsubscribe(world, rest_id)
    await world.nothing_left()


async def test_the_same_request_after_a_delete_is_a_new_subscription(world, node, xapp):
    rest_id, _ = await subscribe(world, node, xapp)
    node.script.delay = 0.1
    await unsubscribe(world, rest_id)
    assert (await post(world, params(node, xapp, SubscriptionId=rest_id)))[0] == 404
    again, id = await subscribe(world, node, xapp)
    assert again != rest_id and id
    await until(lambda: list(node.subscriptions) == [id])


async def test_an_id_that_is_unknown_or_for_another_node_changes_nothing(world, node, xapp):
    rest_id, _ = await subscribe(world, node, xapp)
    for wrong in ("nonesuch", rest_id.swapcase()):
        status, answer = await post(world, params(node, xapp, SubscriptionId=wrong))
        assert status == 404 and wrong in answer["message"]
        assert await unsubscribe(world, wrong) == 204
    status, answer = await post(world, params(await world.node(), xapp, SubscriptionId=rest_id))
    assert status == 400 and "Meid" in answer["message"]
    assert (types(node), len(await world.list())) == ([12010], 1)


async def test_a_resend_to_a_resource_that_was_edited_into_nonsense_says_so(world, node, xapp):
    rest_id, _ = await subscribe(world, node, xapp)
    path = world.path_of(await recorded(world, rest_id))
    assert (await world.request("PATCH", path, {"spec": {"xapp": {"host": "1::2::3"}}}))[0] == 200
    status, answer = await post(world, params(node, xapp))
    assert status == 400 and "spec.xapp.host" in answer["message"]


async def test_equal_reports_share_one_subscription_until_the_last_member_leaves(world, node, xapp):
    other = await world.ric.xapp()
    a, id = await subscribe(world, node, xapp, detail(1, actions=(1, 2)))
    b, same = await subscribe(world, node, other, detail(2, actions=(1, 2)), **directives())
    assert a != b and same == id and world.ric.rtmgr.entries == {id: {xapp.address, other.address}}
    await unsubscribe(world, a)
    await until(lambda: world.ric.rtmgr.entries == {id: {other.address}})
    assert types(node) == [12010]
    await unsubscribe(world, b)
    await world.nothing_left()


async def test_two_requests_of_one_xapp_each_hold_the_subscription(world, node, xapp):
    (a, id), (_, same) = [await subscribe(world, node, xapp, detail(event_id)) for event_id in (1, 2)]
    await unsubscribe(world, a)
    await resources_left(world, 1)
    assert (same, types(node), world.ric.rtmgr.entries) == (id, [12010], {id: {xapp.address}})


@pytest.mark.parametrize("refuse", [None, REFUSAL])
async def test_a_report_joins_a_pending_one_and_shares_its_fate(world, node, xapp, refuse):
    node.script.delay, node.script.refuse, other = 0.6, refuse, await world.ric.xapp()
    first, second = await asyncio.gather(*(subscribe(world, node, one, **directives()) for one in (xapp, other)))
    assert first[1] == second[1] == (0 if refuse else node.requests[0].instance_id)
    assert types(node) == [12010]
    await until(lambda: bool(world.ric.rtmgr.entries) != bool(refuse))


async def test_a_failed_route_update_fails_the_newcomer_alone(world, node, xapp):
    other = await world.ric.xapp()
    _, id = await subscribe(world, node, xapp)
    world.ric.rtmgr.fail(kind="update")
    _, (told,) = await outcomes(world, other, params(node, other))
    assert (told["E2EventInstanceId"], told["ErrorSource"]) == (0, "RTMGR")
    assert told["ErrorCause"].startswith(f"UPDATE routeinfo({id}/[")
    await until(lambda: world.ric.rtmgr.entries == {id: {xapp.address}})
    assert types(node) == [12010]


async def test_any_difference_and_any_insert_or_policy_makes_a_subscription_of_its_own(world, node, xapp):
    later = detail()
    later["ActionToBeSetupList"][0]["SubsequentAction"] = {"SubsequentActionType": "wait", "TimeToWait": "w5ms"}
    unshared = [detail(type="insert"), detail(type="policy")]
    items = [detail(), detail(trigger=(1,)), detail(actions=(2,)), detail(actions=(1, 2)), detail(definition=(2,))]
    other = await world.ric.xapp()
    _, *ids = await subscribe(world, node, xapp, *items, later, *unshared)
    ids += (await subscribe(world, node, other, *unshared))[1:]
    ids += (await subscribe(world, node, other, RANFunctionID=3))[1:]
    ids += (await subscribe(world, await world.node(), other))[1:]
    assert len(set(ids) - {0}) == len(world.ric.subscriptions) == 12


def policy(version, event_id=1):
    return detail(event_id, definition=(version,), type="policy")


async def test_a_policy_is_updated_in_place_and_an_unchanged_one_is_sent_again(world, node, xapp):
    first = rest_id, id = await subscribe(world, node, xapp, policy(1))
    since = len(world.ric.rtmgr.calls)
    for _ in range(2):
        assert await subscribe(world, node, xapp, policy(2), SubscriptionId=rest_id) == first
    sent = [(one.instance_id, one.actions[0].definition) for one in node.requests]
    assert (sent, calls(world, since)) == ([(id, b"\1"), (id, b"\2"), (id, b"\2")], [])


@pytest.mark.quick_timers
@pytest.mark.parametrize(("fault", "value", "timeout"), [("refuse", REFUSAL, None), ("silent", True, "E2-Timeout")])
async def test_a_failed_policy_update_leaves_the_old_one_in_force(world, node, xapp, fault, value, timeout):
    rest_id, id = await subscribe(world, node, xapp, policy(1))
    setattr(node.script, fault, value)
    _, (told,) = await outcomes(world, xapp, params(node, xapp, policy(2), SubscriptionId=rest_id))
    assert (told["E2EventInstanceId"], told.get("TimeoutType"), node.deletes) == (0, timeout, [])
    assert (node.subscriptions[id].actions[0].definition, list(world.ric.rtmgr.entries)) == (b"\1", [id])
    node.heal()
    await unsubscribe(world, rest_id)
    await world.nothing_left()


async def test_a_policy_under_another_event_id_or_without_the_rest_id_is_a_second_one(world, node, xapp):
    rest_id, _ = await subscribe(world, node, xapp, policy(1))
    await subscribe(world, node, xapp, policy(2, event_id=2), SubscriptionId=rest_id)
    assert (await subscribe(world, node, xapp, policy(3)))[0] != rest_id
    assert len(node.subscriptions) == 3


async def test_updates_and_a_delete_of_one_subscription_take_turns(world, node, xapp):
    rest_id, _ = await subscribe(world, node, xapp, policy(0))
    node.script.delay = 0.05
    updates = (post(world, params(node, xapp, policy(number), SubscriptionId=rest_id)) for number in range(1, 6))
    assert {status for status, _ in await asyncio.gather(*updates)} == {201}
    await unsubscribe(world, rest_id)
    await no_resources(world)
    assert (node.most_outstanding, types(node)[-1], node.subscriptions) == (1, 12020, {})


async def test_a_request_that_failed_stays_until_its_delete_which_the_node_never_sees(world, node, xapp):
    node.script.refuse = "ricRequest/duplicate-event-trigger"
    rest_id, _ = await subscribe(world, node, xapp)
    await recorded(world, rest_id)
    assert (await world.ops("restsubscriptions"))[rest_id]["InstanceIds"] is None and not world.ric.rtmgr.entries
    before = types(node)
    assert await unsubscribe(world, rest_id) == 204
    await no_resources(world)
    assert types(node) == before


@pytest.mark.quick_timers
async def test_an_unanswered_request_is_sent_again_with_the_same_bytes(world, node, xapp):
    node.script.drop_requests = 1
    _, id = await subscribe(world, node, xapp)
    first, again, *_ = node.received
    assert first.raw == again.raw == node.received[-1].raw
    # Nothing tells a lost request from a lost acceptance, so the id is cleared and sent once more.
    assert [type(one.message) for one in node.received[2:-1]] == [e2ap.DeleteRequest] * 2 and node.copies == {id: 1}


@pytest.mark.quick_timers
async def test_directives_set_the_sends_of_the_request_but_not_of_its_clean_up(world, node, xapp):
    node.script.silent = True
    _, id = await subscribe(world, node, xapp, **directives(E2TimeoutTimerValue=1, E2RetryCount=0))
    assert (id, types(node)[:3]) == (0, [12010, 12020, 12020])


@pytest.mark.quick_timers
async def test_answers_that_are_damaged_or_for_something_else_do_not_end_the_wait(world, node, xapp):
    node.script.silent, other = True, await world.node()
    told = asyncio.create_task(outcomes(world, xapp, params(node, xapp, **directives())))
    id = (await until(lambda: node.requests))[0].instance_id
    cause = e2ap.Cause.parse(REFUSAL)
    node.send_raw(b"\xff\xff", 12012)
    node.send(e2ap.DeleteResponse(123, id, 2))
    other.send(e2ap.SubscriptionFailure(123, id, 2, cause))
    for ids in ((124, id, 2), (123, id + 1, 2), (123, id, 3)):
        node.send(e2ap.SubscriptionFailure(*ids, cause))
    node.send(e2ap.SubscriptionResponse(123, id, 2, (1,)))
    assert (await told)[1][0]["E2EventInstanceId"] == id


@pytest.mark.quick_timers
async def test_a_request_waits_for_e2_termination_to_come_back(world, node, xapp):
    async def failed_sends():
        return (await world.metrics()).get('submgr_problems_total{kind="e2_termination"}', 0)

    async def another_failed():
        return await failed_sends() > before

    before = await failed_sends()
    await world.ric.e2term.stop()
    try:
        told = asyncio.create_task(subscribe(world, node, xapp))
        await until(another_failed)
    finally:
        await world.ric.e2term.start()
    assert (await told)[1] in node.subscriptions


@pytest.mark.quick_timers
async def test_a_silent_node_does_not_delay_another(world, node, xapp):
    node.script.silent = True
    await accepted(world, params(node, xapp, **directives(E2TimeoutTimerValue=1)))
    assert (await subscribe(world, await world.node(), await world.ric.xapp()))[1] and not xapp.attempts


async def test_a_delete_while_the_request_is_pending_is_accepted_and_repeatable(world, node, xapp):
    node.script.delay = 0.3
    rest_id = await accepted(world, params(node, xapp, **directives()))
    await until(lambda: node.received)
    assert [await unsubscribe(world, rest_id) for _ in range(2)] == [204, 204]
    await no_resources(world)
    assert (types(node), node.subscriptions, xapp.attempts) == ([12010, 12020], {}, [])


async def test_a_delete_that_the_node_refuses_is_done(world, node, xapp):
    rest_id, _ = await subscribe(world, node, xapp)
    node.subscriptions.clear()
    await unsubscribe(world, rest_id)
    await no_resources(world)
    assert (types(node), world.ric.rtmgr.entries, await world.tombstones()) == ([12010, 12020], {}, [])


@pytest.mark.quick_timers
async def test_a_delete_ends_although_node_and_rtmgr_fail_and_is_made_good_later(world, node, xapp):
    rest_id, id = await subscribe(world, node, xapp)
    node.script.silent = True
    world.ric.rtmgr.fail(100)
    await unsubscribe(world, rest_id)
    await no_resources(world)
    assert types(node)[:3] == [12010, 12020, 12020]
    assert [one["instanceId"] for one in await world.tombstones()] == [str(id)]


async def test_delete_required_ends_shared_and_updated_subscriptions_without_a_word_to_the_xapps(world, node, xapp):
    other, elsewhere = await world.ric.xapp(), await world.node()
    rest_id, shared, updated = await subscribe(world, node, xapp, detail(), policy(1, event_id=2))
    await subscribe(world, node, xapp, policy(2, event_id=2), SubscriptionId=rest_id)
    _, kept = await subscribe(world, node, other, detail(definition=(9,)))
    await subscribe(world, node, other)
    cause = e2ap.Cause.parse("misc/om-intervention")
    elsewhere.send(e2ap.DeleteRequired((e2ap.RequiredDelete(123, kept, 2, cause),)))
    node.send(e2ap.DeleteRequired((e2ap.RequiredDelete(123, 60000, 2, cause),)))
    node.send_raw(b"\xff", 12023)
    node.require_delete(shared, updated)
    await until(lambda: list(world.ric.rtmgr.entries) == list(node.subscriptions) == [kept])
    assert sorted(one.instance_id for one in node.deletes) == [shared, updated]
    assert (await world.ops("restsubscriptions"))[rest_id]["InstanceIds"] is None
    assert (len(xapp.attempts), len(other.attempts)) == (3, 2)


async def test_a_503_says_whether_the_node_is_unknown_disconnected_or_resetting(world, node, xapp):
    down, resetting = await world.node(), await world.node()
    await down.disconnect()
    await resetting.reset(None)
    await world.sees(down, False), await world.sees(resetting, False)
    for name, why in ((node.name[:-2], "unknown"), (down.name, "disconnected"), (resetting.name, "resetting")):
        status, answer = await post(world, params(name, xapp))
        assert status == 503 and f"{name!r} is {why}" in answer["message"]
    assert f"nearest connected node is {node.name!r}" in (await post(world, params(node.name[:-2], xapp)))[1]["message"]
    assert not await world.list()


@pytest.mark.parametrize("loss", ["disconnect", "reset"])
async def test_node_loss_removes_its_subscriptions_silently_and_for_good(world, node, xapp, loss):
    rest_id, _ = await subscribe(world, node, xapp)
    await recorded(world, rest_id)
    await getattr(node, loss)()
    await no_resources(world)
    await node.connect()
    await world.sees(node)
    assert await unsubscribe(world, rest_id) == 204
    assert (await post(world, params(node, xapp, SubscriptionId=rest_id)))[0] == 404
    assert (types(node), len(xapp.attempts), world.ric.rtmgr.entries) == ([12010], 1, {})


async def test_settings_accept_any_node_keep_subscriptions_over_node_loss_and_limit_an_xapp(world, node, xapp):
    down = await world.node(connected=False)
    async with configured(world, checkE2State="false", keepOnNodeLoss=True, maxItemsPerXapp=2):
        _, id = await subscribe(world, node, xapp)
        await node.reset(None)
        await world.sees(node, False)
        assert (await post(world, params(node, xapp, detail(2))))[0] == 503
        await node.connect()
        await until(lambda: id in node.subscriptions)
        await accepted(world, params(down, xapp))
        status, answer = await post(world, params(node, xapp, detail(3)))
        assert status == 429 and "maxItemsPerXapp" in answer["message"]
        await down.connect()


async def test_a_delete_by_instance_id_is_refused_and_names_the_rest_ids(world, node, xapp):
    first, id = await subscribe(world, node, xapp)
    second, _ = await subscribe(world, node, await world.ric.xapp())
    other, _ = await subscribe(world, node, xapp, detail(definition=(2,)))
    declared = await world.subscribe("declared", node, xapp, declared_item(definition="03"))

    async def refusal(instance_id):
        async with world.http.delete(f"{world.operator.rest_url}/ric/v1/subscriptions/{instance_id}") as response:
            assert response.status == 400
            return (await response.json())["message"]

    message = await refusal(id)
    assert first in message and second in message and other not in message
    assert f"submgr explain {declared}" in await refusal(declared)
    assert [await unsubscribe(world, unknown) for unknown in (65000, 0, "9" * 30, "nothing")] == [204] * 4
    assert (len(await world.list()), node.deletes) == (4, [])


async def test_a_misspelt_measurement_in_bytes_gets_did_you_mean(world, node, xapp):
    typo = KpmDefinition(style=1, measurements=("DRB.UEThpDL",), granularityPeriodMs=1000)
    rest_id, _ = await subscribe(world, node, xapp, detail(definition=typo.encode()))
    (warning,) = (await recorded(world, rest_id))["status"]["warnings"]
    assert warning["reason"] == "NotOffered" and "did you mean DRB.UEThpDl" in warning["message"]
