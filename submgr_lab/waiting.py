"""Waiting for a condition instead of for a length of time."""

import asyncio
import inspect
import os
from collections.abc import Callable
from typing import Any


async def until(predicate: Callable[[], Any], timeout: float = 10, what: str | None = None) -> Any:
    """The predicate's first true value; it may be a coroutine function. Fails quoting `what` or its source.
    `timeout` holds for a machine with a core to spare, and is stretched on an overloaded one."""
    clock = asyncio.get_running_loop().time
    started, pause = clock(), 0.002
    while True:
        value = predicate()
        if inspect.isawaitable(value):
            value = await value
        if value:
            return value
        if (waited := clock() - started) > timeout and waited > timeout * _overload():
            raise TimeoutError(f"waited {waited:.3g} s for: {what or _source(predicate)} (last value: {value!r})")
        await asyncio.sleep(pause)
        pause = min(pause * 1.5, 0.05)


def _overload() -> float:
    """How many processes want each core, from 1 to 6."""
    return min(max(os.getloadavg()[0] / (os.cpu_count() or 1), 1), 6)


def _source(predicate: Callable[[], Any]) -> str:
    try:
        return " ".join(inspect.getsource(predicate).split())
    except (OSError, TypeError):
        return repr(predicate)
