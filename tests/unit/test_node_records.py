"""The records that the real E2 Manager wrote for real nodes, and what an E2Node shows of them."""

import json
from pathlib import Path

import pytest

from submgr_core.nodes import Connection, Node
from submgr_core.nodes.records import NodebInfo, node_of
from submgr_operator.fleet import facts

CAPTURES = json.loads((Path(__file__).parents[1] / "vectors/real-nodes.json").read_text())
RECORDS = {record["key"].partition("RAN:")[2]: bytes.fromhex(record["value_hex"]) for record in CAPTURES["rnib"]}
READINGS = {
    "enB_macro_208_094_000004": ("DISCONNECTED", "enb", None, "208-94", 4, []),
    "gnb_505_001_00000001": ("CONNECTED", "gnb", "cu-cp", "505-01", 1, [2, 3, 142]),
    "gnb_505_001_00000002": ("DISCONNECTED", "gnb", "cu-cp", "505-01", 2, [2, 3]),
    "gnb_734_373_16b8cef1": ("DISCONNECTED", "gnb", "cu-cp", "734-373", 0x16B8CEF1, [0]),
    "gnbd_001_001_00019b_0": ("CONNECTED", "gnb", "du", "001-01", 411, [2, 3, 4]),
    "gnbd_310_410_0000004d_0": ("DISCONNECTED", "gnb", "du", "310-410", 77, [2, 3]),
    "gnbd_505_001_00000002_16": ("DISCONNECTED", "gnb", "du", "505-01", 2, [2, 3, 142]),
}


def captured(name):
    return node_of(name, NodebInfo.FromString(RECORDS[name]))


@pytest.mark.parametrize("name", RECORDS)
def test_a_captured_record_reads_as_the_node_that_it_was(name):
    status, labels = facts.status(captured(name)), facts.labels(captured(name))
    identity = [status.get(fact) for fact in ("type", "unit", "plmn")]
    functions = [function["id"] for function in status.get("ranFunctions", ())]
    assert (status["connection"], *identity, int(status["nbId"], 2), functions) == READINGS[name]
    assert [labels.get(f"submgr.ricplt/{fact}") for fact in ("type", "unit", "plmn")] == identity
    assert all(map(facts.is_ours, labels))


@pytest.mark.parametrize("function", CAPTURES["ran_functions"], ids=lambda each: f"{each['node']}-{each['id']}")
def test_a_record_holds_the_function_that_the_node_announced(function):
    stored = next(each for each in captured(function["node"]).functions if each.id == function["id"])
    assert (stored.oid, stored.revision) == (function["oid"], function["revision"])
    assert stored.definition.lower() == function["definition_hex"]


def test_an_enb_says_why_it_has_no_functions():
    status = facts.status(captured("enB_macro_208_094_000004"))
    assert status["functions"] == "unknown"
    assert "E2 Manager keeps no RAN functions for an eNB" in status["message"]
    assert "message" not in facts.status(captured("gnb_505_001_00000001"))


@pytest.mark.parametrize(("gnb_node_type", "unit"), [("gNB_CU_UP", "cu-up"), ("", None), ("gNB_RU", None)])
def test_a_unit_is_labelled_only_when_the_record_names_it(gnb_node_type, unit):
    node = node_of("gnbc_001_001_00019b_0", NodebInfo(node_type="GNB", gnb_node_type=gnb_node_type))
    assert facts.labels(node).get("submgr.ricplt/unit") == unit


@pytest.mark.parametrize(("octets", "shown"), [("02f829", "208-92"), ("130010", "310-001"), ("F0F110", "F0F110")])
def test_a_plmn_keeps_its_zeros_and_a_broken_one_is_shown_as_it_is(octets, shown):
    assert facts.status(Node("gnb", Connection.CONNECTED, plmn_id=octets))["plmn"] == shown
