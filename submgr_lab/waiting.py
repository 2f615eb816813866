"""Waiting for a condition instead of for a length of time."""

import asyncio
import inspect
from collections.abc import Callable
from typing import Any


async def until(predicate: Callable[[], Any], timeout: float = 10, what: str | None = None) -> Any:
    """The predicate's first true value; it may be a coroutine function. Fails quoting `what` or its source."""
    clock = asyncio.get_running_loop().time
    deadline, pause = clock() + timeout, 0.002
    while True:
        value = predicate()
        if inspect.isawaitable(value):
            value = await value
        if value:
            return value
        if clock() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for: {what or _source(predicate)} (last value: {value!r})")
        await asyncio.sleep(pause)
        pause = min(pause * 1.5, 0.05)


def _source(predicate: Callable[[], Any]) -> str:
    try:
        return " ".join(inspect.getsource(predicate).split())
    except (OSError, TypeError):
        return repr(predicate)
