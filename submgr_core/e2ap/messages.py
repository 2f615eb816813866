"""The E2AP messages that a subscription manager sends and receives. None means absent on the wire."""

from dataclasses import dataclass
from enum import StrEnum

from submgr_core.e2ap.cause import Cause

TIMES_TO_WAIT = (
    "zero",
    *(f"w{milliseconds}ms" for milliseconds in (1, 2, 5, 10, 20, 30, 40, 50, 100, 200, 500)),
    *(f"w{seconds}s" for seconds in (1, 2, 5, 10, 20, 60)),
)
"""The names of the REST API and of version 1. Later versions have no `zero`, so it is sent as `w1ms`."""


class E2apError(Exception):
    """A message cannot be encoded, or bytes are not a message that we know."""


class ActionType(StrEnum):
    REPORT = "report"
    INSERT = "insert"
    POLICY = "policy"


@dataclass(frozen=True, slots=True)
class SubsequentAction:
    type: str  # continue or wait
    time_to_wait: str


@dataclass(frozen=True, slots=True)
class Action:
    id: int
    type: ActionType
    definition: bytes | None = None
    subsequent: SubsequentAction | None = None
    execution_order: int | None = None


@dataclass(frozen=True, slots=True)
class RefusedAction:
    id: int
    cause: Cause


@dataclass(frozen=True, slots=True)
class FaultyIe:
    criticality: str
    id: int
    error: str | None  # not-understood or missing


@dataclass(frozen=True, slots=True)
class Diagnostics:
    """What a node says about the message that it objects to."""

    procedure_code: int | None = None
    triggering_message: str | None = None
    procedure_criticality: str | None = None
    requestor_id: int | None = None
    instance_id: int | None = None
    ies: tuple[FaultyIe, ...] | None = None


@dataclass(frozen=True, slots=True)
class _AboutSubscription:
    requestor_id: int
    instance_id: int
    ran_function_id: int


@dataclass(frozen=True, slots=True)
class SubscriptionRequest(_AboutSubscription):
    event_trigger: bytes
    actions: tuple[Action, ...]
    start_time: bytes | None = None
    end_time: bytes | None = None


@dataclass(frozen=True, slots=True)
class SubscriptionResponse(_AboutSubscription):
    admitted: tuple[int, ...]
    not_admitted: tuple[RefusedAction, ...] | None = None


@dataclass(frozen=True, slots=True)
class SubscriptionFailure(_AboutSubscription):
    """Version 1 gives a cause for each action; later versions give one for the request."""

    cause: Cause | None
    not_admitted: tuple[RefusedAction, ...] | None = None
    diagnostics: Diagnostics | None = None


@dataclass(frozen=True, slots=True)
class DeleteRequest(_AboutSubscription):
    pass


@dataclass(frozen=True, slots=True)
class DeleteResponse(_AboutSubscription):
    pass


@dataclass(frozen=True, slots=True)
class DeleteFailure(_AboutSubscription):
    cause: Cause
    diagnostics: Diagnostics | None = None


@dataclass(frozen=True, slots=True)
class RequiredDelete(_AboutSubscription):
    cause: Cause


@dataclass(frozen=True, slots=True)
class DeleteRequired:
    subscriptions: tuple[RequiredDelete, ...]


@dataclass(frozen=True, slots=True)
class ErrorIndication:
    requestor_id: int | None = None
    instance_id: int | None = None
    ran_function_id: int | None = None
    cause: Cause | None = None
    transaction_id: int | None = None
    diagnostics: Diagnostics | None = None


@dataclass(frozen=True, slots=True)
class Indication(_AboutSubscription):
    action_id: int
    header: bytes
    message: bytes
    type: ActionType = ActionType.REPORT
    sequence_number: int | None = None
    call_process_id: bytes | None = None


Message = (
    SubscriptionRequest
    | SubscriptionResponse
    | SubscriptionFailure
    | DeleteRequest
    | DeleteResponse
    | DeleteFailure
    | DeleteRequired
    | ErrorIndication
    | Indication
)
