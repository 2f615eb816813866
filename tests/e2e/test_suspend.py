"""Suspending a set and a subscription for maintenance."""

import json

from submgr_lab.ric import until
from submgr_operator.commands import explain, export, plan, status
from tests.e2e.commands import as_viewer, lacking, printed, reported
from tests.e2e.fleet import SETS, a_set, apply_set, child, counts, fleet, runs
from tests.e2e.stories import receives, running, traffic
from tests.e2e.world import OPAQUE, condition


async def test_a_suspended_set_leaves_its_nodes_unnoticed_by_others_and_returns_under_its_ids_after_a_restart(
    lone_world, tmp_path, monkeypatch, capsys
):
    world = await lone_world()
    await as_viewer(world.cluster, tmp_path, monkeypatch)
    nodes, xapp, other = await fleet(world, 3, functions=OPAQUE), await world.ric.xapp(), await world.ric.xapp()
    options = {"maxUnavailable": 1, "template": {"serviceModel": None, "ranFunctionId": 2}}
    await apply_set(world, xapp, **options)
    await counts(world, ready=3)
    shared = await world.subscribe("other", nodes[0], other)
    before, untouched = list(map(running, nodes)), (await world.get("other"))["metadata"]["resourceVersion"]

    async def planned(**spec):
        (tmp_path / "set.yaml").write_text(json.dumps(a_set(world, xapp, **options, **spec)))
        said = await reported(capsys, plan.run([str(tmp_path / "set.yaml")], world.namespace, False, "json"))
        assert said["instanceIds"]["before"] == said["instanceIds"]["after"] == 3
        return said["resources"][0]["items"], said["e2Subscriptions"]

    async def suspended(name, **where):
        await world.wait(name, lambda found: condition(found, "Suspended").get("status") == "True", **where)

    assert await planned(suspend=True) == ({"suspended": 3}, {"made": 0, "deleted": 2})
    await apply_set(world, xapp, **options, suspend=True)
    await suspended("all", **SETS)
    assert runs(nodes) == ["01", "", ""]
    await receives(world, nodes[0], shared, other)
    assert (xapp.indications[shared], traffic(nodes[0])) == ([], [("subscribe", shared)])
    assert (await world.get("other"))["metadata"]["resourceVersion"] == untouched

    metrics = await world.metrics()
    assert metrics['submgr_subscriptions{state="Suspended"}'] == 3
    assert not [name for name in metrics if name.startswith(("submgr_set_", "submgr_reconciling_seconds"))]
    code, text = await printed(capsys, status.run("", "text"))
    assert (code, lacking(text, "3 Suspended", "1 Suspended", "Nothing needs a person")) == (0, [])
    for name in ("all", child(nodes[1])):
        assert "Clear spec.suspend" in (await printed(capsys, explain.run(name, world.namespace, "text")))[1]
    exported = await reported(capsys, export.run(world.namespace, "", "json"))
    assert [one["spec"].get("suspend") for one in exported["items"]] == [True, None]

    await world.apply("other", nodes[0], other, suspend=True)
    await suspended("other")
    assert runs(nodes) == ["", "", ""]
    await world.operator.stop()
    await world.operator.start()
    assert await planned() == ({"resumed": 3}, {"made": 3, "deleted": 0})
    await apply_set(world, xapp, **options)
    await counts(world, ready=3)
    await until(lambda: list(map(running, nodes)) == before)
    await receives(world, nodes[0], shared, xapp)
    assert [[verb for verb, _ in traffic(node)] for node in nodes] == [["subscribe", "delete", "subscribe"]] * 3

    await world.request("PATCH", world.path("all", **SETS), {"spec": {"suspend": True}})
    await suspended("all", **SETS)
    assert (await planned())[1] == {"made": 0, "deleted": 0}
    said = await reported(capsys, plan.run([str(tmp_path / "set.yaml")], world.namespace, False, "json"))
    assert [one["reason"] for one in said["findings"]] == ["StaysSuspended"]
    await apply_set(world, xapp, **options)
    assert (await world.get("all", **SETS))["spec"]["suspend"]
    assert await planned(suspend=False) == ({"resumed": 3}, {"made": 3, "deleted": 0})
