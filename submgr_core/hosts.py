"""Hosts and RMR endpoints. They end up in route tables, where a stray `|` or line break would rewrite routes."""

import ipaddress
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase

_LABEL = r"[A-Za-z0-9_]([-A-Za-z0-9_]{0,61}[A-Za-z0-9_])?"  # Compose service names have underscores
_LAST_LABEL = r"([-A-Za-z0-9_]*[A-Za-z_][-A-Za-z0-9_]*)"  # all digits would be a mistyped address
_OCTET = r"(25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])"
HOST_PATTERN = rf"^(({_LABEL}\.)*{_LAST_LABEL}\.?|({_OCTET}\.){{3}}{_OCTET}|[0-9A-Fa-f]*:[0-9A-Fa-f]*:[0-9A-Fa-f:.]*)$"
_HOST = re.compile(HOST_PATTERN)


def check_host(host: str) -> str:
    try:
        if len(host) <= 253 and _HOST.fullmatch(host) and (":" not in host or ipaddress.IPv6Address(host)):
            return host
    except ValueError:
        pass
    raise ValueError("must be a DNS name or an IP address, without scheme or port")


def join(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def split(endpoint: str) -> tuple[str, int]:
    """Raises ValueError unless `endpoint` is a host and a port."""
    host, _, port = endpoint.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) <= 65535):
        raise ValueError("must be host:port")
    return check_host(host.removeprefix("[").removesuffix("]")), int(port)


def listed(endpoint: str, allowed: Iterable[str]) -> bool:
    """Is the endpoint's host on a list of names, patterns (`*.ricwatch`), addresses and networks? A name or
    pattern may end in a port or a pattern of ports (`collector:457[1-4]`).
    E2 Termination resolves the names in routes, not we, so a name never matches a network, nor an address a pattern."""
    host, _, port = endpoint.lower().rpartition(":")
    host = host.rstrip(".")
    if address := _network(host):
        return any(network.overlaps(address) for network in map(_network, allowed) if network)
    entries = (entry.lower().partition(":") for entry in allowed)
    return any(fnmatchcase(host, name.rstrip(".")) and fnmatchcase(port, ports or "*") for name, _, ports in entries)


def may_be_same(endpoint: str, other: str) -> bool:
    """A name may stand for any address, so two endpoints surely differ only in their ports or as two addresses."""
    (host, _, port), (other_host, _, other_port) = endpoint.rpartition(":"), other.rpartition(":")
    address, other_address = _network(host), _network(other_host)
    return port == other_port and (not address or not other_address or address == other_address)


def _network(text: str) -> ipaddress.IPv4Network | ipaddress.IPv6Network | None:
    try:
        return ipaddress.ip_network(text.strip("[]"), strict=False)
    except ValueError:
        return None
