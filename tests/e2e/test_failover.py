"""Two replicas: hand-over, takeover, and that only one of them ever speaks."""

import asyncio

import pytest

from submgr_lab.ric import until
from tests.e2e.stories import gives, paused, running, traffic
from tests.e2e.world import item
from tests.e2e.xapp_requests import params, post

LABEL = "submgr.ricplt/leader"


class Pair:
    """Two replicas with a Pod object each."""

    def __init__(self, world):
        self.world, self.home = world, world.operator.namespace
        self.one, self.two = world.operator, world.replica()

    async def start(self):
        await gives(self._has_service_account, True)
        for name, operator in (("one", self.one), ("two", self.two)):
            pod = {"metadata": {"name": name}, "spec": {"containers": [{"name": "submgr", "image": "submgr"}]}}
            assert (await self.world.request("POST", f"/api/v1/namespaces/{self.home}/pods", pod))[0] == 201
            operator.env |= {"POD_NAME": name, "POD_NAMESPACE": self.home}
            await operator.start(leader=name == "one")

    async def labelled(self):
        _, pods = await self.world.request("GET", f"/api/v1/namespaces/{self.home}/pods?labelSelector={LABEL}=submgr")
        return [pod["metadata"]["name"] for pod in pods["items"]]

    async def lease(self):
        path = f"/apis/coordination.k8s.io/v1/namespaces/{self.home}/leases/submgr"
        spec = (await self.world.request("GET", path))[1]["spec"]
        return spec["holderIdentity"], spec["leaseTransitions"]

    async def _has_service_account(self):
        return (await self.world.request("GET", f"/api/v1/namespaces/{self.home}/serviceaccounts/default"))[0] == 200


async def test_sigterm_finishes_what_is_in_flight_and_hands_over_and_a_kill_is_taken_over(own_world):
    world = await own_world(start=False)
    pair, rtmgr = Pair(world), world.ric.rtmgr
    node, xapp = await world.node(), await world.ric.xapp()
    await pair.start()
    await gives(pair.labelled, ["one"])
    assert (await post(world, params(node, xapp), pair.two))[0] == 503

    node.script.delay = 0.5
    assert (await post(world, params(node, xapp)))[0] == 201
    await until(lambda: node.outstanding)
    asked = rtmgr.table_requests
    assert await pair.one.stop() == 0
    assert (await pair.lease())[0] != "one"
    assert len(xapp.notifications) == 1
    node.heal()
    await pair.two.wait()
    await gives(pair.labelled, ["two"])
    second = await world.subscribe("second", node, xapp, item(definition="02"))
    assert traffic(node) == [("subscribe", 1), ("subscribe", second)]
    assert (len(xapp.notifications), rtmgr.table_requests > asked) == (1, True)

    await pair.one.start(leader=False)
    rtmgr.answers_table_requests = False  # as for a minute after its restart, which leaves only its listing
    pair.two.kill()
    await world.apply("third", node, xapp, item(definition="03"))
    await pair.one.wait(timeout=30)
    await world.ready("third")
    assert (sorted(running(node).values()), node.deletes) == (["01", "02", "03"], [])
    await gives(pair.labelled, ["one"])
    await world.tidy()


@pytest.mark.quick_timers
async def test_a_restarted_leader_takes_its_lease_back_and_one_that_was_paused_says_nothing_more(own_world):
    world = await own_world(start=False)
    pair, rtmgr = Pair(world), world.ric.rtmgr
    node, xapp = await world.node(), await world.ric.xapp()
    await pair.start()
    pair.one.kill()
    await pair.one.start()
    assert await pair.lease() == ("one", 0)

    # Leave it an E2 resend, a route call, a notification and status writes, all overdue by the time that it wakes.
    late, quiet = await world.ric.xapp(registered=False), await world.node()
    xapp.status, quiet.script.silent = 500, True
    await post(world, params(node, xapp))
    await world.apply("late", node, late, item(definition="02"))
    await world.apply("quiet", quiet, xapp, retries=10)
    await until(lambda: xapp.attempts and quiet.received and any(call.status == 400 for call in rtmgr.calls))
    with paused(pair.one.pid):
        xapp.status = 200
        quiet.heal()
        world.ric.register(late.address, late.address)
        await pair.two.wait(timeout=30)
        await asyncio.gather(world.ready("late"), world.ready("quiet"), gives(pair.labelled, ["two"]))
        # E2 Termination is still connected to the paused replica, so these answers came under another spelling.
        assert "mse|12011|-1|Submgr.invalid:4560\n" in rtmgr.routes.added
        (requested,) = await world.list(selector="submgr.ricplt/via=rest")
        await world.wait(
            requested["metadata"]["name"],
            lambda one: one["status"].get("items", [{}])[0].get("notification", {}).get("state") == "Delivered",
            namespace=pair.home,
        )

        async def heard():
            counts = (node.received, quiet.received, rtmgr.calls, xapp.attempts)
            return [history.total for history in counts], await world.writes()

        before = await heard()
    await until(lambda: "standing by" in pair.one.log().partition("lost the Lease")[2])
    assert (await post(world, params(node, xapp), pair.one))[0] == 503
    assert await heard() == before
    assert (await pair.lease(), await pair.labelled()) == (("two", 1), ["two"])
    assert (await world.metrics(pair.one))["submgr_leader"] == 0
    await world.tidy()
