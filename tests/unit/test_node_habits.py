"""Stories about the habits of real nodes: the whole operator in the simulation's virtual time, with no other fault."""

import asyncio
from dataclasses import replace
from itertools import pairwise

from submgr_core import e2ap
from submgr_core.nodes import Connection, RanFunction
from submgr_core.subscriptions.links import Links
from submgr_core.subscriptions.procedures import E2Unreachable, Unreadable
from submgr_core.work import now
from submgr_operator.facade.submissions import xapp_spec
from submgr_operator.settings import Controls, Settings
from submgr_operator.subscriptions.annotations import RESEND
from tests.simulation.ran import FLEXRIC_FUNCTIONS, E2Port, Make
from tests.simulation.users import XAPPS, Users
from tests.simulation.world import FAULTS, World, simulate


class Story:
    def __init__(self, world):
        self.world, self.node = world, world.nodes[0]

    def configure(self, **controls):
        self.world.settings = Settings(controls=Controls(**controls))

    def apply(self, name, definition=None, actions=(1,), function=2, items=None):
        hex = definition or name.encode().hex()
        written = [{"id": action, "type": "report", "definition": {"hex": hex}} for action in actions]
        items = items or [{"id": 1, "eventTrigger": {"hex": "00"}, "actions": written}]
        spec = {"node": self.node.name, "ranFunctionId": function, "xapp": xapp_spec(XAPPS[0]), "items": items}
        self.world.records.create({"metadata": {"namespace": "xapps", "name": name}, "spec": spec})

    def delete(self, name):
        self.world.records.delete(("xapps", name))

    def status(self, name):
        return self.world.records.resources["xapps", name]["status"]

    def condition(self, name):
        """Type, reason and message of the condition that is true."""
        last = self.status(name).get("conditions", [{}])[-1]
        return last.get("type"), last.get("reason"), last.get("message")

    def sent(self, kind, since=0.0):
        """When requests of this kind went to the node."""
        sends = ((at, rest[1]) for at, what, *rest in self.world.trace if what == "to" and at >= since)
        return [at for at, request in sends if isinstance(request, kind)]

    async def until(self, condition, seconds=30):
        """Returns how long it took."""
        started = now()
        while not condition():
            assert now() - started < seconds
            await asyncio.sleep(0.01)
        return now() - started

    async def becomes(self, name, type, reason, seconds=30):
        return await self.until(lambda: self.condition(name)[:2] == (type, reason), seconds)

    async def ready(self, name, **options):
        self.apply(name, **options)
        return await self.becomes(name, "Ready", "Subscribed")

    async def leave_tombstones(self, count):
        for number in range(count):
            await self.ready(f"old-{number}")
        for number in range(count):
            self.delete(f"old-{number}")
        await self.until(lambda: not self.world.records.resources)
        assert len(self.world.records.tombstones) == count

    async def restart(self):
        self.world.kill()
        await asyncio.sleep(5)


def story(make):
    """Turns a coroutine that takes a Story into a test on a node of this make."""

    def as_test(body):
        def test(monkeypatch):
            async def run(world):
                told = Story(world)
                told.configure()
                told.monkeypatch, world.rates = monkeypatch, dict.fromkeys(FAULTS, 0)
                told.node.be(make)
                world.rnib.records[told.node.name] = told.node.state
                world.start()
                await asyncio.sleep(1)
                try:
                    await body(told)
                finally:
                    world.process.die()
                    await asyncio.sleep(1)

            monkeypatch.setattr(World, "run", run)
            assert not simulate(1).verdict

        return test

    return as_test


@story(Make.E2SIM)
async def test_an_acceptance_for_another_function_counts_with_a_warning_that_outlasts_a_restart(story):
    await story.ready("one")
    (warning,) = story.status("one")["warnings"]
    assert warning["reason"] == "RanFunctionMismatch" and "147" in warning["message"]
    changes = story.world.changes
    await story.restart()
    assert story.world.changes == changes


@story(Make.STANDARD)
async def test_a_discarded_answer_is_not_called_silence(story):
    async def answered_with(name, answer):
        story.node.send = lambda *_: story.world.process.engine.on_message(story.node.name, answer)
        story.apply(name)
        await story.becomes(name, "Reconciling", "AnswerDiscarded")
        return story.condition(name)[2]

    assert "requestor 22, instance 6" in await answered_with("one", e2ap.SubscriptionResponse(22, 6, 2, (1,)))
    assert "version 1" in await answered_with("two", Unreadable("the node seems to speak E2AP version 1"))


@story(Make.SRSRAN)
async def test_the_delete_of_an_id_that_srsran_lacks_is_done_at_once(story):
    await story.ready("one")
    story.node.running.clear()
    story.delete("one")
    await story.until(lambda: not story.world.records.resources, seconds=1)
    assert (len(story.sent(e2ap.DeleteRequest)), story.world.records.tombstones) == (1, {})


@story(Make.E2SIM)
async def test_a_request_waits_for_at_most_one_send_of_the_clean_up(story):
    await story.leave_tombstones(9)
    waits = [await story.ready(f"new-{number}") for number in range(5)]
    await story.restart()
    waits += [await story.ready(f"later-{number}") for number in range(5)]
    assert 1 < max(waits) < 2.3


@story(Make.E2SIM)
async def test_a_node_that_ignores_deletes_is_asked_ever_more_rarely(story):
    await story.leave_tombstones(9)
    since = now() + 30
    await asyncio.sleep(3600)
    pauses = [round(b - a) for a, b in pairwise(story.sent(e2ap.DeleteRequest, since)) if b - a > 2.1]
    assert pauses[:6] == sorted(set(pauses[:6])) and pauses[-1] == 602 and len(pauses) < 15
    story.node.make = Make.STANDARD
    await asyncio.sleep(610)
    assert (story.node.running, story.world.records.tombstones) == ({}, {})


@story(Make.E2SIM)
async def test_a_tombstone_ends_with_its_connection_and_not_before(story):
    tombstones = story.world.records.tombstones
    for end in (story.node.drop, story.node.repeat_setup):
        for watched in (True, False):
            await story.leave_tombstones(1)
            await story.restart()
            assert tombstones
            if not watched:
                story.world.kill()
            end()
            await asyncio.sleep(10)
            assert not tombstones


@story(Make.SRSRAN)
async def test_a_refusal_that_keeps_coming_is_stalled_and_still_retried(story):
    story.apply("one", definition="ee")
    await story.becomes("one", "Reconciling", "NodeRefused")
    await story.becomes("one", "Stalled", "NodeRefused", seconds=5)
    await asyncio.sleep(100)
    since, version = now(), story.world.records.version
    await asyncio.sleep(100)
    assert 2 <= len(story.sent(e2ap.SubscriptionRequest, since)) <= 4 and story.world.records.version == version
    story.node.make = Make.E2SIM
    await story.becomes("one", "Ready", "Subscribed", seconds=40)


@story(Make.SRSRAN)
async def test_a_refusal_that_a_warning_explains_is_stalled_at_once(story):
    story.world.process.links.on_node(replace(story.node.state, functions=(RanFunction(3),)))
    story.apply("one", definition="ee")
    await story.becomes("one", "Stalled", "NodeRefused", seconds=0.5)
    assert "the node lists RAN functions 3, not 2" in story.condition("one")[2]


@story(Make.SRSRAN)
async def test_a_short_admitted_list_is_a_partial_admission(story):
    story.apply("one", actions=(1, 2))
    await story.becomes("one", "Ready", "PartiallyAdmitted")
    assert "admitted 1 of 2 actions" in story.condition("one")[2]


@story(Make.SRSRAN)
async def test_no_request_overtakes_the_e2_setup_response(story):
    await story.ready("one")
    story.node.drop()
    since = now()
    await story.until(lambda: story.node.running)
    (sent_at,) = story.sent(e2ap.SubscriptionRequest, since)
    assert 0.2 <= sent_at - story.node.state.connected_at / 1e9 < 0.3


@story(Make.STANDARD)
async def test_with_e2_termination_away_all_requests_for_a_node_fail_after_five_seconds(story):
    async def away(*_):
        raise E2Unreachable("E2 Termination is away")

    story.monkeypatch.setattr(E2Port, "send", away)
    for name in "abcdefgh":
        story.apply(name)
    await asyncio.sleep(4.9)
    assert {story.condition(name)[1] for name in "abcdefgh"} == {"WaitingForAnswer"}
    await asyncio.sleep(1)
    assert {story.condition(name)[1] for name in "abcdefgh"} == {"E2TerminationUnreachable"}


@story(Make.STANDARD)
async def test_a_declared_subscription_comes_back_ever_more_slowly_after_each_delete_required(story):
    await story.ready("one")
    running, pauses = dict(story.node.running), []
    for _ in range(4):
        story.node.require_delete()
        await story.becomes("one", "Reconciling", "DeleteRequired")
        pauses.append(await story.becomes("one", "Ready", "Subscribed"))
    assert story.node.running == running and 1 <= pauses[0] + 0.1 < 2 and pauses == sorted(pauses) and pauses[3] > 7


@story(Make.SRSRAN)
async def test_requests_that_wait_for_the_e2_setup_response_keep_their_order(story):
    story.node.drop()
    await asyncio.sleep(0.4)
    await story.until(lambda: story.world.process.links.link(story.node.name).up)
    items = [{"id": id, "eventTrigger": {"hex": "00"}, "actions": [{"id": id, "type": "report"}]} for id in range(40)]
    story.apply("many", items=items)
    await story.becomes("many", "Ready", "Subscribed")
    assert [request.actions[0].id for request in story.node.running.values()] == list(range(40))


@story(Make.STANDARD)
async def test_an_established_request_outlasts_restarts_while_rtmgr_has_forgotten_its_xapp(story):
    items = [{"id": 1, "eventTrigger": {"hex": "00"}, "actions": [{"id": 1, "type": "report"}]}]
    Users(story.world).post({"node": story.node.name, "ranFunctionId": 2, "xapp": xapp_spec(XAPPS[0]), "items": items})
    await asyncio.sleep(2)
    (instance_id,) = story.node.running
    story.world.routes.toggle_registration(XAPPS[0])
    for _ in range(2):
        await story.restart()
    story.world.routes.toggle_registration(XAPPS[0])
    await asyncio.sleep(30)
    assert (list(story.node.running), story.world.routes.receivers(instance_id)) == ([instance_id], {XAPPS[0]})


def copies(story):
    return {id: 1 + story.node.extra[id] for id in story.node.running}


def warned(story, name):
    return [warning["reason"] for warning in story.status(name).get("warnings", ())]


@story(Make.SRSRAN)
async def test_a_node_that_is_always_slow_runs_one_copy_and_is_not_sent_later_requests_twice(story):
    story.node.slow = 2.5
    await story.ready("one")
    since = now()
    await story.ready("two")
    assert list(copies(story).values()) == [1, 1] and len(story.sent(e2ap.SubscriptionRequest, since)) == 1


@story(Make.FLEXRIC)
async def test_a_short_stall_does_not_put_flexric_behind(story):
    story.configure(proceduresPerNode=8)
    story.node.stall(9)
    for name in "abc":
        story.apply(name)
    await asyncio.sleep(15)
    assert list(copies(story).values()) == [1, 1, 1] and not story.node.inbox
    assert {story.condition(name)[0] for name in "abc"} == {"Ready"}


@story(Make.FLEXRIC)
async def test_flexric_that_a_long_stall_has_put_behind_is_served_and_warned_of_until_it_restarts(story):
    await story.ready("resting")
    story.node.stall(45)
    story.apply("one")
    await story.becomes("one", "Ready", "Subscribed", seconds=120)
    assert await story.ready("two") < 1
    await asyncio.sleep(5)
    assert len(story.node.inbox) == 2 and list(copies(story).values()) == [1, 1, 1]
    assert warned(story, "resting") == ["NodeBehind"]
    changes = story.world.changes
    await story.restart()
    assert story.world.changes == changes
    story.node.inbox.clear()
    story.node.repeat_setup()
    await story.until(lambda: not warned(story, "resting"))


@story(Make.FLEXRIC)
async def test_flexric_is_cleaned_up_even_if_its_record_was_deleted_while_it_was_away(story):
    await story.ready("deleted")
    await story.ready("kept")
    story.delete("deleted")
    story.world.process.known_nodes.remove(story.node.name)
    await story.becomes("kept", "Reconciling", "WaitingForNode")
    await story.until(lambda: len(story.world.records.resources) == 1)
    story.monkeypatch.setattr(story.world.random, "random", lambda: 0.99)  # The agent does not restart.
    story.node.repeat_setup()
    await story.becomes("kept", "Ready", "Subscribed")
    await story.until(lambda: not story.world.records.tombstones)
    assert list(copies(story).values()) == [1]


async def restart_the_ric_while_the_node_is_away(story):
    """Redis comes back empty, so the new leader sends deletes to a node that it knows nothing about."""
    for name in "abc":
        await story.ready(name)
    story.monkeypatch.setattr(story.world.random, "random", lambda: 0.99)  # The agent does not restart.
    story.node._become(Connection.DISCONNECTED, lag=0)
    for name in "abc":
        await story.becomes(name, "Reconciling", "WaitingForNode")
    story.monkeypatch.setattr(Links, "never_heard_of", lambda self, name: False)  # Its E2Node is still there.
    story.world.rnib.records = {}
    await story.restart()
    await asyncio.sleep(20)
    story.node._become(Connection.CONNECTED, lag=0)
    for name in "abc":
        await story.becomes(name, "Ready", "Subscribed")


@story(Make.FLEXRIC)
async def test_deletes_that_were_lost_while_flexric_had_no_record_are_repeated_when_it_returns(story):
    await restart_the_ric_while_the_node_is_away(story)
    assert list(copies(story).values()) == [1, 1, 1]


@story(Make.SRSRAN)
async def test_deletes_that_were_lost_while_a_node_had_no_record_do_not_count_as_ignored(story):
    await restart_the_ric_while_the_node_is_away(story)
    story.node.slow = 2.5
    await story.ready("slow")
    assert list(copies(story).values()) == [1, 1, 1, 1]


@story(Make.FLEXRIC)
async def test_an_old_flexric_that_aborts_on_the_clean_up_is_subscribed_to_after_the_second_abort(story):
    def abort_on_a_delete(request, standard, send=story.node.send):
        if isinstance(request, e2ap.DeleteRequest):
            story.node.drop()
        else:
            send(request, standard)

    await story.ready("one")
    story.node.send = abort_on_a_delete
    story.node.running.clear()
    story.node.drop()
    await story.until(lambda: story.node.running, seconds=60)
    assert len(story.sent(e2ap.DeleteRequest)) == 2


@story(Make.E2SIM)
async def test_a_node_that_only_looks_like_flexric_and_ignores_deletes_is_subscribed_to_in_the_end(story):
    story.node.state = replace(story.node.state, functions=FLEXRIC_FUNCTIONS)
    story.node.repeat_setup()
    await asyncio.sleep(6)
    await story.ready("one")
    story.node.drop()
    await story.until(lambda: story.node.running, seconds=90)


@story(Make.STANDARD)
async def test_a_resend_that_was_asked_for_while_no_one_led_is_carried_out_once(story):
    await story.ready("one", definition="01")
    await story.ready("sharing", definition="01")
    story.node.running.clear()
    story.world.kill()
    story.world.records.patch(("xapps", "one"), {"metadata": {"annotations": {RESEND: "now"}}})
    await story.until(lambda: story.status("one").get("observedResend") == "now")
    await story.restart()
    assert story.node.running and len(story.sent(e2ap.SubscriptionRequest)) == 2


@story(Make.E2SIM)
async def test_a_restored_resource_gives_up_an_id_that_has_stood_for_something_else_since(story):
    story.configure(maxInstanceId=2)
    await story.restart()
    await story.ready("restored")
    snapshot, first = story.world.records.snapshot(), story.status("restored")["instanceIds"]
    story.delete("restored")
    story.node.drop()
    await asyncio.sleep(10)
    for name in ("later", "reusing"):
        await story.ready(name)
    assert story.status("reusing")["instanceIds"] == first
    story.world.restore(snapshot)
    await story.becomes("restored", "Reconciling", "NoFreeInstanceId")
    assert len(story.world.records.tombstones) == 2
