"""The operations API, port 8080: health, metrics, look-ups, bulk deletes and test routes."""

import asyncio
import base64
import os
from collections.abc import Awaitable, Callable, Iterable, Iterator
from datetime import datetime

import orjson
from aiohttp import web
from aiohttp.typedefs import Middleware

from submgr_core.counters import counters
from submgr_core.e2ap import TIMES_TO_WAIT, Action, ActionType
from submgr_core.hosts import split
from submgr_core.nodes.sdl import SdlConfig, key
from submgr_core.subscriptions import planner
from submgr_core.subscriptions.model import Content, Member, Running, is_policy
from submgr_operator.facade.notifier import numbered
from submgr_operator.facade.request import Request
from submgr_operator.facade.rest import (
    RestApi,
    e2_subscriptions,
    json_response,
    leading,
    refusal_response,
)
from submgr_operator.facade.submissions import Refusal, Submissions
from submgr_operator.kube.api import Json
from submgr_operator.process.listener import BodyRefused, read_body
from submgr_operator.process.web import Probes
from submgr_operator.settings import Settings
from submgr_operator.subscriptions.interface import Item, Snapshot


class Operations:
    def __init__(self, rest: RestApi, probes: Probes, sdl: SdlConfig, settings: Callable[[], Settings]) -> None:
        self._rest = rest
        self._probes = probes
        self._sdl = sdl
        self._settings = settings

    def application(self, *middlewares: Middleware) -> web.Application:
        slashes = web.normalize_path_middleware(
            append_slash=False, remove_slash=True, redirect_class=web.HTTPMovedPermanently
        )
        app = web.Application(middlewares=[slashes, _refusals, *middlewares])
        routes = {
            "GET health/alive": self._probes.alive,
            "GET health/ready": self._probes.ready,
            "GET symptomdata": self._symptom_data,
            "GET restsubscriptions": self._requests,
            "GET get_all_e2nodes": self._nodes,
            "GET get_all_xapps": self._xapps,
            "GET get_e2node_rest_subscriptions/{node}": self._requests,
            "GET get_xapp_rest_restsubscriptions/{xapp}": self._requests,
            "GET get_e2subscriptions/{id}": self._e2_subscriptions,
            "DELETE delete_all_e2node_subscriptions/{node}": self._delete_all,
            "DELETE delete_all_xapp_subscriptions/{xapp}": self._delete_all,
            "POST cm/{name}": self._publish_config,
            "POST test/{action}": self._test,
        }
        for route, handler in routes.items():
            method, path = route.split()
            app.router.add_route(method, f"/ric/v1/{path}", handler)
        app.router.add_get(self._settings().metrics.url, self._probes.metrics)
        return app

    @property
    def _submissions(self) -> Submissions:
        return leading(self._rest.submissions)

    def _matching(self, request: web.Request) -> Iterator[tuple[Request, Snapshot]]:
        """The REST subscriptions, of the node or xApp in the path if there is one."""
        node, xapp = request.match_info.get("node"), request.match_info.get("xapp")
        for resource in self._submissions.subscriptions.requested():
            asked = Request.of(resource)
            if asked.rest_id and resource.created and node in (None, resource.node) and xapp in (None, asked.host):
                yield asked, resource

    async def _symptom_data(self, _: web.Request) -> web.Response:
        listed = e2_subscriptions(self._submissions.subscriptions)
        headers = {"Content-Disposition": "attachment; filename=platform/subscriptions.json"}
        return web.Response(
            body=orjson.dumps(listed, option=orjson.OPT_INDENT_2), content_type="application/json", headers=headers
        )

    async def _requests(self, request: web.Request) -> web.Response:
        return json_response({asked.rest_id: _request_record(one) for asked, one in self._matching(request)})

    async def _nodes(self, _: web.Request) -> web.Response:
        nodes = self._submissions.links.nodes.values()
        return json_response(sorted(node.name for node in nodes if node.connected) or None)

    async def _xapps(self, request: web.Request) -> web.Response:
        return json_response(sorted({asked.host for asked, _ in self._matching(request)}) or None)

    async def _e2_subscriptions(self, request: web.Request) -> web.Response:
        resource = self._submissions.named(request.match_info["id"])
        if resource is None or resource.deleting or resource.desired is None:
            raise Refusal(404, "no REST subscription has this id")
        held = _established(resource)
        return json_response(
            [_e2_record(one, held[one.id]) for one in resource.desired.items if one.id in held] or None
        )

    async def _delete_all(self, request: web.Request) -> web.Response:
        resources = [resource for _, resource in self._matching(request)]
        links = self._submissions.links
        if (node := request.match_info.get("node")) and not links.link(node, remember=False).up:
            raise Refusal(404, links.why_not_up(node))
        if not node and not resources:
            raise Refusal(404, "this xApp has no REST subscription")
        counters["RestSubDelReqFromXapp"] += len(resources)
        failures = await self._withdraw(resources)
        counters["RestSubDelRespToXapp"] += len(resources) - len(failures)
        counters["RestSubDelFailToXapp"] += len(failures)
        if failures:
            raise failures[0]
        return web.Response()

    async def _publish_config(self, request: web.Request) -> web.Response:
        """The xApp framework's route, which hands a value to whoever follows it in SDL. We do not act on it."""
        from redis import RedisError

        name, value, namespace = request.match_info["name"], await read_body(request), f"cm/{self._settings().name}"
        try:
            async with asyncio.timeout(5), self._sdl.connect(namespace) as redis:
                await redis.set(key(namespace, name), value)
                await redis.publish(key(namespace, f"CM_UPDATE:{name}"), value)
        except (RedisError, OSError) as error:
            raise Refusal(503, f"Redis did not take the value: {error}") from None
        return web.Response()

    async def _test(self, request: web.Request) -> web.Response:
        if not self._settings().controls.enable_test_routes:
            raise Refusal(403, "the test routes are off; controls.enableTestRoutes turns them on")
        action = request.match_info["action"]
        if action == "restart":
            os._exit(1)
        requested = self._submissions.subscriptions.requested()
        chosen = (one for one in requested if action in ("emptydb", *(f"deletesubid={id}" for id in one.instance_ids)))
        if failures := await self._withdraw(chosen):
            raise failures[0]
        return web.Response()

    async def _withdraw(self, resources: Iterable[Snapshot]) -> list[BaseException]:
        """Try them all, and return what went wrong."""
        deletes = [self._submissions.withdraw(resource, urgent=False) for resource in resources]
        return list(filter(None, await asyncio.gather(*deletes, return_exceptions=True)))


@web.middleware
async def _refusals(
    request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
) -> web.StreamResponse:
    try:
        return await handler(request)
    except Refusal as refusal:
        return refusal_response(refusal)
    except BodyRefused as refusal:
        return refusal_response(Refusal(refusal.status, str(refusal)))


def _established(resource: Snapshot) -> dict[int, Member]:
    return {item: member for item, member in resource.members.items() if member.succeeded and planner.keeps(member)}


def _request_record(resource: Snapshot) -> Json:
    return {
        "Created": datetime.fromisoformat(resource.created).astimezone().strftime("%Y-%m-%d %H:%M:%S.000"),
        "Meid": resource.node,
        "InstanceIds": [member.subscription.id for member in _established(resource).values()] or None,
        "SubReqOngoing": any(member.pending and not member.failure for member in resource.members.values()),
        "SubDelReqOngoing": resource.deleting,
    }


def _e2_record(item: Item, holder: Member) -> Json:
    sub = holder.subscription
    ids = {"Id": sub.requestor_id, "InstanceId": sub.id, "FunctionId": sub.function}
    answer = None
    if isinstance(sub.on_node, Running):
        refused = [{"ActionId": action.id, "Cause": numbered(action.cause)} for action in sub.on_node.refused]
        answer = {
            **ids,
            "ActionAdmittedList": {"Items": [{"ActionId": action} for action in sub.on_node.admitted]},
            "ActionNotAdmittedList": {"Items": refused or None},
        }
    endpoints = map(split, sorted(sub.routes.wanted.everyone))
    return {
        "ReqId": {"Id": item.event_id, "InstanceId": sub.id},
        "Meid": {"PlmnID": "", "EnbID": "", "RanName": sub.node},
        "EpList": {"Endpoints": [{"Addr": host, "Port": port} for host, port in endpoints]},
        "SubReqMsg": {**ids, **_content_record(item.content)},
        "SubRFMsg": answer,
        "TransLock": {},
        "TheTrans": None,
        "OngoingReqCount": sum(member.pending for member in planner.waiting(sub)),
        "OngoingDelCount": sum(not planner.keeps(member) for member in sub.members),
        "RMRRouteCreated": bool(sub.routes.held.entries or sub.routes.receivers),
        "PolicyUpdate": is_policy(item.digest) and holder.pending,
        "SubRespRcvd": answer is not None,
        **dict.fromkeys(("RetryFromXapp", "DeleteFromDb", "NoRespToXapp", "DoNotWaitSubResp"), False),
    }


def _content_record(content: Content) -> Json:
    return {"Data": _octets(content.trigger), "ActionSetups": [_action_record(action) for action in content.actions]}


def _action_record(action: Action) -> Json:
    after = action.subsequent
    return {
        "ActionId": action.id,
        "ActionType": list(ActionType).index(action.type),
        "RicActionDefinitionPresent": action.definition is not None,
        "Data": _octets(action.definition or b""),
        "Present": after is not None,
        "Type": int(after is not None and after.type == "wait"),
        "TimetoWait": TIMES_TO_WAIT.index(after.time_to_wait) if after else 0,
    }


def _octets(data: bytes) -> Json:
    return {"Length": len(data), "Data": base64.b64encode(data).decode() or None}
