"""etcd goes back to a snapshot, while the nodes go on."""

import asyncio
import shutil
import sys

from submgr_lab.ric import until
from tests.e2e.fleet import SETS, apply_set, label
from tests.e2e.stories import paused, receives, running, traffic
from tests.e2e.world import item


def take_snapshot(cluster):
    with paused(cluster.etcd_pid):
        shutil.copytree(cluster.directory / "etcd", cluster.directory / "snapshot")


def restore(cluster):
    cluster.stop_api_server()
    cluster._children.pop("etcd").kill()
    shutil.rmtree(cluster.directory / "etcd")
    (cluster.directory / "snapshot").rename(cluster.directory / "etcd")
    cluster._start_etcd()
    cluster.start_api_server()


async def resend(world, *arguments):
    command = [sys.executable, "-m", "submgr_operator", "resend", "--kubeconfig", world.cluster.kubeconfig, *arguments]
    process = await asyncio.create_subprocess_exec(
        *command, stdout=asyncio.subprocess.PIPE, stderr=asyncio.subprocess.STDOUT
    )
    return (await process.communicate())[0].decode(), process.returncode


async def test_after_a_restore_the_node_runs_what_the_records_say(lone_world):
    world = await lone_world()
    node, xapp = await world.node(), await world.ric.xapp()
    kept = await world.subscribe("kept", node, xapp, item(definition="01"))
    deleted = await world.subscribe("deleted", node, xapp, item(definition="02"))
    take_snapshot(world.cluster)
    await world.delete("deleted")
    later = await world.subscribe("later", node, xapp, item(definition="03"))
    before = len(node.received)

    await asyncio.to_thread(restore, world.cluster)

    await until(lambda: running(node) == {kept: "01", deleted: "02"}, 60)
    for name in ("kept", "deleted"):
        await world.wait(name, lambda resource: "observedRestore" in resource["status"])
        await world.ready(name)
    again = [(verb, id) for id in (kept, deleted) for verb in ("delete", "subscribe")]
    assert set(traffic(node, before)) == {*again, ("delete", later)}
    await receives(world, node, deleted, xapp)


async def test_resend_repairs_a_resource_a_node_or_all(world, xapp):
    nodes = {name: await world.node() for name in ("a", "b")}
    ids = {name: await world.subscribe(name, node, xapp) for name, node in nodes.items()}
    for arguments, names in (
        ([f"{world.namespace}/a"], "a"),
        (["--node", nodes["b"].name.replace("_", "-")], "b"),
        (["--all"], "ab"),
    ):
        before = {name: len(node.received) for name, node in nodes.items()}
        said, status = await resend(world, *arguments)
        assert status == 0 and f"Asked for {len(names)} " in said, said
        for name in names:
            await world.wait(name, lambda resource, said=said: resource["status"].get("observedResend", "?") in said)
            await world.ready(name)
        for name, node in nodes.items():
            assert traffic(node, before[name]) == [("delete", ids[name]), ("subscribe", ids[name])] * (name in names)
    await label(world, nodes["a"], {"story": world.namespace})
    await apply_set(
        world,
        xapp,
        name="fleet",
    )
    await world.ready("fleet", **SETS)
    assert "Asked for 1 " in (await resend(world, f"{world.namespace}/fleet"))[0]
    assert "Asked for 2 " in (await resend(world, "--node", nodes["a"].name))[0]
    assert await resend(world, "--node", "typo") == ("submgr: there is no E2Subscription on node 'typo'\n", 1)
