"""An endpoint's settings, and how librmr's environment variables give them."""

import os
import re
import socket
from collections.abc import Mapping
from dataclasses import dataclass

from submgr_core.rmr.frame import MAX_SRC_BYTES

_CONTROL_PORT = 4561
_ADDRESS = re.compile(r"(?P<host>\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::(?P<port>\d{1,5}))?", re.ASCII)


@dataclass(frozen=True, slots=True)
class RmrConfig:
    name: str
    """The host by which route tables and peers know us."""
    port: int = 4560
    control_port: int | None = _CONTROL_PORT
    """Where tables are pushed. Without one the seed file is the only table, and is read again when it changes."""
    bind: str = "0.0.0.0"
    seed_file: str | os.PathLike[str] | None = None
    table_source: str | None = None
    """The host:port to ask for a table."""
    request_interval: float = 5.0
    sends: frozenset[int] | None = None
    """The message types to keep routes for; None is all."""

    @classmethod
    def from_env(cls, environ: Mapping[str, str], port: int = 4560) -> "RmrConfig":
        """Read the variables as librmr does, but refuse what it would misread. Empty is the same as unset."""
        env = {key: value.strip() for key, value in environ.items() if key.startswith("RMR_") and value.strip()}
        control_port, table_source = _table_service(env)
        interval = env.get("RMR_RTREQ_FREQ", "5")
        return cls(
            name=_name(env, max(port, control_port or 0)),
            port=port,
            control_port=control_port,
            bind=env.get("RMR_BIND_IF", "0.0.0.0").strip("[]"),
            seed_file=env.get("RMR_SEED_RT"),
            table_source=table_source,
            request_interval=_number("RMR_RTREQ_FREQ", interval, "seconds", 1, 300),
        )


def split_address(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address)
    if match is None or not 0 < int(match["port"] or 0) < 65536:
        raise ValueError(f"{address!r} is not host:port")
    return match["host"].strip("[]"), int(match["port"])


def _name(env: Mapping[str, str], port: int) -> str:
    text = env.get("RMR_SRC_ID") or socket.gethostname().partition(".")[0]
    match = _ADDRESS.fullmatch(text)
    if match is None:
        raise ValueError(f"RMR_SRC_ID must be a host name or an IP address (IPv6 in brackets), not {text!r}")
    if len(f"{match['host']}:{port or 65535}") > MAX_SRC_BYTES:
        raise ValueError(f"RMR_SRC_ID must be shorter than {text!r}: with the port, RMR allows {MAX_SRC_BYTES} bytes")
    return match["host"]


def _table_service(env: Mapping[str, str]) -> tuple[int | None, str | None]:
    """The control port, and the address to ask for a table."""
    service = env.get("RMR_RTG_SVC", "routemgr:4561" if "RMR_CTL_PORT" in env else str(_CONTROL_PORT))
    if re.fullmatch(r"-\d+", service):
        return None, None
    if ":" not in service.removeprefix("tcp:"):
        return _number("RMR_RTG_SVC", service.removeprefix("tcp:"), "host:port or a port", 0, 65535), None
    try:
        split_address(service)
    except ValueError as error:
        raise ValueError(f"RMR_RTG_SVC must be a port or host:port, not {service!r}") from error
    return _number("RMR_CTL_PORT", env.get("RMR_CTL_PORT", str(_CONTROL_PORT)), "a port", 0, 65535), service


def _number(variable: str, text: str, meaning: str, low: int, high: int) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text) or not low <= int(text) <= high:
        raise ValueError(f"{variable} must be {meaning} from {low} to {high}, not {text!r}")
    return int(text)
