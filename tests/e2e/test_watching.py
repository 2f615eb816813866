"""kopf and the informers, against the real API server."""

import asyncio
import json
from contextlib import closing
from types import SimpleNamespace

import pytest

from submgr_core import problems
from submgr_lab.ric import until
from submgr_operator.kube import api as api_module
from submgr_operator.kube.api import Api, Kind
from submgr_operator.kube.events import Events
from submgr_operator.kube.faults import Faults
from submgr_operator.kube.informer import Informer
from submgr_operator.kube.relay import Relay, UnknownKopf
from submgr_operator.kube.store import Conflict, Head, Store, head_of
from submgr_operator.resources import near_rt_ric
from submgr_operator.resources.e2_subscription import KIND
from submgr_operator.subscriptions.store import Stored, SubscriptionStore
from submgr_operator.subscriptions.writer import StatusWriter
from tests.e2e.api_proxy import ApiProxy
from tests.e2e.watching import watching
from tests.e2e.world import item

SPEC = {"node": "nowhere", "ranFunctionId": 2, "xapp": {"host": "127.0.0.1", "rmrPort": 1}, "items": [item()]}


@pytest.fixture
async def admin(cluster, namespace, no_operator):
    async with Api(cluster.kubeconfig) as api:
        yield api
        await api.request("DELETE", KIND.path(namespace))


async def token(admin, namespace):
    """Of a service account that may do everything."""
    await admin.create(account := Kind("ServiceAccount", "serviceaccounts", "v1"), account.new(namespace, "admin"))
    bindings = Kind("ClusterRoleBinding", "clusterrolebindings", "rbac.authorization.k8s.io/v1")
    subject = {"kind": "ServiceAccount", "name": "admin", "namespace": namespace}
    role = {"kind": "ClusterRole", "name": "cluster-admin"}
    await admin.create(bindings, bindings.new("", namespace) | {"roleRef": role, "subjects": [subject]})
    return (await admin.request("POST", account.path(namespace, "admin", "token"), {}))["status"]["token"]


async def test_a_throttled_watch_waits_without_listing_and_a_gap_reveals_what_vanished(
    cluster, admin, namespace, tmp_path
):
    await admin.create(KIND, KIND.new(namespace, "only") | {"spec": SPEC})
    async with ApiProxy(cluster, tmp_path) as proxy:
        proxy.token_file.write_text(await token(admin, namespace))
        proxy.throttled_watches = proxy.stale_watches = 1
        async with Api(proxy.kubeconfig) as api, watching(api, informer := Informer(api, KIND, dict)):
            await until(lambda: not proxy.throttled_watches, 30)
            assert (namespace, "only") in informer.items
            await admin.delete(KIND, (namespace, "only"))
            await until(lambda: (namespace, "only") not in informer.items, 30)
            assert proxy.statuses[410]
    (first, refused_at), (second, repeated_at) = proxy.reads[1:3]
    assert (first, second, repeated_at - refused_at >= 2) == ("watch", "watch", True)


async def test_a_kind_is_listed_once_and_kopf_handles_only_what_is_news(cluster, admin, namespace, tmp_path):
    await admin.create(KIND, KIND.new(namespace, "listed") | {"spec": SPEC})
    async with ApiProxy(cluster, tmp_path) as proxy:
        proxy.token_file.write_text(await token(admin, namespace))
        async with Api(proxy.kubeconfig) as api:
            informer = Informer(api, KIND, dict)
            relist = informer.relist

            async def list_and_write():
                version = await relist()
                informer.remember(await admin.create(KIND, KIND.new(namespace, "ours") | {"spec": SPEC}))
                await admin.create(KIND, KIND.new(namespace, "theirs") | {"spec": SPEC})
                return version

            informer.relist = list_and_write
            async with watching(api, informer) as kopf:
                await until(lambda: (namespace, "theirs") in informer.items, 30)
    assert {name for space, name in informer.items if space == namespace} == {"listed", "ours", "theirs"}
    assert (kopf.handled, [read for read, _ in proxy.reads]) == ([("ADDED", "theirs")], ["list", "watch"])
    assert informer.position >= int(informer.items[namespace, "theirs"]["metadata"]["resourceVersion"])


async def test_a_kopf_that_does_not_list_first_ends_the_service(admin):
    def stream(settings):
        settings.watching.initial_streaming = True

    async with watching(admin, Informer(admin, KIND, dict), stream) as kopf:
        with pytest.raises(UnknownKopf, match="without having listed"):
            await asyncio.wait_for(kopf.relay.until_misused(), 30)


@pytest.mark.parametrize("read", [lambda body: body.iter_any(), lambda body: body.readline(), aiter])
async def test_so_does_one_that_reads_a_watch_past_the_relay(admin, read):
    relay = Relay(admin, [Informer(admin, KIND, dict)])
    async with (
        relay.session() as session,
        session.get(f"{admin.server}{KIND.path()}?watch=1&resourceVersion=0") as watch,
    ):
        with pytest.raises(UnknownKopf):
            read(watch.content)
    with pytest.raises(UnknownKopf, match="reads a watch"):
        await relay.until_misused()


async def test_a_list_of_large_objects_comes_in_pages_of_a_bounded_size(admin, namespace, monkeypatch):
    monkeypatch.setattr(api_module, "_PAGE_BYTES", 250_000)
    for number in range(6):
        await admin.create(KIND, KIND.new(namespace, f"n{number}", annotations={"a": "x" * 100_000}) | {"spec": SPEC})
    sizes = [len(page["items"]) async for page in admin.pages(KIND.path(namespace))]
    assert (sum(sizes), max(sizes) <= 2) == (6, True)


@pytest.mark.parametrize("write", ["create", "patch", "replace", "status", "delete"])
async def test_a_conflict_brings_the_cache_up_to_date_without_a_watch(admin, namespace, write):
    informer, told = Informer(admin, KIND, lambda obj: Head(*head_of(obj)), namespace), []
    store, key, new = Store(admin, informer), (namespace, "one"), KIND.new(namespace, "one") | {"spec": SPEC}
    informer.listeners.append(told.append)
    ours = await store.create(new)
    seen = informer.items[key]
    assert told == []
    theirs = await admin.patch(KIND, key, {"metadata": {"labels": {"edited": "meanwhile"}}})
    writes = {
        "create": lambda: store.create(new),
        "patch": lambda: store.patch(key, {"metadata": {"labels": {"a": "b"}}}, resourceVersion=seen.version),
        "replace": lambda: store.replace(ours),
        "status": lambda: store.put_status(seen, {"observedGeneration": 1}),
        "delete": lambda: store.delete(key, version=seen.version),
    }
    with pytest.raises(Conflict):
        await writes[write]()
    assert (informer.items[key], told) == (Head(*head_of(theirs)), [key])
    assert await admin.get(KIND.path(*key)) == theirs


async def test_a_pass_that_fails_shows_so_on_its_subscription_and_wakes_its_reconciler(admin, namespace):
    informer, events, told = Informer(admin, KIND, Stored.for_cache, namespace), Events(admin), []
    store = SubscriptionStore(admin, informer, events, namespace)
    stored = await store.create(KIND.new(namespace, "one") | {"spec": SPEC})
    informer.listeners.append(told.append)
    with closing(Faults(admin, [informer], events)):
        await StatusWriter(SimpleNamespace(store=store)).stall(stored, KeyError("unforeseen"))
        await until(lambda: told)
    status = informer.items[stored.key].status
    stalled = status["conditions"][-1]
    assert (status["observedGeneration"], stalled["type"], stalled["reason"]) == (1, "Stalled", "CannotProcess")
    assert "unforeseen" in stalled["message"]


async def test_an_object_that_cannot_be_parsed_says_so_itself(admin, namespace):
    def parse(obj):
        return 1 // obj["spec"]["ranFunctionId"]

    for name, function in (("bad", 0), ("good", 1)):
        await admin.create(KIND, KIND.new(namespace, name) | {"spec": SPEC | {"ranFunctionId": function}})
    informer, events = Informer(admin, KIND, parse, namespace), Events(admin)
    await informer.relist()

    async def shown():
        return (await admin.get(KIND.path(namespace, "bad")))["status"].get("conditions")

    with closing(Faults(admin, [informer], events)):
        _, stalled = await until(shown)
    assert (stalled["type"], stalled["reason"]) == ("Stalled", "CannotProcess")
    assert "ZeroDivisionError" in stalled["message"]
    assert (informer.items, list(informer.reconciling)) == ({(namespace, "good"): 1}, [(namespace, "good")])


async def test_a_status_that_is_too_deep_to_send_back_does_not_keep_a_fault_from_showing(admin, cluster, namespace):
    kind, deep = near_rt_ric.KIND, json.loads('{"a":' * 400 + "1" + "}" * 400)
    await admin.create(kind, kind.new(namespace, "deep") | {"spec": {"baseUrl": "http://127.0.0.1:1"}})
    status = {"status": {"observedGeneration": 1, "policyTypes": [{"id": "deep", "schema": deep}]}}
    assert cluster.request("PATCH", kind.path(namespace, "deep", "status"), status)[0] == 200
    informer = Informer(admin, kind, lambda obj: obj["absent"], namespace)
    await informer.relist()

    async def shown():
        return (await admin.get(kind.path(namespace, "deep")))["status"].get("conditions")

    with closing(Faults(admin, [informer], Events(admin))):
        _, stalled = await until(shown)
    assert (stalled["type"], stalled["reason"]) == ("Stalled", "CannotProcess")


async def test_a_silent_watch_is_ended_by_the_server_and_resumed_without_a_list_or_a_problem(
    cluster, admin, namespace, tmp_path, monkeypatch
):
    monkeypatch.setattr(api_module, "WATCH_SECONDS", 1)
    async with ApiProxy(cluster, tmp_path) as proxy:
        proxy.token_file.write_text(await token(admin, namespace))
        async with Api(proxy.kubeconfig) as api, watching(api, informer := Informer(api, KIND, dict)):
            await until(lambda: informer.synced and proxy.reads[-1][0] == "watch", 30)
            reads, reported = len(proxy.reads), problems.counts["api_server_read"]
            await until(lambda: len(proxy.reads) >= reads + 2, 30)
            await admin.create(KIND, KIND.new(namespace, "later") | {"spec": SPEC})
            await until(lambda: (namespace, "later") in informer.items, 30)
            assert {read for read, _ in proxy.reads[reads:]} == {"watch"}
            assert problems.counts["api_server_read"] == reported
