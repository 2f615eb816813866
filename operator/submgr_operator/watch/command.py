"""`submgr watch`: its parts wired together, from the choice of a target to the exit status."""

import asyncio
import logging
from dataclasses import dataclass, field
from datetime import UTC, datetime

from submgr_core import hosts
from submgr_operator.commands.text import printable
from submgr_operator.kube.api import Api
from submgr_operator.watch import WatchError, targets
from submgr_operator.watch.address import Address
from submgr_operator.watch.formats import Lines
from submgr_operator.watch.measure import Measure
from submgr_operator.watch.membership import Membership
from submgr_operator.watch.notes import Notes, Silence
from submgr_operator.watch.outlet import Outlet
from submgr_operator.watch.receiver import State, Stream
from submgr_operator.watch.session import Session
from submgr_operator.watch.table import LiveTable
from submgr_operator.watch.targets import Join, Subscribe
from submgr_operator.watch.wide import Wide

_REFRESH_SECONDS = 0.25
_CONTACT_SECONDS = 6.0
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


async def watch(options: Options) -> int:
    async with Api() as api:
        return await Watch(api, options).run()


class Watch:
    def __init__(self, api: Api, options: Options) -> None:
        self._options = options
        self._stdout = Outlet(1, on_closed=lambda: self._session.end())
        self._stderr = Outlet(2)
        form = options.output or ("table" if self._stdout.terminal else "csv")
        self._table = LiveTable(self._stdout) if form == "table" else None
        self._wide = Wide(self._stdout, lambda: self._session.receiver.streams()) if form == "wide" else None
        output = self._table.latest if self._table else self._wide or Lines(form, self._stdout)
        self._session: Session = Session(api, output, options.selector or "", options.count)
        self._failure = ""

    async def run(self) -> int:
        logging.basicConfig(level=logging.WARNING, handlers=[Notes(self._say)], force=True)
        options, session = self._options, self._session
        subscribes = bool(options.nodes) or options.selector is not None
        try:
            async with session.opened(options.listen, options.bind, needs_nodes=subscribes):
                await self._watch(subscribes)
        except WatchError as error:
            self._say(f"submgr: {printable(str(error))}")
            return 1
        else:
            await self._stdout.drain()
            self._say(f"submgr: {self._summary()}")
            return 0 if session.receiver.indications and not self._failure and not self._stdout.failed else 1
        finally:
            await self._stdout.drain()
            await self._stderr.drain()

    async def _watch(self, subscribes: bool) -> None:
        options, session = self._options, self._session
        terms = {"xapp": {"host": session.host, "rmrPort": session.port, "registered": False}}
        membership = Membership(session.api, options.namespace or session.api.namespace, terms, self._fail)
        silence = Silence(session.api, session.receiver, self._say)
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
                    self._say(f"submgr: no subscription has {hosts.join(session.host, session.port)} as its xApp yet")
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
            if self._table:
                self._table.close()
            if self._wide:
                self._wide.flush()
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
            if self._table:
                self._table.refresh()
            if self._wide:
                self._wide.flush(datetime.now(UTC))
            await asyncio.sleep(_REFRESH_SECONDS)

    def _say(self, text: str) -> None:
        if self._table and self._stdout.terminal and self._stderr.terminal:
            self._table.print_above(text)
        else:
            self._stderr.write(f"{text}\n".encode(errors="backslashreplace"))

    def _fail(self, reason: str) -> None:
        self._failure = reason
        self._session.end(reason)

    def _summary(self) -> str:
        receiver, error = self._session.receiver, self._stdout.error
        parts = [printable(self._session.reason)] if self._session.reason else []
        parts += [f"the output was closed ({error.strerror})"] if error else []
        if not receiver.indications:
            return "; ".join([*parts, "nothing came"])
        parts.append(f"{_counted(receiver.indications, 'indication')} with {_counted(receiver.rows, 'row')}")
        parts += [f"{receiver.undecoded} could not be decoded"] if receiver.undecoded else []
        if dropped := self._table.latest.refused if self._table else self._stdout.dropped:
            why = "the table was full" if self._table else "the output did not take them"
            parts.append(f"{_counted(dropped, 'row')} dropped because {why}")
        return "; ".join(parts)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
