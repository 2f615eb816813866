"""Reports as text that fits 100 columns."""

import json
import sys
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

WIDTH = 100
Row = tuple[str, str]
"""A label and its text."""
_LABEL = 16


def printable(text: str) -> str:
    """Text from files, xApps and nodes must not steer the terminal."""
    return text if text.isprintable() else "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def show(report: Any, output: str, as_text: Callable[[Any], str]) -> None:
    shown, encoding = json.dumps(report, indent=2) if output == "json" else as_text(report), sys.stdout.encoding
    print(shown.encode(encoding, "backslashreplace").decode(encoding))  # A CI job's locale may be ASCII.


def wrap(text: str, first: str = "", indent: int = 0, max_lines: int | None = None) -> str:
    """Only a word that no line could hold is broken."""
    text = printable(text)
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=first,
        subsequent_indent=" " * indent,
        break_long_words=max(map(len, text.split()), default=0) > WIDTH - indent,
        break_on_hyphens=False,
        max_lines=max_lines,
    )


def labelled(rows: Iterable[Row], max_lines: int | None = None) -> str:
    return "\n".join(wrap(text, f"{label:<{_LABEL - 1}} ", _LABEL, max_lines) for label, text in rows)


def under(label: str, texts: Iterable[str]) -> list[Row]:
    """Rows of which only the first has the label."""
    return [("" if number else label, text) for number, text in enumerate(texts)]


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """The last column takes the room that is left, and wraps."""
    cells = [head, *([printable(str(cell)) for cell in row] for row in rows)]
    widths = [max(len(row[column]) for row in cells) + 2 for column in range(len(head) - 1)]
    lines = []
    for *firsts, last in cells:
        start = "".join(cell.ljust(width) for cell, width in zip(firsts, widths, strict=True))
        if len(start) > WIDTH - 12:
            lines.append(wrap("  ".join((*firsts, last)), indent=2))
        else:
            lines.append(wrap(last, start, len(start)) or start.rstrip())
    return "\n".join(lines)


def few(values: Iterable[object], most: int = 5) -> str:
    listed = list(map(str, values))
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def quota(level: dict[str, Any]) -> str:
    used, limit = level["used"], level["limit"]
    amounts = (
        f"{used / 2**20:,.2f} of {round(limit / 2**20, 2):,g} MiB"
        if "Bytes" in level["setting"]
        else f"{used:,} of {limit:,}"
    )
    return f"{amounts} ({level['setting']}) for {level['whose']}"
