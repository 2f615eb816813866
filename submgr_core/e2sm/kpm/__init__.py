"""E2SM-KPM (key performance measurements), in the encoding of versions 3 and 4."""

from submgr_core.e2sm.kpm.offer import encode_function_definition, offered, warnings
from submgr_core.e2sm.kpm.reports import Reading, Report, decode_indication, encode_indication
from submgr_core.e2sm.kpm.schema import OIDS
from submgr_core.e2sm.kpm.spec import KpmDefinition, KpmTrigger, describe_definition, describe_trigger
from submgr_core.e2sm.model import ServiceModel

__all__ = [
    "MODEL",
    "KpmDefinition",
    "KpmTrigger",
    "Reading",
    "Report",
    "decode_indication",
    "encode_function_definition",
    "encode_indication",
]

MODEL = ServiceModel(
    name="kpm",
    oids=tuple(OIDS.values()),
    trigger=KpmTrigger,
    definition=KpmDefinition,
    describe_trigger=describe_trigger,
    describe_definition=describe_definition,
    offered=offered,
    warnings=warnings,
)
