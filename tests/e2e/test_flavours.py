"""The main stories on nodes that behave as srsRAN, OAI and e2sim do, and the operator's reading of each habit."""

import asyncio
from dataclasses import replace

import pytest

from submgr_core import e2ap
from submgr_lab.ric import until
from tests.e2e.stories import receives, traffic
from tests.e2e.world import condition

FLAVOURS = ("srsran", "oai", "e2sim")
BY_SLICE = {"style": 4, "conditions": [{"test": "sNSSAI", "operator": "equal", "valueHex": "01"}]}
SERVED = {
    "srsran": {"style": 1, "measurements": ["DRB.UEThpDl"]},
    "oai": BY_SLICE | {"measurements": ["DRB.UEThpDl"]},
    "e2sim": {"style": 1, "measurements": ["DRB.RlcSduTransmittedVolumeDL"]},
}
RRC_STATE_CHANGES = {
    "id": 1,
    "eventTrigger": {"hex": "1800000000000030"},
    "actions": [{"id": 1, "type": "report", "definition": {"hex": "00010400000000c9"}}],
}


def report(node, *changes, period=1000):
    """A KPM item that the node serves. Each of `changes` makes one action that differs from it."""
    served = SERVED[node.flavour] | {"granularityPeriodMs": period}
    actions = [
        {"id": id, "type": "report", "definition": {"kpm": served | change}}
        for id, change in enumerate(changes or [{}], 1)
    ]
    return {"id": 1, "eventTrigger": {"kpm": {"reportingPeriodMs": period}}, "actions": actions}


def subscribe(world, name, node, xapp, *changes, period=1000):
    function = node.state.functions[0].id
    return world.subscribe(name, node, xapp, report(node, *changes, period=period), ranFunctionId=function)


def warnings(resource):
    return {warning["reason"]: warning["message"] for warning in resource["status"].get("warnings", ())}


async def stalled(world, name):
    return await world.wait(name, lambda resource: condition(resource, "Stalled").get("status") == "True")


@pytest.mark.parametrize("flavour", FLAVOURS)
async def test_a_subscription_is_made_shared_edited_renewed_and_deleted(world, flavour):
    node, a, b = await world.node(flavour=flavour), await world.ric.xapp(), await world.ric.xapp()
    shared = await subscribe(world, "a", node, a)
    assert await subscribe(world, "b", node, b) == shared
    await receives(world, node, shared, a, b)
    assert set(warnings(await world.get("a"))) == ({"RanFunctionMismatch"} if flavour == "e2sim" else set())

    edited = await subscribe(world, "b", node, b, period=500)
    await receives(world, node, edited, b)
    assert traffic(node) == [("subscribe", shared), ("subscribe", edited)]

    await node.disconnect()
    await world.reason("a", "WaitingForNode")
    await node.connect()
    await until(lambda: set(node.subscriptions) == {shared, edited})
    await asyncio.gather(world.ready("a"), world.ready("b"))
    await receives(world, node, shared, a)

    await world.delete("a", "b")
    assert (node.aborts, node.overtaken, node.duplicates) == ([], 0, [])
    if flavour == "e2sim":  # it ignores deletes, so only the end of its connection ends them
        assert await world.tombstones()
        await node.disconnect()
    await world.nothing_left()


@pytest.mark.parametrize("flavour", ["srsran", "oai"])
@pytest.mark.quick_timers
async def test_a_node_that_answers_late_runs_one_copy(world, xapp, flavour):
    node = await world.node(flavour=flavour)
    node.script.delay = 0.7
    await world.apply("late", node, xapp, report(node))
    await until(lambda: node.requests)
    node.heal()
    id = (await world.ready("late"))["status"]["items"][0]["instanceId"]
    assert node.copies == {id: 1}


async def test_oai_is_cleaned_up_after_a_reconnect_and_nudged_once_it_is_behind(world, xapp):
    node = await world.node(flavour="oai")
    kept = await subscribe(world, "kept", node, xapp)
    gone = await subscribe(world, "gone", node, xapp, period=500)
    await node.disconnect()
    await world.reason("gone", "WaitingForNode")
    await world.delete("gone")
    assert [tombstone["instanceId"] for tombstone in await world.tombstones()] == [str(gone)]
    await node.connect()
    await world.ready("kept")
    await until(lambda: node.copies == {kept: 1})

    old = node.received[-1].frame
    stall = asyncio.create_task(node.stall(0.05))
    await asyncio.sleep(0)
    node.receive(frame := replace(old, payload=world.ric.codec.encode(e2ap.DeleteRequest(1, 0, 2), standard=True)))
    node.receive(frame)
    await stall
    late = await subscribe(world, "late", node, xapp, period=200)
    await world.wait("kept", lambda resource: "restart" in warnings(resource).get("NodeBehind", ""))
    assert (node.behind, node.copies) == (1, {kept: 1, late: 1})
    await node.restart()
    await world.wait("kept", lambda resource: not warnings(resource))


async def test_a_kill_before_the_answer_leaves_one_subscription_on_each_node(own_world):
    world = await own_world()
    xapp, nodes = await world.ric.xapp(), [await world.node(flavour=flavour) for flavour in FLAVOURS]
    resting = await asyncio.gather(*(subscribe(world, f"rest-{node.flavour}", node, xapp) for node in nodes))
    for node in nodes:
        node.script.drop_answers = 1
        await world.apply(node.flavour, node, xapp, report(node, period=500), ranFunctionId=node.state.functions[0].id)
    await until(lambda: not any(node.script.drop_answers for node in nodes))

    world.operator.kill()
    await world.operator.start()

    for node, at_rest in zip(nodes, resting, strict=True):
        id = (await world.ready(node.flavour))["status"]["items"][0]["instanceId"]
        assert [len(node.subscriptions[each].actions) for each in (at_rest, id)] == [1, 1]
        assert [verb for verb, each in traffic(node) if each == at_rest] == ["subscribe"]
        assert (len(node.subscriptions), node.aborts) == (2, [])
        await receives(world, node, id, xapp)


async def test_a_typo_that_srsran_calls_an_overload_is_stalled_with_the_right_name(world, xapp):
    node = await world.node(flavour="srsran")
    await world.apply("typo", node, xapp, report(node, {"measurements": ["DRB.UEThpDL"]}))
    refused = await stalled(world, "typo")
    assert condition(refused, "Stalled")["reason"] == "NodeRefused"
    assert "did you mean DRB.UEThpDl?" in warnings(refused)["NotOffered"]
    assert "control-processing-overload" in condition(refused, "Stalled")["message"]
    await receives(world, node, await subscribe(world, "typo", node, xapp), xapp)


async def test_srsran_refusing_rc_is_stalled(world, xapp):
    node = await world.node(flavour="srsran")
    await world.apply("rc", node, xapp, RRC_STATE_CHANGES, ranFunctionId=3)
    assert condition(await stalled(world, "rc"), "Stalled")["reason"] == "NodeRefused"


@pytest.mark.parametrize(("refused_as", "reason"), [(None, "NodeTimeout"), (0, "AnswerDiscarded")])
@pytest.mark.quick_timers
async def test_a_function_that_srsran_lacks_is_named_however_its_refusal_comes_out(world, xapp, refused_as, reason):
    node = await world.node(flavour="srsran")
    node.unknown_function_as = refused_as
    await world.apply("lacking", node, xapp, report(node), ranFunctionId=7)
    assert "RanFunctionNotListed" in warnings(await world.reason("lacking", reason))


async def test_srsrans_admitted_list_counts_by_its_length(world, xapp):
    node = await world.node(flavour="srsran")
    await subscribe(world, "both", node, xapp, {}, {"measurements": ["DRB.UEThpUl"]})
    await subscribe(world, "half", node, xapp, {}, {"measurements": ["DRB.Nope"]})
    both, half = await world.get("both"), await world.get("half")
    assert (condition(both)["reason"], both["status"]["items"][0]["admitted"]) == ("Subscribed", [1, 2])
    assert condition(half)["reason"] == "PartiallyAdmitted"


async def test_srsrans_delete_failure_without_ids_ends_the_delete(world, xapp):
    node = await world.node(flavour="srsran")
    id = await subscribe(world, "forgotten", node, xapp)
    node.subscriptions.clear()
    await world.delete("forgotten")
    assert (traffic(node), await world.tombstones()) == ([("subscribe", id), ("delete", id)], [])


async def test_e2sim_admitting_one_of_two_reports_is_partially_admitted(world, xapp):
    node = await world.node(flavour="e2sim")
    await subscribe(world, "two", node, xapp, {}, {"measurements": ["DRB.RlcSduTransmittedVolumeUL"]})
    assert condition(await world.get("two"))["reason"] == "PartiallyAdmitted"
    await node.disconnect()


@pytest.mark.parametrize(
    ("changes", "period"),
    [
        (({}, {}), 1000),
        ((), 10_001),
        (({"measurements": ["DRB.UEThpDL"]},), 1000),
        (({"conditions": [{"test": "ul-rSRP", "operator": "lessthan", "value": 1000}]},), 1000),
    ],
    ids=["two actions", "long period", "typo", "condition"],
)
async def test_what_aborts_oai_is_warned_of_before_it_is_sent(world, xapp, changes, period):
    node = await world.node(flavour="oai", connected=False)
    await world.apply("fatal", node, xapp, report(node, *changes, period=period))
    await world.wait("fatal", lambda resource: "MayAbortNode" in warnings(resource))
    await node.connect()
    await until(lambda: node.aborts or node.subscriptions)
    for id in list(node.subscriptions):
        node.indicate(id)
    assert len(node.aborts) == 1
    await world.delete("fatal")
    await node.connect()  # Only the node can say that it has not kept the subscription.


async def test_oai_sends_rc_events_to_the_kpm_xapp_when_both_have_requestor_id_123(world):
    node, kpm, rc = await world.node(flavour="oai"), await world.ric.xapp(), await world.ric.xapp()
    kpm_id = await subscribe(world, "kpm", node, kpm)
    rc_id = await world.subscribe("rc", node, rc, RRC_STATE_CHANGES, ranFunctionId=3)
    await world.ric.rtmgr.settled()
    node.indicate(rc_id)
    await until(lambda: kpm.indications[kpm_id])
    assert not rc.indications[rc_id]


async def test_a_requestor_id_of_its_own_keeps_rc_apart_on_oai_until_the_old_delete_aborts_it(own_world):
    world = await own_world(controls={"uniqueRequestorIdsFor": [3], "e2apCriticalities": "submgr"})
    node, kpm, rc = await world.node(flavour="oai"), await world.ric.xapp(), await world.ric.xapp()
    kpm_id = await subscribe(world, "kpm", node, kpm)
    await receives(world, node, await world.subscribe("rc", node, rc, RRC_STATE_CHANGES, ranFunctionId=3), rc)
    assert (kpm.indications[kpm_id], node.subscriptions[kpm_id].requestor_id, node.aborts) == ([], 123, [])

    await world.delete("kpm")
    assert node.aborts == ["a Delete Request whose criticality is not reject"]
