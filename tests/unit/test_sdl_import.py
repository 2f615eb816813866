"""Reading the Go Subscription Manager's records, and working out who holds what."""

import pytest

from submgr_core.e2ap import Action, ActionType, SubsequentAction
from submgr_core.nodes import Connection, Node
from submgr_core.sdl_records import BadRecord, read_e2, read_rest
from submgr_core.subscriptions.model import Content
from submgr_operator.sdl_import.holders import assign
from submgr_operator.sdl_import.source import Snapshot
from tests.e2e.go_records import e2_record, rest_record

A, B = "a:4560", "b:4560"
POLICY = 2


def e2(id, *endpoints, node="gnb", **more):
    return read_e2(str(id), e2_record(id, node, *endpoints, **more))


def rest(name, endpoint, events, **more):
    return read_rest(name, rest_record("gnb", endpoint, events, **more))


def outcome(e2_records, rest_records=(), **more):
    """The event and instance ids of each REST id or legacy endpoint, and the ids to clean up."""
    found = assign(Snapshot(list(e2_records), list(rest_records), **more))
    held = {
        one.rest.rest_id if one.rest else one.endpoint: [(event, record.instance_id) for event, record in one.shares]
        for one in found.holders
    }
    return held, sorted(record.instance_id for record, _ in found.unwanted)


def test_a_record_gives_its_ids_endpoints_and_content():
    record = e2(7, A, B, definition=b"", wait=4, event=9)
    assert (record.instance_id, record.node, record.function, record.event_id) == (7, "gnb", 2, 9)
    assert (record.endpoints, record.admitted, record.established) == ((A, B), (1,), True)
    action = Action(1, ActionType.REPORT, b"", SubsequentAction("continue", "w10ms"))
    assert record.content == Content(b"\x08\x03\xe7", (action,))


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        (b'{"Valid"', b'["Valid"', "not valid JSON"),
        (b'"Valid": true', b'"Valid": 1', "Valid must be true or false"),
        (b'"InstanceId": 7}', b'"InstanceId": 8}', "not its key"),
        (b'"InstanceId": 7}', b'"InstanceId": 65535}', "InstanceId must be from 1 to 65534"),
        (b'"gnb"', b'"gnb|x"', "RanName"),
        (b'"Addr": "a"', b'"Addr": "a;b"', "Endpoints has 'a;b:4560'"),
        (b'"CAPn"', '"CAPé"'.encode(), "not base64"),
        (b'"Length": 3', b'"Length": 4', "Length must be from 0 to 3"),
        (b'"ActionType": 0', b'"ActionType": 3', "ActionType"),
        (b'"TimetoWait": 1', b'"TimetoWait": 18', "TimetoWait"),
        (b'"ActionSetups"', b'"Other"', "at least one action"),
    ],
)
def test_a_bad_record_names_its_field(old, new, named):
    with pytest.raises(BadRecord, match=named):
        read_e2("7", e2_record(7, "gnb", A, wait=1).replace(old, new))


def test_an_id_counts_only_if_its_record_is_on_the_same_node_and_lists_the_endpoint():
    records = [e2(1, A), e2(3, B), e2(4, A, node="other"), e2(5, A, event=50)]
    listed = rest("r", A, {10: 1, 20: 2, 30: 3, 40: 4}, InstanceIds=[1, 2, 3, 4, 5, 1])
    assert outcome(records, [listed]) == ({"r": [(10, 1), (50, 5)], B: [(1, 3)], A: [(1, 4)]}, [])


def test_a_report_is_shared_by_all_who_name_it_and_a_policy_goes_to_the_newest():
    older, newer = rest("old", A, {1: 1, 2: 2}), rest("new", A, {1: 1, 3: 1, 2: 2}, Created="2025")
    held, _ = outcome([e2(1, A, B), e2(2, A, type=POLICY)], [older, newer])
    assert held == {"old": [(1, 1)], "new": [(1, 1), (3, 1), (2, 2)], B: [(1, 1)]}


def test_an_item_of_another_ran_function_keeps_its_id_in_a_resource_of_its_own():
    assert outcome([e2(1, A), e2(2, A, function=3)], [rest("r", A, {1: 1, 2: 2})])[0] == {"r": [(1, 1)], A: [(1, 2)]}


def test_what_is_unconfirmed_being_deleted_unheld_or_on_a_lost_node_is_cleaned_up():
    records = [e2(1, A, SubRespRcvd=""), e2(2, A, Valid=False), e2(3), e2(4, A), e2(5, A, node="down"), e2(6, A, B)]
    leaving = rest("r", A, {4: 4, 6: 6}, SubDelReqOngoing=True)
    nodes = {"down": Node("down", Connection.DISCONNECTED)}
    assert outcome(records, [leaving, rest("empty", A, {})], nodes=nodes) == ({B: [(1, 6)]}, [1, 2, 3, 4, 5])


def test_a_policy_whose_update_has_no_answer_is_kept_and_in_doubt():
    record = e2(1, A, type=POLICY, SubRespRcvd="", PolicyUpdate=True)
    assert (record.established, record.update_in_doubt) == (True, True)


def test_a_time_to_wait_has_the_name_that_the_xapp_gave_it():
    found = assign(Snapshot([e2(1, A, B, wait=4), e2(2, B, wait=4)], [rest("r", A, {1: 1})]))
    names = [one.shares[0].record.content.actions[0].subsequent.time_to_wait for one in found.holders]
    assert names == ["w10ms", "w10ms", "w20ms"]
