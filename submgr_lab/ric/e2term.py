"""E2 Termination: hands requests to nodes by name, and sends what nodes say wherever the route table points."""

from collections import Counter
from collections.abc import Callable, Mapping

from submgr_core.rmr import Frame
from submgr_lab.ric import ric_control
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
        self.largest_message: int | None = None
        """A node's message that is larger is dropped, and counted in `oversized`."""
        self.oversized = 0
        self.controller: Callable[[int], str | None] = lambda instance_id: None
        """The xApp to which the answer to a RIC Control with this instance id is routed."""
        self.on_start: Callable[[], None] = lambda: None
        self._counter = 0
        self._stale_subid = -1

    async def start(self) -> None:
        await super().start()
        self.on_start()

    def from_node(self, name: str, mtype: int, payload: bytes, subid: int | None) -> None:
        """Neither subid nor xid is echoed, and a send that failed leaves its subid to the next message."""
        if self.largest_message and len(payload) > self.largest_message:
            self.oversized += 1
            return
        self._counter += 1
        subid = self._stale_subid if subid is None else subid
        frame = Frame(mtype, payload, subid=subid, meid=name, xid=b"%15d" % self._counter)
        answers_a_control = mtype in (ric_control.ACKNOWLEDGE, ric_control.FAILURE)
        if self.send_to(self.controller(subid), frame) if answers_a_control else self.route(frame):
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
