"""Whatever one tenant or xApp writes or sends, a bystander stays served."""

import asyncio
import json
import mmap
import random
from contextlib import asynccontextmanager
from pathlib import Path

from submgr_lab.ric import until
from submgr_operator.subscriptions.annotations import CLAIM, FINALIZER, REQUEST
from tests.e2e.stories import receives, traffic
from tests.e2e.world import OPAQUE, condition, item
from tests.e2e.xapp_requests import accepted, configured, detail, params, post, recorded, subscribe
from tests.forgery import damaged_metadata, forged

KIB = 1024


@asynccontextmanager
async def bystanders(world, node, xapp):
    """A declared and a REST subscription that must see no change. Meanwhile the story is in another namespace."""
    home = world.namespace
    ids = [await world.subscribe("bystander", node, xapp, item(definition="b1"))]
    request = params(node, xapp, detail(definition=(0xB2,)))
    rest_id = await accepted(world, request)
    victims = [await world.get("bystander"), await recorded(world, rest_id)]
    ids.append(victims[1]["status"]["items"][0]["instanceId"])
    world.namespace = f"{home}-tenant"
    world.cluster.ensure_namespace(world.namespace)
    yield victims
    assert [(await world.request("GET", world.path_of(one)))[1] for one in victims] == victims
    assert [one for one in traffic(node) if one[1] in ids] == [("subscribe", id) for id in ids]
    for id in ids:
        await receives(world, node, id, xapp)
    assert await accepted(world, request) == rest_id


async def create(world, name, node, xapp, *items, **metadata):
    """Unlike an apply, this does not copy the spec into managedFields or an annotation."""
    spec = {"node": node.name, "ranFunctionId": 2, "xapp": xapp.spec, "items": list(items) or [item()]}
    body = {"apiVersion": "submgr.ricplt/v1", "kind": "E2Subscription", "metadata": {"name": name, **metadata}}
    status, answer = await world.request("POST", world.path("")[:-1], body | {"spec": spec})
    assert status == 201, str(answer)[:500]


async def test_forged_and_damaged_annotations_harm_no_bystander_while_running_or_at_a_start(own_world):
    world = await own_world(controls={"maxItemsPerNamespace": 8})
    node, xapp, thief = await world.node(functions=OPAQUE), await world.ric.xapp(), await world.ric.xapp()
    dice = random.Random(1)
    async with bystanders(world, node, xapp) as victims:
        declared, requested = victims
        (entry,) = forged(declared, CLAIM, ())["entries"]
        lies = {
            "twice": (declared, CLAIM, {"entries": [entry, entry]}),
            "route": (declared, CLAIM, {"endpoint": f"{thief.address}\nmse|12050|{entry['id']}|{thief.address}"}),
            "leaving": (declared, CLAIM, {"entries": [], "leaving": list(range(1, 1000))}),
            "capture": (requested, REQUEST, {"replaces": [requested["metadata"]["name"]]}),
        }
        for name in "pqr":
            await world.subscribe(name, node, thief)
        for _ in range(30):
            name = dice.choice("pqr")
            patch = {"metadata": damaged_metadata(dice, (world.namespace, name), victims)}
            assert (await world.request("PATCH", world.path(name), patch))[0] == 200
        world.operator.kill()
        for name in "pqr":
            await world.request(
                "PATCH", world.path(name), {"metadata": damaged_metadata(dice, (world.namespace, name), victims)}
            )
        for name, (victim, annotation, changes) in lies.items():
            text = json.dumps(forged(victim, annotation, (world.namespace, name), **changes))
            await create(world, name, node, thief, annotations={annotation: text}, finalizers=[FINALIZER])
        await world.operator.start()
        assert (await world.metrics())["submgr_instance_ids_in_use"] <= 2 + 2 * 8
        for name in (*"pqr", *lies):
            await world.ready(name)
        assert len(node.deletes) <= 2 * 8 and not await world.tombstones()
    assert not thief.indications
    await world.tidy()


async def test_a_true_backup_restores_with_its_instance_ids_and_rest_ids(own_world):
    world = await own_world(controls={"maxItemsPerNamespace": 2})
    node, a, b = await world.node(), await world.ric.xapp(), await world.ric.xapp()
    await world.subscribe("gap", node, a, item(definition="09"))
    await world.delete("gap")
    await world.subscribe("declared", node, a, item(1), item(2, type="policy"))
    request = params(node, b, detail(1), detail(2, type="insert"))
    rest_id = await accepted(world, request)
    await recorded(world, rest_id)
    world.operator.kill()
    backup, running = await world.list(), dict(node.subscriptions)
    for resource in backup:
        path = world.path_of(resource)
        await world.request("DELETE", path)
        await world.request("PATCH", path, {"metadata": {"finalizers": None}})
        kept = {key: resource["metadata"].get(key) for key in ("name", "labels", "annotations", "finalizers")}
        assert (await world.request("POST", path.rpartition("/")[0], resource | {"metadata": kept}))[0] == 201
    await world.operator.start()
    for resource in backup:
        restored = await world.ready(resource["metadata"]["name"], namespace=resource["metadata"]["namespace"])
        assert restored["status"]["instanceIds"] == resource["status"]["instanceIds"]
    assert (node.subscriptions, await accepted(world, request)) == (running, rest_id)
    await world.tidy()


async def test_a_spec_that_is_too_large_to_send_or_encode_is_stalled_with_the_limit(world, opaque_node, xapp):
    def kpm(number):
        definition = {"style": 1, "granularityPeriodMs": number, "measurements": [f"M.Name{n}" for n in range(256)]}
        return {"id": number % 2, "type": "report", "definition": {"kpm": definition}}

    node = opaque_node
    cases = {
        "value": ([item(definition="ab" * 190 * KIB)], "131072"),
        "together": ([item(definition="ab" * 65 * KIB, actions=(1, 2))], "131072"),
        "kpm": ([item(id) | {"actions": [kpm(2 * id + 1), kpm(2 * id + 2)]} for id in range(150)], "16384"),
    }
    async with bystanders(world, node, xapp):
        for name, (items, limit) in cases.items():
            await create(world, name, node, xapp, *items)
            assert limit in condition(await world.reason(name, "InvalidSpec"), "Stalled")["message"]
        assert len(node.received) == 2
        await create(world, "largest", node, xapp, item(definition="ab" * 127 * KIB))
        await world.ready("largest")


async def test_quotas_have_a_size_and_neither_a_new_port_nor_anothers_host_name_cheats_them(world, opaque_node, xapp):
    node, large = opaque_node, item(definition="ab" * 20 * KIB)
    async with bystanders(world, node, xapp), configured(world, maxItemsPerXapp=2, maxBytesPerXapp=150_000):
        await create(world, "fits", node, xapp, large)
        await world.ready("fits")
        await create(world, "waits", node, xapp, large)
        assert "maxBytesPerXapp" in condition(await world.reason("waits", "QuotaExceeded"))["message"]
        await world.delete("fits")
        await world.ready("waits")
        await world.subscribe("second", node, xapp)

        # The tenant has used up a quota for this host, but the xApp has one of its own, which all its ports share.
        status, answer = await post(world, params(node, xapp, detail(definition=(7,) * 30 * KIB)))
        assert status == 429 and "maxBytesPerXapp" in answer["message"]
        await subscribe(world, node, xapp, detail(definition=(8,)))
        status, answer = await post(world, params(node, await world.ric.xapp()))
        assert status == 429 and "maxItemsPerXapp" in answer["message"]


async def test_five_hundred_requests_for_a_disconnected_node_hold_up_no_one(world, opaque_node, xapp):
    down = await world.node(connected=False)
    async with bystanders(world, opaque_node, xapp):
        answers = await asyncio.gather(*(post(world, params(down, xapp)) for _ in range(500)))
        assert {(status, "disconnected" in answer["message"]) for status, answer in answers} == {(503, True)}


async def test_a_claim_that_the_api_server_refuses_is_stalled_with_the_cure(world, opaque_node, xapp):
    node, name = opaque_node, "kubectl.kubernetes.io/last-applied-configuration"
    async with bystanders(world, node, xapp):
        await create(world, "full", node, xapp, annotations={name: "x" * (256 * KIB - len(name))})
        message = condition(await world.reason("full", "WriteRefused"), "Stalled")["message"]
        assert "metadata.annotations" in message and "--server-side" in message and len(node.received) == 2

        async def events():
            path = f"/api/v1/namespaces/{world.namespace}/events?fieldSelector=reason=WriteRefused"
            return (await world.request("GET", path))[1]["items"]

        await until(events)
        await world.request("PATCH", world.path("full"), {"metadata": {"annotations": {name: None}}})
        await world.ready("full")


def resident_mib(world):
    return int(Path(f"/proc/{world.operator.pid}/statm").read_text().split()[1]) * mmap.PAGESIZE / 2**20


async def test_large_sets_over_their_quota_are_not_kept_in_memory(world, xapp):
    plural, items = "e2subscriptionsets", [item(id, definition="ab" * 125 * KIB) for id in range(4)]
    template = {"spec": {"ranFunctionId": 2, "xapp": xapp.spec, "items": items}}
    body = {"apiVersion": "submgr.ricplt/v1", "kind": "E2SubscriptionSet"}
    body["spec"], sizes = {"nodeSelector": {"matchLabels": {"no": "node"}}, "template": template}, []
    async with configured(world, maxSetBytesPerNamespace=100_000):
        for name in (f"large-{number}" for number in range(15)):
            await world.request("POST", world.path("", plural)[:-1], body | {"metadata": {"name": name}})
            await world.reason(name, "QuotaExceeded", plural=plural)
            sizes.append(resident_mib(world))
        # The first few make the allocator grow. The other ten have 10 MB of spec, and two events each.
        assert sizes[-1] - sizes[4] < 8
        await world.request("DELETE", world.path("", plural)[:-1])


async def test_large_resources_over_their_quota_are_not_kept_in_memory(world, opaque_node, xapp):
    node, items = opaque_node, [item(id, definition="ab" * 125 * KIB) for id in range(4)]
    async with bystanders(world, node, xapp), configured(world, maxBytesPerNamespace=1_000_000):
        sizes = []
        for number in range(25):
            await create(world, f"large-{number}", node, xapp, *items)
            await world.reason(f"large-{number}", "QuotaExceeded")
            sizes.append(resident_mib(world))
        # The first few make the allocator grow. The other twenty have 20 MB of spec.
        assert sizes[-1] - sizes[4] < 10 and len(node.received) == 2
        await world.delete(*(f"large-{number}" for number in range(25)))
