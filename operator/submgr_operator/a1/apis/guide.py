"""The REST API of the Policy Agent's guide: parameters in the query, messages as bare text."""

from datetime import datetime
from email.utils import format_datetime

import orjson

from submgr_core.a1.documents import Invalid, encode_policy
from submgr_operator.a1.apis.agent import Agent, InForce
from submgr_operator.a1.apis.routing import JSON, Problem, Reply, Request, RestApi, as_json, member
from submgr_operator.a1.records import Version
from submgr_operator.kube.api import Json

_EXCEPTION = "org.oransc.policyagent.exceptions.ServiceException: "
_NO_POLICY = "Policy is not found"


class GuideApi:
    def __init__(self, agent: Agent) -> None:
        self._agent = agent

    def api(self) -> RestApi:
        routes = {
            "PUT /service": self.put_service,
            "GET /services": self.services,
            "DELETE /services": self.delete_service,
            "PUT /services/keepalive": self.keep_alive,
            "GET /policy_types": self.policy_types,
            "GET /policy_schema": self.policy_schema,
            "GET /policy_schemas": self.policy_schemas,
            "GET /policies": self.policies,
            "GET /policy_ids": self.policy_ids,
            "GET /policy": self.policy,
            "PUT /policy": self.put_policy,
            "DELETE /policy": self.delete_policy,
            "GET /policy_status": self.policy_status,
            "GET /ric": self.ric,
            "GET /rics": self.rics,
            "GET /status": self.status,
        }
        return RestApi("", dict(routes), _as_text)

    async def put_service(self, request: Request) -> Reply:
        body = request.json()
        if not (name := member(body, "serviceName", str)):
            raise Invalid("Missing mandatory parameter 'serviceName'")
        interval, url = member(body, "keepAliveIntervalSeconds", int, 0), member(body, "callbackUrl", str, "")
        return Reply(201 if await self._agent.put_service(name, interval, url, "Text") else 200, b"OK")

    async def services(self, request: Request) -> Reply:
        keys = ("serviceName", "keepAliveIntervalSeconds", "timeSinceLastActivitySeconds", "callbackUrl")
        found = self._agent.registered(request.query.get("name"), "Service not found")
        return as_json([dict(zip(keys, each, strict=True)) for each in found])

    async def delete_service(self, request: Request) -> Reply:
        await self._agent.delete_service(request.required("name"))
        return Reply(204)

    async def keep_alive(self, request: Request) -> Reply:
        await self._agent.keep_alive(request.required("name"))
        return Reply(200, b"OK")

    async def policy_types(self, request: Request) -> Reply:
        return as_json(list(self._schemas(request)))

    async def policy_schema(self, request: Request) -> Reply:
        type_id = request.required("id")
        if not (schema := self._agent.fleet.schemas().get(type_id)):
            raise Problem(404, f"{_EXCEPTION}Could not find type: {type_id}")
        return Reply(200, schema, JSON)

    async def policy_schemas(self, request: Request) -> Reply:
        return as_json([orjson.Fragment(each) for each in self._schemas(request).values()])

    async def policies(self, request: Request) -> Reply:
        return as_json([_describe(each, "service") for each in self._filtered(request)])

    async def policy_ids(self, request: Request) -> Reply:
        return as_json([policy.meta.id for policy, _ in self._filtered(request)])

    async def policy(self, request: Request) -> Reply:
        return as_json(_describe(self._agent.policy(request.required("id"), _NO_POLICY), "ownerServiceName"))

    async def put_policy(self, request: Request) -> Reply:
        policy_id, ric_id, service = (request.required(name) for name in ("id", "ric", "service"))
        transient = request.query.get("transient", "").lower()
        if transient not in ("", "true", "false"):
            raise Invalid(f"'transient' must be true or false, not {transient!r:.80}")
        self._agent.services.touch(service)
        version = Version(request.query.get("type", ""), service, encode_policy(request.json()), transient == "true")
        return Reply(201 if await self._agent.put_policy(policy_id, ric_id, version) else 200)

    async def delete_policy(self, request: Request) -> Reply:
        await self._agent.delete_policy(request.required("id"), _NO_POLICY)
        return Reply(204)

    async def policy_status(self, request: Request) -> Reply:
        policy, _ = self._agent.policy(request.required("id"), _NO_POLICY)
        return Reply(200, await self._agent.policy_status(policy), JSON)

    async def ric(self, request: Request) -> Reply:
        ric = self._agent.ric_of_element(request.required("managedElementId"))
        return Reply(200, ric.id.encode()) if ric else Reply(404)

    async def rics(self, request: Request) -> Reply:
        keys = ("ricName", "managedElementIds", "policyTypes", "state")
        found = self._agent.rics(request.query.get("policyType"))
        return as_json([dict(zip(keys, ric.summary, strict=True)) for ric in found])

    async def status(self, _: Request) -> Reply:
        return Reply(200)

    def _schemas(self, request: Request) -> dict[str, bytes]:
        name = request.query.get("ric")
        ric = None if name is None else self._agent.ric(name, f"{_EXCEPTION}Could not find ric: {name}")
        return self._agent.fleet.schemas(ric)

    def _filtered(self, request: Request) -> list[InForce]:
        return self._agent.policies(*map(request.query.get, ("type", "ric", "service")))


def _as_text(problem: Problem) -> Reply:
    return Reply(problem.status, problem.relayed or str(problem).encode())


def _describe(in_force: InForce, owner_key: str) -> Json:
    policy, version = in_force
    return {
        "id": policy.meta.id,
        "json": orjson.Fragment(version.body),
        owner_key: version.service,
        "ric": policy.ric,
        "type": version.type,
        "lastModified": format_datetime(datetime.fromisoformat(policy.last_modified), usegmt=True),
    }
