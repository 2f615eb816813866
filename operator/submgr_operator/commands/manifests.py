"""The resources of our kinds in users' files, and all that the API server or the operator would refuse in them."""

import difflib
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import ValidationError

from submgr_core.spelling import did_you_mean
from submgr_operator.commands import a1, admission, files, text
from submgr_operator.commands.admission import Fault
from submgr_operator.commands.files import Document, FieldPath
from submgr_operator.fleet.assessment import SetSpec
from submgr_operator.kube.api import GROUP, Json, Key, key_of
from submgr_operator.kube.schema import Crd
from submgr_operator.resources import a1_policy, a1_service, e2_node, e2_subscription, e2_subscription_set, near_rt_ric
from submgr_operator.subscriptions.desired import Desired, InvalidSpec

CRDS: dict[str, Crd] = {
    module.KIND.name: module.CRD
    for module in (e2_subscription, e2_subscription_set, e2_node, a1_policy, a1_service, near_rt_ric)
}
_PARSERS: dict[str, Callable[[Json], Desired | SetSpec]] = {
    e2_subscription.KIND.name: Desired.parse,
    e2_subscription_set.KIND.name: SetSpec.parse,
}
_ABOUT_AN_ITEM = re.compile(r"(?:spec\.(?:template\.spec\.)?items: )?(?:item ([0-9]+): )?(.*)", re.DOTALL)

Severity = Literal["error", "warning"]


@dataclass(slots=True)
class Resource:
    document: Document
    crd: Crd
    obj: Json
    """As the API server would store it."""
    key: Key
    parsed: Desired | SetSpec | None = None

    @property
    def name(self) -> str:
        return f"{self.crd.kind.name} {'/'.join(filter(None, self.key))}".strip()

    def about_items(self, message: str) -> Fault:
        """The operator's text about the items, or about `item N`, at the field that it means."""
        item_id, rest = _ABOUT_AN_ITEM.fullmatch(message).groups()  # type: ignore[union-attr]
        path: FieldPath = ("spec", "template", "spec") if "template" in self.obj["spec"] else ("spec",)
        items = self.obj["spec"].get("template", self.obj)["spec"]["items"]
        return Fault((*path, "items", *(at for at, item in enumerate(items) if str(item["id"]) == item_id)), rest)


@dataclass(slots=True)
class Findings:
    found: list[Json] = field(default_factory=list)

    def add(self, severity: Severity, reason: str, resource: Resource, fault: Fault, nodes: Sequence[str] = ()) -> None:
        path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault.path).lstrip(".")
        about = {"resource": resource.name, "field": path or None, "nodes": sorted(nodes)}
        line = resource.document.line_of(fault.path)
        self.in_file(severity, reason, resource.document.file, line, fault.message, **about)

    def in_file(self, severity: Severity, reason: str, file: str, line: int, message: str, **about: Any) -> None:
        where: Json = {"file": file, "line": line or None, "resource": None, "field": None, "nodes": []}
        self.found.append({"severity": severity, "reason": reason, **where, **about, "message": message})

    def report(self) -> Json:
        errors = sum(one["severity"] == "error" for one in self.found)
        ordered = sorted(self.found, key=lambda one: (one["file"], one["line"] or 0))
        return {"errors": errors, "warnings": len(self.found) - errors, "findings": ordered}


def exit_status(report: Json, strict: bool) -> int:
    return int(bool(report["errors"] or (strict and report["warnings"])))


def findings_text(report: Json) -> Iterator[str]:
    """The first line of each has the form that editors and CI systems link to the file."""
    for one in report["findings"]:
        place = ":".join(str(part) for part in (one["file"], one["line"]) if part)
        what = one["reason"] + (f" in {one['resource']}" if one["resource"] else "")
        yield text.wrap(f"{place}: {one['severity']}: {what}", indent=4)
        yield text.wrap(": ".join(filter(None, (one["field"], one["message"]))), "    ", 4)
        if one["nodes"]:
            yield text.wrap(f"on {text.counted(len(one['nodes']), 'node')}: {text.few(one['nodes'], 3)}", "    ", 4)


def documents(paths: Sequence[str], findings: Findings) -> list[Document]:
    """With none at all, what should have made them has probably failed, so that is an error."""
    found, before = [], len(findings.found)
    for file in files.named(paths):
        try:
            found += files.read(file)
        except files.Unreadable as error:
            findings.in_file("error", "Unreadable", files.shown(file), error.line, str(error))
    if not found and len(findings.found) == before:
        findings.in_file(
            "error", "NoObjects", ", ".join(map(files.shown, paths)), 0, "there is no Kubernetes object in it"
        )
    return found


def load(paths: Sequence[str], namespace: str, findings: Findings) -> tuple[list[Resource], int]:
    """The resources that would be accepted, and the number of all that are of our kinds."""
    accepted: dict[tuple[str, Key], Resource] = {}
    ours = [(one, crd) for one in documents(paths, findings) if (crd := _crd(one, findings))]
    for document, crd in ours:
        obj, faults = admission.admit(crd, document.value)
        metadata = obj["metadata"] if isinstance(obj.get("metadata"), dict) else {}
        where = str(metadata.get("namespace") or namespace) if crd.namespaced else ""
        resource = Resource(document, crd, obj, (where, str(metadata.get("name", ""))))
        for name, line in document.repeated:
            message = f"the key {name} is given twice; kubectl takes the last, and kustomize refuses it"
            findings.in_file("warning", "RepeatedKey", document.file, line, message, resource=resource.name)
        for fault in (faults := faults or list(_refused_by_the_operator(resource))):
            findings.add("error", "Invalid", resource, fault)
        if not faults:
            for path in admission.empty_values(crd, document.value):
                message = "has no value; kubectl apply drops it, but a server-side apply, as Flux makes, is refused"
                findings.add("warning", "EmptyValue", resource, Fault(path, message))
            if earlier := accepted.get((crd.kind.name, resource.key)):
                message = f"it replaces the one at {earlier.document.file}:{earlier.document.line}"
                findings.add("warning", "Repeated", resource, Fault(("metadata", "name"), message))
            accepted[crd.kind.name, resource.key] = resource
    return list(accepted.values()), len(ours)


def find_ids_in_use(resources: Sequence[Resource], stored: Sequence[Json], findings: Findings) -> None:
    """Of two A1 resources of one kind with one id, the service serves only the first."""
    holders = {
        (one["kind"], key_of(one)[0], a1.id_of(one)): key_of(one)[1] for one in stored if one["kind"] in a1.KINDS
    }
    for one in (one for one in resources if one.crd.kind.name in a1.KINDS):
        holder = holders.setdefault((one.crd.kind.name, one.key[0], a1.id_of(one.obj)), one.key[1])
        if holder != one.key[1]:
            message = f"the id {a1.id_of(one.obj)!r} belongs to the {one.crd.kind.name} {holder}"
            findings.add("error", "IdInUse", one, Fault(("spec", "id"), message))


def _crd(document: Document, findings: Findings) -> Crd | None:
    """None for an object of another kind. One that only just misses being ours is an error."""
    obj = document.value
    kind, version, wanted = str(obj.get("kind") or ""), str(obj.get("apiVersion") or ""), f"{GROUP}/v1"
    if kind in CRDS and version == wanted:
        return CRDS[kind]
    if version.partition("/")[0] == GROUP and kind not in CRDS:
        name, message = "kind", f"{GROUP} has no kind {kind!r:.80}{did_you_mean(kind, CRDS)}"
    elif kind in CRDS and ("/" not in version or difflib.get_close_matches(version[:80].lower(), [wanted])):
        name, message = "apiVersion", f"must be {wanted}, not {version!r:.80}"
    else:
        return None
    findings.in_file("error", "Invalid", document.file, document.line_of((name,)), message, field=name)
    return None


def _refused_by_the_operator(resource: Resource) -> Iterator[Fault]:
    if "spec" not in resource.obj:
        return
    try:
        resource.crd.spec.model_validate(resource.obj["spec"])
        if parse := _PARSERS.get(resource.crd.kind.name):
            resource.parsed = parse(resource.obj["spec"])
        else:
            yield from a1.refused(resource.obj)
    except ValidationError as error:
        for one in error.errors(include_url=False):
            yield Fault(("spec", *one["loc"]), one["msg"].removeprefix("Value error, "))
    except InvalidSpec as error:
        yield resource.about_items(str(error))
