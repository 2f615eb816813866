"""Requests to believe nothing of what a resource's status says: from a user's annotation, or after a restore.

Each request is a text. Status repeats it once it has been carried out, so a new leader carries out the others."""

from datetime import datetime

from submgr_core.subscriptions import planner
from submgr_core.subscriptions.model import Member
from submgr_operator.subscriptions.allocation import Allocation
from submgr_operator.subscriptions.store import Stored, Tombstone

OBSERVED_RESEND, OBSERVED_RESTORE = "observedResend", "observedRestore"


def predates(stored: Stored, restore: str) -> bool:
    """Is the resource's status from before the latest restore of the cluster?"""
    return bool(restore) and stored.status.get(OBSERVED_RESTORE) != restore


def as_of(restore: str, tombstone: Tombstone) -> Tombstone:
    """A tombstone may have come back with the latest restore, and its id may have been sent again until then."""
    if not (restore and tombstone.sent_before):
        return tombstone
    try:
        until = int(datetime.fromisoformat(restore).timestamp() + 2) * 10**9
    except ValueError:
        return tombstone._replace(sent_before=0)
    return tombstone._replace(sent_before=max(tombstone.sent_before, until))


class Resends:
    __slots__ = ("_begun", "_doubted")

    def __init__(self) -> None:
        self._begun: dict[str, str] = {}
        self._doubted: list[Member] = []

    @property
    def observed(self) -> dict[str, str]:
        """The fields for status."""
        return {} if self._doubted else self._begun

    def follow(self, stored: Stored, restore: str, allocation: Allocation) -> None:
        asked = {name: text for name, text in ((OBSERVED_RESEND, stored.resend), (OBSERVED_RESTORE, restore)) if text}
        if asked != self._begun:
            status, begun, self._begun = stored.status, self._begun, asked
            # Without a status for its items, nothing is believed about a resource in any case.
            if "items" in status and any(
                text not in (status.get(name), begun.get(name)) for name, text in asked.items()
            ):
                self._doubted = list(allocation.members())
                allocation.doubt()
        if self._doubted:
            held = set(allocation.members())  # A tombstone answers for the others.
            self._doubted = [one for one in self._doubted if one in held and planner.in_doubt(one.subscription)]
