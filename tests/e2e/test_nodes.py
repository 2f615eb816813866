"""E2Node resources follow what E2 Manager knows."""

from contextlib import closing

from submgr_core.nodes import Connection, Node, RanFunction
from submgr_core.subscriptions.links import Links
from submgr_lab.ric import kpm, until
from submgr_operator.fleet.nodes import Mirror, StoredNode
from submgr_operator.kube.api import Api
from submgr_operator.kube.informer import Informer
from submgr_operator.resources.e2_node import KIND
from tests.e2e.fleet import e2node, label, node_path, shown
from tests.e2e.watching import watching


async def test_a_node_shows_its_facts_and_its_real_name(world, node):
    found = await shown(world, node, "CONNECTED")
    assert found["metadata"]["name"] == node.name.replace("_", "-")
    assert found["metadata"]["labels"] == {
        "submgr.ricplt/node": node.name,
        "submgr.ricplt/type": "gnb",
        "submgr.ricplt/unit": "du",
        "submgr.ricplt/plmn": "001-01",
        "submgr.ricplt/model-ni": "true",
        "submgr.ricplt/model-kpm": "true",
        "submgr.ricplt/model-rc": "true",
    }
    function = found["status"]["ranFunctions"][1]
    assert (function["id"], function["oid"], function["revision"]) == (2, "1.3.6.1.4.1.53148.1.2.2.2", 1)
    assert [(one["style"], tuple(one["measurements"])) for one in function["styles"]] == [
        (style, kpm.MEASUREMENTS) for style in range(1, 6)
    ]
    table = (await world.kubectl("get", "e2nodes", "-l", f"submgr.ricplt/node={node.name}")).stdout
    head, row = (line.split() for line in table.splitlines())
    assert head == ["NAME", "NODE", "CONNECTION", "SINCE", "TYPE", "PLMN", "FUNCTIONS", "AGE"]
    assert row[1:3] + row[4:7] == [node.name, "CONNECTED", "gnb", "001-01", "ni:1,kpm:2,rc:3"]


async def test_names_that_differ_only_in_case_or_separator_get_a_resource_each(world):
    nodes = await world.ric.add_nodes(["twin_a", "twin-a", "Twin_A", "twin.a", "twin/a", "twin_a_"])
    assert [(await shown(world, node, "CONNECTED"))["status"]["node"] for node in nodes] == [one.name for one in nodes]


async def test_users_labels_outlive_a_disconnect_and_even_the_nodes_removal(world):
    labelled, plain = await world.node("labelled"), await world.node("plain")
    await shown(world, plain, "CONNECTED")
    await label(world, labelled, {"region": "north", "submgr.ricplt/type": "wrong", "submgr.ricplt/model-x": "true"})
    await labelled.disconnect()

    async def edit_undone():
        return "submgr.ricplt/model-x" not in (await e2node(world, labelled))["metadata"]["labels"]

    await until(edit_undone)
    labels = (await shown(world, labelled, "DISCONNECTED"))["metadata"]["labels"]
    assert (labels["region"], labels["submgr.ricplt/type"], labels.get("submgr.ricplt/model-x")) == (
        "north",
        "gnb",
        None,
    )
    await world.ric.remove_node("labelled")
    await world.ric.remove_node("plain")
    await shown(world, plain, None)
    await shown(world, labelled, "ABSENT")
    await world.node("labelled")
    assert (await shown(world, labelled, "CONNECTED"))["metadata"]["labels"]["region"] == "north"


async def test_a_deleted_or_edited_e2node_is_put_back(world, node):
    before = await shown(world, node, "CONNECTED")
    await world.request("DELETE", node_path(node))
    assert (await shown(world, node, "CONNECTED"))["metadata"]["uid"] != before["metadata"]["uid"]
    await world.request("PATCH", node_path(node), {"status": {"connection": "edited", "node": "x", "plmn": None}})
    assert (await shown(world, node, "CONNECTED"))["status"] == before["status"]


async def test_an_undecodable_definition_leaves_the_node_usable(world, xapp):
    oid = kpm.function().oid
    node = await world.node(functions=[RanFunction(2, oid, 1, "FF"), RanFunction(4, oid + "\0", 1, "not hex")])
    functions = (await shown(world, node, "CONNECTED"))["status"]["ranFunctions"]
    assert [(one["oid"], "cannot be decoded" in one["problem"]) for one in functions] == [(oid, True)] * 2
    assert await world.subscribe("one", node, xapp) in node.subscriptions


async def test_a_node_that_went_unseen_is_removed_only_after_others_were_listed_for_long(own_world, monkeypatch):
    world = await own_world(start=False, redis=False)
    monkeypatch.setenv("KUBECONFIG", str(world.cluster.kubeconfig))
    for name in ("gone", "kept"):
        obj = {**KIND.new("", name), "status": {"node": name, "connection": "CONNECTED"}}
        await world.request("POST", KIND.path(), obj)
    links = Links()
    async with Api() as api, watching(api, informer := Informer(api, KIND, StoredNode.parse)):
        await until(lambda: informer.synced)
        links.on_health(None)
        with closing(Mirror(api, informer, links, patience=0.5)):
            await label(world, "kept", {"region": "north"})
            await until(lambda: informer.items["", "kept"].has_users_metadata)
            assert (await e2node(world, "gone"))["status"]["connection"] == "CONNECTED"
            links.on_node(Node("other", Connection.CONNECTED))
            await shown(world, "gone", "UNLISTED")
            await shown(world, "gone", None)
            await shown(world, "kept", "ABSENT")
