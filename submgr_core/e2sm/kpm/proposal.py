"""The KPM requests that bring what someone wishes to see, in a form that the node can answer and we can read."""

from collections.abc import Iterator

from submgr_core.e2sm.kpm import habits
from submgr_core.e2sm.kpm.offer import styles_with
from submgr_core.e2sm.kpm.spec import KpmDefinition, KpmTrigger
from submgr_core.e2sm.model import LARGEST_INDICATION, E2smError, Json, Offer, OfferedOtherwise, Payload, Slice, Wish
from submgr_core.spelling import did_you_mean

UES_PLANNED_FOR = 64
_ROOM = LARGEST_INDICATION - 256  # less the header and the E2AP around it
_BYTES_A_UE = 32
_BYTES_A_VALUE = 18
"""Its label and a real number, beside its name."""
_MEASUREMENTS_AN_ACTION = 256
_EVERY_UE: Json = {"test": "ul-rSRP", "operator": "lessthan", "value": 1000}


def propose(wish: Wish, offer: Offer) -> list[tuple[Payload, Payload]]:
    trigger = KpmTrigger(reporting_period_ms=wish.period_ms)
    return [
        (trigger, KpmDefinition.model_validate({"style": style, "granularityPeriodMs": wish.period_ms} | part | ues))
        for style, names in _by_style(wish, offer).items()
        for ues in _choices_of_ues(style, wish, offer)
        for part in _parts(style, names, offer)
    ]


def _by_style(wish: Wish, offer: Offer) -> dict[int, list[str]]:
    """Styles 2 and 5 are left out, since they need the ids of UEs."""
    about_ues = (3, 4) if _lacks_tests(wish.kpm_version) else (4, 3)
    usable = [style for style in (about_ues if wish.per_ue else (1, *about_ues)) if ("", style) in offer.by_style]
    if _lacks_tests(wish.kpm_version) and not wish.names:
        usable = [style for style in usable if style != 4] or usable
    by_style = {style: offer.names("", style) for style in usable}
    known = [name for names in by_style.values() for name in names.values()]
    if not known:
        raise E2smError(f"the node offers no KPM measurement in style {'3 or 4' if wish.per_ue else '1, 3 or 4'}")
    chosen: dict[int, list[str]] = {}
    for name in dict.fromkeys(wish.names or known):
        style = next((style for style, names in by_style.items() if name in names), None)
        if style is not None:
            chosen.setdefault(style, []).append(name)
        elif only := styles_with(offer, name):
            raise OfferedOtherwise(
                f"the node does not offer measurement {name} in that way; it does in KPM style {only}"
            )
        else:
            raise E2smError(f"the node does not offer measurement {name}{did_you_mean(name, known)}")
    return chosen


def _lacks_tests(version: str) -> bool:
    """These versions have no test that picks all UEs or a slice, so only the labels of style 3 can do that."""
    return "" < version < "v2.02"


def _choices_of_ues(style: int, wish: Wish, offer: Offer) -> list[Json]:
    """The fields that pick UEs, once for each slice that the node can be asked for."""
    if style == 1:
        if wish.slices:
            wish.note("a value for the whole node covers all its slices; only those of --per-ue are for one")
        return [{}]
    version, slices = wish.kpm_version, wish.slices
    if not version and max(number for _, number in offer.by_style) <= 3:
        version = "v2.00"
        wish.note("the node has no KPM style above 3, so it is asked as version 2.00; --kpm-version chooses another")
    if _lacks_tests(version):
        if style != 3:
            raise E2smError(f"KPM {version} has no condition that picks all UEs or a slice in style {style}")
        labels = [{"sst": one.sst, "sd": one.sd or None} for one in slices] or [{}]
        return [{"version": version, "conditions": [{"label": label}]} for label in labels]
    if slices and habits.like_srsran(offer):
        wish.note("the node looks like srsRAN, which cannot tell slices apart: it is asked once, for all its UEs")
        slices = ()
    if offer.like_flexric:
        slices = slices or (Slice(1),)
        if len(slices) > 1:
            wish.note("OAI keeps one set of counters for all requests, so several slices disturb each other's rates")
    tests = [{"test": "sNSSAI", "operator": "equal", "valueHex": f"{one.sst:02x}{one.sd}"} for one in slices]
    return [{"version": version or None, "conditions": [test]} for test in tests or [_EVERY_UE]]


def _parts(style: int, names: list[str], offer: Offer) -> Iterator[Json]:
    """Each part's report fits through E2 Termination, and has at most one value that the node may leave out."""
    binned = [name for name in names if style == 1 and offer.like_flexric and name in habits.OAI_BINS]
    doubtful = [name for name in names if habits.may_be_left_out(name, offer)]
    room = _ROOM if style == 1 else _ROOM // UES_PLANNED_FOR - _BYTES_A_UE
    most = 1 if style == 3 else _MEASUREMENTS_AN_ACTION  # srsRAN reports only one measurement of style 3
    parts, others = [[name] for name in doubtful], (name for name in names if name not in binned + doubtful)
    sizes = [len(name) + _BYTES_A_VALUE for name in doubtful]
    for name in others:
        size = len(name) + _BYTES_A_VALUE
        # The emptiest part is taken, since a record whose only value is left out cannot be encoded.
        index = min(range(len(parts)), key=sizes.__getitem__, default=None)
        if index is None or sizes[index] + size > room or len(parts[index]) >= most:
            parts.append([name])
            sizes.append(size)
        else:
            parts[index].append(name)
            sizes[index] += size
    yield from ({"measurements": part} for part in parts)
    yield from ({"measurements": [name], "labels": [bins]} for name in binned for bins in habits.OAI_BINS[name])
