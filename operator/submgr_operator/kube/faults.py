"""Showing on an object that the operator failed on it: an Event, and the condition Stalled if its kind has any."""

import asyncio
from collections.abc import Sequence
from typing import Any

from submgr_core.scheduler import Places
from submgr_core.work import WorkQueue
from submgr_operator.kube.api import Api, ApiError, Key
from submgr_operator.kube.conditions import Health, Verdict, judged
from submgr_operator.kube.events import Events
from submgr_operator.kube.informer import Informer
from submgr_operator.kube.nesting import sendable
from submgr_operator.kube.store import Head, Store, head_of

REASON = "CannotProcess"
_PAUSE = 5.0  # so that a reconciler which also writes the status does not take turns with us at full speed


class Faults:
    """Lasts for one term as leader. The object's own reconciler replaces the condition once it succeeds."""

    def __init__(self, api: Api, informers: Sequence[Informer[Any]], events: Events) -> None:
        self._events = events
        self._turn = Places(2)
        self._work = WorkQueue(self._show, at_once=256)
        for informer in informers:
            self._follow(Store(api, informer, announce=True))

    def close(self) -> None:
        self._work.close()

    def _follow(self, store: Store[Any]) -> None:
        store.cache.on_fault = lambda key: self._work.poke((store, key))
        for key in store.cache.faults:
            store.cache.on_fault(key)

    async def _show(self, which: tuple[Store[Any], Key]) -> None:
        store, key = which
        async with self._turn:
            try:
                obj = await store.read(key)
            except ApiError as error:
                if error.status == 404:
                    return
                raise
            if not (fault := store.cache.faults.get(key)):
                return
            message = f"the operator cannot process this resource ({fault}); correct its last change"
            head, status = Head(*head_of(obj)), sendable(obj.get("status") or {})
            self._events.warn(store.kind, key, head.uid, REASON, message)
            stalled = status | judged(Verdict(Health.STALLED, REASON, message), head.generation, status)
            if "observedGeneration" not in status or stalled == status:
                return
            await store.put_status(head, stalled)
        await asyncio.sleep(_PAUSE)
