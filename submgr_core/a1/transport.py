"""Getting one HTTP request to a RIC, directly or through an SDNC controller."""

import base64
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import orjson

from submgr_core.a1.documents import FINGERPRINT, Invalid
from submgr_core.http_client import LARGEST_ANSWER, Answer, HttpClient, NoAnswer

TIMEOUT = 10.0

Trust = ssl.SSLContext | bytes
"""The authorities to trust, or the SHA-256 digest of the one certificate to accept."""


class Transport(Protocol):
    async def request(self, method: str, url: str, body: bytes | None = None) -> Answer: ...


def trust(ca_file: Path | None, ca_bundle: str = "", fingerprint: str = "") -> Trust:
    """Trust in the pinned certificate, or in the given authorities, or else in the system's."""
    if fingerprint:
        if not re.fullmatch(FINGERPRINT, fingerprint):
            raise Invalid(f"{fingerprint!r:.100} is not a SHA-256 fingerprint of 64 hexadecimal digits")
        if ca_file or ca_bundle:
            raise Invalid("a pinned certificate replaces the authorities; give only one of them")
        return bytes.fromhex(fingerprint.replace(":", ""))
    try:
        context = ssl.create_default_context(cafile=ca_file, cadata=ca_bundle or None)
    except (OSError, TypeError, ValueError) as error:
        raise Invalid(f"cannot read PEM certificates from {'caBundle' if ca_bundle else ca_file}: {error}") from None
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # Private authorities often lack key identifiers.
    return context


def basic(user: str, password: str) -> str:
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


def bearer(token: str) -> str:
    """The error does not quote the token."""
    if not re.fullmatch(r"[!-~]{1,16384}", token):
        raise Invalid("a bearer token must have 1 to 16384 ASCII characters and no space")
    return f"Bearer {token}"


class Direct:
    """A connection pool of its own, so that one slow peer uses up nothing that another needs."""

    def __init__(self, tls: Trust, timeout: float = TIMEOUT, largest: int = LARGEST_ANSWER) -> None:
        self._http = HttpClient(tls)
        self._timeout = timeout
        self._largest = largest

    async def close(self) -> None:
        await self._http.close()

    async def request(self, method: str, url: str, body: bytes | None = None, authorization: str = "") -> Answer:
        """`url` is escaped already."""
        headers = {"Authorization": authorization} if authorization else {}
        return await self._http.request(
            method, url, body, timeout=self._timeout, headers=headers, largest=self._largest
        )


@dataclass(frozen=True)
class Authorized:
    """Direct calls that carry credentials."""

    direct: Direct
    authorization: str = field(repr=False)

    async def request(self, method: str, url: str, body: bytes | None = None) -> Answer:
        return await self.direct.request(method, url, body, self.authorization)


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
