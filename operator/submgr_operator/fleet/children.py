"""The writes to a set's E2Subscriptions."""

from submgr_core.scheduler import Places, sliced
from submgr_operator.fleet.assessment import Assessment, Need, SetSpec
from submgr_operator.fleet.facts import NODE_LABEL
from submgr_operator.kube.api import Api, ApiError, Json, Key, key_of
from submgr_operator.kube.informer import Informer
from submgr_operator.kube.names import label_value
from submgr_operator.kube.store import TIMEOUT, Store
from submgr_operator.resources import e2_subscription_set, template_metadata
from submgr_operator.resources.e2_subscription import KIND, XAPP_LABEL
from submgr_operator.resources.e2_subscription_set import SET_LABEL
from submgr_operator.subscriptions.controller import Controller
from submgr_operator.subscriptions.store import Stored, is_lasting

_WRITES_AT_ONCE = 8


class NameTaken(Exception):
    """Someone else's E2Subscription has the name that a set needs."""


class Overridden(Exception):
    """The API server stored something else than we wrote, and would do so again."""

    def __init__(self, uid: str, field: str) -> None:
        cure = "give the template that value, or exempt the set's subscriptions"
        super().__init__(f"an admission policy changes {field} of its E2Subscription; {cure}")
        self.uid = uid


class Children:
    def __init__(self, api: Api, informer: Informer[Stored], controller: Controller) -> None:
        self.informer = informer
        self._store = Store(api, informer, announce=True)
        self._controller = controller
        self._turn = Places(_WRITES_AT_ONCE)

    async def write(self, assessment: Assessment, key: Key, child: Stored | None, wanted: SetSpec, owner: Json) -> None:
        """`child` is the version that was assessed, and `owner` the set's metadata.
        Raises ApiError, NameTaken and Overridden."""
        need, spec = assessment.need, wanted.child_spec(assessment.node, assessment.function)
        names = {SET_LABEL: owner["name"], NODE_LABEL: spec["node"], XAPP_LABEL: spec["xapp"]["host"]}
        labels = {label: label_value(name) for label, name in names.items()}
        kind = e2_subscription_set.KIND
        reference = {"apiVersion": kind.api_version, "kind": kind.name, "name": owner["name"], "uid": owner["uid"]}
        reference |= {"controller": True, "blockOwnerDeletion": True}
        metadata = wanted.metadata | {"labels": wanted.metadata["labels"] | labels}
        async with self._turn:
            if child is None:
                obj = {**KIND.new(*key, **metadata, ownerReferences=[reference]), "spec": spec}
                await self._create(obj, wanted, owner["uid"])
            elif need is Need.SUSPEND:
                await self._suspend(child, bool(wanted.spec.suspend))
            elif need is Need.ADOPT:
                found = (await self._store.read(key))["metadata"]
                if found.get("labels", {}).get(SET_LABEL) != labels[SET_LABEL]:
                    raise NameTaken(f"an E2Subscription of that name exists and lacks the label {SET_LABEL}")
                owners = [*(one for one in found.get("ownerReferences", ()) if one["uid"] != owner["uid"]), reference]
                await self._patch(child, {"metadata": {"ownerReferences": owners}}, resourceVersion=child.version)
            elif need is Need.DELETE or (child.node, child.function) != (spec["node"], spec["ranFunctionId"]):
                await self._store.delete(key, uid=child.uid)
            else:
                whole = await self._store.read(key) if child.trimmed or child.template_metadata else {}
                given = template_metadata.from_template(whole.get("metadata", {}))
                old = {"spec": whole.get("spec") or child.spec, "metadata": given}
                await self._patch(child, _replacing(old, {"spec": spec, "metadata": metadata}), uid=child.uid)

    async def follow_suspend(self, owner: str, suspend: bool) -> None:
        """For a set whose spec is not followed otherwise. Raises ApiError; one child's refusal stops no other."""
        refusal = None
        async for child in sliced(list(self.informer.items.values())):
            if child.owner == owner and child.suspended != suspend and not child.deleting:
                try:
                    async with self._turn:
                        await self._suspend(child, suspend)
                except ApiError as error:
                    if not is_lasting(error):
                        raise
                    refusal = error
                except Overridden:
                    continue  # Another try would end the same way.
        if refusal:
            raise refusal

    async def _suspend(self, child: Stored, suspend: bool) -> None:
        await self._patch(child, {"metadata": {}, "spec": {"suspend": suspend or None}}, uid=child.uid)

    async def _create(self, obj: Json, wanted: SetSpec, owner: str) -> None:
        """Any other field that comes out changed gets one more try with a patch, but these two cannot be patched."""
        try:
            await self._controller.submit(obj, wanted.desired)
        except ApiError:
            if (made := self.informer.items.get(key_of(obj))) and made.owner == owner:
                stored = {"node": made.node, "ranFunctionId": made.function}
                if field := _difference({name: obj["spec"][name] for name in stored}, stored, "spec"):
                    raise Overridden(made.uid, field) from None
            raise

    async def _patch(self, child: Stored, patch: Json, **precondition: str) -> None:
        if field := _difference(patch, await self._store.patch(child.key, patch, TIMEOUT, **precondition), ""):
            raise Overridden(child.uid, field)


def _replacing(old: object, new: Json) -> Json:
    """The merge patch that turns `old` into `new`."""
    before = old if isinstance(old, dict) else {}
    return dict.fromkeys(before) | {
        name: _replacing(before.get(name), value) if isinstance(value, dict) else value for name, value in new.items()
    }


def _difference(written: object, stored: object, path: str) -> str:
    """The first field that a merge patch names and that did not come out as it says; empty if there is none."""
    if isinstance(written, dict) and isinstance(found := stored or {}, dict):
        # A list is replaced whole, so a further field inside one cannot be someone else's edit.
        names = written | found if "[" in path else written
        parts = [(written.get(name), found.get(name), f"{path}.{name}".lstrip(".")) for name in names]
    elif isinstance(written, list) and isinstance(stored, list) and len(written) == len(stored):
        parts = [(one, stored[index], f"{path}[{index}]") for index, one in enumerate(written)]
    else:
        return "" if written == stored else path
    return next(filter(None, (_difference(*part) for part in parts if part[0] != part[1])), "")
