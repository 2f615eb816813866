"""E2 Termination: hands requests to nodes by name, and sends what nodes say wherever the route table points."""

from collections import Counter
from collections.abc import Callable, Mapping

from submgr_core.rmr import Frame
from submgr_lab.ric.node import E2Node
from submgr_lab.ric.service import Service
from submgr_lab.ric.wire import Port


class E2Termination(Port):
    """Stopping it only closes its sockets: nodes keep their subscriptions, and what they say meanwhile is lost."""

    trace_bytes = 200

    def __init__(self, bind: str, host: str, port: int, submgr: Service, nodes: Mapping[str, E2Node]) -> None:
        super().__init__(bind, host, port, submgr, self._on_frame)
        self._nodes = nodes
        self.unrouted: Counter[int] = Counter()
        """Messages from nodes that had no route, by message type."""
        self.undeliverable = 0
        """Requests for a node that is unknown or not connected."""
        self.on_start: Callable[[], None] = lambda: None
        self._counter = 0
        self._stale_subid = -1

    async def start(self) -> None:
        await super().start()
        self.on_start()

    def from_node(self, name: str, mtype: int, payload: bytes, subid: int | None) -> None:
        """Neither subid nor xid is echoed, and a send that failed leaves its subid to the next message."""
        self._counter += 1
        subid = self._stale_subid if subid is None else subid
        frame = Frame(mtype, payload, subid=subid, meid=name, xid=b"%15d" % self._counter)
        if self.route(frame):
            self._stale_subid = -1
        else:
            self._stale_subid = subid
            self.unrouted[mtype] += 1

    def _on_frame(self, frame: Frame) -> None:
        node = self._nodes.get(frame.meid)
        if node and node.state.connected:
            node.receive(frame)
        else:
            self.undeliverable += 1
