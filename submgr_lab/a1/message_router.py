"""A DMaaP Message Router with one consumer for each topic."""

import asyncio
import contextlib
import json
from collections import defaultdict
from typing import Any

from aiohttp import web

from submgr_lab.a1.server import Server, as_json

REQUESTS, RESPONSES = "A1-POLICY-AGENT-READ", "A1-POLICY-AGENT-WRITE"


class MessageRouter(Server):
    def __init__(self) -> None:
        super().__init__()
        self.topics: defaultdict[str, list[Any]] = defaultdict(list)
        """The messages that no one has fetched."""
        self._published = asyncio.Event()

    def streams(self, credentials: str = "") -> dict[str, Any]:
        """The two streams of application_configuration.json. `credentials` is `user:password`."""
        events = self.url.replace("//", f"//{credentials}@" if credentials else "//") + "/events"
        urls = {"subscribes": f"{events}/{REQUESTS}/users/policy-agent", "publishes": f"{events}/{RESPONSES}"}
        return {
            f"streams_{side}": {"dmaap": {"type": "message_router", "dmaap_info": {"topic_url": url}}}
            for side, url in urls.items()
        }

    def publish(self, topic: str, *messages: object) -> None:
        self.topics[topic] += messages
        self._published.set()

    async def answer(self, request: web.BaseRequest, body: bytes) -> web.Response:
        match request.method, request.path.split("/")[1:]:
            case "POST", ["events", topic]:
                messages = json.loads(body)
                self.publish(topic, *(messages if isinstance(messages, list) else [messages]))
                return as_json({"serverTimeMs": 0})
            case "GET", ["events", topic, _, _]:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(int(request.query.get("timeout", 0)) / 1000):
                        while not self.topics[topic]:
                            self._published.clear()
                            await self._published.wait()
                limit = int(request.query.get("limit", 4096))
                batch, self.topics[topic] = self.topics[topic][:limit], self.topics[topic][limit:]
                return as_json(batch)
        return web.Response(status=404)
