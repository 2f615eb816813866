"""The REST API under /a1-policy/v2, which the control panel and current rApps call."""

import contextlib
import re

import orjson

from submgr_core.a1.documents import Invalid, encode_policy, without_password
from submgr_operator.a1.apis.agent import Agent, Shown
from submgr_operator.a1.apis.routing import Problem, Reply, Request, RestApi, as_json, member
from submgr_operator.a1.reconcilers.configurator import Configurator, Declared
from submgr_operator.a1.reconcilers.ric import Ric
from submgr_operator.a1.records import Version
from submgr_operator.kube.api import Json


class V2Api:
    def __init__(self, agent: Agent, configurator: Configurator) -> None:
        self._agent = agent
        self._configurator = configurator

    def api(self) -> RestApi:
        routes = {
            "GET /policy-types": self.policy_types,
            "GET /policy-types/{id}": self.policy_type,
            "GET /policies": self.policy_ids,
            "GET /policy-instances": self.policies,
            "PUT /policies": self.put_policy,
            "GET /policies/{id}": self.policy,
            "DELETE /policies/{id}": self.delete_policy,
            "GET /policies/{id}/status": self.policy_status,
            "GET /rics": self.rics,
            "GET /rics/ric": self.ric,
            "PUT /services": self.put_service,
            "GET /services": self.services,
            "DELETE /services/{id}": self.delete_service,
            "PUT /services/{id}/keepalive": self.keep_alive,
            "GET /configuration": self.configuration,
            "PUT /configuration": self.put_configuration,
            "GET /status": self.status,
        }
        return RestApi("/a1-policy/v2", dict(routes), _failure)

    async def policy_types(self, request: Request) -> Reply:
        ric_id, name, version = map(request.query.get, ("ric_id", "type_name", "compatible_with_version"))
        if version is not None and name is None:
            raise Invalid("compatible_with_version can only be used together with type_name")
        if version is not None and not _version(version):
            raise Invalid(f"compatible_with_version must be major.minor.patch, not {version!r:.80}")
        found = self._agent.fleet.schemas(None if ric_id is None else self._agent.ric(ric_id))
        ids = [each for each in found if _matches(each, name, version)]
        if version:  # clients take the last for the newest
            ids.sort(key=lambda each: _version(each.rpartition("_")[2]))
        return as_json({"policytype_ids": ids})

    async def policy_type(self, request: Request) -> Reply:
        if not (schema := self._agent.fleet.schemas().get(request.id)):
            raise Problem(404, f"Could not find type: {request.id}")
        return as_json({"policy_schema": orjson.Fragment(schema)})

    async def policy_ids(self, request: Request) -> Reply:
        return as_json({"policy_ids": [policy.meta.id for policy, _ in self._filtered(request)]})

    async def policies(self, request: Request) -> Reply:
        return as_json({"policies": [_describe(each) for each in self._filtered(request)]})

    async def put_policy(self, request: Request) -> Reply:
        body = request.json()
        policy_id, ric_id, type_id = (member(body, name, str) for name in ("policy_id", "ric_id", "policytype_id"))
        version = Version(
            type_id,
            member(body, "service_id", str, ""),
            encode_policy(member(body, "policy_data", dict)),
            member(body, "transient", bool, False),
            member(body, "status_notification_uri", str, ""),
        )
        return Reply(201 if await self._agent.put_policy(policy_id, ric_id, version) else 200)

    async def policy(self, request: Request) -> Reply:
        return as_json(_describe(self._agent.policy(request.id)))

    async def delete_policy(self, request: Request) -> Reply:
        await self._agent.delete_policy(request.id)
        return Reply(204)

    async def policy_status(self, request: Request) -> Reply:
        policy, _ = self._agent.policy(request.id)
        with contextlib.suppress(Problem, orjson.JSONDecodeError, orjson.JSONEncodeError):
            status = orjson.loads(await self._agent.policy_status(policy))
            return as_json({"last_modified": policy.last_modified, "status": status})
        return as_json({"last_modified": policy.last_modified, "status": {}})

    async def rics(self, request: Request) -> Reply:
        return as_json({"rics": [_describe_ric(ric) for ric in self._agent.rics(request.query.get("policytype_id"))]})

    async def ric(self, request: Request) -> Reply:
        ric_id, element = map(request.query.get, ("ric_id", "managed_element_id"))
        if (ric_id is None) == (element is None):
            raise Invalid("give exactly one of ric_id and managed_element_id")
        ric = self._agent.ric_of_element(element) if element is not None else self._agent.ric(ric_id or "")
        if not ric:
            raise Problem(404, f"No Near-RT RIC manages the element: {element}")
        return as_json(_describe_ric(ric))

    async def put_service(self, request: Request) -> Reply:
        body = request.json()
        interval, url = member(body, "keep_alive_interval_seconds", int, 0), member(body, "callback_url", str, "")
        return Reply(
            201 if await self._agent.put_service(member(body, "service_id", str), interval, url, "Json") else 200
        )

    async def services(self, request: Request) -> Reply:
        keys = ("service_id", "keep_alive_interval_seconds", "time_since_last_activity_seconds", "callback_url")
        found = self._agent.registered(request.query.get("service_id"))
        return as_json({"service_list": [dict(zip(keys, each, strict=True)) for each in found]})

    async def delete_service(self, request: Request) -> Reply:
        await self._agent.delete_service(request.id)
        return Reply(204)

    async def keep_alive(self, request: Request) -> Reply:
        await self._agent.keep_alive(request.id)
        return Reply(200)

    async def configuration(self, _: Request) -> Reply:
        if not self._configurator.current:
            raise Problem(404, "The service has no configuration file; its RICs are NearRtRic resources")
        return as_json(self._configurator.current.document())

    async def put_configuration(self, request: Request) -> Reply:
        if not self._configurator.changeable:
            raise Problem(403, "Changing the configuration is off; start the service with --allow-config-changes")
        try:
            await self._configurator.replace(request.body)
        except Declared as error:
            raise Problem(409, str(error)) from None
        return Reply(200)

    async def status(self, _: Request) -> Reply:
        return as_json({"status": "success"})

    def _filtered(self, request: Request) -> list[Shown]:
        found = self._agent.policies(*map(request.query.get, ("policytype_id", "ric_id", "service_id")))
        return [each for each in found if _matches(each[1].type, request.query.get("type_name"))]


def _failure(problem: Problem) -> Reply:
    return as_json({"status": problem.status, "detail": str(problem)}, problem.status, "application/problem+json")


def _describe(shown: Shown) -> Json:
    policy, version = shown
    return {
        "policy_id": policy.meta.id,
        "ric_id": policy.ric,
        "policytype_id": version.type,
        "policy_data": orjson.Fragment(version.body),
        "service_id": version.service,
        "transient": version.transient,
        "status_notification_uri": without_password(version.notification_uri),
    }


def _describe_ric(ric: Ric) -> Json:
    return dict(zip(("ric_id", "managed_element_ids", "policytype_ids", "state"), ric.summary, strict=True))


def _version(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.split("."))) if re.fullmatch(r"[0-9]{1,9}(\.[0-9]{1,9}){2}", text) else ()


def _matches(type_id: str, name: str | None, compatible_with: str | None = None) -> bool:
    """A type's id is its name and, after the last underscore, its version."""
    own_name, own_version = type_id.rsplit("_", 1) if "_" in type_id else (type_id, "")
    if compatible_with is None:
        return name in (None, own_name)
    own, wanted = _version(own_version), _version(compatible_with)
    return name == own_name and own[:1] == wanted[:1] and own[1] >= wanted[1]
