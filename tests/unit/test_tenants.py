"""What one tenant or xApp can cost the others: the whole operator, in the simulation's virtual time."""

import asyncio
import gc
import json
import random
import tracemalloc

import pytest

from submgr_core import e2ap, problems, scheduler
from submgr_core.rmr import Frame
from submgr_core.subscriptions.model import unique_requestor_id
from submgr_operator.facade import legacy
from submgr_operator.facade.submissions import xapp_spec
from submgr_operator.settings import Controls
from submgr_operator.subscriptions import desired
from submgr_operator.subscriptions.annotations import CLAIM
from submgr_operator.subscriptions.store import Stored
from tests.forgery import damaged_metadata
from tests.simulation.process import CODEC
from tests.simulation.ran import Make
from tests.simulation.users import XAPPS, Users
from tests.unit.test_node_habits import story


def item(number, *definitions):
    actions = [{"id": id, "type": "report", "definition": one} for id, one in enumerate(definitions)]
    return {"id": number, "eventTrigger": {"hex": "00"}, "actions": actions}


def spec(told, *items):
    return {"node": told.node.name, "ranFunctionId": 2, "xapp": xapp_spec(XAPPS[1]), "items": list(items)}


def create(told, name, *items, namespace="xapps", **metadata):
    obj = {"metadata": {"namespace": namespace, "name": name, **metadata}, "spec": spec(told, *items)}
    return told.world.records.create(obj)


def bins(count, period=1):
    """A few bytes of spec that are many when encoded."""
    labels = [{"binX": {"first": 1, "last": count}}]
    return {"kpm": {"style": 1, "granularityPeriodMs": period, "measurements": ["A"], "labels": labels}}


@pytest.mark.parametrize("seed", range(25))
def test_forged_and_damaged_metadata_gets_no_more_than_the_quota_and_changes_nothing_for_others(seed, monkeypatch):
    async def body(told):
        world, dice, records = told.world, random.Random(seed), told.world.records
        told.configure(maxItemsPerNamespace=4)
        world.judge.on_request = lambda node, request: None  # The judge reads claims, and trusts them.
        world.judge._established = lambda *_: False  # The tenant may cut off its own xApp.
        await told.ready("bystander")
        users = Users(world)
        users.post(spec(told, item(1, {"hex": "b2"})))
        await asyncio.sleep(2)
        victims, running = dict(records.resources), dict(told.node.running)
        receivers, since = {id: world.routes.receivers(id) for id in running}, len(world.trace)
        assert len(victims) == len(running) == 2
        for _ in range(6):
            if dice.random() < 0.6:
                world.kill()
            key = ("tenant", dice.choice("pqr"))
            metadata = damaged_metadata(dice, key, list(victims.values()))
            if key not in records.resources:
                create(told, key[1], item(1, {"hex": dice.choice(["aa", "ab"])}), namespace="tenant", **metadata)
            else:
                records.patch(key, {"metadata": metadata})
            for _ in range(60):
                await asyncio.sleep(0.1)
                # Besides the bystanders' ids, the tenant may hold its quota, and be removing as many again.
                assert not world.process or len(world.process.engine.subscriptions) <= 2 + 2 * 4
                assert {id: world.routes.receivers(id) for id in running} == receivers
        assert {key: records.resources[key] for key in victims} == victims
        assert not [one for one in world.trace[since:] if one[1] == "to" and one[3].instance_id in running]
        assert not any("\n" in endpoint for endpoints in world.routes.entries.values() for endpoint in endpoints)
        users.post(spec(told, item(1, {"hex": "b2"})))
        await asyncio.sleep(2)
        assert users.requests[0][0] == users.requests[1][0]
        for key in records.resources.keys() - victims.keys():
            assert (status := records.resources[key]["status"])["conditions"][0]["status"] == "True", status
        shown = {one["status"]["items"][0]["instanceId"] for one in records.resources.values()}
        assert told.node.running.keys() == shown, "an id that is left on the node would be refused to its next owner"

    story(Make.STANDARD)(body)(monkeypatch)


@story(Make.STANDARD)
async def test_an_unknown_field_in_a_claim_or_its_entry_is_ignored(told):
    """Without status, as in a backup, only the claim can keep the id."""
    await told.ready("first")
    await told.ready("one")
    told.delete("first")
    await asyncio.sleep(2)
    told.world.kill()
    obj = told.world.records.resources.pop(("xapps", "one"))
    claim = json.loads(obj["metadata"]["annotations"][CLAIM]) | {"later": 1}
    claim["entries"][0]["later"] = {"x": 1}
    told.world.records.create(obj | {"metadata": obj["metadata"] | {"annotations": {CLAIM: json.dumps(claim)}}})
    await told.becomes("one", "Ready", "Subscribed")
    assert list(told.node.running) == [claim["entries"][0]["id"]] == [2]


@story(Make.STANDARD)
async def test_equal_reports_that_failed_under_different_ids_merge_once_the_node_accepts(told):
    told.configure(mergeSubscriptions=False)
    told.node.refuses = {b"\2"}
    for name in "abc":
        told.apply(name, "02")
        await told.becomes(name, "Stalled", "NodeRefused")
    assert len({told.status(name)["instanceIds"] for name in "abc"}) == 3
    told.configure()
    await told.restart()
    told.node.refuses = set()
    told.node.repeat_setup()
    for name in "abc":
        await told.becomes(name, "Ready", "Subscribed")
    assert len({told.status(name)["instanceIds"] for name in "abc"}) == len(told.node.running) == 1


@story(Make.STANDARD)
async def test_a_requestor_id_outlasts_a_restart_and_a_change_of_the_setting_with_or_without_status(told):
    await told.ready("old")
    told.configure(uniqueRequestorIdsFor=2)
    await told.ready("new")
    told.apply("unreported")
    await told.until(lambda: len(told.node.running) == 3)
    told.world.kill()
    told.world.records.resources["xapps", "unreported"]["status"] = {"observedGeneration": -1}
    told.configure()
    await told.becomes("unreported", "Ready", "Subscribed")
    for name in ("old", "new", "unreported"):
        told.delete(name)
    await told.until(lambda: not told.node.running)
    sent = {(one[3].instance_id, one[3].requestor_id) for one in told.world.trace if one[1] == "to"}
    assert sent == {(1, 123), (2, unique_requestor_id(2)), (3, unique_requestor_id(3))}


@story(Make.STANDARD)
async def test_a_small_spec_counts_for_its_encoded_size_and_starts_when_there_is_room(told):
    told.configure(maxBytesPerNamespace=35_000)
    await told.ready("first")
    create(told, "bins", item(1, bins(3000)))
    await told.becomes("bins", "Reconciling", "QuotaExceeded")
    assert "maxBytesPerNamespace" in told.condition("bins")[2]
    told.delete("first")
    await told.becomes("bins", "Ready", "Subscribed")


@story(Make.E2SIM)
async def test_a_namespace_with_too_many_tombstones_gets_no_new_id_until_they_end(told):
    told.configure(maxTombstonesPerNamespace=3)
    await told.leave_tombstones(3)
    told.apply("next")
    await told.becomes("next", "Reconciling", "QuotaExceeded")
    await told.restart()
    assert "may hold 3 tombstones (controls.maxTombstonesPerNamespace)" in told.condition("next")[2]
    create(told, "bystander", item(1, {"hex": "b1"}), namespace="other")
    await told.until(lambda: len(told.node.running) == 4)
    told.node.repeat_setup()
    await told.becomes("next", "Ready", "Subscribed")


@story(Make.STANDARD)
async def test_specs_that_are_slow_to_encode_take_turns_with_all_else(told):
    encode, loop, in_this_turn, most = desired._item, asyncio.get_running_loop(), [], []

    def counting(written):
        in_this_turn.append(written)
        most.append(len(in_this_turn))
        loop.call_soon(in_this_turn.clear)
        loop._now += scheduler.LONGEST_SLICE
        return encode(written)

    told.world.kill()
    for number in range(5):
        create(told, f"slow-{number}", *(item(one, bins(100, 1 + one)) for one in range(4)))
    told.monkeypatch.setattr(desired, "_item", counting)
    told.world.judge._established = lambda *_: False  # It would parse the specs too.
    await told.becomes("slow-4", "Ready", "Subscribed")
    assert (len(most), max(most)) == (20, 1)


@story(Make.STANDARD)
async def test_a_spec_that_ran_before_the_limit_on_entries_goes_on_running_and_a_new_one_never_starts(told):
    told.world.judge._established = lambda *_: False  # It would parse the specs too.
    create(told, "old", item(1, bins(20)))
    await told.becomes("old", "Ready", "Subscribed")
    before, running = told.status("old"), set(told.node.running)
    told.monkeypatch.setattr(desired, "MAX_ENTRIES", 10)
    create(told, "new", item(1, bins(21)))
    await told.becomes("new", "Stalled", "InvalidSpec")
    await told.restart()
    assert told.status("old") == before
    told.node.repeat_setup()
    await asyncio.sleep(10)
    assert (told.condition("old")[0], told.condition("new")[1]) == ("Ready", "InvalidSpec")
    assert set(told.node.running) == running


@story(Make.STANDARD)
async def test_large_rmr_requests_in_progress_have_a_budget_and_a_small_one_passes(told):
    def ask(number, size):
        actions = (e2ap.Action(1, e2ap.ActionType.REPORT, bytes([number]) * size),)
        payload = CODEC.encode(e2ap.SubscriptionRequest(7, 0, 2, b"\0", actions))
        api.on_frame(Frame(12010, payload, -1, told.node.name, b"", XAPPS[0]))

    api, dropped = told.world.process.legacy, problems.counts["rmr_request"]
    ask(0, 1_000_000)
    assert not api.in_progress
    for number in range(1, 50):
        ask(number, 120_000)
    assert len(api.in_progress) == legacy.MAX_BYTES_IN_PROGRESS // 120_000
    assert problems.counts["rmr_request"] - dropped == 50 - len(api.in_progress)
    for task in api.in_progress:
        task.cancel()
    ask(99, 1)
    await told.until(lambda: told.node.running)
    assert not api.in_progress


SHAPES = {
    "small": (50, lambda n: [item(1, {"hex": f"{n:04x}"})]),
    "many items": (1, lambda n: [item(one, {"hex": f"{one:04x}"}) for one in range(64)]),
    "many actions": (1, lambda n: [item(one, *[{"hex": f"{one:04x}"}] * 16) for one in range(32)]),
    "largest cached": (4, lambda n: [item(1, {"hex": f"{n:04x}" * 3800})]),
    "expanding": (2, lambda n: [item(1, bins(4000, 1 + n))]),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_resource_takes_no_more_memory_than_it_counts_for(shape, monkeypatch):
    """This is why the default of `maxBytes` keeps the operator within the manifests' limit."""

    async def body(told):
        (count, items), world = SHAPES[shape], told.world
        told.configure(maxInstanceId=100)
        world.judge.on_request, world.judge._established = lambda *_: None, lambda *_: False
        for number in range(count):
            create(told, f"r{number}", *items(number))
        await told.until(lambda: all(told.condition(f"r{number}")[0] == "Ready" for number in range(count)))
        world.kill()
        gc.collect()
        tracemalloc.start()
        try:
            await asyncio.sleep(10)
            gc.collect()
            held = tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()
        charged = sum(one.allocation.usage.size for one in world.process.controller.resources.values())
        assert (
            len(world.process.controller.resources) == count and held - 30_000 < charged
        )  # An idle operator holds that much.

    story(Make.STANDARD)(body)(monkeypatch)


def test_the_default_quotas_leave_room_for_others_and_for_the_rest_of_a_gibibyte():
    controls = Controls()
    assert controls.max_bytes_per_xapp < controls.max_bytes_per_namespace < controls.max_bytes <= 512 << 20


def test_the_cache_keeps_little_of_a_resource_however_large_it_is():
    written = {"node": "n", "ranFunctionId": 2, "xapp": {"host": "a"}, "items": [item(1, {"hex": "00" * 500_000})]}
    metadata = {"namespace": "a", "name": "b", "uid": "u", "resourceVersion": "1", "generation": 1}
    metadata |= {"creationTimestamp": "", "annotations": {CLAIM: "x" * 200_000}, "finalizers": ["a/b"] * 50_000}
    cached = Stored.for_cache({"metadata": metadata, "spec": written})
    assert len(repr(cached)) < 50_000 and cached.size > 2_000_000
    assert cached.has_spec(written) and not cached.has_spec(written | {"node": "m"})
