"""Metrics of each E2SubscriptionSet. They come from its status, so a standby has them too."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from submgr_operator.fleet.sets import StoredSet
from submgr_operator.kube.conditions import Health
from submgr_operator.kube.informer import Informer


class SetMetrics(Collector):
    def __init__(self, sets: Informer[StoredSet]) -> None:
        self._sets = sets

    def collect(self) -> Iterator[Metric]:
        nodes = GaugeMetricFamily("submgr_set_connected_nodes", "Connected nodes that a set selects.", labels=["set"])
        stalled = GaugeMetricFamily("submgr_set_stalled", "1 for a set that is Stalled.", labels=["set", "reason"])
        for key, stored in self._sets.items.items():
            name, status = "/".join(key), stored.status
            suspended = any(one["reason"] == "Suspended" for one in status.get("conditions", ()))
            if "desired" in status and not (stored.deleting or suspended):
                nodes.add_metric([name], status["desired"] - status.get("disconnected", 0))
            for condition in status.get("conditions", ()):
                if condition["type"] == Health.STALLED.value:
                    stalled.add_metric([name, condition["reason"]], 1)
        yield nodes
        yield stalled
