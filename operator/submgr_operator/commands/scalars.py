"""Unquoted YAML values as kubectl reads them. Its parser differs from PyYAML's: to it, `0803e7` is a number, `y` is
true, and `12:30` and a date are text."""

import re
from contextlib import suppress

_WORDS: dict[str, bool | float | None] = {
    **dict.fromkeys(("y", "Y", "yes", "Yes", "YES", "true", "True", "TRUE", "on", "On", "ON"), True),
    **dict.fromkeys(("n", "N", "no", "No", "NO", "false", "False", "FALSE", "off", "Off", "OFF"), False),
    **dict.fromkeys(("", "~", "null", "Null", "NULL"), None),
    **{sign + word: float(f"{sign}inf") for sign in ("", "+", "-") for word in (".inf", ".Inf", ".INF")},
    **dict.fromkeys((".nan", ".NaN", ".NAN"), float("nan")),
}
_INTEGER = re.compile(r"[-+]?(0[xX][0-9a-fA-F]+|0[bB][01]+|0[oO][0-7]+|(?P<octal>0[0-7]*)|[1-9][0-9]{0,19})")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")


def plain(text: str) -> str | int | float | bool | None:
    if text in _WORDS:
        return _WORDS[text]
    if text[0] not in "+-.0123456789":
        return text
    digits = text.replace("_", "")
    if (integer := _INTEGER.fullmatch(digits)) and -(2**63) <= (
        value := int(digits, 8 if integer["octal"] else 0)
    ) < 2**64:
        return value
    if _FLOAT.fullmatch(digits):
        with suppress(OverflowError):
            number = float(digits)
            whole = int(number)
            # It reaches the API server as JSON, where 2.0 is written as 2.
            return whole if whole == number and abs(whole) < 2**63 else number
    return text
