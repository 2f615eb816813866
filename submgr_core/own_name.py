"""Telling from a route table that it knows the Subscription Manager under another name than ours."""

import re

VARIABLE = "RMR_SRC_ID"
_SENDERS = re.compile(r"^mse\|120[12]0,([^|\n]+)\|[^|\n]*\|%meid", re.MULTILINE)
"""The Routing Manager routes requests to a node only for the sender that it takes for the Subscription Manager."""


def complaint(table: str, address: str) -> str:
    """Why this table has no route for the requests of `address`; empty if our name is not the cause."""
    senders = sorted({sender.strip() for found in _SENDERS.findall(table) for sender in found.split(",")})
    if not senders or address in senders:  # As in librmr, case and a final dot count.
        return ""
    expected, ours = " and ".join(senders[:3]), f"{VARIABLE} and rmr.protPort make us {address}"
    return f"the route table has routes to nodes only for {expected:.200}, but {ours}"
