"""The note on the Lease that says since when node state cannot be read. E2Nodes keep their last state meanwhile, and
marking each of them would cost a write for every node."""

from submgr_core.subscriptions.links import Links
from submgr_operator.kube.api import GROUP
from submgr_operator.kube.conditions import timestamp
from submgr_operator.kube.lease import Lease

STALE_SINCE = f"{GROUP}/node-state-stale-since"


def note(lease: Lease, links: Links) -> dict[str, str]:
    """A new leader keeps its predecessor's time until it has read node state itself."""
    if links.outage:
        return {STALE_SINCE: lease.annotations.get(STALE_SINCE) or timestamp()}
    return {STALE_SINCE: ""} if links.heard and STALE_SINCE in lease.annotations else {}
