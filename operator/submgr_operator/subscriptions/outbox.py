"""The notifications of one resource. There is one for each item, they go out in order, and their retries hold up
nothing else."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from enum import StrEnum

from submgr_core.subscriptions.model import Running
from submgr_core.work import now
from submgr_operator.kube.api import Json
from submgr_operator.settings import Settings
from submgr_operator.subscriptions.interface import NotDelivered, Notice


class State(StrEnum):
    PENDING = "Pending"
    DELIVERED = "Delivered"
    UNDELIVERED = "Undelivered"


@dataclass(slots=True)
class Delivery:
    revision: int
    success: bool
    state: State = State.PENDING
    notice: Notice | None = None
    """It is kept only while the delivery is pending."""
    released: bool = False
    """It may go out. A success may at once, but a failure only when status records it."""
    attempts: int = 0
    error: str = ""
    due: float = 0.0


class Outbox:
    __slots__ = ("_deliveries", "_generation", "not_before", "paused")

    def __init__(self, status: Json) -> None:
        self.not_before = 0.0
        self.paused = False
        self._generation = status.get("observedGeneration")
        self._deliveries: dict[int, Delivery | None] = {
            item["id"]: Delivery(item["revision"], told["success"], State(told["state"]), error=told.get("message", ""))
            for item in status.get("items", ())
            if (told := item.get("notification")) and told["state"] != State.PENDING
        }

    def set_items(self, revisions: dict[int, int], generation: int) -> None:
        """Set the items, in order. What was told about an earlier revision of an item does not count. After an edit
        of the spec, which may have corrected the address, failed deliveries start afresh."""
        known, edited, self._generation = self._deliveries, generation != self._generation, generation
        self._deliveries = {
            item: one if (one := known.get(item)) and one.revision == revision and not (edited and one.error) else None
            for item, revision in revisions.items()
        }

    def cancel(self) -> None:
        self._deliveries = {}

    def offer(self, item: int, revision: int, notice: Notice, replace: bool) -> None:
        """Queue the item's first outcome. A contrary one takes its place while that is unsent, or if `replace`."""
        known, success = self._deliveries[item], isinstance(notice.outcome, Running)
        if known is None or (known.success != success and (replace or known.state is State.PENDING)):
            self._deliveries[item] = Delivery(revision, success, notice=notice, released=success)

    def take_back(self, item: int) -> None:
        """Forget the item's outcome if the xApp has yet to take it."""
        if (known := self._deliveries.get(item)) and known.state is State.PENDING:
            self._deliveries[item] = None

    def awaits(self, item: int) -> bool:
        """Is the xApp to be told about this item, and no outcome has been offered yet?"""
        return item in self._deliveries and self._deliveries[item] is None

    def queued(self, item: int) -> bool:
        """Is the item's outcome still to be sent for the first time?"""
        delivery = self._deliveries.get(item)
        return self.awaits(item) or bool(delivery and delivery.state is State.PENDING and not delivery.attempts)

    def release(self, item: int) -> None:
        if delivery := self._deliveries.get(item):
            delivery.released = True

    def __bool__(self) -> bool:
        """Is there anyone to tell?"""
        return bool(self._deliveries)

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
        while not self.paused and (delivery := self.head()) and delivery.released and delivery.notice:
            if (wait := max(delivery.due, self.not_before) - now()) > 0:
                return wait
            delivery.attempts += 1
            try:
                await send(delivery.notice, delivery.attempts == 1)
            except NotDelivered as error:
                delivery.error, delivery.due = str(error), now() + settings.subscription.retry_delay
                if delivery.attempts >= settings.subscription.retry_count or error.lasting:
                    delivery.state, delivery.notice = State.UNDELIVERED, None
                changed()
            else:
                delivery.state, delivery.notice, delivery.error = State.DELIVERED, None, ""
                if not ((following := self.head()) and following.released):
                    changed()
        return None
