"""The arguments of the plain clients. Each command imports what it needs only when it runs."""

from typing import Annotated, Literal

import typer

from submgr_operator.commands.options import Context, Kubeconfig, execute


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
    from submgr_operator.commands.explain import run

    execute(lambda: run(name, namespace, output), kubeconfig, context)


def resend(
    name: Annotated[str, typer.Argument(help="An E2Subscription's name or namespace/name.")] = "",
    node: Annotated[str, typer.Option(help="All subscriptions to this node instead.")] = "",
    everything: Annotated[bool, typer.Option("--all", help="All subscriptions instead.")] = False,
    namespace: Annotated[str, typer.Option("--namespace", "-n", help="Look only in this namespace.")] = "",
    kubeconfig: Kubeconfig = None,
    context: Context = "",
) -> None:
    """Have subscriptions deleted at their nodes and sent again, under the same ids."""
    from submgr_operator.commands.resend import run

    if bool(name.rpartition("/")[2]) + bool(node) + everything != 1 or name.endswith("/"):
        raise typer.BadParameter("give one of a name, --node and --all")
    execute(lambda: run(name, node, namespace), kubeconfig, context)
