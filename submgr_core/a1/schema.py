"""Checking a policy against its type's JSON Schema. What cannot be checked here is left to the RIC."""

from collections.abc import Iterator
from contextvars import ContextVar
from functools import lru_cache
from typing import Any

import orjson
from jsonschema import Draft7Validator, ValidationError, validators
from jsonschema.exceptions import best_match
from jsonschema.protocols import Validator
from referencing import Registry
from referencing.exceptions import Unresolvable

from submgr_core import problems

_skipped: ContextVar[bool] = ContextVar("skipped")


def violation(schema: bytes, policy: bytes) -> str:
    """The main fault with its path, or nothing."""
    _skipped.set(False)
    try:
        errors = list(_validator(schema).iter_errors(orjson.loads(policy)))
    except Exception as error:  # a broken schema, a pattern in another language's syntax, endless references
        problems.report("a1_schema", f"a policy type's schema cannot be applied: {str(error).partition(chr(10))[0]}")
        return ""
    if _skipped.get():  # passing a reference that was not followed proves nothing
        errors = [error for error in errors if error.validator not in ("oneOf", "not", "unevaluatedProperties")]
    fault = best_match(errors)
    if not fault:
        return ""
    message = fault.message if len(fault.message) <= 300 else f"{fault.message[:150]} ... {fault.message[-150:]}"
    return f"the policy does not match its type's schema at {fault.json_path:.300}: {message}"


@lru_cache(256)
def _validator(text: bytes) -> Validator:
    schema = orjson.loads(text)
    draft = validators.validator_for(schema, default=Draft7Validator)
    draft.check_schema(schema)
    schema.pop("$schema", None)  # else a reference to the root would swap our validator for the stock one

    def follow(validator: Validator, reference: str, instance: Any, parent: Any) -> Iterator[ValidationError]:
        try:
            yield from draft.VALIDATORS["$ref"](validator, reference, instance, parent)
        except Unresolvable:
            _skipped.set(True)

    # An empty registry cannot retrieve anything; without one, jsonschema fetches remote references.
    validator: Validator = validators.extend(draft, {"$ref": follow})(schema, registry=Registry())  # type: ignore[no-untyped-call]
    return validator
