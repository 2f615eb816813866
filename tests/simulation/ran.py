"""E2 nodes behind links that lose, delay and reorder messages, and repeat answers.

Three things hold, as they do over SCTP and TCP with E2 Manager's timers: messages about one id keep their order in
each direction and are answered within two timeouts or never; a request arrives twice only if we resend it; and a
node that drops stays down for longer than that news, or its last answers, take to reach us.
"""

import asyncio

from submgr_core import e2ap
from submgr_core.nodes import Connection, Node
from submgr_core.subscriptions.procedures import E2Unreachable

UNSUPPORTED = b"\xee"
"""Every node refuses this definition."""


class SimulatedNode:
    def __init__(self, world, name):
        self.world, self.name = world, name
        self.state = Node(name, Connection.CONNECTED, stamp=1)
        self.running = {}
        self.required = set()
        self.names_duplicates = world.random.random() < 0.7
        self._last, self._drops = {}, 0

    def drop(self):
        """Disconnect, and come back later."""
        if self.state.connected:
            self._drops += 1
            self._become(Connection.DISCONNECTED, lag=self.world.random.uniform(0, 0.3))
            self.world.later(
                self.world.random.uniform(0.5, 6), self._become, Connection.CONNECTED, self.world.latency()
            )

    def repeat_setup(self):
        """Forget everything without an event; only a later poll shows it."""
        if self.state.connected:
            self._become(Connection.CONNECTED, lag=self.world.random.uniform(0, 5))

    def require_delete(self):
        if self.running:
            instance_id = self.world.random.choice(sorted(self.running))
            cause = e2ap.Cause.parse(self.world.random.choice(["misc/om-intervention", "misc/hardware-failure"]))
            self.required.add(instance_id)
            self._answer(instance_id, e2ap.DeleteRequired((e2ap.RequiredDelete(123, instance_id, 2, cause),)))

    def send(self, request):
        self._carry(("down", request.instance_id), 1.5, 1, self._receive, request, self.state.stamp)

    def _become(self, connection, lag):
        self.running.clear()
        self.state = Node(self.name, connection, self.state.stamp + 1)
        self.world.note("node", self.name, connection)
        self.world.later(lag, lambda: self.world.process and self.world.process.links.on_node(self.state))

    def _carry(self, lane, latest, copies, deliver, *arguments):
        world, now = self.world, asyncio.get_running_loop().time()
        if not world.fault("message"):
            delay = world.random.uniform(0, latest) if world.fault("message") else world.latency()
            self._last[lane] = max(self._last.get(lane, 0) + 1e-6, now + delay)
            world.later(self._last[lane] - now, lambda: [deliver(*arguments) for _ in range(copies)])

    def _answer(self, instance_id, answer):
        drops = self._drops

        def deliver():
            if self._drops != drops and self.state.connected:
                return
            self.world.note("from", self.name, answer)
            if self.world.process:
                self.world.process.engine.on_message(self.name, answer)

        self._carry(("up", instance_id), 2.4, 2 if self.world.fault("message") else 1, deliver)

    def _receive(self, request, stamp):
        if stamp == self.state.stamp and self.state.connected:
            serve = self._delete if isinstance(request, e2ap.DeleteRequest) else self._subscribe
            self._answer(request.instance_id, serve(request, (123, request.instance_id, request.ran_function_id)))

    def _delete(self, request, ids):
        if self.world.fault("refusal"):
            return e2ap.DeleteFailure(*ids, e2ap.Cause.parse("misc/control-processing-overload"))
        if self.running.pop(request.instance_id, None):
            return e2ap.DeleteResponse(*ids)
        return e2ap.DeleteFailure(*ids, e2ap.Cause.parse("ricRequest/request-id-unknown"))

    def _subscribe(self, request, ids):
        held = self.running.get(request.instance_id)
        update = held and held.actions[0].type == request.actions[0].type == "policy"
        elsewhere = any(request.instance_id in node.running for node in self.world.nodes if node is not self)
        if elsewhere or (held and not update and held != request):
            self.world.wrong(f"two meanings: id {request.instance_id} is asked for while it means something else")
        if held and not update:
            cause = "ricRequest/duplicate-action" if self.names_duplicates else "misc/unspecified"
        elif request.actions[0].definition == UNSUPPORTED:
            cause = "ricRequest/action-not-supported"
        elif self.world.fault("refusal"):
            overload = e2ap.Cause.parse("misc/control-processing-overload")
            return self.world.random.choice([e2ap.SubscriptionFailure, e2ap.ErrorIndication])(*ids, overload)
        else:
            self.running[request.instance_id] = request
            return e2ap.SubscriptionResponse(*ids, (1,))
        return e2ap.SubscriptionFailure(*ids, e2ap.Cause.parse(cause))


class E2Port:
    def __init__(self, world, process):
        self._world, self._process = world, process

    async def send(self, node, request, standard):
        await self._process.step()
        if self._world.fault("refusal"):
            raise E2Unreachable("E2 Termination is away")
        self._world.note("to", node, request, change=True)
        self._world.judge.on_request(node, request)
        next(one for one in self._world.nodes if one.name == node).send(request)
        await self._process.step()
