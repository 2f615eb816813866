"""E2AP over RMR: our requests to E2 Termination, and the nodes' messages from it."""

import asyncio
import contextlib
import math
from collections.abc import Awaitable, Callable, Collection

from submgr_core import own_name, problems
from submgr_core.counters import counters
from submgr_core.e2ap import (
    Codec,
    DeleteFailure,
    DeleteRequest,
    DeleteRequired,
    E2apError,
    Message,
)
from submgr_core.rmr import Frame, MessageType, NoRoute, RmrEndpoint, RmrError
from submgr_core.rtmgr import RtmgrError
from submgr_core.subscriptions.node_queue import Answer, Request
from submgr_core.subscriptions.procedures import E2Unreachable, Unreadable
from submgr_core.work import now

SENDS = frozenset({MessageType.SUB_REQ, MessageType.SUB_DEL_REQ})
_RECEIVES: dict[int, str] = {
    MessageType.SUB_RESP: "SubRespFromE2",
    MessageType.SUB_FAILURE: "SubFailFromE2",
    MessageType.SUB_DEL_RESP: "SubDelRespFromE2",
    MessageType.SUB_DEL_FAILURE: "SubDelFailFromE2",
    MessageType.SUB_DEL_REQUIRED: "SubDelRequiredFromE2",
    MessageType.ERROR_INDICATION: "",
    MessageType.RIC_ERROR_INDICATION: "",
}
_FETCH_EVERY = 3.0
_FETCH_AT_REST_EVERY = 30.0


class E2Termination:
    """`fetch_table` is asked when a request has no route: rtmgr's next push may be a minute away."""

    def __init__(self, rmr: RmrEndpoint, codec: Codec, fetch_table: Callable[[], Awaitable[str]]) -> None:
        self.asked = asyncio.Event()
        """Set by each request that is sent."""
        self.heard = asyncio.Event()
        """Set by each message that comes."""
        self._rmr = rmr
        self._codec = codec
        self._fetch_table = fetch_table
        self._fetching = asyncio.Lock()
        self._fetched_at = -math.inf
        self._wrong_name = ""
        self._reached: set[str] = set()

    async def send(self, node: str, request: Request, standard: bool) -> None:
        mtype = MessageType.SUB_DEL_REQ if isinstance(request, DeleteRequest) else MessageType.SUB_REQ
        try:
            frame = Frame(mtype, self._codec.encode(request, standard=standard), request.instance_id, node)
            try:
                await self._rmr.send(frame)
            except NoRoute:
                await self._refresh_table()
                await self._rmr.send(frame)
        except (RmrError, E2apError) as error:
            cause = self._wrong_name if isinstance(error, NoRoute) and self._wrong_name else error
            raise E2Unreachable(f"cannot send to E2 Termination: {cause}") from None
        self.asked.set()

    async def reach(self, nodes: Collection[str]) -> dict[str, str]:
        """What keeps us from each E2 Termination of these nodes, or nothing, by its address. The empty address stands
        for nodes without a route. With no node left, the earlier addresses are tried, since that may be why."""
        addresses, unrouted = self._routes(nodes)
        if unrouted and now() - self._fetched_at > _FETCH_AT_REST_EVERY:
            await self._refresh_table()
            addresses, unrouted = self._routes(nodes)
        self._reached = addresses if nodes else self._reached
        found = dict(await asyncio.gather(*map(self._try, self._reached)))
        return found | ({"": self._wrong_name or unrouted} if unrouted else {})

    def _routes(self, nodes: Collection[str]) -> tuple[set[str], str]:
        addresses, unrouted = set(), ""
        for node in nodes:
            try:
                addresses.update(self._rmr.table.receivers(MessageType.SUB_REQ, node))
            except NoRoute as error:
                unrouted = unrouted or str(error)
        return addresses, unrouted

    async def _try(self, address: str) -> tuple[str, str]:
        try:
            await self._rmr.connect(address)
        except RmrError as error:
            return address, str(error)
        return address, ""

    def read(self, frame: Frame) -> Answer | DeleteRequired | Unreadable | None:
        """A node's message. The frame's type is only a hint: E2 Termination labels a Delete Failure as 12012."""
        if frame.mtype not in _RECEIVES:
            problems.report("unexpected_message", f"ignoring RMR messages of type {frame.mtype}")
            return None
        self.heard.set()
        counter = _RECEIVES[frame.mtype]
        message: Message | Unreadable | None = None
        try:
            if frame.payload or counter:  # E2 Termination follows each Error Indication with an empty message.
                message = self._codec.decode(frame.payload)
        except E2apError as error:
            problems.report("damaged_pdu", f"cannot read a message of type {frame.mtype}: {error}", node=frame.meid)
            message = Unreadable(str(error))
        if counter:
            counters["SubDelFailFromE2" if isinstance(message, DeleteFailure) else counter] += 1
        return message if isinstance(message, Answer | DeleteRequired | Unreadable) else None

    async def _refresh_table(self) -> None:
        async with self._fetching:
            if now() - self._fetched_at > _FETCH_EVERY:
                with contextlib.suppress(RtmgrError):  # The send that follows says what is missing.
                    self._rmr.table.load(table := await self._fetch_table())
                    self._wrong_name = own_name.complaint(table, self._rmr.address)
                self._fetched_at = now()
