"""The pool of instance ids. A freed id goes to the back, so that late messages do not meet its next owner."""

from collections import deque
from collections.abc import Callable, Container


class Ids:
    """`held` says which ids are in use; ids can be taken out of turn without telling the pool."""

    def __init__(self, held: Container[int], highest: int, after: int) -> None:
        # After a restart the ids above the highest one held are the likeliest to have been free for long.
        start = min(after, highest)
        self._queue = deque[int](
            one for one in (*range(start + 1, highest + 1), *range(1, start + 1)) if one not in held
        )
        self._queued = bytearray(one not in held for one in range(highest + 1))
        self._held = held
        self._waiting: dict[Callable[[], None], None] = {}

    def take(self, when_free: Callable[[], None]) -> int | None:
        """The next id. If there is none, `when_free` is called once one has been freed."""
        while self._queue:
            instance_id = self._queue.popleft()
            self._queued[instance_id] = 0
            if instance_id not in self._held:
                return instance_id
        self._waiting[when_free] = None
        return None

    def free(self, instance_id: int) -> None:
        if instance_id < len(self._queued):
            if self._queued[instance_id]:
                self._queue.remove(instance_id)
            self._queued[instance_id] = 1
            self._queue.append(instance_id)
            waiting, self._waiting = self._waiting, {}
            for wake in waiting:
                wake()
