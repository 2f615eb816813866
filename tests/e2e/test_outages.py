"""The API server, Redis and E2 Termination go away and come back."""

import asyncio
import base64

import pytest

from submgr_lab.ric import until
from submgr_operator.kube import informer
from submgr_operator.kube.api import Api, ApiError
from submgr_operator.kube.lease import LEASE, Lease
from submgr_operator.process.replica import Replica
from submgr_operator.process.web import Probes
from submgr_operator.resources.e2_subscription import KIND
from submgr_operator.subscriptions.store import CONFIG_MAP
from tests.e2e.api_proxy import ApiProxy
from tests.e2e.stories import gives, paused, receives, running, traffic
from tests.e2e.watching import watching
from tests.e2e.world import condition, item
from tests.e2e.xapp_requests import detail, params, post, unsubscribe


async def healthy(world):
    statuses = []
    for probe in ("alive", "ready"):
        async with world.http.get(f"{world.operator.ops_url}/ric/v1/health/{probe}") as response:
            statuses.append(response.status)
    return statuses == [200, 200]


async def token(world, name):
    """A token of an administrator's service account. It lasts as long as its Secret."""
    home, account = world.operator.namespace, {"kubernetes.io/service-account.name": "default"}
    subject = {"kind": "ServiceAccount", "name": "default", "namespace": home}
    binding = {"metadata": {"name": home}, "roleRef": {"kind": "ClusterRole", "name": "cluster-admin"}}
    await world.request(
        "POST", "/apis/rbac.authorization.k8s.io/v1/clusterrolebindings", {**binding, "subjects": [subject]}
    )
    secrets = f"/api/v1/namespaces/{home}/secrets"

    async def filled():
        secret = {"metadata": {"name": name, "annotations": account}, "type": "kubernetes.io/service-account-token"}
        await world.request("POST", secrets, secret)
        return (await world.request("GET", f"{secrets}/{name}"))[1].get("data", {}).get("token")

    return base64.b64decode(await until(filled, 20)).decode()


async def test_a_paused_api_server_means_a_503_that_leaves_nothing_behind(world, node, xapp):
    id = await world.subscribe("one", node, xapp)
    with paused(world.cluster.api_server_pid):
        status, answer = await post(world, params(node, xapp, detail(definition=(2,))))
        assert (status, "could not be stored" in answer["message"], await healthy(world)) == (503, True, True)
        await receives(world, node, id, xapp)
    await world.operator.wait()
    await world.subscribe("two", node, xapp, item(definition="03"))
    await gives(lambda: world.list(selector="submgr.ricplt/via=rest"), [])
    assert ([one.actions[0].definition.hex() for one in node.requests], xapp.notifications) == (["01", "03"], [])
    assert ("delete", id) not in traffic(node)


async def test_conflicts_throttling_expired_watches_a_rotated_token_and_a_killed_api_server(own_world, tmp_path):
    world = await own_world(start=False)
    node, flapping, xapp = await world.node(), await world.node(), await world.ric.xapp()
    async with ApiProxy(world.cluster, tmp_path) as proxy:
        proxy.token_file.write_text(await token(world, "old"))
        world.operator.env["KUBECONFIG"] = str(proxy.kubeconfig)
        await world.operator.start()

        node.script.delay, proxy.throttled_writes = 0.5, 1
        await world.apply("one", node, xapp)
        await until(lambda: node.outstanding)
        proxy.watches_flow.clear()
        await world.request("PATCH", world.path("one"), {"metadata": {"labels": {"edited": "meanwhile"}}})
        id = (await world.ready("one"))["status"]["items"][0]["instanceId"]
        assert (proxy.throttled_writes, proxy.statuses[409] > 0) == (0, True)
        node.heal()
        proxy.watches_flow.set()  # its events are stale by now
        flapper = await world.subscribe("flapping", flapping, xapp)
        rest_id = (await post(world, params(node, xapp, detail(definition=(2,)))))[1]["SubscriptionId"]
        await until(lambda: xapp.notifications)

        # The API server remembers a good token for ten seconds, but not across a restart.
        fresh = await token(world, "new")
        await world.request("DELETE", f"/api/v1/namespaces/{world.operator.namespace}/secrets/old")
        world.cluster.stop_api_server()
        try:
            assert (await post(world, params(node, xapp, detail(definition=(3,)))))[0] == 503
            assert (await unsubscribe(world, rest_id), await healthy(world)) == (503, True)
            await flapping.reset()
            await until(lambda: flapper in flapping.subscriptions)
            await receives(world, node, id, xapp)
        finally:
            await asyncio.to_thread(world.cluster.start_api_server)
        await until(lambda: proxy.statuses[401], 20)
        proxy.stale_watches = 1
        proxy.token_file.write_text(fresh)
        await until(lambda: proxy.statuses[410], 20)
        await world.subscribe("two", node, xapp, item(definition="04"))
        assert (sorted(running(node).values()), len(node.received)) == (["01", "02", "04"], 3)
        await world.tidy()


async def test_a_create_whose_answer_was_lost_ends_as_the_one_subscription_that_the_xapp_knows(own_world, tmp_path):
    world = await own_world(start=False)
    node, xapp = await world.node(), await world.ric.xapp()
    async with ApiProxy(world.cluster, tmp_path) as proxy:
        proxy.token_file.write_text(await token(world, "token"))
        world.operator.env["KUBECONFIG"] = str(proxy.kubeconfig)
        await world.operator.start()
        proxy.lost_answers = 1
        proxy.watches_flow.clear()
        request = params(node, xapp, detail(type="policy"))
        assert (await post(world, request))[0] == 503
        rest_id = (await post(world, request))[1]["SubscriptionId"]
        await until(lambda: xapp.notifications)
        world.operator.kill()
        proxy.watches_flow.set()
        await world.operator.start()
        assert await unsubscribe(world, rest_id) == 204
        await gives(world.list, [])
        await world.nothing_left()
        assert {told["SubscriptionId"] for told in xapp.notifications} == {rest_id}

        # If another replica accepts the resend, the one that refused the create must not delete it later.
        other = world.replica()
        other.env["POD_NAME"] = "other"
        await other.start(leader=False)
        proxy.lost_answers = 1
        proxy.watches_flow.clear()
        assert (await post(world, request))[0] == 503
        lease = f"/apis/coordination.k8s.io/v1/namespaces/{other.namespace}/leases/submgr"
        await world.request("PATCH", lease, {"spec": {"holderIdentity": "other", "leaseTransitions": 100}})
        await until(lambda: "lost the Lease" in world.operator.log())
        proxy.watches_flow.set()
        await other.wait()
        rest_id = (await post(world, request, other))[1]["SubscriptionId"]
        await other.stop()
        await world.operator.wait()
        assert (await post(world, {**request, "SubscriptionId": rest_id}))[0] == 201


async def test_redis_away_or_empty_loses_no_node_and_a_drop_in_that_time_is_noticed(own_world):
    world = await own_world()
    node, dropped, xapp = await world.node(), await world.node(), await world.ric.xapp()
    await post(world, params(node, xapp))
    id = await world.subscribe("dropped", dropped, xapp)
    world.redis.stop()

    async def noticed():
        return 'submgr_problems_total{kind="node_state"}' in await world.metrics()

    await until(noticed)
    await dropped.disconnect()
    await dropped.connect()
    await world.subscribe("away", node, xapp, item(definition="02"))
    await asyncio.to_thread(world.redis.start)
    await world.node()  # once the operator sees it, it has read a Redis that knows no other node
    await world.subscribe("empty", node, xapp, item(definition="03"))
    assert await healthy(world)
    await world.ric.e2mgr.rewrite()
    await until(lambda: id in dropped.subscriptions, 20)
    assert (sorted(running(node).values()), len(node.received), len(xapp.notifications)) == (["01", "02", "03"], 3, 1)
    await world.tidy()


@pytest.mark.quick_timers
async def test_work_resumes_when_e2_termination_is_back(world, node, xapp):
    id = await world.subscribe("old", node, xapp)
    await world.ric.e2term.stop()
    try:
        await world.apply("new", node, xapp, item(definition="02"))
        await world.wait("new", lambda resource: condition(resource).get("status") == "False")
        assert condition(await world.get("old"))["status"] == "True"
    finally:
        await world.ric.e2term.start()
    await world.ready("new")
    await receives(world, node, id, xapp)
    assert (sorted(running(node).values()), traffic(node, since=1).count(("delete", id))) == (["01", "02"], 0)


async def test_a_write_is_not_sent_if_the_lease_ends_while_it_connects(cluster, namespace, monkeypatch):
    monkeypatch.setenv("KUBECONFIG", str(cluster.kubeconfig))
    async with Api() as api:
        api.may_write = iter([True, False]).__next__
        with pytest.raises(ApiError, match="does not hold the Lease"):
            await api.create(CONFIG_MAP, CONFIG_MAP.new(namespace, "late"))
        assert (await api.get(CONFIG_MAP.path(namespace)))["items"] == []


async def test_the_lease_is_freed_although_a_renewal_that_was_cut_off_lands_late(cluster, namespace, monkeypatch):
    monkeypatch.setenv("KUBECONFIG", str(cluster.kubeconfig))
    async with Api() as api:
        lease, key, get = Lease(api, namespace, "story", "here"), (namespace, "story"), api.get
        renewals = [{"spec": {"renewTime": "2030-01-01T00:00:00.000000Z"}}]

        async def get_and_then_renew(*arguments):
            found = await get(*arguments)
            if renewals:
                await api.patch(LEASE, key, renewals.pop())
            return found

        assert await lease.try_acquire()
        monkeypatch.setattr(api, "get", get_and_then_renew)
        await lease.release()
        assert not renewals and not (await get(LEASE.path(*key)))["spec"]["holderIdentity"]


async def test_only_the_holder_warns_that_it_cannot_free_the_lease(cluster, namespace, monkeypatch, caplog):
    monkeypatch.setenv("KUBECONFIG", str(cluster.kubeconfig))
    async with Api() as api:
        leader, standby = Lease(api, namespace, "story", "here"), Lease(api, namespace, "story", "there")
        assert await leader.try_acquire() and not await standby.try_acquire()

        async def away(*arguments):
            raise ApiError(503, "the API server is away")

        monkeypatch.setattr(api, "get", away)
        await standby.release()
        assert "could not free" not in caplog.text
        await leader.release()
        assert "could not free" in caplog.text and "is away" in caplog.text


async def test_liveness_fails_for_a_silent_watch_and_a_dead_part_ends_the_process(cluster, namespace, monkeypatch):
    monkeypatch.setenv("KUBECONFIG", str(cluster.kubeconfig))
    async with Api() as api:
        replica = Replica(api, "story", namespace, "here", [informer.Informer(api, KIND, dict)])
        probes = Probes(replica)
        assert ((await probes.alive(None)).status, (await probes.ready(None)).status) == (200, 503)

        async def lead():
            await replica.caches_read.wait()
            assert (await probes.ready(None)).status == 200
            raise ZeroDivisionError

        async with watching(api, replica.informers[0]):
            with pytest.raises(ZeroDivisionError):
                await replica.run(lead)
        monkeypatch.setattr(informer, "_SILENCE", 0)
        assert (await probes.alive(None)).text == "the watch on E2Subscription is dead"
