"""The note on the Lease that tells the next leader at which instance id to go on.

A freed id leaves no record, so without the note it would be the first to be used after a restart. The note names an id
that has long been free and is not about to be used, so it stays true between two renewals of the Lease."""

import re
from collections.abc import Mapping

from submgr_core.subscriptions.ids import LEAD
from submgr_operator.kube.api import GROUP

NEXT_ID = f"{GROUP}/next-instance-id"


def write(term: int, instance_id: int) -> dict[str, str]:
    """`term` is the Lease's count of transitions."""
    return {NEXT_ID: f"{term}:{instance_id}"}


def read(annotations: Mapping[str, str], term: int) -> tuple[int, int]:
    """The noted id, or 0, and how many ids to skip for the earlier leaders that ended without leaving a note."""
    found = re.fullmatch(r"([0-9]{1,10}):([0-9]{1,5})", annotations.get(NEXT_ID, ""))
    noted_in, instance_id = (int(found[1]), int(found[2])) if found else (-1, 0)
    return instance_id, LEAD * max(term - 1 - noted_in, 0)
