"""Ids whose removal could not be confirmed. They stay reserved, and are retried, after their resource is gone."""

import asyncio
import logging
from dataclasses import dataclass, field
from functools import partial

from submgr_core.subscriptions.engine import Engine, Record
from submgr_core.subscriptions.model import Member
from submgr_core.work import WorkQueue
from submgr_operator.subscriptions.store import Store, Tombstone

log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Grave:
    member: Member
    routed: bool
    stored: bool = False
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)


class Tombstones:
    def __init__(self, store: Store, engine: Engine) -> None:
        self._store = store
        self._engine = engine
        self._graves: dict[int, _Grave] = {}
        self.work = WorkQueue(self._tend)

    def __len__(self) -> int:
        return len(self._graves)

    def restore(self, tombstone: Tombstone) -> None:
        instance_id, node, function, routed = tombstone
        record = Record(instance_id, node, function, spec=None, routes_settled=not routed)
        if member := self._engine.restore(record, partial(self.work.poke, instance_id)):
            self._graves[instance_id] = _Grave(member, routed, stored=True)
        self.work.poke(instance_id)

    async def bury(self, member: Member, routed: bool) -> None:
        """Returns once the cluster records that the member's id is still to be cleaned up."""
        sub = member.subscription
        while True:
            if sub.id not in self._graves:
                self._graves[sub.id] = _Grave(
                    self._engine.keep_reserved(member, partial(self.work.poke, sub.id)), routed
                )
                self.work.poke(sub.id)
            grave = self._graves[sub.id]
            async with grave.lock:
                if self._graves.get(sub.id) is not grave:
                    continue  # it was lifted while we waited
                if not grave.stored or routed > grave.routed:
                    await self._store.bury(Tombstone(sub.id, sub.node, sub.function, routed or grave.routed))
                    grave.stored, grave.routed = True, routed or grave.routed
                    log.warning(
                        "deletion is unconfirmed; left a tombstone", extra={"node": sub.node, "instance_id": sub.id}
                    )
                return

    async def _tend(self, instance_id: int) -> None:
        grave = self._graves.get(instance_id)
        if grave is None:
            await self._store.unbury(instance_id)  # its id has another meaning by now
            return
        async with grave.lock:
            if self._engine.released(grave.member):
                grave.stored = False
                await self._store.unbury(instance_id)
                del self._graves[instance_id]
                self._engine.drop(grave.member)
