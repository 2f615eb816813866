"""Rebuilding a resource's holdings from its claim and status."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from submgr_core.e2ap import Cause, RefusedAction
from submgr_core.subscriptions.engine import Record
from submgr_core.subscriptions.model import Failure, Link, MemberSpec, OnNode, Reason, Running, Stage, is_policy
from submgr_core.subscriptions.routing import NO_GROUP_ROUTES
from submgr_operator.kube.api import Json
from submgr_operator.subscriptions import annotations
from submgr_operator.subscriptions.annotations import Claim, Entry
from submgr_operator.subscriptions.desired import Desired
from submgr_operator.subscriptions.holdings import Holdings, Slot
from submgr_operator.subscriptions.store import Stored


class Found(NamedTuple):
    """One stored claim on one id. Where two conflict, the first to be taken up wins."""

    holdings: Holdings
    item: int | None
    record: Record

    @property
    def rank(self) -> tuple[bool, bool]:
        """Established ones come first, and those that are being given up last."""
        return self.item is None, not isinstance(self.record.on_node, Running)

    def take_up(self) -> None:
        member = self.holdings.engine.restore(self.record, self.holdings.changed)
        if self.item is None:
            self.holdings.leaving += [member] if member else []
        elif member:
            self.holdings.slots[self.item].member, self.holdings.slots[self.item].no_id = member, None
        else:
            del self.holdings.slots[self.item]  # the item claims another id


def read(holdings: Holdings, stored: Stored, status: Json, desired: Desired | None, wanted: bool) -> Iterator[Found]:
    """Fill in the holdings, except for their members. Unless the resource is `wanted`, all its ids are given up."""
    recorded = {item["id"]: item for item in status.get("items", ())}
    claim = annotations.load(Claim, stored.claim, stored.key)
    if claim is None or claim.revision < max((item["revision"] for item in recorded.values()), default=0):
        claim = _implied(recorded, desired)
    holdings.claim = claim
    items = {item.id: item for item in desired.items} if desired else {}
    links = holdings.engine.links
    link = Link(up=True, drops=links.link(stored.node).drops)
    grouped = all(warning["reason"] != NO_GROUP_ROUTES for warning in status.get("warnings", ()))
    for entry in claim.entries if wanted else ():
        seen = recorded.get(entry.item, {"revision": -1})
        current = seen["revision"] == entry.revision
        slot = Slot(entry, no_id=_failure(seen) if current else None, generation=status.get("observedGeneration", 0))
        slot.link = replace(link, connected_at=stamp_of(seen.get("connection", "")))
        if entry.id:
            spec = MemberSpec(entry.digest, endpoint=claim.endpoint, once=holdings.once)
            if desired and entry.item in items and items[entry.item].digest == entry.digest:
                spec = replace(holdings.member_spec(desired, items[entry.item]), endpoint=claim.endpoint)
            about_this_id = seen.get("instanceId") == entry.id and seen["revision"] >= entry.since
            state = seen["state"] if about_this_id else "Pending"
            at_rest = current and (state == "Failed" or (state == "Active" and (slot.no_id or "reason" not in seen)))
            # Doubt about a mistyped node name could never be settled. An emptied Redis knows no node at all.
            unsent = links.never_heard_of(stored.node) and (links.nodes or seen.get("reason") == Stage.NODE)
            record = Record(
                entry.id,
                stored.node,
                stored.function,
                spec,
                on_node=OnNode.NOTHING if unsent and state == "Pending" else _on_node(seen, state, current),
                connected_at=slot.link.connected_at,
                routes_settled=bool(at_rest) or not claim.routed,
                grouped=grouped,
                failure=slot.no_id,
                pending=state != "Active" or (holdings.once and not (current and _answered(seen))),
            )
            yield Found(holdings, entry.item, record)
        holdings.slots[entry.item] = slot
    for instance_id in sorted({*claim.leaving, *(entry.id for entry in claim.entries if not wanted)} - {0}):
        record = Record(instance_id, stored.node, stored.function, spec=None, routes_settled=not claim.routed)
        yield Found(holdings, None, record)


def stamp_of(connection: str) -> int:
    return int(connection) if connection.isdecimal() and len(connection) <= 20 else 0


def _implied(recorded: dict[int, Json], desired: Desired | None) -> Claim:
    """For a resource whose claim was lost or set back, as `kubectl replace` does: what status says it holds."""
    revision = max((item["revision"] for item in recorded.values()), default=0)
    digests = {item.id: item.digest for item in desired.items} if desired else {}
    entries = tuple(
        Entry(item, seen.get("instanceId", 0), digest, seen["revision"], seen["revision"])
        for item, seen in recorded.items()
        if (digest := seen.get("digest") or digests.get(item))
    )
    leaving = {seen.get("instanceId", 0) for seen in recorded.values()} - {entry.id for entry in entries}
    return Claim(revision, entries, tuple(leaving), desired.endpoint if desired else "", routed=bool(recorded))


def _on_node(seen: Json, state: str, current: bool) -> Running | OnNode:
    if state != "Active":
        return OnNode.NOTHING if state == "Failed" and current else OnNode.DOUBT
    digest = seen.get("digest", "")
    refused = tuple(RefusedAction(action["id"], _cause(action["cause"])) for action in seen.get("refused", ()))
    # An update of a policy may have gone out since, or be under way.
    unsure = is_policy(digest) and not (current and _answered(seen))
    return Running(
        "" if unsure else digest, tuple(seen.get("admitted", ())), refused, seen.get("answeredRanFunctionId")
    )


def _answered(seen: Json) -> bool:
    return "reason" not in seen or bool(seen.get("final"))


def _failure(seen: Json) -> Failure | None:
    if not seen.get("final") or seen.get("reason") not in set(Reason):
        return None
    return Failure(Reason(seen["reason"]), seen.get("message", ""), _cause(seen["cause"]) if "cause" in seen else None)


def _cause(text: str) -> Cause:
    try:
        return Cause.parse(text)
    except ValueError:
        return Cause(None, None, None)
