"""Which request an answer belongs to, and what it means: for each captured answer, and for those that stray."""

import asyncio
import json
from pathlib import Path

import pytest

from submgr_core import e2ap
from submgr_core.e2_termination import E2Termination
from submgr_core.rmr import Frame
from submgr_core.subscriptions import outcomes
from submgr_core.subscriptions.model import Running
from submgr_core.subscriptions.node_queue import Exchange, NodeQueue

CAPTURED = json.loads((Path(__file__).parents[1] / "vectors" / "real-nodes.json").read_text())["answers"]
OVERLOAD = e2ap.Cause.parse("misc/control-processing-overload")
NO_IDS = e2ap.DeleteFailure(0, 0, 0, OVERLOAD)

ACCEPTED, REFUSED, GONE = Running("", (1,)), f"the node refused: {OVERLOAD}", "the id is not on the node"
READINGS = [
    ("srsran", "KPM", ACCEPTED),
    ("flexric-kpm3", "KPM, with an empty not-admitted list", ACCEPTED),
    ("srsran", "a misspelt measurement", REFUSED),
    ("srsran", "two actions, listed as 2 and 0", Running("", (1, 2))),
    ("srsran", "one of two actions, with no not-admitted list", Running("", (1,))),
    ("srsran", "the delete of an unknown id", GONE),
    ("srsran", "a delete", GONE),
    ("flexric-kpm3", "a delete", GONE),
    ("flexric-kpm3", "RC", ACCEPTED),
    ("srsran", "RC", REFUSED),
    ("flexric-kpm2", "KPM", ACCEPTED),
    ("flexric-kpm2", "RC on an eNB", ACCEPTED),
    ("flexric-kpm3", "KPM through a later E2 Termination", ACCEPTED),
    ("srsran", "KPM through a later E2 Termination", ACCEPTED),
    ("e2sim", "function 147 in place of 0", Running("", (1,), other_function=147)),
    ("srsran", "a misspelt measurement, under another's RMR subscription id", REFUSED),
    ("srsran", "the delete of an unknown id through a later E2 Termination", GONE),
    ("srsran", "a delete through a later E2 Termination", GONE),
]


def send(queue, request, times=1, timeout=60):
    exchange = queue.open[request.instance_id] = Exchange(request)
    for _ in range(times):
        queue.sent(exchange, timeout)
    return exchange


def delete(instance_id):
    return e2ap.DeleteRequest(123, instance_id, 2)


def subscribe(instance_id):
    return e2ap.SubscriptionRequest(123, instance_id, 2, b"", (e2ap.Action(1, e2ap.ActionType.REPORT),))


@pytest.fixture
def queue():
    return NodeQueue(lambda: 1)


@pytest.mark.parametrize(
    ("captured", "origin", "expected"),
    [
        pytest.param(captured, origin, expected, id=f"{origin}: {what}")
        for captured, (origin, what, expected) in zip(CAPTURED, READINGS, strict=True)
    ],
)
async def test_a_captured_answer_ends_its_request_with_the_right_reading(queue, captured, origin, expected):
    codec = e2ap.Codec()
    request = codec.decode(bytes.fromhex(captured["request_hex"]))
    exchange, bystander = send(queue, request), send(queue, subscribe(999))
    frame = Frame(captured["rmr_type"], bytes.fromhex(captured["pdu_hex"]), captured["rmr_subid"], captured["node"])
    assert queue.take(E2Termination(None, codec, None).read(frame))
    if isinstance(request, e2ap.DeleteRequest):
        reading = outcomes.confirms_delete(exchange.answer) and GONE
    elif isinstance(exchange.answer, e2ap.SubscriptionResponse):
        reading = outcomes.running(request, exchange.answer, "")
    else:
        reading = outcomes.refusal(exchange.answer).message
    assert (captured["origin"], reading, bystander.answer) == (origin, expected, None)


def test_an_overloaded_node_that_names_the_id_has_not_deleted_it():
    assert not outcomes.confirms_delete(e2ap.DeleteFailure(123, 1, 2, OVERLOAD))


@pytest.mark.parametrize(
    "stray",
    [
        e2ap.SubscriptionResponse(124, 1, 2, (1,)),
        e2ap.SubscriptionResponse(123, 2, 2, (1,)),
        e2ap.SubscriptionFailure(123, 1, 3, OVERLOAD),
        e2ap.SubscriptionFailure(0, 0, 0, OVERLOAD),
        e2ap.ErrorIndication(cause=OVERLOAD),
    ],
)
async def test_an_answer_that_does_not_fit_ends_no_wait_and_is_remembered(queue, stray):
    exchange = send(queue, subscribe(1))
    assert not queue.take(stray) and not exchange.ended.is_set()
    assert type(stray).__name__ in exchange.discarded


async def test_a_delete_failure_without_ids_means_nothing_to_a_subscription_request(queue):
    exchange = send(queue, subscribe(1))
    assert not queue.take(NO_IDS) and not exchange.ended.is_set() and not exchange.discarded


async def test_the_late_answer_to_a_resent_delete_is_not_taken_for_that_of_the_next(queue):
    send(queue, delete(1), times=2)
    queue.take(e2ap.DeleteResponse(123, 1, 2))
    following = send(queue, delete(2))
    queue.take(NO_IDS)
    assert following.answer is None
    queue.take(NO_IDS)
    assert following.answer == NO_IDS


async def test_of_several_open_deletes_none_is_answered_without_ids_and_the_node_then_gets_one_at_a_time():
    queue = NodeQueue(lambda: 4)
    exchanges = [send(queue, delete(instance_id)) for instance_id in (1, 2)]
    queue.take(NO_IDS)
    assert [one.answer for one in exchanges] == [None, None]
    queue.take(NO_IDS)
    assert [one.answer for one in exchanges] == [None, None]

    async def work():
        async with queue.turn(clean_up=True):
            pass

    async with queue.turn(clean_up=True):
        second = asyncio.create_task(work())
        await asyncio.sleep(0)
        await asyncio.sleep(0)
        assert not second.done()
    await second


async def test_lost_sends_do_not_keep_a_delete_from_its_answer(queue):
    send(queue, delete(1), timeout=0)
    del queue.open[1]
    exchange = send(queue, delete(2), times=2)
    queue.take(NO_IDS)
    assert exchange.answer == NO_IDS


async def test_wanted_work_goes_first_and_a_cancelled_wait_costs_no_turn(queue):
    order = []

    async def work(name, clean_up):
        async with queue.turn(clean_up):
            order.append(name)

    async with queue.turn(clean_up=True):
        names = ("clean-up", "cancelled", "first", "second")
        tasks = {name: asyncio.create_task(work(name, name == "clean-up")) for name in names}
        await asyncio.sleep(0)
        tasks["cancelled"].cancel()
    await asyncio.wait(tasks.values())
    assert (order, len(queue)) == (["first", "second", "clean-up"], 0)
