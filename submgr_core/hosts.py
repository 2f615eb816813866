"""Hosts and RMR endpoints. They end up in route tables, where a stray `|` or line break would rewrite routes."""

import ipaddress
import re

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
