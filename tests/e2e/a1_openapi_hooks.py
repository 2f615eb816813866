"""Schemathesis hooks for the R1 API. They point generated requests at the story's RIC, so that some get through."""

import os

import schemathesis

RIC, LISTENER = os.environ["RIC"], os.environ["LISTENER"]


@schemathesis.hook
def before_call(context, case, kwargs):
    body = case.body if isinstance(case.body, dict) else {}
    if isinstance(body.get("nearRtRicId"), str) and 0 < len(body["nearRtRicId"]) <= 256:
        body["nearRtRicId"] = RIC
    if isinstance(body.get("policyTypeId"), str) and len(body["policyTypeId"]) <= 256:
        body["policyTypeId"] = ""
    # The service calls what a request names, so a request may name only the story's own listener.
    if isinstance(body.get("callbackUrl"), str) and 0 < len(body["callbackUrl"]) <= 2048:
        body["callbackUrl"] = LISTENER
