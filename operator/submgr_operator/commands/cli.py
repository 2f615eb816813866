"""The arguments of the plain clients. Each command imports what it needs only when it runs."""

from functools import partial
from typing import Annotated, Literal

import typer

from submgr_operator.commands.options import Bind, Context, Kubeconfig, execute, time_option

Output = Annotated[Literal["text", "json"], typer.Option("--output", "-o")]
OnlyNamespace = Annotated[str, typer.Option("--namespace", "-n", help="Look only in this namespace.")]
Files = Annotated[
    list[str],
    typer.Option(
        "--filename", "-f", metavar="PATH", help="A file, a folder, or - for standard input; may be repeated."
    ),
]
MoreFiles = Annotated[list[str] | None, typer.Argument(metavar="[PATH]...", help="Further ones, as in -f *.yaml.")]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with status 1 for a warning too.")]


def check(
    files: Files,
    more: MoreFiles = None,
    nodes: Annotated[
        str | None, typer.Option(metavar="FILE", help="What `kubectl get e2nodes -o yaml` prints, for the warnings.")
    ] = None,
    strict: Strict = False,
    output: Output = "text",
) -> None:
    """Find what the API server or the operator would refuse in some files. It needs no cluster."""
    import gc

    gc.disable()  # The command is short, and the collector would take a fifth of its time.
    from submgr_operator.commands.check import run

    if nodes == "-" and "-" in (*files, *(more or ())):
        raise typer.BadParameter("standard input can be only one of -f and --nodes")
    raise typer.Exit(run([*files, *(more or ())], nodes, strict, output))


def plan(
    files: Files,
    more: MoreFiles = None,
    namespace: Annotated[
        str, typer.Option("--namespace", "-n", help="For resources that name none. Default: the context's.")
    ] = "",
    strict: Strict = False,
    output: Output = "text",
    kubeconfig: Kubeconfig = None,
    context: Context = "",
) -> None:
    """Say what applying some files would do to the RIC. It changes nothing."""
    from submgr_operator.commands.plan import run

    execute(lambda: run([*files, *(more or ())], namespace, strict, output), kubeconfig, context)


def status(
    probe: Annotated[float | None, time_option("Also listen to every report for this long, such as 10s.")] = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", envvar="SUBMGR_LISTEN", help="Where the probe is reached, as for watch."),
    ] = None,
    bind: Bind = "",
    namespace: Annotated[
        str, typer.Option("--namespace", "-n", help="Look only here, and keep the probe's own resources here.")
    ] = "",
    output: Output = "text",
    kubeconfig: Kubeconfig = None,
    context: Context = "",
) -> None:
    """Show the whole RIC on one screen. The exit status is 1 if something needs a person."""
    from submgr_operator.commands.status import run

    listener = None
    if probe:
        from submgr_operator.watch import probe as probing
        from submgr_operator.watch.address import Address

        try:
            address = Address.parse(listen) if listen else None
        except ValueError as error:
            raise typer.BadParameter(str(error), param_hint="--listen") from None
        listener = partial(probing.probe, seconds=probe, listen=address, bind=bind, home=namespace)
    execute(lambda: run(namespace, output, listener), kubeconfig, context)


def nodes(
    node: Annotated[str, typer.Argument(help="Show what this node offers.")] = "",
    selector: Annotated[str, typer.Option("--selector", "-l", help="List only the E2Nodes with these labels.")] = "",
    output: Output = "text",
    kubeconfig: Kubeconfig = None,
    context: Context = "",
) -> None:
    """List the nodes, or one node's measurements with their styles and units."""
    from submgr_operator.commands.nodes import run

    if node and selector:
        raise typer.BadParameter("give only one of a node and --selector")
    execute(lambda: run(node.strip(), selector, output), kubeconfig, context)


def export(
    namespace: OnlyNamespace = "",
    node: Annotated[str, typer.Option(help="Only the single subscriptions to this node.")] = "",
    output: Annotated[Literal["yaml", "json"], typer.Option("--output", "-o")] = "yaml",
    kubeconfig: Kubeconfig = None,
    context: Context = "",
) -> None:
    """Print the sets and subscriptions, also those that xApps made, as readable files for git."""
    from submgr_operator.commands.export import run

    execute(lambda: run(namespace, node, output), kubeconfig, context)


def explain(
    name: Annotated[
        str,
        typer.Argument(
            help="A subscription, set or A1 policy (name or namespace/name), a node, a REST id or an instance id."
        ),
    ],
    namespace: OnlyNamespace = "",
    output: Output = "text",
    kubeconfig: Kubeconfig = None,
    context: Context = "",
) -> None:
    """Say on one screen why an xApp is getting nothing."""
    from submgr_operator.commands.explain import run

    execute(lambda: run(name, namespace, output), kubeconfig, context)


def resend(
    name: Annotated[str, typer.Argument(help="The name or namespace/name of an E2Subscription or a set.")] = "",
    node: Annotated[str, typer.Option(help="All subscriptions to this node instead.")] = "",
    everything: Annotated[bool, typer.Option("--all", help="All subscriptions instead.")] = False,
    namespace: OnlyNamespace = "",
    kubeconfig: Kubeconfig = None,
    context: Context = "",
) -> None:
    """Have subscriptions deleted at their nodes and sent again, under the same ids."""
    from submgr_operator.commands.resend import run

    if bool(name.rpartition("/")[2]) + bool(node) + everything != 1 or name.endswith("/"):
        raise typer.BadParameter("give one of a name, --node and --all")
    execute(lambda: run(name, node, namespace), kubeconfig, context)
