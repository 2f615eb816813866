"""Running a service under kopf: what the handlers of both services have in common."""

import asyncio
import itertools
import math
from collections.abc import Callable, Coroutine
from typing import Any, cast

import kopf

from submgr_core.work import first_of
from submgr_operator.kube.api import GROUP, Api, ApiError
from submgr_operator.kube.informer import Informer
from submgr_operator.kube.relay import Relay, report_missing_crd
from submgr_operator.process.replica import Replica, on_termination

_RETRY_SECONDS = 0.5


class _NoDiffBase(kopf.MultiDiffBaseStorage):
    """Only change handlers need a diff, and building one takes a third of an event's CPU."""

    def build(self, **_: Any) -> kopf.BodyEssence:
        return {}


def configure(settings: kopf.OperatorSettings) -> None:
    """kopf watches and dispatches. It writes nothing, and needs no rights beyond our own kinds."""
    settings.posting.enabled = False
    settings.scanning.disabled = True
    settings.persistence.diffbase_storage = _NoDiffBase([])
    settings.persistence.progress_storage = kopf.MultiProgressStorage([])
    settings.persistence.finalizer = "not used"  # no object can have this one, so kopf never sets out to remove it
    settings.queueing.idle_timeout = 0.05
    settings.queueing.exit_timeout = 0.5
    settings.networking.error_backoffs = itertools.repeat(_RETRY_SECONDS)
    settings.networking.request_timeout = None  # the relay has deadlines of its own
    settings.watching.initial_streaming = False  # The relay lists when kopf does.
    settings.watching.inactivity_timeout = math.inf
    settings.process.ultimate_exiting_timeout = None


def hand_over(event: kopf.RawEvent, informer: Informer[Any]) -> None:
    """Give an event to its kind's cache. kopf leaves the object in a reference cycle, so the parts that can be large
    are taken out of it, or they would stay until the next garbage collection."""
    informer.on_event(event)
    obj = event["object"]
    obj.pop("spec", None)
    obj.pop("status", None)
    obj["metadata"].pop("annotations", None)


class Runtime:
    """Runs `serve` from kopf's start-up to its clean-up. Whichever of the two ends first ends the other."""

    def __init__(self, api: Api, replica: Replica, serve: Callable[[], Coroutine[Any, Any, None]]) -> None:
        self._api = api
        self._replica = replica
        self._serve = serve
        self._relay = Relay(api, replica.informers)
        self._serving: asyncio.Task[None] | None = None
        self._ended = asyncio.Event()

    async def run(self, registry: kopf.OperatorRegistry, namespace: str = "", **memo: object) -> None:
        """Run the handlers of `registry`. Their `memo` has this object as `runtime`, and whatever else is given."""
        earlier = asyncio.all_tasks()
        tasks = await kopf.spawn_tasks(
            registry=registry,
            memo=kopf.Memo(runtime=self, **memo),
            standalone=True,
            # Without an identity kopf looks up the user's name, and a container's user has none.
            identity=cast(Any, self._replica.lease.identity),
            clusterwide=not namespace,
            namespaces=[namespace] if namespace else [],
            stop_flag=self._ended,
        )
        # On a signal kopf would end the watches at once, but a leader needs them to finish its work in flight.
        with on_termination(self._replica.stopping.set):
            await kopf.run_tasks(tasks, ignored=earlier)
        if self._serving:
            self._serving.result()

    def log_in(self) -> kopf.AiohttpSession:
        return kopf.AiohttpSession(server=self._api.server, aiohttp_session=self._relay.session())

    async def start(self) -> None:
        """Start serving, and return once our CRDs are installed, since kopf looks for them only once."""
        self._serving = asyncio.create_task(first_of(self._serve(), self._relay.until_misused()))
        self._serving.add_done_callback(lambda _: self._ended.set())
        while not await self._crds_installed():
            for informer in self._replica.informers:
                informer.note_activity()
            await asyncio.sleep(_RETRY_SECONDS)

    async def stop(self) -> None:
        self._replica.stopping.set()
        await self._ended.wait()

    async def _crds_installed(self) -> bool:
        try:
            listed = any(group["name"] == GROUP for group in (await self._api.get("/apis"))["groups"])
            served = (await self._api.get(f"/apis/{GROUP}/v1"))["resources"] if listed else []
        except ApiError as error:
            await asyncio.sleep(error.retry_after)
            return False
        missing = {informer.kind.name for informer in self._replica.informers} - {one["kind"] for one in served}
        for kind in missing:
            report_missing_crd(kind)
        return not missing
