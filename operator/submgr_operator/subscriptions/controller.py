"""All E2Subscriptions of one term as leader: their start-up, the dispatch of changes, and the facades' interface."""

import asyncio
from collections.abc import Callable, Collection, Iterable, Iterator

from submgr_core.scheduler import Ticket, Urgency, sliced
from submgr_core.subscriptions import planner
from submgr_core.subscriptions.engine import Engine
from submgr_core.work import WorkQueue, now
from submgr_operator.kube.api import ApiError, Json, Key, key_of
from submgr_operator.settings import Settings
from submgr_operator.subscriptions import claiming, reporting, status, submitting
from submgr_operator.subscriptions.annotations import FINALIZER
from submgr_operator.subscriptions.context import Context
from submgr_operator.subscriptions.desired import Desired
from submgr_operator.subscriptions.interface import Amend, Amendment, Instance, Notifier, Origin, Origins, Snapshot
from submgr_operator.subscriptions.lifecycle import Phase
from submgr_operator.subscriptions.quotas import Quotas
from submgr_operator.subscriptions.reconcile import reconcile
from submgr_operator.subscriptions.resending import as_of, predates
from submgr_operator.subscriptions.resource import Resource
from submgr_operator.subscriptions.store import Stored, SubscriptionStore
from submgr_operator.subscriptions.tombstones import Tombstones

_DRAIN_SECONDS = 1.0
_READ_PAUSES = (0.0, 0.2, 1.0)
"""The pause before each attempt to read the specs at a start. They are few, so that no resource holds up the others."""
_PASSES_AT_ONCE = 32
"""For each tenant and class of urgency. Most of them are waiting for a write."""


class Controller:
    """This implements `interface.Subscriptions`, where those methods are described."""

    def __init__(
        self,
        store: SubscriptionStore,
        engine: Engine,
        notifier: Notifier,
        settings: Callable[[], Settings],
        origins: Origins,
        observe: Callable[[str, float], None] = lambda stage, seconds: None,
    ) -> None:
        self.resources: dict[Key, Resource] = {}
        self.vanished: set[Resource] = set()
        """Resources that went before this term, and whose ids have no tombstones yet."""
        self.reconciling = WorkQueue(self._reconcile, ticket=Resource.ticket, at_once=_PASSES_AT_ONCE)
        self.delivering = WorkQueue(reporting.deliver, ticket=lambda one: Ticket(tenant=one.tenant))
        self._reviews = WorkQueue[None](self._review, ticket=lambda _: Ticket(Urgency.RESTORING))
        quotas = Quotas(lambda: settings().controls)
        tombstones = Tombstones(store, engine, quotas)
        self.context = Context(store, engine, quotas, tombstones, notifier, origins, settings, observe)
        self._by_node: dict[str, dict[Resource, None]] = {}
        self._by_name: dict[str, Resource] = {}
        self._started = self._settings_changed = False

    async def start(self, vanished: Iterable[Stored] = ()) -> None:
        """Rebuild all memory from the cluster. If this raises ApiError, it can be called again."""
        context = self.context
        tombstones, context.restore = await asyncio.gather(context.store.tombstones(), context.store.latest_restore())
        context.engine.links.listeners.append(self._on_link)
        resources = {}
        async for stored in sliced(sorted(context.store.items.values(), key=lambda one: (one.created, one.key))):
            # One that holds nothing can wait until the quotas know what the others hold.
            if (resource := self._adopt(stored)) and (stored.claim or "items" in stored.status):
                resources[resource] = stored
        await _read_specs(resources)
        async for stored in sliced(vanished):
            self.vanished.add(resource := self._resource(stored.key, stored.node, stored.function, None, stored.uid))
            resources[resource] = stored
        claims = [
            found async for one, stored in sliced(resources.items()) for found in claiming.read_claim(one, stored)
        ]
        removals = Quotas(lambda: context.settings().controls)
        buried = {tombstone.instance_id: as_of(context.restore, tombstone) for tombstone in tombstones}
        restored = {
            one.allocation async for one, stored in sliced(resources.items()) if predates(stored, context.restore)
        }
        # The sort is stable, so of two claims with the same evidence the older resource's wins.
        async for found in sliced(sorted(claims, key=lambda found: found.evidence)):
            tombstone = buried.get(found.record.instance_id)
            if tombstone and found.yields_to(tombstone, found.allocation in restored):
                context.tombstones.restore(buried.pop(tombstone.instance_id))
            found.take_up(removals)
        async for resource, stored in sliced(resources.items()):
            claiming.resume(resource, stored)
        # Only now is it known which are being deleted, and must leave their names to others.
        async for resource in sliced(self.resources.values()):
            self._index_names(resource)
        for tombstone in buried.values():
            context.tombstones.restore(tombstone)
        context.engine.start(context.settings().controls.max_instance_id)
        await context.engine.review_all()
        self._started = True
        for resource in resources:
            if resource in self.vanished:
                resource.changed()
        self._reviews.poke(None)
        async for key in sliced([key for key in context.store.items if key not in self.resources]):
            self.on_change(key)

    def close(self) -> None:
        if self._on_link in (listeners := self.context.engine.links.listeners):
            listeners.remove(self._on_link)
        self._started = False
        for queue in (
            self.reconciling,
            self.delivering,
            self._reviews,
            self.context.tombstones.work,
            self.context.engine,
        ):
            queue.close()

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
        # A successor under the same name waits until its predecessor's ids are dealt with.
        resource, stored = self.resources.get(key), self.context.store.items.get(key)
        if self._started and stored and not resource:
            resource = self._adopt(stored)
        if self._started and resource:
            resource.changed()

    def on_settings(self) -> None:
        """A quota may have been raised, or a host taken off a list."""
        self._settings_changed = True
        self._reviews.poke(None)

    async def submit(self, obj: Json, desired: Desired, origin: Origin | None = None, gap: float = 0) -> None:
        if (key := key_of(obj)) in self.resources:
            raise ApiError(409, "its predecessor is still being deleted")
        self._register(resource := self._resource(key, obj["spec"]["node"], obj["spec"]["ranFunctionId"], origin))
        await submitting.create(resource, obj, desired, gap)

    async def resubmit(self, key: Key, amend: Amend, gap: float) -> bool:
        if not (resource := self.resources.get(key)):
            return False
        earlier: list[Origin | None] = []

        def noting(current: Snapshot, spec: Json, answered: Collection[int]) -> Amendment | None:
            earlier[:] = [current.origin]
            return amend(current, spec, answered)

        if stays := await submitting.resubmit(resource, noting, gap):
            self._forget_names(resource, *earlier)
            self._index_names(resource)
        return stays

    def look_up(self, name: str) -> Snapshot | None:
        return self._by_name[name].snapshot() if name in self._by_name else None

    def requested(self, instance_id: int | None = None) -> Iterator[Snapshot]:
        if instance_id is None:
            return (one.snapshot() for one in self.resources.values() if one.origin)
        sub = self.context.engine.subscriptions.get(instance_id)
        on_its_node = self._by_node.get(sub.node, ()) if sub else ()
        return (one.snapshot() for one in on_its_node if one.origin and instance_id in one.allocation.claim.ids)

    def instances(self, instance_id: int | None = None) -> Iterator[Instance]:
        engine = self.context.engine
        ids = engine.subscriptions if instance_id is None else [instance_id]
        for sub in filter(None, map(engine.subscriptions.get, ids)):
            yield Instance(sub.id, sub.node, sub.function, planner.kept(sub), engine.routing.entries(sub))

    def rtmgr_restarted(self) -> None:
        self.context.engine.sweep.rtmgr_restarted()

    async def withdraw(self, key: Key, urgent: bool = True) -> None:
        if resource := self.resources.get(key):
            await submitting.withdraw(resource, urgent)

    async def withdraw_and_confirm(self, key: Key, amend: Callable[[Snapshot], Origin]) -> bool:
        return key in self.resources and await submitting.withdraw_and_confirm(self.resources[key], amend)

    def _resource(self, key: Key, node: str, function: int, origin: Origin | None, uid: str = "") -> Resource:
        return Resource(self.context, key, uid, node, function, origin, self._poke, self.delivering.poke)

    def _adopt(self, stored: Stored) -> Resource | None:
        if stored.deleting and FINALIZER not in stored.finalizers:
            return None
        origin = self.context.origins.read(stored.key, stored.request)
        self._register(resource := self._resource(stored.key, stored.node, stored.function, origin, stored.uid))
        return resource

    def _register(self, resource: Resource) -> None:
        self.resources[resource.key] = resource
        self._by_node.setdefault(resource.allocation.node, {})[resource] = None
        self._index_names(resource)

    def _index_names(self, resource: Resource) -> None:
        for name in resource.origin.names if resource.origin else ():
            if name not in self._by_name or self._by_name[name].deleting:
                self._by_name[name] = resource

    def _forget_names(self, resource: Resource, origin: Origin | None) -> None:
        for name in origin.names if origin else ():
            if self._by_name.get(name) is resource:
                del self._by_name[name]

    def _unregister(self, resource: Resource) -> None:
        self.vanished.discard(resource)
        if self.resources.get(resource.key) is resource:
            del self.resources[resource.key], self._by_node[resource.allocation.node][resource]
            if not self._by_node[resource.allocation.node]:
                del self._by_node[resource.allocation.node]
            self._forget_names(resource, resource.origin)
            if not resource.stored:
                self.on_change(resource.key)

    def _poke(self, resource: Resource) -> None:
        # One that is being created gets its first pass once it is stored.
        if self._started and (resource.uid or resource.phase > Phase.SERVING):
            self.reconciling.poke(resource)

    async def _review(self, _: None) -> None:
        """Give each resource a pass. Those that are at rest come last."""
        if self._settings_changed:
            self._settings_changed = False
            await self.context.engine.review_all()
        async for resource in sliced(list(self.resources.values())):
            if resource.uid:
                self.reconciling.poke(
                    resource, Ticket(Urgency.BACKGROUND, resource.tenant) if resource.at_rest else None
                )

    def _on_link(self, node: str) -> None:
        for resource in self._by_node.get(node, ()):
            resource.on_link()

    async def _reconcile(self, resource: Resource) -> float | None:
        again = await reconcile(resource)
        if resource.phase is Phase.GONE:
            self._unregister(resource)
        elif (items := len(resource.allocation.slots)) > 16:
            # A pass looks at every item. This pause lets the next one deal with the news of many items at once.
            await asyncio.sleep(items * 0.0002)
        return again


async def _read_specs(resources: dict[Resource, Stored]) -> None:
    """A large spec is not in the cache, so reading it can fail. Without it a resource would forget which notifications
    it has sent, and miss that its node has reconnected. `resources` is left with the versions that were read."""
    unread = sorted(resources, key=lambda one: not status.was_admitted(resources[one]))
    for pause in _READ_PAUSES:
        if unread and pause:
            await asyncio.sleep(pause)
            resources.update({one: one.stored for one in unread if one.stored})
        due, unread = unread, []
        async for resource in sliced(due):
            try:
                await claiming.read_spec(resource, resources[resource])
            except Exception as error:  # If the fault lasts, the resource's first pass shows it.
                if isinstance(error, ApiError) and error.status != 404:
                    unread.append(resource)
