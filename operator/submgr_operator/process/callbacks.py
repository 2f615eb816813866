"""HTTP calls to addresses that clients name: where they may go, and a sender that goes nowhere else."""

import ipaddress
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase

from yarl import URL

from submgr_core.http_client import HttpClient, NoAnswer

_METADATA_V6 = ipaddress.ip_address("fd00:ec2::254")


class CallbackError(Exception):
    pass


class HostRefused(CallbackError):
    pass


def check_allow_list(entries: Sequence[str]) -> Sequence[str]:
    """Raises ValueError for a network that would silently match nothing."""
    for entry in entries:
        if "/" in entry:
            ipaddress.ip_network(entry, strict=False)
    return entries


def permitted(host: str, address: str, allowed: Sequence[str]) -> bool:
    """May we call `host`, which resolves to `address`? Entries are names, patterns (`*.ricxapp`), addresses and
    networks; none at all allows every host. Link-local and the like need an address or network entry of their own."""
    ip = ipaddress.ip_address(address.partition("%")[0])
    ip = getattr(ip, "ipv4_mapped", None) or ip
    named = not allowed
    for entry in allowed:
        try:
            if ip in ipaddress.ip_network(entry, strict=False):
                return True
        except ValueError:
            named = named or fnmatchcase(host.lower().rstrip("."), entry.lower())
    return named and not (ip.is_link_local or ip.is_multicast or ip.is_unspecified or ip == _METADATA_V6)


def check_literal(host: str, allowed: Sequence[str]) -> None:
    """Raises HostRefused for an IP address that is not permitted. A name is judged when it is resolved."""
    try:
        ipaddress.ip_address(host.partition("%")[0])
    except ValueError:
        return
    _check(host, host, allowed)


def _check(host: str, address: str, allowed: Sequence[str]) -> None:
    if not permitted(host, address, allowed):
        raise HostRefused(f"{host} is link-local or not on the list of hosts that may be called")


class Callbacks:
    """Follows no redirect and uses no proxy. `allowed` gives the allow-list in force."""

    def __init__(self, allowed: Callable[[], Sequence[str]]) -> None:
        self._allowed = allowed
        self._http = HttpClient(check_address=lambda host, address: _check(host, address, allowed()))

    async def close(self) -> None:
        await self._http.close()

    async def send(self, method: str, url: URL, body: bytes, timeout: float) -> int:
        """The status of the answer. Raises CallbackError when there is none."""
        check_literal(url.host or "", self._allowed())
        try:
            return (await self._http.request(method, str(url), body, timeout=timeout, largest=0)).status
        except NoAnswer as error:
            raise CallbackError(str(error)) from None
