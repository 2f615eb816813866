"""Our check of a policy is never stricter than a RIC's, and no schema or policy can make it slow."""

import asyncio
import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jsonschema import Draft7Validator, Draft202012Validator

from submgr_core.a1.schema import find_violation, violation

DRAFT_7, DRAFT_2020 = Draft7Validator.META_SCHEMA["$id"], Draft202012Validator.META_SCHEMA["$id"]
BACKTRACKING = "^([a-zA-Z0-9]+[-_.]?)*$"
NAME = "EnergySavingPolicyForStockholmNorthCells!"
LOOK_AHEAD = {"pattern": "^(?=a)"}


def check(schema, value, draft=DRAFT_7):
    wrapped = {"properties": {"a": schema}} | ({"$schema": draft} if draft else {})
    return violation(json.dumps(wrapped).encode(), json.dumps({"a": value}).encode())


def test_every_tenth_is_a_multiple_of_a_tenth():
    assert [each for each in range(101) if check({"multipleOf": 0.1}, each / 10)] == []
    assert "0.25 is not a multiple of 0.1" in check({"multipleOf": 0.1}, 0.25)


@pytest.mark.parametrize(
    ("pattern", "good", "bad"),
    [("^[[:alpha:]]+$", "abc", "ab1"), (r"^\p{L}+$", "Göteborg", "G2"), (BACKTRACKING, "a-b", NAME)],
)
def test_patterns_are_read_as_the_mediator_reads_them(pattern, good, bad):
    assert check({"pattern": pattern}, good) == ""
    assert "does not match" in check({"pattern": pattern}, bad)


@pytest.mark.parametrize(
    ("schema", "value", "refused"),
    [
        ({"propertyNames": {"pattern": BACKTRACKING}}, {NAME: 1}, True),
        ({"patternProperties": {BACKTRACKING: False}}, {NAME: 1}, False),
        ({"patternProperties": {BACKTRACKING: {"type": "string"}}}, {"a": 1}, True),
        ({"patternProperties": {BACKTRACKING: {}}, "additionalProperties": False}, {NAME: 1}, True),
        ({"patternProperties": {BACKTRACKING: {}}, "additionalProperties": False}, {"a": 1}, False),
        ({"patternProperties": {BACKTRACKING: {}}, "unevaluatedProperties": False}, {NAME: 1}, False),
        ({"$schema": DRAFT_2020, "pattern": BACKTRACKING}, NAME, True),
        ({"$schema": DRAFT_7, "pattern": BACKTRACKING}, NAME, False),
    ],
)
def test_no_keyword_reaches_a_backtracking_matcher(monkeypatch, schema, value, refused):
    patterns = []
    monkeypatch.setattr(re, "search", lambda pattern, *_: patterns.append(pattern))
    assert bool(check(schema, value, DRAFT_2020)) == refused
    assert patterns == []


@pytest.mark.parametrize(
    ("schema", "value"),
    [
        (LOOK_AHEAD, "b"),
        ({"not": LOOK_AHEAD}, "b"),
        ({"anyOf": [{"oneOf": [LOOK_AHEAD, {}]}]}, "b"),
        ({"if": LOOK_AHEAD, "then": False}, "b"),
        ({"contains": LOOK_AHEAD, "maxContains": 1}, ["a", "b"]),
        ({"patternProperties": {"^(?=a)": {}}, "additionalProperties": False}, {"a": 1}),
        ({"not": {"multipleOf": 0.1}}, 0.3),
        ({"pattern": r"^\w+$"}, "Göteborg"),
        ({"pattern": "^a$"}, "a\n"),
        ({"pattern": "^a{,3}$"}, "aa"),
        ({"pattern": "^(a?){1000}$"}, "a" * 60_000),
        ({"exclusiveMinimum": True}, 0),
    ],
    ids=lambda value: str(value)[:40],
)
def test_what_rics_may_disagree_on_is_left_to_them(schema, value):
    assert check(schema, value, DRAFT_2020) == ""


def test_a_doubt_in_one_field_does_not_hide_a_fault_in_another():
    assert "$.a.n" in check({"properties": {"s": {"not": LOOK_AHEAD}, "n": {"type": "integer"}}}, {"s": "b", "n": "1"})


def test_a_schema_that_names_no_draft_refuses_only_what_old_and_new_drafts_refuse():
    schema = {"prefixItems": [{"type": "string"}], "items": {"type": "integer"}}
    assert check(schema, ["a", 1], draft=None) == ""
    assert check(schema, ["a", "b"], draft=None)
    assert check({"items": [{"type": "string"}]}, [1], draft=None)


def test_thousands_of_objects_are_checked_for_uniqueness():
    items = [{"n": each} for each in range(5000)]
    assert check({"uniqueItems": True}, items) == ""
    assert "non-unique" in check({"uniqueItems": True}, [*items, {"n": 7}])


async def test_a_check_without_end_is_given_up_and_the_event_loop_runs_meanwhile():
    levels = {str(n): {"allOf": [{"$ref": f"#/definitions/{n + 1}"}] * 2} for n in range(60)} | {"60": {}}
    schema = {"definitions": levels, "allOf": [{"$ref": "#/definitions/0"}]}
    endless = asyncio.create_task(find_violation(json.dumps(schema).encode(), b"{}"))
    await asyncio.sleep(0)
    assert await find_violation(b'{"type": "object"}', b"{}") == ""
    assert not endless.done()
    assert await endless == ""


VALUES = st.recursive(
    st.sampled_from([None, True, 0, 1, 3, 0.3, 0.5, "", "a", "ab\n", "é", "1"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "é", "1"]), inner),
    max_leaves=4,
)
PATTERNS = st.sampled_from(["^a", r"^\w+$", r"\d", "b$", "^(?=a)"])
SCHEMAS = st.recursive(
    st.sampled_from([{"multipleOf": 0.1}, {"uniqueItems": True}, {"type": "string"}, {"minimum": 1}])
    | st.fixed_dictionaries({"pattern": PATTERNS}),
    lambda inner: (
        st.dictionaries(st.sampled_from(["not", "if", "then", "else", "items", "contains"]), inner, max_size=3)
        | st.dictionaries(st.sampled_from(["oneOf", "anyOf", "allOf"]), st.lists(inner, min_size=1, max_size=2))
        | st.fixed_dictionaries({"patternProperties": st.dictionaries(PATTERNS, inner), "additionalProperties": inner})
    ),
    max_leaves=5,
)


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(SCHEMAS, VALUES)
def test_we_refuse_nothing_that_the_simulators_validator_accepts(schema, value):
    assert not (check(schema, value) and Draft7Validator(schema).is_valid(value))
