"""Other people's clients: the stock Python xApp framework, and a generator that reads our OpenAPI document."""

import asyncio
import json
import os
import sys
from pathlib import Path

import pytest

from submgr_lab import wheels
from submgr_lab.process import free_port
from tests.e2e.xapp_requests import no_resources

HERE = Path(__file__).parent
# The framework's subscription client and what it imports. The rest of it needs librmr and a protobuf older than ours.
FRAMEWORK = {"ricxappframe": "3.2.2", "mdclogpy": "1.1.4", "inotify": "0.2.12", "six": "1.17.0"}


async def run(*arguments, cwd, **env):
    """The exit status, stdout and stderr of a Python child that takes no proxy from the environment."""
    env |= {name: value for name, value in os.environ.items() if "proxy" not in name.lower() and name not in env}
    pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.PIPE}
    child = await asyncio.create_subprocess_exec(sys.executable, *map(str, arguments), cwd=cwd, env=env, **pipes)
    try:
        out, err = await asyncio.wait_for(child.communicate(), 180)
    finally:
        if child.returncode is None:
            child.kill()
    return child.returncode, out.decode(), err.decode()


@pytest.fixture(scope="session")
def framework():
    return os.pathsep.join(str(wheels.unpacked(*pin, "check the connection to PyPI")) for pin in FRAMEWORK.items())


@pytest.mark.parametrize("base", ["/ric/v1", "/ric/v1/subscriptions"])
async def test_the_stock_ricxappframe_subscribes_is_notified_and_unsubscribes(framework, world, node, tmp_path, base):
    world.ric.register(endpoint := f"127.0.0.1:{(rmr_port := free_port())}")
    arguments = HERE / "stock_xapp.py", world.operator.rest_url + base, node.name, free_port(), rmr_port
    status, _, err = await run(*arguments, cwd=tmp_path, PYTHONPATH=framework)
    assert status == 0, err
    seen, (request,) = json.loads(err.splitlines()[-1]), node.requests
    (told,), (listed,) = seen["notification"]["SubscriptionInstances"], seen["listed"]
    assert (seen["status"], seen["notification"]["SubscriptionId"], seen["deleted"]) == (201, seen["id"], 204)
    assert (told["E2EventInstanceId"], told["XappEventInstanceId"]) == (request.instance_id, 12)
    assert (listed["ClientEndpoint"], request.actions[0].definition) == ([endpoint], b"\1\2")
    await no_resources(world)
    assert not node.subscriptions


async def test_a_seeded_schemathesis_run_is_clean(world, node, xapp, tmp_path):
    status, out, err = await run(
        *("-m", "schemathesis.cli", "run", f"{world.operator.rest_url}/openapi.json", "--no-color", "--checks", "all"),
        *("--seed", 1, "--max-examples", 20, "--generation-database", "none", "--phases", "coverage,fuzzing"),
        cwd=tmp_path,
        PYTHONPATH=str(HERE),
        SCHEMATHESIS_HOOKS="openapi_hooks",
        STORY=json.dumps({"Meid": node.name, "Host": xapp.host, "HTTPPort": xapp.http_port, "RMRPort": xapp.rmr_port}),
    )
    assert status == 0, out + err
    assert node.requests and xapp.notifications, out
