"""`spec.suspend`: the whole operator, in the simulation's virtual time."""

import asyncio

import pytest

from submgr_core import e2ap
from submgr_core.rtmgr import ERROR_INDICATION
from submgr_core.work import now
from submgr_operator.facade.request import Request
from submgr_operator.facade.submissions import Refusal
from submgr_operator.subscriptions.desired import Desired
from tests.simulation.ran import Make
from tests.simulation.users import Users
from tests.unit.test_node_habits import story
from tests.unit.test_tenants import bins, item, spec

A = ("xapps", "a")


def edit(told, key=A, **fields):
    told.world.records.patch(key, {"spec": fields})


def definitions(told):
    return {id: request.actions[0].definition.hex() for id, request in told.node.running.items()}


def policy(definition):
    return [
        item(1, {"hex": definition}) | {"actions": [{"id": 1, "type": "policy", "definition": {"hex": definition}}]}
    ]


async def suspend(told):
    edit(told, suspend=True)
    await told.becomes("a", "Suspended", "Suspended")


@story(Make.STANDARD)
async def test_a_policy_keeps_its_id_at_no_cost_in_a_restart_and_only_its_last_edit_is_sent(told):
    await told.ready("a", items=policy("01"))
    (id,) = told.node.running
    await suspend(told)
    since = now()
    edit(told, items=policy("02"))
    await asyncio.sleep(5)
    changes = told.world.changes
    await told.restart()
    assert (told.world.changes, told.node.running, told.world.routes.entries) == (changes, {}, {})
    edit(told, items=policy("03"), suspend=False)
    await told.becomes("a", "Ready", "Subscribed")
    assert (definitions(told), len(told.sent(e2ap.SubscriptionRequest, since))) == ({id: "03"}, 1)
    assert not [one for one in told.world.trace if one[1] == "event"]


@story(Make.STANDARD)
async def test_one_that_is_created_suspended_reaches_neither_node_nor_routes(told):
    obj = {"metadata": {"namespace": "xapps", "name": "a"}, "spec": spec(told, item(1, {"hex": "01"}))}
    obj["spec"]["suspend"] = True
    told.world.records.create(obj)
    await told.becomes("a", "Suspended", "Suspended")
    told.delete("a")
    await told.until(lambda: not told.world.records.resources)
    assert [
        one
        for one in told.world.trace
        if one[1] in ("to", "route") and "listing" not in one and ERROR_INDICATION not in one
    ] == []


@story(Make.STANDARD)
async def test_neither_a_full_quota_nor_an_invalid_edit_stands_in_the_way(told):
    await told.ready("a")
    told.configure(maxBytesPerXapp=1)
    await suspend(told)
    edit(told, suspend=False)
    await told.becomes("a", "Ready", "Subscribed")
    told.configure()
    told.world.judge.withdrawn.add(A)  # The judge cannot read an invalid spec.
    edit(told, items=[item(1, bins(65535))], suspend=True)
    await told.becomes("a", "Stalled", "InvalidSpec")
    await told.until(lambda: not (told.node.running or told.world.routes.entries))


@story(Make.E2SIM)
async def test_it_is_not_shown_as_gone_from_a_node_that_ignores_deletes(told):
    await told.ready("a")
    edit(told, suspend=True)
    await asyncio.sleep(60)
    assert told.node.running and told.condition("a")[:2] == ("Reconciling", "Suspended")


@story(Make.STANDARD)
async def test_an_xapps_own_request_keeps_its_id_and_its_repetition_is_refused(told):
    users, asked = Users(told.world), spec(told, item(1, {"hex": "01"}))
    users.post(asked)
    await asyncio.sleep(3)
    (key,), before, submissions = told.world.records.resources, definitions(told), told.world.process.submissions
    edit(told, key, suspend=True)
    await told.until(lambda: not told.node.running)
    with pytest.raises(Refusal, match="is suspended"):
        target = submissions.find(users.requests[0][0])
        await submissions.submit(asked, Desired.parse(asked), Request("rest", fingerprints=("again",)), target)
    await told.restart()
    edit(told, key, suspend=None)
    await told.until(lambda: definitions(told) == before)
