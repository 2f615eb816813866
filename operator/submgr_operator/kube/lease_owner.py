"""Making a service's account the owner of its Lease, so that Kubernetes deletes the Lease with the installation.

A Lease in the manifests would not do: a leader that is still running would create it again."""

import asyncio
import contextlib

from submgr_operator.kube.api import Api, ApiError, Json
from submgr_operator.kube.lease import LEASE, Lease

_REVIEWS = "/apis/authentication.k8s.io/v1/selfsubjectreviews"
_LOOK_SECONDS = 1.0
_RETRY_SECONDS = 300.0
"""The roles of earlier releases do not allow this, and an upgrade applies the roles last."""


async def keep_owned(api: Api, lease: Lease) -> None:
    """Runs until cancelled. It is a write of its own, so that a refusal cannot cost the Lease."""
    while True:
        await asyncio.sleep(_LOOK_SECONDS)
        if lease.held() and not lease.owned:
            with contextlib.suppress(ApiError):
                if owner := await _own_account(api, lease.key[0]):
                    await api.patch(LEASE, lease.key, {"metadata": {"ownerReferences": [owner]}})
            await asyncio.sleep(_RETRY_SECONDS)


async def _own_account(api: Api, namespace: str) -> Json | None:
    """None for a person, and for an account of another namespace, which could not own the Lease."""
    user = (await api.request("POST", _REVIEWS, {}, fenced=False))["status"]["userInfo"]
    kind, _, name = user["username"].rpartition(":")
    if kind != f"system:serviceaccount:{namespace}" or not user.get("uid"):
        return None
    return {"apiVersion": "v1", "kind": "ServiceAccount", "name": name, "uid": user["uid"]}
