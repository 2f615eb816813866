"""What an end-to-end story works with: a real API server, the operator as a process, and a simulated RIC."""

import asyncio
from contextlib import AsyncExitStack

import aiohttp

from submgr_core.nodes import RanFunction
from submgr_lab import watcher
from submgr_lab.operator import Operator
from submgr_lab.redis import RedisServer
from submgr_lab.ric import Ric, until

API = "/apis/submgr.ricplt/v1"
PATIENT = {"e2tSubReqTimeout_ms": 5000, "e2tSubDelReqTime_ms": 5000}
"""The usual timers. Stories count messages, so a busy machine must not cause a resend."""
QUICK = {"e2tSubReqTimeout_ms": 500, "e2tSubDelReqTime_ms": 500}
"""The timers of a story that is marked `quick_timers`, because it waits for a node's silence to time out."""


OPAQUE = [RanFunction(2, "1.3.6.1.4.1.53148.1.2.2.2", 1)]
"""A node's functions for a story whose made-up payloads must draw no warning. Without a definition none is checked."""


def item(id=1, trigger="0803e7", definition="01", type="report", actions=(1,)):
    written = [{"id": action, "type": type, "definition": {"hex": definition}} for action in actions]
    return {"id": id, "eventTrigger": {"hex": trigger}, "actions": written}


def condition(resource, type="Ready"):
    """The condition as it applies to the resource's current generation; empty if there is none yet."""
    current = resource and resource["status"].get("observedGeneration") == resource["metadata"]["generation"]
    return next((one for one in resource["status"]["conditions"] if one["type"] == type), {}) if current else {}


class World:
    """`namespace` is the story's own. The operator keeps its Lease and the xApps' requests in `operator.namespace`."""

    def __init__(self, cluster, timers=PATIENT):
        self.cluster, self.timers = cluster, timers
        self.namespace = ""
        self.operators = []
        self._cleanup = AsyncExitStack()

    async def open(self, home, controls=None, redis=True, start=True, **ric):
        self.redis = self._cleanup.enter_context(RedisServer()) if redis else None
        self.ric = await self._cleanup.enter_async_context(Ric(0, self.redis, **{"indications": False, **ric}))
        self.http = await self._cleanup.enter_async_context(aiohttp.ClientSession())
        self.operator = self.replica(home, controls)
        if start:
            await self.operator.start()

    def replica(self, home=None, controls=None):
        """A further operator, not yet started."""
        home = home or self.operator.namespace
        controls = self.timers | watcher.CONTROLS | (controls or {})
        self.operators.append(Operator(self.cluster, self.ric, namespace=home, controls=controls))
        return self.operators[-1]

    async def close(self):
        for operator in self.operators:
            operator.kill()
        try:
            await self._cleanup.aclose()
        finally:
            await self.remove_resources()

    async def remove_resources(self):
        # Every operator watches all namespaces, so nothing may be left for the next one.
        for plural in ("e2subscriptionsets", "e2subscriptions", "e2nodes"):
            for left in await self.list(plural):
                await self.request("DELETE", self.path_of(left, plural))
                await self.request("PATCH", self.path_of(left, plural), {"metadata": {"finalizers": None}})

    async def node(self, name=None, **options):
        """A new node that the operator knows."""
        node = await self.ric.add_node(name, **options)
        if node.state.connected and self.operator.running:
            await self.sees(node)
        return node

    async def sees(self, node, connected=True):
        async def agrees():
            return (node.name in ((await self.ops("get_all_e2nodes")) or ())) == connected

        await until(agrees, what=f"the operator to see {node.name} {'up' if connected else 'down'}")

    async def request(self, method, path, body=None, content_type=None):
        return await asyncio.to_thread(self.cluster.request, method, path, body, content_type)

    async def kubectl(self, *args, **options):
        return await asyncio.to_thread(self.cluster.kubectl, "-n", self.namespace, *args, **options)

    def path(self, name, plural="e2subscriptions", namespace=None):
        return f"{API}/namespaces/{namespace or self.namespace}/{plural}/{name}"

    def path_of(self, resource, plural="e2subscriptions"):
        metadata = resource["metadata"]
        if "namespace" not in metadata:
            return f"{API}/{plural}/{metadata['name']}"
        return self.path(metadata["name"], plural, metadata["namespace"])

    async def apply(self, name, node, xapp, *items, **spec):
        """Server-side apply of an E2Subscription, with one report unless `items` are given."""
        spec = {
            "node": getattr(node, "name", node),
            "ranFunctionId": 2,
            "xapp": getattr(xapp, "spec", xapp),
            "items": list(items) or [item()],
            **spec,
        }
        body = {"apiVersion": "submgr.ricplt/v1", "kind": "E2Subscription", "metadata": {"name": name}, "spec": spec}
        path = f"{self.path(name)}?fieldManager=story"
        status, answer = await self.request("PATCH", path, body, "application/apply-patch+yaml")
        assert status in (200, 201), answer
        return answer

    async def get(self, name, plural="e2subscriptions", namespace=None):
        status, answer = await self.request("GET", self.path(name, plural, namespace))
        return answer if status == 200 else None

    async def list(self, plural="e2subscriptions", selector=""):
        status, answer = await self.request("GET", f"{API}/{plural}?labelSelector={selector}")
        return answer["items"] if status == 200 else []

    async def wait(self, name, check, timeout=20, **where):
        """The resource, once `check` is true of it."""
        seen = []

        async def holds():
            seen[:] = [await self.get(name, **where)]
            return seen[0] if seen[0] and check(seen[0]) else None

        try:
            return await until(holds, timeout)
        except TimeoutError:
            raise AssertionError(f"{name} is still {seen[0] and seen[0].get('status')}") from None

    async def ready(self, name, **where):
        return await self.wait(name, lambda resource: condition(resource).get("status") == "True", **where)

    async def reason(self, name, reason, **where):
        return await self.wait(name, lambda resource: condition(resource).get("reason") == reason, **where)

    async def subscribe(self, name, node, xapp, *items, **spec):
        """Apply, wait until Ready, and give the first item's instance id."""
        await self.apply(name, node, xapp, *items, **spec)
        return (await self.ready(name))["status"]["items"][0]["instanceId"]

    async def delete(self, *names):
        """Delete, and wait until they are gone."""

        async def gone():
            return not any([await self.get(name) for name in names])

        for name in names:
            await self.request("DELETE", self.path(name))
        await until(gone, 20, f"{names} to be gone")

    async def tombstones(self):
        path = f"/api/v1/namespaces/{self.operator.namespace}/configmaps?labelSelector=submgr.ricplt/tombstone"
        return [one["data"] for one in (await self.request("GET", path))[1]["items"]]

    async def ops(self, route, operator=None):
        async with self.http.get(f"{(operator or self.operator).ops_url}/ric/v1/{route}") as response:
            return await response.json() if response.status == 200 else None

    async def metrics(self, operator=None):
        """By name with labels, such as `submgr_problems_total{kind="rtmgr"}`."""
        async with self.http.get(f"{(operator or self.operator).ops_url}/ric/v1/metrics") as response:
            lines = (line.rpartition(" ") for line in (await response.text()).splitlines() if line[0] != "#")
            return {name: float(value) for name, _, value in lines}

    async def writes(self, plural="e2subscriptions"):
        """Write requests by the API server's own count, except the story's applies and deletes."""
        counts = []
        while len(counts) < 2 or counts[-1] != counts[-2]:  # It counts a write only after others can see its effect.
            counts.append(await asyncio.to_thread(self.cluster.writes, plural, verbs="POST|PUT|PATCH"))
        return counts[-1]

    async def nothing_left(self):
        rtmgr = self.ric.rtmgr
        await until(
            lambda: not (self.ric.subscriptions or rtmgr.entries or rtmgr.groups), 20, "nodes and routes to be clean"
        )

    async def tidy(self):
        """End a story: heal everything, delete everything, and check that this leaves nothing."""

        async def all_gone():
            return not await self.list() and not await self.tombstones()

        self.ric.rtmgr.heal()
        for node in self.ric.nodes:
            node.heal()
        for plural in ("e2subscriptionsets", "e2subscriptions"):
            for resource in await self.list(plural):
                await self.request("DELETE", self.path_of(resource, plural))
        await until(all_gone, 30, "all resources and tombstones to be gone")
        await self.nothing_left()
        self.ric.indications = False
        self.check_logs()

    def print_logs(self):
        for operator in self.operators:
            print(operator.log()[-4000:])

    def check_logs(self):
        for operator in self.operators:
            assert "Traceback" not in operator.log(), operator.log()[-4000:]
