"""How answers, silence and node loss change a subscription."""

import time
from dataclasses import replace

from submgr_core.e2ap import (
    Cause,
    DeleteResponse,
    ErrorIndication,
    SubscriptionFailure,
    SubscriptionRequest,
    SubscriptionResponse,
)
from submgr_core.subscriptions import planner
from submgr_core.subscriptions.model import (
    NODE_LOST,
    Failure,
    Link,
    OnNode,
    Reason,
    Running,
    Subscription,
    is_policy,
)
from submgr_core.subscriptions.node_queue import Answer, has_no_ids
from submgr_core.work import backoff

_MAY_PASS = {
    "function-resource-limit",
    "system-not-ready",
    "ric-resource-limit",
    "transport-resource-unavailable",
    "control-processing-overload",
    "hardware-failure",
    "message-not-compatible-with-receiver-state",
}
_STABLE_SECONDS = 60.0
"""A node that stays up this long after a request did not drop because of it."""
_LONGEST_AFTER_DROPS = 300.0
_MOST_COPIES = 16
"""Each copy costs a delete, and a silent node is sent a request without end."""
_CLOCK_MARGIN = 10**9
"""The nanoseconds allowed for a request's way to the node, and for E2 Manager's clock being ahead of ours."""


def may_pass(cause: Cause | None) -> bool:
    return cause is not None and cause.name in _MAY_PASS


def confirms_delete(answer: Answer) -> bool:
    """A node that refuses a delete lacks the id, unless it names the id and says that it cannot act just now."""
    return has_no_ids(answer) or not may_pass(getattr(answer, "cause", None))


def sent_before(link: Link) -> int:
    """The latest `connected_at` that a connection can have if it has had a request that was sent until now."""
    return max(time.time_ns() + _CLOCK_MARGIN, link.connected_at)


def in_doubt(before: Running | OnNode) -> Running | OnNode:
    """What the node holds while a request has no outcome. A policy that is being updated still runs."""
    return replace(before, digest="") if isinstance(before, Running) else OnNode.DOUBT


def sent(sub: Subscription, onto_nothing: bool) -> None:
    """Each send of a report or an insert may start a copy. A policy would only replace the one that is there."""
    sub.copies = 1 if onto_nothing else min(sub.copies + 1, _MOST_COPIES)


def deleted(sub: Subscription, answer: Answer | None) -> None:
    """The node has confirmed a delete, or says that it lacks the id."""
    more = isinstance(answer, DeleteResponse) and sub.copies > 1
    sub.on_node, sub.copies = (OnNode.FEWER_COPIES, sub.copies - 1) if more else (OnNode.NOTHING, 1)


def running(request: SubscriptionRequest, answer: SubscriptionResponse, digest: str) -> Running:
    # srsRAN writes wrong ids into a list of several admitted actions, so a list of full length is not read.
    complete = len(answer.admitted) >= len(request.actions) and not answer.not_admitted
    admitted = tuple(action.id for action in request.actions) if complete else answer.admitted
    other_function = None if answer.ran_function_id == request.ran_function_id else answer.ran_function_id
    return Running(digest, admitted, answer.not_admitted or (), other_function)


def refusal(answer: SubscriptionFailure | ErrorIndication) -> Failure:
    reason, cause = Reason.REFUSED, answer.cause
    if isinstance(answer, ErrorIndication):
        reason, message = Reason.ERROR_INDICATION, f"the node sent an Error Indication: {cause or 'no cause'}"
    elif answer.not_admitted:  # E2AP version 1 gives a cause for each action.
        causes = ", ".join(f"{action.cause} (action {action.id})" for action in answer.not_admitted)
        cause, message = answer.not_admitted[0].cause, f"the node refused: {causes}"
    else:
        message = f"the node refused: {cause or 'no cause'}"
    return Failure(reason, message, cause, refusals=1)


def accepted(sub: Subscription, on_node: Running) -> None:
    sub.on_node, sub.copies, digest = on_node, 1, on_node.digest
    sub.failure, sub.failures, sub.second_try = None, 0, False
    for member in planner.waiting(sub):
        if is_policy(digest):  # The node runs it for this member, even if the member wants another by now.
            member.pending, member.succeeded = member.pending and member.spec.digest != digest, True


def refused(sub: Subscription, before: Running | OnNode, sends: int, failure: Failure, digest: str, now: float) -> None:
    """After a resend, or when the node calls it a duplicate, a refusal may mean that it runs the request already."""
    duplicate = failure.cause is not None and "duplicate" in (failure.cause.name or "")
    sub.copies = max(sub.copies - 1, 1)
    if isinstance(before, Running):
        suspect = unsure = sends > 1
        sub.on_node = in_doubt(before) if unsure else before
    else:
        unsure = sends > 1 or before is not OnNode.NOTHING
        suspect = unsure or duplicate
        sub.on_node = OnNode.DOUBT if unsure or (duplicate and not sub.second_try) else OnNode.NOTHING
    if suspect and not sub.second_try and failure.reason is Reason.REFUSED:
        sub.second_try = True
    else:
        vague = duplicate or failure.cause is None or failure.cause.name == "unspecified"
        failed(sub, failure, digest, now, lasting=not may_pass(failure.cause) and not (unsure and vague))


def failed(sub: Subscription, failure: Failure, digest: str, now: float, lasting: bool = False) -> None:
    """The request for `digest` failed. Members that retry do so after a back-off, unless the failure is lasting."""
    sub.second_try = False
    if failure.refusals and sub.failure:
        failure = replace(failure, refusals=sub.failure.refusals + 1)
    for member in planner.waiting(sub):
        if member.spec.digest == digest and (lasting or (member.spec.once and member.pending)):
            member.failure = failure
    if not lasting and any(member.spec.digest == digest for member in planner.waiting(sub)):
        sub.failure, sub.failures = failure, sub.failures + 1
        sub.send_at = max(sub.send_at, now + backoff(sub.failures))


def not_deleted(sub: Subscription, failure: Failure, now: float) -> None:
    """A request cannot go out, because the delete before it has failed. That is tried again after a back-off."""
    for digest in {member.spec.digest for member in planner.waiting(sub)}:
        failed(sub, failure, digest, now)
    sub.delete_at = max(sub.send_at, now + 1.0)


def delete_required(sub: Subscription, cause: Cause, now: float) -> None:
    """An xApp's request ends here. A declared subscription is deleted too, and sent again after a back-off."""
    failure = Failure(Reason.DELETE_REQUIRED, f"the node asked for the subscription to be deleted: {cause}", cause)
    _count_drop(sub, now)
    sub.on_node, sub.failure = OnNode.DOUBT, failure
    sub.send_at = max(sub.send_at, now + backoff(sub.drops, longest=_LONGEST_AFTER_DROPS))
    for member in planner.waiting(sub):
        if member.spec.once:
            member.failure = failure


def relink(sub: Subscription, link: Link, now: float, aborted: bool = False) -> None:
    """The node's connection changed. If it ended without our seeing the node down, our request may have gone to the
    new connection. FlexRIC may still run it in any case, unless it has `aborted`."""
    earlier, sub.link = sub.link, link
    forgets = aborted or not link.flexric
    if sub.on_node is OnNode.UNANSWERED and link.flexric and not earlier.flexric:
        sub.on_node = OnNode.DOUBT  # We gave up on the delete before we knew the node, which answers every one.
    if link.ends(earlier):
        if sub.on_node is not OnNode.NOTHING:
            _count_drop(sub, now)
            never_had_it = not link.connected_at or link.connected_at > sub.sent_before
            sub.on_node = OnNode.NOTHING if aborted or (forgets and never_had_it) else OnNode.DOUBT
        for member in planner.waiting(sub):
            if member.spec.once and member.pending:
                member.failure = NODE_LOST
        sub.failure, sub.failures, sub.second_try = None, 0, False
    elif link.empty or (forgets and link.connected_at > sub.sent_before and not planner.kept(sub)):
        sub.on_node = OnNode.NOTHING  # Its record was removed, or it reconnected while no operator was watching.
    if link.up and (link.ends(earlier) or earlier.down):
        sub.send_at = now + backoff(sub.drops - 1, longest=_LONGEST_AFTER_DROPS) if sub.drops > 1 else 0.0
    sub.delete_at = 0.0


def _count_drop(sub: Subscription, now: float) -> None:
    soon = sub.sent_at is not None and now - sub.sent_at < _STABLE_SECONDS
    sub.drops = sub.drops + 1 if soon else 1
