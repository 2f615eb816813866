"""The route table: librmr's text records in, the receivers of a frame out."""

import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache

from submgr_core.rmr.frame import NoRoute

_COMMENT = re.compile(r"(?:^|[ \t])#.*", re.MULTILINE)
_BY_MEID = "%meid"
_ANY_SUBID = -1
MAX_ENTRY_BYTES = 64 * 1024 * 1024
"""The memory for the entries that are kept, counted as their targets and 100 bytes each."""
MAX_NODES = 100_000
_LONGEST_NAME = 255


@dataclass(slots=True)
class _Block:
    """What stands between a start and an end record. It takes effect at the end, or never. None deletes."""

    kind: str
    id: str
    entries: dict[int, dict[int, str | None]] = field(default_factory=dict)
    owners: dict[str, str | None] = field(default_factory=dict)
    entry_count: int = 0
    owner_count: int = 0
    size: int = 0
    """The bytes that the table's entries take once this block is in force."""

    def keep(self, mtype: int, subid: int, targets: str | None) -> None:
        self.size += len(targets or "") + 100
        if self.size <= MAX_ENTRY_BYTES:
            self.entries.setdefault(mtype, {})[subid] = targets


class RouteTable:
    """The routes of the endpoint that is known by the `own` addresses.

    With `sends`, entries for other message types are counted but not kept. Targets stay text until they are looked up,
    because a large table is pushed again every minute and little of it is ever used.
    """

    def __init__(
        self,
        own: Iterable[str] = (),
        sends: frozenset[int] | None = None,
        on_fault: Callable[[str], None] = lambda detail: None,
    ) -> None:
        self.pushed = False
        """Whether a full table has come from Routing Manager. Until then updates are ignored, as in librmr."""
        self._own = frozenset(own)
        self._sends = sends
        self._on_fault = on_fault
        self._entries: dict[int, dict[int, str | None]] = {}
        self._owners: dict[str, str | None] = {}
        self._turns: dict[tuple[int, int], int] = {}
        self._block: _Block | None = None
        self._size = 0
        self._type_of = lru_cache(1024)(self._applicable_type)
        self._groups_of = lru_cache(1024)(self._groups)

    def lookup(self, mtype: int, subid: int = _ANY_SUBID, meid: str = "") -> list[str]:
        """One address from each group of the entry, taking the members of a group in turn."""
        entries = self._entries.get(mtype, {})
        key = subid if entries.get(subid) is not None else _ANY_SUBID
        targets = entries.get(key)
        if targets is None:
            raise NoRoute(f"no route for message type {mtype:d}, subscription id {subid}")
        if targets.strip() == _BY_MEID:
            if owner := self._owners.get(meid):
                return [owner]
            raise NoRoute(f"no route to node {meid!r}: the route table names no E2 Termination for it")
        groups = self._groups_of(targets)
        if not groups:
            raise NoRoute(f"no route for message type {mtype:d}, subscription id {subid}, except back to ourselves")
        turn = 0
        if "," in targets:
            turn = self._turns[mtype, key] = self._turns.get((mtype, key), -1) + 1
        return [group[turn % len(group)] for group in groups]

    def receivers(self, mtype: int, meid: str) -> list[str]:
        """As `lookup`, but it uses up no member's turn."""
        turns = dict(self._turns)
        try:
            return self.lookup(mtype, meid=meid)
        finally:
            self._turns = turns

    def static_targets(self, mtype: int, subid: int) -> frozenset[str]:
        """Every address to which the seed file may send such a message; none once a table has been pushed."""
        entries = {} if self.pushed else self._entries.get(mtype, {})
        targets = entries.get(subid) or entries.get(_ANY_SUBID) or ""
        return frozenset(address for group in self._groups_of(targets) for address in group)

    def seed(self, text: str) -> None:
        """Load a file. It is complete in itself, and does not count as a pushed table."""
        pushed = self.pushed
        acks = self.load(text)
        if self._block is not None:
            self._on_fault(f"the seed table was not loaded: it has no '{self._block.kind}|end' line")
        elif not acks and _COMMENT.sub("", text).strip():
            self._on_fault("the seed table was not loaded: it has no 'newrt|start' line")
        self._block, self.pushed = None, pushed

    def load(self, text: str) -> list[bytes]:
        """Read whole lines; a block may span calls. Returns the payload of an ack for each block that ended."""
        text = text.replace("\r", "\n").replace("\0", "\n")
        if "#" in text:
            text = _COMMENT.sub("", text)
        acks: list[bytes] = []
        type_of, intern = self._type_of, sys.intern
        block = self._block
        for line in text.split("\n"):
            fields = line.split("|")
            try:
                # Nearly every line of a large table is of this shape.
                if fields[0] == "mse" and len(fields) == 4 and block is not None:
                    block.entry_count += 1
                    if (mtype := type_of(fields[1])) is not None:
                        block.keep(mtype, int(fields[2]), intern(fields[3]))
                else:
                    self._record([part.strip() for part in fields], acks)
                    block = self._block
            except ValueError:
                self._on_fault(f"skipped a route table line that cannot be read: {line[:120]!r}")
        return acks

    def _record(self, fields: list[str], acks: list[bytes]) -> None:
        block = self._block
        match fields:
            case ["updatert", *_] if not self.pushed:
                pass
            case ["newrt" | "updatert" | "meid_map", "end", *rest]:
                if block is not None:
                    self._block = None
                    acks.append(self._finish(block, rest[0] if rest else ""))
            case ["newrt" | "updatert" | "meid_map" as kind, _, *rest]:
                if block is not None:
                    self._on_fault(f"dropped a {block.kind} block that had no end")
                    acks.append(_ack("ERR", block, "table not complete"))
                self._block = _Block(kind, rest[0][:128] if rest and rest[0] else "<id-missing>")
                self._block.size = 0 if kind == "newrt" else self._size
            case _ if block is not None:
                self._content(block, fields)

    def _content(self, block: _Block, fields: list[str]) -> None:
        match fields:
            case ["mse", head, subid, targets, *_] | ["rte", head, targets, subid, *_]:
                self._entry(block, head, subid, targets)
            case ["rte", head, targets]:
                self._entry(block, head, "", targets)
            case ["del", head, subid, *_]:
                self._entry(block, head, subid, None)
            case ["mme_ar", owner, meids, *_]:
                self._assign(block, meids, owner)
            case ["mme_del", meids, *_]:
                self._assign(block, meids, None)
            case ["newrt" | "updatert" | "meid_map" | "mse" | "rte" | "del" | "mme_ar" | "mme_del", *_]:
                raise ValueError("too few fields")

    def _entry(self, block: _Block, head: str, subid: str, targets: str | None) -> None:
        block.entry_count += 1
        if (mtype := self._type_of(head)) is not None:
            block.keep(mtype, int(subid or _ANY_SUBID), targets)

    def _assign(self, block: _Block, meids: str, owner: str | None) -> None:
        block.owner_count += 1
        names = meids.split(maxsplit=MAX_NODES)
        if len(block.owners) + len(names) > MAX_NODES or max(map(len, [owner or "", *names])) > _LONGEST_NAME:
            raise ValueError("too many or too long names")
        block.owners.update(dict.fromkeys(names, owner))

    def _finish(self, block: _Block, expected: str) -> bytes:
        count = block.owner_count if block.kind == "meid_map" else block.entry_count
        if expected and expected.lstrip("0") != str(count).lstrip("0"):
            expected = expected[:20]
            self._on_fault(f"dropped a {block.kind} block that announced {expected!r} records and had {count}")
            # librmr reports the number of entries here even for a map.
            return _ack("ERR", block, f"missing table records: expected {expected} got {block.entry_count}\n")
        if block.size > MAX_ENTRY_BYTES:
            self._on_fault(f"dropped a {block.kind} block: the table's entries would take over {MAX_ENTRY_BYTES} bytes")
            return _ack("ERR", block, "table too large")
        self._size = block.size
        if block.kind == "newrt":
            self._entries, self._turns, self.pushed = block.entries, {}, True
        else:
            for mtype, entries in block.entries.items():
                self._entries.setdefault(mtype, {}).update(entries)
        # Routing Manager names all nodes in each map, so the older ones can go when there is no room.
        if block.owners and len(self._owners) > MAX_NODES:
            self._owners.clear()
        self._owners.update(block.owners)
        return _ack("OK", block, "")

    def _applicable_type(self, head: str) -> int | None:
        """The message type in `type[,sender...]`, unless the entry is of no concern to us."""
        if len(head) > 16 * _LONGEST_NAME:
            raise ValueError("too long to be remembered")
        number, *senders = (part.strip() for part in head.split(","))
        if senders and self._own.isdisjoint(senders):
            return None  # before reading the type: a stock RIC's table has another sender's line without one
        return int(number) if self._sends is None or int(number) in self._sends else None

    def _groups(self, targets: str) -> list[list[str]]:
        groups = (map(str.strip, group.split(",")) for group in targets.split(";"))
        others = ([member for member in group if member and member not in self._own] for group in groups)
        return [group for group in others if group]


def _ack(verdict: str, block: _Block, reason: str) -> bytes:
    return f"{verdict} {block.id} {reason}\n\0".encode(errors="replace")
