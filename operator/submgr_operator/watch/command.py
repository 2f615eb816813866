"""`submgr watch`: its parts wired together, from the choice of a target to the exit status."""

import asyncio
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from submgr_core import hosts
from submgr_operator.kube.api import Api
from submgr_operator.watch import WatchError, targets
from submgr_operator.watch.address import Address
from submgr_operator.watch.display import Display
from submgr_operator.watch.measure import Measure
from submgr_operator.watch.membership import Membership
from submgr_operator.watch.notes import Silence
from submgr_operator.watch.receiver import Receiver, State, Stream
from submgr_operator.watch.recorder import Playback, Recorder
from submgr_operator.watch.session import Session
from submgr_operator.watch.targets import Join, Subscribe

_REFRESH_SECONDS = 0.25
_CONTACT_SECONDS = 6.0
_BUFFERED_BYTES = 256 * 1024
_UNREACHABLE = (
    "neither E2 Termination nor the operator has connected to {}, and a route to a dead address slows other xApps; "
    "check --listen and firewalls, and that the host is in the operator's controls.unregisteredHosts"
)


@dataclass(frozen=True, slots=True)
class Options:
    """With no name, nodes or selector, it shows what is declared for `listen`."""

    name: str = ""
    nodes: tuple[str, ...] = ()
    selector: str | None = None
    measure: Measure = field(default_factory=Measure)
    namespace: str = ""
    output: str = ""
    count: int | None = None
    duration: float | None = None
    listen: Address | None = None
    bind: str = ""
    record: Path | None = None


async def watch(options: Options) -> int:
    async with Api() as api:
        return await Watch(api, options).run()


async def print_recording(path: Path, form: str, count: int | None) -> int:
    """Unlike a live watch, this waits for a slow reader."""
    playback, ended = Playback(path), asyncio.Event()
    display = Display(form, lambda: receiver.streams(), ended.set)
    receiver: Receiver = Receiver(display.output, playback.function, count, ended.set)
    try:
        with closing(display):
            for _ in playback.feed(receiver):
                await display.wait_for_reader(_BUFFERED_BYTES)
                if ended.is_set():
                    break
        await display.wait_for_reader(0)
    except WatchError as error:
        return await display.give_up(error)
    return await display.sum_up(receiver, "")


class Watch:
    def __init__(self, api: Api, options: Options) -> None:
        self._options = options
        self._display = Display(options.output, lambda: self._session.receiver.streams(), lambda: self._session.end())
        self._recorder: Recorder | None = None
        self._session: Session = Session(api, self._display.output, options.selector or "", options.count)
        self._failure = ""

    async def run(self) -> int:
        options, session, display = self._options, self._session, self._display
        subscribes = bool(options.nodes) or options.selector is not None
        try:
            with self._recording():
                async with session.opened(options.listen, options.bind, needs_nodes=subscribes):
                    await self._watch(subscribes)
        except WatchError as error:
            return await display.give_up(error)
        return await display.sum_up(session.receiver, session.reason) or int(bool(self._failure))

    @contextmanager
    def _recording(self) -> Iterator[None]:
        if self._options.record:
            self._recorder = Recorder(self._options.record, self._session.nodes.listed, self._fail)
            self._session.receiver.tap = self._recorder
        with closing(self._recorder) if self._recorder else nullcontext():
            yield

    async def _watch(self, subscribes: bool) -> None:
        options, session = self._options, self._session
        terms = {"xapp": {"host": session.host, "rmrPort": session.port, "registered": False}}
        membership = Membership(session.api, options.namespace or session.api.namespace, terms, self._fail)
        silence = Silence(session.api, session.receiver, self._display.say)
        try:
            if subscribes or options.name:
                await membership.mirror.load()
                session.start(membership.mirror.follow())
            if subscribes:
                Subscribe(session, membership, options.measure, options.nodes).start()
            elif options.name:
                await Join(session, membership).start(options.name, options.namespace)
            else:
                await targets.declared(session, options.namespace)
                if not any(session.receiver.streams()):
                    self._display.say(
                        f"submgr: no subscription has {hosts.join(session.host, session.port)} as its xApp yet"
                    )
            jobs = [membership.keep_alive(), silence.until_hopeless(), self._until_unreachable(membership)]
            jobs += [asyncio.sleep(options.duration)] if options.duration else []
            jobs += [self._refresh()]
            tasks = list(map(session.start, jobs))
            await session.wait()
            for task in tasks:
                task.cancel()
            if not session.receiver.indications and not self._failure:
                await silence.last_word()
        finally:
            self._display.close()
            await membership.leave()

    async def _until_unreachable(self, membership: Membership) -> None:
        """A route to an address that drops connections stalls E2 Termination for every xApp, so it must not stay.
        The operator probes an allowed watcher each second, which tells a wrong address from a node with no news."""
        session, receiver, own = self._session, self._session.receiver, membership.mirror.items

        def routed() -> list[Stream]:
            return [one for one in receiver.streams() if one.state is State.ACTIVE and one.resource in own]

        while True:
            frames = receiver.frames
            while not (streams := routed()):
                await asyncio.sleep(_REFRESH_SECONDS)
            uids = {one.uid for one in own.values()}
            await asyncio.sleep(_CONTACT_SECONDS + min(stream.period or 0 for stream in streams))
            if receiver.frames == frames and routed():
                return self._fail(_UNREACHABLE.format(hosts.join(session.host, session.port)))
            # If the address falls silent later, the operator deletes the subscriptions, and they are made again.
            while not uids.isdisjoint(one.uid for one in own.values()):
                await asyncio.sleep(_REFRESH_SECONDS)

    async def _refresh(self) -> None:
        while True:
            self._display.refresh()
            if self._recorder:
                self._recorder.flush()
            await asyncio.sleep(_REFRESH_SECONDS)

    def _fail(self, reason: str) -> None:
        self._failure = reason
        self._session.end(reason)
