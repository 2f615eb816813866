"""What a simulated node sends in E2SM-RC."""

from collections.abc import Iterable

from submgr_core.e2sm.model import Asn, Named, Offer, Style, present
from submgr_core.e2sm.rc import schema


def encode_function_definition(offer: Offer) -> bytes:
    """A definition that reads as this offer. Nested parameters come out side by side, and every format is the first."""
    first = 0 if offer.like_flexric else 1  # FlexRIC writes formats, and a report's trigger style, one too low.
    formats = dict.fromkeys(("format", "headerFormat", "messageFormat", "processFormat", "outcomeFormat"), first)

    def listed(parameters: Iterable[Named]) -> list[Asn] | None:
        return [{"id": id, "name": name.encode()} for id, name in parameters] or None

    def style(entries: list[Style]) -> Asn:
        head = entries[0]
        trigger = (head.trigger or 0) - (offer.like_flexric and head.type == "report")
        actions = [
            present(id=one.action.id, name=one.action.name.encode(), format=first, parameters=listed(one.parameters))
            for one in entries
            if one.action
        ]
        own = {"style": head.style, "name": head.name.encode(), "trigger": trigger}
        return formats | own | present(actions=actions or None, parameters=listed(head.parameters))

    function: Asn = {
        "name": {"short": b"ORAN-E2SM-RC", "oid": b"1.3.6.1.4.1.53148.1.1.2.3", "description": b"RAN Control"}
    }
    if offer.triggers:
        styles = [{"style": id, "name": name.encode(), "format": first} for id, name in offer.triggers]
        function["trigger"] = {"styles": styles}
    for (type, _), entries in offer.by_style.items():
        function.setdefault(type, {"styles": []})["styles"].append(style(entries))
    return schema.CODEC.encode("Function", function)
