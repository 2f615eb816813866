"""Switching over from the Go Subscription Manager."""

import asyncio
import os
import subprocess
import sys

import pytest
import redis

from submgr_core import e2ap
from submgr_core.sdl_records import read_e2
from submgr_lab.process import free_port
from submgr_lab.ric import until
from submgr_operator import sdl_import
from submgr_operator.process.config_file import ConfigError
from tests.e2e.go_records import e2_record, rest_record
from tests.e2e.stories import receives, traffic
from tests.e2e.xapp_requests import detail, params, post, unsubscribe


async def dry_run(world):
    command = [sys.executable, "-m", "submgr_operator", "import-sdl", "-n", world.operator.namespace, "--dry-run"]
    env = {"PATH": os.environ["PATH"], "KUBECONFIG": str(world.cluster.kubeconfig), **world.redis.env}
    return await asyncio.to_thread(subprocess.run, command, env=env, capture_output=True, text=True, timeout=60)


def leave_behind(world, store, node, id, *xapps, **more):
    """What the Go submgr leaves of one subscription: on the node, in rtmgr and in Redis."""
    data = e2_record(id, node.name, *(xapp.address for xapp in xapps), definition=bytes([id]), **more)
    content = read_e2(str(id), data).content
    node.subscriptions[id] = e2ap.SubscriptionRequest(123, id, 2, content.trigger, content.actions)
    world.ric.rtmgr.entries[id] = {xapp.address for xapp in xapps}
    store.set(f"{{submgr_e2SubsDb}},{id}", data)


async def test_an_import_keeps_all_ids_disturbs_nothing_and_can_be_repeated(own_world, monkeypatch, capsys):
    world = await own_world(start=False, controls={"e2tSubReqTimeout_ms": 2000})
    monkeypatch.setenv("KUBECONFIG", str(world.cluster.kubeconfig))

    async def import_sdl(**env):
        await sdl_import.run(world.operator.namespace, False, world.redis.env | env)
        return capsys.readouterr().out

    node, doubtful = await world.node(), await world.node()
    a, b, legacy = [await world.ric.xapp() for _ in range(3)]
    store, rtmgr = redis.Redis("127.0.0.1", world.redis.port, protocol=2), world.ric.rtmgr
    leave_behind(world, store, node, 5, a, b)
    leave_behind(world, store, node, 6, a, type=2, wait=4)
    leave_behind(world, store, node, 7, legacy)
    leave_behind(world, store, doubtful, 8, a, SubRespRcvd="")
    leave_behind(world, store, doubtful, 9, b, type=2, SubRespRcvd="", PolicyUpdate=True)
    store.set("{submgr_restSubsDb},restA", rest_record(node.name, a.address, {11: 5, 12: 6}))
    store.set("{submgr_restSubsDb},restB", rest_record(node.name, b.address, {21: 5}))
    store.set("{submgr_restSubsDb},restC", rest_record(doubtful.name, b.address, {31: 9}))
    store.set("{submgr_e2SubsDb},99", "{broken")
    store.sadd("{submgr_restSubsDb},set", "x")
    changes = store.info("persistence")["rdb_changes_since_last_save"]

    with pytest.raises(ConfigError, match=r"cannot read Redis at 127\.0\.0\.1"):
        await import_sdl(DBAAS_SERVICE_PORT=str(free_port()))
    dry = await dry_run(world)
    assert "4 to import, 0 present already, 1 to clean up, 2 skipped" in dry.stdout, dry.stderr
    assert "'{submgr_e2SubsDb},99': not valid JSON" in dry.stdout
    assert (dry.returncode, await world.list(), await world.tombstones()) == (2, [], [])

    assert "4 imported, 0 present already, 1 to clean up, 2 skipped" in await import_sdl()
    cut_off = (await world.list(selector="submgr.ricplt/rest-id=restA"))[0]  # as if between its two writes
    await world.request("PATCH", world.path_of(cut_off) + "/status", {"status": None})
    assert "1 imported, 3 present already, 0 to clean up" in await import_sdl()
    assert store.info("persistence")["rdb_changes_since_last_save"] == changes

    await world.operator.start()
    with pytest.raises(ConfigError, match="holds the Lease"):
        await import_sdl()
    await until(lambda: 5 in rtmgr.groups and 8 not in rtmgr.entries and doubtful.requests)
    assert traffic(node) == []
    assert sorted(traffic(doubtful)) == [("delete", 8), ("subscribe", 9)]
    calls = [call for call in rtmgr.calls if "12006" not in str(call.body)]
    assert [call.kind for call in calls if not call.path.endswith("/8")] == ["add"]
    await receives(world, node, 5, a, b)
    assert legacy.frames == []

    status, answer = await post(world, params(node, b, detail(21, definition=(5,))))
    assert (status, answer["SubscriptionId"]) == (201, "restB")
    await until(lambda: b.notifications)
    assert (b.notifications[0]["SubscriptionInstances"][0]["E2EventInstanceId"], traffic(node)) == (5, [])
    assert await unsubscribe(world, "restA") == 204
    await legacy.send(node.name, e2ap.DeleteRequest(1, 7, 2))
    await until(lambda: set(node.subscriptions) == {5} and legacy.frames)
    assert await world.subscribe("new", node, a) == 10

    await world.operator.stop()
    leave_behind(world, store, doubtful, 10, b)
    again = await import_sdl()
    assert "0 imported, 2 present already, 0 to clean up, 3 skipped" in again
    assert again.count("imported before and deleted since") == 2
    assert f"instance id 10 on {doubtful.name}: held by another resource" in again
