"""The life cycle of one E2Subscription: a table of its phases, and a pure function that chooses the next step.

A phase changes only through `Resource.on(event)`, which looks the event up in `TRANSITIONS`. Some events follow from
the facts that `reconcile.py` gathers; the others are reported where they happen. A test keeps the diagram in
docs/architecture.md equal to the table.
"""

from collections.abc import Container, Iterator
from enum import Enum, IntEnum, auto
from typing import NamedTuple


class Phase(IntEnum):
    """The phases after SERVING lead to the resource's end, in this order."""

    NEW = auto()
    """Its claim has not been read or made yet."""
    SUSPENDED = auto()
    """As SERVING, but its ids are kept off the node and out of the routes."""
    SERVING = auto()
    """It holds the ids that its spec needs, and reports on them."""
    NODE_LOST = auto()
    """It was not to outlive the node's connection, and that has ended. Outcomes that are due still go out."""
    WITHDRAWN = auto()
    """It is no longer wanted, and we have yet to delete it."""
    CONFIRMING = auto()
    """As DELETING, but the routes stay until the xApp has been told that the node has let go."""
    DELETING = auto()
    """Our finalizer holds it while its ids are removed from the node and the routes."""
    VANISHED = auto()
    """It went without our finalizer, so only tombstones can record which ids are still to be removed."""
    GONE = auto()


class Event(Enum):
    ADOPTED = "its claim is taken up, or we create it"
    SUSPEND = "spec.suspend is set"
    RESUME = "spec.suspend is cleared"
    CONNECTION_ENDED = "the connection ends, and onNodeLoss is Delete"
    UNSUBSCRIBED = "the xApp unsubscribes, or was refused"
    FAILED = "its RMR request has failed"
    TOLD = "the outcomes that were due have gone out"
    DELETED = "it is deleted"
    DELETED_WITH_REPLY = "it is deleted, and was asked for over RMR"
    REPLIED = "the xApp has had its reply"
    FINALIZED = "its ids are removed or have tombstones, and our finalizer is off"
    ABSENT = "it goes without our finalizer"
    REMOVED = "its ids are removed or have tombstones"


_LIVE = (Phase.SERVING, Phase.SUSPENDED)
TRANSITIONS: dict[Event, tuple[tuple[Phase, ...], Phase]] = {
    Event.ADOPTED: ((Phase.NEW,), Phase.SERVING),
    Event.SUSPEND: ((Phase.SERVING,), Phase.SUSPENDED),
    Event.RESUME: ((Phase.SUSPENDED,), Phase.SERVING),
    Event.CONNECTION_ENDED: (_LIVE, Phase.NODE_LOST),
    Event.UNSUBSCRIBED: ((Phase.NEW, *_LIVE, Phase.NODE_LOST), Phase.WITHDRAWN),
    Event.FAILED: (_LIVE, Phase.WITHDRAWN),
    Event.TOLD: ((Phase.NODE_LOST,), Phase.WITHDRAWN),
    Event.DELETED: ((*_LIVE, Phase.NODE_LOST, Phase.WITHDRAWN), Phase.DELETING),
    Event.DELETED_WITH_REPLY: ((*_LIVE, Phase.NODE_LOST, Phase.WITHDRAWN), Phase.CONFIRMING),
    Event.REPLIED: ((Phase.CONFIRMING,), Phase.DELETING),
    Event.FINALIZED: ((Phase.DELETING,), Phase.GONE),
    Event.ABSENT: (tuple(phase for phase in Phase if phase < Phase.VANISHED), Phase.VANISHED),
    Event.REMOVED: ((Phase.VANISHED,), Phase.GONE),
}
"""For each event, the phases in which it counts and the phase that it leads to."""


class Step(Enum):
    REFRESH = auto()
    """Read the resource from the API server."""
    READ_SPEC = auto()
    RECOVER = auto()
    """Take up the ids in the stored claim."""
    CLAIM = auto()
    """Store the finalizer and the annotations, and only then hand the ids to the engine."""
    CONFIRM = auto()
    """Tell the xApp that its request is withdrawn."""
    WRITE_TOMBSTONES = auto()
    DELETE = auto()
    REMOVE_FINALIZER = auto()
    REPORT = auto()
    """Store the status, and release the notifications that waited for that. It is the last step of a pass."""


class Presence(Enum):
    PRESENT = auto()
    DELETING = auto()
    """It has a deletion timestamp, and our finalizer."""
    ABSENT = auto()


class Removal(Enum):
    """How it stands with the ids that the resource is giving up."""

    DONE = auto()
    UNDER_WAY = auto()
    STUCK = auto()
    """The removal of some id has been tried in vain, or has waited too long for its turn."""


class Facts(NamedTuple):
    presence: Presence = Presence.PRESENT
    cache_in_doubt: bool = False
    """A write failed, so the API server may hold a later version than our cache."""
    spec_unread: bool = False
    over_quota: bool = False
    """The spec is too large for what is left of a quota."""
    claim_outdated: bool = False
    """The items may need other ids than they hold, or someone has changed our finalizer or annotations."""
    removal: Removal = Removal.DONE
    transactional: bool = False
    """See `Origin.transactional`."""
    all_failed: bool = False
    outcome_due: bool = False
    """An xApp asked for the resource, and we have yet to try to tell it some item's outcome."""
    node_done: bool = False
    """The node has dealt with the deletes, or there is no point in waiting for it."""
    suspend: bool = False


def after(phase: Phase, event: Event) -> Phase | None:
    """None if the event means nothing in this phase."""
    sources, target = TRANSITIONS[event]
    return target if phase in sources else None


def next_step(phase: Phase, facts: Facts, taken: Container[Step] = ()) -> Event | Step | None:
    """The event that changes the phase, or else the step to take. No step is taken twice in one pass, so it ends."""
    if event := next((event for event in _events(facts) if after(phase, event)), None):
        return event
    # A spec that was read after the claim would be reported on before it has been acted on.
    due = (step for step in _due(phase, facts) if not (step is Step.READ_SPEC and Step.CLAIM in taken))
    return next((step for step in due if step not in taken), None)


def _events(facts: Facts) -> Iterator[Event]:
    """The events that the facts show, with the weightiest first."""
    if facts.presence is Presence.ABSENT:
        yield Event.ABSENT
    if facts.presence is Presence.DELETING:
        yield Event.DELETED_WITH_REPLY if facts.transactional else Event.DELETED
    if facts.transactional and facts.all_failed and not facts.outcome_due:
        yield Event.FAILED
    if not facts.outcome_due:
        yield Event.TOLD
    if facts.removal is Removal.DONE:
        yield Event.REMOVED
    yield Event.SUSPEND if facts.suspend else Event.RESUME


def _due(phase: Phase, facts: Facts) -> Iterator[Step]:
    """The steps that are due, with the most urgent first."""
    if phase is Phase.CONFIRMING and facts.node_done:
        yield Step.CONFIRM
    if phase < Phase.VANISHED and facts.cache_in_doubt:
        yield Step.REFRESH
    if phase <= Phase.NODE_LOST and (facts.spec_unread or facts.over_quota):
        yield Step.READ_SPEC
    if phase is Phase.NEW:
        yield Step.RECOVER
    # A claim for a spec that was edited while it was being read would pass for the claim of the new one.
    elif facts.claim_outdated and (phase is Phase.WITHDRAWN or (phase < Phase.WITHDRAWN and not facts.spec_unread)):
        yield Step.CLAIM
    if facts.removal is Removal.STUCK:
        yield Step.WRITE_TOMBSTONES
    if phase is Phase.WITHDRAWN:
        yield Step.DELETE
    elif phase is Phase.DELETING and facts.removal is Removal.DONE:
        yield Step.REMOVE_FINALIZER
    # If the spec was edited during this pass, the status would claim to be about a spec that no one has read.
    elif phase in (Phase.CONFIRMING, Phase.DELETING) or (phase <= Phase.NODE_LOST and not facts.spec_unread):
        yield Step.REPORT
