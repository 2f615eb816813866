"""What `submgr explain` advises for a status."""

import pytest

from submgr_core import e2sm
from submgr_core.subscriptions.model import Reason
from submgr_operator.commands.explain import findings, screen
from submgr_operator.commands.explain.lookup import Evidence
from submgr_operator.subscriptions.store import Stored


def explained(reason, warnings=(), **shown):
    actions = [{"id": id, "type": "report"} for id in (1, 2, 3)]
    items = [{"id": 1, "eventTrigger": {"hex": "00"}, "actions": actions}]
    metadata = {"namespace": "a", "name": "b", "uid": "u", "resourceVersion": "1", "generation": 1}
    obj = {
        "metadata": metadata | {"creationTimestamp": ""},
        "spec": {"node": "gnb_1", "ranFunctionId": 2, "xapp": {"host": "x", "rmrPort": 1}, "items": items},
        "status": {
            "observedGeneration": 1,
            "conditions": [{"type": "Reconciling", "status": "True", "reason": reason, "message": "m"}],
            "items": [{"id": 1, "state": "Pending", "reason": reason, "message": "m", **shown}],
            "warnings": [{"reason": one, "message": f"about {one}"} for one in warnings],
        },
    }
    return findings.report(Evidence(Stored.parse(obj), None, [], "", {"connection": "CONNECTED"}, [], None))


@pytest.mark.parametrize("reason", [*Reason, "InvalidSpec", "WriteRefused", "CannotProcess"])
def test_every_failure_has_advice(reason):
    assert explained(reason)["next"]


def test_a_slow_routing_manager_is_called_slow_and_only_an_absent_one_has_its_address_doubted():
    (slow,), (absent,) = explained("RouteTimeout")["next"], explained("RtmgrUnreachable")["next"]
    assert ("slow" in slow, "routeTimeout_ms" in slow, "hostAddr" in slow) == (True, True, False)
    assert ("slow" in absent, "hostAddr" in absent) == (False, True)


def test_warnings_are_shown_and_those_past_five_are_counted():
    reasons = [*e2sm.REASONS, "RoutedElsewhere", "RanFunctionMismatch", "NoGroupRoutes"]
    text = screen.text(explained("NodeRefused", reasons))
    assert [f"about {reason}" in text for reason in reasons] == [index < 5 for index in range(len(reasons))]
    assert f"More warnings   {len(reasons) - 5};" in text


@pytest.mark.parametrize(
    ("admitted", "words"), [([1, 3], "admitted actions 1, 3"), ([2, 0], "admitted 2 of 3 actions")]
)
def test_admitted_ids_that_were_never_asked_for_are_only_counted(admitted, words):
    assert words in screen.text(explained("PartiallyAdmitted", state="Active", admitted=admitted))
