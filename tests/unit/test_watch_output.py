"""How `submgr watch` writes rows: the formats, hostile names, a slow reader, and series that are bounded and expire."""

import asyncio
import csv
import io
import json
import os
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from submgr_core.e2sm import Row
from submgr_core.subscriptions.model import Content
from submgr_operator.watch import outlet as outlets
from submgr_operator.watch.collector import Metrics
from submgr_operator.watch.formats import Lines
from submgr_operator.watch.outlet import Outlet
from submgr_operator.watch.receiver import Receiver, Stream
from submgr_operator.watch.series import Latest
from submgr_operator.watch.table import LiveTable
from submgr_operator.watch.wide import Wide

NEW_YEAR = datetime(2026, 1, 1, tzinfo=UTC)
STREAM = Stream("ricxapp/kpimon", "gnb_1", 2, 7, Content(b"", ()), period=1.0, arrived=NEW_YEAR + timedelta(hours=1))
HOSTILE = '=cmd|x, "y"\n\x1b[2J\x9b[bold]\\'


def row(measurement="DRB.UEThpDl", value=5, ue="", labels=(), reliable=True):
    return Row(NEW_YEAR, measurement, labels, ue, value, reliable)


class Captured:
    terminal = behind = False

    def __init__(self):
        self.text = ""

    def write(self, data):
        self.text += data.decode()


def written(form, *rows):
    Lines(form, out := Captured()).add(STREAM, list(rows))
    return out.text


def test_wide_rows_gather_a_period_and_lose_no_value_that_has_no_column():
    wide = Wide(out := Captured(), lambda: [STREAM])

    def arrive(seconds, *rows):
        when = NEW_YEAR + timedelta(seconds=seconds)
        wide.add(replace(STREAM, arrived=when), [one._replace(time=when) for one in rows])

    in_slice = (("sst", "1"), ("sd", "000001"))
    arrive(0, row("A", 1), row("A", 2, "ue=1", in_slice))
    arrive(0.2, row("B", 3), row("=C", None, labels=(("binX", "4"),)))
    arrive(1, row("A", 5))
    assert out.text == ""
    arrive(5, row("B", 6), row("Late", "x,y"))
    wide.flush()
    assert out.text.replace("2026-01-01T00:00:0", "").splitlines() == [
        "time,node,ue,slice,A,B,'=C{binX=4},other",
        "0.000Z,gnb_1,,,1,3,,",
        "0.000Z,gnb_1,ue=1,1/000001,2,,,",
        "1.000Z,gnb_1,,,5,,,",
        '5.000Z,gnb_1,,,,6,,"Late=x,y"',
    ]


def test_a_value_that_was_left_out_is_not_filled_from_the_next_period():
    wide = Wide(out := Captured(), list)
    for seconds, rows in ((0, [row("A", 1)]), (0.999, [row("Delay", 7), row("A", 2)])):
        when = NEW_YEAR + timedelta(seconds=seconds)
        wide.add(replace(STREAM, arrived=when), [one._replace(time=when) for one in rows])
    wide.flush()
    lines = out.text.replace("2026-01-01T00:00:0", "").splitlines()
    assert lines == ["time,node,ue,slice,A,Delay,other", "0.000Z,gnb_1,,,1,,", "0.999Z,gnb_1,,,2,7,"]


def table(*rows):
    live = LiveTable(out := Captured())
    for one in rows:
        live.latest.add(STREAM, [one])
    live.close()
    return out.text


def scraped(latest):
    text = generate_latest(Metrics(latest, Receiver(latest, None))).decode()
    return {family.name: family.samples for family in text_string_to_metric_families(text)}


def test_each_format_has_the_same_eight_fields():
    one = row(value=-1.5, ue="f1apId=1", labels=(("sst", "1"), ("fiveQi", "9")))
    assert written("csv", one) == (
        "time,node,subscription,instance_id,measurement,labels,ue,value\n"
        '2026-01-01T00:00:00.000Z,gnb_1,ricxapp/kpimon,7,DRB.UEThpDl,"sst=1,fiveQi=9",f1apId=1,-1.5\n'
    )
    assert json.loads(written("json", one)) == {
        "time": "2026-01-01T00:00:00.000Z",
        "node": "gnb_1",
        "subscription": "ricxapp/kpimon",
        "instance_id": 7,
        "measurement": "DRB.UEThpDl",
        "labels": {"sst": "1", "fiveQi": "9"},
        "ue": "f1apId=1",
        "value": -1.5,
    }
    assert written("influx", one) == (
        r"e2,node=gnb_1,subscription=ricxapp/kpimon,instance_id=7,measurement=DRB.UEThpDl,labels=sst\=1\,fiveQi\=9,"
        "ue=f1apId\\=1 value=-1.5 1767225600000000000\n"
    )


@pytest.mark.parametrize(
    ("value", "in_csv", "in_json", "in_influx"),
    [
        (None, "", None, "missing=true"),
        (float("nan"), "nan", None, 'text="nan"'),
        (2**64, str(2**64), str(2**64), f"value={2**64}"),
        (10**400, str(10**400), str(10**400), f'text="{10**400}"'),
        ("-idle", "'-idle", "-idle", 'text="-idle"'),
    ],
    ids=["none", "nan", "65 bits", "too large for a float", "text"],
)
def test_a_value_that_is_no_plain_number_breaks_no_format(value, in_csv, in_json, in_influx):
    assert written("csv", row(value=value)).endswith(f",{in_csv}\n")
    assert json.loads(written("json", row(value=value)))["value"] == in_json
    assert written("influx", row(value=value)).split(" ")[1] == in_influx
    assert "DRB.UEThpDl" in table(row(value=1), row(value=value))


def test_a_time_in_the_future_gives_way_to_the_time_of_arrival():
    line = written("json", row()._replace(time=NEW_YEAR + timedelta(days=3)))
    assert datetime.fromisoformat(json.loads(line)["time"]) == STREAM.arrived


def test_a_value_that_the_node_doubts_is_marked():
    assert ",unreliable=true,," in written("csv", row(reliable=False))
    assert " 5? " in table(row(reliable=False))


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "a;=1", '"=1', "\t=1", "\r=1"])
def test_no_cell_is_a_formula_with_either_separator(name):
    text = written("csv", row(name, name))
    for separator in ",;":
        _, cells = csv.reader(io.StringIO(text), delimiter=separator)
        assert not [cell for cell in cells if cell.lstrip().startswith(("=", "+", "-", "@"))]


def test_a_hostile_name_stays_one_field_of_one_line_and_cannot_steer_a_terminal():
    one = row(HOSTILE, HOSTILE, labels=(("cell", HOSTILE),))
    outputs = {form: written(form, one) for form in ("csv", "json", "influx")} | {"table": table(one)}
    assert all(text.replace("\n", "").isprintable() for text in outputs.values())
    assert [len(cells) for cells in csv.reader(io.StringIO(outputs["csv"]))] == [8, 8]
    assert json.loads(outputs["json"])["measurement"] == HOSTILE
    assert r',measurement=\=cmd|x\,\ "y"\n\x1b[2J\x9b[bold]\x5c,labels=' in outputs["influx"]
    assert r' text="=cmd|x, \"y\"\\n\\x1b[2J\\x9b[bold]\\" ' in outputs["influx"]
    assert "[bold]" in outputs["table"]
    (latest := Latest(10, 1, 3.0)).add(STREAM, [row(HOSTILE)])
    (sample,) = scraped(latest)["submgr_e2_value"]
    assert sample.labels["measurement"] == '=cmd|x, "y"\\n\\x1b[2J\\x9b[bold]\\'


def test_the_table_has_the_latest_value_and_a_trend_for_each_ue_in_order():
    rows = [row(value=value, ue=f"f1apId={ue}") for value in (0, 70, None, 30) for ue in (10, 9)]
    assert [line.split(None, 4)[:4] for line in table(*rows).splitlines()] == [
        ["NODE", "UE", "MEASUREMENT", "VALUE"],
        ["gnb_1", "f1apId=9", "DRB.UEThpDl", "30"],
        ["gnb_1", "f1apId=10", "DRB.UEThpDl", "30"],
    ]
    assert "▁█ ▄" in table(*rows)


def test_the_bins_of_a_distribution_come_after_all_else_in_the_table():
    lines = table(row("CARR.PDSCHMCSDist", labels=(("binX", "1"),)), row(ue="f1apId=1")).splitlines()
    assert [line.split()[2] for line in lines[1:]] == ["DRB.UEThpDl", "CARR.PDSCHMCSDist{binX=1}"]


def test_series_are_bounded_and_a_ue_that_leaves_frees_its_own(monkeypatch):
    def ues():
        return {one.labels["ue"]: one.value for one in scraped(latest)["submgr_e2_value"]}

    clock = [100.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    latest = Latest(limit=2, history=1, shortest_life=1.0)
    latest.add(STREAM, [row(ue=ue) for ue in "abc"])
    assert ues() == {"a": 5, "b": 5}
    assert scraped(latest)["submgr_collector_dropped_values"][0].value == 1
    clock[0] += 2.9
    latest.add(STREAM, [row(ue="b", value=6)])
    assert ues() == {"a": 5, "b": 6}
    clock[0] += 1.1
    latest.add(STREAM, [row(ue="c", value=7)])
    assert ues() == {"b": 6, "c": 7}
    latest.add(STREAM, [row(ue="c", value=None)])
    assert ues() == {"b": 6}


@pytest.fixture
def pipe():
    reader, writer = os.pipe()
    os.set_blocking(reader, False)
    with os.fdopen(reader, "rb", buffering=0) as readable, os.fdopen(writer, "wb"):
        yield readable, writer


async def test_a_reader_that_stalls_loses_whole_lines_and_every_one_is_counted(pipe, monkeypatch):
    monkeypatch.setattr(outlets, "MAX_BUFFERED_BYTES", 100_000)
    monkeypatch.setattr(outlets, "_LINGER_SECONDS", 0.05)
    outlet, line = Outlet(pipe[1]), b"x" * 98 + b"\n"
    for _ in range(5000):
        outlet.write(line)
    assert outlet.dropped == 5000 - 100_000 // len(line)
    await outlet.drain()
    assert pipe[0].read() == line * (5000 - outlet.dropped)
    assert 0 < outlet.dropped < 5000


async def test_a_slow_reader_gets_all_that_was_left_at_the_end(pipe):
    outlet, data, taken = Outlet(pipe[1]), b"y" * 10_000 + b"\n", b""
    outlet.write(data * 30)
    drained = asyncio.create_task(outlet.drain())
    while not drained.done():
        await asyncio.sleep(0.01)
        taken += pipe[0].read() or b""
    assert (taken + (pipe[0].read() or b""), outlet.dropped) == (data * 30, 0)


async def test_a_closed_output_ends_the_watch_and_only_a_full_disk_is_a_failure(pipe):
    pipe[0].close()
    with Path("/dev/full").open("wb") as full:
        for descriptor, failed in ((pipe[1], False), (full.fileno(), True)):
            outlet = Outlet(descriptor, (closed := asyncio.Event()).set)
            outlet.write(b"a\nb\n")
            await closed.wait()
            outlet.write(b"c\n")
            assert (outlet.dropped, outlet.behind, outlet.failed) == (3, False, failed)
