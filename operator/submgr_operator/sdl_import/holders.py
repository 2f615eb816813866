"""Who holds which subscription, worked out from records that need not agree with each other."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from submgr_core.e2ap import TIMES_TO_WAIT, Action, ActionType
from submgr_core.sdl_records import E2Record, RestRecord
from submgr_operator.sdl_import.source import Snapshot


class Share(NamedTuple):
    event_id: int
    record: E2Record


@dataclass(frozen=True)
class Holder:
    """What becomes one resource. Its shares have one node and one RAN function."""

    endpoint: str
    shares: tuple[Share, ...]
    rest: RestRecord | None = None
    """None for an endpoint that no REST record accounts for, which is taken for a legacy RMR subscriber."""


@dataclass
class Assignment:
    holders: list[Holder] = field(default_factory=list)
    unwanted: list[tuple[E2Record, str]] = field(default_factory=list)
    """To be deleted from node and routes, and why."""
    notes: list[str] = field(default_factory=list)


def assign(snapshot: Snapshot) -> Assignment:
    result, live = Assignment(), dict[int, E2Record]()
    for record in snapshot.e2:
        node = snapshot.nodes.get(record.node)
        if not record.established:
            result.unwanted.append((record, "it was never confirmed, or was being deleted"))
        elif node and not node.connected:
            result.unwanted.append((record, "its node is disconnected"))
        else:
            live[record.instance_id] = record

    held: set[int] = set()
    accounted: set[tuple[int, str]] = set()
    # Newest first: where two records name an id that cannot be shared, it has been reused since the older one.
    for rest in sorted(snapshot.rest, key=lambda one: (one.created, one.rest_id), reverse=True):
        shares = _shares(rest, live, held, result.notes)
        accounted |= {(share.record.instance_id, rest.endpoint) for share in shares}
        if rest.deleting or not shares:
            why = "it was being deleted" if rest.deleting else "it holds no established subscription"
            result.notes.append(f"REST id {rest.rest_id}: left out, because {why}")
        else:
            held |= {share.record.instance_id for share in shares}
            result.holders.append(Holder(rest.endpoint, shares, rest))

    for instance_id, record in sorted(live.items()):
        # All members of one id must have equal content, so a REST member decides how it is read.
        seen = _as_over_rest(record) if instance_id in held else _as_over_rmr(record)
        for endpoint in record.endpoints:
            if (instance_id, endpoint) not in accounted and (_shareable(record) or instance_id not in held):
                held.add(instance_id)
                result.holders.append(Holder(endpoint, (Share(1, seen),)))
        if instance_id not in held:
            result.unwanted.append((record, "no xApp holds it"))
    return result


def _shares(rest: RestRecord, live: dict[int, E2Record], held: set[int], notes: list[str]) -> tuple[Share, ...]:
    shares: list[Share] = []
    for instance_id in rest.instance_ids:
        record = live.get(instance_id)
        if record is None:
            why = "is not established"
        elif record.node != rest.node or rest.endpoint not in record.endpoints:
            why = "belongs to another node or xApp by now"
        elif instance_id in held and not _shareable(record):
            why = "belongs to a later request"
        elif shares and record.function != shares[0].record.function:
            why = "is for another RAN function than its first"
        else:
            events = [event for event, latest in rest.events if latest == instance_id] or [record.event_id]
            shares += [Share(event, _as_over_rest(record)) for event in (events if _shareable(record) else events[:1])]
            continue
        notes.append(f"REST id {rest.rest_id}: left out instance id {instance_id}, which {why}")
    return tuple(shares)


def _shareable(record: E2Record) -> bool:
    return record.content.actions[0].type is ActionType.REPORT


def _as_over_rest(record: E2Record) -> E2Record:
    """REST has no absent definition, only an empty one."""
    return _with(record, [replace(one, definition=one.definition or b"") for one in record.content.actions])


def _as_over_rmr(record: E2Record) -> E2Record:
    """Such an xApp wrote the index of a time to wait itself, from E2AP 2's list, which has no zero."""

    def renamed(action: Action) -> Action:
        if action.subsequent is None:
            return action
        index = min(TIMES_TO_WAIT.index(action.subsequent.time_to_wait) + 1, len(TIMES_TO_WAIT) - 1)
        return replace(action, subsequent=replace(action.subsequent, time_to_wait=TIMES_TO_WAIT[index]))

    return _with(record, [renamed(action) for action in record.content.actions])


def _with(record: E2Record, actions: list[Action]) -> E2Record:
    return replace(record, content=replace(record.content, actions=tuple(actions)))
