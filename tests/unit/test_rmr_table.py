"""Route tables against what librmr did with the same text."""

import json
from pathlib import Path

import pytest

from submgr_core.rmr import NoRoute, RouteTable

STORIES = json.loads((Path(__file__).parents[1] / "vectors/rmr-frames.json").read_text())["route_tables"]


def receivers(table, mtype, subid=-1, meid=""):
    try:
        return sorted(table.lookup(mtype, subid, meid))
    except NoRoute:
        return []


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("story", STORIES, ids=lambda story: story["id"])
def test_acks_and_routes_equal_librmrs(story, newline):
    table = RouteTable([story["own_name"], story["own_ip"]])
    for step in story["steps"]:
        text = step["text"].replace("\n", newline)
        if story["loaded_by"] == "seed_file":
            table.seed(text)
        else:
            assert [ack.decode() for ack in table.load(text)] == step["acks"]
        for probe in step["probes"]:
            assert receivers(table, probe["mtype"], probe["subid"], probe["meid"]) == probe["delivered_to"], probe


def test_types_that_we_never_send_are_counted_but_not_kept():
    table = RouteTable(sends=frozenset({12010}))
    assert table.load("newrt|start|t\nmse|12050|1|x:1\nrte|12050|x:1\nmse|12010|-1|e:1\nnewrt|end|3") == [b"OK t \n\0"]
    assert (receivers(table, 12010), receivers(table, 12050, 1)) == (["e:1"], [])


def test_a_block_spans_pushes_and_takes_effect_at_its_end():
    table = RouteTable()
    table.load("newrt|start\nmse|1|-1|old:1\nnewrt|end\nupdatert|start\nmse|1|-1|new:1\n")
    assert receivers(table, 1) == ["old:1"]
    table.load("updatert|end|1\n")
    assert receivers(table, 1) == ["new:1"]


def test_a_deleted_entry_falls_back_to_the_general_one():
    table = RouteTable()
    table.load("newrt|start\nmse|1|-1|any:1\nmse|1|7|own:1\nnewrt|end\nupdatert|start\ndel|1|7\nupdatert|end\n")
    assert receivers(table, 1, 7) == ["any:1"]


def test_a_seed_does_not_let_updates_in():
    table = RouteTable()
    table.seed("newrt|start\nmse|1|-1|seed:1\nnewrt|end")
    assert table.load("updatert|start\nmse|1|-1|new:1\nupdatert|end\n") == []
    assert receivers(table, 1) == ["seed:1"]


@pytest.mark.parametrize("line", ["mse|twelve|1|x:1", "mse|1|one|x:1", "mse|1|2", "rte|1", "mme_ar|x:1", "del"])
def test_a_line_that_cannot_be_read_is_reported_and_the_rest_is_loaded(line):
    faults = []
    table = RouteTable(on_fault=faults.append)
    table.load(f"newrt|start\n{line}\nmse|1|-1|good:1\nnewrt|end\n")
    assert faults == [f"skipped a route table line that cannot be read: {line!r}"]
    assert receivers(table, 1, 2) == ["good:1"]


@pytest.mark.parametrize(
    ("text", "fault"),
    [("newrt|start\nrte|1|x:1\n", "no 'newrt|end' line"), ("rte|1|x:1\nnewrt|end|1\n", "no 'newrt|start' line")],
)
def test_a_seed_that_is_not_a_whole_table_says_what_it_lacks(text, fault):
    faults = []
    table = RouteTable(on_fault=faults.append)
    table.seed(text)
    assert faults == [f"the seed table was not loaded: it has {fault}"]
    assert receivers(table, 1) == []


def test_a_missing_route_says_what_is_missing():
    table = RouteTable(["us:1"])
    table.load("newrt|start\nmse|1|-1|%meid\nmse|2|-1|us:1\nnewrt|end\n")
    for mtype, reason in [(1, "node 'gnb_x'"), (2, "back to ourselves"), (3, "message type 3, subscription id 7")]:
        with pytest.raises(NoRoute, match=reason):
            table.lookup(mtype, 7, "gnb_x")


def test_a_damaged_line_for_another_sender_is_no_fault_of_our_table():
    faults = []
    RouteTable(["submgr:4560"], on_fault=faults.append).load(
        "newrt|start\nmse|,e2mgr:3801|-1|e2term:38000\nnewrt|end\n"
    )
    assert not faults
