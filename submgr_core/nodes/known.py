"""What a source has reported so far, so that it reports only changes and is slow to call a node gone."""

import logging
from collections.abc import Callable, Collection

from submgr_core.nodes import Node

log = logging.getLogger(__name__)

READS_UNTIL_REMOVED = 3


class KnownNodes:
    def __init__(self, on_node: Callable[[Node], None], on_removed: Callable[[str], None]) -> None:
        self._on_node, self._on_removed = on_node, on_removed
        self.nodes: dict[str, Node] = {}
        self._digests: dict[str, int] = {}
        self._damaged: set[str] = set()
        self._misses: dict[str, int] = {}
        self._last_read: dict[str, Node] = {}

    def report(self, node: Node) -> None:
        if self.nodes.get(node.name) != node:
            self.nodes[node.name] = node
            self._on_node(node)

    def remove(self, name: str) -> None:
        self._digests.pop(name, None)
        self._misses.pop(name, None)
        self._damaged.discard(name)
        if self.nodes.pop(name, None):
            self._on_removed(name)

    def fresh(self, name: str, record: bytes, parse: Callable[[str, bytes], Node]) -> Node | None:
        """The node in a record; None if the bytes are those seen last time, or damaged."""
        digest = hash(record)
        if self._digests.get(name) == digest:
            return None
        self._digests[name] = digest
        try:
            node = parse(name, record)
        except Exception as error:
            self.damaged(name, str(error))
            return None
        self._damaged.discard(name)
        return node

    def damaged(self, name: str, why: str) -> None:
        if name not in self._damaged:
            self._damaged.add(name)
            log.warning("skipping a node record that cannot be read", extra={"node": name, "error": why})

    def distrust(self) -> None:
        """The source was away: read every record anew, and take what is absent then for lost data."""
        self._digests.clear()
        self._last_read.clear()

    def count_absent(self, present: Collection[str]) -> None:
        """Take note of one complete read. A record that vanishes counts as removed only if another has stayed as it
        was. Otherwise the store has lost its data, and what is absent is unknown until its node connects again."""
        earlier, self._last_read = self._last_read, {name: self.nodes[name] for name in present if name in self.nodes}
        intact = any(node.stamp and earlier.get(name) == node for name, node in self._last_read.items())
        absent = {*earlier, *self._misses}.difference(present) if intact else ()
        self._misses = {name: self._misses.get(name, 0) + 1 for name in absent}
        for name in [name for name, misses in self._misses.items() if misses >= READS_UNTIL_REMOVED]:
            self.remove(name)
