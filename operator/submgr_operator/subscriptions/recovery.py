"""Rebuilding a resource's allocation from its claim and its status.

Users can write the claim, but only the operator writes status. So a claim is believed as far as status bears it out.
Beyond that it can get only what the spec could have got anyway: an id for each item, within the quotas.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum, auto
from typing import NamedTuple

from pydantic import Field, ValidationError

from submgr_core.e2ap import Cause, RefusedAction
from submgr_core.subscriptions.engine import Record
from submgr_core.subscriptions.model import (
    REQUESTOR_ID,
    Failure,
    Link,
    MemberSpec,
    OnNode,
    Reason,
    Running,
    Stage,
    differ,
    is_policy,
    unique_requestor_id,
)
from submgr_core.subscriptions.routing import NO_GROUP_ROUTES
from submgr_operator.kube.annotation import number_in
from submgr_operator.kube.api import Json
from submgr_operator.resources.e2_subscription import MAX_ITEMS, ItemStatus
from submgr_operator.subscriptions.allocation import Allocation, Slot, may_keep_id
from submgr_operator.subscriptions.annotations import Claim, Digest, Entry, InstanceId, ItemId
from submgr_operator.subscriptions.desired import Desired
from submgr_operator.subscriptions.quotas import Quotas, Usage
from submgr_operator.subscriptions.store import Stored, Tombstone


class _Reported(ItemStatus):
    """An item's status, with the checks that the CRD does not make."""

    id: ItemId
    instance_id: InstanceId | None = None
    digest: Digest | None = None
    requestor_id: int = Field(REQUESTOR_ID, ge=0, le=65535)

    @property
    def answered(self) -> bool:
        """The latest request has had its outcome. A fault that comes later, such as a lost route, does not undo it."""
        return not self.reason or bool(self.final) or bool(self.notification and self.notification.success)


_UNREPORTED = _Reported(id=0, state="Pending", revision=0)
_ABSENT = ("Failed", "Suspended")
"""In these states an item is neither on the node nor in the routes."""


class Evidence(IntEnum):
    """What speaks for a claim on an id. Where two claims conflict, the earlier in this list wins."""

    ESTABLISHED = auto()
    """Status shows that the node runs it."""
    REPORTED = auto()
    """Status shows the id, and the spec is the one that status is about."""
    REPORTED_EARLIER = auto()
    STILL_RUNNING = auto()
    """The claim no longer gives the id to an item, yet status shows that the node runs it for the spec as it is now."""
    CLAIMED = auto()
    """Only the claim names the id, as after a kill during the set-up or the restore of a backup."""
    REPORTED_LEAVING = auto()
    CLAIMED_LEAVING = auto()
    UNCLAIMED = auto()
    """Only status names the id. Either it is behind, or someone took the id out of the claim while the node runs it."""


class Found(NamedTuple):
    """One stored claim on one id."""

    evidence: Evidence
    allocation: Allocation
    item: int | None
    record: Record

    def yields_to(self, tombstone: Tombstone, restored: bool) -> bool:
        """Only the operator writes tombstones, so no claim's word alone gives a tombstone's id another meaning. If the
        claim was `restored`, the id may have stood for other content since."""
        ours = (self.record.node, self.record.function, self.record.requestor_id)
        theirs = (tombstone.node, tombstone.function, tombstone.requestor_id)
        return restored or (self.evidence >= Evidence.CLAIMED and ours != theirs)

    def take_up(self, removals: Quotas | None) -> None:
        """Ids that are to be removed on the claim's word alone count against `removals`. Without that they are
        ignored, which is right for a claim that no leader can have acted on."""
        allocation, evidence, record = self.allocation, self.evidence, self.record
        if self.item is not None:
            slot, usage = allocation.slots.pop(self.item), allocation.usage._replace(items=allocation.usage.items + 1)
            if evidence < Evidence.CLAIMED or not allocation.quotas.refusal(allocation.usage, usage):
                # If the id has another meaning by now, the item is left without one and claims a new one.
                if member := allocation.engine.restore(record, allocation.changed):
                    allocation.slots[self.item] = replace(slot, member=member, no_id=None)
                    allocation.charge(usage)
                else:
                    allocation.slots[self.item] = replace(slot, entry=replace(slot.entry, id=0), no_id=None)
                return
            evidence, record = Evidence.CLAIMED_LEAVING, replace(record, spec=None)
        if evidence is Evidence.CLAIMED_LEAVING:
            nothing, one = Usage(allocation.usage.namespace), allocation.usage._replace(items=1, size=0)
            if removals is None or removals.refusal(nothing, one):
                return
            removals.change(nothing, one)
        if member := allocation.engine.restore(record, allocation.changed):
            allocation.leaving.append(member)


def read(
    allocation: Allocation, stored: Stored, claim: Claim | None, desired: Desired | None, wanted: bool
) -> Iterator[Found]:
    """Fill in the allocation, except for its members. Unless the resource is `wanted`, all its ids are given up."""
    status, links = stored.status, allocation.engine.links
    reported = {item.id: item for item in _reported(status)}
    if claim is None or any(item.revision > claim.revision for item in reported.values()):
        claim = _implied(reported, desired)
    allocation.claim, generation = claim, status.get("observedGeneration", 0)
    items = {item.id: item for item in desired.items} if desired else {}
    drops = links.link(stored.node).drops
    grouped = all(warning["reason"] != NO_GROUP_ROUTES for warning in status.get("warnings", ()))
    # Doubt about a mistyped node name could never be settled. But an emptied Redis knows no node at all.
    unknown = links.never_heard_of(stored.node)
    kept = set()
    in_status_under = {seen.instance_id: seen.requestor_id for seen in reported.values()}

    running = {
        seen.instance_id
        for seen in reported.values()
        if wanted
        and (seen.state, generation) == ("Active", stored.generation)
        and (seen.id in items and items[seen.id].digest == seen.digest)
        and not differ(number_in(seen.connection), links.link(stored.node).connected_at)
    }
    since = {entry.id: entry.since for entry in claim.entries}
    # Status may still show an earlier use of an id that the resource has given up and claimed again.
    outdated = {seen.instance_id for seen in reported.values() if seen.revision < since.get(seen.instance_id or 0, 0)}
    outdated -= running

    def requestor_id(instance_id: int) -> int:
        claimed = unique_requestor_id(instance_id) if instance_id in claim.own_requestor_ids else REQUESTOR_ID
        return claimed if instance_id in outdated else in_status_under.get(instance_id, claimed)

    for entry in claim.entries if wanted else ():
        seen, item = reported.get(entry.item, _UNREPORTED), items.get(entry.item)
        current = seen.revision == entry.revision
        in_status = (
            seen.instance_id == entry.id
            and seen.revision >= entry.since
            and may_keep_id(seen.digest or entry.digest, entry.digest)
        )
        in_spec = item is not None and may_keep_id(item.digest, entry.digest)
        if entry.id and not (in_status or in_spec):
            continue
        link = Link(up=True, connected_at=number_in(seen.connection), drops=drops)
        slot = allocation.slots[entry.item] = Slot(entry, None, _failure(seen) if current else None, generation, link)
        if not entry.id:
            continue
        spec = MemberSpec(entry.digest, once=allocation.once)
        if desired and item and item.digest == entry.digest:
            spec = allocation.member_spec(desired, item)
        state = seen.state if in_status else "Pending"
        suspended = current and state == "Suspended"
        at_rest = current and (state in _ABSENT or (state == "Active" and (slot.no_id or not seen.reason)))
        unsent = unknown and state == "Pending" and (links.nodes or seen.reason == Stage.NODE)
        record = Record(
            entry.id,
            stored.node,
            stored.function,
            replace(spec, endpoint=claim.endpoint),
            on_node=OnNode.NOTHING if unsent else _on_node(seen, state, current),
            connected_at=link.connected_at,
            routes_settled=bool(at_rest) or not claim.routed,
            grouped=grouped,
            failure=slot.no_id,
            pending=not suspended and (state != "Active" or (allocation.once and not (current and seen.answered))),
            requestor_id=requestor_id(entry.id),
            suspended=suspended,
        )
        if state == "Active":
            evidence = Evidence.ESTABLISHED
        elif in_status:
            evidence = Evidence.REPORTED if in_spec and generation == stored.generation else Evidence.REPORTED_EARLIER
        else:
            evidence = Evidence.CLAIMED
        kept.add(entry.id)
        yield Found(evidence, allocation, entry.item, record)
    unsent = unknown and links.nodes and all(seen.state == "Pending" for seen in reported.values())
    maybe_running = {seen.instance_id for seen in reported.values() if seen.instance_id and seen.state not in _ABSENT}
    claimed = claim.ids
    for instance_id in sorted((claimed | maybe_running) - kept):
        on_node = OnNode.NOTHING if unsent else OnNode.DOUBT
        record = Record(instance_id, stored.node, stored.function, None, on_node, routes_settled=not claim.routed)
        evidence = Evidence.REPORTED_LEAVING if instance_id in in_status_under else Evidence.CLAIMED_LEAVING
        evidence = evidence if instance_id in claimed else Evidence.UNCLAIMED
        evidence = Evidence.STILL_RUNNING if instance_id in running else evidence
        yield Found(evidence, allocation, None, replace(record, requestor_id=requestor_id(instance_id)))


def _reported(status: Json) -> Iterator[_Reported]:
    """An item whose status is damaged counts as one that has none."""
    for item in status.get("items", ())[:MAX_ITEMS]:
        with contextlib.suppress(ValidationError):
            yield _Reported.model_validate(item)


def _implied(reported: dict[int, _Reported], desired: Desired | None) -> Claim:
    """What status says that a resource holds. This stands in for a claim that is damaged, lost or set back, as
    `kubectl replace` does."""
    digests = {item.id: item.digest for item in desired.items} if desired else {}
    entries = tuple(
        Entry(item, seen.instance_id or 0, digest, seen.revision, seen.revision)
        for item, seen in reported.items()
        if (digest := seen.digest or digests.get(item))
    )
    leaving = {seen.instance_id or 0 for seen in reported.values()} - {entry.id for entry in entries}
    revision = max((seen.revision for seen in reported.values()), default=0)
    own = sorted({seen.instance_id or 0 for seen in reported.values() if seen.requestor_id != REQUESTOR_ID})
    return Claim(revision, entries, tuple(leaving), desired.endpoint if desired else "", bool(reported), tuple(own))


def _on_node(seen: _Reported, state: str, current: bool) -> Running | OnNode:
    if state != "Active":
        return OnNode.NOTHING if state in _ABSENT and current else OnNode.DOUBT
    digest = seen.digest or ""
    refused = tuple(RefusedAction(action.id, _cause(action.cause)) for action in seen.refused or ())
    # An update of a policy may have gone out since, or be under way.
    unsure = is_policy(digest) and not (current and seen.answered)
    return Running("" if unsure else digest, tuple(seen.admitted or ()), refused, seen.answered_ran_function_id)


def _failure(seen: _Reported) -> Failure | None:
    if not (seen.final and seen.reason and seen.reason in set(Reason)):
        return None
    cause = _cause(seen.cause) if seen.cause else None
    return Failure(Reason(seen.reason), seen.message or "", cause, route_call=seen.route_call or "")


def _cause(text: str) -> Cause:
    try:
        return Cause.parse(text)
    except ValueError:
        return Cause(None, None, None)
