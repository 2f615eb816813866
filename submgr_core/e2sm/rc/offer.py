"""What a node offers in its RC RAN function definition, and how a request stands to that."""

from collections.abc import Iterable, Iterator

from submgr_core.e2sm.codec import text
from submgr_core.e2sm.model import Asn, E2smError, Json, Named, Offer, OfferedOtherwise, Payload, Request, Style, Wish
from submgr_core.e2sm.rc import schema
from submgr_core.e2sm.rc.actions import RcDefinition
from submgr_core.e2sm.rc.triggers import RcTrigger
from submgr_core.spelling import did_you_mean

_TYPES = ("report", "insert", "policy", "control")
_IDS_SHOWN = 8
# Reconfiguration, measurement report, set-up complete and security mode complete, which are all that OAI can copy.
_RRC_MESSAGES = (("DL-DCCH", 0), ("UL-DCCH", 0), ("UL-DCCH", 2), ("UL-DCCH", 5))
# For each report style that needs no further knowledge, the events that give all that it can report.
_ALL_EVENTS: dict[int, Json] = {
    1: {},  # The messages' numbers depend on the node.
    3: {"nodeChanges": [{"change": 1}, {"change": 2}]},
    4: {"ueChanges": [{"rrcStates": ["any"]}]},
    5: {"onDemand": True},
}


def offered(ran_function_definition: bytes) -> Offer:
    function, _ = schema.CODEC.decode_start("Function", ran_function_definition)
    triggers = function.get("trigger", {}).get("styles", ())
    listed = [(type, style) for type in _TYPES for style in function.get(type, {}).get("styles", ())]
    # FlexRIC writes every format, and a report's trigger style, one too low. No format is 0 in the standard.
    too_low = any(style.get("headerFormat") == 0 for _, style in listed)
    styles = tuple(
        Style(
            style["style"],
            text(style["name"]),
            type=type,
            trigger=style["trigger"] + (too_low and type == "report") if "trigger" in style else None,
            action=Named(action["id"], text(action["name"])) if action else None,
            parameters=tuple(_flat((action or style).get("parameters", ()))),
        )
        for type, style in listed
        for action in style.get("actions", [None])
    )
    return Offer(styles, tuple(Named(one["style"], text(one["name"])) for one in triggers), like_flexric=too_low)


def _flat(parameters: Iterable[Asn]) -> Iterator[Named]:
    for parameter in parameters:
        yield Named(parameter["id"], text(parameter["name"]))
        if "nested" in parameter and (members := parameter["nested"]["kind"][1]):
            yield from _flat(members["items"])


def not_offered(request: Request, offer: Offer) -> Iterator[str]:
    trigger = request.trigger and schema.TRIGGER_STYLES[request.trigger["format"][0]]
    if trigger and offer.triggers and trigger not in dict(offer.triggers):
        yield f"the node does not offer RC trigger style {trigger}; it offers {_some(dict(offer.triggers))}"
    if request.definition is None:
        return
    number, (kind, body) = request.definition["style"], request.definition["format"]
    if not kind.startswith(request.type):
        yield f"the action's type is {request.type}, but its definition has the format of an RC {kind.rstrip('s')}"
        return
    if kind == "inserts":
        return
    what = f"RC {kind} style {number}"
    styles = offer.by_style.get((kind, number))
    if styles is None:
        others = _some(style for type, style in offer.by_style if type == kind)
        yield f"the node does not offer {what}; it offers {others}"
        return
    if trigger and styles[0].trigger != trigger:
        yield f"the node offers {what} with trigger style {styles[0].trigger}, not {trigger}"
    indication = body.get("indication")
    if indication and styles[0].action and (kind, number, indication) not in offer.index:
        others = _some(style.action.id for style in styles if style.action)
        yield f"the node does not offer indication {indication} in {what}; it offers {others}"
    elif names := offer.names(kind, number, indication):
        for id in dict.fromkeys(wanted["id"] for wanted in body.get("parameters", ())):
            if id not in names:
                others = _some(f"{one} ({name})" for one, name in names.items())
                yield f"the node does not offer parameter {id} in {what}; it offers {others}"


def _some(things: Iterable[object]) -> str:
    listed = list(things)
    return ", ".join(map(str, listed[:_IDS_SHOWN])) + (" and more" if len(listed) > _IDS_SHOWN else "") or "none"


def aborts(request: Request, offer: Offer) -> Iterator[str]:
    """Nothing is known beyond what aborts FlexRIC's agent in every service model."""
    return iter(())


def propose(wish: Wish, offer: Offer) -> list[tuple[Payload, Payload]]:
    usable = [one for one in offer.styles if one.type == "report" and one.trigger in _ALL_EVENTS and one.parameters]
    known = [parameter.name for style in usable for parameter in style.parameters]
    unknown = next((name for name in wish.names if name not in known), None)
    for style in offer.styles:
        if any(parameter.name == unknown for parameter in style.parameters):
            cure = "only a RIC Control can set it" if style.type == "control" else "that needs an E2Subscription"
            raise OfferedOtherwise(f"the node offers {unknown} in RC {style.type} style {style.style}, and {cure}")
    if not known:
        raise E2smError("the node offers no RC report on messages, on changes or on demand")
    if unknown is not None:
        raise E2smError(f"the node does not offer RC parameter {unknown}{did_you_mean(unknown, known)}")
    # The standard counts the messages of a class from 0, and OAI from 1.
    messages = [{"rrc": {"channel": channel, "message": id + offer.like_flexric}} for channel, id in _RRC_MESSAGES]
    proposed: list[tuple[Payload, Payload]] = []
    for style in usable:
        if parameters := [{"id": id} for id, name in style.parameters if name in (wish.names or known)]:
            definition = RcDefinition.model_validate({"style": style.style, "parameters": parameters})
            proposed.append(
                (RcTrigger.model_validate(_ALL_EVENTS[style.trigger or 0] or {"messages": messages}), definition)
            )
    return proposed
