"""How long failover and a mass reconnect take, and whether memory stays flat. Each returns whether it met its goal."""

import asyncio
import random
import re
import statistics
import time

from submgr_lab import LabError
from submgr_lab.chaos.load import Load
from submgr_lab.chaos.rig import Rig, Wish
from submgr_lab.operator import Operator
from submgr_lab.ric import until

HAND_OVER_SECONDS = 2.0
TAKEOVER_SECONDS = 15.0
RESTORE_SECONDS = 5.0
GROWTH = 0.05


async def failover(rig: Rig, held: int, rounds: int) -> bool:
    """From the signal until the other replica has taken a REST request and notified the xApp of its success."""
    await _fill(rig, held)
    met, number = True, 0
    for what, goal in (("hand-over", HAND_OVER_SECONDS), ("takeover", TAKEOVER_SECONDS)):
        times = []
        for _ in range(rounds):
            await asyncio.sleep(random.uniform(1, 3))  # anywhere between two renewals of the Lease
            old, number = await rig.leader(), number + 1
            (new,) = (one for one in rig.operators if one is not old)
            started = time.monotonic()
            ending = asyncio.create_task(old.stop(grace=20) if what == "hand-over" else asyncio.to_thread(old.kill))
            await new.wait()
            await _served(rig, Wish(rig.ric.nodes[0], rig.ric.xapps[0], "report", number.to_bytes(5)))
            times.append(time.monotonic() - started)
            await ending
            await old.start(leader=False)
        spread = f"median {statistics.median(times):.2f} s, longest {max(times):.2f} s"
        print(f"{what} with {held} subscriptions held: {spread} of {rounds} (goal: under {goal:g} s)")
        met &= max(times) < goal
    return met


async def restore(rig: Rig, held: int) -> bool:
    """From the first node's reconnect until every node runs all its subscriptions again."""
    await _fill(rig, held)
    ric = rig.ric
    before, calls = ric.subscriptions, ric.rtmgr.calls.total
    await asyncio.gather(*(node.disconnect() for node in ric.nodes))
    await _until_ready(rig, 0)
    started = time.monotonic()
    await asyncio.gather(*(node.connect() for node in ric.nodes))
    await until(lambda: sum(len(node.subscriptions) for node in ric.nodes) >= held, 300, "all to be restored")
    seconds = time.monotonic() - started
    await _until_ready(rig, held)
    same, calls = ric.subscriptions == before, ric.rtmgr.calls.total - calls
    print(
        f"{held} subscriptions on {len(ric.nodes)} nodes: running again after {seconds:.2f} s "
        f"(goal: {RESTORE_SECONDS:g} s), all Ready after {time.monotonic() - started:.1f} s, "
        f"under {'the same' if same else 'OTHER'} ids, with {calls} route calls"
    )
    return seconds <= RESTORE_SECONDS and same and not calls


async def churn(load: Load, minutes: float) -> bool:
    """Each replica's resident memory: the median of the last fifth of the run against that of the second fifth."""
    rig = load.rig
    leader = await rig.leader()
    samples: dict[Operator, list[float]] = {operator: [] for operator in rig.operators}
    async with load.running():
        for _ in range(100):
            await asyncio.sleep(minutes * 60 / 100)
            for operator, seen in samples.items():
                seen.append(await _resident_megabytes(rig, operator))
    met = True
    for operator, seen in samples.items():
        fifths = [statistics.median(seen[start : start + 20]) for start in range(0, 100, 20)]
        growth = fifths[4] / fifths[1] - 1
        print(
            f"{'leader' if operator is leader else 'standby'} over {minutes:g} minutes, by fifths: "
            f"{', '.join(f'{one:.1f}' for one in fifths)} MB; growth {growth:+.1%} (goal: under {GROWTH:.0%})"
        )
        met &= growth < GROWTH
    return met


async def _fill(rig: Rig, count: int) -> None:
    nodes, xapps = rig.ric.nodes, rig.ric.xapps
    for start in range(0, count, 20):
        numbers = range(start, min(start + 20, count))
        wishes = {n: Wish(nodes[n % len(nodes)], xapps[n % len(xapps)], "report", n.to_bytes(4)) for n in numbers}
        await asyncio.gather(*(rig.apply(f"held-{number}", wish) for number, wish in wishes.items()))
    await _until_ready(rig, count)


async def _until_ready(rig: Rig, count: int) -> None:
    async def reached() -> bool:
        await asyncio.sleep(1)  # listing everything takes CPU from what is being measured
        return await rig.ready() == count

    await until(reached, 600, f"{count} resources to be Ready")


async def _served(rig: Rig, wish: Wish) -> None:
    rest_id = await rig.subscribe(wish, 1)
    if not (await until(lambda: rig.outcomes[rest_id], 60, "the outcome of a request"))[-1]:
        raise LabError(f"the new leader failed its first request: {wish.xapp.notifications[-1]}")


async def _resident_megabytes(rig: Rig, operator: Operator) -> float:
    async with rig.http.get(f"{operator.ops_url}/ric/v1/metrics") as response:
        found = re.search(r"^process_resident_memory_bytes (\S+)", await response.text(), re.MULTILINE)
    if found is None:
        raise LabError("the operator reports its memory only on Linux")
    return float(found[1]) / 1e6
