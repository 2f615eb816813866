"""Routing Manager: its REST calls with the real one's statuses, its pushes over RMR, its restart, and faults."""

import asyncio
import itertools
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import aiohttp
import orjson
from aiohttp import web

from submgr_core.rmr import Frame
from submgr_core.rmr.frame import AWAITS_REPLY
from submgr_lab import LabError
from submgr_lab.ric.history import History
from submgr_lab.ric.pushes import Pusher
from submgr_lab.ric.routes import Reader, Routes
from submgr_lab.ric.service import Service
from submgr_lab.ric.web import Listener
from submgr_lab.ric.wire import Port
from submgr_lab.waiting import until

Kind = Literal["create", "update", "delete", "add", "remove", "debug"]
_HANDLE = "/ric/v1/handles/xapp-subscription-handle"
_SUBSCRIPTION_CALLS: dict[tuple[str, str], Kind] = {
    ("POST", _HANDLE): "create",
    ("PUT", _HANDLE): "update",
    ("DELETE", _HANDLE): "delete",
}
_ALL_CALLS: dict[tuple[str, str], Kind] = {
    **_SUBSCRIPTION_CALLS,
    ("POST", "/ric/v1/handles/addrmrroute"): "add",
    ("DELETE", "/ric/v1/handles/delrmrroute"): "remove",
    ("GET", "/ric/v1/getdebuginfo"): "debug",
}
_INT32 = range(-(2**31), 2**31)
PERIOD = 65


@dataclass(slots=True)
class Call:
    kind: Kind
    path: str
    body: Any = None
    status: int | None = None
    """None until it is answered."""


@dataclass(slots=True)
class _Fault:
    left: int
    kind: Kind | None
    status: int | None
    effect: bool


class RoutingManager:
    """With `stub` it answers 200 to the three subscription calls, whoever they name, and pushes nothing."""

    def __init__(self, bind: str, host: str, ports: tuple[int, int], submgr: Service, e2term: str, stub: bool) -> None:
        self.stub = stub
        self.routes = Routes(submgr, e2term)
        self.http = Listener(bind, ports[0], self._answer)
        self.rmr = Port(bind, host, ports[1], submgr, self._on_frame)
        self.url = f"http://{host}:{ports[0]}/ric/v1"
        self.delay = 0.0
        self.calls: History[Call] = History()
        """Every call that asks for a change. Reads of getdebuginfo are only counted."""
        self.debug_reads = self.table_requests = self.most_at_once = self._at_once = 0
        self.answers_table_requests = True
        self._submgr = submgr
        self._readers = {e2term: Reader.E2TERM}
        self._controls: dict[str, str] = {}
        self._pushers: dict[str, Pusher] = {}
        self._faults: list[_Fault] = []
        self._acks: dict[int, asyncio.Event] = {}
        self._call_ids = itertools.cycle(range(1, 200))
        self._timer: asyncio.TimerHandle | None = None
        self._unread: list[str] | None = None
        """While it is starting: the added lines as they are stored."""

    @property
    def entries(self) -> dict[int, set[str]]:
        """The xApps' RMR addresses, by instance id."""
        return self.routes.entries

    @property
    def groups(self) -> dict[int, list[str]]:
        """The targets of the added indication routes, by instance id. The last of an id wins."""
        groups: dict[int, list[str]] = {}
        for line in self.routes.added:
            _, kind, id, targets = line.rstrip("\n").split("|", 3)
            if kind == "12050":
                groups.setdefault(int(id), []).append(targets)
        return groups

    def register(self, xapp: str, control: str | None = None) -> None:
        """Make an xApp's RMR address known, as the xApp Manager would. Its tables go to `control`."""
        self.routes.xapps.add(xapp)
        self.routes.in_order = [*(one for one in self.routes.in_order if one != xapp), xapp]
        if control and control not in self._submgr.control_addresses:
            self._controls[xapp] = control
        self.push()

    def deregister(self, xapp: str) -> None:
        self.routes.xapps.discard(xapp)
        self._controls.pop(xapp, None)
        self.push()

    def fail(self, count: int = 1, status: int = 500, kind: Kind | None = None, effect: bool = False) -> None:
        """Answer the next calls, or the next of one kind, with this status."""
        self._faults.append(_Fault(count, kind, status, effect))

    def hang(self, count: int = 1, effect: bool = True, kind: Kind | None = None) -> None:
        """Leave the next calls unanswered. With the real one, such a call has usually taken effect."""
        self._faults.append(_Fault(count, kind, None, effect))

    def heal(self) -> None:
        self._faults.clear()
        self.delay = 0.0

    async def start(self) -> None:
        self._loop = asyncio.get_running_loop()
        await self.http.start()
        if not self.stub and self._timer is None:
            await self.rmr.start()
            self._push_periodically()

    async def stop(self) -> None:
        """Become unreachable. Unlike `restart`, this forgets nothing."""
        if self._timer:
            self._timer.cancel()
            self._timer = None
        while self._pushers:
            self._pushers.popitem()[1].cancel()
        await self.http.stop()
        await self.rmr.stop()

    async def restart(self, ask: bool = True, pause: float = 2.0, loading: float = 0.0) -> None:
        """Lose the entries, keep the added lines, and ask submgr for its list. LabError where the real one exits.

        For `loading` seconds it answers before it knows anything, as the real one does for about two.
        """
        await self.stop()
        self.entries.clear()
        await self.http.start()
        if loading:
            self._unread, self.routes.added = self.routes.added, []
            try:
                await asyncio.sleep(loading)
            finally:
                self.routes.added, self._unread = self.routes.added + self._unread, None
        if ask and not self.stub:
            for id, xapp in await self._ask_submgr(pause):
                self.entries.setdefault(id, set()).add(xapp)
        await self.start()

    def push(self) -> None:
        """Send the whole table to everyone."""
        self.routes.shuffle()
        for pusher in self._everyone():
            pusher.push_table()

    async def settled(self) -> None:
        """Wait until every push so far has been acknowledged or has failed."""
        await until(lambda: all(pusher.idle for pusher in self._pushers.values()), 60, "rtmgr's pushes to end")

    def _push_periodically(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(PERIOD, self._push_periodically)
        self.push()

    def _everyone(self) -> list[Pusher]:
        if self._timer is None:
            return []
        readers = dict.fromkeys(self._controls.values(), Reader.XAPP) | self._readers
        readers |= dict.fromkeys(self._submgr.control_addresses, Reader.SUBMGR)
        return [self._pusher(address, reader) for address, reader in readers.items()]

    def _pusher(self, address: str, reader: Reader) -> Pusher:
        if address not in self._pushers:
            self._pushers[address] = Pusher(self.routes, reader, partial(self._call, address), self._loop)
        return self._pushers[address]

    async def _call(self, address: str, table: str) -> None:
        call_id = next(self._call_ids)
        acknowledged = self._acks[call_id] = asyncio.Event()
        if await self.rmr.deliver(address, Frame(20, table.encode(), subid=0, call_id=call_id, flags=AWAITS_REPLY)):
            with suppress(TimeoutError):
                async with asyncio.timeout(2):
                    await acknowledged.wait()

    def _on_frame(self, frame: Frame) -> None:
        if frame.mtype == 22 and frame.call_id in self._acks:
            self._acks.pop(frame.call_id).set()
        elif frame.mtype == 21:
            self.table_requests += 1
            if self.answers_table_requests:
                self._pusher(frame.src, Reader.SUBMGR).push_table(at_once=True)

    async def _ask_submgr(self, pause: float) -> list[tuple[int, str]]:
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=30)) as http:
            for _ in range(10):
                for replica in self._submgr.replicas:
                    url = f"http://{replica.host}:{replica.rest_port}//ric/v1/subscriptions"
                    with suppress(aiohttp.ClientError, TimeoutError, ValueError, TypeError, KeyError):
                        async with http.get(url) as response:
                            return _members(orjson.loads(await response.read()))
                await asyncio.sleep(pause)
        await self.stop()
        raise LabError("rtmgr exits: submgr gave no usable list of subscriptions in 10 attempts")

    async def _answer(self, request: web.BaseRequest) -> web.Response:
        path = request.path.rpartition("/")[0] if request.method == "PUT" else request.path
        kind = (_SUBSCRIPTION_CALLS if self.stub else _ALL_CALLS).get((request.method, path))
        if kind is None:
            return web.json_response({"code": 404, "message": f"path {request.path} was not found"}, status=404)
        call, raw = Call(kind, request.path), await request.read()
        if kind == "debug":
            self.debug_reads += 1
        else:
            self.calls.add(call)
        try:
            call.body = None if kind == "debug" else orjson.loads(raw)
        except orjson.JSONDecodeError as error:
            call.status = 400
            return web.json_response({"code": 400, "message": str(error)}, status=400)
        fault = next((fault for fault in self._faults if fault.left > 0 and fault.kind in (None, kind)), None)
        if fault:
            fault.left -= 1
        response = self._perform(call) if fault is None or fault.effect else web.Response()
        await self._take_time(changes=kind != "debug")
        if fault:
            if fault.status is None:
                await asyncio.sleep(60)
            response = web.Response(status=fault.status or 500)
        call.status = response.status
        return response

    async def _take_time(self, changes: bool) -> None:
        self._at_once += changes
        self.most_at_once = max(self.most_at_once, self._at_once)
        try:
            await asyncio.sleep(self.delay)
        finally:
            self._at_once -= changes

    def _perform(self, call: Call) -> web.Response:
        try:
            match call.kind:
                case "debug" if self._unread is not None:
                    return web.Response(status=201)
                case "debug":
                    return web.json_response({"RouteTable": self.routes.table(Reader.SUBMGR), "RouteConfigs": "{}"})
                case "create":
                    status = self._create(_field(call.body, "subscription_id", _INT32), _address(call.body))
                case "delete":
                    status = self._delete(_field(call.body, "subscription_id", _INT32), _address(call.body))
                case "update":
                    id = _field({"id": int(call.path.rpartition("/")[2])}, "id", range(65536))
                    status = self._update(id, {_address(each) for each in _array(call.body)})
                case "add" | "remove":
                    status = self._edit_lines(call.kind == "add", [_line(each) for each in _array(call.body)])
        except ValueError as error:
            return web.json_response({"code": 602, "message": str(error)}, status=422)
        return web.Response(status=200 if self.stub else status)

    def _knows(self, *xapps: str) -> bool:
        return self.stub or (self._unread is None and self.routes.xapps.issuperset(xapps))

    def _create(self, id: int, xapp: str) -> int:
        if not self._knows(xapp):
            return 400
        self.entries.setdefault(id, set()).add(xapp)
        for pusher in self._everyone():
            pusher.push_member(id, xapp)
        return 200

    def _update(self, id: int, xapps: set[str]) -> int:
        if not self._knows(*xapps):
            return 400
        self._replace(id, xapps)
        return 201

    def _delete(self, id: int, xapp: str) -> int:
        if not self._knows(xapp) or xapp not in self.entries.get(id, ()):
            return 204
        self._replace(id, self.entries[id] - {xapp})
        return 200

    def _replace(self, id: int, xapps: set[str]) -> None:
        self.entries[id] = xapps
        if not xapps:
            del self.entries[id]
        self.push()

    def _edit_lines(self, add: bool, lines: list[str]) -> int:
        for line in lines:
            if add:
                self.routes.add_line(line)
            elif not self.routes.remove_line(line):
                return 400
        if self._unread is not None:  # refused, yet kept, and stored in place of all the lines not yet read
            self._unread = list(self.routes.added)
            return 400
        self.push()
        return 201


def _field(body: Any, name: str, allowed: range | type[str], default: object = None) -> Any:
    value = body.get(name, default) if isinstance(body, dict) else None
    if not (type(value) is int and value in allowed if isinstance(allowed, range) else isinstance(value, str)):
        raise ValueError(f"{name} in body is missing or invalid")
    return value


def _array(body: Any) -> list[Any]:
    if not isinstance(body, list):
        raise ValueError("the body must be an array")
    return body


def _address(body: Any) -> str:
    return f"{_field(body, 'address', str)}:{_field(body, 'port', range(65536))}"


def _line(body: Any) -> str:
    kind, sender = _field(body, "MessageType", range(2**32)), _field(body, "SenderEndPoint", str, "")
    id, target = _field(body, "SubscriptionID", _INT32, 0) or -1, _field(body, "TargetEndPoint", str)
    return f"mse|{kind}{',' if sender else ''}{sender}|{id}|{target}\n"


def _members(listing: Any) -> list[tuple[int, str]]:
    if listing is None:
        raise LabError("rtmgr crashes: submgr's list of subscriptions is null")
    members = [
        (_field(each, "SubscriptionId", _INT32), xapp)
        for each in _array(listing)
        for xapp in _array(each["ClientEndpoint"])
    ]
    for _, xapp in members:
        if not re.fullmatch(r"[^:]*:\d+", xapp):
            raise LabError(f"rtmgr crashes: the endpoint {xapp!r} in submgr's list is not host:port")
    return members
