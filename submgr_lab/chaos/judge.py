"""Comparing what nodes and routes hold with what the clients have asked for. The operator's word counts for nothing."""

import asyncio
import time
from collections import Counter, defaultdict
from typing import NamedTuple

from submgr_lab.chaos.load import Load
from submgr_lab.chaos.rig import RESOURCES, Wish

KINDS = ("lost", "leaked", "duplicated", "outcomes missing", "disturbed", "errors")
_TOMBSTONES = "/api/v1/configmaps?labelSelector=submgr.ricplt/tombstone"
Subject = tuple[str, bytes]


class Finding(NamedTuple):
    kind: str
    text: str


class Judge:
    def __init__(self, load: Load) -> None:
        self._load, self._rig, self._ric = load, load.rig, load.rig.ric
        self._at_rest: int | None = None

    def watch_resting(self) -> None:
        """From now on, the node with the subscriptions at rest must hear nothing."""
        self._at_rest = self._ric.nodes[0].received.total

    async def verdict(self, patience: float) -> list[Finding]:
        """What is wrong once all is well or `patience` seconds have passed."""
        deadline = time.monotonic() + patience
        while True:
            findings = self._compare() or await self._undelivered() or await self._left_over()
            if not findings or time.monotonic() > deadline:
                return findings + self._lasting()
            await asyncio.sleep(0.2)

    def _expected(self) -> tuple[list[tuple[Wish, int | None]], list[Wish], list[Finding]]:
        """What must run (with the id that its xApp was told), what may run, and who is still owed an outcome."""
        must: list[tuple[Wish, int | None]] = [(wish, None) for wish in self._load.resting.values()]
        may, owed = list[Wish](), list[Finding]()
        for client in self._load.clients:
            if (wish := client.wish) is None:
                continue
            told = None if client.declares else self._load.outcome(client)
            if not client.declares and told is None:
                owed.append(Finding("outcomes missing", f"REST id {client.name} on {wish.node.name}"))
                may += [wish, *client.earlier]
            elif client.declares or (told and not self._load.may_be_gone(client, wish)):
                must.append((wish, told))
            elif told or client.earlier:  # after a failed update the node may run either policy
                may += [wish] if told else [wish, *client.earlier]
        return must, may, owed

    def _running(self) -> dict[Subject, list[int]]:
        running = defaultdict(list)
        for node in self._ric.nodes:
            for id, request in node.subscriptions.items():
                running[node.name, request.actions[0].definition or b""].append(id)
        return dict(running)

    def _compare(self) -> list[Finding]:
        (must, may, found), running, rtmgr = self._expected(), self._running(), self._ric.rtmgr
        for wish, told in must:
            ids = running.get(_subject(wish))
            if not ids or (told and told not in ids):
                found.append(Finding("lost", f"{_name(_subject(wish))} runs as {ids}; the xApp was told {told}"))
            elif not any(wish.xapp.address in rtmgr.entries.get(id, ()) for id in ids):
                found.append(Finding("lost", f"instance id {ids[0]} has no route to {wish.xapp.address}"))
        receivers: dict[Subject, set[str]] = defaultdict(set)
        for wish in (*(wish for wish, _ in must), *may):
            receivers[_subject(wish)].add(wish.xapp.address)
        for subject, ids in running.items():
            if subject not in receivers:
                found.append(Finding("leaked", f"{_name(subject)} runs as {ids}, and no one wants it"))
            if len(ids) > 1:
                found.append(Finding("duplicated", f"{_name(subject)} runs as {ids}"))
        for node in self._ric.nodes:
            twice = (id for id, copies in node.copies.items() if copies > 1)
            found += [Finding("duplicated", f"{node.name} runs instance id {id} more than once") for id in twice]
        uses = Counter(id for ids in running.values() for id in ids)
        found += [Finding("duplicated", f"instance id {id} runs on {n} nodes") for id, n in uses.items() if n > 1]
        allowed = {id: receivers.get(subject, set()) for subject, ids in running.items() for id in ids}
        groups = rtmgr.groups
        for id in rtmgr.entries.keys() | groups.keys():
            routed = rtmgr.entries.get(id, set()).union(*(line.split(";") for line in groups.get(id, ())))
            if stray := routed - allowed.get(id, set()):
                found.append(Finding("leaked", f"instance id {id} is routed to {sorted(stray)}"))
        return found

    async def _undelivered(self) -> list[Finding]:
        """Have the nodes send one indication of each subscription, and see who gets it."""
        await self._ric.rtmgr.settled()
        running = self._running()
        wanted = [wish for wish, _ in self._expected()[0] if wish.type != "policy"]
        due = {(wish.node, id, wish.xapp) for wish in wanted for id in running.get(_subject(wish), ())}
        for xapp in self._ric.xapps:
            xapp.indications.clear()
        for node, id in {(node, id) for node, id, _ in due}:
            node.indicate(id)
        for _ in range(100):
            if due := {(node, id, xapp) for node, id, xapp in due if id not in xapp.indications}:
                await asyncio.sleep(0.01)
        return [Finding("lost", f"{xapp.address} gets no indication of instance id {id}") for _, id, xapp in due]

    async def _left_over(self) -> list[Finding]:
        if self._load.resting or any(client.wish for client in self._load.clients):
            return []
        left = await self._rig.items(RESOURCES) + await self._rig.items(_TOMBSTONES)
        return [Finding("leaked", f"the cluster still has {one['metadata']['name']}") for one in left]

    def _lasting(self) -> list[Finding]:
        found = [Finding("lost", "an update met a REST id that had vanished")] * self._load.counts["vanished"]
        if self._load.resting and self._at_rest is not None:
            heard = self._ric.nodes[0].received[self._at_rest :]
            found += [Finding("disturbed", f"a subscription at rest was sent {one.message}") for one in heard]
        for operator in self._rig.operators:
            if "Traceback" in (log := operator.log()):
                found.append(Finding("errors", log[log.index("Traceback") :][:2000]))
        return found


def _subject(wish: Wish) -> Subject:
    return wish.node.name, wish.definition


def _name(subject: Subject) -> str:
    return f"definition {subject[1].hex()} on {subject[0]}"
