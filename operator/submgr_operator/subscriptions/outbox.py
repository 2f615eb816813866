"""The notifications of one resource: one an item, in order, retried apart from everything else."""

from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from enum import StrEnum

from submgr_core.subscriptions.model import Failure, Running
from submgr_core.work import now
from submgr_operator.kube.api import Json
from submgr_operator.process.callbacks import CallbackError, HostRefused
from submgr_operator.settings import Settings


class State(StrEnum):
    PENDING = "Pending"
    DELIVERED = "Delivered"
    UNDELIVERED = "Undelivered"


@dataclass(frozen=True, slots=True)
class Notice:
    event_id: int
    instance_id: int
    outcome: Running | Failure


@dataclass(slots=True)
class Delivery:
    revision: int
    success: bool
    state: State = State.PENDING
    notice: Notice | None = None
    """Kept only while it is pending."""
    cleared: bool = False
    """A failure is stored before it is told."""
    attempts: int = 0
    error: str = ""
    due: float = 0.0


class Outbox:
    __slots__ = ("_deliveries", "not_before", "paused")

    def __init__(self, recorded: Iterable[Json] = ()) -> None:
        self.not_before = 0.0
        self.paused = False
        self._deliveries: dict[int, Delivery | None] = {
            item["id"]: Delivery(item["revision"], told["success"], State(told["state"]), error=told.get("message", ""))
            for item in recorded
            if (told := item.get("notification")) and told["state"] != State.PENDING
        }

    def line_up(self, revisions: dict[int, int]) -> None:
        """Set the items, in order. What was told about an earlier revision of one does not count."""
        known = self._deliveries
        self._deliveries = {
            item: one if (one := known.get(item)) and one.revision == revision else None
            for item, revision in revisions.items()
        }

    def offer(self, item: int, revision: int, notice: Notice, replace: bool) -> None:
        """Queue the item's first outcome. A contrary one takes its place while that is unsent, or if `replace`."""
        known, success = self._deliveries[item], isinstance(notice.outcome, Running)
        if known is None or (known.success != success and (replace or known.state is State.PENDING)):
            self._deliveries[item] = Delivery(revision, success, notice=notice, cleared=success)

    @property
    def off(self) -> bool:
        """There is no one to tell."""
        return not self._deliveries

    def has(self, item: int) -> bool:
        return self._deliveries.get(item) is not None

    def begun(self, item: int) -> bool:
        delivery = self._deliveries.get(item)
        return bool(delivery and (delivery.attempts or delivery.state is not State.PENDING))

    def clear(self, item: int) -> None:
        if delivery := self._deliveries.get(item):
            delivery.cleared = True

    def cancel(self) -> None:
        self._deliveries = {}

    def head(self) -> Delivery | None:
        """The next to be told, unless an item before it has no outcome yet."""
        for delivery in self._deliveries.values():
            if delivery is None or delivery.state is State.PENDING:
                return delivery
        return None

    def untried(self) -> bool:
        """Something is still to be told, and the xApp has not failed to take it."""
        head = self.head()
        return not head.error if head else None in self._deliveries.values()

    def status(self, item: int, revision: int) -> Json | None:
        delivery = self._deliveries.get(item)
        if delivery is None or delivery.revision != revision:
            return None
        message = {"message": delivery.error} if delivery.error else {}
        return {"state": str(delivery.state), "success": delivery.success, **message}

    def warnings(self) -> list[tuple[str, str]]:
        errors = [one.error for one in self._deliveries.values() if one and one.error]
        return [("NotificationUndelivered", f"the xApp has not been notified: {errors[0]}")] if errors else []

    async def deliver(
        self, send: Callable[[Notice, bool], Awaitable[None]], settings: Settings, changed: Callable[[], None]
    ) -> float | None:
        """Send what is due; `send` is told whether it is the first attempt. Returns when to come back."""
        while not self.paused and (delivery := self.head()) and delivery.cleared and delivery.notice:
            if (wait := max(delivery.due, self.not_before) - now()) > 0:
                return wait
            delivery.attempts += 1
            try:
                await send(delivery.notice, delivery.attempts == 1)
            except CallbackError as error:
                delivery.error, delivery.due = str(error), now() + settings.subscription.retry_delay
                if delivery.attempts >= settings.subscription.retry_count or isinstance(error, HostRefused):
                    delivery.state, delivery.notice = State.UNDELIVERED, None
                changed()
            else:
                delivery.state, delivery.notice, delivery.error = State.DELIVERED, None, ""
                if not ((following := self.head()) and following.cleared):
                    changed()
        return None
