"""The writes to a set's E2Subscriptions."""

import asyncio

from submgr_operator.fleet.assessment import Assessment, Need, SetSpec
from submgr_operator.fleet.facts import NODE_LABEL
from submgr_operator.kube.api import Api, Json, Key
from submgr_operator.kube.informer import Informer
from submgr_operator.kube.names import label_value
from submgr_operator.resources import e2_subscription_set
from submgr_operator.resources.e2_subscription import KIND
from submgr_operator.resources.e2_subscription_set import SET_LABEL
from submgr_operator.subscriptions.controller import Controller
from submgr_operator.subscriptions.store import Stored

_WRITES_AT_ONCE = 8


class NameTaken(Exception):
    """Someone else's E2Subscription has the name that a set needs."""


class Children:
    def __init__(self, api: Api, informer: Informer[Stored], controller: Controller) -> None:
        self.informer = informer
        self._api = api
        self._controller = controller
        self._turn = asyncio.Semaphore(_WRITES_AT_ONCE)

    async def write(self, assessment: Assessment, key: Key, child: Stored | None, wanted: SetSpec, owner: Json) -> None:
        """`child` is the version that was assessed, and `owner` the set's metadata. Raises ApiError and NameTaken."""
        need, spec = assessment.need, wanted.child_spec(assessment.node, assessment.function)
        labels = {SET_LABEL: label_value(owner["name"]), NODE_LABEL: label_value(spec["node"])}
        kind = e2_subscription_set.KIND
        reference = {"apiVersion": kind.api_version, "kind": kind.name, "name": owner["name"], "uid": owner["uid"]}
        reference |= {"controller": True, "blockOwnerDeletion": True}
        result: Json | None
        async with self._turn:
            if child is None:
                obj = {**KIND.new(*key, labels=labels, ownerReferences=[reference]), "spec": spec}
                await self._controller.submit(obj, wanted.desired)
                return
            if need is Need.ADOPT:
                found = (await self._api.get(KIND.path(*key)))["metadata"]
                if found.get("labels", {}).get(SET_LABEL) != labels[SET_LABEL]:
                    raise NameTaken(f"an E2Subscription of that name exists and lacks the label {SET_LABEL}")
                owners = [*(one for one in found.get("ownerReferences", ()) if one["uid"] != owner["uid"]), reference]
                patch = {"metadata": {"resourceVersion": child.version, "ownerReferences": owners}}
                result = await self._api.patch(KIND, key, patch)
            elif need is Need.DELETE or (child.node, child.function) != (spec["node"], spec["ranFunctionId"]):
                result = await self._api.delete(KIND, key, child.uid)
            else:
                old = (await self._api.get(KIND.path(*key)))["spec"] if child.trimmed else child.spec
                patch = {"metadata": {"uid": child.uid, "labels": labels}, "spec": _replacing(old, spec)}
                result = await self._api.patch(KIND, key, patch)
        if result:
            self.informer.remember(result)
            self._controller.on_change(key)  # The watch does not report our own writes.


def _replacing(old: object, new: Json) -> Json:
    """The merge patch that turns `old` into `new`."""
    before = old if isinstance(old, dict) else {}
    return dict.fromkeys(before) | {
        name: _replacing(before.get(name), value) if isinstance(value, dict) else value for name, value in new.items()
    }
