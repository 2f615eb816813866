"""Hosts, RMR endpoints and lists of hosts, all parsed here. Hosts end up in URLs, and in route tables, where a stray
`|` or line break would rewrite routes."""

import ipaddress
import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import NamedTuple

import idna

log = logging.getLogger(__name__)
Address = ipaddress.IPv4Address | ipaddress.IPv6Address
Network = ipaddress.IPv4Network | ipaddress.IPv6Network

_LABEL = r"[A-Za-z0-9_]([-A-Za-z0-9_]{0,61}[A-Za-z0-9_])?"  # Compose service names have underscores
_LAST_LABEL = r"([-A-Za-z0-9_]*[A-Za-z_][-A-Za-z0-9_]*)"  # all digits would be a mistyped address
_OCTET = r"(25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])"
HOST_PATTERN = rf"^(({_LABEL}\.)*{_LAST_LABEL}\.?|({_OCTET}\.){{3}}{_OCTET}|[0-9A-Fa-f]*:[0-9A-Fa-f]*:[0-9A-Fa-f:.]*)$"
_HOST = re.compile(HOST_PATTERN)
_NAME_PATTERN = re.compile(r"[-A-Za-z0-9_.*?!\[\]]+")
_PORTS = re.compile(r"[-0-9*?!\[\]]+")


def check_host(host: str) -> str:
    """For a host that a user gives. Beyond its shape, it must be one that resolvers and HTTP clients take."""
    for label in _check_shape(host).lower().split("."):
        if len(label) > 63:
            raise ValueError("must be a DNS name, whose parts have at most 63 characters")
        if label.startswith("xn--"):
            try:
                idna.decode(label)
            except UnicodeError:
                raise ValueError("must be a DNS name, in which a part that begins with xn-- is valid IDNA") from None
    return host


def _check_shape(host: str) -> str:
    try:
        if len(host) <= 253 and _HOST.fullmatch(host) and (":" not in host or ipaddress.IPv6Address(host)):
            return host
    except ValueError:
        pass
    raise ValueError("must be a DNS name or an IP address, without scheme or port")


def join(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def split(endpoint: str) -> tuple[str, int]:
    """Raises ValueError unless `endpoint` has the shape of a host and a port. Stored claims are read with this."""
    host, _, port = endpoint.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) <= 65535):
        raise ValueError("must be host:port")
    return _check_shape(host.removeprefix("[").removesuffix("]")), int(port)


class Entry(NamedTuple):
    """One entry of a list of hosts: a name, a pattern (`*.ricxapp`), an address or a network. Each may end in a port
    or a pattern of ports (`collector:457[1-4]`, `[::1]:80`)."""

    hosts: str | Network
    ports: str

    def has_name(self, name: str, port: int | str) -> bool:
        return isinstance(self.hosts, str) and fnmatchcase(_folded(name), self.hosts) and self._has(port)

    def has_address(self, address: Address, port: int | str) -> bool:
        return not isinstance(self.hosts, str) and address in self.hosts and self._has(port)

    def _has(self, port: int | str) -> bool:
        return fnmatchcase(str(port), self.ports)


def check_list(texts: tuple[str, ...]) -> tuple[str, ...]:
    """Raises ValueError for a mistyped network. Any other entry that can match nothing is a warning, because earlier
    releases started with it."""
    for text in texts:
        if _entry(text) is None:
            complaint = f"{text!r:.80} is not a name, a pattern, an address or a network, with or without a port"
            if "/" in text:
                raise ValueError(complaint)
            log.warning(f"in a list of hosts, {complaint}; it matches nothing")
    return texts


def entries(texts: Iterable[str]) -> Iterator[Entry]:
    return filter(None, map(_entry, texts))


def listed(endpoint: str, allowed: Iterable[str]) -> bool:
    """E2 Termination resolves the names in routes, so a name never matches a network, nor an address a pattern."""
    host, _, port = endpoint.rpartition(":")
    if address := address_of(host):
        return any(entry.has_address(address, port) for entry in entries(allowed))
    return any(entry.has_name(host, port) for entry in entries(allowed))


def same(endpoint: str, other: str) -> bool:
    """As DNS sees them: without regard to case or a final dot."""
    (host, _, port), (other_host, _, other_port) = endpoint.rpartition(":"), other.rpartition(":")
    return (_folded(host), port) == (_folded(other_host), other_port)


def may_be_same(endpoint: str, other: str) -> bool:
    """A name may stand for any address, so two endpoints surely differ only in their ports or as two addresses."""
    (host, _, port), (other_host, _, other_port) = endpoint.rpartition(":"), other.rpartition(":")
    address, other_address = address_of(host), address_of(other_host)
    return port == other_port and (not address or not other_address or address == other_address)


def address_of(host: str) -> Address | None:
    """None for a name. An IPv4 address that is written as IPv6 comes back as IPv4."""
    try:
        address = ipaddress.ip_address(host.strip("[]").rstrip(".").partition("%")[0])
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


@lru_cache(1024)
def _entry(text: str) -> Entry | None:
    for host, ports in ((text, "*"), text.rpartition(":")[::2]):
        if _PORTS.fullmatch(ports):
            with suppress(ValueError):
                return Entry(ipaddress.ip_network(address_of(host) or host.strip("[]"), strict=False), ports)
            if _NAME_PATTERN.fullmatch(host):
                return Entry(_folded(host), ports)
    return None


def _folded(name: str) -> str:
    return name.lower().rstrip(".")
