"""The `submgr` command. Each command imports what it needs only when it runs."""

import os
import re
import sys
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer.core import TyperGroup

from submgr_lab import cli as lab
from submgr_operator import version

if TYPE_CHECKING:
    from submgr_operator.watch.address import Address

_HELP_SECTIONS = {
    "Everyday commands": ("explain", "watch", "resend"),
    "Trying it out": ("demo", "lab", "bench"),
    "Running a RIC": ("preflight", "run", "a1", "collect", "import-sdl"),
}


class _Commands(TyperGroup):
    """Lists the commands as _HELP_SECTIONS does."""

    def list_commands(self, ctx: Any) -> list[str]:
        for section, names in _HELP_SECTIONS.items():
            for name in names:
                self.commands[name].rich_help_panel = section  # type: ignore[attr-defined]
        return [name for names in _HELP_SECTIONS.values() for name in names]


app = typer.Typer(
    cls=_Commands,
    help="O-RAN Subscription Manager and A1 policy service as Kubernetes operators.",
    no_args_is_help=True,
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
Config = Annotated[Path | None, typer.Option("--config", "-f", envvar="CFG_FILE", help="The Go submgr's config file.")]
OpsTokenFile = Annotated[
    Path | None, typer.Option(help="Ask for this bearer token on the operations port, except for health and metrics.")
]
Kubeconfig = Annotated[
    Path | None,
    typer.Option(exists=True, dir_okay=False, help="Default: $KUBECONFIG, ~/.kube/config, or the pod's account."),
]
Context = Annotated[str, typer.Option(help="The kubeconfig's context. Default: the current one.", show_default=False)]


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


def _port(text: str) -> Any:
    return typer.Option(min=1, max=65535, help=text)


def _seconds(text: str) -> Any:
    return typer.Option(parser=_parse_duration, metavar="TIME", help=text, show_default=False)


def _parse_duration(text: str) -> float:
    """As kubectl writes them. A bare number is seconds."""
    units = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "": 1}
    part = r"([0-9]{1,9}(?:\.[0-9]+)?)(ms|s|m|h|$)"
    seconds = sum(float(number) * units[unit] for number, unit in re.findall(part, text))
    if not re.fullmatch(f"(?:{part})+", text) or seconds < 0.001:
        raise typer.BadParameter(f"{text!r} is not a time such as 500ms, 90s, 10m or 1h30m")
    return seconds


def _execute(job: Callable[[], Coroutine[Any, Any, int | None]], kubeconfig: Path | None, context: str) -> None:
    """Run a command; what the user can mend ends it with one line and status 1."""
    import uvloop

    from submgr_operator.kube.api import ApiError
    from submgr_operator.kube.credentials import NoCredentials, chosen_cluster
    from submgr_operator.process.config_file import ConfigError

    chosen_cluster.set((kubeconfig, context))
    try:
        code = uvloop.run(job())
    except (ConfigError, NoCredentials, ApiError) as error:
        typer.echo(f"submgr: {error}", err=True)
        code = 1
    raise typer.Exit(code or 0)


@app.command()
def run(
    config: Config = None,
    bind: Bind = "",
    rest_port: Annotated[int, _port("The xApps' subscription API.")] = 8088,
    ops_port: Annotated[int, _port("Health, metrics and operations.")] = 8080,
    namespace: Namespace = "",
    ops_token_file: OpsTokenFile = None,
    kubeconfig: Kubeconfig = None,
    context: Context = "",
) -> None:
    """Run the operator with its facades. The RMR ports come from the config file and RMR_* variables."""
    from submgr_operator.service import Options, serve

    _execute(
        lambda: serve(Options(config, bind, rest_port, ops_port, namespace, ops_token_file), os.environ),
        kubeconfig,
        context,
    )


@app.command()
def preflight(
    config: Config = None,
    namespace: Namespace = "",
    ops_token_file: OpsTokenFile = None,
    kubeconfig: Kubeconfig = None,
    context: Context = "",
) -> None:
    """Start as `run` would, and try the CRDs, the rights, Redis and the Routing Manager. It changes nothing."""
    from submgr_operator.preflight import Preflight
    from submgr_operator.service import Options, serve

    options = Options(config, bind="", rest_port=0, ops_port=0, namespace=namespace, ops_token_file=ops_token_file)
    _execute(lambda: serve(options, os.environ, Preflight), kubeconfig, context)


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
    kubeconfig: Kubeconfig = None,
    context: Context = "",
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
    _execute(lambda: serve(options), kubeconfig, context)


@app.command()
def explain(
    name: Annotated[
        str, typer.Argument(help="An E2Subscription's name or namespace/name, a REST id or an instance id.")
    ],
    namespace: Annotated[str, typer.Option("--namespace", "-n", help="Look only in this namespace.")] = "",
    output: Annotated[Literal["text", "json"], typer.Option("--output", "-o")] = "text",
    kubeconfig: Kubeconfig = None,
    context: Context = "",
) -> None:
    """Say on one screen why an xApp is getting nothing."""
    from submgr_operator.explain import run

    _execute(lambda: run(name, namespace, output), kubeconfig, context)


@app.command()
def resend(
    name: Annotated[str, typer.Argument(help="An E2Subscription's name or namespace/name.")] = "",
    node: Annotated[str, typer.Option(help="All subscriptions to this node instead.")] = "",
    everything: Annotated[bool, typer.Option("--all", help="All subscriptions instead.")] = False,
    namespace: Annotated[str, typer.Option("--namespace", "-n", help="Look only in this namespace.")] = "",
    kubeconfig: Kubeconfig = None,
    context: Context = "",
) -> None:
    """Have subscriptions deleted at their nodes and sent again, under the same ids."""
    from submgr_operator.resend import run

    if bool(name.rpartition("/")[2]) + bool(node) + everything != 1 or name.endswith("/"):
        raise typer.BadParameter("give one of a name, --node and --all")
    _execute(lambda: run(name, node, namespace), kubeconfig, context)


@app.command()
def watch(
    name: Annotated[
        str, typer.Argument(help="An E2Subscription or a set (name or namespace/name), a REST id or an instance id.")
    ] = "",
    node: Annotated[list[str] | None, typer.Option(help="Subscribe to this node instead; may be repeated.")] = None,
    selector: Annotated[
        str | None, typer.Option("--selector", "-l", help="Subscribe to the E2Nodes with these labels; '' is all.")
    ] = None,
    measurement: Annotated[
        list[str] | None,
        typer.Option("--measurement", "-m", help="What to ask the nodes for; may be repeated. Default: all offered."),
    ] = None,
    period: Annotated[float | None, _seconds("The time between two reports. Default: 1s.")] = None,
    per_ue: Annotated[bool, typer.Option("--per-ue", help="Ask for each UE's values, not the whole node's.")] = False,
    sst: Annotated[
        list[int] | None, typer.Option(min=0, max=255, help="The slice whose UEs are meant; may be repeated.")
    ] = None,
    sd: Annotated[list[str] | None, typer.Option(help="Its differentiator, such as 000001; may be repeated.")] = None,
    kpm_version: Annotated[
        Literal["v2.00", "v2.01", "v2.02", "v2.03"] | None,
        typer.Option(help="The nodes' KPM version; v2.03 serves all later ones. Default: by what they offer."),
    ] = None,
    function: Annotated[
        int | None, typer.Option(min=0, max=4095, help="The RAN function's id. Default: one that offers them.")
    ] = None,
    output: Annotated[
        Literal["table", "csv", "wide", "json", "influx"] | None,
        typer.Option("--output", "-o", help="Default: table on a terminal, else csv."),
    ] = None,
    count: Annotated[int | None, typer.Option(min=1, help="End after so many indications.")] = None,
    duration: Annotated[float | None, _seconds("End after this time, such as 90s, 10m or 1h30m.")] = None,
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            envvar="SUBMGR_LISTEN",
            help="Where E2 Termination reaches this process. Default: a free port of this pod or machine.",
        ),
    ] = None,
    bind: Bind = "",
    namespace: Annotated[
        str, typer.Option("--namespace", "-n", help="Look only here, and keep the watcher's own resources here.")
    ] = "",
    kubeconfig: Kubeconfig = None,
    context: Context = "",
) -> None:
    """Show what an xApp is being sent, or measurements of some nodes, as a live table, CSV, JSON or line protocol."""
    from submgr_core.e2sm import Wish
    from submgr_operator.watch.command import Options, watch
    from submgr_operator.watch.measure import Measure, slices

    subscribes = bool(node) or selector is not None
    if sum((bool(name), bool(node), selector is not None)) > 1 or not (name or subscribes or listen):
        raise typer.BadParameter("give one of: a subscription's name, --node, --selector")
    if not subscribes and (measurement or period or per_ue or sst or sd or kpm_version or function is not None):
        raise typer.BadParameter(
            "-m, --period, --per-ue, --sst, --sd, --kpm-version and --function need --node or --selector"
        )
    names = tuple(dict.fromkeys(one.strip() for given in measurement or () for one in given.split(",") if one.strip()))
    try:
        wish = Wish(names, round((period or 1) * 1000), per_ue, slices(sst or (), sd or ()), kpm_version or "")
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    options = Options(
        name=name.strip(),
        nodes=tuple(node or ()),
        selector=selector,
        measure=Measure(wish, function),
        namespace=namespace,
        output=output or "",
        count=count,
        duration=duration,
        listen=_address(listen) if listen else None,
        bind=bind,
    )
    _execute(lambda: watch(options), kubeconfig, context)


@app.command()
def collect(
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="The xApp that the subscriptions name.")],
    bind: Bind = "",
    port: Annotated[int, _port("Metrics and health.")] = 8080,
    max_series: Annotated[int, typer.Option(min=1, help="The most series that are held.")] = 50_000,
    namespace: Annotated[str, typer.Option("--namespace", "-n", help="Look only in this namespace.")] = "",
    kubeconfig: Kubeconfig = None,
    context: Context = "",
) -> None:
    """Receive whatever is declared for this address, and serve the latest values to Prometheus."""
    from submgr_operator.watch.collector import collect

    address = _address(listen)
    _execute(lambda: collect(address, bind, port, namespace, max_series), kubeconfig, context)


def _address(listen: str) -> "Address":
    from submgr_operator.watch.address import Address

    try:
        return Address.parse(listen)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--listen") from None


@app.command()
def import_sdl(
    namespace: Namespace = "",
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Report what would be created, and create nothing.")
    ] = False,
    kubeconfig: Kubeconfig = None,
    context: Context = "",
) -> None:
    """Turn the Go submgr's records in Redis (DBAAS_* variables) into E2Subscriptions with the same ids."""
    from submgr_operator.sdl_import import run

    _execute(lambda: run(namespace, dry_run, os.environ), kubeconfig, context)


def main() -> None:
    """kubectl runs `kubectl e2 ...` as the program `kubectl-e2`, which is installed beside `submgr`."""
    app(prog_name="kubectl e2" if Path(sys.argv[0]).name == "kubectl-e2" else "submgr")
