"""The A1 service's own metrics."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from submgr_operator.a1.term import Process, Term


class Metrics(Collector):
    """`term` gives the present term, if this replica leads."""

    def __init__(self, process: Process, term: Callable[[], Term | None]) -> None:
        self._process = process
        self._term = term

    def collect(self) -> Iterator[Metric]:
        yield _counter("ric_calls", "Calls to RICs.", "call", self._process.calls)
        yield _counter("dmaap_messages", "Messages from the request topic.", "outcome", self._process.messages)
        if not (term := self._term()):
            return
        rics, rounds = term.fleet.rics.items(), term.supervision.rounds.items()
        reasons = Counter(policy.reason for policy in self._process.policies.items.values())
        yield _gauge("policies", "Policies by the reason of their Ready condition.", "reason", reasons)
        yield GaugeMetricFamily("submgr_a1_services", "Registered services.", len(term.services.store.ids()))
        yield _gauge("ric_available", "1 while the RIC answers.", "ric", {key: ric.reachable for key, ric in rics})
        yield _gauge("foreign_policies", "Policies that are not ours.", "ric", {k: len(ric.foreign) for k, ric in rics})
        yield _gauge("pending_deletes", "Deferred deletes.", "ric", {k: len(ric.pending_deletes) for k, ric in rics})
        yield _counter("rounds", "Supervision rounds completed.", "ric", {key: each.count for key, each in rounds})
        yield _gauge("round_seconds", "How long the last round took.", "ric", {k: each.seconds for k, each in rounds})


def _gauge(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    return _filled(GaugeMetricFamily(f"submgr_a1_{name}", text, labels=[label]), values)


def _counter(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    return _filled(CounterMetricFamily(f"submgr_a1_{name}", text, labels=[label]), values)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, values: Mapping[str, float]) -> Metric:
    for key, value in values.items():
        family.add_metric([key], value)
    return family
