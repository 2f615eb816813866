"""The E2Nodes as the operator's rules take nodes, and what they say against a subscription or a set."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import orjson

from submgr_core import e2sm
from submgr_core.nodes import Connection, Node
from submgr_core.spelling import did_you_mean
from submgr_core.subscriptions.model import Link
from submgr_operator.commands.admission import Fault
from submgr_operator.commands.manifests import Findings, Resource
from submgr_operator.fleet.assessment import Assessment, Count, SetSpec, assess
from submgr_operator.fleet.nodes import StoredNode
from submgr_operator.fleet.rollout import Rollout
from submgr_operator.kube.api import Json, Key
from submgr_operator.resources import e2_node
from submgr_operator.resources.e2_subscription_set import child_prefix
from submgr_operator.subscriptions.desired import Desired
from submgr_operator.subscriptions.store import Stored

LAST_APPLIED = "kubectl.kubernetes.io/last-applied-configuration"
_NOT_SELECTED = ("TooFewNodes", "NoNodesSelected")


@dataclass(frozen=True, slots=True)
class _Known:
    stored: StoredNode
    node: Node
    last_applied: str


class Fleet:
    """Nodes go by their E2Node's name."""

    def __init__(self, e2nodes: Iterable[Json]) -> None:
        self._known: dict[str, _Known] = {}
        for obj in e2nodes:
            metadata = {"resourceVersion": ""} | obj["metadata"]
            stored = StoredNode.parse(obj | {"metadata": metadata})
            if stored.present:
                functions = tuple(map(e2sm.ListedFunction.from_status, obj["status"].get("ranFunctions", ())))
                connection = Connection.__members__.get(stored.connection, Connection.UNKNOWN_CONNECTION_STATUS)
                last_applied = metadata.get("annotations", {}).get(LAST_APPLIED, "")
                self._known[metadata["name"]] = _Known(
                    stored, Node(stored.node, connection, functions=functions), last_applied
                )

    def __len__(self) -> int:
        return len(self._known)

    def node(self, name: str) -> Node | None:
        """By its real name."""
        known = self._known.get(e2_node.resource_name(name))
        return known.node if known else None

    def label(self, resource: Resource, findings: Findings) -> bool:
        """Apply an E2Node from a file, and say whether that changes a label."""
        name = resource.key[1]
        if not (known := self._known.get(name)):
            message = f"the RIC knows no such node yet{did_you_mean(name, self._known)}"
            findings.add("warning", "UnknownNode", resource, Fault(("metadata", "name"), message))
            return False
        try:
            dropped = set(orjson.loads(known.last_applied)["metadata"]["labels"])
        except (ValueError, LookupError, TypeError):
            dropped = set()
        labels = {key: value for key, value in known.stored.labels.items() if key not in dropped}
        labels |= resource.obj["metadata"].get("labels", {})
        self._known[name] = replace(known, stored=replace(known.stored, labels=labels))
        return labels != known.stored.labels

    def rollout(self, wanted: SetSpec, key: Key, uid: str = "", stored: dict[Key, Stored] | None = None) -> Rollout:
        """What the set with this key would make of each node, given the subscriptions that are stored."""
        rollout, prefix = Rollout(""), child_prefix(key[1])
        for name, known in self._known.items():
            child, link = (stored or {}).get((key[0], f"{prefix}.{name}")), Link(up=known.node.connected)
            rollout.put(name, assess(wanted, uid, known.stored, known.node, link, child))
        return rollout

    def warn(self, resource: Resource, findings: Findings) -> None:
        """Add the warnings that the resource would get. Those that several nodes share are given once."""
        found: defaultdict[tuple[str, Fault], list[str]] = defaultdict(list)

        def ask(node: Node, function: int, desired: Desired, field: tuple[str, ...]) -> None:
            for reason, message in e2sm.check(node.functions, function, desired.items):
                fault = resource.about_items(message) if message.startswith("item ") else Fault(field, message)
                found[reason, fault].append(node.name)

        if isinstance(wanted := resource.parsed, Desired):
            spec = resource.obj["spec"]
            if node := self.node(spec["node"]):
                ask(node, spec["ranFunctionId"], wanted, ("spec", "ranFunctionId"))
            else:
                hint = did_you_mean(spec["node"], (known.node.name for known in self._known.values()))
                found["UnknownNode", Fault(("spec", "node"), f"the RIC knows no node {spec['node']}{hint}")] = []
        elif isinstance(wanted, SetSpec):
            rollout, template = self.rollout(wanted, resource.key), ("spec", "template", "spec")
            for name, one in rollout.assessments.items():
                if one.function is not None:
                    ask(self._known[name].node, one.function, wanted.desired, (*template, "ranFunctionId"))
                elif one.failure:
                    found[one.failure[0], Fault((*template, "serviceModel"), one.failure[1])].append(one.node)
            if (verdict := rollout.verdict(wanted, len(self), None)).reason in _NOT_SELECTED:
                found[verdict.reason, Fault(("spec", "nodeSelector"), verdict.message)] = []
        for (reason, fault), nodes in found.items():
            findings.add("warning", reason, resource, fault, nodes)


def selected(rollout: Rollout) -> list[Assessment]:
    return [one for one in rollout.assessments.values() if Count.DESIRED in one.counts]
