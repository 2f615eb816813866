"""What a node offers in its KPM RAN function definition, and how a request stands to that."""

from collections.abc import Iterable, Iterator

from submgr_core.e2ap import ActionType
from submgr_core.e2sm.codec import text
from submgr_core.e2sm.kpm import habits, schema
from submgr_core.e2sm.model import Asn, Named, Offer, Request, Style
from submgr_core.spelling import did_you_mean

_FLEXRIC_LONGEST_PERIOD_MS = 10_000
_FORMATS = ("node", "oneUe", "conditional", "matchingUes", "listedUes")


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
    numbers = {style.style for style in styles}
    cu_cp = numbers == {1} and set(styles[0].measurements) in habits.OAI_CU_CP
    return Offer(styles, like_flexric=numbers in ({4}, {1, 4}) or cu_cp)


def not_offered(request: Request, offer: Offer) -> Iterator[str]:
    if request.type is not ActionType.REPORT:
        yield f"KPM has only report actions, and this one's type is {request.type}"
    if request.definition is None:
        return
    style = request.definition["style"]
    if ("", style) not in offer.by_style:
        yield f"the node does not offer KPM style {style}; it offers {styles_with(offer, None) or 'none'}"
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


def styles_with(offer: Offer, measurement: str | int | None) -> str:
    return ", ".join(str(key[1]) for key, names in offer.index.items() if measurement is None or measurement in names)


def _hint(given: str | int, style: int, offer: Offer) -> str:
    if elsewhere := styles_with(offer, given):
        return f"; it does in style {elsewhere}"
    return did_you_mean(given, offer.names("", style).values()) if isinstance(given, str) else ""


def misreads(request: Request, offer: Offer) -> Iterator[str]:
    """No field gives a node's KPM version, and srsRAN's OID even names an older one than it has."""
    if request.definition is None or (version := request.definition["version"]) == schema.LATEST:
        return
    if offer.like_flexric:
        node = "FlexRIC or OAI, which have v2.03 or later unless they were built for v2.01"
    elif habits.like_srsran(offer):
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
        elif not styles_with(offer, given):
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
