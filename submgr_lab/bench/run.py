"""Running the scenarios in turn, with progress."""

import importlib.util
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from submgr_lab import LabError
from submgr_lab.bench import pressure, scenarios
from submgr_lab.bench.commands import commands
from submgr_lab.bench.report import Report
from submgr_lab.bench.rig import rig
from submgr_lab.bench.scenarios import LONG, Sizes

SCENARIOS = scenarios.SCENARIOS | {
    scenario.__name__: scenario for scenario in (commands, pressure.bystander, pressure.burst, pressure.full)
}
_WITH_RELEASE = ("rate", "reconnect", "at-rest", "bystander", "burst")
QUICK = Sizes(step=300, held=600, resources=300, full=600, samples=50, nodes=150, rest_seconds=2)


async def run(
    only: list[str], peer: str | None, repeats: int, sizes: Sizes, directory: Path, release: Path | None = None
) -> None:
    if unknown := set(only) - SCENARIOS.keys():
        raise LabError(f"there is no scenario {', '.join(sorted(unknown))}; choose from {', '.join(SCENARIOS)}")
    if not importlib.util.find_spec("matplotlib"):
        raise LabError("the plot needs matplotlib: install this package with its [bench] extra")
    if release and not (release / "operator" / "submgr_operator").is_dir():
        raise LabError(f"{release} is not a copy of this project's source: it has no operator/submgr_operator")
    report = Report(sizes)

    def subjects(name: str) -> list[str]:
        return ["ours", *(["peer"] if peer else []), *(["release"] if release and name in _WITH_RELEASE else [])]

    # The subjects take turns, so that a change in the machine's speed meets them all.
    rounds = [only or [name for name in SCENARIOS if not (repeat and name in LONG)] for repeat in range(repeats)]
    plan = [(repeat, name, who) for repeat, names in enumerate(rounds) for name in names for who in subjects(name)]
    with Progress(console=Console(stderr=True, highlight=False), refresh_per_second=1) as progress:
        task = progress.add_task("", total=len(plan))
        for number, (repeat, name, who) in enumerate(plan, 1):
            progress.update(task, description=f"{name}, {who}")
            async with rig(peer if who == "peer" else None, release if who == "release" else None) as ready:
                before, ready.release = _ticks(), release
                figures = await SCENARIOS[name](ready, sizes)
                spent = [after - earlier for after, earlier in zip(_ticks(), before, strict=True)]
            figures.values[f"{name} stolen"] = 100 * spent[-1] / sum(spent)
            report.add(who, repeat, figures)
            report.write(directory)  # a run that is cut short keeps what it has
            shown = ", ".join(f"{key} {value:.4g}" for key, value in figures.values.items())
            progress.console.print(f"{number}/{len(plan)} {name}, {who}: {shown}", soft_wrap=True)
            progress.advance(task)
    print(f"{report.table()}\nThe table, the JSON and the plot are in {directory}")


def _ticks() -> list[int]:
    """The machine's CPU time by kind. The last is what the host of a virtual machine gave to others."""
    return [int(ticks) for ticks in Path("/proc/stat").read_text().split()[1:9]]
