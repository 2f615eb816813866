"""What a new leader makes of what it finds: the whole operator, in the simulation's virtual time."""

import asyncio

import pytest

from submgr_operator.kube.api import ApiError
from tests.simulation.process import Process
from tests.simulation.ran import Make
from tests.simulation.records import RecordsPort
from tests.simulation.users import Users
from tests.unit.test_node_habits import story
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
