"""Faults of the outside world, counted every time and logged once."""

import logging
import time
from collections import Counter

log = logging.getLogger("submgr")
counts: Counter[str] = Counter()

_QUIET_SECONDS = 600
_DETAILS_PER_KIND = 10
_logged: dict[str, tuple[float, set[str]]] = {}


def report(kind: str, detail: str, **fields: object) -> None:
    """Count a problem. Each detail is logged once in ten minutes, and a flood of one kind is cut off."""
    counts[kind] += 1
    since, details = _logged.get(kind, (-_QUIET_SECONDS, set()))
    if time.monotonic() - since >= _QUIET_SECONDS:
        details = set()
        _logged[kind] = (time.monotonic(), details)
    if detail not in details and len(details) < _DETAILS_PER_KIND:
        details.add(detail)
        log.warning(detail, extra={"problem": kind, **fields})


def describe(error: BaseException) -> str:
    """An error as a sentence part. Timeouts and some socket errors have no text of their own."""
    return "no answer in time" if isinstance(error, TimeoutError) else str(error) or type(error).__name__
