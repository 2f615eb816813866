"""Finding out the leader's vitals, also while no request would show that a peer is away."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from submgr_core import hosts, problems
from submgr_core.e2_termination import E2Termination
from submgr_core.subscriptions.engine import Engine
from submgr_core.subscriptions.links import Links
from submgr_operator import version
from submgr_operator.kube.lease import Lease
from submgr_operator.settings import Rtmgr, Settings
from submgr_operator.subscriptions.quotas import Quotas
from submgr_operator.subscriptions.store import SubscriptionStore
from submgr_operator.vitals import Peer, Quota, Vitals

_LOOK_EVERY = 2.0
_CONNECT_SECONDS = 1.5
_LONGEST_TEXT = 400
_MOST_PEERS = 8
_MOST_QUOTAS = 3


@dataclass(slots=True)
class _Term:
    engine: Engine
    quotas: Quotas
    rtmgr: Peer | None = None
    e2_terminations: list[Peer] | None = None


class Lookout:
    def __init__(self, lease: Lease, links: Links, store: SubscriptionStore, settings: Callable[[], Settings]) -> None:
        self._lease = lease
        self._links = links
        self._store = store
        self._settings = settings
        self._version = version()
        self._node_source = "E2 Manager" if settings().controls.node_source == "e2mgr" else "Redis"
        self._term: _Term | None = None
        lease.notes.append(lambda: self._vitals().note())

    async def run(self, engine: Engine, quotas: Quotas, termination: E2Termination) -> None:
        """For one term as leader. This never returns."""
        self._term = term = _Term(engine, quotas)
        rtmgr = self._settings().rtmgr
        try:
            while True:
                await asyncio.sleep(_LOOK_EVERY)
                problem = await _unreachable(rtmgr) or engine.routing.turns.trouble
                term.rtmgr = _peer(hosts.join(rtmgr.host_addr, rtmgr.port), problem)
                reached = await termination.reach([node.name for node in self._links.nodes.values() if node.connected])
                worst_first = sorted(reached.items(), key=lambda one: (not one[1], one[0]))
                term.e2_terminations = [_peer(*one) for one in worst_first[:_MOST_PEERS]]
        finally:
            self._term = None

    def _vitals(self) -> Vitals:
        controls, links, term = self._settings().controls, self._links, self._term
        deciding = {name for name in type(controls).model_fields if name.startswith(("max_", "merge_"))}
        return Vitals(
            leader=self._lease.identity,
            version=self._version,
            node_source=_peer(self._node_source, links.outage or "") if links.heard else None,
            nodes=len(links.nodes) if links.heard and not links.outage else None,
            rtmgr=term.rtmgr if term else None,
            e2_terminations=term.e2_terminations if term else None,
            ids=len(term.engine.subscriptions) if term else None,
            tombstones=len(self._store.known_tombstones) if term else None,
            quotas=[Quota(**one._asdict()) for one in term.quotas.fullest(_MOST_QUOTAS)] if term else None,
            controls=controls.model_dump(by_alias=True, include=deciding),
        )


def _peer(address: str, problem: str) -> Peer:
    """A peer's words may be of any length and hold any character, and must never fail the Lease's renewal."""
    address, problem = (text[:_LONGEST_TEXT].encode(errors="replace").decode() for text in (address, problem))
    return Peer(address=address, problem=problem)


async def _unreachable(rtmgr: Rtmgr) -> str:
    """Its table is read only now and then, since that is costly. A connection that says nothing is not."""
    try:
        async with asyncio.timeout(_CONNECT_SECONDS):
            transport, _ = await asyncio.get_running_loop().create_connection(
                asyncio.Protocol, rtmgr.host_addr, rtmgr.port
            )
    except (OSError, ValueError) as error:
        return f"cannot connect: {problems.describe(error)}"
    transport.close()
    return ""
