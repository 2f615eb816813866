import asyncio
import time

import uvloop

from submgr_core import scheduler
from submgr_core.scheduler import Line, Places, Ticket, Urgency, Waiters, sliced
from submgr_core.work import WorkQueue
from tests.simulation.clock import VirtualLoop

CLEAN_UP = Ticket(Urgency.BACKGROUND)


def virtually(story):
    def test():
        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            runner.run(story())

    return test


def test_urgent_work_goes_first_tenants_take_turns_and_clean_up_keeps_a_share():
    line = Line()
    for thing in "xy":
        line.add(thing, CLEAN_UP)
    for thing in ("a1", "a2", "a3", "a4", "a5", "a6", "a7", "b1", "b2"):
        line.add(thing, Ticket(tenant=thing[0]))
    assert " ".join(line.pop() for _ in range(len(line))) == "a1 b1 a2 b2 a3 a4 a5 x a6 a7 y"


@virtually
async def test_a_tenant_whose_steps_hang_holds_up_only_itself():
    begun, answer = [], asyncio.Event()

    async def step(key):
        begun.append(key)
        await answer.wait()

    work = WorkQueue(step, ticket=lambda key: Ticket(tenant=key[0]), at_once=2)
    for key in ("a1", "a2", "a3", "a3", "a4", "b1"):
        work.poke(key)
    await asyncio.sleep(1)
    assert (begun, len(work)) == (["a1", "a2", "b1"], 5)
    work.poke("a1")
    answer.set()
    await asyncio.sleep(1)
    assert (begun[3:], len(work)) == (["a3", "a4", "a1"], 0)


@virtually
async def test_an_urgent_poke_moves_a_step_forward_in_the_line_where_it_stands():
    served, place = [], Places(1)

    async def step(key):
        async with place:
            served.append(key)
            await asyncio.sleep(1)

    work = WorkQueue(step, ticket=lambda key: CLEAN_UP)
    for key in range(5):
        work.poke(key)
    await asyncio.sleep(0.5)
    work.poke(4, Ticket())
    await asyncio.sleep(10)
    assert (served[:3], len(place)) == ([0, 4, 1], 0)


@virtually
async def test_a_place_is_not_lost_with_a_waiter_that_is_cancelled():
    place = Places(1)

    async def use():
        async with place:
            await asyncio.sleep(1)

    async with place:
        waiting, called, last = (asyncio.create_task(use()) for _ in range(3))
        await asyncio.sleep(1)
        waiting.cancel()
    called.cancel()
    await last
    assert not len(place)


@virtually
async def test_long_computations_share_one_slice_in_each_round_of_the_loop():
    loop, done, longest = asyncio.get_running_loop(), [], 0

    async def compute(key):
        async for _ in sliced(range(100)):
            loop._now += scheduler.SHORTEST_SLICE * 0.6
            done.append(key)

    work = WorkQueue(compute, ticket=lambda key: Ticket(tenant=key))
    for key in range(10):
        work.poke(key)
    while work:
        before = len(done)
        await asyncio.sleep(0)
        longest = max(longest, len(done) - before)
    assert (len(done), longest, set(done[:40])) == (1000, 2, set(range(10)))


def test_a_slice_ends_on_the_loop_that_the_services_run_on():
    async def story():
        done = []
        asyncio.get_running_loop().call_soon(done.append, "other work")
        async for piece in sliced(range(2)):
            time.sleep(scheduler.LONGEST_SLICE * 1.1)
            done.append(piece)
        return done

    assert uvloop.run(story()) == [0, "other work", 1]


@virtually
async def test_one_freed_place_wakes_one_waiter_and_goes_to_the_next_if_it_is_not_taken():
    woken, free = [], [1]
    waiters = Waiters(lambda: free[0])
    waiters.add(lambda: woken.append("too large"), need=2)
    waiters.add(lambda: woken.append("gone"))
    for _ in range(100):
        waiters.add(lambda: (woken.append("taker"), free.insert(0, 0)))
    waiters.offer()
    assert woken == ["gone"]
    await asyncio.sleep(10)
    assert woken == ["gone", "taker"]
