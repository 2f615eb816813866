"""A near-real-time RIC's A1 interface in each dialect, with the control routes of the O-RAN SC simulator.

The three simulator flavours answer as tests/vectors/a1-southbound.json records. The Go mediator follows its source.
"""

import asyncio
import json
import ssl
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any
from urllib.parse import quote, unquote

import aiohttp
from aiohttp import web
from jsonschema import Draft7Validator
from referencing import Registry
from referencing.exceptions import Unresolvable

from submgr_core.a1.client import Dialect
from submgr_lab.a1.server import Server, as_json

Json = dict[str, Any]
_ROOTS = {Dialect.OSC: "a1-p", Dialect.STD_1: "A1-P/v1", Dialect.STD_2: "A1-P/v2", Dialect.MEDIATOR: "A1-P/v2"}


@dataclass
class Instance:
    type: str
    body: Json
    notify: str = ""
    status: Json = field(default_factory=dict)


class NearRtRic(Server):
    def __init__(self, dialect: Dialect, tls: ssl.SSLContext | None = None) -> None:
        super().__init__(tls)
        self.dialect = dialect
        self.types: dict[str, Json] = {}
        """Each type as the dialect wraps it."""
        self.policies: dict[str, Instance] = {}
        self.refuse: list[Json] = []
        """Policies that get 400 although they match the schema."""
        self.failing: dict[str, int] = {}
        """A status for every request with this method."""
        self.answering = asyncio.Event()
        """While it is clear, a PUT takes effect but gets no answer."""
        self.answering.set()
        self.database_away = False
        """The Go mediator then lists no types, fails its health check, and can neither store nor delete."""
        self.checks_schemas = True
        self.token = ""
        """If it is set, a request without this bearer token gets 401."""
        self._forced = 0
        self._osc = dialect in (Dialect.OSC, Dialect.MEDIATOR)

    def add_type(self, type_id: str, schema: Json) -> None:
        if self._osc:
            about = {"name": type_id, "description": "", "policy_type_id": int(type_id)}
            self.types[type_id] = {**about, "create_schema": schema}
        elif self.dialect is Dialect.STD_2:
            self.types[type_id] = {"policySchema": schema, "statusSchema": {"type": "object"}}

    def bodies(self) -> dict[str, Json]:
        return {policy_id: each.body for policy_id, each in self.policies.items()}

    def writes(self) -> list[tuple[str, str]]:
        """The method and policy id of each PUT and DELETE so far."""
        changes = (call for call in self.calls if call.method != "GET")
        return [(call.method, unquote(call.target.partition("?")[0].rpartition("/")[2])) for call in changes]

    async def restart(self) -> None:
        """Come back with the types, but without the policies."""
        await self.stop()
        self.policies.clear()
        await self.start()

    async def answer(self, request: web.BaseRequest, body: bytes) -> web.Response:
        path = unquote(request.raw_path.partition("?")[0]).lstrip("/")
        root = _ROOTS[self.dialect] + "/"
        if not path.startswith(root):
            return await self._control(request.method, path, dict(request.query), body)
        forced, self._forced = self._forced or self.failing.get(request.method), 0
        if forced:
            return self._error(forced)
        if self.token and request.headers.get("Authorization") != f"Bearer {self.token}":
            return self._error(401)
        parts = path.removeprefix(root).split("/")
        response = _without_database(request.method, parts) if self.database_away else self._a1(request, parts, body)
        if request.method == "PUT":
            await self.answering.wait()
        return response

    def _a1(self, request: web.BaseRequest, parts: list[str], body: bytes) -> web.Response:
        if self.dialect is Dialect.STD_1:
            parts = ["policytypes", "", *parts] if parts[0] == "policies" else [""]
        if not parts[-1] or (self._osc and len(parts) > 1 and not parts[1].isdigit()):
            return _problem(404)
        match request.method, parts:
            case "GET", ["healthcheck"] if self._osc:
                return _empty(200)
            case "GET", ["policytypes"]:
                return as_json([int(each) if self._osc else each for each in self.types])
            case method, ["policytypes", type_id]:
                return self._type(method, type_id, body)
            case "GET", ["policytypes", type_id, "policies"]:
                if type_id and type_id not in self.types and self.dialect is not Dialect.MEDIATOR:
                    return self._error(404)
                ids = [policy_id for policy_id, each in self.policies.items() if each.type == type_id]
                return as_json([each.rstrip(" ") for each in ids] if self.dialect is Dialect.MEDIATOR else ids)
            case "PUT", ["policytypes", type_id, "policies", policy_id]:
                return self._put(request, type_id, policy_id, body)
            case "GET" | "DELETE" as method, ["policytypes", type_id, "policies", policy_id, *rest] if rest in (
                [],
                ["status"],
            ):
                found = self.policies.get(policy_id)
                if not found or found.type != type_id:
                    return self._error(503 if self.dialect is Dialect.MEDIATOR and method == "DELETE" else 404)
                if method == "GET":
                    return as_json(found.status if rest else found.body)
                del self.policies[policy_id]
                return _problem(500) if self._crashes(type_id) else _empty(202 if self._osc else 204)
        return _problem(404)

    def _type(self, method: str, type_id: str, body: bytes) -> web.Response:
        if method != "GET" and not self._osc:
            return _problem(405)
        if method == "PUT":
            self.types[type_id] = json.loads(body)
            return _empty(201)
        if type_id not in self.types:
            return self._error(404)
        if method == "GET":
            return as_json(self.types[type_id])
        if any(each.type == type_id for each in self.policies.values()):
            return _empty(400)
        del self.types[type_id]
        return _empty(204)

    def _put(self, request: web.BaseRequest, type_id: str, policy_id: str, body: bytes) -> web.Response:
        if request.content_type != "application/json":
            return _problem(415)
        try:
            policy = json.loads(body)
        except ValueError:
            return _problem(400)
        if not isinstance(policy, dict):
            return _problem(400)
        if type_id and type_id not in self.types:
            return self._error(503 if self.dialect is Dialect.MEDIATOR else 404)
        if self.checks_schemas and not self._matches(type_id, policy):
            return _empty(400)
        earlier = self.policies.get(policy_id)
        if policy in self.refuse or (earlier and earlier.type != type_id):
            return self._error(400)
        fresh = {"enforceStatus": "NOT_ENFORCED", "enforceReason": "OTHER_REASON"}
        status = fresh if type_id else {"enforceStatus": "UNDEFINED"}
        self.policies[policy_id] = Instance(type_id, policy, request.query.get("notificationDestination", ""), status)
        if self._osc:
            return _empty(202)
        response = as_json(policy, 200 if earlier else 201)
        if not earlier:
            response.headers["Location"] = quote(request.path)
        return _problem(500) if self._crashes(type_id) else response

    def _matches(self, type_id: str, policy: Json) -> bool:
        wrapped = self.types.get(type_id, {})
        schema = wrapped.get("create_schema") or wrapped.get("policySchema") or {}
        try:
            return Draft7Validator(schema, registry=Registry()).is_valid(policy)
        except Unresolvable:
            return True

    def _crashes(self, type_id: str) -> bool:
        """The simulator fails after the work is done if the type has no status schema."""
        return self.dialect is Dialect.STD_2 and "statusSchema" not in self.types[type_id]

    def _error(self, status: int) -> web.Response:
        return _empty(status) if self._osc else _problem(status)

    async def _control(self, method: str, path: str, query: dict[str, str], body: bytes) -> web.Response:
        policy = self.policies.get(query.get("policyid", ""))
        match method, path:
            case "PUT", "policytype":
                self.types[query["id"]] = json.loads(body)
                return web.Response(status=201, text="stored")
            case "POST", "deleteinstances":
                self.policies.clear()
            case "POST", "deleteall":
                self.policies.clear()
                self.types.clear()
            case "POST", "forceresponse":
                self._forced = int(query["code"])
            case "GET", "counter/num_instances":
                return web.Response(text=str(len(self.policies)))
            case "PUT", "status" if policy:
                policy.status = {"enforceStatus": query["status"]} | ({"enforceReason": None} if self._osc else {})
            case "POST", "sendstatus" if policy:
                async with aiohttp.ClientSession() as http, http.post(policy.notify, json=json.dumps(policy.status)):
                    if not self._osc:
                        return _empty(204 if self.dialect is Dialect.STD_2 else 200)
            case _:
                return _problem(404)
        return web.Response(text="OK")


def _without_database(method: str, parts: list[str]) -> web.Response:
    match method, parts:
        case "GET", ["healthcheck"]:
            return _empty(500)
        case "GET", ["policytypes"]:
            return as_json([])
        case "GET", ["policytypes", _]:
            return _empty(404)
    return _empty(503)


def _empty(status: int) -> web.Response:
    return web.Response(status=status, content_type="application/json")


def _problem(status: int) -> web.Response:
    return as_json({"title": HTTPStatus(status).phrase, "status": status}, status, "application/problem+json")
