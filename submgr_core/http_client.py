"""The one httpx set-up, for every outgoing HTTP call but those to the API server.

httpx runs on the aiohttp transport, which takes a third of the CPU of its own and lets us judge resolved addresses.
Requests go straight to it, as `httpx.AsyncClient` would add only what we do not want: cookies, redirects and proxies.
"""

import asyncio
import re
import socket
import ssl
from collections.abc import Callable, Mapping
from typing import NamedTuple, Self

import aiohttp
import httpx
from aiohttp.abc import AbstractResolver, ResolveResult
from httpx_aiohttp import AiohttpTransport

from submgr_core import names, problems

LARGEST_ANSWER = 4 * 1024 * 1024
_DOT_SEGMENT = re.compile(r"(?<=/)\.\.?(?=/|\?|$)")


class Answer(NamedTuple):
    status: int
    body: bytes

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300


class NoAnswer(Exception):
    """No usable answer came. Unless `sent` is false, the request may still have had its effect."""

    def __init__(self, message: str, sent: bool = True, timed_out: bool = False) -> None:
        super().__init__(message)
        self.sent = sent
        self.timed_out = timed_out


class HttpClient:
    """A connection pool that follows no redirect, uses no proxy and keeps no cookie.

    `tls` says whom to trust: a context, or the SHA-256 digest of the one certificate (DER) to accept. The default is
    the system's authorities. `check_address(host, address, port)` is called with each address that a name resolves to,
    and may raise to stop the call. Connections are limited by peer, so a dead peer uses up nothing of another's.
    """

    def __init__(
        self,
        tls: ssl.SSLContext | bytes | None = None,
        check_address: Callable[[str, str, int], None] | None = None,
        connections_per_peer: int = 32,
    ) -> None:
        def session() -> aiohttp.ClientSession:
            connector = aiohttp.TCPConnector(
                limit=0,
                limit_per_host=connections_per_peer,
                ssl=aiohttp.Fingerprint(tls) if isinstance(tls, bytes) else tls or True,
                resolver=_Resolver(check_address),
            )
            return aiohttp.ClientSession(connector=connector, cookie_jar=aiohttp.DummyCookieJar())

        # The connector above verifies peers. The transport's own context is never used, so it need load nothing.
        self._transport = AiohttpTransport(client=session, verify=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
        self._closed = False

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        self._closed = True
        await self._transport.aclose()

    async def request(
        self,
        method: str,
        url: str,
        body: bytes | None = None,
        *,
        timeout: float,
        headers: Mapping[str, str] | None = None,
        largest: int = LARGEST_ANSWER,
    ) -> Answer:
        """Raises NoAnswer. `url` is escaped already, `body` is JSON, and `timeout` covers the whole call.
        With `largest=0` the answer's body is not read. A user and password in `url` are sent as Basic credentials."""
        if self._closed:
            raise NoAnswer("the connection was closed", sent=False)
        # httpx would resolve a name such as ".." in the path, and so call another resource.
        url = _DOT_SEGMENT.sub(lambda dots: "%2E" * len(dots[0]), url)
        fields = {"User-Agent": "submgr-operator", "Accept": "*/*"}
        if body is not None:
            fields["Content-Type"] = "application/json"
        try:
            request = httpx.Request(method, url, content=body, headers={**fields, **(headers or {})})
            if request.url.userinfo:
                request = next(httpx.BasicAuth(request.url.username, request.url.password).auth_flow(request))
                request.url = request.url.copy_with(userinfo=b"")
            async with asyncio.timeout(timeout):
                response = await self._transport.handle_async_request(request)
                try:
                    return Answer(response.status_code, await _read(response, largest) if largest else b"")
                finally:
                    await response.aclose()
        except aiohttp.ClientResponseError as error:  # its own text shows the request's headers
            raise NoAnswer(f"the answer is not HTTP: {error.message:.100}") from None
        except (httpx.HTTPError, httpx.InvalidURL, aiohttp.ClientError, OSError, ValueError) as error:
            if isinstance(error.__cause__, aiohttp.ServerFingerprintMismatch):
                seen = error.__cause__.got.hex(":").upper()
                raise NoAnswer(f"the certificate is not the pinned one; its SHA-256 is {seen}", sent=False) from None
            # The transport repeats any other method when a kept connection breaks, so this may be its second try.
            unsent = method == "POST" and isinstance(error.__cause__, aiohttp.ClientConnectorError)
            raise NoAnswer(problems.describe(error), not unsent, isinstance(error, TimeoutError)) from None


async def _read(response: httpx.Response, largest: int) -> bytes:
    content = bytearray()
    async for chunk in response.aiter_raw():
        content += chunk
        if len(content) > largest:
            raise NoAnswer(f"the answer is larger than the limit of {largest} bytes")
    return bytes(content)


class _Resolver(AbstractResolver):
    def __init__(self, check: Callable[[str, str, int], None] | None) -> None:
        self._check = check or (lambda host, address, port: None)

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        found, numeric = await names.look_up(host), socket.AI_NUMERICHOST | socket.AI_NUMERICSERV
        for one in found:
            self._check(host, one.address, port)
        return [
            ResolveResult(hostname=host, host=one.address, port=port, family=one.family, proto=0, flags=numeric)
            for one in found
        ]

    async def close(self) -> None:
        pass
