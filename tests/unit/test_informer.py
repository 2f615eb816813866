"""The cache never goes back, in whatever order kopf's workers and our own requests deliver."""

import json
import random
from types import SimpleNamespace

import orjson
import pytest

from submgr_operator.kube import nesting
from submgr_operator.kube.informer import Informer
from submgr_operator.resources.e2_node import KIND


def obj(name, version, **rest):
    return {"metadata": {"name": name, "resourceVersion": str(version)}, **rest}


def version_of(found):
    return int(found["metadata"]["resourceVersion"])


def listing(version, *objects, meanwhile=lambda: None):
    async def pages(_):
        meanwhile()
        yield {"metadata": {"resourceVersion": str(version)}, "items": list(objects)}

    return SimpleNamespace(pages=pages)


def history(dice):
    """Events in the order of the watch, and the state after each."""
    events, states = [], [{}]
    for version in range(1, 30):
        name, state = dice.choice("abc"), dict(states[-1])
        if name in state and dice.random() < 0.4:
            kind = "DELETED"
            del state[name]
        else:
            kind, state[name] = "MODIFIED", version
        events.append({"type": kind, "object": obj(name, version)})
        states.append(state)
    return events, states


@pytest.mark.parametrize("seed", range(40))
async def test_no_order_of_events_answers_and_lists_sets_the_cache_back_or_the_position_ahead(seed):
    dice = random.Random(seed)
    events, states = history(dice)
    api = SimpleNamespace()
    informer, coming, with_kopf, seen = Informer(api, KIND, version_of), list(events), [], {}

    def step():
        if coming and (not with_kopf or dice.random() < 0.5):
            if informer.expect(event := coming.pop(0)):
                with_kopf.append(event)
            if dice.random() < 0.3:
                informer.expect({"type": "BOOKMARK", "object": obj("", version_of(event["object"]))})
        elif with_kopf:
            informer.on_event(with_kopf.pop(dice.randrange(len(with_kopf))))

    while coming or with_kopf:
        step()
        if (late := dice.choice(events[: len(events) - len(coming)]))["type"] != "DELETED":
            informer.remember(late["object"])
        if dice.random() < 0.1:
            now = len(events) - len(coming)
            listed = [obj(name, version) for name, version in states[now].items()]
            api.pages = listing(now, *listed, meanwhile=lambda: [step() for _ in range(6)]).pages
            await informer.relist()
        for name in "abc":
            # The first moment at or after all that was seen before, and the position, that fits what it shows now.
            earliest = max(seen.get(name, 0), informer.position)
            fitting = [at for at in range(earliest, 30) if states[at].get(name) == informer.items.get(("", name))]
            assert fitting, (name, informer.items, informer.position)
            seen[name] = fitting[0]
    assert ({name: version for (_, name), version in informer.items.items()}, informer.position) == (states[-1], 29)


async def test_a_list_from_a_restored_server_replaces_the_cache_and_its_events_count_again():
    api = listing(90, obj("kept", 80), obj("lost", 90))
    informer = Informer(api, KIND, version_of)
    await informer.relist()
    api.pages = listing(20, obj("kept", 10)).pages
    await informer.relist()
    informer.on_event({"type": "ADDED", "object": obj("new", 21)})
    assert informer.items == {("", "kept"): 10, ("", "new"): 21}


async def test_an_object_that_cannot_be_parsed_or_handled_is_named_and_the_others_go_on():
    informer, told = Informer(listing(3, obj("bad", 1), obj("good", 2, spec=1)), KIND, lambda one: one["spec"]), []
    informer.listeners += [lambda key: 1 / informer.items.get(key, 1), told.append]
    await informer.relist()
    assert (informer.items, informer.faults) == ({("", "good"): 1}, {("", "bad"): "KeyError: 'spec'"})
    informer.on_event({"type": "MODIFIED", "object": obj("good", 4)})
    informer.on_event({"type": "MODIFIED", "object": obj("bad", 5, spec=0)})
    assert (informer.items, len(told)) == ({("", "good"): 1, ("", "bad"): 0}, 4)
    assert [fault.split(":")[0] for fault in informer.faults.values()] == ["KeyError", "ZeroDivisionError"]


def test_an_event_that_kopf_never_hands_over_makes_the_watch_count_as_dead(monkeypatch):
    informer, clock = Informer(None, KIND, version_of), SimpleNamespace(monotonic=lambda: 1e12)
    monkeypatch.setattr("submgr_operator.kube.informer.time", clock)
    informer.expect(event := {"type": "ADDED", "object": obj("a", 1)})
    informer.expect({"type": "BOOKMARK", "object": obj("", 2)})
    assert (informer.stuck, informer.position) == (True, 0)
    informer.on_event(event)
    assert (informer.stuck, informer.position) == (False, 2)


@pytest.mark.parametrize("depth", [200, 256, 299, 300, 990, 1100, 10_000])
async def test_deep_nesting_is_cut_and_what_stands_beside_it_is_kept(depth):
    deep = b'{"]\\"[":[' * (depth // 2) + b'"}"' + b"]}" * (depth // 2)
    document = await nesting.parse(b'{"before":"[{","deep":%s,"again":%s,"after":[1]}' % (deep, deep))
    assert (document["before"], document["after"]) == ("[{", [1])
    assert json.loads(json.dumps(document)) == document
    if depth < 255:
        assert orjson.dumps(document["deep"]) == deep
    else:
        with pytest.raises(TypeError):
            orjson.dumps(document["deep"])
