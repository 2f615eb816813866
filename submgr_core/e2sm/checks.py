"""Warnings about what a resource asks of a RAN function. They judge the encoded payloads, so it makes no difference
whether those were written readably, as hex or by an xApp. A request is sent whatever they say."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple, Protocol

from submgr_core.e2ap import Action, ActionType
from submgr_core.e2sm.functions import MODELS, Function, clean_oid, identify_all, is_json
from submgr_core.e2sm.model import Asn, E2smError, Request, ServiceModel
from submgr_core.nodes import RanFunction
from submgr_core.per import OutOfSteps, Session

MAY_ABORT_NODE = "MayAbortNode"
PAYLOAD_MISMATCH = "PayloadMismatch"
NOT_OFFERED = "NotOffered"
NOT_LISTED = "RanFunctionNotListed"
NOT_CHECKED = "NotChecked"
EXPLAIN_A_REFUSAL = frozenset({PAYLOAD_MISMATCH, NOT_OFFERED, NOT_LISTED})
REASONS = frozenset({MAY_ABORT_NODE, NOT_CHECKED, *EXPLAIN_A_REFUSAL})

MAX_STEPS = 50_000
"""The decoding for one resource: about 12,000 measurements, or 1,800 different labels."""
MAX_CANDIDATES = 4
"""How many functions of one node are compared for a set."""
_SHOWN = {MAY_ABORT_NODE: 3, PAYLOAD_MISMATCH: 3, NOT_OFFERED: 9}  # status has room for 16 warnings
_STEPS_A_PAYLOAD = 4
_CACHED = 4096
_LONGEST_MESSAGE = 512
_TRIGGER, _DEFINITION = "event trigger", "action definition"


class Content(Protocol):
    @property
    def trigger(self) -> bytes: ...
    @property
    def actions(self) -> Sequence[Action]: ...


class Item(Protocol):
    @property
    def id(self) -> int: ...
    @property
    def content(self) -> Content: ...
    @property
    def digest(self) -> str: ...


class Finding(NamedTuple):
    reason: str
    message: str
    """It begins with `item N: ` if it is about one item."""


_findings: dict[tuple[Function, bool, int], tuple[Finding, ...]] = {}


def check(functions: Sequence[RanFunction], function_id: int, items: Sequence[Item]) -> tuple[Finding, ...]:
    """What is wrong with asking a node that has these functions for these items. Results are cached."""
    identified = identify_all(functions)
    function = next((one for one, given in zip(identified, functions, strict=True) if given.id == function_id), None)
    like_flexric = any(one.like_flexric for one in identified)
    if function is None:
        return _not_listed(functions, function_id, like_flexric) if functions else ()
    key = function, like_flexric, hash(tuple((item.id, item.digest) for item in items))
    if key not in _findings:
        if len(_findings) >= _CACHED:
            del _findings[next(iter(_findings))]
        _findings[key] = _Check(function, like_flexric).run((item.id, item.content) for item in items)
    return _findings[key]


def _not_listed(functions: Sequence[RanFunction], id: int, like_flexric: bool) -> tuple[Finding, ...]:
    listed = ", ".join(str(function.id) for function in functions)
    harm = _harmful(["FlexRIC's agent aborts on a RAN function that it lacks"] if like_flexric else [])
    return (
        Finding(NOT_LISTED, f"the node lists RAN functions {listed}, not {id}"),
        *(Finding(MAY_ABORT_NODE, text) for text in harm),
    )


def best_function(functions: Sequence[RanFunction], service_model: str, items: Sequence[Item]) -> int | None:
    """The id of the function with this short name or OID that serves the items best; of equals, the lowest."""
    candidates = {
        given.id: read
        for given, read in zip(functions, identify_all(functions), strict=True)
        if service_model in (read.name, clean_oid(given.oid))
    }

    def faults(id: int) -> tuple[bool, ...]:
        reasons = {finding.reason for finding in check(functions, id, items)}
        return PAYLOAD_MISMATCH in reasons, candidates[id].offer is None, NOT_OFFERED in reasons

    ids = sorted(candidates)[:MAX_CANDIDATES]
    return min(ids, key=faults) if len(ids) > 1 else next(iter(ids), None)


def aborts(function: Function, content: Content) -> list[str]:
    """The ways in which this is known to abort the node."""
    findings = _Check(function, function.like_flexric).run([(0, content)])
    return [message.partition(": ")[2] for reason, message in findings if reason == MAY_ABORT_NODE]


class _Check:
    """One resource against one function, within MAX_STEPS."""

    def __init__(self, function: Function, like_flexric: bool) -> None:
        self._function = function
        self._like_flexric = like_flexric
        self._session = Session(MAX_STEPS)
        self._read: dict[tuple[str, bytes], tuple[Asn | None, str]] = {}
        self._found: dict[str, dict[str, None]] = {reason: {} for reason in (*_SHOWN, NOT_CHECKED)}

    def run(self, items: Iterable[tuple[int, Content]]) -> tuple[Finding, ...]:
        for id, content in items:
            try:
                self._item(id, content)
            except OutOfSteps:
                text = f"item {id}: the payloads are too large to check them all against the node, from this item on"
                self._found[NOT_CHECKED][text] = None
                break
        return tuple(Finding(reason, message) for reason, messages in self._found.items() for message in messages)

    def _item(self, id: int, content: Content) -> None:
        def note(reason: str, texts: Iterable[str]) -> None:
            # Texts are made only as they are taken, since a suggestion is costly.
            room = _SHOWN[reason] - len(self._found[reason])
            for text in islice(filter(None, texts), room):
                self._found[reason][f"item {id}: {text}"[:_LONGEST_MESSAGE]] = None

        model, offer = self._function.model, self._function.offer
        if self._like_flexric:
            note(MAY_ABORT_NODE, _harmful(_aborts_in_any_model(content)))
        trigger, fault = self._payload(_TRIGGER, content.trigger)
        note(PAYLOAD_MISMATCH, [fault])
        for type, data in dict.fromkeys((action.type, action.definition) for action in content.actions):
            definition, fault = self._payload(_DEFINITION, data)
            note(PAYLOAD_MISMATCH, [fault])
            if model and offer:
                request = Request(type, trigger, definition)
                note(PAYLOAD_MISMATCH, model.misreads(request, offer))
                note(NOT_OFFERED, model.not_offered(request, offer))
                if self._like_flexric:
                    note(MAY_ABORT_NODE, _harmful(model.aborts(request, offer)))

    def _payload(self, part: str, data: bytes | None) -> tuple[Asn | None, str]:
        """Its value in the function's model, if it has one, and else what is wrong with it, if we can tell."""
        if data is None:
            needed = self._function.offer is not None
            return None, f"an action has no definition, which {self._title} needs" if needed else ""
        self._session.steps -= _STEPS_A_PAYLOAD
        if (part, data) not in self._read:
            self._read[part, data] = self._judge(part, data)
        return self._read[part, data]

    def _judge(self, part: str, data: bytes) -> tuple[Asn | None, str]:
        function, fault = self._function, ""
        if function.model and function.offer:
            try:
                return self._decode(function.model, part, data), ""
            except E2smError as error:
                fault = f"the {part} does not fit the function: it is {error}"
        elif function.name == "ccc" and not is_json(data):
            fault = f"the {part} is not JSON, which E2SM-CCC needs"
        elif function.name == "ccc" or (not function.name and part == _TRIGGER):
            return None, ""  # the few octets of a trigger can be anything by chance
        for model in MODELS.values():
            with suppress(E2smError):
                if model is not function.model and self._decode(model, part, data):
                    return None, f"the {part} is {model.title}, but the function is {self._title}"
        return None, fault

    def _decode(self, model: ServiceModel, part: str, data: bytes) -> Asn:
        return (model.decode_trigger if part == _TRIGGER else model.decode_definition)(data, self._session)

    @property
    def _title(self) -> str:
        return f"E2SM-{self._function.name.upper()}" if self._function.name else "not, by its OID and its definition"


def _aborts_in_any_model(content: Content) -> Iterator[str]:
    if len(content.actions) > 1:
        yield "FlexRIC's agent aborts on more than one action; give each an item of its own"
    if content.actions[0].type is not ActionType.REPORT:
        yield "FlexRIC's agent aborts on an action that is not a report"


def _harmful(texts: Iterable[str]) -> Iterator[str]:
    return (f"the node looks like FlexRIC or OAI, and {text}" for text in texts)
