"""The `submgr` command. Each command imports what it needs only when it runs."""

import os
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from submgr_lab import cli as lab

app = typer.Typer(
    help="O-RAN Subscription Manager and A1 policy service as Kubernetes operators.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.add_typer(lab.lab, name="lab")
app.command()(lab.demo)
app.command()(lab.bench)

Bind = Annotated[str, typer.Option(help="Address to listen on.")]
Namespace = Annotated[
    str,
    typer.Option(
        "--namespace",
        "-n",
        envvar="POD_NAMESPACE",
        help="Where the Lease and the resources that the service creates live. Default: the pod's or the context's.",
        show_default=False,
    ),
]


def _port(text: str) -> Any:
    return typer.Option(min=1, max=65535, help=text)


def _execute(job: Callable[[], Coroutine[Any, Any, int | None]]) -> None:
    """Run a command; what the user can mend ends it with one line and status 1."""
    import uvloop

    from submgr_operator.kube.api import ApiError
    from submgr_operator.kube.credentials import NoCredentials
    from submgr_operator.process.config_file import ConfigError

    try:
        code = uvloop.run(job())
    except (ConfigError, NoCredentials, ApiError) as error:
        typer.echo(f"submgr: {error}", err=True)
        code = 1
    raise typer.Exit(code or 0)


@app.command()
def run(
    config: Annotated[
        Path | None, typer.Option("--config", "-f", envvar="CFG_FILE", help="The Go submgr's config file.")
    ] = None,
    bind: Bind = "",
    rest_port: Annotated[int, _port("The xApps' subscription API.")] = 8088,
    ops_port: Annotated[int, _port("Health, metrics and operations.")] = 8080,
    namespace: Namespace = "",
) -> None:
    """Run the operator with its facades. The RMR ports come from the config file and RMR_* variables."""
    from submgr_operator.service import Options, serve

    _execute(lambda: serve(Options(config, bind, rest_port, ops_port, namespace), os.environ))


@app.command()
def a1(
    config: Annotated[
        Path | None, typer.Option("--config", "-f", help="The Policy Agent's application_configuration.json.")
    ] = None,
    bind: Bind = "",
    port: Annotated[int, _port("The REST APIs, health and metrics.")] = 8081,
    namespace: Namespace = "",
    supervision_interval: Annotated[
        float, typer.Option(min=0.05, max=86400, metavar="SECONDS", help="Time between two checks of a RIC.")
    ] = 60,
    ca_file: Annotated[
        Path | None, typer.Option(help="PEM authorities for HTTPS to RICs, controllers and the Message Router.")
    ] = None,
    callback_host: Annotated[
        list[str] | None,
        typer.Option(help="A name, pattern or network that callbacks may go to; repeat it. Default: any host."),
    ] = None,
    remove_foreign_policies: Annotated[
        bool, typer.Option("--remove-foreign-policies", help="Delete policies in the RICs that no A1Policy describes.")
    ] = False,
    allow_config_changes: Annotated[
        bool, typer.Option("--allow-config-changes", help="Accept PUT /configuration.")
    ] = False,
    certificate_sha256: Annotated[
        str, typer.Option(metavar="FINGERPRINT", help="Accept only this certificate, in place of any authority.")
    ] = "",
    schema_check: Annotated[
        bool, typer.Option(help="Check policies against their type's schema before sending.")
    ] = True,
) -> None:
    """Run the A1 policy service for the resources of one namespace."""
    from submgr_operator.a1.options import Options
    from submgr_operator.a1.service import serve

    options = Options(
        config=config,
        bind=bind,
        port=port,
        namespace=namespace,
        supervision_interval=supervision_interval,
        ca_file=ca_file,
        callback_hosts=tuple(callback_host or ()),
        remove_foreign_policies=remove_foreign_policies,
        allow_config_changes=allow_config_changes,
        certificate_sha256=certificate_sha256,
        schema_check=schema_check,
    )
    _execute(lambda: serve(options))


@app.command()
def explain(
    name: Annotated[
        str, typer.Argument(help="An E2Subscription's name or namespace/name, a REST id or an instance id.")
    ],
    namespace: Annotated[str, typer.Option("--namespace", "-n", help="Look only in this namespace.")] = "",
    output: Annotated[Literal["text", "json"], typer.Option("--output", "-o")] = "text",
) -> None:
    """Say on one screen why an xApp is getting nothing."""
    from submgr_operator.explain import run

    _execute(lambda: run(name, namespace, output))


@app.command()
def import_sdl(
    namespace: Namespace = "",
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Report what would be created, and create nothing.")
    ] = False,
) -> None:
    """Turn the Go submgr's records in Redis (DBAAS_* variables) into E2Subscriptions with the same ids."""
    from submgr_operator.sdl_import import run

    _execute(lambda: run(namespace, dry_run, os.environ))


def main() -> None:
    app(prog_name="submgr")
