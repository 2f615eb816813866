"""The demo, which also applies the examples."""

import asyncio
import re
import sys


async def demo(cluster):
    command = [sys.executable, "-m", "submgr_operator", "demo", "--kubeconfig", str(cluster.kubeconfig)]
    process = await asyncio.create_subprocess_exec(*command, stdout=-1, stderr=-2)
    return (await process.communicate())[0].decode(), process.returncode


async def test_two_xapps_share_a_subscription_and_nothing_is_left(cluster, no_operator):
    output, status = await demo(cluster)
    assert status == 0, output
    assert "got 1 subscription request" in output
    assert output.count("indication 2  DRB.UEThpUl=") == 2
    assert re.search(r"\$ submgr watch .*\nNODE .*\ngnbd_\w+ +f1apId=0 +DRB.UEThpDl +\d+ +[▁-█]{5} ", output), output
    assert not cluster.kubectl("get", "e2sub,e2nodes", "--all-namespaces", "-o", "name").stdout


async def test_the_demo_keeps_off_a_cluster_that_is_in_use(world, node, xapp):
    await world.subscribe("live", node, xapp)
    output, status = await demo(world.cluster)
    assert status == 1 and "in use by a Subscription Manager" in output
