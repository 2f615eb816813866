"""A new leader gets the nodes' answers although E2 Termination is still connected to the old one."""

import asyncio
from contextlib import AsyncExitStack
from types import SimpleNamespace

import pytest

from submgr_core.answer_routes import AnswerRoutes, respelt
from submgr_core.e2_termination import E2Termination
from submgr_core.http_client import HttpClient
from submgr_core.rtmgr import HttpRtmgr, Line, Turns
from submgr_lab.process import free_port
from submgr_lab.ric import Ric, until
from tests.unit.test_lab_ric import endpoint_of, subscribe


@pytest.fixture
async def stuck():
    """`await stuck()` gives a RIC whose E2 Termination has answered a replica, and that replica's successor."""

    async def open(predecessor="old", **options):
        ric = await stack.enter_async_context(Ric(nodes=1, indications=False, **options))
        http = await stack.enter_async_context(HttpClient())
        replicas = [ric.submgr.add("127.0.0.1", free_port(), free_port(), free_port()) for _ in range(2)]
        rtmgr, node, sides = HttpRtmgr(http, ric.rtmgr.url, lambda: True, lambda: 20), ric.nodes[0].name, []
        for replica in replicas:
            rmr = await stack.enter_async_context(endpoint_of(ric, replica, frames := []))
            rmr.table.seed(f"newrt|start\nrte|12010|{ric.e2term.address}\nnewrt|end\n")
            await ric.rtmgr.settled()
            sides.append((termination := E2Termination(rmr, ric.codec, rtmgr.request_routes), frames))
            # The second round finds a connection for each address that a static table takes in turn.
            for _ in range(2):
                before = len(sides[0][1])
                await termination.send(node, subscribe(before + 1), True)
                await until(lambda: len(sides[0][1]) > before)  # noqa: B023
        termination.asked.clear()
        routes = AnswerRoutes(termination, rtmgr, Turns(1), predecessor, answerable := asyncio.Event())
        stack.callback(asyncio.create_task(routes.run((labelled := asyncio.Event()).wait)).cancel)

        async def ask(instance_id):
            await ric.rtmgr.settled()
            await termination.send(node, subscribe(instance_id), True)

        return SimpleNamespace(**locals())

    async with AsyncExitStack() as stack:
        yield open


async def test_after_a_takeover_requests_wait_until_their_answers_have_a_new_way(stuck):
    new = await stuck()
    assert (new.frames, new.answerable.is_set(), new.ric.rtmgr.routes.added) == ([], False, [])
    new.labelled.set()
    await until(lambda: new.answerable.is_set() and new.ric.rtmgr.routes.added)
    await new.ask(10)
    await until(lambda: new.frames)
    assert "former leader old" in new.routes.why_silent()
    new.termination.read(new.frames[0])
    assert new.routes.why_silent() == ""


async def test_a_leader_that_was_handed_the_lease_changes_routes_only_once_it_hears_nothing(stuck):
    new = await stuck(predecessor="")
    new.labelled.set()
    await new.answerable.wait()
    assert new.ric.rtmgr.routes.added == []
    await new.ask(10)
    await until(lambda: new.ric.rtmgr.routes.added)
    await new.ask(11)
    await until(lambda: new.frames)


async def test_with_a_static_table_the_cause_and_the_cure_are_named(stuck):
    new = await stuck(stub=True)
    new.labelled.set()
    await until(lambda: "the route table is static" in new.routes.why_silent())
    assert "restart E2 Termination" in new.routes.why_silent()


def test_each_takeover_leaves_one_set_of_lines_under_a_spelling_that_is_new():
    answers, used = {12011: ["sub-1:4560"], 12021: ["sub-1:4560"], 12006: ["sub-1:4560"]}, []
    for _ in range(8):
        new, old = respelt(answers)
        for line in new:
            answers[line.message_type].append(line.target)
        for line in old:
            answers[line.message_type].remove(line.target)
        used.append(spelling := new[0].target)
        assert answers == {12011: ["sub-1:4560", spelling], 12021: ["sub-1:4560", spelling], 12006: [spelling]}
    assert [one[:3] for one in used] == ["Sub", "sUb", "SUb", "suB", "SuB", "sUB", "SUB", "Sub"]


def test_lines_follow_the_rics_own_and_leave_those_of_others_alone():
    answers = {12011: ["new:1", "Old:1"], 12012: ["other:1"], 12006: ["monitor:1"]}
    assert respelt(answers) == ([Line(12011, 0, "New:1")], [Line(12011, 0, "Old:1")])
    assert respelt({12011: ["stock:1", "chosen:1"]}) == ([Line(12011, 0, "Chosen:1")], [])
    assert respelt({12011: ["Mixed:1"]}) == ([Line(12011, 0, "mIxed:1")], [])
    assert respelt({12011: ["10.0.2.13:4560"]}) == respelt({}) == ([], [])
