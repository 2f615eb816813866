"""Turning xApps' requests into resources: new ones, resends, updates and withdrawals."""

import asyncio
import contextlib
import hashlib
import itertools
import secrets
import string
import time
from collections.abc import AsyncIterator

import orjson

from submgr_core import hosts
from submgr_core.subscriptions.model import is_policy
from submgr_core.work import now
from submgr_operator.kube.api import GROUP, ApiError, Json
from submgr_operator.kube.names import label_value
from submgr_operator.resources.e2_subscription import KIND
from submgr_operator.subscriptions.annotations import Request
from submgr_operator.subscriptions.controller import Controller
from submgr_operator.subscriptions.desired import Desired, InvalidSpec
from submgr_operator.subscriptions.resource import Resource
from submgr_operator.subscriptions.store import URGENT_SECONDS, Stored

MAX_SPEC_BYTES = 1024 * 1024 + 64 * 1024  # with claim and status, well under etcd's 1.5 MiB
MAX_ITEMS = 128  # half of what a resource holds, since an xApp is waiting for the write
_BASE62 = string.digits + string.ascii_uppercase + string.ascii_lowercase


class Refusal(Exception):
    """A request that is turned down, with its HTTP status and why."""

    def __init__(self, status: int, message: str, code: int = 0) -> None:
        super().__init__(message)
        self.status = status
        self.code = code or status


def new_rest_id() -> str:
    """A KSUID, as upstream's ids are: a time and 128 random bits in 27 characters."""
    number, digits = (int(time.time()) - 1_400_000_000) << 128 | secrets.randbits(128), []
    for _ in range(27):
        number, digit = divmod(number, 62)
        digits.append(_BASE62[digit])
    return "".join(reversed(digits))


def fingerprint(*parts: object) -> str:
    """Requests store it, so its recipe must never change."""
    return hashlib.sha256(orjson.dumps(parts, option=orjson.OPT_SORT_KEYS)).hexdigest()[:24]


def content_fingerprint(spec: Json, desired: Desired) -> str:
    """For a request of which only the content is known, as after an import."""
    items = sorted((item.event_id, item.digest) for item in desired.items)
    return fingerprint(desired.xapp, spec["node"], spec["ranFunctionId"], items)


def exceeded_limit(spec: Json) -> str | None:
    if len(spec["items"]) > MAX_ITEMS:
        return f"{MAX_ITEMS} items"
    return f"{MAX_SPEC_BYTES} stored bytes" if len(orjson.dumps(spec)) > MAX_SPEC_BYTES else None


def new_object(namespace: str, spec: Json, request: Request) -> Json:
    """The resource for a request, still without finalizer and annotations."""
    labels = {
        f"{GROUP}/via": request.via,
        f"{GROUP}/xapp": label_value(request.host or spec["xapp"]["host"]),
        f"{GROUP}/node": label_value(spec["node"]),
    }
    if request.rest_id:
        labels[f"{GROUP}/rest-id"] = label_value(request.rest_id)
    name = f"{request.via}-{fingerprint(request.rest_id or new_rest_id())[:20]}"
    return {**KIND.new(namespace, name, labels=labels), "spec": spec}


class Submissions:
    def __init__(self, controller: Controller, namespace: str) -> None:
        self.controller = controller
        self._namespace = namespace
        self._context = controller.context

    def find(self, *names: str) -> Resource | None:
        """The live resource with one of these REST ids or fingerprints."""
        found = (self.controller.by_request.get(name) for name in names)
        return next((resource for resource in found if resource and not resource.doomed), None)

    def named(self, rest_id: str) -> Resource | None:
        """The resource with this REST id, even if it is being deleted."""
        resource = self.controller.by_request.get(rest_id)
        return resource if resource and resource.request and resource.request.rest_id == rest_id else None

    def check_node(self, node: str) -> None:
        links = self._context.engine.links
        if not links.link(node, remember=False).up:
            raise Refusal(503, f"{links.why_not_up(node)}; {links.suggestion(node)}")

    async def submit(self, spec: Json, desired: Desired, request: Request, target: Resource | None = None) -> Resource:
        """Returns once the request is stored: in `target`, else in the resource that it repeats, else in a new one."""
        if not self._context.settings().controls.keep_on_node_loss:
            spec["onNodeLoss"] = "Delete"
        try:
            while resource := target or self.find(*request.fingerprints) or self._imported(request, spec, desired):
                async with self._turn(resource):
                    if (stored := resource.stored) and not resource.doomed:
                        try:
                            await self._again(resource, stored, spec, desired, request)
                        except ApiError as error:
                            if error.status == 409:
                                continue
                            raise
                        return resource
                    resource.doomed = True
                if target:
                    raise Refusal(404, "the subscription is being deleted; subscribe again without an id")
            return await self._create(spec, desired, request)
        except ApiError as error:
            raise _unstored(error) from None
        except InvalidSpec as error:
            raise Refusal(400, f"the subscription's resource has been edited and is not valid: {error}") from None

    async def withdraw(self, resource: Resource, urgent: bool = True) -> None:
        """Returns once the deletion is stored."""
        if (stored := resource.stored) and not stored.deleting:
            try:
                await self._context.store.delete(stored, urgent)
            except ApiError as error:
                raise _unstored(error) from None
            resource.doomed = True
            resource.outbox.cancel()
            resource.changed()

    def _imported(self, request: Request, spec: Json, desired: Desired) -> Resource | None:
        return self.find(content_fingerprint(spec, desired)) if request.via == "rest" else None

    async def _create(self, spec: Json, desired: Desired, request: Request) -> Resource:
        self._check_quota(desired, len(desired.items))
        connected_at = self._context.engine.links.link(spec["node"]).connected_at
        request = request._replace(
            rest_id=new_rest_id() if request.via == "rest" else "", connection=str(connected_at or "")
        )
        refused, (repeats,) = self.controller.refused, request.fingerprints
        request = request._replace(replaces=tuple(key[1] for key, theirs in refused.items() if theirs == repeats)[-16:])
        resource = await self.controller.create(new_object(self._namespace, spec, request), desired, request)
        self._leave_gap(resource)
        return resource

    async def _again(self, resource: Resource, stored: Stored, spec: Json, desired: Desired, request: Request) -> None:
        assert resource.request
        if (stored.node, stored.function) != (spec["node"], spec["ranFunctionId"]):
            what = f"node {stored.node!r} and RAN function {stored.function}"
            raise Refusal(400, f"this subscription is for {what}, and Meid and RANFunctionID cannot change")
        known, held = resource.request, Desired.parse(current := stored.spec)
        items, asked = _combine(current["items"], held, spec["items"], desired)
        merged = {
            "timeoutSeconds": None,
            "retries": None,
            "route": True,
            "onNodeLoss": "Resubscribe",
            **spec,
            "items": items,
        }
        merged["xapp"] = {"notify": None, **spec["xapp"]}
        if limit := exceeded_limit(merged):
            raise Refusal(400, f"with its earlier items the subscription would exceed {limit}; delete it first")
        whole = Desired.parse(merged)
        self._check_quota(whole, len(items) - len(held.items))
        # An item whose outcome has not begun to go out is answered by that; the others are asked for again.
        told = [item for item in asked if resource.outbox.begun(item) or resource.outbox.off]
        askers = request.askers if told else tuple(dict.fromkeys((*known.askers, *request.askers)))[-16:]
        prints = tuple(dict.fromkeys((*known.fingerprints[:1], *request.fingerprints)))
        request = known._replace(fingerprints=prints, host=request.host, askers=askers)
        try:
            if told or (whole, request) != (held, known):
                await resource.resubmit(stored, merged, whole, request, told)
                self.controller.unindex(resource, known)
                self.controller.register(resource)
        finally:
            self._leave_gap(resource)

    def _check_quota(self, desired: Desired, more: int) -> None:
        if more and (refusal := self._context.quotas.refusal(desired.xapp, self._namespace, more)):
            raise Refusal(429, refusal)

    def _leave_gap(self, resource: Resource) -> None:
        """Some clients drop a notification that comes before they have read the id from the 201."""
        if resource.request and resource.request.via == "rest":
            resource.outbox.not_before = now() + self._context.settings().controls.notify_gap_ms / 1000
        resource.changed()

    @contextlib.asynccontextmanager
    async def _turn(self, resource: Resource) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(URGENT_SECONDS):
                await resource.lock.acquire()
        except TimeoutError:
            raise ApiError(0, "the API server is slow to answer") from None
        try:
            yield
        finally:
            resource.lock.release()


def xapp_spec(endpoint: str) -> Json:
    host, port = hosts.split(endpoint)
    return {"host": host, "rmrPort": port}


def _combine(items: list[Json], held: Desired, given: list[Json], wanted: Desired) -> tuple[list[Json], list[int]]:
    """The resource's items after a further request, and the ids of those that it names. An equal item stays, a
    policy with the same XappEventInstanceId is replaced, and any other is added: only a delete removes items."""
    by_id, unmatched, asked = {item["id"]: item for item in items}, list(held.items), dict[int, int]()
    for exact in (True, False):
        for index, new in enumerate(wanted.items):
            for old in unmatched if index not in asked else ():
                fits = old.digest == new.digest if exact else is_policy(old.digest) and is_policy(new.digest)
                if old.event_id == new.event_id and fits:
                    asked[index] = old.id
                    unmatched.remove(old)
                    break
    for index, item in enumerate(given):
        if index not in asked:
            asked[index] = next(free for free in itertools.count(1) if free not in by_id)
        by_id[asked[index]] = {**item, "id": asked[index]}
    return list(by_id.values()), list(asked.values())


def _unstored(error: ApiError) -> Refusal:
    return Refusal(503, f"the request could not be stored: {error}")
