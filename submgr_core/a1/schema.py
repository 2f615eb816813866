"""Checking a policy against its type's JSON Schema, in bounded time and never more strictly than a RIC would.

Where RICs may disagree, or where we cannot tell in time, the policy passes and the RIC judges it.
"""

import asyncio
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, partial
from typing import Any

import attrs
import orjson
import re2
from jsonschema import Draft4Validator, Draft6Validator, Draft7Validator, ValidationError, validators
from jsonschema import Draft201909Validator as Draft2019Validator
from jsonschema import Draft202012Validator as Draft2020Validator
from jsonschema.exceptions import best_match
from jsonschema.protocols import Validator
from referencing import Registry
from referencing.exceptions import Unresolvable

from submgr_core import problems

Errors = Iterator[ValidationError]
Keyword = Callable[[Any, Any, Any, Any], Errors]
"""Takes the validator, the keyword's value, the instance and the schema that holds the keyword."""

LONGEST_CHECK = 0.5
"""In seconds of CPU time."""
_LONGEST_ON_THE_LOOP = 0.003
_LARGEST_ON_THE_LOOP = 8192
_MOST_MATCH_STEPS = 4_000_000
_DRAFTS = (Draft4Validator, Draft6Validator, Draft7Validator, Draft2019Validator, Draft2020Validator)
# In these keywords, a subschema that passes can make the policy fail.
_INVERTING = ("not", "oneOf", "if", "contains")
# Python's patterns, which the O-RAN SC simulator uses, read these differently from RE2's, which the mediator uses.
_CHARACTER_CLASS = re.compile(r"\\[dswbDSWB]")
_RE2_OPTIONS = re2.Options()
_RE2_OPTIONS.log_errors, _RE2_OPTIONS.never_capture, _RE2_OPTIONS.max_mem = False, True, 512 * 1024

# One thread, because each busy thread takes a share of the interpreter from the event loop.
_slow_checks = ThreadPoolExecutor(1, "schema")


class _OutOfTime(Exception):
    pass


@dataclass
class _Check:
    deadline: float
    doubts: int = 0
    """How often something passed only because we could not judge it."""

    def keep_time(self) -> None:
        if time.thread_time() > self.deadline:
            raise _OutOfTime(f"the check took more than {LONGEST_CHECK} s")


_check: ContextVar[_Check] = ContextVar("check")


async def find_violation(schema: bytes, policy: bytes) -> str:
    """`violation`, without holding the event loop. A quick check does not queue behind slow ones."""
    try:
        if len(schema) + len(policy) <= _LARGEST_ON_THE_LOOP:
            return _violation(schema, policy, _LONGEST_ON_THE_LOOP)
    except _OutOfTime:
        pass
    return await asyncio.get_running_loop().run_in_executor(_slow_checks, violation, schema, policy)


def violation(schema: bytes, policy: bytes) -> str:
    """The main fault with its path, or nothing."""
    try:
        return _violation(schema, policy, LONGEST_CHECK)
    except _OutOfTime as error:
        return _left_to_the_ric(error)


def _violation(schema_text: bytes, policy_text: bytes, seconds: float) -> str:
    _check.set(_Check(time.thread_time() + seconds))
    schema, policy = orjson.loads(schema_text), orjson.loads(policy_text)
    try:
        # A schema that names no draft is read as draft 7 by older RICs, and as draft 2020 by newer ones.
        drafts = {
            validators.validator_for(schema, default=each): None for each in (Draft7Validator, Draft2020Validator)
        }
        faults = []
        for draft in map(_lenient, drafts):
            # An empty registry cannot retrieve anything. Without one, jsonschema fetches remote references.
            try:
                fault = best_match(draft(schema, registry=Registry()).iter_errors(policy))
            except (AttributeError, TypeError):
                continue  # The schema is not written in this draft.
            if not fault:
                return ""
            faults.append((draft, fault))
        fault = next((fault for draft, fault in faults if draft(draft.META_SCHEMA).is_valid(schema)), None)
        if not fault:
            raise ValueError("it is not valid in any one draft of JSON Schema")
    except _OutOfTime:
        raise
    except Exception as error:  # A broken schema can raise anything, and so can endless references.
        return _left_to_the_ric(error)
    message = fault.message if len(fault.message) <= 300 else f"{fault.message[:150]} ... {fault.message[-150:]}"
    return f"the policy does not match its type's schema at {fault.json_path:.300}: {message}"


def _left_to_the_ric(error: Exception) -> str:
    cause = str(error).partition("\n")[0]
    problems.report("a1_schema", f"a policy type's schema cannot be applied: {cause:.300}")
    return ""


@cache
def _lenient(draft: Any) -> Any:
    """The draft's validator class, with our own keywords in place of those that are slow or too strict."""
    if draft not in _DRAFTS:
        raise ValueError("its draft is not supported")
    stock = draft.VALIDATORS
    ours: dict[str, Keyword] = {
        "pattern": _pattern,
        "patternProperties": _pattern_properties,
        "additionalProperties": partial(_additional_properties, stock["additionalProperties"]),
        "multipleOf": _multiple_of,
        "uniqueItems": _unique_items,
        "$ref": partial(_reference, stock["$ref"]),
        # These two evaluate patterns and subschemas again, in code that we cannot replace.
        "unevaluatedProperties": _unjudged,
        "unevaluatedItems": _unjudged,
        **{name: partial(_unless_in_doubt, stock[name]) for name in _INVERTING if name in stock},
    }

    def evolve(self: Validator, **changes: Any) -> Any:
        """It is called for each subschema. The stock one returns to the stock class when it meets `$schema`."""
        _check.get().keep_time()
        if validators.validator_for(changes.get("schema", {}), default=draft) is not draft:
            raise TypeError("a subschema names another draft")
        return attrs.evolve(self, **changes)  # type: ignore[misc]

    lenient = validators.extend(draft, {name: ours[name] for name in ours.keys() & stock.keys()})  # type: ignore[no-untyped-call]
    lenient.evolve = evolve
    return lenient


def _doubt() -> None:
    _check.get().doubts += 1


def _matches(pattern: str, text: str) -> bool | None:
    """Does the pattern occur in the text? None means that only the RIC can say."""
    _check.get().keep_time()
    plain = text.isascii() or not _CHARACTER_CLASS.search(pattern)
    try:
        if plain and text.isprintable() and "{," not in pattern:
            compiled, data = re2.compile(pattern.encode(), _RE2_OPTIONS), text.encode()
            if compiled.programsize * len(data) <= _MOST_MATCH_STEPS:
                return compiled.search(data) is not None
    except re2.error:
        pass  # RE2 has no look-around and no back-references.
    _doubt()
    return None


def _pattern(_: Any, pattern: str, instance: Any, __: Any) -> Errors:
    if isinstance(instance, str) and _matches(pattern, instance) is False:
        yield ValidationError(f"{instance!r} does not match {pattern!r}")


def _pattern_properties(validator: Any, patterns: dict[str, Any], instance: Any, _: Any) -> Errors:
    for name in instance if isinstance(instance, dict) else ():
        for pattern, subschema in patterns.items():
            if _matches(pattern, name):
                yield from validator.descend(instance[name], subschema, path=name, schema_path=pattern)


def _additional_properties(stock: Keyword, validator: Any, allowed: Any, instance: Any, schema: Any) -> Errors:
    if isinstance(instance, dict):
        patterns = schema.get("patternProperties", ())
        unmatched = {
            name: value for name, value in instance.items() if all(_matches(each, name) is False for each in patterns)
        }
        yield from stock(validator, allowed, unmatched, {"properties": schema.get("properties", {})})


def _multiple_of(_: Any, divisor: float, instance: Any, __: Any) -> Errors:
    """The mediator divides decimal fractions, and the simulator divides floats."""
    if type(instance) in (int, float):
        verdicts = {Fraction(repr(instance)) % Fraction(repr(divisor)) == 0, (instance / divisor).is_integer()}
        if verdicts == {False}:
            yield ValidationError(f"{instance!r} is not a multiple of {divisor}")
        elif False in verdicts:
            _doubt()


def _unique_items(_: Any, wanted: bool, instance: Any, __: Any) -> Errors:
    """The stock keyword compares each pair of items."""
    if wanted and isinstance(instance, list):
        spellings = {orjson.dumps(each, option=orjson.OPT_SORT_KEYS) for each in instance}
        if len(spellings) < len(instance):
            yield ValidationError(f"{instance!r} has non-unique elements")


def _reference(stock: Keyword, *arguments: Any) -> Errors:
    try:
        yield from stock(*arguments)
    except Unresolvable:
        _doubt()


def _unless_in_doubt(stock: Keyword, *arguments: Any) -> Errors:
    doubts = _check.get().doubts
    errors = list(stock(*arguments))
    if _check.get().doubts == doubts:
        yield from errors


def _unjudged(*_: Any) -> Errors:
    _doubt()
    return iter(())
