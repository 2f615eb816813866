"""Making the nodes' answers reach a new leader while E2 Termination is still connected to the old one.

librmr keeps one connection for each `host:port` text. If the old leader hangs, or its machine dies, that connection
swallows answers for up to a quarter of an hour. But DNS ignores case and librmr does not, and the last route line wins.
So lines that spell the same Service with other capitals make E2 Termination connect anew. They lead wherever the
RIC's own lines lead, so they stay right under any later leader, and under the Go Subscription Manager.
"""

import asyncio
import contextlib
import itertools
import logging
from collections.abc import Awaitable, Callable, Mapping

from submgr_core import problems
from submgr_core.e2_termination import E2Termination
from submgr_core.rtmgr import ERROR_INDICATION, SUBSCRIPTION_RESPONSE, HttpRtmgr, Line, RtmgrError, Turns, Unsupported
from submgr_core.work import backoff

log = logging.getLogger(__name__)

_LONGEST_HOLD = 5.0
_PUSH_SECONDS = 0.3
"""How long rtmgr is given to bring its new table to E2 Termination."""
_SILENCE_SECONDS = 1.2
"""This is less than a request's timeout, so that the answer to its resend arrives."""


class AnswerRoutes:
    """Lasts for one term as leader. `predecessor` is the replica that lost the Lease without freeing it, if one did.
    `answerable` is kept clear until requests can expect their answers."""

    def __init__(
        self, termination: E2Termination, rtmgr: HttpRtmgr, turns: Turns, predecessor: str, answerable: asyncio.Event
    ) -> None:
        self._termination = termination
        self._rtmgr = rtmgr
        self._turns = turns
        self._predecessor = predecessor
        self._answerable = answerable
        self._obstacle = ""
        answerable.clear()

    def why_silent(self) -> str:
        if self._termination.heard.is_set() or not self._predecessor:
            return ""
        obstacle = f", and its answers cannot be routed anew: {self._obstacle}" if self._obstacle else ""
        return (
            f"; E2 Termination may still be connected to the former leader {self._predecessor}{obstacle}. "
            "End that replica's process, or restart E2 Termination if its machine is gone"
        )

    async def run(self, reachable: Callable[[], Awaitable[object]]) -> None:
        """`reachable` returns once the Service leads to this replica. This never returns."""
        limit = asyncio.get_running_loop().call_later(_LONGEST_HOLD, self._answerable.set)
        try:
            await reachable()
            if self._predecessor:
                await self._respell()
        finally:
            limit.cancel()
            self._answerable.set()
        # The Service may change later on E2 Termination's machine, and an earlier leader may have left this undone.
        for attempt in itertools.count(1):
            await self._termination.asked.wait()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(backoff(attempt, first=_SILENCE_SECONDS, longest=300.0)):
                    await self._termination.heard.wait()
                break
            await self._respell()
            self._termination.asked.clear()
        await asyncio.Future()

    async def _respell(self) -> None:
        try:
            listing = await self._turns.call(self._rtmgr.listing)
            new, old = respelt(listing.answers)
            if not new:
                self._obstacle = "the route table does not name the operator by a DNS name"
                return
            await self._turns.call(self._rtmgr.add_lines, new)
            if old:
                await self._turns.call(self._rtmgr.remove_lines, old)
        except Unsupported:
            self._obstacle = "the route table is static"
        except RtmgrError as error:
            self._obstacle = str(error)
            problems.report("rtmgr", str(error))
        else:
            self._obstacle = ""
            log.info("routed the nodes' answers over a new connection", extra={"address": new[0].target})
            await asyncio.sleep(_PUSH_SECONDS)


def respelt(answers: Mapping[int, list[str]]) -> tuple[list[Line], list[Line]]:
    """The lines to add, and the earlier ones of ours that they replace. `answers` has each type's targets in order."""
    responses = answers.get(SUBSCRIPTION_RESPONSE, [""])
    # The RIC's own line comes first. Someone may have overridden it, and any later line with capitals is ours.
    address = next((one for one in reversed(responses) if one.islower()), responses[0])
    spelling = _next_spelling(address, responses[-1])
    if spelling == responses[-1]:
        return [], []
    new, old = [], []
    for message_type, targets in answers.items():
        if message_type == ERROR_INDICATION:  # The RIC has no line of its own for these.
            ours = [one for one in targets if one.lower() == address.lower()]
            leads_here = bool(ours)
        else:
            ours, leads_here = [one for one in targets[1:] if one != one.lower()], address in targets
        new += [Line(message_type, 0, spelling)] if leads_here else []
        old += [Line(message_type, 0, one) for one in ours if one != spelling]
    return new, old


def _next_spelling(address: str, last: str) -> str:
    """The capitals count upwards like the bits of a number, so no spelling returns while its connection may linger."""
    spelt = list(last if last.lower() == address.lower() else address.lower())
    letters = [index for index, one in enumerate(spelt) if one.isascii() and one.isalpha()]
    for index in [*letters, *letters[:1]]:  # After all capitals comes the first alone, since none would not be ours.
        spelt[index] = spelt[index].swapcase()
        if spelt[index].isupper():
            break
    return "".join(spelt)
