"""When a resource's status is written: only if it has changed, and not while it is about to change again."""

import logging
from collections.abc import Callable
from enum import Enum

from submgr_core.work import now
from submgr_operator.kube.api import Json
from submgr_operator.kube.conditions import Health, Verdict, judged
from submgr_operator.subscriptions.context import Context
from submgr_operator.subscriptions.status import WRITE_REFUSED, View, complaints
from submgr_operator.subscriptions.store import Stored, is_lasting

log = logging.getLogger(__name__)


class Pace(Enum):
    """For how many seconds a write is put off, so that an uneventful set-up needs only one."""

    AT_ONCE = 0.0
    NOTIFYING = 0.5
    """Every item has its outcome, and the write would record the notifications that are going out."""
    STAGE = 1.0
    """Some item is on its way."""


def _cure(error: Exception) -> str:
    if "metadata.annotations" in str(error):
        return (
            "; our claim does not fit beside the other annotations. Use `kubectl apply --server-side`, and remove "
            "the annotation kubectl.kubernetes.io/last-applied-configuration"
        )
    return "; split the resource into smaller ones" if "too large" in str(error).lower() else ""


class StatusWriter:
    __slots__ = ("_context", "_waiting", "asked_at", "summary")

    def __init__(self, context: Context) -> None:
        self.summary = "Reconciling"
        self.asked_at: float | None = None
        """When the set-up began, until it is Ready."""
        self._context = context
        self._waiting: dict[Pace, float] = {}

    @property
    def behind(self) -> bool:
        return bool(self._waiting)

    async def write(self, stored: Stored, views: list[View], build: Callable[[Json], Json], pace: Pace) -> float | None:
        """None once the stored status equals `build(stored status)`, else the seconds after which to call again."""
        previous, engine = stored.status, self._context.engine
        differs = self.behind or previous.get("observedGeneration") != stored.generation
        if differs and (wait := self._patience(pace)) > 0:
            return wait
        current = build(previous)
        self.summary = current["conditions"][-1]["type"]
        members = [(one.slot.member, one.state == "Active") for one in views if one.slot.member]
        if current != previous:
            if (wait := self._patience(pace)) > 0:
                return wait
            # A write may land even if it seems to fail, so the engine is told beforehand what status may show.
            for member, active in members:
                if active:
                    engine.set_recorded(member, member.subscription.link.connected_at)
            await self._context.store.put_status(stored, current)
            self._announce(stored, previous, current)
        self._waiting.clear()
        for member, active in members:
            if not active:
                engine.set_recorded(member, None)
        return None

    async def stall(self, stored: Stored, error: Exception) -> None:
        """Show a fault that kept a pass from getting as far as its report. The items' status stays as it was."""
        store, previous, self.summary = self._context.store, stored.status, Health.STALLED.value
        self._waiting.clear()
        if not is_lasting(error):
            store.fail(stored, error)
            return
        verdict = Verdict(Health.STALLED, WRITE_REFUSED, f"the API server refuses a write: {error}{_cure(error)}")
        if (current := previous | judged(verdict, stored.generation, previous)) != previous:
            log.error(verdict.message, extra={"resource": "/".join(stored.key)})
            store.warn(stored, verdict.reason, verdict.message)
            await store.put_status(stored, current)

    def _patience(self, pace: Pace) -> float:
        # Behind our own backlog of route calls, writing each resource's stage would only make the backlog longer.
        backlog = min(self._context.engine.routing.queued / 100, 9.0) if pace is Pace.STAGE else 0.0
        due = self._waiting.setdefault(pace, now() + pace.value + backlog)
        return 0.0 if self._context.draining else due - now()

    def _announce(self, stored: Stored, previous: Json, current: Json) -> None:
        for reason, message in sorted(complaints(current) - complaints(previous)):
            self._context.store.warn(stored, reason, message)
        ready = current["conditions"][0]
        if ready["status"] == "True" and self.asked_at is not None:
            self._context.observe("total", now() - self.asked_at)
            self.asked_at = None
        where = {"resource": "/".join(stored.key), "node": stored.node, "instance_id": current.get("instanceIds", "")}
        log.info(ready["message"], extra={"reason": ready["reason"], **where})
