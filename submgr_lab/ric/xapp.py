"""An xApp: it records the indications, RMR replies and notifications that reach it."""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import orjson
from aiohttp import web

from submgr_core import e2ap
from submgr_core.rmr import Frame
from submgr_lab.ric.history import History
from submgr_lab.ric.service import Service
from submgr_lab.ric.web import Listener
from submgr_lab.ric.wire import Port

NOTIFICATION_PATH = "/ric/v1/subscriptions/response"


class Xapp:
    """`await xapp.http.stop()` makes it dead for notifications, `await xapp.rmr.stop()` for RMR."""

    def __init__(self, bind: str, host: str, ports: tuple[int, int], submgr: Service, codec: e2ap.Codec) -> None:
        self.host, (self.rmr_port, self.http_port) = host, ports
        self.rmr = Port(bind, host, self.rmr_port, submgr, self._on_frame)
        self.http = Listener(bind, self.http_port, self._on_notification)
        self.address = self.rmr.address
        self._submgr, self._codec = submgr, codec
        self.indications: dict[int, History[Frame]] = defaultdict(History)
        """By instance id."""
        self.frames: History[Frame] = History()
        """All other RMR messages."""
        self.notifications: History[Any] = History()
        """The bodies that it answered with success."""
        self.attempts: History[Any] = History()
        """Every body that arrived."""
        self.on_notification: Callable[[Any], object] | None = None
        self.status = 200
        self.delay = 0.0

    @property
    def spec(self) -> dict[str, Any]:
        """As `spec.xapp` of an E2Subscription, without `notify`."""
        return {"host": self.host, "rmrPort": self.rmr_port}

    @property
    def client_endpoint(self) -> dict[str, Any]:
        """As `ClientEndpoint` of a REST request."""
        return {"Host": self.host, "HTTPPort": self.http_port, "RMRPort": self.rmr_port}

    async def start(self) -> None:
        await self.rmr.start()
        await self.http.start()

    async def stop(self) -> None:
        await self.rmr.stop()
        await self.http.stop()

    def decode(self, frame: Frame) -> e2ap.Message:
        return self._codec.decode(frame.payload)

    async def send(
        self,
        node: str,
        request: e2ap.SubscriptionRequest | e2ap.DeleteRequest | bytes,
        xid: bytes = b"",
        mtype: int | None = None,
    ) -> bool:
        """Send a legacy RMR request to submgr. False if no replica listens."""
        mtype = mtype or (12020 if isinstance(request, e2ap.DeleteRequest) else 12010)
        payload = request if isinstance(request, bytes) else self._codec.encode(request)
        frame = Frame(mtype, payload, meid=node, xid=xid)
        return bool(self._submgr.replicas) and await self.rmr.deliver(self._submgr.rmr_addresses[0], frame)

    def _on_frame(self, frame: Frame) -> None:
        (self.indications[frame.subid] if frame.mtype == 12050 else self.frames).add(frame)

    async def _on_notification(self, request: web.BaseRequest) -> web.Response:
        if (request.method, request.path) != ("POST", NOTIFICATION_PATH):
            return web.Response(status=404)
        if request.content_length is None:
            return web.Response(status=411)  # the Python xApp framework cannot read a chunked body
        try:
            body = orjson.loads(await request.read())
        except orjson.JSONDecodeError:
            return web.Response(status=400)
        self.attempts.add(body)
        status = self.status
        if self.delay:
            await asyncio.sleep(self.delay)
        if status < 300:
            self.notifications.add(body)
            if self.on_notification:
                self.on_notification(body)
        return web.Response(status=status)
