"""The figures of all repeats as a table, as JSON and as a plot."""

import contextlib
import json
import os
import platform
import statistics
from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

from submgr_lab.bench.scenarios import Figures, Sizes

Values = dict[str, float]
_SUBJECTS = ("ours", "peer", "release")


class Row(NamedTuple):
    measure: str
    figure: Callable[[Values], float]
    digits: int = 0
    target: str = ""
    met: Callable[[float], bool] | None = None


def rows(sizes: Sizes) -> list[Row]:
    """A name that starts with `peer ` or `release ` is that one's figure from the same repeat."""

    def plain(measure: str, name: str, digits: int = 0) -> Row:
        return Row(measure, lambda values: values[name], digits)

    def ratio(measure: str, name: str, to: str) -> Row:
        return Row(measure, lambda values: values[name] / values[to], 2)

    def at_most(row: Row, limit: float) -> Row:
        return row._replace(target=f"at most {limit:g}", met=lambda value: round(value, row.digits) <= limit)

    def at_least(row: Row, limit: float) -> Row:
        return row._replace(target=f"at least {limit:g}", met=lambda value: round(value, row.digits) >= limit)

    low, high, many = f"{sizes.step:,}", f"{sizes.held:,}", f"{sizes.resources:,}"
    return [
        plain("POST to notification, median, ms", "median", 1),
        at_most(ratio("... times the peer's", "median", "peer median"), 1.4),
        plain("... the floor: a bare create and a pause of 12 ms", "floor median", 1),
        ratio("... the floor, times the peer's", "floor median", "peer median"),
        plain("POST to notification, p99, ms", "p99", 1),
        at_most(ratio("... times the peer's", "p99", "peer p99"), 2),
        at_most(
            ratio("Median beside 10 silent nodes and 10 dead xApps, times the calm one", "disturbed", "median"), 1.1
        ),
        plain("Set-ups a second, 1 item, 64 at once", "rate"),
        plain("... the floor", "floor"),
        at_least(ratio("... times the floor", "rate", "floor"), 0.6),
        plain("... by applying resources", "applied"),
        plain("CPU a set-up, ms: the Subscription Manager", "subject cpu", 2),
        at_most(ratio("... times the release's", "subject cpu", "release subject cpu"), 0.75),
        plain("... the API server and etcd", "store cpu", 2),
        plain("... the simulator and the load", "rig cpu", 2),
        plain("Deletes a second, 64 at once", "deletes"),
        plain(f"{sizes.nodes:,} nodes reconnect: all run their subscriptions, s", "running again", 1),
        plain("... all resources show Ready, s", "ready again", 1),
        at_most(ratio("... times the release's", "ready again", "release ready again"), 1),
        plain(f"Items a second, 10 a request, {high} held", "ten at high"),
        at_least(ratio("... times the peer's", "ten at high", "peer ten at high"), 1.5),
        at_least(ratio(f"... times the rate with {low} held", "ten at high", "ten at low"), 0.85),
        plain(f"Set-ups a second, 1 item, {high} held", "one at high"),
        at_least(ratio(f"... times the rate with {low} held", "one at high", "one at low"), 0.85),
        plain("CPU for joining a report that has 60 members, ms", "join 60", 1),
        at_most(ratio("... with 600 members, times that", "join 600", "join 60"), 1.2),
        plain("CPU for deleting a resource of 25 items, ms", "delete 25"),
        at_most(ratio("... of 250 items, times that", "delete 250", "delete 25"), 10),
        at_most(plain("API writes for a set-up of 1 item", "writes for one", 2), 2),
        at_most(plain("API writes for a set-up of 10 items", "writes for ten", 2), 2),
        at_most(plain("API writes at rest and across a restart", "writes at rest"), 0),
        at_most(plain("Memory when idle, MB", "idle"), 130),
        at_most(plain("Memory for each resource, kB", "each", 1), 15),
        at_most(plain(f"CPU at rest with {many} resources, % of a core", "cpu", 1), 2),
        plain("Start to serving when empty, s", "start empty", 1),
        plain(f"Start to serving with {many} resources, s", "start", 1),
        at_most(ratio("... times the release's", "start", "release start"), 0.6),
        plain("A bare list and parse of them, s", "list", 2),
        at_most(
            Row("... the start's extra time, times that", lambda v: (v["start"] - v["start empty"]) / v["list"], 2), 3
        ),
        plain("A bystander's request, with an rtmgr that takes 37 ms, median, ms", "bystander calm"),
        at_most(ratio(f"... beside {sizes.step // 2:,} deletes, times that", "beside deletes", "bystander calm"), 3),
        at_most(
            ratio("... beside two names that do not resolve, times that", "beside slow names", "bystander calm"), 3
        ),
        at_most(plain(f"Failures among {sizes.nodes:,} requests at once", "burst failed"), 0),
        at_most(plain(f"With {sizes.full:,} resources: the longest stall, CPU s", "full stall", 2), 0.5),
        at_most(plain("... Leases lost", "full leases lost"), 0),
        at_most(plain("... peak memory, MiB", "full peak"), 800),
        plain("... until all show that their nodes have dropped, s", "full dropped"),
        plain("... until all show Ready after their return, s", "full returned"),
        plain("... until the standby serves after a kill, s", "full taken over"),
        at_most(plain(f"`submgr status` with {sizes.nodes // 2:,} nodes and a set on them, s", "status", 2), 3),
        at_most(plain("`submgr plan` of an edit to that set, s", "plan", 2), 3),
        at_most(plain("`submgr check` of its file, s", "check", 2), 1),
        plain("... with `--nodes`", "check nodes", 2),
        plain("CPU for `submgr explain` of one of its subscriptions, s", "explain cpu", 2),
        Row("CPU stolen by the machine's host, % in the worst scenario", _stolen),
    ]


class Report:
    def __init__(self, sizes: Sizes) -> None:
        self._sizes = sizes
        self._runs: dict[str, dict[int, Figures]] = {who: defaultdict(Figures) for who in _SUBJECTS}

    def add(self, who: str, repeat: int, figures: Figures) -> None:
        for name, value in figures.values.items():
            whose = "release" if name.startswith("release ") else who
            self._runs[whose][repeat].values[name.removeprefix("release ")] = value
        self._runs[who][repeat].curves |= figures.curves

    def table(self) -> str:
        """Markdown. Each cell is the median of the repeats, with the lowest and highest in brackets."""
        others = {who: runs for who, runs in self._runs.items() if who != "ours" and runs}
        ours = [
            run.values
            | {
                f"{who} {name}": one
                for who in others
                for name, one in others[who].get(repeat, Figures()).values.items()
            }
            for repeat, run in self._runs["ours"].items()
        ]
        columns = [who for who in _SUBJECTS[1:] if who in others] or ["peer"]
        lines = [f"| Measure | Ours | {' | '.join(columns).title()} | Target |", "|---" * (3 + len(columns)) + "|"]
        for row in rows(self._sizes):
            if found := _figures(row, ours):
                verdict = "" if row.met is None else ": met" if row.met(statistics.median(found)) else ": **missed**"
                cells = (
                    row.measure,
                    _cell(found, row.digits),
                    *(
                        _cell(_figures(row, [one.values for one in self._runs[who].values()]), row.digits)
                        for who in columns
                    ),
                    row.target + verdict,
                )
                lines.append(f"| {' | '.join(cells)} |")
        return "\n".join(lines) + "\n"

    def write(self, directory: Path) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        (directory / "table.md").write_text(self.table())
        runs = {who: [asdict(run) for run in runs.values()] for who, runs in self._runs.items()}
        machine = {"cores": os.cpu_count(), "platform": platform.platform(), "python": platform.python_version()}
        (directory / "results.json").write_text(
            json.dumps({"machine": machine, "sizes": asdict(self._sizes), **runs}, indent=1)
        )
        if any(run.curves for run in self._runs["ours"].values()):
            self._plot(directory / "rate.png")

    def _plot(self, path: Path) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(8, 4.2), layout="constrained")
        axes = figure.subplots()
        for who, label, colour in (("ours", "submgr-operator", "tab:blue"), ("peer", "Go submgr", "tab:orange")):
            curves = defaultdict(list)
            for run in self._runs[who].values():
                for name, curve in run.curves.items():
                    curves[name].append(curve)
            for (name, repeats), style in zip(curves.items(), ("-", "--"), strict=False):
                held = [point[0] for point in repeats[0]]
                rates = [[point[1] for point in points] for points in zip(*repeats, strict=True)]
                axes.plot(held, list(map(statistics.median, rates)), style, color=colour, label=f"{label}, {name}")
                axes.fill_between(held, list(map(min, rates)), list(map(max, rates)), color=colour, alpha=0.15, lw=0)
        if floors := [run.values["floor"] for run in self._runs["ours"].values() if "floor" in run.values]:
            axes.axhline(statistics.median(floors), color="grey", linestyle=":", label="the floor, 1 item a request")
        axes.set(xlabel="E2 subscriptions held", ylabel="E2 subscriptions set up a second", ylim=(0, None))
        axes.legend(fontsize="small")
        figure.savefig(path, dpi=110)


def _stolen(values: Values) -> float:
    if stolen := [
        value for name, value in values.items() if name.endswith(" stolen") and not name.startswith(_SUBJECTS)
    ]:
        return max(stolen)
    raise KeyError


def _figures(row: Row, runs: list[Values]) -> list[float]:
    found = []
    for values in runs:
        with contextlib.suppress(KeyError):  # its scenario was not part of this repeat
            found.append(row.figure(values))
    return found


def _cell(found: list[float], digits: int) -> str:
    if not found:
        return ""
    middle, low, high = (f"{value:,.{digits}f}" for value in (statistics.median(found), min(found), max(found)))
    return middle if low == high else f"{middle} ({low} to {high})"
