"""How many nodes a template edit may take down, whatever state earlier edits have left them in."""

import random

import pytest

from submgr_core.nodes import Connection, Node
from submgr_core.subscriptions.model import Link
from submgr_operator.fleet.assessment import Count, Need, SetSpec, assess
from submgr_operator.fleet.nodes import StoredNode
from submgr_operator.fleet.rollout import Rollout
from submgr_operator.subscriptions.store import Stored
from tests.e2e.world import item

NODES = [f"n{number}" for number in range(8)]


def set_spec(edit, window, suspend=None, min_nodes=None, **labels):
    terms = {"ranFunctionId": 2, "xapp": {"host": "xapp", "rmrPort": 1}, "items": [item(definition=f"{edit:02x}")]}
    return SetSpec.parse(
        {"nodeSelector": {"matchLabels": labels}, "template": {"spec": terms}, "maxUnavailable": window}
        | {"suspend": suspend, "minNodes": min_nodes}
    )


def assessment(wanted, name, spec, health, connected_at=100, **more):
    metadata = {"name": name, "uid": name, "resourceVersion": "1", "generation": 1, "creationTimestamp": ""}
    metadata["ownerReferences"] = [{"uid": "set", "controller": True}]
    conditions = [{"type": health, "status": "True", "reason": "NodeRefused", "message": ""}]
    status = {"observedGeneration": 1 if health else 0, "conditions": conditions}
    status["items"] = [{"id": 1, "state": "Active", "connection": "100"}]
    child = Stored.parse({"metadata": metadata, "spec": spec.child_spec(name, 2) | more, "status": status})
    e2node = StoredNode.parse({"metadata": metadata, "status": {"node": name, "connection": "CONNECTED"}})
    return assess(wanted, "set", e2node, None, Link(up=True, connected_at=connected_at), child)


@pytest.mark.parametrize("seed", range(20))
def test_no_series_of_edits_overruns_max_unavailable_and_a_good_template_reaches_every_node(seed):
    dice = random.Random(seed)
    window = dice.randint(1, 3)
    wanted, rollout = set_spec(0, window), Rollout("")
    children = dict.fromkeys(NODES, (wanted, "Ready"))
    for step in range(1, 60):
        if step < 40 and dice.random() < 0.3:
            wanted = set_spec(step, window)
        for name, (spec, health) in children.items():
            if health != "Ready" and spec is wanted:  # a node goes on retrying an earlier template for ever
                children[name] = spec, dice.choice(["", "Reconciling", "Stalled", "Ready"]) if step < 40 else "Ready"
            rollout.put(name, assessment(wanted, name, *children[name]))
        children |= dict.fromkeys(rollout.due(wanted, 64), (wanted, ""))
        assert sum(health != "Ready" for _, health in children.values()) <= window
    assert all(spec is wanted and health == "Ready" for spec, health in children.values())


@pytest.mark.parametrize("status", [None, {}, {"node": "other"}, {"node": "n", "connection": "ABSENT"}])
def test_a_missing_or_damaged_e2node_holds_up_only_the_sets_that_would_select_it(status):
    node, obj = Node("n", Connection.CONNECTED, type="GNB"), {"metadata": {"name": "n", "resourceVersion": "1"}}
    e2node = None if status is None else StoredNode.parse(obj | {"status": status})
    gnbs, enbs = (set_spec(0, 1, **{"submgr.ricplt/type": type}) for type in ("gnb", "enb"))
    assert assess(gnbs, "set", e2node, node, Link(up=True), None).counts == (Count.BUSY,)
    assert assess(enbs, "set", e2node, node, Link(up=True), None) is None


def test_an_edit_of_the_operators_labels_neither_selects_nor_deselects_a_node():
    metadata = {"name": "n", "resourceVersion": "1", "labels": {"submgr.ricplt/type": "enb"}}
    e2node = StoredNode.parse({"metadata": metadata, "status": {"node": "n", "connection": "CONNECTED"}})
    node = Node("n", Connection.CONNECTED, type="GNB")
    gnbs, enbs = (set_spec(0, 1, **{"submgr.ricplt/type": type}) for type in ("gnb", "enb"))
    assert assess(gnbs, "set", e2node, node, Link(up=True), None).need is Need.CREATE
    assert assess(enbs, "set", e2node, node, Link(up=True), None) is None


@pytest.mark.parametrize(("connected_at", "count"), [(100, Count.READY), (200, Count.BUSY)])
def test_a_child_that_was_ready_on_an_earlier_connection_does_not_count_as_ready(connected_at, count):
    wanted = set_spec(1, 1)
    counts = assessment(wanted, "n0", wanted, "Ready", connected_at).counts
    assert {Count.READY, Count.BUSY} & set(counts) == {count}


def due(wanted, spec, health, **more):
    """The writes for nodes that are all alike."""
    rollout = Rollout("")
    for name in NODES:
        rollout.put(name, assessment(wanted, name, spec, health, **more))
    return [rollout.assessments[name].need for name in rollout.due(wanted, 64)]


@pytest.mark.parametrize("options", [{}, {"min_nodes": 99}, {"min_nodes": 99, "mistyped": "label"}])
def test_a_suspension_reaches_every_node_at_once_and_brings_no_template_with_it(options):
    assert due(set_spec(1, 1, suspend=True, **options), set_spec(0, 1), "Ready") == [Need.SUSPEND] * len(NODES)
    assert due(set_spec(1, 1, suspend=True, **options), set_spec(0, 1), "Suspended", suspend=True) == []


def test_a_set_resumes_at_once_but_a_template_that_was_edited_meanwhile_is_rolled_out():
    assert due(set_spec(0, 1), set_spec(0, 1), "Suspended", suspend=True) == [Need.SUSPEND] * len(NODES)
    assert due(set_spec(1, 2), set_spec(0, 2), "Suspended", suspend=True) == [Need.UPDATE_FIRST] * 2
