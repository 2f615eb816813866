"""Declared resources, supervision and services, on one running service."""

import asyncio
import json
import ssl

import pytest

from submgr_core.a1.client import Dialect
from submgr_lab import LabError
from submgr_lab.a1.demo import SCHEMA, TYPE
from submgr_lab.a1.ric import Instance
from submgr_lab.a1.sdnc import Sdnc
from submgr_lab.a1.server import Server
from submgr_lab.certificates import write_certificates
from submgr_lab.waiting import until
from tests.e2e.a1_bench import bench_on, cap, new_service, unique


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    directory = tmp_path_factory.mktemp("pki")
    write_certificates(directory, [])
    return directory


@pytest.fixture(scope="module")
async def a1(cluster, pki):
    async with new_service(cluster, "--ca-file", str(pki / "ca.crt")) as service:
        yield service


@pytest.fixture
async def bench(a1):
    async with bench_on(a1) as made:
        yield made


@pytest.mark.parametrize("dialect", Dialect)
async def test_only_the_missing_policy_is_restored(a1, bench, dialect):
    ric, type_id = await bench.ric(dialect), "" if dialect is Dialect.STD_1 else TYPE
    kept, lost = unique("kept"), unique("lost")
    for name in (kept, lost):
        await bench.declare(ric, name, cap(70), type=type_id)
    ric.policies["theirs"] = Instance(type_id, cap(1))
    ric.calls.clear()
    del ric.policies[lost]

    await until(lambda: lost in ric.policies)
    await a1.rounds(ric.name)
    assert ric.writes() == [("PUT", lost)]
    status = (await a1.get("NearRtRic", ric.name))["status"]
    assert (status["state"], status["dialect"]) == ("AVAILABLE", dialect)
    assert status["policyTypes"] == [{"id": type_id, "schema": SCHEMA | {"title": TYPE} if type_id else {}}]
    assert (status["foreignPolicyCount"], status["foreignPolicies"]) == (1, [{"type": type_id, "id": "theirs"}])

    await a1.delete("A1Policy", lost)
    assert ric.policies.keys() == {kept, "theirs"}


async def test_an_address_may_end_in_its_dialects_path(a1, bench):
    ric = await bench.ric()
    await a1.apply("NearRtRic", ric.name, baseUrl=f"{ric.url}/A1-P/v2/")
    await a1.rounds(ric.name)
    await bench.declare(ric, name := unique("p"), cap(70))
    assert name in ric.policies


async def test_quiet_rounds_and_keep_alives_write_nothing(a1, bench):
    ric, name = await bench.ric(), unique("p")
    ric.refuse.append(cap(13))
    await bench.declare(ric, name, cap(70))
    await bench.declare(ric, unique("refused"), cap(13), "Refused")
    await a1.call("PUT", "/service", {"serviceName": name, "keepAliveIntervalSeconds": 600})
    await a1.reaches("A1Service", name, "Registered")
    await a1.rounds(ric.name)
    before = await bench.versions(), ric.writes()

    assert (await a1.call("PUT", "/services/keepalive", name=name)).status == 200
    await a1.rounds(ric.name, more=3)
    assert (await bench.versions(), ric.writes()) == before


async def test_status_follows_the_rics_enforcement(a1, bench):
    ric, name = await bench.ric(), unique("p")
    status = await bench.declare(ric, name, cap(70))
    assert status["enforcement"] == {"status": "NOT_ENFORCED", "reason": "OTHER_REASON"}
    ric.policies[name].status = {"enforceStatus": "ENFORCED"}
    await a1.rounds(ric.name)
    assert (await a1.get("A1Policy", name))["status"]["enforcement"] == {"status": "ENFORCED"}


async def test_a_refused_edit_leaves_the_earlier_policy_in_force_also_after_the_ric_restarts(a1, bench):
    ric, name = await bench.ric(), unique("p")
    ric.refuse.append(cap(13))
    await bench.declare(ric, name, cap(70))
    status = await bench.declare(ric, name, cap(101), "Invalid")
    assert "$.maxLoad" in status["refusal"]["message"] and len(ric.writes()) == 1
    status = await bench.declare(ric, name, cap(13), "Refused")
    assert (status["refusal"]["status"], status["accepted"]["policy"]) == (400, cap(70))
    assert [each["type"] for each in status["conditions"]] == ["Ready", "Stalled"]

    await ric.restart()
    await until(lambda: ric.bodies() == {name: cap(70)})
    await a1.reaches("A1Policy", name, "Refused")

    ric.refuse.clear()
    await bench.take_down(ric)
    await ric.start()
    assert "refusal" not in await a1.reaches("A1Policy", name, "Accepted")
    assert ric.bodies() == {name: cap(13)}


async def test_one_policy_refused_on_restore_does_not_harm_the_rest(a1, bench):
    ric, names = await bench.ric(), [unique("p") for _ in range(3)]
    for load, name in enumerate(names):
        await bench.put(ric, name, cap(load))
    ric.refuse.append(cap(0))
    await ric.restart()
    await a1.reaches("A1Policy", names[0], "Refused")
    await until(lambda: ric.policies.keys() == set(names[1:]))
    await a1.reaches("NearRtRic", ric.name, "Available")

    ric.refuse.clear()
    await a1.reaches("A1Policy", names[0], "Accepted")
    assert len(ric.policies) == 3


async def test_policies_wait_for_their_ric_and_for_its_types(a1, bench):
    name = unique("p")
    await a1.apply("A1Policy", name, ric="Late RIC", type=TYPE, policy=cap(70))
    await a1.reaches("A1Policy", name, "RicNotFound")
    ric = await bench.ric(types=[], id="Late RIC")
    for _ in range(2):
        await a1.reaches("A1Policy", name, "TypeNotSupported")
        ric.add_type(TYPE, SCHEMA)
        await a1.reaches("A1Policy", name, "Accepted")
        assert ric.bodies() == {name: cap(70)}
        ric.types.clear()
        ric.policies.clear()


async def test_deletes_and_edits_made_while_a_ric_is_away_reach_it_on_its_return(a1, bench):
    ric = await bench.ric()
    deleted, edited, reborn = unique("deleted"), unique("edited"), unique("reborn")
    for name in (deleted, edited, reborn):
        await bench.declare(ric, name, cap(70))
    await bench.take_down(ric)
    for name in (deleted, reborn):
        await a1.delete("A1Policy", name)
    for name in (edited, reborn):
        await bench.declare(ric, name, cap(5), "RicUnavailable")
    assert len((await a1.get("NearRtRic", ric.name))["status"]["pendingDeletes"]) == 2

    await ric.start()
    await a1.rounds(ric.name)
    assert ric.bodies() == {edited: cap(5), reborn: cap(5)}
    assert "pendingDeletes" not in (await a1.get("NearRtRic", ric.name))["status"]


async def test_a_policy_deleted_together_with_its_ric_is_removed_there(a1, bench):
    ric, name = await bench.ric(), unique("p")
    await bench.declare(ric, name, cap(70))
    await a1.delete("NearRtRic", ric.name)
    await a1.reaches("A1Policy", name, "RicNotFound")
    await a1.delete("A1Policy", name)
    assert ric.policies == {}


async def test_a_second_resource_with_the_same_id_waits_its_turn_and_harms_nothing(a1, bench, cluster):
    ric, shared = await bench.ric(), unique("Shared Id")
    first, second = unique("z"), unique("a")
    await bench.declare(ric, first, cap(1), id=shared)
    copy = await a1.get("A1Policy", first)
    copy["metadata"] = {key: copy["metadata"][key] for key in ("annotations", "finalizers")} | {"name": "copy"}
    assert cluster.request("POST", a1.path("A1Policy"), copy)[0] == 201
    await a1.reaches("A1Policy", "copy", "IdInUse")
    await a1.delete("A1Policy", "copy")
    await bench.declare(ric, second, cap(2), "IdInUse", id=shared)
    assert ric.writes() == [("PUT", shared)]

    await a1.delete("A1Policy", first)
    await a1.reaches("A1Policy", second, "Accepted")
    assert ric.bodies() == {shared: cap(2)}


async def test_a_second_ric_with_the_same_id_or_address_is_set_aside(a1, bench):
    ric = await bench.ric()
    await bench.ric(id=ric.name, reason="IdInUse")
    await a1.apply("NearRtRic", "a-twin", baseUrl=ric.url + "/")
    await a1.reaches("NearRtRic", "a-twin", "AddressInUse")
    assert [each["ricName"] for each in (await a1.call("GET", "/rics")).json] == [ric.name]
    await a1.delete("NearRtRic", "a-twin")


async def test_the_api_server_refuses_a_change_of_id_or_ric_and_a_password_in_an_address(a1, bench):
    ric, name = await bench.ric(), unique("p")
    await bench.declare(ric, name, cap(1))
    for field in ("id", "ric"):
        with pytest.raises(LabError, match=f"{field} cannot be changed"):
            await a1.apply("A1Policy", name, **{"ric": ric.name, "policy": cap(1), field: "other"})
    with pytest.raises(LabError, match="baseUrl"):
        await a1.apply("NearRtRic", "r", baseUrl="http://me:secret@127.0.0.1:1")


async def test_a_transient_policy_is_not_restored(a1, bench):
    ric, declared = await bench.ric(), unique("p")
    await bench.put(ric, unique("p"), cap(1), transient="true")
    await bench.declare(ric, declared, cap(2), transient=True)
    ric.policies.clear()
    await a1.reaches("A1Policy", declared, "Lost")
    await bench.stores(ric, declared)
    await a1.rounds(ric.name)
    assert ric.policies == {}


async def test_a_ric_that_hangs_delays_no_other(a1, bench):
    slow, quick, name = await bench.ric(), await bench.ric(), unique("p")
    slow.answering.clear()
    waiting = [asyncio.create_task(bench.put(slow, unique("p"), cap(1))) for _ in range(40)]
    await until(lambda: len(slow.policies) >= 32)

    assert (await bench.put(quick, name, cap(2))).status == 201
    quick.policies.clear()
    await until(lambda: name in quick.policies)
    assert not any(each.done() for each in waiting)
    slow.answering.set()
    assert {each.status for each in await asyncio.gather(*waiting)} == {201}


async def test_puts_that_took_effect_but_were_never_answered_are_taken_back(a1, bench):
    ric, name = await bench.ric(), unique("p")
    await bench.put(ric, name, cap(70))
    ric.answering.clear()
    waiting = [asyncio.create_task(bench.put(ric, each, cap(1))) for each in (name, "new")]
    await until(lambda: ric.bodies() == {name: cap(1), "new": cap(1)})
    await bench.take_down(ric)
    assert [each.status for each in await asyncio.gather(*waiting)] == [502, 502]
    await bench.stores(ric, name)

    ric.answering.set()
    await ric.start()
    await until(lambda: ric.bodies() == {name: cap(70)})


async def test_a_controller_is_called_with_the_secrets_present_credentials(a1, bench, cluster):
    controller = await bench.enter(Sdnc("admin", "first-pw", "rests"))
    settings = {"controller": {"baseUrl": controller.url, "secretName": "sdnc"}, "dialect": "STD_2.0.0"}
    ric = await bench.ric(Dialect.STD_2, reason="Unavailable", **settings)
    assert "Secret sdnc" in (await a1.get("NearRtRic", ric.name))["status"]["conditions"][0]["message"]

    secrets = f"/api/v1/namespaces/{a1.namespace}/secrets"
    cluster.request(
        "POST", secrets, {"metadata": {"name": "sdnc"}, "stringData": {"username": "admin", "password": "first-pw"}}
    )
    await bench.declare(ric, unique("p"), cap(70))
    controller.password = "second-pw"
    await a1.reaches("NearRtRic", ric.name, "Unavailable")
    cluster.request("PATCH", f"{secrets}/sdnc", {"stringData": {"password": "second-pw\n"}})
    await a1.reaches("NearRtRic", ric.name, "Available")
    assert sum("putA1Policy" in call.target for call in controller.calls) == len(ric.writes()) == 1
    assert not any("healthcheck" in call.target for call in ric.calls)
    assert "-pw" not in a1.log()


async def test_https_trusts_only_the_configured_authority(bench, pki):
    def serving(name):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(pki / f"{name}.crt", pki / f"{name}.key")
        return context

    await bench.ric(tls=serving("server"))
    await bench.ric(tls=serving("etcd"), caBundle=(pki / "etcd-ca.crt").read_text())
    stranger = await bench.ric(tls=serving("etcd"), reason="Unavailable")
    status = (await bench.service.get("NearRtRic", stranger.name))["status"]
    assert "certificate verify failed" in status["conditions"][0]["message"]
    assert stranger.calls == []


async def test_services_are_called_back_after_a_synchronisation_each_in_its_own_form(a1, bench):
    ric, name = await bench.ric(), unique("p")
    old, new = await bench.enter(Server()), await bench.enter(Server())
    await bench.put(ric, name, cap(70))
    await a1.call("PUT", "/service", {"serviceName": "old", "callbackUrl": f"{old.url}/cb"})
    await a1.call("PUT", "/a1-policy/v2/services", {"service_id": "new", "callback_url": new.url})
    ric.policies.clear()
    await until(lambda: old.calls and new.calls)
    assert name in ric.policies
    await a1.rounds(ric.name)
    assert [call[:3] for call in old.calls] == [("PUT", "/cb", f"Synchronization completed for:{ric.name}".encode())]
    assert [(call.method, json.loads(call.body)) for call in new.calls] == [
        ("POST", {"ric_id": ric.name, "event_type": "AVAILABLE"})
    ]
    for service in ("old", "new"):
        await a1.call("DELETE", "/services", name=service)


async def test_a_silent_service_expires_with_its_policies_but_nothing_declared_does(a1, bench):
    ric = await bench.ric()
    await a1.apply("A1Service", "declared", keepAliveIntervalSeconds=1)
    await bench.declare(ric, "of-silent-declared", cap(1), service="silent")
    for name in ("busy", "silent", "declared"):
        await bench.put(ric, f"of-{name}", cap(1), name)
    for name in ("busy", "silent"):
        await a1.call("PUT", "/service", {"serviceName": name, "keepAliveIntervalSeconds": 2})

    async def expired():
        assert (await a1.call("PUT", "/services/keepalive", name="busy")).status == 200
        return (await a1.call("GET", "/services", name="silent")).status == 404

    await until(expired)
    assert (await a1.call("DELETE", "/services", name="busy")).status == 204
    await bench.stores(ric, "of-silent-declared", "of-declared")
    assert ric.policies.keys() == {"of-silent-declared", "of-declared"}
    assert await a1.get("A1Service", "declared")
