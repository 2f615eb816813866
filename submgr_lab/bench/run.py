"""Running the scenarios in turn, with progress."""

import importlib.util
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from submgr_lab import LabError
from submgr_lab.bench import scenarios
from submgr_lab.bench.commands import commands
from submgr_lab.bench.report import Report
from submgr_lab.bench.rig import rig
from submgr_lab.bench.scenarios import LONG, Sizes

SCENARIOS = scenarios.SCENARIOS | {"commands": commands}
QUICK = Sizes(step=300, held=600, resources=300, samples=50, nodes=150, rest_seconds=2)


async def run(only: list[str], peer: str | None, repeats: int, sizes: Sizes, directory: Path) -> None:
    if unknown := set(only) - SCENARIOS.keys():
        raise LabError(f"there is no scenario {', '.join(sorted(unknown))}; choose from {', '.join(SCENARIOS)}")
    if not importlib.util.find_spec("matplotlib"):
        raise LabError("the plot needs matplotlib: install this package with its [bench] extra")
    report, subjects = Report(sizes), {"ours": None, **({"peer": peer} if peer else {})}
    # Ours and the peer take turns, so that a change in the machine's speed meets both.
    rounds = [only or [name for name in SCENARIOS if not (repeat and name in LONG)] for repeat in range(repeats)]
    plan = [(repeat, name, who) for repeat, names in enumerate(rounds) for name in names for who in subjects]
    with Progress(console=Console(stderr=True, highlight=False), refresh_per_second=1) as progress:
        task = progress.add_task("", total=len(plan))
        for number, (repeat, name, who) in enumerate(plan, 1):
            progress.update(task, description=f"{name}, {who}")
            async with rig(subjects[who]) as ready:
                before = _ticks()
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
