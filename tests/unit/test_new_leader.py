"""What a new leader makes of what it finds: the whole operator, in the simulation's virtual time."""

import asyncio
import json

import pytest

from submgr_operator.kube.api import ApiError
from submgr_operator.subscriptions.annotations import CLAIM
from tests.simulation.process import Process
from tests.simulation.ran import Make
from tests.simulation.records import RecordsPort
from tests.simulation.users import Users
from tests.unit.test_node_habits import Story, story
from tests.unit.test_tenants import item, spec


async def post_large(told):
    """A REST request whose spec is too large for the cache. Gives its resource's key."""
    Users(told.world).post(spec(told, item(1, {"hex": "ab" * 9000})) | {"onNodeLoss": "Delete"})
    await asyncio.sleep(3)
    (key,) = told.world.records.resources
    assert told.node.running and told.world.process.controller.resources[key].stored.trimmed
    return key


def before_next_get(told, act):
    get, acts = RecordsPort.get, [act]

    async def acting(port, path, *arguments, **query):
        if "e2subscriptions" in path and acts:
            acts.pop()()
        return await get(port, path, *arguments, **query)

    told.monkeypatch.setattr(RecordsPort, "get", acting)
    return acts


def fail():
    raise ApiError(503, "failed")


@pytest.mark.parametrize("fault", ["no answer", "a new label"])
def test_a_failed_read_of_a_large_spec_repeats_no_notification(fault, monkeypatch):
    async def body(told):
        key, notices = await post_large(told), []

        async def outcome(process, resource, notice, first):
            notices.append(notice)

        def label():
            told.world.records.patch(key, {"metadata": {"labels": {"a": "b"}}})

        monkeypatch.setattr(Process, "outcome", outcome)
        left, changes = before_next_get(told, fail if fault == "no answer" else label), told.world.changes
        await told.restart()
        await asyncio.sleep(5)
        assert (left, notices, told.world.changes) == ([], [], changes)

    story(Make.STANDARD)(body)(monkeypatch)


@story(Make.STANDARD)
async def test_a_failed_read_of_a_large_spec_does_not_let_a_request_outlive_its_connection(told):
    await post_large(told)
    left = before_next_get(told, fail)
    told.world.kill()
    told.node._become(told.node.state.connection, lag=0)
    await asyncio.sleep(15)
    assert (left, told.node.running, told.world.records.resources) == ([], {}, {})


def forge(told, name, entry, **changes):
    records, key = told.world.records, ("xapps", name)
    told.world.judge.on_request = lambda node, request: None  # The judge reads claims, and trusts them.
    told.world.judge._established = lambda *_: False
    claim = json.loads(records.resources[key]["metadata"]["annotations"][CLAIM]) | changes
    claim["entries"][0] |= entry
    records.patch(key, {"metadata": {"annotations": {CLAIM: json.dumps(claim)}}})


def on_other_node(told):
    other = Story(told.world)
    other.node = told.world.nodes[1]
    other.node.make = Make.STANDARD
    return other


def shown(told, name):
    return told.status(name)["items"][0]["instanceId"]


@pytest.mark.parametrize("revision", [1, 7])
def test_swapping_the_ids_in_two_claims_leaves_nothing_behind_on_their_nodes(revision, monkeypatch):
    async def body(told):
        other = on_other_node(told)
        await told.ready("a")
        await other.ready("b")
        told.world.kill()
        for name, taken in (("a", shown(told, "b")), ("b", shown(told, "a"))):
            forge(told, name, {"id": taken, "since": revision, "revision": revision}, revision=revision)
        await asyncio.sleep(20)
        assert [list(one.node.running) for one in (told, other)] == [[shown(told, "a")], [shown(told, "b")]]

    story(Make.STANDARD)(body)(monkeypatch)


@story(Make.E2SIM)
async def test_a_claim_cannot_take_the_id_of_a_tombstone_on_another_node(told):
    other = on_other_node(told)
    await told.leave_tombstones(1)
    (buried,) = told.node.running
    await other.ready("thief")
    told.world.kill()
    forge(told, "thief", {"id": buried})
    await asyncio.sleep(20)
    assert len(told.world.records.tombstones) == 1
    assert list(other.node.running) == [shown(told, "thief")] != [buried]


@story(Make.FLEXRIC)
async def test_a_claim_cannot_change_the_requestor_id_under_which_the_node_runs_a_subscription(told):
    await told.ready("a")
    told.world.kill()
    forge(told, "a", {"since": 7, "revision": 7}, revision=7, own_requestor_ids=[shown(told, "a")])
    await asyncio.sleep(20)
    told.delete("a")
    await asyncio.sleep(20)
    assert {one[3].requestor_id for one in told.world.trace if one[1] == "to"} == {123}
    assert not told.node.running
