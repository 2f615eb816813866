"""The reports on a set, a node and an A1 policy."""

from collections import Counter
from collections.abc import Iterator

from submgr_operator.commands import a1, cluster, nodes, text
from submgr_operator.commands.explain.lookup import NotFound
from submgr_operator.kube.api import Api, Json, Key, Kind
from submgr_operator.kube.names import label_value
from submgr_operator.resources import a1_policy, e2_subscription, e2_subscription_set, near_rt_ric

_FIGURES = ("desired", "updated", "ready", "stalled", "disconnected")
_ADVICE = {
    "NoNodesSelected": "Compare the selector with the nodes' labels: kubectl get e2nodes --show-labels",
    "TooFewNodes": "Correct the selector, or lower spec.minNodes.",
    "RolloutStopped": "Correct or undo the last edit of the template; `submgr plan` shows what an edit would do.",
    "Suspended": "Clear spec.suspend to resume it.",
    "NoSuchFunction": "Narrow the selector to the nodes that have the service model.",
    "InvalidSpec": "Correct the field that the message names.",
    "Invalid": "Correct the policy; `submgr plan` checks it against its type's schema.",
    "Refused": "Correct the policy as the RIC's answer says. It is not sent again until it is edited.",
    "RicNotFound": "Set spec.ric to the id of a NearRtRic in this namespace: kubectl get nearrtrics",
    "RicUnavailable": "Check that the RIC runs, and the NearRtRic's baseUrl.",
    "TypeNotSupported": "Create the policy type in the RIC, or correct spec.type.",
    "IdInUse": "Give the policy another spec.id.",
    "NotObserved": "If this lasts for more than a few seconds, see `submgr status`.",
}


async def of_set(api: Api, key: Key) -> Json:
    obj = await api.get(e2_subscription_set.KIND.path(*key))
    selector = f"{e2_subscription_set.SET_LABEL}={label_value(key[1])}"
    children = await cluster.listed(api, e2_subscription.KIND, key[0], labelSelector=selector)
    status, found = obj["status"], _head(obj) | _subscriptions(children)
    if found["state"] == "Ready" and children:
        found["next"].append(f"See what the nodes send: submgr watch {'/'.join(key)}")
    advice = [_ADVICE[found["reason"]]] if found["reason"] in _ADVICE else []
    return found | {
        "nodeSelector": obj["spec"]["nodeSelector"],
        "nodes": {name: status.get(name, 0) for name in _FIGURES},
        "failures": status.get("failures", []),
        "warnings": status.get("warnings", []),
        "next": cluster.stale_advice(await cluster.leases(api, cluster.OPERATOR)) + advice + found["next"],
    }


async def of_node_or_policy(api: Api, name: str, namespace: str) -> Json | None:
    where, _, last = name.rpartition("/")
    if not where and name and (node := await nodes.find(api, name)):
        return await _of_node(api, nodes.summary(node), namespace)
    policies = await _readable(api, a1_policy.KIND, where or namespace)
    found = [one for one in policies if one["metadata"]["name"] == last]
    found = found or [one for one in policies if a1.id_of(one) == last]
    if len(found) > 1:
        raise NotFound(f"{name!r} is ambiguous; give one of: {text.few(map(cluster.name_of, found))}")
    return await _of_policy(api, found[0]) if found else None


async def _readable(api: Api, kind: Kind, namespace: str) -> list[Json]:
    found = await cluster.if_allowed(api, kind, namespace)
    return (await cluster.if_allowed(api, kind, namespace or api.namespace) if found is None else found) or []


async def _of_node(api: Api, node: Json, namespace: str) -> Json:
    on_it = [
        one for one in await _readable(api, e2_subscription.KIND, namespace) if one["spec"]["node"] == node["node"]
    ]
    found = {"kind": "E2Node", **node, **_subscriptions(on_it)}
    if node["connection"] != "CONNECTED":
        found["next"] = ["Get the node to connect to E2 Termination; nothing is sent until it does."]
    found["next"][:0] = cluster.stale_advice(await cluster.leases(api, cluster.OPERATOR))
    found["next"].append(f"See what it offers: submgr nodes {node['node']}")
    warnings = {(one["reason"], one["message"]): one for obj in on_it for one in obj["status"].get("warnings", ())}
    return found | {"warnings": list(warnings.values())}


async def _of_policy(api: Api, obj: Json) -> Json:
    spec, status, found = obj["spec"], obj["status"], _head(obj)
    rics = await cluster.if_allowed(api, near_rt_ric.KIND, found["namespace"]) or ()
    ric = next((cluster.verdict_of(one) for one in rics if a1.id_of(one) == spec["ric"]), None)
    accepted = status.get("accepted")
    steps = [_ADVICE[found["reason"]]] if found["reason"] in _ADVICE else []
    steps += [_ADVICE["RicUnavailable"]] if ric and ric["type"] != "Ready" else []
    if status.get("enforcement", {}).get("status") == "NOT_ENFORCED":
        steps.append("The RIC has the policy and does not enforce it. Check that an xApp handles its type.")
    return found | {
        "id": a1.id_of(obj),
        "type": spec["type"],
        "ric": {"id": spec["ric"], "reason": ric and ric["reason"], "message": ric and ric["message"]},
        "inForce": "none" if not accepted else "spec" if accepted.items() <= spec.items() else "earlier",
        "lastModified": status.get("lastModified"),
        "enforcement": status.get("enforcement"),
        "next": list(dict.fromkeys(steps)),
    }


def _head(obj: Json) -> Json:
    verdict, metadata = cluster.verdict_of(obj), obj["metadata"]
    about = {"kind": obj["kind"], "namespace": metadata["namespace"], "name": metadata["name"]}
    return about | {"state": verdict["type"], "reason": verdict["reason"], "message": verdict["message"]}


def _subscriptions(objects: list[Json]) -> Json:
    """The worst first."""
    fields = ("namespace", "name", "state", "reason", "message")
    found = [{name: head[name] for name in fields} for head in map(_head, objects)]
    found.sort(key=lambda one: (one["state"] != "Stalled", one["state"] == "Ready" or one["reason"] == "Suspended"))
    steps = [f"For one subscription: submgr explain {one['namespace']}/{one['name']}" for one in found[:1]]
    return {"subscriptions": found, "next": steps}


def as_text(report: Json) -> str:
    return text.labelled([*_rows(report), *text.under("Try next", (f"- {step}" for step in report["next"]))], 4)


def _rows(report: Json) -> Iterator[text.Row]:
    if report["kind"] == "E2Node":
        yield from nodes.head(report)
        yield "RAN functions", report["functions"] or "none"
    else:
        yield "Set" if "nodes" in report else "A1 policy", f"{report['namespace']}/{report['name']}"
        yield "State", f"{report['state']} ({report['reason']}): {report['message']}"
    if report["kind"] == a1_policy.KIND.name:
        yield from _policy_rows(report)
        return
    if "nodes" in report:
        yield "Nodes", ", ".join(f"{count:,} {name}" for name, count in report["nodes"].items())
    counts = Counter((one["state"], one["reason"]) for one in report["subscriptions"])
    yield from text.under(
        "Subscriptions", [f"{count:,} {state} ({reason})" for (state, reason), count in counts.items()] or ["none"]
    )
    failures = [f"{one['node']}: {one['message']}" for one in report.get("failures", ())]
    stalled = [f"{one['name']}: {one['message']}" for one in report["subscriptions"] if one["state"] == "Stalled"]
    yield from text.under("Failures", (failures or stalled)[:3])
    yield from text.under("Warnings", (one["message"] for one in report["warnings"][:5]))


def _policy_rows(report: Json) -> Iterator[text.Row]:
    ric, enforcement = report["ric"], report["enforcement"] or {}
    yield "Id", report["id"] + (f", of type {report['type']}" if report["type"] else "")
    yield "RIC", ric["id"] + (f", {ric['reason']}: {ric['message']}" if ric["reason"] else ", not found")
    which = {"none": "no version", "spec": "this spec", "earlier": "an earlier spec"}[report["inForce"]]
    yield "Accepted", which + (f", at {report['lastModified']}" if report["lastModified"] else "")
    yield "Enforcement", ": ".join(filter(None, (enforcement.get("status", "not reported"), enforcement.get("reason"))))
