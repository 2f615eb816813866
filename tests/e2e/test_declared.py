"""Subscriptions that a user applies."""

import asyncio
import json
from pathlib import Path

import pytest

from submgr_core import e2ap
from submgr_lab.ric import flavours, until
from tests.e2e.world import OPAQUE, condition, item
from tests.e2e.xapp_requests import configured

VECTORS = json.loads((Path(__file__).parents[1] / "vectors/e2ap.json").read_text())
KPM = {"style": 1, "measurements": ["DRB.UEThpUl", "DRB.UEThpDl"], "granularityPeriodMs": 1000}


def kpm_item(**definition):
    action = {"id": 1, "type": "report", "definition": {"kpm": KPM | definition}}
    return {"id": 1, "eventTrigger": {"kpm": {"reportingPeriodMs": 1000}}, "actions": [action]}


async def events(world, name):
    path = f"/api/v1/namespaces/{world.namespace}/events?fieldSelector=involvedObject.name={name}"
    return [(one["type"], one["reason"]) for one in (await world.request("GET", path))[1]["items"]]


async def receives(world, node, instance_id, *xapps):
    """Each xApp gets every one of ten indications."""
    await world.ric.rtmgr.settled()
    before = [len(xapp.indications[instance_id]) for xapp in xapps]
    for _ in range(10):
        node.indicate(instance_id)
    await until(lambda: [len(xapp.indications[instance_id]) - 10 for xapp in xapps] == before)


@pytest.mark.parametrize(
    ("controls", "criticality"), [({}, "00"), ({"e2apCriticalities": "submgr"}, "40")], ids=["standard", "submgr"]
)
async def test_the_bytes_on_the_wire_equal_the_vectors(own_world, controls, criticality):
    """The vectors are the Go Subscription Manager's bytes, which differ from the standard's in the third octet."""
    world = await own_world(controls=controls)
    node, xapp = await world.node(), await world.ric.xapp()
    vectors = {one["name"]: one["hex"][:4] + criticality + one["hex"][6:] for one in VECTORS["vectors"]}
    await world.subscribe("kpm", node, xapp, kpm_item())
    await world.delete("kpm")
    assert [one.raw.hex() for one in node.received] == [vectors["request-kpm-style-1"], vectors["delete-request"]]
    frames = [(one.frame.mtype, one.frame.subid, one.frame.meid, one.frame.xid) for one in node.received]
    assert frames == [(12010, 1, node.name, b""), (12020, 1, node.name, b"")]


async def test_kubectl_shows_node_function_ids_readiness_and_reason(world, node, xapp):
    instance_id = await world.subscribe("one", node, xapp)
    head, row = (line.split() for line in (await world.kubectl("get", "e2sub")).stdout.splitlines())
    assert head == ["NAME", "NODE", "FUNCTION", "IDS", "READY", "REASON", "AGE"]
    assert row[:-1] == ["one", node.name, "2", str(instance_id), "True", "Subscribed"]
    await receives(world, node, instance_id, xapp)


async def test_equal_reports_cost_one_request_and_every_member_gets_every_indication(world, node):
    a, b, c = [await world.ric.xapp() for _ in range(3)]
    shared = await world.subscribe("a", node, a, item(definition="0A ff"))
    assert await world.subscribe("b", node, b, item(definition="0aFF")) == shared
    assert await world.subscribe("c", node, c, item(definition="0aff")) == shared
    await receives(world, node, shared, a, b, c)
    await world.delete("a")
    await receives(world, node, shared, b, c)
    await world.delete("b")
    await receives(world, node, shared, c)
    assert (len(a.indications[shared]), len(node.requests), node.deletes, world.ric.rtmgr.groups) == (10, 1, [], {})


async def test_an_xapp_that_rtmgr_forgot_keeps_no_one_from_joining_or_leaving(world, node):
    a, b, c = [await world.ric.xapp() for _ in range(3)]
    shared = await world.subscribe("a", node, a)
    world.ric.rtmgr.deregister(a.address)
    await world.subscribe("b", node, b)
    await world.subscribe("c", node, c)
    await receives(world, node, shared, b, c)
    await world.delete("b")
    assert b.address not in world.ric.rtmgr.entries[shared]


async def test_each_node_has_one_procedure_at_a_time_while_nodes_run_in_parallel(world, xapp):
    nodes = [await world.node() for _ in range(2)]
    for node in nodes:
        node.script.delay = 0.15
    items = [item(id, definition=f"{id:02x}") for id in range(5)]
    await asyncio.gather(*(world.apply(f"n{index}", node, xapp, *items) for index, node in enumerate(nodes)))
    await until(lambda: all(node.outstanding for node in nodes))
    await asyncio.gather(world.ready("n0"), world.ready("n1"))
    assert [(node.most_outstanding, len(node.subscriptions)) for node in nodes] == [(1, 5), (1, 5)]


async def test_a_refusal_stalls_with_its_cause_until_the_spec_changes(world, opaque_node, xapp):
    node = opaque_node
    node.script.refuse = "ricRequest/action-not-supported"
    await world.apply("one", node, xapp)
    refused = await world.reason("one", "NodeRefused")
    assert "ricRequest/action-not-supported" in condition(refused, "Stalled")["message"]
    assert refused["status"]["items"][0]["cause"] == "ricRequest/action-not-supported"
    assert (len(node.requests), node.deletes, world.ric.rtmgr.entries) == (1, [], {})
    assert await until(lambda: events(world, "one")) == [("Warning", "NodeRefused")]
    node.heal()
    assert await world.subscribe("one", node, xapp, retries=3) == refused["status"]["items"][0]["instanceId"]


async def test_a_stalled_resource_tries_again_when_the_node_reconnects(world, node, xapp):
    node.script.refuse = "ricRequest/action-not-supported"
    await world.apply("one", node, xapp)
    await world.reason("one", "NodeRefused")
    node.heal()
    await node.reset()
    await world.ready("one")


async def test_an_overloaded_node_is_asked_again(world, opaque_node, xapp):
    node = opaque_node
    node.script.refuse = "misc/control-processing-overload"
    await world.apply("one", node, xapp)
    assert condition(await world.reason("one", "NodeRefused"), "Reconciling")
    node.heal()
    await world.ready("one")


@pytest.mark.quick_timers
async def test_silence_shows_first_as_waiting_and_then_as_a_timeout(world, node, xapp):
    node.script.silent = True
    await world.apply("one", node, xapp, timeoutSeconds=1)
    await world.reason("one", "WaitingForAnswer")
    assert condition(await world.reason("one", "NodeTimeout"), "Reconciling")
    assert node.received[0].raw == node.received[1].raw
    node.heal()
    await world.ready("one")


@pytest.mark.quick_timers
async def test_a_lost_answer_ends_in_exactly_one_subscription(world, node, xapp):
    node.script.drop_answers = 1
    instance_id = await world.subscribe("one", node, xapp)
    assert [one.frame.mtype for one in node.received] == [12010, 12010, 12020, 12010]
    assert list(node.subscriptions) == [instance_id]


async def test_partial_admission_lists_the_actions_and_causes(world, node, xapp):
    node.script.not_admitted = {2: "ricRequest/action-not-supported"}
    await world.apply("one", node, xapp, item(actions=(1, 2)))
    resource = await world.ready("one")
    (status,) = resource["status"]["items"]
    assert (status["admitted"], status["refused"]) == ([1], [{"id": 2, "cause": "ricRequest/action-not-supported"}])
    assert condition(resource)["reason"] == "PartiallyAdmitted"


async def test_an_error_indication_fails_its_request_at_once(world, node, xapp):
    await until(lambda: any("12006" in line for line in world.ric.rtmgr.routes.added))
    await world.ric.rtmgr.settled()
    node.script.error_indication = "protocol/semantic-error"
    await world.apply("one", node, xapp, timeoutSeconds=10)
    assert "protocol/semantic-error" in condition(await world.reason("one", "ErrorIndication"), "Stalled")["message"]
    assert len(node.received) == 1


async def test_a_resource_applied_before_its_node_connects_becomes_ready_afterwards(world, xapp):
    await world.apply("early", "gnb_that_comes_later", xapp)
    assert "unknown" in condition(await world.reason("early", "WaitingForNode"))["message"]
    assert not world.ric.rtmgr.entries
    await world.node("gnb_that_comes_later")
    await world.ready("early")


async def test_nothing_goes_to_the_node_until_the_xapp_has_a_route(world, node):
    xapp = await world.ric.xapp(registered=False)
    await world.apply("one", node, xapp)
    assert "does not know this xApp" in condition(await world.reason("one", "RouteRefused"))["message"]
    assert not node.received
    world.ric.register(xapp.address, xapp.address)
    await world.ready("one")


async def test_a_slow_rtmgr_shows_as_the_route_stage(world, node, xapp):
    world.ric.rtmgr.hang()
    await world.apply("one", node, xapp)
    await world.reason("one", "WaitingForRoute")
    await world.ready("one")


async def test_an_edited_report_is_replaced_and_other_items_stay(world, node, xapp):
    await world.subscribe("one", node, xapp, item(1), item(2, definition="02"))
    first, second = node.subscriptions
    await world.subscribe("one", node, xapp, item(1), item(2, definition="03"))
    await until(lambda: second not in node.subscriptions and second not in world.ric.rtmgr.entries)
    assert [one.actions[0].definition for one in node.subscriptions.values()] == [b"\1", b"\3"]
    assert first in node.subscriptions and len(node.requests) == 3


async def test_a_policy_is_updated_under_its_id_and_stays_in_force_when_the_update_is_refused(world, node, xapp):
    policy = await world.subscribe("one", node, xapp, item(type="policy"))
    assert await world.subscribe("one", node, xapp, item(type="policy", definition="02")) == policy
    node.script.refuse = "ricRequest/action-not-supported"
    await world.apply("one", node, xapp, item(type="policy", definition="03"))
    refused = await world.reason("one", "NodeRefused")
    assert "earlier policy stays in force" in condition(refused, "Stalled")["message"]
    assert refused["status"]["items"][0]["state"] == "Active"
    assert (node.subscriptions[policy].actions[0].definition, node.deletes) == (b"\2", [])
    assert await world.subscribe("one", node, xapp, item(type="policy", definition="02")) == policy
    assert len(node.requests) == 3


async def test_equal_inserts_are_not_shared(world, node, xapp):
    other = await world.ric.xapp()
    assert await world.subscribe("a", node, xapp, item(type="insert")) != await world.subscribe(
        "b", node, other, item(type="insert")
    )


async def test_a_new_endpoint_moves_the_route_and_leaves_the_node_alone(world, node, xapp):
    instance_id, other = await world.subscribe("one", node, xapp), await world.ric.xapp()
    await world.subscribe("one", node, other)
    assert (world.ric.rtmgr.entries, len(node.received)) == ({instance_id: {other.address}}, 1)


async def test_delete_required_deletes_a_shared_subscription_once_says_why_and_brings_it_back(world, node, xapp):
    instance_id = await world.subscribe("a", node, xapp)
    await world.subscribe("b", node, await world.ric.xapp())
    node.require_delete(cause="misc/om-intervention")
    for name in "ab":
        assert "om-intervention" in condition(await world.reason(name, "DeleteRequired"), "Reconciling")["message"]
    for name in "ab":
        await world.ready(name)
    assert (len(node.deletes), list(node.subscriptions)) == (1, [instance_id])
    for name in "ab":
        await world.delete(name)
    await world.nothing_left()


async def test_a_function_or_measurement_that_the_node_does_not_list_is_a_warning(world, node, xapp):
    await world.apply("function", node, xapp, ranFunctionId=9)
    await world.apply("measurement", node, xapp, kpm_item(measurements=["DRB.UEThpDL"]))
    (function,) = (await world.reason("function", "NodeRefused"))["status"]["warnings"]
    (measurement,) = (await world.ready("measurement"))["status"]["warnings"]
    assert function == {"reason": "RanFunctionNotListed", "message": "the node lists RAN functions 1, 2, 3, not 9"}
    assert measurement["reason"] == "NotOffered" and "DRB.UEThpDl" in measurement["message"]
    assert await until(lambda: events(world, "measurement")) == [("Warning", "NotOffered")]


async def test_a_spec_that_the_schema_cannot_judge_stalls_and_loses_nothing(world, node, xapp):
    instance_id = await world.subscribe("one", node, xapp)
    await world.apply("one", node, {"host": "1::2::3", "rmrPort": 4560})
    assert "spec.xapp.host" in condition(await world.reason("one", "InvalidSpec"), "Stalled")["message"]
    assert await world.subscribe("one", node, xapp) == instance_id
    assert len(node.received) == 1


@pytest.mark.quick_timers
async def test_damaged_and_stray_answers_are_counted_logged_once_and_survived(world, node, xapp):
    other, before = await world.node(), await world.metrics()

    async def counted(kind, count):
        name = f'submgr_problems_total{{kind="{kind}"}}'
        return (await world.metrics()).get(name, 0) - before.get(name, 0) >= count

    for _ in range(3):
        node.send_raw(b"\xff\xff")
        node.send(e2ap.SubscriptionResponse(123, 60000, 2, (1,)))
    await until(lambda: counted("damaged_pdu", 3))
    await until(lambda: counted("unexpected_answer", 3))
    assert world.operator.log().count(f"from '{node.name}' matches no open request") <= 1
    _, writer = await asyncio.open_connection(*world.operator.rmr_address.split(":"))
    writer.write(b"\xff" * 400)
    await until(lambda: counted("rmr_damaged_frame", 1))
    writer.close()
    node.script.answer_as = other.name
    await world.apply("one", node, xapp)
    await world.reason("one", "NodeTimeout")
    node.heal()
    await world.ready("one")


async def test_an_uneventful_set_up_costs_two_writes(world, node, xapp):
    async def cost(name, *items):
        before = await world.writes()
        await world.subscribe(name, node, xapp, *items)
        return await world.writes() - before

    assert await cost("one") == 2
    assert await cost("ten", *(item(id, definition=f"ff{id:02x}") for id in range(10))) == 2


@pytest.mark.quick_timers
async def test_a_silent_node_delays_a_deletion_briefly_and_a_tombstone_finishes_it(world, node, xapp):
    instance_id = await world.subscribe("one", node, xapp)
    node.script.silent = True
    await world.delete("one")
    assert [one["instanceId"] for one in await world.tombstones()] == [str(instance_id)]
    assert instance_id in node.subscriptions and not world.ric.rtmgr.entries
    node.heal()
    await world.nothing_left()


async def test_a_restart_causes_no_write_and_no_change_to_nodes_or_routes(own_world):
    world = await own_world(controls={"routeSweepInterval_ms": 100})
    node, refusing, a, b = await world.node(), await world.node(), await world.ric.xapp(), await world.ric.xapp()
    refusing.script.refuse = "ricRequest/action-not-supported"
    await world.subscribe("a", node, a, item(1), item(2, type="policy"))
    await world.subscribe("b", node, {**b.spec, "notify": {"host": b.host, "port": b.http_port}})
    await world.apply("refused", refusing, a)
    await world.apply("waiting", "gnb_absent", a)
    await world.reason("refused", "NodeRefused"), await world.reason("waiting", "WaitingForNode")

    async def traffic():
        return (
            await world.writes(),
            node.received.total,
            refusing.received.total,
            world.ric.rtmgr.calls.total,
            len(b.attempts),
        )

    before = await traffic()
    world.operator.kill()
    await world.operator.start()
    reads = world.ric.rtmgr.debug_reads
    await until(lambda: world.ric.rtmgr.debug_reads > reads + 15, what="longer than any write is put off")
    assert await traffic() == before
    await world.delete("waiting")
    assert not await world.tombstones(), "a node that never existed has nothing to confirm"
    await world.tidy()


async def test_a_stub_rtmgr_works_and_status_says_that_sharing_does_not(own_world):
    world = await own_world(stub=True, start=False, redis=False)
    node, a, b = await world.node(functions=OPAQUE), await world.ric.xapp(), await world.ric.xapp()
    await world.operator.start()
    await world.subscribe("a", node, a)
    await world.subscribe("b", node, b)
    assert [one["reason"] for one in (await world.get("b"))["status"]["warnings"]] == ["NoGroupRoutes"]
    await world.tidy()


async def test_version_one_nodes_and_unchecked_node_state_and_no_merging_are_settings(own_world):
    controls = {"e2apVersion": 1, "checkE2State": "false", "mergeSubscriptions": False}
    world = await own_world(controls=controls, e2ap_version=1)
    node, xapp = await world.node(connected=False), await world.ric.xapp()
    await world.apply("unlisted", "gnb_not_in_rnib", xapp)
    await node.connect()
    assert await world.subscribe("a", node, xapp) != await world.subscribe("b", node, xapp)
    node.script.refuse = "transport/transport-resource-unavailable"
    await world.apply("refused", node, xapp, item(definition="02"))
    assert (
        "transport-resource-unavailable (action 1)"
        in condition(await world.reason("refused", "NodeRefused"))["message"]
    )
    assert "gnb_not_in_rnib" in condition(await world.reason("unlisted", "E2TerminationUnreachable"))["message"]


async def test_rc_on_oai_is_warned_of_until_it_has_a_requestor_id_of_its_own(world, xapp):
    async def warnings(name, **spec):
        await world.subscribe(name, node, xapp, item() | {"eventTrigger": {"text": name}}, **spec)
        return {one["reason"] for one in (await world.get(name))["status"].get("warnings", ())}

    node = await world.node(functions=flavours.captured_functions("oai"))
    assert "SharedRequestorId" in await warnings("shared", ranFunctionId=3)
    assert "SharedRequestorId" not in await warnings("kpm")
    async with configured(world, uniqueRequestorIdsFor=3):
        assert "SharedRequestorId" not in await warnings("own", ranFunctionId=3)
