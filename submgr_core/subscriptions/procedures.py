"""E2 procedures: the queue of each node, timers and resends, and matching answers to requests."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol
from weakref import WeakValueDictionary

from submgr_core import problems
from submgr_core.counters import counters
from submgr_core.e2ap import (
    Cause,
    DeleteFailure,
    DeleteRequest,
    DeleteResponse,
    ErrorIndication,
    SubscriptionFailure,
    SubscriptionRequest,
    SubscriptionResponse,
)
from submgr_core.subscriptions import outcomes, planner
from submgr_core.subscriptions.model import (
    REQUESTOR_ID,
    Failure,
    OnNode,
    Reason,
    Running,
    Subscription,
    Tuning,
    is_policy,
)
from submgr_core.work import backoff, now

log = logging.getLogger(__name__)

Request = SubscriptionRequest | DeleteRequest
Answer = SubscriptionResponse | SubscriptionFailure | DeleteResponse | DeleteFailure | ErrorIndication

_ANSWERS = {
    SubscriptionRequest: (SubscriptionResponse, SubscriptionFailure, ErrorIndication),
    DeleteRequest: (DeleteResponse, DeleteFailure, ErrorIndication),
}
_COUNTERS = {
    SubscriptionRequest: ("SubReqToE2", "SubReReqToE2", "SubReqTimerExpiry"),
    DeleteRequest: ("SubDelReqToE2", "SubDelReReqToE2", "SubDelReqTimerExpiry"),
}
_SEND_PATIENCE = 5.0  # a route or E2 Termination may be about to come back


class E2Unreachable(Exception):
    pass


class E2(Protocol):
    async def send(self, node: str, request: Request, standard: bool) -> None:
        """Raises E2Unreachable if the request could not be handed to E2 Termination.
        `standard` chooses the standard's criticalities over the Go Subscription Manager's."""


@dataclass(slots=True)
class _Exchange:
    sub: Subscription
    request: Request
    ended: asyncio.Event
    answer: Answer | None = None
    sends: int = 0
    unreachable: str = ""
    interrupted: bool = False


class Procedures:
    def __init__(self, e2: E2, tuning: Callable[[], Tuning], observe: Callable[[str, float], None]) -> None:
        self._e2 = e2
        self._tuning = tuning
        self._observe = observe
        self._queues: WeakValueDictionary[tuple[str, int], asyncio.Semaphore] = WeakValueDictionary()
        self._open: dict[int, _Exchange] = {}
        self.queued = 0

    async def run(self, sub: Subscription, plan: Callable[[Subscription], object], groups: bool) -> None:
        """Wait for the node's turn, then do what `plan` says is due by then."""
        width, queued_at = self._tuning().procedures_per_node, now()
        queue = self._queues.get((sub.node, width)) or self._queues.setdefault(
            (sub.node, width), asyncio.Semaphore(width)
        )
        self.queued += 1
        try:
            async with queue:
                step = plan(sub)
                if step is planner.NodeStep.DELETE:
                    await self._delete(sub)
                elif step is planner.NodeStep.SUBSCRIBE:
                    self._observe("queue", now() - queued_at)
                    await self._subscribe(sub, groups)
        finally:
            self.queued -= 1

    def on_answer(self, node: str, answer: Answer) -> None:
        exchange = self._open.get(answer.instance_id or 0)
        if (
            exchange
            and not exchange.ended.is_set()
            and node == exchange.sub.node
            and isinstance(answer, _ANSWERS[type(exchange.request)])
            and answer.requestor_id == REQUESTOR_ID
            and answer.ran_function_id in (exchange.sub.function, None)
        ):
            exchange.answer = answer
            exchange.ended.set()
        else:
            detail = f"{type(answer).__name__} from {node!r} matches no open request"
            problems.report("unexpected_answer", detail, node=node, instance_id=answer.instance_id)

    def just_accepted(self, sub: Subscription) -> bool:
        """The node's acceptance has arrived, but the procedure has not woken up to it yet."""
        return sub.id in self._open and isinstance(self._open[sub.id].answer, SubscriptionResponse)

    def interrupt(self, sub: Subscription) -> None:
        """End the open procedure, whose answer would no longer mean anything."""
        if exchange := self._open.get(sub.id):
            exchange.interrupted = True
            exchange.ended.set()

    async def _subscribe(self, sub: Subscription, groups: bool) -> None:
        asker, tuning, before = planner.sender(sub, groups), self._tuning(), sub.on_node
        assert asker and asker.spec.content
        spec, content, started = asker.spec, asker.spec.content, now()
        request = SubscriptionRequest(REQUESTOR_ID, sub.id, sub.function, content.trigger, content.actions)
        timeout = spec.timeout or tuning.request_timeout
        sub.on_node = Running("", before.admitted, before.refused) if isinstance(before, Running) else OnNode.DOUBT
        sub.sent_at, sub.delete_at, sub.delete_failures = started, 0.0, 0
        exchange = await self._exchange(sub, request, timeout, spec.sends or tuning.request_sends)
        if exchange.interrupted:
            return
        if is_policy(spec.digest) and exchange.sends > (exchange.answer is not None):
            # Requests carry no number, so an answer still on its way would be taken for that of the next update.
            sub.send_at = now() + 2 * timeout
        match exchange.answer:
            case SubscriptionResponse() as answer:
                self._observe("node", now() - started)
                outcomes.accepted(sub, spec.digest, answer)
            case SubscriptionFailure() | ErrorIndication() as answer:
                outcomes.refused(sub, before, exchange.sends, _refusal(answer), spec.digest, now())
            case _ if exchange.sends:
                failure = Failure(Reason.SILENT, f"no answer from the node to {exchange.sends} x {timeout:g} s")
                outcomes.failed(sub, failure, spec.digest, now())
            case _:
                sub.on_node = before
                outcomes.failed(sub, Failure(Reason.E2_UNREACHABLE, exchange.unreachable), spec.digest, now())

    async def _delete(self, sub: Subscription) -> None:
        tuning = self._tuning()
        sub.on_node = OnNode.DOUBT
        request = DeleteRequest(REQUESTOR_ID, sub.id, sub.function)
        exchange = await self._exchange(sub, request, tuning.delete_timeout, tuning.delete_sends)
        if exchange.interrupted:
            return
        # A node that refuses a delete does not know the id, unless it says that it cannot act just now.
        if exchange.answer and not outcomes.may_pass(getattr(exchange.answer, "cause", None)):
            sub.on_node, sub.delete_failures = OnNode.NOTHING, 0
        else:
            sub.on_node, sub.delete_failures = OnNode.UNANSWERED, sub.delete_failures + 1
            sub.delete_at = now() + backoff(sub.delete_failures)

    async def _exchange(self, sub: Subscription, request: Request, timeout: float, sends: int) -> _Exchange:
        exchange = self._open[sub.id] = _Exchange(sub, request, asyncio.Event())
        first, again, expired = _COUNTERS[type(request)]
        try:
            while exchange.sends < sends and await self._send(exchange):
                counters[again if exchange.sends else first] += 1
                exchange.sends += 1
                log.debug("sent %s", type(request).__name__, extra={"node": sub.node, "instance_id": sub.id})
                if await _ends_within(exchange, timeout):
                    break
                counters[expired] += 1
        finally:
            del self._open[sub.id]
        return exchange

    async def _send(self, exchange: _Exchange) -> bool:
        deadline = now() + _SEND_PATIENCE
        while True:
            try:
                await self._e2.send(exchange.sub.node, exchange.request, self._tuning().standard_criticalities)
            except E2Unreachable as error:
                exchange.unreachable = str(error)
                problems.report("e2_termination", str(error), node=exchange.sub.node)
                if now() >= deadline or await _ends_within(exchange, 0.25):
                    return False
            else:
                return True


async def _ends_within(exchange: _Exchange, seconds: float) -> bool:
    try:
        async with asyncio.timeout(seconds):
            await exchange.ended.wait()
    except TimeoutError:
        pass
    return exchange.ended.is_set()


def _refusal(answer: SubscriptionFailure | ErrorIndication) -> Failure:
    cause: Cause | None = answer.cause
    if isinstance(answer, ErrorIndication):
        return Failure(Reason.ERROR_INDICATION, f"the node sent an Error Indication: {cause or 'no cause'}", cause)
    if answer.not_admitted:  # version 1 gives a cause for each action
        causes = ", ".join(f"{action.cause} (action {action.id})" for action in answer.not_admitted)
        return Failure(Reason.REFUSED, f"the node refused: {causes}", answer.not_admitted[0].cause)
    return Failure(Reason.REFUSED, f"the node refused: {cause or 'no cause'}", cause)
