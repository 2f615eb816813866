"""The note on the Lease that tells the next leader at which instance id to go on.

A freed id leaves no record, so without the note it would be the first to be used after a restart. The note names an id
that has long been free and is not about to be used, so it stays true between two renewals of the Lease."""

import contextlib
import re
from collections.abc import Iterator

from submgr_core.subscriptions.ids import LEAD, Ids
from submgr_operator.kube.api import GROUP
from submgr_operator.kube.lease import Lease

NEXT_ID = f"{GROUP}/next-instance-id"


@contextlib.contextmanager
def kept(lease: Lease, ids: Ids) -> Iterator[None]:
    """For one term: go on where the note says, and keep it up to date."""
    noted_in, ids.first = _read(lease)
    ids.skip = LEAD * max(lease.transitions - 1 - noted_in, 0)  # These leaders ended without leaving a note.

    def note() -> dict[str, str]:
        return {NEXT_ID: f"{lease.transitions}:{ahead}"} if (ahead := ids.ahead()) else {}

    lease.notes.append(note)
    try:
        yield
    finally:
        lease.notes.remove(note)


def pass_on(lease: Lease) -> None:
    """For a holder of the Lease that hands out no ids, so that the next leader skips none on its account."""
    noted_in, first = _read(lease)
    lease.notes.append(lambda: {NEXT_ID: f"{noted_in + 1}:{first}"})


def _read(lease: Lease) -> tuple[int, int]:
    """The term in which the note was written, and its id."""
    found = re.fullmatch(r"([0-9]{1,10}):([0-9]{1,5})", lease.annotations.get(NEXT_ID, ""))
    return (int(found[1]), int(found[2])) if found else (-1, 0)
