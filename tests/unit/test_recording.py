"""What `submgr watch --record` writes, and what `--from` and the lab make of a file that is cut off or wrong."""

import asyncio
import gzip
import re
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from submgr_core import e2ap, e2sm, recording
from submgr_core.rmr import Frame
from submgr_lab.ric import Ric, until
from submgr_lab.ric.flavours import captured_functions
from submgr_lab.ric.replay import Replay
from submgr_operator.watch import WatchError
from submgr_operator.watch.receiver import Receiver
from submgr_operator.watch.recorder import Playback, Recorder
from tests.unit.test_watch_receiver import KEY, KPM, Rows, indication, stored

VECTORS = Path(__file__).parents[1] / "vectors"


def listed(flavour):
    functions = captured_functions(flavour)
    return [
        {"id": one.id, "oid": one.oid} | read.status()
        for one, read in zip(functions, e2sm.identify_all(functions), strict=True)
    ]


def record(path, flavour="srsran"):
    receiver = Receiver(Rows(), lambda node, id: KPM)
    receiver.tap = recorder = Recorder(path, lambda node: listed(flavour), pytest.fail)
    for value in (1, 2):
        receiver.show(KEY, stored())
        receiver.on_frame(indication(value))
        receiver.show(KEY, stored(state="Pending", reason="WaitingForNode"))
    receiver.show(KEY, stored())
    receiver.on_frame(indication(3))
    recorder.close()
    return path.read_bytes()


def played(path):
    playback = Playback(path)
    list(playback.feed(Receiver(rows := Rows(), playback.function)))
    return [value for _, value in rows]


def test_a_recording_has_its_gaps_and_opens_wherever_it_was_cut_off(tmp_path):
    whole = record(path := tmp_path / "run.jsonl")
    kinds = [type(entry).__name__ for entry in recording.read(path)]
    assert kinds == ["Node", "Request", "Indication", "Gap", "Indication", "Gap", "Indication"]
    assert played(path) == [1, 2, 3]
    for end in range(whole.index(b'{"type":"indication"'), len(whole), 7):
        path.write_bytes(whole[:end])
        assert len(played(path)) == sum(b'"pdu"' in line and line.endswith(b"}") for line in whole[:end].split(b"\n"))


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda whole: b"", "it is empty"),
        (gzip.compress, "unpack it first"),
        (lambda whole: whole.decode().encode("utf-16"), "must be UTF-8"),
        (lambda whole: whole.replace(b'"version":1', b'"version":2'), "format version 2"),
        (lambda whole: whole.replace(b'"pdu":"', b'"pdu":"x', 1), "line 4: pdu"),
        (lambda whole: whole.replace(b'"requests":[1]', b'"requests":[9]'), "line 4: it names a request"),
        (lambda whole: whole + whole, "line 9: a second recording begins"),
        (lambda whole: re.sub(rb'"time":"[^"]*', b'"time":"9999-12-31T23:59:59Z', whole), "line 4: time"),
        (lambda whole: re.sub(rb'"time":"[^"]*', b'"time":"0001-01-01T00:00:00+05:00', whole), "line 4: time"),
        (lambda whole: whole.replace(b'"style":', b'"stile":'), "E2Node lists them: the field 'style' is missing"),
    ],
)
def test_a_wrong_file_is_refused_with_the_cause(tmp_path, damage, said):
    (path := tmp_path / "wrong").write_bytes(damage(record(tmp_path / "run.jsonl")))
    with pytest.raises(WatchError, match=said):
        played(path)


def test_a_request_that_never_reports_is_kept_but_a_recording_of_nothing_is_not(tmp_path):
    for values in ([], [1]):
        receiver = Receiver(Rows(), lambda node, id: KPM)
        receiver.tap = recorder = Recorder(path := tmp_path / "run.jsonl", lambda node: listed("srsran"), pytest.fail)
        receiver.show(("default", "silent"), replace(stored(instanceId=8), node="gnb_2"))
        receiver.show(KEY, stored())
        for value in values:
            receiver.on_frame(indication(value))
        recorder.close()
        assert path.exists() == bool(values)
    assert played(path) == [1]
    assert [node for node, *_ in Replay(path, tmp_path).tracks] == ["gnb_2", "gnb_1"]


def test_an_earlier_recording_is_never_overwritten(tmp_path):
    whole = record(path := tmp_path / "run.jsonl")
    with pytest.raises(WatchError, match="File exists"):
        record(path)
    assert path.read_bytes() == whole


@pytest.mark.parametrize("flavour", ["srsran", "oai", "e2sim"])
def test_a_replayed_node_offers_what_the_real_one_did(tmp_path, flavour):
    record(path := tmp_path / "run.jsonl", flavour)
    (functions,) = Replay(path, tmp_path).functions.values()
    assert [read.offer for read in e2sm.identify_all(functions)] == [
        read.offer for read in e2sm.identify_all(captured_functions(flavour))
    ]


def test_a_recording_of_the_real_flexric_agent_prints_what_was_seen_live():
    command = [sys.executable, "-m", "submgr_operator", "watch", "--from", VECTORS / "flexric-recording.jsonl"]
    assert subprocess.check_output(command, text=True) == (VECTORS / "flexric-recording.csv").read_text()


async def test_a_fast_replay_waits_for_an_xapp_that_reads_slowly(tmp_path):
    *head, first = record(path := tmp_path / "run.jsonl").splitlines(keepends=True)[:4]
    count, size = 200, 100_000  # This is more than the lab and the kernel buffer together.
    path.write_bytes(b"".join(head) + re.sub(rb'"pdu":"\w*', b'"pdu":"' + b"ff" * size, first) * count)
    request = next(one for one in recording.read(path) if isinstance(one, recording.Request))
    connections = asyncio.Queue()
    xapp = await asyncio.start_server(lambda *ends: connections.put_nowait(ends), "127.0.0.1", limit=2 * size)
    async with xapp, Ric(nodes=0) as ric:
        (node,) = await ric.add_recorded_nodes(Replay(path, tmp_path, speed=1000))
        ric.e2term.table.seed(f"newrt|start\nrte|12050|127.0.0.1:{xapp.sockets[0].getsockname()[1]}\nnewrt|end\n")
        wanted = e2ap.SubscriptionRequest(123, 1, request.function, request.trigger, request.content.actions)
        node.receive(Frame(12010, e2ap.Codec().encode(wanted), meid=node.name))
        reader, writer = await connections.get()
        with closing(writer):
            await until(ric.e2term.is_backed_up)
            async with asyncio.timeout(30):
                frames = [await reader.readuntil(b"\xff" * size) for _ in range(count)]
    assert len(set(frames)) == count
