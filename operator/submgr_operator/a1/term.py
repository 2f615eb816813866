"""One term as leader: the reconcilers, the APIs and the DMaaP bridge, all built afresh from the caches."""

import asyncio
from collections import Counter
from dataclasses import dataclass, field

from yarl import URL

from submgr_core import problems
from submgr_core.a1.configuration import Configuration
from submgr_core.a1.dmaap import Bridge
from submgr_core.a1.transport import Trust
from submgr_core.http_client import Answer
from submgr_operator.a1.apis.agent import Agent
from submgr_operator.a1.apis.catalog import rest_apis
from submgr_operator.a1.apis.routing import Problem, Reply, api_of, dispatch
from submgr_operator.a1.options import Options
from submgr_operator.a1.reconcilers.configurator import Configurator
from submgr_operator.a1.reconcilers.fleet import Fleet, address_of
from submgr_operator.a1.reconcilers.policies import Policies, weight_of
from submgr_operator.a1.reconcilers.ric import Southbound
from submgr_operator.a1.reconcilers.services import Services
from submgr_operator.a1.reconcilers.supervision import Supervision
from submgr_operator.a1.records import Policy, Resource
from submgr_operator.a1.store import StoreById
from submgr_operator.kube.api import Api
from submgr_operator.kube.events import Events
from submgr_operator.kube.informer import Informer
from submgr_operator.process.config_file import ConfigFile

NOT_LEADING = Reply(503, b"This replica does not lead; try again")


@dataclass
class Process:
    """What outlasts a term."""

    options: Options
    namespace: str
    api: Api
    events: Events
    tls: Trust
    config: ConfigFile[Configuration | None]
    rics: Informer[Resource]
    policies: Informer[Policy]
    services: Informer[Resource]
    calls: Counter[str] = field(default_factory=Counter)
    messages: Counter[str] = field(default_factory=Counter)


class Term:
    def __init__(self, process: Process) -> None:
        api, namespace, options = process.api, process.namespace, process.options
        self.fleet = Fleet(StoreById(api, process.rics, namespace, address_of), process.events)
        policies = StoreById(api, process.policies, namespace, lambda policy: policy.ric, weight_of)
        self.policies = Policies(policies, self.fleet, process.events, options)
        self.services = Services(StoreById(api, process.services, namespace), self.policies, options.callback_hosts)
        southbound = Southbound(api, process.tls, process.calls, options.max_schema_mib * 2**20)
        self.supervision = Supervision(self.fleet, self.policies, southbound, options, self.services.announce)
        self._configurator = Configurator(
            api,
            namespace,
            process.config,
            self.fleet.store,
            self.policies,
            options.allow_config_changes,
        )
        self._configurator.on_change = self._follow_topics
        self._apis = rest_apis(Agent(self.fleet, self.policies, self.services), self._configurator)
        self._bridge = Bridge(self._from_topic, process.tls, process.messages)
        self._topics: dict[str, URL] = {}
        self._polling: asyncio.Task[None] | None = None
        self._requests: set[asyncio.Task[Reply]] = set()

    async def start(self) -> None:
        await self.supervision.start()
        await self.policies.start()
        await self._configurator.start()
        self.services.start()

    async def handle(self, method: str, target: str, body: bytes) -> Reply:
        """A request runs to its end even if its client leaves, but not past the end of the term."""
        task = asyncio.create_task(dispatch(self._apis, method, target, body))
        self._requests.add(task)
        task.add_done_callback(self._requests.discard)
        await asyncio.wait([task])
        return NOT_LEADING if task.cancelled() else task.result()

    def refuse(self, target: str, problem: Problem) -> Reply:
        """The problem in the form of the API that was called."""
        return api_of(self._apis, target).failure(problem)

    async def drain(self) -> None:
        self.services.expiring = False
        self._configurator.on_change = lambda _: None
        if self._polling:
            self._polling.cancel()
        await self._bridge.drain()
        if self._requests:
            await asyncio.wait(self._requests)

    async def close(self) -> None:
        for task in (*self._requests, self._polling):
            if task:
                task.cancel()
        for part in (self._configurator, self.policies.queue, self.policies.store, self.fleet.store):
            part.close()
        self.services.store.close()
        await asyncio.gather(self.supervision.close(), self.services.close(), self._bridge.close())

    def _follow_topics(self, config: Configuration) -> None:
        if config.topics == self._topics:
            return
        self._topics = config.topics
        if self._polling:
            self._polling.cancel()
        if len(config.topics) == 2:
            topics = (config.topics["streams_subscribes"], config.topics["streams_publishes"])
            self._polling = asyncio.create_task(self._bridge.run(*topics))
        elif config.topics:
            problems.report("config", "DMaaP is off: it needs both streams_subscribes and streams_publishes")

    async def _from_topic(self, method: str, url: str, body: bytes) -> Answer:
        # The url is matched against our routes and never fetched.
        if not url.startswith("/") or url.startswith("//"):
            return Answer(400, b"The url must be the path of one of this service's routes, such as /policies")
        reply = await self.handle(method, url, body)
        return Answer(reply.status, reply.body)
