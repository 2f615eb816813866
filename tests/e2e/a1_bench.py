"""A running A1 service, with simulated RICs that each test adds for itself."""

import asyncio
import secrets
from contextlib import AsyncExitStack, asynccontextmanager

from submgr_core.a1.client import Dialect
from submgr_lab.a1.demo import SCHEMA, TYPE
from submgr_lab.a1.ric import NearRtRic
from submgr_lab.a1.service import PolicyService
from submgr_lab.waiting import until

INTERVAL = 0.1


def cap(load):
    return {"cell": "c1", "maxLoad": load}


def unique(prefix):
    return f"{prefix}-{secrets.token_hex(3)}"


class Bench:
    def __init__(self, service, stack):
        self.service, self.enter, self._stack = service, stack.enter_async_context, stack

    async def ric(self, speaks=Dialect.OSC, types=(TYPE,), reason="Available", tls=None, **spec):
        """A declared RIC, with its resource's name in `name`."""
        ric = await self.enter(NearRtRic(speaks, tls))
        ric.name = unique("ric")
        for type_id in types:
            ric.add_type(type_id, SCHEMA)
        await self.service.apply("NearRtRic", ric.name, baseUrl=ric.url, **spec)
        self._stack.push_async_callback(self.service.delete, "NearRtRic", ric.name)
        self._stack.callback(ric.answering.set)
        await self.service.reaches("NearRtRic", ric.name, reason)
        return ric

    async def put(self, ric, policy_id, body, service="rapp", **query):
        query = {"id": policy_id, "ric": ric.name, "service": service, "type": next(iter(ric.types), ""), **query}
        return await self.service.call("PUT", "/policy", body, **query)

    async def declare(self, ric, name, body, reason="Accepted", **spec):
        await self.service.apply("A1Policy", name, **{"ric": ric.name, "type": TYPE, "policy": body, **spec})
        return await self.service.reaches("A1Policy", name, reason)

    async def take_down(self, ric):
        await ric.stop()
        await self.service.reaches("NearRtRic", ric.name, "Unavailable")

    async def stored(self, ric):
        """The resources of this RIC's policies, by id."""
        items = (await self.service.get("A1Policy"))["items"]
        return {
            each["spec"].get("id", each["metadata"]["name"]): each for each in items if each["spec"]["ric"] == ric.name
        }

    async def stores(self, ric, *ids):
        """Wait until exactly these policies of the RIC are resources."""

        async def exactly():
            return (await self.stored(ric)).keys() == set(ids)

        await until(exactly)

    async def versions(self):
        lists = [await self.service.get(kind) for kind in ("A1Policy", "A1Service", "NearRtRic")]
        return {
            each["metadata"]["uid"]: each["metadata"]["resourceVersion"] for found in lists for each in found["items"]
        }


def new_service(cluster, *args, interval=INTERVAL):
    return PolicyService(cluster, unique("a1"), interval, args)


@asynccontextmanager
async def bench_on(service):
    async with AsyncExitStack() as stack:
        try:
            yield Bench(service, stack)
        except Exception:
            if service.child.returncode is not None:  # Only a running service lets the story's resources go.
                await service.start()
            raise
    assert "Traceback" not in service.log()


async def patch(a1, kind, name, body, subresource=""):
    status, answer = await asyncio.to_thread(a1.cluster.request, "PATCH", a1.path(kind, name) + subresource, body)
    assert status == 200, answer


async def message(a1, kind, name):
    return (await a1.get(kind, name))["status"]["conditions"][0]["message"]
