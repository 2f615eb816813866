"""The Ready, Reconciling and Stalled conditions, as Flux, Argo CD and `kubectl wait` read them."""

from datetime import UTC, datetime
from enum import Enum
from typing import NamedTuple

from submgr_operator.kube.api import Json

_LONGEST_MESSAGE = 1024


class Health(Enum):
    READY = "Ready"
    RECONCILING = "Reconciling"
    """Not there yet, and being worked on."""
    STALLED = "Stalled"
    """Will not get there until something changes."""
    SUSPENDED = "Suspended"
    """Not running, because its spec says so."""


class Verdict(NamedTuple):
    health: Health
    reason: str
    message: str


def timestamp() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def judged(verdict: Verdict, generation: int, previous: Json) -> Json:
    """The part of a status that all kinds share. `previous` is the status that it replaces."""
    shown = conditions(verdict, generation, previous.get("conditions", []))
    return {"observedGeneration": generation, "conditions": shown}


def conditions(verdict: Verdict, generation: int, previous: list[Json]) -> list[Json]:
    """Ready, plus the condition that is true in its place. An unchanged verdict gives an equal list."""
    states = {"Ready": "True"} if verdict.health is Health.READY else {"Ready": "False", verdict.health.value: "True"}
    since = {(old.get("type"), old.get("status")): old.get("lastTransitionTime") for old in previous}
    return [
        {
            "type": name,
            "status": state,
            "reason": verdict.reason,
            "message": verdict.message[:_LONGEST_MESSAGE],
            "observedGeneration": generation,
            "lastTransitionTime": since.get((name, state)) or timestamp(),
        }
        for name, state in states.items()
    ]


def reconciling_reason(obj: Json) -> str:
    """Why the object is neither Ready nor Stalled yet. Empty if it is one of them, or its kind has no conditions."""
    status = obj.get("status") or {}
    if "observedGeneration" in status and status["observedGeneration"] != obj["metadata"]["generation"]:
        return "NotObserved"
    shown = status.get("conditions", ())
    return next((one["reason"] for one in shown if one["type"] == Health.RECONCILING.value), "")
