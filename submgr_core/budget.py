"""What all the connections of one listener may cost together: sockets, memory and time.

When a budget runs out, the address that uses most of it gives way, so a greedy client harms only itself.
"""

import asyncio
import resource
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

MESSAGE_SECONDS = 10.0
"""How long a peer may take to send a message that it has begun, or to read an answer."""
_WANTED_FILES = 65536
_SHARE_OF_FILES = 8  # The operator has six budgets, and the remaining files are for its own calls.


class Budget:
    """`size` is the bytes of unfinished messages and unread answers. `report` hears why a connection was closed."""

    def __init__(self, connections: int, size: int, report: Callable[[str], None]) -> None:
        self.connections = min(connections, _open_files() // _SHARE_OF_FILES)
        self.size = size
        self.report = report
        self._by_address: dict[str, dict[Share, None]] = {}
        self._open = 0
        self._held: dict[Share, int] = {}
        self._total = 0

    def admit(self, transport: asyncio.Transport) -> "Share":
        """Account for a new connection. If there are too many, this one or another is closed."""
        share = Share(self, transport)
        self._by_address.setdefault(share.address, {})[share] = None
        self._open += 1
        if self._open > self.connections:
            crowd = max(self._by_address[share.address], *self._by_address.values(), key=len)
            quietest = min(crowd, key=lambda one: one.heard_at)
            in_use = time.monotonic() - quietest.heard_at < MESSAGE_SECONDS
            loser = share if share in crowd and in_use else quietest
            loser.close(f"the limit of {self.connections} connections is reached, and this address has the most")
        return share

    def hold(self, share: "Share", size: int) -> None:
        """The connection now keeps `size` bytes in memory. One message alone may exceed the budget."""
        self._total += size - self._held.get(share, 0)
        if size:
            self._held[share] = size
        else:
            self._held.pop(share, None)
        while self._total > self.size and len(self._held) > 1:
            by_address = Counter[str]()
            for holder, held in self._held.items():
                by_address[holder.address] += held
            greediest = by_address.most_common(1)[0][0]
            oldest = next(holder for holder in self._held if holder.address == greediest)
            oldest.close(f"unfinished messages hold over {self.size} bytes, and this address has the most")

    def remove(self, share: "Share") -> None:
        self._total -= self._held.pop(share, 0)
        self._open -= 1
        del self._by_address[share.address][share]
        if not self._by_address[share.address]:
            del self._by_address[share.address]


class Share:
    """One connection's part of a budget."""

    def __init__(self, budget: Budget, transport: asyncio.Transport) -> None:
        self.address = str((transport.get_extra_info("peername") or ["a peer"])[0])
        self.heard_at = time.monotonic()
        self._budget: Budget | None = budget
        self._transport = transport
        self._deadline: asyncio.TimerHandle | None = None

    def hold(self, size: int) -> None:
        self.heard_at = time.monotonic()
        if self._budget:
            self._budget.hold(self, size)

    def start_clock(self, what: str) -> None:
        """Close the connection unless `stop_clock` comes in time. A clock that runs already is left alone."""
        if self._budget and not self._deadline:
            reason = f"{what} took over {MESSAGE_SECONDS:g} s"
            self._deadline = asyncio.get_running_loop().call_later(MESSAGE_SECONDS, self.close, reason)

    def stop_clock(self) -> None:
        if self._deadline:
            self._deadline.cancel()
            self._deadline = None

    def close(self, reason: str = "") -> None:
        """Call this when the connection has ended. With a reason, it ends the connection."""
        budget, self._budget = self._budget, None
        if budget:
            self.stop_clock()
            budget.remove(self)
            if reason:
                self._transport.abort()
                budget.report(f"closed a connection with {self.address}: {reason}")


def _open_files() -> int:
    """How many files the process may open, after asking for more than the usual 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _WANTED_FILES if hard == resource.RLIM_INFINITY else min(hard, _WANTED_FILES)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return wanted
        return soft
    return wanted
