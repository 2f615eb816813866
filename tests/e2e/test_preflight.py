"""Each check of `submgr preflight` can fail, and then says why. test_containers.py has the Job that passes."""

import asyncio
import os
import re
import subprocess
import sys

import pytest
import yaml

from submgr_core.rmr import RmrConfig
from submgr_lab.cluster import ControlPlane
from submgr_lab.process import free_port
from submgr_lab.ric import Ric, until
from submgr_operator.preflight.cluster import AT_HOME, EVERYWHERE
from submgr_operator.preflight.outcome import Failed
from submgr_operator.preflight.ric import check_rtmgr
from tests.e2e.pods import ROOT

CRDS = "/apis/apiextensions.k8s.io/v1/customresourcedefinitions"


async def preflight(kubeconfig, config, *arguments, **variables):
    """The exit status, the text of each failed check, and all that it printed."""
    command = [sys.executable, "-m", "submgr_operator", "preflight", "-f", config, *arguments]
    env = {"PATH": os.environ["PATH"], "KUBECONFIG": str(kubeconfig), **variables}
    done = await asyncio.to_thread(subprocess.run, command, env=env, capture_output=True, text=True)
    assert "Traceback" not in done.stderr, done.stderr
    return done.returncode, dict(re.findall(r"^FAILED (\w+): (.*)", done.stdout, re.M)), done.stdout + done.stderr


@pytest.fixture
def config(tmp_path):
    return tmp_path / "config.yaml"


def test_it_asks_for_exactly_the_rights_that_the_manifests_give():
    roles = {one["kind"]: one for one in yaml.safe_load_all((ROOT / "manifests/base/rbac.yaml").read_text())}
    for kind, asked in (("ClusterRole", EVERYWHERE), ("Role", AT_HOME)):
        given = {
            (*rule["apiGroups"], resource, verb, *rule.get("resourceNames", [""]))
            for rule in roles[kind]["rules"]
            for resource in rule["resources"]
            for verb in rule["verbs"]
        }
        assert given == {(one.group, one.resource, verb, one.name) for one in asked for verb in one.verbs.split()}


async def test_one_run_names_every_fault(config, tmp_path):
    redis, rtmgr = free_port(), free_port()
    config.write_text(f"rtmgr: {{hostAddr: 127.0.0.1, port: {rtmgr}}}")
    with ControlPlane(controllers=False) as cluster:
        cluster.request("DELETE", f"{CRDS}/e2subscriptionsets.submgr.ricplt")
        schema = "/spec/versions/0/schema/openAPIV3Schema"
        field = f"{schema}/properties/status/properties/ranFunctions/items/properties/looksLike"
        older = [{"op": "move", "from": field, "path": f"{field}2"}]
        assert cluster.request("PATCH", f"{CRDS}/e2nodes.submgr.ricplt", older, "application/json-patch+json")[0] == 200

        def published():
            text = str(cluster.request("GET", "/openapi/v3/apis/submgr.ricplt/v1")[1])
            return "looksLike2" in text and "E2SubscriptionSetList" not in text

        await until(published, 30)
        accounts = "/api/v1/namespaces/default/serviceaccounts"
        cluster.request("POST", accounts, {"metadata": {"name": "unbound"}})
        login = yaml.safe_load(cluster.kubeconfig.read_text())
        login["users"][0]["user"] = {
            "token": cluster.request("POST", f"{accounts}/unbound/token", {})[1]["status"]["token"]
        }
        (kubeconfig := tmp_path / "kubeconfig").write_text(yaml.safe_dump(login))
        dbaas = {"DBAAS_SERVICE_HOST": "127.0.0.1", "DBAAS_SERVICE_PORT": str(redis)}
        status, failed, said = await preflight(kubeconfig, config, "--ops-token-file", tmp_path / "none", **dbaas)
    assert (status, list(failed)) == (1, ["settings", "CRDs", "rights", "Redis", "rtmgr"]), said
    assert "--ops-token-file" in failed["settings"]
    assert "E2SubscriptionSet is not installed" in failed["CRDs"]
    assert "E2Node is of an earlier release, without status.ranFunctions.looksLike" in failed["CRDs"]
    assert "patch pods/status in default" in failed["rights"]
    assert f"127.0.0.1:{redis}" in failed["Redis"]
    assert f"127.0.0.1:{rtmgr}" in failed["rtmgr"]


async def test_a_stub_passes_only_beside_a_static_table_that_can_be_read(tmp_path):
    async with Ric(nodes=0, stub=True) as ric:
        url, rmr = f"http://127.0.0.1:{ric.ports.rtmgr}/ric/v1", RmrConfig("submgr", seed_file=tmp_path / "routes.rtg")
        with pytest.raises(Failed, match=r"No such file.*RMR_SEED_RT"):
            await check_rtmgr(url, rmr)
        rmr.seed_file.write_text("newrt|start\nnewrt|end\n")
        assert "as a stub" in await check_rtmgr(url, rmr)


async def test_it_fails_if_rtmgr_knows_us_by_another_name_or_the_address_is_not_rtmgrs(world, node, config):
    replica = world.ric.submgr.replicas[0]
    settings, env = world.ric.submgr_config(replica), world.ric.submgr_env(replica)
    config.write_text(yaml.safe_dump(settings))
    status, failed, said = await preflight(world.cluster.kubeconfig, config, **env | {"RMR_SRC_ID": "127.0.0.9"})
    assert (status, list(failed)) == (1, ["rtmgr"]), said
    assert re.search(f"{replica.rmr_address}.* but we would be 127.0.0.9:", failed["rtmgr"])

    settings["rtmgr"]["baseUrl"] = "/ric/v2"
    config.write_text(yaml.safe_dump(settings))
    status, failed, said = await preflight(world.cluster.kubeconfig, config, **env)
    assert (status, "status 404" in failed["rtmgr"]) == (1, True), said
