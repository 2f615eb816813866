"""What a node offers in its KPM RAN function definition, and how a request stands to that."""

from collections.abc import Iterable, Iterator

from submgr_core.e2ap import ActionType
from submgr_core.e2sm.codec import text
from submgr_core.e2sm.kpm import schema
from submgr_core.e2sm.kpm.spec import KpmDefinition, KpmTrigger
from submgr_core.e2sm.model import Asn, E2smError, Json, Named, Offer, Payload, Request, Style, Wish
from submgr_core.spelling import did_you_mean

_FLEXRIC_LONGEST_PERIOD_MS = 10_000
_FORMATS = ("node", "oneUe", "conditional", "matchingUes", "listedUes")
_MEASUREMENTS_AN_ACTION = 256
# OAI reports this distribution only for the bins that it is asked for: layers, MCS tables and MCS indices.
_MCS_BINS = {"binX": {"first": 1, "last": 8}, "binY": {"first": 1, "last": 3}, "binZ": {"first": 0, "last": 31}}
_SRSRAN_MEASUREMENT = "RACH.PreambleDedCell"
"""With all five styles, this marks srsRAN's DU."""
_MCS_DISTRIBUTION = "CARR.PDSCHMCSDist"


def offered(ran_function_definition: bytes) -> Offer:
    function, _ = schema.CODEC.decode_start("Function", ran_function_definition)
    styles = tuple(
        Style(
            style["style"],
            text(style["name"]),
            tuple(text(one["name"]) for one in style["measurements"]),
            tuple(Named(one["id"], text(one["name"])) for one in style["measurements"] if "id" in one),
        )
        for style in function.get("styles", ())
    )
    return Offer(styles, like_flexric={style.style for style in styles} in ({4}, {1, 4}))


def not_offered(request: Request, offer: Offer) -> Iterator[str]:
    if request.type is not ActionType.REPORT:
        yield f"KPM has only report actions, and this one's type is {request.type}"
    if request.definition is None:
        return
    style = request.definition["style"]
    if ("", style) not in offer.by_style:
        yield f"the node does not offer KPM style {style}; it offers {_listed(offer, None) or 'none'}"
        return
    if (format := _FORMATS.index(request.definition["format"][0]) + 1) != style:
        yield f"KPM style {style} needs action definition format {style}, and this one has format {format}"
    for given in _measurements(request.definition):
        if given not in offer.names("", style):
            named = given if isinstance(given, str) else f"id {given}"
            yield f"the node does not offer measurement {named} in KPM style {style}{_hint(given, style, offer)}"


def _measurements(definition: Asn) -> Iterable[str | int]:
    """Their names or ids, each once."""
    types = (measurement["type"] for measurement in schema.wanted(definition)["measurements"])
    return dict.fromkeys(text(given) if kind == "name" else given for kind, given in types if kind)


def _listed(offer: Offer, measurement: str | int | None) -> str:
    return ", ".join(str(key[1]) for key, names in offer.index.items() if measurement is None or measurement in names)


def _hint(given: str | int, style: int, offer: Offer) -> str:
    if elsewhere := _listed(offer, given):
        return f"; it does in style {elsewhere}"
    return did_you_mean(given, offer.names("", style).values()) if isinstance(given, str) else ""


def misreads(request: Request, offer: Offer) -> Iterator[str]:
    """No field gives a node's KPM version, and srsRAN's OID even names an older one than it has."""
    if request.definition is None or (version := request.definition["version"]) == schema.LATEST:
        return
    if offer.like_flexric:
        node = "FlexRIC or OAI, which have v2.03 or later unless they were built for v2.01"
    elif len(offer.styles) == len(_FORMATS) and _SRSRAN_MEASUREMENT in offer.names("", 1):
        node = "srsRAN, which has v3.00 or later"
    else:
        return
    yield f"the action definition has the layout of KPM {version}, but the node looks like {node}; leave `version` out"


def aborts(request: Request, offer: Offer) -> Iterator[str]:
    if request.trigger and request.trigger["format"][1]["period"] > _FLEXRIC_LONGEST_PERIOD_MS:
        yield f"FlexRIC's agent aborts on a reporting period above {_FLEXRIC_LONGEST_PERIOD_MS} ms"
    if request.definition is None:
        return
    kind, body = request.definition["format"]
    if kind not in ("node", "matchingUes"):
        yield "OAI aborts on a KPM style other than 1 and 4"
    for given in _measurements(request.definition):
        if isinstance(given, int):
            yield "OAI aborts on a measurement that is given by id"
        elif not _listed(offer, given):
            yield f"OAI aborts on a measurement that it does not know, such as {given}"
        else:
            continue
        break
    if len(body.get("conditions", ())) > 1:
        yield "FlexRIC's emulator aborts on more than one condition"
    if not all(_is_slice(condition["test"]) for condition in body.get("conditions", ())):
        yield "OAI aborts on any condition but sNSSAI equal to a slice of 1 or 4 octets"


def _is_slice(test: Asn) -> bool:
    form, value = test.get("value", (None, None))
    return (test["type"][0], test.get("operator"), form) == ("sNSSAI", "equal", "octets") and len(value) in (1, 4)


def propose(wish: Wish, offer: Offer) -> list[tuple[Payload, Payload]]:
    """Styles 2 and 5 are left out, since they need the ids of UEs."""
    usable = [style for style in ((4, 3) if wish.per_ue else (1, 4, 3)) if ("", style) in offer.by_style]
    by_style = {style: offer.names("", style) for style in usable}
    known = [name for names in by_style.values() for name in names.values()]
    if not known:
        raise E2smError(f"the node offers no KPM measurement in style {'3 or 4' if wish.per_ue else '1, 3 or 4'}")
    chosen: dict[int, list[str]] = {}
    for name in dict.fromkeys(wish.names or known):
        style = next((style for style, names in by_style.items() if name in names), None)
        if style is None:
            only = _listed(offer, name)
            hint = f" in that way; it does in KPM style {only}" if only else did_you_mean(name, known)
            raise E2smError(f"the node does not offer measurement {name}{hint}")
        chosen.setdefault(style, []).append(name)
    trigger = KpmTrigger(reporting_period_ms=wish.period_ms)
    proposed: list[tuple[Payload, Payload]] = []
    for style, names in chosen.items():
        each = 1 if style == 3 else _MEASUREMENTS_AN_ACTION  # srsRAN reports only one measurement of style 3
        for start in range(0, len(names), each):
            proposed.append((trigger, _definition(style, names[start : start + each], wish, offer)))
    return proposed


def _definition(style: int, names: list[str], wish: Wish, offer: Offer) -> KpmDefinition:
    spec: Json = {"style": style, "measurements": names, "granularityPeriodMs": wish.period_ms}
    if style != 1:
        in_slice = {"test": "sNSSAI", "operator": "equal", "valueHex": f"{wish.sst:02x}"}
        every_ue = {"test": "ul-rSRP", "operator": "lessthan", "value": 1000}
        spec["conditions"] = [in_slice if offer.like_flexric else every_ue]
    elif offer.like_flexric and _MCS_DISTRIBUTION in names:
        spec["labels"] = [{"measurement": _MCS_DISTRIBUTION} | _MCS_BINS]
    return KpmDefinition.model_validate(spec)
