"""`submgr explain` says why an xApp is getting nothing."""

import json

import pytest
import yaml

from submgr_core import e2sm
from submgr_lab.ric import until
from submgr_operator.commands import nodes
from submgr_operator.commands.explain import run
from submgr_operator.subscriptions.desired import Desired, item_spec
from tests.e2e.fleet import SETS, apply_set, child, fleet, shown
from tests.e2e.world import OPAQUE, item
from tests.e2e.xapp_requests import params, post


@pytest.fixture
def explain(world, capsys, monkeypatch):
    monkeypatch.setenv("KUBECONFIG", str(world.cluster.kubeconfig))

    async def explain(name, namespace="", output="text", status=0):
        assert await run(str(name), namespace, output) == status
        printed = capsys.readouterr()
        return (
            json.loads(printed.out) if output == "json" else " ".join((printed.err if status else printed.out).split())
        )

    return explain


async def test_a_healthy_shared_subscription_is_found_by_name_rest_id_or_instance_id(world, opaque_node, xapp, explain):
    node = opaque_node
    other = await world.ric.xapp()
    instance_id = await world.subscribe("mine", node, xapp)
    rest_id = (await post(world, params(node, other)))[1]["SubscriptionId"]
    await until(lambda: other.notifications)
    (theirs,) = (one["metadata"] for one in await world.list() if one["metadata"]["name"] != "mine")
    await world.ready(theirs["name"], namespace=theirs["namespace"])
    await shown(world, node, "CONNECTED")
    text = await explain("mine")
    for part in (
        f"Node {node.name}, CONNECTED since",
        f"Route to {xapp.address} confirmed; receivers: {', '.join(sorted([xapp.address, other.address]))}",
        "Sent trigger kpm {reportingPeriodMs: 1000} action 1, report: hex 01",
        "Answer accepted; admitted actions 1",
        f"Shared with {theirs['namespace']}/{theirs['name']}",
        "Node and route are in order",
    ):
        assert part in text
    report = await explain(rest_id, output="json")
    assert (report["origin"], report["items"][0]["sharedWith"]) == ("rest", [f"{world.namespace}/mine"])
    assert report["items"][0]["request"]["eventTrigger"] == {"kpm": {"reportingPeriodMs": 1000}, "hex": "0803e7"}
    assert (await explain(instance_id, world.namespace, "json"))["name"] == "mine"


async def test_each_kind_of_trouble_gets_its_own_advice(world, node, xapp, explain):
    stranger = await world.ric.xapp(registered=False)
    node.script.refuse = "ricRequest/action-not-supported"
    await world.apply("refused", node, xapp)
    await world.apply("unrouted", node, stranger, item(definition="02"))
    await world.apply("misspelt", node.name + "0", xapp)
    await shown(world, node, "CONNECTED")
    for name, reason, *parts in (
        ("refused", "NodeRefused", "Answer refused; ricRequest/action-not-supported", "not tried again until the spec"),
        ("unrouted", "RouteRefused", "receivers: none To send", f"register {stranger.address}"),
        ("misspelt", "WaitingForNode", "Answer none yet", f"did you mean {node.name}?"),
    ):
        await world.reason(name, reason)
        text = await explain(f"{world.namespace}/{name}")
        assert [part for part in parts if part not in text] == [], text


async def test_a_set_a_node_and_a_name_that_fits_nothing_or_two_get_a_way_forward(world, xapp, explain):
    (node,) = await fleet(world, 1)
    await apply_set(world, xapp)
    await world.ready("all", **SETS)
    for name, *parts in (
        ("all", "State Ready (Subscribed)", "Nodes 1 desired, 1 updated, 1 ready"),
        (node.name, f"Node {node.name}, CONNECTED", f"submgr nodes {node.name}"),
    ):
        text = await explain(name)
        parts += ["Subscriptions 1 Ready (Subscribed)", f"submgr explain {world.namespace}/{child(node)}"]
        assert [part for part in parts if part not in text] == [], text
    assert f"did you mean {child(node)}?" in await explain(child(node)[:-1], status=1)
    assert "instance id '65000'" in await explain(65000, status=1)
    await world.apply("twin", node, xapp)
    copy = await world.get("twin") | {"metadata": {"name": "twin"}}
    await world.request("POST", world.path("", namespace="default").rstrip("/"), copy)
    assert f"give one of: default/twin, {world.namespace}/twin" in await explain("twin", status=1)


async def test_a_user_who_may_read_one_namespace_is_told_what_is_hidden(
    world, node, xapp, explain, tmp_path, monkeypatch
):
    await world.subscribe("mine", node, xapp)
    rbac = f"/apis/rbac.authorization.k8s.io/v1/namespaces/{world.namespace}"
    accounts, named = f"/api/v1/namespaces/{world.namespace}/serviceaccounts", {"metadata": {"name": "reader"}}
    rule = {"apiGroups": ["submgr.ricplt"], "resources": ["e2subscriptions"], "verbs": ["list"]}
    binding = {
        "roleRef": {"kind": "Role", "name": "reader"},
        "subjects": [{"kind": "ServiceAccount", "name": "reader"}],
    }
    await world.request("POST", f"{rbac}/roles", named | {"rules": [rule]})
    await world.request("POST", f"{rbac}/rolebindings", named | binding)
    await world.request("POST", accounts, named)
    config = yaml.safe_load(world.cluster.kubeconfig.read_text())
    config["users"][0]["user"] = {
        "token": (await world.request("POST", f"{accounts}/reader/token", {}))[1]["status"]["token"]
    }
    (tmp_path / "kubeconfig").write_text(yaml.safe_dump(config))
    monkeypatch.setenv("KUBECONFIG", str(tmp_path / "kubeconfig"))
    text = await explain("mine", world.namespace)
    assert "state not readable with your rights" in text
    assert f"only namespace {world.namespace} could be read" in text


@pytest.mark.quick_timers
async def test_what_the_node_answered_is_named_and_the_route_is_not_blamed(world, xapp, explain):
    garbling, srsran = await world.node(), await world.node(flavour="srsran")
    garbling.script.silent = True
    typo = {"kpm": {"style": 1, "measurements": ["DRB.UEThpDL"], "granularityPeriodMs": 1000}}
    await world.apply("garbled", garbling, xapp)
    await world.apply("typo", srsran, xapp, item() | {"actions": [{"id": 1, "type": "report", "definition": typo}]})
    await until(lambda: garbling.requests)
    garbling.send_raw(b"\x20\x08\x00")
    await shown(world, srsran, "CONNECTED")
    for name, reason, *parts in (
        ("garbled", "AnswerDiscarded", "Answer discarded", "The node did answer"),
        ("typo", "NodeRefused", "Answer refused", "Warning item 1", "did you mean DRB.UEThpDl?", "It is still retried"),
    ):
        await world.reason(name, reason)
        text = await explain(name, world.namespace)
        assert [part for part in parts if part not in text] == [], text
        assert [word for word in ("silent", "rout") if word in text.lower()] == [], text


async def test_rc_is_shown_with_the_nodes_names_for_its_parameters(world, xapp, explain):
    node = await world.node(flavour="oai")
    await shown(world, node, "CONNECTED")
    function = next(one for one in node.state.functions if one.id == 3)
    (wanted,) = e2sm.propose(e2sm.identify(function.oid, function.definition), e2sm.Wish(["RRC State Changed To"]))
    content = (
        Desired.parse({"node": node.name, "ranFunctionId": 3, "xapp": xapp.spec, "items": [wanted | {"id": 1}]})
        .items[0]
        .content
    )
    await world.subscribe("states", node, xapp, item_spec(content) | {"id": 1}, ranFunctionId=3)
    text = await explain("states", world.namespace)
    assert "trigger rc {" in text and "RRC State Changed To" in text, text


async def test_the_id_of_a_request_that_a_node_flap_removed_says_so(world, node, xapp, explain):
    rest_id = (await post(world, params(node, xapp)))[1]["SubscriptionId"]
    await until(lambda: xapp.notifications)
    (instance_id,) = node.subscriptions
    await node.disconnect()

    async def recorded():
        path = f"/api/v1/events?labelSelector=submgr.ricplt/rest-id={rest_id}"
        return (
            (await world.request("GET", path))[1]["items"] and not await world.list() and not await world.tombstones()
        )

    await until(recorded, 20)
    for name in (rest_id, instance_id):
        text = await explain(name, status=1)
        assert f"the connection of node {node.name} ended" in text and "keepOnNodeLoss" in text, text


async def test_a_wrong_name_in_the_route_table_and_stale_node_state_are_named(own_world, capsys, monkeypatch):
    world = await own_world(start=False)
    monkeypatch.setenv("KUBECONFIG", str(world.cluster.kubeconfig))
    node, xapp = await world.node(functions=OPAQUE), await world.ric.xapp()

    async def says(words, name="mine"):
        async def said():
            await run(name, world.namespace, "text")
            text = " ".join(capsys.readouterr().out.split())
            return words in text and text

        return await until(said, 30)

    routes, table = world.ric.rtmgr.routes, world.ric.rtmgr.routes.table
    ours, expected = world.operator.rmr_address, world.operator.rmr_address.replace("127.0.0.1", "localhost")
    routes.table = lambda reader: [line.replace(f",{ours}|", f",{expected}|") for line in table(reader)]
    await world.operator.start()
    await world.apply("mine", node, xapp)
    text = await says("Set RMR_SRC_ID")
    assert f"only for {expected}," in text
    assert "E2 Termination is running" not in text

    await world.operator.stop()
    world.operator.env["RMR_SRC_ID"] = "localhost"
    await world.operator.start()
    await says("Node and route are in order")
    world.redis.stop()
    text = await says("(stale since 20")
    assert ("cannot read node state since 20" in text, "in order" in text) == (True, False)
    await says("cannot read node state since 20", node.name)
    await nodes.run("", "", "text")
    assert "cannot read node state since 20" in capsys.readouterr().err
    world.redis.start()
    await says("Node and route are in order")
