"""The checks of the cluster. They need no right of their own: any account may ask what is served and what it may do."""

from collections.abc import Iterator
from typing import NamedTuple

from submgr_operator.kube.api import GROUP, Api, ApiError, Json
from submgr_operator.preflight.outcome import Failed
from submgr_operator.resources import e2_node, e2_subscription, e2_subscription_set

_CRDS = (e2_subscription.CRD, e2_subscription_set.CRD, e2_node.CRD)
_REVIEWS = "/apis/authorization.k8s.io/v1/selfsubjectaccessreviews"
_LEASES = "coordination.k8s.io"


class Rule(NamedTuple):
    group: str
    resource: str
    verbs: str
    name: str = ""


# A test keeps these equal to manifests/base/rbac.yaml.
EVERYWHERE = (
    Rule(GROUP, "e2subscriptions", "get list watch create patch delete"),
    Rule(GROUP, "e2nodes", "get list watch create patch delete"),
    Rule(GROUP, "e2subscriptionsets", "get list watch"),
    Rule(GROUP, "e2subscriptions/status", "update"),
    Rule(GROUP, "e2subscriptionsets/status", "update"),
    Rule(GROUP, "e2subscriptionsets/finalizers", "update"),
    Rule("", "events", "create"),
    Rule(_LEASES, "leases", "get"),
)
AT_HOME = (
    Rule("", "configmaps", "list create patch delete"),
    Rule("", "pods", "list"),
    Rule("", "pods/status", "patch"),
    Rule(_LEASES, "leases", "create"),
    Rule(_LEASES, "leases", "get update patch delete", "submgr"),
)


async def check_rights(api: Api, namespace: str) -> str:
    missing = []
    for where, rules in (("", EVERYWHERE), (namespace, AT_HOME)):
        for rule in rules:
            if refused := [verb for verb in rule.verbs.split() if not await _may(api, verb, rule, where)]:
                missing.append(f"{', '.join(refused)} {rule.resource} in {where or 'all namespaces'}")
    if missing:
        raise Failed(f"this account may not {'; '.join(missing)}. Apply this release's roles and their bindings")
    return "this account has all that the operator uses"


async def _may(api: Api, verb: str, rule: Rule, namespace: str) -> bool:
    resource, _, subresource = rule.resource.partition("/")
    asked = {"group": rule.group, "resource": resource, "subresource": subresource, "name": rule.name}
    review = {"spec": {"resourceAttributes": {**asked, "verb": verb, "namespace": namespace}}}
    return bool((await api.request("POST", _REVIEWS, review, fenced=False))["status"]["allowed"])


async def check_crds(api: Api) -> str:
    try:
        schemas = (await api.get(f"/openapi/v3/apis/{GROUP}/v1", 30.0))["components"]["schemas"].values()
    except ApiError as error:
        if error.status != 404:
            raise
        schemas = ()
    served = {kind["kind"]: one for one in schemas for kind in one.get("x-kubernetes-group-version-kind", ())}
    faults = []
    for crd in _CRDS:
        (version,) = crd.manifest()["spec"]["versions"]
        if crd.kind.name not in served:
            faults.append(f"{crd.kind.name} is not installed")
        elif field := next(_lacking(version["schema"]["openAPIV3Schema"], served[crd.kind.name]), ""):
            faults.append(f"{crd.kind.name} is of an earlier release, without {field[1:]}")
    if faults:
        raise Failed(f"{'; '.join(faults)}. Apply this release's crds/")
    return f"{', '.join(crd.kind.name for crd in _CRDS)} have every field of this release"


def _lacking(ours: Json, served: Json, path: str = "") -> Iterator[str]:
    """The fields that the API server would drop."""
    for name, field in ours.get("properties", {}).items():
        if name in served.get("properties", {}):
            yield from _lacking(field, served["properties"][name], f"{path}.{name}")
        else:
            yield f"{path}.{name}"
    if "items" in ours:
        yield from _lacking(ours["items"], served.get("items", {}), path)
