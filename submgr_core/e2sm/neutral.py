"""Payloads and indications of a RAN function, for callers that need not know its service model."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from pydantic import ValidationError

from submgr_core.e2ap import Action, ActionType
from submgr_core.e2sm import checks, kpm
from submgr_core.e2sm.functions import MODELS, Function, is_json
from submgr_core.e2sm.kpm import habits
from submgr_core.e2sm.kpm.conditions import tested_slice
from submgr_core.e2sm.model import E2smError, Json, Offer, Reader, Row, ServiceModel, Wish
from submgr_core.per import Session


class _Content(NamedTuple):
    trigger: bytes
    actions: Sequence[Action]


def _models(function: Function) -> Iterable[ServiceModel]:
    """Those that a payload for this function may be in. E2 Manager keeps no functions for an eNB."""
    return [model for model in MODELS.values() if function.name in ("", model.name)]


@lru_cache(1024)
def reader(function: Function, definition: bytes | None, period_ms: int | None = None) -> Reader:
    """What turns the indications of this action definition into rows. `period_ms` is that of its trigger."""
    if function.model:
        return function.model.reader(definition, function.offer or Offer(()), period_ms)
    for model in _models(function):
        with suppress(E2smError):
            model.decode_definition(definition or b"", Session())
            return model.reader(definition, Offer(()), period_ms)
    return _read_json


def _read_json(header: bytes, message: bytes) -> list[Row]:
    if not is_json(message):
        raise E2smError("the message is not JSON, and the function's service model is not one that we read")
    return [Row(None, "message", (), "", message.rstrip(b"\0").decode())]


def describe_trigger(function: Function, data: bytes) -> Json:
    """The readable form that encodes to exactly these bytes, under its key in a spec; empty if there is none."""
    forms = {model.name: model.describe_trigger(data) for model in _models(function)}
    return _first(forms, data)


def describe_definition(function: Function, data: bytes) -> Json:
    """Likewise. RC parameters come with the node's names."""
    forms = {model.name: model.describe_definition(data, function.offer) for model in _models(function)}
    return _first(forms, data)


def _first(forms: dict[str, Json | None], data: bytes) -> Json:
    as_text = {"text": data.decode()} if is_json(data) else {}
    return next(({name: form} for name, form in forms.items() if form), as_text)


def period_ms(function: Function, trigger: bytes) -> int | None:
    """The time between two indications; None if the trigger is not periodic."""
    if kpm.MODEL in _models(function):
        with suppress(E2smError):
            return int(kpm.MODEL.decode_trigger(trigger, Session())["format"][1]["period"])
    return None


def caveat(function: Function, definition: bytes | None) -> str:
    """How the node's values differ from what this action definition asks for, as far as that is known."""
    if function.offer and function.model is kpm.MODEL and habits.like_srsran(function.offer):
        with suppress(E2smError):
            if tested_slice(kpm.MODEL.decode_definition(definition or b"", Session())):
                return "the node looks like srsRAN, which cannot tell slices apart: these values are of all its UEs"
    return ""


def propose(function: Function, wish: Wish) -> list[Json]:
    """Items, without their ids, that ask for what is wished. Each has one action. Raises E2smError."""
    model, offer = function.model, function.offer
    if model is None or offer is None:
        raise E2smError(function.problem or "the function is neither E2SM-KPM nor E2SM-RC")
    try:
        proposed = model.propose(wish, offer)
    except ValidationError as error:
        first = error.errors()[0]
        raise E2smError(f"cannot ask for {first['input']!r:.80} in {model.title}: {first['msg']}") from None
    for trigger, definition in proposed:
        content = _Content(trigger.encode(), [Action(1, ActionType.REPORT, definition.encode())])
        if harm := checks.aborts(function, content):
            raise E2smError(harm[0])
    return [
        {
            "eventTrigger": {model.name: trigger.spelled()},
            "actions": [{"id": 1, "type": "report", "definition": {model.name: definition.spelled()}}],
        }
        for trigger, definition in proposed
    ]
