"""Our finalizer and annotations on an E2Subscription, and the format of the claim."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator, Field

from submgr_core import hosts
from submgr_core.subscriptions.model import MAX_INSTANCE_ID
from submgr_operator.kube.annotation import Format
from submgr_operator.kube.api import GROUP
from submgr_operator.resources.e2_subscription import MAX_ITEMS

FINALIZER = f"{GROUP}/unsubscribe"
CLAIM = f"{GROUP}/claim"
REQUEST = f"{GROUP}/request"
RESEND = f"{GROUP}/resend"
"""Users set this one. Each new value has the resource's items deleted at the node and sent again."""


def _endpoint(text: str) -> str:
    if text and hosts.join(*hosts.split(text)) != text:
        raise ValueError("must be host:port")
    return text


InstanceId = Annotated[int, Field(ge=0, le=MAX_INSTANCE_ID)]
ItemId = Annotated[int, Field(ge=0, le=65535)]
Revision = Annotated[int, Field(ge=0, le=2**53)]
Digest = Annotated[str, Field(pattern=r"^(report|insert|policy):[0-9a-f]{20}$")]


@dataclass(frozen=True, slots=True)
class Entry:
    item: ItemId
    id: InstanceId
    """This is 0 for an item that holds no id."""
    digest: Digest
    since: Revision
    """The revision at which the id was claimed. What status said about the id before that is void."""
    revision: Revision
    """The revision at which the item was last asked for. An outcome counts only for that one."""


def _one_for_each_item(entries: tuple[Entry, ...]) -> tuple[Entry, ...]:
    if len({entry.item for entry in entries}) < len(entries):
        raise ValueError("names an item twice")
    return entries


@dataclass(frozen=True, slots=True)
class Claim:
    """The instance ids that a resource may have used. It is stored before any of them is used."""

    revision: Revision = 0
    entries: Annotated[tuple[Entry, ...], Field(max_length=MAX_ITEMS), AfterValidator(_one_for_each_item)] = ()
    leaving: Annotated[tuple[InstanceId, ...], Field(max_length=4 * MAX_ITEMS)] = ()
    """Ids that no item wants any more and that may still be on the node or in routes."""
    endpoint: Annotated[str, Field(max_length=262), AfterValidator(_endpoint)] = ""
    routed: bool = False
    """Some revision has asked for a route."""
    own_requestor_ids: Annotated[tuple[InstanceId, ...], Field(max_length=5 * MAX_ITEMS)] = ()
    """The ids that the node knows under a requestor id of their own, and not under 123."""

    @property
    def ids(self) -> set[int]:
        return {*self.leaving, *(entry.id for entry in self.entries)} - {0}


CLAIMS = Format(Claim)
