"""kopf inside the test's own process, for stories about one informer or what listens to it."""

import asyncio
from contextlib import asynccontextmanager

import kopf

from submgr_operator.kube.api import GROUP
from submgr_operator.kube.relay import Relay
from submgr_operator.process import runtime


@asynccontextmanager
async def watching(api, informer):
    registry, settings = kopf.OperatorRegistry(), kopf.OperatorSettings()
    runtime.configure(settings)

    @kopf.on.login(registry=registry)
    async def log_in(**_):
        return kopf.AiohttpSession(server=api.server, aiohttp_session=session)

    @kopf.on.event(GROUP, "v1", informer.kind.plural, registry=registry)
    async def on_event(event, **_):
        informer.on_event(event)

    async with Relay(api, [informer]).session() as session:
        tasks = await kopf.spawn_tasks(registry=registry, settings=settings, standalone=True, clusterwide=True)
        with runtime.on_termination(lambda: None):
            pass  # gives pytest its signals back
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
