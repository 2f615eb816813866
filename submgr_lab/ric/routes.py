"""What Routing Manager remembers, and the route tables that it writes from that."""

from collections.abc import Iterable, Iterator
from enum import Enum, auto

from submgr_lab.ric.service import Service


class Reader(Enum):
    """Who a table is for. The real one sends everyone everything; only submgr, the part under test, needs that."""

    SUBMGR = auto()
    E2TERM = auto()
    XAPP = auto()


class Routes:
    def __init__(self, submgr: Service, e2term: str) -> None:
        self._submgr, self._e2term = submgr, e2term
        self.xapps: set[str] = set()
        self.in_order: list[str] = []
        """Every xApp that has registered, the latest last."""
        self.nodes: list[str] = []
        self.entries: dict[int, set[str]] = {}
        self.added: list[str] = []
        self._turn = False

    def add_line(self, line: str) -> None:
        self.remove_line(line)
        self.added.append(line)

    def remove_line(self, line: str) -> bool:
        """The last line takes the removed one's place, which can change the line that wins."""
        if line not in self.added:
            return False
        self.added[self.added.index(line)] = self.added[-1]
        self.added.pop()
        return True

    def shuffle(self) -> None:
        """The members of an id come in no fixed order, so without a group route the receiver changes."""
        self._turn = not self._turn

    def table(self, reader: Reader) -> list[str]:
        # A typo in the stock chart's config leaves one of E2 Manager's routes without a message type.
        lines = ["newrt|start\n", f"mse|,e2mgr.invalid:3801|-1|{self._e2term}\n"]
        if submgr := ",".join(self._submgr.rmr_addresses):
            lines += [f"mse|{kind},{submgr}|-1|%meid\n" for kind in (12010, 12020)]
            lines += [f"mse|{kind}|-1|{self._submgr.address}\n" for kind in (12011, 12012, 12021, 12022, 12023)]
            lines += [f"mse|{kind},{xapp}|-1|{submgr}\n" for xapp in self.xapps for kind in (12010, 12020)]
        if reader is Reader.XAPP:
            return [*lines, *(f"mse|12040,{xapp}|-1|{self._e2term}\n" for xapp in self.xapps), "newrt|end\n"]
        members = (
            (id, xapp) for id, xapps in self.entries.items() for xapp in sorted(xapps & self.xapps, reverse=self._turn)
        )
        lines += [*self._subscription_lines(reader, members), *self.added, "newrt|end\n", "meid_map|start\n"]
        lines += [f"mme_ar|{self._e2term}|{node}\n" for node in self.nodes]
        return [*lines, f"meid_map|end|{len(self.nodes)}\n"]

    def controller(self, instance_id: int) -> str | None:
        """Who gets the answer to a RIC Control: a member of the subscription with its id, else the last xApp."""
        candidates = self.entries.get(instance_id, set()) & self.xapps or self.xapps
        return next((xapp for xapp in reversed(self.in_order) if xapp in candidates), None)

    def update(self, reader: Reader, members: Iterable[tuple[int, str]]) -> list[str]:
        return ["updatert|start\n", *self._subscription_lines(reader, members), "updatert|end\n"]

    def static_table(self) -> str:
        """The one file of a RIC that has no real Routing Manager: no ids, and every xApp gets every indication."""
        submgr, xapps = ",".join(self._submgr.rmr_addresses), ";".join(sorted(self.xapps))
        targets = {12010: self._e2term, 12020: self._e2term, 12040: self._e2term, 12050: xapps}
        targets |= dict.fromkeys((12011, 12012, 12021, 12022), submgr)
        return "".join(["newrt|start\n", *(f"rte|{kind}|{to}\n" for kind, to in targets.items() if to), "newrt|end\n"])

    def _subscription_lines(self, reader: Reader, members: Iterable[tuple[int, str]]) -> Iterator[str]:
        kinds = ["12050"]
        if reader is Reader.SUBMGR:
            senders = "".join(f",{address}" for address in self._submgr.rmr_addresses)
            kinds = [*(f"{kind}{senders}" for kind in (12011, 12012, 12021, 12022)), "12050", "12041", "12042"]
        return (f"mse|{kind}|{id}|{xapp}\n" for id, xapp in members for kind in kinds)
