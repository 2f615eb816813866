"""What one user writes into a resource, or sends to the listener, harms no other."""

import asyncio
import json
import random

import pytest
from yarl import URL

from submgr_core.a1.client import Dialect
from submgr_lab.a1.demo import SCHEMA, TYPE
from submgr_lab.a1.ric import NearRtRic
from submgr_lab.waiting import until
from submgr_operator.a1.records import CLAIM, FINALIZER
from submgr_operator.process.listener import MAX_BODIES_IN_PROGRESS_BYTES, MAX_BODY_BYTES
from tests.e2e.a1_bench import bench_on, cap, message, new_service, patch, unique
from tests.e2e.test_damaged_fleet import nested_fields

V2 = "/a1-policy/v2"


@pytest.fixture(scope="module")
async def a1(cluster):
    service = new_service(cluster)
    service.write_config({"ric": []})
    async with service:
        yield service


@pytest.fixture
async def bench(a1):
    async with bench_on(a1) as made:
        yield made


async def test_a_policy_whose_annotations_are_full_says_so(a1, bench):
    ric, name = await bench.ric(types=[]), unique("p")
    await bench.declare(ric, name, cap(1), "TypeNotSupported")
    await patch(a1, "A1Policy", name, {"metadata": {"annotations": {"a": "x" * (256 * 1024 - 1)}}})
    ric.add_type(TYPE, SCHEMA)
    await a1.reaches("A1Policy", name, "ClaimRefused")
    assert "--server-side" in await message(a1, "A1Policy", name) and ric.writes() == []
    await patch(a1, "A1Policy", name, {"metadata": {"annotations": None}})
    await a1.reaches("A1Policy", name, "Accepted")


CLAIMS = ["", "{", "7", '"abc"', "[null, 1]", '[".."]', '{"a": []}', "[" * 5000, json.dumps(list(map(str, range(999))))]
STATUSES = [
    {"lastModified": "2026-01-01T00:00:00+02:00"},
    {"lastModified": "0000-01-01T00:00:00Z"},
    {"accepted": {"type": "..", "policy": {}}},
    {"accepted": {"type": TYPE, "policy": {"a": "x" * 70_000}}},
    {"accepted": {"type": TYPE, "policy": json.loads('{"a":' * 300 + "1" + "}" * 300)}},
    {"refusal": {"status": -1, "message": ""}, "inDoubt": True},
    {"conditions": [], "observedGeneration": 2**62},
]


async def test_damaged_and_forged_resources_change_nothing_for_a_bystander(a1, bench, cluster):
    rng = random.Random(1)
    ric = await bench.ric()
    await bench.declare(ric, "bystander", cap(70), transient=True)
    before = await a1.get("A1Policy", "bystander")

    names = [f"damaged-{number}" for number in range(len(CLAIMS))]
    for name in names:
        await bench.declare(ric, name, cap(1))
    await bench.declare(ric, "impostor", cap(2), "IdInUse", id="bystander")
    statuses = rng.sample(STATUSES * 2, len(STATUSES) * 2)
    for round_of_damage in range(2):
        if round_of_damage:
            await a1.stop()
        for name, claim in zip([*names, "impostor"], [*rng.sample(CLAIMS, len(CLAIMS)), f'["{TYPE}"]'], strict=True):
            await patch(a1, "A1Policy", name, {"metadata": {"annotations": {CLAIM: claim}, "finalizers": [FINALIZER]}})
            await patch(
                a1, "A1Policy", name, {"status": statuses.pop() if statuses else rng.choice(STATUSES)}, "/status"
            )
        refs = [{"type": TYPE, "id": "bystander"}, {"type": "..", "id": ".."}, {"type": TYPE, "id": ""}]
        await patch(
            a1, "NearRtRic", ric.name, {"status": {"pendingDeletes": refs, "policyTypes": [{"id": ".."}]}}, "/status"
        )
        if round_of_damage:
            await a1.start()
        await a1.rounds(ric.name)
        assert (await a1.call("GET", "/policies")).status == 200

    async def warned():
        _, events = await asyncio.to_thread(cluster.request, "GET", f"/api/v1/namespaces/{a1.namespace}/events")
        return {each["involvedObject"]["name"] for each in events["items"] if each["reason"] == "Damaged"} >= set(names)

    await until(warned)
    for name in names:
        await a1.reaches("A1Policy", name, "Accepted")
    for name in ("impostor", *names):
        await a1.delete("A1Policy", name)
    assert await a1.get("A1Policy", "bystander") == before
    assert ric.bodies() == {"bystander": cap(70)}
    assert [each for each in ric.writes() if each[1] not in names] == [("PUT", "bystander")]
    assert not any(".." in call.target or "%2E" in call.target for call in ric.calls)


async def test_a_configured_ric_with_a_deep_status_stops_no_start_and_follows_the_file(a1, bench):
    ric, name = await bench.enter(NearRtRic(Dialect.STD_1)), unique("ric")
    a1.write_config({"ric": [{"name": name, "baseUrl": ric.url}]})
    await a1.reaches("NearRtRic", name, "Available")
    await a1.stop()
    schema = json.loads('{"a":' * 400 + "1" + "}" * 400)
    await patch(a1, "NearRtRic", name, {"status": {"policyTypes": [{"id": "deep", "schema": schema}]}}, "/status")
    a1.write_config({"ric": [{"name": name, "baseUrl": ric.url, "managedElementIds": ["gnb"]}]})
    await a1.start()
    assert [each["id"] for each in (await a1.reaches("NearRtRic", name, "Available"))["policyTypes"]] == [""]
    assert (await a1.call("GET", "/ric", managedElementId="gnb")).text == name
    a1.write_config({"ric": []})


async def test_managed_fields_nested_1100_deep_stop_neither_a_watch_nor_a_list(a1, bench, cluster):
    ric, name = await bench.ric(), unique("deep")
    await bench.declare(ric, name, cap(1))
    await a1.apply("A1Service", name)
    paths = [a1.path("NearRtRic", ric.name), a1.path("A1Policy", name), a1.path("A1Service", name)]

    def write(body):  # kubectl reads the answer, which is too deep for Python's parser.
        for path in paths:
            kind, resource = path.split("/")[-2:]
            command = ("-n", a1.namespace, "patch", kind, resource, "--type", "merge", "-p", body.decode())
            yield cluster.kubectl(*command, "-o", "jsonpath={.metadata.managedFields}").stdout.count('"f:x"')

    assert await asyncio.to_thread(list, write(nested_fields(1100))) == [1100] * 3
    await bench.declare(ric, unique("watched"), cap(2))
    await a1.stop()
    ric.policies.clear()
    await a1.start()
    await until(lambda: len(ric.policies) == 2)
    assert (await a1.call("GET", "/services", name=name)).status == 200
    await asyncio.to_thread(list, write(b'{"metadata": {"managedFields": [{}]}}'))


async def test_bodies_have_a_deadline_and_share_a_budget_that_small_requests_do_not_need(a1, bench):
    slow, bystander, name = await bench.ric(), await bench.ric(), unique("p")
    reader, stalled = await asyncio.open_connection("127.0.0.1", URL(a1.url).port)
    stalled.write(f"PUT {V2}/policies HTTP/1.1\r\nHost: a1\r\nContent-Length: 100\r\n\r\n{{".encode())

    slow.answering.clear()
    policy = {"policy_id": name, "ric_id": slow.name, "policytype_id": TYPE, "policy_data": cap(1)}
    body, fitting = json.dumps(policy).encode().ljust(MAX_BODY_BYTES), MAX_BODIES_IN_PROGRESS_BYTES // MAX_BODY_BYTES
    calls = [asyncio.create_task(a1.call("PUT", f"{V2}/policies", body)) for _ in range(fitting + 1)]
    refused = await next(asyncio.as_completed(calls))
    assert (refused.status, refused.content_type) == (503, "application/problem+json") and "in progress" in refused.text
    assert (await bench.put(bystander, unique("p"), cap(2))).status == 201
    slow.answering.set()
    assert sorted(each.status for each in await asyncio.gather(*calls)) == [*[200] * (fitting - 1), 201, 503]

    assert (await asyncio.wait_for(reader.readline(), 30)).split()[1] == b"400"
    stalled.close()
