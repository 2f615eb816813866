"""The latest values of each measurement, for the live table and for Prometheus."""

import time
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from submgr_core.e2sm.model import Labels, Row
from submgr_operator.watch.receiver import QUIET_PERIODS, Stream

MAX_SERIES = 50_000
MAX_TEXT = 256
"""Names and values from a node are cut to this many characters."""
_UNPERIODIC_SECONDS = 300.0

Value = int | float | str | None


class Name(NamedTuple):
    node: str
    ue: str
    subscription: str
    measurement: str
    labels: Labels


@dataclass(slots=True)
class Series:
    values: deque[Value]
    """The latest is the last."""
    reliable: bool = True
    updated: float = 0.0
    expires: float = 0.0


class Latest:
    """A series ends when it has had no value for three periods, though not before `shortest_life` seconds. So a UE that
    leaves takes its series along. While `limit` series live, values of further ones are refused and counted."""

    def __init__(self, limit: int, history: int, shortest_life: float) -> None:
        self.series: dict[Name, Series] = {}
        self.limit = limit
        self.refused = 0
        self._history = history
        self._shortest_life = shortest_life
        self._expired_at = 0.0

    def add(self, stream: Stream, rows: list[Row]) -> None:
        now = time.monotonic()
        life = max(QUIET_PERIODS * stream.period, self._shortest_life) if stream.period else _UNPERIODIC_SECONDS
        for row in rows:
            name = Name(stream.node, row.ue, stream.subscription, row.measurement[:MAX_TEXT], row.labels)
            series = self.series.get(name)
            if series is None:
                if not self._has_room(now):
                    self.refused += 1
                    continue
                series = self.series[name] = Series(deque(maxlen=self._history))
            series.values.append(row.value[:MAX_TEXT] if isinstance(row.value, str) else row.value)
            series.reliable, series.updated, series.expires = row.reliable, now, now + life

    def expire(self, now: float) -> None:
        self._expired_at = now
        for name in [name for name, series in self.series.items() if series.expires < now]:
            del self.series[name]

    def _has_room(self, now: float) -> bool:
        if len(self.series) >= self.limit and now - self._expired_at > 1.0:
            self.expire(now)
        return len(self.series) < self.limit
