"""What the leader knows about one E2Subscription, and what happens when it enters a phase.

The steps that change it are in `reconcile`, `claiming`, `reporting` and `submitting`. They hold `Resource.lock`.
"""

import asyncio
import logging
from collections.abc import Callable

from submgr_core.scheduler import Ticket, Urgency
from submgr_core.subscriptions.model import NODE_LOST, Link
from submgr_operator.kube.api import Key
from submgr_operator.kube.conditions import Verdict
from submgr_operator.subscriptions.allocation import Allocation
from submgr_operator.subscriptions.annotations import FINALIZER
from submgr_operator.subscriptions.context import Context
from submgr_operator.subscriptions.desired import Desired
from submgr_operator.subscriptions.interface import Origin, Snapshot
from submgr_operator.subscriptions.lifecycle import Event, Phase, Presence, after
from submgr_operator.subscriptions.outbox import Outbox
from submgr_operator.subscriptions.quotas import Usage
from submgr_operator.subscriptions.resending import Resends
from submgr_operator.subscriptions.store import Stored
from submgr_operator.subscriptions.writer import StatusWriter

log = logging.getLogger(__name__)

Poke = Callable[["Resource"], None]


class Resource:
    """`reconcile` asks for a pass over a resource, and `deliver` for its notifications to be sent."""

    def __init__(
        self,
        context: Context,
        key: Key,
        uid: str,
        node: str,
        function: int,
        origin: Origin | None,
        reconcile: Poke,
        deliver: Poke,
    ) -> None:
        self.context = context
        self.key = key
        self.uid = uid
        """This is empty until a submitted resource has been stored."""
        self._phase = Phase.NEW
        self.origin = origin
        self.desired: Desired | None = None
        """The last valid spec."""
        self.generation = 0
        """The generation of the spec that was last read."""
        self.octets = 0
        """The size of that spec's encoded payloads, once it is known."""
        self.spec_problem: Verdict | None = None
        """Why that spec is not acted on. What the resource holds stays as it is meanwhile."""
        self.allocation = Allocation(
            context.engine, context.quotas, Usage(key[0]), node, function, bool(origin), self.changed
        )
        self.claim_text = ""
        """What the claim annotation must be. It is empty while there is nothing to claim."""
        self.last_link: Link | None = None
        """The node's connection that the resource was last on."""
        self.failed_version = ""
        """The version to which a write last failed. It may have happened all the same."""
        self.removal_deadline: float | None = None
        self.resends = Resends()
        self.outbox = Outbox({})
        self.writer = StatusWriter(context)
        self.lock = asyncio.Lock()
        self._reconcile = reconcile
        self._deliver = deliver

    def __str__(self) -> str:
        return "/".join(self.key)

    @property
    def phase(self) -> Phase:
        return self._phase

    @property
    def stored(self) -> Stored | None:
        stored = self.context.store.items.get(self.key)
        return stored if stored and stored.uid == self.uid else None

    @property
    def presence(self) -> Presence:
        stored = self.stored
        if stored is None or (stored.deleting and FINALIZER not in stored.finalizers):
            return Presence.ABSENT
        return Presence.DELETING if stored.deleting else Presence.PRESENT

    @property
    def deleting(self) -> bool:
        """It is being deleted, or is about to be."""
        return self.phase > Phase.SERVING or (bool(self.uid) and self.presence is not Presence.PRESENT)

    @property
    def at_rest(self) -> bool:
        members = list(self.allocation.members())
        return bool(members) and self.phase <= Phase.SERVING and not any(member.pending for member in members)

    @property
    def tenant(self) -> tuple[str, str]:
        return self.key[0], self.allocation.usage.host

    def ticket(self) -> Ticket:
        """How urgent a pass is now."""
        if self.phase > Phase.SERVING:
            awaited = self.phase is Phase.NODE_LOST or (self.transactional and self.phase <= Phase.CONFIRMING)
            return Ticket(Urgency.WANTED if awaited else Urgency.BACKGROUND, self.tenant)
        stored = self.stored
        edited = stored is None or stored.deleting or stored.generation != self.generation
        if edited or self.phase is Phase.NEW or self.writer.asked_at is not None or self.outbox.untried():
            return Ticket(Urgency.WANTED, self.tenant)
        return Ticket(Urgency.RESTORING if self.link.up else Urgency.BACKGROUND, self.tenant)

    @property
    def transactional(self) -> bool:
        return self.origin is not None and self.origin.transactional

    @property
    def link(self) -> Link:
        return self.context.engine.links.link(self.allocation.node)

    def snapshot(self) -> Snapshot:
        held, stored = self.allocation, self.stored
        return Snapshot(
            key=self.key,
            uid=self.uid,
            created=stored.created if stored else "",
            node=held.node,
            function=held.function,
            origin=self.origin,
            desired=self.desired,
            instance_ids=tuple(entry.id for entry in held.claim.entries if entry.id),
            members={item: slot.member for item, slot in held.slots.items() if slot.member},
            deleting=self.deleting,
            suspended=bool(stored and stored.suspended),
        )

    def changed(self) -> None:
        self._reconcile(self)

    def notify(self) -> None:
        if self.outbox.head():
            self._deliver(self)

    async def refresh(self) -> None:
        await self.context.store.refresh(self.key)
        self.failed_version = ""

    def follow_resends(self) -> None:
        if Phase.NEW < self.phase <= Phase.SERVING and (stored := self.stored):
            self.resends.follow(stored, self.context.restore, self.allocation)

    def on_link(self) -> None:
        link = self.link
        ended = self.last_link is not None and link.ends(self.last_link)
        if ended and self.desired and not self.desired.outlives_connection:
            self.on(Event.CONNECTION_ENDED)
        if link.up and (link.connected_at or ended or not self.last_link):
            self.last_link = link
        elif link.down:
            self.last_link = None
        self.changed()

    def on(self, event: Event) -> None:
        """Enter the phase that the life cycle's table gives for the event, if it gives one."""
        if not (phase := after(self.phase, event)):
            return
        # Only a request that ends with the loss of its node leaves the xApp anything to hear about.
        ends = self.phase <= Phase.SERVING < phase
        if (ends and not (phase is Phase.NODE_LOST and self.origin)) or phase is Phase.VANISHED:
            self.outbox.cancel()
        self._phase = phase
        if phase <= Phase.SERVING:
            self.allocation.set_suspended(phase is Phase.SUSPENDED)
        if phase is Phase.NODE_LOST:
            self.context.origins.node_lost(self.snapshot())
            self.allocation.fail_all(NODE_LOST)
        if phase >= Phase.CONFIRMING:
            self.allocation.leave_all()
        if phase >= Phase.DELETING:
            self.allocation.release_routes()
        if phase is Phase.GONE:
            self.allocation.drop_all()
            log.info("deleted", extra={"resource": str(self), "node": self.allocation.node})
        self.changed()
