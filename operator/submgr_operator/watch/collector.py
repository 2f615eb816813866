"""`submgr collect`: serves the latest value of all that is declared for its address to Prometheus."""

import logging
import time
from collections.abc import Iterator

from aiohttp import web
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from submgr_core import hosts
from submgr_operator.commands.text import printable
from submgr_operator.kube.api import Api
from submgr_operator.process import logs
from submgr_operator.process.listener import listening
from submgr_operator.process.registry import new_registry
from submgr_operator.watch import WatchError, targets
from submgr_operator.watch.address import Address
from submgr_operator.watch.formats import as_number, label_text
from submgr_operator.watch.receiver import Receiver
from submgr_operator.watch.series import Latest
from submgr_operator.watch.session import Session

log = logging.getLogger(__name__)
_SHORTEST_LIFE_SECONDS = 3.0
# The label is e2_node, since many scrape configurations give every series a label node for the Kubernetes node.


async def collect(listen: Address, bind: str, port: int, namespace: str, max_series: int) -> int:
    logs.configure()
    latest = Latest(max_series, history=1, shortest_life=_SHORTEST_LIFE_SECONDS)
    async with Api() as api:
        session = Session(api, latest)
        try:
            async with session.opened(listen, bind):
                await targets.declared(session, namespace)
                async with listening(_application(Metrics(latest, session.receiver)), bind or "0.0.0.0", port):
                    log.info("collecting", extra={"xapp": hosts.join(session.host, session.port)})
                    await session.wait()
        except WatchError as error:
            log.error(str(error))
            return 1
    return 0


class Metrics(Collector):
    def __init__(self, latest: Latest, receiver: Receiver) -> None:
        self._latest = latest
        self._receiver = receiver

    def collect(self) -> Iterator[Metric]:
        latest, receiver, now = self._latest, self._receiver, time.monotonic()
        latest.expire(now)
        yield self._values()
        yield self._quiet(now)
        for name, text, count in (
            ("indications", "Indications received.", receiver.indications),
            ("undecoded_indications", "Indications that could not be decoded.", receiver.undecoded),
            ("dropped_values", "Values for which no series was free.", latest.refused),
        ):
            yield CounterMetricFamily(f"submgr_collector_{name}", text, count)
        yield GaugeMetricFamily("submgr_collector_series", "Series that are held.", len(latest.series))
        yield GaugeMetricFamily("submgr_collector_series_limit", "The most series that are held.", latest.limit)

    def _values(self) -> Metric:
        # Escaping can make two names equal, and Prometheus takes each series only once.
        numbers = {}
        for name, series in self._latest.series.items():
            if (number := as_number(series.values[-1])) is not None:
                texts = name.node, name.subscription, name.measurement, label_text(name.labels), name.ue
                numbers[tuple(map(printable, texts))] = number
        labels = ("e2_node", "subscription", "measurement", "labels", "ue")
        family = GaugeMetricFamily("submgr_e2_value", "The latest value that a node has reported.", labels=labels)
        for values, number in numbers.items():
            family.add_metric(values, number)
        return family

    def _quiet(self, now: float) -> Metric:
        quiet: dict[tuple[str, str], bool] = {}
        for stream in self._receiver.streams():
            if stream.period:
                key = stream.node, stream.subscription
                quiet[key] = quiet.get(key, False) or stream.quiet(now)
        text = "1 while a periodic report of the subscription has sent nothing for three periods."
        family = GaugeMetricFamily("submgr_collector_subscription_quiet", text, labels=("e2_node", "subscription"))
        for key, is_quiet in quiet.items():
            family.add_metric(key, is_quiet)
        return family


def _application(metrics: Metrics) -> web.Application:
    registry = new_registry()
    registry.register(metrics)

    async def scrape(_: web.Request) -> web.Response:
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=generate_latest(registry), headers=headers)

    async def healthy(_: web.Request) -> web.Response:
        return web.Response()

    application = web.Application()
    application.add_routes([web.get("/ric/v1/metrics", scrape), web.get("/ric/v1/health/alive", healthy)])
    return application
