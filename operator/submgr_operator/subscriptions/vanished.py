"""Resources that went in spite of their claim, and of which no leader has made a record.

A delete that the API server began before our finalizer was stored removes the resource all the same. A leader answers
that with tombstones, but may die first. So it notes on the Lease how far it has dealt with the watch, and its successor
replays the rest."""

import asyncio
import logging

from submgr_operator.kube.annotation import number_in
from submgr_operator.kube.api import GROUP, ApiError, Key
from submgr_operator.kube.informer import Informer
from submgr_operator.kube.lease import Lease
from submgr_operator.subscriptions.controller import Controller
from submgr_operator.subscriptions.store import Stored

log = logging.getLogger(__name__)
SETTLED = f"{GROUP}/settled-version"


async def find_vanished(informer: Informer[Stored], lease: Lease, ready: asyncio.Future[None]) -> list[Stored]:
    """For `Controller.start`. The replay runs while the new leader gets `ready`, and this returns after both.
    An id that was cleaned up already costs one needless delete. Raises ApiError."""
    settled, deleted = number_in(lease.annotations.get(SETTLED)), []
    try:
        if settled:
            deleted = await informer.deleted_since(settled, ready.done)
    except ApiError as error:
        if error.status != 410:
            raise
        log.info("the API server no longer knows what was deleted while no one led")
    await ready
    return [stored for stored in deleted if stored.claim and not stored.deleting]


class Settled:
    """For one term, keeps the note on the Lease behind every deletion that the controller has yet to deal with."""

    def __init__(self, informer: Informer[Stored], lease: Lease, controller: Controller) -> None:
        self._informer = informer
        self._lease = lease
        self._resources = controller.resources
        self._vanished_earlier = controller.vanished
        self._position = informer.position
        self._open = {key: 0 for key in self._resources if self._is_open(key)}
        """For each such deletion, a version before it; 0 if it came during the start, when the old note must stay."""
        informer.listeners.append(self._on_change)
        lease.notes.append(self._note)

    def close(self) -> None:
        self._informer.listeners.remove(self._on_change)
        self._lease.notes.remove(self._note)

    def _on_change(self, key: Key) -> None:
        if self._is_open(key):
            self._open.setdefault(key, self._position)

    def _is_open(self, key: Key) -> bool:
        return key in self._resources and not self._resources[key].stored

    def _note(self) -> dict[str, str]:
        self._position = self._informer.position
        self._open = {key: position for key, position in self._open.items() if self._is_open(key)}
        settled = min(self._open.values(), default=self._position)
        return {SETTLED: str(settled)} if settled and not self._vanished_earlier else {}
