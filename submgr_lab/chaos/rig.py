"""What a run works with: a control plane, Redis, a simulated RIC, and replicas of the operator."""

import asyncio
import json
import shutil
import ssl
import tempfile
import time
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import aiohttp

from submgr_lab import LabError
from submgr_lab.cluster import ControlPlane
from submgr_lab.operator import Operator
from submgr_lab.redis import RedisServer
from submgr_lab.ric import E2Node, Ric, Xapp, until

NAMESPACE = "chaos"
RESOURCES = "/apis/submgr.ricplt/v1/e2subscriptions"
_OURS = f"/apis/submgr.ricplt/v1/namespaces/{NAMESPACE}/e2subscriptions"
_PATIENCE = 120.0


@dataclass(frozen=True)
class Wish:
    """One subscription of one xApp. On a node, it is known by its definition."""

    node: E2Node
    xapp: Xapp
    type: str
    definition: bytes


@dataclass
class Rig:
    cluster: ControlPlane
    redis: RedisServer
    ric: Ric
    http: aiohttp.ClientSession
    operators: list[Operator]
    outcomes: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    """By REST id, the instance id in each notification; 0 for a failure."""

    async def leader(self) -> Operator:
        async def find() -> Operator | None:
            for operator in self.operators:
                with suppress(aiohttp.ClientError):
                    async with self.http.delete(f"{operator.rest_url}/ric/v1/subscriptions/none") as response:
                        if response.status == 204:
                            return operator
            return None

        found: Operator = await until(find, _PATIENCE, "a replica to lead")
        return found

    async def apply(self, name: str, wish: Wish) -> None:
        action = {"id": 1, "type": wish.type, "definition": {"hex": wish.definition.hex()}}
        item = {"id": 1, "eventTrigger": {"hex": "0803e7"}, "actions": [action]}
        spec = {"node": wish.node.name, "ranFunctionId": 2, "xapp": wish.xapp.spec, "items": [item]}
        body = {"apiVersion": "submgr.ricplt/v1", "kind": "E2Subscription", "metadata": {"name": name}, "spec": spec}
        media = {"Content-Type": "application/apply-patch+yaml"}
        await self._insist("PATCH", [f"{self.cluster.server}{_OURS}/{name}?fieldManager=chaos"], body, media)

    async def delete(self, name: str) -> None:
        await self._insist("DELETE", [f"{self.cluster.server}{_OURS}/{name}"])

    async def items(self, path: str = RESOURCES) -> list[Any]:
        return list((await self._insist("GET", [self.cluster.server + path]))["items"])

    async def ready(self) -> int:
        """How many resources are Ready."""
        conditions = (one for each in await self.items() for one in each["status"].get("conditions", ()))
        return sum((one["type"], one["status"]) == ("Ready", "True") for one in conditions)

    async def subscribe(self, wish: Wish, event: int, rest_id: str = "") -> str:
        """The REST id; empty if `rest_id` names no subscription any more."""
        action = {"ActionID": 1, "ActionType": wish.type, "ActionDefinition": list(wish.definition)}
        detail = {"XappEventInstanceId": event, "EventTriggers": [8, 3, 231], "ActionToBeSetupList": [action]}
        body = {"ClientEndpoint": wish.xapp.client_endpoint, "Meid": wish.node.name, "RANFunctionID": 2}
        body |= {"SubscriptionId": rest_id, "SubscriptionDetails": [detail]}
        return str((await self._insist("POST", self._rest_urls(""), body)).get("SubscriptionId", ""))

    async def unsubscribe(self, rest_id: str) -> None:
        await self._insist("DELETE", self._rest_urls(f"/{rest_id}"))

    def note(self, notification: Any) -> None:
        told = (one["E2EventInstanceId"] for one in notification["SubscriptionInstances"])
        self.outcomes[notification["SubscriptionId"]].extend(told)

    async def keep_evidence(self) -> Path:
        kept, epoch = Path(tempfile.mkdtemp(prefix="submgr-chaos-")), time.time() - time.monotonic()
        for index, operator in enumerate(self.operators):
            shutil.copy(operator.log_file, kept / f"operator-{index}.log")
        with (kept / "nodes.log").open("w") as log:
            for node in self.ric.nodes:
                for one in node.received:
                    print(datetime.fromtimestamp(epoch + one.time, UTC).isoformat(), node.name, one.message, file=log)
        (kept / "notifications.json").write_text(json.dumps([xapp.notifications for xapp in self.ric.xapps], indent=1))
        with suppress(OSError):
            (kept / "resources.json").write_text(json.dumps(self.cluster.request("GET", RESOURCES)[1], indent=1))
        return kept

    def _rest_urls(self, tail: str) -> list[str]:
        return [f"{operator.rest_url}/ric/v1/subscriptions{tail}" for operator in self.operators]

    async def _insist(self, method: str, urls: list[str], body: Any = None, headers: Any = None) -> Any:
        """Repeat a request until it has a definite answer, so that the client always knows what it has asked for."""
        clock, last = asyncio.get_running_loop().time, ""
        deadline = clock() + _PATIENCE
        while clock() < deadline:
            for url in urls:
                try:
                    async with self.http.request(method, url, json=body, headers=headers) as response:
                        last = f"{response.status} {await response.text()}"
                        # An API server that is starting answers 404 in plain text for a kind it has yet to load.
                        if response.status < 300 or (response.status == 404 and "json" in response.content_type):
                            return await response.json() if response.status != 204 else {}
                except aiohttp.ClientError as error:
                    last = repr(error)
            await asyncio.sleep(0.3)
        raise LabError(f"{method} {urls[0]} did not succeed in {_PATIENCE:g} s: {last}")


@asynccontextmanager
async def running(cluster: ControlPlane, nodes: int, replicas: int = 2) -> AsyncIterator[Rig]:
    """The operator has its default settings."""
    tls = ssl.create_default_context(cafile=cluster.directory / "pki/ca.crt")
    tls.load_cert_chain(cluster.directory / "pki/admin.crt", cluster.directory / "pki/admin.key")
    await asyncio.to_thread(cluster.ensure_namespace, NAMESPACE)
    async with AsyncExitStack() as cleanup:
        redis = cleanup.enter_context(RedisServer())
        ric = await cleanup.enter_async_context(Ric(nodes, redis, indications=False))
        http = await cleanup.enter_async_context(aiohttp.ClientSession(connector=aiohttp.TCPConnector(ssl=tls)))
        operators = [Operator(cluster, ric, namespace=f"{NAMESPACE}-ricplt") for _ in range(replicas)]
        rig = Rig(cluster, redis, ric, http, operators)
        for _ in range(4):
            (await ric.xapp()).on_notification = rig.note
        for operator in operators:
            cleanup.callback(operator.kill)
        await asyncio.gather(*(operator.start(leader=False) for operator in operators))
        await rig.leader()
        yield rig
