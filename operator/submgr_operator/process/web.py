"""The health and metrics routes of both services."""

import time
from collections.abc import Callable, Iterator

from aiohttp import web
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from submgr_core import problems
from submgr_operator.process.registry import new_registry
from submgr_operator.process.replica import Replica


class Probes(Collector):
    """Handlers for liveness, readiness and metrics. A service registers its own metrics in `registry`."""

    def __init__(self, replica: Replica, more_metrics: Callable[[], str] = str) -> None:
        self._replica = replica
        self._more_metrics = more_metrics
        self.registry = new_registry()
        self.registry.register(self)

    async def alive(self, _: web.Request) -> web.Response:
        stuck = self._replica.stuck
        return web.Response(status=503, text=f"the watch on {', '.join(stuck)} is dead") if stuck else web.Response()

    async def ready(self, _: web.Request) -> web.Response:
        return web.Response() if self._replica.ready else web.Response(status=503, text="still reading the resources")

    async def metrics(self, _: web.Request) -> web.Response:
        body = self._more_metrics().encode() + generate_latest(self.registry)
        return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("submgr_leader", "1 on the replica that holds the Lease.", self._replica.lease.held())
        yield GaugeMetricFamily("submgr_serving", "1 on the leader, once it takes requests.", self._replica.serves)
        yield from self._replica.lag.histogram.collect()
        yield self._reconciling()
        faults = CounterMetricFamily("submgr_problems", "Bad input and unreachable peers, by kind.", labels=["kind"])
        for kind, count in problems.counts.items():
            faults.add_metric([kind], count)
        yield faults

    def _reconciling(self) -> Metric:
        text = "The longest that a resource has been neither Ready nor Stalled, by kind and present reason."
        longest = GaugeMetricFamily("submgr_reconciling_seconds", text, labels=["kind", "reason"])
        for informer in self._replica.informers:
            # Sorted from the newest, so that each reason is left with its oldest.
            for reason, since in dict(sorted(informer.reconciling.values(), reverse=True)).items():
                longest.add_metric([informer.kind.name, reason], time.monotonic() - since)
        return longest
