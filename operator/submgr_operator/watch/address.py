"""Where E2 Termination reaches the watcher, and the RMR listener there."""

import errno
import ipaddress
import re
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from urllib.parse import urlsplit

from submgr_core import hosts, problems
from submgr_core.rmr import Frame, RmrConfig, RmrEndpoint
from submgr_operator.watch import WatchError

_LISTEN = re.compile(r"\[?(?P<host>.+?)\]?:(?P<first>[0-9]{1,5})(-(?P<last>[0-9]{1,5}))?")


@dataclass(frozen=True, slots=True)
class Address:
    host: str
    ports: range
    """The first that is free is used. Port 0 lets the system choose."""

    @classmethod
    def parse(cls, text: str) -> "Address":
        """Raises ValueError."""
        match = _LISTEN.fullmatch(text.strip())
        if match is None:
            raise ValueError(f"must be HOST:PORT, not {text!r}")
        ports = range(int(match["first"]), int(match["last"] or match["first"]) + 1)
        if not ports or ports[-1] > 65535:
            raise ValueError(f"must end with a port up to 65535 or a range such as 4571-4578, not {text!r}")
        try:
            host = hosts.check_host(match["host"])
        except ValueError as error:
            raise ValueError(f"the host {match['host']!r} {error}") from None
        if (ip := _ip(host)) and ip.is_unspecified:
            raise ValueError(f"E2 Termination cannot connect to {host}; give an address of this machine")
        return cls(host, ports)

    @classmethod
    def towards(cls, url: str) -> "Address":
        """Our own address on the route to the API server: in a pod the pod's. Finding it sends no packet."""
        try:
            family, kind, _, _, server = socket.getaddrinfo(urlsplit(url).hostname, 443, type=socket.SOCK_DGRAM)[0]
            with socket.socket(family, kind) as probe:
                probe.connect(server)
                return cls(probe.getsockname()[0], range(1))
        except OSError as error:
            raise WatchError(f"cannot find this machine's address ({error.strerror}); give --listen") from None

    def interface(self) -> str:
        """The host itself if it is an address of this machine. A Service or a NAT may lead to any interface."""
        host = "127.0.0.1" if self.host == "localhost" else self.host
        if ip := _ip(host):
            with socket.socket(socket.AF_INET6 if ip.version == 6 else socket.AF_INET) as probe:
                try:
                    probe.bind((host, 0))
                except OSError:
                    return "::" if ip.version == 6 else "0.0.0.0"
            return host
        return "0.0.0.0"


@asynccontextmanager
async def receiving(address: Address, bind: str, on_frame: Callable[[Frame], None]) -> AsyncIterator[int]:
    """Listen for RMR, and give the port. The watcher sends nothing by route, so it takes no route table."""
    name, bind = hosts.join(address.host, 0).removesuffix(":0"), bind or address.interface()
    async with AsyncExitStack() as cleanup:
        for port in address.ports:
            config = RmrConfig(name, port, control_port=None, bind=bind)
            endpoint = RmrEndpoint(config, on_frame, lambda kind, detail: problems.report(f"rmr_{kind}", detail))
            try:
                await cleanup.enter_async_context(endpoint)
                break
            except OSError as error:
                if error.errno != errno.EADDRINUSE or port == address.ports[-1]:
                    raise WatchError(f"{error.strerror}; choose another address with --listen") from None
        yield endpoint.port


def _ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
