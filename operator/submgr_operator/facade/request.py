"""How an xApp asked for a resource. This is stored in the resource's request annotation."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from submgr_operator.kube.annotation import Format, number_in
from submgr_operator.kube.api import GROUP, Key
from submgr_operator.kube.events import Events
from submgr_operator.kube.names import label_value
from submgr_operator.resources.e2_subscription import KIND
from submgr_operator.subscriptions.interface import Origin, Snapshot

REMOVED_ON_NODE_LOSS = "RemovedOnNodeLoss"
"""The reason of the Event that records the end of a request. It has the following labels."""
REST_ID_LABEL = f"{GROUP}/rest-id"
INSTANCE_ID_LABEL = f"instance-id.{GROUP}/"
"""The instance id follows this, so there is one label for each."""
REMEMBERED = 16
"""How many askers, deleters and replaced resources a request lists."""
_REFUSED_REMEMBERED = 2048

Name = Annotated[str, Field(max_length=253)]


@dataclass(frozen=True, slots=True)
class Asker:
    """What a reply over RMR must echo."""

    requestor_id: Annotated[int, Field(ge=0, le=65535)]
    xid: Annotated[str, Field(pattern=r"^([0-9a-f]{2}){0,32}$")]


@dataclass(frozen=True, slots=True)
class Request:
    via: Literal["rest", "rmr"]
    rest_id: Name = ""
    fingerprints: Annotated[tuple[Name, ...], Field(max_length=2)] = ()
    """Those of the first request and of the latest, by which a resend is recognised."""
    connection: Name = ""
    """When the node's connection of that time began."""
    host: Name = ""
    """The xApp's own name for itself over REST."""
    replaces: Annotated[tuple[Name, ...], Field(max_length=REMEMBERED)] = ()
    """The names of resources for the same request whose create failed without a clear answer."""
    askers: Annotated[tuple[Asker, ...], Field(max_length=REMEMBERED)] = ()
    deleters: Annotated[tuple[Asker, ...], Field(max_length=REMEMBERED)] = ()

    @staticmethod
    def load(text: str | None, key: Key) -> "Request | None":
        return _FORMAT.load(text, key)

    @staticmethod
    def of(resource: Snapshot) -> "Request":
        """For a resource that has an origin."""
        request = resource.origin and _FORMAT.load(resource.origin.annotation, resource.key)
        assert request, "every origin is made from a request"
        return request

    def origin(self, key: Key) -> Origin:
        names = tuple(name for name in (self.rest_id, *self.fingerprints) if name)
        return Origin(
            _FORMAT.dump(self, key), names, number_in(self.connection), self.via == "rmr", bool(self.deleters)
        )


_FORMAT = Format(Request)


class Requests:
    """The requests behind stored resources. This implements `interface.Origins`, and outlasts a term as leader."""

    def __init__(self, namespace: str, events: Events) -> None:
        self.namespace = namespace
        self._events = events
        self._refused: dict[Key, str] = {}
        """The resources whose create failed without a clear answer, with their fingerprints."""

    def read(self, key: Key, annotation: str | None) -> Origin | None:
        # We store requests only in our own namespace. One anywhere else could capture another xApp's resend.
        request = Request.load(annotation, key) if key[0] == self.namespace else None
        self._refused |= {(key[0], name): "" for name in request.replaces} if request else {}
        return request.origin(key) if request else None

    def refused(self, key: Key) -> bool:
        return key in self._refused

    def refuse(self, key: Key, fingerprint: str) -> None:
        self._refused[key] = fingerprint
        if len(self._refused) > _REFUSED_REMEMBERED:
            del self._refused[next(iter(self._refused))]

    def refused_before(self, fingerprint: str) -> tuple[str, ...]:
        return tuple(key[1] for key, theirs in self._refused.items() if theirs == fingerprint)[-REMEMBERED:]

    def forget_refused(self) -> None:
        """Call this when another replica has led in between, since it may have accepted them."""
        self._refused.clear()

    def node_lost(self, resource: Snapshot) -> None:
        if not resource.origin:
            return
        rest_id, ids = Request.of(resource).rest_id, list(dict.fromkeys(resource.instance_ids))
        labels = {f"{INSTANCE_ID_LABEL}{one}": "" for one in ids}
        labels |= {REST_ID_LABEL: label_value(rest_id)} if rest_id else {}
        what = f"REST subscription {rest_id}" if rest_id else "a subscription made over RMR"
        message = (
            f"{what} was removed because the connection of node {resource.node} ended. The xApp must subscribe again; "
            "with controls.keepOnNodeLoss the operator would do that for it. "
            f"Its instance ids were: {', '.join(map(str, ids)) or 'none'}"
        )
        self._events.warn(KIND, resource.key, resource.uid, REMOVED_ON_NODE_LOSS, message, labels)
