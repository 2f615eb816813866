"""The lab's flavoured nodes answer as the real ones did, and fail as they do."""

import asyncio
import json
import time
from pathlib import Path

import aiohttp
import pytest

from submgr_core import e2ap
from submgr_core.e2sm.kpm import KpmDefinition, KpmTrigger
from submgr_core.rmr import Frame
from submgr_lab.process import free_port
from submgr_lab.ric import Ric, until
from submgr_lab.ric.control import ControlApi
from submgr_lab.ric.web import Listener

ANSWERS = json.loads((Path(__file__).parents[1] / "vectors/real-nodes.json").read_text())["answers"]
FLAVOURS = {"srsran": "srsran", "flexric-kpm2": "oai", "flexric-kpm3": "oai", "e2sim": "e2sim"}
SLICE = {"test": "sNSSAI", "operator": "equal", "valueHex": "01"}
CODEC = e2ap.Codec()


def report(id=1, style=4, measurement="DRB.UEThpDl", condition=SLICE):
    spec = {"style": style, "measurements": [measurement], "granularityPeriodMs": 1000}
    definition = KpmDefinition.model_validate(spec | ({"conditions": [condition]} if style in (3, 4) else {}))
    return e2ap.Action(id, e2ap.ActionType.REPORT, definition.encode())


def subscribe(id, *actions, function=2, period=1000, requestor=123):
    trigger = KpmTrigger(reporting_period_ms=period).encode()
    return e2ap.SubscriptionRequest(requestor, id, function, trigger, actions or (report(),))


class Link:
    """Stands where E2 Termination does, in front of one node."""

    def __init__(self, node, heard):
        self.node, self.heard = node, heard

    async def ask(self, request):
        """The node's answer, or None if it gives none."""
        self.heard.clear()
        self.node.receive(Frame(12010, request if isinstance(request, bytes) else CODEC.encode(request, standard=True)))
        await until(lambda: not self.node.outstanding)
        return self.heard[0] if self.heard else None


@pytest.fixture
async def ric():
    async with Ric(nodes=0, indications=False) as ric:
        yield ric


@pytest.fixture
def link(ric):
    heard = []
    ric.e2term.from_node = lambda name, mtype, payload, subid: heard.append(CODEC.decode(payload))

    async def to(flavour):
        node = await ric.add_node(flavour=flavour)
        node.setup_response_delay = 0
        return Link(node, heard)

    return to


@pytest.mark.parametrize("capture", ANSWERS, ids=lambda each: f"{each['origin']}-{each['pdu_hex'][:4]}")
async def test_a_flavour_answers_as_the_real_node_did(link, capture):
    link, answer = await link(FLAVOURS[capture["origin"]]), CODEC.decode(bytes.fromhex(capture["pdu_hex"]))
    if isinstance(answer, e2ap.DeleteResponse):
        await link.ask(subscribe(answer.instance_id))
    assert await link.ask(bytes.fromhex(capture["request_hex"])) == answer


@pytest.mark.parametrize("flavour", ["srsran", "e2sim"])
async def test_a_request_for_an_unknown_function_gets_no_answer(link, flavour):
    link = await link(flavour)
    assert (await link.ask(subscribe(1, function=7)), link.node.subscriptions) == (None, {})


async def test_srsran_loses_a_request_that_overtakes_its_setup_response(link):
    link = await link("srsran")
    link.node.setup_response_delay = 60
    assert (await link.ask(subscribe(1)), link.node.overtaken) == (None, 1)


async def test_srsran_adds_the_actions_of_a_repeated_request(link):
    link = await link("srsran")
    assert [(await link.ask(subscribe(1))).admitted for _ in range(2)] == [(1,), (1,)]
    assert (link.node.subscriptions[1].actions, link.node.duplicates) == ((report(), report()), [1])


async def test_e2sim_ignores_a_delete(link):
    link = await link("e2sim")
    await link.ask(subscribe(1, function=0))
    assert (await link.ask(e2ap.DeleteRequest(123, 1, 0)), list(link.node.subscriptions)) == (None, [1])


@pytest.mark.parametrize(
    ("request_", "why"),
    [
        (bytes.fromhex("00094012000002001d000500007b000d000500020002"), "criticality"),
        (subscribe(1, report(1), report(2)), "more than one action"),
        (subscribe(1, e2ap.Action(1, e2ap.ActionType.INSERT), function=3), "not a report"),
        (subscribe(1, period=10_001), "above 10 s"),
        (subscribe(1, function=7), "function that it lacks"),
    ],
)
async def test_oai_aborts_without_an_answer(link, request_, why):
    link = await link("oai")
    assert (await link.ask(request_), link.node.state.connected) == (None, False)
    assert why in link.node.aborts[0]


@pytest.mark.parametrize(
    ("action", "why"),
    [
        (report(style=3), "style"),
        (report(measurement="DRB.UEThpDL"), "measurement"),
        (report(condition={"test": "ul-rSRP", "operator": "lessthan", "value": 1000}), "condition"),
        (report(condition=SLICE | {"valueHex": "0102"}), "condition"),
    ],
)
async def test_oai_accepts_and_then_aborts_at_the_first_report(link, action, why):
    link = await link("oai")
    assert (await link.ask(subscribe(1, action, period=10_000))).admitted == (1,)
    link.node.indicate(1)
    assert why in link.node.aborts[0]
    assert (link.node.state.connected, link.node.subscriptions) == (False, {})


@pytest.mark.parametrize(("habit", "fatal"), [("aborts_on_unknown_delete", 0), ("aborts_on_deleting_a_copy", 2)])
@pytest.mark.parametrize("copies", [0, 1, 2])
async def test_oai_can_abort_on_the_delete_of_an_id_that_it_does_not_run_exactly_once(link, habit, fatal, copies):
    link = await link("oai")
    setattr(link.node, habit, True)
    for _ in range(copies):
        await link.ask(subscribe(1))
    answer = await link.ask(e2ap.DeleteRequest(123, 1, 2))
    assert (answer is None, link.node.state.connected) == (copies == fatal, copies != fatal)


@pytest.mark.parametrize(("requestor", "arrives_under"), [(123, 1), (124, 2)])
async def test_oai_finds_the_subscription_for_an_rc_event_by_its_requestor_id(link, requestor, arrives_under):
    link = await link("oai")
    await link.ask(subscribe(1))
    await link.ask(subscribe(2, function=3, requestor=requestor))
    link.node.indicate(2)
    assert link.heard[-1].instance_id == arrives_under


@pytest.mark.parametrize(("requestor", "survives"), [(9, False), (1009, True)])
async def test_oai_aborts_after_an_rc_event_under_a_requestor_id_of_one_digit(link, requestor, survives):
    link = await link("oai")
    await link.ask(subscribe(1, function=3, requestor=requestor))
    link.node.indicate(1)
    assert (type(link.heard[-1]), link.node.state.connected) == (e2ap.Indication, survives)


async def test_a_node_whose_old_connection_closes_late_is_disconnected_and_still_reports(link):
    link = await link("srsran")
    await link.ask(subscribe(1))
    await link.node.close_old_connection()
    link.node.indicate(1)
    assert (link.node.state.connected, type(link.heard[-1])) == (False, e2ap.Indication)


async def test_e2_manager_refuses_a_setup_soon_after_a_disconnect():
    async with Ric(nodes=1, flavour="oai") as ric:
        (node,) = ric.nodes
        assert (node.name, node.setup_hold_off) == ("gnb_001_001_000000aa", 10)
        node.setup_hold_off, began = 0.1, time.monotonic()
        await node.disconnect()
        await asyncio.wait_for(node.connect(), 20)
        assert node.state.connected
        assert time.monotonic() - began >= 0.09


async def test_the_control_api_adds_a_node_of_a_flavour_and_names_the_choices(ric):
    api = Listener("127.0.0.1", port := free_port(), ControlApi(ric).answer)
    await api.start()
    async with aiohttp.ClientSession(f"http://127.0.0.1:{port}") as http:
        added, refused = [
            await (await http.post("/nodes", json={"flavour": each})).json() for each in ("e2sim", "nokia")
        ]
    await api.stop()
    assert (added["flavour"], ric.nodes[0].state.functions[0].oid) == ("e2sim", "OID123")
    assert refused == {"error": "there is no flavour 'nokia'; choose one of standard, srsran, oai, e2sim"}
