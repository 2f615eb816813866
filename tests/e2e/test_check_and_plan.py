"""`submgr check` accepts what kubectl, the API server and the operator accept, and `submgr plan` says what applying
does. SUBMGR_SEED chooses other random cases."""

import copy
import json
import os
import random
from collections import Counter
from pathlib import Path

import yaml

from submgr_lab.ric import until
from submgr_operator.commands import admission, check, cluster, files, manifests, plan
from tests.e2e.commands import as_viewer, lacking, printed, reported
from tests.e2e.fleet import SETS, a_set, fleet, shown
from tests.e2e.world import OPAQUE, condition, item

SEED = int(os.environ.get("SUBMGR_SEED", 1))
EXAMPLES = Path(__file__).parents[2] / "examples"
VALUES = [
    *("null", "0", "-1", "1", "2", "3", "4", "1.0", "1.5", "256", "4096", "65536", "4294967296", "010", "0x10", "1_0"),
    *("y", "off", "true", "0803e7", "12:30", "2026-01-01", "''", "'0803e7'", "'abc'", "'0%'", "'100%'", "'5'", "[]"),
    *(
        "{}",
        "[a]",
        "[null]",
        "{hex: '01'}",
        "{a: b}",
        "{submgr.ricplt/x: b}",
        "{'a b': c}",
        "policy",
        "Delete",
        "Exists",
    ),
    *(
        "In",
        "kpm",
        "v2.00",
        "a_b",
        "a|b",
        "A.b",
        "xn--a",
        "'::1'",
        "'1:2:3'",
        "10.0.0",
        "a/../b",
        "http://a",
        "é",
        "a" * 64,
    ),
    '"01\\n"',
]
"""As they stand in the file."""
FIELDS = [
    *(
        "hex",
        "text",
        "onNodeLoss",
        "ranFunctionId",
        "serviceModel",
        "maxUnavailable",
        "labels",
        "annotations",
        "version",
    ),
    *("values", "measurementIds", "retries", "route", "rmr_port", "id", "status", "metadata", "suspend"),
]


def places(value):
    for key, part in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield value, key
        yield from places(part)


def mutated(chance, sample, name):
    obj = copy.deepcopy(sample)
    holder, key = chance.choice([one for one in places(obj) if one[0] is not obj and one[1] != "name"])
    match chance.choice(("set", "set", "set", "drop", "add", "repeat")), holder[key]:
        case "drop", _:
            del holder[key]
        case "add", dict() as mapping:
            mapping[chance.choice(FIELDS)] = "VALUE"
        case "repeat", list() as entries:
            entries.append(copy.deepcopy(entries[0]))
        case _:
            holder[key] = "VALUE"
    obj["metadata"]["name"] = name
    return yaml.safe_dump(obj).replace("VALUE", chance.choice(VALUES))


def edited(sample, name, path, value):
    obj = holder = copy.deepcopy(sample)
    *above, last = (int(part) if part.isdigit() else part for part in path.split("."))
    for part in above:
        holder = holder[part]
    holder[last], obj["metadata"]["name"] = value, name
    return yaml.safe_dump(obj)


async def test_check_accepts_exactly_what_the_api_server_and_the_operator_accept(world, tmp_path):
    paths = [
        "kpimon.yaml",
        "steering.yaml",
        "fleet/region.yaml",
        *(f"a1/{one}.yaml" for one in ("policy", "controller", "service")),
    ]
    samples = [one for path in paths for one in yaml.safe_load_all((EXAMPLES / path).read_text())]
    samples = [one for one in samples if one["apiVersion"] == "submgr.ricplt/v1"]
    for one in samples:
        one["metadata"] = {"name": "", "labels": {"team": "a"}}
    by_kind, chance = {one["kind"]: one for one in reversed(samples)}, random.Random(SEED)
    single, several = by_kind["E2Subscription"], by_kind["E2SubscriptionSet"]
    actions = single["spec"]["items"][0]["actions"]
    # Chance seldom meets these: the CEL rules, and what only the operator refuses.
    rare = [
        (single, "spec.items.0.actions", [*actions, {"id": 2, "type": "policy"}]),
        (single, "spec.items.0.actions", actions * 2),
        (single, "spec.items.0.actions.0.definition.kpm.labels", [{"measurement": "Other", "qfi": 9}]),
        (
            single,
            "spec.items.0.actions",
            [{"id": id, "type": "report", "definition": {"text": "é" * 40_000}} for id in (1, 2)],
        ),
        (single, "spec.items.0.actions.0.definition.kpm.style", 4),
        (single, "spec.xapp.host", "xn--a"),
        (single, "spec.suspend", None),
        (single, "spec.suspend", "true"),
        (single, "spec.route", None),
        (single, "metadata.annotations", None),
        (single, "spec.items.0.actions.0.definition.kpm.labels", None),
        (several, "spec.suspend", True),
        (several, "spec.nodeSelector.matchLabels", {"a": None}),
        (several, "spec.template.metadata", None),
        (several, "spec.maxUnavailable", None),
        (several, "spec.maxUnavailable", "0%"),
        (several, "spec.template.spec.onNodeLoss", "Delete"),
        (several, "spec.template.spec.ranFunctionId", 2),
        (several, "spec.nodeSelector.matchExpressions.0.values", []),
        (several, "spec.template.metadata.labels", {"submgr.ricplt/x": "y"}),
    ]
    texts = [edited(sample, f"case-{number}", *edit) for number, (sample, *edit) in enumerate(rare)]
    pool = [*samples, single, several, several]
    texts += [mutated(chance, chance.choice(pool), f"case-{number}") for number in range(len(texts), 200)]
    for number, text in enumerate(texts):
        (tmp_path / f"case-{number}.yaml").write_text(text)
    of_a1 = {f"case-{number}" for number, text in enumerate(texts) if "kind: E2" not in text}

    async def applied(names, *options):
        given = [f"--filename={tmp_path / name}.yaml" for name in names]
        done = await world.kubectl("apply", "--server-side", "-o", "name", *given, *options, check=False)
        return {line.rpartition("/")[2] for line in done.stdout.split()}

    names = {f"case-{number}" for number in range(len(texts))}
    stored = await applied(names - of_a1) | await applied(of_a1, "--dry-run=server")

    async def judged():
        found = [*await world.list(), *await world.list(**SETS)]
        return all(map(condition, found)) and found

    invalid = {one["metadata"]["name"] for one in await until(judged, 60) if condition(one)["reason"] == "InvalidSpec"}
    findings = check.report([str(tmp_path)])["findings"]
    errors = [one for one in findings if one["severity"] == "error"]
    refused = {Path(one["file"]).stem for one in errors if one["reason"] != "IdInUse"}
    for name in of_a1 & refused & stored:  # No A1 service runs here, and what it alone refuses is its own code's word.
        (document,) = files.read(f"{tmp_path / name}.yaml")
        if not admission.admit(manifests.CRDS[document.value["kind"]], document.value)[1]:
            refused.remove(name)
    refused |= {Path(one["file"]).stem for one in findings if one["reason"] == "EmptyValue"}  # We apply server-side.
    for name in sorted(refused ^ (names - stored | invalid)):
        print(
            name,
            name in stored,
            (tmp_path / f"{name}.yaml").read_text(),
            [one for one in errors if f"{name}." in one["file"]],
        )
    assert refused == names - stored | invalid
    assert min(len(names - refused), len(names - stored)) > 20 and len(invalid) > 1
    for one in await world.list("e2nodes"):
        if one["metadata"]["name"] in names:
            await world.request("DELETE", world.path_of(one, "e2nodes"))


async def test_what_plan_predicts_is_what_applying_does(world, xapp, tmp_path, monkeypatch, capsys):
    await as_viewer(world.cluster, tmp_path, monkeypatch)
    nodes, other, chance = await fleet(world, 3, functions=OPAQUE), await world.ric.xapp(), random.Random(SEED)
    homes, file, seen = {name: chance.choice(nodes[:2]) for name in "abc"}, tmp_path / "ric.yaml", Counter()

    def items():
        kinds = [{"definition": "01"}, {"definition": "02"}, {"definition": "03"}]
        kinds += [{"definition": one, "type": "policy"} for one in ("01", "02")]
        return [item(id, **chance.choice(kinds)) for id in chance.sample((1, 2, 3), chance.randint(1, 3))]

    def something(may_suspend):
        suspend = {"suspend": True} if may_suspend and chance.random() < 0.5 else {}
        if (name := chance.choice(("a", "b", "c", "all", "all", "label"))) == "all":
            return a_set(
                world,
                xapp,
                *items(),
                **suspend,
                maxUnavailable="100%",
                nodeSelector={
                    "matchLabels": {"story": world.namespace},
                    "matchExpressions": [{"key": "skip", "operator": "NotIn", "values": ["yes"]}],
                },
            )
        head = {"apiVersion": "submgr.ricplt/v1", "kind": "E2Subscription", "metadata": {"name": name}}
        if name == "label":
            metadata = {"name": nodes[2].name.replace("_", "-"), "labels": {"skip": chance.choice(("yes", "no"))}}
            return head | {"kind": "E2Node", "metadata": metadata}
        spec = {"node": homes[name].name, "ranFunctionId": 2, "xapp": chance.choice((xapp, other)).spec}
        return head | {"spec": spec | {"items": items()} | suspend}

    def toggled():
        """One of those that were applied, with nothing changed but `suspend`."""
        obj = chance.choice(list(applied.values()))
        spec = {name: value for name, value in obj["spec"].items() if name != "suspend"}
        return obj | {"spec": spec | ({} if "suspend" in obj["spec"] else {"suspend": True})}

    async def held():
        """The instance id of each item, and the items that are suspended, once everything has settled."""
        sets, found = await world.list(**SETS), await world.list()
        ids = {
            (one["metadata"]["name"], each["id"]): each.get("instanceId")
            for one in found
            for each in one["status"].get("items", ())
        }
        labels = (await shown(world, nodes[2], "CONNECTED"))["metadata"]["labels"]
        children = 0 if not sets else 2 if labels.get("skip") == "yes" else 3
        suspended = {one["metadata"]["name"] for one in (*sets, *found) if one["spec"].get("suspend")}
        settled = all(
            condition(one, "Suspended" if one["metadata"]["name"] in suspended else "Ready").get("status") == "True"
            and "deletionTimestamp" not in one["metadata"]
            for one in (*sets, *found)
        )
        present = sum("." in one["metadata"]["name"] for one in found)
        settled &= (
            present <= children == sets[0]["status"].get("desired") if "all" in suspended else present == children
        )
        paused = {key for key in ids if key[0] in suspended}
        return settled and {id for _, id in world.ric.subscriptions} == running(ids, paused) and (ids, paused)

    def running(ids, paused):
        return {id for key, id in ids.items() if key not in paused}

    async def planned():
        async with cluster.connected() as api:
            return await plan.report(api, [str(file)], world.namespace)

    before, was_paused, applied = {}, set(), {}
    for step in range(23):
        obj = toggled() if step >= 14 and step % 3 else something(may_suspend=step >= 14)
        applied |= {obj["metadata"]["name"]: obj} if "spec" in obj else {}
        file.write_text(json.dumps(obj))
        said = await planned()
        assert said["errors"] == 0, said
        await world.kubectl("apply", "--server-side", "-f", file)
        after, paused = await until(held, 30)
        old, new = set(before.values()), set(after.values())
        kept = sum(before.get(key) == id for key, id in after.items())
        counts, ids = said["items"], said["instanceIds"]
        ran, runs = running(before, was_paused), running(after, paused)
        assert said["e2Subscriptions"] == {"made": len(runs - ran), "deleted": len(ran - runs)}, file.read_text()
        assert ids["after"] - ids["before"] == len(new) - len(old)
        if not counts["suspended"]:  # An item that is suspended is counted as nothing else.
            assert counts["made"] + counts["replaced"] == len(new - old)
            assert counts["made"] + counts["replaced"] + counts["shared"] == len(after) - kept
        woken = sum(after.get(key) == before[key] for key in was_paused - paused)
        assert counts["resumed"] <= woken <= counts["resumed"] + counts["updated"]
        assert len(paused - was_paused) <= counts["suspended"] <= len(paused)
        assert counts["deleted"] == len(before.keys() - after.keys())
        assert {name for name, count in (await planned())["items"].items() if count} <= {"unchanged"}
        before, was_paused, seen = after, paused, seen + Counter(counts)
    outcomes = {"made", "shared", "replaced", "updated", "deleted", "suspended", "resumed"}
    assert "SUBMGR_SEED" in os.environ or seen.keys() >= outcomes


async def test_a_misspelt_measurement_is_found_before_it_reaches_a_node(world, xapp, tmp_path, monkeypatch, capsys):
    await as_viewer(world.cluster, tmp_path, monkeypatch)
    (srsran,), (oai,) = await fleet(world, 1, flavour="srsran"), await fleet(world, 1, flavour="oai")
    typo = {"kpm": {"style": 1, "measurements": ["DRB.UEThpDL"], "granularityPeriodMs": 1000}}
    file, listing = tmp_path / "set.yaml", tmp_path / "nodes.yaml"
    file.write_text(
        json.dumps(a_set(world, xapp, item() | {"actions": [{"id": 1, "type": "report", "definition": typo}]}))
    )
    listing.write_text((await world.kubectl("get", "e2nodes", "-o", "yaml")).stdout)
    status, text = await printed(capsys, plan.run([str(file)], world.namespace, True, "text"))
    parts = (
        "did you mean DRB.UEThpDl?",
        "on 2 nodes: 2 made",
        f"Might abort 1 node: {oai.name}",
        "Would refuse 2 nodes",
    )
    assert (status, lacking(text, *parts)) == (1, []), text
    assert not (await world.list() or await world.list(**SETS))
    offline = [one for one in check.report([str(file)], str(listing))["findings"] if srsran.name in one["nodes"]]

    await world.apply("single", srsran, xapp, *yaml.safe_load(file.read_text())["spec"]["template"]["spec"]["items"])
    warnings = (await world.reason("single", "NodeRefused"))["status"]["warnings"]
    assert [(one["reason"], f"item 1: {one['message']}") for one in offline] == [
        (one["reason"], one["message"]) for one in warnings
    ]
    moved = await world.get("single")
    file.write_text(json.dumps(moved | {"spec": moved["spec"] | {"node": oai.name}}))
    (finding,) = (await reported(capsys, plan.run([str(file)], "", False, "json")))["findings"]
    assert (finding["reason"], finding["field"]) == ("Immutable", "spec.node")
