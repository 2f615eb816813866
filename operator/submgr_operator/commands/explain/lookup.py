"""Finding the subscription that a user means, and what else the cluster says about it."""

import contextlib
import difflib
from dataclasses import dataclass

from submgr_operator.commands import CommandError, cluster
from submgr_operator.commands.text import few
from submgr_operator.facade.request import INSTANCE_ID_LABEL, REST_ID_LABEL, Request
from submgr_operator.kube.api import Api, ApiError, Json, Key, Kind, key_of
from submgr_operator.kube.events import EVENT
from submgr_operator.kube.lease import LEASE
from submgr_operator.kube.names import label_value
from submgr_operator.resources import e2_node, e2_subscription, e2_subscription_set
from submgr_operator.subscriptions.store import CONFIG_MAP, TOMBSTONE, Stored


class NotFound(Exception):
    pass


class Ambiguous(NotFound):
    pass


class NamesASet(NotFound):
    def __init__(self, message: str, key: Key) -> None:
        super().__init__(message)
        self.key = key


@dataclass(frozen=True, slots=True)
class Evidence:
    """None stands for what the user may not read."""

    subject: Stored
    instance_id: int | None
    """The id that was asked about, if one was."""
    neighbours: list[Stored]
    """The other subscriptions on its node."""
    only_namespace: str
    """Set if other namespaces could not be read."""
    node: Json | None
    """The E2Node's status; empty if there is none."""
    known_nodes: list[str]
    """Read only if the node is unknown."""
    leases: list[Json] | None


def request_of(stored: Stored) -> Request | None:
    return Request.load(stored.request, stored.key)


def instance_ids(stored: Stored) -> list[int]:
    return [item["instanceId"] for item in stored.status.get("items", ()) if "instanceId" in item]


async def look_up(api: Api, text: str, namespace: str) -> Evidence:
    if "/" in text:
        namespace, _, text = text.partition("/")
    only = ""
    try:
        everything = await _subscriptions(api, "")
    except ApiError as error:
        if error.status != 403:
            raise
        namespace = only = namespace or api.namespace
        everything = await _subscriptions(api, only)
    candidates = [one for one in everything if namespace in ("", one.key[0])]
    found = [one for one in candidates if one.key[1] == text]
    found = found or [one for one in candidates if text and (request := request_of(one)) and request.rest_id == text]
    if len(found) > 1:
        raise Ambiguous(f"{text!r} is ambiguous; give one of: {few('/'.join(one.key) for one in found)}")
    instance_id = int(text) if not found and text.isdecimal() and len(text) <= 10 else None
    found = found or [one for one in candidates if instance_id in instance_ids(one)]
    found.sort(key=lambda one: bool(one.watcher))  # An instance id stands for the xApp rather than for its watcher.
    if not found:
        raise await _instead(api, text, namespace, instance_id, candidates)
    subject, known = found[0], []
    selector = f"metadata.name={e2_node.resource_name(subject.node)}"
    nodes = await _if_allowed(api, e2_node.KIND, fieldSelector=selector)
    if nodes == []:
        known = [one.get("status", {}).get("node") for one in await _if_allowed(api, e2_node.KIND) or ()]
    return Evidence(
        subject,
        instance_id,
        [one for one in everything if one.node == subject.node and one is not subject],
        only,
        None if nodes is None else nodes[0].get("status", {}) if nodes else {},
        list(filter(None, known)),
        await _if_allowed(api, LEASE, fieldSelector="metadata.name=submgr"),
    )


async def _subscriptions(api: Api, namespace: str) -> list[Stored]:
    try:
        return list(map(Stored.parse, await cluster.listed(api, e2_subscription.KIND, namespace)))
    except CommandError as error:
        raise NotFound(str(error)) from None


async def _if_allowed(api: Api, kind: Kind, namespace: str = "", **query: str) -> list[Json] | None:
    with contextlib.suppress(ApiError):
        return list((await api.get(kind.path(namespace), 10.0, **query))["items"])
    return None


async def _instead(api: Api, text: str, namespace: str, instance_id: int | None, candidates: list[Stored]) -> NotFound:
    """What can be said when no subscription fits."""
    if instance_id is not None:
        for tombstone in await _if_allowed(api, CONFIG_MAP, labelSelector=TOMBSTONE) or ():
            if (data := tombstone.get("data", {})).get("instanceId") == str(instance_id):
                waits = f"node {data.get('node')} or rtmgr has yet to confirm it"
                return NotFound(f"instance id {instance_id} was deleted; {waits}")
    sets = [
        key for key in map(key_of, await _if_allowed(api, e2_subscription_set.KIND, namespace) or ()) if key[1] == text
    ]
    if len(sets) > 1:
        return Ambiguous(f"{text!r} is ambiguous; give one of: {few(map('/'.join, sets))}")
    if sets:
        return NamesASet(f"{text!r} is an E2SubscriptionSet", sets[0])
    if event := await _removal(api, text, namespace, instance_id):
        return NotFound(f"at {event['lastTimestamp']}, {event['message']}")
    names = {one.key[1] for one in candidates[:5000]}
    near = "".join(f"; did you mean {name}?" for name in difflib.get_close_matches(text[:253], names, 1))
    where = f"in namespace {namespace}" if namespace else "in any namespace"
    return NotFound(f"nothing {where} has the name, REST id or instance id {text!r}{near}")


async def _removal(api: Api, text: str, namespace: str, instance_id: int | None) -> Json | None:
    """The latest Event which says that the request with this REST id or instance id ended with its node's loss."""
    selectors = [f"{REST_ID_LABEL}={label_value(text)}"] if text else []
    selectors += [f"{INSTANCE_ID_LABEL}{instance_id}"] if instance_id else []
    for selector in selectors:
        found = await _if_allowed(api, EVENT, namespace, labelSelector=selector) or ()
        if events := [one for one in found if one.get("lastTimestamp") and one.get("message")]:
            return max(events, key=lambda one: one["lastTimestamp"])
    return None
