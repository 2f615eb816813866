"""Hundreds of seeds of the simulation, and proof that it notices when a safeguard is taken away."""

import asyncio
from types import SimpleNamespace

import pytest

from submgr_core.subscriptions import links, outcomes, planner
from submgr_core.subscriptions.model import OnNode
from submgr_operator.facade.submissions import xapp_spec
from submgr_operator.subscriptions import recovery
from submgr_operator.subscriptions.allocation import Allocation
from submgr_operator.subscriptions.restores import Restores
from tests.simulation.users import XAPPS, Users
from tests.simulation.world import FAULTS, World, caught, settings, simulate


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_nodes_and_routes_equal_what_is_wanted_once_the_faults_stop(first):
    for seed in range(first, first + 100):
        assert not simulate(seed).verdict, f"replay it with: python -m tests.simulation {seed}"


@pytest.mark.parametrize(
    "seed",
    [
        305,
        365,
        1789,
        2241,
        2330,
        3294,
        5313,
        7057,
        8959,
        10268,
        14742,
        21784,
        38878,
        44005,
        62860,
        64004,
        71083,
        74909,
        79315,
        91632,
        95127,
    ],
)
def test_seeds_that_have_exposed_a_fault_are_clean(seed):
    assert not simulate(seed).verdict


@pytest.mark.parametrize("seed", [1296, 4316, 6686])
def test_seeds_that_have_exposed_a_fault_in_suspending_are_clean(seed):
    assert not simulate(seed).verdict


def test_a_seed_replays_exactly():
    first, again = (str(simulate(7).trace) for _ in range(2))
    assert first == again != str(simulate(8).trace)


def test_seconds_behind_other_route_calls_cost_no_third_write(monkeypatch):
    def item(request, number):
        actions = [{"id": 1, "type": "report", "definition": {"hex": bytes([request, number]).hex()}}]
        return {"id": number, "xappEventInstanceId": number, "eventTrigger": {"hex": "00"}, "actions": actions}

    async def burst(world):
        world.rates, world.settings = dict.fromkeys(FAULTS, 0), settings(1000, 3, False)
        world.latency = lambda: 0.002
        world.start()
        await asyncio.sleep(1)
        for request in range(64):
            items = [item(request, number) for number in range(1, 11)]
            Users(world).post({"node": "gnb_a", "ranFunctionId": 2, "xapp": xapp_spec(XAPPS[0]), "items": items})
        await asyncio.sleep(20)
        world.process.die()
        await asyncio.sleep(1)

    monkeypatch.setattr(World, "run", burst)
    world = simulate(1)
    writes = [time for time, what, *_ in world.trace if what in ("create", "patch", "status")]
    assert (len(world.nodes[0].running), len(writes)) == (640, 128)
    assert writes[-1] - writes[0] > 2


def test_without_the_write_ahead_subscriptions_leak(monkeypatch):
    def plan_and_act(self, goal, plan=Allocation.plan):
        self.commit(planned := plan(self, goal))
        return planned

    monkeypatch.setattr(Allocation, "plan", plan_and_act)
    assert caught("leaked", 108)


def test_without_the_recovery_delete_subscriptions_leak(monkeypatch):
    def trusting(*arguments, on_node=recovery._on_node):
        return OnNode.NOTHING if (found := on_node(*arguments)) is OnNode.DOUBT else found

    monkeypatch.setattr(recovery, "_on_node", trusting)
    assert caught("leaked", 26)


def test_a_delete_that_is_not_recorded_first_is_noticed(monkeypatch):
    monkeypatch.setattr(planner, "_recorded", lambda sub: False)
    assert caught("write ahead")


def test_without_counting_the_sends_a_report_runs_twice(monkeypatch):
    monkeypatch.setattr(outcomes, "sent", lambda sub, onto_nothing: None)
    assert caught("runs twice", 35)


@pytest.mark.parametrize(("finding", "seed"), [("runs twice", 29), ("leaked", 26), ("two at once", 5)])
def test_flexric_suffers_if_it_is_taken_for_any_other_node(monkeypatch, finding, seed):
    monkeypatch.setattr(links, "e2sm", SimpleNamespace(identify_all=lambda functions: ()))
    assert caught(finding, seed)


@pytest.mark.parametrize(("finding", "seed"), [("lost", 410), ("leaked", 40)])
def test_a_restore_that_is_not_acted_on_is_noticed(monkeypatch, finding, seed):
    monkeypatch.setattr(Restores, "_on_restore", lambda self: None)
    assert caught(finding, seed)
