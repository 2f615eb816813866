"""Which indications `submgr watch` takes, what it makes of them, and what its command line refuses."""

import time
from datetime import UTC, datetime

import pytest
from typer.testing import CliRunner

from submgr_core import e2ap, e2sm
from submgr_core.e2sm import kpm
from submgr_core.rmr import Frame
from submgr_lab.ric.kpm import function
from submgr_operator.cli import app
from submgr_operator.subscriptions.store import Stored
from submgr_operator.watch import notes
from submgr_operator.watch.address import Address
from submgr_operator.watch.receiver import Receiver

KEY = "default", "mine"
WANTED = {"style": 1, "measurements": ["DRB.UEThpDl"], "granularityPeriodMs": 1000}
KPM = e2sm.identify(function().oid, function().definition)


def stored(name="mine", labels=None, **item):
    action = {"id": 1, "type": "report", "definition": {"kpm": WANTED}}
    items = [{"id": 1, "eventTrigger": {"kpm": {"reportingPeriodMs": 1000}}, "actions": [action]}]
    metadata = {"namespace": "default", "name": name, "uid": "u", "resourceVersion": "1", "generation": 1}
    return Stored.parse(
        {
            "metadata": metadata | {"creationTimestamp": "", "labels": labels},
            "spec": {"node": "gnb_1", "ranFunctionId": 2, "xapp": {"host": "a", "rmrPort": 1}, "items": items},
            "status": {"items": [{"id": 1, "state": "Active", "instanceId": 7} | item]},
        }
    )


def indication(value=1, instance_id=7, node="gnb_1", message=None, action=1):
    definition = kpm.KpmDefinition.model_validate(WANTED).encode()
    header, body = kpm.encode_indication(definition, lambda _: value, datetime.now(UTC))
    pdu = e2ap.Indication(123, instance_id, 2, action, header, body if message is None else message)
    return Frame(12050, e2ap.Codec().encode(pdu), instance_id, node)


class Rows(list):
    def add(self, stream, rows):
        self.extend((row.measurement, row.value) for row in rows)


@pytest.fixture
def rows():
    return Rows()


@pytest.fixture
def receiver(rows):
    return Receiver(rows, lambda node, id: KPM)


def test_what_a_static_route_table_sends_for_other_xapps_is_left_out(receiver, rows):
    receiver.show(KEY, stored())
    for frame in (indication(1, instance_id=8), indication(2, node="gnb_2"), Frame(12041, b"", 7, "gnb_1")):
        receiver.on_frame(frame)
    receiver.on_frame(indication(3))
    receiver.on_frame(indication(4, action=0))
    receiver.show(KEY, None)
    receiver.on_frame(indication(5))
    assert rows == [("DRB.UEThpDl", 3), ("DRB.UEThpDl", 4)]


def test_an_indication_that_waited_for_its_id_keeps_its_time_of_arrival(receiver):
    receiver.on_frame(indication())
    known = datetime.now(UTC)
    receiver.show(KEY, stored())
    (stream,) = receiver.streams()
    assert (stream.indications, stream.arrived <= known) == (1, True)


def test_indications_that_overtake_the_status_are_shown_in_order_and_once(receiver, rows):
    receiver.on_frame(indication(1))
    receiver.on_frame(indication(2))
    receiver.show(KEY, stored())
    receiver.show(KEY, stored())
    assert [value for _, value in rows] == [1, 2]


def test_only_the_latest_few_megabytes_of_them_are_kept(receiver, rows):
    receiver.on_frame(indication(1))
    for _ in range(40):
        receiver.on_frame(Frame(12050, bytes(128 * 1024), 8, "gnb_1"))
    receiver.on_frame(indication(2))
    receiver.show(KEY, stored())
    assert [value for _, value in rows] == [2]


def test_what_cannot_be_decoded_is_shown_as_hex_and_counted_and_the_stream_goes_on(receiver, rows):
    receiver.show(KEY, stored())
    delete = e2ap.Codec().encode(e2ap.DeleteRequest(123, 7, 2))
    for frame in (indication(message=b"\xff\xfe"), *(Frame(12050, pdu, 7, "gnb_1") for pdu in (b"\x00", delete))):
        receiver.on_frame(frame)
    receiver.on_frame(indication(3))
    assert rows[1:] == [("undecoded", "fffe"), ("undecoded", "00"), ("undecoded", delete.hex()), ("DRB.UEThpDl", 3)]
    assert (receiver.indications, receiver.undecoded) == (4, 3)


def test_no_more_than_the_count_is_taken(rows):
    ended = []
    receiver = Receiver(rows, lambda node, id: KPM, 2, lambda: ended.append(len(rows)))
    receiver.show(KEY, stored())
    for value in range(4):
        receiver.on_frame(indication(value))
    assert (ended, len(rows)) == ([2], 2)


def test_a_subscription_is_quiet_after_three_periods(receiver):
    receiver.show(KEY, stored())
    receiver.on_frame(indication())
    (stream,) = receiver.streams()
    assert [stream.quiet(stream.waiting_since + seconds) for seconds in (2.9, 3.1)] == [False, True]
    stream.period = None  # as for events, which may well be hours apart
    assert not stream.quiet(time.monotonic() + 3600)


def test_a_copy_of_a_watchers_subscription_under_another_name_does_not_expire():
    labels = {"submgr.ricplt/watcher": "watch-1"}
    assert [stored(name, labels).watcher for name in ("watch-1-a", "mine")] == ["watch-1", ""]


@pytest.mark.parametrize(
    ("text", "host", "ports", "interface"),
    [
        ("127.0.0.1:0", "127.0.0.1", [0], "127.0.0.1"),
        ("localhost:4562", "localhost", [4562], "127.0.0.1"),
        ("collector.ricwatch:4571-4572", "collector.ricwatch", [4571, 4572], "0.0.0.0"),
    ],
)
def test_only_an_address_that_is_not_ours_makes_it_listen_everywhere(text, host, ports, interface):
    address = Address.parse(text)
    assert (address.host, list(address.ports), address.interface()) == (host, ports, interface)


def test_its_own_address_is_the_one_towards_the_api_server():
    assert Address.towards("https://127.0.0.1:6443") == Address("127.0.0.1", range(1))
    assert Address.parse("[::1]:4560").host == "::1"


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("", "give one of"),
        ("x --node y", "give one of"),
        ("x -m DRB.UEThpDl", "need --node or --selector"),
        ("x --listen 4560", "must be HOST:PORT"),
        ("x --listen a|b:1", "must be a DNS name"),
        ("x --listen a:65536", "up to 65535"),
        ("x --listen 0.0.0.0:4560", "cannot connect to 0.0.0.0"),
        ("x --duration 5min", "is not a time"),
        ("x --duration 0", "is not a time"),
        ("x --count 0", "Invalid value for '--count'"),
    ],
)
def test_a_bad_command_line_is_refused_with_its_cause(arguments, complaint):
    result = CliRunner().invoke(app, ["watch", *arguments.split()], env={"COLUMNS": "200"})
    assert (result.exit_code, complaint in result.output) == (2, True), result.output


def test_a_silence_names_both_an_idle_node_and_a_report_that_is_too_large(receiver):
    receiver.show(KEY, stored())
    (stream,) = receiver.streams()
    said = notes._sentence([stream], stream.waiting_since + 3)
    assert "nothing to report" in said and "8 KiB" in said
