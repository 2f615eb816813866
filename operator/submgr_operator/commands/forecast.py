"""What becomes of the instance ids and the quotas when some subscriptions get other specs. Nothing here does I/O."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

import orjson

from submgr_core.subscriptions.model import Reason, is_report
from submgr_operator.kube.api import Json, Key
from submgr_operator.settings import Controls
from submgr_operator.subscriptions import status
from submgr_operator.subscriptions.allocation import may_keep_id
from submgr_operator.subscriptions.annotations import CLAIMS, Claim
from submgr_operator.subscriptions.desired import Desired, InvalidSpec, Item
from submgr_operator.subscriptions.quotas import Quotas, Usage
from submgr_operator.subscriptions.store import Stored, size_of


class Outcome(StrEnum):
    """What becomes of one item."""

    MADE = "made"
    SHARED = "shared"
    """It joins an equal report, so it needs no id of its own."""
    REPLACED = "replaced"
    """It gets a new subscription in place of its present one, with a gap between their indications."""
    UPDATED = "updated"
    """It keeps its id, and the node gets its new policy or its indications another route."""
    SUSPENDED = "suspended"
    """It holds an id, and is kept off the node."""
    RESUMED = "resumed"
    DELETED = "deleted"
    REFUSED = "refused"
    """There is no id or no room in a quota for it."""
    UNCHANGED = "unchanged"


class Refusal(NamedTuple):
    reason: str
    message: str


class _Held(NamedTuple):
    instance_id: int
    digest: str


class Forecast:
    """The ids that are yet to be handed out are negative here."""

    def __init__(self, stored: Iterable[Stored], controls: Controls, tombstones: int) -> None:
        self.quotas = Quotas(lambda: controls)
        self.refusals: list[Refusal] = []
        self._controls = controls
        self._items: dict[Key, dict[int, _Held]] = {}
        self._endpoints: dict[Key, str] = {}
        self._usage: dict[Key, Usage] = {}
        self._suspended: set[Key] = set()
        self._members: Counter[int] = Counter()
        self._reports: defaultdict[tuple[str, int, str], list[int]] = defaultdict(list)
        self._octets: dict[bytes, int] = {}
        self._made = 0
        self._freed: set[int] = set()
        for one in stored:
            if not one.deleting:
                self._take_in(one)
        self.ids_before = len(self._members) + tombstones
        self._running_before = self._running()

    @property
    def made(self) -> int:
        """The E2 subscriptions that the nodes are asked for."""
        return len(self._running() - self._running_before)

    @property
    def ended(self) -> int:
        """The E2 subscriptions that lose their last member that is not suspended."""
        return len(self._running_before - self._running())

    @property
    def ids_after(self) -> int:
        return self.ids_before + self._made - len(self._freed)

    def delete(self, key: Key) -> Counter[Outcome]:
        items = self._items.pop(key, {})
        self._leave(items.values())
        self._charge(key, Usage(key[0]))
        return Counter({Outcome.DELETED: len(items)})

    def set_suspended(self, key: Key, suspend: bool) -> Counter[Outcome]:
        return Counter({self._switch(key, suspend): len(self._items.get(key, ()))})

    def apply(self, key: Key, spec: Json, desired: Desired) -> Counter[Outcome]:
        old, usage = self._items.get(key, {}), self._usage.get(key, Usage(key[0]))
        sized = Usage(key[0], spec["xapp"]["host"], usage.items, size_of(spec) + desired.octets)
        if refusal := self.quotas.refusal(usage, sized):
            self.refusals.append(Refusal(Reason.QUOTA, refusal))
            return Counter({Outcome.REFUSED: len(desired.items)})
        self._charge(key, sized)
        new: dict[int, _Held] = {}
        outcomes: Counter[Outcome] = Counter()
        switched = self._switch(key, suspend := bool(spec.get("suspend")))
        for item in desired.items:
            outcome, instance_id = self._place(key, spec, desired, item, old.get(item.id))
            if outcome is Outcome.UNCHANGED:
                outcome = switched
            elif suspend and instance_id:
                outcome = Outcome.SUSPENDED
            outcomes[outcome] += 1
            if instance_id:
                new[item.id] = _Held(instance_id, item.digest)
                self._members[instance_id] += 1
                self._freed.discard(instance_id)
        outcomes[Outcome.DELETED] = len(old.keys() - {item.id for item in desired.items})
        self._leave(old.values())
        self._items[key], self._endpoints[key] = new, desired.endpoint
        self._charge(key, sized._replace(items=len(new)))
        return outcomes

    def _switch(self, key: Key, suspend: bool) -> Outcome:
        if suspend == (key in self._suspended):
            return Outcome.UNCHANGED
        self._suspended ^= {key}
        return Outcome.SUSPENDED if suspend else Outcome.RESUMED

    def _running(self) -> set[int]:
        running = (items for key, items in self._items.items() if key not in self._suspended)
        return {held.instance_id for items in running for held in items.values()}

    def _place(self, key: Key, spec: Json, desired: Desired, item: Item, old: _Held | None) -> tuple[Outcome, int]:
        if old and may_keep_id(old.digest, item.digest):
            same = (old.digest, self._endpoints[key]) == (item.digest, desired.endpoint)
            return Outcome.UNCHANGED if same else Outcome.UPDATED, old.instance_id
        usage = self._usage[key]
        more = usage._replace(items=usage.items + (old is None))
        if refusal := self.quotas.refusal(usage, more):
            self.refusals.append(Refusal(Reason.QUOTA, refusal))
            return Outcome.REFUSED, 0
        equal = self._reports[spec["node"], spec["ranFunctionId"], item.digest] if is_report(item.digest) else []
        may_share = self._controls.merge_subscriptions or not desired.registered
        if shared := next((one for one in equal if may_share and self._members[one]), 0):
            self._charge(key, more)
            return Outcome.SHARED, shared
        if self.ids_after - (old is not None and self._members[old.instance_id] == 1) >= self._controls.max_instance_id:
            self.refusals.append(Refusal(Reason.NO_FREE_ID, "all instance ids would be in use"))
            return Outcome.REFUSED, 0
        self._charge(key, more)
        self._made += 1
        equal.append(-self._made)
        return Outcome.REPLACED if old else Outcome.MADE, -self._made

    def _leave(self, items: Iterable[_Held]) -> None:
        for held in items:
            self._members[held.instance_id] -= 1
            if not self._members[held.instance_id]:
                self._freed.add(held.instance_id)

    def _charge(self, key: Key, usage: Usage) -> None:
        self.quotas.change(self._usage.get(key, Usage(key[0])), usage)
        self._usage[key] = usage

    def _take_in(self, stored: Stored) -> None:
        claim = CLAIMS.load(stored.claim, stored.key) or Claim()
        items = self._items[stored.key] = {one.item: _Held(one.id, one.digest) for one in claim.entries if one.id}
        self._endpoints[stored.key] = claim.endpoint
        self._switch(stored.key, stored.suspended)
        for held in items.values():
            self._members[held.instance_id] += 1
            self._reports[stored.node, stored.function, held.digest].append(held.instance_id)
        if items or status.was_admitted(stored):
            self._charge(stored.key, Usage(stored.key[0], stored.host, len(items), stored.size + self._encoded(stored)))

    def _encoded(self, stored: Stored) -> int:
        """The children of a set have the same items, which are encoded only once."""
        spec = stored.spec
        if (items := orjson.dumps(spec["items"])) not in self._octets:
            try:
                self._octets[items] = Desired.parse(spec).octets
            except InvalidSpec:
                self._octets[items] = 0
        return self._octets[items]
