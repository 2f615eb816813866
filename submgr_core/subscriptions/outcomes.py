"""How answers, silence and node loss change a subscription."""

from submgr_core.e2ap import Cause, SubscriptionResponse
from submgr_core.subscriptions import planner
from submgr_core.subscriptions.model import (
    NODE_LOST,
    Failure,
    Link,
    OnNode,
    Reason,
    Role,
    Running,
    Subscription,
    is_policy,
)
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


def may_pass(cause: Cause | None) -> bool:
    return cause is not None and cause.name in _MAY_PASS


def accepted(sub: Subscription, digest: str, answer: SubscriptionResponse) -> None:
    sub.on_node = Running(digest, answer.admitted, answer.not_admitted or ())
    sub.failure, sub.failures, sub.second_try = None, 0, False
    for member in planner.waiting(sub):
        if is_policy(digest):  # the node runs it for this member, even if the member wants another by now
            member.pending, member.succeeded = member.pending and member.spec.digest != digest, True


def refused(sub: Subscription, before: Running | OnNode, sends: int, failure: Failure, digest: str, now: float) -> None:
    """After a resend, or when the node calls it a duplicate, a refusal may mean that it runs the request already."""
    duplicate = failure.cause is not None and "duplicate" in (failure.cause.name or "")
    if isinstance(before, Running):
        suspect = unsure = sends > 1
        sub.on_node = Running("", before.admitted, before.refused) if unsure else before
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
    for member in planner.waiting(sub):
        if member.spec.digest == digest and (lasting or (member.spec.once and member.pending)):
            member.failure = failure
    if not lasting and any(member.spec.digest == digest for member in planner.waiting(sub)):
        sub.failure, sub.failures = failure, sub.failures + 1
        sub.send_at = max(sub.send_at, now + backoff(sub.failures))


def delete_required(sub: Subscription, cause: Cause, now: float) -> None:
    failure = Failure(Reason.DELETE_REQUIRED, f"the node asked for the subscription to be deleted: {cause}", cause)
    sub.on_node = OnNode.DOUBT
    for member in sub.members:
        if member.role is Role.WANTS and (not may_pass(cause) or member.spec.once):
            member.failure = member.failure or failure
    failed(sub, failure, next((member.spec.digest for member in planner.waiting(sub)), ""), now)


def relink(sub: Subscription, link: Link, now: float, unseen: OnNode) -> None:
    """The node's connection changed. If it ended without our seeing the node down, the state becomes `unseen`."""
    earlier, sub.link = sub.link, link
    if link.ends(earlier):
        if sub.on_node is not OnNode.NOTHING:
            soon = sub.sent_at is not None and now - sub.sent_at < _STABLE_SECONDS
            sub.drops = sub.drops + 1 if soon else 1
            if not link.connected_at:
                sub.on_node = OnNode.NOTHING
            else:
                sub.on_node = unseen if isinstance(sub.on_node, Running) else OnNode.DOUBT
        for member in planner.waiting(sub):
            if member.spec.once and member.pending:
                member.failure = NODE_LOST
        sub.failure, sub.failures, sub.second_try = None, 0, False
    if link.up and (link.ends(earlier) or earlier.down):
        sub.send_at = now + backoff(sub.drops - 1, longest=300.0) if sub.drops > 1 else 0.0
    sub.delete_at = 0.0
