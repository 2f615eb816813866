"""A proxy for the real API server that can throttle a client, lose its answers, and delay or set back its watches."""

import asyncio
import ssl
import time
from collections import Counter
from contextlib import suppress

import aiohttp
import yaml
from aiohttp import web

from submgr_lab.process import free_port


class ApiProxy:
    """It adds no credentials: clients show the token in `token_file`."""

    def __init__(self, cluster, directory):
        self._cluster, self._port, self._pki = cluster, free_port(), cluster.directory / "pki"
        self.statuses = Counter()
        """The API server's own answers; 410 is counted where a watch carries it."""
        self.throttled_writes = 0
        self.lost_answers = 0
        """So many of the next creates take effect, but are answered with 502."""
        self.stale_watches = 0
        self.throttled_watches = 0
        self.reads = []
        """For each list and watch of E2Subscriptions: which of the two it was, and when."""
        self.watches_flow = asyncio.Event()
        self.watches_flow.set()
        self.token_file, self.kubeconfig = directory / "token", directory / "kubeconfig"
        server = {"server": f"https://127.0.0.1:{self._port}", "certificate-authority": str(self._pki / "ca.crt")}
        config = {
            "clusters": [{"name": "proxy", "cluster": server}],
            "users": [{"name": "proxy", "user": {"tokenFile": str(self.token_file)}}],
            "contexts": [{"name": "proxy", "context": {"cluster": "proxy", "user": "proxy"}}],
            "current-context": "proxy",
        }
        self.kubeconfig.write_text(yaml.safe_dump(config))

    async def __aenter__(self):
        tls = ssl.create_default_context(cafile=self._pki / "ca.crt")
        self._http = aiohttp.ClientSession(connector=aiohttp.TCPConnector(ssl=tls))
        own = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        own.load_cert_chain(self._pki / "server.crt", self._pki / "server.key")
        self._runner = web.ServerRunner(web.Server(self._forward, access_log=None), shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self._port, ssl_context=own).start()
        return self

    async def __aexit__(self, *_):
        self.watches_flow.set()
        await self._http.close()
        await self._runner.cleanup()

    async def _forward(self, request):
        query, ours = dict(request.query), "/e2subscriptions" in request.path
        if ours and request.method != "GET" and self.throttled_writes:
            self.throttled_writes -= 1
            return web.json_response({"message": "too many requests"}, status=429, headers={"Retry-After": "1"})
        if request.method == "GET" and request.path.endswith("/e2subscriptions"):
            self.reads.append(("watch" if "watch" in query else "list", time.monotonic()))
        if ours and "watch" in query and self.throttled_watches:
            self.throttled_watches -= 1
            return web.json_response({"message": "too many requests"}, status=429, headers={"Retry-After": "2"})
        if ours and "watch" in query and self.stale_watches:
            self.stale_watches -= 1
            query["resourceVersion"] = "1"
        headers = {name: request.headers[name] for name in ("Authorization", "Content-Type")}
        url, body = self._cluster.server + request.path, await request.read()
        try:
            upstream = await self._http.request(request.method, url, params=query, data=body, headers=headers)
            self.statuses[upstream.status] += 1
            if ours and request.method == "POST" and self.lost_answers:
                self.lost_answers -= 1
                await upstream.read()
                return web.Response(status=502)
            if "watch" not in query or upstream.status != 200:
                return web.Response(status=upstream.status, body=await upstream.read())
        except (aiohttp.ClientError, RuntimeError):
            return web.Response(status=502)
        response = web.StreamResponse()
        with suppress(aiohttp.ClientError, ConnectionError):
            await response.prepare(request)
            async for chunk in upstream.content.iter_any():
                self.statuses[410] += b'"code":410' in chunk
                await self.watches_flow.wait()
                await response.write(chunk)
        upstream.close()
        return response
