"""A bare client of the API server: the floor under our set-up rate and start-up time, and a user who applies."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Any

import aiohttp
import orjson

from submgr_lab import LabError
from submgr_lab.bench.load import definition
from submgr_lab.cluster import Cluster

Json = dict[str, Any]
_API = "/apis/submgr.ricplt/v1"
_HEAD = {"apiVersion": "submgr.ricplt/v1", "kind": "E2Subscription"}
_SUBSCRIBED = b'"reason":"Subscribed"'


class Bare:
    def __init__(self, cluster: Cluster, namespace: str) -> None:
        self.cluster = cluster
        self._path = f"{_API}/namespaces/{namespace}/e2subscriptions"
        headers = {"Content-Type": "application/json", "Accept-Encoding": "identity"}
        connector = aiohttp.TCPConnector(ssl=cluster.tls, limit=0)
        self.http = aiohttp.ClientSession(cluster.server, connector=connector, headers=headers)

    async def writes(self) -> int:
        """All but the Lease's renewals."""
        return await asyncio.to_thread(self.cluster.writes, "e2subscriptions", "e2nodes", "configmaps", "events")

    async def list_seconds(self) -> float:
        started = time.perf_counter()
        await self._call("GET", self._path)
        return time.perf_counter() - started

    async def two_writes(self, count: int, at_once: int) -> float:
        """Set-ups a second for a client that only creates, and writes the status of, what the operator has stored."""
        sample = await self._sample()

        async def set_up(name: str) -> None:
            await self._write_status(sample, await self._create(sample, name))

        return await _rate(set_up, "floor", count, at_once)

    async def one_at_a_time(self, count: int, pause: float) -> list[float]:
        """Seconds for each create and a pause after it. As in the operator, no one waits for the status write."""
        sample, seconds = await self._sample(), []
        async with asyncio.TaskGroup() as statuses:
            for number in range(count):
                started = time.perf_counter()
                created = await self._create(sample, f"floor-{number}")
                await asyncio.sleep(pause)
                seconds.append(time.perf_counter() - started)
                statuses.create_task(self._write_status(sample, created))
        return seconds

    async def apply(self, count: int, at_once: int, nodes: list[str], xapp: Json) -> float:
        """Set-ups a second for resources that are created and then watched until they are Ready."""
        waiting: dict[str, asyncio.Future[None]] = {}

        def note(name: str) -> bool:
            if ready := waiting.pop(name, None):
                ready.set_result(None)
            return False

        async def set_up(name: str) -> None:
            spec = _spec(nodes[int(name.rpartition("-")[2]) % len(nodes)], xapp, [definition()])
            ready = waiting[name] = asyncio.get_running_loop().create_future()
            await self._call("POST", self._path, {**_HEAD, "metadata": {"name": name}, "spec": spec})
            async with asyncio.timeout(60):
                await ready

        version = _version(await self._call("GET", f"{self._path}?limit=1"))
        async with asyncio.TaskGroup() as tasks:
            watching = tasks.create_task(self._watch(version, _SUBSCRIBED, note))
            rate = await _rate(set_up, "applied", count, at_once)
            watching.cancel()
        return rate

    async def declare(self, name: str, node: str, xapp: Json, definitions: list[bytes]) -> None:
        """Create a resource with one report for each definition, and wait until it is Ready."""
        spec = _spec(node, xapp, definitions)
        created = await self._call("POST", self._path, {**_HEAD, "metadata": {"name": name}, "spec": spec})
        await self._watch(_version(created), _SUBSCRIBED, name.__eq__)

    async def delete(self, name: str) -> None:
        """Delete a resource, and wait until it is gone."""
        version = _version(await self._call("GET", f"{self._path}/{name}"))
        await self._call("DELETE", f"{self._path}/{name}")
        await self._watch(version, b'"type":"DELETED"', name.__eq__)

    async def all_show(self, count: int, reason: str, change: Callable[[], Awaitable[object]]) -> float:
        """Seconds from the start of `change` until so many resources have come to show this reason. Nothing is listed,
        since the API server cannot list a full operator's resources within its time limit."""
        version, names = _version(await self._call("GET", f"{self._path}?limit=1")), set[str]()

        def note(name: str) -> bool:
            names.add(name)
            return len(names) >= count

        started = time.perf_counter()
        await asyncio.gather(self._watch(version, f'"reason":"{reason}"'.encode(), note), change())
        return time.perf_counter() - started

    async def remaining(self) -> bool:
        return bool((await self._call("GET", f"{self._path}?limit=1"))["items"])

    async def _watch(self, version: str, text: bytes, is_last: Callable[[str], bool]) -> None:
        """Pass the name in each later event that contains `text` to `is_last`, until that returns true. The API server
        ends a watch that falls behind, and this one then goes on where it was."""
        async with asyncio.timeout(1200):
            while True:
                url = f"{self._path}?watch=1&resourceVersion={version}"
                async with self.http.get(url, read_bufsize=2**21, timeout=aiohttp.ClientTimeout()) as response:
                    async for line in response.content:
                        event = orjson.loads(line)
                        if event.get("type", "ERROR") == "ERROR":
                            raise LabError(f"the watch of {self._path} failed: {line.decode()}")
                        version = _version(event["object"])
                        if text in line and is_last(event["object"]["metadata"]["name"]):
                            return

    async def _sample(self) -> Json:
        sample: Json = (await self._call("GET", f"{self._path}?limit=1&labelSelector=submgr.ricplt/via"))["items"][0]
        return sample

    async def _create(self, sample: Json, name: str) -> Json:
        kept = {key: sample["metadata"][key] for key in ("labels", "annotations", "finalizers")}
        return await self._call(
            "POST", self._path, {**_HEAD, "metadata": {"name": name, **kept}, "spec": sample["spec"]}
        )

    async def _write_status(self, sample: Json, created: Json) -> None:
        metadata = {key: created["metadata"][key] for key in ("name", "resourceVersion")}
        body = {**_HEAD, "metadata": metadata, "status": sample["status"]}
        await self._call("PUT", f"{self._path}/{metadata['name']}/status", body)

    async def _call(self, method: str, path: str, body: Json | None = None) -> Json:
        async with self.http.request(method, path, data=body and orjson.dumps(body)) as response:
            answer: Json = orjson.loads(await response.read())
            if response.status >= 300:
                raise LabError(f"{method} {path}: {answer.get('message')}")
            return answer


def _version(obj: Json) -> str:
    return str(obj["metadata"]["resourceVersion"])


def _spec(node: str, xapp: Json, definitions: list[bytes]) -> Json:
    actions = ({"id": 1, "type": "report", "definition": {"hex": one.hex()}} for one in definitions)
    items = [{"id": id, "eventTrigger": {"hex": "0803e7"}, "actions": [one]} for id, one in enumerate(actions, 1)]
    return {"node": node, "ranFunctionId": 2, "xapp": xapp, "items": items}


async def _rate(set_up: Callable[[str], Awaitable[None]], prefix: str, count: int, at_once: int) -> float:
    numbers, started = iter(range(count)), time.perf_counter()

    async def work() -> None:
        for number in numbers:
            await set_up(f"{prefix}-{number}")

    await asyncio.gather(*(work() for _ in range(at_once)))
    return count / (time.perf_counter() - started)
