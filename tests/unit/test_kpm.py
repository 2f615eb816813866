"""E2SM-KPM against the vectors and against other encoders' output."""

import json
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import pytest
from pydantic import ValidationError

from submgr_core import e2sm
from submgr_core.e2ap import ActionType
from submgr_core.e2sm import E2smError, Offer, Row, Style, kpm
from submgr_core.e2sm.model import Request
from submgr_core.per import Session

KPM = e2sm.MODELS["kpm"]
STYLE_1, STYLE_4, STYLE_5 = json.loads((Path(__file__).parents[1] / "vectors/e2ap.json").read_text())["kpm"]
NEW_YEAR = datetime(2025, 1, 1, tzinfo=UTC)
WEAK = {"test": "ul-rSRP", "operator": "lessthan", "value": 1000}
STRONG_OR_SLICE = [
    {"test": "rSRP", "operator": "greaterthan", "value": -110, "orNext": True},
    {"test": "sNSSAI", "operator": "equal", "valueHex": "01"},
]
GUAMI = {"plmn": "00f110", "amfRegionId": 2, "amfSetId": 513, "amfPointer": 3}


def spec(style, measurements=("DRB.UEThpUl",), period=1000, **selector):
    return {"style": style, "measurements": list(measurements), "granularityPeriodMs": period, **selector}


def definition(*args, **kwargs):
    return KPM.definition.model_validate(spec(*args, **kwargs))


def warnings(definition, offer):
    decoded = KPM.decode_definition(definition.encode(), Session())
    return list(KPM.not_offered(Request(ActionType.REPORT, None, decoded), offer))


DEFINITIONS = [
    (spec(1, ["DRB.UEThpUl", "DRB.UEThpDl"]), STYLE_1["action_definition"]["hex"]),
    (spec(4, ["DRB.UEThpDl", "RRU.PrbUsedDl"], 500, conditions=[WEAK]), STYLE_4["action_definition"]["hex"]),
    (spec(5, ["DRB.UEThpDl"], 100, ues=[{"f1apId": 0}, {"f1apId": 1}]), STYLE_5["action_definition"]["hex"]),
    # Made by the encoder of srsRAN's oran-sc-ric (e44a7ce239b3); pycrate re-encodes each identically.
    (
        spec(2, ["DRB.UEThpUl", "DRB.UEThpDl"], ue={"f1apId": 70000}),
        "000102212001117000000100a04452422e5545546870556c0120000000a04452422e5545546870446c012000004003e7",
    ),
    (spec(1, ["CQI"], labels=[{"fiveQI": 9}]), "000101000000002043514901040000094003e7"),
    (spec(2, ue={"e1apId": 5}), "00010222000500000000a04452422e5545546870556c012000004003e7"),
    (
        spec(2, ue={"amfUeNgapId": 2**40 - 1, "guami": GUAMI}),
        "000102200200ffffffffff0000f11002804300000000a04452422e5545546870556c012000004003e7",
    ),
    (spec(3, conditions=[WEAK]), "00010340000000a04452422e5545546870556c000017000100200203e84003e7"),
    (
        spec(3, conditions=STRONG_OR_SLICE),
        "00010340000000a04452422e5545546870556c000156810001920b8401000401014003e7",
    ),
    (
        spec(4, conditions=[*STRONG_OR_SLICE, {"test": "isStat"}]),
        "000104802a000002b408000192010100384001000401010200000000a04452422e5545546870556c012000004003e7",
    ),
    (
        spec(5, ues=[{"f1apId": 1}, {"f1apId": 256}, {"f1apId": 2**32 - 1}]),
        "0001058127000001080001088001000980ffffffff00000000a04452422e5545546870556c012000004003e7",
    ),
]
TRIGGERS = [
    *(
        (v["event_trigger"]["meaning"]["reporting_period_ms"], v["event_trigger"]["hex"])
        for v in (STYLE_1, STYLE_4, STYLE_5)
    ),
    # From srsRAN's encoder, as above.
    *{1: "0000", 256: "00ff", 257: "080100", 65537: "10010000", 2**32 - 1: "18fffffffe"}.items(),
]
# Re-encoded identically by pycrate with the E2SM-KPM v4.00 schema.
FUNCTION = bytes.fromhex(
    "60304f52414e2d4532534d2d4b504d000018312e332e362e312e342e312e35333134382e312e322e322e3205004b504d204d6f6e69746f72"
    "0001010700506572696f646963205265706f7274010100010101804e6f64650101000001404452422e5545546870446c01010101"
)
# Made by pycrate with that schema.
HEADER_WITH_SENDER = bytes.fromhex("0aeb1f040080000000000003676e620276")
LABELS_AND_REALS = bytes.fromhex("0800000003200380ff05400300010020435149020c0000008009000102000110000b01200000")
EVERY_KIND_OF_UE = bytes.fromhex(
    "4000809600000603e0010000f110028043000800000009000000000000000000040000f1100000066c000000000100000a00020000000000"
    "00000000000000010001100003000000000100021880040000f1100280430000f110400000080000000100032005000000000100042a0000"
    "060000010000f110000000500000000100053080070000f1106162630000f11000000050000000010006"
)
OFFER = Offer((Style(1, "Node", ("DRB.UEThpDl", "RRU.PrbUsedDl")), Style(4, "UEs", ("CQI",))))


@pytest.mark.parametrize(("period", "octets"), TRIGGERS)
def test_a_trigger_encodes_and_is_described(period, octets):
    assert KPM.trigger.model_validate({"reportingPeriodMs": period}).encode().hex() == octets
    assert KPM.describe_trigger(bytes.fromhex(octets)) == {"reportingPeriodMs": period}


@pytest.mark.parametrize(("fields", "octets"), DEFINITIONS)
def test_a_definition_encodes_and_is_described(fields, octets):
    assert KPM.definition.model_validate(fields).encode().hex() == octets
    assert KPM.describe_definition(bytes.fromhex(octets)) == fields


@pytest.mark.parametrize(
    "octets",
    [
        "",
        "01020304",
        "000101000000002043514901002000004003e7",
        "0001034000000020435149000025020100000107007f",
        STYLE_1["action_definition"]["hex"] + "00",
    ],
)
def test_bytes_that_the_spec_cannot_express_are_not_described(octets):
    assert KPM.describe_definition(bytes.fromhex(octets)) is None
    assert KPM.describe_trigger(bytes.fromhex(octets)) is None


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        (spec(6), "style"),
        (spec(1, []), "measurements"),
        (spec(1, ["DRB.UEThpDl,DRB.UEThpUl"]), "measurements.0"),
        (spec(1, ["CQI\n"]), "measurements.0"),
        (spec(1, ["x" * 151]), "measurements.0"),
        (spec(1, period=0), "granularityPeriodMs"),
        (spec(1, cell=1), "cell"),
        (spec(1, ue={"f1apId": 1}), "ue is required for style 2, and not allowed"),
        (spec(2), "ue is required for style 2"),
        (spec(3), "conditions is required for style 3 and 4"),
        (spec(5), "ues is required for style 5"),
        (spec(5, ues=[{"f1apId": 1}]), "ues"),
        (spec(2, ue={}), "exactly one of f1apId"),
        (spec(2, ue={"f1apId": 1, "e1apId": 1}), "exactly one of f1apId"),
        (spec(2, ue={"amfUeNgapId": 1}), "guami goes with amfUeNgapId"),
        (spec(4, conditions=[WEAK | {"valueHex": "01"}]), "value or valueHex"),
        (spec(1, measurementIds=[1]), "exactly one of measurements and measurementIds"),
        (spec(1, cell={"plmn": "00f110"}), "exactly one of nr and eutra"),
        (spec(1, labels=[{"sd": "000001"}]), "sd needs sst"),
        (spec(1, labels=[{"binX": {"first": 2, "last": 1}}]), "last must not be below first"),
        (spec(1, labels=[{"measurement": "CQI"}]), "a label is for CQI, which is not among the measurements"),
        (spec(3, conditions=[WEAK], labels=[{"sst": 1}]), "style 3 takes labels as conditions"),
        (spec(3, conditions=[{}]), "exactly one of test and label"),
        (spec(3, conditions=[{"label": {}, "value": 0}]), "a label takes no operator and no value"),
        (spec(4, conditions=[{"label": {}}]), "only style 3 takes a label"),
        (spec(4, conditions=[WEAK], version="v2.00"), "v2.00 has only styles 1 to 3"),
        (spec(4, conditions=[{"test": "gBR"}], version="v2.01"), "a test needs an operator and a value"),
        (spec(4, conditions=STRONG_OR_SLICE, version="v2.02"), "v2.02 has no orNext"),
    ],
)
def test_a_wrong_field_is_named(fields, named):
    with pytest.raises(ValidationError) as raised:
        KPM.definition.model_validate(fields)
    assert any(named in f"{'.'.join(map(str, error['loc']))} {error['msg']}" for error in raised.value.errors())


@pytest.mark.parametrize("payload", [p for model in e2sm.MODELS.values() for p in (model.trigger, model.definition)])
def test_every_field_is_described_and_bounded_for_the_crd(payload):
    def check(node):
        limit = {"array": "maxItems", "string": "maxLength", "integer": "maximum"}.get(node.get("type"))
        assert limit is None or limit in node, node
        if "items" in node:
            check(node["items"])

    schema = payload.model_json_schema()
    for model in (schema, *schema.get("$defs", {}).values()):
        for field in model["properties"].values():
            assert field["description"]
            (option,) = (option for option in field.get("anyOf", [field]) if option.get("type") != "null")
            check(field | option)


def test_a_model_is_found_by_the_oid_of_any_of_its_versions():
    def model(oid):
        return e2sm.identify(oid, "").model

    assert model("1.3.6.1.4.1.53148.1.2.2.2") is model("1.3.6.1.4.1.53148.1.3.2.2\0\0") is KPM
    assert model("1.3.6.1.4.1.53148.1.1.2.3") is e2sm.MODELS["rc"]
    assert model("1.3.6.1.4.1.53148.1.1.2.1") is None


def test_a_function_definition_encodes_and_is_read():
    styles = (Style(1, "Node", ("DRB.UEThpDl",)),)
    assert kpm.encode_function_definition(styles) == FUNCTION
    assert KPM.offered(FUNCTION) == Offer(styles)


@pytest.mark.parametrize("styles", [(), (Style(1, "Node", ("DRB.PdcpSduVolumeDL_Filter",)),)])
def test_a_node_may_offer_nothing_or_a_name_with_an_underscore(styles):
    assert KPM.offered(kpm.encode_function_definition(styles)) == Offer(styles)


@pytest.mark.parametrize("data", [b"", b"MAC_STATS_V0", FUNCTION[:-3]])
def test_an_undecodable_function_definition_is_refused_briefly(data):
    with pytest.raises(E2smError, match=r"^not an E2SM-KPM RAN function definition.{,130}$"):
        KPM.offered(data)


def test_what_is_not_offered_is_a_warning_with_a_hint():
    assert warnings(definition(1, ["DRB.UEThpDl"]), OFFER) == []
    assert warnings(definition(2, ue={"f1apId": 1}), OFFER) == ["the node does not offer KPM style 2; it offers 1, 4"]
    assert warnings(definition(1, ["drb.uethpdl", "CQI", "Weather"]), OFFER) == [
        "the node does not offer measurement drb.uethpdl in KPM style 1; did you mean DRB.UEThpDl?",
        "the node does not offer measurement CQI in KPM style 1; it does in style 4",
        "the node does not offer measurement Weather in KPM style 1",
    ]


def test_an_indication_equals_the_vector():
    values = {"DRB.UEThpUl": 1200, "DRB.UEThpDl": 45000}
    header, message = kpm.encode_indication(bytes.fromhex(STYLE_1["action_definition"]["hex"]), values.get, NEW_YEAR)
    assert (header.hex(), message.hex()) == (STYLE_1["indication_header"]["hex"], STYLE_1["indication_message"]["hex"])
    assert kpm.decode_indication(header, message) == kpm.Report(
        NEW_YEAR, tuple(Row(NEW_YEAR, name, (), "", value) for name, value in values.items())
    )


@pytest.mark.parametrize(
    ("fields", "text"),
    [
        (spec(2, "AB", ue={"f1apId": 9}), "A=1 B=2"),
        (spec(3, "AB", conditions=[WEAK]), "A[f1apId=0]=1 A[f1apId=1]=2 B[f1apId=0]=3 B[f1apId=1]=4"),
        (spec(4, "AB", conditions=[WEAK]), "A[f1apId=0]=1 B[f1apId=0]=2 A[f1apId=1]=3 B[f1apId=1]=4"),
        (spec(5, "A", ues=[{"e1apId": 7}, {"amfUeNgapId": 8, "guami": GUAMI}]), "A[e1apId=7]=1 A[amfUeNgapId=8]=2"),
    ],
)
def test_an_indication_answers_each_style(fields, text):
    numbers, when = count(1), datetime(2040, 5, 6, 7, 8, 9, 123457, UTC)
    sent = kpm.encode_indication(KPM.definition.model_validate(fields).encode(), lambda name: next(numbers), when)
    report = kpm.decode_indication(*sent)
    assert (str(report), report.start) == (text, when)


def test_another_encoders_indications_are_readable():
    report = kpm.decode_indication(HEADER_WITH_SENDER, LABELS_AND_REALS)
    assert (str(report), report.start) == (
        "CQI{sst=1,fiveQI=9}=2.5 CQI{binX=2,statistic=avg}=none id:12=3",
        NEW_YEAR.replace(microsecond=500_000),
    )
    readings = kpm.decode_indication(HEADER_WITH_SENDER, EVERY_KIND_OF_UE).readings
    ues = "amfUeNgapId=1 f1apId=2 e1apId=3 amfUeNgapId=4 w1apId=5 x2apId=6 mmeUeS1apId=7"
    assert readings == tuple(Row(report.start, "#1", (), ue, value) for value, ue in enumerate(ues.split()))


def test_a_damaged_indication_or_a_foreign_definition_is_refused():
    with pytest.raises(E2smError, match="indication message"):
        kpm.decode_indication(HEADER_WITH_SENDER, LABELS_AND_REALS[:9])
    with pytest.raises(E2smError, match="action definition"):
        kpm.encode_indication(b"\x01", len, NEW_YEAR)
