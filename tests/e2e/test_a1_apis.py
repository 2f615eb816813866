"""Every route and status of the guide's API and of /a1-policy/v2. The RICs are checked only when a test causes it."""

import asyncio
import json
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from urllib.parse import quote

import pytest

from submgr_core.a1.client import Dialect
from submgr_lab.a1.demo import SCHEMA, TYPE
from submgr_lab.waiting import until
from tests.e2e.a1_bench import bench_on, cap, new_service, unique

V2 = "/a1-policy/v2"
EXCEPTION = "org.oransc.policyagent.exceptions.ServiceException: "
FRESH = {"enforceStatus": "NOT_ENFORCED", "enforceReason": "OTHER_REASON"}


@pytest.fixture(scope="module")
async def a1(cluster):
    async with new_service(cluster, "--callback-host", "127.0.0.1", interval=3600) as service:
        yield service


@pytest.fixture
async def bench(a1):
    async with bench_on(a1) as made:
        yield made


def problem(response):
    assert response.content_type == "application/problem+json"
    assert response.json["status"] == response.status
    return response.status, response.json["detail"]


def v2_policy(ric, policy_id, load=70, **more):
    return {"policy_id": policy_id, "ric_id": ric.name, "policytype_id": TYPE, "policy_data": cap(load), **more}


async def test_status_and_unknown_routes(a1):
    assert (await a1.call("GET", "/status"))[:2] == (200, "")
    assert (await a1.call("GET", f"{V2}/status")).json == {"status": "success"}
    assert (await a1.call("GET", "/nothing")).status == 404
    assert (await a1.call("POST", "/policy")).status == 405
    assert problem(await a1.call("GET", f"{V2}/nothing"))[0] == 404
    assert problem(await a1.call("GET", f"{V2}/configuration"))[0] == 404
    status, detail = problem(await a1.call("PUT", f"{V2}/configuration", {"config": {"ric": []}}))
    assert status == 403 and "--allow-config-changes" in detail


@pytest.mark.parametrize(
    ("request_line", "missing"),
    [
        ("DELETE /services", "name"),
        ("PUT /services/keepalive", "name"),
        ("GET /policy_schema", "id"),
        ("GET /policy", "id"),
        ("PUT /policy?ric=r&service=s", "id"),
        ("PUT /policy?id=p&service=s", "ric"),
        ("PUT /policy?id=p&ric=r", "service"),
        ("DELETE /policy", "id"),
        ("GET /policy_status", "id"),
        ("GET /ric", "managedElementId"),
        ("PUT /service", "serviceName"),
    ],
)
async def test_guide_a_missing_parameter_is_named(a1, request_line, missing):
    assert (await a1.call(*request_line.split(), {}))[:2] == (400, f"Missing mandatory parameter '{missing}'")


@pytest.mark.parametrize(
    ("request_line", "text"),
    [
        ("GET /services?name=x", "Service not found"),
        ("DELETE /services?name=x", "Could not find service: x"),
        ("PUT /services/keepalive?name=x", "Could not find service: x"),
        ("GET /policy_types?ric=x", EXCEPTION + "Could not find ric: x"),
        ("GET /policy_schema?id=x", EXCEPTION + "Could not find type: x"),
        ("GET /policy_schemas?ric=x", EXCEPTION + "Could not find ric: x"),
        ("GET /policies?type=x&ric=x", "Policy type not found"),
        ("GET /policies?ric=x", "Ric not found"),
        ("GET /policy_ids?type=x", "Policy type not found"),
        ("GET /policy_ids?ric=x", "Ric not found"),
        ("GET /policy?id=x", "Policy is not found"),
        ("PUT /policy?id=p&ric=x&service=s", "Could not find ric: x"),
        ("DELETE /policy?id=x", "Policy is not found"),
        ("GET /policy_status?id=x", "Policy is not found"),
        ("GET /ric?managedElementId=x", ""),
        ("GET /rics?policyType=x", "Policy type not found"),
    ],
)
async def test_guide_what_is_unknown_gets_404_with_the_documented_text(a1, request_line, text):
    assert (await a1.call(*request_line.split(), {}))[:2] == (404, text)


@pytest.mark.parametrize(
    "request_line",
    [
        "GET /policy-types?ric_id=x",
        "GET /policy-types/x",
        "GET /policies?ric_id=x",
        "GET /policies?policytype_id=x",
        "GET /policy-instances?ric_id=x",
        "GET /policy-instances?policytype_id=x",
        "GET /policies/x",
        "DELETE /policies/x",
        "GET /policies/x/status",
        "GET /rics?policytype_id=x",
        "GET /rics/ric?ric_id=x",
        "GET /rics/ric?managed_element_id=x",
        "GET /services?service_id=x",
        "DELETE /services/x",
        "PUT /services/x/keepalive",
    ],
)
async def test_v2_what_is_unknown_gets_404(a1, request_line):
    method, path = request_line.split()
    status, detail = problem(await a1.call(method, V2 + path))
    assert status == 404 and detail != "no such route"


async def test_guide_services(a1):
    name = "Traffic Steering 東京"
    assert (await a1.call("PUT", "/service", {"serviceName": name}))[:2] == (201, "OK")
    [shown] = (await a1.call("GET", "/services", name=name)).json
    assert type(shown.pop("timeSinceLastActivitySeconds")) is int
    assert shown == {"serviceName": name, "keepAliveIntervalSeconds": 0, "callbackUrl": ""}

    again = {"serviceName": name, "keepAliveIntervalSeconds": "600", "callbackUrl": "http://me:s3cret@127.0.0.1:1/x"}
    assert (await a1.call("PUT", "/service", again))[:2] == (200, "OK")
    [shown] = (await a1.call("GET", "/services")).json
    assert (shown["keepAliveIntervalSeconds"], shown["callbackUrl"]) == (600, "http://127.0.0.1:1/x")
    assert (await a1.call("PUT", "/services/keepalive", name=name))[:2] == (200, "OK")

    for fault in ({"keepAliveIntervalSeconds": -1}, {"callbackUrl": "http://"}, {"callbackUrl": "http://127.0.0.2/"}):
        assert (await a1.call("PUT", "/service", again | fault)).status == 400
    assert (await a1.call("DELETE", "/services", name=name))[:2] == (204, "")
    assert (await a1.call("GET", "/services")).json == []


async def test_v2_services(a1):
    name, path = "a/b c", f"{V2}/services/a%2Fb%20c"
    assert (await a1.call("PUT", f"{V2}/services", {"service_id": name})).status == 201
    assert (
        await a1.call("PUT", f"{V2}/services", {"service_id": name, "keep_alive_interval_seconds": 99})
    ).status == 200
    for fault in (
        {},
        {"service_id": name, "keep_alive_interval_seconds": -1},
        {"service_id": name, "callback_url": "x"},
    ):
        assert problem(await a1.call("PUT", f"{V2}/services", fault))[0] == 400
    for query in ({}, {"service_id": name}):
        [shown] = (await a1.call("GET", f"{V2}/services", **query)).json["service_list"]
        assert type(shown.pop("time_since_last_activity_seconds")) is int
        assert shown == {"service_id": name, "keep_alive_interval_seconds": 99, "callback_url": ""}
    assert (await a1.call("PUT", f"{path}/keepalive")).status == 200
    assert (await a1.call("DELETE", path)).status == 204
    assert (await a1.call("GET", f"{V2}/services")).json == {"service_list": []}


async def test_rics_and_their_types(a1, bench):
    types = ["LAB_Cap_1.0.0", "LAB_Cap_1.10.0", "LAB_Cap_1.2.0", "LAB_Cap_2.0.0", "LAB_Other_1.0.0"]
    await bench.ric(Dialect.STD_2, types, id="Göteborg RIC", managedElementIds=["gnb 1"])
    plain = await bench.ric(Dialect.STD_1)
    schema = SCHEMA | {"title": types[0]}

    async def get(path, **query):
        response = await a1.call("GET", path, **query)
        assert (response.status, response.content_type) == (200, "application/json")
        return response.json

    assert await get("/policy_types") == ["", *types]
    assert await get("/policy_types", ric="Göteborg RIC") == types
    assert await get("/policy_schema", id=types[0]) == schema
    assert (await get("/policy_schemas"))[:2] == [{}, schema]
    assert await get("/policy_schemas", ric=plain.name) == [{}]
    assert (await a1.call("GET", "/ric", managedElementId="gnb 1"))[:2] == (200, "Göteborg RIC")
    shown = {"ricName": "Göteborg RIC", "managedElementIds": ["gnb 1"], "policyTypes": types, "state": "AVAILABLE"}
    assert await get("/rics", policyType=types[0]) == [shown]
    assert len(await get("/rics")) == 2

    assert await get(f"{V2}/policy-types") == {"policytype_ids": ["", *types]}
    assert await get(f"{V2}/policy-types", ric_id=plain.name) == {"policytype_ids": [""]}
    assert await get(f"{V2}/policy-types", type_name="LAB_Cap") == {"policytype_ids": types[:4]}
    compatible = await get(f"{V2}/policy-types", type_name="LAB_Cap", compatible_with_version="1.1.0")
    assert compatible == {"policytype_ids": ["LAB_Cap_1.2.0", "LAB_Cap_1.10.0"]}
    assert await get(f"{V2}/policy-types/{types[0]}") == {"policy_schema": schema}
    shown = {"ric_id": "Göteborg RIC", "managed_element_ids": ["gnb 1"], "policytype_ids": types, "state": "AVAILABLE"}
    assert await get(f"{V2}/rics", policytype_id=types[0]) == {"rics": [shown]}
    assert len((await get(f"{V2}/rics"))["rics"]) == 2
    assert await get(f"{V2}/rics/ric", ric_id="Göteborg RIC") == shown
    assert await get(f"{V2}/rics/ric", managed_element_id="gnb 1") == shown
    for path in ("rics/ric", "rics/ric?ric_id=a&managed_element_id=b", "policy-types?compatible_with_version=1.0.0"):
        assert problem(await a1.call("GET", f"{V2}/{path}"))[0] == 400


async def test_guide_life_of_a_policy(a1, bench):
    ric, typeless, name = await bench.ric(), await bench.ric(Dialect.STD_1), "Policy 1 策略"
    assert (await bench.put(ric, name, cap(70)))[:2] == (201, "")
    assert (await bench.put(ric, name, cap(55), "New Owner"))[:2] == (200, "")
    odd = {"none": None, "big": 2**63 - 1, "apiVersion": 1, "metadata": [], "text": "\0<ü>"}
    assert (await a1.call("PUT", "/policy", odd, id="policy 1 策略", ric=typeless.name, service="s")).status == 201
    assert (ric.bodies(), typeless.bodies()) == ({name: cap(55)}, {"policy 1 策略": odd})
    assert (await bench.stored(ric))[name]["spec"]["policy"] == cap(55)

    shown = (await a1.call("GET", "/policy", id=name)).json
    common = {"id": name, "json": cap(55), "ric": ric.name, "type": TYPE, "lastModified": shown["lastModified"]}
    assert shown == common | {"ownerServiceName": "New Owner"}
    assert abs(parsedate_to_datetime(shown["lastModified"]) - datetime.now(UTC)) < timedelta(minutes=5)
    assert (await a1.call("GET", "/policies", ric=ric.name)).json == [common | {"service": "New Owner"}]
    assert (await a1.call("GET", "/policy_ids", service="New Owner", type=TYPE)).json == [name]
    assert (await a1.call("GET", "/policy_ids", service="New Owner", ric=typeless.name)).json == []
    assert (await a1.call("GET", "/policies", service="nobody")).json == []
    assert (await a1.call("GET", "/policy_status", id=name)).json == FRESH

    moved = f"Policy cannot change RIC, policyId: {name}, RIC name: {ric.name}, new name: {typeless.name}"
    assert (await bench.put(typeless, name, cap(1)))[:2] == (409, moved)
    assert (await bench.put(ric, name, cap(1), type="999"))[:2] == (404, "Could not find type: 999")
    assert (await bench.put(ric, name, cap(1), type=""))[:2] == (404, f"Type:  not supported by RIC: {ric.name}")

    assert (await a1.call("DELETE", "/policy", id=name))[:2] == (204, "")
    assert ric.bodies() == await bench.stored(ric) == {}


async def test_v2_life_of_a_policy(a1, bench):
    ric, other, name = await bench.ric(Dialect.STD_2, [TYPE, "Cap_1.0.0"]), await bench.ric(), "Ünï 100% ?#"
    path = f"{V2}/policies/{quote(name)}"
    assert (await a1.call("PUT", f"{V2}/policies", v2_policy(ric, name))).status == 201
    more = {"service_id": "controlpanel", "transient": False, "status_notification_uri": "http://127.0.0.1:1/s"}
    policy = v2_policy(ric, name, 55, **more, policytype_id="Cap_1.0.0")
    assert (await a1.call("PUT", f"{V2}/policies", policy)).status == 200
    assert (ric.policies[name].type, ric.policies[name].notify) == ("Cap_1.0.0", "http://127.0.0.1:1/s")

    assert (await a1.call("GET", path)).json == policy
    for query in (
        {"ric_id": ric.name},
        {"service_id": "controlpanel"},
        {"policytype_id": "Cap_1.0.0"},
        {"type_name": "Cap"},
    ):
        assert (await a1.call("GET", f"{V2}/policies", **query)).json == {"policy_ids": [name]}
        assert (await a1.call("GET", f"{V2}/policy-instances", **query)).json == {"policies": [policy]}
    status = (await a1.call("GET", f"{path}/status")).json
    assert status["status"] == FRESH and datetime.fromisoformat(status["last_modified"]).tzinfo == UTC

    faults = [
        (404, {"ric_id": "x"}),
        (404, {"policytype_id": "x"}),
        (409, v2_policy(other, name)),
        (400, {"policy_data": cap(101)}),
        (400, {"policy_id": None}),
        (400, {"status_notification_uri": "http://127.0.0.2/"}),
    ]
    for expected, fault in faults:
        assert problem(await a1.call("PUT", f"{V2}/policies", policy | fault))[0] == expected
    ric.refuse.append(cap(13))
    assert problem(await a1.call("PUT", f"{V2}/policies", policy | {"policy_data": cap(13)}))[0] == 400
    assert (await a1.call("DELETE", path)).status == 204
    assert ric.bodies() == {}


async def test_a_ric_that_has_gone_gives_502_and_then_423_and_keeps_its_policies(a1, bench):
    ric, name = await bench.ric(), unique("p")
    await bench.put(ric, name, cap(70))
    await ric.stop()
    assert (await a1.call("GET", "/policy_status", id=name)).status == 502
    assert problem(await a1.call("PUT", f"{V2}/policies", v2_policy(ric, name, 1)))[0] == 502
    await a1.reaches("NearRtRic", ric.name, "Unavailable")

    locked = (423, f"Ric is not operational, RIC name: {ric.name}, state: UNAVAILABLE")
    assert (await bench.put(ric, name, cap(2)))[:2] == (await a1.call("DELETE", "/policy", id=name))[:2] == locked
    assert problem(await a1.call("PUT", f"{V2}/policies", v2_policy(ric, name))) == locked
    assert problem(await a1.call("DELETE", f"{V2}/policies/{name}")) == locked
    assert (await a1.call("GET", f"{V2}/policies/{name}/status")).json["status"] == {}
    assert (await a1.call("GET", "/rics")).json[0]["state"] == "UNAVAILABLE"
    assert (await a1.call("GET", "/policy", id=name)).json["json"] == cap(70)

    await ric.restart()
    await until(lambda: ric.bodies() == {name: cap(70)})


async def test_a_refusal_is_relayed_and_changes_nothing(a1, bench):
    ric, name = await bench.ric(Dialect.STD_2), unique("p")
    ric.refuse.append(cap(13))
    await bench.put(ric, name, cap(70))
    ric.calls.clear()

    invalid = await bench.put(ric, name, cap("high"))
    assert invalid.status == 400 and "$.maxLoad" in invalid.text
    for policy_id in (name, "never-there"):
        refused = await bench.put(ric, policy_id, cap(13), "usurper")
        assert (refused.status, refused.json) == (400, {"title": "Bad Request", "status": 400})

    assert ric.writes() == [("PUT", name), ("PUT", "never-there")]
    assert ric.bodies() == {name: cap(70)}
    [(stored_id, stored)] = (await bench.stored(ric)).items()
    assert (stored_id, stored["spec"]["policy"], stored["spec"]["service"]) == (name, cap(70), "rapp")
    await a1.reaches("A1Policy", name, "Accepted")


async def test_a_refused_change_of_type_puts_the_earlier_policy_back(bench):
    ric, name = await bench.ric(types=["1", "2"]), unique("p")
    ric.refuse.append(cap(13))
    await bench.put(ric, name, cap(70), type="1")
    assert (await bench.put(ric, name, cap(13), type="2")).status == 400
    assert (ric.policies[name].type, ric.policies[name].body) == ("1", cap(70))


async def test_what_a_ric_stored_although_it_answered_500_is_taken_back(a1, bench):
    ric, name = await bench.ric(Dialect.STD_2), unique("p")
    await bench.put(ric, name, cap(70))
    del ric.types[TYPE]["statusSchema"]
    assert [(await bench.put(ric, each, cap(1))).status for each in (name, "new")] == [500, 500]
    assert ric.bodies() == {name: cap(70)}
    assert list(await bench.stored(ric)) == [name]
    assert (await a1.call("DELETE", "/policy", id=name)).status == 204


async def test_a_failed_delete_is_relayed_and_finished_later(a1, bench):
    ric, name = await bench.ric(), unique("p")
    await bench.put(ric, name, cap(70))
    ric.failing["DELETE"] = 503
    assert (await a1.call("DELETE", "/policy", id=name)).status == 503
    assert (await a1.call("GET", "/policy", id=name)).status == 404
    ric.failing.clear()
    await a1.apply("NearRtRic", ric.name, baseUrl=ric.url, managedElementIds=["an edit brings a check"])
    await until(lambda: not ric.policies)


async def test_the_apis_leave_declared_resources_alone(a1, bench):
    ric, name, owner = await bench.ric(), unique("p"), unique("rapp")
    await bench.declare(ric, name, cap(70), service=owner)
    await a1.apply("A1Service", owner)
    await a1.reaches("A1Service", owner, "Registered")
    refused = [
        await bench.put(ric, name, cap(1)),
        await a1.call("DELETE", "/policy", id=name),
        await a1.call("PUT", f"{V2}/policies", v2_policy(ric, name)),
        await a1.call("DELETE", f"{V2}/policies/{name}"),
        await a1.call("PUT", "/service", {"serviceName": owner, "keepAliveIntervalSeconds": 1}),
        await a1.call("DELETE", "/services", name=owner),
        await a1.call("DELETE", f"{V2}/services/{owner}"),
    ]
    assert [(each.status, "is declared" in each.text) for each in refused] == [(409, True)] * 7
    assert (await a1.call("PUT", "/service", {"serviceName": owner})).status == 200
    assert (await a1.call("GET", "/policy", id=name)).json["json"] == cap(70)

    await bench.declare(ric, "taken", cap(1), id=unique("Other Id"))
    assert (await bench.put(ric, "taken", cap(2))).status == 201
    assert sorted(each["maxLoad"] for each in ric.bodies().values()) == [1, 2, 70]


async def test_concurrent_puts_of_one_id_create_it_once(a1, bench):
    ric, name = await bench.ric(), unique("p")
    answers = await asyncio.gather(*(bench.put(ric, name, cap(load)) for load in range(10)))
    assert sorted(each.status for each in answers) == [200] * 9 + [201]
    assert ric.bodies() == {name: (await a1.call("GET", "/policy", id=name)).json["json"]}


@pytest.mark.parametrize(
    ("policy_id", "body", "status", "complaint"),
    [
        ("p", b"", 400, "is missing"),
        ("p", b'{"a":', 400, "not valid JSON"),
        ("p", b"[1]", 400, "must be a JSON object"),
        ("p", b'{"a": NaN}', 400, "not valid JSON"),
        ("p", b'{"a": "\\ud800"}', 400, "not valid JSON"),
        ("p", b'{"a": "\xff"}', 400, "not valid JSON"),
        ("p", b'{"a": 9223372036854775808}', 400, "64 bits"),
        ("p", b'{"a":' * 500 + b"1" + b"}" * 500, 400, "deeper than 64"),
        ("p", json.dumps({"a": "x" * 65536}).encode(), 413, "the limit is 65536"),
        ("p", b" " * 1_100_000, 413, "limit of 1048576"),
        ("", b"{}", 400, "is empty"),
        ("x" * 257, b"{}", 400, "the limit is 256"),
        ("a%0Ab", b"{}", 400, "control character"),
        ("..%2Fx", b"{}", 400, "relative path"),
        ("%FF", b"{}", 400, "not UTF-8"),
    ],
    ids=lambda value: str(value)[:20],
)
async def test_bad_input_is_refused_with_its_cause(a1, policy_id, body, status, complaint):
    response = await a1.call("PUT", f"/policy?id={policy_id}&ric=r&service=s", body)
    assert response.status == status and complaint in response.text


async def test_no_value_in_any_field_gives_a_server_error(a1, bench):
    ric = await bench.ric(Dialect.STD_1)
    values = [None, True, -1, 1.5, 1e300, "", " ", "²", "\0", "é" * 256, "x" * 3000, [], {"a": [None]}]
    values += ["http://", "http://[", "http://127.0.0.1:99999", "http://é..", "HTTP://127.0.0.1:1/é"]
    policy = v2_policy(ric, "fuzz", service_id="s", transient=False, status_notification_uri="", policytype_id="")
    bodies = {
        f"{V2}/policies": policy,
        f"{V2}/services": {"service_id": "fuzz", "keep_alive_interval_seconds": 0, "callback_url": ""},
    }
    for path, body in bodies.items():
        for key in body:
            for value in values:
                response = await a1.call("PUT", path, body | {key: value})
                assert response.status < 500, (key, value, response)
    for each in (await a1.call("GET", "/services")).json:
        await a1.call("DELETE", "/services", name=each["serviceName"])
