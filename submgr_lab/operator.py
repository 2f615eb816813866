"""The operator as a child process, wired to a simulated RIC only by the Go submgr's config file and variables."""

import asyncio
import os
import shutil
import sys
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Self

import aiohttp
import yaml

from submgr_lab.cluster import Cluster
from submgr_lab.process import Child, free_port

if TYPE_CHECKING:
    from submgr_lab.ric import Ric


class Operator:
    """One replica. It keeps its ports across restarts; `controls`, `env` and `args` are read at each start."""

    def __init__(
        self,
        cluster: Cluster,
        ric: "Ric",
        *,
        namespace: str = "ricplt",
        controls: Mapping[str, object] | None = None,
        env: Mapping[str, str] | None = None,
        args: Sequence[str] = (),
        host: str = "127.0.0.1",
        rest_port: int | None = None,
    ) -> None:
        self._cluster, self._ric = cluster, ric
        self.namespace = namespace
        self.controls, self.env, self.args = dict(controls or {}), dict(env or {}), list(args)
        self.rest_port, self.ops_port = rest_port or free_port(), free_port()
        self._replica = ric.submgr.add(host, free_port(), free_port(), self.rest_port)
        self.rest_url = f"http://{host}:{self.rest_port}"
        self.ops_url = f"http://{host}:{self.ops_port}"
        self.rmr_address = self._replica.rmr_address
        self.directory = Path(tempfile.mkdtemp(prefix="submgr-operator-"))
        weakref.finalize(self, shutil.rmtree, self.directory, ignore_errors=True)
        self.config_file = self.directory / "submgr-config.yaml"
        self.log_file = self.directory / "operator.log"
        self.log_file.touch()
        self._child: Child | None = None

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()

    @property
    def pid(self) -> int:
        assert self._child, "the operator has not been started"
        return self._child.pid

    @property
    def running(self) -> bool:
        return self._child is not None and self._child.returncode is None

    def log(self) -> str:
        """All that it has printed, in every run."""
        return self.log_file.read_text(errors="replace")

    def write_config(self) -> None:
        """Write `controls` to the config file; a running operator reloads it."""
        config = self._ric.submgr_config(self._replica)
        config["controls"] |= self.controls
        draft = self.config_file.with_suffix(".draft")
        draft.write_text(yaml.safe_dump(config))
        draft.replace(self.config_file)

    async def start(self, leader: bool = True, timeout: float = 60) -> None:
        """Start it and wait until it leads, or with `leader=False` until it is ready."""
        assert not self.running, "the operator is running already"
        await asyncio.to_thread(self._cluster.ensure_namespace, self.namespace)
        self.write_config()
        # The user's own RIC or cluster must not leak in through the environment.
        foreign = ("RMR_", "DBAAS_", "KUBERNETES_", "CFG_FILE")
        env = {key: value for key, value in os.environ.items() if not key.startswith(foreign)}
        env |= {"KUBECONFIG": str(self._cluster.kubeconfig), **self._ric.submgr_env(self._replica), **self.env}
        command = [sys.executable, "-m", "submgr_operator", "run", "-f", str(self.config_file)]
        command += ["--bind", self._replica.host, "--rest-port", str(self.rest_port), "--ops-port", str(self.ops_port)]
        command += ["--namespace", self.namespace, *self.args]
        self._child = Child("the operator", command, self.log_file, env)
        try:
            await self.wait(leader, timeout)
        except BaseException:
            self.kill()
            raise

    async def wait(self, leader: bool = True, timeout: float = 60) -> None:
        assert self._child, "the operator has not been started"
        url = f"{self.rest_url}/ric/v1/subscriptions" if leader else f"{self.ops_url}/ric/v1/health/ready"
        try:
            async with asyncio.timeout(timeout), aiohttp.ClientSession() as http:
                while True:
                    self._child.check()
                    try:
                        async with http.get(url) as response:
                            if response.status == 200:
                                return
                    except aiohttp.ClientError:
                        pass
                    await asyncio.sleep(0.03)
        except TimeoutError:
            raise self._child.failure(f"did not answer {url} within {timeout:g} s") from None

    async def stop(self, grace: float = 20) -> int | None:
        """SIGTERM, and SIGKILL after `grace` seconds. Returns the exit status."""
        return await asyncio.to_thread(self._child.stop, grace) if self._child else None

    def kill(self) -> None:
        if self._child:
            self._child.kill()
