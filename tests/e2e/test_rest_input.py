"""What real clients send to port 8088, and what no client should."""

import asyncio
import codecs
import json
from pathlib import Path

import pytest
from yarl import URL

from submgr_lab.ric import until
from submgr_operator.facade.body import MAX_ITEM_BYTES
from submgr_operator.process.listener import MAX_BODY_BYTES
from tests.e2e.stories import paused
from tests.e2e.xapp_requests import (
    accepted,
    configured,
    detail,
    no_resources,
    params,
    post,
    recorded,
    resource_of,
    subscribe,
    unsubscribe,
)

VECTORS = json.loads((Path(__file__).parents[1] / "vectors/xapp-requests.json").read_text())["requests"]
JSON = "application/json"


async def call(world, method, path, data=None, type=JSON, **options):
    url, headers = URL(world.operator.rest_url + path, encoded=True), {"Content-Type": type}
    async with world.http.request(method, url, data=data, headers=headers, allow_redirects=False, **options) as answer:
        return answer.status, await answer.json() if await answer.read() else None


@pytest.fixture
async def send(world, xapp):
    """`await send(name, xapp)` posts a vector to a new node that takes any function; gives status, body and node."""
    node = await world.node(functions=())

    async def send(name, xapp=xapp, notified=True):
        vector = next(one for one in VECTORS if one["name"] == name)
        text = json.dumps(vector["body"]).replace("gnbd_001_001_0000aa", node.name.removesuffix("_0"))
        text = text.replace("18080", str(xapp.http_port if notified else 0)).replace("14560", str(xapp.rmr_port))
        status, answer = await call(world, "POST", vector["path"], text, vector["content_type"])
        assert status in vector["right_answer"]["status_any_of"], answer
        assert answer.keys() == ({"SubscriptionId", "SubscriptionInstances"} if status == 201 else {"code", "message"})
        return answer

    send.node = node
    return send


@pytest.mark.parametrize(
    ("name", "event_id", "function", "actions"),
    [
        (
            "go-one-action-per-cell",
            1,
            2,
            [(1, "00010111", "w10ms"), (2, "00010112", "w10ms"), (3, "0001034000", "w10ms")],
        ),
        ("python-explicit-nulls", 77, 2, [(1, "0001010000002009", None)]),
        ("python-snake-case", 9, 2, [(1, "00010121", "w10ms")]),
        ("python-repeated-action-id", 3001, 2, [(1, "00010130", "w5ms"), (1, "0001048000", "w5ms")]),
        ("python-trailing-slash-odd-case", 5, 2, [(0, "00010600020b", None)]),
        ("cpp-insert-one-byte", 20000, 1, [(1, "07", "w1ms")]),
        ("rust-function-zero-no-listener", 600, 0, [(1, "09080706", "w10ms")]),
    ],
)
async def test_a_real_clients_request_reaches_the_node_once(world, xapp, send, name, event_id, function, actions):
    rest_id = (await send(name))["SubscriptionId"]
    (told,) = (await until(lambda: xapp.notifications))[0]["SubscriptionInstances"]
    assert (await send(name))["SubscriptionId"] == rest_id
    await until(lambda: len(xapp.notifications) == 2)
    (request,) = send.node.requests
    assert (told["E2EventInstanceId"], told["XappEventInstanceId"]) == (request.instance_id, event_id)
    sent = [(one.id, one.definition.hex(), one.subsequent and one.subsequent.time_to_wait) for one in request.actions]
    assert (told["ErrorCause"], request.ran_function_id, sent) == (" ", function, actions)
    await send(name, other := await world.ric.xapp())
    await until(lambda: other.notifications)
    assert len(send.node.subscriptions) == (2 if "insert" in name else 1)
    assert await call(world, "DELETE", f"/ric/v1/subscriptions/subscriptions/{rest_id}", "{}") == (204, None)
    assert "deletionTimestamp" in (await resource_of(world, rest_id) or {"metadata": ["deletionTimestamp"]})["metadata"]


async def test_an_http_service_name_is_routed_as_its_rmr_service(world, xapp, send):
    """Without an HTTP port, so that the name is never looked up."""
    world.ric.register(endpoint := f"service-ricxapp-demo-rmr.example:{xapp.rmr_port}")
    await send("go-service-name-host", notified=False)
    (id,) = await until(lambda: send.node.subscriptions)
    assert world.ric.rtmgr.entries == {id: {endpoint}}
    assert await world.ops("get_all_xapps") == ["service-ricxapp-demo-http.example"]


async def test_a_real_clients_mistake_is_named_and_leaves_nothing(world, send):
    assert "must be a JSON object" in (await send("python-double-encoded"))["message"]
    message = (await send("node-name-near-miss"))["message"]
    assert f"{send.node.name[:-2]!r} is unknown" in message and repr(send.node.name) in message
    message = (await send("go-value-above-255"))["message"]
    assert "ActionDefinition" in message and "4100" in message
    assert not await world.list() and not send.node.received


async def test_slashes_a_byte_order_mark_and_a_charset_do_not_matter(world, node, xapp):
    body = codecs.BOM_UTF8 + json.dumps(params(node, xapp)).encode()
    paths = ("/ric/v1", "/ric/v1/", "//ric/v1/subscriptions", "/ric//v1/subscriptions//", "/ric/v1/subscriptions?a=b")
    answers = [await call(world, "POST", path, body, "Application/JSON; charset=utf-8") for path in paths]
    assert answers == [(201, answers[0][1])] * len(paths)
    assert len((await call(world, "GET", "/ric/v1/subscriptions/subscriptions"))[1]) == 1


async def test_every_refusal_is_json_that_says_why_and_creates_nothing(world, node, xapp):
    good, path = json.dumps(params(node, xapp)), "/ric/v1/subscriptions"

    async def endless():
        for _ in range(20):
            yield b" " * 65536

    cases = [
        (("GET", "/ric/v2/%ff%00"), 404, "was not found"),
        (("PUT", path, good), 405, "[GET,POST]"),
        (("GET", "/ric/v1/config"), 501, "configuration"),
        (("POST", path, good, "text/plain"), 415, "text/plain"),
        (("POST", path), 400, "not valid JSON"),
        (("POST", path, good[:-1]), 400, "not valid JSON"),
        (("POST", path, "[" * 100_000), 400, "not valid JSON"),
        (("POST", path, good.replace('"Meid"', '"Node"')), 422, "Meid in body is required"),
        (("POST", path, good.replace('"RMRPort"', '"Port"')), 400, "RMRPort"),
        (("POST", path, good.replace(xapp.host, "a|b\\nmse")), 400, "ClientEndpoint.Host"),
        (("POST", path, good.replace(node.name, "a|\\n\\u0000")), 503, "is unknown"),
        (("POST", path, good + " " * MAX_BODY_BYTES), 413, str(MAX_BODY_BYTES)),
        (("POST", path, endless()), 413, str(MAX_BODY_BYTES)),
    ]
    for request, status, why in cases:
        got, answer = await call(world, *request)
        assert got == status and why in answer["message"], answer
    assert not await world.list() and not node.received


@pytest.mark.parametrize(
    "rest",
    [
        b"Content-Encoding: gzip\r\nContent-Length: 4\r\n\r\nnope",
        b"Transfer-Encoding: chunked\r\n\r\nzz\r\n",
        b"Content-Length: minus one\r\n\r\n",
    ],
    ids=["gzip", "chunks", "length"],
)
async def test_damaged_http_gets_400(world, rest):
    reader, writer = await asyncio.open_connection("127.0.0.1", world.operator.rest_port)
    writer.write(b"POST /ric/v1/subscriptions HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\n" + rest)
    assert b" 400 " in await reader.readline()
    writer.close()


async def test_the_largest_definitions_pass_intact(world, node, xapp):
    definitions = [bytes((index + at) % 10 for at in range(MAX_ITEM_BYTES - 3)) for index in range(2)]
    rest_id, *ids = await subscribe(
        world,
        node,
        xapp,
        *(detail(definition=one) for one in definitions),
        E2SubscriptionDirectives={"E2TimeoutTimerValue": 10, "RMRRoutingNeeded": True},
    )
    assert [node.subscriptions[id].actions[0].definition for id in ids] == definitions
    assert max(len(one.raw) for one in node.received) <= 128 * 1024
    await recorded(world, rest_id)


async def test_a_request_at_every_limit_at_once_can_be_stored_with_its_status(world, node, xapp):
    items = [detail(number, definition=[number % 10] * 224, actions=range(16)) for number in range(128)]
    body = json.dumps(params(node, xapp, *items), separators=(",", ":"))
    assert 0.97 * MAX_BODY_BYTES < len(body) <= MAX_BODY_BYTES
    node.script.not_admitted = dict.fromkeys(range(1, 16), "ricRequest/inconsistent-action-subsequent-action-sequence")

    async def taken():
        """On a busy machine the API server may need longer than a request waits, and an xApp tries again."""
        status, answer = await call(world, "POST", "/ric/v1/subscriptions", body)
        return status != 503 and (status, answer)

    status, answer = await until(taken, 60)
    assert status == 201, answer
    await recorded(world, answer["SubscriptionId"])
    status, answer = await post(world, params(node, xapp, detail(300), SubscriptionId=answer["SubscriptionId"]))
    assert status == 400 and "128 items" in answer["message"]


async def test_requests_in_progress_and_hosts_are_limited_by_settings(world, node, xapp):
    async with configured(world, maxRequestsInProgress=1, notifyHosts=["127.0.0.2"]):
        status, answer = await post(world, params(node, xapp))
        assert status == 400 and "notifyHosts" in answer["message"]
        by_name = params(node, xapp, ClientEndpoint=xapp.client_endpoint | {"Host": "localhost"})
        world.ric.register(f"localhost:{xapp.rmr_port}")
        resource = await recorded(world, await accepted(world, by_name), "Undelivered")
        assert "not on the list" in resource["status"]["items"][0]["notification"]["message"] and not xapp.attempts
        await world.request("DELETE", world.path_of(resource))

        async def busy():
            status, answer = await post(world, params(node, xapp))
            return status == 503 and "maxRequestsInProgress" in answer["message"]

        _, slow = await asyncio.open_connection("127.0.0.1", world.operator.rest_port)
        slow.write(b"POST /ric/v1 HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nContent-Length: 9\r\n\r\n{")
        assert not await busy(), "a request whose body has not come does not count"
        with paused(world.cluster.api_server_pid):
            waiting = asyncio.create_task(post(world, by_name | {"RANFunctionID": 3}))
            await until(busy)
            assert (await call(world, "GET", "//ric/v1/subscriptions"))[0] == 200
        await unsubscribe(world, (await waiting)[1].get("SubscriptionId"))
        slow.close()
    await no_resources(world)
