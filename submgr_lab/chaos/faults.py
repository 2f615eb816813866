"""The faults, and a run of them under load. Each fault has healed when it returns."""

import asyncio
import math
import os
import random
import signal
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress

from submgr_lab import LabError
from submgr_lab.chaos.judge import Finding, Judge
from submgr_lab.chaos.load import Load
from submgr_lab.ric import until

Fault = Callable[[], Awaitable[None]]
KILLS_A_ROUND = 20
PATIENCE = 90.0
"""How long the operator has to put things right. Its longest back-off and its sweep's period are 30 s."""


class Faults:
    def __init__(self, load: Load, seed: int) -> None:
        self._load, self._rig, self._ric = load, load.rig, load.rig.ric
        self._random = random.Random(seed)
        self.counts: Counter[str] = Counter()

    async def run(self, kills: int, judge: Judge, progress: Callable[[str], None]) -> list[Finding]:
        """Rounds of load and faults, each followed by a verdict. Ends with the first that finds something."""
        for node in self._ric.nodes:
            node.script.delay = self._random.uniform(0, 0.05)  # so that a kill finds procedures open
        for node in self._ric.nodes[1::2]:
            node.script.accept_duplicates = True
        self._ric.rtmgr.delay = 0.002
        await self._load.set_up()

        async def recorded() -> bool:
            return await self._rig.ready() >= len(self._load.resting)

        await until(recorded, PATIENCE, "the subscriptions at rest to be Ready")
        judge.watch_resting()
        steps = self._schedule(kills)
        for start in range(0, kills, KILLS_A_ROUND):
            async with self._load.running():
                for step in steps[start : start + KILLS_A_ROUND]:
                    for together in step:
                        await asyncio.sleep(self._random.uniform(0.05, 1.0))
                        await asyncio.gather(*(fault() for fault in together))
                        self.counts.update(fault.__name__.replace("_", " ") for fault in together)
            if findings := await judge.verdict(PATIENCE):
                return findings
            progress(f"{min(start + KILLS_A_ROUND, kills)} kills, {self._load.counts['creates']} creates: all is well")
        return []

    def _schedule(self, kills: int) -> list[list[list[Fault]]]:
        """For each kill, groups of faults that happen at once. The last group has the kill."""
        steps: list[list[list[Fault]]] = [[[self.kill]] for _ in range(kills)]

        def some(count: float) -> list[list[list[Fault]]]:
            return self._random.sample(steps, int(count))

        for step in some(kills / 40):
            step[-1] = [self.kill_and_takeover]
        peers = {self.node_flap: 4, self.redis_restart: 25, self.rtmgr_restart: 25, self.e2_termination_restart: 40}
        peers[self.node_stall] = 10
        for fault, every in peers.items():
            for step in some(math.ceil(kills / every)):
                step[-1].append(fault)
        for fault, count in (
            (self.hand_over, math.ceil(kills / 25)),
            (self.short_pause, math.ceil(kills / 40)),
            (self.long_pause, kills // 40),
            (self.api_server_restart, kills // 40),
        ):
            for step in some(count):
                step.insert(0, [fault])
        return steps

    async def kill(self) -> None:
        """The leader comes back under its identity, as a container does."""
        leader = await self._rig.leader()
        leader.kill()
        await leader.start(leader=False)
        await self._rig.leader()

    async def kill_and_takeover(self) -> None:
        leader = await self._rig.leader()
        leader.kill()
        await self._rig.leader()
        await leader.start(leader=False)

    async def hand_over(self) -> None:
        leader = await self._rig.leader()
        if status := await leader.stop():
            raise LabError(f"the operator ended with status {status} on SIGTERM:\n{leader.log()[-2000:]}")
        await leader.start(leader=False)
        await self._rig.leader()

    async def short_pause(self) -> None:
        await self._pause(self._random.uniform(0.5, 3))

    async def long_pause(self) -> None:
        """Around the Lease's duration, so that the leader wakes just before, during or after a takeover."""
        await self._pause(self._random.uniform(8, 13))

    async def api_server_restart(self) -> None:
        """On two cores, new requests would keep it from getting ready for minutes."""
        self._load.holding_back = True
        await asyncio.to_thread(self._rig.cluster.start_api_server)
        self._load.holding_back = False
        await self._rig.leader()

    async def redis_restart(self) -> None:
        self._rig.redis.stop()
        await asyncio.sleep(self._random.uniform(0, 2))
        await asyncio.to_thread(self._rig.redis.start)
        await asyncio.sleep(self._random.uniform(0, 1))
        await self._ric.e2mgr.rewrite()

    async def rtmgr_restart(self) -> None:
        for _ in range(5):
            with suppress(LabError):  # the real one exits if no one leads for 20 s, and is started again
                return await self._ric.rtmgr.restart()
        raise LabError("rtmgr never got the list of subscriptions")

    async def e2_termination_restart(self) -> None:
        await self._ric.e2term.stop()
        await asyncio.sleep(self._random.uniform(0, 3))
        await self._ric.e2term.start()

    async def node_flap(self) -> None:
        """Only a third of the nodes flap: losing its subscriptions would also rid a node of any that have leaked."""
        node = self._random.choice(self._ric.nodes[-(len(self._ric.nodes) // 3) :])
        self._load.flapped_at[node.name] = math.inf
        await self._random.choice([node.disconnect, lambda: node.reset(None), node.repeat_setup])()
        await asyncio.sleep(self._random.uniform(0, 2))
        if not node.state.connected:
            await node.connect()
        self._load.flapped_at[node.name] = time.monotonic()

    async def node_stall(self) -> None:
        """For longer than a request's timeout, on the nodes that run a resend twice."""
        seconds = self._random.uniform(2.5, 8)
        await asyncio.gather(*(node.stall(seconds) for node in self._ric.nodes[1::2]))

    async def _pause(self, seconds: float) -> None:
        leader = await self._rig.leader()
        os.kill(leader.pid, signal.SIGSTOP)
        try:
            await asyncio.sleep(seconds)
        finally:
            os.kill(leader.pid, signal.SIGCONT)
        await self._rig.leader()
