"""The subscription service's metrics: upstream's counters under their exact names, and ours."""

from collections import Counter
from collections.abc import Callable, Iterator

from prometheus_client import Histogram
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from submgr_core import problems
from submgr_core.counters import counters
from submgr_core.subscriptions.links import Links
from submgr_operator.kube.conditions import Health
from submgr_operator.settings import Settings
from submgr_operator.subscriptions.controller import Controller

_STAGES = ("claim", "route", "queue", "node", "total")
_BUCKETS = (0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)


class Metrics(Collector):
    """`controller` is set while this replica leads; on a standby the gauges about subscriptions are 0."""

    def __init__(self, links: Links, settings: Callable[[], Settings]) -> None:
        self.controller: Controller | None = None
        self._links = links
        self._settings = settings
        help_text = "Time that set-ups take, by stage."
        self._setup = Histogram("submgr_setup_seconds", help_text, ["stage"], buckets=_BUCKETS, registry=None)
        self._stages = {stage: self._setup.labels(stage) for stage in _STAGES}

    def observe(self, stage: str, seconds: float) -> None:
        self._stages[stage].observe(seconds)

    def upstream_text(self) -> str:
        """Written by hand, because the Prometheus client would add `_total` to each name."""
        prefix = "_".join(filter(None, (self._settings().metrics.namespace, "SUBMGR")))
        values = {**counters, "SDLReadFailure": problems.counts["api_server_read"]}
        return "".join(f"# TYPE {prefix}_{name} counter\n{prefix}_{name} {value}\n" for name, value in values.items())

    def collect(self) -> Iterator[Metric]:
        yield from self._setup.collect()
        states, queues = Counter(dict.fromkeys((health.value for health in Health), 0)), Counter[str]()
        queues.update(dict.fromkeys(("node", "route", "reconcile", "notify"), 0))
        ids = tombstones = 0
        if controller := self.controller:
            engine = controller.context.engine
            states.update(resource.writer.summary for resource in controller.resources.values())
            queues.update(node=engine.procedures.queued, route=engine.routing.queued)
            queues.update(reconcile=len(controller.reconciling), notify=len(controller.delivering))
            ids, tombstones = len(engine.subscriptions), len(controller.context.tombstones)
        connected = sum(node.connected for node in self._links.nodes.values())
        nodes = Counter(connected=connected, disconnected=len(self._links.nodes) - connected)
        yield _labelled("submgr_subscriptions", "E2Subscription resources, by condition.", "state", states)
        yield _labelled("submgr_queue_depth", "Work that is waiting or under way, by queue.", "queue", queues)
        yield _labelled("submgr_nodes", "E2 nodes, by connection.", "state", nodes)
        yield GaugeMetricFamily("submgr_instance_ids_in_use", "E2 instance ids that are held.", ids)
        limit = self._settings().controls.max_instance_id
        yield GaugeMetricFamily("submgr_instance_ids_limit", "E2 instance ids that there are.", limit)
        yield GaugeMetricFamily("submgr_tombstones", "Deletions that node or rtmgr have not confirmed.", tombstones)
        readable = self._links.heard and not self._links.outage
        yield GaugeMetricFamily("submgr_node_state_up", "1 while node state can be read.", readable)


def _labelled(name: str, text: str, label: str, values: Counter[str]) -> Metric:
    family = GaugeMetricFamily(name, text, labels=[label])
    for value, count in values.items():
        family.add_metric([value], count)
    return family
