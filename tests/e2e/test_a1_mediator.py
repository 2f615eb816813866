"""The habits of the real A1 mediator and of upstream's stock set-ups."""

import hashlib
import json
import ssl

import pytest

from submgr_core.a1.client import Dialect
from submgr_lab.a1.demo import SCHEMA, TYPE
from submgr_lab.a1.ric import NearRtRic
from submgr_lab.a1.server import Server
from submgr_lab.certificates import write_certificates
from submgr_lab.waiting import until
from tests.e2e.a1_bench import bench_on, cap, message, new_service, patch, unique

V2 = "/a1-policy/v2"


@pytest.fixture(scope="module")
async def a1(cluster):
    async with new_service(cluster, "--allow-config-changes", "--callback-host", "127.0.0.1") as service:
        yield service


@pytest.fixture
async def bench(a1):
    async with bench_on(a1) as made:
        yield made


async def test_a_mediator_without_its_database_is_unavailable_and_loses_nothing(a1, bench):
    ric, name = await bench.ric(Dialect.MEDIATOR), unique("p")
    await bench.put(ric, name, cap(70), transient="true")
    ric.database_away = True
    status = await a1.reaches("NearRtRic", ric.name, "Unavailable")
    assert [each["id"] for each in status["policyTypes"]] == [TYPE]
    assert (await bench.put(ric, "new", cap(1))).status == 423

    ric.database_away = False
    assert (await a1.reaches("NearRtRic", ric.name, "Available"))["dialect"] == Dialect.MEDIATOR
    await a1.rounds(ric.name)
    assert (await a1.call("GET", "/policy", id=name)).status == 200
    assert ric.writes() == [("PUT", name)]


async def test_a_transient_policy_that_we_drop_is_deleted_in_the_ric(bench):
    ric, name = await bench.ric(Dialect.MEDIATOR), unique("p")
    await bench.put(ric, name, cap(70), transient="true")
    ric.types.clear()
    await bench.stores(ric)
    assert ric.policies == {}


async def test_the_mediator_is_given_no_id_that_it_cannot_keep(a1, bench):
    ric, standard = await bench.ric(Dialect.MEDIATOR), await bench.ric(Dialect.STD_2)
    refused = await bench.put(ric, "night cap ", cap(1))
    assert refused.status == 400 and "would list it as 'night cap'" in refused.text
    await bench.declare(ric, unique("p"), cap(1), "Invalid", id="day cap ")
    assert ric.writes() == []
    assert (await bench.put(standard, "night cap ", cap(1))).status == 201


async def test_a_policy_with_such_an_id_that_is_in_force_already_is_not_sent_again(a1, bench):
    ric, name = await bench.ric(Dialect.MEDIATOR, dialect="STD_2.0.0"), unique("p") + " "
    ric.dialect = Dialect.STD_2
    assert (await bench.put(ric, name, cap(1))).status == 201
    ric.dialect = Dialect.MEDIATOR
    await a1.apply("NearRtRic", ric.name, baseUrl=ric.url)
    await a1.rounds(ric.name, more=3)
    status = (await a1.get("NearRtRic", ric.name))["status"]
    assert (status["dialect"], status["foreignPolicyCount"], ric.writes()) == (Dialect.MEDIATOR, 0, [("PUT", name)])


async def test_a_callback_address_that_is_not_http_is_kept_and_never_called(a1, bench):
    ric, listener = await bench.ric(), await bench.enter(Server())
    ftp = listener.url.replace("http", "ftp") + "/ftp"
    assert (await a1.call("PUT", "/service", {"serviceName": "guide", "callbackUrl": "URL"})).status == 201
    for name, url in {"ftp": ftp, "http": f"{listener.url}/http"}.items():
        assert (await a1.call("PUT", f"{V2}/services", {"service_id": name, "callback_url": url})).status == 201
    assert [each["callbackUrl"] for each in (await a1.call("GET", "/services")).json][:2] == [ftp, "URL"]
    for name in ("guide", "ftp"):
        await a1.reaches("A1Service", name, "CallbackRefused")
        assert "not an http:// or https:// URL" in await message(a1, "A1Service", name)

    ric.add_type("2", SCHEMA)
    await until(lambda: listener.calls)
    await a1.rounds(ric.name)
    assert {call.target for call in listener.calls} == {"/http"}
    await a1.call("DELETE", "/services", name="http")


async def test_a_pinned_certificate_needs_no_authority_and_no_host_name(a1, bench, tmp_path):
    write_certificates(tmp_path, [])
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "ca.crt", tmp_path / "ca.key")
    pin = hashlib.sha256(ssl.PEM_cert_to_DER_cert((tmp_path / "ca.crt").read_text())).digest().hex(":").upper()
    ric = await bench.ric(tls=tls, reason="Unavailable", certificateSha256="0" * 64)
    assert pin in await message(a1, "NearRtRic", ric.name) and ric.calls == []

    await a1.apply("NearRtRic", ric.name, baseUrl=ric.url, certificateSha256=pin)
    await bench.declare(ric, unique("p"), cap(1))
    await a1.apply("NearRtRic", ric.name, baseUrl=ric.url)
    await a1.reaches("NearRtRic", ric.name, "Unavailable")


async def test_a_ric_is_called_with_the_secrets_present_token(a1, bench, cluster):
    secrets = f"/api/v1/namespaces/{a1.namespace}/secrets"
    cluster.request("POST", secrets, {"metadata": {"name": "ric"}, "stringData": {"token": "first-s3cret\n"}})
    ric = await bench.ric(bearerToken={"secretName": "ric"})
    assert {call.authorization for call in ric.calls} == {"Bearer first-s3cret"}
    ric.token = "second-s3cret"
    await a1.reaches("NearRtRic", ric.name, "Unavailable")
    cluster.request("PATCH", f"{secrets}/ric", {"stringData": {"token": ric.token}})
    await bench.declare(ric, unique("p"), cap(1))
    assert "s3cret" not in a1.log() + json.dumps(await a1.get("NearRtRic"))


async def test_the_configuration_is_returned_as_it_was_put_and_a_blank_address_costs_nothing(a1, bench):
    ric = await bench.enter(NearRtRic(Dialect.STD_1))
    ric.name = unique("ric")
    entry = {"name": ric.name, "baseUrl": ric.url, "customAdapterClass": "org.example.Adapter"}
    document = {"config": {"description": "lab", "ric": [entry, {"name": "spare", "baseUrl": ""}]}}
    assert (await a1.call("PUT", f"{V2}/configuration", json.dumps(document).encode("utf-8-sig"))).status == 200
    assert (await a1.call("GET", "/a1-policy-management/v1/configuration")).json == document
    await a1.reaches("NearRtRic", ric.name, "Available")
    assert await a1.get("NearRtRic", "spare") is None
    assert "ignored: config.ric[0].customAdapterClass" in a1.log() and "'spare' is skipped" in a1.log()

    await bench.put(ric, "kept", cap(1))
    await patch(a1, "NearRtRic", ric.name, {"spec": {"bearerToken": {"secretName": "for-the-old-address"}}})
    await a1.reaches("NearRtRic", ric.name, "Unavailable")
    for address in ("", ric.url + "/"):
        assert (
            await a1.call("PUT", f"{V2}/configuration", {"config": {"ric": [entry | {"baseUrl": address}]}})
        ).status == 200
    await a1.reaches("NearRtRic", ric.name, "Available")
    await bench.stores(ric, "kept")


async def test_a_schema_that_is_too_large_is_left_to_the_ric_and_its_other_types_are_checked(a1, bench):
    ric = await bench.ric()
    ric.add_type("2", SCHEMA | {"description": "x" * 300_000})
    await a1.rounds(ric.name)
    assert (await a1.call("GET", "/policy_schema", id="2")).json == {"title": "2"}
    assert [(await bench.put(ric, each, cap("high"), type=each)).status for each in ("2", TYPE)] == [400, 400]
    assert ric.writes() == [("PUT", "2")]
