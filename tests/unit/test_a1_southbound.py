import asyncio
import json
import ssl
from pathlib import Path

import aiohttp
import pytest
from aiohttp import web
from yarl import URL

from submgr_core.a1.client import Client, Dialect, Refused, detect, enforcement
from submgr_core.a1.documents import Invalid
from submgr_core.a1.schema import violation
from submgr_core.a1.transport import Direct, Sdnc, basic, bearer, trust
from submgr_core.http_client import LARGEST_ANSWER, NoAnswer
from submgr_lab.a1 import sdnc
from submgr_lab.a1.demo import SCHEMA, TYPE
from submgr_lab.a1.ric import NearRtRic
from submgr_lab.a1.server import Server

FLAVOURS = json.loads((Path(__file__).parents[1] / "vectors/a1-southbound.json").read_bytes())["flavours"]
BODY = b'{"cell":"c1","maxLoad":70}'


@pytest.fixture
async def direct():
    transport = Direct(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
    yield transport
    await transport.close()


class Canned(Server):
    def __init__(self, **response):
        super().__init__()
        self.response = response

    async def answer(self, request, body):
        return web.Response(**self.response)


@pytest.mark.parametrize("flavour", FLAVOURS)
async def test_a_simulated_ric_answers_as_the_real_simulator_did(flavour):
    async with NearRtRic(Dialect(flavour)) as ric, Server() as listener, aiohttp.ClientSession() as http:
        for exchange in FLAVOURS[flavour]:
            name, sent, expected = exchange["name"], exchange["request"], exchange["response"]
            url = URL(ric.url + sent["path"].replace("{callback}", listener.url), encoded=True)
            data = json.dumps(sent["json"]) if "json" in sent else sent.get("text")
            headers = {"Content-Type": sent["contentType"]} if data else {}
            async with http.request(sent["method"], url, data=data, headers=headers) as response:
                text = await response.text()
                assert (response.status, response.headers["Content-Type"], response.headers.get("Location")) == (
                    expected["status"],
                    expected["contentType"],
                    expected.get("location"),
                ), name
            # The wording of problems and of the control routes' messages is the simulator's own.
            if "problem" in expected["contentType"]:
                assert json.loads(text)["status"] == expected["json"]["status"], name
            elif "json" in expected:
                assert json.loads(text) == expected["json"], name
            elif exchange["kind"] == "a1" or name == "count":
                assert text == expected["text"], name
            if "callback" in exchange:
                assert listener.calls.pop().body.decode() == exchange["callback"]["text"]


@pytest.mark.parametrize("root", [None, "restconf", "rests"])
@pytest.mark.parametrize("dialect", Dialect)
async def test_each_dialect_is_detected_and_spoken_directly_and_through_a_controller(direct, dialect, root):
    type_id, policy_id = "" if dialect is Dialect.STD_1 else TYPE, "Zoë's 策略 ?#%20+&"
    async with NearRtRic(dialect) as ric, sdnc.Sdnc("admin", "pä:ss", root) as controller:
        ric.add_type(TYPE, SCHEMA)
        transport = Sdnc(direct, controller.url, basic("admin", "pä:ss")) if root else direct
        assert await detect(transport, ric.url) is dialect
        client = Client(transport, ric.url, dialect)
        assert await client.types() == [type_id]
        assert await client.schema(type_id) == (SCHEMA | {"title": TYPE} if type_id else {})

        await client.put(type_id, policy_id, BODY, "http://rapp.test/status?a=b&c")
        assert ric.bodies() == {policy_id: json.loads(BODY)}
        assert ric.policies[policy_id].notify == "http://rapp.test/status?a=b&c"
        assert await client.policies(type_id) == {policy_id}
        assert enforcement(await client.status(type_id, policy_id))[0] == ("NOT_ENFORCED" if type_id else "UNDEFINED")

        ric.refuse.append({"cell": "c1", "maxLoad": 1})
        with pytest.raises(Refused, match="answered 400"):
            await client.put(type_id, policy_id, b'{"cell":"c1","maxLoad":1}')

        await client.delete(type_id, policy_id)
        await client.delete(type_id, policy_id)
        assert ric.policies == {}
        assert len(controller.calls) == ({None: 0, "restconf": len(ric.calls), "rests": len(ric.calls) + 1}[root])


async def test_a_failed_delete_counts_only_if_the_policy_is_gone(direct):
    async with NearRtRic(Dialect.MEDIATOR) as ric:
        ric.add_type(TYPE, SCHEMA)
        client = Client(direct, ric.url, ric.dialect)
        await client.put(TYPE, "p", BODY)
        ric.failing["DELETE"] = 503
        with pytest.raises(Refused, match="503"):
            await client.delete(TYPE, "p")


async def test_a_controller_that_refuses_our_credentials_is_not_a_verdict_of_the_ric(direct):
    async with sdnc.Sdnc("admin", "right") as controller, NearRtRic(Dialect.OSC) as ric:
        with pytest.raises(NoAnswer, match="the controller answered 401"):
            await detect(Sdnc(direct, controller.url, basic("admin", "wrong")), ric.url)


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        (b"<html>", "is not JSON"),
        (b'{"a": 1}', "not a list of ids"),
        (b'[".."]', "relative path"),
        (json.dumps(list(range(501))).encode(), "the limit is 500"),
        (b" " * (LARGEST_ANSWER + 1), "larger than the limit"),
    ],
    ids=["html", "object", "dots", "many", "large"],
)
async def test_an_unusable_answer_names_its_fault(direct, body, complaint):
    async with Canned(body=body) as peer:
        with pytest.raises(NoAnswer, match=complaint):
            await Client(direct, peer.url, Dialect.STD_2).types()


async def test_a_redirect_is_not_followed(direct):
    async with Server() as elsewhere, Canned(status=307, headers={"Location": elsewhere.url}) as peer:
        with pytest.raises(NoAnswer, match=r"no A1 dialect was found.*307"):
            await detect(direct, peer.url)
        assert elsewhere.calls == []


def test_an_unreadable_authority_is_named(tmp_path):
    with pytest.raises(Invalid, match=r"absent\.pem"):
        trust(tmp_path / "absent.pem")
    with pytest.raises(Invalid, match="caBundle"):
        trust(None, "not pém")


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        (b'{"instance_status": "IN EFFECT", "has_been_deleted": false}', ("ENFORCED", "")),
        (b'{"instance_status": "NOT IN EFFECT"}', ("NOT_ENFORCED", "")),
        (b'{"enforceStatus": "ENFORCED", "enforceReason": null}', ("ENFORCED", "")),
        (b'{"enforceStatus": "NOT_ENFORCED", "enforceReason": "OTHER_REASON"}', ("NOT_ENFORCED", "OTHER_REASON")),
        (b"[]", ("UNDEFINED", "")),
        (b"", ("UNDEFINED", "")),
    ],
)
def test_enforcement_is_read_from_each_kind_of_status(document, expected):
    assert enforcement(document) == expected


def check(schema, policy):
    return violation(json.dumps(schema).encode(), json.dumps(policy).encode())


def test_a_violation_names_its_path_also_behind_a_local_reference():
    schema = {"properties": {"cells": {"items": {"$ref": "#/definitions/cell"}}}, "definitions": {"cell": SCHEMA}}
    assert check(schema, {"cells": [{"cell": "a", "maxLoad": 1}]}) == ""
    assert "at $.cells[0].maxLoad: 'high' is not of type" in check(
        schema, {"cells": [{"cell": "a", "maxLoad": "high"}]}
    )


async def test_a_remote_reference_is_never_fetched_and_the_rest_is_still_checked(tmp_path):
    (tmp_path / "never.json").write_text("false")
    async with Canned(text="false") as peer:
        remote, file = {"$ref": f"{peer.url}/never.json"}, {"$ref": (tmp_path / "never.json").as_uri()}
        nested = {"$schema": SCHEMA["$schema"], "properties": {"x": remote}}
        properties = {"a": remote, "b": {"oneOf": [remote, file]}, "c": {"type": "integer"}, "d": nested}
        schema = {"$schema": SCHEMA["$schema"], "properties": properties}
        assert await asyncio.to_thread(check, schema, {"a": 1, "b": 1, "c": 1, "d": {"x": 1}}) == ""
        assert "$.c" in await asyncio.to_thread(check, schema, {"a": 1, "b": 1, "c": "one"})
        assert peer.calls == []


@pytest.mark.parametrize("schema", [{"type": "nonsense"}, {"$ref": "#"}, {"properties": {"a": {"pattern": "\\p{L}"}}}])
def test_a_schema_that_cannot_be_applied_leaves_the_verdict_to_the_ric(schema):
    assert check(schema, {"a": "x"}) == ""


async def test_a_mediator_without_its_database_is_unwell_and_is_not_taken_for_another_dialect(direct):
    async with NearRtRic(Dialect.MEDIATOR) as ric:
        client = Client(direct, ric.url, ric.dialect)
        assert await client.types() == []
        ric.database_away = True
        for call in (detect(direct, ric.url), client.types()):
            with pytest.raises(NoAnswer, match="unwell: its health check answered 500"):
                await call


async def test_a_database_that_leaves_just_after_the_health_check_is_noticed(direct):
    class Failing(NearRtRic):
        async def answer(self, request, body):
            self.database_away = len(self.calls) > 1
            return await super().answer(request, body)

    async with Failing(Dialect.MEDIATOR) as ric:
        with pytest.raises(NoAnswer, match="unwell"):
            await Client(direct, ric.url, ric.dialect).types()


async def test_a_policy_that_the_mediator_lists_trimmed_is_found_under_its_own_id(direct):
    async with NearRtRic(Dialect.MEDIATOR) as ric:
        ric.add_type(TYPE, SCHEMA)
        client = Client(direct, ric.url, ric.dialect)
        for policy_id in ("a ", "b ", "b", "c"):
            await client.put(TYPE, policy_id, BODY)
        assert await client.policies(TYPE) == {"a", "b", "c"}
        assert await client.policies(TYPE, ["a ", "b ", "c "]) == {"a ", "b ", "b", "c"}


def test_a_token_that_cannot_be_a_header_is_refused_without_being_shown():
    with pytest.raises(Invalid, match="no space") as caught:
        bearer("s3cret\nX-Other: 1")
    assert "s3cret" not in str(caught.value)
