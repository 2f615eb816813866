"""`submgr a1`: the process, with one listener for the APIs, health and metrics."""

from functools import partial

from aiohttp import web

from submgr_core import hosts
from submgr_core.a1.configuration import parse
from submgr_core.a1.transport import trust
from submgr_operator.a1 import handlers
from submgr_operator.a1.apis.routing import Problem
from submgr_operator.a1.metrics import Metrics
from submgr_operator.a1.options import Options
from submgr_operator.a1.records import Policy, Resource
from submgr_operator.a1.term import NOT_LEADING, Process, Term
from submgr_operator.kube.api import Api
from submgr_operator.kube.informer import Informer
from submgr_operator.process import logs
from submgr_operator.process.config_file import ConfigError, ConfigFile
from submgr_operator.process.listener import BodyRefused, listening, read_body
from submgr_operator.process.replica import Replica
from submgr_operator.process.runtime import Runtime
from submgr_operator.process.web import Probes
from submgr_operator.resources import a1_policy, a1_service, near_rt_ric

SERVICE = "submgr-a1"


async def serve(options: Options) -> None:
    logs.configure()
    config = ConfigFile(options.config, lambda text: parse(text) if options.config else None)
    try:
        tls = trust(options.ca_file, fingerprint=options.certificate_sha256)
        hosts.check_list(tuple(options.callback_hosts))
    except ValueError as error:
        raise ConfigError(str(error)) from None
    async with Api() as api:
        namespace = options.namespace or api.namespace
        rics = Informer(api, near_rt_ric.KIND, Resource.of, namespace)
        policies = Informer(api, a1_policy.KIND, Policy.of, namespace)
        services = Informer(api, a1_service.KIND, Resource.of, namespace)
        replica = Replica(api, SERVICE, namespace, f"{options.bind}:{options.port}", (rics, policies, services))
        process = Process(options, namespace, api, replica.events, tls, config, rics, policies, services)
        runtime = Runtime(api, replica, _Service(process, replica).serve)
        await runtime.run(handlers.registry, namespace, rics=rics, policies=policies, services=services)


async def _actuator_health(probes: Probes, request: web.Request) -> web.Response:
    """Readiness in the form of Spring Boot, which upstream's charts and monitors ask for."""
    ready = (await probes.ready(request)).status == 200
    return web.json_response({"status": "UP" if ready else "DOWN"}, status=200 if ready else 503)


class _Service:
    def __init__(self, process: Process, replica: Replica) -> None:
        self._process = process
        self._replica = replica
        self._term: Term | None = None

    async def serve(self) -> None:
        async with listening(self._app(), self._process.options.bind, self._process.options.port):
            await self._replica.run(self._lead, self._process.config.run())

    def _app(self) -> web.Application:
        probes = Probes(self._replica)
        probes.registry.register(Metrics(self._process, lambda: self._term))
        app = web.Application()
        app.router.add_get("/ric/v1/health/alive", probes.alive)
        app.router.add_get("/ric/v1/health/ready", probes.ready)
        app.router.add_get("/ric/v1/metrics", probes.metrics)
        app.router.add_get("/actuator/health", partial(_actuator_health, probes))
        app.router.add_route("*", r"/{target:[\s\S]*}", self._handle)
        return app

    async def _lead(self) -> None:
        await self._replica.caches_read.wait()
        term = Term(self._process)
        try:
            await term.start()
            self._term = term
            self._replica.serving()
            await self._replica.stopping.wait()
            self._term = None
            await term.drain()
        finally:
            self._term = None
            await term.close()

    async def _handle(self, request: web.Request) -> web.Response:
        target = request.rel_url.raw_path_qs
        try:
            body = await read_body(request)
        except BodyRefused as refusal:
            reply = self._term.refuse(target, Problem(refusal.status, str(refusal))) if self._term else NOT_LEADING
        else:
            reply = await self._term.handle(request.method, target, body) if self._term else NOT_LEADING
        headers = {"Content-Type": reply.content_type, **dict(reply.headers)}
        return web.Response(status=reply.status, body=reply.body, headers=headers)
