"""The node sources against a real Redis and a real HTTP server."""

import asyncio
import os
import signal
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest
from aiohttp import web
from redis import Redis

from submgr_core.nodes import Connection, Node, RanFunction
from submgr_core.nodes.e2mgr import E2mgrSource
from submgr_core.nodes.rnib import RnibSource
from submgr_core.nodes.sdl import SdlConfig, Shard
from submgr_lab.process import free_port
from submgr_lab.redis import RedisServer, Sentinel
from submgr_lab.waiting import until

STATUS = "{e2Manager},RAN_CONNECTION_STATUS_CHANGE"
UP, DOWN, RESET = 1, 2, 7
GNB = "gnb_208_092_303030"


def field(number, value):
    """Protobuf written out by hand, so the field numbers are checked against something other than our own table."""
    if isinstance(value, int):
        return bytes([number << 3, value])
    value = value.encode() if isinstance(value, str) else value
    return bytes([number << 3 | 2, len(value)]) + value


def write(redis, name, status=UP, stamp=1, event=None, kind="GNB", more=b""):
    with Redis(port=redis.port, host="127.0.0.1", protocol=2) as client, client.pipeline() as step:
        step.set(f"{{e2Manager}},RAN:{name}", field(1, name) + field(5, status) + field(14, stamp) + more)
        step.sadd(f"{{e2Manager}},{kind}", field(1, name))
        if event:
            step.publish(STATUS, event)
        step.execute()


def command(redis, *words):
    with Redis(port=redis.port, host="127.0.0.1", protocol=2) as client:
        return client.execute_command(*words)


class Seen:
    def __init__(self):
        self.nodes, self.health, self.removed = [], [], []

    @property
    def story(self):
        return [(node.connection, node.stamp) for node in self.nodes]

    async def reads(self, count=1):
        before = self.health.count(None)
        await until(lambda: self.health.count(None) >= before + count, 20)


@asynccontextmanager
async def following(source):
    seen = Seen()
    task = asyncio.create_task(source.run(seen.nodes.append, seen.health.append, seen.removed.append))
    try:
        await until(lambda: seen.health)
        yield seen
    finally:
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task


def rnib(env, interval=0.02, timeout=3.0):
    return following(RnibSource(replace(SdlConfig.from_env(env), timeout=timeout), interval))


@pytest.fixture
def redis():
    with RedisServer() as server:
        yield server


async def test_gnbs_and_enbs_are_read_whole_and_reported_once(redis):
    function = field(1, 2) + field(2, "60304F") + field(3, 4) + field(4, "1.3.6")
    more = field(6, field(1, "02F829") + field(2, "0011")) + field(7, 2) + field(9, field(2, function))
    write(redis, GNB, more=more + field(12, "10.0.0.1:38000"))
    write(redis, "enb_1", DOWN, kind="ENB", more=field(7, 1))
    async with rnib(redis.env) as seen:
        await seen.reads(3)
    assert sorted(seen.nodes, key=lambda node: node.name) == [
        Node("enb_1", Connection.DISCONNECTED, 1, "ENB"),
        Node(GNB, Connection.CONNECTED, 1, "GNB", "02F829", "0011", (RanFunction(2, "1.3.6", 4, "60304F"),)),
    ]


async def test_a_repeated_setup_is_found_without_an_event(redis):
    write(redis, GNB)
    async with rnib(redis.env) as seen:
        write(redis, GNB, stamp=2)
        await seen.reads(2)
    assert seen.story == [("CONNECTED", 1), ("CONNECTED", 2)]


@pytest.mark.parametrize(
    ("before", "status", "stamp", "events", "story"),
    [
        pytest.param(1, RESET, 2, ["DISCONNECTED"], [("UNDER_RESET", 2)], id="the record says more than the event"),
        pytest.param(1, UP, 3, ["DISCONNECTED"], [("CONNECTED", 3)], id="the node is back already"),
        pytest.param(1, UP, 1, ["DISCONNECTED"], [("DISCONNECTED", 1)], id="the record did not follow"),
        pytest.param(
            0, UP, 0, ["DISCONNECTED", "CONNECTED"], [("DISCONNECTED", 0), ("CONNECTED", 0)], id="records have no stamp"
        ),
    ],
)
async def test_an_event_is_acted_on_without_waiting_for_a_poll(redis, before, status, stamp, events, story):
    write(redis, GNB, stamp=before)
    async with rnib(redis.env, interval=600) as seen:
        write(redis, GNB, status, stamp, "___".join(f"{GNB}_{event}" for event in events))
        await until(lambda: len(seen.nodes) > len(story))
    assert seen.story[1:] == story


async def test_an_event_without_a_record_is_believed(redis):
    async with rnib(redis.env) as seen:
        command(redis, "PUBLISH", STATUS, b"\xff___nonsense___" + f"{GNB}_CONNECTED".encode())
        await seen.reads(5)
    assert (seen.nodes, seen.removed) == ([Node(GNB, Connection.CONNECTED)], [])


async def test_redis_away_or_empty_loses_no_node(redis):
    write(redis, GNB)
    async with rnib(redis.env) as seen:
        redis.stop()
        await until(lambda: seen.health[-1])
        assert f"127.0.0.1:{redis.port}" in seen.health[-1]
        redis.start()
        await seen.reads(6)
        assert (seen.story, seen.removed) == ([("CONNECTED", 1)], [])
        write(redis, GNB, DOWN, 2)
        await until(lambda: not seen.nodes[-1].connected)


async def test_redis_that_restarts_empty_loses_no_node_when_another_reconnects(redis):
    write(redis, GNB)
    write(redis, "other")
    async with rnib(redis.env) as seen:
        redis.stop()
        redis.start()
        write(redis, "other", stamp=2)
        await seen.reads(8)
    assert (seen.story[-1], len(seen.story), seen.removed) == (("CONNECTED", 2), 3, [])


async def test_a_silent_redis_is_noticed_and_read_again(redis):
    async with rnib(redis.env, timeout=0.3) as seen:
        os.kill(redis.pid, signal.SIGSTOP)
        await until(lambda: seen.health[-1])
        os.kill(redis.pid, signal.SIGCONT)
        write(redis, GNB)
        await until(lambda: seen.nodes)


async def test_a_change_while_unsubscribed_is_found_on_reconnect(redis):
    async with rnib(redis.env, interval=600) as seen:
        write(redis, GNB)
        command(redis, "CLIENT", "KILL", "TYPE", "pubsub")
        await until(lambda: seen.nodes)


async def test_a_node_is_removed_when_deleted_or_long_missing_among_others(redis):
    for name in ("deleted", "vanished", "unlisted"):
        write(redis, name)
    async with rnib(redis.env, interval=600) as seen:
        command(redis, "DEL", "{e2Manager},RAN:deleted")
        command(redis, "PUBLISH", "{e2Manager},RAN_MANIPULATION", "deleted_DELETED")
        await until(lambda: seen.removed == ["deleted"])
    async with rnib(redis.env) as seen:
        command(redis, "DEL", "{e2Manager},RAN:vanished")
        command(redis, "SREM", "{e2Manager},GNB", field(1, "unlisted"))
        await seen.reads(6)
    assert seen.removed == ["vanished"]


async def test_a_damaged_record_is_skipped_and_logged_once(redis, caplog):
    write(redis, GNB)
    write(redis, "broken", more=b"\xff\xff")
    async with rnib(redis.env) as seen:
        await seen.reads(3)
    assert [node.name for node in seen.nodes] == [GNB]
    assert [record.node for record in caplog.records if hasattr(record, "node")] == ["broken"]


async def test_a_sentinel_failover_is_followed(redis):
    write(redis, GNB)
    with RedisServer(replica_of=redis) as replica:
        await until(lambda: command(replica, "DBSIZE"))
        with Sentinel(redis) as sentinel:
            async with rnib(sentinel.env) as seen:
                await until(lambda: "b'ok'" in repr(command(sentinel, "SENTINEL", "slaves", "dbaasmaster")))
                redis.stop()
                await until(lambda: command(replica, "ROLE")[0] == b"master", 20)
                write(replica, GNB, DOWN, 2)
                await until(lambda: len(seen.nodes) == 2)
    assert seen.story == [("CONNECTED", 1), ("DISCONNECTED", 2)]


async def test_the_namespace_is_read_from_its_own_shard(redis):
    write(redis, GNB)
    ports = [free_port()] * 3
    ports[1] = redis.port  # the CRC-32 of e2Manager, modulo 3
    env = {"DBAAS_CLUSTER_ADDR_LIST": "127.0.0.1, 127.0.0.1,127.0.0.1", "DBAAS_SERVICE_PORT": ",".join(map(str, ports))}
    async with rnib(env) as seen:
        assert [node.name for node in seen.nodes] == [GNB]


def test_the_last_port_and_master_name_repeat():
    env = {"DBAAS_CLUSTER_ADDR_LIST": "a,b,c", "DBAAS_SERVICE_SENTINEL_PORT": "1,2", "DBAAS_MASTER_NAME": "m"}
    assert SdlConfig.from_env(env).shards == (Shard("a", 1, "m"), Shard("b", 2, "m"), Shard("c", 2, "m"))
    assert SdlConfig.from_env({}).shards == (Shard("localhost", 6379),)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("DBAAS_SERVICE_PORT", "tcp://x:6379"),
        ("DBAAS_SERVICE_PORT", "0"),
        ("DBAAS_SERVICE_SENTINEL_PORT", "26379"),
        ("DBAAS_CLUSTER_ADDR_LIST", "a,,b"),
    ],
)
def test_a_bad_variable_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        SdlConfig.from_env({name: value})


async def test_e2_manager_is_followed_through_changes_and_an_outage():
    odd, listing = "odd/name ?#", None
    records = {
        GNB: {"connectionStatus": "CONNECTED", "statusUpdateTimeStamp": "1", "gnb": {"ranFunctions": [{}]}, "new": 1},
        odd: {"connectionStatus": "DISCONNECTED"},
        "broken": {"gnb": 7},
    }

    async def answer(request):
        if request.match_info["name"] != "states":
            return web.json_response(records[request.match_info["name"]])
        return listing or web.json_response([{"inventoryName": name} for name in records])

    app = web.Application()
    app.router.add_get("/v1/nodeb/{name}", answer)
    runner, port = web.AppRunner(app), free_port()
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()
    async with following(E2mgrSource(f"http://127.0.0.1:{port}/", interval=0.02)) as seen:
        assert set(seen.nodes) == {
            Node(GNB, Connection.CONNECTED, 1, functions=(RanFunction(0),)),
            Node(odd, Connection.DISCONNECTED),
        }
        records[GNB]["statusUpdateTimeStamp"] = "2"
        await until(lambda: seen.nodes[-1].stamp == 2)
        listing = web.Response(text="<html>")
        await until(lambda: any(seen.health))
        listing = None
        await seen.reads()
        del records[odd]
        await until(lambda: seen.removed == [odd])
    await runner.cleanup()
    assert len(seen.nodes) == 3


async def test_the_redis_source_ends_whenever_it_is_cancelled():
    with RedisServer() as redis:
        for turns in range(40):
            task = asyncio.create_task(RnibSource(SdlConfig.from_env(redis.env)).run(*[lambda _: None] * 3))
            for _ in range(turns):
                await asyncio.sleep(0)
            task.cancel()
            await until(task.done)
            assert task.cancelled()
