"""What is wanted of an E2 subscription and what is known about it."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto
from typing import NamedTuple

import orjson

from submgr_core.e2ap import Action, ActionType, Cause, RefusedAction
from submgr_core.subscriptions.route_diff import NOBODY, Endpoints, Held, Wanted

REQUESTOR_ID = 123
"""Nodes and xApps know a subscription under this requestor id, as with the Go Subscription Manager."""
MAX_INSTANCE_ID = 65534
UNIQUE_REQUESTOR_IDS = 9000
_NO_ROUTES, _NOTHING_HELD = Wanted(), Held()


def unique_requestor_id(instance_id: int) -> int:
    """FlexRIC finds the subscription for an event by the requestor id alone. It also passes that id through a pipe as
    four characters of text, and aborts or loses events if the id has fewer or more digits."""
    return 1000 + instance_id % UNIQUE_REQUESTOR_IDS


@dataclass(frozen=True, slots=True)
class Tuning:
    """The engine's settings. Times are seconds."""

    request_timeout: float = 2.0
    request_sends: int = 2
    delete_timeout: float = 2.0
    delete_sends: int = 2
    procedures_per_node: int = 1
    standard_criticalities: bool = True
    connect_delay: float = 0.2
    unique_requestor_functions: frozenset[int] = frozenset()
    route_calls_at_once: int = 1
    sweep_interval: float = 30.0
    merge: bool = True
    route_error_indications: bool = True
    unregistered_hosts: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Content:
    """What a node is asked to run. All actions have one type."""

    trigger: bytes
    actions: tuple[Action, ...]

    def digest(self) -> str:
        """The type and a hash, equal for equal content. Claims store it, so its recipe must never change."""
        actions = [
            (
                action.id,
                None if action.definition is None else action.definition.hex(),
                action.subsequent and (action.subsequent.type, action.subsequent.time_to_wait),
            )
            for action in self.actions
        ]
        return f"{self.actions[0].type}:{hashlib.sha256(orjson.dumps((self.trigger.hex(), actions))).hexdigest()[:20]}"


def is_report(digest: str) -> bool:
    return digest.startswith(ActionType.REPORT)


def is_policy(digest: str) -> bool:
    return digest.startswith(ActionType.POLICY)


@dataclass(frozen=True, slots=True)
class Link:
    """One connection of a node, as far as we can tell."""

    up: bool = False
    """Requests may be sent."""
    down: bool = False
    """Known to be disconnected. A node that we know nothing about is neither up nor down."""
    connected_at: int = 0
    """When the connection began, in Unix nanoseconds; 0 if unknown. It tells one connection from the next."""
    drops: int = 0
    seen_at: float = field(default=-math.inf, compare=False)
    """When we learnt of the connection, on the event loop's clock."""
    flexric: bool = False
    """The node looks like FlexRIC's agent, whose subscriptions outlast its connections."""

    @property
    def has_record(self) -> bool:
        """E2 Manager lists the node."""
        return self.seen_at > -math.inf

    @property
    def empty(self) -> bool:
        """The node is known to run nothing."""
        return self.down and not self.flexric

    def ends(self, earlier: "Link") -> bool:
        """Has the `earlier` connection ended?"""
        return (
            (self.down and not earlier.down)
            or self.drops != earlier.drops
            or differ(self.connected_at, earlier.connected_at)
        )


def differ(connected_at: int, other: int) -> bool:
    return bool(connected_at and other and connected_at != other)


class Stage(StrEnum):
    """What a member without an outcome is waiting for."""

    NODE = "WaitingForNode"
    ROUTE = "WaitingForRoute"
    ANSWER = "WaitingForAnswer"
    CALM = "NodeUnstable"
    SUSPENDED = "Suspended"


class Reason(StrEnum):
    NO_FREE_ID = "NoFreeInstanceId"
    QUOTA = "QuotaExceeded"
    ROUTE_REFUSED = "RouteRefused"
    ROUTE_NOT_ALLOWED = "RouteNotAllowed"
    RECEIVER_AWAY = "ReceiverAway"
    RTMGR_UNREACHABLE = "RtmgrUnreachable"
    ROUTE_TIMEOUT = "RouteTimeout"
    E2_UNREACHABLE = "E2TerminationUnreachable"
    SILENT = "NodeTimeout"
    DISCARDED = "AnswerDiscarded"
    REFUSED = "NodeRefused"
    ERROR_INDICATION = "ErrorIndication"
    DELETE_REQUIRED = "DeleteRequired"
    NODE_LOST = "NodeLost"


@dataclass(frozen=True, slots=True)
class Failure:
    reason: Reason
    message: str
    cause: Cause | None = None
    refusals: int = field(default=0, compare=False)
    """How many attempts in a row the node has refused, this one included; 0 if this is no refusal."""
    route_call: str = ""
    """If rtmgr failed: "create" for the route of one xApp, or "update" for a shared one."""


@dataclass(frozen=True, slots=True)
class Running:
    """The node runs the subscription. An empty digest means that a policy update is in doubt."""

    digest: str
    admitted: tuple[int, ...] = ()
    refused: tuple[RefusedAction, ...] = ()
    other_function: int | None = None
    """The RAN function that the acceptance named, if it was not the one that was asked for."""


class OnNode(Enum):
    """What the node may hold under an id that is not known to be running."""

    NOTHING = auto()
    DOUBT = auto()
    """A request has no outcome, or the node or our records may have moved on since it had one."""
    COPIES = auto()
    """It has accepted the request, and may have accepted an earlier or a later send too."""
    FEWER_COPIES = auto()
    """It has confirmed a delete. Most nodes then hold nothing, but FlexRIC removes only one copy."""
    UNANSWERED = auto()
    """As DOUBT, and a delete went unanswered. Some nodes ignore the delete of an unknown id, so we carry on."""


NODE_LOST = Failure(Reason.NODE_LOST, "the node's connection ended")
Progress = Running | Failure | Stage


@dataclass(frozen=True, slots=True)
class MemberSpec:
    """What one item asks for."""

    digest: str = ""
    content: Content | None = None
    """None when only the digest is known: the subscription can be kept, but not sent."""
    endpoint: str = ""
    """Where indications go; empty for no route."""
    timeout: float | None = None
    sends: int | None = None
    once: bool = False
    """The first failure is final."""
    registered: bool = True
    """False for an xApp that rtmgr is not expected to know, such as `submgr watch`."""


class Role(Enum):
    CLAIMING = auto()
    """The id is reserved but the claim is not stored, so nothing is done for this member yet."""
    WANTS = auto()
    SUSPENDED = auto()
    """It keeps the id, but wants neither the subscription nor a route for now."""
    LEAVING = auto()


class Need(NamedTuple):
    """The route that a member needs."""

    endpoint: str
    by_line_alone: bool
    lingering: bool
    """The route is kept if it is there, but not added."""


@dataclass(eq=False, slots=True)
class Member:
    """One item's share in a subscription. `changed` is called when there may be news for its owner."""

    subscription: "Subscription"
    spec: MemberSpec
    changed: Callable[[], None]
    role: Role = Role.CLAIMING
    failure: Failure | None = None
    """Final, until the owner asks again."""
    pending: bool = True
    """The latest request has not succeeded yet."""
    succeeded: bool = False
    """Some request has succeeded."""
    recorded_on: int | None = None
    """If the stored record may show this member as established: the `connected_at` of the connection that it names."""
    holds_route: bool = False
    """Keep the route after failing or leaving, because a reply is still to be sent."""
    need: Need | None = None
    """How the member is counted in `Routes.needs`."""


@dataclass(slots=True)
class Routes:
    """The routes of one id. Only `Routing` changes these fields."""

    needs: dict[Need, int] = field(default_factory=dict)
    """How many members have each need, so that one member's change does not go through all the others."""
    wanted: Wanted = _NO_ROUTES
    held: Held = _NOTHING_HELD
    surveyed: bool = True
    """False while `held` is only what the stored records imply."""
    changed_at: float = 0.0
    """When the latest call ended. A table that was asked for earlier is out of date."""
    receivers: Endpoints = NOBODY
    leftovers: bool = False
    shortcoming: str = ""
    """The reason of a warning, if no line can serve all the xApps."""
    unlisted: Endpoints = NOBODY
    """The receivers that rtmgr leaves out of its table, although it accepts their entries."""
    due_at: float | None = None
    """When the next call is due, if there is one to make."""
    failure: Failure | None = None
    failures: int = 0
    retry_at: float = 0.0
    refusals: int = 0
    ask_again_at: float = 0.0
    """When the xApps that rtmgr refused are tried again."""


@dataclass(eq=False, slots=True)
class Subscription:
    id: int
    node: str
    """Empty for an id that is held only until a stray route is swept."""
    function: int
    link: Link
    digest: str = ""
    """What it was created for; empty if only members that are leaving are known."""
    requestor_id: int = REQUESTOR_ID
    members: list[Member] = field(default_factory=list)
    unsettled: dict[Member, None] = field(default_factory=dict)
    """The members that are not simply running. The others need not hear of another member's coming or going."""
    last_told: tuple[object, ...] = ()
    """The state that the unsettled members were last told of."""
    on_node: Running | OnNode = OnNode.NOTHING
    copies: int = 1
    """Unless the node holds nothing: how many times it may be running the request. Some nodes accept an id again."""
    routes: Routes = field(default_factory=Routes)
    failure: Failure | None = None
    """The latest failure at the node, while it is being retried."""
    failures: int = 0
    second_try: bool = False
    send_at: float = 0.0
    sent_at: float | None = None
    sent_before: int = 1
    """No connection that began after this time, in Unix nanoseconds, has had a request for this id. It is never 0,
    which in a stored record means that the time is unknown."""
    drops: int = 0
    """How often in a row the node dropped this, or its whole connection, soon after we sent it."""
    delete_at: float = 0.0
    busy: bool = False

    def __str__(self) -> str:
        return f"instance id {self.id} on {self.node}"
