"""The Subscription Manager as the rest of a RIC sees it: one Service in front of replicas, reaching the leader."""

import re
from collections.abc import Callable
from dataclasses import dataclass

_NAME = "submgr.invalid:4560"
"""Only simulated parties are given this name, and they never look it up."""


@dataclass(frozen=True, slots=True)
class Replica:
    host: str
    rmr_port: int
    control_port: int
    rest_port: int

    @property
    def rmr_address(self) -> str:
        return f"{self.host}:{self.rmr_port}"

    @property
    def control_address(self) -> str:
        return f"{self.host}:{self.control_port}"


class Service:
    """Only the leader opens its RMR ports, so a message for any replica goes to the one that accepts it."""

    def __init__(self) -> None:
        self.replicas: list[Replica] = []
        self.rmr_addresses: list[str] = []
        self.control_addresses: list[str] = []
        self._speaker = ""
        self._rmr_address_of: dict[str, str] = {}
        self.on_change: Callable[[], None] = lambda: None

    def add(self, host: str, rmr_port: int = 4560, control_port: int = 4561, rest_port: int = 8088) -> Replica:
        replica = Replica(host, rmr_port, control_port, rest_port)
        self.replicas.append(replica)
        self.rmr_addresses.append(replica.rmr_address)
        self.control_addresses.append(replica.control_address)
        self._rmr_address_of |= dict.fromkeys((replica.rmr_address, replica.control_address), replica.rmr_address)
        self.on_change()
        return replica

    def heard_from(self, address: str) -> None:
        """A paused former leader still has its ports open, so the replica that spoke last comes first."""
        self._speaker = self._rmr_address_of.get(address, self._speaker)

    @property
    def address(self) -> str:
        """Where the nodes' answers are routed. Several replicas share one name, as they do in a cluster."""
        return _NAME if len(self.replicas) > 1 else "".join(self.rmr_addresses)

    def is_at(self, address: str) -> bool:
        return address in self.rmr_addresses or address.lower() == _NAME

    def resolve(self, address: str) -> list[str]:
        """The addresses to try, in turn, for a new connection to one that a route names."""
        if not self.is_at(address):
            return [address]
        return sorted(self.rmr_addresses, key=lambda each: each != self._speaker)


def split_address(text: str) -> tuple[str, int]:
    """Host and port, checked, because they end up in route tables."""
    found = re.fullmatch(r"([A-Za-z0-9_.-]+):(\d{1,5})", text, re.ASCII)
    if not found or not 0 < int(found[2]) < 65536:
        raise ValueError(f"{text!r} is not HOST:PORT, such as 127.0.0.1:4570")
    return found[1], int(found[2])
