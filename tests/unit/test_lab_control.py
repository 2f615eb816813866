"""RIC Control in the lab: its routes, and what each flavour of node makes of it."""

import json
from pathlib import Path

import pytest

from submgr_core import e2ap
from submgr_core.e2sm import kpm
from submgr_core.rmr import Frame
from submgr_lab.ric import Ric, until
from submgr_lab.ric.cell import Cell

VECTORS = json.loads((Path(__file__).parents[1] / "vectors/control.json").read_text())
CASES = {one["name"]: one for kind in ("requests", "wrong_requests", "answers") for one in VECTORS[kind]}
QUOTA = CASES["srsran-prb-quota"]["pdu_hex"]


@pytest.fixture
async def ric():
    async with Ric(nodes=0, indications=False) as ric:
        yield ric


async def control(ric, node, xapp, pdu):
    """What the node made of it, and the answer that the xApp got."""
    await ric.rtmgr.settled()
    controls, frames = node.controls.total, xapp.frames.total
    node.setup_response_delay = 0
    assert xapp.rmr.route(Frame(12040, bytes.fromhex(pdu), meid=node.name))
    await until(lambda: node.controls.total > controls)
    if node.controls[-1].outcome in ("silent", "aborted"):
        return node.controls[-1], None
    await until(lambda: xapp.frames.total > frames)
    return node.controls[-1], (xapp.frames[-1].mtype, xapp.frames[-1].payload.hex())


async def test_oai_does_what_flexrics_emulator_did(ric):
    xapp = await ric.xapp()
    for name, case in CASES.items():
        if seen := case.get("flexric_emulator"):
            node = await ric.add_node(flavour="oai")
            made, answer = await control(ric, node, xapp, case["pdu_hex"])
            # The emulator passes over another action of style 1, and OAI aborts on it.
            if seen["result"] == "acknowledge" and name != "unknown-action":
                assert (answer, node.aborts) == ((12041, seen["pdu_hex"]), []), name
            else:
                assert (answer, node.aborts) == (None, [made.problem]), name


async def test_oai_falls_behind_on_controls_that_come_together(ric):
    node = await ric.add_node(flavour="oai")
    for _ in range(5):
        node.receive(Frame(12040, bytes.fromhex(QUOTA)))
    await until(lambda: node.controls)
    assert (len(node.controls), node.behind) == (1, 4)


@pytest.mark.parametrize(
    ("pdu", "answer", "said"),
    [
        (QUOTA, "srsran-acknowledge", "f1apId=0 gets 10% to 30%"),
        (QUOTA[:-2] + "00", None, "f1apId=0 gets 10% to 30%"),
        (CASES["srsran-prb-quota-large-ue-id"]["pdu_hex"], "srsran-failure", "no UE with f1apId=70000"),
        (QUOTA.replace("000c28800164", "000328800164"), "srsran-failure", "needs the percentages"),
        (QUOTA.replace("0300f110", "03aaf110"), None, "invalid digits"),
        (QUOTA.replace("000500020003", "000500020002"), None, "RAN function 2 is not RC"),
        (CASES["srsran-handover"]["pdu_hex"], None, "does not serve action 1 of RC control style 3"),
        (QUOTA[:40], None, "not a RIC Control Request"),
    ],
)
async def test_srsrans_du_answers_fails_or_stays_silent(ric, pdu, answer, said):
    node = await ric.add_node(flavour="srsran")
    made, got = await control(ric, node, await ric.xapp(), pdu)
    assert said in made.effect + made.problem
    assert (got and got[1], bool(node.aborts)) == (answer and CASES[answer]["pdu_hex"], "digits" in said)


async def test_the_standard_node_names_the_cause_and_srsrans_cu_takes_a_handover(ric):
    xapp = await ric.xapp()
    _, (mtype, pdu) = await control(ric, await ric.add_node(), xapp, CASES["flexric-qos-flow"]["pdu_hex"])
    assert (mtype, pdu[-4:]) == (12042, "0080")  # ricRequest/action-not-supported
    cu = await ric.add_node("gnb_001_001_00019b", flavour="srsran")
    outcomes = [
        (await control(ric, cu, xapp, CASES[name]["pdu_hex"]))[0] for name in ("srsran-handover", "oai-handover")
    ]
    assert [one.outcome for one in outcomes] == ["acknowledged", "failed"]
    assert outcomes[0].parameters == {1: {2: {3: {4: "0000f1100000019b10"}}}}


async def test_only_a_registered_xapp_has_a_route_and_the_last_gets_the_answers_unless_the_id_has_a_member(ric):
    node, first, last = await ric.add_node(), await ric.xapp(), await ric.xapp()
    stranger = await ric.xapp(registered=False)
    stranger.rmr.table.seed(ric.xapp_routes.read_text())
    assert not stranger.rmr.route(Frame(12040, bytes.fromhex(QUOTA), meid=node.name))
    await ric.rtmgr.settled()
    first.rmr.route(Frame(12040, bytes.fromhex(QUOTA), meid=node.name))
    await until(lambda: last.frames)
    ric.rtmgr.entries[1] = {first.address}
    assert (await control(ric, node, first, CASES["srsran-prb-quota-no-sd"]["pdu_hex"]))[1][0] == 12041
    assert (first.frames[0].subid, len(last.frames)) == (1, 1)


@pytest.mark.parametrize(
    ("quotas", "percent"),
    [
        ({}, [33, 33, 33]),
        ({0: (0, 10)}, [10, 45, 45]),
        ({1: (60, 90)}, [20, 60, 20]),
        ({0: (80, 80), 1: (80, 80)}, [50, 50, 0]),
    ],
)
def test_ues_share_the_prbs_within_their_quotas(quotas, percent):
    assert [round(100 * share) for share in Cell(3, quotas).shares()] == percent


def reported(node, **definition):
    wanted = kpm.KpmDefinition(granularity_period_ms=1000, **definition).encode()
    request = e2ap.SubscriptionRequest(123, 1, 2, b"", (action := e2ap.Action(1, e2ap.ActionType.REPORT, wanted),))
    indication = node._indication(request, action)
    return indication and str(kpm.decode_indication(indication.header, indication.message))


async def test_reports_have_the_habits_of_real_nodes():
    async with Ric(nodes=1, flavour="oai", indications=False) as ric:
        (node,) = ric.nodes
        assert reported(node, style=1, measurements=["CARR.PDSCHMCSDist"]) == "CARR.PDSCHMCSDist=none"
        node.script.leaves_out = ["DRB.RlcDelayUl"]
        assert reported(node, style=1, measurements=["DRB.RlcDelayUl", "RRU.PrbTotDl"]) == "RRU.PrbTotDl=100"
        node.cell.ues = 0
        assert reported(node, style=4, measurements=["RRU.PrbTotDl"], conditions=[{"test": "isStat"}]) is None
        for size in (8192, 8193):
            node.send_raw(bytes(size), 12050)
        assert (ric.e2term.unrouted[12050], ric.e2term.oversized) == (1, 1)
