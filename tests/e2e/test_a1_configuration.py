"""The configuration file, its API and DMaaP."""

import json
import subprocess
import sys

from submgr_core.a1.client import Dialect
from submgr_core.a1.transport import basic
from submgr_lab.a1.demo import SCHEMA, TYPE
from submgr_lab.a1.message_router import REQUESTS, RESPONSES, MessageRouter
from submgr_lab.a1.ric import Instance, NearRtRic
from submgr_lab.a1.sdnc import Sdnc
from submgr_lab.a1.server import Server
from submgr_lab.waiting import until
from tests.e2e.a1_bench import bench_on, cap, new_service

CONFIGURATION = "/a1-policy/v2/configuration"


async def has_rics(a1, *names):
    async def listed():
        return {each["ricName"]: each["state"] for each in (await a1.call("GET", "/rics")).json} == dict.fromkeys(
            names, "AVAILABLE"
        )

    await until(listed)


async def test_the_files_rics_become_resources_and_follow_the_file_and_the_api(cluster):
    async with NearRtRic(Dialect.STD_1) as one, NearRtRic(Dialect.STD_1) as two, Sdnc("admin", "s3cret") as sdnc:
        one.name, two.name = "ric1", "RIC Two"
        one.policies["theirs"] = Instance("", {})
        first = {"name": one.name, "baseUrl": one.url + "/", "managedElementIds": ["gnb"], "controller": "c"}
        second = {"name": two.name, "baseUrl": two.url, "managedElementIds": []}
        controllers = [{"name": "c", "baseUrl": sdnc.url, "userName": "admin", "password": "s3cret"}]
        a1 = new_service(cluster, "--allow-config-changes", "--remove-foreign-policies")
        a1.write_config({"ric": [first], "controller": controllers, "aaf_password": "s3cret"})
        async with a1, bench_on(a1) as bench:
            declared = await bench.ric()
            await has_rics(a1, one.name, declared.name)
            assert (await bench.put(one, "ours", cap(1))).status == 201
            await a1.rounds(one.name)
            assert list(one.policies) == ["ours"]

            shown = await a1.call("GET", CONFIGURATION)
            assert shown.json["config"]["ric"] == [first]
            assert "s3cret" not in shown.text + json.dumps(await a1.get("NearRtRic"))
            assert (await a1.call("PUT", CONFIGURATION, {"config": {}})).status == 400
            clash = {"config": {"ric": [second | {"name": declared.name}]}}
            assert (await a1.call("PUT", CONFIGURATION, clash)).status == 409
            edited = {"config": shown.json["config"] | {"ric": [first, second]}}
            assert (await a1.call("PUT", CONFIGURATION, edited)).status == 200

            a1.child.kill()
            await a1.start()
            a1.config_file.write_text('{"config": {"ric": [')
            await until(lambda: "the last good config stays in force" in a1.log())
            await has_rics(a1, one.name, two.name, declared.name)

            a1.write_config({"ric": [second]})
            await has_rics(a1, two.name, declared.name)
            assert (list(one.policies), await bench.stored(one)) == (["ours"], {})
            assert "s3cret" not in a1.log()


def test_a_faulty_file_stops_the_start_with_one_line(tmp_path):
    (path := tmp_path / "config.json").write_text('{"config": {"ric": [{"name": "ric1"}]}}')
    done = subprocess.run([sys.executable, "-m", "submgr_operator", "a1", "-f", path], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1, f"submgr: {path}: config.ric[0].baseUrl is missing\n")


def message(number, operation, url, **more):
    ids = {"correlationId": str(number), "originatorId": "o", "requestId": "r", "timestamp": "2019-05-14 11:44:51"}
    return (
        {"type": "request", "target": "policy-agent", "apiVersion": "1.0", "operation": operation, "url": url}
        | ids
        | more
    )


async def test_dmaap_requests_reach_the_same_handlers(cluster):
    async with NearRtRic(Dialect.OSC) as ric, MessageRouter() as router, Server() as elsewhere:
        ric.add_type(TYPE, SCHEMA)
        a1 = new_service(cluster)
        a1.write_config({"ric": [{"name": "ric1", "baseUrl": ric.url}], **router.streams("me:s3cret")})
        async with a1, bench_on(a1):
            await has_rics(a1, "ric1")
            put = f"/policy?id=Policy%201&ric=ric1&service=s&type={TYPE}"
            answered = [
                ("200 OK", "GET", "/policy_types?ric=ric1", None),
                ("201 CREATED", "PUT", put, cap(70)),
                ("400 BAD_REQUEST", "PUT", put, cap("\ud800")),
                ("200 OK", "GET", "/a1-policy/v2/policies/Policy 1", None),
                ("204 NO_CONTENT", "DELETE", "/policy?id=Policy 1", None),
                ("404 NOT_FOUND", "GET", "/policy?id=Policy%201", None),
                ("400 BAD_REQUEST", "PATCH", "/policy", None),
                ("400 BAD_REQUEST", "GET", elsewhere.url, None),
                ("400 BAD_REQUEST", "GET", elsewhere.url.removeprefix("http:"), None),
                ("400 BAD_REQUEST", "GET", "/policy?id=\ud800", None),
                ("404 NOT_FOUND", "GET", "/ric/v1/metrics", None),
            ]
            requests = [message(n, verb, url, payload=body) for n, (_, verb, url, body) in enumerate(answered)]
            malformed = ["{not json", 7, message(90, "PUT", put, payload=[1]), message(91, "GET", None)]
            ignored = [message(92, "GET", "/status", target="other"), message(93, "GET", "/status", type="response")]
            wrapped = [json.dumps(each) if n % 2 else each for n, each in enumerate(requests)]
            router.publish(REQUESTS, *malformed, *ignored, *wrapped)

            async def counted():
                counts = await a1.metric("submgr_a1_dmaap_messages_total")
                return counts == {"malformed": 4, "ignored": 2, "answered": len(answered)}

            await until(counted)
            responses = sorted(router.topics[RESPONSES], key=lambda each: int(each["correlationId"]))
            assert [each["status"] for each in responses] == [each[0] for each in answered]
            copied = {key: requests[0][key] for key in ("correlationId", "originatorId", "requestId", "timestamp")}
            assert responses[0] == {"type": "response", **copied, "status": "200 OK", "message": f'["{TYPE}"]'}
            assert responses[6]["message"] == "Not implemented operation: PATCH"
            assert (ric.writes(), elsewhere.calls) == ([("PUT", "Policy 1"), ("DELETE", "Policy 1")], [])
            assert {call.authorization for call in router.calls} == {basic("me", "s3cret")}

            await router.stop()
            await until(lambda: "cannot read the request topic" in a1.log())
            router.publish(REQUESTS, message(99, "GET", "/status"))
            await router.start()
            await until(lambda: router.topics[RESPONSES][-1]["correlationId"] == "99")
            assert "s3cret" not in a1.log() + (await a1.call("GET", CONFIGURATION)).text
