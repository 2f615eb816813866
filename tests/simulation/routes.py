"""A Routing Manager that forgets, refuses, and times out after a call has taken effect; and where its pushes make
E2 Termination send indications."""

import asyncio

from submgr_core.rtmgr import INDICATION, Listing, NoAnswer, Refused, RtmgrError, Unreachable

STRAY = "a:4560;gone:4560"
WATCHER = "watcher:4560"
"""Never registered with rtmgr, but on the allow-list."""


class Routes:
    def __init__(self, xapps):
        self.known = set(xapps)
        self.entries = {}
        self.lines = []
        self.accepted = set()
        """The pairs of id and xApp that rtmgr has accepted, and has had no reason of its own to drop since."""
        self._added = {}
        """Adding an entry pushes just that route, which overrides the id's others until the next full push."""
        self._pushes = 0

    def receivers(self, instance_id):
        """RMR honours only the last route for an id. Lines come after entries, and entries in no fixed order."""
        if instance_id in self._added:
            return {self._added[instance_id]}
        for message_type, line_id, target in reversed(self.lines):
            if (message_type, line_id) == (INDICATION, instance_id):
                return set(target.replace(",", ";").split(";"))
        entries = sorted(self.entries.get(instance_id, set()) & self.known)
        return {entries[self._pushes % len(entries)]} if entries else set()

    def toggle_registration(self, endpoint):
        self.known ^= {endpoint}
        self.accepted = {pair for pair in self.accepted if pair[1] != endpoint}
        self._push()

    def restart(self, listed):
        self.entries = {one["SubscriptionId"]: set(one["ClientEndpoint"]) for one in listed if one["ClientEndpoint"]}
        self.accepted = set()
        self._push()

    def add(self, instance_id, endpoint):
        self._accept(instance_id, [endpoint])
        self.entries.setdefault(instance_id, set()).add(endpoint)
        self._added[instance_id] = endpoint

    def replace(self, instance_id, endpoints):
        self._accept(instance_id, endpoints)
        self._set(instance_id, set(endpoints))

    def remove(self, instance_id, endpoint):
        if endpoint not in self.known or endpoint not in self.entries.get(instance_id, ()):
            raise Refused("no such entry")
        self._set(instance_id, self.entries[instance_id] - {endpoint})

    def add_line(self, *line):
        self.remove_line(*line)
        self.lines.append(line)
        self._push()

    def remove_line(self, *line):
        if line in self.lines:  # The real one fills the gap with its last line.
            self.lines[self.lines.index(line)] = self.lines[-1]
            self.lines.pop()
            self._push()

    def _accept(self, instance_id, endpoints):
        if not self.known.issuperset(endpoints):
            raise Refused("unknown xApp")
        self.accepted |= {(instance_id, endpoint) for endpoint in endpoints}

    def _set(self, instance_id, endpoints):
        self.entries[instance_id] = endpoints
        if not endpoints:
            del self.entries[instance_id]
        self._push()

    def _push(self):
        self._added, self._pushes = {}, self._pushes + 1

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
            with world.judge.no_one_is_cut_off():
                result = getattr(world.routes, name)(*arguments)
            await self._process.step()
            if world.fault("route"):
                await asyncio.sleep(2)
                raise NoAnswer("no answer in time", timed_out=True)
            await asyncio.sleep(world.latency())
            return result

        return call
