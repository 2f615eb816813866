"""E2 service models that a resource can spell out in place of hex.
Each module or package here that has a `MODEL` is one; nothing else needs to change to add another."""

import importlib
import pkgutil

from submgr_core.e2sm.model import E2smError, Offer, Payload, ServiceModel, Style

__all__ = ["MODELS", "E2smError", "Offer", "Payload", "ServiceModel", "Style", "for_oid"]

_MODULES = [importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]

MODELS: dict[str, ServiceModel] = {module.MODEL.name: module.MODEL for module in _MODULES if hasattr(module, "MODEL")}
"""By the key under which a resource names the model."""


def for_oid(oid: str) -> ServiceModel | None:
    """The model of a RAN function. Nodes may pad the OID."""
    return next((model for model in MODELS.values() if oid.strip(" \0") in model.oids), None)
