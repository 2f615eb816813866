"""RMR endpoints talking over loopback, on the standard event loop and on uvloop."""

import asyncio
import functools
import socket
from contextlib import asynccontextmanager, contextmanager

import pytest
import uvloop

from submgr_core.rmr import Frame, FrameDecoder, MessageType, NoRoute, RmrConfig, RmrEndpoint, RmrError
from submgr_core.rmr import endpoint as endpoint_module
from submgr_core.rmr import port as port_module

HOST = "127.0.0.1"
REQUEST = Frame(MessageType.SUB_REQ, b"pdu", 7, "gnb_a", b"xid")


@pytest.fixture(params=[asyncio.new_event_loop, uvloop.new_event_loop], ids=["asyncio", "uvloop"], autouse=True)
def loop_factory(request):
    on_both_loops.factory = request.param


def on_both_loops(story):
    @functools.wraps(story)
    def run(**fixtures):
        with asyncio.Runner(loop_factory=on_both_loops.factory) as runner:
            runner.run(asyncio.wait_for(story(**fixtures), 30))

    return run


@asynccontextmanager
async def peer(**settings):
    frames, problems = asyncio.Queue(), asyncio.Queue()
    config = RmrConfig(**{"name": HOST, "port": 0, "control_port": 0, "bind": HOST, **settings})
    async with RmrEndpoint(config, frames.put_nowait, lambda *problem: problems.put_nowait(problem)) as endpoint:
        endpoint.frames, endpoint.problems = frames, problems
        yield endpoint


@contextmanager
def dead_peer(state):
    """An address that refuses connections, accepts but never reads, or leaves a dial unanswered."""
    with socket.socket() as listener, socket.socket() as filler:
        listener.bind((HOST, 0))
        if state != "refuses":
            listener.listen(0)
        if state == "hangs":
            filler.connect(listener.getsockname())
        yield f"{HOST}:{listener.getsockname()[1]}"


@asynccontextmanager
async def plain_connection(port):
    reader, writer = await asyncio.open_connection(HOST, port)
    try:
        yield reader, writer
    finally:
        writer.close()


async def read_frame(reader):
    length = await reader.readexactly(4)
    (frame,) = FrameDecoder().feed(length + await reader.readexactly(int.from_bytes(length, "little") - 4))
    return frame


async def until(condition):
    while not condition():
        await asyncio.sleep(0.005)


def table(*lines):
    return "\n".join(["newrt|start", *lines, "newrt|end", ""])


async def push(rtmgr, endpoint, text):
    return await rtmgr.call(f"{HOST}:{endpoint.control_port}", Frame(MessageType.TABLE_DATA, text.encode(), 0), 20)


@on_both_loops
async def test_a_pushed_table_is_acknowledged_and_routes_by_node():
    async with peer() as rtmgr, peer() as submgr, peer() as e2term:
        with pytest.raises(NoRoute):
            await submgr.send(REQUEST)
        owners = f"meid_map|start\nmme_ar|{e2term.address}|gnb_a\nmeid_map|end|1\n"
        ack = await push(rtmgr, submgr, table(f"mse|12010,{submgr.address}|-1|%meid") + owners)
        assert (ack.mtype, ack.payload, ack.subid) == (MessageType.TABLE_STATE, b"OK <id-missing> \n\0", -1)
        assert ack.src == f"{HOST}:{submgr.control_port}"
        await submgr.send(REQUEST)
        assert await e2term.frames.get() == Frame(12010, b"pdu", 7, "gnb_a", b"xid", submgr.address, submgr.address)
        assert rtmgr.frames.empty()  # the second ack answers no call


@on_both_loops
async def test_a_table_on_the_data_port_is_not_loaded():
    async with peer() as xapp, peer() as submgr:
        await xapp.send_to(submgr.address, Frame(MessageType.TABLE_DATA, table("rte|12010|x:1").encode()))
        assert (await submgr.frames.get()).mtype == MessageType.TABLE_DATA
        assert not submgr.table.pushed


@on_both_loops
async def test_the_old_table_serves_while_a_large_one_loads_and_an_update_waits_its_turn(monkeypatch):
    monkeypatch.setattr(endpoint_module, "_SLICE_BYTES", 100)
    async with peer() as rtmgr, peer() as submgr:
        await push(rtmgr, submgr, table("mse|1|-1|old:1"))
        large = table("unreadable|", "mse|1|x|x:1", *(f"mse|1|{n}|new:1" for n in range(5000)))
        update = "updatert|start\nmse|1|7|newer:1\nupdatert|end\n"
        pushes = asyncio.gather(push(rtmgr, submgr, large), push(rtmgr, submgr, update))
        await submgr.problems.get()  # loading has reached the bad line
        assert submgr.table.lookup(1, 7) == ["old:1"]
        await pushes
        assert submgr.table.lookup(1, 7) + submgr.table.lookup(1, 4999) == ["newer:1", "new:1"]


@on_both_loops
async def test_a_push_too_large_to_load_in_time_is_answered_on_receipt(monkeypatch):
    monkeypatch.setattr(endpoint_module, "_QUICK_LOAD_BYTES", 10)
    async with peer() as rtmgr, peer() as submgr:
        assert (await push(rtmgr, submgr, table("mse|1|-1|new:1"))).payload == b"OK <id-missing> received, loading\n\0"
        await until(lambda: submgr.table.pushed)
        assert submgr.table.lookup(1) == ["new:1"]


@on_both_loops
async def test_the_latest_table_survives_a_flood_of_pushes(monkeypatch):
    monkeypatch.setattr(endpoint_module, "_MAX_WAITING_PUSHES", 2)
    async with peer() as submgr, plain_connection(submgr.control_port) as (_, writer):
        tables = (table(f"mse|1|-1|host:{n}").encode() for n in range(1, 10))
        writer.write(b"".join(Frame(MessageType.TABLE_DATA, text).encode() for text in tables))
        assert (await submgr.problems.get())[0] == "overload"
        await until(lambda: not submgr._pushes)
        assert submgr.table.lookup(1) == ["host:9"]


@on_both_loops
async def test_a_table_is_requested_until_one_comes():
    async with peer() as rtmgr, peer(table_source=rtmgr.address, request_interval=0.01) as submgr:
        await rtmgr.frames.get()
        request = await rtmgr.frames.get()
        assert (request.mtype, request.subid, request.src) == (21, 0, f"{HOST}:{submgr.control_port}")
        assert request.payload.startswith(f"{submgr.address} ts=".encode())
        await push(rtmgr, submgr, table())
        await until(lambda: not submgr._tasks)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@on_both_loops
async def test_a_seed_file_is_read_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "seed").write_text(table("rte|12010|e2term:38000").strip(), encoding, newline="\r\n")
    async with peer(seed_file=tmp_path / "seed") as submgr:
        assert submgr.table.lookup(12010) == ["e2term:38000"]


@on_both_loops
async def test_without_a_control_port_the_seed_file_is_followed(tmp_path, monkeypatch):
    monkeypatch.setattr(endpoint_module, "SEED_POLL_SECONDS", 0.01)
    async with peer(seed_file=tmp_path / "seed", control_port=None) as submgr:
        kind, detail = await submgr.problems.get()
        assert kind == "bad_table"
        assert "RMR_SEED_RT" in detail
        (tmp_path / "seed").write_text(table("rte|12010|e2term:38000"))
        await until(lambda: submgr._seed_text)
        assert submgr.table.lookup(12010) == ["e2term:38000"]


@on_both_loops
async def test_a_reply_echoes_its_call():
    async with peer() as xapp, peer() as submgr:
        call = asyncio.create_task(xapp.call(submgr.address, REQUEST, 20))
        request = await submgr.frames.get()
        await submgr.reply(request, Frame(MessageType.SUB_FAILURE, xid=b"another"))
        await submgr.reply(request, Frame(MessageType.SUB_RESP, b"yes"))
        assert await call == Frame(12011, b"yes", 7, "gnb_a", b"xid", submgr.address, submgr.address, request.call_id)


@on_both_loops
async def test_a_call_that_nobody_answers_times_out():
    async with peer() as xapp, peer() as submgr:
        with pytest.raises(RmrError, match="did not reply within"):
            await xapp.call(submgr.address, REQUEST, 0.02)


@on_both_loops
async def test_a_health_check_is_answered_on_its_own_socket_if_the_sender_cannot_be_dialled():
    with dead_peer("refuses") as src:
        async with peer() as submgr, plain_connection(submgr.port) as (reader, writer):
            writer.write(Frame(MessageType.HEALTH_CHECK_REQ, src=src, xid=b"probe").encode())
            answer = await read_frame(reader)
            assert (answer.mtype, answer.payload, answer.xid) == (MessageType.HEALTH_CHECK_RESP, b"OK\n", b"probe")


@on_both_loops
async def test_frames_are_read_on_a_dialled_socket():
    writers = []

    def greet(reader, writer):
        writers.append(writer)
        writer.write(REQUEST.encode())

    async with await asyncio.start_server(greet, HOST, 0) as server, peer() as submgr:
        await submgr.send_to(f"{HOST}:{server.sockets[0].getsockname()[1]}", Frame(1))
        assert await submgr.frames.get() == REQUEST
        writers[0].close()


@on_both_loops
async def test_a_restarted_peer_is_dialled_again():
    async with peer() as submgr:
        async with peer() as e2term:
            await submgr.send_to(e2term.address, REQUEST)
            await e2term.frames.get()
        await until(lambda: not submgr._data.dialled)
        with pytest.raises(RmrError, match=f"{e2term.address} is unreachable"):
            await submgr.send_to(e2term.address, REQUEST)
        async with peer(port=e2term.port) as restarted:
            await submgr.send_to(e2term.address, REQUEST)
            assert (await restarted.frames.get()).payload == b"pdu"


@on_both_loops
async def test_sends_keep_their_order_across_a_dial_and_then_never_yield():
    async with peer() as submgr, peer() as e2term:
        await asyncio.gather(*(submgr.send_to(e2term.address, Frame(1, subid=n)) for n in range(50)))
        with pytest.raises(StopIteration):
            submgr.send_to(e2term.address, Frame(1, subid=50)).send(None)
        assert [(await e2term.frames.get()).subid for _ in range(51)] == list(range(51))


@on_both_loops
async def test_a_group_that_hangs_does_not_hold_up_the_others(monkeypatch):
    monkeypatch.setattr(port_module, "BRISK", port_module.BRISK._replace(dial=3600))
    with dead_peer("hangs") as hanging:
        async with peer() as e2term, peer() as xapp:
            e2term.table.load(table(f"mse|12050|-1|{hanging};{xapp.address}"))
            for subid in (1, 2):
                await e2term.send(Frame(MessageType.INDICATION, subid=subid))
                assert (await xapp.frames.get()).subid == subid


@on_both_loops
async def test_a_send_that_reaches_no_group_names_each(monkeypatch):
    monkeypatch.setattr(port_module, "BRISK", port_module.BRISK._replace(dial=0.05))
    with dead_peer("hangs") as hanging, dead_peer("refuses") as refusing:
        async with peer() as e2term:
            e2term.table.load(table(f"mse|12050|-1|{hanging};{refusing};portless"))
            with pytest.raises(RmrError, match="no connection within") as raised:
                await e2term.send(Frame(MessageType.INDICATION))
            assert all(f"{address} is unreachable" in str(raised.value) for address in (hanging, refusing, "portless"))
            assert e2term.problems.qsize() == 3


@on_both_loops
async def test_a_peer_that_does_not_read_costs_bounded_memory():
    with dead_peer("never reads") as deaf:
        async with peer() as submgr, peer() as e2term:
            with pytest.raises(RmrError, match="not reading"):
                for _ in range(64):
                    await submgr.send_to(deaf, Frame(1, bytes(1024 * 1024)))
            await submgr.send_to(e2term.address, REQUEST)
            assert (await e2term.frames.get()).payload == b"pdu"


@on_both_loops
async def test_a_peer_that_is_still_being_dialled_costs_bounded_memory():
    with dead_peer("hangs") as hanging:
        async with peer() as submgr:
            frame = Frame(1, bytes(port_module.MAX_UNSENT_BYTES))
            first = asyncio.create_task(submgr.send_to(hanging, frame))
            await asyncio.sleep(0)
            with pytest.raises(RmrError, match="waiting for the connection"):
                await submgr.send_to(hanging, frame)
        with pytest.raises(RmrError, match="closed before"):
            await first


@on_both_loops
async def test_a_closed_gate_stops_even_a_send_that_is_already_dialling():
    async with peer() as submgr, peer() as e2term:
        dialling = asyncio.create_task(submgr.send_to(e2term.address, Frame(1)))
        await asyncio.sleep(0)
        submgr.gate = lambda: False
        for send in (dialling, submgr.send_to(e2term.address, Frame(2))):
            with pytest.raises(RmrError, match="not allowed to speak"):
                await send
        submgr.gate = lambda: True
        await submgr.send_to(e2term.address, Frame(3))
        assert (await e2term.frames.get()).mtype == 3


@on_both_loops
async def test_a_damaged_stream_is_closed_and_reported_once():
    async with peer() as submgr, plain_connection(submgr.port) as (reader, writer):
        writer.write(REQUEST.encode() + b"GET / HTTP/1.1\r\n\r\n")
        assert await reader.read() == b""
        assert await submgr.frames.get() == REQUEST
        assert (await submgr.problems.get())[0] == "damaged_frame"
        assert submgr.problems.empty()


@on_both_loops
async def test_a_handler_that_raises_does_not_cost_the_next_frame(caplog):
    seen = []
    config = RmrConfig(HOST, 0, None, HOST)
    async with RmrEndpoint(config, lambda frame: seen.append(1 // frame.subid)) as submgr, peer() as e2term:
        for subid in (0, 1):
            await e2term.send_to(submgr.address, Frame(1, subid=subid))
        await until(lambda: seen)
    assert "ZeroDivisionError" in caplog.text


@on_both_loops
async def test_connections_past_the_limit_are_refused(monkeypatch):
    monkeypatch.setattr(port_module, "MAX_CONNECTIONS", 1)
    async with peer() as submgr, plain_connection(submgr.port), plain_connection(submgr.port) as (reader, _):
        assert await reader.read() == b""
        assert (await submgr.problems.get())[0] == "overload"


@on_both_loops
async def test_leaving_closes_every_socket_and_ends_a_waiting_call():
    async with peer() as e2term:
        async with peer() as submgr:
            reader, writer = await asyncio.open_connection(HOST, submgr.control_port)
            call = asyncio.create_task(submgr.call(e2term.address, REQUEST, 3600))
            await e2term.frames.get()
        assert await reader.read() == b""
        writer.close()
        for send in (call, submgr.send_to(e2term.address, REQUEST)):
            with pytest.raises(RmrError, match="closed"):
                await send
        async with peer(port=submgr.port, control_port=submgr.control_port) as successor:
            assert successor.address == submgr.address


@on_both_loops
async def test_a_port_in_use_is_named():
    async with peer() as first:
        with pytest.raises(OSError, match=f"cannot listen for RMR on {first.address}"):
            async with peer(control_port=first.port):
                pass
