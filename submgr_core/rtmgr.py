"""The Routing Manager's HTTP API. Endpoints are `host:port` texts."""

import re
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeVar

import orjson

from submgr_core import http_client
from submgr_core.scheduler import Places
from submgr_core.work import now

T = TypeVar("T")
INDICATION = 12050
ERROR_INDICATION = 12006
SUBSCRIPTION_RESPONSE = 12011
UNKNOWN_XAPP = "rtmgr does not know this xApp (status 400): it must be registered under this host and port"

_HANDLE = "/handles/xapp-subscription-handle"
_NO_SUCH_CALL = (404, 405, 501)
_LISTING_SECONDS = 10.0
_LARGEST_TABLE = 128 * 1024 * 1024
_LINE = re.compile(rb'"mse\|(12050|12006|1201[12]|1202[123])\|(-1|[0-9]{1,5})\|([^"\\]+)')
_REQUEST_LINE = re.compile(rb'"((?:mse\|120[12]0[,|]|mme_ar\|)[^"\\]+)')


class RtmgrError(Exception):
    """A call failed and may have taken effect all the same."""


class Refused(RtmgrError):
    """rtmgr does not know an endpoint, and changed nothing."""


class NoAnswer(RtmgrError):
    def __init__(self, message: str, timed_out: bool = False) -> None:
        super().__init__(message)
        self.timed_out = timed_out


class Unreachable(NoAnswer):
    """The call was never sent."""


class Unsupported(RtmgrError):
    """This rtmgr lacks the call."""


class Line(NamedTuple):
    """A route that is added to rtmgr's table as it stands. An instance id of 0 stands for any."""

    message_type: int
    instance_id: int
    target: str


@dataclass
class Listing:
    """The targets of rtmgr's route lines, in table order: the last one wins."""

    indications: dict[int, list[str]] = field(default_factory=dict)
    answers: dict[int, list[str]] = field(default_factory=dict)
    """By message type, for all else that nodes send to the operator."""

    @property
    def error_indications(self) -> list[str]:
        return self.answers.setdefault(ERROR_INDICATION, [])


class Rtmgr(Protocol):
    async def add(self, instance_id: int, endpoint: str) -> None: ...
    async def replace(self, instance_id: int, endpoints: Iterable[str]) -> None: ...
    async def remove(self, instance_id: int, endpoint: str) -> None: ...
    async def add_line(self, message_type: int, instance_id: int, target: str) -> None: ...
    async def remove_line(self, message_type: int, instance_id: int, target: str) -> None: ...
    async def listing(self) -> Listing: ...


class Turns:
    """rtmgr keeps its entries without a lock, so calls take turns, in the scheduler's order."""

    def __init__(self, at_once: int) -> None:
        self.trouble = ""
        """Why the latest call failed, unless rtmgr only declined it."""
        self._places = Places(at_once)
        self._timeouts = 0
        self._silent: tuple[float, str] = (-1.0, "")

    @property
    def queued(self) -> int:
        return len(self._places)

    async def call(self, method: Callable[..., Awaitable[T]], *arguments: object) -> T:
        queued_at = now()
        async with self._places:
            # Those who waited behind two silent calls fail too, instead of each using up the time limit.
            if queued_at < self._silent[0]:
                raise Unreachable(self._silent[1], timed_out=True)
            try:
                result = await method(*arguments)
            except RtmgrError as error:
                self.trouble = "" if isinstance(error, Refused | Unsupported) else str(error)
                self._timeouts = self._timeouts + 1 if isinstance(error, NoAnswer) and error.timed_out else 0
                if self._timeouts >= 2:
                    self._silent = (now(), str(error))
                raise
            self._timeouts, self.trouble = 0, ""
            return result


class HttpRtmgr:
    """Nothing is sent while `gate` is false. `timeout` gives the seconds that a call may take."""

    def __init__(
        self, http: http_client.HttpClient, url: str, gate: Callable[[], bool], timeout: Callable[[], float]
    ) -> None:
        self._http = http
        self._url = url.rstrip("/")
        self._handle = self._url + _HANDLE
        self._gate = gate
        self._timeout = timeout

    async def add(self, instance_id: int, endpoint: str) -> None:
        await self._change("POST", self._handle, {**_address(endpoint), "subscription_id": instance_id})

    async def replace(self, instance_id: int, endpoints: Iterable[str]) -> None:
        await self._change("PUT", f"{self._handle}/{instance_id}", [_address(one) for one in endpoints])

    async def remove(self, instance_id: int, endpoint: str) -> None:
        if await self._change("DELETE", self._handle, {**_address(endpoint), "subscription_id": instance_id}) == 204:
            raise Refused("rtmgr has no such entry, or no longer knows the xApp and keeps it")

    async def add_line(self, message_type: int, instance_id: int, target: str) -> None:
        await self.add_lines([Line(message_type, instance_id, target)])

    async def remove_line(self, message_type: int, instance_id: int, target: str) -> None:
        await self.remove_lines([Line(message_type, instance_id, target)])

    async def add_lines(self, lines: Iterable[Line]) -> None:
        await self._lines("POST", "addrmrroute", lines)

    async def remove_lines(self, lines: Iterable[Line]) -> None:
        await self._lines("DELETE", "delrmrroute", lines)

    async def listing(self) -> Listing:
        # The table has seven lines an entry; picking ours out of the bytes spares parsing megabytes of JSON.
        listing = Listing()
        for message_type, instance_id, target in _LINE.findall(await self._table()):
            if int(message_type) == INDICATION:
                listing.indications.setdefault(int(instance_id), []).append(target.decode(errors="replace"))
            elif instance_id == b"-1":
                listing.answers.setdefault(int(message_type), []).append(target.decode(errors="replace"))
        return listing

    async def request_routes(self) -> str:
        """A route table with just the routes of our own requests, for when rtmgr has not pushed one yet."""
        lines = [line.decode(errors="replace") for line in _REQUEST_LINE.findall(await self._table())]
        routes, nodes = ([line for line in lines if line.startswith(kind)] for kind in ("mse", "mme"))
        return (
            "\n".join(["newrt|start", *routes, "newrt|end", "meid_map|start", *nodes, "meid_map|end", ""])
            if routes
            else ""
        )

    async def _table(self) -> bytes:
        status, body = await self._call("GET", f"{self._url}/getdebuginfo", None, at_least=_LISTING_SECONDS)
        if status != 200 and status not in _NO_SUCH_CALL:
            # It is still starting (201). A line added now would replace all those that it has stored.
            raise RtmgrError(f"rtmgr answered getdebuginfo with status {status}")
        if b'"RouteTable"' not in body:
            raise Unsupported(f"rtmgr does not list its routes (status {status})")
        return body

    async def _lines(self, method: str, call: str, lines: Iterable[Line]) -> None:
        body = [dict(zip(("MessageType", "SubscriptionID", "TargetEndPoint"), line, strict=True)) for line in lines]
        status, _ = await self._call(method, f"{self._url}/handles/{call}", body)
        if status in _NO_SUCH_CALL:
            raise Unsupported(f"rtmgr has no {call} (status {status})")
        if status >= 300 and (method, status) != ("DELETE", 400):  # 400 means that there is no such line.
            raise RtmgrError(f"rtmgr answered {call} with status {status}")

    async def _change(self, method: str, url: str, body: object) -> int:
        status, _ = await self._call(method, url, body)
        if status == 400:
            raise Refused(UNKNOWN_XAPP)
        if status >= 300:
            raise RtmgrError(f"rtmgr answered with status {status}")
        return status

    async def _call(self, method: str, url: str, body: object, at_least: float = 0.0) -> tuple[int, bytes]:
        if not self._gate():
            raise Unreachable("this replica does not hold the Lease")
        timeout = max(self._timeout(), at_least)
        data = None if body is None else orjson.dumps(body)
        try:
            return await self._http.request(method, url, data, timeout=timeout, largest=_LARGEST_TABLE)
        except http_client.NoAnswer as error:
            slow = f"no answer within {timeout:g} s; if it is just slow, raise controls.routeTimeout_ms"
            message = f"rtmgr at {self._url}: {slow if error.timed_out else error}"
            raise (NoAnswer if error.sent else Unreachable)(message, error.timed_out) from None


def _address(endpoint: str) -> dict[str, object]:
    host, _, port = endpoint.rpartition(":")
    return {"address": host, "port": int(port) if port.isdecimal() else 0}
