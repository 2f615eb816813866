"""What /a1-policy/v2 and the R1 API have in common. Where both have a route, only the spelling of names differs."""

import re
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import orjson

from submgr_core.a1.documents import Invalid
from submgr_operator.a1.apis.agent import Agent, InForce
from submgr_operator.a1.apis.routing import Handler, Problem, Reply, Request, RestApi, as_json, member
from submgr_operator.a1.reconcilers.configurator import Configurator, Declared
from submgr_operator.a1.reconcilers.ric import Ric
from submgr_operator.kube.api import Json

_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:")


class Names(NamedTuple):
    """An API's names for parameters and fields."""

    ric_filter: str
    ric_id: str
    managed_elements: str
    type_id: str
    type_ids: str
    type_name: str
    compatible_with: str
    service_id: str
    service_list: str
    interval: str
    idle_seconds: str
    callback_url: str


class JsonApi:
    prefix: ClassVar[str]
    names: ClassVar[Names]

    def __init__(self, agent: Agent, configurator: Configurator) -> None:
        self._agent = agent
        self._configurator = configurator

    def api(self) -> RestApi:
        return RestApi(self.prefix, self.routes(), _as_problem_json)

    def routes(self) -> dict[str, Handler]:
        return {
            "DELETE /policies/{id}": self.delete_policy,
            "GET /rics": self.rics,
            "PUT /services": self.put_service,
            "GET /services": self.services,
            "DELETE /services/{id}": self.delete_service,
            "PUT /services/{id}/keepalive": self.keep_alive,
            "GET /configuration": self.configuration,
            "PUT /configuration": self.put_configuration,
            "GET /status": self.status,
        }

    async def delete_policy(self, request: Request) -> Reply:
        await self._agent.delete_policy(request.id)
        return Reply(204)

    async def rics(self, request: Request) -> Reply:
        found = self._agent.rics(request.query.get(self.names.type_id))
        return as_json({"rics": [self._describe_ric(ric) for ric in found]})

    async def put_service(self, request: Request) -> Reply:
        body, names = request.json(), self.names
        interval, url = member(body, names.interval, int, 0), member(body, names.callback_url, str, "")
        if url and not _SCHEME.match(url):
            raise Invalid(f"'{names.callback_url}' must be an absolute URL, such as http://rapp:8080/events")
        is_new = await self._agent.put_service(member(body, names.service_id, str), interval, url, "Json")
        return Reply(201 if is_new else 200)

    async def services(self, request: Request) -> Reply:
        names = self.names
        keys = (names.service_id, names.interval, names.idle_seconds, names.callback_url)
        found = self._agent.registered(request.query.get(names.service_id))
        return as_json({names.service_list: [dict(zip(keys, each, strict=True)) for each in found]})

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

    def _describe_ric(self, ric: Ric) -> Json:
        keys = (self.names.ric_id, self.names.managed_elements, self.names.type_ids, "state")
        return dict(zip(keys, ric.summary, strict=True))

    def _schema(self, type_id: str) -> orjson.Fragment:
        if not (schema := self._agent.fleet.schemas().get(type_id)):
            raise Problem(404, f"Could not find type: {type_id}")
        return orjson.Fragment(schema)

    def _filtered_types(self, request: Request, type_ids: Iterable[str]) -> list[str]:
        names = self.names
        name, version = request.query.get(names.type_name), request.query.get(names.compatible_with)
        if version is not None and name is None:
            raise Invalid(f"{names.compatible_with} can only be used together with {names.type_name}")
        if version is not None and not _version(version):
            raise Invalid(f"{names.compatible_with} must be major.minor.patch, not {version!r:.80}")
        found = sorted(each for each in type_ids if _matches(each, name, version))
        if version:  # Clients take the last one for the newest.
            found.sort(key=lambda each: _version(each.rpartition("_")[2]))
        return found

    def _filtered_policies(self, request: Request) -> list[InForce]:
        names = self.names
        found = self._agent.policies(*map(request.query.get, (names.type_id, names.ric_filter, names.service_id)))
        return [each for each in found if _matches(each[1].type, request.query.get(names.type_name))]


def _as_problem_json(problem: Problem) -> Reply:
    return as_json({"status": problem.status, "detail": str(problem)}, problem.status, "application/problem+json")


def _version(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.split("."))) if re.fullmatch(r"[0-9]{1,9}(\.[0-9]{1,9}){2}", text) else ()


def _matches(type_id: str, name: str | None, compatible_with: str | None = None) -> bool:
    """A type's id is its name and, after the last underscore, its version."""
    own_name, own_version = type_id.rsplit("_", 1) if "_" in type_id else (type_id, "")
    if compatible_with is None:
        return name in (None, own_name)
    own, wanted = _version(own_version), _version(compatible_with)
    return name == own_name and own[:1] == wanted[:1] and own[1] >= wanted[1]
