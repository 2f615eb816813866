"""The simulated RIC is as unkind as the real one, seen from where a Subscription Manager stands."""

import asyncio
from contextlib import AsyncExitStack
from types import SimpleNamespace

import aiohttp
import pytest
from aiohttp import web

from submgr_core import e2ap
from submgr_core.nodes.e2mgr import E2mgrSource
from submgr_core.nodes.rnib import RnibSource
from submgr_core.nodes.sdl import SdlConfig
from submgr_core.rmr import Frame, RmrConfig, RmrEndpoint
from submgr_lab import LabError
from submgr_lab.process import free_port
from submgr_lab.redis import RedisServer
from submgr_lab.ric import Ric, until
from submgr_lab.ric.codec import NodeCodec
from submgr_lab.ric.web import Listener

HANDLE = "/handles/xapp-subscription-handle"
EVERY_10_MS = bytes.fromhex("0009")


def subscribe(id, *kinds, function=2):
    actions = tuple(e2ap.Action(n, e2ap.ActionType(kind)) for n, kind in enumerate(kinds or ["report"], 1))
    return e2ap.SubscriptionRequest(123, id, function, EVERY_10_MS, actions)


def member(xapp, **more):
    return {"address": xapp.host, "port": xapp.rmr_port, **more}


@pytest.fixture
async def ric():
    async with Ric(nodes=2, indications=False) as ric:
        yield ric


def endpoint_of(ric, replica, frames):
    config = RmrConfig(
        "127.0.0.1", replica.rmr_port, replica.control_port, "127.0.0.1", table_source=ric.rtmgr.rmr.address
    )
    return RmrEndpoint(config, frames.append)


@pytest.fixture
async def submgr(ric):
    replica, frames = ric.submgr.add("127.0.0.1", free_port(), free_port(), free_port()), []

    async def send(message):
        mtype = 12020 if isinstance(message, e2ap.DeleteRequest) else 12010
        await rmr.send(Frame(mtype, ric.codec.encode(message), message.instance_id, ric.nodes[0].name, b"mine"))

    async def ask(message):
        before = len(frames)
        await send(message)
        await until(lambda: len(frames) > before)
        return ric.codec.decode(frames[-1].payload)

    async def call(method, path, body):
        async with http.request(method, ric.rtmgr.url + path, json=body) as response:
            await ric.rtmgr.settled()
            return response.status

    async with endpoint_of(ric, replica, frames) as rmr, aiohttp.ClientSession() as http:
        await until(lambda: rmr.table.pushed)
        await ric.rtmgr.settled()
        yield SimpleNamespace(replica=replica, frames=frames, send=send, ask=ask, call=call)


async def test_answers_echo_neither_subid_nor_xid_and_a_delete_failure_comes_as_12012(ric, submgr):
    assert await submgr.ask(subscribe(7)) == e2ap.SubscriptionResponse(123, 7, 2, (1,))
    assert (submgr.frames[0].subid, submgr.frames[0].xid) == (-1, b"1".rjust(15))
    ric.nodes[0].indicate(7)  # it has no route, so its subid stays in the send buffer
    assert str((await submgr.ask(e2ap.DeleteRequest(123, 8, 2))).cause) == "ricRequest/request-id-unknown"
    assert (submgr.frames[1].mtype, submgr.frames[1].subid) == (12012, 7)


async def test_a_duplicate_id_is_refused_unless_it_updates_a_policy(ric, submgr):
    for request in (subscribe(1), subscribe(2, "policy"), subscribe(2, "policy", "policy")):
        assert isinstance(await submgr.ask(request), e2ap.SubscriptionResponse)
    assert str((await submgr.ask(subscribe(1))).cause) == "ricRequest/duplicate-action"
    assert str((await submgr.ask(subscribe(3, function=99))).cause) == "ricRequest/ran-function-id-invalid"
    assert (ric.nodes[0].duplicates, len(ric.nodes[0].subscriptions[2].actions)) == ([1], 2)


async def test_a_scripted_node_loses_messages_admits_in_part_and_keeps_its_order(ric, submgr):
    node = ric.nodes[0]
    node.script.drop_requests = node.script.drop_answers = 1
    node.script.delay, node.script.not_admitted = 0.2, {2: "ricRequest/action-not-supported"}
    await submgr.send(subscribe(1))
    await submgr.send(subscribe(2))
    await until(lambda: node.outstanding)
    node.script.delay = 0
    answer = await submgr.ask(subscribe(3, "report", "report"))
    assert (answer.instance_id, answer.admitted, answer.not_admitted[0].id) == (3, (1,), 2)
    assert list(node.subscriptions) == [2, 3]


async def test_an_error_indication_arrives_only_once_it_is_routed(ric, submgr):
    ric.nodes[0].script.error_indication = "protocol/semantic-error"
    await submgr.send(subscribe(1))
    await until(lambda: ric.e2term.unrouted[12006])
    route = [{"MessageType": 12006, "TargetEndPoint": submgr.replica.rmr_address}]
    assert await submgr.call("POST", "/handles/addrmrroute", route) == 201
    assert isinstance(await submgr.ask(subscribe(1)), e2ap.ErrorIndication)


async def test_a_merged_subscription_reaches_one_xapp_until_it_has_a_group_route(ric, submgr):
    xapps = [await ric.xapp(), await ric.xapp()]
    assert await submgr.call("PUT", f"{HANDLE}/7", list(map(member, xapps))) == 201
    await submgr.ask(subscribe(7))
    assert len(ric.e2term.table.lookup(12050, 7)) == 1
    group = [{"MessageType": 12050, "SubscriptionID": 7, "TargetEndPoint": ";".join(x.address for x in xapps)}]
    assert await submgr.call("POST", "/handles/addrmrroute", group) == 201
    ric.indications = True
    await until(lambda: all(len(xapp.indications[7]) >= 3 for xapp in xapps))
    assert xapps[0].indications[7][:3] == xapps[1].indications[7][:3]
    assert [await submgr.call("DELETE", "/handles/delrmrroute", group) for _ in range(2)] == [201, 400]


async def test_rtmgr_refuses_unknown_xapps_and_keeps_the_entries_of_a_deregistered_one(ric, submgr):
    known, unknown = await ric.xapp(), await ric.xapp(registered=False)
    assert await submgr.call("POST", HANDLE, member(unknown, subscription_id=1)) == 400
    assert await submgr.call("POST", HANDLE, member(known)) == 422
    assert await submgr.call("POST", HANDLE, member(known, subscription_id=1)) == 200
    assert await submgr.call("PUT", f"{HANDLE}/1", [member(known), member(unknown)]) == 400
    ric.rtmgr.deregister(known.address)
    assert await submgr.call("DELETE", HANDLE, member(known, subscription_id=1)) == 204
    assert ric.rtmgr.entries == {1: {known.address}}
    assert await submgr.call("PUT", f"{HANDLE}/1", []) == 201
    assert ric.rtmgr.entries == {}


async def test_a_call_that_hangs_has_taken_effect(ric, submgr):
    xapp = await ric.xapp()
    ric.rtmgr.hang()
    call = asyncio.create_task(submgr.call("POST", HANDLE, member(xapp, subscription_id=1)))
    await until(lambda: ric.rtmgr.entries)
    await ric.rtmgr.stop()
    with pytest.raises(aiohttp.ClientError):
        await call


async def test_a_restarted_rtmgr_keeps_group_routes_and_asks_for_the_rest_with_two_slashes(ric, submgr):
    xapp, paths = await ric.xapp(), []
    await submgr.call("POST", HANDLE, member(xapp, subscription_id=1))
    await submgr.call(
        "POST", "/handles/addrmrroute", [{"MessageType": 12050, "SubscriptionID": 1, "TargetEndPoint": "a:1"}]
    )

    async def listing(request):
        paths.append(request.raw_path)
        return web.json_response([{"SubscriptionId": 2, "ClientEndpoint": [xapp.address]}])

    rest = Listener("127.0.0.1", submgr.replica.rest_port, listing)
    await rest.start()
    await ric.rtmgr.restart()
    await rest.stop()
    assert (paths, ric.rtmgr.entries, ric.rtmgr.groups) == (
        ["//ric/v1/subscriptions"],
        {2: {xapp.address}},
        {1: ["a:1"]},
    )
    with pytest.raises(LabError, match="rtmgr exits"):
        await ric.rtmgr.restart(pause=0)


async def test_answers_stay_with_a_former_leader_until_it_closes_its_connection(ric):
    replicas, old, new = [ric.submgr.add("127.0.0.1", free_port(), free_port()) for _ in range(2)], [], []

    async def ask(rmr, instance_id):
        await until(lambda: rmr.table.pushed)
        await ric.rtmgr.settled()
        await rmr.send(Frame(12010, ric.codec.encode(subscribe(instance_id)), meid=ric.nodes[0].name))
        await until(lambda: len(old + new) == instance_id)

    async with AsyncExitStack() as first_term:
        await ask(await first_term.enter_async_context(endpoint_of(ric, replicas[0], old)), 1)
        async with endpoint_of(ric, replicas[1], new) as successor:
            await ask(successor, 2)
            await first_term.aclose()
            await ask(successor, 3)
    assert (len(old), len(new)) == (2, 1)


async def test_a_node_that_crashes_on_a_subscription_comes_back_without_it(ric, submgr):
    node = ric.nodes[0]
    node.script.crash_after_subscribe, stamp = 0.01, node.state.stamp
    await submgr.ask(subscribe(1))
    await until(lambda: node.state.connected)
    assert node.state.stamp > stamp
    assert not node.subscriptions


async def test_a_stub_rtmgr_has_three_calls_and_a_static_table():
    async with Ric(stub=True) as ric, aiohttp.ClientSession() as http:
        xapp = await ric.xapp()
        assert (await http.put(f"{ric.rtmgr.url}{HANDLE}/1", json=[{"address": "x", "port": 1}])).status == 200
        assert (await http.get(f"{ric.rtmgr.url}/getdebuginfo")).status == 404
        assert ric.e2term.table.lookup(12050, 9) == [xapp.address]


@pytest.mark.parametrize("through", ["rnib", "e2mgr"])
async def test_node_state_reaches_both_sources(through):
    with RedisServer() as redis:
        async with Ric(["gnb_1", "enb_2"], redis) as ric:
            url, seen = f"http://127.0.0.1:{ric.ports.e2mgr}", {}
            source = RnibSource(SdlConfig.from_env(redis.env), 0.02) if through == "rnib" else E2mgrSource(url, 0.02)
            task = asyncio.create_task(
                source.run(lambda node: seen.update({node.name: node}), lambda _: None, seen.pop)
            )
            gnb = ric.nodes[0]
            for step in (gnb.repeat_setup, gnb.disconnect, lambda: gnb.reset(None), lambda: ric.remove_node("enb_2")):
                await step()
                await until(lambda: seen == {node.name: node.state for node in ric.nodes})
            task.cancel()
            await asyncio.wait([task])


@pytest.mark.parametrize("size", [0, 200, 20_000])
def test_the_nodes_cached_codec_agrees_with_the_plain_one(size):
    plain = e2ap.Codec()
    cached = NodeCodec(plain)
    for id in (1, 256, 65535):
        request = e2ap.SubscriptionRequest(123, id, 2, bytes(size), (e2ap.Action(1, e2ap.ActionType.REPORT),))
        assert cached.decode(plain.encode(request)) == request
        for answer in (e2ap.SubscriptionResponse(123, id, 2, (1,)), e2ap.DeleteResponse(123, id, 2)):
            assert cached.encode(answer) == plain.encode(answer, standard=True)
