"""Reading rtmgr's table and reporting it to `Routing`, which then repairs lost routes and removes stray ones."""

import asyncio
import contextlib
from collections.abc import Callable, Mapping
from typing import NamedTuple

from submgr_core import problems
from submgr_core.rtmgr import ERROR_INDICATION, Listing, RtmgrError, Unsupported
from submgr_core.scheduler import Job, Ticket, Urgency, sliced, work_as
from submgr_core.subscriptions.model import MAX_INSTANCE_ID, Subscription, Tuning
from submgr_core.subscriptions.routing import Routing
from submgr_core.work import now

_SOON = 2.0
_FUTILE_SECONDS = 300.0
"""How long an id is left alone once two repairs in a row have not changed rtmgr's table."""


class _Repair(NamedTuple):
    targets: list[str]
    """What the table had before the repair."""
    at: float
    repeated: bool
    """The repair before it had found the same targets."""

    @property
    def futile(self) -> bool:
        return self.repeated and now() - self.at < _FUTILE_SECONDS


class Sweep:
    """`hold(id)` gives the subscription with that id, or an empty one that keeps the id from being handed out."""

    def __init__(
        self,
        routing: Routing,
        subscriptions: Mapping[int, Subscription],
        hold: Callable[[int], Subscription],
        tuning: Callable[[], Tuning],
    ) -> None:
        self._routing = routing
        self._subscriptions = subscriptions
        self._hold = hold
        self._tuning = tuning
        self._one_at_a_time = asyncio.Lock()
        self._failed: tuple[float, RtmgrError] | None = None
        self._hurry = asyncio.Event()
        self._repaired: dict[int, _Repair] = {}
        self._error_route_tried = False

    def rtmgr_restarted(self) -> None:
        self._repaired.clear()
        self._hurry.set()

    async def run(self, own_address: str) -> None:
        work_as(Job(Ticket(Urgency.RESTORING, "the sweep")))
        while True:
            try:
                async with self._one_at_a_time:
                    listing, again_soon = await self._compare()
                await self._route_error_indications(listing, own_address)
            except RtmgrError as error:
                problems.report("rtmgr", str(error))
                again_soon = True
            await asyncio.sleep(min(_SOON, self._tuning().sweep_interval))
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(0 if again_soon else self._tuning().sweep_interval - _SOON):
                    await self._hurry.wait()
                await asyncio.sleep(_SOON)  # A restarted rtmgr is still loading the list that it asked us for.
            self._hurry.clear()

    async def survey(self, sub: Subscription) -> None:
        """Return once `sub` has been compared. All who wait share one listing, and its failure."""
        asked_at = now()
        async with self._one_at_a_time:
            if sub.routes.surveyed:
                return
            if self._failed and self._failed[0] > asked_at:
                raise self._failed[1]
            await self._compare()

    async def _compare(self) -> tuple[Listing | None, bool]:
        """The listing, unless rtmgr has none, and whether anything differed."""
        routing, asked_at = self._routing, now()
        try:
            listing = await routing.turns.call(routing.rtmgr.listing)
        except Unsupported:
            routing.do_without_table(self._subscriptions.values())
            return None, False
        except RtmgrError as error:
            self._failed = (now(), error)
            raise
        earlier, self._repaired, differed = self._repaired, {}, False
        async for instance_id in sliced(self._subscriptions.keys() | listing.indications.keys()):
            targets, sub = listing.indications.get(instance_id, []), self._subscriptions.get(instance_id)
            if not 1 <= instance_id <= MAX_INSTANCE_ID:
                continue
            if sub and (sub.routes.changed_at >= asked_at or routing.confirm(sub, targets)):
                continue
            # rtmgr never lists the entries of an xApp that declares no messages; repairing those again is futile.
            # An xApp that has just deregistered looks the same, so only a second repair can tell them apart.
            last = earlier.get(instance_id)
            repeated = last is not None and last.targets == targets
            if last and repeated and last.futile and (sub is None or sub.routes.surveyed):
                self._repaired[instance_id] = last
                if sub:
                    routing.repair_was_futile(sub, targets)
            else:
                self._repaired[instance_id], differed = _Repair(targets, now(), repeated), True
                routing.adopt(self._hold(instance_id), targets)
        return listing, differed

    async def _route_error_indications(self, listing: Listing | None, own_address: str) -> None:
        """No stock RIC routes them to us, and without them a request that a node cannot read only times out."""
        rtmgr, wanted = self._routing.rtmgr, self._tuning().route_error_indications
        targets = listing.error_indications if listing else []
        ours = [one for one in targets if one.lower() == own_address.lower()]  # `answer_routes` changes the capitals.
        with contextlib.suppress(Unsupported):
            if wanted and not (ours and ours[-1] == targets[-1]) and (listing or not self._error_route_tried):
                self._error_route_tried = True
                await self._routing.turns.call(rtmgr.add_line, ERROR_INDICATION, 0, own_address)
            elif not wanted and ours:
                await self._routing.turns.call(rtmgr.remove_line, ERROR_INDICATION, 0, ours[-1])
