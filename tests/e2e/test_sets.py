"""One E2SubscriptionSet covers many nodes."""

import asyncio
import json
import os
import subprocess
from pathlib import Path

import pytest

from submgr_lab.binaries import binary
from submgr_lab.ric import kpm, until
from tests.e2e.admission import mutating
from tests.e2e.fleet import SETS, a_set, apply_set, child, counts, fleet, label, runs, shown, try_set
from tests.e2e.stories import running
from tests.e2e.world import condition, item
from tests.e2e.xapp_requests import configured, detail, params, post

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

    async def suspends_and_resumes(reason):
        for suspend, left in ((True, ""), (None, "01")):
            await world.request("PATCH", world.path("all", **SETS), {"spec": {"suspend": suspend}})
            await until(lambda left=left: runs([node]) == [left])
            await world.reason("all", reason, **SETS)

    await suspends_and_resumes("InvalidSpec")
    async with configured(world, maxSetBytesPerNamespace=1):
        await suspends_and_resumes("QuotaExceeded")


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


async def test_a_set_that_would_select_too_few_nodes_keeps_what_it_has(world, xapp):
    nodes = await fleet(world, 2)
    await apply_set(world, xapp, minNodes=2)
    await counts(world, ready=2)
    which = f'set="{world.namespace}/all"'
    assert (await world.metrics())[f"submgr_set_connected_nodes{{{which}}}"] == 2
    await apply_set(world, xapp, minNodes=2, nodeSelector={"matchLabels": {"sotry": world.namespace}})
    stalled = condition(await world.reason("all", "TooFewNodes", **SETS), "Stalled")
    assert "matches 0 nodes and spec.minNodes is 2" in stalled["message"]

    async def alarming():
        found = await world.metrics()
        stalled = found.get(f'submgr_set_stalled{{reason="TooFewNodes",{which}}}')
        return (found[f"submgr_set_connected_nodes{{{which}}}"], stalled) == (0, 1)

    await until(alarming)
    await label(world, nodes[0], {"story": None})
    await apply_set(world, xapp, minNodes=2)
    await counts(world, desired=1)
    assert [len(node.received) for node in nodes] == [1, 1]
    await apply_set(world, xapp, minNodes=1)
    await until(lambda: runs(nodes) == ["", "01"])


async def test_a_templates_labels_and_annotations_follow_its_edits_and_no_node_hears_of_it(world, xapp):
    (node,) = await fleet(world, 1)

    async def given(labels, note):
        def agrees(found):
            users = {key: value for key, value in found["metadata"]["labels"].items() if "/" not in key}
            return (users, found["metadata"]["annotations"].get("x.test/note")) == (labels, note)

        await world.wait(child(node), agrees)

    await apply_set(world, xapp, metadata={"labels": {"a": "1", "b": "2"}, "annotations": {"x.test/note": "ö\n"}})
    await world.ready("all", **SETS)
    await given({"a": "1", "b": "2"}, "ö\n")
    await world.request("PATCH", world.path(child(node)), {"metadata": {"labels": {"a": None, "own": "3"}}})
    await given({"a": "1", "b": "2", "own": "3"}, "ö\n")
    await apply_set(world, xapp, metadata={"labels": {"b": "4"}})
    await given({"b": "4", "own": "3"}, None)
    await apply_set(world, xapp)
    await given({"own": "3"}, None)
    await world.ready("all", **SETS)
    for key in ("submgr.ricplt/claim", "no spaces"):
        await apply_set(world, xapp, metadata={"annotations": {key: ""}})
        refusal = condition(await world.reason("all", "InvalidSpec", **SETS))["message"]
        assert f"spec.template.metadata.annotations: the key {key!r}" in refusal
    assert len(node.received) == 1

    await world.subscribe("declared", node, xapp)
    found = await world.list(selector=f"submgr.ricplt/xapp={xapp.spec['host']}")
    assert [one["metadata"]["name"] for one in found] == [child(node), "declared"]


@pytest.mark.parametrize(
    ("path", "value", "field", "stored"),
    [
        ("/spec/timeoutSeconds", 7, "spec.timeoutSeconds", (2, "01")),
        ("/spec/items/0/actions/0/definition/hex", "02", "spec.items[0].actions[0].definition.hex", (2, "02")),
        ("/spec/ranFunctionId", 7, "spec.ranFunctionId", (7, "01")),
    ],
)
async def test_a_field_that_an_admission_policy_changes_is_named_and_not_fought_over(
    world, xapp, path, value, field, stored
):
    nodes = await fleet(world, 2, functions=[kpm.function(2), kpm.function(7)])

    def run_what_is_stored():
        requests = [one for node in nodes for one in node.subscriptions.values()]
        return [(one.ran_function_id, one.actions[0].definition.hex()) for one in requests] == [stored] * 2

    async with mutating(world, xapp, path, value):
        await apply_set(world, xapp, maxUnavailable=2)
        await counts(world, stalled=2)
        stalled = condition(await world.reason("all", "ChangedByAdmission", **SETS), "Stalled")
        assert f"changes {field} of" in stalled["message"]
        await until(run_what_is_stored)
        before = [await world.ready(child(node)) for node in nodes]
        await label(world, nodes[0], {"looked": "again"})
        await apply_set(world, xapp, name="marker", nodeSelector={"matchLabels": {"looked": "never"}})
        await world.reason("marker", "NoNodesSelected", **SETS)
        assert [await world.get(child(node)) for node in nodes] == before
        sent = {(one.ran_function_id, one.actions[0].definition.hex()) for node in nodes for one in node.requests}
        assert sent == {stored}, "a node was sent what the policy had replaced"
    await apply_set(world, xapp, item(definition="03"))
    await world.ready("all", **SETS)


async def test_a_set_whose_updates_are_all_refused_is_stalled_and_not_rolling_out(world, xapp):
    await fleet(world, 2)
    await apply_set(world, xapp)
    await counts(world, ready=2)
    async with mutating(world, xapp, "/spec/timeoutSeconds", -1):
        await apply_set(world, xapp, item(definition="02"))
        stalled = condition(await world.reason("all", "WriteRefused", **SETS), "Stalled")
        assert "spec.timeoutSeconds" in stalled["message"]
    await world.ready("all", **SETS)


async def test_the_manuals_backup_and_restore_keeps_ids_and_labels(own_world, tmp_path):
    manual = (Path(__file__).parents[2] / "docs/operations.md").read_text()
    back_up, restore = manual.partition("## Backup and restore")[2].split("```")[1].removeprefix("sh\n").split("\n", 1)
    world = await own_world()
    xapp, nodes = await world.ric.xapp(), await fleet(world, 2)
    await world.subscribe("declared", nodes[0], xapp, item(definition="02"))
    await apply_set(world, xapp, minNodes=2)
    await world.ready("all", **SETS)
    request = params(nodes[1], xapp, detail(definition=(3,)))
    rest_id = (await post(world, request))[1]["SubscriptionId"]
    await until(lambda: xapp.notifications)
    ids = [running(node) for node in nodes]

    async def shell(commands):
        path = f"{binary('kubectl').parent}{os.pathsep}{os.environ['PATH']}"
        env = {"PATH": path, "KUBECONFIG": str(world.cluster.kubeconfig), "HOME": str(tmp_path)}
        await asyncio.to_thread(subprocess.run, ["sh", "-ec", commands], cwd=tmp_path, env=env, check=True)

    await shell(back_up)
    for operator_runs in (True, False):
        await world.tidy()
        if not operator_runs:
            await world.operator.stop()
        for node in nodes:
            await label(world, node, {"story": None})
        await shell(restore)
        if not operator_runs:
            await world.operator.start()
        uid = (await world.ready("all", **SETS))["metadata"]["uid"]
        await until(lambda: [running(node) for node in nodes] == ids)
        assert [(await world.get(child(node)))["metadata"]["ownerReferences"][0]["uid"] for node in nodes] == [uid] * 2
        assert (await post(world, request))[1]["SubscriptionId"] == rest_id
