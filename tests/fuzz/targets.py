"""The parsers to fuzz, each with its valid samples and the one error that it may raise."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import orjson

from submgr_core import e2sm
from submgr_core.e2ap import Action, ActionType, Cause, Codec, E2apError
from submgr_core.e2sm import E2smError, kpm
from submgr_core.nodes import RanFunction
from submgr_core.rmr import FrameDecoder, NoRoute, RmrError, RouteTable
from submgr_core.sdl_records import BadRecord, read_e2, read_rest
from submgr_core.subscriptions.model import Content
from submgr_operator.sdl_import import holders, objects
from submgr_operator.sdl_import.source import Snapshot
from submgr_operator.subscriptions.desired import InvalidSpec, Item
from tests.e2e.go_records import e2_record, rest_record

E2AP, RMR, E2SM, REAL = (
    json.loads((Path(__file__).parents[1] / "vectors" / f"{name}.json").read_text())
    for name in ("e2ap", "rmr-frames", "e2sm", "real-nodes")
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


def service_model_payload(name, data):
    """As each kind of payload in turn. The last is a message, for a reader that has seen all inputs before."""
    function, (header, message) = FUNCTIONS[name], INDICATIONS[name]
    known = e2sm.identify(function.oid, function.definition)
    e2sm.describe_trigger(known, data)
    e2sm.describe_definition(known, data)
    e2sm.period_ms(known, data)
    content = Content(data, (Action(1, ActionType.REPORT, data),))
    e2sm.check(list(FUNCTIONS.values()), function.id, [Item(1, 1, content, content.digest())])
    damaged = e2sm.identify(function.oid, data.hex())
    assert e2sm.Function.from_status(orjson.loads(orjson.dumps(damaged.status()))).name == damaged.name
    with suppress(E2smError):
        e2sm.propose(damaged, e2sm.Wish())
    with suppress(E2smError):
        kpm.decode_indication(*kpm.encode_indication(data, len, WHEN))
    with suppress(E2smError):
        e2sm.reader(known, data)(data, message)
    assert all(map(str, e2sm.reader(known, None)(header, data)))


def service_model_target(name, *more):
    vectors = [bytes.fromhex(vector["hex"]) for vector in E2SM["vectors"] if vector["model"] == name]
    captured = [one for one in REAL["indications"] if one["what"].startswith(name.upper())]
    parts = [bytes.fromhex(one[part]) for one in captured for part in ("header_hex", "message_hex")]
    return Target(partial(service_model_payload, name), [*vectors, *parts, *more], E2smError)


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
FUNCTIONS = {
    name: RanFunction(one["id"], one["oid"], 1, one["definition_hex"])
    for name, one in zip(("kpm", "rc"), REAL["ran_functions"][3:5], strict=True)
}
INDICATIONS = {"kpm": KPM_INDICATIONS[0], "rc": (bytes.fromhex("080001"), bytes.fromhex("00000000022a00020800"))}

TARGETS = {
    "sdl-records": Target(sdl_record, SDL_RECORDS, BadRecord),
    "rmr-frames": Target(frames, [*CAPTURES, b"".join(CAPTURES[:3])], RmrError),
    "route-tables": Target(
        route_table, ["".join(step["text"] for step in story["steps"]).encode() for story in RMR["route_tables"]], ()
    ),
    "e2ap": Target(e2ap_pdu, [bytes.fromhex(v["hex"]) for v in E2AP["vectors"] if len(v["hex"]) < 2000], E2apError),
    "kpm": service_model_target("kpm", *KPM_DEFINITIONS, *(part for pair in KPM_INDICATIONS for part in pair)),
    "rc": service_model_target("rc"),
}
