"""What a node offers in its KPM RAN function definition, and where an action definition asks for more."""

import difflib
from collections.abc import Iterable
from functools import lru_cache

from submgr_core.e2sm.kpm import schema
from submgr_core.e2sm.kpm.spec import KpmDefinition
from submgr_core.e2sm.model import Offer, Style

_MESSAGE_FORMATS = {1: 1, 2: 1, 3: 2, 4: 3, 5: 3}


@lru_cache(64)
def offered(ran_function_definition: bytes) -> Offer:
    styles = schema.decode("Function", ran_function_definition).get("styles", ())
    return Offer(tuple(Style(s["style"], s["name"], tuple(m["name"] for m in s["measurements"])) for s in styles))


def encode_function_definition(styles: Iterable[Style]) -> bytes:
    """What a node with these report styles sends in its E2 setup."""
    function: dict[str, object] = {
        "name": {"short": "ORAN-E2SM-KPM", "oid": schema.OIDS[2], "description": "KPM Monitor"},
        "triggers": [{"style": 1, "name": "Periodic Report", "format": 1}],
    }
    reports = [
        {
            "style": style.style,
            "name": style.name,
            "definitionFormat": style.style,
            "measurements": [{"name": name} for name in style.measurements],
            "headerFormat": 1,
            "messageFormat": _MESSAGE_FORMATS.get(style.style, 1),
        }
        for style in styles
    ]
    return schema.encode("Function", function | {"styles": reports} if reports else function)


def warnings(definition: KpmDefinition, offer: Offer) -> list[str]:
    return list(_warnings(definition.style, definition.measurements, offer))


@lru_cache(256)
def _warnings(number: int, measurements: tuple[str, ...], offer: Offer) -> tuple[str, ...]:
    by_style: dict[int, list[str]] = {}
    for style in offer.styles:
        by_style.setdefault(style.style, []).extend(style.measurements)
    if number not in by_style:
        return (f"the node does not offer KPM style {number}; it offers {', '.join(map(str, by_style)) or 'none'}",)
    by_lower_case = {name.lower(): name for name in by_style[number]}
    found = []
    for name in dict.fromkeys(measurements):
        if name in by_style[number]:
            continue
        hint = ""
        if elsewhere := [str(other) for other, names in by_style.items() if name in names]:
            hint = f"; it does in style {', '.join(elsewhere)}"
        elif nearest := difflib.get_close_matches(name.lower(), by_lower_case, n=1):
            hint = f"; did you mean {by_lower_case[nearest[0]]}?"
        found.append(f"the node does not offer measurement {name} in KPM style {number}{hint}")
    return tuple(found)
