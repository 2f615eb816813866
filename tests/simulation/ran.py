"""E2 nodes behind links that lose, delay and reorder messages, and repeat answers.

Three things hold, as they do over SCTP and TCP with E2 Manager's timers: messages about one id keep their order in
each direction and are answered within two timeouts or never; a request arrives twice only if we resend it; and a
node that drops stays down for longer than that news, or its last answers, take to reach us.
"""

import asyncio
import time
from collections import Counter, deque
from dataclasses import replace
from enum import StrEnum

from submgr_core import e2ap
from submgr_core.nodes import Connection, Node, RanFunction
from submgr_core.subscriptions.procedures import E2Unreachable
from submgr_core.work import now

UNSUPPORTED = b"\xee"
"""The definition that nodes refuse."""
OVERLOAD = e2ap.Cause.parse("misc/control-processing-overload")
SETUP_RESPONSE_NS = 100_000_000
"""How long after CONNECTED a node gets its E2 Setup Response."""
MOST_LOST_DELETES = 5
"""A node is taken to ignore deletes if six in a row, or their answers, are lost. docs/reliability.md excludes that."""
DELETES = (e2ap.DeleteRequest, e2ap.DeleteResponse, e2ap.DeleteFailure)
FLEXRIC_FUNCTIONS = (RanFunction(2), RanFunction(142, "0.0.0.0.0.0.0.0.1.142.0"))


class Make(StrEnum):
    """Only a standard node refuses an id that it already runs. The others run a second copy."""

    STANDARD = "standard"
    SRSRAN = "srsran"
    """Gives "overload" for every refusal, refuses the delete of an unknown id with ids 0/0/0, ends a subscription
    whose repetition it refuses, and loses what arrives before its E2 Setup Response."""
    FLEXRIC = "flexric"
    """Confirms the delete of an unknown id, aborts on the Go Subscription Manager's criticalities, and tells
    subscriptions apart by their requestor ids. A delete removes one copy. It keeps its subscriptions across a
    reconnect unless it restarts, and reads only one of the messages that arrive together."""
    E2SIM = "e2sim"
    """Accepts everything, names RAN function 147 in each acceptance, and ignores deletes."""


class SimulatedNode:
    def __init__(self, world, name):
        self.world, self.name = world, name
        self.running = {}
        self.extra = Counter()
        """How many further copies of an id it runs."""
        self.required = set()
        self.inbox = deque()
        """What FlexRIC has not read yet."""
        self.slow = 0.0
        """The seconds that each answer takes."""
        self.be(world.random.choice([Make.STANDARD, *Make]))
        self._stalled_until, self._held_up = 0.0, []
        self._answers, self._last_send, self._on_the_way = 0, None, 0
        self._dropped_at_deletes, self._deleting = 0, False
        self._lost_deletes = 0
        self.names_duplicates = world.random.random() < 0.7
        self._upgraded = False
        self.refuses = {UNSUPPORTED, *world.random.choice([(), (), [b"\x02"]])}
        """Some nodes refuse a second definition until they next connect."""
        self._last, self._drops, self._written_off_at = {}, 0, {}

    def be(self, make):
        """Call this before the operator has read the node's record."""
        self.make = make
        self.state = Node(
            self.name, Connection.CONNECTED, 1, functions=FLEXRIC_FUNCTIONS if make is Make.FLEXRIC else ()
        )

    async def end_what_would_never_settle(self):
        """Call when the faults have stopped. srsRAN refuses for ever, and e2sim's tombstones last as long as its
        connection."""
        self.slow = 0.0
        if self.make in (Make.SRSRAN, Make.E2SIM):
            await asyncio.sleep(150)
        if self.make is Make.SRSRAN:
            self._expect_stalled()
            self._upgraded = True
        elif self.make is Make.E2SIM:
            tombstones = self.world.records.tombstones
            earlier = [obj for obj in tombstones.values() if obj["data"]["node"] == self.name]
            if self.world.random.random() < 0.5:
                self.world.kill()
                # An id that a suspended resource has yet to get off the node is in doubt after a kill.
                items = (one for obj in self.world.records.resources.values() for one in obj["status"].get("items", ()))
                leaving = {
                    str(one["instanceId"])
                    for one in items
                    if (one["state"], one.get("reason")) == ("Deleting", "Suspended")
                }
                earlier = [obj for obj in earlier if obj["data"]["instanceId"] not in leaving]
            self.repeat_setup()
            await asyncio.sleep(15)
            if outlived := {key for key in tombstones if any(tombstones[key] is obj for obj in earlier)}:
                self.world.wrong(f"outlived its connection: {outlived}")
            self.repeat_setup()  # What ran at the kill was in doubt on the new connection, and left tombstones there.
            await asyncio.sleep(30)
            # A request that was sent before the operator heard of that setup runs on the new connection.
            if any(obj["data"]["node"] == self.name for obj in tombstones.values()):
                self.repeat_setup()

    def drop(self):
        """Disconnect, and come back later."""
        if self.state.connected:
            self._drops += 1
            self._become(Connection.DISCONNECTED, lag=self.world.random.uniform(0, 0.3))
            self.world.later(
                self.world.random.uniform(0.5, 6), self._become, Connection.CONNECTED, self.world.latency()
            )

    def repeat_setup(self):
        """A new connection without an event; only a later poll shows it."""
        if self.state.connected:
            self._become(Connection.CONNECTED, lag=self.world.random.uniform(0, 5))

    def stall(self, seconds=None):
        """E2 Termination stalls, and then hands over all that it has for the node together."""
        if not self._stalled_until:
            self._stalled_until = now() + (seconds := seconds or self.world.random.uniform(2.1, 3.5))
            self.world.note("stall", self.name, seconds)
            self.world.later(seconds, self._end_stall)

    def slow_down(self):
        self.slow = self.world.random.choice([0.0, 2.5])
        self.world.note("slow", self.name, self.slow)

    def require_delete(self):
        if self.running:
            instance_id = self.world.random.choice(sorted(self.running))
            cause = e2ap.Cause.parse(self.world.random.choice(["misc/om-intervention", "misc/hardware-failure"]))
            self.required.add(instance_id)
            required = e2ap.RequiredDelete(self.running[instance_id].requestor_id, instance_id, 2, cause)
            self._answer(instance_id, e2ap.DeleteRequired((required,)))

    def write_off(self, instance_id):
        """Behave as if no request for this id had ever been sent."""
        self._remove(instance_id)
        self._written_off_at[instance_id] = time.time_ns()

    def send(self, request, standard):
        if self.make is Make.FLEXRIC and not standard:
            self.world.wrong(f"abort: {self.name} got the Go Subscription Manager's criticalities")
        if self.make is Make.SRSRAN and time.time_ns() < self.state.connected_at + SETUP_RESPONSE_NS:
            announced = self.world.process.links.nodes.get(self.name) == self.state
            if announced and isinstance(request, e2ap.SubscriptionRequest):
                self.world.wrong(f"overtaken: id {request.instance_id} was sent before the E2 Setup Response")
            return
        self._expect_one_at_a_time()
        self._deleting = isinstance(request, e2ap.DeleteRequest)
        message = request, self.state.stamp, time.time_ns()
        self._on_the_way += self._carry(request, self._lane("down", request.instance_id), 1.5, 1, self._arrive, message)

    def _expect_one_at_a_time(self):
        """FlexRIC's next message waits for an answer, or for ten seconds."""
        process = self.world.process
        this = process, process.links.link(self.name, remember=False), self._answers
        if self.make is Make.FLEXRIC and self.name in process.links.nodes and self._on_the_way and self._last_send:
            earlier, sent_at = self._last_send
            if earlier == this and now() < sent_at + 9.9:
                self.world.wrong(f"two at once: {self.name} was sent a message while another was on its way")
        self._last_send = this, now()

    def _lane(self, direction, instance_id):
        return direction, None if self.make is Make.FLEXRIC else instance_id

    def _arrive(self, message):
        self._held_up.append(message)
        if not self._stalled_until:
            self._end_stall()

    def _end_stall(self):
        together, self._held_up, self._stalled_until = self._held_up, [], 0.0
        self._on_the_way -= len(together)
        arrived = [one for one in together if one[1] == self.state.stamp and self.state.connected]
        self.inbox.extend(arrived)
        for _ in arrived[:1] if self.make is Make.FLEXRIC else arrived:
            self._receive(*self.inbox.popleft())

    def _remove(self, instance_id):
        self.running.pop(instance_id, None)
        self.extra.pop(instance_id, None)

    def _expect_stalled(self):
        for key, obj in self.world.records.resources.items():
            status = obj.get("status", {})
            refused = any(item.get("reason") == "NodeRefused" for item in status.get("items", ()))
            if (
                obj["spec"]["node"] == self.name
                and refused
                and status["conditions"][-1]["type"] != "Stalled"
                and not obj["spec"].get("suspend")
            ):
                self.world.wrong(f"not stalled: {key} is refused again and again")

    def _become(self, connection, lag):
        if self.state.connected:
            # docs/nodes.md: an agent that drops at a delete twice in a row is taken to abort on them.
            self._dropped_at_deletes = self._dropped_at_deletes + 1 if self._deleting else 0
            if self.make is not Make.FLEXRIC or self._dropped_at_deletes > 1 or self.world.random.random() < 0.3:
                self.world.note("forgets", self.name)
                for held in (self.running, self.extra, self.inbox):
                    held.clear()
        self.refuses = {UNSUPPORTED}
        self.state = replace(self.state, connection=connection, stamp=max(time.time_ns(), self.state.stamp + 1))
        self.world.note("node", self.name, connection)
        self.world.rnib.write(self.state, lag)

    def _loses(self, message):
        if not self.world.fault("message"):
            return False
        if isinstance(message, DELETES) and self.make is not Make.E2SIM:
            self._lost_deletes += 1
            return self._lost_deletes <= MOST_LOST_DELETES
        return True

    def _carry(self, message, lane, latest, copies, deliver, *arguments):
        """False if the message is lost."""
        world = self.world
        if not self._loses(message):
            delay = world.random.uniform(0, latest) if world.fault("message") else world.latency()
            delay = max(delay, self.slow) if lane[0] == "up" else delay
            self._last[lane] = max(self._last.get(lane, 0) + 1e-6, now() + delay)
            world.later(self._last[lane] - now(), lambda: [deliver(*arguments) for _ in range(copies)])
            return True
        return False

    def _answer(self, instance_id, answer):
        drops = self._drops

        def deliver():
            if self._drops != drops and self.state.connected:
                return
            self.world.note("from", self.name, answer)
            if self.world.process:
                self._answers += 1
                self._lost_deletes = 0 if isinstance(answer, DELETES) else self._lost_deletes
                self._deleting, self._dropped_at_deletes = False, 0
                self.world.process.engine.on_message(self.name, answer)

        self._carry(answer, self._lane("up", instance_id), 2.4, 2 if self.world.fault("message") else 1, deliver)

    def _receive(self, request, _, sent_at):
        if sent_at >= self._written_off_at.get(request.instance_id, 0):
            serve = self._delete if isinstance(request, e2ap.DeleteRequest) else self._subscribe
            if answer := serve(request, (request.requestor_id, request.instance_id, request.ran_function_id)):
                self._answer(request.instance_id, answer)

    def _delete(self, request, ids):
        if self.make is Make.E2SIM:
            return None
        if self.world.fault("refusal"):
            return e2ap.DeleteFailure(*ids, OVERLOAD)
        held = self.running.get(request.instance_id)
        if held and held.requestor_id == request.requestor_id:
            if self.make is Make.FLEXRIC and self.extra[request.instance_id]:
                self.extra[request.instance_id] -= 1
            else:
                self._remove(request.instance_id)
        elif self.make is Make.SRSRAN:
            return e2ap.DeleteFailure(0, 0, 0, OVERLOAD)
        elif self.make is Make.STANDARD:
            return e2ap.DeleteFailure(*ids, e2ap.Cause.parse("ricRequest/request-id-unknown"))
        return e2ap.DeleteResponse(*ids)

    def _subscribe(self, request, ids):
        held = self.running.get(request.instance_id)
        update = held and held.actions[0].type == request.actions[0].type == "policy"
        elsewhere = any(request.instance_id in node.running for node in self.world.nodes if node is not self)
        if elsewhere or (held and (held.requestor_id != request.requestor_id or (not update and held != request))):
            self.world.wrong(f"two meanings: id {request.instance_id} is asked for while it means something else")
        others = {one.requestor_id for one in self.running.values() if one is not held}
        if self.make is Make.FLEXRIC and request.requestor_id in others - {123}:
            self.world.wrong(f"mixed up: id {request.instance_id} shares a requestor id that should be unique")
        if self.make is Make.FLEXRIC and request.requestor_id != 123 and len(str(request.requestor_id)) != 4:
            self.world.wrong(f"abort: {self.name} got a requestor id that does not have four digits")
        if self.make is Make.FLEXRIC and held and not update:
            self.world.wrong(f"copy: {self.name} got id {request.instance_id} again, and may abort on its delete")
        if held and not update and self.make is Make.STANDARD:
            cause = "ricRequest/duplicate-action" if self.names_duplicates else "misc/unspecified"
        elif request.actions[0].definition in self.refuses and self.make is not Make.E2SIM and not self._upgraded:
            cause = str(OVERLOAD) if self.make is Make.SRSRAN else "ricRequest/action-not-supported"
        elif self.world.fault("refusal"):
            if self.make is Make.SRSRAN and not update:
                self._remove(request.instance_id)
            return self.world.random.choice([e2ap.SubscriptionFailure, e2ap.ErrorIndication])(*ids, OVERLOAD)
        else:
            # Nothing can rid e2sim of a copy, so its copies are not counted.
            self.extra[request.instance_id] += bool(held and not update and self.make is not Make.E2SIM)
            self.running[request.instance_id] = request
            return e2ap.SubscriptionResponse(*ids[:2], 147 if self.make is Make.E2SIM else ids[2], (1,))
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
        next(one for one in self._world.nodes if one.name == node).send(request, standard)
        await self._process.step()
