"""`submgr run`: the parts of the subscription service, wired together."""

import asyncio
import gc
import logging
from collections.abc import Mapping
from contextlib import AsyncExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path

from submgr_core import e2_termination, e2sm, problems
from submgr_core.answer_routes import AnswerRoutes
from submgr_core.e2_termination import E2Termination
from submgr_core.e2ap import Codec, DeleteRequest
from submgr_core.http_client import HttpClient
from submgr_core.nodes import NodeSource
from submgr_core.nodes.sdl import SdlConfig
from submgr_core.rmr import Frame, RmrConfig, RmrEndpoint, RmrError
from submgr_core.rtmgr import INDICATION, HttpRtmgr
from submgr_core.subscriptions.engine import Engine
from submgr_core.subscriptions.links import Links
from submgr_core.work import first_of
from submgr_operator import handlers
from submgr_operator.facade import access
from submgr_operator.facade.legacy import LegacyApi
from submgr_operator.facade.notifier import XappNotifier
from submgr_operator.facade.operations import Operations
from submgr_operator.facade.request import Requests
from submgr_operator.facade.rest import RestApi
from submgr_operator.facade.submissions import Submissions
from submgr_operator.fleet import staleness
from submgr_operator.fleet.children import Children
from submgr_operator.fleet.metrics import SetMetrics
from submgr_operator.fleet.nodes import Mirror, StoredNode
from submgr_operator.fleet.sets import Sets, StoredSet
from submgr_operator.kube.api import Api, ApiError
from submgr_operator.kube.informer import Informer
from submgr_operator.lookout import Lookout
from submgr_operator.metrics import Metrics
from submgr_operator.presence import Presence
from submgr_operator.process import logs
from submgr_operator.process.callbacks import Callbacks
from submgr_operator.process.config_file import ConfigError, ConfigFile
from submgr_operator.process.listener import listening
from submgr_operator.process.replica import Replica
from submgr_operator.process.runtime import Runtime
from submgr_operator.process.web import Probes
from submgr_operator.reachability import Reachability
from submgr_operator.resources import e2_node, e2_subscription, e2_subscription_set
from submgr_operator.settings import Settings
from submgr_operator.subscriptions import id_note
from submgr_operator.subscriptions.controller import Controller
from submgr_operator.subscriptions.expiry import Expiry
from submgr_operator.subscriptions.restores import Restores
from submgr_operator.subscriptions.store import Stored, SubscriptionStore
from submgr_operator.subscriptions.vanished import Settled, find_vanished
from submgr_operator.uninstall import release_if_terminating

_NODE_STATE_PATIENCE = 3.0


@dataclass(frozen=True)
class Options:
    config: Path | None
    bind: str
    rest_port: int
    ops_port: int
    namespace: str
    ops_token_file: Path | None = None


async def serve(options: Options, environ: Mapping[str, str], service: "type[Service] | None" = None) -> None:
    logs.configure()
    config = ConfigFile(options.config, Settings.parse)
    try:
        rmr, sdl = RmrConfig.from_env(environ, config.current.rmr.prot_port), SdlConfig.from_env(environ)
    except ValueError as error:
        raise ConfigError(str(error)) from None
    source = config.current.controls.route_table_source or rmr.table_source
    rmr = replace(rmr, bind=options.bind or rmr.bind, table_source=source, sends=e2_termination.SENDS | {INDICATION})
    async with Api() as api:
        await (service or Service)(api, config, rmr, sdl, options).run()


class Service:
    """What lasts as long as the process. All that speaks to nodes, rtmgr and xApps lasts for one term as leader."""

    def __init__(
        self, api: Api, config: ConfigFile[Settings], rmr: RmrConfig, sdl: SdlConfig, options: Options
    ) -> None:
        self._api = api
        self._config = config
        self._rmr = rmr
        self._sdl = sdl
        self._options = options
        self._namespace = options.namespace or api.namespace
        self._codec = Codec(min(config.current.controls.e2ap_version, 2))
        self._codec.encode(DeleteRequest(0, 0, 0))  # compiles the ASN.1 now, not during the first request
        self._links = Links()
        self._subscriptions = Informer(api, e2_subscription.KIND, Stored.for_cache)
        self._nodes = Informer(api, e2_node.KIND, StoredNode.parse)
        self._links.mirrored = self._is_mirrored
        self._sets = Informer(api, e2_subscription_set.KIND, StoredSet.parse)
        address = f"{options.bind}:{options.ops_port}"
        self._replica = Replica(api, "submgr", self._namespace, address, [self._subscriptions, self._nodes, self._sets])
        self._replica.on_standby = e2sm.compile_models  # Otherwise this would delay a hand-over by half a second.
        self._replica.lease.notes.append(lambda: staleness.note(self._replica.lease, self._links))
        self._events = self._replica.events
        self._store = SubscriptionStore(api, self._subscriptions, self._events, self._namespace)
        self._restores = Restores(self._subscriptions, self._store)
        self._lookout = Lookout(self._replica.lease, self._links, self._store, self._settings)
        self._rest = RestApi(self._settings)
        self._metrics = Metrics(self._links, self._settings)
        self._requests = Requests(self._namespace, self._events)
        self._transitions = -1

    async def run(self) -> None:
        runtime = Runtime(self._api, self._replica, self._serve)
        await runtime.run(handlers.registry, subscriptions=self._subscriptions, sets=self._sets, nodes=self._nodes)

    async def _serve(self) -> None:
        self._apply(self._config.current)
        self._config.listeners.append(self._apply)
        probes = Probes(self._replica, self._metrics.upstream_text)
        probes.registry.register(self._metrics)
        probes.registry.register(SetMetrics(self._sets))
        operations, bind = Operations(self._rest, probes, self._sdl, self._settings), self._options.bind or "0.0.0.0"
        guard = access.guard(self._options.ops_token_file, self._options.rest_port, probes)
        links = self._links
        async with (
            listening(operations.application(guard), bind, self._options.ops_port),
            listening(self._rest.application(), bind, self._options.rest_port),
        ):
            nodes = self._node_source().run(links.on_node, links.on_health, links.on_removed)
            uninstalled = asyncio.create_task(
                release_if_terminating(self._api, self._namespace, self._replica.stopping)
            )
            try:
                await self._replica.run(self._lead, nodes, self._config.run())
                await uninstalled
            finally:
                uninstalled.cancel()

    def _settings(self) -> Settings:
        return self._config.current

    def _is_mirrored(self, node: str) -> bool:
        stored = self._nodes.items.get(("", e2_node.resource_name(node)))
        return stored is not None and stored.present

    def _apply(self, settings: Settings) -> None:
        logging.getLogger().setLevel(settings.log_level)
        self._links.check_state(settings.controls.check_e2_state)
        if self._metrics.controller:
            self._metrics.controller.on_settings()

    def _node_source(self) -> NodeSource:
        controls = self._settings().controls
        if controls.node_source == "e2mgr":
            from submgr_core.nodes.e2mgr import E2mgrSource

            return E2mgrSource(controls.e2mgr_url)
        from submgr_core.nodes.rnib import RnibSource

        return RnibSource(self._sdl)

    async def _lead(self) -> None:
        while not self._replica.stopping.is_set():
            await self._term()

    async def _term(self) -> None:
        """A restore of the cluster ends it, so that all memory is rebuilt."""
        if self._transitions != self._replica.lease.transitions:  # another replica may have accepted them since
            self._transitions = self._replica.lease.transitions
            self._requests.forget_refused()
        settings, held = self._settings(), self._replica.lease.held
        codec = self._codec

        def on_frame(frame: Frame) -> None:
            if frame.mtype not in e2_termination.SENDS:
                if message := termination.read(frame):
                    engine.on_message(frame.meid, message)
            elif self._rest.submissions:
                legacy.on_frame(frame)

        async with AsyncExitStack() as term:
            http = await term.enter_async_context(HttpClient(connections_per_peer=100))
            rtmgr = HttpRtmgr(http, settings.rtmgr.url, held, lambda: self._settings().controls.route_timeout_ms / 1000)
            rmr = RmrEndpoint(self._rmr, on_frame, lambda kind, detail: problems.report(f"rmr_{kind}", detail))
            rmr.gate = held
            termination = E2Termination(rmr, codec, lambda: engine.routing.turns.call(rtmgr.request_routes))
            engine: Engine = Engine(
                termination, rtmgr, self._links, lambda: self._settings().tuning, self._metrics.observe
            )
            engine.routing.static_receivers = lambda instance_id: rmr.table.static_targets(INDICATION, instance_id)
            predecessor = self._replica.lease.taken_from
            answers = AnswerRoutes(termination, rtmgr, engine.routing.turns, predecessor, engine.procedures.answerable)
            engine.procedures.why_silent = answers.why_silent
            callbacks = Callbacks(lambda: self._settings().controls.notify_hosts)
            term.push_async_callback(callbacks.close)
            notifier = XappNotifier(callbacks, rmr, codec, self._settings)
            controller = Controller(
                self._store, engine, notifier, self._settings, self._requests, self._metrics.observe
            )
            submissions = Submissions(controller, self._requests, self._links, self._settings)
            legacy = LegacyApi(submissions, notifier, codec)
            try:
                await term.enter_async_context(rmr)
            except (OSError, RmrError) as error:
                raise ConfigError(f"cannot open the RMR ports: {error}") from None
            term.callback(self._end_term, controller, legacy)
            self._subscriptions.listeners.append(controller.on_change)
            term.enter_context(id_note.kept(self._replica.lease, engine.ids))
            await self._start(controller)
            term.enter_context(closing(Settled(self._subscriptions, self._replica.lease, controller)))
            self._rest.submissions, self._metrics.controller = submissions, controller
            self._replica.serving()
            children = Children(self._api, self._subscriptions, controller)
            with (
                closing(Mirror(self._api, self._nodes, self._links)) as mirror,
                closing(Sets(self._api, self._sets, mirror, children, self._events, self._settings)),
            ):
                reachability = Reachability(
                    lambda: self._settings().tuning.unregistered_hosts, lambda: rmr.table.static_targets(INDICATION, -1)
                )
                expiry = Expiry(self._api, self._subscriptions, reachability.gone)
                presence = Presence(
                    engine.routing.endpoints.keys,
                    lambda: self._settings().controls.probed_hosts,
                    lambda address, away: engine.routing.set_away(address, away, engine.subscriptions.values()),
                )
                await first_of(
                    self._replica.stopping.wait(),
                    self._restores.seen.wait(),
                    answers.run(self._replica.reachable),
                    engine.sweep.run(rmr.address),
                    expiry.run(),
                    presence.run(),
                    self._lookout.run(engine, controller.context.quotas, termination),
                )
            self._rest.submissions = None
            if self._restores.seen.is_set():
                return
            while self._rest.in_progress or legacy.in_progress:
                await asyncio.sleep(0.01)
            await controller.drain()

    async def _start(self, controller: Controller) -> None:
        state = asyncio.create_task(self._wait_for_state())
        try:
            while True:
                try:
                    vanished = await find_vanished(self._subscriptions, self._replica.lease, state)
                    await self._restores.record()
                    await controller.start(vanished)
                    break
                except ApiError:
                    await asyncio.sleep(0.5)
        finally:
            state.cancel()
        gc.freeze()

    async def _wait_for_state(self) -> None:
        await self._replica.caches_read.wait()
        # With node state at hand, a restart changes no status. But a Redis that hangs must not keep us from serving.
        for _ in range(int(_NODE_STATE_PATIENCE / 0.01)):
            if not self._links.heard:
                await asyncio.sleep(0.01)

    def _end_term(self, controller: Controller, legacy: LegacyApi) -> None:
        self._rest.submissions = self._metrics.controller = None
        self._subscriptions.listeners.remove(controller.on_change)
        legacy.close()
        controller.close()
        gc.unfreeze()
