"""A1Service: an rApp or other client that owns A1 policies."""

from typing import Literal

from pydantic import Field

from submgr_core.a1.documents import LONGEST_URL
from submgr_operator.kube.api import Kind
from submgr_operator.kube.schema import READY_COLUMNS, Column, Crd, Model, Status
from submgr_operator.resources.near_rt_ric import FIXED_ID, Id

KIND = Kind("A1Service", "a1services")
LONGEST_KEEP_ALIVE = 2**31 - 1


class Spec(Model, json_schema_extra=FIXED_ID):
    """The service's registration."""

    id: Id | None = None
    """The service's name in policies and in the REST APIs, in its exact spelling. Default: metadata.name."""
    keep_alive_interval_seconds: int = Field(0, ge=0, le=LONGEST_KEEP_ALIVE)
    """A service that registered through an API expires after this long without activity. 0 is never."""
    callback_url: str = Field("", max_length=LONGEST_URL, pattern=r"^[^\x00-\x1f\x7f]*$")
    """Called after a RIC has been synchronised. Anything but an http:// or https:// URL is kept, and never called."""
    callback_format: Literal["Json", "Text"] = "Json"
    """Json is a POST as /a1-policy/v2 has it; Text is a PUT as the API guide has it."""


CRD = Crd(
    KIND,
    "An rApp or other client that owns A1 policies.",
    Spec,
    Status,
    (
        Column("Id", ".spec.id", wide=True),
        Column("Keep-alive", ".spec.keepAliveIntervalSeconds", "integer"),
        *READY_COLUMNS,
    ),
    ("a1svc",),
)
