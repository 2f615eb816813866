"""The R1 API. The RICs are checked only when a test causes it."""

import asyncio
import json
import os
import re
import sys
import uuid
from pathlib import Path

import pytest

from submgr_core.a1.client import Dialect
from submgr_lab.a1.demo import SCHEMA, TYPE
from submgr_lab.a1.server import Server
from submgr_operator.a1.apis.r1 import R1Api, openapi_document
from tests.e2e.a1_bench import bench_on, cap, new_service, unique

R1 = "/a1-policy-management/v1"


@pytest.fixture(scope="module")
async def a1(cluster):
    async with new_service(cluster, "--callback-host", "127.0.0.1", "--no-schema-check", interval=3600) as service:
        yield service


@pytest.fixture
async def bench(a1):
    async with bench_on(a1) as made:
        yield made


def new_policy(ric, **more):
    return {"nearRtRicId": ric.name, "policyTypeId": TYPE, "policyObject": cap(70), **more}


def test_the_document_describes_every_route():
    paths = json.loads(openapi_document())["paths"]
    described = {
        f"{method.upper()} {re.sub(r'{[^}]*}', '{id}', path)}"
        for path, item in paths.items()
        for method in item.keys() - {"parameters"}
    }
    assert described == R1Api(None, None).routes().keys() - {"GET /openapi.json"}


async def test_health(a1):
    assert (await a1.call("GET", f"{R1}/status")).json == {"status": "success"}
    assert (await a1.call("GET", "/actuator/health")).json == {"status": "UP"}


async def test_life_of_a_policy(a1, bench):
    ric, other, name = await bench.ric(), await bench.ric(Dialect.STD_1), "Nätt 100%\u2028?#x"
    created = await a1.call("POST", f"{R1}/policies", new_policy(ric, policyId=name, serviceId="s", transient="true"))
    assert (created.status, created.json) == (201, new_policy(ric, policyId=name, serviceId="s", transient=True))
    path = created.location
    assert (await a1.call("GET", path)).json == ric.bodies()[name] == cap(70)
    assert (await a1.call("GET", f"{path}/status")).json["enforceStatus"] == "NOT_ENFORCED"

    updated = await a1.call("PUT", path, cap(55))
    assert (updated.status, updated.json, ric.bodies()) == (200, cap(55), {name: cap(55)})
    [in_v2] = (await a1.call("GET", "/a1-policy/v2/policy-instances", ric_id=ric.name)).json["policies"]
    assert (in_v2["service_id"], in_v2["transient"], in_v2["policy_data"]) == ("s", True, cap(55))

    unnamed = (await a1.call("POST", f"{R1}/policies", new_policy(other, policyTypeId=""))).json["policyId"]
    assert uuid.UUID(unnamed) and list(other.policies) == [unnamed]
    for query in ({"nearRtRicId": ric.name}, {"serviceId": "s"}, {"policyTypeId": TYPE}, {"typeName": TYPE}):
        assert (await a1.call("GET", f"{R1}/policies", **query)).json == [{"policyId": name, "nearRtRicId": ric.name}]

    faults = [
        (409, {"policyId": name}),
        (404, {"nearRtRicId": "x"}),
        (404, {"policyTypeId": "x"}),
        (400, {"policyTypeId": ""}),
        (400, {"policyObject": None}),
    ]
    for status, fault in faults:
        refused = await a1.call("POST", f"{R1}/policies", new_policy(ric) | fault)
        assert (refused.status, refused.content_type) == (status, "application/problem+json"), fault
    assert ric.bodies() == {name: cap(55)}

    assert (await a1.call("DELETE", path)).status == 204
    assert [(await a1.call(method, path, cap(1))).status for method in ("GET", "PUT", "DELETE")] == [404] * 3
    assert ric.policies == {}


async def test_rics_and_their_types(a1, bench):
    one = await bench.ric(Dialect.STD_2, ["Cap_1.0.0", "Cap_1.2.0"], id="one", managedElementIds=["gnb"])
    await bench.ric(Dialect.STD_2, ["Cap_1.2.0"], id="two")

    async def types(**query):
        found = (await a1.call("GET", f"{R1}/policy-types", **query)).json
        return [(each["policyTypeId"], each["nearRtRicId"]) for each in found]

    assert await types() == [("Cap_1.0.0", "one"), ("Cap_1.2.0", "one"), ("Cap_1.2.0", "two")]
    assert await types(nearRtRicId="one", typeName="Cap", compatibleWithVersion="1.1.0") == [("Cap_1.2.0", "one")]
    found = await a1.call("GET", f"{R1}/policy-types/Cap_1.0.0")
    assert found.json == {"policySchema": SCHEMA | {"title": "Cap_1.0.0"}, "statusSchema": None}
    shown = {"ricId": "one", "managedElementIds": ["gnb"], "policyTypeIds": list(one.types), "state": "AVAILABLE"}
    assert (await a1.call("GET", f"{R1}/rics/one")).json == shown
    assert (await a1.call("GET", f"{R1}/rics", policyTypeId="Cap_1.0.0")).json == {"rics": [shown]}
    assert (await a1.call("GET", f"{R1}/rics/one", managedElementId="gnb")).status == 400
    assert (await a1.call("GET", f"{R1}/rics/three")).status == 404


async def test_services(a1):
    service = {"serviceId": "a b", "keepAliveIntervalSeconds": 99, "callbackUrl": "http://127.0.0.1:1/x"}
    assert [(await a1.call("PUT", f"{R1}/services", service)).status for _ in range(2)] == [201, 200]
    [shown] = (await a1.call("GET", f"{R1}/services", serviceId="a b")).json["serviceList"]
    assert type(shown.pop("timeSinceLastActivitySeconds")) is int and shown == service
    assert (await a1.call("PUT", f"{R1}/services/a%20b/keepalive")).status == 200
    assert [(await a1.call("DELETE", f"{R1}/services/a%20b")).status for _ in range(2)] == [204, 404]


async def test_with_the_schema_check_off_only_the_ric_judges(a1, bench):
    ric = await bench.ric()
    ric.checks_schemas = False
    assert (await a1.call("POST", f"{R1}/policies", new_policy(ric, policyObject=cap("high")))).status == 201


async def test_a_mediator_that_fails_a_write_is_checked_at_once_and_then_gives_423(a1, bench):
    ric, name = await bench.ric(Dialect.MEDIATOR), unique("p")
    path = (await a1.call("POST", f"{R1}/policies", new_policy(ric, policyId=name))).location
    ric.database_away = True
    assert (await a1.call("PUT", path, cap(1))).status == 503
    await a1.reaches("NearRtRic", ric.name, "Unavailable")
    calls = [("PUT", path), ("DELETE", path), ("GET", f"{path}/status")]
    assert [(await a1.call(*each, cap(1))).status for each in calls] == [423] * 3


async def test_a_seeded_schemathesis_run_is_clean(a1, bench, tmp_path):
    listener, ric = await bench.enter(Server()), await bench.ric(Dialect.STD_1)
    # Like upstream, the API takes strings for numbers and numbers for strings, and ignores unknown parameters.
    # And no schema can say which ids a URL can carry, or which parameters need each other.
    lenient = "negative_data_rejection,positive_data_acceptance"
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "schemathesis.cli", "run", f"{a1.url}{R1}/openapi.json", "--url", a1.url + R1),
        *("--no-color", "--checks", "all", "--exclude-checks", lenient, "--phases", "coverage,fuzzing"),
        *("--seed", "1", "--max-examples", "10", "--generation-database", "none"),
        cwd=tmp_path,
        env=os.environ
        | {"PYTHONPATH": str(Path(__file__).parent), "SCHEMATHESIS_HOOKS": "a1_openapi_hooks"}
        | {"RIC": ric.name, "LISTENER": listener.url},
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    output = (await process.communicate())[0].decode()
    assert process.returncode == 0, output
    assert ric.policies, output
