"""The instance ids that one resource holds. A change is planned, then stored as a claim, and only then committed."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace

from submgr_core.subscriptions import planner
from submgr_core.subscriptions.engine import Engine
from submgr_core.subscriptions.model import Failure, Link, Member, MemberSpec, Reason, Role, is_policy
from submgr_operator.subscriptions.annotations import Claim, Entry
from submgr_operator.subscriptions.desired import Desired, Item
from submgr_operator.subscriptions.quotas import Quotas

_NO_FREE_ID = Failure(Reason.NO_FREE_ID, "all instance ids are in use")


def _nothing() -> None:
    pass


@dataclass(slots=True)
class Slot:
    entry: Entry
    member: Member | None = None
    no_id: Failure | None = None
    """Why there is no member."""
    generation: int = 0
    link: Link = field(default_factory=Link)
    """With `generation`, the circumstances of the latest attempt. A lasting refusal is retried when they change."""

    @property
    def failure(self) -> Failure | None:
        return self.member.failure if self.member else self.no_id


@dataclass(frozen=True, slots=True)
class Plan:
    claim: Claim
    slots: dict[int, Slot]
    leaving: list[Member]


@dataclass(eq=False, slots=True)
class Holdings:
    engine: Engine
    quotas: Quotas
    namespace: str
    node: str
    function: int
    once: bool
    """An xApp's request: each item gets one outcome, and one that failed gives up its id."""
    changed: Callable[[], None]
    claim: Claim = field(default_factory=Claim)
    slots: dict[int, Slot] = field(default_factory=dict)
    leaving: list[Member] = field(default_factory=list)
    buried: list[Member] = field(default_factory=list)
    """A tombstone answers for these."""
    _reserved: dict[tuple[int, str], Member] = field(default_factory=dict)
    _counted: tuple[str, int] = ("", 0)

    def members(self) -> Iterator[Member]:
        yield from (slot.member for slot in self.slots.values() if slot.member)
        yield from self.leaving

    @property
    def steady(self) -> bool:
        """Every item holds its id, and no id is on its way in or out."""
        return not (self.leaving or self._reserved) and all(
            one.member and not one.failure for one in self.slots.values()
        )

    def given_up(self) -> list[Member]:
        """The members whose ids are on their way out, and not yet free to go."""
        return [one for one in self.members() if (one.role is Role.LEAVING or self._spent(one)) and not self._done(one)]

    def member_spec(self, desired: Desired, item: Item) -> MemberSpec:
        return MemberSpec(
            item.digest, item.content, desired.endpoint, desired.timeout, desired.sends, self.once, desired.registered
        )

    def plan(self, desired: Desired, generation: int, asked: Collection[int] = ()) -> Plan:
        """What the claim must become; `asked` are items that the xApp asks for again. Only reserves ids."""
        link, revision = self.engine.links.link(self.node), self.claim.revision + 1
        slots: dict[int, Slot] = {}
        for item in desired.items:
            old = self.slots.get(item.id)
            if old and not old.failure:
                old.generation, old.link = generation, link
            ask = (
                old is None
                or item.id in asked
                or (old.entry.digest, self.claim.endpoint) != (item.digest, desired.endpoint)
                or (not self.once and old.member is not None and (old.generation != generation or link.ends(old.link)))
            )
            if old and old.member and not ask:
                gone = self._spent(old.member) and self._done(old.member)
                slots[item.id] = Slot(old.entry._replace(id=0), no_id=old.failure) if gone else old
            elif old and old.member and self._carries_on(old.member, item):
                entry = old.entry._replace(digest=item.digest, revision=revision)
                slots[item.id] = Slot(entry, old.member, None, generation, link)
            elif old and old.no_id and self.once and not ask:
                slots[item.id] = old
            else:
                member, why_not = self._reserve(desired, item, replacing=bool(old and old.member))
                entry = Entry(item.id, member.subscription.id if member else 0, item.digest, revision, revision)
                entry = old.entry if old and not ask and not member else entry
                slots[item.id] = Slot(entry, member, why_not, generation, link)
        staying = {slot.member for slot in slots.values()}
        leaving = [one for one in self.members() if one not in staying and not self._done(one)]
        entries = tuple(slot.entry for slot in slots.values())
        claim = Claim(
            revision=max(self.claim.revision, *(entry.revision for entry in entries)),
            entries=entries,
            leaving=tuple(sorted({member.subscription.id for member in leaving})),
            endpoint=desired.endpoint,
            routed=self.claim.routed or desired.route,
        )
        return Plan(claim, slots, leaving)

    def commit(self, plan: Plan, desired: Desired) -> None:
        """The plan's claim is stored."""
        held, earlier = [*self.members(), *self._reserved.values()], self.slots
        self.claim, self.slots, self.leaving, self._reserved = plan.claim, plan.slots, plan.leaving, {}
        for member in plan.leaving:  # first, so that a node sees the delete before the replacement
            if member.role is not Role.LEAVING:
                member.holds_route = False
                self.engine.leave(member)
        for item in desired.items:
            slot, spec = plan.slots[item.id], self.member_spec(desired, item)
            asked = item.id not in earlier or earlier[item.id].entry.revision != slot.entry.revision
            if slot.member and (asked or slot.member.spec != spec):
                self.engine.want(slot.member, spec, asked)
        staying = set(self.members())
        for member in held:
            if member not in staying:
                self.engine.drop(member)
        self.buried = [member for member in self.buried if member in staying]
        self.count(desired.xapp)

    def give_up_all(self) -> None:
        """The resource is being deleted, which its record shows."""
        for member in self.members():
            if member.role is not Role.LEAVING:
                self.engine.leave(member)

    def drop_all(self) -> None:
        """No record names the ids any more."""
        for member in [*self.members(), *self._reserved.values()]:
            self.engine.drop(member)
        self.slots, self.leaving, self.buried, self._reserved = {}, [], [], {}
        self.changed = _nothing  # a cycle with the owner would wait for a full collection, and those are rare
        self.count("")

    def count(self, xapp: str) -> None:
        """Bring the quotas up to date."""
        holding = {item for item, slot in self.slots.items() if slot.member} | {item for item, _ in self._reserved}
        earlier, self._counted = self._counted, (xapp, len(holding))
        if earlier != self._counted:
            self.quotas.add(xapp, self.namespace, len(holding))
            self.quotas.add(earlier[0], self.namespace, -earlier[1])

    def _reserve(self, desired: Desired, item: Item, replacing: bool) -> tuple[Member | None, Failure | None]:
        # Kept across failed writes: one of them may have stored the id.
        member = self._reserved.get((item.id, item.digest))
        if member is None:
            if not replacing and (refusal := self.quotas.refusal(desired.xapp, self.namespace, 1, self.changed)):
                return None, Failure(Reason.QUOTA, refusal)
            member = self.engine.reserve(self.node, self.function, self.member_spec(desired, item), self.changed)
            if member is None:
                return None, _NO_FREE_ID
            self._reserved[item.id, item.digest] = member
            self.count(desired.xapp)
        return member, None

    def _carries_on(self, member: Member, item: Item) -> bool:
        same = member.spec.digest == item.digest or (is_policy(member.spec.digest) and is_policy(item.digest))
        return same and not self._spent(member) and member not in self.buried

    def _spent(self, member: Member) -> bool:
        return member.role is Role.WANTS and self.once and not planner.keeps(member)

    def _done(self, member: Member) -> bool:
        out = member.role is Role.LEAVING or (self._spent(member) and member.recorded_on is None)
        return out and (member in self.buried or self.engine.released(member))

    def lose(self, failure: Failure) -> None:
        for item, slot in self.slots.items():
            if slot.member:
                self.engine.fail(slot.member, failure)
            elif not slot.no_id:
                self.slots[item] = replace(slot, no_id=failure)
