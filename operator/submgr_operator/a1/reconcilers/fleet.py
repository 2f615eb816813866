"""The RICs by id, and the status of their resources."""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

import orjson

from submgr_core.a1.documents import Invalid, ric_url
from submgr_operator.a1.reconcilers.ric import Ric, State
from submgr_operator.a1.records import Ref, Resource
from submgr_operator.a1.store import StoreById
from submgr_operator.kube.api import Json
from submgr_operator.kube.conditions import Health, Verdict, judged
from submgr_operator.kube.events import Events

MOST_PENDING_DELETES = 512 * 1024
"""In bytes of status: about 7,000 policies with UUIDs as ids."""
_PENDING_BYTES_A_SECOND = 400_000
_SCHEMAS_IN_STATUS = 256 * 1024


class Fleet:
    def __init__(self, store: StoreById[Resource], events: Events) -> None:
        self.store = store
        self.rics: dict[str, Ric] = {}
        self.departed: dict[str, Ric] = {}
        """RICs whose resource has just been deleted. Policies that were deleted with it still get removed there."""
        self._events = events

    def __iter__(self) -> Iterator[Ric]:
        return (self.rics[each] for each in sorted(self.rics))

    def schemas(self, ric: Ric | None = None) -> dict[str, bytes]:
        """The schemas of one RIC or of all, by type."""
        return dict(sorted({k: v for each in ([ric] if ric else self) for k, v in each.types.items()}.items()))

    def owner_of_address(self, resource: Resource) -> Resource | None:
        """Another RIC with a better right to the same address. Each would take the other's policies for foreign."""
        address = address_of(resource)

        def rank(each: Resource) -> tuple[object, ...]:
            in_use = each.meta.id in self.rics and address_of(self.rics[each.meta.id].resource) == address
            return not in_use, not _was_reached(each), each.meta.created, each.meta.key

        first = min(self.store.holders_in(address), key=rank, default=resource)
        return None if first.meta.uid == resource.meta.uid else first

    async def defer_deletes(self, ric: Ric, refs: list[Ref], others: Callable[[], Iterable[Ref]]) -> None:
        """Record what the RIC may still hold, so that a deleted policy need not wait for the RIC. Each write has the
        whole list, so a long one waits a moment, and then takes in the `others` that are being deleted by then."""
        async with ric.deferring:
            if all(ref in ric.pending_deletes and ref in ric.saved_deletes for ref in refs):
                return
            size = sum(map(_size, ric.pending_deletes))
            if size > MOST_PENDING_DELETES and not all(ref in ric.pending_deletes for ref in refs):
                text = "further deleted policies stay in the RIC and will show as foreign"
                self.warn(ric, "TooManyPendingDeletes", text)
                return
            await asyncio.sleep(size / _PENDING_BYTES_A_SECOND)
            ric.pending_deletes.update(dict.fromkeys(refs))
            for ref in others():
                if ref not in ric.pending_deletes and (size := size + _size(ref)) <= MOST_PENDING_DELETES:
                    ric.pending_deletes[ref] = None
            await self.save(ric)

    async def save(self, ric: Ric) -> None:
        """Write the status if it differs. Callers that queue up here share one write."""
        async with ric.saving:
            resource = self.store.holder(ric.id)
            if not resource or resource.meta.uid != ric.resource.meta.uid:
                return
            stored = resource.status
            status = {key: value for key, value in stored.items() if key != "pendingDeletes"}
            if ric.checked:
                status = self._status(ric, stored)
            if pending := list(ric.pending_deletes):
                status["pendingDeletes"] = _refs(pending)
            if status != stored:
                await self.store.put_status(resource, status)
            ric.saved_deletes = frozenset(pending)

    async def mark_stalled(self, resource: Resource, reason: str, message: str) -> None:
        verdict = Verdict(Health.STALLED, reason, message)
        status = judged(verdict, resource.meta.generation, resource.status) | {"state": State.UNAVAILABLE}
        status |= {key: value for key, value in resource.status.items() if key == "pendingDeletes"}
        if status != resource.status:
            await self.store.put_status(resource, status)

    def warn(self, ric: Ric, reason: str, message: str) -> None:
        self._events.warn(self.store.kind, ric.resource.meta.key, ric.resource.meta.uid, reason, message)

    def _status(self, ric: Ric, stored: Json) -> Json:
        verdict = {
            State.AVAILABLE: Verdict(Health.READY, "Available", "the RIC answers"),
            State.SYNCHRONIZING: Verdict(Health.RECONCILING, "Synchronizing", "the RIC's policies are being restored"),
            State.UNAVAILABLE: Verdict(Health.RECONCILING, "Unavailable", ric.trouble),
        }[ric.state]
        types, room = [], _SCHEMAS_IN_STATUS
        for type_id, schema in sorted(ric.types.items()):
            fits = len(schema) <= room
            room -= len(schema) * fits
            types.append({"id": type_id} | ({"schema": orjson.loads(schema)} if fits else {}))
        status = judged(verdict, ric.resource.meta.generation, stored) | {
            "state": ric.state,
            "dialect": ric.dialect,
            "policyTypes": types,
            "foreignPolicyCount": len(ric.foreign),
            "foreignPolicies": _refs([(type_id, policy_id[:1024]) for type_id, policy_id in ric.foreign[:20]]) or None,
        }
        return {key: value for key, value in status.items() if value is not None}


def _size(ref: Ref) -> int:
    return len("".join(ref).encode()) + 24


def _refs(refs: list[Ref]) -> list[Json]:
    return [{"type": type_id, "id": policy_id} for type_id, policy_id in refs]


def _was_reached(resource: Resource) -> bool:
    return "dialect" in resource.status and resource.status.get("observedGeneration") == resource.meta.generation


def address_of(resource: Resource) -> tuple[str, str]:
    spec = resource.spec
    return _normal_form(spec["baseUrl"]), _normal_form(spec.get("controller", {}).get("baseUrl", ""))


@lru_cache(4096)
def _normal_form(url: str) -> str:
    try:
        return ric_url(url)
    except Invalid:
        return url
