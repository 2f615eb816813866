"""The life cycle of one E2Subscription as a pure function: its phase and the facts go in, the next step comes out.

A resource is in one phase, and only ever moves on to a later one. `reconcile.py` gathers the facts and takes the
steps. docs/architecture.md has the diagram.
"""

from collections.abc import Container, Iterator
from enum import Enum, IntEnum, auto
from typing import NamedTuple


class Phase(IntEnum):
    NEW = auto()
    """It was found in the cluster, and its claim has not been read yet."""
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


class Step(Enum):
    REFRESH = auto()
    """Read the resource from the API server."""
    READ_SPEC = auto()
    RECOVER = auto()
    """Take up the ids in the stored claim. This leads to SERVING or WITHDRAWN."""
    CLAIM = auto()
    """Store the finalizer and the annotations, and only then hand the ids to the engine."""
    CONFIRM = auto()
    """Tell the xApp that its request is withdrawn. This leads to DELETING."""
    WRITE_TOMBSTONES = auto()
    DELETE = auto()
    REMOVE_FINALIZER = auto()
    """This leads to GONE."""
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


def next_step(phase: Phase, facts: Facts, taken: Container[Step] = ()) -> Phase | Step | None:
    """The phase to enter, or else the step to take. No step is taken twice in one pass, so every pass ends."""
    # A spec that was read after the claim would be reported on before it has been acted on.
    due = (step for step in _due(phase, facts) if not (step is Step.READ_SPEC and Step.CLAIM in taken))
    return _next_phase(phase, facts) or next((step for step in due if step not in taken), None)


def _next_phase(phase: Phase, facts: Facts) -> Phase | None:
    if phase < Phase.VANISHED and facts.presence is Presence.ABSENT:
        return Phase.VANISHED
    if Phase.SERVING <= phase <= Phase.WITHDRAWN and facts.presence is Presence.DELETING:
        return Phase.CONFIRMING if facts.transactional else Phase.DELETING
    if phase is Phase.SERVING and facts.transactional and facts.all_failed and not facts.outcome_due:
        return Phase.WITHDRAWN
    if phase is Phase.NODE_LOST and not facts.outcome_due:
        return Phase.WITHDRAWN
    if phase is Phase.VANISHED and facts.removal is Removal.DONE:
        return Phase.GONE
    return None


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
    elif phase <= Phase.WITHDRAWN and facts.claim_outdated:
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
