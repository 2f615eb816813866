"""E2SM-RC beyond the vectors. The octets here were made or read by asn1tools with the full schema of RC 5.00."""

import json
from pathlib import Path

import pytest
from pydantic import ValidationError

from submgr_core import e2sm
from submgr_core.e2sm import E2smError
from submgr_core.e2sm.rc import RcDefinition, RcTrigger

VECTORS = json.loads((Path(__file__).parents[1] / "vectors/e2sm.json").read_text())["vectors"]
HEX = {vector["name"]: vector["hex"] for vector in VECTORS}
FLEXRIC, TESTER = (e2sm.identify("", HEX[f"rc-function-{name}"]) for name in ("flexric", "insert-policy"))
NO_EVENT = "00"
HANDOVER_OF_UE_5 = "2100050103000000"
NEIGHBOURS = (
    "1000015000f110000000001001ab0000071009a73400000000f110000000002000080000074409a73400004d004000002000f1100000000038"
)
EVERY_KIND_OF_VALUE = (
    "000003000060000140000000016000014000000002288001fb400000000229000380ff054000000003298003a0042840052a80026f6e000620"
)
SEVERAL_INSERTS = "40000e0001030000000001000028800109"
NG_SETUP = {"type": "ng", "procedure": 21, "outcome": "successful"}
RRC = {"channel": "UL-CCCH1", "message": 0}


def read(function, definition, header, message):
    reader = e2sm.reader(function, definition and bytes.fromhex(HEX[definition]))
    return [str(row) for row in reader(bytes.fromhex(header), bytes.fromhex(message))]


@pytest.mark.parametrize(
    ("fields", "octets"),
    [
        (
            {"messages": [{"id": 7, "interface": NG_SETUP, "direction": "incoming", "orNext": True}, {"rrc": RRC}]},
            "000001480006080001152000000145800100",
        ),
        (
            {"ueChanges": [{"rrcStates": ["idle", "inactive"], "orNext": False}, {"idChange": 2}]},
            "18000120000002a028000001200001",
        ),
    ],
)
def test_a_trigger_encodes_and_is_described(fields, octets):
    assert RcTrigger.model_validate(fields).encode().hex() == octets
    assert e2sm.describe_trigger(FLEXRIC, bytes.fromhex(octets)) == {"rc": fields}
    assert e2sm.period_ms(FLEXRIC, bytes.fromhex(octets)) is None


def test_an_insert_with_a_structure_encodes_and_is_described():
    parameter = {"id": 70000, "structure": [{"id": 2, "name": "Cell"}]}
    fields = {"style": 3, "indication": 2, "ue": {"f1apId": 5}, "parameters": [parameter]}
    octets = bytes.fromhex("0001034800010000a001116f010b2000000001018043656c6c1005")
    assert RcDefinition.model_validate(fields).encode() == octets
    assert e2sm.describe_definition(TESTER, octets) == {"rc": fields}


def test_a_described_parameter_has_the_nodes_name_which_is_not_sent():
    octets = bytes.fromhex(HEX["rc-action-report4-rrc-state"])
    described = e2sm.describe_definition(FLEXRIC, octets)["rc"]
    assert described == {"style": 4, "parameters": [{"id": 202, "name": "RRC State Changed To"}]}
    assert RcDefinition.model_validate(described).encode() == octets


@pytest.mark.parametrize(
    ("payload", "fields", "said"),
    [
        (RcTrigger, {}, "exactly one of messages, breakpoint"),
        (RcTrigger, {"onDemand": True, "nodeChanges": [{"change": 1}]}, "exactly one of messages, breakpoint"),
        (RcTrigger, {"messages": [{}]}, "exactly one of rrc and interface"),
        (RcTrigger, {"messages": [{"interface": {"type": "f1", "procedure": 1}}]}, "procedure goes with outcome"),
        (RcTrigger, {"ueChanges": [{}]}, "exactly one of rrcStates and idChange"),
        (RcDefinition, {"style": 1, "parameters": []}, "at least 1 item"),
        (RcDefinition, {"style": 1, "parameters": [{"id": 1}], "ue": {"f1apId": 1}}, "only an insert"),
    ],
)
def test_a_wrong_field_is_named(payload, fields, said):
    with pytest.raises(ValidationError, match=said):
        payload.model_validate(fields)


def test_a_report_has_the_names_that_the_node_gives_in_that_style_and_no_others():
    copy, state = "rc-action-report1-message-copy", "rc-action-report4-rrc-state"
    assert read(FLEXRIC, copy, HEX["rc-header1"], HEX["rc-message1-rrc-copy"]) == ["RRC Message{condition=2}=0800"]
    assert read(FLEXRIC, state, NO_EVENT, HEX["rc-message2-rrc-state"]) == ["RRC State Changed To[amfUeNgapId=7]=0"]
    assert read(FLEXRIC, state, NO_EVENT, HEX["rc-message1-rrc-copy"]) == ["id:3=0800"]


def test_an_insert_is_named_by_the_style_and_indication_that_it_carries():
    assert read(TESTER, None, HANDOVER_OF_UE_5, HEX["rc-message5-insert"]) == [
        "Target.Cell.id:3.id:4{indication=1}[f1apId=5]=00f110000066c000"
    ]
    assert read(TESTER, None, NO_EVENT, SEVERAL_INSERTS) == ["Target{style=3,indication=1}=9"]


def test_the_elements_of_lists_are_numbered_and_every_kind_of_value_is_shown():
    assert read(TESTER, None, NO_EVENT, EVERY_KIND_OF_VALUE) == [
        "id:1.id:2.id:3{item=1.1}=-5",
        "id:1.id:2.id:3{item=1.2}=2.5",
        "id:1.id:4{item=2}=101",
        "id:5=1",
        "id:6=on",
        "id:7=none",
    ]


def test_a_report_on_cells_gives_their_neighbours():
    assert read(TESTER, None, NO_EVENT, NEIGHBOURS) == [
        "context{cell=00f110/1}=ab",
        "pci{cell=00f110/1}=7",
        "pci{cell=00f110/1,neighbour=00f110/2}=8",
        "context{cell=00f110/3}=none",
        "deleted{cell=00f110/3}=1",
    ]


def test_a_damaged_indication_is_refused():
    with pytest.raises(E2smError, match="not an E2SM-RC indication message"):
        read(TESTER, None, NO_EVENT, NEIGHBOURS[:-8])


def test_a_json_model_is_described_and_read_as_text():
    ccc, message = e2sm.Function("ccc"), '{"cells": []}'
    assert e2sm.describe_trigger(ccc, message.encode()) == {"text": message}
    assert read(ccc, None, "", message.encode().hex() + "00") == [f"message={message}"]
