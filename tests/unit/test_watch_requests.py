"""`submgr watch` asks each node in a way that it can answer, and gives each value its own name or none."""

import json
from datetime import UTC, datetime
from pathlib import Path

import pytest

from submgr_core import e2ap, e2sm
from submgr_core.e2sm import Slice, Style, Wish, kpm
from submgr_core.e2sm.kpm import schema
from submgr_core.e2sm.kpm.clock import encode_header
from submgr_lab.ric.flavours import captured_functions
from submgr_lab.ric.kpm import MEASUREMENTS
from submgr_operator.watch.measure import Measure, slices
from submgr_operator.watch.nodes import Node

CASES = json.loads((Path(__file__).parents[1] / "vectors/field-faults.json").read_text())["cases"]
START = datetime(2026, 1, 1, tzinfo=UTC)
OID = "1.3.6.1.4.1.53148.1.2.2.2"
SRSRAN, OAI = (e2sm.identify_all(captured_functions(flavour))[0] for flavour in ("srsran", "oai"))
RATE, DELAY, OTHER_DELAY = "DRB.PacketSuccessRateUlgNBUu", "DRB.PdcpReordDelayUl", "DRB.RlcDelayUl"


def offering(styles):
    return e2sm.identify(OID, kpm.encode_function_definition(Style(*one) for one in named(styles)).hex())


def named(styles):
    return ((number, "a style", tuple(names)) for number, names in styles.items())


STANDARD = offering(dict.fromkeys(range(1, 6), MEASUREMENTS))


def asked(function, **wish):
    """The action definitions, and the notes."""
    notes = []
    items = e2sm.propose(function, Wish(**wish, note=notes.append))
    return [kpm.KpmDefinition.model_validate(one["actions"][0]["definition"]["kpm"]) for one in items], " ".join(notes)


def read(names, *records, function=STANDARD, labels=({"label": {"noLabel": "true"}},), request=(None,)):
    measured = {
        "records": [{"values": [("integer", value) for value in record]} for record in records],
        "measurements": [{"type": ("name", name.encode()), "labels": list(labels)} for name in names],
        "period": 1000,
    }
    message = schema.CODEC.encode("Message", {"format": ("plain", measured)})
    rows = e2sm.reader(function, *request)(encode_header(START), message)
    return " ".join(f"{row}@{(row.time - START).seconds}" for row in rows)


def answered(function, definition):
    return e2sm.reader(function, definition.encode())(*kpm.encode_indication(definition.encode(), len, START))


def test_o_du_high_sends_a_record_for_each_measurement():
    case = CASES["record-per-measurement"]
    rows = e2sm.reader(offering({1: case["offers"]}), None)(
        *(bytes.fromhex(case[key]) for key in ("header", "message"))
    )
    assert [[row.measurement, row.ue or None, row.value] for row in rows] == case["right"]
    assert [(row.time - rows[0].time).total_seconds() for row in rows] == [0, 0.5, 0, 0.5]
    assert read("A", [1, 2, 3], labels=()) == "A=1@0 A=2@1 A=3@2"


@pytest.mark.parametrize(
    ("names", "records", "shown"),
    [
        ("ABC", [[1], [2], [3]], "A=1@0 B=2@0 C=3@0"),
        ("AB", [[1, 2], [3, 4]], "A=1@0 B=2@0 A=3@1 B=4@1"),
        ("ABC", [[1], [2]], "#1=1@0 #1=2@1"),
        ([DELAY, RATE], [[98]], f"{RATE}=98@0"),
        ([DELAY, RATE], [[98], [5, 97]], f"{RATE}=98@0 {DELAY}=5@1 {RATE}=97@1"),
        ([DELAY, "A", OTHER_DELAY], [[1]], "A=1@0"),
        (["A", DELAY, OTHER_DELAY, "B"], [[1, 2, 3]], "A=1@0 #2=2@0 B=3@0"),
        ([DELAY, "A", "B"], [[1]], "#1=1@0"),
        ([DELAY, "A"], [[1, 2, 3]], "#1=1@0 #2=2@0 #3=3@0"),
        # These are two periods without a delay, or a record for each measurement.
        ([DELAY, RATE], [[98], [97]], "#1=98@0 #1=97@1"),
    ],
)
def test_a_value_has_a_name_only_if_the_layouts_can_be_told_apart(names, records, shown):
    assert read(names, *records) == shown


def test_a_report_of_one_period_with_a_record_for_each_measurement_keeps_its_names():
    (definition,), _ = asked(offering({1: [DELAY, RATE]}))
    assert read([DELAY, RATE], [5], [98], request=(definition.encode(), 1000)) == f"{DELAY}=5@0 {RATE}=98@0"
    assert read([DELAY, RATE], [97], [98], request=(definition.encode(), 2000)) == "#1=97@0 #1=98@1"


def test_without_labels_a_record_of_all_values_is_read_too():
    assert read("AB", [1, 2], labels=()) == "A=1@0 B=2@0"


@pytest.mark.parametrize("per_ue", [False, True])
@pytest.mark.parametrize("function", [SRSRAN, STANDARD])
def test_no_request_has_two_values_that_may_be_left_out_or_only_such_a_one(function, per_ue):
    parts = [one.measurements for one in asked(function, per_ue=per_ue)[0]]
    assert sorted(name for part in parts for name in part) == sorted(function.offer.names("", 4 if per_ue else 1))
    assert [part for part in parts if sum("Delay" in name for name in part) > min(1, len(part) - 1)] == []


def test_oais_distributions_are_asked_for_with_their_bins():
    du = offering({1: ["CARR.PDSCHMCSDist", "CARR.PUSCHMCSDist", "L1M.SS-RSRP"], 4: ["DRB.UEThpDl"]})
    bins = {}
    for function in (du, offering({1: ["MR.NRScSSSINR", "RRC.ConnMean"]})):
        for row in (row for one in asked(function)[0] for row in answered(function, one) if not row.ue):
            bins.setdefault(row.measurement, []).append(tuple(int(value) for _, value in row.labels))
    assert bins == {
        "CARR.PDSCHMCSDist": [(x, y, z) for x in range(1, 9) for y in (1, 2, 3) for z in range(32)],
        "CARR.PUSCHMCSDist": [(x, y, z) for x in range(1, 9) for y in (0, 1) for z in range(32)],
        "L1M.SS-RSRP": [(x,) for x in range(128)],
        "MR.NRScSSSINR": [(x,) for x in range(128)],
        "RRC.ConnMean": [()],
    }


@pytest.mark.parametrize("per_ue", [False, True])
@pytest.mark.parametrize("function", [SRSRAN, OAI, offering({1: [f"Vendor.Counter{n}" for n in range(900)], 4: "A"})])
def test_every_report_on_64_ues_fits_through_e2_termination(function, per_ue):
    for definition in asked(function, per_ue=per_ue)[0]:
        header, message = kpm.encode_indication(definition.encode(), lambda _: 2**32 - 1, START)
        kind, body = schema.CODEC.decode("Message", message)["format"]
        if kind == "byUe":
            (first, _) = body["ues"]
            records = [{"values": [("real", 0.1)] * len(definition.measurements)}]
            ue = "gnbDu", {"f1apId": 2**32 - 1, "ranUeId": bytes(8)}
            ues = [{"ue": ue, "measured": first["measured"] | {"records": records}}] * 64
            message = schema.CODEC.encode("Message", {"format": (kind, {"ues": ues})})
        assert len(e2ap.Codec().encode(e2ap.Indication(123, 1, 2, 1, header, message))) <= 8192


@pytest.mark.parametrize("function", [OAI, STANDARD])
def test_each_slice_is_asked_for_and_named_in_its_rows(function):
    definitions, _ = asked(function, names=["DRB.UEThpDl"], per_ue=True, slices=slices([1], ["000001", "ffffff"]))
    assert [one.conditions[0].value_hex for one in definitions] == ["01000001", "01"]
    assert [str(answered(function, one)[0]) for one in definitions] == [
        "DRB.UEThpDl{sst=1,sd=000001}[f1apId=0]=11",
        "DRB.UEThpDl{sst=1}[f1apId=0]=11",
    ]


def test_srsran_cannot_tell_slices_apart_and_that_is_said():
    wish = {"names": ["DRB.UEThpDl"], "per_ue": True, "slices": slices([1, 2], [])}
    (definition,), note = asked(SRSRAN, **wish)
    assert "cannot tell slices apart" in note
    by_slice = asked(OAI, **wish)[0][0]
    assert [answered(SRSRAN, one)[0].labels for one in (definition, by_slice)] == [(), ()]
    assert [bool(e2sm.caveat(SRSRAN, one.encode())) for one in (definition, by_slice)] == [False, True]
    assert "covers all its slices" in asked(STANDARD, slices=[Slice(1)])[1]


def test_ssts_and_sds_are_paired():
    assert slices([1, 2], ["0x1", "0A0B0C"]) == ((1, "000001"), (2, "0a0b0c"))
    assert slices([1, 2, 1], ["000001"]) == ((1, "000001"), (2, "000001"))
    assert slices([], ["000002"]) == ((1, "000002"),)
    for ssts, sds, said in (([1, 2], ["000001"] * 3, "one --sd for each"), ([1], ["10"], "six hex digits")):
        with pytest.raises(ValueError, match=said):
            slices(ssts, sds)


def test_a_node_without_the_later_styles_is_asked_in_the_layout_of_version_2_00():
    function = offering({1: ["RRU.PrbTotDl"], 2: ["Lab.UE.Rsrp"], 3: ["Lab.UE.Rsrp"]})
    (definition,), note = asked(function, per_ue=True)
    (measurement,) = schema.LAYOUTS["v2.01"].decode("Definition", definition.encode())["format"][1]["measurements"]
    assert measurement["conditions"] == [{"condition": ("label", {"noLabel": "true"})}]
    assert "version 2.00" in note
    later = Measure(Wish(per_ue=True)).spec(Node("gnb", {2: function}, {2: OID.replace("2.2.2", "3.2.2")}))
    assert "ul-rSRP" in str(later)


@pytest.mark.parametrize("version", ["v2.00", "v2.01"])
def test_an_early_version_is_asked_in_style_3_though_the_node_also_has_style_4(version):
    function = offering({1: ["A"], 3: ["B"], 4: ["B", "C"]})
    for wish, right in [({"per_ue": True}, [3]), ({"names": ["B"]}, [3]), ({}, [1, 3])]:
        assert [one.style for one in asked(function, kpm_version=version, **wish)[0]] == right
    with pytest.raises(e2sm.E2smError, match=f"KPM {version} has no condition .* in style 4"):
        asked(function, kpm_version=version, names=["C"])


@pytest.mark.parametrize(
    ("styles", "wish", "said"),
    [
        ({4: ["A"]}, Wish(period_ms=20_000), "aborts on a reporting period above"),
        ({4: ["A"]}, Wish(kpm_version="v2.00"), "has no condition"),
        ({1: ["A"]}, Wish(per_ue=True), "no KPM measurement in style 3 or 4"),
    ],
)
def test_options_that_kpm_refuses_do_not_bring_rc_events_instead(styles, wish, said):
    functions = {2: offering(styles), 3: e2sm.identify_all(captured_functions("oai"))[1]}
    node = Node("gnb", functions, {2: OID, 3: ""})
    with pytest.raises(e2sm.E2smError, match=said):
        Measure(wish).spec(node)
    assert Measure(wish, 3).spec(node)["ranFunctionId"] == 3
    assert Measure(wish._replace(names=("RRC Message",))).spec(node)["ranFunctionId"] == 3


def rc_function(case):
    return e2sm.identify("1.3.6.1.4.1.53148.1.1.2.3", CASES[case]["definition"])


def test_rrc_messages_are_numbered_as_the_node_counts_them():
    def numbers(function):
        (item,) = e2sm.propose(function, Wish(["RRC Message"]))
        return [one["rrc"]["message"] for one in item["eventTrigger"]["rc"]["messages"]]

    assert numbers(rc_function("rc-message-numbers")) == [0, 0, 2, 5]
    assert numbers(e2sm.identify_all(captured_functions("oai"))[1]) == [1, 1, 3, 6]


def test_an_rc_parameter_of_another_style_is_not_called_unknown():
    node = Node("gnb", {2: STANDARD, 3: rc_function("rc-offered-but-denied")}, {2: OID, 3: ""})
    with pytest.raises(e2sm.E2smError, match="offers Bearer Id in RC report style 2, and that needs an E2Subscription"):
        Measure(Wish(["Bearer Id"])).spec(node)


def test_a_number_without_octets_is_named_as_such():
    definition = kpm.encode_function_definition([Style(1, "a style", ("A",))])
    damaged = definition.replace(b"\x01\x01\x07\x00Periodic", b"\x00\x01\x07\x00Periodic")
    assert e2sm.identify(OID, damaged.hex()).problem.endswith("a number has no octets")
