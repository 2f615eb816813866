"""One RIC as this replica knows it: how to call it, its policy types, and which policies it holds."""

import asyncio
import base64
import ssl
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeVar

import orjson

from submgr_core import problems
from submgr_core.a1.client import Client, Dialect, Refused, detect
from submgr_core.a1.documents import Invalid, base_url, encode
from submgr_core.a1.transport import Direct, NoAnswer, Sdnc, Transport, basic, trust
from submgr_core.work import now
from submgr_operator.a1.records import Resource, Version
from submgr_operator.kube.api import Api, ApiError, Json, Kind

T = TypeVar("T")
Ref = tuple[str, str]
"""A policy's type and id."""

SECRET = Kind("Secret", "secrets", "v1")
AT_ONCE = 8


class State(StrEnum):
    UNAVAILABLE = "UNAVAILABLE"
    SYNCHRONIZING = "SYNCHRONIZING"
    AVAILABLE = "AVAILABLE"


@dataclass
class Southbound:
    """What the connections to all RICs share."""

    api: Api
    tls: ssl.SSLContext
    calls: Counter[str]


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
        self.types: dict[str, bytes] = {
            each["id"]: _schema_text(each["id"], each.get("schema", {})) for each in status.get("policyTypes", ())
        }
        self.held: dict[str, set[str]] = {}
        """Policy ids by type, as last listed. A type whose listing failed is absent."""
        self.foreign: list[Ref] = []
        self.pending_deletes = dict.fromkeys((each["type"], each["id"]) for each in status.get("pendingDeletes", ()))
        self.gate = asyncio.Semaphore(AT_ONCE)
        """Bounds the work that no client waits for."""
        self.saving = asyncio.Lock()
        self._since_listing: dict[Ref, tuple[bool, float]] = {}
        self._southbound = southbound
        self._direct = Direct(southbound.tls)
        self._ca_bundle = ""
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
        """Id, managed elements, type ids and state: what both APIs say of a RIC."""
        return self.id, self.managed_elements, sorted(self.types), self.state

    def lacks(self, type_id: str, policy_id: str) -> bool:
        """Is the policy known not to be there?"""
        if recent := self._since_listing.get((type_id, policy_id)):
            return not recent[0]
        return policy_id not in self.held[type_id] if type_id in self.held else type_id not in self.types

    async def close(self) -> None:
        await self._direct.close()

    async def survey(self, redetect: bool) -> None:
        """Read the types, their schemas and the policy ids. Raises NoAnswer, Refused or Invalid."""
        started = now()
        transport = await self._connect()
        if named := self.resource.spec.get("dialect"):
            self.dialect = Dialect(named)
        elif redetect or not self.dialect:
            self.dialect = await detect(transport, self._address)
        types: dict[str, bytes] = {}
        held: dict[str, set[str]] = {}
        refusals: list[Refused] = []

        async def read(type_id: str) -> None:
            # One broken type must not take the RIC's other types with it.
            types[type_id] = self.types.get(type_id) or _schema_text(type_id, {})
            try:
                held[type_id] = await self._call("list", lambda client: client.policies(type_id))
                types[type_id] = _schema_text(type_id, await self._call("list", lambda client: client.schema(type_id)))
            except Refused as refusal:
                refusals.append(refusal)
                problems.report("a1_ric", f"cannot read the type {type_id!r} of {self.id!r}: {refusal}")

        listed = await self._call("list", lambda client: client.types())
        for first in range(0, len(listed), AT_ONCE):
            for error in await asyncio.gather(*map(read, listed[first : first + AT_ONCE]), return_exceptions=True):
                if error:
                    raise error
        if refusals and not held:
            raise refusals[0]
        self.types, self.held = types, held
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

    async def _call(self, name: str, call: Callable[[Client], Awaitable[T]]) -> T:
        try:
            transport = self._transport or await self._connect()
        except Invalid as error:
            raise NoAnswer(str(error), sent=False) from None
        if not self.dialect:
            raise NoAnswer("the RIC's dialect is not known yet", sent=False)
        if not self._southbound.api.may_write():
            raise ApiError(503, "this replica does not hold the Lease")
        self._southbound.calls[name] += 1
        return await call(Client(transport, self._address, self.dialect))

    async def _connect(self) -> Transport:
        """Take up the present spec and credentials."""
        spec = self.resource.spec
        address, controller = base_url(spec["baseUrl"], "baseUrl"), spec.get("controller")
        if (bundle := spec.get("caBundle", "")) != self._ca_bundle:
            self._direct.tls = trust(None, bundle) if bundle else self._southbound.tls
            self._ca_bundle = bundle
        transport: Transport = self._direct
        if controller:
            url = base_url(controller["baseUrl"], "controller.baseUrl")
            known = self._transport if isinstance(self._transport, Sdnc) and self._transport.base_url == url else None
            transport = known = known or Sdnc(self._direct, url, "")
            known.authorization = await self._authorization(controller, known.authorization)
        self._transport, self._address = transport, address
        return transport

    async def _authorization(self, controller: Json, earlier: str) -> str:
        name = controller["secretName"]
        try:
            data = (await self._southbound.api.get(SECRET.path(self.resource.meta.key[0], name))).get("data", {})
            keys = (controller["usernameKey"], controller["passwordKey"])
            return basic(*(base64.b64decode(data[key]).decode(errors="replace").rstrip("\r\n") for key in keys))
        except KeyError as error:
            raise Invalid(f"the Secret {name} has no key {error}") from None
        except ApiError as error:
            if earlier and error.status not in (403, 404):
                return earlier
            raise Invalid(f"cannot read the Secret {name}: {error}") from None


def _schema_text(type_id: str, schema: Json) -> bytes:
    title = {"title": type_id} if type_id else {}
    try:
        return encode(schema | title, "the schema")
    except Invalid as error:
        problems.report("a1_schema", f"the type {type_id!r} is not checked: {error}")
        return orjson.dumps(title)
