"""The E2AP codec against the golden vectors, and its answers to bad input."""

import json
from pathlib import Path

import pytest

from submgr_core import e2ap
from submgr_core.e2ap import Action, ActionType, Cause, Codec, E2apError, RequiredForm, SubsequentAction
from submgr_core.e2ap.cause import NAMES, cause_at

VECTORS = {v["name"]: v for v in json.loads((Path(__file__).parents[1] / "vectors/e2ap.json").read_text())["vectors"]}
KINDS = {
    "RICSubscriptionRequest": e2ap.SubscriptionRequest,
    "RICSubscriptionResponse": e2ap.SubscriptionResponse,
    "RICSubscriptionFailure": e2ap.SubscriptionFailure,
    "RICSubscriptionDeleteRequest": e2ap.DeleteRequest,
    "RICSubscriptionDeleteResponse": e2ap.DeleteResponse,
    "RICSubscriptionDeleteFailure": e2ap.DeleteFailure,
    "RICSubscriptionDeleteRequired": e2ap.DeleteRequired,
    "ErrorIndication": e2ap.ErrorIndication,
    "RICIndication": e2ap.Indication,
}
FORMS = {"form-a": RequiredForm.SUBMGR, "form-b": RequiredForm.V2_00}
RENAMED = {"subsequent_action": "subsequent", "indication_type": "type", "indication_message": "message"}
OCTETS = {"event_trigger", "definition", "start_time", "end_time", "header", "indication_message", "call_process_id"}
RECORDS = {"cause": Cause, "subsequent_action": SubsequentAction, "diagnostics": e2ap.Diagnostics}
LISTS = {
    "actions": Action,
    "not_admitted": e2ap.RefusedAction,
    "subscriptions": e2ap.RequiredDelete,
    "ies": e2ap.FaultyIe,
}


def build(kind, decoded):
    fields = {"cause": None} if kind is e2ap.SubscriptionFailure else {}
    for key, value in decoded.items():
        if key in OCTETS:
            value = bytes.fromhex(value)
        elif key in RECORDS:
            value = build(RECORDS[key], value)
        elif isinstance(value, list):
            value = tuple(build(LISTS[key], item) if key in LISTS else item for item in value)
        if key not in ("message", "unknown_ies"):
            fields[RENAMED.get(key, key)] = value
    return kind(**fields)


def message_of(vector):
    return build(KINDS[vector["decoded"]["message"]], vector["decoded"])


def codec_of(vector):
    return Codec(1 if vector["version"] == "1.01" else 2)


def octets(name):
    return bytes.fromhex(VECTORS[name]["hex"])


def expecting(*outcomes):
    chosen = {name: vector for name, vector in VECTORS.items() if vector["expect"] in outcomes}
    return pytest.mark.parametrize("vector", chosen.values(), ids=chosen)


def request(*actions, instance_id=1, ran_function_id=2):
    return e2ap.SubscriptionRequest(123, instance_id, ran_function_id, b"\x01", actions)


@expecting("roundtrip", "decode")
def test_a_vector_decodes(vector):
    assert codec_of(vector).decode(bytes.fromhex(vector["hex"])) == message_of(vector)


@expecting("roundtrip")
def test_a_vector_encodes_byte_for_byte(vector):
    form = FORMS.get(vector["name"][-6:], RequiredForm.V2_03)
    encoded = codec_of(vector).encode(message_of(vector), standard=vector["profile"] == "standard", form=form)
    assert encoded.hex() == vector["hex"]


@expecting("reject")
def test_a_damaged_vector_is_refused(vector):
    with pytest.raises(E2apError, match="cannot decode"):
        codec_of(vector).decode(bytes.fromhex(vector["hex"]))


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        ("", "cannot decode E2AP PDU"),
        ("00014003000000", "procedure 1 is not supported"),
        ("800100", "no known version defines"),
        (VECTORS["bad-missing-admitted"]["hex"], r"SubscriptionResponse: IE 17 \(ADMITTED\) is missing"),
        ("2009401b000003001d000500007b0001001d000500007b0002000500020002", r"IE 29 \(REQUEST_ID\) is repeated"),
        (VECTORS["response-admitted"]["hex"].replace("000e0002", "000f0002"), "a list of IE 14 holds IE 15"),
        (VECTORS["failure-v1-action-list"]["hex"], "seems to speak E2AP version 1"),
    ],
)
def test_a_refusal_names_its_reason(data, reason):
    with pytest.raises(E2apError, match=reason):
        Codec().decode(bytes.fromhex(data))


def test_a_failure_from_a_later_version_points_at_the_setting():
    with pytest.raises(E2apError, match="version 2 or later, but version 1 is set"):
        Codec(1).decode(octets("failure-ric-request"))


def test_a_failure_survives_damaged_diagnostics():
    damaged = octets("failure-protocol-diagnostics").replace(b"\x7c\x08", b"\xff\xff")
    cause = Cause.parse("protocol/abstract-syntax-error-reject")
    assert Codec().decode(damaged) == e2ap.SubscriptionFailure(123, 11, 2, cause)


def test_a_cause_of_an_unknown_group_is_still_a_failure():
    data = bytes.fromhex("40084019000003001d000500007b000900050002000200010003800100")
    assert Codec().decode(data) == e2ap.SubscriptionFailure(123, 9, 2, Cause(None, None, None))


@pytest.mark.parametrize(
    "message",
    [
        request(),
        request(*(Action(n, ActionType.REPORT) for n in range(17))),
        request(Action(256, ActionType.REPORT)),
        request(Action(1, "control")),
        request(Action(1, ActionType.INSERT, None, SubsequentAction("wait", "w3ms"))),
        request(Action(1, ActionType.REPORT), instance_id=65536),
        request(Action(1, ActionType.REPORT), instance_id=-1),
        request(Action(1, ActionType.REPORT), instance_id=None),
        request(Action(1, ActionType.REPORT), ran_function_id=4096),
        request(Action(1, ActionType.REPORT), ran_function_id=None),
        e2ap.SubscriptionFailure(123, 1, 2, None),
        e2ap.DeleteFailure(123, 1, 2, Cause(None, None, None)),
        e2ap.DeleteRequired(()),
    ],
)
def test_a_value_out_of_range_is_refused_rather_than_wrapped(message):
    with pytest.raises(E2apError, match=f"cannot encode {type(message).__name__}"):
        Codec().encode(message)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("wait", e2ap.TIMES_TO_WAIT)
def test_a_time_to_wait_goes_by_name(version, wait):
    codec = Codec(version)
    sent = codec.decode(codec.encode(request(Action(1, ActionType.INSERT, None, SubsequentAction("wait", wait)))))
    assert sent.actions[0].subsequent.time_to_wait == ("w1ms" if (version, wait) == (2, "zero") else wait)


@pytest.mark.parametrize("form", RequiredForm)
@pytest.mark.parametrize("count", [1, 52, 62, 127, 128, 257, 1024])
def test_each_form_of_delete_required_is_recognised_at_any_size(form, count):
    message = e2ap.DeleteRequired(tuple(e2ap.RequiredDelete(123, n, 2, Cause.of(6, 2)) for n in range(count)))
    assert Codec().decode(Codec().encode(message, form=form)) == message


@pytest.mark.parametrize("version", [1, 2])
def test_a_transaction_id_is_not_silently_dropped(version):
    message = e2ap.ErrorIndication(transaction_id=7)
    assert Codec(version).decode(Codec(version).encode(message)) == message


def test_every_cause_reads_back_from_its_text():
    causes = {cause_at(version, group, n) for version in NAMES for group in NAMES[version] for n in range(25)}
    for cause in (*causes, Cause(None, None, None)):
        assert Cause.parse(str(cause)) == cause


def test_a_cause_has_the_numbers_that_xapps_know():
    assert str(Cause.of(1, 1)) == "ricRequest/action-not-supported"
    assert str(Cause.of(6, 9)) == "misc/9"
    assert Cause.parse("transport/unspecified").content == 4
    assert Cause.of(7, 0).content == Cause.of(0, 0).content == 0


@pytest.mark.parametrize("text", ["", "misc", "misc/", "radio/1", "misc/tired", "misc/-1", "misc/1\n"])
def test_text_that_is_no_cause_is_named_in_the_error(text):
    with pytest.raises(ValueError, match="unknown E2AP cause") as raised:
        Cause.parse(text)
    assert repr(text) in str(raised.value)
