"""The two E2 procedures, subscription and delete, with their timers and resends."""

import asyncio
import contextlib
import logging
import random
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from submgr_core import problems
from submgr_core.counters import counters
from submgr_core.e2ap import (
    DeleteFailure,
    DeleteRequest,
    ErrorIndication,
    SubscriptionFailure,
    SubscriptionRequest,
    SubscriptionResponse,
)
from submgr_core.subscriptions import flexric, outcomes, planner
from submgr_core.subscriptions.links import Links
from submgr_core.subscriptions.model import Failure, OnNode, Reason, Running, Subscription, Tuning, is_policy
from submgr_core.subscriptions.node_queue import Answer, Exchange, NodeQueue, Request, has_no_ids
from submgr_core.work import now

log = logging.getLogger(__name__)

_COUNTERS = {
    SubscriptionRequest: ("SubReqToE2", "SubReReqToE2", "SubReqTimerExpiry"),
    DeleteRequest: ("SubDelReqToE2", "SubDelReReqToE2", "SubDelReqTimerExpiry"),
}
_SEND_PATIENCE = 5.0
"""How long a request waits for E2 Termination, or for the route to it, to come back."""
_LOOK_EVERY = 0.1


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
        self.on_behind: Callable[[str], None] = lambda node: None
        """This gets the name of a node that has fallen behind or caught up."""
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
        turn.queue.link = sub.link
        # A request that was refused as a duplicate may have overtaken the delete of what it replaces.
        async with turn.queue.turn(clean_up=not planner.kept(sub) or sub.second_try):
            await self.answerable.wait()
            # The turn is held meanwhile, so that the requests keep their order.
            while (wait := self._ready_at(turn) - now()) > 0:
                if not isinstance(plan(sub), planner.NodeStep):
                    return
                await asyncio.sleep(min(max(wait, 0.001), _LOOK_EVERY))
            if turn.must_give_way:  # It was given up while it waited, so it queues again as clean-up.
                return
            if sub.delete_at and not planner.kept(sub) and turn.queue.retry_deletes_at > now():
                sub.delete_at = _retry_at(turn.queue)
            step = plan(sub)
            if step is planner.NodeStep.DELETE:
                await self._delete(turn)
            elif step is planner.NodeStep.SUBSCRIBE:
                self._observe("queue", now() - turn.queued_at)
                await self._subscribe(turn)

    def on_answer(self, node: str, answer: Answer | Unreadable, expected: bool) -> None:
        """An answer is `expected` if the node may owe one for an id that is in doubt."""
        if (queue := self._queues.get(node)) is not None:
            with self._watching(node) as inbox:
                inbox.heard(answer, now())
        if isinstance(answer, Unreadable):
            for exchange in queue.open.values() if queue is not None else ():
                exchange.discarded = answer.error
        elif not (flexric.answers_a_nudge(answer) or (queue is not None and queue.take(answer)) or expected):
            detail = f"{type(answer).__name__} from {node!r} matches no open request"
            problems.report("unexpected_answer", detail, node=node, instance_id=answer.instance_id)

    def on_link(self, node: str, links: Links) -> bool:
        """True if the connection has ended because the node aborted."""
        if (queue := self._queues.get(node)) is None:
            return False
        earlier, link = queue.link, links.link(node)
        queue.link = link
        if link.has_record and not earlier.has_record:
            queue.unanswered_deletes = 0  # The node was probably not connected, so it has not ignored them.
        if aborted := link.ends(earlier) and queue.inbox.connection_ended() and link.flexric:
            log.warning("the node drops after each delete, so it is taken to abort on them", extra={"node": node})
        return aborted

    def is_behind(self, node: str) -> bool:
        return node in self._queues and self._queues[node].inbox.behind

    def assume_behind(self, node: str) -> None:
        """An earlier leader has found that."""
        self._queues[node].inbox.behind = True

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

    def _ready_at(self, turn: _Turn) -> float:
        # E2 Manager says CONNECTED before it sends the E2 Setup Response, and a request that overtakes it is lost.
        set_up_at = turn.sub.link.seen_at + self._tuning().connect_delay
        return max(set_up_at, turn.queue.inbox.ready_at) if turn.sub.link.flexric else set_up_at

    @contextlib.contextmanager
    def _watching(self, node: str) -> Iterator[flexric.Inbox]:
        inbox = self._queues[node].inbox
        before = inbox.behind
        yield inbox
        if inbox.behind != before:
            self.on_behind(node)

    async def _subscribe(self, turn: _Turn) -> None:
        sub, queue, tuning, started = turn.sub, turn.queue, self._tuning(), now()
        asker, before = planner.sender(sub), sub.on_node
        assert asker and asker.spec.content
        spec, content = asker.spec, asker.spec.content
        request = SubscriptionRequest(sub.requestor_id, sub.id, sub.function, content.trigger, content.actions)
        timeout, sends = spec.timeout or tuning.request_timeout, spec.sends or tuning.request_sends
        policy = is_policy(spec.digest)
        single = sub.link.flexric or (queue.slow and not policy)
        limit, sends = (timeout * sends, 1) if single else (timeout, sends)
        sub.on_node = outcomes.in_doubt(before)
        sub.sent_at, sub.delete_at = started, 0.0

        def on_send(first: bool) -> None:
            outcomes.sent(sub, onto_nothing=policy or (first and before is OnNode.NOTHING))

        exchange = await self._exchange(turn, request, limit, sends, on_send)
        if exchange.interrupted:
            return
        if policy and exchange.sends > (exchange.answer is not None):
            # Requests carry no number, so an answer still on its way would be taken for that of the next update.
            sub.send_at = now() + 2 * timeout
        if not policy:
            queue.slow = isinstance(exchange.answer, SubscriptionResponse) and now() - started >= timeout
        match exchange.answer:
            case SubscriptionResponse() as answer:
                self._observe("node", now() - started)
                _on_acceptance(turn, outcomes.running(request, answer, spec.digest))
            case SubscriptionFailure() | ErrorIndication() as answer:
                outcomes.refused(sub, before, exchange.sends, outcomes.refusal(answer), spec.digest, now())
            case _:
                if not exchange.sends:
                    sub.on_node = before
                outcomes.failed(sub, _unanswered(exchange, limit, self.why_silent()), spec.digest, now())

    async def _delete(self, turn: _Turn) -> None:
        sub, queue, tuning, before = turn.sub, turn.queue, self._tuning(), turn.sub.on_node
        if not planner.in_doubt(sub):
            sub.on_node = OnNode.DOUBT
        request = DeleteRequest(sub.requestor_id, sub.id, sub.function)
        timeout, sends = tuning.delete_timeout, tuning.delete_sends
        limit, sends = (timeout * sends, 1) if sub.link.flexric else (timeout, sends)
        exchange = await self._exchange(turn, request, limit, sends)
        if exchange.interrupted:
            return
        queue.unanswered_deletes += bool(exchange.sends and not exchange.answer)
        if exchange.answer and exchange.sends > 1:
            # A next leader could take the other answer, and then our request's, for those to its own two messages.
            sub.send_at = max(sub.send_at, now() + timeout)
        if exchange.answer and has_no_ids(exchange.answer) and before is OnNode.COPIES:
            sub.on_node = OnNode.DOUBT  # The node has just accepted this id, so the failure may be meant for another.
            return
        # Some nodes ignore the delete of an id that they lack.
        lacks_it = before is OnNode.FEWER_COPIES and exchange.sends and not (exchange.answer or sub.link.flexric)
        if lacks_it or (exchange.answer and outcomes.confirms_delete(exchange.answer)):
            outcomes.deleted(sub, exchange.answer)
            queue.resume_deletes()
        elif not planner.kept(sub):
            sub.on_node = OnNode.UNANSWERED if not sub.link.flexric else OnNode.DOUBT
            queue.pause_deletes()
            sub.delete_at = _retry_at(queue)
        elif exchange.sends and _may_carry_on(turn):
            sub.on_node = OnNode.UNANSWERED
        else:
            outcomes.not_deleted(sub, _unanswered(exchange, limit, self.why_silent()), now())

    async def _exchange(
        self,
        turn: _Turn,
        request: Request,
        timeout: float,
        sends: int,
        on_send: Callable[[bool], None] = lambda first: None,
    ) -> Exchange:
        sub, queue, _ = turn
        exchange = queue.open[sub.id] = Exchange(request)
        first, again, expired = _COUNTERS[type(request)]
        try:
            while exchange.sends < sends and await self._send(turn, exchange):
                counters[again if exchange.sends else first] += 1
                on_send(not exchange.sends)
                queue.sent(exchange, timeout)
                log.debug("sent %s", type(request).__name__, extra={"node": sub.node, "instance_id": sub.id})
                if await (self._nudge(turn, exchange, timeout) if sub.link.flexric else exchange.ends_within(timeout)):
                    break
                counters[expired] += 1
                if turn.must_give_way or (isinstance(request, SubscriptionRequest) and not planner.kept(sub)):
                    break
        finally:
            del queue.open[sub.id]
        return exchange

    async def _nudge(self, turn: _Turn, exchange: Exchange, timeout: float) -> bool:
        """As `Exchange.ends_within`, but each time that FlexRIC answers an earlier message it is nudged."""
        sub, inbox, nudges, deadline = turn.sub, turn.queue.inbox, 0, now() + timeout
        while not await exchange.ends_within(min(max(deadline - now(), 0.001), _LOOK_EVERY)):
            if not inbox.unanswered and now() >= inbox.heard_at + flexric.NUDGE_AFTER and nudges < flexric.MOST_NUDGES:
                with contextlib.suppress(E2Unreachable):
                    await self._hand_over(turn, flexric.nudge(sub.function))
                    nudges, deadline = nudges + 1, now() + timeout
            if now() >= deadline:
                return False
        if exchange.answer:
            with self._watching(sub.node):
                inbox.behind = nudges > 0
        return True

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
                await self._hand_over(turn, exchange.request)
            except E2Unreachable as error:
                self._outages[sub.node] = _Outage(outage.first_at if outage else now(), now(), str(error))
                problems.report("e2_termination", str(error), node=sub.node)
                if await exchange.ends_within(0.25):
                    return False
            else:
                self._outages.pop(sub.node, None)
                return True

    async def _hand_over(self, turn: _Turn, request: Request) -> None:
        with turn.queue.inbox.sending(request, now()):
            await self._e2.send(turn.sub.node, request, self._tuning().standard_criticalities)


def _on_acceptance(turn: _Turn, running: Running) -> None:
    """Where the node may run it twice, it is deleted and sent again. That would only add a copy on a node that ignores
    deletes, as those do that name another RAN function."""
    if turn.sub.copies > 1 and not turn.queue.ignores_deletes and running.other_function is None:
        turn.sub.on_node = OnNode.COPIES
    else:
        outcomes.accepted(turn.sub, running)


def _may_carry_on(turn: _Turn) -> bool:
    """May the request follow a delete that was not confirmed? FlexRIC must never hold two copies, because no record
    would tell the next leader how many deletes it needs."""
    return turn.queue.ignores_deletes or (turn.sub.on_node is OnNode.DOUBT and not turn.sub.link.flexric)


def _retry_at(queue: NodeQueue) -> float:
    """Only the first to come gets the node's one retry, so the jitter gives each id its chance."""
    return queue.retry_deletes_at + random.uniform(0, 0.25)


def _unanswered(exchange: Exchange, timeout: float, why: str) -> Failure:
    """Why an exchange has not had the answer that it needs."""
    if isinstance(exchange.answer, DeleteFailure | ErrorIndication):
        return Failure(Reason.REFUSED, f"the node refused to delete what it may be running: {exchange.answer.cause}")
    if not exchange.sends:
        return Failure(Reason.E2_UNREACHABLE, exchange.unreachable)
    sends = f"{exchange.sends} x {timeout:g} s"
    if exchange.discarded:
        return Failure(Reason.DISCARDED, f"an answer was discarded, and none fitted in {sends}: {exchange.discarded}")
    return Failure(Reason.SILENT, f"no answer from the node to {sends}{why}")
