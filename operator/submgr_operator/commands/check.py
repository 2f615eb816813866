"""`submgr check`: what would be refused in some files, found without a cluster."""

from collections.abc import Sequence

from submgr_operator.commands import admission, manifests, text
from submgr_operator.commands.admission import Fault
from submgr_operator.commands.fleet import Fleet
from submgr_operator.commands.manifests import Findings, Resource
from submgr_operator.kube.api import Json
from submgr_operator.resources import e2_node


def run(paths: Sequence[str], nodes_file: str | None, strict: bool, output: str) -> int:
    text.show(found := report(paths, nodes_file), output, _text)
    return manifests.exit_status(found, strict)


def report(paths: Sequence[str], nodes_file: str | None = None) -> Json:
    findings = Findings()
    resources, count = manifests.load(paths, "", findings)
    manifests.find_ids_in_use(resources, [], findings)
    fleet = None if nodes_file is None else _fleet(nodes_file, findings)
    if fleet:
        for resource in resources:
            if resource.crd is e2_node.CRD:
                fleet.label(resource, findings)
        for resource in resources:
            fleet.warn(resource, findings)
    return {"resources": count, "nodes": len(fleet) if fleet else None} | findings.report()


def _fleet(file: str, findings: Findings) -> Fleet:
    e2nodes, before = [], len(findings.found)
    for document in manifests.documents([file], findings):
        if document.value.get("kind") == e2_node.KIND.name:
            obj, faults = admission.admit(e2_node.CRD, document.value)
            # A later release may have written fields that this one does not know.
            damage: list[Fault] = [one for one in faults if not one.message.startswith(admission.UNKNOWN_FIELD)]
            for fault in damage:
                findings.add("error", "Invalid", Resource(document, e2_node.CRD, obj, ("", "")), fault)
            e2nodes += [] if damage else [obj]
    fleet = Fleet(e2nodes)
    if not fleet and len(findings.found) == before:
        message = "it has no E2Node with a status; give what `kubectl get e2nodes -o yaml` prints"
        findings.in_file("error", "NoNodes", file, 0, message)
    return fleet


def _text(report: Json) -> str:
    against = f" against {text.counted(report['nodes'], 'node')}" if report["nodes"] else ""
    counts = f"{text.counted(report['errors'], 'error')}, {text.counted(report['warnings'], 'warning')}"
    summary = f"Checked {text.counted(report['resources'], 'resource')}{against}: {counts}."
    return "\n".join([*manifests.findings_text(report), summary])
