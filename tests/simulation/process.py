"""One life of the operator: the real controller, engine, store and facades on simulated ports."""

import asyncio
import contextlib
from types import SimpleNamespace

from submgr_core.e2ap import Codec
from submgr_core.nodes.known import KnownNodes
from submgr_core.subscriptions.engine import Engine
from submgr_core.subscriptions.links import Links
from submgr_operator.facade.legacy import LegacyApi
from submgr_operator.facade.request import Requests
from submgr_operator.facade.submissions import Submissions
from submgr_operator.kube.api import ApiError
from submgr_operator.kube.informer import Informer
from submgr_operator.resources.e2_subscription import KIND
from submgr_operator.subscriptions.controller import Controller
from submgr_operator.subscriptions.interface import NotDelivered
from submgr_operator.subscriptions.restores import Restores
from submgr_operator.subscriptions.store import Stored, SubscriptionStore
from tests.simulation.ran import E2Port
from tests.simulation.records import RecordsPort
from tests.simulation.routes import RtmgrPort

CODEC = Codec()


class Process:
    def __init__(self, world, earlier=None):
        """After a restore, a new term keeps the cache and the node state of the `earlier` one."""
        self.world, self.serving, self.dead = world, False, False
        self.links, api = Links(), RecordsPort(world, self)
        self.known_nodes = KnownNodes(self.links.on_node, self.links.on_removed)
        self._informer = Informer(api, KIND, Stored.for_cache)
        if earlier:
            self.links, self.known_nodes, self._informer = earlier.links, earlier.known_nodes, earlier._informer
            self._informer.listeners.clear()
            self._informer.write_listeners.clear()
        events = SimpleNamespace(warn=lambda kind, key, uid, *what: world.note("event", key, *what))
        store, requests = SubscriptionStore(api, self._informer, events, "ricplt"), Requests("ricplt", events)
        self.restores = Restores(self._informer, store)
        if earlier:
            store.known_tombstones = earlier.controller.context.store.known_tombstones
        self.engine = Engine(E2Port(world, self), RtmgrPort(world, self), self.links, lambda: world.settings.tuning)
        self.controller = Controller(store, self.engine, self, lambda: world.settings, requests)
        self.submissions = Submissions(self.controller, requests, self.links, lambda: world.settings)
        self.legacy = LegacyApi(self.submissions, self, CODEC)
        self._tasks, self._watched_until = [], 0.0
        self._informer.listeners.append(self.controller.on_change)
        world.records.watcher = self._watch
        if world.fault("refusal"):  # Redis is away for a while
            world.later(3, world.rnib.read_all)
        else:
            world.later(0, world.rnib.read_all)
        self.run(self._serve())

    @property
    def up_to_date(self):
        """The cache has every change."""
        stored = {key: obj["metadata"]["resourceVersion"] for key, obj in self.world.records.resources.items()}
        return stored == {key: one.version for key, one in self._informer.items.items()}

    def run(self, job):
        self._tasks.append(asyncio.create_task(job))

    async def step(self):
        """A point at which the process may be killed. Nothing that it does afterwards reaches the world."""
        if self.world.fault("kill"):
            self.world.kill()
        if self.dead:
            raise asyncio.CancelledError

    def die(self):
        self.dead, self.serving = True, False
        self.legacy.close()
        self.controller.close()
        for task in self._tasks:
            task.cancel()

    async def outcome(self, resource, notice, first):
        await self.step()
        self.world.judge.on_notice(resource, notice)
        await asyncio.sleep(self.world.latency())
        if self.world.fault("notification"):
            self.world.judge.deaf.add(resource.key)
            raise NotDelivered("the xApp is away")
        await self.step()

    async def withdrawn(self, resource):
        await self.step()

    async def confirm_delete(self, *_):
        await self.step()

    async def _serve(self):
        await self._informer.relist()
        while not self.serving:
            with contextlib.suppress(ApiError):
                await self.restores.record()
                await self.controller.start()
                self.serving = True
        self.world.judge.on_start(self.links)
        await self.engine.sweep.run("submgr:4560")

    def _watch(self, event):
        now = asyncio.get_running_loop().time()
        lag = self.world.random.uniform(0, 2) if self.world.fault("write") else self.world.latency()
        self._watched_until = max(self._watched_until + 1e-6, now + lag)
        self.world.later(self._watched_until - now, lambda: self.dead or self._informer.on_event(event))
