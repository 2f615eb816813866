"""A restore of etcd takes the records back, while the nodes go on. Only a replica's memory knows what was lost.

So the next term begins by storing that: a tombstone for each id that the records have forgotten, and then the time of
the restore, which voids every status that does not name it."""

import asyncio
import logging
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from submgr_core.subscriptions import outcomes
from submgr_core.subscriptions.model import REQUESTOR_ID, Link, is_policy, unique_requestor_id
from submgr_operator.kube.api import Key
from submgr_operator.kube.informer import Informer
from submgr_operator.subscriptions.annotations import CLAIMS
from submgr_operator.subscriptions.store import Stored, SubscriptionStore, Tombstone

log = logging.getLogger(__name__)
_WRITES_AT_ONCE = 16


class _Use(NamedTuple):
    """What an id stood for."""

    tombstone: Tombstone
    content: str = ""
    """Empty for an id that was being given up."""

    @property
    def meaning(self) -> tuple[object, ...]:
        one = self.tombstone
        return one.instance_id, one.node, one.function, one.requestor_id, self.content


class Restores:
    """This lasts as long as the process, since the term seldom outlasts a restore."""

    def __init__(self, informer: Informer[Stored], store: SubscriptionStore) -> None:
        self.seen = asyncio.Event()
        """While this is set, a term must end and the next must call `record`."""
        self._store = store
        self._forgotten: dict[int, _Use] = {}
        self._heard_at = self._unrestored_at = time.time_ns()
        self._count = 0
        informer.on_restore = self._on_restore
        informer.listeners.append(self._on_change)
        informer.write_listeners.append(self._on_change)

    async def record(self) -> None:
        """Call this before `Controller.start`. If it raises ApiError, it can be called again."""
        if not self.seen.is_set():
            return
        count = self._count
        if await self._store.latest_restore() <= _text(self._unrestored_at):  # Else another replica has recorded it.
            claimed = {use.meaning for stored in self._store.items.values() for use in _uses(stored)}
            latest = outcomes.sent_before(Link())
            lost = [
                use.tombstone._replace(sent_before=use.tombstone.sent_before or latest)
                for use in self._forgotten.values()
                if use.meaning not in claimed
            ]
            for start in range(0, len(lost), _WRITES_AT_ONCE):
                await asyncio.gather(*map(self._store.write_tombstone, lost[start : start + _WRITES_AT_ONCE]))
            await self._store.write_restore(_text(time.time_ns()))
            log.warning("sending every subscription again after a restore", extra={"ids_to_remove": len(lost)})
        if count == self._count:
            self._forgotten.clear()
            self.seen.clear()

    def _on_change(self, _: Key) -> None:
        self._heard_at = time.time_ns()

    def _on_restore(self) -> None:
        uses = [use for stored in self._store.items.values() for use in _uses(stored)]
        uses += map(_Use, self._store.known_tombstones.values())
        uses.sort(key=lambda use: bool(use.content))  # One member may be leaving an id that another still wants.
        # What is left from an earlier restore is what the nodes know.
        self._forgotten = {use.tombstone.instance_id: use for use in uses} | self._forgotten
        self._unrestored_at, self._count = self._heard_at, self._count + 1
        self.seen.set()


def _uses(stored: Stored) -> Iterator[_Use]:
    if claim := CLAIMS.load(stored.claim, stored.key):
        contents = {entry.id: "policy" if is_policy(entry.digest) else entry.digest for entry in claim.entries}
        for id in sorted(claim.ids):
            requestor_id = unique_requestor_id(id) if id in claim.own_requestor_ids else REQUESTOR_ID
            yield _Use(Tombstone(id, stored.node, stored.function, claim.routed, requestor_id), contents.get(id, ""))


def _text(unix_nanoseconds: int) -> str:
    """Later times sort after earlier ones."""
    return datetime.fromtimestamp(unix_nanoseconds / 1e9, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
