"""The pool of instance ids. A freed id goes to the back, so that late messages do not meet its next owner."""

from collections import deque
from collections.abc import Callable, Collection, Hashable

from submgr_core.scheduler import Waiters

LEAD = 1024
"""More ids than are handed out in the two seconds between renewals of the Lease."""


class Ids:
    """`held` says which ids are in use; ids can be taken out of turn without telling the pool."""

    def __init__(self, held: Collection[int]) -> None:
        self.first = 0
        """Where to begin; by default after the highest id that is held."""
        self.skip = 0
        """How many ids to pass over from there."""
        self._held = held
        self._queue = deque[int]()
        self._queued = bytearray()
        self._waiting = Waiters(self._queue.__len__)
        self._waiting_for: dict[Hashable, dict[Callable[[], None], None]] = {}

    def fill(self, highest: int) -> None:
        """Call once it is known which ids are held."""
        after = (self.first - 1 if self.first else max(self._held, default=0)) + self.skip
        self._queue.extend(one for step in range(highest) if (one := (after + step) % highest + 1) not in self._held)
        self._queued = bytearray(one not in self._held for one in range(highest + 1))

    def ahead(self) -> int:
        """A free id that is neither about to be used nor recently freed; 0 if none is free."""
        return self._queue[min(LEAD, (len(self._queue) - 1) // 2)] if self._queue else 0

    def pass_over(self, unsuitable: Callable[[int], bool], most: int) -> None:
        """Move ids to the back until the next one is suitable, or `most` have been moved."""
        for _ in range(min(most, len(self._queue))):
            if self._queue[0] not in self._held and not unsuitable(self._queue[0]):
                return
            self._queue.rotate(-1)

    def take(self, when_free: Callable[[], None], purpose: Hashable = None) -> int | None:
        """The next id. If there is none, `when_free` is called once one has been freed for it, or is `shared`."""
        if not self._waiting:
            self._waiting_for.clear()
        while self._queue:
            instance_id = self._queue.popleft()
            self._queued[instance_id] = 0
            if instance_id not in self._held:
                return instance_id
        self._waiting.add(when_free)
        self._waiting_for.setdefault(purpose, {})[when_free] = None
        return None

    def shared(self, purpose: Hashable) -> None:
        """Those who wait with this purpose can now join an id that another holds."""
        for wake in self._waiting_for.pop(purpose, ()):
            wake()

    def free(self, instance_id: int) -> None:
        if instance_id < len(self._queued):
            if self._queued[instance_id]:
                self._queue.remove(instance_id)
            self._queued[instance_id] = 1
            self._queue.append(instance_id)
            self._waiting.offer()
