"""Proof that the simulation notices who gets indications, node state that is misread, and copies of one report."""

from dataclasses import replace

from submgr_core.nodes.known import KnownNodes
from submgr_core.subscriptions import planner, route_diff
from submgr_core.subscriptions.engine import Engine
from submgr_core.subscriptions.route_diff import EntriesCall, Verb
from tests.simulation.ran import Make
from tests.simulation.world import caught
from tests.unit.test_node_habits import story


def test_adding_an_entry_beside_a_group_route_cuts_a_member_off(monkeypatch):
    def adding(wanted, held, entries_call=route_diff._entries_call):
        call = entries_call(wanted, held)
        return EntriesCall(Verb.ADD, call.entries) if call and call.verb is Verb.TRY else call

    def keeping_the_others(held, call, after_success=route_diff.after_success):
        after = after_success(held, call)
        return replace(after, entries=after.entries | held.entries) if call.verb is Verb.ADD else after

    monkeypatch.setattr(route_diff, "_entries_call", adding)
    monkeypatch.setattr(route_diff, "after_success", keeping_the_others)
    assert caught("cut off")


def test_if_a_refusal_holds_up_the_group_route_a_departed_xapp_gets_the_indications(monkeypatch):
    def held_up(wanted, held, traits, wanted_line=route_diff.wanted_line):
        return min(held.lines) if held.refused and held.lines else wanted_line(wanted, held, traits)

    monkeypatch.setattr(route_diff, "wanted_line", held_up)
    assert caught("receivers")


@story(Make.STANDARD)
async def test_if_a_refused_report_cannot_be_joined_it_runs_in_copies(story):
    """This is scripted, because only about one seed in several hundred draws it."""
    story.monkeypatch.setattr(planner, "may_be_retried", lambda sub: False)
    story.monkeypatch.setattr(Engine, "superseded", lambda engine, member: False)
    story.node.refuses.add(b"\x02")
    for name in "abc":
        story.apply(name, definition="02")
        await story.becomes(name, "Stalled", "NodeRefused")
    story.node.drop()
    for name in "abc":
        await story.becomes(name, "Ready", "Subscribed")
    assert any(found.startswith("not merged: 3 copies") for found in story.world.judge.differences())


def test_if_lost_node_state_is_taken_for_removal_subscriptions_leak(monkeypatch):
    def hasty(known, present):
        for name in known.nodes.keys() - present if present else ():
            known.remove(name)

    monkeypatch.setattr(KnownNodes, "count_absent", hasty)
    assert caught("leaked", 484)
