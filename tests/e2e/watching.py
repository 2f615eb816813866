"""kopf inside the test's own process, for stories about one informer or what listens to it."""

import asyncio
from contextlib import asynccontextmanager
from types import SimpleNamespace

import kopf

from submgr_operator.kube.api import GROUP
from submgr_operator.kube.relay import Relay
from submgr_operator.process import runtime


@asynccontextmanager
async def watching(api, informer, adjust=lambda settings: None):
    registry, settings = kopf.OperatorRegistry(), kopf.OperatorSettings()
    runtime.configure(settings)
    adjust(settings)
    relay, handled = Relay(api, [informer]), []

    @kopf.on.login(registry=registry)
    async def log_in(**_):
        return kopf.AiohttpSession(server=api.server, aiohttp_session=session)

    @kopf.on.event(GROUP, "v1", informer.kind.plural, registry=registry)
    async def on_event(event, **_):
        handled.append((event["type"], event["object"]["metadata"]["name"]))
        informer.on_event(event)

    async with relay.session() as session:
        tasks = await kopf.spawn_tasks(registry=registry, settings=settings, standalone=True, clusterwide=True)
        with runtime.on_termination(lambda: None):
            pass  # gives pytest its signals back
        try:
            yield SimpleNamespace(relay=relay, handled=handled)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
