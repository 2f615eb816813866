"""The arguments of the commands that run in a RIC's pods. Each imports what it needs only when it runs."""

import os
from pathlib import Path
from typing import Annotated

import typer

from submgr_operator.commands.options import Bind, Context, Kubeconfig, execute, port_option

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


def run(
    config: Config = None,
    bind: Bind = "",
    rest_port: Annotated[int, port_option("The xApps' subscription API.")] = 8088,
    ops_port: Annotated[int, port_option("Health, metrics and operations.")] = 8080,
    namespace: Namespace = "",
    ops_token_file: OpsTokenFile = None,
    kubeconfig: Kubeconfig = None,
    context: Context = "",
) -> None:
    """Run the operator with its facades. The RMR ports come from the config file and RMR_* variables."""
    from submgr_operator.service import Options, serve

    execute(
        lambda: serve(Options(config, bind, rest_port, ops_port, namespace, ops_token_file), os.environ),
        kubeconfig,
        context,
    )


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
    execute(lambda: serve(options, os.environ, Preflight), kubeconfig, context)


def a1(
    config: Annotated[
        Path | None, typer.Option("--config", "-f", help="The Policy Agent's application_configuration.json.")
    ] = None,
    bind: Bind = "",
    port: Annotated[int, port_option("The REST APIs, health and metrics.")] = 8081,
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
    max_policy_mib: Annotated[int, typer.Option(min=1, help="What all accepted policies may take together.")] = 160,
    max_schema_mib: Annotated[int, typer.Option(min=1, help="What all RICs' schemas may take together.")] = 16,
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
        max_policy_mib=max_policy_mib,
        max_schema_mib=max_schema_mib,
    )
    execute(lambda: serve(options), kubeconfig, context)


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

    execute(lambda: run(namespace, dry_run, os.environ), kubeconfig, context)
