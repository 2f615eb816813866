"""All E2Subscriptions of one term as leader: start-up, dispatch, and the indexes that the facades look things up in."""

import asyncio
from collections.abc import Callable, Iterator

from submgr_core.subscriptions.engine import Engine
from submgr_core.work import WorkQueue, now
from submgr_operator.kube.api import ApiError, Json, Key, key_of
from submgr_operator.settings import Settings
from submgr_operator.subscriptions import annotations
from submgr_operator.subscriptions.annotations import FINALIZER, Request
from submgr_operator.subscriptions.context import Context, Notifier
from submgr_operator.subscriptions.desired import Desired
from submgr_operator.subscriptions.quotas import Quotas
from submgr_operator.subscriptions.resource import Resource
from submgr_operator.subscriptions.store import Store, Stored
from submgr_operator.subscriptions.tombstones import Tombstones

_DRAIN_SECONDS = 1.0
_SLICE = 50
_REFUSED_REMEMBERED = 2048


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
            store, engine, quotas, tombstones, notifier, settings, observe, self._poke, self.delivering.poke
        )
        self._started = False

    async def start(self) -> None:
        """Rebuild all memory from the cluster. It yields often, or a large cluster would cost us the Lease."""
        store, engine = self.context.store, self.context.engine
        tombstones = await store.tombstones()
        engine.links.listeners.append(self._on_link)
        for count, _ in enumerate(self._adoption(sorted(store.items.values(), key=lambda one: (one.created, one.key)))):
            if count % _SLICE == 0:
                await asyncio.sleep(0)
        for tombstone in tombstones:
            self.context.tombstones.restore(tombstone)
        engine.start(self.context.settings().controls.max_instance_id)
        self._started = True
        for key in store.items.keys() - self.resources.keys():
            self.on_change(key)
        self.review_all()

    def close(self) -> None:
        if self._on_link in (listeners := self.context.engine.links.listeners):
            listeners.remove(self._on_link)
        self._started = False
        for queue in (self.reconciling, self.delivering, self.context.tombstones.work, self.context.engine):
            queue.close()

    async def create(self, obj: Json, desired: Desired, request: Request | None = None) -> Resource:
        """Store a new resource together with its claim, which saves a write. Raises ApiError."""
        if (key := key_of(obj)) in self.resources:
            raise ApiError(409, "its predecessor is still being deleted")
        resource = Resource(self.context, key, obj["spec"]["node"], obj["spec"]["ranFunctionId"], request)
        async with resource.lock:
            self.register(resource)
            try:
                await resource.create(obj, desired)
            except BaseException:
                resource.doomed = True
                if request:
                    self.refused[key] = request.fingerprints[0]
                    if len(self.refused) > _REFUSED_REMEMBERED:
                        del self.refused[next(iter(self.refused))]
                raise
            finally:
                resource.changed()
        return resource

    async def drain(self) -> None:
        """Finish what is in flight and record it, so that the next leader has nothing to redo."""
        engine, begun = self.context.engine, now()
        self.context.draining = True
        while True:
            engine.paused = now() - begun > _DRAIN_SECONDS
            if engine.idle and not self.reconciling and (engine.paused or not self.delivering):
                unreported = [resource for resource in self.resources.values() if resource.writer.behind]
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
        """Give each resource a pass, a few at a time; those that are at rest come last."""
        self._review(sorted(self.resources.values(), key=lambda resource: resource.at_rest))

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

    def _adopt(self, stored: Stored) -> None:
        for _ in self._adoption([stored]):
            pass

    def _adoption(self, oldest_first: list[Stored]) -> Iterator[None]:
        """In small steps. Where two claims conflict, the established one wins, then the older."""
        requests, resources, claims = {}, [], []
        for stored in oldest_first:
            request = requests[stored.key] = annotations.load(Request, stored.request, stored.key)
            self.refused |= {(stored.key[0], name): "" for name in request.replaces} if request else {}
            yield
        for stored in oldest_first:
            if FINALIZER in stored.finalizers or not stored.deleting:
                resources.append(Resource(self.context, stored.key, stored.node, stored.function, requests[stored.key]))
                claims += resources[-1].read(stored, wanted=stored.key not in self.refused)
                yield
        for claim in sorted(claims, key=lambda claim: claim.rank):
            claim.take_up()
            yield
        for resource in resources:
            resource.resume()
            self.register(resource)
            yield

    def _poke(self, resource: Resource) -> None:
        if self._started:
            self.reconciling.poke(resource)

    def _review(self, waiting: list[Resource]) -> None:
        for resource in waiting[:_SLICE]:
            resource.changed()
        if self._started and waiting[_SLICE:]:
            asyncio.get_running_loop().call_later(0.001, self._review, waiting[_SLICE:])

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
