"""E2 nodes as E2 Manager knows them. The sources are in `rnib` and `e2mgr`; this module holds only values."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

__all__ = ["Connection", "Node", "NodeSource", "RanFunction"]


class Connection(StrEnum):
    """E2 Manager's connection statuses, in the order of their numbers."""

    UNKNOWN_CONNECTION_STATUS = "UNKNOWN_CONNECTION_STATUS"
    CONNECTED = "CONNECTED"
    DISCONNECTED = "DISCONNECTED"
    CONNECTED_SETUP_FAILED = "CONNECTED_SETUP_FAILED"
    CONNECTING = "CONNECTING"
    SHUTTING_DOWN = "SHUTTING_DOWN"
    SHUT_DOWN = "SHUT_DOWN"
    UNDER_RESET = "UNDER_RESET"


@dataclass(frozen=True, slots=True)
class RanFunction:
    id: int
    oid: str = ""
    revision: int = 0
    definition: str = ""
    """Hex text, as the node's E2 Setup carried it. It is not checked."""


@dataclass(frozen=True, slots=True)
class Node:
    name: str
    connection: Connection
    stamp: int = 0
    """When the status was last set, in Unix nanoseconds; 0 if unknown."""
    type: str = ""
    """GNB, ENB, or empty if unknown."""
    plmn_id: str = ""
    nb_id: str = ""
    functions: tuple[RanFunction, ...] = ()
    """Always empty for an eNB, because E2 Manager does not store an eNB's functions."""
    gnb_type: str = ""
    """gNB, gNB_DU or gNB_CU_UP; empty for an eNB, and where E2 Manager is too old to say."""

    @property
    def connected(self) -> bool:
        return self.connection is Connection.CONNECTED

    @property
    def connected_at(self) -> int:
        """When the present connection began, in Unix nanoseconds; 0 if there is none or the record does not say."""
        return self.stamp if self.connected else 0


class NodeSource(Protocol):
    async def run(
        self,
        on_node: Callable[[Node], None],
        on_health: Callable[[str | None], None],
        on_removed: Callable[[str], None],
    ) -> None:
        """Follow the nodes until cancelled.

        `on_node` gets each new or changed node. `on_health` gets None after each complete read and the reason
        while the source is away. A source that is away or empty removes no node.
        """
