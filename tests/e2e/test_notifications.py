"""What an xApp is told about each item, and when."""

import asyncio
import json

import pytest
import yaml
from aiohttp import web

from submgr_lab.process import free_port
from submgr_lab.ric import until
from submgr_lab.ric.web import Listener
from tests.e2e.world import item
from tests.e2e.xapp_requests import accepted, detail, outcomes, params, recorded, reloading, resource_of, subscribe

REFUSAL = "ricRequest/action-not-supported"


async def failure(world, node, xapp):
    _, (told,) = await outcomes(world, xapp, params(node, xapp, detail(7)))
    assert (told.pop("E2EventInstanceId"), told.pop("XappEventInstanceId")) == (0, 7)
    return told


async def test_even_a_merge_is_notified_only_after_its_201_has_been_written(world, node, xapp):
    await subscribe(world, node, await world.ric.xapp())
    reader, writer = await asyncio.open_connection("127.0.0.1", world.operator.rest_port)
    for event_id in range(5):
        body, order = json.dumps(params(node, xapp, detail(event_id))), []
        xapp.on_notification = lambda _, order=order: order.append("notification")
        head = f"POST /ric/v1 HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nContent-Length: {len(body)}"
        writer.write(f"{head}\r\n\r\n{body}".encode())
        order.append((await reader.readuntil(b"}")).split()[1])
        assert await until(lambda order=order: order[1:] and order) == [b"201", "notification"]
    writer.close()


async def test_a_refusal_gives_the_nodes_cause_and_is_neither_retried_nor_deleted(world, node, xapp):
    node.script.refuse = "misc/control-processing-overload"
    cause = "RICSubscriptionFailure. E2NodeCause: (Cause:6, Value 0)"
    assert await failure(world, node, xapp) == {"ErrorCause": cause, "ErrorSource": "E2Node"}
    assert (len(node.received), world.ric.rtmgr.entries) == (1, {})


@pytest.mark.quick_timers
async def test_silence_is_cleaned_up_before_it_is_told_as_a_timeout(world, node, xapp):
    node.script.drop_requests = 2
    told = {"ErrorCause": "E2 RICSubscriptionResponse timeout", "ErrorSource": "SUBMGR", "TimeoutType": "E2-Timeout"}
    assert await failure(world, node, xapp) == told
    assert ([one.frame.mtype for one in node.received], world.ric.rtmgr.entries) == ([12010, 12010, 12020], {})


async def test_a_refused_route_is_rtmgrs_fault_and_no_timeout(world, node):
    xapp = await world.ric.xapp(registered=False)
    told = await failure(world, node, xapp)
    assert told.pop("ErrorCause").startswith("CREATE routeinfo(") and told == {"ErrorSource": "RTMGR"}
    assert not node.received


async def test_a_route_call_without_answer_is_an_rtmgr_timeout_and_is_undone(world, node, xapp):
    world.ric.rtmgr.hang(kind="create")
    told = await failure(world, node, xapp)
    assert (told["ErrorSource"], told["TimeoutType"]) == ("RTMGR", "RTMGR-Timeout")
    assert (node.received, world.ric.rtmgr.entries) == ([], {})


async def test_an_error_indication_is_told_as_the_nodes_failure(world, node, xapp):
    await until(lambda: any("12006" in line for line in world.ric.rtmgr.routes.added))
    await world.ric.rtmgr.settled()
    node.script.error_indication = "protocol/semantic-error"
    cause = "ErrorIndication. E2NodeCause: (Cause:5, Value 4)"
    assert await failure(world, node, xapp) == {"ErrorCause": cause, "ErrorSource": "E2Node"}


@pytest.mark.quick_timers
async def test_a_request_in_flight_when_its_node_goes_is_told_that_the_interface_is_down(world, node, xapp):
    node.script.silent = True
    told = asyncio.create_task(failure(world, node, xapp))
    await until(lambda: node.received)
    await node.disconnect()
    assert await told == {"ErrorCause": "E2 interface down", "ErrorSource": "E2Node"}


async def test_partial_admission_lists_the_refused_actions_also_for_those_who_join(world, node, xapp):
    node.script.not_admitted, told = {2: REFUSAL}, []
    for one in (xapp, await world.ric.xapp()):
        told += (await outcomes(world, one, params(node, one, detail(actions=(1, 2)))))[1]
    refused = '[{"ActionId":2,"Cause":{"Content":1,"Value":1}}]'
    assert told[0] == told[1] and told[0]["E2EventInstanceId"] == node.requests[0].instance_id
    assert told[0]["ErrorCause"] == f"RICSubscriptionResponse partially accepted: ActionNotAdmittedList: {refused}"


async def test_a_declared_resource_with_notify_is_notified_under_its_name(world, node, xapp):
    spec = xapp.spec | {"notify": {"host": xapp.host, "port": xapp.http_port}}
    id = await world.subscribe("one", node, spec, item(5))
    (told,) = await until(lambda: xapp.notifications)
    instance = {"E2EventInstanceId": id, "ErrorCause": " ", "ErrorSource": "E2Node", "XappEventInstanceId": 5}
    assert told == {"SubscriptionId": f"{world.namespace}/one", "SubscriptionInstances": [instance]}


@pytest.fixture
async def quick_retries(world, request):
    """Its parameter is the time for an answer. A short one would also hit a healthy xApp on a busy machine."""
    operator = world.operator
    config = yaml.safe_load(operator.config_file.read_text()) | {"subscription": {"retryCount": 3, "retryDelay": 0.1}}
    config["controls"]["notifyTimeout_ms"] = getattr(request, "param", 20_000)
    await reloading(operator, lambda: operator.config_file.write_text(yaml.safe_dump(config)))
    yield
    await reloading(operator, operator.write_config)


async def assert_undelivered(world, rest_id, why):
    status = (await recorded(world, rest_id, "Undelivered"))["status"]
    assert why in status["items"][0]["notification"]["message"] and status["items"][0]["state"] == "Active"
    assert status["warnings"][0]["reason"] == "NotificationUndelivered"


def event_ids(notifications):
    return [one["SubscriptionInstances"][0]["XappEventInstanceId"] for one in notifications]


async def test_an_xapp_that_does_not_answer_200_is_tried_again_and_keeps_its_subscription(
    world, opaque_node, quick_retries
):
    node = opaque_node
    late, wrong, dead, moved, healthy = xapps = [await world.ric.xapp() for _ in range(5)]
    wrong.status, redirects, late_attempts = 204, [], []

    async def redirect(request):
        redirects.append(request.path)
        return web.Response(status=307, headers={"Location": f"http://127.0.0.1:{healthy.http_port}{request.path}"})

    async def refuse_the_first(request):
        late_attempts.append(json.loads(await request.read()))
        return web.Response(status=200 if late_attempts[1:] else 503)

    await dead.http.stop()
    for xapp, handler in ((moved, redirect), (late, refuse_the_first)):
        await xapp.http.stop()
        xapp.http = Listener("127.0.0.1", xapp.http_port, handler)
        await xapp.http.start()
    ids = {xapp: await accepted(world, params(node, xapp, detail(1), detail(2))) for xapp in xapps}
    for xapp in (late, healthy):
        await recorded(world, ids[xapp])
    for xapp, why in ((wrong, "204"), (dead, "connect"), (moved, "307")):
        await assert_undelivered(world, ids[xapp], why)
    assert (event_ids(late_attempts), event_ids(wrong.attempts)) == ([1, 1, 2], [1, 1, 1, 2, 2, 2])
    assert (len(redirects), len(healthy.attempts), len(node.subscriptions)) == (6, 2, 1)


@pytest.mark.parametrize("quick_retries", [200], indirect=True)
async def test_an_xapp_that_hangs_is_given_up_on_and_keeps_its_subscription(world, opaque_node, xapp, quick_retries):
    xapp.delay = 30
    rest_id = await accepted(world, params(opaque_node, xapp, detail(1), detail(2)))
    await assert_undelivered(world, rest_id, "no answer in time")
    assert len(opaque_node.subscriptions) == 1


async def test_http_port_zero_means_no_notification(world, node, xapp):
    rest_id = await accepted(world, params(node, xapp, ClientEndpoint=xapp.client_endpoint | {"HTTPPort": 0}))
    metadata = (await resource_of(world, rest_id))["metadata"]
    ready = await world.ready(metadata["name"], namespace=metadata["namespace"])
    assert "notification" not in ready["status"]["items"][0]


async def test_a_corrected_notify_address_is_notified_and_ends_the_warning(world, opaque_node, xapp, quick_retries):
    def told(state):
        return lambda one: one["status"].get("items", [{}])[0].get("notification", {}).get("state") == state

    await world.apply("one", opaque_node, xapp.spec | {"notify": {"host": xapp.host, "port": free_port()}})
    wrong = await world.wait("one", told("Undelivered"))
    assert [one["reason"] for one in wrong["status"]["warnings"]] == ["NotificationUndelivered"]
    await world.apply("one", opaque_node, xapp.spec | {"notify": {"host": xapp.host, "port": xapp.http_port}})
    assert "warnings" not in (await world.wait("one", told("Delivered")))["status"]
    assert len(xapp.notifications) == len(opaque_node.received) == 1
