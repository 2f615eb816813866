"""The evidence as the report that `-o json` prints, with what to try next."""

import difflib
from datetime import UTC, datetime

from submgr_core import e2sm, hosts, own_name
from submgr_core.subscriptions.model import Reason, Stage
from submgr_core.subscriptions.routing import NO_GROUP_ROUTES
from submgr_operator.commands import cluster
from submgr_operator.commands.explain.lookup import Evidence, instance_ids, request_of
from submgr_operator.kube.api import Json
from submgr_operator.resources.e2_node import resource_name
from submgr_operator.subscriptions.desired import Desired, InvalidSpec
from submgr_operator.subscriptions.store import Stored

_LEASE_STALE_SECONDS = 60  # This is generous, since this machine's clock may differ from the operator's.
_SLOW_RTMGR = "The Routing Manager takes calls but is slow to answer. See its log and its load"
_ROUTE_FAULTS = (
    Reason.ROUTE_REFUSED,
    Reason.ROUTE_NOT_ALLOWED,
    Reason.RECEIVER_AWAY,
    Reason.RTMGR_UNREACHABLE,
    Reason.ROUTE_TIMEOUT,
    Stage.ROUTE,
)
_ANSWERS: dict[str | None, str] = {
    Reason.REFUSED: "Refused",
    Reason.ERROR_INDICATION: "Refused",
    Reason.DELETE_REQUIRED: "Refused",
    Reason.SILENT: "Silent",
    Reason.DISCARDED: "Discarded",
}
_OFFER = "Compare with what the node offers: submgr nodes {node}"
_WRONG_NAME = "WrongName"
_ADVICE: dict[str, str] = {
    _WRONG_NAME: "The route table knows the operator under another name. Set RMR_SRC_ID to that host, and restart it.",
    Stage.ROUTE: f"{_SLOW_RTMGR}, if this lasts.",
    Reason.ROUTE_TIMEOUT: f"{_SLOW_RTMGR}, or raise controls.routeTimeout_ms.",
    Reason.RTMGR_UNREACHABLE: "Check that the Routing Manager is running, and rtmgr.hostAddr and rtmgr.port in the "
    "operator's config.",
    Reason.ROUTE_NOT_ALLOWED: "Add the host of {xapp} to controls.unregisteredHosts in the operator's config.",
    Reason.RECEIVER_AWAY: "Start {xapp}, or let the operator connect to it. Its routes then return by themselves.",
    Reason.ROUTE_REFUSED: "The Routing Manager knows only registered xApps: register {xapp}, spelt exactly so, with "
    "the App Manager.",
    Reason.E2_UNREACHABLE: "Check that E2 Termination is running and that the operator has a route table for {node}.",
    Stage.ANSWER: "Wait a few seconds: the node is asked for one subscription at a time.",
    Reason.SILENT: "Look in the node's log: many nodes ignore what they cannot decode. Check that message types 12011 "
    "and 12012 are routed to the operator, or raise spec.timeoutSeconds.",
    Reason.DISCARDED: "The node did answer, but not in a way that fits the request. Check controls.e2apVersion and "
    "spec.timeoutSeconds, and see the node's log.",
    Stage.CALM: "The node drops its connection soon after this request, which may be what crashes it. See its log.",
    Stage.SUSPENDED: "Clear spec.suspend to resume it; if a set made it, on the set.",
    Reason.REFUSED: _OFFER,
    Reason.ERROR_INDICATION: "The node could not process the request. Check the service model's version, and "
    "controls.e2apVersion.",
    Reason.DELETE_REQUIRED: "The node ended the subscription; its log says why.",
    Reason.NODE_LOST: "The node's connection ended. The xApp must subscribe again.",
    Reason.NO_FREE_ID: "Every instance id is held. Delete subscriptions, or mend what keeps tombstones from clearing.",
    Reason.QUOTA: "Delete some subscriptions, or raise the limit that the message names.",
    "InvalidSpec": "Correct the field that the message names.",
    "WriteRefused": "The API server refuses the operator's write to this resource. Mend what the message names.",
    "CannotProcess": "Undo the last change to this resource. If that does not help, see the operator's log.",
    "Deleting": "It is being deleted. A silent node or Routing Manager delays that for some seconds.",
    "PartiallyAdmitted": "Expect indications only for the admitted actions.",
    "NotOffered": _OFFER,
    "PayloadMismatch": _OFFER,
    "MayAbortNode": "Change the request as the warning says, or it may bring the node down.",
    "RoutedElsewhere": "Mend the route table as the warning says; until then nothing reaches {xapp}.",
    "RanFunctionNotListed": "Take ranFunctionId from `kubectl get e2node {e2node}`.",
    NO_GROUP_ROUTES: "Set controls.mergeSubscriptions to false, unless a static route table feeds every xApp.",
}


def report(evidence: Evidence, with_hex: bool = False) -> Json:
    """Readable payloads come `with_hex` only on request, since the first encoding takes half a second."""
    stored = evidence.subject
    spec, status, request = stored.spec, stored.status, request_of(stored)
    verdict = cluster.verdict(status, stored.generation)
    states = {item["id"]: item for item in status.get("items", ())}
    items = [_item(evidence, item, states.get(item["id"], {}), with_hex) for item in spec["items"]]
    notify = spec["xapp"].get("notify")
    found = {
        "kind": "E2Subscription",
        "namespace": stored.key[0],
        "name": stored.key[1],
        "origin": request.via if request else "watch" if stored.watcher else "set" if stored.owner else "declared",
        "restId": (request and request.rest_id) or None,
        "state": verdict["type"],
        "reason": verdict["reason"],
        "message": verdict["message"],
        "operator": _operator(evidence.leases),
        "node": _node(evidence),
        "xapp": _endpoint(stored),
        "notify": hosts.join(notify["host"], notify["port"]) if notify else None,
        "items": [item for item in items if evidence.instance_id in (None, item["instanceId"])],
        "warnings": status.get("warnings", []),
        "onlyNamespace": evidence.only_namespace or None,
    }
    return found | {"next": _advice(found, evidence)}


def _endpoint(stored: Stored) -> str:
    xapp = stored.spec["xapp"]
    return hosts.join(xapp["host"], xapp["rmrPort"])


def _operator(leases: list[Json] | None) -> Json | None:
    if leases is None:
        return None
    for lease in (one.get("spec", {}) for one in leases):
        held = lease.get("holderIdentity") and lease.get("renewTime")
        if held and (datetime.now(UTC) - datetime.fromisoformat(held)).total_seconds() < _LEASE_STALE_SECONDS:
            return {"leader": lease["holderIdentity"]}
    return {"leader": None}


def _function(evidence: Evidence) -> Json:
    """The E2Node's entry for the RAN function; empty if there is none."""
    listed = (evidence.node or {}).get("ranFunctions", ())
    return next((one for one in listed if one["id"] == evidence.subject.function), {})


def _node(evidence: Evidence) -> Json:
    stored, status, function = evidence.subject, evidence.node or {}, _function(evidence)
    return {
        "name": stored.node,
        "connection": None if evidence.node is None else status.get("connection", "UNKNOWN"),
        "since": status.get("since"),
        "staleSince": cluster.stale_since(evidence.leases),
        "ranFunctionId": stored.function,
        "oid": function.get("oid"),
        "serviceModel": function.get("serviceModel"),
    }


def _item(evidence: Evidence, item: Json, state: Json, with_hex: bool) -> Json:
    instance_id, reason = state.get("instanceId"), state.get("reason")
    sharers = [one for one in evidence.neighbours if instance_id in instance_ids(one)]
    active = state.get("state") == "Active"
    if not active and (reason in _ANSWERS or reason == Stage.SUSPENDED):
        route = "NotNeeded"  # The node does not run the item, so its route does not matter.
    elif not evidence.subject.spec.get("route", True):
        route = "NotRequested"
    else:
        route = str(reason) if reason in _ROUTE_FAULTS else "Confirmed" if active else "NotConfirmed"
    served = (
        one
        for one in (evidence.subject, *sharers)
        if one.spec.get("route", True)
        and any(
            (each.get("instanceId"), each["state"]) == (instance_id, "Active") for each in one.status.get("items", ())
        )
    )
    return {
        "id": item["id"],
        "instanceId": instance_id,
        "state": state.get("state", "Pending"),
        "reason": reason,
        "message": state.get("message"),
        "final": state.get("final", False),
        "route": route,
        "receivers": sorted(set(map(_endpoint, served))),
        "request": _request(evidence, item, with_hex),
        "answer": _ANSWERS.get(reason) or ("Accepted" if active else None),
        "cause": state.get("cause"),
        "admitted": state.get("admitted", []),
        "refused": state.get("refused", []),
        "sharedWith": ["/".join(one.key) for one in sharers],
        "notification": state.get("notification"),
    }


def _request(evidence: Evidence, item: Json, with_hex: bool) -> Json:
    """The item with each payload both as hex and, where a service model can read it, in that model's terms."""
    spec, as_written = (
        evidence.subject.spec | {"items": [item]},
        {name: item[name] for name in ("eventTrigger", "actions")},
    )
    payloads = [item["eventTrigger"], *(action.get("definition", {}) for action in item["actions"])]
    if not with_hex and all(payload.keys() <= {"kpm"} for payload in payloads):  # RC would gain the node's names.
        return as_written
    try:
        content = Desired.parse(spec).items[0].content
    except InvalidSpec:
        return as_written
    function, actions = e2sm.Function.from_status(_function(evidence)), []
    for written, action in zip(item["actions"], content.actions, strict=True):
        if action.definition is not None:
            read = e2sm.describe_definition(function, action.definition) | {"hex": action.definition.hex()}
            written = written | {"definition": written["definition"] | read}
        actions.append(written)
    trigger = e2sm.describe_trigger(function, content.trigger) | {"hex": content.trigger.hex()}
    return {"eventTrigger": item["eventTrigger"] | trigger, "actions": actions}


def _advice(found: Json, evidence: Evidence) -> list[str]:
    node, items, steps = found["node"], found["items"], []
    if found["operator"] == {"leader": None}:
        steps.append("No operator holds the Lease, so all of this may be out of date. Check its pods and logs.")
    elif found["state"] == "Unknown":
        steps.append("If this lasts for more than a few seconds, look at the operator's log.")
    if node["staleSince"]:
        steps += cluster.stale_advice(evidence.leases)
    elif node["connection"] == "UNKNOWN":
        nearest = difflib.get_close_matches(node["name"], evidence.known_nodes, 1)
        steps.append(
            f"The RIC knows no such node; did you mean {nearest[0]}?"
            if nearest
            else "The RIC knows no such node. See `kubectl get e2nodes`; if that is empty, check the DBAAS_* variables."
        )
    elif node["connection"] not in ("CONNECTED", None) or any(item["reason"] == Stage.NODE for item in items):
        steps.append("Get the node to connect to E2 Termination; nothing is sent until it does.")
    reasons = [found["reason"], *(one["reason"] for one in (*items, *found["warnings"]))]
    if any(own_name.VARIABLE in (item["message"] or "") for item in items if item["reason"] == Reason.E2_UNREACHABLE):
        reasons = [_WRONG_NAME if reason == Reason.E2_UNREACHABLE else reason for reason in reasons]
    words = {"xapp": found["xapp"], "node": node["name"], "e2node": resource_name(node["name"])}
    steps += [_ADVICE[reason].format(**words) for reason in reasons if reason in _ADVICE]
    if any(item["final"] for item in items):
        asked = found["origin"] in ("rest", "rmr")
        until = "the xApp asks again" if asked else "the spec is edited or the node reconnects"
        steps.append(f"It is not tried again until {until}.")
    elif found["state"] == "Stalled" and any(item["answer"] == "Refused" for item in items):
        steps.append(
            "The node keeps refusing, so the cause that it gives may not be the real one. It is still retried."
        )
    if any((item["notification"] or {}).get("message") for item in items):
        steps.append(f"The xApp has not had its instance id. Check that it listens on {found['notify'] or 'RMR'}.")
    if any(item["route"] == "NotRequested" for item in items):
        steps.append("No route was asked for. Set spec.route to true, unless a static route table covers type 12050.")
    if found["state"] == "Ready" and not steps:
        if all(action["type"] == "policy" for item in items for action in item["request"]["actions"]):
            return ["A policy causes no indications."]
        if found["operator"] is None:
            steps.append("Your rights do not cover the Lease submgr, which tells whether all of this is up to date.")
        verdict = "are in order" if found["operator"] else "were in order when last seen"
        steps.append(f"Node and route {verdict}. Check that E2 Termination can connect to {found['xapp']}.")
        if not evidence.subject.watcher:
            steps.append("Check that the xApp takes RMR type 12050 with the instance id above as its subscription id.")
            steps.append(f"See what the node sends: submgr watch {found['namespace']}/{found['name']}")
        steps.append("A node may have nothing to report, as when no UE is attached.")
        steps.append("E2 Termination 6.0.6 to 6.0.8 drops a report over 8 KiB, such as one on many UEs.")
    return list(dict.fromkeys(steps))
