"""Getting one HTTP request to a RIC, directly or through an SDNC controller."""

import base64
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

import aiohttp
import orjson
from yarl import URL

from submgr_core import problems
from submgr_core.a1.documents import Invalid

LARGEST_ANSWER = 4 * 1024 * 1024
TIMEOUT = 10.0


class Answer(NamedTuple):
    status: int
    body: bytes

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300


class NoAnswer(Exception):
    """No usable answer came. Unless `sent` is false, the request may still have had its effect."""

    def __init__(self, message: str, sent: bool = True) -> None:
        super().__init__(message)
        self.sent = sent


class Transport(Protocol):
    async def request(self, method: str, url: str, body: bytes | None = None) -> Answer: ...


def trust(ca_file: Path | None, ca_bundle: str = "") -> ssl.SSLContext:
    """Trust in the given authorities, or in the system's when none is given."""
    try:
        context = ssl.create_default_context(cafile=ca_file, cadata=ca_bundle or None)
    except (OSError, TypeError, ValueError) as error:
        raise Invalid(f"cannot read PEM certificates from {'caBundle' if ca_bundle else ca_file}: {error}") from None
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # private authorities often lack key identifiers
    return context


def basic(user: str, password: str) -> str:
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


class Direct:
    """A connection pool of its own, so that one slow peer uses up nothing that another needs."""

    def __init__(self, tls: ssl.SSLContext, timeout: float = TIMEOUT, largest: int = LARGEST_ANSWER) -> None:
        self.tls = tls
        self._largest = largest
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=32),
            timeout=aiohttp.ClientTimeout(total=timeout),
            cookie_jar=aiohttp.DummyCookieJar(),
        )

    async def close(self) -> None:
        await self._session.close()

    async def request(self, method: str, url: str, body: bytes | None = None, authorization: str = "") -> Answer:
        """`url` is escaped already. No redirect is followed."""
        headers = {} if body is None else {"Content-Type": "application/json"}
        if authorization:
            headers["Authorization"] = authorization
        if self._session.closed:
            raise NoAnswer("the connection was closed", sent=False)
        try:
            async with self._session.request(
                method, URL(url, encoded=True), data=body, headers=headers, ssl=self.tls, allow_redirects=False
            ) as response:
                content = bytearray()
                async for chunk in response.content.iter_any():
                    content += chunk
                    if len(content) > self._largest:
                        raise NoAnswer(f"the answer is larger than the limit of {self._largest} bytes")
                return Answer(response.status, bytes(content))
        except aiohttp.ClientResponseError as error:  # its own text shows the request's headers
            raise NoAnswer(f"the answer is not HTTP: {error.message:.100}") from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            # Even a refused connection may be aiohttp's second try, after a kept one broke.
            raise NoAnswer(problems.describe(error)) from None


@dataclass
class Sdnc:
    """The controller's A1 adapter. Its call succeeds even when the RIC refused; the RIC's status is inside."""

    direct: Direct
    base_url: str
    authorization: str = field(repr=False)
    _roots: tuple[str, str] = ("restconf", "rests")

    async def request(self, method: str, url: str, body: bytes | None = None) -> Answer:
        rpc = "getA1PolicyStatus" if method == "GET" and url.endswith("/status") else f"{method.lower()}A1Policy"
        wrapped = {"near-rt-ric-url": url} | ({} if body is None else {"body": body.decode()})
        roots = self._roots
        for root in roots:
            target = f"{self.base_url}/{root}/operations/A1-ADAPTER-API:{rpc}"
            answer = await self.direct.request("POST", target, orjson.dumps({"input": wrapped}), self.authorization)
            if answer.status != 404:
                self._roots = roots if root == roots[0] else (roots[1], roots[0])
                break
        if not answer.ok:
            raise NoAnswer(f"the controller answered {answer.status}", sent=answer.status >= 500)
        try:
            document = orjson.loads(answer.body)
            output = document.get("output") or document["A1-ADAPTER-API:output"]
            return Answer(int(output["http-status"]), (output.get("body") or "").encode())
        except (ValueError, KeyError, TypeError, AttributeError):
            raise NoAnswer("the controller's answer has no output with an http-status") from None
