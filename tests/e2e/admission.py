"""A mutating admission webhook, which every version of Kubernetes has."""

import base64
import json
import ssl
from contextlib import asynccontextmanager

from aiohttp import web

from submgr_lab.process import free_port
from submgr_lab.ric import until
from tests.e2e.world import item

_HOOKS = "/apis/admissionregistration.k8s.io/v1/mutatingwebhookconfigurations"


@asynccontextmanager
async def mutating(world, xapp, path, value):
    """Sets this field in each E2Subscription that is written in the story's namespace."""
    pki, port, calls = world.cluster.directory / "pki", free_port(), []

    async def review(request):
        calls.append(asked := await request.json())
        patch = base64.b64encode(json.dumps([{"op": "add", "path": path, "value": value}]).encode()).decode()
        response = {"uid": asked.pop("request")["uid"], "allowed": True, "patchType": "JSONPatch", "patch": patch}
        return web.json_response(asked | {"response": response})

    async def in_force():
        calls.clear()
        spec = {"node": "any", "ranFunctionId": 2, "xapp": xapp.spec, "items": [item()]}
        body = {"apiVersion": "submgr.ricplt/v1", "kind": "E2Subscription", "metadata": {"name": "try"}, "spec": spec}
        status, answer = await world.request("POST", world.path("")[:-1] + "?dryRun=All", body)
        assert status in (201, 422), answer
        return bool(calls)

    async def lifted():
        return not await in_force()

    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(pki / "server.crt", pki / "server.key")
    runner = web.ServerRunner(web.Server(review), shutdown_timeout=0.1)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port, ssl_context=tls).start()
    authority = base64.b64encode((pki / "ca.crt").read_bytes()).decode()
    ours = {"apiGroups": ["submgr.ricplt"], "apiVersions": ["v1"], "resources": ["e2subscriptions"]}
    hook = {
        "name": "story.example.com",
        "admissionReviewVersions": ["v1"],
        "sideEffects": "None",
        "clientConfig": {"url": f"https://127.0.0.1:{port}", "caBundle": authority},
        "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": world.namespace}},
        "rules": [ours | {"operations": ["CREATE", "UPDATE"]}],
    }
    try:
        await world.request("POST", _HOOKS, {"metadata": {"name": world.namespace}, "webhooks": [hook]})
        await until(in_force)
        yield
    finally:
        await world.request("DELETE", f"{_HOOKS}/{world.namespace}")
        await until(lifted)
        await runner.cleanup()
