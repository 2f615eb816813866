"""The `kubernetes` package's client, logged in as kubectl would be, and kept so."""

import asyncio
import contextlib
import os
import ssl
import tempfile
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import aiohttp
from aiohttp.connector import Connection

from submgr_core import problems
from submgr_operator.kube import kubeconfig
from submgr_operator.kube.identity import Headers, Proof, Prover, impersonation
from submgr_operator.kube.kubeconfig import Choice, blaming
from submgr_operator.kube.kubeconfig import NoCredentials as NoCredentials
from submgr_operator.kube.route import Route

READ_EVERY = 60.0
LEAST_PAUSE = 0.5
"""The least time between two readings, however many requests are refused."""

before_sending: ContextVar[Callable[[], None] | None] = ContextVar("before_sending", default=None)
"""Called once a request has its connection, and may raise to stop it. The Lease can end while we connect."""


chosen_cluster: ContextVar[tuple[Path | None, str]] = ContextVar("chosen_cluster", default=(None, ""))
"""What the command line's --kubeconfig and --context name. It holds for every client that the command makes."""


class Credentials:
    """Without a `file`, the one from the command line is used, or else that of the environment. They are read again
    beside the requests, so that a slow plug-in never holds up the Lease's renewal."""

    def __init__(self, file: Path | None, response_class: type[aiohttp.ClientResponse]) -> None:
        chosen_file, self._context = chosen_cluster.get()
        self.client: Any = None
        self.namespace = "default"
        self.refused = asyncio.Event()
        """Set this after a 401."""
        self._file = file or chosen_file
        self._response_class = response_class
        self._prover = Prover()
        self._proof = Proof()
        self._route: Route | None = None

    async def open(self) -> None:
        """Raises NoCredentials."""
        try:
            self._first = kubeconfig.choose(self._file, self._context)
            await self._use(self._first, refused=False)
        except NoCredentials as error:
            raise NoCredentials(f"no usable Kubernetes credentials: {error}") from None
        self.namespace = self._first.context.namespace or "default"
        self._renewing = asyncio.create_task(self._renew())

    async def close(self) -> None:
        self._renewing.cancel()
        await _close(self.client)

    async def _renew(self) -> None:
        while True:
            # A plug-in that fails, or repeats an expired token, is tried again after ever longer pauses.
            pause = min(abs(self._proof.expires - time.time()), READ_EVERY)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    await self.refused.wait()
            try:
                await self._use(self._chosen_again(), self.refused.is_set())
            except NoCredentials as error:
                problems.report("credentials", f"the old Kubernetes credentials stay in use: {error}")
            self.refused.clear()
            await asyncio.sleep(LEAST_PAUSE)

    def _chosen_again(self) -> Choice:
        """`kubectl config use-context` in another terminal must not move a running command to another cluster."""
        first = self._first
        again = kubeconfig.choose(self._file, first.name) if first.name else first
        for key, old, new in (
            ("server", first.cluster.server, again.cluster.server),
            ("user", first.context.user, again.context.user),
            ("as", impersonation(first.user), impersonation(again.user)),
        ):
            if old != new:
                raise NoCredentials(f"`{key}` has changed in the context {first.name!r}; restart to follow it")
        return again

    async def _use(self, choice: Choice, refused: bool) -> None:
        route, acting_as = Route.of(choice), impersonation(choice.user)
        proof, old = await self._prover.proof(choice, route, refused), self.client
        # A new token needs no new connections, so the watches go on.
        if (route, proof.certificate_and_key) != (self._route, self._proof.certificate_and_key):
            self.client = self._connect(route, proof.certificate_and_key, acting_as)
        self._route, self._proof = route, proof
        self.client.default_headers.pop("Authorization", None)
        if proof.authorization:
            self.client.set_default_header("Authorization", proof.authorization)
        if old and old is not self.client:
            await _close(old)

    def _connect(self, route: Route, certificate_and_key: bytes, headers: Headers) -> Any:
        from kubernetes.aio import client

        settings = client.Configuration(host=route.server)
        settings.proxy, settings.tls_server_name = route.proxy or None, route.server_name or None
        settings.verify_ssl, settings.ca_cert_data = route.verify, route.authority.decode("ascii", "ignore") or None
        settings.disable_strict_ssl_verification = True  # many clusters' own CAs lack key identifiers
        with blaming("certificate-authority"):
            fresh = client.ApiClient(settings)
        tls = fresh.rest_client.ssl_context
        tls.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # Go trusts an authority that is not a root, too.
        if certificate_and_key:
            with (
                blaming("client-certificate and client-key are not a pair in PEM"),
                _as_file(certificate_and_key) as path,
            ):
                tls.load_cert_chain(path, password="")
        fresh.user_agent = "submgr-operator"
        fresh.rest_client.configuration.client_session_kwargs = {
            "connector": _Connector(ssl=tls, limit=0, keepalive_timeout=60),
            "headers": headers,
            "response_class": self._response_class,
            "read_bufsize": 2**16,
            "trust_env": False,
        }
        return fresh


@contextlib.contextmanager
def _as_file(secret: bytes) -> Iterator[str]:
    """`ssl` reads a key only from a file. On Linux that one is in memory, since a container has nowhere to write."""
    in_memory = hasattr(os, "memfd_create")
    with os.fdopen(os.memfd_create("key"), "wb") if in_memory else tempfile.NamedTemporaryFile() as file:
        file.write(secret)
        file.flush()
        yield f"/proc/self/fd/{file.fileno()}" if in_memory else file.name


async def _close(client: Any) -> None:
    await client.close()
    await client.rest_client.configuration.client_session_kwargs["connector"].close()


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
