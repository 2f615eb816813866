"""What we make of node records that vanish, and of names that are not quite right."""

import difflib

import pytest

from submgr_core.nodes import Connection, Node
from submgr_core.nodes.known import READS_UNTIL_REMOVED, KnownNodes
from submgr_core.subscriptions.engine import Engine, Record
from submgr_core.subscriptions.links import Links
from submgr_core.subscriptions.model import (
    MAX_INSTANCE_ID,
    REQUESTOR_ID,
    MemberSpec,
    OnNode,
    Tuning,
    unique_requestor_id,
)
from submgr_operator.settings import Settings


def read(known, times=1, **stamps):
    for _ in range(times):
        for name, stamp in stamps.items():
            known.report(Node(name, Connection.CONNECTED, stamp))
        known.count_absent(stamps)


@pytest.mark.parametrize("seen", ["away", "empty", "only the reconnect"])
def test_after_a_loss_of_data_an_absent_node_is_not_removed(seen):
    removed = []
    known = KnownNodes(lambda node: None, removed.append)
    read(known, a=1, b=2, c=3)
    if seen == "away":
        known.distrust()
    elif seen == "empty":
        read(known)
    read(known, 10, a=4)
    assert not removed
    read(known, a=4, b=5)
    read(known, READS_UNTIL_REMOVED, a=4)
    assert removed == ["b"]


async def test_a_suggestion_compares_only_a_few_names_and_follows_the_nodes(monkeypatch):
    def counting(name, others, *, compare=difflib.get_close_matches, **options):
        assert len(others) <= 6
        return compare(name, others, **options)

    monkeypatch.setattr(difflib, "get_close_matches", counting)
    links = Links()
    assert links.suggestion("gnb") == "no node is connected"
    for number in range(500):
        links.on_node(Node(f"gnbd_001_001_{number:06x}_0", Connection.CONNECTED))
    for typed in ("gnbd_001_001_00019b", "gnbd_001_001_00019b_1", "gnbd_001_001_00019b-0"):
        assert "'gnbd_001_001_00019b_0'" in links.suggestion(typed)
    links.on_node(Node("gnbd_001_001_00019b_0", Connection.DISCONNECTED))
    assert "'gnbd_001_001_00019b_0'" not in links.suggestion("gnbd_001_001_00019b_0")


def test_a_unique_requestor_id_has_four_digits_and_is_not_the_shared_one():
    ids = {unique_requestor_id(instance_id) for instance_id in range(1, MAX_INSTANCE_ID + 1)}
    assert (ids, REQUESTOR_ID in ids) == (set(range(1000, 10000)), False)


async def test_no_unique_requestor_id_is_used_twice_on_one_node():
    engine = Engine(None, None, Links(), lambda: Tuning(unique_requestor_functions=frozenset({3})))
    for instance_id, node, requestor_id in ((1, "a", 1001), (2, "a", 1002), (3, "b", 1003), (4, "a", 123)):
        record = Record(instance_id, node, 3, MemberSpec("insert"), OnNode.NOTHING, requestor_id=requestor_id)
        engine.restore(record, lambda: None)
    engine.ids.first = 9001
    engine.start()
    subs = [engine.reserve("a", 3, MemberSpec("insert"), lambda: None).subscription for _ in range(2)]
    assert [(sub.id, sub.requestor_id) for sub in subs] == [(9003, 1003), (9004, 1004)]


@pytest.mark.parametrize(("written", "functions"), [("3", {3}), ("[3, '0']", {0, 3}), ("3, 4", {3, 4})])
def test_the_functions_with_unique_requestor_ids_are_a_number_or_a_list(written, functions):
    settings = Settings.parse(f"controls:\n  uniqueRequestorIdsFor: {written}")
    assert settings.tuning.unique_requestor_functions == functions
