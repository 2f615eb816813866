"""The service is killed, stopped or replaced at its worst moments."""

import asyncio
import contextlib
import itertools
import time

import aiohttp
import pytest

from submgr_lab.a1 import demo
from submgr_lab.a1.server import Server
from submgr_lab.a1.service import PolicyService
from submgr_lab.stage import perform
from submgr_lab.waiting import until
from tests.e2e.a1_bench import INTERVAL, bench_on, cap, new_service, patch


@pytest.fixture(scope="module")
async def shared(cluster):
    async with new_service(cluster) as service:
        yield service


@pytest.fixture
async def a1(shared):
    """Running, however the last story left it."""
    if shared.child.returncode is not None:
        await shared.start()
    return shared


async def test_after_a_kill_with_one_policy_gone_exactly_one_put_goes_out(a1):
    async with bench_on(a1) as bench, Server() as rapp:
        ric, other = await bench.ric(), await bench.ric()
        ric.refuse.append(cap(13))
        for name in ("Kept", "Gone"):
            await bench.put(ric, name, cap(70))
        await bench.put(other, "Elsewhere", cap(70))
        await bench.declare(ric, "refused-edit", cap(70))
        await bench.declare(ric, "refused-edit", cap(13), "Refused")
        await a1.call("PUT", "/service", {"serviceName": "rapp", "callbackUrl": rapp.url})
        await a1.reaches("A1Service", "rapp", "Registered")
        await a1.rounds(ric.name)
        before = await bench.versions(), (await a1.call("GET", "/policies")).json

        a1.child.kill()
        del ric.policies["Gone"]
        ric.calls.clear()
        other.calls.clear()
        await a1.start()
        await a1.rounds(ric.name, other.name)
        assert (ric.writes(), other.writes()) == ([("PUT", "Gone")], [])
        assert (await bench.versions(), (await a1.call("GET", "/policies")).json) == before
        assert [call.body.decode() for call in rapp.calls] == [f"Synchronization completed for:{ric.name}"]


async def test_a_kill_between_a_put_and_its_verdict_leaves_nothing_astray(a1, cluster):
    async with bench_on(a1) as bench:
        ric, away = await bench.ric(), await bench.ric()
        await bench.put(ric, "updated", cap(70))
        await bench.put(ric, "then-refused", cap(70))
        await bench.declare(ric, "reverted", cap(70))
        await bench.declare(away, "deleted-while-away", cap(70))
        await bench.take_down(away)
        await a1.delete("A1Policy", "deleted-while-away")

        ric.answering.clear()
        sent = {"updated": cap(1), "then-refused": cap(13), "created": cap(2)}
        calls = [asyncio.create_task(bench.put(ric, name, body)) for name, body in sent.items()]
        for name in ("reverted", "deleted"):
            await a1.apply("A1Policy", name, ric=ric.name, type=demo.TYPE, policy=cap(3))
        await until(lambda: ric.bodies() == sent | {"reverted": cap(3), "deleted": cap(3)})
        a1.child.kill()
        for call in calls:
            with contextlib.suppress(aiohttp.ClientError):
                await call

        ric.answering.set()
        ric.refuse.append(cap(13))
        await a1.apply("A1Policy", "reverted", ric=ric.name, type=demo.TYPE, policy=cap(70))
        cluster.request("DELETE", a1.path("A1Policy", "deleted"))
        await away.start()
        await a1.start()
        await a1.rounds(ric.name, away.name)
        expected = {"updated": cap(1), "then-refused": cap(70), "created": cap(2), "reverted": cap(70)}
        assert (ric.bodies(), away.bodies()) == (expected, {})
        assert {each["id"]: each["json"] for each in (await a1.call("GET", "/policies", ric=ric.name)).json} == expected

        ric.policies.clear()
        await until(lambda: ric.bodies() == expected)


async def test_a_standby_takes_over_and_expires_no_one_early(a1, cluster):
    async with bench_on(a1) as bench:
        ric = await bench.ric()
        standby = PolicyService(cluster, a1.namespace, INTERVAL)
        await standby.start(leader=False)
        try:
            assert (await standby.call("GET", "/policies")).status == 503
            assert (await standby.call("GET", "/actuator/health")).json == {"status": "UP"}
            await a1.call("PUT", "/service", {"serviceName": "idle"})

            async def idle_for_longer_than_its_coming_interval():
                return (await a1.call("GET", "/services", name="idle")).json[0]["timeSinceLastActivitySeconds"] >= 2

            await until(idle_for_longer_than_its_coming_interval)

            ric.answering.clear()
            in_flight = asyncio.create_task(bench.put(ric, "p", cap(70)))
            await until(lambda: ric.policies)
            stopping = asyncio.create_task(a1.stop())

            async def draining():
                return not await a1.answers("/status")

            await until(draining)
            # A leader that turns keep-alives away must not expire anyone.
            await patch(a1, "A1Service", "idle", {"spec": {"keepAliveIntervalSeconds": 2}})
            await a1.reaches("A1Service", "idle", "Registered")
            before_takeover = time.monotonic()
            ric.answering.set()
            assert ((await in_flight).status, await stopping) == (201, 0)

            async def expired():
                return await a1.get("A1Service", "idle") is None

            await until(expired, 30)
            assert time.monotonic() - before_takeover >= 2
            await standby.rounds(ric.name)
            assert ric.writes() == [("PUT", "p")]
        finally:
            await standby.stop()


async def test_liveness_fails_while_a_watch_is_silent_for_too_long_and_names_its_kind(cluster, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("from submgr_operator.kube import informer\ninformer._SILENCE = 1.5\n")
    a1 = new_service(cluster)
    a1.env = {"PYTHONPATH": str(tmp_path)}
    numbers = itertools.count()

    async def only_the_quiet_kinds_are_named():
        await a1.apply("A1Service", "rapp", keepAliveIntervalSeconds=next(numbers))
        answer = await a1.call("GET", "/ric/v1/health/alive")
        return (answer.status, answer.text) == (503, "the watch on NearRtRic, A1Policy is dead")

    async with a1:
        await until(only_the_quiet_kinds_are_named, 30)


async def test_the_demo_shows_policies_surviving_and_cleans_up(cluster, capsys):
    assert await perform(demo.story, keep=False, kubeconfig=cluster.kubeconfig) == 0
    assert "The policies survived both restarts." in capsys.readouterr().out
    left = cluster.request("GET", "/apis/submgr.ricplt/v1/a1policies")[1]["items"]
    assert not [each for each in left if each["metadata"]["namespace"].startswith("submgr-demo")]
