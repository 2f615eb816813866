"""Reading the body of a subscription request."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from submgr_operator.facade import body
from submgr_operator.facade.submissions import Refusal, fingerprint
from submgr_operator.subscriptions.desired import Desired

ITEM, ACTION = "SubscriptionDetails.0", "SubscriptionDetails.0.ActionToBeSetupList.0"
REPORT = {"ActionID": 1, "ActionType": "report"}
ABSENT = ...


def request(path="", value=None):
    """A valid request, with `value` put at the dotted path."""
    action = {**REPORT, "SubsequentAction": {"SubsequentActionType": "wait", "TimeToWait": "w5ms"}}
    whole = {
        "ClientEndpoint": {"Host": "service-x-http.ricxapp", "HTTPPort": 8080, "RMRPort": 4560},
        "Meid": "gnb_1",
        "RANFunctionID": 2,
        "E2SubscriptionDirectives": {"E2TimeoutTimerValue": 2},
        "SubscriptionDetails": [{"XappEventInstanceId": 7, "EventTriggers": [8, 3], "ActionToBeSetupList": [action]}],
    }
    if path:
        *parents, last = (int(part) if part.isdigit() else part for part in path.split("."))
        inner = whole
        for part in parents:
            inner = inner[part]
        inner[last] = value
        if value is ABSENT:
            del inner[last]
    return json.dumps(whole).encode()


def nested(levels):
    return [nested(levels - 1)] if levels else 0


def test_a_request_becomes_this_spec_and_this_stored_fingerprint():
    action = {"id": 1, "type": "report", "definition": {"hex": ""}}
    action["subsequentAction"] = {"type": "wait", "timeToWait": "w5ms"}
    spec = body.parse(request()).spec()
    assert spec == {
        "node": "gnb_1",
        "ranFunctionId": 2,
        "xapp": {
            "host": "service-x-rmr.ricxapp",
            "rmrPort": 4560,
            "notify": {"host": "service-x-http.ricxapp", "port": 8080},
        },
        "items": [{"id": 1, "xappEventInstanceId": 7, "eventTrigger": {"hex": "0803"}, "actions": [action]}],
        "timeoutSeconds": 2,
        "route": False,
    }
    assert fingerprint(spec) == "9462b4472db04dd118a03b6d"


@pytest.mark.parametrize(
    "variant",
    [
        request().lower().replace(b"ranfunctionid", b"ran_function_id"),
        b"\xef\xbb\xbf" + request(),
        request().decode().encode("utf-16"),
        b" \r\n" + request() + b"trailing text",
        b'{"MEID": "overruled", ' + request()[1:],
        request("SubscriptionId", None),
        request("Unknown", nested(body.MAX_NESTING)),
        request(f"{ACTION}.ActionDefinition", None),
        request(f"{ACTION}.ActionDefinition", []),
    ],
    ids=range(9),
)
def test_spelling_encoding_nulls_and_unknown_keys_do_not_change_a_request(variant):
    assert body.parse(variant).spec() == body.parse(request()).spec()


def test_a_null_byte_is_zero():
    assert body.parse(request(f"{ITEM}.EventTriggers", [None, 1])).SubscriptionDetails[0].EventTriggers == [0, 1]


@pytest.mark.parametrize(
    ("path", "value", "status", "code", "says"),
    [
        ("Meid", ABSENT, 422, 602, "Meid in body is required"),
        ("Meid", None, 422, 602, "Meid in body is required"),
        ("Meid", "x" * 256, 400, 400, "Meid"),
        ("RANFunctionID", 4096, 422, 608, "less than or equal to 4095"),
        ("RANFunctionID", -1, 422, 609, "greater than or equal to 0"),
        *(("RANFunctionID", wrong, 400, 400, "RANFunctionID") for wrong in (1.0, "1", True, 10**30)),
        ("ClientEndpoint.RMRPort", ABSENT, 400, 400, "ClientEndpoint.RMRPort"),
        ("ClientEndpoint.RMRPort", 0, 400, 400, "ClientEndpoint.RMRPort"),
        ("ClientEndpoint.HTTPPort", ABSENT, 400, 400, "ClientEndpoint.HTTPPort"),
        ("ClientEndpoint.HTTPPort", 65536, 422, 608, "ClientEndpoint.HTTPPort"),
        *(
            ("ClientEndpoint.Host", bad, 400, 400, "Host")
            for bad in ("", "a;b", "a\n", "http://a", "a:80", "a@b/c", "xn--")
        ),
        ("E2SubscriptionDirectives.E2TimeoutTimerValue", 0, 400, 400, "E2TimeoutTimerValue"),
        ("E2SubscriptionDirectives.E2TimeoutTimerValue", ABSENT, 400, 400, "E2TimeoutTimerValue"),
        ("E2SubscriptionDirectives.E2RetryCount", 11, 422, 608, "E2RetryCount"),
        ("SubscriptionDetails", [], 400, 400, "SubscriptionDetails"),
        ("SubscriptionDetails", [None], 400, 400, "SubscriptionDetails[0] in body must be a JSON object"),
        ("SubscriptionDetails", {}, 400, 400, "SubscriptionDetails"),
        ("SubscriptionDetails", json.loads(request())["SubscriptionDetails"] * 129, 400, 400, "at most 128"),
        (f"{ITEM}.EventTriggers", [1, 256], 422, 608, "EventTriggers[1]"),
        (f"{ITEM}.EventTriggers", "CAPn", 400, 400, "EventTriggers"),
        (f"{ITEM}.ActionToBeSetupList", [], 400, 400, "ActionToBeSetupList"),
        (f"{ITEM}.ActionToBeSetupList", [REPORT] * 17, 400, 400, "at most 16"),
        (f"{ITEM}.ActionToBeSetupList", [REPORT, REPORT | {"ActionType": "policy"}], 400, 400, "mixes action types"),
        (f"{ACTION}.ActionType", "REPORT", 422, 606, "ActionType"),
        (f"{ACTION}.ActionType", 0, 400, 400, "ActionType"),
        (f"{ACTION}.ActionDefinition", [-1], 422, 609, "ActionDefinition[0]"),
        (f"{ACTION}.ActionDefinition", [0] * (body.MAX_ITEM_BYTES - 1), 400, 400, f"limit is {body.MAX_ITEM_BYTES}"),
        (f"{ACTION}.SubsequentAction.TimeToWait", "w3ms", 422, 606, "TimeToWait"),
        ("Unknown", nested(body.MAX_NESTING + 1), 400, 400, "nested more than 32"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_fault_gets_upstreams_status_and_names_its_field(path, value, status, code, says):
    with pytest.raises(Refusal) as refused:
        body.parse(request(path, value))
    assert (refused.value.status, refused.value.code) == (status, code) and says in str(refused.value)


@pytest.mark.parametrize(
    "raw", [b"", b"\xff\xfe\xff", b"\0\0\0", b'"\\ud800"', b"[" * 100_000, b"NaN", b"1" * 5000], ids=range(7)
)
def test_what_is_not_json_is_a_400(raw):
    with pytest.raises(Refusal) as refused:
        body.parse(raw)
    assert refused.value.status == 400


@pytest.mark.parametrize(
    ("host", "routed"),
    [
        ("service-ricxapp-httpmon-http.ricxapp", "service-ricxapp-httpmon-rmr.ricxapp"),
        ("service-ricxapp-hw-rmr.ricxapp", "service-ricxapp-hw-rmr.ricxapp"),
        ("app.team-http", "app.team-http"),
        ("10.0.2.20", "10.0.2.20"),
    ],
)
def test_only_the_suffix_of_the_service_name_turns_from_http_to_rmr(host, routed):
    assert body.rmr_host(host) == routed


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text()
PATHS = ["ClientEndpoint", "ClientEndpoint.Host", "RANFunctionID", ITEM, f"{ITEM}.EventTriggers.0", ACTION]


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(
    st.sampled_from(PATHS),
    st.recursive(SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=4),
)
def test_any_value_anywhere_is_refused_or_gives_a_valid_spec(path, value):
    try:
        spec = body.parse(request(path, value)).spec()
    except Refusal as refusal:
        assert refusal.status in (400, 422)
    else:
        assert len(Desired.parse(spec).items) == 1
