"""A holder as an E2Subscription, with the claim, request and status that the operator would have left on it."""

from submgr_core.subscriptions.model import is_report
from submgr_operator.facade.request import Request
from submgr_operator.facade.submissions import content_fingerprint, fingerprint, new_object, xapp_spec
from submgr_operator.kube.api import Json, key_of
from submgr_operator.kube.conditions import Health, Verdict, conditions
from submgr_operator.sdl_import.holders import Holder
from submgr_operator.subscriptions.annotations import CLAIM, CLAIMS, FINALIZER, REQUEST, Claim, Entry
from submgr_operator.subscriptions.desired import Desired, item_spec

_IMPORTED = Verdict(Health.READY, "Subscribed", "imported from the Go Subscription Manager's records")


def build(holder: Holder, namespace: str, connected_at: int) -> tuple[Json, Json]:
    """The resource and its status; `connected_at` is that of the node's connection, or 0. Raises InvalidSpec."""
    first, connection = holder.shares[0].record, str(connected_at or "")
    items = [
        {"id": number, **({"xappEventInstanceId": event} if holder.rest else {}), **item_spec(record.content)}
        for number, (event, record) in enumerate(holder.shares, 1)
    ]
    spec = {"node": first.node, "ranFunctionId": first.function, "xapp": xapp_spec(holder.endpoint), "items": items}
    desired = Desired.parse(spec)
    if holder.rest:
        prints = (content_fingerprint(spec, desired),)
        request = Request("rest", holder.rest.rest_id, prints, connection, holder.rest.host)
    else:  # the legacy facade's recipe; for an insert or policy it needs a transaction id, which was not stored
        repeats = (fingerprint("rmr", spec, None),) if is_report(desired.items[0].digest) else ()
        request = Request("rmr", "", repeats, connection)
    obj = new_object(namespace, {**spec, "onNodeLoss": "Delete"}, request)
    if not holder.rest:  # a repeated import must arrive at the same name
        obj["metadata"]["name"] = f"rmr-{fingerprint(first.instance_id, spec)[:20]}"

    entries, shown = [], []
    for item, (_, record) in zip(desired.items, holder.shares, strict=True):
        entries.append(Entry(item.id, record.instance_id, item.digest, since=1, revision=1))
        known = {
            "admitted": list(record.admitted),
            "refused": [{"id": action.id, "cause": str(action.cause)} for action in record.refused],
            "digest": "" if record.update_in_doubt else item.digest,
            "connection": connection,
            "notification": None if holder.rest else {"state": "Delivered", "success": True},
        }
        active = {"id": item.id, "instanceId": record.instance_id, "state": "Active", "revision": 1}
        shown.append(active | {name: value for name, value in known.items() if value})
    claim = Claim(1, tuple(entries), endpoint=desired.endpoint, routed=True)
    notes = {CLAIM: CLAIMS.dump(claim, key_of(obj)), REQUEST: request.origin(key_of(obj)).annotation}
    obj["metadata"] |= {"finalizers": [FINALIZER], "annotations": notes}
    return obj, {"observedGeneration": 1, "conditions": conditions(_IMPORTED, 1, []), "items": shown}
