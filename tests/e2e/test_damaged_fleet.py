"""Whatever is written to one set or E2Node, a bystander in another namespace sees no change."""

import json
import random

from submgr_lab.ric import until
from tests.e2e.fleet import SETS, apply_set, child, counts, e2node, fleet, label, node_path, runs, shown
from tests.e2e.stories import receives
from tests.e2e.world import condition, item

ODD = ["", "0", "-1", "x" * 63, "CONNECTED", "ABSENT", "Ready", "True"]


def nested_fields(depth):
    """A managedFields entry that the API server keeps, though no such field exists."""
    fields = '{"f:x":' * depth + "{}" + "}" * depth
    entry = {"manager": "deep", "operation": "Update", "apiVersion": "submgr.ricplt/v1", "fieldsType": "FieldsV1"}
    return json.dumps({"metadata": {"managedFields": [entry | {"fieldsV1": "?"}]}}).replace('"?"', fields).encode()


def damage(dice):
    """Where to write, and a merge patch. The API server refuses some of these, as it would for a user."""
    odd, number = dice.choice(ODD), dice.choice([-1, 0, 1, 2**31, 2**62])
    condition = {"type": dice.choice(["Ready", "Stalled", "Reconciling", odd]), "status": "True", "reason": odd}
    condition |= {"message": odd, "observedGeneration": number, "lastTransitionTime": "2001-01-01T00:00:00Z"}
    owner = {"apiVersion": "v1", "kind": "Namespace", "name": "x", "uid": odd, "controller": True}
    return dice.choice(
        [
            ("", {"metadata": {"labels": {f"submgr.ricplt/{dice.choice(['set', 'node', 'type', 'model-x'])}": odd}}}),
            ("", {"metadata": {"annotations": {"kopf.zalando.org/last-handled-configuration": odd}}}),
            ("", {"metadata": {"finalizers": dice.choice([None, ["kopf.zalando.org/KopfFinalizerMarker"]])}}),
            ("", {"metadata": {"ownerReferences": [owner | {"apiVersion": "no.such/v1"}]}}),
            ("", {"spec": {"maxUnavailable": number}}),
            ("", {"spec": {"nodeSelector": {"matchLabels": {odd: odd}}}}),
            ("", {"spec": {"template": {"spec": {"xapp": {"host": odd}}}}}),
            ("", {"status": dice.choice([None, {"node": odd}, {"connection": odd}, {"ranFunctions": []}])}),
            ("/status", {"status": dice.choice([None, {"rolledOut": odd}, {"desired": number}])}),
            ("/status", {"status": {"observedGeneration": number, "conditions": [condition] * dice.randrange(2)}}),
        ]
    )


async def test_damaged_and_deeply_nested_metadata_harms_no_bystander_even_across_a_restart(own_world):
    world = await own_world()
    home, xapp, (quiet,) = world.namespace, await world.ric.xapp(), await fleet(world, 1)
    await apply_set(world, xapp)
    await counts(world, ready=1)
    await world.ready("all", **SETS)
    (instance_id,) = quiet.subscriptions

    async def bystander():
        where = {"namespace": home}
        return await world.get("all", **SETS, **where), await world.get(child(quiet), **where), len(quiet.received)

    before = await bystander()
    world.cluster.ensure_namespace(f"{home}-tenant")
    world.namespace = f"{home}-tenant"
    (node,) = await fleet(world, 1)
    await apply_set(world, xapp)
    await counts(world, ready=1)
    targets, dice, stored = (world.path("all", **SETS), node_path(node)), random.Random(1), 0
    for _ in range(120):
        subresource, patch = damage(dice)
        stored += (await world.request("PATCH", dice.choice(targets) + subresource, patch))[0] == 200
    assert stored > 40

    # Put right, both work again, and go on working with fields nested deeper than Python's parsers can follow.
    for path in targets:
        await world.request("PATCH", path, {"metadata": {"finalizers": None, "ownerReferences": None}})
    await world.request("DELETE", targets[0])
    await until(lambda: runs([node]) == [""], 30)
    await apply_set(world, xapp)
    await counts(world, ready=1)
    await shown(world, node, "CONNECTED")
    await label(world, node, {"story": world.namespace})
    assert (await e2node(world, node))["status"]["node"] == node.name
    deep = (*targets, world.path(child(node)))
    try:
        for path, depth in zip(deep, (1300, 1000, 1100), strict=True):
            assert await write_raw(world, path, nested_fields(depth)) > 2 * depth
        await world.operator.stop()
        await world.operator.start()
        edit = {"spec": {"template": {"spec": {"items": [item(definition="02")]}}}}
        await write_raw(world, targets[0], json.dumps(edit).encode())
        await until(lambda: runs([node]) == ["02"], 30)
    finally:
        for path in deep:
            await write_raw(world, path, b'{"metadata": {"managedFields": [{}]}}')
    assert await bystander() == before
    await receives(world, quiet, instance_id, xapp)


async def write_raw(world, path, patch):
    """How many brackets the stored object has. The lab's own client could not parse it."""
    headers = {"Content-Type": "application/merge-patch+json"}
    async with world.http.patch(
        world.cluster.server + path, data=patch, headers=headers, ssl=world.cluster.tls
    ) as sent:
        answer = await sent.read()
        assert sent.status == 200, answer[:500]
        return answer.count(b"{") + answer.count(b"}")


async def test_a_namespaces_sets_have_a_quota_and_one_that_waits_starts_when_there_is_room(own_world):
    world = await own_world(controls={"maxSetBytesPerNamespace": 40_000})
    xapp, (node,) = await world.ric.xapp(), await fleet(world, 1)
    for name in ("one", "two"):
        await apply_set(world, xapp, name=name)
        await world.ready(name, **SETS)
    await apply_set(world, xapp, item(definition="03"), name="three")
    assert "maxSetBytesPerNamespace" in condition(await world.reason("three", "QuotaExceeded", **SETS))["message"]
    assert runs([node]) == ["01"]
    await world.request("DELETE", world.path("one", **SETS))
    await world.ready("three", **SETS)
    assert runs([node]) == ["01 03"]


async def test_a_restore_that_deletes_and_creates_an_e2node_keeps_its_labels_and_subscriptions(world, xapp):
    (node,) = await fleet(world, 1)
    await apply_set(world, xapp)
    await counts(world, ready=1)
    backup = await e2node(world, node)
    backup["metadata"] = {key: backup["metadata"][key] for key in ("name", "labels")}
    await world.request("DELETE", node_path(node))
    await counts(world, desired=0)
    await shown(world, await world.node(), "CONNECTED")  # the operator has had its turn to create E2Nodes
    assert (await world.request("POST", node_path(node).rpartition("/")[0], backup))[0] == 201
    await counts(world, desired=1, ready=1)
    assert len(node.received) == 1


async def test_a_large_template_is_rolled_out_and_one_too_large_to_encode_at_once_is_stalled(world, xapp):
    def items(ids, name):
        measurements = [f"{name}.{number}" for number in range(100)]
        definition = {"kpm": {"style": 1, "measurements": measurements, "granularityPeriodMs": 1000}}
        return [item(id) | {"actions": [{"id": id % 256, "type": "report", "definition": definition}]} for id in ids]

    nodes, bystander = await fleet(world, 2), await world.node()
    instance_id = await world.subscribe("bystander", bystander, xapp)
    for name in ("DRB.First", "DRB.Second"):
        await apply_set(world, xapp, *items(range(20), name))
        await counts(world, updated=2, ready=2)
        assert all(one.count(name.encode().hex()) == 20 * 100 for one in runs(nodes))
    await apply_set(world, xapp, *items(range(256), "DRB.Third"))
    assert "spread the items" in condition(await world.reason("all", "InvalidSpec", **SETS))["message"]
    assert [(await world.get(child(node)))["metadata"]["generation"] for node in nodes] == [2, 2]
    await receives(world, bystander, instance_id, xapp)
