"""A Routing Manager that forgets, refuses, and times out after a call has taken effect."""

import asyncio

from submgr_core.rtmgr import INDICATION, Listing, NoAnswer, Refused, RtmgrError, Unreachable


class Routes:
    def __init__(self, xapps):
        self.known = set(xapps)
        self.entries = {}
        self.lines = []

    def add(self, instance_id, endpoint):
        self.replace(instance_id, [endpoint], self.entries.get(instance_id, ()))

    def replace(self, instance_id, endpoints, kept=()):
        if not self.known.issuperset(endpoints):
            raise Refused("unknown xApp")
        self.entries[instance_id] = {*endpoints, *kept}
        if not self.entries[instance_id]:
            del self.entries[instance_id]

    def remove(self, instance_id, endpoint):
        if endpoint not in self.known or endpoint not in self.entries.get(instance_id, ()):
            raise Refused("no such entry")
        self.replace(instance_id, (), self.entries[instance_id] - {endpoint})

    def add_line(self, *line):
        self.remove_line(*line)
        self.lines.append(line)

    def remove_line(self, *line):
        if line in self.lines:  # the real one fills the gap with its last line
            self.lines[self.lines.index(line)] = self.lines[-1]
            self.lines.pop()

    def listing(self):
        listing = Listing()
        for instance_id, endpoints in self.entries.items():
            listing.indications[instance_id] = sorted(endpoints & self.known)
        for message_type, instance_id, target in self.lines:
            targets = (
                listing.indications.setdefault(instance_id, [])
                if message_type == INDICATION
                else listing.error_indications
            )
            targets.append(target)
        listing.indications = {instance_id: targets for instance_id, targets in listing.indications.items() if targets}
        return listing


class RtmgrPort:
    def __init__(self, world, process):
        self._world, self._process = world, process

    def __getattr__(self, name):
        async def call(*arguments):
            world = self._world
            await asyncio.sleep(world.latency())
            await self._process.step()
            if world.fault("route"):
                raise world.random.choice([Unreachable("connection refused"), RtmgrError("status 500")])
            world.note("route", name, *arguments, change=name != "listing")
            result = getattr(world.routes, name)(*arguments)
            await self._process.step()
            if world.fault("route"):
                await asyncio.sleep(2)
                raise NoAnswer("no answer in time", timed_out=True)
            await asyncio.sleep(world.latency())
            return result

        return call
