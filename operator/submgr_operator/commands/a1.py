"""What the A1 policy service would say against a resource. Its rules are imported late, since most files need none."""

from collections.abc import Iterator

from submgr_operator.commands.admission import Fault
from submgr_operator.kube.api import Json
from submgr_operator.resources import a1_policy, a1_service, near_rt_ric

KINDS = (a1_policy.KIND.name, a1_service.KIND.name, near_rt_ric.KIND.name)
_NOT_STORED = {"uid": "", "resourceVersion": "", "generation": 0, "creationTimestamp": ""}


def id_of(obj: Json) -> str:
    return str(obj["spec"].get("id") or obj["metadata"]["name"])


def refused(obj: Json) -> Iterator[Fault]:
    """Whatever else there is in the cluster."""
    from submgr_core.a1.documents import Invalid, base_url, http_url, ric_url
    from submgr_operator.a1.records import Policy

    spec = obj["spec"]
    if obj["kind"] == a1_policy.KIND.name:
        if fault := Policy.of(_as_stored(obj)).fault:
            yield Fault(("spec", "id" if fault.startswith("the policy id") else "policy"), fault)
        return
    field = "callbackUrl"
    try:
        if obj["kind"] == a1_service.KIND.name:
            if spec[field]:
                http_url(spec[field], "it")
            return
        from submgr_core.a1.transport import trust
        from submgr_operator.a1.reconcilers.ric import check_credentials

        ric_url(spec[field := "baseUrl"])
        if (field := "controller") in spec:
            base_url(spec[field]["baseUrl"], "baseUrl")
            check_credentials(spec)
        if spec.get(field := "caBundle"):
            trust(None, spec[field], spec.get("certificateSha256", ""))
    except Invalid as error:
        yield Fault(("spec", field), str(error))


def refused_for(policy: Json, ric: Json) -> tuple[str, Fault] | None:
    """The reason and the fault, by what this stored NearRtRic last showed of its policy types."""
    from submgr_core.a1.schema import violation
    from submgr_core.spelling import did_you_mean
    from submgr_operator.a1.reconcilers.ric import stored_types
    from submgr_operator.a1.records import Policy

    wanted, types = Policy.of(_as_stored(policy)).wanted, stored_types(ric["status"])
    if wanted.type not in types:
        message = f"the RIC {id_of(ric)!r} has no policy type {wanted.type!r}{did_you_mean(wanted.type, types)}"
        return "TypeNotSupported", Fault(("spec", "type"), message)
    fault = violation(types[wanted.type], wanted.body)
    return ("Invalid", Fault(("spec", "policy"), fault)) if fault else None


def _as_stored(obj: Json) -> Json:
    return {"metadata": {"name": obj["metadata"]["name"], **_NOT_STORED}, "spec": obj["spec"]}
