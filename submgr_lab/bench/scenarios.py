"""The scenarios. Each runs on a fresh rig and gives its figures by name."""

import asyncio
import contextlib
import statistics
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from submgr_lab.bench.load import definition
from submgr_lab.bench.rig import NODES, Rig
from submgr_lab.process import cpu_seconds, free_port, resident_bytes
from submgr_lab.ric import until
from submgr_lab.ric.assembly import node_name

AT_ONCE = 64
JOINS = 60
ROUTE_SECONDS, NODE_SECONDS = 0.002, 0.010


@dataclass(frozen=True)
class Sizes:
    step: int = 3000
    """E2 subscriptions between two points of a curve, and in one measurement of a rate."""
    held: int = 30_000
    resources: int = 10_000
    full: int = 43_000
    """Nearly as many resources as the default quota holds."""
    samples: int = 500
    nodes: int = 1000
    rest_seconds: float = 60.0


@dataclass
class Figures:
    values: dict[str, float] = field(default_factory=dict)
    curves: dict[str, list[tuple[int, float]]] = field(default_factory=dict)


async def latency(rig: Rig, sizes: Sizes) -> Figures:
    """One request at a time, with a node that takes 10 ms and an rtmgr that takes 2; then again beside trouble."""
    rig.ric.rtmgr.delay = ROUTE_SECONDS
    for node in rig.ric.nodes:
        node.script.delay = NODE_SECONDS
    await rig.load.run(NODES, 1)
    calm = await _milliseconds(rig, sizes.samples)
    trouble = asyncio.create_task(_trouble(rig))
    try:
        await asyncio.sleep(2)
        disturbed = await _milliseconds(rig, sizes.samples)
    finally:
        trouble.cancel()
    with contextlib.suppress(asyncio.CancelledError):
        await trouble
    p99 = statistics.quantiles(calm, n=100)[-1]
    figures = Figures({"median": statistics.median(calm), "p99": p99, "disturbed": statistics.median(disturbed)})
    if rig.operator and rig.bare:
        await rig.operator.stop()
        bare = await rig.bare.one_at_a_time(sizes.samples, ROUTE_SECONDS + NODE_SECONDS)
        figures.values["floor median"] = 1000 * statistics.median(bare)
    return figures


async def rate(rig: Rig, sizes: Sizes) -> Figures:
    """64 requests at once on a nearly empty store: ours, then applied resources, then the floor on the same server."""
    await rig.load.run(sizes.step // 10, AT_ONCE)
    before = rig.cpu()
    figures = Figures({"rate": await _per_second(rig, sizes.step, items=1)})
    figures.values |= {f"{who} cpu": 1000 * (used - before[who]) / sizes.step for who, used in rig.cpu().items()}
    if rig.operator and rig.bare:
        figures.values["applied"] = await rig.bare.apply(sizes.step // 2, AT_ONCE, rig.nodes, rig.xapp)
        await rig.operator.stop()
        figures.values["floor"] = await rig.bare.two_writes(sizes.step, AT_ONCE)
    return figures


async def ten_items(rig: Rig, sizes: Sizes) -> Figures:
    """Requests of ten items, until 30,000 E2 subscriptions are held and one step beyond."""
    before, cpu = await quiet_writes(rig), rig.cpu()
    curve = [(held, await _per_second(rig, sizes.step, 10)) for held in range(0, sizes.held + 1, sizes.step)]
    values = {"ten at low": curve[1][1], "ten at high": curve[-1][1]}
    values |= {f"ten {who} cpu": 1000 * (used - cpu[who]) / sizes.step / len(curve) for who, used in rig.cpu().items()}
    if rig.bare:
        values["writes for ten"] = (await quiet_writes(rig) - before) / (len(curve) * sizes.step / 10)
    return Figures(values, {"10 items a request": curve})


async def one_item(rig: Rig, sizes: Sizes) -> Figures:
    """The same with one item a request, so that each subscription is a resource."""
    before = await quiet_writes(rig)
    curve = [(held, await _per_second(rig, sizes.step, 1)) for held in range(0, sizes.held + 1, sizes.step)]
    values = {"one at low": curve[1][1], "one at high": curve[-1][1]}
    if rig.bare:
        values["writes for one"] = (await quiet_writes(rig) - before) / (len(curve) * sizes.step)
    return Figures(values, {"1 item a request": curve})


async def at_rest(rig: Rig, sizes: Sizes) -> Figures:
    """Memory, CPU and writes with 10,000 resources, and a start on them."""
    values = {"idle": resident_bytes(rig.pid) / 1e6}
    if rig.operator:
        values["start empty"] = await _restart(rig)
    idle = resident_bytes(rig.pid)
    await rig.load.run(sizes.resources, AT_ONCE)
    writes, cpu = await quiet_writes(rig), cpu_seconds(rig.pid)
    await asyncio.sleep(sizes.rest_seconds)
    values["cpu"] = 100 * (cpu_seconds(rig.pid) - cpu) / sizes.rest_seconds
    values["each"] = (resident_bytes(rig.pid) - idle) / sizes.resources / 1e3
    if rig.bare:
        values["list"] = await rig.bare.list_seconds()
        values["start"] = await _restart(rig)
        await asyncio.sleep(sizes.rest_seconds / 6)  # each resource has a first pass after the start
        values["writes at rest"] = await quiet_writes(rig) - writes
    return Figures(values)


async def sharing(rig: Rig, sizes: Sizes) -> Figures:
    """Our CPU for one more member of a shared report with 60 and 600 members, and for deleting 25 and 250 items."""
    if not (bare := rig.bare):
        return Figures()
    values, node, shared, members = {}, rig.nodes[0], [definition()], 0
    xapps = [{"host": "127.0.0.1", "rmrPort": free_port()} for _ in range(3)]
    for xapp in xapps:
        rig.ric.register(f"127.0.0.1:{xapp['rmrPort']}")
    for items, rounds in ((25, 10), (250, 2)):
        seconds = 0.0
        for _ in range(rounds):
            await bare.declare("items", node, xapps[0], [definition() for _ in range(items)])
            before = cpu_seconds(rig.pid)
            await bare.delete("items")
            seconds += cpu_seconds(rig.pid) - before
        values[f"delete {items}"] = 1000 * seconds / rounds

    def join(number: int) -> Awaitable[None]:
        return bare.declare(f"member-{number}", node, xapps[number % len(xapps)], shared)

    for level in (60, 600):
        for first in range(members, level - JOINS // 2, 10):
            await asyncio.gather(*map(join, range(first, first + 10)))
        before, members = cpu_seconds(rig.pid), level + JOINS // 2
        for number in range(members - JOINS, members):
            await join(number)
        values[f"join {level}"] = 1000 * (cpu_seconds(rig.pid) - before) / JOINS
    return Figures(values)


async def deletes(rig: Rig, sizes: Sizes) -> Figures:
    """64 REST deletes at once, until nothing is left on the nodes, in the routes or in the cluster."""
    await rig.load.run(sizes.step, AT_ONCE)
    await quiet_writes(rig)

    async def clean() -> bool:
        await asyncio.sleep(0.05)
        running = any(node.subscriptions for node in rig.ric.nodes) or rig.ric.rtmgr.entries
        return not (running or (rig.bare and await rig.bare.remaining()))

    started = time.perf_counter()
    await rig.load.delete_all(AT_ONCE)
    await until(clean, 600, "all subscriptions to be deleted")
    return Figures({"deletes": sizes.step / (time.perf_counter() - started)})


async def reconnect(rig: Rig, sizes: Sizes) -> Figures:
    """1,000 nodes with a declared subscription each drop, and then come back together. The peer would forget them."""
    if not (bare := rig.bare):
        return Figures()
    await rig.ric.add_nodes([node_name(index) for index in range(len(rig.ric.nodes), sizes.nodes)])
    nodes = list(rig.ric.nodes)
    await bare.apply(len(nodes), AT_ONCE, [node.name for node in nodes], rig.xapp)
    await bare.all_show(len(nodes), "WaitingForNode", rig.disconnect_all)
    await quiet_writes(rig)
    values = {}

    async def come_back() -> None:
        started = time.perf_counter()
        await rig.connect_all()
        await until(lambda: all(node.subscriptions for node in nodes), 300, "all nodes to run their subscriptions")
        values["running again"] = time.perf_counter() - started

    values["ready again"] = await bare.all_show(len(nodes), "Subscribed", come_back)
    return Figures(values)


SCENARIOS: dict[str, Callable[[Rig, Sizes], Awaitable[Figures]]] = {
    scenario.__name__.replace("_", "-"): scenario
    for scenario in (latency, rate, deletes, reconnect, ten_items, one_item, sharing, at_rest)
}
LONG = ("one-item", "at-rest", "full")
"""Unless they are asked for by name, these run once."""


async def _milliseconds(rig: Rig, requests: int) -> list[float]:
    return [1000 * (end - start) for start, end in await rig.load.run(requests, 1)]


async def _per_second(rig: Rig, subscriptions: int, items: int) -> float:
    times = await rig.load.run(subscriptions // items, AT_ONCE, items)
    return subscriptions / (times[-1][1] - min(start for start, _ in times))


async def quiet_writes(rig: Rig) -> int:
    """The count, once it has stopped moving."""
    earlier = -1
    while rig.bare and (count := await rig.bare.writes()) != earlier:
        earlier = count
        await asyncio.sleep(1.2)
    return earlier


async def _restart(rig: Rig) -> float:
    assert rig.operator
    await rig.operator.stop()
    started = time.perf_counter()
    await rig.operator.start()
    rig.pid = rig.operator.pid
    return time.perf_counter() - started


async def _trouble(rig: Rig) -> None:
    """Ten silent nodes that always have a request waiting, and ten xApps that take a notification and never answer."""

    async def ask_silent(node: str) -> None:
        caller = rig.load.caller()
        while True:
            await caller.subscribe(node, rig.load.endpoint, 1)

    async def ask_and_hang(node: str) -> None:
        deaf = await asyncio.get_running_loop().create_server(asyncio.Protocol, "127.0.0.1", 0)
        with contextlib.closing(deaf):
            caller, endpoint = rig.load.caller(), rig.load.endpoint_with(deaf.sockets[0].getsockname()[1])
            while True:
                await caller.subscribe(node, endpoint, 1, notified=False)
                await asyncio.sleep(5)

    silent = rig.ric.nodes[NODES:]
    for node in silent:
        node.script.silent = True
    await asyncio.gather(*(ask_silent(node.name) for node in silent), *map(ask_and_hang, rig.nodes[: len(silent)]))
