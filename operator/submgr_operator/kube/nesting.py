"""Parsing the API server's JSON. It stores values nested 10,000 deep, but Python's parsers give up near 1,000, and
one such object would fail every list and watch of its kind."""

import asyncio
import contextlib
import re
from typing import Any

import orjson

DEEPEST = 300
"""More than the 255 levels that orjson writes, so a value that was cut can never be stored or sent as if whole."""
_UP_TO_A_BRACKET = re.compile(rb'(?:[^"\[\]{}]++|"(?:[^"\\]++|\\.)*+")*+(?:([\[{])|[\]}])')


async def parse(text: bytes) -> dict[str, Any]:
    """The document, with null for whatever lies deeper than DEEPEST. Raises ValueError."""
    try:
        document = orjson.loads(text)
        orjson.dumps(document)  # the quickest way to learn whether it is deep
    except (orjson.JSONDecodeError, orjson.JSONEncodeError):
        document = orjson.loads(await asyncio.to_thread(_cut, text))
    if not isinstance(document, dict):
        raise ValueError("the answer is not a JSON object")
    return document


def _cut(text: bytes) -> bytes:
    kept, kept_from, depth, position = [], 0, 0, 0
    while found := _UP_TO_A_BRACKET.match(text, position):
        position = found.end()
        depth += 1 if found[1] else -1
        if found[1] and depth == DEEPEST + 1:
            kept.append(text[kept_from : position - 1] + b"null")
        elif not found[1] and depth == DEEPEST:
            kept_from = position
    return b"".join([*kept, text[kept_from:]])


def sendable(status: dict[str, Any]) -> dict[str, Any]:
    """The status without its fields that are nested too deep to be sent. The operator cannot have written those."""
    kept = {}
    for name, value in status.items():
        with contextlib.suppress(orjson.JSONEncodeError):
            orjson.dumps({"status": {name: value}})
            kept[name] = value
    return kept
