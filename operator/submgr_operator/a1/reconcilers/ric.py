"""One RIC as this replica knows it: how to call it, its policy types, and which policies it holds."""

import asyncio
import base64
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeVar

import orjson

from submgr_core import problems
from submgr_core.a1.client import LARGEST_TYPE, MOST_POLICIES, MOST_TYPES, Client, Dialect, Refused, detect
from submgr_core.a1.documents import Invalid, TooLarge, base_url, encode, ric_url
from submgr_core.a1.transport import Authorized, Direct, Sdnc, Transport, Trust, basic, bearer, trust
from submgr_core.http_client import NoAnswer
from submgr_core.scheduler import Places, turn
from submgr_core.work import now
from submgr_operator.a1.records import Ref, Resource, Version, is_sendable
from submgr_operator.kube.api import Api, ApiError, Json, Kind

T = TypeVar("T")

SECRET = Kind("Secret", "secrets", "v1")
AT_ONCE = 8
MOST_SCHEMA_BYTES = 4 * 1024 * 1024


class State(StrEnum):
    UNAVAILABLE = "UNAVAILABLE"
    SYNCHRONIZING = "SYNCHRONIZING"
    AVAILABLE = "AVAILABLE"


@dataclass
class Southbound:
    """What the connections to all RICs share."""

    api: Api
    tls: Trust
    calls: Counter[str]
    most_schema_bytes: int
    """For all RICs together."""
    schema_bytes: int = 0


class Ric:
    """It starts from the resource's status, so a restart of ours changes nothing for clients."""

    def __init__(self, resource: Resource, southbound: Southbound) -> None:
        status = resource.status
        self.id = resource.meta.id
        self.resource = resource
        current = status.get("observedGeneration") == resource.meta.generation
        self.state = State(status.get("state", State.UNAVAILABLE)) if current else State.UNAVAILABLE
        self.checked = False
        """Has this replica tried to reach it yet?"""
        self.trouble = ""
        self.dialect = Dialect(status["dialect"]) if "dialect" in status else None
        self.types = stored_types(status)
        self.listed: dict[str, set[str]] = {}
        """Policy ids by type, as last listed. A type whose listing failed is absent."""
        self.foreign: list[Ref] = []
        pending = ((each["type"], each["id"]) for each in status.get("pendingDeletes", ()))
        self.pending_deletes = dict.fromkeys(filter(is_sendable, pending))
        self.saved_deletes = frozenset(self.pending_deletes)
        self.deferring = asyncio.Lock()
        self.background_slots = Places(AT_ONCE)
        """Bounds the work that no client waits for."""
        self.saving = asyncio.Lock()
        self._since_listing: dict[Ref, tuple[bool, float]] = {}
        """For each policy that we put or deleted since the last listing: whether it is there now, and since when."""
        self._southbound = southbound
        self._schema_bytes = 0
        self._count_schemas(sum(map(len, self.types.values())))
        self._direct = Direct(southbound.tls)
        self._trusted = ("", "")
        """The spec's caBundle and certificateSha256 with which `_direct` was made."""
        self._secret: tuple[str, dict[str, str]] = ("", {})
        """The name and data of the Secret as last read, for use while the API server is away."""
        self._transport: Transport | None = None
        self._address = ""

    @property
    def reachable(self) -> bool:
        return self.state is not State.UNAVAILABLE

    @property
    def managed_elements(self) -> list[str]:
        return list(self.resource.spec.get("managedElementIds", ()))

    @property
    def summary(self) -> tuple[str, list[str], list[str], State]:
        """Id, managed elements, type ids and state: what the APIs say of a RIC."""
        return self.id, self.managed_elements, sorted(self.types), self.state

    def manages(self, element: str) -> bool:
        # Looking at the text first spares a search through all RICs from parsing each one's spec.
        return orjson.dumps(element).decode() in self.resource.spec_json and element in self.managed_elements

    def lacks(self, type_id: str, policy_id: str) -> bool:
        """Is the policy known not to be there?"""
        if recent := self._since_listing.get((type_id, policy_id)):
            return not recent[0]
        if type_id in self.listed:
            return policy_id not in self.listed[type_id]
        # Until the first check, the types come from the status, which may be outdated or damaged.
        return self.checked and type_id not in self.types

    async def close(self) -> None:
        self._count_schemas(0)
        await self._direct.close()

    async def survey(self, redetect: bool, expected: Iterable[Ref]) -> None:
        """Read the types, their schemas and the policy ids. Raises NoAnswer, Refused or Invalid."""
        started = now()
        transport = await self._connect()
        if named := self.resource.spec.get("dialect"):
            self.dialect = Dialect(named)
        elif redetect or not self.dialect:
            self.dialect = await detect(transport, self._address)
        types: dict[str, bytes] = {}
        listed: dict[str, set[str]] = {}
        refusals: list[Refused] = []
        expected_ids = defaultdict(list)
        for type_id, policy_id in expected:
            expected_ids[type_id].append(policy_id)

        async def read(type_id: str) -> None:
            # One broken type must not take the RIC's other types with it.
            types[type_id] = self.types.get(type_id) or _schema_text(type_id, {})
            try:
                listed[type_id] = await self._call("list", lambda c: c.policies(type_id, expected_ids[type_id]))
                types[type_id] = _schema_text(type_id, await self._call("list", lambda c: c.schema(type_id)))
            except TooLarge as error:
                types[type_id] = _without_schema(type_id, str(error))
            except Refused as refusal:
                refusals.append(refusal)
                problems.report("a1_ric", f"cannot read the type {type_id!r} of {self.id!r}: {refusal}")

        type_ids, held = await self._call("list", lambda client: client.types()), 0
        for first in range(0, len(type_ids), AT_ONCE):
            batch = type_ids[first : first + AT_ONCE]
            for failure in await asyncio.gather(*map(read, batch), return_exceptions=True):
                if failure:
                    raise failure
            if sum(map(len, listed.values())) > MOST_POLICIES:
                raise Invalid(f"the RIC lists more than the limit of {MOST_POLICIES} policies")
            for type_id in batch:
                if excess := self._excess(held + len(types[type_id])):
                    types[type_id] = _without_schema(type_id, excess)
                held += len(types[type_id])
            self._count_schemas(max(held, self._schema_bytes))
        if refusals and not listed:
            raise refusals[0]
        self.types, self.listed = types, listed
        self._count_schemas(held)
        # What we did while the lists were on their way is newer than they are.
        self._since_listing = {ref: entry for ref, entry in self._since_listing.items() if entry[1] >= started}

    async def put(self, policy_id: str, version: Version) -> None:
        await self._call(
            "put", lambda client: client.put(version.type, policy_id, version.body, version.notification_uri)
        )
        self._since_listing[version.type, policy_id] = (True, now())

    async def delete(self, type_id: str, policy_id: str) -> None:
        await self._call("delete", lambda client: client.delete(type_id, policy_id))
        self._since_listing[type_id, policy_id] = (False, now())

    async def status(self, type_id: str, policy_id: str) -> bytes:
        return await self._call("status", lambda client: client.status(type_id, policy_id))

    def _excess(self, schema_bytes: int) -> str:
        """Why this RIC may not have so many, if so. It keeps what it has, even if the limit has been lowered."""
        if schema_bytes > MOST_SCHEMA_BYTES:
            return f"the RIC's schemas exceed {MOST_SCHEMA_BYTES} bytes"
        more, shared = schema_bytes - self._schema_bytes, self._southbound
        full = more > 0 and shared.schema_bytes + more > shared.most_schema_bytes
        return f"the schemas of all RICs exceed {shared.most_schema_bytes} bytes (--max-schema-mib)" if full else ""

    def _count_schemas(self, schema_bytes: int) -> None:
        self._southbound.schema_bytes += schema_bytes - self._schema_bytes
        self._schema_bytes = schema_bytes

    async def _call(self, name: str, call: Callable[[Client], Awaitable[T]]) -> T:
        await turn()
        try:
            transport = self._transport or await self._connect()
        except Invalid as error:
            raise NoAnswer(str(error), sent=False) from None
        if not self.dialect:
            raise NoAnswer("the RIC's dialect is not known yet", sent=False)
        if not self._southbound.api.may_write():
            raise ApiError(503, "this replica does not hold the Lease")
        self._southbound.calls[name] += 1
        answer = await call(Client(transport, self._address, self.dialect))
        await turn()
        return answer

    async def _connect(self) -> Transport:
        """Take up the present spec and credentials."""
        spec = self.resource.spec
        address, controller = ric_url(spec["baseUrl"]), spec.get("controller")
        token = spec.get("bearerToken")
        check_credentials(spec)
        if (trusted := (spec.get("caBundle", ""), spec.get("certificateSha256", ""))) != self._trusted:
            # Connections that were opened under the earlier trust must not be used again.
            earlier, self._transport = self._direct, None
            self._direct = Direct(trust(None, *trusted) if any(trusted) else self._southbound.tls)
            self._trusted = trusted
            await earlier.close()
        transport: Transport = self._direct
        if controller:
            url = base_url(controller["baseUrl"], "controller.baseUrl")
            known = self._transport if isinstance(self._transport, Sdnc) and self._transport.base_url == url else None
            transport = known = known or Sdnc(self._direct, url, "")
            keys = (controller["usernameKey"], controller["passwordKey"])
            known.authorization = basic(*await self._read_secret(controller["secretName"], *keys))
        elif token:
            transport = Authorized(self._direct, bearer(*await self._read_secret(token["secretName"], token["key"])))
        self._transport, self._address = transport, address
        return transport

    async def _read_secret(self, name: str, *keys: str) -> list[str]:
        try:
            secret = await self._southbound.api.get(SECRET.path(self.resource.meta.key[0], name))
            self._secret = name, secret.get("data", {})
        except ApiError as error:
            if name != self._secret[0] or error.status in (403, 404):
                raise Invalid(f"cannot read the Secret {name}: {error}") from None
        try:
            return [base64.b64decode(self._secret[1][key]).decode(errors="replace").rstrip("\r\n") for key in keys]
        except KeyError as error:
            raise Invalid(f"the Secret {name} has no key {error}") from None


def check_credentials(spec: Json) -> None:
    if spec.get("bearerToken") and spec.get("controller"):
        raise Invalid("bearerToken cannot be sent through a controller; give only one of them")


def stored_types(status: Json) -> dict[str, bytes]:
    """The schemas in a NearRtRic's status, by type."""
    return {
        each["id"]: _schema_text(each["id"], each.get("schema", {}))
        for each in status.get("policyTypes", [])[:MOST_TYPES]
        if is_sendable((each["id"], "any"))
    }


def _schema_text(type_id: str, schema: Json) -> bytes:
    try:
        return encode(schema | ({"title": type_id} if type_id else {}), "the schema", LARGEST_TYPE)
    except Invalid as error:
        return _without_schema(type_id, str(error))


def _without_schema(type_id: str, cause: str) -> bytes:
    problems.report("a1_schema", f"the schema of the type {type_id!r:.300} is left out: {cause}")
    return orjson.dumps({"title": type_id} if type_id else {})
