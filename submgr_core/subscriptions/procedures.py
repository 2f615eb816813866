"""The two E2 procedures, subscription and delete, with their timers and resends."""

import asyncio
import logging
import random
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from submgr_core import problems
from submgr_core.counters import counters
from submgr_core.e2ap import (
    DeleteRequest,
    ErrorIndication,
    SubscriptionFailure,
    SubscriptionRequest,
    SubscriptionResponse,
)
from submgr_core.subscriptions import outcomes, planner
from submgr_core.subscriptions.model import Failure, OnNode, Reason, Subscription, Tuning, is_policy
from submgr_core.subscriptions.node_queue import Answer, Exchange, NodeQueue, Request
from submgr_core.work import now

log = logging.getLogger(__name__)

_COUNTERS = {
    SubscriptionRequest: ("SubReqToE2", "SubReReqToE2", "SubReqTimerExpiry"),
    DeleteRequest: ("SubDelReqToE2", "SubDelReReqToE2", "SubDelReqTimerExpiry"),
}
_SEND_PATIENCE = 5.0
"""How long a request waits for E2 Termination, or for the route to it, to come back."""


class E2Unreachable(Exception):
    pass


class E2(Protocol):
    async def send(self, node: str, request: Request, standard: bool) -> None:
        """Raises E2Unreachable if the request could not be handed to E2 Termination.
        `standard` chooses the standard's criticalities over the Go Subscription Manager's."""


@dataclass(frozen=True, slots=True)
class Unreadable:
    """A message from a node that could not be decoded."""

    error: str


class _Outage(NamedTuple):
    """The sends to one node that have failed in a row."""

    first_at: float
    last_at: float
    error: str


class _Turn(NamedTuple):
    sub: Subscription
    queue: NodeQueue
    queued_at: float

    @property
    def must_give_way(self) -> bool:
        return self.queue.wanted_work_waits and not planner.kept(self.sub)


class Procedures:
    def __init__(self, e2: E2, tuning: Callable[[], Tuning], observe: Callable[[str, float], None]) -> None:
        self.answerable = asyncio.Event()
        """Requests wait while this is clear, because their answers would go to an earlier leader."""
        self.answerable.set()
        self.why_silent: Callable[[], str] = lambda: ""
        """What else than the node may explain a missing answer, as the end of a sentence."""
        self._e2 = e2
        self._tuning = tuning
        self._observe = observe
        self._queues: defaultdict[str, NodeQueue] = defaultdict(lambda: NodeQueue(lambda: tuning().procedures_per_node))
        self._outages: dict[str, _Outage] = {}

    @property
    def queued(self) -> int:
        return sum(map(len, self._queues.values()))

    async def run(self, sub: Subscription, plan: Callable[[Subscription], object]) -> None:
        """Wait for the node's turn, then do what `plan` says is due by then."""
        turn = _Turn(sub, self._queues[sub.node], now())
        # A request that was refused as a duplicate may have overtaken the delete of what it replaces.
        async with turn.queue.turn(clean_up=not planner.kept(sub) or sub.second_try):
            await self.answerable.wait()
            # E2 Manager says CONNECTED before it sends the E2 Setup Response, and a request that overtakes it is lost.
            # The turn is held meanwhile, so that the requests keep their order.
            while (wait := sub.link.seen_at + self._tuning().connect_delay - now()) > 0:
                await asyncio.sleep(max(wait, 0.001))
            if turn.must_give_way:  # It was given up while it waited, so it queues again as clean-up.
                return
            if sub.on_node is OnNode.UNANSWERED and turn.queue.retry_deletes_at > now():
                sub.delete_at = _retry_at(turn.queue)
            step = plan(sub)
            if step is planner.NodeStep.DELETE:
                await self._delete(turn)
            elif step is planner.NodeStep.SUBSCRIBE:
                self._observe("queue", now() - turn.queued_at)
                await self._subscribe(turn)

    def on_answer(self, node: str, answer: Answer | Unreadable) -> None:
        queue = self._queues.get(node)
        if isinstance(answer, Unreadable):
            for exchange in queue.open.values() if queue is not None else ():
                exchange.discarded = answer.error
        elif queue is None or not queue.take(answer):
            detail = f"{type(answer).__name__} from {node!r} matches no open request"
            problems.report("unexpected_answer", detail, node=node, instance_id=answer.instance_id)

    def just_accepted(self, sub: Subscription) -> bool:
        """The node's acceptance has arrived, but the procedure has not woken up to it yet."""
        exchange = self._queues[sub.node].open.get(sub.id)
        return exchange is not None and isinstance(exchange.answer, SubscriptionResponse)

    def interrupt(self, sub: Subscription) -> None:
        """The node has ended the subscription or its connection, so an answer would no longer mean anything."""
        queue = self._queues[sub.node]
        queue.resume_deletes()
        if exchange := queue.open.get(sub.id):
            exchange.interrupted = True
            exchange.ended.set()

    async def _subscribe(self, turn: _Turn) -> None:
        sub, tuning, started = turn.sub, self._tuning(), now()
        asker, before = planner.sender(sub), sub.on_node
        assert asker and asker.spec.content
        spec, content = asker.spec, asker.spec.content
        request = SubscriptionRequest(sub.requestor_id, sub.id, sub.function, content.trigger, content.actions)
        timeout = spec.timeout or tuning.request_timeout
        sub.on_node = outcomes.in_doubt(before)
        sub.sent_at, sub.delete_at = started, 0.0
        exchange = await self._exchange(turn, request, timeout, spec.sends or tuning.request_sends)
        if exchange.interrupted:
            return
        if is_policy(spec.digest) and exchange.sends > (exchange.answer is not None):
            # Requests carry no number, so an answer still on its way would be taken for that of the next update.
            sub.send_at = now() + 2 * timeout
        match exchange.answer:
            case SubscriptionResponse() as answer:
                self._observe("node", now() - started)
                outcomes.accepted(sub, outcomes.running(request, answer, spec.digest))
            case SubscriptionFailure() | ErrorIndication() as answer:
                outcomes.refused(sub, before, exchange.sends, outcomes.refusal(answer), spec.digest, now())
            case _ if exchange.sends:
                outcomes.failed(sub, _unanswered(exchange, timeout, self.why_silent()), spec.digest, now())
            case _:
                sub.on_node = before
                outcomes.failed(sub, Failure(Reason.E2_UNREACHABLE, exchange.unreachable), spec.digest, now())

    async def _delete(self, turn: _Turn) -> None:
        sub, tuning = turn.sub, self._tuning()
        sub.on_node = OnNode.DOUBT
        request = DeleteRequest(sub.requestor_id, sub.id, sub.function)
        exchange = await self._exchange(turn, request, tuning.delete_timeout, tuning.delete_sends)
        if exchange.interrupted:
            return
        if exchange.answer and outcomes.confirms_delete(exchange.answer):
            sub.on_node = OnNode.NOTHING
            turn.queue.resume_deletes()
        else:
            sub.on_node = OnNode.UNANSWERED
            if not planner.kept(sub):
                turn.queue.pause_deletes()
                sub.delete_at = _retry_at(turn.queue)

    async def _exchange(self, turn: _Turn, request: Request, timeout: float, sends: int) -> Exchange:
        sub, queue, _ = turn
        exchange = queue.open[sub.id] = Exchange(request)
        first, again, expired = _COUNTERS[type(request)]
        try:
            while exchange.sends < sends and await self._send(turn, exchange):
                counters[again if exchange.sends else first] += 1
                queue.sent(exchange, timeout)
                log.debug("sent %s", type(request).__name__, extra={"node": sub.node, "instance_id": sub.id})
                if await exchange.ends_within(timeout):
                    break
                counters[expired] += 1
                if turn.must_give_way or (isinstance(request, SubscriptionRequest) and not planner.kept(sub)):
                    break
        finally:
            del queue.open[sub.id]
        return exchange

    async def _send(self, turn: _Turn, exchange: Exchange) -> bool:
        """Patience runs in the queue too, so the requests behind an unreachable E2 Termination all fail together."""
        sub = turn.sub
        while True:
            outage = self._outages.get(sub.node)
            if outage and outage.last_at >= max(outage.first_at, turn.queued_at) + _SEND_PATIENCE:
                exchange.unreachable = outage.error
                return False
            if isinstance(exchange.request, SubscriptionRequest):
                sub.sent_before = outcomes.sent_before(sub.link)
            try:
                await self._e2.send(sub.node, exchange.request, self._tuning().standard_criticalities)
            except E2Unreachable as error:
                self._outages[sub.node] = _Outage(outage.first_at if outage else now(), now(), str(error))
                problems.report("e2_termination", str(error), node=sub.node)
                if await exchange.ends_within(0.25):
                    return False
            else:
                self._outages.pop(sub.node, None)
                return True


def _retry_at(queue: NodeQueue) -> float:
    """Only the first to come gets the node's one retry, so the jitter gives each id its chance."""
    return queue.retry_deletes_at + random.uniform(0, 0.25)


def _unanswered(exchange: Exchange, timeout: float, why: str) -> Failure:
    sends = f"{exchange.sends} x {timeout:g} s"
    if exchange.discarded:
        return Failure(Reason.DISCARDED, f"an answer was discarded, and none fitted in {sends}: {exchange.discarded}")
    return Failure(Reason.SILENT, f"no answer from the node to {sends}{why}")
