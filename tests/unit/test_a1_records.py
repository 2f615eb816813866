"""Whatever users write into our annotation and our status, the records hold only values that can be used."""

import json
from datetime import datetime
from email.utils import format_datetime

from hypothesis import given, settings
from hypothesis import strategies as st

from submgr_operator.a1.records import CLAIM, FINALIZER, MOST_CLAIMED_TYPES, Policy

VERSION = {"type": "1", "service": "", "policy": {}, "transient": False, "statusNotificationUri": ""}
TEXTS = st.sampled_from(["", "1", "..", "a/../b", "\n", "x" * 300]) | st.text(max_size=5)
JSON = st.recursive(
    TEXTS | st.none() | st.integers(), lambda inner: st.lists(inner) | st.dictionaries(TEXTS, inner), max_leaves=4
)
TIMES = st.sampled_from(["2026-01-01T00:00:00Z", "2026-01-01T00:00:00+02:00", "0000-01-01T00:00:00Z", "2026-01-01t0z"])


def policy(claim, status):
    metadata = {"name": "p", "namespace": "n", "uid": "u", "resourceVersion": "1", "generation": 1}
    metadata |= {"creationTimestamp": "2026-01-01T00:00:00Z", "finalizers": [FINALIZER], "annotations": {CLAIM: claim}}
    return Policy.of({"metadata": metadata, "spec": VERSION | {"ric": "r"}, "status": status})


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(TEXTS | JSON.map(json.dumps) | st.lists(TEXTS).map(json.dumps), TEXTS, TIMES)
def test_no_claim_or_status_gives_a_value_that_cannot_be_used(claim, accepted_type, time):
    found = policy(claim, {"accepted": VERSION | {"type": accepted_type}, "lastModified": time})
    assert len(found.claimed) <= MOST_CLAIMED_TYPES + 1
    for each in found.claimed:
        assert type(each) is str and len(each) <= 256 and ".." not in each.split("/") and "\n" not in each
    assert format_datetime(datetime.fromisoformat(found.last_modified), usegmt=True).endswith("GMT")


def test_what_we_wrote_is_read_whole_and_what_we_did_not_is_named():
    status = {"accepted": VERSION, "lastModified": "2026-01-01T00:00:00.000001Z"}
    ours = policy('["", "2"]', status)
    assert (ours.claimed, ours.accepted, ours.damage) == ({"", "1", "2"}, ours.wanted, ())
    assert ours.last_modified == status["lastModified"]

    forged = policy(json.dumps(list("abcdefghijklmnopq")), {"accepted": VERSION | {"policy": {"a": "x" * 200_000}}})
    assert (forged.claimed, forged.accepted) == (set(), None)
    assert forged.damage == ("status.accepted", f"the annotation {CLAIM}")
