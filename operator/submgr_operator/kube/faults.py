"""Showing on an object that the operator failed on it: an Event, and the condition Stalled if its kind has any."""

import asyncio
import contextlib
from collections.abc import Sequence
from typing import Any

import orjson

from submgr_core.work import WorkQueue
from submgr_operator.kube.api import Api, ApiError, Json, Key
from submgr_operator.kube.conditions import Health, Verdict, conditions
from submgr_operator.kube.events import Events
from submgr_operator.kube.informer import Informer

REASON = "CannotProcess"
_PAUSE = 5.0  # so that a reconciler which also writes the status does not take turns with us at full speed


class Faults:
    """Lasts for one term as leader. The object's own reconciler replaces the condition once it succeeds."""

    def __init__(self, api: Api, informers: Sequence[Informer[Any]], events: Events) -> None:
        self._api = api
        self._events = events
        self._turn = asyncio.Semaphore(2)
        self._work = WorkQueue(self._show)
        for informer in informers:
            self._follow(informer)

    def close(self) -> None:
        self._work.close()

    def _follow(self, informer: Informer[Any]) -> None:
        informer.on_fault = lambda key: self._work.poke((informer, key))
        for key in informer.faults:
            informer.on_fault(key)

    async def _show(self, which: tuple[Informer[Any], Key]) -> None:
        informer, key = which
        async with self._turn:
            try:
                obj = await self._api.get(informer.kind.path(*key))
            except ApiError as error:
                if error.status == 404:
                    return
                raise
            if key not in informer.faults:
                return
            message = f"the operator cannot process this resource ({informer.faults[key]}); correct its last change"
            metadata, status = obj["metadata"], obj.get("status") or {}
            self._events.warn(informer.kind, key, metadata["uid"], REASON, message)
            shown = status.get("conditions", [])
            stalled = conditions(Verdict(Health.STALLED, REASON, message), metadata["generation"], shown)
            if "observedGeneration" not in status or stalled == shown:
                return
            await self._api.put_status(
                informer.kind, key, metadata["resourceVersion"], _sendable(status) | {"conditions": stalled}
            )
        await asyncio.sleep(_PAUSE)


def _sendable(status: Json) -> Json:
    """The status without its fields that are nested too deep to be sent. The operator cannot have written those."""
    kept = {}
    for name, value in status.items():
        with contextlib.suppress(orjson.JSONEncodeError):
            orjson.dumps({"status": {name: value}})
            kept[name] = value
    return kept
