"""The scenarios in which the operator is full, or one xApp gets in the way of another."""

import asyncio
import contextlib
import os
import statistics
import sys
import time

from submgr_core.work import first_of
from submgr_lab import LabError
from submgr_lab.bench.load import Load
from submgr_lab.bench.rig import NODES, Rig, running
from submgr_lab.bench.scenarios import AT_ONCE, Figures, Sizes, quiet_writes
from submgr_lab.operator import Operator
from submgr_lab.process import free_port
from submgr_lab.ric.assembly import node_name
from submgr_lab.stalls import longest_stall, peak_bytes

_ROUTE_SECONDS = 0.037
"""What a real rtmgr takes for a call."""
_PATIENCE = 20.0
"""A bystander's request that takes longer counts as this long."""
_SAMPLES = 21


async def bystander(rig: Rig, sizes: Sizes) -> Figures:
    """One xApp's requests while another deletes 1,500 items, and while the names of two others do not resolve."""
    if not rig.operator:
        return Figures()
    await rig.operator.stop()
    rig.operator.env["HOSTALIASES"] = str(aliases := rig.operator.directory / "aliases")
    await rig.operator.start()
    await rig.load.run(sizes.step // 20, AT_ONCE, items=10)
    await quiet_writes(rig)
    rig.ric.rtmgr.delay = _ROUTE_SECONDS
    values = {"bystander calm": await _median_request(rig)}
    await rig.load.delete_all(AT_ONCE)
    await asyncio.sleep(1)
    values["beside deletes"] = await _median_request(rig)
    rig.ric.rtmgr.delay = 0
    await quiet_writes(rig)
    rig.ric.rtmgr.delay = _ROUTE_SECONDS
    # glibc opens this file before it asks DNS for a short name. No one writes to it, so that look-up hangs.
    os.mkfifo(aliases)
    for host in ("first", "second"):
        rig.ric.register(f"{host}:{(port := free_port())}")
        endpoint = f'{{"Host":"{host}","HTTPPort":{port},"RMRPort":{port}}}'
        await rig.load.caller().subscribe(rig.nodes[0], endpoint, 1, notified=False)
    await asyncio.sleep(1)
    values["beside slow names"] = await _median_request(rig)
    return Figures(values)


async def _median_request(rig: Rig) -> float:
    """Milliseconds. Each request names a new port of `localhost`, so that its notification needs a look-up."""
    assert rig.operator
    rig.ric.register(f"localhost:{(port := free_port())}")
    seconds, ends = list[float](), time.perf_counter() + _PATIENCE
    while len(seconds) < _SAMPLES and time.perf_counter() < ends:
        async with Load(rig.operator.rest_port, port, [rig.ric.nodes[NODES].name], host="localhost") as load:
            try:
                [(start, end)] = await asyncio.wait_for(load.run(1, 1), _PATIENCE)
            except TimeoutError:
                start, end = 0.0, _PATIENCE
            seconds.append(end - start)
    return 1000 * statistics.median(seconds)


async def burst(rig: Rig, sizes: Sizes) -> Figures:
    """1,000 REST requests at once, which is within the limit."""
    if not rig.operator:
        return Figures()
    asked = (rig.load.caller().subscribe(rig.nodes[n % NODES], rig.load.endpoint, 1) for n in range(sizes.nodes))
    return Figures({"burst failed": sum(failure is not None for failure in await asyncio.gather(*asked))})


async def full(rig: Rig, sizes: Sizes) -> Figures:
    """43,000 resources of an xApp on 1,000 nodes. Filling takes long, so the release then gets the same ones."""
    if not (rig.operator and rig.bare):
        return Figures()
    await rig.ric.add_nodes([node_name(index) for index in range(len(rig.ric.nodes), sizes.nodes)])
    first = rig.operator
    await first.stop()
    first.controls["keepOnNodeLoss"] = True
    await first.start()
    rig.ric.register(f"127.0.0.1:{(port := free_port())}")
    async with Load(first.rest_port, port, [node.name for node in rig.ric.nodes]) as load:
        await load.run(sizes.full, AT_ONCE)
    await quiet_writes(rig)
    second = Operator(rig.bare.cluster, rig.ric, controls=first.controls)
    figures = Figures(await _shake(rig, first, second, sizes.full))
    if rig.release:
        first.env = second.env = running(rig.release)
        try:
            await first.start(timeout=180)
            theirs = await _shake(rig, first, second, sizes.full)
            figures.values |= {f"release {key}": one for key, one in theirs.items()}
        except (LabError, TimeoutError) as error:  # Our own figures have taken too long to lose them over this.
            print(f"the release did not get through: {error!r}", file=sys.stderr)
    return figures


async def _shake(rig: Rig, leader: Operator, standby: Operator, count: int) -> dict[str, float]:
    """The config is edited, all nodes drop and return, and the leader is killed. A lost Lease ends this early."""
    assert rig.bare
    bare = rig.bare
    values, both = {"full peak": 0.0}, (leader, standby)
    logs = [(one.log_file, one.log_file.stat().st_size) for one in both]

    def lost() -> int:
        return sum(file.read_bytes().count(b"lost the Lease", start) for file, start in logs)

    def note_peak() -> None:
        values["full peak"] = max(values["full peak"], *(peak_bytes(one.pid) / 2**20 for one in both if one.running))

    async def story() -> None:
        leader.controls["maxTombstonesPerNamespace"] = leader.pid
        leader.write_config()
        await asyncio.sleep(10)
        values["full dropped"] = await bare.all_show(count, "WaitingForNode", rig.disconnect_all)
        values["full returned"] = await bare.all_show(count, "Subscribed", rig.connect_all)
        note_peak()
        leader.kill()
        killed_at = time.perf_counter()
        await standby.wait(timeout=600)
        values["full taken over"] = time.perf_counter() - killed_at
        await asyncio.sleep(count / 1500)  # Each resource has a first pass after the start.

    async def until_lost() -> None:
        while not await asyncio.to_thread(lost):
            await asyncio.sleep(10)

    with contextlib.ExitStack() as stack:
        for one in both:
            stack.callback(one.kill)
        await standby.start(leader=False, timeout=300)
        stalls = [stack.enter_context(longest_stall(one.pid, one.ops_port)) for one in both]
        await first_of(story(), until_lost())
        note_peak()
        return values | {"full stall": max(stall() for stall in stalls), "full leases lost": lost()}
