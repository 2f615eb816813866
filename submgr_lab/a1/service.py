"""`submgr a1` as a child process, with calls to its APIs and to its resources."""

import asyncio
import json
import os
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import aiohttp
from prometheus_client.parser import text_string_to_metric_families
from yarl import URL

from submgr_lab import LabError
from submgr_lab.cluster import Cluster
from submgr_lab.files import write_private
from submgr_lab.process import Child, free_port
from submgr_lab.waiting import until

_PLURALS = {"NearRtRic": "nearrtrics", "A1Policy": "a1policies", "A1Service": "a1services"}


class Response(NamedTuple):
    status: int
    text: str
    content_type: str
    location: str = ""

    @property
    def json(self) -> Any:
        return json.loads(self.text)


class PolicyService:
    """One replica. It keeps its port across restarts; `args`, `env` and `kubeconfig` are read at each start."""

    def __init__(self, cluster: Cluster, namespace: str, interval: float = 60, args: Sequence[str] = ()) -> None:
        self.cluster, self.namespace, self.kubeconfig = cluster, namespace, cluster.kubeconfig
        self.args = ["--supervision-interval", str(interval), *args]
        self.env: dict[str, str] = {}
        self._port = free_port()
        self.url = f"http://127.0.0.1:{self._port}"
        self._directory = tempfile.TemporaryDirectory(prefix="submgr-a1-")
        self.config_file = Path(self._directory.name) / "application_configuration.json"
        self._log_file = Path(self._directory.name) / "a1.log"

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()
        self._directory.cleanup()

    def write_config(self, config: object) -> None:
        """Write the content of the file's `config` key; a running service reloads it."""
        write_private(self.config_file, json.dumps({"config": config}))

    def log(self) -> str:
        return self._log_file.read_text(errors="replace")

    async def start(self, leader: bool = True) -> None:
        """Start it and wait until it leads, or with `leader=False` until it is ready."""
        await asyncio.to_thread(self.cluster.ensure_namespace, self.namespace)
        env = {key: value for key, value in os.environ.items() if not key.startswith(("KUBERNETES_", "POD_"))}
        env["KUBECONFIG"] = str(self.kubeconfig)
        command = [sys.executable, "-m", "submgr_operator", "a1", "--bind", "127.0.0.1", "--port", str(self._port)]
        command += ["--namespace", self.namespace, *self.args]
        command += ["-f", str(self.config_file)] if self.config_file.exists() else []
        self.child = Child("the A1 service", command, self._log_file, env | self.env)
        try:
            await until(lambda: self.answers("/status" if leader else "/ric/v1/health/ready"), 120)
        except BaseException:
            self.child.kill()
            raise

    async def stop(self) -> int:
        return await asyncio.to_thread(self.child.stop, 15)

    async def answers(self, path: str) -> bool:
        self.child.check()
        try:
            return (await self.call("GET", path)).status == 200
        except aiohttp.ClientError:
            return False

    async def call(self, method: str, path: str, body: object = None, **query: str) -> Response:
        """`path` is sent as it is. A body that is not bytes is sent as JSON."""
        url = URL(self.url + path, encoded=True)
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        headers = {"Content-Type": "application/json"}
        async with aiohttp.request(method, url, params=query, data=data, headers=headers) as response:
            location = response.headers.get("Location", "")
            return Response(response.status, await response.text(), response.content_type, location)

    async def metric(self, name: str) -> dict[str, float]:
        """Its values by label value."""
        families = text_string_to_metric_families((await self.call("GET", "/ric/v1/metrics")).text)
        samples = (sample for family in families for sample in family.samples if sample.name == name)
        return {"".join(sample.labels.values()): sample.value for sample in samples}

    async def rounds(self, *rics: str, more: int = 2, timeout: float = 30) -> None:
        """Wait until each of these RICs has had a whole supervision round that began after now."""
        before = await self.metric("submgr_a1_rounds_total")

        async def done() -> bool:
            counts = await self.metric("submgr_a1_rounds_total")
            return all(counts.get(ric, 0) >= before.get(ric, 0) + more for ric in rics)

        await until(done, timeout)

    def path(self, kind: str, name: str = "") -> str:
        return f"/apis/submgr.ricplt/v1/namespaces/{self.namespace}/{_PLURALS[kind]}/{name}".rstrip("/")

    async def apply(self, kind: str, name: str, **spec: object) -> None:
        """Declare a resource, as `kubectl apply` would."""
        obj = {"apiVersion": "submgr.ricplt/v1", "kind": kind, "metadata": {"name": name}, "spec": spec}
        path = self.path(kind, name) + "?fieldManager=submgr-lab&force=true"
        status, answer = await asyncio.to_thread(
            self.cluster.request, "PATCH", path, obj, "application/apply-patch+yaml"
        )
        if status >= 300:
            raise LabError(f"the API server refused the {kind} {name}: {answer['message']}")

    async def get(self, kind: str, name: str = "") -> Any:
        """The resource, or None; without a name, the list."""
        status, answer = await asyncio.to_thread(self.cluster.request, "GET", self.path(kind, name))
        return None if status == 404 else answer

    async def delete(self, kind: str, name: str) -> None:
        """Delete the resource and wait until it is gone."""
        await asyncio.to_thread(self.cluster.request, "DELETE", self.path(kind, name))

        async def gone() -> bool:
            return await self.get(kind, name) is None

        await until(gone, 30)

    async def reaches(self, kind: str, name: str, reason: str, timeout: float = 20) -> Any:
        """The resource's status, once it gives this reason for its present spec."""
        seen = None

        async def status() -> Any:
            nonlocal seen
            found = await self.get(kind, name)
            seen = found and found["status"]
            current = seen and seen["observedGeneration"] == found["metadata"]["generation"]
            return current and seen["conditions"][0]["reason"] == reason and seen

        try:
            return await until(status, timeout)
        except TimeoutError:
            raise self.child.failure(f"did not bring the {kind} {name} to {reason}; its status is {seen}") from None
