"""JSON requests to the API server. Credentials come from the kubernetes library; its typed client costs
twice the CPU a write, so the requests themselves go straight through aiohttp."""

import asyncio
import os
import ssl
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import aiohttp
import orjson
from aiohttp.connector import Connection

from submgr_core import problems
from submgr_core.work import TryAgain

Json = dict[str, Any]
Key = tuple[str, str]
"""Namespace (empty for a cluster-scoped kind) and name."""

GROUP = "submgr.ricplt"
_POD_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")
_CREDENTIALS_MAX_AGE = 60.0
_PAGE = "1000"


@dataclass(frozen=True)
class Kind:
    name: str
    plural: str
    api_version: str = f"{GROUP}/v1"

    def path(self, namespace: str = "", name: str = "", subresource: str = "") -> str:
        root = "/apis/" if "/" in self.api_version else "/api/"
        parts = (("namespaces", namespace) if namespace else ()) + (self.plural, name, subresource)
        return root + self.api_version + "".join("/" + quote(part, safe="") for part in parts if part)

    def new(self, namespace: str, name: str, **metadata: Any) -> Json:
        """The head of an object of this kind."""
        where = {"namespace": namespace} if namespace else {}
        return {"apiVersion": self.api_version, "kind": self.name, "metadata": {"name": name, **where, **metadata}}


def key_of(obj: Json) -> Key:
    return obj["metadata"].get("namespace", ""), obj["metadata"]["name"]


class ApiError(TryAgain):
    """A refused or failed request. With status 0 there was no answer, and a write may or may not have happened."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class NoCredentials(Exception):
    pass


class _Connector(aiohttp.TCPConnector):
    """Connecting takes time, in which the Lease can end, so a write asks again once it has its connection."""

    fence: ContextVar[Callable[[], None] | None] = ContextVar("fence", default=None)

    async def connect(self, *arguments: Any, **options: Any) -> Connection:
        connection = await super().connect(*arguments, **options)
        try:
            if check := self.fence.get():
                check()
        except ApiError:
            connection.release()
            raise
        return connection


class Api:
    """One connection pool to the API server; use it as an async context manager."""

    def __init__(self) -> None:
        self.namespace = "default"
        """The namespace of our pod or of the kubeconfig's context."""
        self.may_write: Callable[[], bool] = lambda: True
        self._server = ""
        self._options: Json = {}
        self._certificates: tuple[object, ...] = ()
        self._authorization: dict[str, str] = {}
        self._logged_in_at = 0.0

    async def __aenter__(self) -> "Api":
        await self._log_in()
        self._session = aiohttp.ClientSession(
            connector=_Connector(limit=0, keepalive_timeout=60),
            headers={"User-Agent": "submgr-operator", "Accept-Encoding": "identity"},
            cookie_jar=aiohttp.DummyCookieJar(),
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def get(self, path: str, timeout: float = 10.0, **query: str) -> Json:
        return await self.request("GET", path, query=query, timeout=timeout)

    async def pages(self, path: str) -> AsyncIterator[Json]:
        """One consistent list, a page at a time."""
        query = {"limit": _PAGE}
        while True:
            yield (page := await self.get(path, 60.0, **query))
            if not page["metadata"].get("continue"):
                return
            query["continue"] = page["metadata"]["continue"]

    async def create(self, kind: Kind, obj: Json, timeout: float = 10.0) -> Json:
        return await self.request("POST", kind.path(key_of(obj)[0]), obj, timeout=timeout)

    async def patch(self, kind: Kind, key: Key, patch: Json, timeout: float = 10.0) -> Json:
        """A JSON merge patch. With `metadata.resourceVersion` in it, it applies to that version only."""
        return await self.request("PATCH", kind.path(*key), patch, timeout=timeout)

    async def put_status(self, kind: Kind, key: Key, version: str, status: Json) -> Json:
        body = {**kind.new(*key, resourceVersion=version), "status": status}
        return await self.request("PUT", kind.path(*key, "status"), body)

    async def delete(self, kind: Kind, key: Key, uid: str = "", timeout: float = 10.0) -> Json | None:
        """Delete the object (only the one with this `uid`, if given). Returns it while finalizers hold it."""
        try:
            options = {"preconditions": {"uid": uid}} if uid else {}
            answer = await self.request("DELETE", kind.path(*key), options, timeout=timeout)
        except ApiError as error:
            if error.status in (404, 409):
                return None
            raise
        return answer if answer.get("metadata", {}).get("finalizers") else None

    async def request(
        self,
        method: str,
        path: str,
        body: Json | None = None,
        *,
        query: dict[str, str] | None = None,
        timeout: float = 10.0,
        fenced: bool = True,
    ) -> Json:
        """Raises ApiError. A `fenced` write is refused here unless this replica leads."""
        deadline = time.monotonic() + timeout
        check = self._check_lease if fenced and method != "GET" else None
        while True:
            if check:
                check()
            limit = aiohttp.ClientTimeout(total=max(deadline - time.monotonic(), 0.1), ceil_threshold=3600)
            fence = _Connector.fence.set(check)
            try:
                async with self.open(method, path, body, query, limit) as response:
                    answer: Json = orjson.loads(await response.read())
                    return answer
            except ApiError as error:
                # Both were turned away before they had any effect, so sending them again is safe.
                if error.status not in (401, 429) or time.monotonic() + 1.5 > deadline:
                    raise
                await asyncio.sleep(1.0)
            finally:
                _Connector.fence.reset(fence)

    @asynccontextmanager
    async def open(
        self, method: str, path: str, body: Json | None, query: dict[str, str] | None, limit: aiohttp.ClientTimeout
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        """A successful response whose body is still to be read."""
        try:
            if time.monotonic() - self._logged_in_at > _CREDENTIALS_MAX_AGE:
                await self._log_in()
            media = "application/merge-patch+json" if method == "PATCH" else "application/json"
            async with self._session.request(
                method,
                self._server + path,
                params=query,
                data=None if body is None else orjson.dumps(body),
                headers={"Content-Type": media, **self._authorization},
                timeout=limit,
                **self._options,
            ) as response:
                if response.status < 300:
                    yield response
                    return
                error = ApiError(response.status, _message(await response.read()))
        except (aiohttp.ClientError, OSError, orjson.JSONDecodeError, NoCredentials) as cause:
            error = ApiError(0, f"the API server is unreachable: {problems.describe(cause)}")
        if error.status == 401:
            self._logged_in_at = min(self._logged_in_at, time.monotonic() - _CREDENTIALS_MAX_AGE + 0.5)
        if error.status not in (404, 409, 410):
            problems.report("api_server_read" if method == "GET" else "api_server_write", str(error))
        raise error

    def _check_lease(self) -> None:
        if not self.may_write():
            raise ApiError(503, "this replica does not hold the Lease")

    async def _log_in(self) -> None:
        """Read the credentials afresh, since tokens and certificates rotate."""
        from kubernetes.aio import client, config

        self._logged_in_at = time.monotonic()
        found = client.Configuration()
        try:
            if "KUBERNETES_SERVICE_HOST" in os.environ and not os.environ.get("KUBECONFIG"):
                config.load_incluster_config(found)
                self.namespace = _POD_NAMESPACE.read_text().strip()
            else:
                named = os.environ.get("KUBECONFIG") or "~/.kube/config"
                loader = await config.load_kube_config(named, client_configuration=found, persist_config=False)
                self.namespace = loader.current_context["context"].get("namespace", "default")
            files = (found.ssl_ca_cert, found.cert_file, found.key_file)
            certificates = (found.verify_ssl, *(file and Path(file).read_bytes() for file in files))
            if certificates != self._certificates:  # a new context would not reuse the open connections
                self._options = {"ssl": _tls(found), "server_hostname": found.tls_server_name, "proxy": found.proxy}
                self._certificates = certificates
        except Exception as error:
            raise NoCredentials(f"no usable Kubernetes credentials ({error}); set KUBECONFIG or run in a pod") from None
        self._server = found.host.rstrip("/")
        token = found.api_key.get("BearerToken")
        self._authorization = {"Authorization": token.strip()} if token else {}


def _tls(found: Any) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=found.ssl_ca_cert)
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # many clusters' own CAs lack key identifiers
    if found.cert_file:
        context.load_cert_chain(found.cert_file, found.key_file)
    if not found.verify_ssl:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    return context


def _message(body: bytes) -> str:
    try:
        return str(orjson.loads(body)["message"])
    except (orjson.JSONDecodeError, KeyError, TypeError):
        return body[:200].decode(errors="replace").strip()
