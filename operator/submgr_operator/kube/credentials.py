"""The `kubernetes` package's client, logged in from the pod's service account or from a kubeconfig."""

import os
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import aiohttp
from aiohttp.connector import Connection

_POD_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")

before_sending: ContextVar[Callable[[], None] | None] = ContextVar("before_sending", default=None)
"""Called once a request has its connection, and may raise to stop it. The Lease can end while we connect."""


chosen_cluster: ContextVar[tuple[Path | None, str]] = ContextVar("chosen_cluster", default=(None, ""))
"""What the command line's --kubeconfig and --context name. It holds for every client that the command makes."""


class NoCredentials(Exception):
    pass


class Credentials:
    """Without a `kubeconfig`, the one from the command line is used, or else that of the environment."""

    def __init__(self, kubeconfig: Path | None, response_class: type[aiohttp.ClientResponse]) -> None:
        chosen_file, self._context = chosen_cluster.get()
        self.client: Any = None
        self.namespace = "default"
        self._kubeconfig = str(kubeconfig or chosen_file or os.environ.get("KUBECONFIG") or "")
        self._response_class = response_class
        self._route: list[object] = []
        """What the open connections were made with."""

    async def load(self) -> None:
        """Read them afresh. Raises NoCredentials, and then those that we had stay in use."""
        from kubernetes.aio import client, config

        found = client.Configuration()
        found.disable_strict_ssl_verification = True  # many clusters' own CAs lack key identifiers
        try:
            if "KUBERNETES_SERVICE_HOST" in os.environ and not (self._kubeconfig or self._context):
                config.load_incluster_config(found)
                self.namespace = _POD_NAMESPACE.read_text().strip()
            else:
                path = self._kubeconfig or "~/.kube/config"
                loader = await config.load_kube_config(path, self._context or None, found, persist_config=False)
                self.namespace = loader.current_context["context"].get("namespace", "default")
            # The package only logs the failure of an exec plug-in, and goes on without credentials.
            if self.client and not _identifies(found) and _identifies(self.client.configuration):
                raise ValueError("the kubeconfig gave neither a token nor a certificate")
            files = (found.ssl_ca_cert, found.cert_file, found.key_file)
            route = [found.verify_ssl, found.tls_server_name, found.proxy]
            route += [file and Path(file).read_bytes() for file in files]
            fresh = None if route == self._route else client.ApiClient(found)
        except Exception as error:
            raise NoCredentials(f"no usable Kubernetes credentials ({error}); set KUBECONFIG or run in a pod") from None
        if fresh is None:  # a new token needs no new connections, so the watches go on
            self.client.configuration = found
            return
        fresh.user_agent = "submgr-operator"
        found.client_session_kwargs = {
            "connector": _Connector(ssl=fresh.rest_client.ssl_context, limit=0, keepalive_timeout=60),
            "response_class": self._response_class,
            "read_bufsize": 2**16,
            "trust_env": False,
        }
        old, self.client, self._route = self.client, fresh, route
        if old:
            await _close(old)

    async def close(self) -> None:
        await _close(self.client)


async def _close(client: Any) -> None:
    await client.close()
    await client.rest_client.configuration.client_session_kwargs["connector"].close()


def _identifies(configuration: Any) -> bool:
    return bool(configuration.api_key or configuration.cert_file)


class _Connector(aiohttp.TCPConnector):
    async def connect(self, *arguments: Any, **options: Any) -> Connection:
        connection = await super().connect(*arguments, **options)
        try:
            if check := before_sending.get():
                check()
        except Exception:
            connection.release()
            raise
        return connection
