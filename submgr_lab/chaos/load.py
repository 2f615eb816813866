"""Users and xApps that create, edit and delete subscriptions, and keep their own record of what they have asked for."""

import asyncio
import itertools
import random
import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace

from submgr_lab.chaos.rig import Rig, Wish


@dataclass
class Client:
    """Holds at most one subscription at a time."""

    declares: bool
    random: random.Random
    wish: Wish | None = None
    name: str = ""
    """The resource's name, or the REST id."""
    event: int = 0
    asked_at: float = 0.0
    outcomes_before: int = 0
    earlier: tuple[Wish, ...] = ()
    """The policies that it asked for before under this REST id."""


class Load:
    def __init__(self, rig: Rig, seed: int, clients: int, pause: float) -> None:
        """Each client rests for `pause` seconds on average between two requests."""
        self.rig = rig
        self.clients = [Client(index % 2 == 0, random.Random(f"{seed}/{index}")) for index in range(clients)]
        self.resting: dict[str, Wish] = {}
        """Set up first, on a node of their own, and never touched."""
        self.flapped_at: dict[str, float] = {}
        self.counts: Counter[str] = Counter()
        self.holding_back = False
        """Clients finish their requests, but begin no new ones."""
        self._pause = pause
        self._numbers = itertools.count(1)
        self._running = False

    async def set_up(self) -> None:
        for index, xapp in enumerate(self.rig.ric.xapps):
            self.resting[f"resting-{index}"] = Wish(self.rig.ric.nodes[0], xapp, "report", bytes([0, index % 3]))
        for name, wish in self.resting.items():
            await self.rig.apply(name, wish)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """On leaving, every request has had a definite answer, though perhaps not yet its outcome."""
        self._running = True
        async with asyncio.TaskGroup() as group:
            for client in self.clients:
                group.create_task(self._act(client))
            yield
            self._running = False

    async def withdraw_all(self) -> None:
        await asyncio.gather(*(self._withdraw(client) for client in self.clients if client.wish))
        while self.resting:
            await self.rig.delete(self.resting.popitem()[0])

    def outcome(self, client: Client) -> int | None:
        """The instance id that the xApp was told last; 0 for a failure, None if its latest request has no outcome."""
        told = self.rig.outcomes.get(client.name, [])
        return told[-1] if len(told) > client.outcomes_before else None

    async def _act(self, client: Client) -> None:
        while True:
            await asyncio.sleep(client.random.uniform(0, 2 * self._pause))
            if not self._running:
                return
            if self.holding_back:
                continue
            if client.wish is None:
                await self._create(client)
            elif not client.declares and self.outcome(client) is None:
                continue  # withdrawing now would hide an outcome that never comes
            elif client.random.random() < 0.5 and (client.declares or client.wish.type == "policy"):
                await self._edit(client, client.wish)
            else:
                await self._withdraw(client)

    def _definition(self, client: Client, kind: str) -> bytes:
        """Half of the reports come from a small pool, so that they merge. All else is unique."""
        if kind == "report" and client.random.random() < 0.5:
            return bytes([client.random.randrange(2)])
        return next(self._numbers).to_bytes(4)

    async def _create(self, client: Client) -> None:
        ric, choose = self.rig.ric, client.random.choice
        kind = choose(["report", "report", "report", "policy", "policy", "insert"])
        wish = Wish(choose(ric.nodes[1:]), choose(ric.xapps), kind, self._definition(client, kind))
        number = next(self._numbers)
        client.event, client.asked_at, client.outcomes_before, client.earlier = number % 65536, time.monotonic(), 0, ()
        if client.declares:
            client.name = f"declared-{number}"
            await self.rig.apply(client.name, wish)
        else:
            client.name = await self.rig.subscribe(wish, client.event)
        client.wish = wish
        self.counts["creates"] += 1

    async def _edit(self, client: Client, old: Wish) -> None:
        wish = replace(old, definition=self._definition(client, old.type))
        if client.declares:
            await self.rig.apply(client.name, wish)
        else:
            client.outcomes_before, client.earlier = len(self.rig.outcomes[client.name]), (*client.earlier, old)
            if not await self.rig.subscribe(wish, client.event, client.name):
                # It is gone. Whether it had the right to be is for the judge to say.
                self.counts["vanished"] += not self.may_be_gone(client, old)
                await self._withdraw(client)
                return
        client.wish = wish
        self.counts["edits"] += 1

    async def _withdraw(self, client: Client) -> None:
        await (self.rig.delete if client.declares else self.rig.unsubscribe)(client.name)
        self.counts["failures told"] += 0 in self.rig.outcomes.pop(client.name, ())
        self.counts["deletes"] += 1
        client.wish = None

    def may_be_gone(self, client: Client, wish: Wish) -> bool:
        """A REST subscription ends with its node's connection, and the operator may learn of that seconds late."""
        return self.flapped_at.get(wish.node.name, -100.0) > client.asked_at - 10
