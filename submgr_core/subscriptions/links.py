"""The E2 nodes that we know, and whether each can be sent to."""

import bisect
import difflib
from collections import Counter
from collections.abc import Callable

from submgr_core import e2sm, problems
from submgr_core.counters import counters
from submgr_core.nodes import Connection, Node
from submgr_core.subscriptions.model import Link
from submgr_core.work import now

_COUNTERS = {Connection.CONNECTED: "E2StateChangedToUp", Connection.UNDER_RESET: "E2StateChangedToUnderReset"}
_NEIGHBOURS = 3


class Links:
    """Fed by a node source. Listeners get the name of each node that changed."""

    def __init__(self) -> None:
        self.nodes: dict[str, Node] = {}
        self.listeners: list[Callable[[str], None]] = []
        self.outage: str | None = None
        self.heard = False
        """The source has been read once, or has said why not."""
        self.mirrored: Callable[[str], bool] = lambda name: False
        """Whether the cluster shows that this node exists, though the source may have lost its record."""
        self._checked = True
        self._drops: Counter[str] = Counter()
        self._links: dict[str, Link] = {}
        self._seen_at: dict[str, float] = {}
        self._last_flexric: set[str] = set()
        """These were FlexRIC when their record was removed. The agent may still come back with all that it ran."""
        self._connected_names: list[str] | None = None
        """Sorted; None after a change."""

    def check_state(self, checked: bool) -> None:
        """Unchecked, any node can be sent to unless it is under reset."""
        if checked != self._checked:
            self._checked = checked
            for name in list(self._links):
                self._changed(name)

    def on_node(self, node: Node) -> None:
        known, self.nodes[node.name] = self.nodes.get(node.name), node
        if known and known.connected and not node.connected:
            self._drops[node.name] += 1
        if known is None or (known.connection, known.stamp) != (node.connection, node.stamp):
            self._seen_at[node.name], self._connected_names = now(), None
            if self.heard:
                counters[_COUNTERS.get(node.connection, "E2StateChangedToDown")] += 1
        self._changed(node.name)

    def on_removed(self, name: str) -> None:
        if name in self.nodes:
            self.on_node(Node(name, Connection.DISCONNECTED, functions=self.nodes[name].functions))
            (self._last_flexric.add if self.link(name).flexric else self._last_flexric.discard)(name)
            del self.nodes[name], self._seen_at[name]
            self._changed(name)

    def on_health(self, outage: str | None) -> None:
        self.heard, self.outage = True, outage
        if outage:
            problems.report("node_state", outage)

    def link(self, name: str, remember: bool = True) -> Link:
        if name in self._links:
            return self._links[name]
        node = self.nodes.get(name)
        if node is None:
            gone = self._checked and name in self._drops
            link = Link(up=not self._checked, down=gone, drops=self._drops[name], flexric=name in self._last_flexric)
        else:
            up = node.connected or (not self._checked and node.connection is not Connection.UNDER_RESET)
            flexric = any(function.like_flexric for function in e2sm.identify_all(node.functions))
            link = Link(up, not up, node.connected_at, self._drops[name], self._seen_at[name], flexric)
        if remember:
            self._links[name] = link
        return link

    def never_heard_of(self, name: str) -> bool:
        """E2 Manager keeps the records of disconnected nodes, so nothing can have reached a node that has none."""
        return self._checked and self.heard and not self.outage and name not in self.nodes and not self.mirrored(name)

    def why_not_up(self, name: str) -> str:
        if node := self.nodes.get(name):
            resetting = node.connection is Connection.UNDER_RESET
            return f"node {name!r} is {'resetting' if resetting else 'disconnected'} ({node.connection})"
        if self.outage or not self.heard:
            return f"node {name!r} is unknown, because node state cannot be read"
        return f"node {name!r} is unknown"

    def suggestion(self, name: str) -> str:
        """The connected node with the nearest name, as the end of a sentence. Comparing names is slow, so only the
        neighbours in alphabetical order are compared."""
        if self._connected_names is None:
            self._connected_names = sorted(node.name for node in self.nodes.values() if node.connected)
        at = bisect.bisect(self._connected_names, name)
        near = self._connected_names[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS]
        completions = [other for other in near if other.startswith(name)]
        nearest = difflib.get_close_matches(name[:64], completions or near, n=1, cutoff=0)
        return f"the nearest connected node is {nearest[0]!r}" if nearest else "no node is connected"

    def _changed(self, name: str) -> None:
        self._links.pop(name, None)
        for listener in self.listeners:
            listener(name)
