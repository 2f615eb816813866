"""HTTP calls to addresses that clients name: where they may go, and a sender that goes nowhere else."""

import ipaddress
import socket
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase

import aiohttp
from aiohttp.abc import ResolveResult
from yarl import URL

from submgr_core import problems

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


class _Resolver(aiohttp.ThreadedResolver):
    def __init__(self, allowed: Callable[[], Sequence[str]]) -> None:
        super().__init__()
        self._allowed = allowed

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        found = await super().resolve(host, port, family)
        for result in found:
            _check(host, result["host"], self._allowed())
        return found


class Callbacks:
    """Follows no redirect and uses no proxy. `allowed` gives the allow-list in force."""

    def __init__(self, allowed: Callable[[], Sequence[str]]) -> None:
        self._allowed = allowed
        # No overall limit: connections to a dead client must not use up those of the others.
        connector = aiohttp.TCPConnector(limit=0, limit_per_host=32, resolver=_Resolver(allowed))
        self._session = aiohttp.ClientSession(connector=connector, cookie_jar=aiohttp.DummyCookieJar())

    async def close(self) -> None:
        await self._session.close()

    async def send(self, method: str, url: URL, body: bytes, timeout: float) -> int:
        """The status of the answer. Raises CallbackError when there is none."""
        check_literal(url.host or "", self._allowed())
        try:
            async with self._session.request(
                method,
                url,
                data=body,
                headers={"Content-Type": "application/json"},
                allow_redirects=False,
                timeout=aiohttp.ClientTimeout(total=timeout),
            ) as response:
                return response.status
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise CallbackError(problems.describe(error)) from None
