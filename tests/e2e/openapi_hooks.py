"""Schemathesis hooks. The operator calls what a request names, so generated requests may name only the story's own."""

import json
import os
import re

import schemathesis

from submgr_core.hosts import HOST_PATTERN
from submgr_operator.facade.submissions import MAX_ITEMS

STORY = json.loads(os.environ["STORY"])
NAMES = {name.lower(): name for name in STORY}


def usable(name, value):
    """A value that the API refuses stays, so that the refusal is tested."""
    if name == "Host":
        return isinstance(value, str) and len(value) <= 253 and re.fullmatch(HOST_PATTERN, value)
    if name == "Meid":
        return isinstance(value, str) and len(value) <= 255
    return type(value) is int and 0 < value <= 65535


def confined(value, key=""):
    if isinstance(value, dict):
        return {name: confined(inner, name) for name, inner in value.items()}
    if isinstance(value, list):
        if key == "SubscriptionDetails" and len(value) in (MAX_ITEMS - 1, MAX_ITEMS):
            value = value[:2]  # the largest request is slow to store, and has a story of its own
        return [confined(inner) for inner in value]
    if isinstance(value, float) and value.is_integer():
        value = int(value)  # 1.0 is an integer to JSON Schema, but not to upstream or to us
    if key == "SubscriptionId" and isinstance(value, str):
        return ""  # a made-up id is a 404 before anything of interest
    name = NAMES.get(key.replace("_", "").lower())
    return STORY[name] if name and usable(name, value) else value


@schemathesis.hook
def before_call(context, case, kwargs):
    case.body = confined(case.body)
