"""Telling xApps an outcome in upstream's shapes: by HTTP, or over RMR to those who asked that way."""

import contextlib
import itertools
from collections.abc import Callable

import orjson
from yarl import URL

from submgr_core.counters import counters
from submgr_core.e2ap import (
    Cause,
    Codec,
    DeleteResponse,
    E2apError,
    Message,
    RefusedAction,
    SubscriptionFailure,
    SubscriptionResponse,
)
from submgr_core.rmr import Frame, MessageType, RmrEndpoint, RmrError
from submgr_core.subscriptions.model import Reason, Running
from submgr_operator.facade.request import Asker, Request
from submgr_operator.kube.api import Json
from submgr_operator.process.callbacks import CallbackError, Callbacks, HostRefused
from submgr_operator.settings import Settings
from submgr_operator.subscriptions.interface import NotDelivered, Notice, Snapshot

_REPLIES = {
    SubscriptionResponse: (MessageType.SUB_RESP, "SubRespToXapp"),
    SubscriptionFailure: (MessageType.SUB_FAILURE, "SubFailToXapp"),
    DeleteResponse: (MessageType.SUB_DEL_RESP, "SubDelRespToXapp"),
}


class XappNotifier:
    def __init__(self, callbacks: Callbacks, rmr: RmrEndpoint, codec: Codec, settings: Callable[[], Settings]) -> None:
        self._callbacks = callbacks
        self._rmr = rmr
        self._codec = codec
        self._settings = settings

    async def outcome(self, resource: Snapshot, notice: Notice, first: bool) -> None:
        if not self._rmr.gate():
            raise NotDelivered("this replica does not hold the Lease")
        request = Request.of(resource) if resource.origin else None
        try:
            if request and request.via == "rmr":
                await self._over_rmr(resource, request, notice)
            else:
                await self._over_http(resource, request.rest_id if request else "/".join(resource.key), notice, first)
        except CallbackError as error:
            raise NotDelivered(str(error), lasting=isinstance(error, HostRefused)) from None

    async def withdrawn(self, resource: Snapshot) -> None:
        if resource.desired:
            for asker, instance_id in itertools.product(Request.of(resource).deleters, resource.instance_ids):
                await self.confirm_delete(resource.desired.xapp, resource.node, resource.function, instance_id, asker)

    async def confirm_delete(self, xapp: str, node: str, function: int, instance_id: int, asker: Asker) -> None:
        with contextlib.suppress(CallbackError):  # the endpoint has reported it, and a dead xApp must not hold us up
            await self._reply(xapp, node, asker, DeleteResponse(asker.requestor_id, instance_id, function))

    async def _over_http(self, resource: Snapshot, name: str, notice: Notice, first: bool) -> None:
        if not (resource.desired and resource.desired.notify):
            return
        if first and isinstance(notice.outcome, Running):
            counters["RestSubNotifToXapp"] += 1
            counters["PartialSubRespFromE2"] += bool(notice.outcome.refused)
        elif first:
            counters["RestSubFailNotifToXapp"] += 1
        host, port = resource.desired.notify
        url = URL.build(scheme="http", host=host, port=port, path="/ric/v1/subscriptions/response")
        body = {
            "SubscriptionId": name,
            "SubscriptionInstances": [
                {**_instance(notice, resource.desired.xapp), "XappEventInstanceId": notice.event_id}
            ],
        }
        timeout = self._settings().controls.notify_timeout_ms / 1000
        if (status := await self._callbacks.send("POST", url, orjson.dumps(body), timeout)) != 200:
            raise CallbackError(f"{url} answered {status}, not 200")

    async def _over_rmr(self, resource: Snapshot, request: Request, notice: Notice) -> None:
        """Only the node's own answer is passed on; for any other failure the xApp's timer runs out."""
        assert resource.desired, "only a valid spec has outcomes"
        outcome = notice.outcome
        for asker in request.askers:
            ids = (asker.requestor_id, notice.instance_id, resource.function)
            if isinstance(outcome, Running):
                answer: Message = SubscriptionResponse(*ids, outcome.admitted, outcome.refused or None)
            elif outcome.cause is None or outcome.reason is Reason.DELETE_REQUIRED:
                return
            elif self._settings().controls.e2ap_version == 1:
                actions = resource.desired.items[0].content.actions
                answer = SubscriptionFailure(*ids, None, tuple(RefusedAction(one.id, outcome.cause) for one in actions))
            else:
                known = outcome.cause if outcome.cause.group else Cause.parse("misc/unspecified")
                answer = SubscriptionFailure(*ids, known)
            await self._reply(resource.desired.xapp, resource.node, asker, answer)

    async def _reply(self, xapp: str, node: str, asker: Asker, answer: Message) -> None:
        # Straight to the xApp: the route table names only one member of a merged subscription, and arrives late.
        assert isinstance(answer, SubscriptionResponse | SubscriptionFailure | DeleteResponse)
        mtype, counter = _REPLIES[type(answer)]
        try:
            frame = Frame(mtype, self._codec.encode(answer), answer.instance_id, node, bytes.fromhex(asker.xid))
            await self._rmr.send_to(xapp, frame)
        except (RmrError, E2apError, ValueError) as error:
            raise CallbackError(str(error)) from None
        counters[counter] += 1


def numbered(cause: Cause | None) -> Json:
    return {"Content": cause.content if cause else 0, "Value": (cause.index or 0) if cause else 0}


def _instance(notice: Notice, xapp: str) -> Json:
    outcome = notice.outcome
    if isinstance(outcome, Running):
        cause = " "  # clients test for exactly this
        if outcome.refused:
            refused = orjson.dumps([{"ActionId": one.id, "Cause": numbered(one.cause)} for one in outcome.refused])
            cause = f"RICSubscriptionResponse partially accepted: ActionNotAdmittedList: {refused.decode()}"
        return {"E2EventInstanceId": notice.instance_id, "ErrorCause": cause, "ErrorSource": "E2Node"}
    cause, source, timeout = outcome.message, "SUBMGR", ""
    match outcome.reason:
        case Reason.REFUSED:
            cause = "RICSubscriptionFailure. E2NodeCause: (Cause:{Content}, Value {Value})".format(
                **numbered(outcome.cause)
            )
            source = "E2Node"
        case Reason.ERROR_INDICATION:
            cause = "ErrorIndication. E2NodeCause: (Cause:{Content}, Value {Value})".format(**numbered(outcome.cause))
            source = "E2Node"
        case Reason.DELETE_REQUIRED:
            source = "E2Node"
        case Reason.NODE_LOST:
            cause, source = "E2 interface down", "E2Node"
        case Reason.SILENT | Reason.DISCARDED:
            cause, timeout = "E2 RICSubscriptionResponse timeout", "E2-Timeout"
        case Reason.E2_UNREACHABLE:
            timeout = "E2-Timeout"
        case Reason.ROUTE_REFUSED | Reason.ROUTE_TIMEOUT | Reason.RTMGR_UNREACHABLE:
            verb = (outcome.route_call or "create").upper()
            cause, source = f"{verb} routeinfo({notice.instance_id}/[{xapp}]) failed with error: {cause}", "RTMGR"
            timeout = "RTMGR-Timeout" if outcome.reason is Reason.ROUTE_TIMEOUT else ""
    return {
        "E2EventInstanceId": 0,
        "ErrorCause": cause,
        "ErrorSource": source,
        **({"TimeoutType": timeout} if timeout else {}),
    }
