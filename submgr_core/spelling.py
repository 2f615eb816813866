"""The name that someone may have meant, found in a time that does not depend much on how many names there are."""

import bisect
import difflib
from collections.abc import Iterable

_NEIGHBOURS = 8
_COMPARED_CHARACTERS = 64


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """The end of a sentence, such as `; did you mean CQI?`, or nothing if no known name is close."""
    by_key = {one.lower()[:_COMPARED_CHARACTERS]: one for one in known}
    key = name.lower()[:_COMPARED_CHARACTERS]
    # A typo leaves the start or the end of a name whole, so only its neighbours in those two orders are compared.
    backwards = _neighbours(key[::-1], (one[::-1] for one in by_key))
    candidates = {*_neighbours(key, by_key), *(one[::-1] for one in backwards)}
    return "".join(f"; did you mean {by_key[one]}?" for one in difflib.get_close_matches(key, candidates, n=1))


def _neighbours(key: str, keys: Iterable[str]) -> list[str]:
    ordered = sorted(keys)
    place = bisect.bisect(ordered, key)
    return ordered[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS]
