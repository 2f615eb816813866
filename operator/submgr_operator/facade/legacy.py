"""The older xApp interface: E2AP subscription and delete requests over RMR. What cannot be served gets no reply."""

import asyncio

from submgr_core import hosts, problems
from submgr_core.counters import counters
from submgr_core.e2ap import Codec, DeleteRequest, E2apError, SubscriptionRequest
from submgr_core.rmr import Frame, MessageType
from submgr_core.subscriptions.model import Content, is_policy, is_report
from submgr_operator.facade.notifier import XappNotifier
from submgr_operator.facade.submissions import Refusal, Submissions, fingerprint, xapp_spec
from submgr_operator.subscriptions.annotations import Asker, Request
from submgr_operator.subscriptions.desired import Desired, InvalidSpec, item_spec
from submgr_operator.subscriptions.resource import Resource


class LegacyApi:
    def __init__(self, submissions: Submissions, notifier: XappNotifier, codec: Codec) -> None:
        self.in_progress: set[asyncio.Task[None]] = set()
        self._submissions = submissions
        self._context = submissions.controller.context
        self._notifier = notifier
        self._codec = codec

    def on_frame(self, frame: Frame) -> None:
        counters["SubReqFromXapp" if frame.mtype == MessageType.SUB_REQ else "SubDelReqFromXapp"] += 1
        if len(self.in_progress) >= self._context.settings().controls.max_requests_in_progress:
            problems.report(
                "rmr_request", "dropped a request: too many are in progress (controls.maxRequestsInProgress)"
            )
            return
        self.in_progress.add(task := asyncio.create_task(self._serve(frame)))
        task.add_done_callback(self.in_progress.discard)

    def close(self) -> None:
        for task in self.in_progress:
            task.cancel()

    async def _serve(self, frame: Frame) -> None:
        try:
            message = self._codec.decode(frame.payload)
            self._submissions.check_node(frame.meid)
            if frame.mtype == MessageType.SUB_REQ and isinstance(message, SubscriptionRequest):
                await self._subscribe(frame, message)
            elif frame.mtype == MessageType.SUB_DEL_REQ and isinstance(message, DeleteRequest):
                await self._unsubscribe(frame, message)
            else:
                raise ValueError(f"a {type(message).__name__} is not a request of type {frame.mtype}")
        except (E2apError, Refusal, InvalidSpec, ValueError) as error:
            problems.report("rmr_request", f"dropped a request from {frame.src!r}: {error}", node=frame.meid)

    async def _subscribe(self, frame: Frame, message: SubscriptionRequest) -> None:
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
        repeats = fingerprint("rmr", spec, None if is_report(digest) else tuple(asker))
        owned = self._owned(frame, message.instance_id) if is_policy(digest) else None
        same_function = owned and owned.holdings.function == message.ran_function_id
        updated = owned and same_function and not owned.doomed and is_policy(owned.holdings.claim.entries[0].digest)
        await self._submissions.submit(
            spec, desired, Request("rmr", "", (repeats,), askers=(asker,)), owned if updated else None
        )

    async def _unsubscribe(self, frame: Frame, message: DeleteRequest) -> None:
        sub = self._context.engine.subscriptions.get(message.instance_id)
        if sub is None or sub.node != frame.meid:
            raise ValueError(f"the node has no subscription with instance id {message.instance_id}")
        asker, resource = Asker(message.requestor_id, frame.xid.hex()), self._owned(frame, sub.id)
        if resource:
            async with resource.lock:  # a resend that is being stored would overwrite the deleters
                if resource.request and not resource.replied and not resource.gone:
                    # The reconciler stores who asked, deletes the resource, and answers when the node has.
                    deleters = tuple(dict.fromkeys((*resource.request.deleters, asker)))[-16:]
                    resource.request, resource.doomed = resource.request._replace(deleters=deleters), True
                    resource.changed()
                    return
        hosts.split(frame.src)  # raises for a sender that names no address
        await self._notifier.confirm_delete(frame.src, sub.node, sub.function, sub.id, asker)

    def _owned(self, frame: Frame, instance_id: int) -> Resource | None:
        """The resource in which the sender holds this id on this node. A live one goes before one being deleted."""
        found = None
        for resource in self._submissions.controller.by_node.get(frame.meid, ()):
            over_rmr = resource.request and resource.request.via == "rmr"
            theirs = over_rmr and resource.desired and resource.desired.xapp == frame.src
            if theirs and any(entry.id == instance_id != 0 for entry in resource.holdings.claim.entries):
                if not resource.doomed:
                    return resource
                found = resource
        return found
