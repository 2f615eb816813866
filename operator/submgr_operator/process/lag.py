"""How late the event loop runs its timers. Everything shares that loop, the renewal of the Lease included."""

import asyncio
import time

from prometheus_client import Histogram

_LOOK_EVERY = 0.25


class LoopLag:
    def __init__(self) -> None:
        self.histogram = Histogram(
            "submgr_event_loop_lag_seconds",
            "How late the event loop ran a timer, measured four times a second.",
            buckets=(0.005, 0.025, 0.1, 0.25, 1, 2.5, 5),
            registry=None,
        )

    async def run(self) -> None:
        while True:
            due = time.monotonic() + _LOOK_EVERY
            await asyncio.sleep(_LOOK_EVERY)
            self.histogram.observe(max(time.monotonic() - due, 0.0))
