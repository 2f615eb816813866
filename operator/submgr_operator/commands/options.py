"""The options that several commands share, and how a command is run."""

import re
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Annotated, Any

import typer

from submgr_operator.commands import CommandError

Bind = Annotated[str, typer.Option(help="Address to listen on.")]
Kubeconfig = Annotated[
    Path | None,
    typer.Option(exists=True, dir_okay=False, help="Default: $KUBECONFIG, ~/.kube/config, or the pod's account."),
]
Context = Annotated[str, typer.Option(help="The kubeconfig's context. Default: the current one.", show_default=False)]


def port_option(text: str) -> Any:
    return typer.Option(min=1, max=65535, help=text)


def time_option(text: str) -> Any:
    return typer.Option(parser=_parse_duration, metavar="TIME", help=text, show_default=False)


def _parse_duration(text: str) -> float:
    """As kubectl writes them. A bare number is seconds."""
    units = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "": 1}
    part = r"([0-9]{1,9}(?:\.[0-9]+)?)(ms|s|m|h|$)"
    seconds = sum(float(number) * units[unit] for number, unit in re.findall(part, text))
    if not re.fullmatch(f"(?:{part})+", text) or seconds < 0.001:
        raise typer.BadParameter(f"{text!r} is not a time such as 500ms, 90s, 10m or 1h30m")
    return seconds


def execute(job: Callable[[], Coroutine[Any, Any, int | None]], kubeconfig: Path | None, context: str) -> None:
    """Run a command; what the user can mend ends it with one line and status 1."""
    import uvloop

    from submgr_operator.kube.api import ApiError
    from submgr_operator.kube.credentials import NoCredentials, chosen_cluster
    from submgr_operator.process.config_file import ConfigError

    chosen_cluster.set((kubeconfig, context))
    try:
        code = uvloop.run(job())
    except (CommandError, ConfigError, NoCredentials, ApiError) as error:
        typer.echo(f"submgr: {error}", err=True)
        code = 1
    raise typer.Exit(code or 0)
