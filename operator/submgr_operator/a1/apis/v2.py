"""The REST API under /a1-policy/v2, which the control panel calls."""

import contextlib

import orjson

from submgr_core.a1.documents import Invalid, encode_policy, without_password
from submgr_operator.a1.apis.agent import InForce
from submgr_operator.a1.apis.json_api import JsonApi, Names
from submgr_operator.a1.apis.routing import Handler, Problem, Reply, Request, as_json, member
from submgr_operator.a1.records import Version
from submgr_operator.kube.api import Json


class V2Api(JsonApi):
    prefix = "/a1-policy/v2"
    names = Names(
        ric_filter="ric_id",
        ric_id="ric_id",
        managed_elements="managed_element_ids",
        type_id="policytype_id",
        type_ids="policytype_ids",
        type_name="type_name",
        compatible_with="compatible_with_version",
        service_id="service_id",
        service_list="service_list",
        interval="keep_alive_interval_seconds",
        idle_seconds="time_since_last_activity_seconds",
        callback_url="callback_url",
    )

    def routes(self) -> dict[str, Handler]:
        return {
            "GET /policy-types": self.policy_types,
            "GET /policy-types/{id}": self.policy_type,
            "GET /policies": self.policy_ids,
            "GET /policy-instances": self.policies,
            "PUT /policies": self.put_policy,
            "GET /policies/{id}": self.policy,
            "GET /policies/{id}/status": self.policy_status,
            "GET /rics/ric": self.ric,
            **super().routes(),
        }

    async def policy_types(self, request: Request) -> Reply:
        ric_id = request.query.get("ric_id")
        found = self._agent.fleet.schemas(None if ric_id is None else self._agent.ric(ric_id))
        return as_json({"policytype_ids": self._filtered_types(request, found)})

    async def policy_type(self, request: Request) -> Reply:
        return as_json({"policy_schema": self._schema(request.id)})

    async def policy_ids(self, request: Request) -> Reply:
        return as_json({"policy_ids": [policy.meta.id for policy, _ in self._filtered_policies(request)]})

    async def policies(self, request: Request) -> Reply:
        return as_json({"policies": [_describe(each) for each in self._filtered_policies(request)]})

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

    async def policy_status(self, request: Request) -> Reply:
        policy, _ = self._agent.policy(request.id)
        with contextlib.suppress(Problem, orjson.JSONDecodeError, orjson.JSONEncodeError):
            status = orjson.loads(await self._agent.policy_status(policy))
            return as_json({"last_modified": policy.last_modified, "status": status})
        return as_json({"last_modified": policy.last_modified, "status": {}})

    async def ric(self, request: Request) -> Reply:
        ric_id, element = map(request.query.get, ("ric_id", "managed_element_id"))
        if (ric_id is None) == (element is None):
            raise Invalid("give exactly one of ric_id and managed_element_id")
        ric = self._agent.ric_of_element(element) if element is not None else self._agent.ric(ric_id or "")
        if not ric:
            raise Problem(404, f"No Near-RT RIC manages the element: {element}")
        return as_json(self._describe_ric(ric))


def _describe(in_force: InForce) -> Json:
    policy, version = in_force
    return {
        "policy_id": policy.meta.id,
        "ric_id": policy.ric,
        "policytype_id": version.type,
        "policy_data": orjson.Fragment(version.body),
        "service_id": version.service,
        "transient": version.transient,
        "status_notification_uri": without_password(version.notification_uri),
    }
