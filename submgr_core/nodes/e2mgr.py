"""Node state from E2 Manager's REST API, for a RIC whose Redis is out of our reach.

One call lists every node's status. A record is fetched when that changes, and a few more in turn at each poll,
because only the record shows a repeated E2 Setup or a reconnect between two polls.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from urllib.parse import quote

import orjson
from google.protobuf import json_format
from yarl import URL

from submgr_core.http_client import HttpClient, NoAnswer
from submgr_core.nodes import Node
from submgr_core.nodes.known import KnownNodes
from submgr_core.nodes.records import NodebInfo, node_of

RECORDS_IN_TURN = 20
_AT_ONCE = 8
_LARGEST_ANSWER = 32 * 1024 * 1024


class E2mgrSource:
    def __init__(self, url: str, interval: float = 2.0) -> None:
        """`url` is E2 Manager's base, such as http://service-ricplt-e2mgr-http:3800."""
        self._url = URL(url.rstrip("/").removesuffix("/v1"))
        if self._url.scheme not in ("http", "https") or not self._url.host:
            raise ValueError(f"E2 Manager's URL must look like http://host:3800, not {url!r}")
        self._interval = interval

    async def run(
        self,
        on_node: Callable[[Node], None],
        on_health: Callable[[str | None], None],
        on_removed: Callable[[str], None],
    ) -> None:
        known = KnownNodes(on_node, on_removed)
        async with HttpClient() as http:
            reader = _Reader(http, self._url, known)
            while True:
                try:
                    await reader.read()
                except (NoAnswer, _BadAnswer) as error:
                    on_health(f"cannot read E2 Manager at {self._url.with_user(None)}: {error}")
                    known.distrust()
                    reader = _Reader(http, self._url, known)
                else:
                    on_health(None)
                await asyncio.sleep(self._interval)


class _BadAnswer(Exception):
    pass


class _Reader:
    def __init__(self, http: HttpClient, url: URL, known: KnownNodes) -> None:
        self._http, self._url, self._known = http, url, known
        self._listing: bytes | None = None
        self._states: dict[str, object] = {}
        self._turn: deque[str] = deque()
        self._failed: set[str] = set()

    async def read(self) -> None:
        status, listing = await self._get("states")
        if status != 200:
            raise _BadAnswer(f"the list of nodes came with status {status}")
        wanted, self._failed = self._failed, set()
        if listing != self._listing:
            states = _states(listing)
            wanted |= {name for name, state in states.items() if self._states.get(name) != state}
            self._listing, self._states = listing, states
        self._turn = self._turn or deque(self._states)
        wanted.update(self._turn.popleft() for _ in range(min(RECORDS_IN_TURN, len(self._turn))))
        names = [name for name in wanted if name in self._states]
        for start in range(0, len(names), _AT_ONCE):
            for outcome in await asyncio.gather(
                *map(self._fetch, names[start : start + _AT_ONCE]), return_exceptions=True
            ):
                if outcome is not None:
                    raise outcome
        self._known.count_absent(self._states)

    async def _fetch(self, name: str) -> None:
        status, record = await self._get(name)
        if status != 200:
            self._failed.add(name)
            self._known.damaged(name, f"E2 Manager answered {status}")
        elif node := self._known.fresh(name, record, _parse):
            self._known.report(node)

    async def _get(self, name: str) -> tuple[int, bytes]:
        url = f"{str(self._url).rstrip('/')}/v1/nodeb/{quote(name, safe='')}"
        return await self._http.request("GET", url, timeout=5.0, largest=_LARGEST_ANSWER)


def _states(listing: bytes) -> dict[str, object]:
    try:
        entries = orjson.loads(listing)
    except orjson.JSONDecodeError:
        entries = None
    if not isinstance(entries, list):
        raise _BadAnswer(f"the list of nodes is not a JSON array: {listing[:80]!r}")
    return {
        entry["inventoryName"]: entry.get("connectionStatus", "")
        for entry in entries
        if isinstance(entry, dict) and isinstance(entry.get("inventoryName"), str)
    }


def _parse(name: str, record: bytes) -> Node:
    return node_of(name, json_format.Parse(record, NodebInfo(), ignore_unknown_fields=True))
