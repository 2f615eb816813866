"""E2 service models: the payloads that a resource can spell out in place of hex, what a node's RAN functions offer,
and their indications. To add a model, write a package like `kpm` and list it in `functions.MODELS`."""

from submgr_core.e2sm.checks import EXPLAIN_A_REFUSAL, REASONS, best_function, check
from submgr_core.e2sm.functions import MODELS, NAMES, Function, clean_oid, compile_models, identify, identify_all
from submgr_core.e2sm.model import (
    LARGEST_INDICATION,
    E2smError,
    Named,
    Offer,
    OfferedOtherwise,
    Payload,
    Reader,
    Row,
    ServiceModel,
    Slice,
    Style,
    Wish,
)
from submgr_core.e2sm.neutral import caveat, describe_definition, describe_trigger, period_ms, propose, reader

__all__ = [
    "EXPLAIN_A_REFUSAL",
    "LARGEST_INDICATION",
    "MODELS",
    "NAMES",
    "REASONS",
    "E2smError",
    "Function",
    "Named",
    "Offer",
    "OfferedOtherwise",
    "Payload",
    "Reader",
    "Row",
    "ServiceModel",
    "Slice",
    "Style",
    "Wish",
    "best_function",
    "caveat",
    "check",
    "clean_oid",
    "compile_models",
    "describe_definition",
    "describe_trigger",
    "identify",
    "identify_all",
    "period_ms",
    "propose",
    "reader",
]
