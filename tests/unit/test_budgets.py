"""A greedy client uses up a listener's budget from one address, while a bystander is served from another."""

import asyncio
import gc
import tracemalloc
from contextlib import asynccontextmanager

import pytest
from aiohttp import web

from submgr_core import budget
from submgr_core.rmr import Frame, MessageType, NoRoute, RmrConfig, RmrEndpoint, RouteTable, port, table
from submgr_lab.process import free_port
from submgr_lab.waiting import until
from submgr_operator.process import listener

HOST, GREEDY = "127.0.0.1", "127.0.0.2"
MIB = 1024 * 1024


class Client(asyncio.Protocol):
    def __init__(self):
        self.heard, self.closed = b"", False

    def data_received(self, data):
        self.heard += data

    def connection_lost(self, exc):
        self.closed = True


@pytest.fixture
async def dial():
    transports = []

    async def dial(number, data=b"", source=HOST):
        transport, client = await asyncio.get_running_loop().create_connection(
            Client, HOST, number, local_addr=(source, 0)
        )
        transports.append(transport)
        client.transport = transport
        transport.write(data)
        return client

    yield dial
    for transport in transports:
        transport.abort()


@asynccontextmanager
async def http(may_answer=None):
    async def handle(request):
        try:
            body = await listener.read_body(request)
        except listener.BodyRefused as refusal:
            return web.Response(status=refusal.status, text=str(refusal))
        if may_answer and len(body) > 100:
            await may_answer.wait()
        return web.Response(status=int(request.query.get("status", 200)), body=bytes(int(request.query.get("n", 0))))

    app = web.Application()
    app.router.add_route("*", "/", handle)
    async with listener.listening(app, HOST, number := free_port()):
        yield number


def post(size=0, missing=0, query=""):
    return f"POST /?{query} HTTP/1.1\r\nHost: x\r\nContent-Length: {size}\r\n\r\n".encode() + bytes(size - missing)


async def served(client, times=1):
    await until(lambda: client.heard.count(b" 200 OK") == times or client.closed)
    return not client.closed


def still_open(clients):
    return sum(not client.closed for client in clients)


async def test_unfinished_bodies_give_way_to_a_bystanders(dial):
    async with http() as number:
        bystander = await dial(number, post(MIB, missing=1))
        greedy = [await dial(number, post(MIB, missing=1), GREEDY) for _ in range(40)]
        await until(lambda: still_open(greedy) <= 15)
        bystander.transport.write(b"\0")
        assert await served(bystander)


async def test_large_bodies_in_progress_are_limited_and_small_ones_pass(dial):
    async with http(may_answer := asyncio.Event()) as number:
        greedy = [await dial(number, post(MIB), GREEDY) for _ in range(9)]
        await until(lambda: any(b" 503 " in client.heard for client in greedy))
        assert await served(await dial(number, post(50)))
        may_answer.set()
        await until(lambda: sum(b" 200 OK" in client.heard for client in greedy) == 8)
        assert await served(await dial(number, post(MIB), GREEDY))


async def test_the_address_with_the_most_connections_makes_room(dial, monkeypatch):
    monkeypatch.setattr(listener, "MAX_CONNECTIONS", 10)
    async with http() as number:
        early = await dial(number)
        greedy = [await dial(number, source=GREEDY) for _ in range(30)]
        await until(lambda: still_open(greedy) == 9)
        assert await served(await dial(number, post()))
        early.transport.write(post())
        assert await served(early)


@pytest.mark.parametrize(
    "sent",
    [b"POST / HTTP/1.1\r\nHo", post(100, missing=1), post(query=f"n={32 * MIB}")],
    ids=["half a header", "half a body", "an unread answer"],
)
async def test_a_slow_client_is_cut_off_and_an_idle_one_is_not(dial, monkeypatch, sent):
    for module in (budget, listener):
        monkeypatch.setattr(module, "MESSAGE_SECONDS", 0.2)
    reports = []
    monkeypatch.setattr(listener.problems, "report", lambda kind, detail: reports.append(detail))
    async with http() as number:
        idle = await dial(number, post())
        assert await served(idle)
        slow = await dial(number, sent, GREEDY)
        if b"n=" in sent:
            slow.transport.pause_reading()
        await until(lambda: b" 400 " in slow.heard or any("took over 0.2 s" in report for report in reports))
        idle.transport.write(post())
        assert await served(idle, 2)


async def test_a_503_closes_the_connection_so_that_the_client_finds_the_new_leader(dial):
    async with http() as number:
        client = await dial(number, post(query="status=503"))
        await until(lambda: client.closed)
        assert b"Connection: close" in client.heard


@asynccontextmanager
async def rmr():
    frames, problems = [], []
    async with RmrEndpoint(RmrConfig(HOST, 0, 0, HOST), frames.append, lambda *one: problems.append(one)) as endpoint:
        endpoint.frames, endpoint.problems = frames, problems
        yield endpoint


async def test_stalled_frames_give_way_to_a_bystanders(dial):
    frame = Frame(1, bytes(MIB - 1000)).encode()
    async with rmr() as submgr:
        bystander = await dial(submgr.port, frame[:-1])
        greedy = [await dial(submgr.port, frame[:-1], GREEDY) for _ in range(40)]
        await until(lambda: still_open(greedy) <= 15)
        bystander.transport.write(frame[-1:])
        await until(lambda: submgr.frames)


@pytest.mark.parametrize("server", [http, rmr])
async def test_what_closed_connections_held_is_freed_without_waiting_for_the_garbage_collector(dial, server):
    unfinished = post(MIB, missing=1) if server is http else Frame(1, bytes(MIB - 1000)).encode()[:-1]
    gc.disable()
    tracemalloc.start()
    try:
        async with server() as served_by:
            number = getattr(served_by, "port", served_by)
            greedy = [await dial(number, unfinished, GREEDY) for _ in range(60)]
            await until(lambda: still_open(greedy) <= 16)
            for client in greedy:
                client.transport.abort()
            await until(lambda: tracemalloc.get_traced_memory()[0] < MIB, 10)
    finally:
        tracemalloc.stop()
        gc.enable()


async def test_a_stalled_frame_ends_its_connection_and_a_large_one_is_refused_from_its_length(dial, monkeypatch):
    monkeypatch.setattr(budget, "MESSAGE_SECONDS", 0.2)
    async with rmr() as submgr:
        idle = await dial(submgr.port, Frame(1).encode())
        stalled = await dial(submgr.port, Frame(1).encode()[:-1], GREEDY)
        large = await dial(submgr.port, Frame(1, bytes(MIB)).encode()[:4], GREEDY)
        await until(lambda: stalled.closed and large.closed)
        assert not idle.closed
        assert "a frame took over 0.2 s" in str(submgr.problems) and f"and {MIB}" in str(submgr.problems)


async def test_a_full_listener_does_not_keep_us_from_calling(dial, monkeypatch):
    monkeypatch.setattr(port, "MAX_CONNECTIONS", 3)
    async with rmr() as submgr, rmr() as e2term:
        greedy = [await dial(submgr.port, source=GREEDY) for _ in range(6)]
        await until(lambda: still_open(greedy) == 3)
        await submgr.send_to(e2term.address, Frame(MessageType.SUB_REQ))
        await e2term.send_to(submgr.address, Frame(MessageType.SUB_RESP))
        await until(lambda: e2term.frames and submgr.frames)


async def test_health_checks_cannot_fill_the_queue_of_dials(dial):
    async with rmr() as submgr:
        checks = (Frame(MessageType.HEALTH_CHECK_REQ, src=f"{HOST}:{free_port()}").encode() for _ in range(40))
        client = await dial(submgr.port, b"".join(checks), GREEDY)
        await until(lambda: client.heard.count(b"OK\n") == 40)
        assert sum(kind == "unreachable" for kind, _ in submgr.problems) == 16


def test_a_route_table_cannot_grow_without_end(monkeypatch):
    monkeypatch.setattr(table, "MAX_ENTRY_BYTES", 1000)
    routes = RouteTable()
    routes.load("newrt|start\nmse|1|-1|kept:1\nnewrt|end\n")
    acks = [routes.load(f"updatert|start\nmse|2|{n}|more:1\nupdatert|end\n")[0][:3] for n in range(10)]
    assert acks == [b"OK "] * 8 + [b"ERR"] * 2
    assert routes.lookup(1) == ["kept:1"]
    with pytest.raises(NoRoute):
        routes.lookup(2, 9)
