"""What one node counts as in one set, and which write its subscription needs. Nothing here does I/O."""

import hashlib
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import orjson
from pydantic import ValidationError

from submgr_core import e2sm
from submgr_core.nodes import Node
from submgr_core.subscriptions.model import Link, Stage, differ
from submgr_operator.fleet import facts
from submgr_operator.fleet.nodes import StoredNode
from submgr_operator.kube.annotation import number_in
from submgr_operator.kube.api import Json
from submgr_operator.kube.conditions import Health
from submgr_operator.kube.schema import explain
from submgr_operator.resources import template_metadata
from submgr_operator.resources.e2_subscription_set import Spec
from submgr_operator.subscriptions.desired import Desired, InvalidSpec
from submgr_operator.subscriptions.store import Stored

_TRANSIENT_REASONS = (Stage.NODE, Stage.ROUTE, Stage.ANSWER, Stage.SUSPENDED, "Deleting", "Replacing")


@dataclass(frozen=True, slots=True)
class SetSpec:
    """One generation of a set's spec."""

    spec: Spec
    terms: Json
    """The template's spec without the choice of RAN function."""
    digest: str
    desired: Desired
    """What every child asks for. They share this value, so a large template is encoded only once."""
    metadata: Json
    """The labels and annotations that every child gets from the template."""
    metadata_digest: bytes

    @classmethod
    def parse(cls, given: Json) -> "SetSpec":
        try:
            spec = Spec.model_validate(given)
        except ValidationError as error:
            raise InvalidSpec(f"spec.{explain(error)}") from None
        template = given["template"]["spec"]
        terms = {name: value for name, value in template.items() if name not in ("ranFunctionId", "serviceModel")}
        try:
            desired = Desired.parse(terms | {"node": "any", "ranFunctionId": 0})
        except InvalidSpec as error:
            raise InvalidSpec(f"spec.template.{error}") from None
        digest = hashlib.sha256(orjson.dumps(template, option=orjson.OPT_SORT_KEYS)).hexdigest()[:12]
        metadata = (spec.template.metadata or template_metadata.TemplateMetadata()).for_child()
        return cls(spec, terms, digest, desired, metadata, template_metadata.digest(metadata))

    def function(self, node: Node | None) -> int | None:
        template = self.spec.template.spec
        if template.service_model is None:
            return template.ran_function_id
        return e2sm.best_function(node.functions if node else (), template.service_model, self.desired.items)

    def child_spec(self, node: str, function: int | None) -> Json:
        return self.terms | {"node": node, "ranFunctionId": function}


class Need(Enum):
    """The write that a node's subscription needs."""

    NONE = auto()
    CREATE = auto()
    ADOPT = auto()
    DELETE = auto()
    SUSPEND = auto()
    """Only `spec.suspend` is set or cleared, which is no part of a rollout."""
    RELABEL = auto()
    """Only its labels or annotations differ. No node hears of that, so it need not wait for its turn."""
    REPAIR = auto()
    """An update of one that is stalled anyway, so it need not wait for its turn."""
    UPDATE_FIRST = auto()
    """An update of one that is not Ready, as after an earlier edit. It holds a place in the rollout already."""
    UPDATE = auto()
    UPDATE_LAST = auto()
    """An update on a disconnected node, which cannot tell us whether the template is any good."""


class Count(Enum):
    """What a node counts as."""

    DESIRED = auto()
    UPDATED = auto()
    OUTDATED = auto()
    UNWRITABLE = auto()
    """Outdated, and the API server refuses its update."""
    READY = auto()
    STALLED = auto()
    DISCONNECTED = auto()
    BUSY = auto()
    """Not there yet, and being worked on."""
    UNAVAILABLE = auto()
    """Connected and on the current template, but not Ready: it takes up a place in the rollout."""
    REFUSING = auto()
    """Stalled on the current template."""
    ACCEPTING = auto()
    """Ready on the current template."""


_WHILE_SUSPENDED: set[Count] = {Count.DESIRED, Count.UPDATED, Count.OUTDATED, Count.DISCONNECTED}

Note = tuple[str, str]
"""A reason and a message."""


class Assessment(NamedTuple):
    node: str
    counts: tuple[Count, ...]
    need: Need = Need.NONE
    function: int | None = None
    failure: Note | None = None
    warnings: tuple[Note, ...] = ()


def assess(
    wanted: SetSpec, owner: str, e2node: StoredNode | None, node: Node | None, link: Link, child: Stored | None
) -> Assessment | None:
    """None if the set has nothing to do with the node. `child` is whatever has the name of its subscription."""
    found, suspend = _for_template(wanted, owner, e2node, node, link, child), bool(wanted.spec.suspend)
    if found is None:
        return None
    ours = child if child and child.owner == owner and not child.deleting else None
    if not suspend:
        # One with an earlier template resumes with its update, so the node gets neither that nor an untried one.
        resumes = ours and ours.suspended and found.need is Need.NONE
        return found._replace(need=Need.SUSPEND, counts=(*found.counts, Count.BUSY)) if resumes else found
    counts = [one for one in found.counts if one in _WHILE_SUSPENDED]
    if ours and not _is_off_its_node(ours):
        counts.append(Count.BUSY)
    need = found.need if found.need in (Need.DELETE, Need.ADOPT) else Need.NONE
    return Assessment(found.node, tuple(counts), Need.SUSPEND if ours and not ours.suspended else need, found.function)


def _for_template(
    wanted: SetSpec, owner: str, e2node: StoredNode | None, node: Node | None, link: Link, child: Stored | None
) -> Assessment | None:
    # An edit of the operator's labels is about to be undone, so it must not select or deselect the node.
    selected = wanted.spec.node_selector.matches(facts.corrected_labels(e2node.labels if e2node else {}, node))
    if node and not (e2node and e2node.present):  # The E2Node is about to be created, repaired or restored.
        return Assessment(node.name, (Count.BUSY,)) if selected or child else None
    if not (e2node and e2node.present and selected):
        if child and child.owner == owner:
            return Assessment(child.node, (Count.BUSY,), Need.NONE if child.deleting else Need.DELETE)
        return None
    name, function, up = e2node.node, wanted.function(node), link.up
    if function is None:  # If the node has a subscription, that stays as it is.
        if not up:
            return Assessment(name, (Count.DESIRED, Count.DISCONNECTED))
        functions = node.functions if node else ()
        read = zip(functions, e2sm.identify_all(functions), strict=True)
        offered = ", ".join(one.name or e2sm.clean_oid(given.oid) for given, one in read)
        text = f"the node has no RAN function for {wanted.spec.template.spec.service_model}; it has {offered or 'none'}"
        return Assessment(name, (Count.DESIRED, Count.STALLED), failure=("NoSuchFunction", text[:512]))
    underway = (Count.DESIRED, Count.BUSY, Count.UNAVAILABLE if up else Count.DISCONNECTED)
    if child is None or child.deleting:
        return Assessment(name, underway, Need.NONE if child else Need.CREATE, function)
    if not child.owner:
        return Assessment(name, (*underway, Count.OUTDATED), Need.ADOPT, function)
    if child.owner != owner:  # Usually that is a deleted set of this name, whose children are about to go too.
        return Assessment(name, underway, failure=("NameTaken", "its E2Subscription belongs to another owner"))
    updated = child.has_spec(wanted.child_spec(name, function) | ({"suspend": True} if child.suspended else {}))
    assessment = _by_child(child, updated, link)._replace(node=name, function=function)
    if updated and child.template_metadata != wanted.metadata_digest:
        return assessment._replace(need=Need.RELABEL, counts=(*assessment.counts, Count.BUSY))
    return assessment


def _is_off_its_node(child: Stored) -> bool:
    status = child.status
    shown = status.get("conditions", ()) if status.get("observedGeneration") == child.generation else ()
    return any(one["type"] == Health.SUSPENDED.value for one in shown)


def _by_child(child: Stored, updated: bool, link: Link) -> Assessment:
    status, up = child.status, link.up
    conditions = status.get("conditions") if status.get("observedGeneration") == child.generation else None
    running = (item for item in status.get("items", ()) if item.get("state") == "Active")
    if any(differ(number_in(item.get("connection")), link.connected_at) for item in running):
        conditions = None  # The node has reconnected, and the child's status has yet to say so.
    verdict = next((one for one in conditions or () if one["status"] == "True"), None)
    health = verdict["type"] if verdict else ""
    counts, failure = [Count.DESIRED, Count.UPDATED if updated else Count.OUTDATED], None
    if not up:
        counts.append(Count.DISCONNECTED)
    elif health == "Ready":
        counts += [Count.READY, Count.ACCEPTING] if updated else [Count.READY]
    else:
        if verdict and verdict["reason"] not in _TRANSIENT_REASONS:
            failure = verdict["reason"], verdict["message"]
        if health == "Stalled":
            counts += [Count.STALLED, Count.REFUSING, Count.UNAVAILABLE] if updated else [Count.STALLED]
        elif updated:
            counts += [Count.BUSY, Count.UNAVAILABLE]
    warnings = [(one["reason"], one["message"]) for one in status.get("warnings", ())]
    if verdict and verdict["reason"] == "PartiallyAdmitted":
        warnings.append((verdict["reason"], verdict["message"]))
    if health == "Stalled":
        need = Need.REPAIR
    elif up:
        need = Need.UPDATE if health == "Ready" else Need.UPDATE_FIRST
    else:
        need = Need.UPDATE_LAST
    return Assessment("", tuple(counts), Need.NONE if updated else need, None, failure, tuple(warnings))
