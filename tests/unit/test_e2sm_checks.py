"""Identifying a node's functions, the warnings about what is asked of them, and the limits on that work."""

import json
import re
from dataclasses import replace
from pathlib import Path

import pytest
import yaml

from submgr_core import e2sm
from submgr_core.e2sm import E2smError, Named, Style, checks, functions, kpm
from submgr_core.nodes import Connection, Node, RanFunction
from submgr_core.spelling import did_you_mean
from submgr_operator.fleet import facts
from submgr_operator.subscriptions.desired import Desired, InvalidSpec

VECTORS = Path(__file__).parents[1] / "vectors"
CAPTURED = json.loads((VECTORS / "real-nodes.json").read_text())["ran_functions"]
HEX = {vector["name"]: vector["hex"] for vector in json.loads((VECTORS / "e2sm.json").read_text())["vectors"]}
KPM_OID, RC_OID = "1.3.6.1.4.1.53148.1.2.2.2", "1.3.6.1.4.1.53148.1.1.2.3"


def captured(node):
    return [RanFunction(f["id"], f["oid"], f["revision"], f["definition_hex"]) for f in CAPTURED if f["node"] == node]


def offering(id, *names, style=1, ids=()):
    return RanFunction(id, KPM_OID, 1, kpm.encode_function_definition([Style(style, "Node", names, ids)]).hex())


SRSRAN, FLEXRIC, E2SIM = map(captured, ("gnbd_001_001_00019b_0", "gnb_505_001_00000001", "gnb_734_373_16b8cef1"))
NORI = [replace(SRSRAN[2], oid=KPM_OID), replace(FLEXRIC[0], id=200)]
TESTER = [RanFunction(3, RC_OID, 1, HEX["rc-function-insert-policy"])]
SLICE = {"test": "sNSSAI", "operator": "equal", "valueHex": "01"}
WEAK = {"test": "ul-rSRP", "operator": "lessthan", "value": 1000}
SECOND = {"kpm": {"reportingPeriodMs": 1000}}
RRC_STATE = {"rc": {"ueChanges": [{"rrcStates": ["any"]}]}}
BREAKPOINT = {"rc": {"breakpoint": {"process": 3, "id": 1}}}


def measured(style=1, names=("DRB.UEThpDl",), **more):
    return {"kpm": {"style": style, "measurements": names, "granularityPeriodMs": 1000, **more}}


def controlled(style, *ids, **more):
    return {"rc": {"style": style, "parameters": [{"id": id} for id in ids], **more}}


def item(trigger, *definitions, type="report", id=1):
    actions = [{"id": n, "type": type, "definition": definition} for n, definition in enumerate(definitions)]
    return {"id": id, "eventTrigger": trigger, "actions": actions}


def parsed(*items):
    return Desired.parse({"node": "a", "ranFunctionId": 2, "xapp": {"host": "x", "rmrPort": 1}, "items": items}).items


IN_SLICE = measured(4, conditions=[SLICE])


@pytest.mark.parametrize(
    ("node", "names"),
    [
        (SRSRAN, "kpm:2,rc:3,ccc:4"),
        (FLEXRIC, "kpm:2,rc:3,142"),
        (E2SIM, "kpm:0"),
        (NORI, "ccc:4,kpm:200"),
        ([replace(SRSRAN[0], oid=RC_OID), replace(SRSRAN[1], oid=KPM_OID)], "kpm:2,rc:3"),
        ([RanFunction(1, "OID123", 1, b"\0\0ORAN-WG3-KPM".hex()), RanFunction(2, "1.2", 1, b"{}".hex())], "1,2"),
    ],
)
def test_a_function_is_identified_by_its_definition_before_its_oid(node, names):
    node = Node("gnb", Connection.CONNECTED, functions=tuple(node))
    assert facts.status(node)["functions"] == names
    labelled = {label.rpartition("model-")[2] for label in facts.labels(node) if "model-" in label}
    assert labelled == {name.partition(":")[0] for name in names.split(",") if ":" in name}


def test_a_set_takes_the_function_that_can_serve_its_template():
    wanted = parsed(item(SECOND, measured(names=["CQI"])))
    unreadable, other = RanFunction(1, KPM_OID, 1, "ff"), offering(2, "RSRP")
    assert e2sm.best_function([unreadable, other, offering(9, "CQI"), offering(7, "CQI")], "kpm", wanted) == 7
    assert e2sm.best_function([unreadable, other], "kpm", wanted) == 2
    assert e2sm.best_function([unreadable], "kpm", wanted) == 1
    assert e2sm.best_function(E2SIM, "kpm", wanted) == e2sm.best_function(E2SIM, "OID123", wanted) == 0
    assert e2sm.best_function(NORI, "kpm", wanted) == 200
    assert e2sm.best_function([NORI[0], offering(200, "CQI")], KPM_OID, wanted) == 200
    assert e2sm.best_function(E2SIM, "rc", wanted) is None


@pytest.mark.parametrize(
    ("node", "function", "asked", "expected"),
    [
        (SRSRAN, 2, item(SECOND, measured(), measured(4, conditions=[WEAK])), []),
        (SRSRAN, 4, item({"text": '{"period": 1}'}, {"text": "{}\n"}), []),
        (FLEXRIC, 2, item({"kpm": {"reportingPeriodMs": 10_000}}, IN_SLICE), []),
        (FLEXRIC, 3, item(RRC_STATE, controlled(4, 202)), []),
        (FLEXRIC, 142, item({"text": "5_ms"}, None), []),
        (TESTER, 3, item(BREAKPOINT, controlled(3, 1, indication=1), type="insert"), []),
        (TESTER, 3, item(BREAKPOINT, {"hex": HEX["rc-action-policy3-offset"]}, type="policy"), ["style 1, not 2"]),
        (NORI, 200, item({"kpm": {"reportingPeriodMs": 60_000}}, IN_SLICE, IN_SLICE), []),
        ([RanFunction(2, KPM_OID, 1, "ff")], 2, item({"hex": "01"}, {"hex": "02"}), []),
        ([], 2, item(SECOND, measured()), []),
        (SRSRAN, 9, item(SECOND, measured()), ["RanFunctionNotListed: the node lists RAN functions 2, 3, 4, not 9"]),
        (SRSRAN, 2, item(SECOND, measured(names=["DRB.UEThpDL"])), ["NotOffered: did you mean DRB.UEThpDl?"]),
        (SRSRAN, 2, item(SECOND, measured(names=None, measurementIds=[7])), ["NotOffered: measurement id 7"]),
        ([offering(2, "A", ids=(Named(7, "A"),))], 2, item(SECOND, measured(names=None, measurementIds=[7])), []),
        (SRSRAN, 2, item(SECOND, measured(), type="policy"), ["NotOffered: KPM has only report actions"]),
        (SRSRAN, 2, item(SECOND, {"hex": "0001040000000020435149012000004003e7"}), ["needs action", "measurement CQI"]),
        (SRSRAN, 2, item(SECOND, {"hex": "01020304"}), ["PayloadMismatch: it is not an E2SM-KPM action definition"]),
        (SRSRAN, 2, item(SECOND, None), ["PayloadMismatch: an action has no definition, which E2SM-KPM needs"]),
        (SRSRAN, 2, item(RRC_STATE, measured()), ["PayloadMismatch: trigger is E2SM-RC, but the function is E2SM-KPM"]),
        (SRSRAN, 3, item(SECOND, measured()), ["trigger is E2SM-KPM, but", "definition is E2SM-KPM, but"]),
        (SRSRAN, 4, item({"hex": "ff"}, measured()), ["trigger is not JSON", "but the function is E2SM-CCC"]),
        (FLEXRIC, 142, item(SECOND, measured()), ["PayloadMismatch: definition is E2SM-KPM, but the function is not"]),
        (SRSRAN, 3, item(RRC_STATE, controlled(4, 202)), ["NotOffered: RC report style 4; it offers none"]),
        (FLEXRIC, 3, item(RRC_STATE, controlled(4, 20)), ["parameter 20 in RC report style 4; it offers 202 (RRC Sta"]),
        (FLEXRIC, 3, item(RRC_STATE, controlled(1, 3)), ["NotOffered: report style 1 with trigger style 1, not 4"]),
        (FLEXRIC, 3, item(BREAKPOINT, controlled(1, 3)), ["trigger style 2; it offers 1, 4", "style 1, not 2"]),
        (TESTER, 3, item(BREAKPOINT, controlled(3, 1, indication=2), type="insert"), ["indication 2 in RC insert"]),
        (TESTER, 3, item(BREAKPOINT, controlled(3, 1), type="insert"), ["has the format of an RC report"]),
        (FLEXRIC, 2, item(SECOND, IN_SLICE, IN_SLICE), ["MayAbortNode: more than one action"]),
        (FLEXRIC, 142, item({"hex": ""}, None, type="policy"), ["MayAbortNode: an action that is not a report"]),
        (FLEXRIC, 2, item({"kpm": {"reportingPeriodMs": 10_001}}, IN_SLICE), ["MayAbortNode: above 10000 ms"]),
        (FLEXRIC[:1], 2, item(SECOND, measured(4, conditions=[WEAK])), ["MayAbortNode: any condition but sNSSAI"]),
        (FLEXRIC, 2, item(SECOND, measured(4, conditions=[SLICE | {"valueHex": "0102"}])), ["of 1 or 4 octets"]),
        (FLEXRIC, 2, item(SECOND, measured(4, conditions=[SLICE, SLICE])), ["MayAbortNode: more than one condition"]),
        (FLEXRIC, 2, item(SECOND, measured(2, ue={"f1apId": 1})), ["MayAbortNode: other than 1 and 4", "offers 4, 1"]),
        (FLEXRIC, 2, item(SECOND, measured(names=None, measurementIds=[1])), ["MayAbortNode: given by id", "id 1"]),
        (FLEXRIC, 2, item(SECOND, measured(names=["CQI"])), ["MayAbortNode: does not know, such as CQI", "CQI"]),
        (FLEXRIC, 9, item(SECOND, IN_SLICE), ["not 9", "MayAbortNode: a RAN function that it lacks"]),
    ],
)
def test_what_does_not_fit_a_function_or_may_abort_its_node_is_a_warning(node, function, asked, expected):
    found = e2sm.check(node, function, parsed(asked))
    assert len(found) == len(expected), found
    for (reason, message), wanted in zip(found, expected, strict=True):
        assert all(part in f"{reason} {message}" for part in wanted.split(": ")), found


def test_bytes_get_the_same_warning_as_a_readable_spec():
    (readable,) = parsed(item(SECOND, measured(names=["DRB.UEThpDL"])))
    as_hex = parsed(item({"hex": "0803e7"}, {"hex": readable.content.actions[0].definition.hex() + "00"}))
    message = "item 1: the node does not offer measurement DRB.UEThpDL in KPM style 1; did you mean DRB.UEThpDl?"
    assert e2sm.check(SRSRAN, 2, as_hex) == e2sm.check(SRSRAN, 2, [readable]) == (("NotOffered", message),)


@pytest.mark.parametrize("node", [SRSRAN, FLEXRIC, E2SIM])
@pytest.mark.parametrize("per_ue", [False, True])
def test_what_is_proposed_for_a_function_draws_no_warning(node, per_ue):
    function = e2sm.Function.from_status(e2sm.identify_all(node)[0].status())
    items = parsed(*(one | {"id": id} for id, one in enumerate(e2sm.propose(function, e2sm.Wish((), 500, per_ue)))))
    assert e2sm.check(node, node[0].id, items) == ()
    assert {e2sm.period_ms(function, one.content.trigger) for one in items} == {500}
    styles = [e2sm.describe_definition(function, one.content.actions[0].definition)["kpm"]["style"] for one in items]
    assert set(styles) == ({4} if per_ue else {1, 4} if node is FLEXRIC else {1})


def test_a_proposal_names_rc_parameters_and_refuses_what_would_fail():
    kpm_function, rc_function, mac = e2sm.identify_all(FLEXRIC)
    assert e2sm.propose(rc_function, e2sm.Wish(["RRC State Changed To"])) == [
        {"eventTrigger": RRC_STATE, "actions": [{"id": 1, "type": "report", "definition": controlled(4, 202)}]}
    ]
    for function, names, period, said in [
        (kpm_function, ["DRB.UEThpDL"], 1000, "did you mean DRB.UEThpDl"),
        (kpm_function, [], 20_000, "aborts on a reporting period"),
        (kpm_function, [], 0, "cannot ask for 0"),
        (rc_function, ["RRC Mesage"], 1000, "did you mean RRC Message"),
        (e2sm.identify_all(SRSRAN)[1], [], 1000, "offers no RC report"),
        (mac, [], 1000, "neither E2SM-KPM nor E2SM-RC"),
    ]:
        with pytest.raises(E2smError, match=said):
            e2sm.propose(function, e2sm.Wish(names, period))


def test_a_typo_at_either_end_finds_its_name_among_thousands():
    names = [f"{family}.Counter{number}" for family in ("DRB", "RRU", "RRC") for number in range(1500)]
    for typo in ("rru.prbuseddl", "RRU.PrbUsedD", "XRU.PrbUsedDl", "RRU.PbrUsedDl"):
        assert did_you_mean(typo, [*names, "RRU.PrbUsedDl"]) == "; did you mean RRU.PrbUsedDl?"
    assert did_you_mean("Weather", names) == did_you_mean("Weather", []) == ""


def many(items, names):
    return [item(SECOND, measured(names=[f"M{id}.{n}" for n in range(names)]), id=id) for id in range(items)]


def test_too_much_to_encode_is_refused_before_anything_is_encoded(monkeypatch):
    monkeypatch.delattr(kpm.KpmDefinition, "encode")
    bins = {axis: {"first": 0, "last": 65535} for axis in ("binX", "binY", "binZ")}
    for items in (many(256, 256), [item(SECOND, measured(labels=[bins]))]):
        with pytest.raises(InvalidSpec, match=r"^spec.items: .* more than 16384 measurements"):
            parsed(*items)


def test_an_item_for_each_of_256_ues_is_encoded_and_checked_to_the_end():
    names = e2sm.identify_all(SRSRAN)[0].offer.styles[1].measurements
    items = [item(SECOND, measured(2, [*names, *names], ue={"f1apId": id}), id=id) for id in range(255)]
    (found,) = e2sm.check(SRSRAN, 2, parsed(*items, item(SECOND, measured(names=["CQI"]), id=255)))
    assert found.message.startswith("item 255: the node does not offer measurement CQI")


def test_checks_stop_at_their_limits_and_say_so(monkeypatch):
    monkeypatch.setattr(checks, "MAX_STEPS", 2000)
    found = e2sm.check(SRSRAN, 2, parsed(*many(5, 256)))
    assert [reason for reason, _ in found] == ["NotOffered"] * 9 + ["NotChecked"]
    assert found[-1].message.startswith("item 2: the payloads are too large")


def test_a_payload_may_not_pass_what_e2_termination_reads():
    assert len(parsed(item({"text": "é" * 65536}, None))[0].content.trigger) == 128 * 1024
    for payload in ({"text": "é" * 65537}, {"hex": "00" * 131073}):
        with pytest.raises(InvalidSpec, match="the limit is 131072"):
            parsed(item(payload, None))


def test_definitions_past_the_limits_are_not_read():
    padded = [replace(SRSRAN[0], id=id, definition=SRSRAN[0].definition.ljust(2 * 60_000, "0")) for id in range(3)]
    assert [one.problem for one in e2sm.identify_all(padded)] == [
        "",
        "",
        "only 128 KiB of a node's definitions are read",
    ]
    long = e2sm.identify(KPM_OID, SRSRAN[0].definition.ljust(2 * functions.MAX_DEFINITION_BYTES + 2, "0"))
    assert (long.name, long.problem) == ("kpm", "the definition is longer than the 64 KiB that are read")
    (wide,) = e2sm.identify_all([offering(2, *map(str, range(4097)))])
    assert wide.status() == {
        "serviceModel": "kpm",
        "problem": "the definition has more than the 4096 measurements shown",
    }


def test_the_manuals_examples_fit_the_nodes_that_it_names():
    page = (VECTORS.parents[1] / "docs/service-models.md").read_text()
    examples = [parsed({"id": 1, **yaml.safe_load(text)}) for text in re.findall(r"```yaml\n(.*?)```", page, re.S)]
    whole_node, in_slice, labelled, *events = examples
    suited = [(SRSRAN, 2, whole_node), (SRSRAN, 2, in_slice), (FLEXRIC, 2, in_slice)]
    suited += [([offering(2, "RRU.PrbUsedDl", "CARR.PDSCHMCSDist")], 2, labelled)]
    suited += [(FLEXRIC, 3, one) for one in events]
    assert [e2sm.check(*one) for one in suited] == [()] * 6


@pytest.mark.parametrize(
    ("node", "style", "version", "named"),
    [
        (SRSRAN, 3, "v2.02", "srsRAN"),
        (SRSRAN, 4, "v2.01", "srsRAN"),
        (FLEXRIC, 3, "v2.02", "FlexRIC"),
        (FLEXRIC, 4, "v2.01", "FlexRIC"),
        (SRSRAN, 3, "v2.03", None),
        (E2SIM, 3, "v2.02", None),
    ],
    ids=lambda value: value if isinstance(value, str | int) else "",
)
def test_an_old_kpm_layout_draws_a_warning_on_a_node_that_is_known_to_be_newer(node, style, version, named):
    items = parsed(item(SECOND, measured(style, conditions=[WEAK], version=version)))
    found = [text for reason, text in e2sm.check(node, node[0].id, items) if reason == "PayloadMismatch"]
    assert [f"KPM {version}, but the node looks like {named}" in text for text in found] == [True] * bool(named)
