"""`submgr export`: subscriptions and sets as files for git."""

import hashlib
import json
import sys
from typing import Any

import yaml

from submgr_core import e2sm
from submgr_operator.commands import CommandError, cluster, scalars, text
from submgr_operator.facade.request import Request
from submgr_operator.kube.api import GROUP, Api, Json, key_of
from submgr_operator.kube.names import object_name
from submgr_operator.resources import e2_node, e2_subscription, e2_subscription_set
from submgr_operator.subscriptions.store import Stored

_DEFAULTS = {"route": True, "onNodeLoss": "Resubscribe", "suspend": False, "maxUnavailable": "10%"}
_NOT_SHARED = "has an insert or a policy, which cannot be shared: the node would run it beside the xApp's own"
_TOOLS = (
    "kubectl.kubernetes.io/",
    "kustomize.toolkit.fluxcd.io/name",
    "helm.toolkit.fluxcd.io/name",
    "meta.helm.sh/",
    "argocd.argoproj.io/tracking-id",
)
"""The labels and annotations with which a tool marks what it has applied."""
_FIRST = (
    "apiVersion",
    "kind",
    "metadata",
    "name",
    "node",
    "ranFunctionId",
    "serviceModel",
    "nodeSelector",
    "id",
    "type",
    "style",
    "key",
    "xapp",
    "host",
    "rmrPort",
    "eventTrigger",
)


async def run(namespace: str, node: str, output: str) -> int:
    async with cluster.connected() as api:
        objects, notes = await exported(api, namespace, node)
    for note in notes:
        print(text.wrap(f"submgr: {note}", indent=2), file=sys.stderr)
    if output == "json":
        print(json.dumps({"apiVersion": "v1", "kind": "List", "items": objects}, indent=2))
    else:
        print(as_yaml(objects), end="")
    return 0


async def exported(api: Api, namespace: str = "", node: str = "") -> tuple[list[Json], list[str]]:
    """The objects, and notes for the user. A set stands for its subscriptions, and a watcher's are left out."""
    sets = [] if node else await cluster.listed(api, e2_subscription_set.KIND, namespace)
    subscriptions = await cluster.listed(api, e2_subscription.KIND, namespace)
    e2nodes = await cluster.if_allowed(api, e2_node.KIND) or ()
    functions = {
        (one["status"].get("node"), each["id"]): each
        for one in e2nodes
        for each in one.get("status", {}).get("ranFunctions", ())
    }
    found, notes = {}, []
    for obj in (one for one in sets if "deletionTimestamp" not in one["metadata"]):
        spec = _without_defaults(obj["spec"])
        spec["template"] |= {"spec": _without_defaults(spec["template"]["spec"])}
        found[0, key_of(obj)] = _head(obj) | {"spec": spec}
    for obj in subscriptions:
        stored = Stored.parse(obj)
        of_a_set = stored.owner and e2_subscription_set.SET_LABEL in obj["metadata"].get("labels", {})
        if stored.deleting or stored.watcher or of_a_set or node not in ("", stored.node):
            continue
        function = e2sm.Function.from_status(functions.get((stored.node, stored.function), {}))
        new = _head(obj) | {"spec": _without_defaults(obj["spec"])}
        new["spec"]["items"] = [_readable(item, function) for item in obj["spec"]["items"]]
        if Request.load(stored.request, stored.key):
            new = _declared(new)
            if any(item["actions"][0]["type"] != "report" for item in new["spec"]["items"]):
                notes.append(f"{new['metadata']['name']} {_NOT_SHARED}")
        found[1, key_of(new)] = new
    if not found:
        where = (f" in namespace {namespace}" if namespace else "") + (f" on node {node}" if node else "")
        raise CommandError(f"there is nothing to export{where}")
    return [_ordered(found[key]) for key in sorted(found)], notes


def _head(obj: Json) -> Json:
    metadata = {"name": obj["metadata"]["name"], "namespace": obj["metadata"]["namespace"]}
    for part in ("labels", "annotations"):
        given = obj["metadata"].get(part, {})
        if kept := {key: value for key, value in given.items() if not key.startswith((f"{GROUP}/", *_TOOLS))}:
            metadata[part] = kept
    return {"apiVersion": obj["apiVersion"], "kind": obj["kind"], "metadata": metadata}


def _declared(obj: Json) -> Json:
    """An xApp's request as a resource of the user's. It has no namespace, and a name that its content decides, so
    that a later export gives the same one. It outlasts the node's connection, and no xApp awaits its outcome."""
    spec = {name: value for name, value in obj["spec"].items() if name != "onNodeLoss"}
    spec["xapp"] = {name: value for name, value in spec["xapp"].items() if name != "notify"}
    spec["items"] = [
        {name: value for name, value in item.items() if name != "xappEventInstanceId"} for item in spec["items"]
    ]
    host = spec["xapp"]["host"].lower()
    xapp = host.partition(".")[0].removeprefix("service-ricxapp-").removesuffix("-rmr") if host[0].isalpha() else "xapp"
    digest = hashlib.sha256(json.dumps(spec, sort_keys=True).encode()).hexdigest()[:6]
    name = f"{object_name(xapp)}-{e2_node.resource_name(spec['node'])}-{digest}"
    return obj | {"metadata": {"name": name}, "spec": spec}


def _without_defaults(spec: Json) -> Json:
    return {name: value for name, value in spec.items() if name not in _DEFAULTS or value != _DEFAULTS[name]}


def _readable(item: Json, function: e2sm.Function) -> Json:
    """Hex gives way to a readable form only if that encodes to the very same bytes, so the report is still shared."""

    def spelled(payload: Json, describe: Any) -> Json:
        return dict(describe(function, bytes.fromhex(payload["hex"])) or payload) if "hex" in payload else payload

    actions = [
        one | {"definition": spelled(one["definition"], e2sm.describe_definition)} if "definition" in one else one
        for one in item["actions"]
    ]
    return item | {"eventTrigger": spelled(item["eventTrigger"], e2sm.describe_trigger), "actions": actions}


def _ordered(value: Any) -> Any:
    """The API server sorts fields by name. People first look for what a thing is."""
    if isinstance(value, dict):
        names = [*(name for name in _FIRST if name in value), *sorted(value.keys() - set(_FIRST))]
        return {name: _ordered(value[name]) for name in names}
    return list(map(_ordered, value)) if isinstance(value, list) else value


class _Dumper(yaml.SafeDumper):
    def represent_str(self, data: str) -> yaml.ScalarNode:
        """In quotes if kubectl would not take it for text."""
        return self.represent_scalar("tag:yaml.org,2002:str", data, None if scalars.plain(data) == data else '"')

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, False)


_Dumper.add_representer(str, _Dumper.represent_str)


def as_yaml(objects: list[Json]) -> str:
    return str(yaml.dump_all(objects, Dumper=_Dumper, sort_keys=False, width=text.WIDTH))
