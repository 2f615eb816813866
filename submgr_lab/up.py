"""`submgr lab up`: a control plane, a simulated RIC and the operator, for as long as one command runs."""

import asyncio
import shlex
import signal
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from submgr_lab import LabError
from submgr_lab.binaries import SERVERS, programs
from submgr_lab.cluster import ControlPlane
from submgr_lab.files import write_private
from submgr_lab.operator import Operator
from submgr_lab.process import free_port, is_free
from submgr_lab.redis import RedisServer
from submgr_lab.ric import Ric, node_name
from submgr_lab.ric.control import ControlApi
from submgr_lab.ric.replay import Replay
from submgr_lab.ric.service import split_address
from submgr_lab.ric.web import Listener

_MARK = "# submgr lab up wrote this file, and removes it when it ends.\n"


@dataclass(frozen=True, slots=True)
class Options:
    env_file: Path
    nodes: int | list[str]
    ues: int
    flavour: str
    xapps: list[str]
    bind: str
    rest_port: int
    control_port: int
    redis: bool
    replay: Path | None
    speed: float


async def run(options: Options, say: Callable[[str], None]) -> None:
    """Until SIGTERM or Ctrl-C. Raises LabError, or ValueError for a wrong option."""
    env_file, bind = options.env_file, options.bind
    (xapp_host, _), *_ = map(split_address, options.xapps)
    if env_file.exists() and not env_file.read_bytes().startswith(_MARK.encode()):
        raise LabError(f"{env_file} exists and was not written by this command. Choose another with --env-file")
    rest_port, control_port = _port(options.rest_port, bind, "rest"), _port(options.control_port, bind, "control")
    env_file.unlink(missing_ok=True)
    async with AsyncExitStack() as cleanup:
        directory = Path(cleanup.enter_context(TemporaryDirectory(prefix="submgr-up-")))
        replay = Replay(options.replay, directory, options.speed) if options.replay else None
        redis = cleanup.enter_context(RedisServer()) if options.redis else None
        ric = Ric(0, redis, bind=bind, flavour=options.flavour, ues=options.ues)
        await cleanup.enter_async_context(ric)
        if replay:
            await ric.add_recorded_nodes(replay)
        elif isinstance(options.nodes, int):
            await ric.add_nodes([node_name(index, options.flavour) for index in range(options.nodes)])
        else:
            await ric.add_nodes(options.nodes)
        kubectl = programs([*SERVERS, "kubectl"], any_release=True)["kubectl"]
        cluster = cleanup.enter_context(ControlPlane())
        stopping = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stopping.set)
        operator = Operator(cluster, ric, namespace="default", host=ric.host, rest_port=rest_port)
        cleanup.callback(operator.kill)
        await operator.start()
        for address in options.xapps:
            ric.register(address)
        await (control := Listener(bind, control_port, ControlApi(ric).answer)).start()
        cleanup.push_async_callback(control.stop)
        variables = {
            "KUBECONFIG": str(cluster.kubeconfig),
            "SUBMGR_URL": f"{operator.rest_url}/ric/v1",
            "SUBMGR_LAB_URL": f"http://{ric.host}:{control_port}",
            "E2MGR_URL": f"http://{ric.host}:{ric.ports.e2mgr}",
            # With a route file and no port for pushed tables, librmr is ready at once, in any number of xApps.
            "RMR_SEED_RT": str(ric.xapp_routes),
            "RMR_RTG_SVC": "-1",
            "RMR_SRC_ID": xapp_host,
            **(redis.env if redis else {}),
        }
        lines = [f"export {name}={shlex.quote(value)}\n" for name, value in variables.items()]
        env_file.parent.mkdir(parents=True, exist_ok=True)
        cleanup.callback(env_file.unlink, missing_ok=True)
        write_private(env_file, "".join([_MARK, *lines, f'export PATH="$PATH":{shlex.quote(str(kubectl.parent))}\n']))
        say(_greeting(options, ric, replay, variables, operator))
        while not stopping.is_set():
            cluster.check()
            if not operator.running:
                raise LabError(f"the operator has ended:\n{operator.log()[-2000:]}")
            with suppress(TimeoutError):
                await asyncio.wait_for(stopping.wait(), 1)


def _port(wanted: int, bind: str, name: str) -> int:
    if wanted and not is_free(wanted, bind):
        raise LabError(f"cannot listen on {bind} port {wanted}. Free it, or give --{name}-port; 0 is any free one")
    return wanted or free_port()


def _greeting(options: Options, ric: Ric, replay: Replay | None, variables: dict[str, str], operator: Operator) -> str:
    names = [node.name for node in ric.nodes]
    rows = {
        "Nodes": ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "") or "none",
        "xApps": ", ".join(options.xapps),
        "Subscriptions": f"{variables['SUBMGR_URL']}/subscriptions",
        "Control API": f"{variables['SUBMGR_LAB_URL']}/nodes",
        "Operator's log": str(operator.log_file),
    }
    if replay:
        rows["Recorded requests"] = f"{len(replay.tracks)}{'; the last line was cut off' * replay.cut_off}"
    table = "".join(f"  {name:<18} {text}\n" for name, text in rows.items())
    return (
        f"The lab is up; Ctrl-C ends it.\n{table}In another terminal: . {shlex.quote(str(options.env_file.absolute()))}"
    )
