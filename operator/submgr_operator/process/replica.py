"""One replica of a service: it leads whenever it holds the Lease."""

import asyncio
import contextlib
import logging
import os
import signal
import socket
import time
from collections.abc import Callable, Coroutine, Iterator, Sequence
from typing import Any

from submgr_core.work import backoff, first_of
from submgr_operator.kube.api import GROUP, Api, ApiError, Kind
from submgr_operator.kube.events import Events
from submgr_operator.kube.faults import Faults
from submgr_operator.kube.informer import Informer
from submgr_operator.kube.lease import Lease
from submgr_operator.kube.lease_owner import keep_owned
from submgr_operator.process.lag import LoopLag

log = logging.getLogger(__name__)
POD = Kind("Pod", "pods", "v1")
LEADER_LABEL = f"{GROUP}/leader"
DRAIN_SECONDS = 10.0
_LABEL_CHECK_SECONDS = 30.0
_PROXY_SECONDS = 1.2
"""kube-proxy changes its rules at most once a second."""
_LINGER_SECONDS = 5.0
Job = Coroutine[Any, Any, None]


class Replica:
    """`service` names the Lease and is the value of the leader's pod label. `address` is where this replica listens."""

    def __init__(
        self, api: Api, service: str, namespace: str, address: str, informers: Sequence[Informer[Any]]
    ) -> None:
        self._api = api
        self._service = service
        # Compose set-ups define POD_NAME too, without there being a pod.
        self._pod = (
            os.environ.get("POD_NAME", "") if {"KUBERNETES_SERVICE_HOST", "POD_NAMESPACE"} & set(os.environ) else ""
        )
        self._pod_namespace = os.environ.get("POD_NAMESPACE") or api.namespace
        self.informers = informers
        self.events = Events(api)
        self.lag = LoopLag()
        self._label = asyncio.Event()
        self._labelled = asyncio.Event()
        self._serving = False
        self.stopping = asyncio.Event()
        self.caches_read = asyncio.Event()
        """Set once the caches hold everything that was written before the present term began."""
        self.on_standby: Callable[[], None] = lambda: None
        self.lease = Lease(api, namespace, service, os.environ.get("POD_NAME") or f"{socket.gethostname()}/{address}")
        api.may_write = self.lease.held

    @property
    def ready(self) -> bool:
        """A standby is ready too, or a rollout would never finish."""
        return all(informer.synced for informer in self.informers)

    @property
    def serves(self) -> bool:
        return self._serving and self.lease.held()

    @property
    def stuck(self) -> list[str]:
        return [informer.kind.name for informer in self.informers if informer.stuck]

    async def run(self, lead: Callable[[], Job], *background: Job) -> None:
        """Run until `stopping` is set. `lead` waits for `caches_read`, calls `serving` once it can take requests,
        and returns after `stopping` is set and its work in flight is done. It is cancelled when the Lease is lost, and
        called afresh when that is won again. If any part dies, this raises and the process ends."""
        asyncio.get_running_loop().set_exception_handler(_on_loop_error)
        # Trying first lets a lone replica use its first listing instead of needing a second.
        since = time.monotonic() if await self.lease.try_acquire() else None
        if self._pod:
            background = (*background, keep_owned(self._api, self.lease))
        await first_of(self._terms(lead, since), self._keep_label(), self.events.run(), self.lag.run(), *background)
        led = self.lease.held()
        await self.lease.release()
        if led and self._pod:
            # Until the Services have moved on, a pod that lives refuses a connection at once. librmr waits 7 s for
            # one that has vanished.
            await asyncio.sleep(_LINGER_SECONDS)

    async def reachable(self) -> None:
        """Return once the Services lead to this leader, as far as it can tell."""
        if self._pod:
            await self._labelled.wait()
            await asyncio.sleep(_PROXY_SECONDS)

    def serving(self) -> None:
        log.info("leading", extra={"identity": self.lease.identity})
        self._serving = True
        self._label.set()

    async def _terms(self, lead: Callable[[], Job], since: float | None) -> None:
        while not self.stopping.is_set():
            if since is None:
                log.info("standing by", extra={"identity": self.lease.identity})
                self._label.set()
                self.on_standby()
                await first_of(self.lease.acquire(), self.stopping.wait())
                since = time.monotonic()
            if self.lease.held():
                await first_of(self.lease.keep(), self._read_caches(since), lead(), self._drain_limit())
            self.caches_read.clear()
            self._labelled.clear()
            self._serving, since = False, None
            if not self.stopping.is_set():
                log.warning("lost the Lease; stopped sending", extra={"identity": self.lease.identity})

    async def _read_caches(self, since: float) -> None:
        """After that, and for the rest of the term, it shows the faults that the caches meet."""
        await asyncio.gather(*(informer.read_since(since) for informer in self.informers))
        self.caches_read.set()
        with contextlib.closing(Faults(self._api, self.informers, self.events)):
            await asyncio.Future()

    async def _drain_limit(self) -> None:
        await self.stopping.wait()
        if self._serving:
            await asyncio.sleep(DRAIN_SECONDS)
            log.warning("work in flight did not end within %g s; leaving it to the next leader", DRAIN_SECONDS)

    async def _keep_label(self) -> None:
        """The Services select the leader's pod by a label. A leader that died cannot remove its own."""
        failures = 0
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_LABEL_CHECK_SECONDS):  # someone may have edited the pods
                    await self._label.wait()
            self._label.clear()
            try:
                if self._pod:
                    await self._move_label()
                failures = 0
            except ApiError:
                failures += 1
                await asyncio.sleep(backoff(failures, first=0.2))
                self._label.set()

    async def _move_label(self) -> None:
        async def label(pod: str, value: str | None) -> None:
            patch = {"metadata": {"labels": {LEADER_LABEL: value}}}
            path, fenced = POD.path(self._pod_namespace, pod), value is not None
            try:
                # The status subresource can set labels too, and the right to it cannot change what a pod runs.
                await self._api.request("PATCH", f"{path}/status", patch, fenced=fenced)
            except ApiError as error:
                if error.status != 403:
                    raise
                await self._api.request("PATCH", path, patch, fenced=fenced)  # under the first release's Role

        serves = self.serves
        pods = await self._api.get(POD.path(self._pod_namespace), labelSelector=f"{LEADER_LABEL}={self._service}")
        labelled = [pod["metadata"]["name"] for pod in pods["items"]]
        if serves and self._pod not in labelled:  # This comes first, so that the Services never lack an endpoint.
            await label(self._pod, self._service)
        for name in labelled:
            if (name == self._pod) != self.serves:
                await label(name, None)
        if serves and self.serves:
            self._labelled.set()


def _on_loop_error(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    # After a pause, uvloop may go on with TLS on a socket that a timeout has closed. The request reports its own end.
    if context["message"] == "Fatal error on SSL protocol":
        log.debug("a TLS connection broke: %r", context.get("exception"))
    else:
        loop.default_exception_handler(context)


@contextlib.contextmanager
def on_termination(callback: Callable[[], None]) -> Iterator[None]:
    loop, numbers = asyncio.get_running_loop(), (signal.SIGTERM, signal.SIGINT)
    for number in numbers:
        loop.add_signal_handler(number, callback)
    try:
        yield
    finally:
        for number in numbers:
            loop.remove_signal_handler(number)
