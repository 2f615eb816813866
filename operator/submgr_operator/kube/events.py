"""Warnings as Kubernetes Events. They are best effort: status is the record."""

import asyncio
import contextlib
import time

from submgr_operator.kube.api import Api, ApiError, Json, Key, Kind
from submgr_operator.kube.conditions import timestamp

EVENT = Kind("Event", "events", "v1")
_PER_SECOND = 20
_REPEAT_AFTER = 600.0


class Events:
    def __init__(self, api: Api) -> None:
        self._api = api
        self._queue: asyncio.Queue[Json] = asyncio.Queue(1000)
        self._recent: dict[tuple[str, str, str], float] = {}

    def warn(self, kind: Kind, key: Key, uid: str, reason: str, message: str, labels: Json | None = None) -> None:
        """Never waits. A repeated warning, and any past a backlog of 1,000, is dropped."""
        moment, what = time.monotonic(), (uid, reason, message)
        while self._recent and moment - self._recent[oldest := next(iter(self._recent))] > _REPEAT_AFTER:
            del self._recent[oldest]
        if what in self._recent or self._queue.full():
            return
        self._recent[what] = moment
        head = kind.new(*key, uid=uid)
        self._queue.put_nowait(
            {
                **EVENT.new(key[0] or "default", f"{key[1][:200].rstrip('.-')}.{time.time_ns():x}", labels=labels),
                "involvedObject": {**head.pop("metadata"), **head},
                "type": "Warning",
                "reason": reason,
                "message": message[:1024],
                "source": {"component": "submgr"},
                "count": 1,
                "firstTimestamp": timestamp(),
                "lastTimestamp": timestamp(),
            }
        )

    async def run(self) -> None:
        while True:
            event = await self._queue.get()
            with contextlib.suppress(ApiError):
                await self._api.create(EVENT, event)
            await asyncio.sleep(1 / _PER_SECOND)
