"""`submgr watch` and the collector, as processes beside the operator."""

import asyncio
import csv
import json
import re
import signal
import socket
from contextlib import ExitStack

import pytest
import yaml

from submgr_core.e2sm.kpm import KpmDefinition
from submgr_lab import watcher
from submgr_lab.process import tied
from submgr_lab.ric import until
from submgr_lab.ric.kpm import MEASUREMENTS
from submgr_operator.subscriptions.store import WATCHER_LABEL
from tests.e2e.fleet import SETS, apply_set, fleet, shown
from tests.e2e.pods import ROOT, loopback, run_pod
from tests.e2e.stories import traffic
from tests.e2e.world import item
from tests.e2e.xapp_requests import detail, recorded, subscribe

LEASES = "/apis/coordination.k8s.io/v1/namespaces/{}/leases"
CELL = {"style": 1, "measurements": ["DRB.UEThpDl", "DRB.UEThpUl"], "granularityPeriodMs": 100}
THROUGHPUT = {
    "id": 1,
    "eventTrigger": {"kpm": {"reportingPeriodMs": 100}},
    "actions": [{"id": 1, "type": "report", "definition": {"kpm": CELL}}],
}


class Running:
    def __init__(self, process, directory):
        self.process, self._directory = process, directory

    @property
    def lines(self):
        return (self._directory / "out").read_text().splitlines()

    @property
    def said(self):
        return " ".join((self._directory / "err").read_text().split())

    async def ends(self, number=None):
        if number:
            self.process.send_signal(number)
        return await asyncio.wait_for(self.process.wait(), 60)


@pytest.fixture
async def watch(world, tmp_path_factory):
    started = []

    async def watch(*args, env=None):
        directory = tmp_path_factory.mktemp("watch")
        command = tied([*watcher.COMMAND, *map(str, args), *([] if env else ["-n", world.namespace])])
        with (directory / "out").open("wb") as out, (directory / "err").open("wb") as err:
            env = env or watcher.environment(world.cluster)
            process = await asyncio.create_subprocess_exec(*command, stdout=out, stderr=err, env=env)
        started.append(Running(process, directory))
        return started[-1]

    yield watch
    for one in started:
        if one.process.returncode is None:
            await one.ends(signal.SIGKILL)
        assert "Traceback" not in one.said, one.said


async def members(world, count):
    """The watchers' own subscriptions, once so many are Ready."""

    async def ready():
        found = await world.list(selector="submgr.ricplt/watcher")
        return found if sum("Subscribed" in str(one["status"]) for one in found) == count else None

    found = await until(ready, 60, f"{count} subscriptions of a watcher")
    await world.ric.rtmgr.settled()
    return found


async def leases(world):
    return (await world.request("GET", LEASES.format(world.namespace)))[1]["items"]


async def test_joining_is_not_noticed_by_the_node_or_the_xapp_and_leaves_nothing(world, node, xapp, watch):
    instance_id = await world.subscribe("mine", node, xapp, THROUGHPUT, item(2, type="insert"))
    heard, routes, sent = traffic(node), dict(world.ric.rtmgr.entries), 0

    async def report():
        nonlocal sent
        while True:
            node.indicate(instance_id)
            sent += 1
            await asyncio.sleep(0.02)

    await world.ric.rtmgr.settled()
    reporting = asyncio.create_task(report())
    running = await watch("mine", "--count", 3)
    status = await running.ends()
    reporting.cancel()
    assert status == 0, running.said
    rows = list(csv.DictReader(running.lines))
    assert [row["measurement"] for row in rows] == CELL["measurements"] * 3
    assert {(row["node"], row["subscription"], row["instance_id"]) for row in rows} == {
        (node.name, f"{world.namespace}/mine", str(instance_id))
    }
    assert "is an insert, which cannot be shared" in running.said
    assert "3 indications with 6 rows" in running.said
    await until(lambda: len(xapp.indications[instance_id]) == sent)
    assert (traffic(node), world.ric.rtmgr.entries, world.ric.rtmgr.groups) == (heard, routes, {})
    assert ([one["metadata"]["name"] for one in await world.list()], await leases(world)) == (["mine"], [])


async def test_a_silent_subscription_is_explained_and_a_deleted_one_ends_the_watch(world, node, xapp, watch):
    running = await watch(await world.subscribe("mine", node, xapp, THROUGHPUT))
    await until(lambda: "Check that E2 Termination can connect to 127.0.0.1" in running.said, 60)
    assert f"nothing has come from {node.name} ({world.namespace}/mine)" in running.said
    await world.delete("mine")
    assert await running.ends() == 1
    assert running.said.endswith(f"{world.namespace}/mine was deleted; nothing came")
    assert (len(node.requests), node.subscriptions) == (1, {})


async def test_a_refused_subscription_is_explained_and_not_asked_for_again(world, node, xapp, watch):
    node.script.refuse = "ricRequest/action-not-supported"
    await world.apply("mine", node, xapp, THROUGHPUT)
    await world.reason("mine", "NodeRefused")
    running = await watch("mine")
    assert await running.ends() == 1
    assert "Answer refused; ricRequest/action-not-supported" in running.said
    assert len(node.requests) == 1


async def test_a_set_is_followed_through_an_edit_and_a_killed_watchers_resources_expire(world, xapp, watch):
    nodes = await fleet(world, 2)
    await apply_set(world, xapp, THROUGHPUT)
    await world.ready("all", **SETS)
    world.ric.indications = True
    running = await watch("all", "-o", "influx")
    await members(world, 2)
    delay = {"id": 1, "type": "report", "definition": {"kpm": CELL | {"measurements": ["DRB.RlcDelayUl"]}}}
    await apply_set(world, xapp, THROUGHPUT | {"actions": [delay]})
    await until(lambda: len({line.split(",")[1] for line in running.lines if "DRB.RlcDelayUl" in line}) == 2, 30)
    await until(lambda: [(len(node.requests), len(node.subscriptions)) for node in nodes] == [(2, 1)] * 2)

    (lease,) = await until(lambda: leases(world))
    await running.ends(signal.SIGKILL)
    assert lease["spec"]["leaseDurationSeconds"] == 45
    hurried = {"spec": {"leaseDurationSeconds": 1}}
    await world.request("PATCH", f"{LEASES.format(world.namespace)}/{lease['metadata']['name']}", hurried)

    async def expired():
        return len(await world.list()) == 2 and not world.ric.rtmgr.groups

    await until(expired, 30, "the watcher's subscriptions to expire")
    assert [len(node.subscriptions) for node in nodes] == [1, 1]


async def test_each_selected_node_is_asked_in_a_style_that_it_offers(world, watch):
    nodes = [(await fleet(world, 1, flavour=flavour))[0] for flavour in ("srsran", "oai")]
    world.ric.indications = True
    running = await watch("-l", f"story={world.namespace}", "--period", "100ms", "-o", "json")

    def has_throughput(node):
        return any(node.name in line and "DRB.UEThpDl" in line for line in running.lines)

    await until(lambda: all(map(has_throughput, nodes)) and [len(node.subscriptions) for node in nodes] == [3, 5], 60)
    assert await running.ends(signal.SIGINT) == 0, running.said
    rows = [row for row in map(json.loads, running.lines) if row["measurement"] == "DRB.UEThpDl"]
    assert {(row["node"], bool(row["ue"])) for row in rows} == {(nodes[0].name, False), (nodes[1].name, True)}
    # srsRAN is asked once for each of its delays. OAI is asked in parts whose reports stay below 8 KiB.
    assert [(len(node.requests), node.state.connected) for node in nodes] == [(3, True), (5, True)]
    assert (world.ric.subscriptions, await world.list()) == (set(), [])


async def test_the_parts_of_a_request_for_two_slices_come_together_in_wide_rows(world, node, watch):
    await shown(world, node, "CONNECTED")
    world.ric.indications = True
    running = await watch("--node", node.name, "--per-ue", "--sst=1", "--sst=2", "--period=500ms", "-o", "wide")

    def full_rows():
        rows = (row for row in csv.DictReader(running.lines) if all(row.get(name) for name in MEASUREMENTS))
        return {(row["ue"], row["slice"], row["other"]) for row in rows}

    await until(lambda: len(full_rows()) == 4, 60)
    assert await running.ends(signal.SIGINT) == 0, running.said
    assert full_rows() == {(f"f1apId={ue}", sst, "") for ue in "01" for sst in "12"}


async def test_an_xapps_bytes_are_checked_and_its_rest_id_can_be_watched(world, node, xapp, watch):
    misspelt = KpmDefinition.model_validate(CELL | {"measurements": ["DRB.UEThpDL"]}).encode()
    rest_id, instance_id = await subscribe(world, node, xapp, detail(trigger=(0, 99), definition=misspelt))
    (warning,) = (await recorded(world, rest_id))["status"]["warnings"]
    assert warning["message"].endswith("did you mean DRB.UEThpDl?")
    world.ric.indications = True
    running = await watch(f"{world.operator.namespace}/{rest_id}", "--count=1", "-o", "json")
    assert await running.ends() == 0, running.said
    (row,) = map(json.loads, running.lines)
    assert (row["instance_id"], row["measurement"], len(node.requests)) == (instance_id, "DRB.UEThpDL", 1)


async def test_rc_is_written_readably_and_explained_and_shown_with_the_nodes_own_names(world, xapp, watch):
    node = await world.node(flavour="oai")
    action = {"id": 1, "type": "report", "definition": {"rc": {"style": 4, "parameters": [{"id": 202}]}}}
    states = {"id": 1, "eventTrigger": {"rc": {"ueChanges": [{"rrcStates": ["any"]}]}}, "actions": [action]}
    instance_id = await world.subscribe("states", node, xapp, states, ranFunctionId=3)
    (request,) = node.requests
    assert (request.event_trigger + request.actions[0].definition).hex() == "180000000000003000010400000000c9"
    await shown(world, node, "CONNECTED")
    running = await watch("states", "--count=1")
    # That takes 10 s, in which only the operator's probes keep the watcher from withdrawing.
    await until(lambda: "parameters: [{id: 202, name: RRC State Changed To}]" in running.said, 60)
    assert "but it reports only on events" in running.said
    node.indicate(instance_id)
    assert await running.ends() == 0, running.said
    (row,) = csv.DictReader(running.lines)
    assert (row["measurement"], row["ue"], row["value"]) == ("RRC State Changed To", "amfUeNgapId=7", "0")


async def test_on_flexric_a_watcher_neither_takes_an_xapps_events_nor_sends_it_any(world, xapp, watch):
    node = await world.node(flavour="oai")
    await shown(world, node, "CONNECTED")
    theirs = await world.subscribe("theirs", node, xapp, THROUGHPUT)
    running = await watch("--node", node.name, "-m", "RRC State Changed To", "--count=1")
    (own,) = await members(world, 1)
    node.indicate(own["status"]["items"][0]["instanceId"])
    assert await running.ends() == 0, running.said
    assert (own["status"].get("warnings"), len(xapp.indications[theirs])) == (None, 0)
    assert [request.requestor_id == 123 for request in node.requests] == [True, False]


async def test_text_reaches_the_node_as_it_stands(world, opaque_node, xapp):
    action = {"id": 1, "type": "report", "definition": {"text": '{"cell": "Süd"}\n'}}
    await world.subscribe("ccc", opaque_node, xapp, {"id": 1, "eventTrigger": {"text": "{}"}, "actions": [action]})
    (request,) = opaque_node.requests
    assert (request.event_trigger, request.actions[0].definition) == (b"{}", b'{"cell": "S\xc3\xbcd"}\n')


async def test_a_host_that_is_not_allowed_gets_nothing_and_is_told_why(world, node, xapp, watch):
    await world.subscribe("mine", node, xapp, THROUGHPUT)
    running = await watch("mine", "--listen=localhost:0")
    assert await running.ends() == 1
    assert re.search(r"Add the host of localhost:\d+ to controls.unregisteredHosts", running.said), running.said
    assert (len(await world.list()), world.ric.rtmgr.groups) == (1, {})


async def test_a_watcher_that_no_one_can_reach_withdraws(world, node, xapp, watch):
    await world.subscribe("mine", node, xapp, THROUGHPUT)
    running = await watch("mine", f"--listen={loopback()}:0", "--bind=127.0.0.1")
    assert await running.ends() == 1
    assert "neither E2 Termination nor the operator has connected to 127." in running.said
    assert (len(await world.list()), world.ric.rtmgr.groups) == (1, {})


async def test_a_watcher_whose_address_falls_silent_loses_its_route_long_before_its_lease(world, node):
    # Once its backlog is full, a socket drops connections without a word, as the address of a deleted pod does.
    with socket.create_server(("127.0.0.1", 0), backlog=0) as listener:
        address = {"host": "127.0.0.1", "rmrPort": listener.getsockname()[1], "registered": False}
        await world.subscribe("watch-1-a", node, address, THROUGHPUT)
        assert world.ric.rtmgr.groups
        await world.request("PATCH", world.path("watch-1-a"), {"metadata": {"labels": {WATCHER_LABEL: "watch-1"}}})
        await world.nothing_left()
    assert "a watcher that does not answer" in world.operator.log()


async def test_a_misspelt_measurement_never_reaches_the_node(world, node, watch):
    await shown(world, node, "CONNECTED")
    running = await watch("--node", node.name, "-m", "DRB.UEThpDL")
    assert await running.ends() == 1
    assert "did you mean DRB.UEThpDl?" in running.said
    assert (running.lines, node.requests) == ([], [])


async def test_the_collector_serves_what_is_declared_for_it_and_its_pod_can_watch(world, node, watch, tmp_path):
    overlay, address = ROOT / "manifests/overlays/collector", loopback()
    for arguments in (("-f", ROOT / "manifests/base/user-roles.yaml"), ("--validate=strict", "-k", overlay)):
        await asyncio.to_thread(world.cluster.kubectl, "apply", *arguments)
    await world.subscribe("cell", node, {"host": address, "rmrPort": 4560, "registered": False}, THROUGHPUT)
    names = {"submgr-collector.ricwatch": address}
    series = f'{{e2_node="{node.name}",subscription="{world.namespace}/cell"}}'

    async def scrape(*wanted):
        async def has():
            pod.check()
            try:
                async with world.http.get(f"http://{address}:8080/ric/v1/metrics") as response:
                    text = await response.text()
            except OSError:
                return None
            return text if all(part in text for part in wanted) else None

        return await until(has, 60, f"the collector to serve {wanted}")

    with ExitStack() as cleanup:
        pod = run_pod(world.cluster, "submgr-collector", "collector", address, names, tmp_path, "ricwatch")
        cleanup.callback(pod.stop)
        world.ric.indications = True
        exposed = await scrape(f"subscription_quiet{series} 0.0", 'measurement="DRB.UEThpUl"')

        # As `kubectl exec` would: with the pod's token, its variable and its namespace.
        env = watcher.environment(world.cluster) | {"KUBECONFIG": str(tmp_path / "collector/kubeconfig")}
        env["SUBMGR_LISTEN"] = f"{address}:4560-4561"
        running = await watch(f"{world.namespace}/cell", "--count=1", "-n", "ricwatch", env=env)
        assert (await running.ends(), len(running.lines)) == (0, 3), running.said

        world.ric.indications = False
        stale = await scrape(f"subscription_quiet{series} 1.0", "submgr_collector_series 0.0")
        assert "submgr_e2_value{" not in stale
    assert pod.returncode == 0

    monitoring = world.cluster.kubectl("kustomize", overlay.with_name("collector-monitoring")).stdout
    objects = {one["kind"]: one for one in yaml.safe_load_all(monitoring)}
    named = set(re.findall(r"submgr_\w+|e2_node", f"{objects['PrometheusRule']} {objects['ConfigMap']}"))
    assert len(named) > 5
    assert [name for name in named if name not in exposed] == []
