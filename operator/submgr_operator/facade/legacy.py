"""The older xApp interface: E2AP subscription and delete requests over RMR. What cannot be served gets no reply."""

import asyncio
from dataclasses import astuple, replace

from submgr_core import hosts, problems
from submgr_core.counters import counters
from submgr_core.e2ap import Codec, DeleteRequest, E2apError, SubscriptionRequest
from submgr_core.rmr import Frame, MessageType
from submgr_core.subscriptions.model import Content, is_policy, is_report
from submgr_operator.facade.notifier import XappNotifier
from submgr_operator.facade.request import REMEMBERED, Asker, Request
from submgr_operator.facade.submissions import Refusal, Submissions, fingerprint, xapp_spec
from submgr_operator.resources.payloads import MAX_PAYLOAD_BYTES
from submgr_operator.subscriptions.interface import Desired, InvalidSpec, Origin, Snapshot, item_spec

MAX_REQUEST_BYTES = MAX_PAYLOAD_BYTES + 1024
"""The largest payload, with room for the rest of the message."""
MAX_BYTES_IN_PROGRESS = 4 * 1024 * 1024
"""Past this only small requests are served. A request takes several times its size until it is stored."""
_SMALL_BYTES = 4 * 1024


class LegacyApi:
    def __init__(self, submissions: Submissions, notifier: XappNotifier, codec: Codec) -> None:
        self.in_progress: dict[asyncio.Task[None], int] = {}
        """The size of each request that is being served."""
        self._submissions = submissions
        self._notifier = notifier
        self._codec = codec

    def on_frame(self, frame: Frame) -> None:
        counters["SubReqFromXapp" if frame.mtype == MessageType.SUB_REQ else "SubDelReqFromXapp"] += 1
        size = len(frame.payload)
        if excess := self._excess(size):
            problems.report("rmr_request", f"dropped a request from {frame.src!r}: {excess}")
            return
        self.in_progress[task := asyncio.create_task(self._serve(frame))] = size
        task.add_done_callback(self.in_progress.pop)

    def close(self) -> None:
        for task in self.in_progress:
            task.cancel()

    def _excess(self, size: int) -> str | None:
        if size > MAX_REQUEST_BYTES:
            return f"it has {size} bytes, and the limit is {MAX_REQUEST_BYTES}"
        if len(self.in_progress) >= self._submissions.settings().controls.max_requests_in_progress:
            return "too many are in progress (controls.maxRequestsInProgress)"
        if size > _SMALL_BYTES and size + sum(self.in_progress.values()) > MAX_BYTES_IN_PROGRESS:
            return f"requests of {MAX_BYTES_IN_PROGRESS} bytes are in progress"
        return None

    async def _serve(self, frame: Frame) -> None:
        try:
            message = self._codec.decode(frame.payload)
            if frame.mtype == MessageType.SUB_REQ and isinstance(message, SubscriptionRequest):
                await self._subscribe(frame, message)
            elif frame.mtype == MessageType.SUB_DEL_REQ and isinstance(message, DeleteRequest):
                await self._unsubscribe(frame, message)
            else:
                raise ValueError(f"a {type(message).__name__} is not a request of type {frame.mtype}")
        except (E2apError, Refusal, InvalidSpec, ValueError) as error:
            problems.report("rmr_request", f"dropped a request from {frame.src!r}: {error}", node=frame.meid)

    async def _subscribe(self, frame: Frame, message: SubscriptionRequest) -> None:
        self._submissions.check_node(frame.meid)
        if len({action.type for action in message.actions}) > 1:
            raise ValueError("it mixes action types")
        item = {"id": 1, **item_spec(Content(message.event_trigger, message.actions))}
        spec = {
            "node": frame.meid,
            "ranFunctionId": message.ran_function_id,
            "xapp": xapp_spec(frame.src),
            "items": [item],
        }
        desired, asker = Desired.parse(spec), Asker(message.requestor_id, frame.xid.hex())
        digest = desired.items[0].digest
        # An equal report is the same request under any transaction id; an insert or policy only under the same one.
        repeats = fingerprint("rmr", spec, None if is_report(digest) else astuple(asker))
        owned = self._owned(frame, message.instance_id) if is_policy(digest) else None
        request = Request("rmr", "", (repeats,), askers=(asker,))
        await self._submissions.submit(spec, desired, request, owned if _updates(message, owned) else None)

    async def _unsubscribe(self, frame: Frame, message: DeleteRequest) -> None:
        """The node need not be up, since with keepOnNodeLoss its subscriptions outlast the connection."""
        sub = next(self._submissions.subscriptions.instances(message.instance_id), None)
        if sub is None or sub.node != frame.meid:
            raise ValueError(f"the node has no subscription with instance id {message.instance_id}")
        asker, resource = Asker(message.requestor_id, frame.xid.hex()), self._owned(frame, sub.id)

        def with_deleter(current: Snapshot) -> Origin:
            known = Request.of(current)
            deleters = tuple(dict.fromkeys((*known.deleters, asker)))[-REMEMBERED:]
            return replace(known, deleters=deleters).origin(current.key)

        if not (resource and await self._submissions.subscriptions.withdraw_and_confirm(resource.key, with_deleter)):
            hosts.split(frame.src)  # This raises for a sender that names no address.
            await self._notifier.confirm_delete(frame.src, sub.node, sub.function, sub.id, asker)

    def _owned(self, frame: Frame, instance_id: int) -> Snapshot | None:
        """The resource in which the sender holds this id on this node. One that stays goes before any other."""
        owned = (
            one
            for one in self._submissions.subscriptions.requested(instance_id)
            if one.node == frame.meid
            and instance_id in one.instance_ids
            and one.desired
            and one.desired.xapp == frame.src
            and Request.of(one).via == "rmr"
        )
        return min(owned, key=lambda one: one.deleting, default=None)


def _updates(message: SubscriptionRequest, resource: Snapshot | None) -> bool:
    """Is this resource a policy that the message can replace?"""
    if resource is None or resource.desired is None or resource.deleting:
        return False
    return resource.function == message.ran_function_id and is_policy(resource.desired.items[0].digest)
