"""Resources that went in spite of their claim, and of which no leader has made a record.

A delete that the API server began before our finalizer was stored removes the resource all the same. A leader answers
that with tombstones, but may die first. So it notes on the Lease how far it has dealt with the watch, and its successor
replays the rest."""

import logging

from submgr_operator.kube.api import GROUP, ApiError, Key
from submgr_operator.kube.informer import Informer
from submgr_operator.kube.lease import Lease
from submgr_operator.subscriptions import annotations
from submgr_operator.subscriptions.annotations import Claim
from submgr_operator.subscriptions.controller import Controller
from submgr_operator.subscriptions.recovery import stamp_of
from submgr_operator.subscriptions.store import Store, Stored, Tombstone

log = logging.getLogger(__name__)
SETTLED = f"{GROUP}/settled-version"


async def bury_vanished(informer: Informer[Stored], lease: Lease, store: Store) -> None:
    """Before a term starts. An id that was cleaned up already costs one needless delete. Raises ApiError."""
    settled = stamp_of(lease.annotations.get(SETTLED, ""))
    try:
        deleted = await informer.deleted_since(settled) if settled else []
    except ApiError as error:
        if error.status != 410:
            raise
        log.info("the API server no longer knows what was deleted while no one led")
        return
    owed = {
        instance_id: Tombstone(instance_id, stored.node, stored.function, claim.routed)
        for stored in deleted
        if not stored.deleting and (claim := annotations.load(Claim, stored.claim, stored.key))
        for instance_id in {*claim.leaving, *(entry.id for entry in claim.entries)} - {0}
    }
    if not owed:
        return
    for instance_id in owed.keys() - {one.instance_id for one in await store.tombstones()}:
        about = {"node": owed[instance_id].node, "instance_id": instance_id}
        try:
            await store.bury(owed[instance_id])
        except ApiError as error:
            if error.status not in (400, 403, 422):  # a lasting refusal must not keep us from serving
                raise
            log.error("its resource vanished and the node may still run it; no tombstone: %s", error, extra=about)
        else:
            log.warning("its resource vanished; left a tombstone", extra=about)


class Settled:
    """For one term, keeps the note on the Lease behind every deletion that the controller has yet to deal with."""

    def __init__(self, informer: Informer[Stored], lease: Lease, controller: Controller) -> None:
        self._informer = informer
        self._lease = lease
        self._resources = controller.resources
        self._position = informer.position
        self._open = {key: 0 for key in self._resources if self._is_open(key)}
        """For each such deletion, a version before it; 0 if it came during the start, when the old note must stay."""
        informer.listeners.append(self._on_change)
        lease.annotate = self._note

    def close(self) -> None:
        self._informer.listeners.remove(self._on_change)
        self._lease.annotate = dict

    def _on_change(self, key: Key) -> None:
        if self._is_open(key):
            self._open.setdefault(key, self._position)

    def _is_open(self, key: Key) -> bool:
        return key in self._resources and not self._resources[key].stored

    def _note(self) -> dict[str, str]:
        self._position = self._informer.position
        self._open = {key: position for key, position in self._open.items() if self._is_open(key)}
        settled = min(self._open.values(), default=self._position)
        return {SETTLED: str(settled)} if settled else {}
