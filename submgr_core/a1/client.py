"""The A1 calls in each dialect, and finding out which one a RIC speaks."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any
from urllib.parse import quote

import orjson

from submgr_core.a1.documents import Invalid, Json, check_segment
from submgr_core.a1.transport import Answer, NoAnswer, Transport

MOST_TYPES = 500
TYPELESS = ""
"""The one policy type of a RIC whose dialect has no types."""


class Dialect(StrEnum):
    OSC = "OSC_2.1.0"
    STD_1 = "STD_1.1.3"
    STD_2 = "STD_2.0.0"
    MEDIATOR = "GO_MEDIATOR"


_ROOTS = {Dialect.OSC: "/a1-p", Dialect.STD_1: "/A1-P/v1", Dialect.STD_2: "/A1-P/v2", Dialect.MEDIATOR: "/A1-P/v2"}


class Refused(Exception):
    """The RIC answered, but not with success."""

    def __init__(self, answer: Answer) -> None:
        detail = answer.body[:300].decode(errors="replace").strip()
        super().__init__(f"the RIC answered {answer.status}" + (f": {detail}" if detail else ""))
        self.answer = answer


async def detect(transport: Transport, base_url: str) -> Dialect:
    seen = []

    async def passes(path: str, listing: bool = False) -> bool:
        answer = await transport.request("GET", base_url + path)
        seen.append(f"{path} gave {answer.status}")
        return answer.ok and (not listing or answer.body.lstrip().startswith((b"[", b"null")))

    if await passes("/A1-P/v2/policytypes", listing=True):
        return Dialect.MEDIATOR if await passes("/A1-P/v2/healthcheck") else Dialect.STD_2
    if await passes("/A1-P/v1/policies", listing=True):
        return Dialect.STD_1
    if await passes("/a1-p/healthcheck"):
        return Dialect.OSC
    raise NoAnswer(f"no A1 dialect was found: {', '.join(seen)}", sent=False)


@dataclass(frozen=True)
class Client:
    """Each call raises NoAnswer or Refused."""

    transport: Transport
    base_url: str
    dialect: Dialect

    async def types(self) -> list[str]:
        if self.dialect is Dialect.STD_1:
            return [TYPELESS]
        types = await self._ids(self._url("policytypes"))
        try:
            if len(types) > MOST_TYPES:
                raise Invalid(f"there are {len(types)}; the limit is {MOST_TYPES}")
            return sorted(check_segment(each, "one's id") for each in types)
        except Invalid as error:
            raise NoAnswer(f"the RIC's policy types cannot be used: {error}") from None

    async def schema(self, type_id: str) -> Json:
        """With the type's id as its `title`, which is where clients look for it."""
        if self.dialect is Dialect.STD_1:
            return {}
        found = await self._get(self._url("policytypes", type_id))
        schema = found.get("policySchema", found.get("create_schema")) if isinstance(found, dict) else None
        return {**(schema if isinstance(schema, dict) else {}), "title": type_id}

    async def policies(self, type_id: str) -> set[str]:
        try:
            return await self._ids(self._policies(type_id))
        except Refused as refusal:
            if refusal.answer.status == 404 and self.dialect is not Dialect.STD_1:
                return set()
            raise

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
            if status != 404 and (status < 500 or policy_id in await self.policies(type_id)):
                raise

    async def status(self, type_id: str, policy_id: str) -> bytes:
        """The RIC's status document, as it came."""
        return await self._call("GET", self._policies(type_id, policy_id, "status"))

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

    async def _get(self, url: str) -> Any:
        try:
            return orjson.loads(await self._call("GET", url))
        except orjson.JSONDecodeError:
            raise NoAnswer(f"the answer to GET {url} is not JSON") from None

    async def _ids(self, url: str) -> set[str]:
        found = await self._get(url)
        if found is None:  # how Go writes an empty list
            return set()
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
