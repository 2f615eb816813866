"""`submgr resend`: have subscriptions deleted at their nodes and sent again, by setting an annotation on each."""

import asyncio
import sys
from datetime import UTC, datetime

from submgr_operator.kube.api import Api, ApiError, Json, Key, key_of
from submgr_operator.resources import e2_node, e2_subscription_set
from submgr_operator.resources.e2_subscription import KIND
from submgr_operator.subscriptions.annotations import RESEND

_WRITES_AT_ONCE = 8


async def run(name: str, node: str, namespace: str) -> int:
    """With neither a name nor a node, it is every subscription."""
    if "/" in name:
        namespace, _, name = name.partition("/")
    async with Api() as api:
        keys = [
            key_of(obj)
            async for page in api.pages(KIND.path(namespace or (api.namespace if name else "")))
            for obj in page["items"]
            if name in ("", obj["metadata"]["name"], *_sets_of(obj))
            and node in ("", obj["spec"]["node"], e2_node.resource_name(obj["spec"]["node"]))
        ]
        if not keys:
            what = f" {name!r} in {namespace or api.namespace!r}" if name else f" on node {node!r}" if node else ""
            print(f"submgr: there is no E2Subscription{what}", file=sys.stderr)
            return 1
        text, asked = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ"), 0
        for start in range(0, len(keys), _WRITES_AT_ONCE):
            asked += sum(await asyncio.gather(*(_ask(api, key, text) for key in keys[start : start + _WRITES_AT_ONCE])))
    print(f"Asked for {asked} to be sent again. Each shows status.observedResend: {text} once that has happened.")
    return 0


def _sets_of(obj: Json) -> list[str]:
    owners = obj["metadata"].get("ownerReferences", ())
    return [owner["name"] for owner in owners if owner["kind"] == e2_subscription_set.KIND.name]


async def _ask(api: Api, key: Key, text: str) -> bool:
    try:
        await api.patch(KIND, key, {"metadata": {"annotations": {RESEND: text}}})
    except ApiError as error:
        if error.status != 404:
            raise
        return False
    return True
