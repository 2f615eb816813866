"""All that the reconciler and the facades know of each other. The facades call `Subscriptions`, and the reconciler
calls `Notifier` and `Origins`. A spec passes between them as `Desired`."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple, Protocol

from submgr_core.subscriptions.model import Failure, Member, Running
from submgr_operator.kube.api import ApiError, Json, Key
from submgr_operator.subscriptions.desired import Desired as Desired
from submgr_operator.subscriptions.desired import InvalidSpec as InvalidSpec
from submgr_operator.subscriptions.desired import Item as Item
from submgr_operator.subscriptions.desired import item_spec as item_spec


class Origin(NamedTuple):
    """The xApp's request behind a resource. Each item of such a resource gets one outcome, and is not retried.
    A resource that a user declared has no origin."""

    annotation: str
    """The request as the facade wants it stored. The reconciler does not read it."""
    names: tuple[str, ...]
    """The names under which the resource can be looked up."""
    connected_at: int
    """When the node's connection began on which the request was made, or 0."""
    transactional: bool
    """The xApp waits for a reply, also to its withdrawal, and the route stays until it has had it. It has no way to
    withdraw a request that failed, so that is deleted."""
    withdrawn: bool


class Snapshot(NamedTuple):
    """A resource at one moment."""

    key: Key
    uid: str
    created: str
    """The creation timestamp. It is empty while the resource is not stored."""
    node: str
    function: int
    origin: Origin | None
    desired: Desired | None
    """The last valid spec."""
    instance_ids: tuple[int, ...]
    """The ids that its items have claimed."""
    members: Mapping[int, Member]
    """Each item's place in the engine, by item id. It is only to be read."""
    deleting: bool
    """The resource is being deleted, or is about to be."""
    suspended: bool


class Instance(NamedTuple):
    """One E2 subscription at one moment."""

    id: int
    node: str
    function: int
    wanted: bool
    """Some item wants the node to run it."""
    entries: Collection[str]
    """The xApps among those for which the Routing Manager has accepted an entry."""


class Amendment(NamedTuple):
    """A further request for a resource that exists."""

    spec: Json
    """The whole spec, as a merge patch."""
    desired: Desired
    origin: Origin
    asked: Collection[int]
    """The items that must get a new outcome even if they are unchanged."""


Amend = Callable[[Snapshot, Json, Collection[int]], Amendment | None]
"""Given a resource, its stored spec and the items whose outcome has begun to go out, it says what to store."""


class OverQuota(ApiError):
    def __init__(self, message: str) -> None:
        super().__init__(403, message)


class Subscriptions(Protocol):
    """A call that stores something returns once that is stored, and raises ApiError otherwise. No notification goes
    out within `gap` seconds of its return."""

    async def submit(self, obj: Json, desired: Desired, origin: Origin | None = None, gap: float = 0) -> None:
        """Create a resource."""

    async def resubmit(self, key: Key, amend: Amend, gap: float) -> bool:
        """Change a resource. Returns False if it is being deleted."""

    def look_up(self, name: str) -> Snapshot | None:
        """The resource whose origin has this name. One that stays goes before one that is being deleted."""

    def requested(self, instance_id: int | None = None) -> Iterator[Snapshot]:
        """All resources that have an origin, or those of them whose claim names this instance id."""

    def instances(self, instance_id: int | None = None) -> Iterator[Instance]:
        """All E2 subscriptions, or the one with this id."""

    def rtmgr_restarted(self) -> None:
        """Have its table read soon."""

    async def withdraw(self, key: Key, urgent: bool = True) -> None:
        """Delete a resource. It is `urgent` if an xApp is waiting for the write."""

    async def withdraw_and_confirm(self, key: Key, amend: Callable[[Snapshot], Origin]) -> bool:
        """Have the amended origin stored and the resource deleted, and then `Notifier.withdrawn` called. This
        returns at once, with False if that call has been made already."""


class Notice(NamedTuple):
    """The outcome of one item."""

    event_id: int
    instance_id: int
    outcome: Running | Failure


class NotDelivered(Exception):
    def __init__(self, message: str, lasting: bool = False) -> None:
        super().__init__(message)
        self.lasting = lasting


class Notifier(Protocol):
    async def outcome(self, resource: Snapshot, notice: Notice, first: bool) -> None:
        """Raises NotDelivered if the xApp did not take it. `first` is false for a further attempt."""

    async def withdrawn(self, resource: Snapshot) -> None:
        """The node has dealt with the deletion of a transactional request."""


class Origins(Protocol):
    def read(self, key: Key, annotation: str | None) -> Origin | None:
        """The origin of a stored resource, unless its request annotation is absent or not to be believed."""

    def refused(self, key: Key) -> bool:
        """Was the xApp told that this resource could not be stored? If it turns up all the same, it is deleted.
        Ask only after all stored resources have been read."""

    def node_lost(self, resource: Snapshot) -> None:
        """The resource is about to be deleted because its node's connection ended."""
