"""The simulated parts wired together, and the config and variables that point a Subscription Manager at them."""

import tempfile
import time
from collections.abc import Iterable, Mapping
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from submgr_core.e2ap import Codec
from submgr_core.e2sm import LARGEST_INDICATION
from submgr_core.nodes import Connection, Node, RanFunction
from submgr_core.nodes.sdl import SdlConfig
from submgr_lab.files import write_private
from submgr_lab.process import free_port
from submgr_lab.redis import RedisServer
from submgr_lab.ric import flavours, kpm
from submgr_lab.ric.codec import NodeCodec
from submgr_lab.ric.e2mgr import E2Manager
from submgr_lab.ric.e2term import E2Termination
from submgr_lab.ric.node import E2Node
from submgr_lab.ric.replay import Replay, ReplayNode
from submgr_lab.ric.routes import Reader
from submgr_lab.ric.rtmgr import RoutingManager
from submgr_lab.ric.service import Replica, Service
from submgr_lab.ric.xapp import Xapp

_SETUP_HOLD_OFF = 10.0
_GNB_TYPES = {"gnbd": "gNB_DU", "gnbc": "gNB_CU_UP"}


def node_name(index: int, flavour: str = "standard") -> str:
    """OAI and e2sim connect as a whole gNB, the others as a DU."""
    number = 0xAA + index
    return f"gnb_001_001_{number:08x}" if flavour in ("oai", "e2sim") else f"gnbd_001_001_{number:06x}_0"


def default_functions() -> tuple[RanFunction, ...]:
    """Only KPM has a definition; a node takes any bytes for the others."""
    return (
        RanFunction(1, "1.3.6.1.4.1.53148.1.1.2.1", 1),  # E2SM-NI
        kpm.function(2),
        RanFunction(3, "1.3.6.1.4.1.53148.1.1.2.3", 1),  # E2SM-RC
    )


@dataclass(frozen=True, slots=True)
class Ports:
    e2term: int = field(default_factory=free_port)
    rtmgr: int = field(default_factory=free_port)
    rtmgr_rmr: int = field(default_factory=free_port)
    e2mgr: int = field(default_factory=free_port)


class Ric:
    """`async with Ric(nodes=3) as ric`. `nodes` is a count or names; `host` is the name that others reach it by.

    `redis` is a server of the lab, or the DBAAS_* variables of another. Without it, only E2 Manager's REST API
    tells the nodes' state.

    With a `flavour`, the nodes behave as `srsran`, `oai` or `e2sim` do, and E2 Manager refuses a node's E2 Setup for
    ten seconds after its disconnect, and E2 Termination drops a message over 8 KiB, as ric-dep's does.
    """

    def __init__(
        self,
        nodes: int | Iterable[str] = 3,
        redis: RedisServer | Mapping[str, str] | None = None,
        *,
        indications: bool = True,
        stub: bool = False,
        e2ap_version: int = 2,
        bind: str = "127.0.0.1",
        host: str | None = None,
        ports: Ports | None = None,
        flavour: str = "standard",
        ues: int = 2,
    ) -> None:
        self._ues = ues
        self.flavour = flavours.node_class(flavour).flavour
        self._first_nodes = [node_name(n, flavour) for n in range(nodes)] if isinstance(nodes, int) else list(nodes)
        self._dbaas = redis.env if isinstance(redis, RedisServer) else dict(redis or {})
        self._indications = indications
        self.bind, self.host = bind, host or ("127.0.0.1" if bind == "0.0.0.0" else bind)
        self.ports = ports = ports or Ports()
        self.codec = Codec(e2ap_version)
        self._node_codec = NodeCodec(self.codec)
        self.node: dict[str, E2Node] = {}
        """The nodes by name."""
        self.nodes: list[E2Node] = []
        self.xapps: list[Xapp] = []
        self.submgr = Service()
        self.e2term = E2Termination(bind, self.host, ports.e2term, self.submgr, self.node)
        rtmgr_ports = ports.rtmgr, ports.rtmgr_rmr
        self.rtmgr = RoutingManager(bind, self.host, rtmgr_ports, self.submgr, self.e2term.address, stub)
        self.e2term.controller = self.rtmgr.routes.controller
        self.e2term.largest_message = None if self.flavour == "standard" else LARGEST_INDICATION
        self.e2mgr = E2Manager(bind, ports.e2mgr, SdlConfig.from_env(self._dbaas) if self._dbaas else None)
        self.submgr.on_change = self.e2term.on_start = self._spread_routes
        self._cleanup = AsyncExitStack()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as cleanup:
            self._seed = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="submgr-ric-")), "routes.rt")
            for part in (self.e2term, self.rtmgr, self.e2mgr):
                cleanup.push_async_callback(part.stop)
                await part.start()
            await self.add_nodes(self._first_nodes)
            self._cleanup = cleanup.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        for node in self.nodes:
            node.close()
        await self._cleanup.aclose()

    @property
    def indications(self) -> bool:
        return self._indications

    @indications.setter
    def indications(self, on: bool) -> None:
        self._indications = on
        for node in self.nodes:
            node.indicating = on

    @property
    def subscriptions(self) -> set[tuple[str, int]]:
        """The node name and instance id of everything that any node runs."""
        return {(node.name, id) for node in self.nodes for id in node.subscriptions}

    async def add_node(
        self,
        name: str | None = None,
        *,
        connected: bool = True,
        functions: Iterable[RanFunction] | None = None,
        flavour: str | None = None,
    ) -> E2Node:
        """A name that starts with `enb` makes an eNB, whose record lists no functions."""
        if name is None:
            names = (node_name(index, flavour or self.flavour) for index in range(len(self.nodes) + 1))
            name = next(name for name in names if name not in self.node)
        return (await self.add_nodes([name], connected=connected, functions=functions, flavour=flavour))[0]

    async def add_nodes(
        self,
        names: list[str],
        *,
        connected: bool = True,
        functions: Iterable[RanFunction] | None = None,
        flavour: str | None = None,
    ) -> list[E2Node]:
        node_class = flavours.node_class(flavour or self.flavour)
        return await self._announce(self._create(names, node_class, connected, functions))

    async def add_recorded_nodes(self, replay: Replay) -> list[E2Node]:
        added = [self._create([name], ReplayNode, True, functions)[0] for name, functions in replay.functions.items()]
        for node in added:
            assert isinstance(node, ReplayNode)
            node.replay, node.must_wait = replay, self.e2term.is_backed_up
        return await self._announce(added)

    def _create(
        self, names: list[str], node_class: type[E2Node], connected: bool, functions: Iterable[RanFunction] | None
    ) -> list[E2Node]:
        for name in names:
            if name in self.node or not 0 < len(name.encode()) < 32 or any(c.isspace() or c in "|\0" for c in name):
                raise ValueError(f"the node name {name!r} is taken, or is not 1 to 31 bytes without blanks and '|'")
        captured = flavours.captured_functions(node_class.flavour)
        offered = (captured or default_functions()) if functions is None else tuple(functions)
        connection = Connection.CONNECTED if connected else Connection.DISCONNECTED
        added = []
        for name in dict.fromkeys(names):
            nb_id = f"{0xAA + len(self.nodes):022b}"
            if name.lower().startswith("enb"):
                state = Node(name, connection, time.time_ns(), "ENB", "00F110", nb_id, captured)
            else:
                gnb_type = _GNB_TYPES.get(name[:4], "gNB")
                state = Node(name, connection, time.time_ns(), "GNB", "00F110", nb_id, offered, gnb_type)
            node = self.node[name] = node_class(state, self._node_codec, self.e2term.from_node, self.e2mgr.record)
            node.setup_hold_off = 0 if self.flavour == "standard" else _SETUP_HOLD_OFF
            node.indicating, node.cell.ues = self._indications, self._ues
            self.nodes.append(node)
            self.rtmgr.routes.nodes.append(name)
            added.append(node)
        return added

    async def _announce(self, added: list[E2Node]) -> list[E2Node]:
        self._spread_routes()
        await self.rtmgr.settled()
        await self.e2mgr.record(*(node.state for node in added))
        return added

    async def remove_node(self, name: str) -> None:
        """Disconnect a node and delete its record."""
        await self.node[name].disconnect()
        self.nodes.remove(self.node.pop(name))
        self.rtmgr.routes.nodes.remove(name)
        await self.e2mgr.delete(name)

    async def xapp(self, registered: bool = True, port: int | None = None, http_port: int | None = None) -> Xapp:
        xapp = Xapp(self.bind, self.host, (port or free_port(), http_port or free_port()), self.submgr, self.codec)
        self._cleanup.push_async_callback(xapp.stop)
        await xapp.start()
        self.xapps.append(xapp)
        if registered:
            self.register(xapp.address, xapp.address)
        return xapp

    def register(self, xapp: str, control: str | None = None) -> None:
        """Make an xApp's RMR address known to Routing Manager, or put it in the static table."""
        self.rtmgr.register(xapp, control)
        self._spread_routes()

    def submgr_config(self, replica: Replica) -> dict[str, Any]:
        """The Helm chart's config file, with this RIC's addresses, and allowing a watcher on this machine."""
        controls: dict[str, Any] = {
            "e2tSubReqTimeout_ms": 2000,
            "e2tSubDelReqTime_ms": 2000,
            "e2tMaxSubReqTryCount": 2,
            "e2tMaxSubDelReqTryCount": 2,
            "checkE2State": "true",
            "unregisteredHosts": "127.0.0.0/8",
        }
        if not self._dbaas:
            controls |= {"nodeSource": "e2mgr", "e2mgrUrl": f"http://{self.host}:{self.ports.e2mgr}"}
        if not self.rtmgr.stub:
            controls["routeTableSource"] = self.rtmgr.rmr.address
        return {
            "logger": {"level": 3},
            "rmr": {"protPort": f"tcp:{replica.rmr_port}", "maxSize": 8192},
            "rtmgr": {"hostAddr": self.host, "port": self.ports.rtmgr, "baseUrl": "/ric/v1"},
            "controls": controls,
        }

    def submgr_env(self, replica: Replica) -> dict[str, str]:
        env = {"RMR_SRC_ID": replica.host, "RMR_RTG_SVC": str(replica.control_port), **self._dbaas}
        return env | ({"RMR_SEED_RT": str(self._seed)} if self.rtmgr.stub else {})

    @cached_property
    def xapp_routes(self) -> Path:
        """A file with the xApps' route table, for librmr's RMR_SEED_RT. From now on it is kept up to date."""
        write_private(path := self._seed.with_name("xapps.rt"), "".join(self.rtmgr.routes.table(Reader.XAPP)))
        return path

    def _spread_routes(self) -> None:
        if "xapp_routes" in vars(self):
            write_private(self.xapp_routes, "".join(self.rtmgr.routes.table(Reader.XAPP)))
        if not self.rtmgr.stub:
            self.rtmgr.push()
        elif hasattr(self, "_seed"):
            table = self.rtmgr.routes.static_table()
            write_private(self._seed, table)
            self.e2term.table.seed(table)
