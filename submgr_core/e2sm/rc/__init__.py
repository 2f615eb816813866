"""E2SM-RC (RAN control), as far as subscriptions use it."""

from submgr_core.e2sm.model import ServiceModel
from submgr_core.e2sm.rc import actions, offer, schema, triggers
from submgr_core.e2sm.rc.actions import RcDefinition
from submgr_core.e2sm.rc.reports import RcReader
from submgr_core.e2sm.rc.triggers import RcTrigger

__all__ = ["MODEL", "RcDefinition", "RcTrigger"]

MODEL = ServiceModel(
    name="rc",
    trigger=RcTrigger,
    definition=RcDefinition,
    offered=offer.offered,
    decode_trigger=schema.decode_trigger,
    decode_definition=schema.decode_definition,
    describe_trigger=triggers.describe_trigger,
    describe_definition=actions.describe_definition,
    not_offered=offer.not_offered,
    aborts=offer.aborts,
    reader=lambda definition, offer, _: RcReader(definition, offer),
    propose=offer.propose,
)
