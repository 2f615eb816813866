"""The pure function that chooses a resource's next step."""

import asyncio
import itertools
import re
from pathlib import Path
from unittest import mock

import pytest

from submgr_operator.subscriptions.lifecycle import (
    TRANSITIONS,
    Event,
    Facts,
    Phase,
    Presence,
    Removal,
    Step,
    after,
    next_step,
)
from tests.simulation.ran import Make
from tests.unit.test_node_habits import story

DELETED, ABSENT = {"presence": Presence.DELETING}, {"presence": Presence.ABSENT}


def steps(phase, **facts):
    """The steps of one pass in which no fact changes, up to the first change of phase."""
    taken = []
    while step := next_step(phase, Facts(**facts), taken):
        if isinstance(step, Event):
            return [*taken, after(phase, step)]
        taken.append(step)
    return taken


def every_case():
    flags = [(False, True)]
    for phase, *facts in itertools.product(Phase, Presence, *flags * 4, Removal, *flags * 5):
        yield phase, Facts(*facts)


def test_a_resource_at_rest_only_reports():
    assert steps(Phase.SERVING) == [Step.REPORT]


def test_a_found_resource_has_its_spec_read_before_its_claim_and_claims_nothing_before_that():
    assert steps(Phase.NEW, spec_unread=True, claim_outdated=True) == [Step.READ_SPEC, Step.RECOVER]


def test_after_a_failed_write_the_resource_is_read_before_anything_is_written():
    assert steps(Phase.SERVING, cache_in_doubt=True, claim_outdated=True) == [Step.REFRESH, Step.CLAIM, Step.REPORT]


def test_status_is_not_written_for_a_spec_that_is_unread():
    assert Step.REPORT not in steps(Phase.SERVING, spec_unread=True)


def test_a_resource_over_its_quota_asks_again_and_reports():
    assert steps(Phase.SERVING, over_quota=True) == [Step.READ_SPEC, Step.REPORT]


def test_the_finalizer_goes_only_when_the_ids_are_removed_or_have_tombstones():
    assert steps(Phase.SERVING, **DELETED) == [Phase.DELETING]
    assert steps(Phase.DELETING, **DELETED, removal=Removal.UNDER_WAY) == [Step.REPORT]
    assert steps(Phase.DELETING, **DELETED, removal=Removal.STUCK) == [Step.WRITE_TOMBSTONES, Step.REPORT]
    assert steps(Phase.DELETING, **DELETED) == [Step.REMOVE_FINALIZER]


def test_a_withdrawal_is_stored_then_carried_out_and_confirmed_once_the_node_is_done():
    assert steps(Phase.WITHDRAWN, transactional=True, claim_outdated=True) == [Step.CLAIM, Step.DELETE]
    assert steps(Phase.WITHDRAWN, **DELETED, transactional=True) == [Phase.CONFIRMING]
    assert Step.CONFIRM not in steps(Phase.CONFIRMING, **DELETED)
    assert steps(Phase.CONFIRMING, **DELETED, node_done=True)[0] is Step.CONFIRM


@pytest.mark.parametrize(
    ("phase", "facts"), [(Phase.NODE_LOST, {}), (Phase.SERVING, {"transactional": True, "all_failed": True})]
)
def test_a_request_that_has_ended_stays_until_its_xapp_is_told(phase, facts):
    assert steps(phase, **facts, outcome_due=True) == [Step.REPORT]
    assert steps(phase, **facts) == [Phase.WITHDRAWN]


def test_a_resource_that_vanished_is_kept_in_mind_until_it_has_tombstones():
    assert steps(Phase.SERVING, **ABSENT, removal=Removal.UNDER_WAY) == [Phase.VANISHED]
    assert steps(Phase.VANISHED, **ABSENT, removal=Removal.STUCK) == [Step.WRITE_TOMBSTONES]
    assert steps(Phase.VANISHED, **ABSENT) == [Phase.GONE]


def test_but_for_a_suspension_phases_only_move_on_and_nothing_is_written_to_a_resource_that_is_absent():
    for phase, facts in every_case():
        for step in steps(phase, **facts._asdict()):
            if isinstance(step, Phase):
                assert step > phase or (phase, step, facts.suspend) == (Phase.SERVING, Phase.SUSPENDED, True)
            elif facts.presence is Presence.ABSENT:
                assert step is Step.WRITE_TOMBSTONES


def test_a_spec_that_is_edited_while_its_claim_is_stored_waits_for_the_next_pass():
    assert next_step(Phase.SERVING, Facts(spec_unread=True), taken={Step.CLAIM}) is None


def test_a_spec_that_is_edited_while_it_is_read_is_not_claimed_before_it_is_read_again():
    assert steps(Phase.SERVING, spec_unread=True, claim_outdated=True) == [Step.READ_SPEC]


def test_the_diagram_in_the_manual_is_the_table():
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text()
    drawn = re.search(r"```mermaid\nflowchart TD\n(.*?)```", page, re.DOTALL)[1]
    assert [line.strip() for line in drawn.splitlines()] == [
        f"{' & '.join(phase.name for phase in sources)} -->|{event.value}| {target.name}"
        for event, (sources, target) in TRANSITIONS.items()
    ]
    assert list(TRANSITIONS) == list(Event)


@story(Make.STANDARD)
async def test_the_operator_follows_an_edit_of_the_table(told):
    await told.ready("a")
    with mock.patch.dict(TRANSITIONS, {Event.DELETED: ((), Phase.DELETING)}):
        told.delete("a")
        await asyncio.sleep(30)
        assert told.node.running
    told.world.process.controller.on_change(("xapps", "a"))
    await told.until(lambda: not (told.node.running or told.world.records.resources))
