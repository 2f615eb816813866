"""The xApps' subscription API, port 8088."""

import contextlib
import html
import json
from collections.abc import Awaitable, Callable, Iterator
from urllib.parse import unquote

import orjson
from aiohttp import web

from submgr_core.counters import counters
from submgr_operator.facade import body, openapi
from submgr_operator.facade.request import Request
from submgr_operator.facade.submissions import Refusal, Submissions, exceeded_limit, fingerprint
from submgr_operator.kube.annotation import number_in
from submgr_operator.kube.api import Json
from submgr_operator.process.callbacks import HostRefused, check_literal
from submgr_operator.process.listener import BodyRefused, read_body
from submgr_operator.settings import Settings
from submgr_operator.subscriptions.interface import Desired, InvalidSpec, Subscriptions

Handler = Callable[[web.Request, str], Awaitable[web.Response]]


def json_response(value: object, status: int = 200) -> web.Response:
    return web.Response(body=orjson.dumps(value), status=status, content_type="application/json")


def refusal_response(refusal: Refusal) -> web.Response:
    text = json.dumps({"code": refusal.code, "message": str(refusal)})
    return web.Response(body=text.encode(), status=refusal.status, content_type="application/json")


def leading(submissions: Submissions | None) -> Submissions:
    if submissions is None:
        raise Refusal(
            503, "this replica is not serving: it is starting, stopping, standing by or cut off from the API server"
        )
    return submissions


def e2_subscriptions(subscriptions: Subscriptions) -> list[Json]:
    """rtmgr makes a route for each endpoint listed, and misreads an IPv6 one; the sweep repairs those."""
    return [
        {
            "ClientEndpoint": sorted(endpoint for endpoint in one.entries if endpoint.count(":") == 1),
            "Meid": one.node,
            "SubscriptionId": one.id,
            "SubscriptionInstances": None,
        }
        for one in subscriptions.instances()
        if one.wanted
    ]


def _refuse_instance_id(submissions: Submissions, instance_id: int) -> None:
    """GET lists instance ids as SubscriptionId, so users try to delete by them. A 204 would say that it worked."""
    if any(one.wanted for one in submissions.subscriptions.instances(instance_id)):
        holders = (one for one in submissions.subscriptions.requested(instance_id) if not one.deleting)
        rest_ids = [Request.of(one).rest_id for one in holders if instance_id in one.instance_ids]
        named = ", ".join([one for one in rest_ids if one][:100])
        cure = (
            f"delete by the REST ids that hold it: {named}"
            if named
            else f"no REST subscription holds it, and `submgr explain {instance_id}` shows what does"
        )
        raise Refusal(400, f"{instance_id} is an E2 instance id, not a REST subscription id; {cure}")


class RestApi:
    """`submissions` is set while this replica serves."""

    def __init__(self, settings: Callable[[], Settings]) -> None:
        self.submissions: Submissions | None = None
        self.in_progress = 0
        self._settings = settings
        collection: dict[str, Handler] = {"GET": self._list, "POST": self._post}
        # The stock Python client posts to its base address and appends /subscriptions for everything else.
        self._routes: dict[str, dict[str, Handler]] = {
            "ric/v1": {"POST": self._post},
            "ric/v1/subscriptions": collection,
            "ric/v1/subscriptions/subscriptions": collection,
            "ric/v1/subscriptions/*": {"DELETE": self._delete},
            "ric/v1/subscriptions/subscriptions/*": {"DELETE": self._delete},
            "ric/v1/config": {"GET": self._config},
            "ric/v1/docs": {"GET": self._docs},
            "swagger.json": {"GET": self._document},
            "openapi.json": {"GET": self._document},
        }

    def application(self) -> web.Application:
        app = web.Application()
        app.router.add_route("*", r"/{path:[\s\S]*}", self._dispatch)
        return app

    async def _dispatch(self, request: web.Request) -> web.Response:
        path = request.rel_url.raw_path
        *head, last = [part for part in path.split("/") if part] or [""]
        methods = self._routes.get("/".join([*head, last])) or self._routes.get("/".join([*head, "*"]))
        if methods is None:
            return refusal_response(Refusal(404, f"path {path[:200]} was not found"))
        if request.method not in methods:
            message = f"method {request.method} is not allowed, but [{','.join(methods)}] are"
            response = refusal_response(Refusal(405, message))
            response.headers["Allow"] = ",".join(methods)
            return response
        try:
            return await methods[request.method](request, unquote(last))
        except Refusal as refusal:
            return refusal_response(refusal)

    @contextlib.contextmanager
    def _counted(self) -> Iterator[None]:
        if self.in_progress >= (limit := self._settings().controls.max_requests_in_progress):
            raise Refusal(503, f"{limit} requests are in progress (controls.maxRequestsInProgress); try again")
        self.in_progress += 1
        try:
            yield
        finally:
            self.in_progress -= 1

    async def _post(self, request: web.Request, _: str) -> web.Response:
        raw = await _read(request)
        # It counts only from here, or clients that send a header and no body would use up the limit.
        with self._counted():
            return await self._subscribe(raw)

    async def _delete(self, _: web.Request, rest_id: str) -> web.Response:
        with self._counted():
            return await self._unsubscribe(rest_id)

    async def _subscribe(self, raw: bytes) -> web.Response:
        try:
            params = body.parse(raw)
        except body.Malformed:
            raise
        except Refusal:
            counters["RestSubReqFromXapp"] += 1
            counters["RestSubFailToXapp"] += 1
            raise
        counters["RestSubReqFromXapp"] += 1
        outcome = "RestSubFailToXapp"
        try:
            submissions, spec = leading(self.submissions), params.spec()
            outcome = "RestReqRejDueE2Down"
            submissions.check_node(params.Meid)
            outcome = "RestSubFailToXapp"
            desired = self._check(spec)
            target = submissions.named(params.SubscriptionId)
            if params.SubscriptionId and (target is None or target.deleting):
                given = params.SubscriptionId[:64]
                raise Refusal(404, f"SubscriptionId {given!r} names no subscription; leave it out to create one")
            asked = Request("rest", fingerprints=(fingerprint(spec),), host=params.ClientEndpoint.Host)
            rest_id = await submissions.submit(spec, desired, asked, target)
            outcome = "RestSubRespToXapp"
        finally:
            counters[outcome] += 1
        return json_response({"SubscriptionId": rest_id, "SubscriptionInstances": None}, 201)

    def _check(self, spec: Json) -> Desired:
        if limit := exceeded_limit(spec):
            raise Refusal(400, f"SubscriptionDetails exceeds the limit of {limit}; split the request")
        try:
            desired = Desired.parse(spec)
            if desired.notify:
                check_literal(*desired.notify, self._settings().controls.notify_hosts)
        except InvalidSpec as error:
            raise Refusal(400, str(error).replace("spec.node", "Meid")) from None
        except HostRefused as error:
            raise Refusal(400, f"ClientEndpoint.Host: {error} (controls.notifyHosts)") from None
        return desired

    async def _unsubscribe(self, rest_id: str) -> web.Response:
        counters["RestSubDelReqFromXapp"] += 1
        try:
            submissions = leading(self.submissions)
            if resource := submissions.named(rest_id):
                await submissions.withdraw(resource)
            else:
                _refuse_instance_id(submissions, number_in(rest_id))
        except Refusal:
            counters["RestSubDelFailToXapp"] += 1
            raise
        counters["RestSubDelRespToXapp"] += 1
        return web.Response(status=204)

    async def _list(self, request: web.Request, _: str) -> web.Response:
        subscriptions = leading(self.submissions).subscriptions
        if request.rel_url.raw_path.startswith("//"):  # how rtmgr asks when it starts
            subscriptions.rtmgr_restarted()
        return json_response(e2_subscriptions(subscriptions))

    async def _config(self, _: web.Request, __: str) -> web.Response:
        raise Refusal(501, "the Subscription Manager has no xApp configuration")

    async def _document(self, _: web.Request, __: str) -> web.Response:
        return json_response(openapi.document())

    async def _docs(self, _: web.Request, __: str) -> web.Response:
        text = html.escape(json.dumps(openapi.document(), indent=2))
        return web.Response(
            text=f"<!doctype html><title>Subscription API</title><pre>{text}</pre>", content_type="text/html"
        )


async def _read(request: web.Request) -> bytes:
    media = request.headers.get("Content-Type", "")
    if media.partition(";")[0].strip().lower() != "application/json" and request.body_exists:
        raise Refusal(415, f'unsupported media type "{media[:100]}", only [application/json] are allowed')
    try:
        return await read_body(request)
    except BodyRefused as refusal:
        raise Refusal(refusal.status, str(refusal)) from None
