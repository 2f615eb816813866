"""What the commands read from the API server. The role submgr-view allows all of it."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime

from submgr_operator.commands import CommandError
from submgr_operator.fleet.staleness import STALE_SINCE
from submgr_operator.kube.api import Api, ApiError, Json, Kind
from submgr_operator.kube.lease import DURATION, LEASE

OPERATOR, A1_SERVICE = "submgr", "submgr-a1"
"""The names of the two Leases."""
_RENEWAL_SECONDS = 3.0
_UNSEEN = {"type": "Unknown", "reason": "NotObserved", "message": "the operator has not reported on this spec"}


@asynccontextmanager
async def connected() -> AsyncIterator[Api]:
    logging.getLogger("submgr").setLevel(logging.ERROR)  # The report itself says what could not be read.
    async with Api() as api:
        yield api


async def listed(api: Api, kind: Kind, namespace: str = "", **query: str) -> list[Json]:
    """Raises CommandError if the kind is not installed, and ApiError."""
    try:
        return [obj async for page in api.pages(kind.path(namespace), **query) for obj in page["items"]]
    except ApiError as error:
        if error.status == 404:
            raise CommandError(f"this cluster has no {kind.name} CRD; is it the right context?") from None
        raise


async def if_allowed(api: Api, kind: Kind, namespace: str = "", **query: str) -> list[Json] | None:
    """None if the user may not list them. A kind that is not installed has no objects."""
    try:
        return await listed(api, kind, namespace, **query)
    except CommandError:
        return []
    except ApiError as error:
        if error.status != 403:
            raise
        return None


async def leases(api: Api, name: str) -> list[Json] | None:
    """Of any namespace, the most recently renewed first."""
    found = await if_allowed(api, LEASE, fieldSelector=f"metadata.name={name}")
    return found and sorted(found, key=renewed, reverse=True)


async def leading(api: Api, found: list[Json]) -> list[Json]:
    """Those of these Leases whose holders live. This machine's clock may differ from theirs, so unless just one has
    been renewed a moment ago, we wait and see which are renewed."""
    held = [one for one in found if one.get("spec", {}).get("holderIdentity") and renewed(one)]
    ages = ((datetime.now(UTC) - datetime.fromisoformat(renewed(one))).total_seconds() for one in held)
    fresh = [one for one, age in zip(held, ages, strict=True) if abs(age) < DURATION]
    if len(fresh) == 1 or not held:
        return fresh
    await asyncio.sleep(_RENEWAL_SECONDS)
    before = {one["metadata"]["uid"]: renewed(one) for one in found}
    again = await leases(api, held[0]["metadata"]["name"]) or ()
    return [
        one for one in again if one["spec"].get("holderIdentity") and renewed(one) != before.get(one["metadata"]["uid"])
    ]


def stale_since(found: list[Json] | None) -> str | None:
    """Since when the operator cannot read node state, by its Leases."""
    noted = (lease["metadata"].get("annotations", {}).get(STALE_SINCE) for lease in found or ())
    return next(filter(None, noted), None)


def stale_advice(found: list[Json] | None) -> list[str]:
    """Whatever shows a node's connection says this beside it."""
    since = stale_since(found)
    advice = (
        f"The operator cannot read node state since {since}, so nodes may have gone or returned. "
        "Check Redis and the DBAAS_* variables, or E2 Manager; the operator's log has the error."
    )
    return [advice] if since else []


def renewed(lease: Json) -> str:
    return str(lease.get("spec", {}).get("renewTime") or "")


def verdict(status: Json, generation: int) -> Json:
    """The condition that is true of the present spec: Ready, Reconciling, Stalled or Suspended, else Unknown."""
    conditions = status.get("conditions", ()) if status.get("observedGeneration") == generation else ()
    return next((one for one in conditions if one["status"] == "True"), _UNSEEN)


def verdict_of(obj: Json) -> Json:
    return verdict(obj.get("status", {}), obj["metadata"]["generation"])


def name_of(obj: Json) -> str:
    return "/".join(filter(None, (obj["metadata"].get("namespace"), obj["metadata"]["name"])))
