"""The engine's routes against the simulation's rtmgr, on a virtual clock."""

import asyncio
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import pytest

from submgr_core import e2ap, hosts
from submgr_core.nodes import Connection, Node
from submgr_core.rmr.table import RouteTable
from submgr_core.subscriptions.engine import Engine, Record
from submgr_core.subscriptions.ids import Ids
from submgr_core.subscriptions.links import Links
from submgr_core.subscriptions.model import Content, Failure, MemberSpec, OnNode, Reason, Running, Tuning
from submgr_operator.settings import Controls
from submgr_operator.subscriptions import id_note
from tests.simulation.clock import VirtualLoop
from tests.simulation.routes import WATCHER, Routes

A, B, C = "a:4560", "b:4560", "c:4560"
REPORT = Content(b"\0", (e2ap.Action(1, e2ap.ActionType.REPORT, b"\1", None),))


class Ric:
    """An engine with one node and one report. `history` has the receivers of id 1 after each route call."""

    def __init__(self, records=()):
        self.routes, self.calls, self.history, self.told = Routes([A, B, C]), [], [], Counter()
        self.tuning, self.refuses, self.requests = Tuning(unregistered_hosts=("watcher",)), False, []
        links = Links()
        links.on_node(Node("gnb", Connection.CONNECTED, stamp=1))
        self.engine = Engine(self, self, links, lambda: self.tuning)
        self.restored = [self.engine.restore(record, lambda: None) for record in records]
        self.engine.start()
        self._reviewed = asyncio.ensure_future(self.engine.review_all())

    def __getattr__(self, name):
        async def call(*arguments):
            await asyncio.sleep(0.01)
            self.calls.append(name)
            result = getattr(self.routes, name)(*arguments)
            self.history.append(self.routes.receivers(1))
            return result

        return call

    async def send(self, node, request, *_):
        self.requests.append(request)
        ids, cause = (123, request.instance_id, 2), e2ap.Cause.parse("ricRequest/action-not-supported")
        answer = e2ap.SubscriptionFailure(*ids, cause) if self.refuses else e2ap.SubscriptionResponse(*ids, (1,))
        answer = e2ap.DeleteResponse(*ids) if isinstance(request, e2ap.DeleteRequest) else answer
        asyncio.get_running_loop().call_later(0.01, self.engine.on_message, node, answer)

    async def join(self, endpoint, **options):
        spec = MemberSpec(REPORT.digest(), REPORT, endpoint, **options)
        member = self.engine.reserve("gnb", 2, spec, lambda: self.told.update([member]))
        self.engine.want(member, spec, True)
        await asyncio.sleep(0.5)
        return member

    async def leave(self, member):
        self.engine.leave(member)
        await asyncio.sleep(0.5)
        assert self.engine.released(member)
        self.engine.drop(member)

    def runs(self, member):
        return isinstance(self.engine.progress(member), Running)


def on_virtual_clock(story):
    def test():
        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            runner.run(story())

    return test


async def shared_with_unknown_xapp(forgotten):
    """A and B share a report. rtmgr has forgotten B, or has never known it."""
    ric = Ric()
    a = await ric.join(A)
    if forgotten:
        await ric.join(B)
    ric.routes.toggle_registration(B)
    if not forgotten:
        await ric.join(B)
    return ric, a


@on_virtual_clock
async def test_an_unknown_xapp_keeps_no_departed_one_in_the_route():
    for forgotten in (False, True):
        ric, a = await shared_with_unknown_xapp(forgotten)
        await ric.leave(a)
        assert ric.runs(await ric.join(C))
        assert (ric.routes.receivers(1), ric.routes.entries) == ({C}, {1: {C}})


@on_virtual_clock
async def test_rtmgr_takes_no_entry_from_our_list_during_a_refused_call_and_listing_changes_nothing():
    ric = Ric()
    ric.routes.toggle_registration(A)
    joining = asyncio.create_task(ric.join(A))
    await asyncio.sleep(0.005)
    held = (sub := ric.engine.subscriptions[1]).routes.held
    listed = ric.engine.routing.entries(sub)
    assert sub.routes.held is held
    ric.routes.restart([{"SubscriptionId": 1, "ClientEndpoint": listed}])
    assert (ric.calls, ric.routes.entries) == ([], {})
    await ric.leave(await joining)
    assert ric.routes.entries == {}


@on_virtual_clock
async def test_beside_an_unknown_xapp_a_newcomer_cuts_no_one_off():
    for forgotten in (False, True):
        ric, a = await shared_with_unknown_xapp(forgotten)
        c = await ric.join(C)
        await asyncio.sleep(60)
        assert ric.runs(a) and ric.runs(c) and ric.routes.receivers(1) == {A, C}
        ric.routes.toggle_registration(B)
        await asyncio.sleep(20)
        assert ric.routes.receivers(1) == {A, B, C}
        assert all(A in receivers for receivers in ric.history)


@on_virtual_clock
async def test_an_xapp_that_rtmgr_never_knew_gets_no_indication_and_its_retries_push_nothing():
    ric, _ = await shared_with_unknown_xapp(forgotten=False)
    pushes = len(ric.history)
    await asyncio.sleep(60)
    assert len(ric.history) == pushes and not any(B in receivers for receivers in ric.history)


@on_virtual_clock
async def test_members_that_are_running_hear_nothing_of_others_coming_and_going():
    ric = Ric()
    members = [await ric.join(endpoint) for endpoint in (A, B) * 10]
    ric.told.clear()
    for endpoint in (A, C):
        await ric.leave(await ric.join(endpoint))
    assert ric.told and not ric.told.keys() & members


@on_virtual_clock
async def test_a_watcher_is_routed_by_a_line_alone_and_joins_although_merging_is_off():
    ric = Ric()
    ric.tuning = replace(ric.tuning, merge=False)
    a = await ric.join(A)
    watcher = await ric.join(WATCHER, registered=False)
    assert ric.runs(watcher) and (ric.routes.receivers(1), ric.routes.entries) == ({A, WATCHER}, {1: {A}})
    await ric.leave(a)
    assert (ric.routes.receivers(1), ric.routes.entries, len(ric.requests)) == ({WATCHER}, {}, 1)
    await ric.leave(watcher)
    assert (ric.routes.lines, ric.engine.subscriptions) == ([], {})


@on_virtual_clock
async def test_a_watcher_that_is_taken_off_the_allow_list_loses_its_route():
    ric = Ric()
    await ric.join(A)
    watcher = await ric.join(WATCHER, registered=False)
    ric.tuning = replace(ric.tuning, unregistered_hosts=())
    await ric.engine.review_all()
    await asyncio.sleep(0.5)
    assert (ric.engine.progress(watcher).reason, ric.routes.receivers(1)) == (Reason.ROUTE_NOT_ALLOWED, {A})


@on_virtual_clock
async def test_an_entry_that_rtmgr_leaves_out_of_its_table_draws_a_warning():
    ric = Ric()
    a = await ric.join(A)
    listing, ric.routes.listing = ric.routes.listing, lambda: replace(listing(), indications={})
    sweep = asyncio.create_task(ric.engine.sweep.run("submgr:4560"))
    await asyncio.sleep(5)
    assert [reason for reason, _ in ric.engine.routing.warnings(a, A)] == ["RoutedElsewhere"]
    ric.routes.listing = listing
    await asyncio.sleep(40)
    assert not list(ric.engine.routing.warnings(a, A))
    sweep.cancel()


@on_virtual_clock
async def test_an_xapp_that_deregisters_right_after_a_repair_is_shown_as_refused():
    ric = Ric()
    member = await ric.join(A)
    ric.routes.restart(())
    sweep = asyncio.create_task(ric.engine.sweep.run("submgr:4560"))
    await asyncio.sleep(1)
    assert ric.routes.receivers(1) == {A}
    ric.routes.toggle_registration(A)
    await asyncio.sleep(5)
    assert ric.engine.progress(member).reason is Reason.ROUTE_REFUSED
    sweep.cancel()


@on_virtual_clock
async def test_all_members_are_warned_when_there_are_more_xapps_than_rmr_can_feed():
    ric = Ric()
    ric.routes.known |= set(endpoints := [f"x:{port}" for port in range(64)])
    first, *_ = [await ric.join(endpoint) for endpoint in endpoints]
    assert not list(ric.engine.routing.warnings(first, "x:0"))
    ric.told.clear()
    await ric.join(A)
    assert ric.told[first] and dict(ric.engine.routing.warnings(first, "x:0")).keys() == {"TooManyReceivers"}


@on_virtual_clock
async def test_equal_reports_that_the_node_refuses_share_one_id():
    ric = Ric()
    ric.refuses = True
    members = [await ric.join(endpoint) for endpoint in (A, B, C)]
    assert {(member.subscription.id, member.failure.reason) for member in members} == {(1, Reason.REFUSED)}


@on_virtual_clock
async def test_a_report_joins_an_xapps_failed_request_as_long_as_a_restart_could_revive_that():
    ric = Ric()
    ric.refuses = True
    failed = await ric.join(A, once=True)
    ric.refuses = False
    joined = await ric.join(B, once=True)
    assert failed.failure and ric.runs(joined) and joined.subscription is failed.subscription
    assert ric.routes.receivers(1) == {B}


@on_virtual_clock
async def test_refused_reports_that_were_stored_under_several_ids_are_superseded_by_one():
    spec, refusal = MemberSpec(REPORT.digest(), REPORT, A), Failure(Reason.REFUSED, "the node refused")
    ric = Ric([Record(id, "gnb", 2, spec, OnNode.NOTHING, failure=refusal) for id in (1, 2, 3)])
    assert list(map(ric.engine.superseded, ric.restored)) == [False, True, True]


def lease_with(annotations, term):
    return SimpleNamespace(annotations=annotations, transitions=term, notes=[])


def first_id(lease, highest):
    with id_note.kept(lease, ids := Ids({1, 2})):
        ids.fill(highest)
        return ids.take(lambda: None)


@pytest.mark.parametrize("highest", [6, 100, 65534])
def test_a_successor_does_not_begin_with_a_freed_id(highest):
    with id_note.kept(lease := lease_with({}, term=0), ids := Ids({1, 2})):
        ids.fill(highest)
        before = lease.notes[0]()
        ids.free(freed := ids.take(lambda: None))
        after = lease.notes[0]()
    for note in (before, after):
        assert first_id(lease_with(note, term=1), highest) not in (1, 2, freed)


@pytest.mark.parametrize(
    ("text", "term", "expected"), [("", 0, 3), ("", 2, 2051), ("3:70", 3, 70), ("3:70", 5, 1094), ("x:²", 1, 1027)]
)
def test_ids_are_skipped_for_each_leader_that_left_no_note(text, term, expected):
    assert first_id(lease_with({id_note.NEXT_ID: text}, term), 65534) == expected


@pytest.mark.parametrize(
    ("endpoint", "allowed", "expected"),
    [
        ("Collector.ricwatch.:1", ["*.ricwatch"], True),
        ("collector.ricwatch.example:1", ["*.ricwatch"], False),
        ("10.1.2.3:1", ["x", "10.1.0.0/16"], True),
        ("10.1.2.3:1", ["*", "::/0", "10.1.2.4"], False),
        ("localhost:1", ["127.0.0.0/8"], False),
        ("[::1]:1", ["::1"], True),
        ("x:1", [], False),
        ("submgr-collector.ricwatch:4560", Controls().unregistered_hosts, True),
        ("submgr-collector.ricwatch.:4574", Controls().unregistered_hosts, True),
        ("submgr-collector.ricwatch:4561", Controls().unregistered_hosts, False),
    ],
)
def test_the_allow_list_matches_names_with_names_and_addresses_with_networks(endpoint, allowed, expected):
    assert hosts.listed(endpoint, allowed) is expected


def test_a_name_may_stand_for_any_address_but_not_for_another_port():
    others = ("10.0.2.20:4560", "runner:4560", "10.0.2.21:4560", "runner:4561")
    assert [hosts.may_be_same("10.0.2.20:4560", other) for other in others] == [True, True, False, False]


def test_only_a_seed_file_has_static_targets():
    table, text = RouteTable(), "newrt|start\nrte|12050|a:1,b:1;c:1\nmse|12050|7|d:1\nnewrt|end\n"
    table.seed(text)
    assert (table.static_targets(12050, 1), table.static_targets(12050, 7)) == ({"a:1", "b:1", "c:1"}, {"d:1"})
    table.load(text)
    assert not table.static_targets(12050, 1)
