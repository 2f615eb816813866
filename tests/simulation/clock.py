"""An event loop that jumps to its next timer instead of waiting for it."""

import asyncio


class Spinning(Exception):
    """Work keeps causing more work while no time passes."""


class VirtualLoop(asyncio.BaseEventLoop):
    def __init__(self):
        super().__init__()
        self._now = 1.0
        self._turns = 0
        self._selector = self

    def time(self):
        return self._now

    def select(self, timeout):
        assert timeout is not None, "everything waits for something that will never happen"
        self._now += timeout
        self._turns = 0 if timeout else self._turns + 1
        if self._turns > 2000:
            raise Spinning
        return ()

    def _process_events(self, events):
        pass
