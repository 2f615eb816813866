"""The parsers to fuzz, each with its valid samples and the one error that it may raise."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from submgr_core.e2ap import Cause, Codec, E2apError
from submgr_core.e2sm import E2smError, Style, kpm
from submgr_core.rmr import FrameDecoder, NoRoute, RmrError, RouteTable
from submgr_core.sdl_records import BadRecord, read_e2, read_rest
from submgr_operator.sdl_import import holders, objects
from submgr_operator.sdl_import.source import Snapshot
from submgr_operator.subscriptions.desired import InvalidSpec
from tests.e2e.go_records import e2_record, rest_record

E2AP, RMR = (
    json.loads((Path(__file__).parents[1] / "vectors" / name).read_text()) for name in ("e2ap.json", "rmr-frames.json")
)
WHEN = datetime(2025, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Target:
    parse: Callable[[bytes], None]
    samples: list[bytes]
    refusal: type[Exception] | tuple[()]


def frames(data):
    whole = list(FrameDecoder().feed(data))
    decoder = FrameDecoder()
    pieces = [frame for at in range(0, len(data), 97) for frame in decoder.feed(data[at : at + 97])]
    assert pieces == whole
    for frame in whole:
        assert list(FrameDecoder().feed(frame.encode())) == [frame]


def route_table(data):
    own = ["localhost:24561", "127.0.0.1:24561"]
    table = RouteTable(own)
    text = data.decode(errors="replace")
    for ack in table.load(text) + table.load(text):
        assert ack.startswith((b"OK ", b"ERR "))
    for mtype in (12010, 12011, 12020, 12022, 12050):
        for subid in (-1, 1, 7, 8):
            with suppress(NoRoute):
                receivers = table.lookup(mtype, subid, "gnb_a")
                assert receivers and all(receivers)


def e2ap_pdu(data):
    codec = Codec(2 - len(data) % 2)
    message = codec.decode(data)
    if cause := getattr(message, "cause", None):
        assert Cause.parse(str(cause)) == cause
    assert codec.decode(codec.encode(message)) == message


def kpm_payload(data):
    kpm.MODEL.describe_trigger(data)
    kpm.MODEL.describe_definition(data)
    with suppress(E2smError):
        kpm.MODEL.offered(data)
    with suppress(E2smError):
        kpm.decode_indication(*kpm.encode_indication(data, len, WHEN))
    with suppress(E2smError):
        kpm.decode_indication(data, KPM_INDICATIONS[0][1])
    str(kpm.decode_indication(KPM_INDICATIONS[0][0], data))


def sdl_record(data):
    e2, rest = (SDL_RECORDS[0], data) if b"XApp" in data else (data, SDL_RECORDS[-1])
    for holder in holders.assign(Snapshot([read_e2("7", e2)], [read_rest("id", rest)])).holders:
        with suppress(InvalidSpec):
            assert objects.build(holder, "ricplt", 1)[1]["items"][0]["instanceId"] == 7


SDL_RECORDS = [
    e2_record(7, "gnb_a", "a.ricxapp:4560", "10.0.0.1:4560", wait=17),
    e2_record(7, "gnb_a", "a.ricxapp:4560", type=2, definition=b"", SubRespRcvd="", PolicyUpdate=True),
    rest_record("gnb_a", "a.ricxapp:4560", {1: 7, 2: 8}),
]
CAPTURES = [bytes.fromhex(frame["hex"]) for frame in RMR["frames"]]
KPM_DEFINITIONS = [bytes.fromhex(vector["action_definition"]["hex"]) for vector in E2AP["kpm"]] + [
    kpm.KpmDefinition(measurements=["CQI"], granularity_period_ms=1, **selector).encode()
    for selector in ({"style": 2, "ue": {"f1apId": 1}}, {"style": 3, "conditions": [{"test": "cQI", "value": 7}]})
]
KPM_INDICATIONS = [kpm.encode_indication(definition, len, WHEN) for definition in KPM_DEFINITIONS]
KPM_FUNCTION = kpm.encode_function_definition([Style(1, "Node", ("CQI", "RSRP"))])

TARGETS = {
    "sdl-records": Target(sdl_record, SDL_RECORDS, BadRecord),
    "rmr-frames": Target(frames, [*CAPTURES, b"".join(CAPTURES[:3])], RmrError),
    "route-tables": Target(
        route_table, ["".join(step["text"] for step in story["steps"]).encode() for story in RMR["route_tables"]], ()
    ),
    "e2ap": Target(e2ap_pdu, [bytes.fromhex(v["hex"]) for v in E2AP["vectors"] if len(v["hex"]) < 2000], E2apError),
    "kpm": Target(
        kpm_payload, [KPM_FUNCTION, *KPM_DEFINITIONS, *(part for pair in KPM_INDICATIONS for part in pair)], E2smError
    ),
}
