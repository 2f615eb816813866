"""`submgr lab`: the local control plane and the simulated RIC, each in the foreground until SIGTERM or Ctrl-C."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from submgr_lab import LabError

if TYPE_CHECKING:
    from submgr_lab.ric import Ric

lab = typer.Typer(help="A local Kubernetes control plane and a simulated RIC.", no_args_is_help=True)

Bind = Annotated[str, typer.Option(help="The address to listen on.")]
Kubernetes = Annotated[
    str | None,
    typer.Option(metavar="VERSION", help="Such as 1.28.11. Default: $SUBMGR_LAB_KUBERNETES, else the latest tested."),
]
Flavour = Annotated[
    Literal["standard", "srsran", "oai", "e2sim"],
    typer.Option(help="Follow the standard, or behave as that real node does, with its functions and faults."),
]
Advertise = Annotated[str | None, typer.Option(help="The name or address that others reach this process by.")]


def _port(help: str) -> Any:
    return typer.Option(help=help, min=1, max=65535)


@lab.command()
def up(
    nodes: Annotated[int | None, typer.Option(help="How many E2 nodes. Default: 3.", min=0, max=100_000)] = None,
    node: Annotated[list[str] | None, typer.Option(help="A node's name, instead; may be repeated.")] = None,
    ues: Annotated[int, typer.Option(help="How many UEs each node has.", min=0, max=1024)] = 2,
    flavour: Flavour = "standard",
    xapp: Annotated[
        list[str] | None,
        typer.Option(help="An xApp's RMR address; may be repeated. Default: 127.0.0.1:4560.", metavar="HOST:PORT"),
    ] = None,
    replay: Annotated[
        Path | None, typer.Option(help="Play the nodes of this recording of `submgr watch`.", dir_okay=False)
    ] = None,
    speed: Annotated[float, typer.Option(help="How many times faster a recording plays.", min=0.001, max=1e6)] = 1.0,
    env_file: Annotated[
        Path, typer.Option(help="The variables for kubectl and xApps. It appears when all is ready.", dir_okay=False)
    ] = Path("lab.env"),
    bind: Bind = "127.0.0.1",
    rest_port: Annotated[int, typer.Option(help="Where xApps subscribe; 0 is any.", min=0, max=65535)] = 8088,
    control_port: Annotated[int, typer.Option(help="The control API's; 0 is any.", min=0, max=65535)] = 3802,
    redis: Annotated[bool, typer.Option("--redis", help="Keep node state in a Redis, for xApps that read it.")] = False,
) -> None:
    """Run a control plane, a simulated RIC and the operator, for kubectl and your xApps."""
    import uvloop

    from submgr_lab import up

    if sum((nodes is not None, bool(node), bool(replay))) > 1 or (replay and flavour != "standard"):
        raise typer.BadParameter("give one of --nodes, --node and --replay; a recording has no --flavour")
    if speed != 1 and not (replay and speed > 0):
        raise typer.BadParameter("--speed is a number, and needs --replay")
    chosen, xapps = node or (3 if nodes is None else nodes), xapp or ["127.0.0.1:4560"]
    options = up.Options(env_file, chosen, ues, flavour, xapps, bind, rest_port, control_port, redis, replay, speed)
    with _foreground():
        uvloop.run(up.run(options, typer.echo))


@lab.command()
def cluster(
    write_kubeconfig: Annotated[
        Path, typer.Option(help="This file appears when the cluster is ready.", dir_okay=False)
    ],
    data_dir: Annotated[Path | None, typer.Option(help="Keep resources, keys and port here.", file_okay=False)] = None,
    bind: Bind = "127.0.0.1",
    advertise: Advertise = None,
    port: Annotated[int | None, _port("The API server's port; a free one by default.")] = None,
    kubernetes: Kubernetes = None,
) -> None:
    """Run etcd, kube-apiserver and the controller manager, with the CRDs installed."""
    import time

    from submgr_lab.cluster import ControlPlane
    from submgr_lab.files import write_private

    with _foreground(), ExitStack() as cleanup:
        if write_kubeconfig.exists() and not ControlPlane.wrote(write_kubeconfig):
            raise LabError(f"{write_kubeconfig} exists and was not written by this command. Choose another path")
        write_kubeconfig.parent.mkdir(parents=True, exist_ok=True)
        write_kubeconfig.unlink(missing_ok=True)
        plane = ControlPlane(data_dir, bind=bind, advertise=advertise, port=port, kubernetes=kubernetes)
        cleanup.enter_context(plane)
        cleanup.callback(write_kubeconfig.unlink, missing_ok=True)
        write_private(write_kubeconfig, plane.kubeconfig_text())
        typer.echo(f"The API server is ready at {plane.server}\nexport KUBECONFIG={write_kubeconfig.absolute()}")
        while True:
            plane.check()
            time.sleep(1)


@lab.command()
def programs(
    directory: Annotated[Path, typer.Argument(help="It is made if need be.", file_okay=False)],
    kubernetes: Kubernetes = None,
) -> None:
    """Put the control plane's programs and kubectl into a directory, for use as KUBEBUILDER_ASSETS elsewhere."""
    import shutil

    from submgr_lab import binaries

    with _foreground():
        directory.mkdir(parents=True, exist_ok=True)
        for name, path in binaries.programs([*binaries.SERVERS, "kubectl"], kubernetes).items():
            if path != (directory / name).absolute():
                shutil.copy(path, directory / name)
            typer.echo(directory / name)


@lab.command()
def ric(
    nodes: Annotated[int, typer.Option(help="How many E2 nodes are connected at the start.", min=0, max=100_000)] = 3,
    flavour: Flavour = "standard",
    xapp: Annotated[
        list[str] | None, typer.Option(help="An xApp's RMR address to register; may be repeated.", metavar="HOST:PORT")
    ] = None,
    submgr: Annotated[str, typer.Option(help="submgr's RMR address.", metavar="HOST:PORT")] = "127.0.0.1:4560",
    submgr_control_port: Annotated[int, _port("Where submgr takes route tables.")] = 4561,
    submgr_rest_port: Annotated[int, _port("submgr's REST port.")] = 8088,
    redis: Annotated[
        str | None, typer.Option(help="Write node state to the Redis at HOST:PORT, or `start` one on loopback.")
    ] = None,
    write_config: Annotated[
        Path | None, typer.Option(help="Write submgr's config file here instead of printing it.", dir_okay=False)
    ] = None,
    stub: Annotated[bool, typer.Option(help="Use a stub Routing Manager and a static route table.")] = False,
    bind: Bind = "127.0.0.1",
    advertise: Advertise = None,
    e2term_port: Annotated[int, _port("E2 Termination's RMR port.")] = 38000,
    rtmgr_port: Annotated[int, _port("Routing Manager's REST port.")] = 3800,
    rtmgr_rmr_port: Annotated[int, _port("Routing Manager's RMR port.")] = 4562,
    e2mgr_port: Annotated[int, _port("E2 Manager's REST port.")] = 3801,
    control_port: Annotated[int, _port("The port of the API that scripts the simulator.")] = 3802,
) -> None:
    """Run E2 Termination with nodes, Routing Manager and E2 Manager, all simulated."""
    import uvloop

    from submgr_lab.redis import RedisServer
    from submgr_lab.ric import Ports, Ric
    from submgr_lab.ric.service import split_address

    with _foreground(), ExitStack() as cleanup:
        dbaas = None
        if redis == "start":
            dbaas = cleanup.enter_context(RedisServer()).env
        elif redis:
            redis_host, redis_port = split_address(redis)
            dbaas = {"DBAAS_SERVICE_HOST": redis_host, "DBAAS_SERVICE_PORT": str(redis_port)}
        ports = Ports(e2term_port, rtmgr_port, rtmgr_rmr_port, e2mgr_port)
        simulator = Ric(nodes, dbaas, stub=stub, bind=bind, host=advertise, ports=ports, flavour=flavour)
        simulator.submgr.add(*split_address(submgr), submgr_control_port, submgr_rest_port)
        for address in xapp or ():
            simulator.register(address, f"{split_address(address)[0]}:4561")
        uvloop.run(_serve(simulator, control_port, write_config))


def demo(
    which: Annotated[Literal["subscriptions", "a1"], typer.Argument(help="The service to show.")] = "subscriptions",
    keep: Annotated[bool, typer.Option("--keep", help="Leave everything running for your own kubectl.")] = False,
    kubeconfig: Annotated[
        Path | None, typer.Option(help="Use this cluster, and install the CRDs in it, instead of a local one.")
    ] = None,
    context: Annotated[str, typer.Option(help="The context in --kubeconfig. Default: its current one.")] = "",
) -> None:
    """Start a control plane, a simulated RIC and the operator, and show them at work."""
    import asyncio

    from submgr_lab import demo
    from submgr_lab.a1 import demo as a1_demo
    from submgr_lab.stage import perform

    if context and not kubeconfig:
        raise typer.BadParameter("--context needs --kubeconfig")
    raise typer.Exit(asyncio.run(perform(a1_demo.story if which == "a1" else demo.story, keep, kubeconfig, context)))


def bench(
    peer: Annotated[
        str | None,
        typer.Option(
            metavar="COMMAND",
            help="A Go submgr to measure too; `-f CONFIG` is appended. It listens on fixed ports of every interface.",
        ),
    ] = None,
    repeats: Annotated[
        int, typer.Option(min=1, help="How often to run each scenario; the long ones run once unless named.")
    ] = 3,
    only: Annotated[
        list[str] | None,
        typer.Option(
            help="latency, rate, deletes, reconnect, ten-items, one-item, sharing, at-rest, commands, bystander, "
            "burst or full; repeatable."
        ),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Small sizes, to see that it runs.")] = False,
    out: Annotated[Path, typer.Option(help="Where the results go.", file_okay=False)] = Path("bench-results"),
    release: Annotated[
        Path | None, typer.Option(help="The source of an earlier release to measure too.", file_okay=False)
    ] = None,
) -> None:
    """Measure the operator beside a bare client of the same API server. Linux only."""
    import uvloop

    from submgr_lab.bench import run
    from submgr_lab.bench.scenarios import Sizes

    with _foreground():
        uvloop.run(run.run(only or [], peer, repeats, run.QUICK if quick else Sizes(), out, release))


async def _serve(ric: "Ric", control_port: int, config_file: Path | None) -> None:
    import asyncio

    import yaml

    from submgr_lab.files import write_private
    from submgr_lab.ric.control import ControlApi
    from submgr_lab.ric.web import Listener

    stopping = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    control = Listener(ric.bind, control_port, ControlApi(ric).answer)
    async with ric:
        await control.start()
        replica = ric.submgr.replicas[0]
        config = yaml.safe_dump(ric.submgr_config(replica))
        if config_file:
            write_private(config_file, config)
        else:
            typer.echo(f"# submgr-config.yaml\n{config}")
        variables = " ".join(f"{name}={value}" for name, value in ric.submgr_env(replica).items())
        typer.echo(f"{len(ric.nodes)} nodes are connected: curl http://{ric.host}:{control_port}/nodes")
        command = f"submgr run -f {config_file or 'submgr-config.yaml'} --bind {ric.bind}"
        typer.echo(f"Start the operator with:\n  {variables} {command}")
        await stopping.wait()
        await control.stop()


@contextmanager
def _foreground() -> Iterator[None]:
    """Turn the first SIGTERM or Ctrl-C into an orderly end, and a failure into one message."""

    def interrupt(*_: object) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: None)
        raise KeyboardInterrupt

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, interrupt)
    try:
        yield
    except KeyboardInterrupt:
        pass
    except (LabError, ValueError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(1) from None
