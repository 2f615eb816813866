"""A resource's status, built in one place from what the engine knows."""

from typing import NamedTuple

from submgr_core import e2sm
from submgr_core.nodes import Node
from submgr_core.subscriptions import planner
from submgr_core.subscriptions.model import REQUESTOR_ID, Failure, Progress, Reason, Role, Running, Stage
from submgr_operator.kube import faults
from submgr_operator.kube.api import Json
from submgr_operator.kube.conditions import Health, Verdict, conditions
from submgr_operator.subscriptions.allocation import Allocation, Slot
from submgr_operator.subscriptions.desired import Desired
from submgr_operator.subscriptions.outbox import Outbox
from submgr_operator.subscriptions.store import Stored

WRITE_REFUSED = "WriteRefused"
INVALID_SPEC = "InvalidSpec"
SHARED_REQUESTOR_ID = "SharedRequestorId"
NODE_BEHIND = "NodeBehind"
_BEHIND = (
    "the node serves each message only when the next one arrives, as FlexRIC does once two have arrived together. "
    "Subscriptions still work, but xApps' control requests act late; restart the node's E2 agent"
)
_ABOUT_THE_NODE = {*e2sm.REASONS, SHARED_REQUESTOR_ID}
"""These warnings stay as they are while the node is unknown."""
_REFUSALS_UNTIL_STALLED = 3
_STAGES = {
    Stage.ROUTE: "waiting for the Routing Manager to confirm the route",
    Stage.ANSWER: "waiting for the node's turn or answer",
    Stage.CALM: "the node keeps dropping soon after it is sent this subscription; backing off",
    Stage.SUSPENDED: "spec.suspend is set",
}


class View(NamedTuple):
    """One item at one moment."""

    slot: Slot
    state: str
    progress: Progress
    final: bool

    @property
    def settled(self) -> bool:
        return self.state == "Suspended" or (self.state != "Deleting" and not isinstance(self.progress, Stage))


def view(allocation: Allocation, slot: Slot) -> View:
    member = slot.member
    if member is None:
        final = allocation.once and slot.no_id is not None
        return View(slot, "Failed" if final else "Pending", slot.no_id or Stage.NODE, final)
    if member.role is Role.LEAVING:
        return View(slot, "Deleting", member.failure or Stage.ANSWER, False)
    if member.succeeded and planner.keeps(member) and isinstance(member.subscription.on_node, Running):
        state = "Active"
    elif member.role is Role.SUSPENDED:
        state = "Suspended" if allocation.engine.released(member) else "Deleting"
    elif member.failure:
        state = "Failed" if not allocation.once and allocation.engine.released(member) else "Deleting"
    else:
        state = "Pending"
    return View(slot, state, allocation.engine.progress(member), member.failure is not None)


def build(
    allocation: Allocation,
    views: list[View],
    outbox: Outbox,
    desired: Desired | None,
    override: Verdict | None,
    generation: int,
    previous: Json,
) -> Json:
    items = [_item(allocation, one, outbox) for one in views]
    warnings = _warnings(allocation, desired, previous) + _about_the_answers(items) + outbox.warnings()
    verdict = override or _verdict(list(zip(items, views, strict=True)), allocation, warnings)
    status: Json = {
        "observedGeneration": generation,
        "conditions": conditions(verdict, generation, previous.get("conditions", [])),
        "items": items,
    }
    if ids := [str(item["instanceId"]) for item in items if "instanceId" in item]:
        status["instanceIds"] = ",".join(ids[:8]) + (f",+{len(ids) - 8}" if len(ids) > 8 else "")
    if warnings:
        status["warnings"] = [{"reason": reason, "message": message} for reason, message in dict.fromkeys(warnings)][
            :16
        ]
    return status


def suspended(views: list[View]) -> Verdict:
    if any(one.state == "Deleting" for one in views):
        return Verdict(Health.RECONCILING, Stage.SUSPENDED, "the items have yet to leave the node or the routes")
    return Verdict(Health.SUSPENDED, Stage.SUSPENDED, "the items have left the node and the routes, and keep their ids")


def was_admitted(stored: Stored) -> bool:
    """Does status show that the quotas once had room for this very spec? Then it stays, even if they were lowered."""
    status = stored.status
    reasons = {one["reason"] for one in status.get("conditions", ())}
    return status.get("observedGeneration") == stored.generation and not reasons & {Reason.QUOTA, WRITE_REFUSED}


def was_valid(stored: Stored) -> bool:
    """Does status show that a leader has acted on this very spec? These three reasons are given without doing so."""
    status = stored.status
    reasons = {one["reason"] for one in status.get("conditions", ())}
    unread = reasons & {INVALID_SPEC, faults.REASON, "Deleting"}
    return status.get("observedGeneration") == stored.generation and not unread


def warns(status: Json, reason: str) -> bool:
    return any(warning["reason"] == reason for warning in status.get("warnings", ()))


def complaints(status: Json) -> set[tuple[str, str]]:
    """What deserves a Warning Event."""
    found = {(one["reason"], one["message"]) for one in status.get("warnings", ())}
    quiet = ("Subscribed", "Deleting", Stage.SUSPENDED, Stage.ROUTE, Stage.ANSWER)
    return found | {
        (one["reason"], one["message"]) for one in status.get("conditions", ()) if one["reason"] not in quiet
    }


def _item(allocation: Allocation, one: View, outbox: Outbox) -> Json:
    entry, member = one.slot.entry, one.slot.member
    item: Json = {"id": entry.item, "state": one.state, "revision": entry.revision}
    connected_at = one.slot.link.connected_at if one.final else 0
    if member:
        item["instanceId"] = entry.id
        if member.subscription.requestor_id != REQUESTOR_ID:
            item["requestorId"] = member.subscription.requestor_id
        if one.state == "Active" and isinstance(running := member.subscription.on_node, Running):
            connected_at = member.subscription.link.connected_at
            item["admitted"] = list(running.admitted)
            if running.digest:
                item["digest"] = running.digest
            if running.refused:
                item["refused"] = [{"id": action.id, "cause": str(action.cause)} for action in running.refused]
            if running.other_function is not None:
                item["answeredRanFunctionId"] = running.other_function
    if connected_at:
        item["connection"] = str(connected_at)
    if isinstance(one.progress, Failure):
        item |= {"reason": str(one.progress.reason), "message": one.progress.message}
        if one.progress.cause:
            item["cause"] = str(one.progress.cause)
        if one.progress.route_call:
            item["routeCall"] = one.progress.route_call
        if one.final:
            item["final"] = True
    elif isinstance(one.progress, Stage):
        message = _STAGES.get(one.progress) or allocation.engine.links.why_not_up(allocation.node)
        item |= {"reason": str(one.progress), "message": message}
    if notification := outbox.status(entry.item, entry.revision):
        item["notification"] = notification
    return item


def _verdict(items: list[tuple[Json, View]], allocation: Allocation, warnings: list[tuple[str, str]]) -> Verdict:
    if troubles := [_trouble(item, one.progress, warnings) for item, one in items if "reason" in item]:
        return max(troubles, key=lambda one: (one.health is Health.STALLED, one.reason not in set(Stage)))
    for item, one in items:
        content = one.slot.member and one.slot.member.spec.content
        if "refused" in item:
            causes = ", ".join(f"action {action['id']} ({action['cause']})" for action in item["refused"])
            return Verdict(Health.READY, "PartiallyAdmitted", f"item {item['id']}: the node did not admit {causes}")
        if content and "admitted" in item and len(item["admitted"]) < len(content.actions):
            text = f"the node admitted {len(item['admitted'])} of {len(content.actions)} actions, and did not say why"
            return Verdict(Health.READY, "PartiallyAdmitted", f"item {item['id']}: {text}")
    routes = "and the Routing Manager the route" if allocation.claim.endpoint else "and no route was asked for"
    return Verdict(Health.READY, "Subscribed", f"the node has accepted every item, {routes}")


def _trouble(item: Json, progress: Progress, warnings: list[tuple[str, str]]) -> Verdict:
    """A refusal that is being retried is Stalled too, once it keeps coming or a warning explains it. Its cause says
    little: srsRAN answers "overload" to a misspelt measurement."""
    prefix, stalled = f"item {item['id']}: ", "final" in item
    message = item["message"] if item["reason"] == Stage.NODE else prefix + item["message"]
    if item["state"] == "Active" and stalled:
        message += "; the earlier policy stays in force" if "digest" in item else "; it may run either policy"
    if isinstance(progress, Failure) and progress.refusals and not stalled:
        texts = (text.removeprefix(prefix) for reason, text in warnings if reason in e2sm.EXPLAIN_A_REFUSAL)
        explanation = next((text for text in texts if not text.startswith("item ")), "")
        if stalled := bool(explanation) or progress.refusals >= _REFUSALS_UNTIL_STALLED:
            message += f"; {explanation or 'it refuses every attempt'}; still retrying"
    return Verdict(Health.STALLED if stalled else Health.RECONCILING, item["reason"], message)


def _about_the_answers(items: list[Json]) -> list[tuple[str, str]]:
    return [
        ("RanFunctionMismatch", f"the node's acceptance names RAN function {function}, not the one that was asked for")
        for item in items
        if (function := item.get("answeredRanFunctionId")) is not None
    ]


def _warnings(allocation: Allocation, desired: Desired | None, previous: Json) -> list[tuple[str, str]]:
    routing = allocation.engine.routing
    found = [
        one for member in allocation.members() for one in routing.warnings(member, desired.xapp if desired else "")
    ]
    if allocation.engine.procedures.is_behind(allocation.node) and any(allocation.members()):
        found.append((NODE_BEHIND, _BEHIND))
    if node := allocation.engine.links.nodes.get(allocation.node):
        found += e2sm.check(node.functions, allocation.function, desired.items if desired else ())
        return found + _about_the_requestor_id(allocation, node)
    earlier = previous.get("warnings", ())
    return found + [(one["reason"], one["message"]) for one in earlier if one["reason"] in _ABOUT_THE_NODE]


def _about_the_requestor_id(allocation: Allocation, node: Node) -> list[tuple[str, str]]:
    """FlexRIC finds the subscription for an RC event by its requestor id alone."""
    functions = zip(node.functions, e2sm.identify_all(node.functions), strict=True)
    if not any(
        given.id == allocation.function and read.name == "rc" and read.like_flexric for given, read in functions
    ):
        return []
    text = (
        "the node looks like FlexRIC or OAI, which may send these events to another of its subscriptions; "
        f"add {allocation.function} to controls.uniqueRequestorIdsFor, then delete this subscription and make it again"
    )
    shared = any(member.subscription.requestor_id == REQUESTOR_ID for member in allocation.members())
    return [(SHARED_REQUESTOR_ID, text)] if shared else []
