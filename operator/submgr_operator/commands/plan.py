"""`submgr plan`: what applying some files would do. It only reads."""

import asyncio
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress

import orjson

from submgr_core import e2sm
from submgr_core.spelling import did_you_mean
from submgr_operator.commands import a1, admission, cluster, manifests, text
from submgr_operator.commands.admission import Fault
from submgr_operator.commands.fleet import LAST_APPLIED, Fleet, selected
from submgr_operator.commands.forecast import Forecast, Outcome
from submgr_operator.commands.manifests import Findings, Resource
from submgr_operator.fleet.assessment import Count, Need, SetSpec
from submgr_operator.kube.api import Api, Json, Key, key_of
from submgr_operator.resources import a1_policy, e2_node, e2_subscription, e2_subscription_set, near_rt_ric
from submgr_operator.settings import Controls
from submgr_operator.subscriptions.desired import Desired, InvalidSpec
from submgr_operator.subscriptions.store import Stored
from submgr_operator.vitals import Vitals

_SET = e2_subscription_set.KIND.name
_WORDS = {Outcome.REPLACED: "replaced with a gap", Outcome.UPDATED: "updated in place", Outcome.REFUSED: "without room"}
_MOST_SHOWN = 30


async def run(paths: Sequence[str], namespace: str, strict: bool, output: str) -> int:
    async with cluster.connected() as api:
        found = await report(api, paths, namespace)
    text.show(found, output, _text)
    return manifests.exit_status(found, strict)


async def report(api: Api, paths: Sequence[str], namespace: str) -> Json:
    findings = Findings()
    resources, _ = manifests.load(paths, namespace or api.namespace, findings)
    e2_kinds = [e2_node.KIND, e2_subscription.KIND, e2_subscription_set.KIND]
    kinds = {one.crd.kind for one in resources}
    kinds |= set(e2_kinds) if kinds & set(e2_kinds) else set()
    kinds |= {near_rt_ric.KIND} if a1_policy.KIND in kinds else set()
    lists = await asyncio.gather(*(cluster.listed(api, kind) for kind in kinds))
    stored = {kind.name: {key_of(one): one for one in found} for kind, found in zip(kinds, lists, strict=True)}
    for one in resources:
        if (old := stored[one.crd.kind.name].get(one.key)) and await _stays_suspended(api, one, old):
            one.obj["spec"]["suspend"] = True
            one.parsed = SetSpec.parse(one.obj["spec"]) if isinstance(one.parsed, SetSpec) else one.parsed
            message = "it was suspended by hand, and kubectl apply leaves that; to resume it, write suspend: false"
            findings.add("warning", "StaysSuspended", one, Fault(("spec",), message))
    leases = await cluster.leases(api, cluster.OPERATOR)
    return _Plan(stored, Vitals.of(leases[0]) if leases else None, findings).report(resources)


async def _stays_suspended(api: Api, resource: Resource, old: Json) -> bool:
    """An apply removes a field that the file lacks only if an earlier apply has set it, and no patch or edit."""
    if not old.get("spec", {}).get("suspend") or "suspend" in resource.obj["spec"]:
        return False
    with suppress(ValueError, LookupError, TypeError):
        if "suspend" in orjson.loads(old["metadata"]["annotations"][LAST_APPLIED])["spec"]:
            return False
    whole = await api.send("GET", resource.crd.kind.path(*resource.key), managed_fields=True)
    return any(
        one["operation"] == "Update" and "f:suspend" in one.get("fieldsV1", {}).get("f:spec", ())
        for one in whole.document["metadata"].get("managedFields", ())
    )


class _Plan:
    def __init__(self, stored: dict[str, dict[Key, Json]], vitals: Vitals | None, findings: Findings) -> None:
        self._stored = stored
        self._findings = findings
        self._knows_settings = bool(vitals and vitals.controls)
        self._controls = Controls.model_validate((vitals and vitals.controls) or {})
        self._fleet = Fleet(stored.get(e2_node.KIND.name, {}).values())
        self._subscriptions = {key: Stored.parse(one) for key, one in stored.get(e2_subscription.KIND.name, {}).items()}
        self._forecast = Forecast(self._subscriptions.values(), self._controls, (vitals and vitals.tombstones) or 0)

    def report(self, resources: list[Resource]) -> Json:
        resources = [one for one in resources if self._may_change(one)]
        manifests.find_ids_in_use(
            resources, [one for kind in self._stored.values() for one in kind.values()], self._findings
        )
        # Labels come first, since they decide what the sets select.
        changes = [self._label(one) for one in resources if one.crd is e2_node.CRD]
        relabelled = any(one["action"] == "update" for one in changes)
        changes += [self._apply(one, resources) for one in resources if one.crd is not e2_node.CRD]
        if relabelled:
            changes += self._follow_labels({one.key for one in resources if one.crd.kind.name == _SET})
        found, forecast = self._findings.report(), self._forecast

        def nodes_with(*reasons: str) -> list[str]:
            return sorted({node for one in found["findings"] if one["reason"] in reasons for node in one["nodes"]})

        ids = {"before": forecast.ids_before, "after": forecast.ids_after, "limit": self._controls.max_instance_id}
        about_e2 = e2_subscription.KIND.name in self._stored
        return {
            "resources": changes,
            "items": {name: sum(one["items"].get(name, 0) for one in changes) for name in Outcome},
            "e2Subscriptions": {"made": forecast.made, "deleted": forecast.ended},
            "wouldRefuse": nodes_with(*e2sm.EXPLAIN_A_REFUSAL, "NoSuchFunction"),
            "mightAbort": nodes_with(e2sm.MAY_ABORT_NODE),
            "instanceIds": ids if about_e2 else None,
            "quotas": [one._asdict() for one in forecast.quotas.fullest(3)],
            "settings": "leader" if self._knows_settings else "defaults",
        } | found

    def _old(self, resource: Resource) -> Json | None:
        return self._stored[resource.crd.kind.name].get(resource.key)

    def _may_change(self, resource: Resource) -> bool:
        old = self._old(resource)
        faults = list(admission.changes(resource.crd, old, resource.obj)) if old else []
        for fault in faults:
            self._findings.add("error", "Immutable", resource, fault)
        return not faults

    def _label(self, resource: Resource) -> Json:
        changed = self._fleet.label(resource, self._findings)
        action = "create" if not self._old(resource) else "update" if changed else "unchanged"
        return _change(e2_node.KIND.name, resource.key, action)

    def _apply(self, resource: Resource, resources: list[Resource]) -> Json:
        old, spec, kind = self._old(resource), resource.obj["spec"], resource.crd.kind.name
        action = "create" if not old else "unchanged" if old["spec"] == spec else "update"
        change = _change(kind, resource.key, action)
        self._fleet.warn(resource, self._findings)
        if isinstance(resource.parsed, Desired):
            change["items"] = _counts(self._forecast.apply(resource.key, spec, resource.parsed))
        elif isinstance(resource.parsed, SetSpec):
            change |= self._roll_out(resource.key, resource.parsed, old)
        elif resource.crd is a1_policy.CRD:
            self._check_policy(resource, resources)
        for reason, message in dict.fromkeys(self._forecast.refusals):
            self._findings.add("error", reason, resource, Fault(("spec",), message))
        self._forecast.refusals.clear()
        return change

    def _roll_out(self, key: Key, wanted: SetSpec, old: Json | None) -> Json:
        rollout = self._fleet.rollout(wanted, key, old["metadata"]["uid"] if old else "new", self._subscriptions)
        nodes, prefix = len(selected(rollout)), e2_subscription_set.child_prefix(key[1])
        stays, suspend = rollout.too_few(wanted), bool(wanted.spec.suspend)
        items: Counter[Outcome] = Counter()
        for name, one in rollout.assessments.items():
            child = self._subscriptions.get(child_key := (key[0], f"{prefix}.{name}"))
            if not stays and (
                one.need is Need.DELETE or (one.need is Need.SUSPEND and Count.DESIRED not in one.counts)
            ):
                items += self._forecast.delete(child_key)
            elif one.need is Need.SUSPEND or (suspend and not stays and one.need is Need.ADOPT):
                items += self._forecast.set_suspended(child_key, suspend)
            elif not (stays or suspend or one.function is None or (one.failure and one.failure[0] == "NameTaken")):
                moved = self._forecast.delete(child_key) if child and child.function != one.function else Counter()
                items += moved + self._forecast.apply(
                    child_key, wanted.child_spec(one.node, one.function), wanted.desired
                )
        return {"items": _counts(items), "nodes": nodes, "nodesAtOnce": wanted.spec.window(nodes)}

    def _follow_labels(self, in_the_files: set[Key]) -> Iterator[Json]:
        """The stored sets that are not in the files, and whose nodes change."""
        for key, old in self._stored[_SET].items():
            if key not in in_the_files and "deletionTimestamp" not in old["metadata"]:
                with suppress(InvalidSpec):
                    change = _change(_SET, key, "follow") | self._roll_out(key, SetSpec.parse(old["spec"]), old)
                    if change["items"].keys() - {Outcome.UNCHANGED}:
                        yield change

    def _check_policy(self, policy: Resource, resources: list[Resource]) -> None:
        namespace, wanted = policy.key[0], policy.obj["spec"]["ric"]
        rics: dict[str, Json] = {
            a1.id_of(one.obj): {} for one in resources if one.crd is near_rt_ric.CRD and one.key[0] == namespace
        }
        rics |= {a1.id_of(one): one for key, one in self._stored[near_rt_ric.KIND.name].items() if key[0] == namespace}
        if wanted not in rics:
            message = f"no NearRtRic in {namespace} has the id {wanted!r}{did_you_mean(wanted, rics)}"
            self._findings.add("warning", "RicNotFound", policy, Fault(("spec", "ric"), message))
        elif "policyTypes" not in rics[wanted].get("status", {}):
            message = "the RIC has yet to list its policy types, so the policy is not checked against its schema"
            self._findings.add("warning", "NotChecked", policy, Fault(("spec", "policy"), message))
        elif refused := a1.refused_for(policy.obj, rics[wanted]):
            self._findings.add("error" if refused[0] == "Invalid" else "warning", refused[0], policy, refused[1])


def _change(kind: str, key: Key, action: str) -> Json:
    return {"kind": kind, "namespace": key[0] or None, "name": key[1], "action": action, "items": {}}


def _counts(outcomes: Counter[Outcome]) -> dict[str, int]:
    return {name: outcomes[name] for name in Outcome if outcomes[name]}


def _text(report: Json) -> str:
    changed = [
        one for one in report["resources"] if one["action"] != "unchanged" or one["items"].keys() - {"unchanged"}
    ]
    rows = [(one["action"], _about(one)) for one in changed[:_MOST_SHOWN]]
    if len(changed) > _MOST_SHOWN:
        rows.append(("...", f"{len(changed) - _MOST_SHOWN:,} more; see -o json"))
    if same := len(report["resources"]) - len(changed):
        rows.append(("unchanged", text.counted(same, "resource")))
    parts = ["\n".join(manifests.findings_text(report)), text.labelled(rows), text.labelled(_totals(report))]
    return "\n\n".join(filter(None, parts))


def _about(change: Json) -> str:
    about = f"{change['kind']} {'/'.join(filter(None, (change['namespace'], change['name'])))}"
    if "nodes" in change:
        about += f", on {text.counted(change['nodes'], 'node')}"
        rolls = change["items"].keys().isdisjoint((Outcome.SUSPENDED, Outcome.RESUMED))
        if change["action"] == "update" and rolls and change["nodesAtOnce"] < change["nodes"]:
            about += f", {change['nodesAtOnce']:,} at a time until as many refuse"
    return about + (f": {_items(change['items'])}" if change["items"] else "")


def _items(counts: dict[Outcome, int]) -> str:
    return ", ".join(f"{count:,} {_WORDS.get(name, name)}" for name, count in counts.items() if count) or "none"


def _totals(report: Json) -> Iterator[text.Row]:
    if ids := report["instanceIds"]:
        yield "Items", _items(report["items"])
        at_nodes = report["e2Subscriptions"]
        yield "At the nodes", f"{text.counted(at_nodes['made'], 'new subscription')}, {at_nodes['deleted']:,} deleted"
        for label, nodes in (("Would refuse", report["wouldRefuse"]), ("Might abort", report["mightAbort"])):
            if nodes:
                yield label, f"{text.counted(len(nodes), 'node')}: {text.few(nodes, 3)}"
        yield (
            "Instance ids",
            f"{ids['before']:,} now, {ids['after']:,} afterwards, {ids['limit'] - ids['after']:,} left",
        )
        yield from text.under("Quotas", map(text.quota, report["quotas"]))
        if report["settings"] == "defaults":
            yield "Settings", "the leader's could not be read, so the default limits and merging are assumed"
    yield "Found", f"{text.counted(report['errors'], 'error')}, {text.counted(report['warnings'], 'warning')}"
