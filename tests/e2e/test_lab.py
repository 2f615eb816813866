"""`submgr lab cluster` and `submgr lab ric` as a user runs them."""

import os
import sys
from contextlib import suppress
from pathlib import Path

import aiohttp
import pytest

from submgr_lab.cluster import Cluster
from submgr_lab.process import Child, free_port, is_free
from submgr_lab.waiting import until

MAPS = "/api/v1/namespaces/default/configmaps"


@pytest.fixture
def lab(tmp_path):
    children = []

    def run(*args):
        command = [sys.executable, "-c", "from submgr_lab.cli import lab; lab()", *map(str, args)]
        children.append(Child("submgr lab", command, tmp_path / f"{len(children)}.log", os.environ))
        return children[-1]

    yield run
    for child in children:
        child.stop()


async def test_a_cluster_keeps_its_state_and_no_part_outlives_the_command(lab, tmp_path):
    kubeconfig = tmp_path / "kubeconfig"
    command = ("cluster", "--write-kubeconfig", kubeconfig, "--data-dir", tmp_path / "data")
    first = lab(*command)
    first.wait_until(kubeconfig.exists)
    cluster = Cluster.outside(kubeconfig)
    assert cluster.request("POST", MAPS, {"metadata": {"name": "kept"}})[0] == 201
    token = cluster.kubectl("create", "token", "default").stdout.strip()
    assert first.stop(grace=20) == 0
    assert not kubeconfig.exists()

    second = lab(*command)
    second.wait_until(kubeconfig.exists)
    assert cluster.request("GET", f"{MAPS}/kept")[0] == 200
    review = cluster.request("POST", "/apis/authentication.k8s.io/v1/tokenreviews", {"spec": {"token": token}})[1]
    account = review["status"]["user"]["username"]
    assert cluster.kubectl("auth", "can-i", "list", "secrets", "--as", account, check=False).stdout == "no\n"
    second.kill()
    if sys.platform == "linux":
        await until(lambda: not processes_naming(tmp_path / "data"))


def processes_naming(path):
    found = []
    for file in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            found += [file] * (bytes(path) in file.read_bytes())
    return found


async def test_someone_elses_kubeconfig_is_not_overwritten(lab, tmp_path):
    (tmp_path / "config").write_text("clusters: [{name: production}]")
    command = lab("cluster", "--write-kubeconfig", tmp_path / "config")
    await until(lambda: command.returncode == 1, 30)
    assert "Choose another path" in command.log.read_text()
    assert "production" in (tmp_path / "config").read_text()


async def test_the_simulated_ric_is_scripted_over_http(lab, tmp_path):
    names = ("control", "e2term", "rtmgr", "rtmgr-rmr", "e2mgr", "submgr-control", "submgr-rest")
    ports = {name: free_port() for name in names}
    options = [f"--{name}-port={port}" for name, port in ports.items()]
    ric = lab("ric", "--nodes=1", f"--submgr=127.0.0.1:{free_port()}", f"--write-config={tmp_path}/c.yaml", *options)
    ric.wait_until((tmp_path / "c.yaml").exists)
    async with aiohttp.ClientSession(f"http://127.0.0.1:{ports['control']}") as http:

        async def call(method, path, body=None):
            async with http.request(method, path, json=body) as response:
                return response.status, await response.json()

        node = "/nodes/gnbd_001_001_0000aa_0"
        assert (await call("PUT", f"{node}/script", {"delay": 2}))[1]["script"]["delay"] == 2
        assert (await call("POST", f"{node}/disconnect"))[1]["connection"] == "DISCONNECTED"
        xapp = (await call("POST", "/xapps"))[1]
        assert (await call("GET", "/xapps"))[1]["registered"] == [xapp["address"]]
        for method, path, body, status, named in [
            ("PUT", f"{node}/script", {"dealy": 2}, 400, "dealy"),
            ("PUT", f"{node}/script", {"refuse": "misc/sulking"}, 400, "sulking"),
            ("POST", "/xapps", {"address": "a|b:1"}, 400, "HOST:PORT"),
            ("POST", "/nodes/nobody/connect", None, 404, "nobody"),
        ]:
            answer = await call(method, path, body)
            assert (answer[0], named in answer[1]["error"]) == (status, True)
    assert ric.stop() == 0
    assert is_free(ports["e2term"])
