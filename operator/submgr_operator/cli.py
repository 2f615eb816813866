"""The `submgr` command, which only dispatches."""

import atexit
import gc
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from submgr_lab import cli as lab
from submgr_operator import service_cli as services
from submgr_operator import version
from submgr_operator.commands import cli as clients
from submgr_operator.watch import cli as watchers

_SECTIONS: dict[str, dict[str, Callable[..., None] | typer.Typer]] = {
    "Everyday commands": {
        "status": clients.status,
        "nodes": clients.nodes,
        "explain": clients.explain,
        "watch": watchers.watch,
        "resend": clients.resend,
    },
    "Working from git": {"check": clients.check, "plan": clients.plan, "export": clients.export},
    "Trying it out": {"demo": lab.demo, "lab": lab.lab, "bench": lab.bench},
    "Running a RIC": {
        "preflight": services.preflight,
        "run": services.run,
        "a1": services.a1,
        "collect": watchers.collect,
        "import-sdl": services.import_sdl,
    },
}


class _InOrder(TyperGroup):
    """Lists the commands as _SECTIONS does."""

    def list_commands(self, ctx: Any) -> list[str]:
        return [name for commands in _SECTIONS.values() for name in commands]


app = typer.Typer(
    cls=_InOrder,
    help="O-RAN Subscription Manager and A1 policy service as Kubernetes operators.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
for _section, _commands in _SECTIONS.items():
    for _name, _command in _commands.items():
        if isinstance(_command, typer.Typer):
            app.add_typer(_command, name=_name, rich_help_panel=_section)
        else:
            app.command(_name, rich_help_panel=_section)(_command)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"submgr {version()}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """kubectl runs `kubectl e2 ...` as the program `kubectl-e2`, which is installed beside `submgr`."""
    gc.set_threshold(20_000, 20, 20)  # By default the collector would walk all modules and resources again and again.
    atexit.register(gc.freeze)  # Collecting at exit would only waste time.
    app(prog_name="kubectl e2" if Path(sys.argv[0]).name == "kubectl-e2" else "submgr")
