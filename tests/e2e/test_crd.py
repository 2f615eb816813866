"""What the API server refuses at apply, and what it says."""

import pytest

from tests.e2e.world import API, item

XAPP = {"host": "service-ricxapp-a-rmr.ricxapp", "rmrPort": 4560}
SPEC = {"node": "gnb_1", "ranFunctionId": 2, "xapp": XAPP, "items": [item()]}
KPM = {"style": 1, "measurements": ["DRB.UEThpDl"], "granularityPeriodMs": 1000}


def defined(definition):
    return {"items": [{**item(), "actions": [{"id": 1, "type": "report", "definition": definition}]}]}


def dry_run(cluster, changes):
    body = {
        "apiVersion": "submgr.ricplt/v1",
        "kind": "E2Subscription",
        "metadata": {"name": "x"},
        "spec": SPEC | changes,
    }
    return cluster.request("POST", f"{API}/namespaces/default/e2subscriptions?dryRun=All", body)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"node": "gnb 1"}, "spec.node"),
        ({"node": "g" * 32}, "spec.node: Too long"),
        ({"ranFunctionId": 4096}, "less than or equal to 4095"),
        ({"items": []}, "at least 1 items"),
        ({"items": [item(1), item(1)]}, 'spec.items[1]: Duplicate value: {"id":1}'),
        ({"items": [item(id) for id in range(257)]}, "at most 256"),
        ({"items": [item(actions=range(17))]}, "at most 16"),
        ({"items": [item(type="control")]}, 'supported values: "report", "insert", "policy"'),
        ({"items": [{**item(), "actions": [{"id": 1, "type": "report"}, {"id": 2, "type": "policy"}]}]}, "same type"),
        ({"items": [item(trigger="083")]}, "eventTrigger.hex"),
        ({"items": [item(trigger="0x08")]}, "eventTrigger.hex"),
        (defined({}), "give one of: hex, kpm"),
        (defined({"hex": "01", "kpm": KPM}), "give one of: hex, kpm"),
        (defined({"kpm": KPM | {"style": 2}}), "ue is required for style 2"),
        (defined({"kpm": KPM | {"measurements": []}}), "kpm.measurements"),
        ({"xapp": XAPP | {"rmrPort": 0}}, "spec.xapp.rmrPort"),
        *(
            ({"xapp": XAPP | {"host": host}}, "must be a DNS name or an IP address")
            for host in ("a|b", "a;b", "a,b", "a\n", "a\nmse", "a:4560", "http://a", "", "10.0.0.256", "a b", "%meid")
        ),
    ],
)
def test_a_bad_resource_is_refused_with_the_field_or_the_rule(cluster, changes, said):
    status, answer = dry_run(cluster, changes)
    assert status == 422 and said in answer["message"].replace("map[string]interface {}", "")  # as 1.28 words it


@pytest.mark.parametrize(
    "changes",
    [
        {"items": [item(id, actions=range(16)) for id in range(256)]},
        {"items": [item(trigger="08 03\nE7 ", definition="")]},
        *({"xapp": XAPP | {"host": host}} for host in ("10.0.2.20", "python_xapp_runner", "fd00::1", "a.example.")),
    ],
)
def test_a_resource_at_the_limits_is_taken(cluster, changes):
    status, answer = dry_run(cluster, changes)
    assert status == 201, answer


@pytest.mark.parametrize("changes", [{"node": "gnb_2"}, {"ranFunctionId": 3}])
async def test_node_and_function_cannot_be_changed(world, node, xapp, changes):
    await world.apply("one", node, xapp)
    status, answer = await world.request("PATCH", world.path("one"), {"spec": changes})
    assert status == 422 and f"{next(iter(changes))} cannot be changed" in answer["message"]
