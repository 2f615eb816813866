"""`submgr status`: the whole RIC on one screen, from what the API server knows."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime

from submgr_core import e2sm
from submgr_core.subscriptions.model import Stage
from submgr_operator.commands import cluster, text
from submgr_operator.commands.status import advice, screen
from submgr_operator.kube.api import Api, Json
from submgr_operator.resources import a1_policy, a1_service, e2_node, e2_subscription, e2_subscription_set, near_rt_ric
from submgr_operator.vitals import Vitals

Probe = Callable[[Api, list[Json]], Awaitable[Json]]
"""Listens to these E2Subscriptions."""

PATIENCE_SECONDS = 60
"""How long work may be under way before it needs a person."""
_UNDER_WAY = (Stage.ROUTE, Stage.ANSWER, "Deleting", "NotObserved", "Retrying", "Synchronizing")
_AT_ITS_OWN_PACE = ("RollingOut", "Subscribing", "WaitingForNodes", "Suspended")
"""A set's subscriptions speak for themselves, and so do the nodes."""
_HARMFUL_WARNINGS = (e2sm.MAY_ABORT_NODE, "RoutedElsewhere", "NoGroupRoutes")
_STATES = ("Stalled", "Reconciling", "Unknown", "Suspended", "Ready")
_A1_KINDS = {"rics": near_rt_ric.KIND, "policies": a1_policy.KIND, "services": a1_service.KIND}
_NAMED = 5


async def run(namespace: str, output: str, probe: Probe | None = None) -> int:
    async with cluster.connected() as api:
        found = await report(api, namespace, probe)
    text.show(found, output, screen.as_text)
    return int(not found["healthy"])


async def report(api: Api, namespace: str = "", probe: Probe | None = None) -> Json:
    """`namespace` narrows the resources down. The nodes and the leader are those of the whole RIC."""
    subscriptions, sets, e2nodes, (leader, vitals), a1 = await asyncio.gather(
        cluster.listed(api, e2_subscription.KIND, namespace),
        cluster.listed(api, e2_subscription_set.KIND, namespace),
        cluster.listed(api, e2_node.KIND),
        _leader(api, cluster.OPERATOR),
        _a1(api, namespace),
    )
    nodes = {
        one["status"]["node"]: one["status"].get("connection", "UNKNOWN")
        for one in e2nodes
        if "node" in one.get("status", {})
    }
    away = {name for name, connection in nodes.items() if connection != "CONNECTED"}
    seen = vitals.model_dump(by_alias=True) if vitals else {}
    found = {
        "leader": leader,
        **{part: seen.get(part) for part in ("nodeSource", "rtmgr", "e2Terminations", "tombstones", "quotas")},
        "instanceIds": _ids(vitals),
        "nodes": {
            "byConnection": dict(Counter(nodes.values()).most_common()),
            "notConnected": sorted(away),
            "recorded": seen.get("nodes"),
        },
        "subscriptions": _by_reason(subscriptions, away),
        "sets": _by_reason(sets),
        "warnings": _warnings(subscriptions),
        "a1": a1,
        "probe": await probe(api, subscriptions) if probe and leader and leader["holder"] else None,
    }
    problems = [{"problem": problem, "advice": cure} for problem, cure in advice.problems(found)]
    return {"healthy": not problems, "problems": problems} | found


async def _leader(api: Api, name: str) -> tuple[Json | None, Vitals | None]:
    """None if the user may not read the Lease. What a leader saw is not told once it has gone."""
    if (leases := await cluster.leases(api, name)) is None:
        return None, None
    leading = await cluster.leading(api, leases)
    lease, vitals = next(iter(leading or leases), {}), Vitals.of(leading[0]) if leading else None
    return {
        "holder": lease["spec"]["holderIdentity"] if leading else None,
        "version": vitals and vitals.version,
        "namespace": lease.get("metadata", {}).get("namespace"),
        "lastRenewed": cluster.renewed(lease) or None,
        "rivals": [one["metadata"]["namespace"] for one in leading[1:]],
    }, vitals


async def _a1(api: Api, namespace: str) -> Json | None:
    """None unless the service has a Lease or resources that the user may read."""
    lists = await asyncio.gather(*(cluster.if_allowed(api, kind, namespace) for kind in _A1_KINDS.values()))
    leader, _ = await _leader(api, cluster.A1_SERVICE)
    if not (any(lists) or (leader and leader["holder"])):
        return None
    return {"leader": leader} | {name: _by_reason(found or []) for name, found in zip(_A1_KINDS, lists, strict=True)}


def _ids(vitals: Vitals | None) -> Json | None:
    if vitals is None or vitals.ids is None:
        return None
    return {"held": vitals.ids, "limit": (vitals.controls or {}).get("maxInstanceId")}


def _by_reason(objects: list[Json], away: frozenset[str] | set[str] = frozenset()) -> list[Json]:
    """The worst first. Each group names a few members, and has the message of the first."""
    groups: dict[tuple[bool, str, str], Json] = {}
    for obj in objects:
        verdict = cluster.verdict_of(obj)
        key = _needs_a_person(obj, verdict, away), verdict["type"], verdict["reason"]
        first = {"needsAPerson": key[0], "state": key[1], "reason": key[2], "message": verdict["message"]}
        _join(groups.setdefault(key, first), obj)
    return sorted(
        groups.values(), key=lambda one: (not one["needsAPerson"], _STATES.index(one["state"]), -one["count"])
    )


def _join(group: Json, obj: Json) -> None:
    group["count"] = group.get("count", 0) + 1
    if len(group.setdefault("examples", [])) < _NAMED:
        group["examples"].append(cluster.name_of(obj))


def _needs_a_person(obj: Json, verdict: Json, away: frozenset[str] | set[str]) -> bool:
    """A node that is disconnected is part of everyday life. One that the RIC has never known is not."""
    reason, metadata = verdict["reason"], obj["metadata"]
    if (
        verdict["type"] == "Ready"
        or reason in _AT_ITS_OWN_PACE
        or (reason == Stage.NODE and obj["spec"]["node"] in away)
    ):
        return False
    if verdict["type"] == "Stalled" or reason not in _UNDER_WAY:
        return True
    # Nothing says when a spec was edited, so only one that has never been observed is known to be overdue.
    never_observed = obj.get("status", {}).get("observedGeneration", -1) < 0 and metadata["creationTimestamp"]
    since = metadata.get("deletionTimestamp") or verdict.get("lastTransitionTime") or never_observed
    return bool(since) and (datetime.now(UTC) - datetime.fromisoformat(since)).total_seconds() > PATIENCE_SECONDS


def _warnings(subscriptions: list[Json]) -> list[Json]:
    groups: dict[str, Json] = {}
    for obj in (one for one in subscriptions if not one["spec"].get("suspend")):
        for reason, message in {
            one["reason"]: one["message"] for one in obj.get("status", {}).get("warnings", ())
        }.items():
            first = {"needsAPerson": reason in _HARMFUL_WARNINGS, "reason": reason, "message": message}
            _join(groups.setdefault(reason, first), obj)
    return sorted(groups.values(), key=lambda one: (not one["needsAPerson"], -one["count"]))
