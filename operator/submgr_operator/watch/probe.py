"""`submgr status --probe`: sharing every running report for a while, and counting what comes."""

import asyncio
import logging
import time
from collections.abc import Iterator

from submgr_core import e2sm, hosts
from submgr_operator.commands import CommandError, text
from submgr_operator.kube.api import Api, Json, Key
from submgr_operator.subscriptions.store import Stored
from submgr_operator.watch import WatchError
from submgr_operator.watch.address import Address
from submgr_operator.watch.membership import Membership
from submgr_operator.watch.receiver import State, Stream
from submgr_operator.watch.session import Session

MOST_SUBSCRIPTIONS = 2000
"""Each costs a resource and a change of routes."""
_PATIENCE_SECONDS = 6.0
"""For the next of our subscriptions to be established, and then for anyone to connect to us."""
_LOOK_EVERY = 0.1
_PERIODS_TO_JUDGE = 2
_SLACK = 1.5


class _Discard:
    def add(self, stream: Stream, rows: list[e2sm.Row]) -> None:
        pass


async def probe(api: Api, objects: list[Json], seconds: float, listen: Address | None, bind: str, home: str) -> Json:
    """`home` is the namespace for the probe's own subscriptions."""
    subjects = [one for one in map(Stored.parse, objects) if not (one.watcher or one.deleting) and _reports(one)]
    if len(subjects) > MOST_SUBSCRIPTIONS:
        raise CommandError(f"a probe takes up to {MOST_SUBSCRIPTIONS:,} subscriptions, not {len(subjects):,}; give -n")
    logging.getLogger("submgr_operator.watch.receiver").setLevel(logging.ERROR)  # Its notes are about the values.
    session = Session(api, _Discard())
    try:
        async with session.opened(listen, bind):
            return await _Probe(session, home or api.namespace, subjects).run(seconds)
    except WatchError as error:
        raise CommandError(str(error)) from None


def _reports(subject: Stored) -> dict[int, Json]:
    """The items that can be shared, by instance id. Only what the node runs is, so that it gets no request."""
    status = subject.status
    current = status.get("items", ()) if status.get("observedGeneration") == subject.generation else ()
    running = {one["id"]: one["instanceId"] for one in current if one["state"] == "Active"}
    reports = (item for item in subject.spec["items"] if item["actions"][0]["type"] == "report")
    return {running[item["id"]]: item for item in reports if item["id"] in running}


class _Probe:
    def __init__(self, session: Session, home: str, subjects: list[Stored]) -> None:
        self._session = session
        self._subjects = subjects
        terms = {"xapp": {"host": session.host, "rmrPort": session.port, "registered": False}}
        self._membership = Membership(session.api, home, terms, session.end)
        self._before: dict[Stream, int] = {}
        self._started = 0.0

    async def run(self, seconds: float) -> Json:
        session, mirror = self._session, self._membership.mirror
        await mirror.load()
        mirror.listeners.append(lambda key: session.receiver.show(key, mirror.items.get(key)))
        session.start(mirror.follow())
        try:
            tasks = [session.start(self._membership.keep_alive()), session.start(self._listen(self._join(), seconds))]
            await session.wait()
            for task in tasks:
                task.cancel()
            listened = time.monotonic() - self._started if self._started else 0.0
            items = list(self._judge(listened))
            failure = session.reason or self._why_not_joined(items)
            return {"seconds": round(listened, 1), "failure": failure or None, "items": items}
        finally:
            await self._membership.leave()

    def _join(self) -> int:
        """Ask for each instance id once, and give their number."""
        joined: set[int] = set()
        for subject in self._subjects:
            if items := {id: item for id, item in _reports(subject).items() if id not in joined}:
                joined.update(items)
                # If the subject relies on a static route, a route for the probe would take that one's place.
                spec = {
                    "node": subject.node,
                    "ranFunctionId": subject.function,
                    "route": subject.spec.get("route", True),
                }
                self._membership.want(self._key(subject), spec | {"items": list(items.values())})
        return len(joined)

    def _key(self, subject: Stored) -> Key:
        return self._membership.key("/".join(subject.key))

    def _active(self) -> list[Stream]:
        return [one for one in self._session.receiver.streams() if one.state is State.ACTIVE]

    async def _listen(self, wanted: int, seconds: float) -> None:
        receiver, active, progressed = self._session.receiver, 0, time.monotonic()
        heard_by = None
        while not (active == wanted or time.monotonic() - progressed > _PATIENCE_SECONDS) or (
            active and not receiver.frames
        ):
            await asyncio.sleep(_LOOK_EVERY)
            if len(self._active()) > active:
                active, progressed = len(self._active()), time.monotonic()
                heard_by = heard_by or progressed + _PATIENCE_SECONDS
            # A route to an address that drops connections stalls E2 Termination. The operator calls us each second.
            if heard_by and not receiver.frames and time.monotonic() > heard_by:
                address = hosts.join(self._session.host, self._session.port)
                return self._session.end(f"No one has connected to {address}. Check --listen and firewalls.")
        if active:
            self._before, self._started = {one: one.indications for one in self._active()}, time.monotonic()
            await asyncio.sleep(seconds)
        return None

    def _judge(self, seconds: float) -> Iterator[Json]:
        streams = {one.instance_id: one for one in self._active() if one in self._before}
        for subject in self._subjects:
            for instance_id, item in _reports(subject).items():
                found = {"subscription": "/".join(subject.key), "item": item["id"], "instanceId": instance_id}
                if stream := streams.get(instance_id):
                    count = stream.indications - self._before[stream]
                    found |= {"indications": count, "periodSeconds": stream.period}
                    yield found | {"verdict": verdict(count, seconds, stream.period, len(item["actions"]))}
                else:
                    yield found | {"indications": None, "periodSeconds": None, "verdict": "NotJoined"}

    def _why_not_joined(self, items: list[Json]) -> str:
        if not (missed := sum(one["verdict"] == "NotJoined" for one in items)):
            return ""
        statuses = (item for one in self._membership.mirror.items.values() for item in one.status.get("items", ()))
        late = f"the operator had not done so after {_PATIENCE_SECONDS:g} s, or they changed meanwhile; try again"
        why = next((item["message"] for item in statuses if "message" in item), late)
        return f"It could not share {text.counted(missed, 'item')}: {why}."


def verdict(count: int, seconds: float, period: float | None, actions: int) -> str:
    """A node may send an indication for each action. One period more allows for the edges of the time."""
    if period and count > actions * (_SLACK * seconds / period + 1):
        return "TooMany"
    if count:
        return "Delivering"
    if period is None:
        return "NoEvent"
    return "Silent" if seconds >= _PERIODS_TO_JUDGE * period else "NotDue"
