"""Letting our own namespace go when it is deleted with the operator in it, as ric-dep's uninstall does.

Nothing can be created in a terminating namespace, neither a tombstone nor a new pod of ours. So a finalizer that is
still there when we stop would hold the namespace for good."""

import asyncio
import contextlib
import logging

from submgr_operator.kube.api import Api, ApiError, Json, key_of
from submgr_operator.kube.events import EVENT
from submgr_operator.resources.e2_subscription import KIND
from submgr_operator.subscriptions.annotations import FINALIZER

log = logging.getLogger(__name__)
_SECONDS = 20.0
"""Less than the pod's terminationGracePeriodSeconds, after which Kubernetes kills it."""


async def release_if_terminating(api: Api, namespace: str, stopping: asyncio.Event) -> None:
    """This begins as soon as we are told to stop, since our service account is being deleted too."""
    await stopping.wait()
    if not await _is_terminating(api, namespace):
        return
    log.warning("our namespace is being deleted; removing our finalizers in it", extra={"namespace": namespace})
    turn = asyncio.Semaphore(16)

    async def release(obj: Json) -> None:
        # The reconciler would give the finalizer back to a resource that is not being deleted yet.
        async with turn:
            with contextlib.suppress(ApiError):
                path = KIND.path(*key_of(obj))
                metadata = (await api.request("DELETE", path, fenced=False))["metadata"]
                others = [one for one in metadata.get("finalizers", ()) if one != FINALIZER]
                await api.request("PATCH", path, {"metadata": {"finalizers": others}}, fenced=False)

    with contextlib.suppress(ApiError, TimeoutError):
        async with asyncio.timeout(_SECONDS):
            async for page in api.pages(KIND.path(namespace)):
                await asyncio.gather(*map(release, page["items"]))


async def _is_terminating(api: Api, namespace: str) -> bool:
    """We have no right to read namespaces, but a dry run of creating an Event is refused with that reason."""
    probe = EVENT.new(namespace, "submgr-stopping") | {"involvedObject": {"namespace": namespace}}
    try:
        await api.request("POST", EVENT.path(namespace), probe, query={"dryRun": "All"}, timeout=1.0, fenced=False)
    except ApiError as error:
        return error.status == 403 and "being terminated" in str(error)
    return False
