"""Which service model a RAN function has, and what it offers. Its definition counts for more than its OID, since
e2sim gives KPM the OID `OID123`, and NORI lists CCC under KPM's."""

import contextlib
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import orjson

from submgr_core.e2sm import kpm, rc
from submgr_core.e2sm.model import E2smError, Json, Named, Offer, ServiceModel, Style, present
from submgr_core.nodes import RanFunction

MODELS: dict[str, ServiceModel] = {model.name: model for model in (kpm.MODEL, rc.MODEL)}
"""Those that a resource can spell out, by the key under which it does."""
_STANDARD_OID = re.compile(r"1\.3\.6\.1\.4\.1\.53148\.1\.\d+\.2\.(\d+)")
_STANDARD_MODELS = {"1": "ni", "2": "kpm", "3": "rc", "4": "ccc"}
NAMES = tuple(dict.fromkeys((*MODELS, *_STANDARD_MODELS.values())))

MAX_DEFINITION_BYTES = 64 * 1024
MAX_BYTES_A_NODE = 128 * 1024
MAX_NAMES_SHOWN = 4096
"""Measurements and parameters of one function, over all styles. An E2Node must fit into etcd."""
_FLEXRIC_OID = "0.0.0.0.0.0.0.0.1."  # of its own service models, such as MAC statistics
_FLEXRIC_IDS = {"kpm": 2, "rc": 3}
_SHORT_NAME_BYTES = 48  # a definition begins with the function's short name, such as ORAN-E2SM-KPM


@dataclass(frozen=True, slots=True, eq=False)
class Function:
    """A RAN function as far as we can read it."""

    name: str = ""
    """The short name of its service model, in any version; empty if that is unknown."""
    offer: Offer | None = None
    problem: str = ""
    """Why there is no offer, although the model is one that we read."""
    like_flexric: bool = False

    @property
    def model(self) -> ServiceModel | None:
        return MODELS.get(self.name)

    def status(self) -> Json:
        """The fields of its entry in an E2Node's status."""
        styles, problem = self.offer.styles if self.offer else None, self.problem
        if styles and sum(len(one.measurements) + len(one.parameters) for one in styles) > MAX_NAMES_SHOWN:
            styles, problem = None, f"the definition has more than the {MAX_NAMES_SHOWN} measurements shown"
        return present(
            serviceModel=self.name or None,
            looksLike="FlexRIC" if self.like_flexric else None,
            triggers=_listed(self.offer.triggers) if self.offer else None,
            styles=None if styles is None else [_style_status(style) for style in styles],
            problem=problem or None,
        )

    @classmethod
    def from_status(cls, entry: Json) -> "Function":
        return _from_status(orjson.dumps({name: value for name, value in entry.items() if name != "revision"}))


@dataclass(frozen=True, slots=True)
class ListedFunction(RanFunction):
    """A RAN function as an E2Node lists it: read already, and without its definition."""

    read: Function = field(default_factory=Function)

    @classmethod
    def from_status(cls, entry: Json) -> "ListedFunction":
        return cls(entry["id"], entry.get("oid", ""), entry.get("revision", 0), read=Function.from_status(entry))


def compile_models() -> None:
    """Compile each model's ASN.1 now, and not when it is first used."""
    for model in MODELS.values():
        with contextlib.suppress(E2smError):
            model.offered(b"")


def clean_oid(oid: str) -> str:
    """Nodes may pad an OID."""
    return oid.strip(" \0")


def identify_all(functions: Iterable[RanFunction]) -> list[Function]:
    """A node's functions, in their order."""
    found, left = [], 2 * MAX_BYTES_A_NODE
    for function in functions:
        if isinstance(function, ListedFunction):
            found.append(function.read)
        elif len(function.definition) <= left:
            left -= len(function.definition)
            found.append(identify(function.oid, function.definition, function.id))
        else:
            found.append(_unread(function.oid, f"only {MAX_BYTES_A_NODE // 1024} KiB of a node's definitions are read"))
    return found


@lru_cache(1024)
def identify(oid: str, definition: str, id: int | None = None) -> Function:
    """`definition` is hex. Equal arguments give the same object for as long as it is cached."""
    function = _identify(oid, definition)
    marked = function.offer is not None and function.offer.like_flexric and id in (None, _FLEXRIC_IDS[function.name])
    return replace(function, like_flexric=marked or oid.startswith(_FLEXRIC_OID))


def _identify(oid: str, definition: str) -> Function:
    if len(definition) > 2 * MAX_DEFINITION_BYTES:
        return _unread(oid, f"the definition is longer than the {MAX_DEFINITION_BYTES // 1024} KiB that are read")
    try:
        data = bytes.fromhex(definition)
    except ValueError as error:
        return _unread(oid, f"the definition cannot be decoded: {error}")
    if not data:
        return _unread(oid, "the node sent no definition")
    claimed = _standard_name(oid)
    if is_json(data):  # CCC is the standard's only model in JSON
        return Function("ccc" if claimed or b"CCC" in data else "")
    words = re.findall(rb"[a-z]+", data[:_SHORT_NAME_BYTES].lower())
    problem = ""
    for name in dict.fromkeys((*(name for name in MODELS if name.encode() in words), claimed)):
        try:
            if name in MODELS:
                return Function(name, MODELS[name].offered(data))
        except E2smError as error:
            problem = f"the definition cannot be decoded: {error}"
    return _unread(oid, problem)


def is_json(data: bytes) -> bool:
    """Whether these octets are a JSON object. Programs in C may send the zero that ends their text."""
    try:
        return isinstance(orjson.loads(data.rstrip(b"\0")), dict)
    except ValueError:
        return False


def _standard_name(oid: str) -> str:
    standard = _STANDARD_OID.fullmatch(clean_oid(oid))
    return _STANDARD_MODELS.get(standard[1], "") if standard else ""


@lru_cache(256)
def _unread(oid: str, problem: str) -> Function:
    name = _standard_name(oid)
    return Function(name, problem=problem[:256] if name in MODELS else "")


def _listed(named: tuple[Named, ...]) -> list[Json] | None:
    return [one._asdict() for one in named] or None


def _named(listed: Iterable[Json]) -> tuple[Named, ...]:
    return tuple(Named(one["id"], one["name"]) for one in listed)


def _style_status(style: Style) -> Json:
    return present(
        type=style.type or None,
        style=style.style,
        name=style.name,
        trigger=style.trigger,
        action=style.action and style.action._asdict(),
        measurements=list(style.measurements) or None,
        measurementIds=_listed(style.measurement_ids),
        parameters=_listed(style.parameters),
    )


@lru_cache(256)
def _from_status(serialised: bytes) -> Function:
    entry = orjson.loads(serialised)
    styles = tuple(
        Style(
            style["style"],
            style["name"],
            tuple(style.get("measurements", ())),
            _named(style.get("measurementIds", ())),
            style.get("type", ""),
            style.get("trigger"),
            Named(**style["action"]) if "action" in style else None,
            _named(style.get("parameters", ())),
        )
        for style in entry.get("styles", ())
    )
    like_flexric = "looksLike" in entry
    offer = Offer(styles, _named(entry.get("triggers", ())), like_flexric) if "styles" in entry else None
    return Function(entry.get("serviceModel", ""), offer, entry.get("problem", ""), like_flexric)
