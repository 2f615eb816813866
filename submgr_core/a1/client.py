"""The A1 calls in each dialect, and finding out which one a RIC speaks."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any
from urllib.parse import quote

import orjson

from submgr_core.a1.documents import Invalid, Json, TooLarge, check_segment
from submgr_core.a1.transport import Transport
from submgr_core.http_client import LARGEST_ANSWER, Answer, NoAnswer

MOST_TYPES = 500
MOST_POLICIES = 100_000
LARGEST_TYPE = 256 * 1024
TYPELESS = ""
"""The one policy type of a RIC whose dialect has no types."""


class Dialect(StrEnum):
    OSC = "OSC_2.1.0"
    STD_1 = "STD_1.1.3"
    STD_2 = "STD_2.0.0"
    MEDIATOR = "GO_MEDIATOR"


_ROOTS = {Dialect.OSC: "/a1-p", Dialect.STD_1: "/A1-P/v1", Dialect.STD_2: "/A1-P/v2", Dialect.MEDIATOR: "/A1-P/v2"}
_MEDIATORS = (Dialect.OSC, Dialect.MEDIATOR)


class Refused(Exception):
    """The RIC answered, but not with success."""

    def __init__(self, answer: Answer) -> None:
        detail = answer.body[:300].decode(errors="replace").strip()
        super().__init__(f"the RIC answered {answer.status}" + (f": {detail}" if detail else ""))
        self.answer = answer


async def detect(transport: Transport, base_url: str) -> Dialect:
    seen: dict[str, int] = {}

    async def passes(path: str, listing: bool = False) -> bool:
        answer = await transport.request("GET", base_url + path)
        seen[path] = answer.status
        return answer.ok and (not listing or answer.body.lstrip().startswith((b"[", b"null")))

    if await passes("/A1-P/v2/policytypes", listing=True):
        if await passes("/A1-P/v2/healthcheck"):
            return Dialect.MEDIATOR
        # A mediator that is unwell fails its health check, while a RIC of the standard has no such route.
        if (status := seen["/A1-P/v2/healthcheck"]) in (408, 429, 500, 502, 503, 504):
            raise _unwell(status)
        return Dialect.STD_2
    if await passes("/A1-P/v1/policies", listing=True):
        return Dialect.STD_1
    if await passes("/a1-p/healthcheck"):
        return Dialect.OSC
    tried = ", ".join(f"{path} gave {status}" for path, status in seen.items())
    raise NoAnswer(f"no A1 dialect was found: {tried}", sent=False)


def _unwell(status: int) -> NoAnswer:
    return NoAnswer(f"the RIC is unwell: its health check answered {status}", sent=False)


def id_in_mediators_list(type_id: str, policy_id: str) -> str:
    """The Go mediator lists a policy by trimming its database key and splitting it at the key's prefix."""
    return policy_id.rstrip(" ").partition(f"a1.policy_instance.{type_id}.")[0]


@dataclass(frozen=True)
class Client:
    """Each call raises NoAnswer or Refused."""

    transport: Transport
    base_url: str
    dialect: Dialect

    async def types(self) -> list[str]:
        if self.dialect is Dialect.STD_1:
            return [TYPELESS]
        await self._require_health()
        types = await self._ids(self._url("policytypes"))
        if not types and self.dialect in _MEDIATORS:
            # The mediator lists no types while its database is away, which may have begun just after the first check.
            await self._require_health()
            types = await self._ids(self._url("policytypes"))
        try:
            if len(types) > MOST_TYPES:
                raise Invalid(f"there are {len(types)}; the limit is {MOST_TYPES}")
            return sorted(check_segment(each, "one's id") for each in types)
        except Invalid as error:
            raise NoAnswer(f"the RIC's policy types cannot be used: {error}") from None

    async def schema(self, type_id: str) -> Json:
        """With the type's id as its `title`, which is where clients look for it. Raises TooLarge."""
        if self.dialect is Dialect.STD_1:
            return {}
        found = await self._get(self._url("policytypes", type_id), LARGEST_TYPE)
        schema = found.get("policySchema", found.get("create_schema")) if isinstance(found, dict) else None
        return {**(schema if isinstance(schema, dict) else {}), "title": type_id}

    async def policies(self, type_id: str, expected: Iterable[str] = ()) -> set[str]:
        """The ids of this type. An `expected` id that the mediator would list wrongly is asked for by name."""
        try:
            ids = await self._ids(self._policies(type_id))
        except Refused as refusal:
            if refusal.answer.status == 404 and self.dialect is not Dialect.STD_1:
                return set()
            raise
        listed = frozenset(ids)
        for policy_id in set(expected) - listed:
            alias = id_in_mediators_list(type_id, policy_id)
            if alias in listed and await self._has(type_id, policy_id):
                ids.add(policy_id)
                if not (alias and await self._has(type_id, alias)):
                    ids.discard(alias)
        return ids

    async def put(self, type_id: str, policy_id: str, body: bytes, notification_uri: str = "") -> None:
        query = f"?notificationDestination={quote(notification_uri, safe='')}" if notification_uri else ""
        await self._call("PUT", self._policies(type_id, policy_id) + query, body)

    async def delete(self, type_id: str, policy_id: str) -> None:
        """Succeeds if the policy is not there afterwards."""
        try:
            await self._call("DELETE", self._policies(type_id, policy_id))
        except Refused as refusal:
            # The Go mediator answers 503 for a policy that it does not have.
            status = refusal.answer.status
            if status != 404 and (status < 500 or policy_id in await self.policies(type_id, [policy_id])):
                raise

    async def status(self, type_id: str, policy_id: str) -> bytes:
        """The RIC's status document, as it came."""
        return await self._call("GET", self._policies(type_id, policy_id, "status"))

    async def _require_health(self) -> None:
        if self.dialect in _MEDIATORS:
            answer = await self.transport.request("GET", self._url("healthcheck"))
            if answer.status >= 500:
                raise _unwell(answer.status)

    async def _has(self, type_id: str, policy_id: str) -> bool:
        answer = await self.transport.request("GET", self._policies(type_id, policy_id))
        if not answer.ok and answer.status != 404:
            raise Refused(answer)
        return answer.ok

    def _url(self, *segments: str) -> str:
        return self.base_url + _ROOTS[self.dialect] + "".join("/" + quote(each, safe="") for each in segments)

    def _policies(self, type_id: str, *segments: str) -> str:
        under = () if self.dialect is Dialect.STD_1 else ("policytypes", type_id)
        return self._url(*under, "policies", *segments)

    async def _call(self, method: str, url: str, body: bytes | None = None) -> bytes:
        answer = await self.transport.request(method, url, body)
        if not answer.ok:
            raise Refused(answer)
        return answer.body

    async def _get(self, url: str, largest: int = LARGEST_ANSWER) -> Any:
        body = await self._call("GET", url)
        if len(body) > largest:
            raise TooLarge(f"it has {len(body)} bytes; the limit is {largest}")
        try:
            return orjson.loads(body)
        except orjson.JSONDecodeError:
            raise NoAnswer(f"the answer to GET {url} is not JSON") from None

    async def _ids(self, url: str) -> set[str]:
        found = await self._get(url)
        if found is None:  # This is how Go writes an empty list.
            return set()
        if isinstance(found, list) and len(found) > MOST_POLICIES:
            raise NoAnswer(f"the answer to GET {url} has {len(found)} ids; the limit is {MOST_POLICIES}")
        if not isinstance(found, list) or not all(isinstance(each, str | int) for each in found):
            raise NoAnswer(f"the answer to GET {url} is not a list of ids")
        return {str(each) for each in found}


def enforcement(document: bytes) -> tuple[str, str]:
    """ENFORCED, NOT_ENFORCED or UNDEFINED, and the reason, from any dialect's status document."""
    try:
        found = orjson.loads(document)
        word = str(found.get("enforceStatus") or found.get("instance_status")).replace(" ", "_")
        state = word.replace("IN_EFFECT", "ENFORCED")
        if state in ("ENFORCED", "NOT_ENFORCED"):
            return state, str(found.get("enforceReason") or "")[:200]
    except (orjson.JSONDecodeError, AttributeError):
        pass
    return "UNDEFINED", ""
