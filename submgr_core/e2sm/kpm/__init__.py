"""E2SM-KPM (key performance measurements), versions 2.00 and later."""

from submgr_core.e2sm.kpm import offer, proposal, schema, spec
from submgr_core.e2sm.kpm.reports import KpmReader, Report, decode_indication
from submgr_core.e2sm.kpm.simulated import encode_function_definition, encode_indication
from submgr_core.e2sm.kpm.spec import KpmDefinition, KpmTrigger
from submgr_core.e2sm.model import ServiceModel

__all__ = [
    "MODEL",
    "KpmDefinition",
    "KpmTrigger",
    "Report",
    "decode_indication",
    "encode_function_definition",
    "encode_indication",
]

MODEL = ServiceModel(
    name="kpm",
    trigger=KpmTrigger,
    definition=KpmDefinition,
    offered=offer.offered,
    decode_trigger=schema.decode_trigger,
    decode_definition=schema.decode_definition,
    describe_trigger=spec.describe_trigger,
    describe_definition=spec.describe_definition,
    not_offered=offer.not_offered,
    misreads=offer.misreads,
    aborts=offer.aborts,
    reader=KpmReader,
    propose=proposal.propose,
)
