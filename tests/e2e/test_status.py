"""`submgr status`, `nodes` and `export`."""

import asyncio
import json
from functools import partial

import yaml

from submgr_lab.a1.demo import TYPE
from submgr_lab.ric import until
from submgr_operator.commands import check, explain, export, nodes, plan, status
from submgr_operator.subscriptions.desired import Desired, item_spec
from submgr_operator.watch.probe import probe
from tests.e2e.a1_bench import bench_on, cap, message, new_service
from tests.e2e.commands import as_viewer, lacking, printed, reported
from tests.e2e.fleet import SETS, apply_set, fleet, shown
from tests.e2e.world import OPAQUE, item
from tests.e2e.xapp_requests import params, post


async def test_status_alone_names_each_part_that_is_away_and_the_quota_that_plan_foresaw(
    lone_world, tmp_path, monkeypatch, capsys
):
    world = await lone_world(controls={"maxItemsPerXapp": 2})
    await as_viewer(world.cluster, tmp_path, monkeypatch)
    ric, node, xapp = world.ric, await world.node(functions=OPAQUE), await world.ric.xapp()
    await world.subscribe("mine", node, xapp)

    async def says(exit_status, *parts):
        async def said():
            await asyncio.sleep(0.3)
            code, text = await printed(capsys, status.run("", "text"))
            return code == exit_status and not lacking(text, *parts) and text

        return await until(said, 20)

    peers = ("Redis ok", f"{ric.ports.rtmgr}: ok", f"E2 Termination {ric.e2term.address}: ok")
    await says(
        0, "version 0.", *peers, "1 connected", "1 Ready (Subscribed)", "1 of 65,534 held", "1 of 2 (maxItemsPerXapp)"
    )

    more = await world.get("mine")
    more["spec"]["items"] += [item(2), item(3)]
    (tmp_path / "more.yaml").write_text(json.dumps(more))
    said = await reported(capsys, plan.run([str(tmp_path / "more.yaml")], "", False, "json"))
    assert (said["items"]["shared"], said["items"]["refused"], said["quotas"][0]["used"]) == (1, 1, 2)
    await world.apply("mine", node, xapp, *more["spec"]["items"])
    world.redis.stop()
    await ric.rtmgr.stop()
    await ric.e2term.stop()
    await says(
        1,
        f"1 subscription with QuotaExceeded: item 3: {said['findings'][0]['message']}",
        "A quota is nearly full: 2 of 2",
        "Node state cannot be read from Redis",
        "The Routing Manager does not serve",
        f"E2 Termination at {ric.e2term.address} cannot be reached",
    )
    world.redis.start()
    await ric.rtmgr.start()
    await ric.e2term.start()
    await world.apply("mine", node, xapp)
    await says(0, *peers)

    await world.operator.stop()
    assert "Redis" not in await says(1, "Leader none since", "No operator leads")
    table, ours = ric.rtmgr.routes.table, world.operator.rmr_address
    expected = ours.replace("127.0.0.1", "localhost")
    ric.rtmgr.routes.table = lambda reader: [line.replace(f",{ours}|", f",{expected}|") for line in table(reader)]
    await world.operator.start()
    await says(1, "Redis has no record of any node")
    await ric.e2mgr.record(node.state)
    await says(1, "Set RMR_SRC_ID", f"only for {expected}")


async def test_a_probe_tells_silent_and_hasty_subscriptions_from_healthy_ones(world, xapp, monkeypatch, capsys):
    monkeypatch.setenv("KUBECONFIG", str(world.cluster.kubeconfig))
    healthy, silent, hasty = [await world.node(functions=OPAQUE) for _ in range(3)]
    each_200_ms = item() | {"eventTrigger": {"kpm": {"reportingPeriodMs": 200}}}
    for name, node in {"healthy": healthy, "twin": healthy, "silent": silent, "hasty": hasty}.items():
        instance_id = await world.subscribe(name, node, xapp, each_200_ms)
    healthy.indicating = True

    async def flood():
        while True:
            hasty.indicate(instance_id)
            await asyncio.sleep(0.02)

    flooding = asyncio.create_task(flood())
    try:
        listen = partial(probe, seconds=1.5, listen=None, bind="", home=world.namespace)
        found = await reported(capsys, status.run(world.namespace, "json", listen))
    finally:
        flooding.cancel()
    verdicts = {one["subscription"].partition("/")[2]: one["verdict"] for one in found["probe"]["items"]}
    assert verdicts == {"healthy": "Delivering", "twin": "Delivering", "silent": "Silent", "hasty": "TooMany"}
    assert f"submgr resend {world.namespace}/hasty" in found["problems"][-1]["advice"]
    assert (len(await world.list()), [len(one.received) for one in (healthy, silent, hasty)]) == (4, [1, 1, 1])


async def test_a_nodes_measurements_are_a_table(world, tmp_path, monkeypatch, capsys):
    await as_viewer(world.cluster, tmp_path, monkeypatch)
    srsran, oai = await world.node(flavour="srsran"), await world.node(flavour="oai")
    for node in (srsran, oai):
        await shown(world, node, "CONNECTED")
    assert f"{srsran.name} CONNECTED du 001-01" in (await printed(capsys, nodes.run("", "", "text")))[1]
    assert "DRB.UEThpDl 1,2,3,4,5 kbit/s" in (await printed(capsys, nodes.run(srsran.name, "", "text")))[1]
    text = (await printed(capsys, nodes.run(oai.name.replace("_", "-"), "", "text")))[1]
    assert not lacking(text, "looks like FlexRIC", "RRC State Changed To"), text


async def test_an_export_applied_beside_an_xapps_request_shares_its_report(world, xapp, tmp_path, monkeypatch, capsys):
    await as_viewer(world.cluster, tmp_path, monkeypatch)
    (node,) = await fleet(world, 1)
    readable = {"kpm": {"style": 1, "measurements": ["DRB.UEThpDl"], "granularityPeriodMs": 1000}}
    wanted = item() | {"actions": [{"id": 1, "type": "report", "definition": readable}]}
    spec = {"node": node.name, "ranFunctionId": 2, "xapp": xapp.spec, "items": [wanted]}
    content = Desired.parse(spec).items[0].content
    body = params(node, xapp)
    body["SubscriptionDetails"][0]["ActionToBeSetupList"][0]["ActionDefinition"] = list(content.actions[0].definition)
    rest_id = (await post(world, body))[1]["SubscriptionId"]
    await until(lambda: xapp.notifications)
    (instance_id,) = node.subscriptions
    await world.subscribe(
        "mine",
        node,
        xapp,
        item_spec(content) | {"id": 1, "eventTrigger": {"hex": "0803e8"}},
        item(2, definition="0803e7"),
    )
    await apply_set(world, xapp, item(definition="02"))
    await world.ready("all", **SETS)

    capsys.readouterr()
    await export.run("", "", "yaml")
    (file := tmp_path / "exported.yaml").write_text(text := capsys.readouterr().out)
    print(text)
    a_set, moved, mine = yaml.safe_load_all(text)
    assert (a_set["metadata"]["name"], mine["metadata"]["name"]) == ("all", "mine")
    assert moved["spec"]["items"][0]["actions"][0]["definition"] == readable
    assert not [word for word in ("status", "notify", "onNodeLoss", "submgr.ricplt/claim", "uid") if word in text]
    assert check.report([str(file)])["findings"] == []
    await world.kubectl("apply", "-f", file)
    assert (await world.ready(moved["metadata"]["name"]))["status"]["instanceIds"] == str(instance_id)
    await world.ready("mine")
    async with world.http.delete(f"{world.operator.rest_url}/ric/v1/subscriptions/{rest_id}"):

        async def only_in_git():
            return len(await world.list()) == 3

        await until(only_in_git)
    assert (len(node.requests), node.deletes) == (4, [])


async def test_a1_policies_are_planned_explained_and_counted(cluster, tmp_path, monkeypatch, capsys):
    await as_viewer(cluster, tmp_path, monkeypatch)
    service = new_service(cluster)
    service.write_config({"ric": []})
    async with service, bench_on(service) as bench:
        ric, file = await bench.ric(), tmp_path / "policies.json"
        await bench.declare(ric, "good", cap(1))
        specs = {"bad": {"policy": cap("high")}, "dots": {"id": "a/.."}, "twin": {"id": "good"}, "fine": {}}
        head = {"apiVersion": "submgr.ricplt/v1", "kind": "A1Policy"}
        specs = {name: {"ric": ric.name, "type": TYPE, "policy": cap(2)} | spec for name, spec in specs.items()}
        file.write_text(
            "\n".join(json.dumps(head | {"metadata": {"name": name}, "spec": spec}) for name, spec in specs.items())
        )
        said = await reported(capsys, plan.run([str(file)], service.namespace, False, "json"))
        found = {one["resource"].rpartition("/")[2]: one for one in said["findings"]}
        assert found.keys() == {"bad", "dots", "twin"}
        for name, spec in specs.items():
            await service.apply("A1Policy", name, **spec)
            await service.reaches("A1Policy", name, found[name]["reason"] if name in found else "Accepted")
            assert name not in found or await message(service, "A1Policy", name) == found[name]["message"]
        text = (await printed(capsys, explain.run("bad", service.namespace, "text")))[1]
        assert not lacking(text, "State Stalled (Invalid)", f"RIC {ric.name}, Available", "Accepted no version"), text
        text = (await printed(capsys, explain.run("good", service.namespace, "text")))[1]
        assert "Accepted this spec" in text
        code, text = await printed(capsys, status.run(service.namespace, "text"))
        parts = ("A1 RICs 1 Ready", "A1 policies 2 Stalled (Invalid)", f"explain {service.namespace}/bad")
        assert (code, lacking(text, *parts), "No A1 policy service leads" in text) == (1, [], False), text
        for name in (*specs, "good"):
            await service.delete("A1Policy", name)
