"""All E2Subscriptions of one term as leader: start-up, dispatch, and the indexes that the facades look things up in."""

import asyncio
from collections.abc import Callable

from submgr_core.subscriptions.engine import Engine
from submgr_core.work import WorkQueue, now
from submgr_operator.kube.api import Key
from submgr_operator.settings import Settings
from submgr_operator.subscriptions import annotations
from submgr_operator.subscriptions.annotations import FINALIZER, Request
from submgr_operator.subscriptions.quotas import Quotas
from submgr_operator.subscriptions.resource import Context, Notifier, Resource
from submgr_operator.subscriptions.store import Store, Stored
from submgr_operator.subscriptions.tombstones import Tombstones

_DRAIN_SECONDS = 1.0


class Controller:
    """`refused` has the fingerprints of resources whose create failed without a clear answer. The xApp was told of a
    failure, so if one turns up it is deleted."""

    def __init__(
        self,
        store: Store,
        engine: Engine,
        notifier: Notifier,
        settings: Callable[[], Settings],
        refused: dict[Key, str],
        observe: Callable[[str, float], None] = lambda stage, seconds: None,
    ) -> None:
        self.resources: dict[Key, Resource] = {}
        self.by_node: dict[str, dict[Resource, None]] = {}
        self.by_request: dict[str, Resource] = {}
        """By REST id and by fingerprint."""
        self.refused = refused
        self.reconciling = WorkQueue(self._reconcile)
        self.delivering = WorkQueue(Resource.deliver)
        quotas, tombstones = Quotas(lambda: settings().controls), Tombstones(store, engine)
        self.context = Context(
            store, engine, quotas, tombstones, notifier, settings, observe, self.reconciling.poke, self.delivering.poke
        )
        self._started = False

    async def start(self) -> None:
        """Rebuild all memory from the cluster."""
        store, engine = self.context.store, self.context.engine
        tombstones = await store.tombstones()
        self._adopt(*sorted(store.items.values(), key=lambda stored: (stored.created, stored.key)))
        for tombstone in tombstones:
            self.context.tombstones.restore(tombstone)
        engine.start(self.context.settings().controls.max_instance_id)
        engine.links.listeners.append(self._on_link)
        self._started = True

    def close(self) -> None:
        if self._started:
            self.context.engine.links.listeners.remove(self._on_link)
        self._started = False
        for queue in (self.reconciling, self.delivering, self.context.tombstones.work, self.context.engine):
            queue.close()

    async def drain(self) -> None:
        """Finish what is in flight and record it, so that the next leader has nothing to redo."""
        engine, begun = self.context.engine, now()
        self.context.draining = True
        while True:
            engine.paused = now() - begun > _DRAIN_SECONDS
            if engine.idle and not self.reconciling and (engine.paused or not self.delivering):
                unreported = [resource for resource in self.resources.values() if resource.unreported]
                if not unreported or engine.paused:
                    return
                for resource in unreported:
                    resource.changed()
            await asyncio.sleep(0.02)

    def on_change(self, key: Key) -> None:
        if not self._started:
            return
        stored, resource = self.context.store.items.get(key), self.resources.get(key)
        if resource:
            resource.changed()
        # A successor under the same name waits until its predecessor's ids are dealt with.
        elif stored:
            self._adopt(stored)

    def review_all(self) -> None:
        for resource in self.resources.values():
            resource.changed()

    def register(self, resource: Resource) -> None:
        self.resources[resource.key] = resource
        self.by_node.setdefault(resource.holdings.node, {})[resource] = None
        for name in _names(resource.request):
            if name not in self.by_request or self.by_request[name].doomed:
                self.by_request[name] = resource

    def unindex(self, resource: Resource, request: Request | None) -> None:
        for name in _names(request):
            if self.by_request.get(name) is resource:
                del self.by_request[name]

    def unregister(self, resource: Resource) -> None:
        if self.resources.get(resource.key) is resource:
            del self.resources[resource.key], self.by_node[resource.holdings.node][resource]
            if not self.by_node[resource.holdings.node]:
                del self.by_node[resource.holdings.node]
            self.unindex(resource, resource.request)
            stored = self.context.store.items.get(resource.key)
            if stored and stored.uid != resource.uid:
                self._adopt(stored)

    def _adopt(self, *oldest_first: Stored) -> None:
        """Where two claims conflict, the established one wins, then the older."""
        requests = {one.key: annotations.load(Request, one.request, one.key) for one in oldest_first}
        for (namespace, _), request in requests.items():
            self.refused |= {(namespace, name): "" for name in request.replaces} if request else {}
        resources, claims = [], []
        for stored in oldest_first:
            if FINALIZER in stored.finalizers or not stored.deleting:
                resources.append(Resource(self.context, stored.key, stored.node, stored.function, requests[stored.key]))
                claims += resources[-1].read(stored, wanted=stored.key not in self.refused)
        for claim in sorted(claims, key=lambda claim: claim.rank):
            claim.take_up()
        for resource in resources:
            resource.resume()
            self.register(resource)

    def _on_link(self, node: str) -> None:
        for resource in self.by_node.get(node, ()):
            resource.on_link()

    async def _reconcile(self, resource: Resource) -> float | None:
        again = await resource.reconcile()
        if resource.gone:
            self.unregister(resource)
        return again


def _names(request: Request | None) -> list[str]:
    return [name for name in (request.rest_id, *request.fingerprints) if name] if request else []
