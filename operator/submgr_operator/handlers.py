"""`submgr run` as kopf sees it. The event handlers fill the caches, on the standby too. The leader's reconcilers listen
to those caches and do the writing, since kopf's change handlers would cost further writes."""

from typing import Any

import kopf

from submgr_operator.kube.api import GROUP
from submgr_operator.process import runtime

registry = kopf.OperatorRegistry()


@kopf.on.login(registry=registry)
async def log_in(memo: Any, **_: Any) -> kopf.AiohttpSession:
    session: kopf.AiohttpSession = memo.runtime.log_in()
    return session


@kopf.on.startup(registry=registry, errors=kopf.ErrorsMode.PERMANENT)
async def start(settings: kopf.OperatorSettings, memo: Any, **_: Any) -> None:
    runtime.configure(settings)
    await memo.runtime.start()


@kopf.on.cleanup(registry=registry)
async def stop(memo: Any, **_: Any) -> None:
    await memo.runtime.stop()


@kopf.on.event(GROUP, "v1", "e2subscriptions", registry=registry)
async def on_subscription(event: kopf.RawEvent, memo: Any, **_: Any) -> None:
    runtime.hand_over(event, memo.subscriptions)


@kopf.on.event(GROUP, "v1", "e2subscriptionsets", registry=registry)
async def on_set(event: kopf.RawEvent, memo: Any, **_: Any) -> None:
    runtime.hand_over(event, memo.sets)


@kopf.on.event(GROUP, "v1", "e2nodes", registry=registry)
async def on_node(event: kopf.RawEvent, memo: Any, **_: Any) -> None:
    runtime.hand_over(event, memo.nodes)
