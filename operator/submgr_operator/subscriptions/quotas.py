"""How many items, bytes and tombstones one xApp, one namespace and all resources together may hold."""

import heapq
import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from pydantic.alias_generators import to_camel

from submgr_core.scheduler import Waiters
from submgr_operator.settings import Controls


class Usage(NamedTuple):
    """What one resource or one tombstone counts for."""

    namespace: str
    host: str = ""
    """The xApp's. Anyone can name any host, so each namespace has a quota of its own for it."""
    items: int = 0
    size: int = 0
    tombstones: int = 0

    def amounts(self) -> dict[tuple[str, str], int]:
        """The amounts by setting and by whose quota it is."""
        namespace = f"namespace {self.namespace}"
        xapp = f"xApp {self.host.lower().rstrip('.')} in {namespace}"
        return {
            ("max_items_per_xapp", xapp): self.items,
            ("max_items_per_namespace", namespace): self.items,
            ("max_tombstones_per_namespace", namespace): self.tombstones,
            ("max_bytes_per_xapp", xapp): self.size,
            ("max_bytes_per_namespace", namespace): self.size,
            ("max_bytes", "all subscriptions together"): self.size,
        }


class Level(NamedTuple):
    setting: str
    whose: str
    used: int
    limit: int


class Quotas:
    def __init__(self, controls: Callable[[], Controls]) -> None:
        self._controls = controls
        self._used: Counter[tuple[str, str]] = Counter()
        self._waiting: dict[tuple[str, str], Waiters] = {}

    def refusal(self, old: Usage, new: Usage, when_free: Callable[[], None] | None = None) -> str | None:
        """Why a resource cannot go from `old` to `new`, if so. Then `when_free` is called once there may be room."""
        for quota, more in _differences(old, new).items():
            setting, whose = quota
            if more > 0 and 0 < (limit := getattr(self._controls(), setting)) < self._used[quota] + more:
                if when_free:
                    self._waiting.setdefault(quota, Waiters(partial(self._room, quota))).add(when_free, more)
                return f"{whose} may hold {limit} {setting.split('_')[1]} (controls.{to_camel(setting)})"
        return None

    def fullest(self, count: int) -> list[Level]:
        controls = self._controls()
        limited = ((*quota, used, getattr(controls, quota[0])) for quota, used in self._used.items())
        fullest = heapq.nlargest(count, (one for one in limited if one[3]), key=lambda one: one[2] / one[3])
        return [Level(to_camel(setting), whose, used, limit) for setting, whose, used, limit in fullest]

    def change(self, old: Usage, new: Usage) -> None:
        for quota, more in _differences(old, new).items():
            self._used[quota] += more
            if not self._used[quota]:
                del self._used[quota]
            if more < 0 and quota in self._waiting:
                self._waiting[quota].offer()

    def forget(self, when_free: Callable[[], None]) -> None:
        """Whoever waited with this callback is gone."""
        for quota, waiting in list(self._waiting.items()):
            waiting.discard(when_free)
            if not waiting:
                del self._waiting[quota]

    def _room(self, quota: tuple[str, str]) -> float:
        return (getattr(self._controls(), quota[0]) or math.inf) - self._used[quota]


def _differences(old: Usage, new: Usage) -> dict[tuple[str, str], int]:
    differences = new.amounts()
    for quota, amount in old.amounts().items():
        differences[quota] = differences.get(quota, 0) - amount
    return differences
