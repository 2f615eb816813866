"""The instance ids that one resource holds. They change in four steps: `reserve` sets new ids aside, `plan` works out
the claim, the resource stores that claim, and only then `commit` lets the engine act on it."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from enum import Enum, auto

from submgr_core.subscriptions import planner
from submgr_core.subscriptions.engine import Engine
from submgr_core.subscriptions.model import REQUESTOR_ID, Failure, Link, Member, MemberSpec, Reason, Role, is_policy
from submgr_operator.subscriptions.annotations import Claim, Entry
from submgr_operator.subscriptions.desired import Desired, Item
from submgr_operator.subscriptions.quotas import Quotas, Usage

_NO_FREE_ID = Failure(Reason.NO_FREE_ID, "all instance ids are in use")


@dataclass(frozen=True, slots=True)
class Slot:
    """One item's entry in the claim, and its place in the engine."""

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
class Goal:
    """What a claim is made for."""

    desired: Desired
    generation: int
    link: Link
    asked: Collection[int] = ()
    """The items that the xApp asks for again."""


@dataclass(frozen=True, slots=True)
class Plan:
    goal: Goal
    claim: Claim
    slots: dict[int, Slot]
    leaving: list[Member]


class _Change(Enum):
    NONE = auto()
    ASK_AGAIN = auto()
    """The item keeps its id, and gets a new outcome."""
    NEW_ID = auto()
    FIRST_ID = auto()
    """The item is unchanged, and has not been able to get an id so far."""
    FREE_ID = auto()


def may_keep_id(digest: str, other: str) -> bool:
    """A policy is updated under its id. Any other change of content needs a new one."""
    return digest == other or (is_policy(digest) and is_policy(other))


@dataclass(eq=False, slots=True)
class Allocation:
    engine: Engine
    quotas: Quotas
    usage: Usage
    node: str
    function: int
    once: bool
    """Each item gets one outcome, and one that failed gives up its id. That is how an xApp's request works."""
    changed: Callable[[], None]
    claim: Claim = field(default_factory=Claim)
    slots: dict[int, Slot] = field(default_factory=dict)
    leaving: list[Member] = field(default_factory=list)
    tombstoned: list[Member] = field(default_factory=list)
    """A tombstone has taken over the removal of these."""
    _suspended: bool = False
    _reserved: dict[int, Member | Failure] = field(default_factory=dict)
    _committed: Goal | None = None

    def members(self) -> Iterator[Member]:
        yield from (slot.member for slot in self.slots.values() if slot.member)
        yield from self.leaving

    def being_removed(self) -> list[Member]:
        """The members that failed or are leaving, and whose ids are not yet free to go."""
        return [one for one in self.members() if self._given_up(one) and not self._removed(one)]

    def settled(self, generation: int, link: Link) -> bool:
        """Is it certain that a new plan would change nothing?"""
        goal = self._committed
        return (
            goal is not None
            and (goal.generation, goal.link) == (generation, link)
            and not (self.leaving or self._reserved)
            and all(slot.member and not slot.failure for slot in self.slots.values())
        )

    def member_spec(self, desired: Desired, item: Item) -> MemberSpec:
        return MemberSpec(
            item.digest,
            item.content,
            desired.endpoint,
            desired.timeout,
            desired.sends,
            self.once,
            registered=desired.registered,
        )

    def reserve(self, goal: Goal) -> None:
        """Set an id aside for each item that needs one, or note why there is none."""
        needy = {
            item.id: item
            for item in goal.desired.items
            if self._change(item, goal) in (_Change.NEW_ID, _Change.FIRST_ID)
        }
        # An id from an earlier call is kept while its item needs it, because a write that failed may have stored it.
        for item_id, member in self._reserved_members().items():
            if item_id not in needy or needy[item_id].digest != member.spec.digest:
                del self._reserved[item_id]
                self.engine.drop(member)
        self.count()
        for item in needy.values():
            if not isinstance(self._reserved.get(item.id), Member):
                self._reserved[item.id] = self._take_id(goal.desired, item)

    def plan(self, goal: Goal) -> Plan:
        """What the claim must become, once `reserve` has been called. This changes nothing."""
        slots = {item.id: self._planned(item, goal) for item in goal.desired.items}
        staying = {slot.member for slot in slots.values()}
        leaving = [one for one in self.members() if one not in staying and not self._removed(one)]
        entries = tuple(slot.entry for slot in slots.values())
        subs = (member.subscription for member in (*staying, *leaving) if member)
        claim = Claim(
            revision=max(self.claim.revision, *(entry.revision for entry in entries)),
            entries=entries,
            leaving=tuple(sorted({member.subscription.id for member in leaving})),
            endpoint=goal.desired.endpoint,
            routed=self.claim.routed or goal.desired.route,
            own_requestor_ids=tuple(sorted({sub.id for sub in subs if sub.requestor_id != REQUESTOR_ID})),
        )
        return Plan(goal, claim, slots, leaving)

    def commit(self, plan: Plan) -> None:
        """Call this once the plan's claim is stored."""
        held, earlier, desired = [*self.members(), *self._reserved_members().values()], self.slots, plan.goal.desired
        self.claim, self.slots, self.leaving, self._reserved = plan.claim, plan.slots, plan.leaving, {}
        self._committed = plan.goal
        # Those that leave go first, so that a node sees the delete before the replacement.
        for member in plan.leaving:
            if member.role is not Role.LEAVING:
                member.holds_route = False
                self.engine.leave(member)
        for item in desired.items:
            slot, spec = plan.slots[item.id], self.member_spec(desired, item)
            asked = item.id not in earlier or earlier[item.id].entry.revision != slot.entry.revision
            if slot.member and (asked or slot.member.spec != spec):
                self.engine.want(slot.member, spec, asked)
        self.set_suspended(self._suspended)
        staying = set(self.members())
        for member in held:
            if member not in staying:
                self.engine.drop(member)
        self.tombstoned = [member for member in self.tombstoned if member in staying]
        self.count()
        if any(not (slot.member or slot.no_id) for slot in self.slots.values()):
            self.changed()  # The item came to need a new id only after `reserve`.

    def set_suspended(self, suspended: bool) -> None:
        """Items are suspended at once. They return only with the next claim, which asks for them again: until that is
        stored, a new leader would believe a status which says that the node has nothing."""
        self._suspended = suspended
        for slot in self.slots.values() if suspended else ():
            if slot.member and planner.keeps(slot.member):
                self.engine.suspend(slot.member)

    def doubt(self) -> None:
        """Every id is deleted at the node and sent again. A refusal that was final counts as one of an earlier spec."""
        for member in self.members():
            self.engine.doubt(member)
        self.slots = {item: replace(slot, generation=0) if slot.failure else slot for item, slot in self.slots.items()}

    def fail_all(self, failure: Failure) -> None:
        for item, slot in self.slots.items():
            if slot.member:
                self.engine.fail(slot.member, failure)
            elif not slot.no_id:
                self.slots[item] = replace(slot, no_id=failure)

    def leave_all(self) -> None:
        """Call this once the cluster shows that the resource is being deleted."""
        for member in self.members():
            if member.role is not Role.LEAVING:
                self.engine.leave(member)

    def release_routes(self) -> None:
        for member in self.members():
            self.engine.release_route(member)

    def drop_all(self) -> None:
        """Call this once the resource is gone, and its claim with it."""
        for member in [*self.members(), *self._reserved_members().values()]:
            self.engine.drop(member)
        self.slots, self.leaving, self.tombstoned, self._reserved = {}, [], [], {}
        self.quotas.forget(self.changed)
        self.charge(Usage(self.usage.namespace))
        # A reference cycle with the resource would be freed only by a full collection, and those are rare.
        self.changed = lambda: None

    def charge(self, usage: Usage) -> None:
        earlier, self.usage = self.usage, usage
        if earlier != usage:
            self.quotas.change(earlier, usage)

    def count(self) -> None:
        """Charge the quotas for the items that hold or have reserved an id."""
        holding = {item for item, slot in self.slots.items() if slot.member} | self._reserved_members().keys()
        self.charge(self.usage._replace(items=len(holding)))

    def _change(self, item: Item, goal: Goal) -> _Change:
        old = self.slots.get(item.id)
        if old is None:
            return _Change.NEW_ID
        ask = item.id in goal.asked or (old.entry.digest, self.claim.endpoint) != (item.digest, goal.desired.endpoint)
        if old.member is None:
            return _Change.NEW_ID if ask else _Change.NONE if self.once and old.no_id else _Change.FIRST_ID
        ask |= old.member.role is Role.SUSPENDED and not self._suspended
        if ask or (old.failure and not self.once and (old.generation != goal.generation or goal.link.ends(old.link))):
            # A report that an equal one has superseded joins that one, or the node would run two copies.
            usable = not (
                self._given_up(old.member) or old.member in self.tombstoned or self.engine.superseded(old.member)
            )
            return _Change.ASK_AGAIN if usable and may_keep_id(old.member.spec.digest, item.digest) else _Change.NEW_ID
        return _Change.FREE_ID if self._removed(old.member) else _Change.NONE

    def _planned(self, item: Item, goal: Goal) -> Slot:
        old, revision = self.slots.get(item.id), self.claim.revision + 1
        match self._change(item, goal), old, self._reserved.get(item.id):
            case _Change.NONE, Slot() as old, _:
                return old if old.failure else Slot(old.entry, old.member, None, goal.generation, goal.link)
            case _Change.FREE_ID, Slot() as old, _:
                return Slot(replace(old.entry, id=0), no_id=old.failure)
            case _Change.ASK_AGAIN, Slot() as old, _:
                entry = replace(old.entry, digest=item.digest, revision=revision)
                return Slot(entry, old.member, None, goal.generation, goal.link)
            case _, _, Member() as member:
                entry = Entry(item.id, member.subscription.id, item.digest, revision, revision)
                return Slot(entry, member, None, goal.generation, goal.link)
            case change, _, failure:
                entry = Entry(item.id, 0, item.digest, revision, revision)
                entry = old.entry if old and change is _Change.FIRST_ID else entry
                return Slot(entry, None, failure, goal.generation, goal.link)

    def _take_id(self, desired: Desired, item: Item) -> Member | Failure:
        replacing = item.id in self.slots and self.slots[item.id].member
        usage = self.usage._replace(items=self.usage.items + (not replacing))
        # Any new id may end as a tombstone. Without room for one, deleting and creating could take every id.
        if refusal := self.quotas.refusal(self.usage, usage._replace(tombstones=1), self.changed):
            return Failure(Reason.QUOTA, refusal)
        member = self.engine.reserve(self.node, self.function, self.member_spec(desired, item), self.changed)
        if member:
            self.charge(usage)
        return member or _NO_FREE_ID

    def _reserved_members(self) -> dict[int, Member]:
        return {item: one for item, one in self._reserved.items() if isinstance(one, Member)}

    def _given_up(self, member: Member) -> bool:
        return member.role is Role.LEAVING or (self.once and member.role is Role.WANTS and not planner.keeps(member))

    def _removed(self, member: Member) -> bool:
        unrecorded = member.role is Role.LEAVING or member.recorded_on is None
        return self._given_up(member) and unrecorded and (member in self.tombstoned or self.engine.released(member))
