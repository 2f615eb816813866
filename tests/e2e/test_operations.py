"""Port 8080: look-ups, bulk deletes, test routes, metrics, logs and the config file."""

import asyncio
import json
import re

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families
from redis.asyncio import Redis

from submgr_core import e2ap
from submgr_lab.ric import until
from tests.e2e.test_legacy import ask, request
from tests.e2e.xapp_requests import (
    accepted,
    counting,
    detail,
    no_resources,
    params,
    post,
    recorded,
    reloading,
    subscribe,
    unsubscribe,
)

UPSTREAM = """
RestSubReqFromXapp RestSubRespToXapp RestSubFailToXapp RestReqRejDueE2Down RestSubNotifToXapp RestSubFailNotifToXapp
RestSubDelReqFromXapp RestSubDelRespToXapp RestSubDelFailToXapp SubReqFromXapp SubRespToXapp SubFailToXapp
SubDelReqFromXapp SubDelRespToXapp SubReqToE2 SubReReqToE2 SubRespFromE2 PartialSubRespFromE2 SubFailFromE2
SubReqTimerExpiry SubDelReqToE2 SubDelReReqToE2 SubDelRespFromE2 SubDelFailFromE2 SubDelReqTimerExpiry
SubDelRequiredFromE2 RouteCreateFail RouteCreateUpdateFail RouteDeleteFail RouteDeleteUpdateFail MergedSubscriptions
UnmergedSubscriptions DuplicateE2SubReq SDLWriteFailure SDLReadFailure SDLRemoveFailure E2StateChangedToUp
E2StateChangedToDown E2StateChangedToUnderReset
"""
POSTED = {"RestSubReqFromXapp": 1, "RestSubRespToXapp": 1}
TOLD = {**POSTED, "RestSubNotifToXapp": 1}
FAILED = {**POSTED, "RestSubFailNotifToXapp": 1}
SENT = {"SubReqToE2": 1, "SubRespFromE2": 1}
DELETED = {"RestSubDelReqFromXapp": 1, "RestSubDelRespToXapp": 1}
UNSENT = {"SubDelReqToE2": 1, "SubDelRespFromE2": 1}


async def call(world, method, route, data=None):
    url = f"{world.operator.ops_url}/ric/v1/{route}"
    async with world.http.request(method, url, data=data, allow_redirects=False) as response:
        await response.read()
        return response


async def statuses(world, method, *routes):
    return [(await call(world, method, route)).status for route in routes]


async def test_the_look_ups_have_upstreams_shapes(world, node, xapp):
    assert [await world.ops(route) for route in ("restsubscriptions", "get_all_xapps")] == [{}, None]
    node.script.not_admitted = {2: "ricRequest/action-not-supported"}
    rest_id, id = await subscribe(world, node, xapp, detail(7, actions=(1, 2)))
    await recorded(world, rest_id)
    found = await world.ops("restsubscriptions")
    assert found == await world.ops(f"get_e2node_rest_subscriptions/{node.name}")
    assert found == await world.ops(f"get_xapp_rest_restsubscriptions/{xapp.host}")
    assert re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{3}", found[rest_id].pop("Created"))
    record = {"Meid": node.name, "InstanceIds": [id], "SubReqOngoing": False, "SubDelReqOngoing": False}
    assert found == {rest_id: record}
    assert (
        await world.ops("get_e2node_rest_subscriptions/x") == await world.ops("get_xapp_rest_restsubscriptions/x") == {}
    )
    assert await world.ops("get_all_xapps") == [xapp.host] and node.name in await world.ops("get_all_e2nodes")
    (sub,) = await world.ops(f"get_e2subscriptions/{rest_id}")
    assert (sub["ReqId"], sub["Meid"]["RanName"]) == ({"Id": 7, "InstanceId": id}, node.name)
    assert sub["EpList"] == {"Endpoints": [{"Addr": xapp.host, "Port": xapp.rmr_port}]}
    assert sub["SubReqMsg"]["Data"] == {"Length": 3, "Data": "CAPn"} and sub["RMRRouteCreated"] and sub["SubRespRcvd"]
    assert sub["SubRFMsg"]["ActionNotAdmittedList"] == {"Items": [{"ActionId": 2, "Cause": {"Content": 1, "Value": 1}}]}
    symptoms = await call(world, "GET", "symptomdata?timeout=5")
    assert symptoms.headers["Content-Disposition"] == "attachment; filename=platform/subscriptions.json"
    assert [one["SubscriptionId"] for one in await symptoms.json()] == [id]
    routes = "health/alive", "health/ready", "get_e2subscriptions/x", "nonesuch", "get_all_xapps/", "test/x"
    assert await statuses(world, "GET", *routes) == [200, 200, 404, 404, 301, 405]


async def test_a_pending_request_shows_as_ongoing(world, node, xapp):
    node.script.delay = 0.4
    rest_id = await accepted(world, params(node, xapp))
    record = (await world.ops("restsubscriptions"))[rest_id]
    assert (record["SubReqOngoing"], record["InstanceIds"]) == (True, None)


async def test_bulk_deletes_take_the_rest_requests_of_a_node_or_xapp_and_tell_no_one(world, node, xapp):
    other = await world.node()
    await subscribe(world, node, xapp, detail(type="insert"))
    await subscribe(world, node, xapp, detail(type="policy"))
    await subscribe(world, other, xapp)
    kept = {await world.subscribe("declared", node, xapp), (await ask(xapp, node, request("insert"))).instance_id}
    moved = await counting(world)
    assert await statuses(world, "DELETE", f"delete_all_e2node_subscriptions/{node.name}") == [200]
    await moved(**dict.fromkeys(DELETED | UNSENT, 2))
    assert set(node.subscriptions) == kept and other.subscriptions
    routes = f"delete_all_xapp_subscriptions/{xapp.host}", "delete_all_xapp_subscriptions/x"
    assert await statuses(world, "DELETE", *routes, "delete_all_e2node_subscriptions/x") == [200, 404, 404]
    await until(lambda: not other.subscriptions)
    assert (set(node.subscriptions), len(xapp.attempts)) == (kept, 3)


async def test_a_posted_config_value_is_stored_and_published_in_sdl(world):
    async with Redis(host="127.0.0.1", port=world.redis.port) as redis, redis.pubsub() as channel:
        await channel.subscribe("{cm/},CM_UPDATE:app")
        await channel.get_message(timeout=5)
        assert (await call(world, "POST", "cm/app", b'{"a":1}')).status == 200
        assert (await channel.get_message(timeout=5))["data"] == await redis.get("{cm/},app") == b'{"a":1}'


async def test_the_test_routes_are_off_by_default(world, node, xapp):
    _, id = await subscribe(world, node, xapp)
    assert await statuses(world, "POST", "test/emptydb", f"test/deletesubid={id}", "test/restart") == [403] * 3
    assert "deletionTimestamp" not in (await world.list())[0]["metadata"]


async def test_the_counters_of_requests_merges_and_deletes(world, node, xapp):
    other, moved = await world.ric.xapp(), await counting(world)
    node.script.not_admitted = {2: "ricRequest/action-not-supported"}
    item, partial = detail(actions=(1, 2)), {"PartialSubRespFromE2": 1}
    first, _ = await subscribe(world, node, xapp, item)
    await moved(**TOLD, **SENT, **partial)
    await subscribe(world, node, xapp, item)
    await moved(**TOLD, **partial, DuplicateE2SubReq=1)
    second, _ = await subscribe(world, node, other, item)
    await moved(**TOLD, **partial, MergedSubscriptions=1)
    await unsubscribe(world, first)
    await moved(**DELETED, UnmergedSubscriptions=1)
    await unsubscribe(world, second)
    await moved(**DELETED, **UNSENT)
    for uncounted in ({}, [], params(node, xapp, RANFunctionID="2")):
        await post(world, uncounted)
    await post(world, params(node, xapp, SubscriptionId="nonesuch"))
    await post(world, params(node, xapp, E2SubscriptionDirectives={}))
    await post(world, params("gnb_absent", xapp))
    await moved(RestSubReqFromXapp=3, RestSubFailToXapp=2, RestReqRejDueE2Down=1)


@pytest.mark.quick_timers
async def test_the_counters_of_a_troubled_node(world, node, xapp):
    moved = await counting(world)
    node.script.refuse = "ricRequest/action-not-supported"
    await subscribe(world, node, xapp)
    await moved(**FAILED, SubReqToE2=1, SubFailFromE2=1)
    node.heal()
    node.script.drop_requests = 3
    await subscribe(world, node, xapp)
    requests = {"SubReqToE2": 1, "SubReReqToE2": 1, "SubReqTimerExpiry": 2}
    await moved(**FAILED, **requests, SubDelReqToE2=1, SubDelReqTimerExpiry=1, SubDelReReqToE2=1, SubDelFailFromE2=1)
    await subscribe(world, node, xapp)
    node.require_delete()
    await moved(**TOLD, **SENT, **UNSENT, SubDelRequiredFromE2=1)
    node.send_raw(b"\xff", 12011)
    node.send(e2ap.DeleteResponse(123, 60000, 2))
    await moved(SubRespFromE2=1, SubDelRespFromE2=1)
    await node.disconnect()
    await moved(E2StateChangedToDown=1)
    await node.reset(None)
    await moved(E2StateChangedToUnderReset=1)
    await node.connect()
    await moved(E2StateChangedToUp=1)


async def test_the_counters_of_a_troubled_rtmgr(world, node, xapp):
    other, rtmgr, moved = await world.ric.xapp(), world.ric.rtmgr, await counting(world)
    rtmgr.fail(status=400, kind="create")
    await subscribe(world, node, xapp)
    await moved(**FAILED, RouteCreateFail=1)
    first, _ = await subscribe(world, node, xapp)
    await moved(**TOLD, **SENT)
    rtmgr.fail(kind="update")
    await subscribe(world, node, other)
    await moved(**FAILED, RouteCreateUpdateFail=1)
    second, _ = await subscribe(world, node, other)
    await moved(**TOLD, MergedSubscriptions=1)
    rtmgr.fail(kind="update")
    await unsubscribe(world, second)
    await until(lambda: [len(xapps) for xapps in rtmgr.entries.values()] == [1] and not rtmgr.groups)
    await moved(**DELETED, RouteDeleteUpdateFail=1)
    rtmgr.fail(kind="delete")
    await unsubscribe(world, first)
    await moved(**DELETED, **UNSENT, RouteDeleteFail=1)


async def test_histograms_gauges_and_logs_describe_a_set_up(world, node, xapp):
    before = await world.metrics()
    rest_id, id = await subscribe(world, node, xapp)
    metadata = (await recorded(world, rest_id))["metadata"]

    def lines():
        return [line for line in map(json.loads, world.operator.log().splitlines()) if line.get("node") == node.name]

    line = (await until(lines))[-1]
    assert (line["resource"], line["instance_id"]) == (f"{metadata['namespace']}/{metadata['name']}", str(id))
    after = await world.metrics()
    for stage in ("claim", "route", "queue", "node", "total"):
        name = f'submgr_setup_seconds_count{{stage="{stage}"}}'
        assert after[name] - before[name] == 1, stage
    gauges = 'submgr_subscriptions{state="Ready"}', "submgr_instance_ids_in_use", 'submgr_queue_depth{queue="node"}'
    assert [after[name] for name in gauges] == [1, 1, 0]
    assert not after.get('submgr_problems_total{kind="rmr_bad_table"}')


async def test_a_fresh_operator_follows_its_config_map_counts_api_failures_and_obeys_test_routes(own_world):
    world = await own_world(start=False)
    operator, node, xapp = world.operator, await world.node(), await world.ric.xapp()
    await operator.start()
    text = await (await call(world, "GET", "metrics")).text()
    assert [name for name in UPSTREAM.split() if f"\nSUBMGR_{name} 0\n" not in text] == []
    assert sum(family.name.startswith("SUBMGR_") for family in text_string_to_metric_families(text)) == 39

    # As the kubelet mounts a ConfigMap: the file is a link through ..data, and only ..data is ever swapped.
    config, directory = yaml.safe_load(operator.config_file.read_text()), operator.directory

    def mount(version, text):
        (directory / version).mkdir()
        (directory / version / "config").write_text(text)
        (directory / "..new").symlink_to(version)
        (directory / "..new").replace(directory / "..data")

    mount("..1", yaml.safe_dump(config))
    (directory / "link").symlink_to("..data/config")
    (directory / "link").replace(operator.config_file)
    config["controls"]["enableTestRoutes"] = "true"
    await reloading(operator, lambda: mount("..2", yaml.safe_dump(config)))
    assert await statuses(world, "POST", "test/other") == [200]
    mount("..3", "controls:\n  e2tSubReqTimeout_ms: soon\n")
    await until(lambda: re.search("controls.e2tSubReqTimeout_ms.*last good config", operator.log()))

    _, doomed = await subscribe(world, node, xapp, detail(type="insert"))
    rest_id, kept = await subscribe(world, node, xapp)
    assert await statuses(world, "POST", f"test/deletesubid={doomed}") == [200]
    await until(lambda: list(world.ric.rtmgr.entries) == [kept])

    await recorded(world, rest_id)
    await asyncio.to_thread(world.cluster.stop_api_server)
    try:
        status, answer = await post(world, params(node, xapp, detail(type="policy")))
        assert (status, await unsubscribe(world, rest_id)) == (503, 503) and "could not be stored" in answer["message"]

        async def counted():
            values = await world.metrics()
            names = "SDLWriteFailure", "SDLReadFailure", "SDLRemoveFailure", "RestSubDelFailToXapp"
            return all(values[f"SUBMGR_{name}"] for name in names)

        await until(counted)
    finally:
        await asyncio.to_thread(world.cluster.start_api_server)
    await operator.wait()
    assert await statuses(world, "POST", "test/emptydb") == [200]
    await no_resources(world)
    assert (node.subscriptions, len(node.requests)) == ({}, 2)
    _, writer = await asyncio.open_connection("127.0.0.1", operator.ops_port)
    writer.write(b"POST /ric/v1/test/restart HTTP/1.1\r\nHost: x\r\n\r\n")
    await until(lambda: not operator.running)
    writer.close()
    assert await operator.stop() == 1
