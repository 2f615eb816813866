"""Ids whose removal could not be confirmed. They stay reserved, and are retried, after their resource is gone.

A tombstone ends when its routes are gone and the node has either confirmed the delete or left that connection.
"""

import asyncio
import logging
from dataclasses import dataclass, field
from functools import partial

from submgr_core.scheduler import Ticket, Urgency
from submgr_core.subscriptions.engine import Engine, Record
from submgr_core.subscriptions.model import Member
from submgr_core.work import WorkQueue
from submgr_operator.subscriptions.quotas import Quotas, Usage
from submgr_operator.subscriptions.store import SubscriptionStore, Tombstone

log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Reserved:
    member: Member
    """It keeps the id reserved in the engine."""
    routed: bool
    namespace: str
    stored: Tombstone | None = None
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)


class Tombstones:
    def __init__(self, store: SubscriptionStore, engine: Engine, quotas: Quotas) -> None:
        self._store = store
        self._engine = engine
        self._quotas = quotas
        self._reserved: dict[int, _Reserved] = {}
        self.work = WorkQueue(self._delete_if_released, ticket=lambda _: Ticket(Urgency.BACKGROUND), at_once=8)

    def __len__(self) -> int:
        return len(self._reserved)

    def restore(self, tombstone: Tombstone) -> None:
        instance_id, node, function, routed, requestor_id, sent_before, namespace = tombstone
        record = Record(
            instance_id,
            node,
            function,
            spec=None,
            routes_settled=not routed,
            requestor_id=requestor_id,
            sent_before=sent_before,
        )
        if member := self._engine.restore(record, partial(self.work.poke, instance_id)):
            self._add(_Reserved(member, routed, namespace, tombstone))
        self.work.poke(instance_id)

    async def write(self, member: Member, routed: bool, namespace: str) -> None:
        """Returns once the cluster records that the member's id is still to be cleaned up."""
        sub = member.subscription
        while True:
            if sub.id not in self._reserved:
                changed = partial(self.work.poke, sub.id)
                self._add(_Reserved(self._engine.keep_reserved(member, changed), routed, namespace))
                changed()
            reserved = self._reserved[sub.id]
            async with reserved.lock:
                if self._reserved.get(sub.id) is not reserved:
                    continue  # The tombstone was deleted while we waited for the lock.
                reserved.routed |= routed
                wanted = Tombstone(
                    sub.id,
                    sub.node,
                    sub.function,
                    reserved.routed,
                    sub.requestor_id,
                    sub.sent_before,
                    reserved.namespace,
                )
                if wanted != reserved.stored:
                    await self._store.write_tombstone(wanted)
                    reserved.stored = wanted
                    log.warning(
                        "deletion is unconfirmed; left a tombstone", extra={"node": sub.node, "instance_id": sub.id}
                    )
                return

    def _add(self, reserved: _Reserved) -> None:
        self._reserved[reserved.member.subscription.id] = reserved
        self._quotas.change(Usage(reserved.namespace), Usage(reserved.namespace, tombstones=1))

    async def _delete_if_released(self, instance_id: int) -> None:
        reserved = self._reserved.get(instance_id)
        if reserved is None:
            await self._store.delete_tombstone(instance_id)  # Its id belongs to another subscription by now.
            return
        async with reserved.lock:
            if self._engine.released(reserved.member):
                reserved.stored = None
                await self._store.delete_tombstone(instance_id)
                del self._reserved[instance_id]
                self._engine.drop(reserved.member)
                self._quotas.change(Usage(reserved.namespace, tombstones=1), Usage(reserved.namespace))
