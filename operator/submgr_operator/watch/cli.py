"""The arguments of `submgr watch` and `submgr collect`. Each imports what it needs only when it runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from submgr_operator.commands.options import Bind, Context, Kubeconfig, execute, port_option, time_option

if TYPE_CHECKING:
    from submgr_operator.watch.address import Address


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
    period: Annotated[float | None, time_option("The time between two reports. Default: 1s.")] = None,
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
    duration: Annotated[float | None, time_option("End after this time, such as 90s, 10m or 1h30m.")] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="FILE", dir_okay=False, help="Also keep the indications in this new file.")
    ] = None,
    source: Annotated[
        Path | None, typer.Option("--from", metavar="FILE", help="Print a recording instead; that needs no cluster.")
    ] = None,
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
    from submgr_operator.watch.command import Options, print_recording, watch
    from submgr_operator.watch.measure import Measure, slices

    subscribes = bool(node) or selector is not None
    shapes = measurement or period or per_ue or sst or sd or kpm_version or function is not None
    if source:
        if name or subscribes or shapes or record or duration:
            raise typer.BadParameter("--from takes only -o and --count")
        execute(lambda: print_recording(source, output or "", count), kubeconfig, context)
    if sum((bool(name), bool(node), selector is not None)) > 1 or not (name or subscribes or listen):
        raise typer.BadParameter("give one of: a subscription's name, --node, --selector, --from")
    if not subscribes and shapes:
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
        record=record,
    )
    execute(lambda: watch(options), kubeconfig, context)


def collect(
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="The xApp that the subscriptions name.")],
    bind: Bind = "",
    port: Annotated[int, port_option("Metrics and health.")] = 8080,
    max_series: Annotated[int, typer.Option(min=1, help="The most series that are held.")] = 50_000,
    namespace: Annotated[str, typer.Option("--namespace", "-n", help="Look only in this namespace.")] = "",
    kubeconfig: Kubeconfig = None,
    context: Context = "",
) -> None:
    """Receive whatever is declared for this address, and serve the latest values to Prometheus."""
    from submgr_operator.watch.collector import collect

    address = _address(listen)
    execute(lambda: collect(address, bind, port, namespace, max_series), kubeconfig, context)


def _address(listen: str) -> "Address":
    from submgr_operator.watch.address import Address

    try:
        return Address.parse(listen)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--listen") from None
