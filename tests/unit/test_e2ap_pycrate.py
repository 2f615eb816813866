"""Generated messages, encoded by our codec and by pycrate's independent E2AP."""

from hypothesis import given, settings
from hypothesis import strategies as st
from pycrate_asn1dir import E2AP

from submgr_core import e2ap
from submgr_core.e2ap.cause import NAMES, cause_at

PDU = E2AP.E2AP_PDU_Descriptions.E2AP_PDU

octets = st.binary(max_size=20) | st.sampled_from([127, 128, 16383, 16384, 16385, 70000]).map(lambda n: b"\xa5" * n)
action_ids = st.integers(0, 255)
ids = st.integers(0, 65535), st.integers(0, 65535), st.integers(0, 4095)
causes = st.sampled_from([cause_at(2, group, n) for group, names in NAMES[2].items() for n in range(len(names))])
subsequent = st.builds(
    e2ap.SubsequentAction, st.sampled_from(["continue", "wait"]), st.sampled_from(e2ap.TIMES_TO_WAIT[1:])
)
actions = st.builds(
    e2ap.Action,
    action_ids,
    st.sampled_from(e2ap.ActionType),
    st.none() | st.binary(max_size=200),
    st.none() | subsequent,
    st.none() | action_ids,
)


def some(items, least=1):
    return st.lists(items, min_size=least, max_size=16).map(tuple)


messages = st.one_of(
    st.builds(e2ap.SubscriptionRequest, *ids, octets, some(actions)),
    st.builds(
        e2ap.SubscriptionResponse,
        *ids,
        some(action_ids),
        st.none() | some(st.builds(e2ap.RefusedAction, action_ids, causes), 0),
    ),
    st.builds(e2ap.SubscriptionFailure, *ids, causes),
    st.builds(e2ap.DeleteRequest, *ids),
    st.builds(e2ap.DeleteResponse, *ids),
    st.builds(e2ap.DeleteFailure, *ids, causes),
    st.builds(e2ap.DeleteRequired, some(st.builds(e2ap.RequiredDelete, *ids, causes))),
    st.builds(e2ap.ErrorIndication, *ids, causes),
    st.builds(e2ap.Indication, *ids, action_ids, st.binary(max_size=20), octets),
)


def ie(number, name, value, criticality="reject"):
    return {"id": number, "criticality": criticality, "value": (name, value)}


def items(number, name, values):
    return [ie(number, name, value, "ignore") for value in values]


def request_id(m):
    return {"ricRequestorID": m.requestor_id, "ricInstanceID": m.instance_id}


def cause(m):
    return m.cause.group, m.cause.name


def action(a):
    value = {
        "ricActionID": a.id,
        "ricActionType": a.type.value,
        "ricActionDefinition": a.definition,
        "ricSubsequentAction": a.subsequent
        and {"ricSubsequentActionType": a.subsequent.type, "ricTimeToWait": a.subsequent.time_to_wait},
        "ricActionExecutionOrder": a.execution_order,
    }
    return {name: part for name, part in value.items() if part is not None}


def pdu(outcome, code, name, ies):
    criticality = "reject" if code in (8, 9) else "ignore"
    return outcome, {"procedureCode": code, "criticality": criticality, "value": (name, {"protocolIEs": ies})}


def for_pycrate(m):
    if isinstance(m, e2ap.DeleteRequired):
        listed = [
            {"ricRequestID": request_id(s), "ranFunctionID": s.ran_function_id, "cause": cause(s)}
            for s in m.subscriptions
        ]
        value = ie(60, "RICsubscription-List-withCause", items(61, "RICsubscription-withCause-Item", listed), "ignore")
        return pdu("initiatingMessage", 12, "RICsubscriptionDeleteRequired", [value])
    ies = [ie(29, "RICrequestID", request_id(m)), ie(5, "RANfunctionID", m.ran_function_id)]
    match m:
        case e2ap.SubscriptionRequest():
            wanted = items(19, "RICaction-ToBeSetup-Item", map(action, m.actions))
            details = {"ricEventTriggerDefinition": m.event_trigger, "ricAction-ToBeSetup-List": wanted}
            ies.append(ie(30, "RICsubscriptionDetails", details))
            return pdu("initiatingMessage", 8, "RICsubscriptionRequest", ies)
        case e2ap.SubscriptionResponse():
            admitted = items(14, "RICaction-Admitted-Item", ({"ricActionID": n} for n in m.admitted))
            ies.append(ie(17, "RICaction-Admitted-List", admitted))
            if m.not_admitted is not None:
                refused = ({"ricActionID": a.id, "cause": cause(a)} for a in m.not_admitted)
                ies.append(ie(18, "RICaction-NotAdmitted-List", items(16, "RICaction-NotAdmitted-Item", refused)))
            return pdu("successfulOutcome", 8, "RICsubscriptionResponse", ies)
        case e2ap.SubscriptionFailure():
            return pdu("unsuccessfulOutcome", 8, "RICsubscriptionFailure", [*ies, ie(1, "Cause", cause(m))])
        case e2ap.DeleteRequest():
            return pdu("initiatingMessage", 9, "RICsubscriptionDeleteRequest", ies)
        case e2ap.DeleteResponse():
            return pdu("successfulOutcome", 9, "RICsubscriptionDeleteResponse", ies)
        case e2ap.DeleteFailure():
            ies.append(ie(1, "Cause", cause(m), "ignore"))
            return pdu("unsuccessfulOutcome", 9, "RICsubscriptionDeleteFailure", ies)
        case e2ap.ErrorIndication():
            return pdu("initiatingMessage", 2, "ErrorIndication", [*ies, ie(1, "Cause", cause(m), "ignore")])
    ies += [
        ie(15, "RICactionID", m.action_id),
        ie(28, "RICindicationType", m.type.value),
        ie(25, "RICindicationHeader", m.header),
        ie(26, "RICindicationMessage", m.message),
    ]
    return pdu("initiatingMessage", 5, "RICindication", ies)


@settings(max_examples=300, derandomize=True, database=None, deadline=None)
@given(messages)
def test_both_codecs_make_the_same_bytes_and_ours_reads_them(message):
    theirs = PDU.to_aper(for_pycrate(message))
    assert e2ap.Codec().encode(message, standard=True) == theirs
    assert e2ap.Codec().decode(theirs) == message
