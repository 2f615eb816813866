"""The E2Node reconciler: it mirrors node state into the cluster."""

import sys
from collections.abc import Callable
from dataclasses import dataclass

import orjson

from submgr_core.nodes import Node
from submgr_core.scheduler import Ticket, Urgency
from submgr_core.subscriptions.links import Links
from submgr_core.work import WorkQueue, now
from submgr_operator.fleet import facts
from submgr_operator.kube.api import Api, Json, Key
from submgr_operator.kube.informer import Informer
from submgr_operator.kube.store import Store
from submgr_operator.resources.e2_node import ABSENT, KIND, UNLISTED, NodeStatus, resource_name

UNLISTED_SECONDS = 600.0
"""A node whose removal we did not see counts as removed once E2 Manager has listed only others for this long."""
_WRITES_AT_ONCE = 4  # This is low, so that the API server and our event loop stay free for xApps.
_LOOK_EVERY = 2.0
_SEEN_REMOVED = 0.0
_RESTORE_SECONDS = 10.0
"""A restore may delete an E2Node and then create it. That would fail, and lose the labels, if we were quicker."""
_NO_STATUS: Json = dict.fromkeys(str(field.alias) for field in NodeStatus.model_fields.values())


def _digest(status: Json) -> int:
    return hash(orjson.dumps(status, option=orjson.OPT_SORT_KEYS))


@dataclass(frozen=True, slots=True)
class StoredNode:
    """One version of an E2Node. Its status is large, so only the node's name, its connection and a hash are kept."""

    version: str
    labels: dict[str, str]
    has_users_metadata: bool
    """It holds labels or annotations of the user's."""
    node: str
    connection: str
    digest: int

    @classmethod
    def parse(cls, obj: Json) -> "StoredNode":
        metadata, status = obj["metadata"], obj.get("status") or {}
        labels = {sys.intern(key): sys.intern(value) for key, value in metadata.get("labels", {}).items()}
        node = status.get("node", "")
        return cls(
            version=metadata["resourceVersion"],
            labels=labels,
            has_users_metadata=bool(metadata.get("annotations")) or not all(map(facts.is_ours, labels)),
            node=node if resource_name(node) == metadata["name"] else "",
            connection=sys.intern(status.get("connection", "")),
            digest=_digest(status),
        )

    @property
    def present(self) -> bool:
        return bool(self.node) and self.connection != ABSENT


class Mirror:
    """Lasts for one term as leader. Nodes go by their E2Node's name here; listeners get that of each that changed."""

    def __init__(
        self, api: Api, informer: Informer[StoredNode], links: Links, patience: float = UNLISTED_SECONDS
    ) -> None:
        self.links = links
        self.listeners: list[Callable[[str], None]] = []
        self._store = Store(api, informer, announce=True)
        self._informer = informer
        self._patience = patience
        self._look_every = min(_LOOK_EVERY, patience)
        self._listed = {resource_name(node): node for node in links.nodes}
        self._remove_at: dict[str, float] = {}
        """When each node without a record counts as removed."""
        self._labelled = {name for (_, name), stored in informer.items.items() if stored.has_users_metadata}
        self._create_at: dict[str, float] = {}
        self._work = WorkQueue(
            self._reconcile,
            lambda name, error: informer.fail(("", name), error),
            ticket=lambda _: Ticket(Urgency.RESTORING),
            at_once=_WRITES_AT_ONCE,
        )
        links.listeners.append(self._on_link)
        informer.listeners.append(self._on_change)
        for name in self.names():
            self._work.poke(name)

    def close(self) -> None:
        self.links.listeners.remove(self._on_link)
        self._informer.listeners.remove(self._on_change)
        self._work.close()

    def names(self) -> set[str]:
        return {*self._listed, *(name for _, name in self._informer.items)}

    def stored(self, name: str) -> StoredNode | None:
        return self._informer.items.get(("", name))

    def node(self, name: str) -> Node | None:
        return self.links.nodes.get(self._listed.get(name, ""))

    def _on_link(self, node: str) -> None:
        name = resource_name(node)
        if node in self.links.nodes:
            self._listed[name] = node
            self._remove_at.pop(name, None)
        elif self._listed.pop(name, None):
            self._remove_at[name] = _SEEN_REMOVED
        self._on_change(("", name))

    def _on_change(self, key: Key) -> None:
        name, stored = key[1], self._informer.items.get(key)
        if stored:
            self._create_at.pop(name, None)
        elif name in self._labelled and name in self._listed:
            self._create_at[name] = now() + _RESTORE_SECONDS
        (self._labelled.add if stored and stored.has_users_metadata else self._labelled.discard)(name)
        self._work.poke(name)
        for listener in self.listeners:
            listener(name)

    async def _reconcile(self, name: str) -> float | None:
        node, stored = self.node(name), self.stored(name)
        if (wait := self._create_at.get(name, 0.0) - now()) > 0:
            return wait
        if node:
            await self._write(name, node, stored)
        elif stored and stored.connection != ABSENT:
            return await self._handle_unlisted(name, stored)
        else:
            self._remove_at.pop(name, None)
            if stored:
                await self._remove(name, stored)
        return None

    async def _write(self, name: str, node: Node, stored: StoredNode | None) -> None:
        labels, status = facts.corrected_labels(stored.labels if stored else {}, node), facts.status(node)
        if stored is None:
            await self._store.create({**KIND.new("", name, labels=labels), "status": status})
        elif (stored.labels, stored.digest) != (labels, _digest(status)):
            ours = {key: labels.get(key) for key in stored.labels | labels if facts.is_ours(key)}
            await self._patch(name, {"labels": ours}, _NO_STATUS | status)

    async def _handle_unlisted(self, name: str, stored: StoredNode) -> float | None:
        """The node has an E2Node but no record. A source that is away or empty proves nothing."""
        if self._remove_at.get(name) != _SEEN_REMOVED and stored.present:
            if self.links.outage or not self.links.nodes:
                self._remove_at.pop(name, None)
                return self._look_every
            if now() < self._remove_at.setdefault(name, now() + self._patience):
                if stored.connection != UNLISTED:
                    await self._patch(name, {}, {"connection": UNLISTED, "since": None})
                return self._look_every
        await self._remove(name, stored)
        return None

    async def _remove(self, name: str, stored: StoredNode) -> None:
        if not stored.has_users_metadata:
            # Only this version is deleted, because someone may be labelling it right now.
            await self._store.delete(("", name), version=stored.version)
        elif stored.connection != ABSENT:
            await self._patch(name, {}, {"connection": ABSENT, "since": None})

    async def _patch(self, name: str, metadata: Json, status: Json) -> None:
        await self._store.patch(("", name), {"metadata": metadata, "status": status})
