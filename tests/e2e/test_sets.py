"""One E2SubscriptionSet covers many nodes."""

import json

from submgr_lab.ric import kpm, until
from tests.e2e.fleet import SETS, a_set, apply_set, child, counts, fleet, label, runs, shown, try_set
from tests.e2e.world import condition, item

REFUSAL = "ricRequest/action-not-supported"


async def test_a_set_follows_nodes_and_labels_but_not_disconnects(world, xapp):
    await apply_set(world, xapp)
    assert condition(await world.reason("all", "NoNodesSelected", **SETS))["status"] == "False"
    a, b, c = await fleet(world, 3)
    await counts(world, desired=3, ready=3, stalled=0)
    uid = (await world.get(child(a)))["metadata"]["uid"]
    await a.disconnect()
    await counts(world, desired=3, ready=2, disconnected=1)
    assert condition(await world.reason("all", "NodesDisconnected", **SETS))["status"] == "True"
    await a.connect()
    await label(world, b, {"story": None})
    await world.ric.remove_node(c.name)
    await counts(world, desired=1, ready=1)
    await world.reason("all", "Subscribed", **SETS)
    assert [one["metadata"]["uid"] for one in await world.list(selector="submgr.ricplt/set=all")] == [uid]
    assert runs([a, b]) == ["01", ""]


async def test_each_node_gets_its_own_id_for_the_service_model_and_one_without_it_is_named(world, xapp):
    (two,), (seven,) = await fleet(world, 1), await fleet(world, 1, functions=[kpm.function(9), kpm.function(7)])
    (bare,) = await fleet(world, 1, functions=[])
    await apply_set(world, xapp)
    status = await counts(world, desired=3, ready=2, stalled=1)
    assert [(one["node"], one["reason"]) for one in status["failures"]] == [(bare.name, "NoSuchFunction")]
    assert condition(await world.reason("all", "NoSuchFunction", **SETS), "Stalled")
    assert [node.requests[0].ran_function_id for node in (two, seven)] == [2, 7]

    await apply_set(world, xapp, template={"serviceModel": "1.3.6.1.4.1.53148.1.1.2.3"})
    await counts(world, ready=1, stalled=2)
    assert [[one.ran_function_id for one in node.subscriptions.values()] for node in (two, seven)] == [[3], [7]]


async def test_a_rollout_stops_at_refusals_and_goes_on_when_the_template_is_mended(world, xapp):
    nodes = await fleet(world, 6)
    await apply_set(world, xapp, maxUnavailable=2)
    await counts(world, ready=6)
    await nodes[0].disconnect()
    await counts(world, disconnected=1)
    for node in nodes:
        node.script.not_admitted = {9: REFUSAL}
    await apply_set(world, xapp, item(actions=[9]), maxUnavailable=2)
    status = (await world.reason("all", "RolloutStopped", **SETS))["status"]
    assert (status["updated"], status["ready"], status["stalled"]) == (2, 3, 2)
    assert [(one["reason"], REFUSAL in one["message"]) for one in status["failures"]] == [("NodeRefused", True)] * 2
    assert sorted(runs(nodes[1:])) == ["", "", "01", "01", "01"]
    assert (await world.get(child(nodes[0])))["metadata"]["generation"] == 1

    await apply_set(world, xapp, item(definition="02"), maxUnavailable=2)
    await world.kubectl("wait", "--for=condition=Ready", "e2set/all", "--timeout=20s")
    assert runs(nodes) == [""] + ["02"] * 5
    await nodes[0].connect()
    await until(lambda: runs(nodes) == ["02"] * 6)
    assert len(nodes[0].requests) == 2


async def test_a_child_that_is_edited_or_deleted_by_hand_is_put_back(world, xapp):
    a, b, refusing = await fleet(world, 3)
    refusing.script.refuse = REFUSAL
    await apply_set(world, xapp)
    await counts(world, ready=2, stalled=1)
    first, second = await world.get(child(a)), await world.get(child(b))
    edit = {
        "items": [item(definition="ff")],
        "retries": 7,
        "xapp": {"notify": {"host": xapp.host, "port": xapp.http_port}},
    }
    assert (await world.request("PATCH", world.path(child(a)), {"spec": edit}))[0] == 200
    await world.request("DELETE", world.path(child(b)))
    await world.wait(child(a), lambda found: found["spec"] == first["spec"])
    await world.wait(child(b), lambda found: found["metadata"]["uid"] != second["metadata"]["uid"])
    await until(lambda: runs([a, b]) == ["01", "01"])


async def test_orphans_keep_running_and_are_adopted_and_foreground_deletion_waits_for_the_nodes(world, xapp):
    nodes = await fleet(world, 2)
    await apply_set(world, xapp)
    await counts(world, ready=2)
    await world.kubectl("delete", "e2set", "all", "--cascade=orphan")
    assert [one["metadata"].get("ownerReferences") for one in await world.list()] == [None, None]
    await apply_set(world, xapp)
    await counts(world, ready=2)
    assert [len(node.received) for node in nodes] == [1, 1]
    nodes[0].script.delay = 0.3
    await world.kubectl("delete", "e2set", "all", "--cascade=foreground")
    assert (await world.list(), runs(nodes), [len(node.requests) for node in nodes]) == ([], ["", ""], [1, 1])


async def test_a_subscription_of_someone_elses_that_has_the_name_is_left_alone(world, xapp):
    (node,) = await fleet(world, 1)
    await world.subscribe(child(node), node, xapp, item(definition="ee"))
    await apply_set(world, xapp)
    await world.reason("all", "NameTaken", **SETS)
    assert runs([node]) == ["ee"]
    await world.request("DELETE", world.path(child(node)))
    await world.ready("all", **SETS)
    assert runs([node]) == ["01"]


async def test_a_subscription_that_the_api_server_refuses_is_reported_and_tried_again(world, xapp):
    await fleet(world, 1)
    quota = {"metadata": {"name": "none"}, "spec": {"hard": {"count/e2subscriptions.submgr.ricplt": "0"}}}
    quotas = f"/api/v1/namespaces/{world.namespace}/resourcequotas"
    await world.request("POST", quotas, quota)
    used = {"status": {"hard": quota["spec"]["hard"], "used": quota["spec"]["hard"]}}
    await world.request("PATCH", f"{quotas}/none/status", used)
    await apply_set(world, xapp)
    assert "exceeded quota" in condition(await world.reason("all", "WriteRefused", **SETS))["message"]
    await world.request("DELETE", f"{quotas}/none")
    await world.ready("all", **SETS)


async def test_a_measurement_that_nodes_do_not_offer_is_a_warning_on_the_set(world, xapp):
    await fleet(world, 2)
    definition = {"kpm": {"style": 1, "measurements": ["DRB.UEThpDL"], "granularityPeriodMs": 1000}}
    await apply_set(world, xapp, item() | {"actions": [{"id": 1, "type": "report", "definition": definition}]})
    (warning,) = (await counts(world, ready=2))["warnings"]
    assert warning["message"].endswith("did you mean DRB.UEThpDl?")


async def test_a_template_that_the_schema_cannot_judge_stalls_and_touches_no_node(world, xapp):
    (node,) = await fleet(world, 1)
    await apply_set(world, xapp)
    await counts(world, ready=1)
    await apply_set(world, xapp, template={"xapp": {"host": "1::2::3", "rmrPort": 4560}})
    assert "spec.template.spec.xapp.host" in condition(await world.reason("all", "InvalidSpec", **SETS))["message"]
    assert (await world.get(child(node)))["metadata"]["generation"] == 1


async def test_expressions_select_and_a_change_of_function_is_bounded_too(world, xapp):
    *nodes, east, spare = await fleet(world, 5)
    await label(world, east, {"region": "east"})
    await label(world, spare, {"spare": ""})
    expressions = [
        {"key": "story", "operator": "In", "values": [world.namespace]},
        {"key": "region", "operator": "NotIn", "values": ["east"]},
        {"key": "spare", "operator": "DoesNotExist"},
    ]
    await apply_set(world, xapp, nodeSelector={"matchExpressions": expressions})
    await counts(world, desired=3, ready=3)
    by_id = {"serviceModel": None, "ranFunctionId": 9}
    await apply_set(world, xapp, nodeSelector={"matchExpressions": expressions}, template=by_id)
    await world.reason("all", "RolloutStopped", **SETS)
    assert (sorted(runs(nodes)), runs([east, spare])) == (["", "01", "01"], ["", ""])


async def test_bad_sets_are_refused_with_the_cause(world, xapp):
    for options, cause in (
        ({"template": {"ranFunctionId": 2}}, "give one of: ranFunctionId, serviceModel"),
        ({"template": {"serviceModel": None}}, "give one of: ranFunctionId, serviceModel"),
        ({"template": {"serviceModel": "kmp"}}, "spec.template.spec.serviceModel"),
        ({"template": {"onNodeLoss": "Delete"}}, "leave onNodeLoss out"),
        ({"template": {"node": "gnb"}}, "spec.template.spec.node"),
        ({"template": {"items": [item(trigger="0g")]}}, "spec.template.spec.items[0].eventTrigger.hex"),
        ({"maxUnavailable": 0}, "a number from 1"),
        ({"maxUnavailable": "101%"}, "a number from 1"),
        ({"nodeSelector": {"matchExpressions": [{"key": "a", "operator": "In"}]}}, "In and NotIn need values"),
        ({"nodeSelector": {"region": "north"}}, "spec.nodeSelector.region"),
    ):
        status, answer = await try_set(world, xapp, **options)
        assert status >= 400 and cause in answer["message"], options


async def test_a_rollout_stays_bounded_across_a_restart_and_rest_costs_no_write(own_world):
    world = await own_world()
    xapp, nodes = await world.ric.xapp(), await fleet(world, 4)
    name = "a.set-with-a-name-that-is-too-long-for-a-label-" + "x" * 200
    await apply_set(world, xapp, name=name, nodeSelector={})
    await counts(world, name, ready=4)
    for node in nodes:
        node.script.not_admitted = {9: REFUSAL}
    edited = a_set(world, xapp, item(definition="02", actions=[9]), name=name, nodeSelector={})
    apply = ("apply", "--server-side", "--field-manager=story", "-f", "-")
    await world.kubectl(*apply, input=json.dumps(edited))
    await world.reason(name, "RolloutStopped", **SETS)

    async def activity():
        return await world.writes("e2[a-z]+"), [len(node.received) for node in nodes]

    await world.operator.stop()
    writes, messages = await activity()
    await world.operator.start()
    await world.kubectl(*apply, input=json.dumps(edited))
    # A set that is created after all that is also reconciled after it.
    await apply_set(world, xapp, name="marker", nodeSelector={"matchLabels": {"no": "node"}})
    await world.reason("marker", "NoNodesSelected", **SETS)
    assert await activity() == (writes + 1, messages)
    assert sorted(runs(nodes)) == ["", "01", "01", "01"]

    for node in nodes:
        node.heal()
    await nodes[0].disconnect()
    await world.ready(name, **SETS)
    assert runs(nodes) == ["", "02", "02", "02"]

    await world.operator.stop()
    world.redis.stop()
    await world.operator.start()
    assert "cannot read Redis" in condition(await world.reason(name, "WaitingForNodes", **SETS))["message"]
    assert (len(await world.list()), runs(nodes)) == (4, ["", "02", "02", "02"])
    await shown(world, nodes[1], "CONNECTED")
