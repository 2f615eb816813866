"""The live table: the latest value of each measurement, with its trend and age."""

import heapq
import io
import re
import sys
import time
from collections.abc import Iterable
from functools import lru_cache

from rich.console import Console
from rich.live import Live
from rich.table import Column, Table
from rich.text import Text

from submgr_operator.commands.text import printable
from submgr_operator.watch.formats import as_number, label_text
from submgr_operator.watch.outlet import Outlet
from submgr_operator.watch.series import MAX_SERIES, Latest, Name, Value

_BARS = "▁▂▃▄▅▆▇█"
_TREND = 10
_KEPT_SECONDS = 60.0
_LONGEST_VALUE = 32


class LiveTable:
    """On a terminal it is drawn again at each `refresh`. Elsewhere it is printed once, by `close`."""

    def __init__(self, outlet: Outlet) -> None:
        self.latest = Latest(MAX_SERIES, _TREND, _KEPT_SECONDS)
        self._outlet = outlet
        self._drawn = io.StringIO()
        width = None if outlet.terminal else sys.maxsize
        self._console = Console(file=self._drawn, force_terminal=outlet.terminal, width=width, highlight=False)
        self._live = Live(console=self._console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)

    def refresh(self) -> None:
        self.latest.expire(time.monotonic())
        if self._outlet.terminal and self.latest.series and not self._outlet.behind:
            self._live.start()
            self._live.update(self._table(max(self._console.height - 3, 1)), refresh=True)
            self._send()

    def print_above(self, text: str) -> None:
        self._console.print(Text(text), soft_wrap=True)
        self._send()

    def close(self) -> None:
        if self._live.is_started:
            self.refresh()
            self._live.stop()
        elif self.latest.series:
            self._console.print(self._table(len(self.latest.series)))
        self._send()

    def _send(self) -> None:
        self._outlet.write(self._drawn.getvalue().encode())
        self._drawn.seek(0)
        self._drawn.truncate()

    def _table(self, room: int) -> Table:
        # Only the measurement may wrap, so that it is what gives way on a narrow terminal.
        columns = (
            Column("NODE", no_wrap=True),
            Column("UE", no_wrap=True),
            Column("MEASUREMENT"),
            Column("VALUE", no_wrap=True, justify="right"),
            Column("TREND", no_wrap=True, style="cyan"),
            Column("AGE", no_wrap=True, justify="right"),
        )
        table, now = Table(*columns, box=None, pad_edge=False, caption_justify="left"), time.monotonic()
        for name in heapq.nsmallest(room, self.latest.series, key=_order):
            series = self.latest.series[name]
            measurement = f"{name.measurement}{{{label_text(name.labels)}}}" if name.labels else name.measurement
            value = _value(series.values[-1]) + ("" if series.reliable else "?")
            cells = name.node, name.ue or "-", measurement, value, _trend(series.values), _age(now - series.updated)
            table.add_row(*(Text(printable(cell), no_wrap=True, overflow="ellipsis") for cell in cells))
        if (more := len(self.latest.series) - room) > 0:
            table.caption = f"and {more} more; -o csv writes them all"
        return table


def _order(name: Name) -> tuple[bool, str, str]:
    """Within one UE, measurements keep the order in which the node sends them. The bins of distributions come last,
    because OAI's 768 would push everything else off the screen."""
    return any(key.startswith("bin") for key, _ in name.labels), name.node, _padded(name.ue)


@lru_cache(4096)
def _padded(ue: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), ue)


def _value(value: Value) -> str:
    text = "-" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)
    return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 1] + "…"


def _trend(values: Iterable[Value]) -> str:
    """One bar for each value, from the lowest of them to the highest. What is no number leaves a gap."""
    numbers = list(map(as_number, values))
    known = [number / 2 for number in numbers if number is not None]  # halved, so that no difference overflows
    if not known:
        return ""
    low, span = min(known), max(known) - min(known) or 1.0
    return "".join(" " if one is None else _BARS[round((one / 2 - low) / span * (len(_BARS) - 1))] for one in numbers)


def _age(seconds: float) -> str:
    return f"{int(seconds)}s" if seconds < 120 else f"{int(seconds / 60)}m"
