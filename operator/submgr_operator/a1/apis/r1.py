"""The R1 API under /a1-policy-management/v1, which O-RAN specifies for rApps. openapi.yaml describes it."""

import uuid
from functools import cache
from importlib.resources import files
from urllib.parse import quote

import orjson
import yaml

from submgr_core.a1.documents import Invalid, encode_policy
from submgr_operator.a1.apis.agent import TypeNotSupported, require_operational
from submgr_operator.a1.apis.json_api import JsonApi, Names
from submgr_operator.a1.apis.routing import JSON, Handler, Problem, Reply, Request, as_json, member
from submgr_operator.a1.records import Version


class R1Api(JsonApi):
    prefix = "/a1-policy-management/v1"
    names = Names(
        ric_filter="nearRtRicId",
        ric_id="ricId",
        managed_elements="managedElementIds",
        type_id="policyTypeId",
        type_ids="policyTypeIds",
        type_name="typeName",
        compatible_with="compatibleWithVersion",
        service_id="serviceId",
        service_list="serviceList",
        interval="keepAliveIntervalSeconds",
        idle_seconds="timeSinceLastActivitySeconds",
        callback_url="callbackUrl",
    )

    def routes(self) -> dict[str, Handler]:
        return {
            "GET /policy-types": self.policy_types,
            "GET /policy-types/{id}": self.policy_type,
            "GET /policies": self.policies,
            "POST /policies": self.create_policy,
            "GET /policies/{id}": self.policy,
            "PUT /policies/{id}": self.update_policy,
            "GET /policies/{id}/status": self.policy_status,
            "GET /rics/{id}": self.ric,
            "GET /openapi.json": self.openapi,
            **super().routes(),
        }

    async def policy_types(self, request: Request) -> Reply:
        ric_id = request.query.get("nearRtRicId")
        rics = [self._agent.ric(ric_id)] if ric_id else list(self._agent.fleet)
        type_ids = self._filtered_types(request, {type_id for ric in rics for type_id in ric.types})
        return as_json(
            [{"policyTypeId": each, "nearRtRicId": ric.id} for each in type_ids for ric in rics if each in ric.types]
        )

    async def policy_type(self, request: Request) -> Reply:
        # Upstream gives null for the status schema, and its tests expect that.
        return as_json({"policySchema": self._schema(request.id), "statusSchema": None})

    async def policies(self, request: Request) -> Reply:
        found = self._filtered_policies(request)
        return as_json([{"policyId": policy.meta.id, "nearRtRicId": policy.ric} for policy, _ in found])

    async def create_policy(self, request: Request) -> Reply:
        body = request.json()
        policy_id = member(body, "policyId", str, "").strip() or str(uuid.uuid4())
        ric_id = member(body, "nearRtRicId", str)
        version = Version(
            member(body, "policyTypeId", str),
            member(body, "serviceId", str, ""),
            encode_policy(member(body, "policyObject", dict)),
            member(body, "transient", bool, False),
        )
        try:
            await self._agent.put_policy(policy_id, ric_id, version, only_new=True)
        except TypeNotSupported as problem:
            raise Problem(400, str(problem)) from None
        created = {
            "policyId": policy_id,
            "nearRtRicId": ric_id,
            "policyTypeId": version.type,
            "serviceId": version.service,
            "transient": version.transient,
            "policyObject": orjson.Fragment(version.body),
        }
        location = f"{self.prefix}/policies/{quote(policy_id, safe='')}"
        return Reply(201, orjson.dumps(created), JSON, (("Location", location),))

    async def policy(self, request: Request) -> Reply:
        _, version = self._agent.policy(request.id)
        return Reply(200, version.body, JSON)

    async def update_policy(self, request: Request) -> Reply:
        body = encode_policy(request.json())
        await self._agent.update_policy(request.id, body)
        return Reply(200, body, JSON)

    async def policy_status(self, request: Request) -> Reply:
        policy, _ = self._agent.policy(request.id)
        require_operational(self._agent.ric(policy.ric))
        return Reply(200, await self._agent.policy_status(policy), JSON)

    async def ric(self, request: Request) -> Reply:
        # A client that has moved from /a1-policy/v2 must not think that its managed element was looked up.
        if unknown := request.query.keys() - {"ricId"}:
            raise Invalid(f"this route takes no query parameter {min(unknown)!r:.80}")
        return as_json(self._describe_ric(self._agent.ric(request.id)))

    async def openapi(self, _: Request) -> Reply:
        return Reply(200, openapi_document(), JSON)


@cache
def openapi_document() -> bytes:
    return orjson.dumps(yaml.safe_load(files(__package__).joinpath("openapi.yaml").read_bytes()))
