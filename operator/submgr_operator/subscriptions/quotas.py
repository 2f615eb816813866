"""How many items one xApp, and one namespace, may hold."""

from collections import Counter
from collections.abc import Callable

from submgr_operator.settings import Controls


class Quotas:
    def __init__(self, controls: Callable[[], Controls]) -> None:
        self._controls = controls
        self._held: Counter[tuple[str, str]] = Counter()
        self._waiting: dict[tuple[str, str], dict[Callable[[], None], None]] = {}

    def refusal(self, xapp: str, namespace: str, more: int, when_free: Callable[[], None] | None = None) -> str | None:
        """Why `more` further items cannot be held, if so. Then `when_free` is called once there may be room."""
        controls = self._controls()
        for who, limit, setting in (
            (("xApp", xapp), controls.max_items_per_xapp, "maxItemsPerXapp"),
            (("namespace", namespace), controls.max_items_per_namespace, "maxItemsPerNamespace"),
        ):
            if limit and self._held[who] + more > limit:
                if when_free:
                    self._waiting.setdefault(who, {})[when_free] = None
                return f"{who[0]} {who[1]} may hold {limit} items (controls.{setting})"
        return None

    def add(self, xapp: str, namespace: str, count: int) -> None:
        for who in (("xApp", xapp), ("namespace", namespace)):
            self._held[who] += count
            if not self._held[who]:
                del self._held[who]
            if count < 0:
                for wake in self._waiting.pop(who, ()):
                    wake()
