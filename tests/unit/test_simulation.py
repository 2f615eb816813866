"""Hundreds of seeds of the simulation, and proof that it notices when a safeguard is taken away."""

import pytest

from submgr_core.subscriptions import planner
from submgr_core.subscriptions.model import OnNode
from submgr_operator.subscriptions import recovery
from submgr_operator.subscriptions.holdings import Holdings
from tests.simulation.world import simulate


def caught(*kinds):
    return any(found.startswith(kinds) for seed in range(400) for found in simulate(seed).verdict)


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_nodes_and_routes_equal_what_is_wanted_once_the_faults_stop(first):
    for seed in range(first, first + 100):
        assert not simulate(seed).verdict, f"replay it with: python -m tests.simulation {seed}"


@pytest.mark.parametrize("seed", [1789, 2241, 3294, 10268, 14742])
def test_seeds_that_have_exposed_a_fault_are_clean(seed):
    assert not simulate(seed).verdict


def test_a_seed_replays_exactly():
    first, again = (str(simulate(7).trace) for _ in range(2))
    assert first == again != str(simulate(8).trace)


def test_without_the_write_ahead_subscriptions_leak(monkeypatch):
    def plan_and_act(self, desired, *arguments, plan=Holdings.plan, **options):
        self.commit(planned := plan(self, desired, *arguments, **options), desired)
        return planned

    monkeypatch.setattr(Holdings, "plan", plan_and_act)
    assert caught("leaked")


def test_without_the_recovery_delete_subscriptions_leak(monkeypatch):
    def trusting(*arguments, on_node=recovery._on_node):
        return OnNode.NOTHING if (found := on_node(*arguments)) is OnNode.DOUBT else found

    monkeypatch.setattr(recovery, "_on_node", trusting)
    assert caught("leaked")


def test_a_delete_that_is_not_recorded_first_is_noticed(monkeypatch):
    monkeypatch.setattr(planner, "_shown", lambda sub: False)
    assert caught("write ahead")
