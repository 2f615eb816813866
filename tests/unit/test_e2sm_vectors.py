"""Every vector of the service models, and every indication and function definition that a real node has sent."""

import json
from datetime import UTC, datetime
from pathlib import Path

import pytest

from submgr_core import e2ap, e2sm
from submgr_core.e2sm import Offer, kpm
from submgr_core.per import Session

MADE, FAULTS, REAL = (
    json.loads((Path(__file__).parents[1] / f"vectors/{name}.json").read_text())
    for name in ("e2sm", "kpm-faults", "real-nodes")
)
VECTORS = {vector["name"]: vector for vector in MADE["vectors"]}
NEW_YEAR = datetime(2026, 1, 1, tzinfo=UTC)
HEADERS = {"kpm": bytes.fromhex("00ed003780"), "rc": b"\0"}
FLEXRIC_NAMES = [
    *("DRB.PdcpSduVolumeDL", "DRB.PdcpSduVolumeUL", "DRB.RlcSduDelayDl"),
    *("DRB.UEThpDl", "DRB.UEThpUl", "RRU.PrbTotDl", "RRU.PrbTotUl"),
]
WEAK = {"test": "rSRP", "operator": "lessthan", "value": 50}
GUAMI = {"plmn": "00f110", "amfRegionId": 2, "amfSetId": 1, "amfPointer": 0}


def of_type(*types):
    return [name for name, vector in VECTORS.items() if vector["type"] in types]


def octets(name):
    return bytes.fromhex(VECTORS[name]["hex"])


def found(value, key):
    """Every value of this key within a vector's meaning, in order."""
    if isinstance(value, dict):
        return [one for name, part in value.items() for one in ([part] if name == key else found(part, key))]
    return [one for part in value for one in found(part, key)] if isinstance(value, list) else []


def measured(style, names, **more):
    return {"style": style, "measurements": names, "granularityPeriodMs": 1000, **more}


def rrc(channel, message):
    return {"rrc": {"channel": channel, "message": message}}


SPECS = {
    "kpm-action-style4-slice": measured(
        4, FLEXRIC_NAMES, conditions=[{"test": "sNSSAI", "operator": "equal", "valueHex": "01"}]
    ),
    "kpm-action-style1-bin-labels": measured(
        1, ["CARR.PDSCHMCSDist"], labels=[{"binX": {"first": 1}, "binY": {"first": 1}, "binZ": {"first": 0, "last": 2}}]
    ),
    "kpm-action-style3-5qi-label": measured(3, ["DRB.UEThpDl.QOS"], conditions=[{"label": {"fiveQI": 131}}]),
    "kpm-action-style3-test-v2.01": measured(3, ["CQI"], conditions=[WEAK], version="v2.01"),
    "kpm-action-style3-test-v2.02": measured(3, ["CQI"], conditions=[WEAK], version="v2.02"),
    "kpm-action-style4-test-v2.01": measured(4, ["CQI"], conditions=[WEAK], version="v2.01"),
    "kpm-action-style1-slice-labels-cell": measured(
        1,
        ["RRU.PrbUsedDl"],
        granularityPeriodMs=500,
        labels=[{"plmn": "00f110", "sst": 1, "sd": "00000a"}, {"sst": 2, "fiveQI": 9}],
        cell={"plmn": "00f110", "nr": 6733824},
    ),
    "rc-trigger1-rrc-messages": {
        "messages": [rrc("DL-DCCH", 1), *(rrc("UL-DCCH", id) for id in (1, 6, 3)), {"interface": {"type": "f1"}}]
    },
    "rc-trigger2-bearer-setup": {"breakpoint": {"process": 2, "id": 1}},
    "rc-trigger3-cell-changes": {"nodeChanges": [{"change": 1}, {"change": 2}]},
    "rc-trigger4-rrc-state": {"ueChanges": [{"rrcStates": ["any"]}]},
    "rc-trigger5-on-demand": {"onDemand": True},
    "rc-action-report1-message-copy": {"style": 1, "parameters": [{"id": 3}, {"id": 4}]},
    "rc-action-report4-rrc-state": {"style": 4, "parameters": [{"id": 202}]},
    "rc-action-report2-nested-definition": {
        "style": 2,
        "parameters": [{"id": 1}, {"id": 7, "list": [{"id": 21521, "name": "List of PDU Sessions"}]}],
    },
    "rc-action-insert3-handover": {
        "style": 3,
        "indication": 1,
        "parameters": [{"id": 1}, {"id": 7}],
        "ue": {"amfUeNgapId": 300, "guami": GUAMI},
    },
}
POLICY = "rc-action-policy3-offset"


@pytest.mark.parametrize("name", [name for name in of_type("trigger", "action") if name != POLICY])
def test_a_request_can_be_written_readably_and_is_read_back(name):
    model = e2sm.MODELS[VECTORS[name]["model"]]
    is_trigger = VECTORS[name]["type"] == "trigger"
    assert (model.trigger if is_trigger else model.definition).model_validate(SPECS[name]).encode() == octets(name)
    assert (model.describe_trigger if is_trigger else model.describe_definition)(octets(name)) == SPECS[name]


def test_a_policy_is_recognised_but_stays_hex():
    decoded = e2sm.MODELS["rc"].decode_definition(octets(POLICY), Session())
    assert (decoded["style"], decoded["format"][0]) == (3, "policy")
    assert e2sm.describe_definition(e2sm.Function("rc"), octets(POLICY)) == {}


@pytest.mark.parametrize("name", of_type("function"))
def test_a_function_definition_gives_its_model_styles_and_names(name):
    meaning, function = VECTORS[name]["meaning"], e2sm.identify("", VECTORS[name]["hex"])
    styles = function.offer.styles
    assert function.name == VECTORS[name]["model"]
    assert [(style.type or "report", style.style, style.name) for style in styles] == [
        (kind.lower(), style[f"ric-{kind}Style-Type"], style[f"ric-{kind}Style-Name"])
        for kind in ("Report", "Insert", "Policy", "Control")
        for listed in found(meaning, f"ric-{kind}Style-List")
        for style in listed
    ]
    assert [one for style in styles for one in style.measurements] == found(meaning, "measName")
    lists = ("Report", "InsertIndication", "PolicyAction", "ControlAction")
    offered = [found(meaning, f"ran-{kind}Parameters-List") for kind in lists]
    named = zip(found(offered, "ranParameter-ID"), found(offered, "ranParameter-name"), strict=True)
    assert [one for style in styles for one in style.parameters] == list(named)


@pytest.mark.parametrize("name", [name for name in of_type("header") if name != "rc-header1"])
def test_a_kpm_header_gives_the_time_that_its_sender_meant(name):
    report = kpm.decode_indication(octets(name), octets("kpm-message1-bin-labels"))
    assert report.start == datetime.fromisoformat(VECTORS[name]["time"])


def test_an_rc_header_names_the_event():
    (row,) = e2sm.reader(e2sm.Function("rc"), None)(octets("rc-header1"), octets("rc-message1-rrc-copy"))
    assert row.labels == (("condition", "2"),)


BINS = "CARR.PDSCHMCSDist{{binX=1,binY=1,binZ={}}}={}"
READINGS = {
    "kpm-message1-bin-labels": " ".join(BINS.format(*one) for one in enumerate((0, 17, 70000))),
    "kpm-message1-unnamed-not-satisfied": "#1=5 #2=none #1=none? #2=6?",
    "kpm-message2-first-has-no-ue": "B[f1apId=1]=7",
    "kpm-message2-ues-per-period": "A[f1apId=1]=7 A[f1apId=1]=8 A[f1apId=2]=9",
    "kpm-message2-v2.00": "id:91[amfUeNgapId=1]=5 id:91[amfUeNgapId=2]=6",
    "kpm-message3-flexric": " ".join(
        f"{name}[amfUeNgapId=112358132134]={value.get('integer', value.get('real'))}"
        for record in found(VECTORS["kpm-message3-flexric"]["meaning"], "measRecord")
        for name, value in zip(FLEXRIC_NAMES, record, strict=True)
    ),
    "rc-message1-rrc-copy": "id:3=0800",
    "rc-message2-rrc-state": "id:202[amfUeNgapId=7]=0",
    "rc-message4-on-demand": "context{cell=00f110/6733824}[amfUeNgapId=7]=none",
    "rc-message5-insert": "id:1.id:2.id:3.id:4=00f110000066c000",
}


def text(rows):
    return " ".join(map(str, rows))


@pytest.mark.parametrize("name", of_type("message"))
def test_a_message_gives_each_value_under_its_own_name(name):
    model = VECTORS[name]["model"]
    assert text(e2sm.reader(e2sm.Function(model), None)(HEADERS[model], octets(name))) == READINGS[name]


def test_no_vector_is_of_a_type_that_is_not_tested():
    assert of_type("trigger", "action", "function", "header", "message") == list(VECTORS)


def read(name, spec, offer=None):
    definition = kpm.KpmDefinition.model_validate(spec).encode()
    return e2sm.reader(e2sm.Function("kpm", offer), definition)(HEADERS["kpm"], octets(name))


def test_a_message_without_names_takes_those_of_the_action_definition_if_the_counts_fit():
    unnamed = "kpm-message1-unnamed-not-satisfied"
    rows = read(unnamed, measured(2, ["A", "B"], ue={"f1apId": 4}))
    assert text(rows) == "A[f1apId=4]=5 B[f1apId=4]=none A[f1apId=4]=none? B[f1apId=4]=6?"
    assert [(row.time - NEW_YEAR).total_seconds() for row in rows] == [0, 0, 1, 1]
    assert text(read(unnamed, measured(1, ["A"], labels=[{"sst": 1}, {"sst": 2}]))[:2]) == "A{sst=1}=5 A{sst=2}=none"
    assert text(read(unnamed, measured(1, ["A", "B", "C"]))) == READINGS[unnamed]


def test_a_measurement_id_is_named_by_the_function_definition():
    offer = Offer((e2sm.Style(3, "UEs", ("CQI",), (e2sm.Named(91, "CQI"),)),))
    spec = measured(3, None, measurementIds=[91], conditions=[{"label": {}}], version="v2.00")
    assert text(read("kpm-message2-v2.00", spec, offer)) == "CQI[amfUeNgapId=1]=5 CQI[amfUeNgapId=2]=6"


FAULTS_IN_WORDS = {
    "labels-lost": READINGS["kpm-message1-bin-labels"],
    "incomplete-flag-lost": "#1=5?",
}


@pytest.mark.parametrize("case", [one for one in FAULTS["cases"] if "message" in one], ids=lambda one: one["name"])
def test_what_the_first_release_misread_is_read_rightly(case):
    report = kpm.decode_indication(bytes.fromhex(case["header"]), bytes.fromhex(case["message"]))
    reading = f"start {report.start:%Y-%m-%d %H:%M:%S}" if case["name"].startswith("time") else str(report)
    assert reading == FAULTS_IN_WORDS.get(case["name"], case["right"])


@pytest.mark.parametrize("case", [one for one in FAULTS["cases"] if "spec" in one], ids=lambda one: one["name"])
def test_each_version_has_its_layout_and_a_spec_without_one_keeps_its_bytes(case):
    def encoded(version):
        return kpm.KpmDefinition.model_validate(case["spec"] | {"version": version}).encode().hex()

    standard = {f"v{name[:4]}": right for name, right in case["right"].items() if name != "FlexRIC 2023"}
    assert {version: encoded(version) for version in standard} == standard
    assert encoded(None) == case["product"]


FLEXRIC_RC = "report 1: 2, report 4: 1, control 1: 4"
OFFERS = {
    ("gnbd_001_001_00019b_0", 2): ("kpm", "1: 15, 2: 14, 3: 14, 4: 14, 5: 14"),
    ("gnbd_001_001_00019b_0", 3): ("rc", "control 2: 12"),
    ("gnbd_001_001_00019b_0", 4): ("ccc", None),
    ("gnb_505_001_00000001", 2): ("kpm", "4: 7, 1: 1"),
    ("gnb_505_001_00000001", 3): ("rc", FLEXRIC_RC),
    ("gnb_505_001_00000001", 142): ("", None),
    ("gnbd_505_001_00000002_16", 2): ("kpm", "4: 5, 1: 1"),
    ("gnbd_505_001_00000002_16", 3): ("rc", ""),
    ("gnbd_505_001_00000002_16", 142): ("", None),
    ("gnb_505_001_00000002", 2): ("kpm", "4: 2, 1: 1"),
    ("gnb_505_001_00000002", 3): ("rc", FLEXRIC_RC),
    ("gnb_734_373_16b8cef1", 0): ("kpm", "1: 9, 2: 9, 3: 9, 4: 9, 5: 9"),
}
"""The service model, and each style with its number of measurements or parameters."""


@pytest.mark.parametrize("captured", REAL["ran_functions"], ids=lambda one: f"{one['node']}-{one['id']}")
def test_a_real_nodes_function_is_read_and_survives_the_e2node(captured):
    function = e2sm.identify(captured["oid"], captured["definition_hex"], captured["id"])
    styles = function.offer and ", ".join(
        f"{one.type} {one.style}: {len(one.measurements or one.parameters)}".strip() for one in function.offer.styles
    )
    assert (function.name, styles, function.problem) == (*OFFERS[captured["node"], captured["id"]], "")
    assert e2sm.Function.from_status(function.status()).offer == function.offer
    node = [one for one in REAL["ran_functions"] if one["node"] == captured["node"]]
    like_flexric = any(e2sm.identify(one["oid"], one["definition_hex"], one["id"]).like_flexric for one in node)
    assert like_flexric == captured["origin"].startswith("flexric")


TWO_UES = "DRB.UEThpDl[f1apId=0]=2000.0 DRB.UEThpDl[f1apId=1]=2000.0"
EMULATED = "DRB.UEThpDl[amfUeNgapId=112358132134]=5.2185206098249575 DRB.UEThpUl[amfUeNgapId=112358132134]=5.86134"
CAPTURED_READINGS = [
    ("06:13:35.678", 2, "DRB.UEThpUl=2000.0 DRB.UEThpDl=4000.0"),
    ("06:14:02.284", 2, "#1=1714636915? #1=none?"),  # its lists of UEs do not fit its values
    ("06:14:20.484", 1, "DRB.UEThpDl=2000.0"),
    ("06:14:20.808", 2, TWO_UES),
    ("06:14:21.071", 2, TWO_UES),
    ("06:14:21.439", 2, TWO_UES),
    ("06:14:22.096", 14, EMULATED),
    ("06:22:07.023", 1, "DRB.UEThpDl=4000.0"),
    (None, 1, "event{indication=48787}[amfUeNgapId=41]=none"),
    (None, 12, "id:3765{condition=57208}[amfUeNgapId=41]=0100001001101001"),
    (None, 5, "id:2837{condition=2539}[amfUeNgapId=40]=80.10971069335938 id:351{condition=2539}[amfUeNgapId=40]=929"),
]
"""The time of day, the number of values, and how they begin."""


@pytest.mark.parametrize(("captured", "reading"), list(zip(REAL["indications"], CAPTURED_READINGS, strict=True)))
def test_a_real_nodes_indication_is_read_from_the_whole_pdu(captured, reading):
    indication = e2ap.Codec().decode(bytes.fromhex(captured["pdu_hex"]))
    assert (indication.header.hex(), indication.message.hex()) == (captured["header_hex"], captured["message_hex"])
    function = e2sm.Function("kpm" if captured["what"].startswith("KPM") else "rc")
    rows = e2sm.reader(function, None)(indication.header, indication.message)
    time, count, start = reading
    assert (rows[0].time and rows[0].time.isoformat()[:23]) == (time and f"2026-12-21T{time}")
    assert (len(rows), text(rows)[: len(start)]) == (count, start)
