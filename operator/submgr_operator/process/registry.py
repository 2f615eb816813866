"""The metrics that each of our processes has."""

from prometheus_client import CollectorRegistry, Info, ProcessCollector

from submgr_operator import version


def new_registry() -> CollectorRegistry:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    Info("submgr_build", "The release that is running.", registry=registry).info({"version": version()})
    return registry
