"""One run: random acts under random faults, a verdict while the lasting faults remain, and one when all is well."""

import asyncio
import itertools
import logging
import random
from functools import cache
from unittest import mock

from submgr_operator.facade import submissions
from submgr_operator.settings import Controls, Settings
from submgr_operator.subscriptions.annotations import FINALIZER
from tests.simulation.clock import Spinning, VirtualLoop
from tests.simulation.judge import Judge
from tests.simulation.process import Process
from tests.simulation.ran import SimulatedNode
from tests.simulation.records import Records
from tests.simulation.rnib import Rnib
from tests.simulation.routes import Routes
from tests.simulation.users import XAPPS, Users

FAULTS = {"message": 0.2, "write": 0.15, "route": 0.2, "refusal": 0.1, "notification": 0.2, "kill": 0.02}
"""The highest rate of each; a run takes each at none, a third or all of it."""


@cache
def settings(ids, width, keep, unique=False):
    controls = {"maxInstanceId": ids, "proceduresPerNode": width, "keepOnNodeLoss": keep}
    return Settings(controls=Controls(**controls, unregisteredHosts="watcher", uniqueRequestorIdsFor=[2] * unique))


class World(logging.Handler):
    def __init__(self, seed):
        super().__init__(logging.ERROR)
        self.random, self.trace, self.verdict, self.changes = random.Random(seed), [], [], 0
        choice = self.random.choice
        self.rates = {kind: rate * choice([0, 1 / 3, 1]) for kind, rate in FAULTS.items()}
        drawn = choice([6, 12, 100]), choice([1, 1, 3]), choice([False, False, True])
        self.settings = settings(*drawn)
        # In one run of four, each restart turns unique requestor ids on or off.
        self._later_settings = itertools.cycle([settings(*drawn, True), self.settings] if seed % 4 == 3 else [])
        self.with_suspensions = seed % 10 == 6
        self.records, self.routes, self.judge = Records(), Routes(XAPPS), Judge(self)
        self.nodes = [SimulatedNode(self, name) for name in ("gnb_a", "gnb_b")]
        self.rnib = Rnib(self)
        if self.random.random() < 0.3:
            self.routes.toggle_registration(choice(XAPPS))
        self.process, self._protected, self._restored_in = None, set(), None

    async def run(self):
        users, pace = Users(self), self.random.choice([0.02, 0.5, 2])
        self.start()
        for _ in range(self.random.randint(5, 25)):
            await asyncio.sleep(self.random.expovariate(1 / pace))
            users.act()
        await asyncio.sleep(self.random.uniform(0, 5))
        self.rates = dict.fromkeys(FAULTS, 0)
        self.note("calm")
        await asyncio.gather(*(node.end_what_would_never_settle() for node in self.nodes))
        if (unknown := set(XAPPS) - self.routes.known) or self.rnib.lost:
            await self._judge_once_settled(at_rest=False)
            self.note("every xApp registers, and every node without a record connects again")
            for endpoint in sorted(unknown):
                self.routes.toggle_registration(endpoint)
            for node in self.rnib.lost:
                node.repeat_setup()
        await self._judge_once_settled(at_rest=True)
        before = self.changes
        self.kill()
        await asyncio.sleep(8)
        if self.changes != before:
            self.wrong("a restart at rest caused a write, a message or a route change")
        self.process.die()
        await asyncio.sleep(1)

    async def _judge_once_settled(self, at_rest):
        """While an xApp is unknown to rtmgr the operator keeps asking, so it does not come to rest."""
        for _ in range(40):
            before = self.changes
            await asyncio.sleep(15)
            if (self.changes == before or not at_rest) and not self.judge.differences():
                return
        self.verdict += self.judge.differences()

    def kill(self):
        if self.process and not (self.protected or self.restoring):
            self.note("kill")
            self.process.die()
            self.process = self.records.watcher = None
            self.later(self.random.uniform(0.1, 3), self.start)

    def restore(self, snapshot):
        """The store goes back. The term ends, and the process lives until it has recorded what it has seen."""
        self.note("the store is restored")
        earlier = self.process
        earlier.die()
        self.judge.on_restore(snapshot[0])
        self.records.go_back(snapshot, bump=self.random.random() < 0.3)
        self.process = self._restored_in = Process(self, earlier)

    @property
    def restoring(self):
        return self.process and self._restored_in is self.process and not self.process.serving

    def protect(self, key):
        """With the finalizer gone only memory knows the ids, so the process gets time to put that right."""
        self._protected.add((key, self.records.resources[key]["metadata"]["uid"]))

    @property
    def protected(self):
        def at_risk(key, uid):
            stored, resource = self.records.resources.get(key), self.process.controller.resources.get(key)
            safe = stored and stored["metadata"]["uid"] == uid and FINALIZER in stored["metadata"].get("finalizers", ())
            return not safe and (
                bool(stored and "deletionTimestamp" not in stored["metadata"] and stored["metadata"]["uid"] == uid)
                or bool(resource and resource.uid == uid)
            )

        self._protected = {one for one in self._protected if at_risk(*one)}
        return bool(self._protected)

    def fault(self, kind):
        return self.random.random() < self.rates[kind]

    def latency(self):
        return self.random.uniform(0.001, 0.02)

    def later(self, delay, callback, *arguments):
        asyncio.get_running_loop().call_later(delay, callback, *arguments)

    def note(self, *what, change=False):
        self.changes += change
        self.trace.append((asyncio.get_running_loop().time(), *what))

    def wrong(self, what):
        self.note("WRONG", what)
        self.verdict.append(what)

    def emit(self, record):
        self.wrong(f"the operator logged an error: {self.format(record)}")

    def start(self):
        self.note("start")
        self.settings = next(self._later_settings, self.settings)
        self.process = Process(self)


def simulate(seed):
    """The world after the run with this seed; its `verdict` lists what went wrong."""
    world, loop, root = World(seed), VirtualLoop(), logging.getLogger()
    random.seed(seed)  # the operator's jitter
    with (
        mock.patch.object(root, "handlers", [world]),
        mock.patch("time.time_ns", lambda: int(loop.time() * 1e9)),
        mock.patch.object(submissions, "new_rest_id", lambda: f"{world.random.getrandbits(32):x}"),
    ):
        try:
            loop.run_until_complete(world.run())
        except Spinning:
            world.verdict.append("the operator spins")
        finally:
            loop.close()
    return world


def caught(kind, likely=0):
    """Whether some seed has a finding of this kind. The `likely` seed has had one, and only saves time."""
    return any(found.startswith(kind) for seed in (likely, *range(2000)) for found in simulate(seed).verdict)
