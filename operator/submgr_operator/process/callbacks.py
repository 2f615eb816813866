"""HTTP calls to addresses that clients name: where they may go, and a sender that goes nowhere else."""

import ipaddress
from collections.abc import Callable, Sequence

from yarl import URL

from submgr_core import hosts
from submgr_core.http_client import HttpClient, NoAnswer

_METADATA_V6 = ipaddress.ip_address("fd00:ec2::254")


class CallbackError(Exception):
    pass


class HostRefused(CallbackError):
    pass


def permitted(host: str, address: str, port: int, allowed: Sequence[str]) -> bool:
    """May we call this port of `host`, which resolves to `address`? An empty list allows every host. Link-local and
    the like need an address or network entry of their own."""
    if (ip := hosts.address_of(address)) is None:
        return False
    if any(entry.has_address(ip, port) for entry in hosts.entries(allowed)):
        return True
    named = not allowed or any(entry.has_name(host, port) for entry in hosts.entries(allowed))
    return named and not (ip.is_link_local or ip.is_multicast or ip.is_unspecified or ip == _METADATA_V6)


def check_literal(host: str, port: int, allowed: Sequence[str]) -> None:
    """Raises HostRefused for an IP address that is not permitted. A name is judged when it is resolved."""
    if hosts.address_of(host):
        _check(host, host, port, allowed)


def _check(host: str, address: str, port: int, allowed: Sequence[str]) -> None:
    if not permitted(host, address, port, allowed):
        raise HostRefused(f"{hosts.join(host, port)} is link-local or not on the list of hosts that may be called")


class Callbacks:
    """Follows no redirect and uses no proxy. `allowed` gives the allow-list in force."""

    def __init__(self, allowed: Callable[[], Sequence[str]]) -> None:
        self._allowed = allowed
        self._http = HttpClient(check_address=lambda host, address, port: _check(host, address, port, allowed()))

    async def close(self) -> None:
        await self._http.close()

    async def send(self, method: str, url: URL, body: bytes, timeout: float) -> int:
        """The status of the answer. Raises CallbackError when there is none."""
        check_literal(url.raw_host or "", url.port or 0, self._allowed())
        try:
            return (await self._http.request(method, str(url), body, timeout=timeout, largest=0)).status
        except NoAnswer as error:
            raise CallbackError(str(error)) from None
