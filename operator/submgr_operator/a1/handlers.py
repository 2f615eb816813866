"""`submgr a1` as kopf sees it. The event handlers fill the caches, on the standby too. The leader's reconcilers listen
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


@kopf.on.event(GROUP, "v1", "nearrtrics", registry=registry)
async def on_ric(event: kopf.RawEvent, memo: Any, **_: Any) -> None:
    runtime.hand_over(event, memo.rics)


@kopf.on.event(GROUP, "v1", "a1policies", registry=registry)
async def on_policy(event: kopf.RawEvent, memo: Any, **_: Any) -> None:
    runtime.hand_over(event, memo.policies)


@kopf.on.event(GROUP, "v1", "a1services", registry=registry)
async def on_service(event: kopf.RawEvent, memo: Any, **_: Any) -> None:
    runtime.hand_over(event, memo.services)
