"""The queue of one E2 node: whose turn it is, and which open request an answer belongs to."""

import asyncio
import contextlib
from collections import deque
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from submgr_core.e2ap import (
    DeleteFailure,
    DeleteRequest,
    DeleteResponse,
    ErrorIndication,
    SubscriptionFailure,
    SubscriptionRequest,
    SubscriptionResponse,
)
from submgr_core.subscriptions.flexric import Inbox
from submgr_core.subscriptions.model import Link
from submgr_core.work import now

Request = SubscriptionRequest | DeleteRequest
Answer = SubscriptionResponse | SubscriptionFailure | DeleteResponse | DeleteFailure | ErrorIndication

_ANSWERS = {
    SubscriptionRequest: (SubscriptionResponse, SubscriptionFailure, ErrorIndication),
    DeleteRequest: (DeleteResponse, DeleteFailure, ErrorIndication),
}
LONGEST_DELETE_PAUSE = 600.0
_DELETES_UNTIL_IGNORED = 3


@dataclass(eq=False, slots=True)
class Exchange:
    """One request, from its first send until it is answered, given up or interrupted."""

    request: Request
    ended: asyncio.Event = field(default_factory=asyncio.Event)
    sends: int = 0
    answer: Answer | None = None
    interrupted: bool = False
    unreachable: str = ""
    """Why it could not be sent."""
    discarded: str = ""
    """The latest message that may have been meant as the answer but did not fit, in words."""
    presumed: DeleteFailure | None = None
    """A failure without ids that, going by the order of the sends, is the answer to this delete."""

    def fits(self, answer: Answer) -> bool:
        request = self.request
        return (
            isinstance(answer, _ANSWERS[type(request)])
            and (answer.requestor_id, answer.instance_id) == (request.requestor_id, request.instance_id)
            # e2sim and ns-O-RAN write a fixed RAN function id into every acceptance.
            and (isinstance(answer, SubscriptionResponse) or answer.ran_function_id in (request.ran_function_id, None))
        )

    def end(self, answer: Answer) -> None:
        if not self.ended.is_set():
            self.answer = answer
            self.ended.set()

    async def ends_within(self, seconds: float) -> bool:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self.ended.wait()
        return self.ended.is_set()


class _SentDelete(NamedTuple):
    exchange: Exchange
    answered_by: float
    """An answer that has not come by this time is taken to be lost."""


class _Width(Enum):
    """How many procedures a node may have under way."""

    CONFIGURED = auto()
    ONE = auto()
    """It has sent a failure without ids while several deletes were open, and no one could tell which was meant."""


def has_no_ids(answer: Answer) -> bool:
    """srsRAN refuses the delete of an id that it lacks with a failure in which every id is 0."""
    ids = (answer.requestor_id, answer.instance_id, answer.ran_function_id)
    return isinstance(answer, DeleteFailure) and ids == (0, 0, 0)


class NodeQueue:
    """Wanted work goes before clean-up, and each goes in the order of arrival."""

    def __init__(self, width: Callable[[], int]) -> None:
        """`width` says how many procedures may be under way at once."""
        self.open: dict[int, Exchange] = {}
        """By instance id."""
        self.retry_deletes_at = 0.0
        """No delete that went unanswered is tried again before this time."""
        self.link = Link()
        self.inbox = Inbox()
        self.slow = False
        """It has accepted a request only after a resend, so the next request gets all its time with a single send."""
        self.unanswered_deletes = 0
        self._answers_deletes = False
        self._ignoring_deletes_since: float | None = None
        self._configured_width = width
        self._width = _Width.CONFIGURED
        self._turns_taken = 0
        self._wanted: deque[asyncio.Future[None]] = deque()
        self._clean_up: deque[asyncio.Future[None]] = deque()
        self._sent_deletes: list[_SentDelete] = []

    def __len__(self) -> int:
        return self._turns_taken + len(self._wanted) + len(self._clean_up)

    @property
    def wanted_work_waits(self) -> bool:
        return bool(self._wanted)

    @property
    def ignores_deletes(self) -> bool:
        return self.unanswered_deletes >= _DELETES_UNTIL_IGNORED and not self._answers_deletes

    @contextlib.asynccontextmanager
    async def turn(self, clean_up: bool) -> AsyncIterator[None]:
        granted = asyncio.get_running_loop().create_future()
        (self._clean_up if clean_up else self._wanted).append(granted)
        self._grant_turns()
        try:
            await granted
            yield
        finally:
            self._turns_taken -= not granted.cancelled()
            self._grant_turns()

    def _grant_turns(self) -> None:
        width = 1 if self._width is _Width.ONE or self.link.flexric else self._configured_width()
        while (waiting := self._wanted or self._clean_up) and self._turns_taken < width:
            if not (granted := waiting.popleft()).cancelled():
                self._turns_taken += 1
                granted.set_result(None)

    def pause_deletes(self) -> None:
        """A clean-up has failed. The next retry waits for half as long as the node has been ignoring deletes, so
        retries become ever rarer, however many ids are left on the node."""
        since = self._ignoring_deletes_since = self._ignoring_deletes_since or now()
        self.retry_deletes_at = now() + min(max((now() - since) / 2, 1.0), LONGEST_DELETE_PAUSE)

    def resume_deletes(self) -> None:
        self._ignoring_deletes_since, self.retry_deletes_at = None, 0.0

    def sent(self, exchange: Exchange, timeout: float) -> None:
        exchange.sends += 1
        if isinstance(exchange.request, DeleteRequest):
            self._awaited_deletes().append(_SentDelete(exchange, now() + 2 * timeout))

    def take(self, answer: Answer) -> bool:
        """Give the answer to the open request that it belongs to. False if there is none."""
        sent = self._awaited_deletes()
        self._answers_deletes |= isinstance(answer, DeleteResponse | DeleteFailure)
        if isinstance(answer, DeleteFailure) and has_no_ids(answer) and sent:
            # It could also be the late answer to an earlier delete. So it ends a wait only once there have been
            # answers for the sends of all other deletes.
            oldest = sent.pop(0).exchange
            waiting = (one.request for one in self.open.values() if not one.ended.is_set())
            if sum(isinstance(request, DeleteRequest) for request in waiting) > 1:
                self._width = _Width.ONE
                return True
            oldest.presumed = answer
            for exchange in self.open.values():
                if exchange.presumed and all(one.exchange is exchange for one in sent):
                    exchange.end(exchange.presumed)
            return True
        if answered := next((one for one in sent if one.exchange.fits(answer)), None):
            sent.remove(answered)
        named = self.open.get(answer.instance_id or 0)
        if named and not named.ended.is_set() and named.fits(answer):
            named.end(answer)
            return True
        for exchange in [named] if named else self.open.values():
            if isinstance(answer, _ANSWERS[type(exchange.request)]):
                exchange.discarded = (
                    f"the node's {type(answer).__name__} names requestor {answer.requestor_id}, instance "
                    f"{answer.instance_id} and RAN function {answer.ran_function_id}"
                )
        return False

    def _awaited_deletes(self) -> list[_SentDelete]:
        """The sends of deletes to which an answer may still come, oldest first."""
        self._sent_deletes = [one for one in self._sent_deletes if one.answered_by > now()]
        return self._sent_deletes
