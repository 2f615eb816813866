"""Turning xApps' requests into resources: new ones, resends, updates and withdrawals."""

import hashlib
import itertools
import secrets
import string
import time
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

import orjson

from submgr_core import hosts
from submgr_core.subscriptions.links import Links
from submgr_core.subscriptions.model import is_policy
from submgr_operator.facade.request import REMEMBERED, REST_ID_LABEL, Request, Requests
from submgr_operator.kube.api import GROUP, ApiError, Json, key_of
from submgr_operator.kube.names import label_value
from submgr_operator.resources.e2_subscription import KIND, XAPP_LABEL
from submgr_operator.settings import Settings
from submgr_operator.subscriptions.interface import Amendment, Desired, InvalidSpec, OverQuota, Snapshot, Subscriptions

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
        XAPP_LABEL: label_value(request.host or spec["xapp"]["host"]),
        f"{GROUP}/node": label_value(spec["node"]),
    }
    if request.rest_id:
        labels[REST_ID_LABEL] = label_value(request.rest_id)
    name = f"{request.via}-{fingerprint(request.rest_id or new_rest_id())[:20]}"
    return {**KIND.new(namespace, name, labels=labels), "spec": spec}


class Submissions:
    def __init__(
        self, subscriptions: Subscriptions, requests: Requests, links: Links, settings: Callable[[], Settings]
    ) -> None:
        self.subscriptions = subscriptions
        self.links = links
        self.settings = settings
        self._requests = requests

    def find(self, *names: str) -> Snapshot | None:
        """The resource with one of these REST ids or fingerprints, unless it is being deleted."""
        return next((one for one in map(self.subscriptions.look_up, names) if one and not one.deleting), None)

    def named(self, rest_id: str) -> Snapshot | None:
        """The resource with this REST id, even if it is being deleted."""
        resource = self.subscriptions.look_up(rest_id)
        return resource if resource and Request.of(resource).rest_id == rest_id else None

    def check_node(self, node: str) -> None:
        if not self.links.link(node, remember=False).up:
            raise Refusal(503, f"{self.links.why_not_up(node)}; {self.links.suggestion(node)}")

    async def submit(self, spec: Json, desired: Desired, request: Request, target: Snapshot | None = None) -> str:
        """Store the request in `target`, or else in the resource that it repeats, or else in a new one. Returns the
        REST id."""
        controls = self.settings().controls
        if not controls.keep_on_node_loss:
            spec["onNodeLoss"], desired = "Delete", replace(desired, outlives_connection=False)
        # Some clients drop a notification that comes before they have read the id from the 201.
        gap = controls.notify_gap_ms / 1000 if request.via == "rest" else 0
        try:
            while resource := target or self.find(*request.fingerprints) or self._imported(request, spec, desired):
                if await self.subscriptions.resubmit(resource.key, partial(_amend, spec, desired, request), gap):
                    return Request.of(resource).rest_id
                if target:
                    raise Refusal(404, "the subscription is being deleted; subscribe again without an id")
            return await self._create(spec, desired, request, gap)
        except OverQuota as error:
            raise Refusal(429, str(error)) from None
        except ApiError as error:
            raise _unstored(error) from None
        except InvalidSpec as error:
            raise Refusal(400, f"the subscription's resource has been edited and is not valid: {error}") from None

    async def withdraw(self, resource: Snapshot, urgent: bool = True) -> None:
        """Returns once the deletion is stored."""
        try:
            await self.subscriptions.withdraw(resource.key, urgent)
        except ApiError as error:
            raise _unstored(error) from None

    def _imported(self, request: Request, spec: Json, desired: Desired) -> Snapshot | None:
        return self.find(content_fingerprint(spec, desired)) if request.via == "rest" else None

    async def _create(self, spec: Json, desired: Desired, request: Request, gap: float) -> str:
        request = replace(
            request,
            rest_id=new_rest_id() if request.via == "rest" else "",
            connection=str(self.links.link(spec["node"]).connected_at or ""),
            replaces=self._requests.refused_before(request.fingerprints[0]),
        )
        obj = new_object(self._requests.namespace, spec, request)
        try:
            await self.subscriptions.submit(obj, desired, request.origin(key_of(obj)), gap)
        except BaseException as error:
            if not isinstance(error, OverQuota):
                self._requests.refuse(key_of(obj), request.fingerprints[0])
            raise
        return request.rest_id


def _amend(
    spec: Json, desired: Desired, request: Request, resource: Snapshot, stored: Json, answered: Collection[int]
) -> Amendment | None:
    """What a further request changes in the resource that it is for."""
    if (resource.node, resource.function) != (spec["node"], spec["ranFunctionId"]):
        what = f"node {resource.node!r} and RAN function {resource.function}"
        raise Refusal(400, f"this subscription is for {what}, and Meid and RANFunctionID cannot change")
    if resource.suspended:
        raise Refusal(503, f"the subscription is suspended: its E2Subscription {resource.key[1]} has spec.suspend")
    known, held = Request.of(resource), Desired.parse(stored)
    items, named = _combine(stored["items"], held, spec["items"], desired)
    defaults = {"timeoutSeconds": None, "retries": None, "route": True, "onNodeLoss": "Resubscribe"}
    merged = {**defaults, **spec, "items": items, "xapp": {"notify": None, **spec["xapp"]}}
    if limit := exceeded_limit(merged):
        raise Refusal(400, f"with its earlier items the subscription would exceed {limit}; delete it first")
    # An item whose outcome has not begun to go out is answered by that. The others are asked for again.
    whole, asked = Desired.parse(merged), [item for item in named if item in answered]
    askers = request.askers if asked else tuple(dict.fromkeys((*known.askers, *request.askers)))[-REMEMBERED:]
    fingerprints = tuple(dict.fromkeys((*known.fingerprints[:1], *request.fingerprints)))
    request = replace(known, fingerprints=fingerprints, host=request.host, askers=askers)
    changed = asked or (whole, request) != (held, known)
    return Amendment(merged, whole, request.origin(resource.key), asked) if changed else None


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
