"""What to watch: a subscription or set that exists, measurements of some nodes, or all that is sent to an address."""

import logging

from submgr_core import e2sm
from submgr_core.spelling import did_you_mean
from submgr_operator.commands.explain.lookup import NamesASet, NotFound, look_up
from submgr_operator.kube.api import Json, Key
from submgr_operator.kube.names import label_value
from submgr_operator.resources.e2_subscription import KIND
from submgr_operator.resources.e2_subscription_set import SET_LABEL
from submgr_operator.subscriptions.store import Stored
from submgr_operator.watch import WatchError
from submgr_operator.watch.measure import Measure
from submgr_operator.watch.membership import Membership
from submgr_operator.watch.mirror import Mirror
from submgr_operator.watch.nodes import node_key
from submgr_operator.watch.session import Session

log = logging.getLogger(__name__)


async def declared(session: Session, namespace: str) -> None:
    """Show every subscription that names our address as its xApp. Nothing is written."""

    def ours(obj: Json) -> Stored | None:
        return Stored.parse(obj) if session.is_ours(obj["spec"]["xapp"]) else None

    mirror = Mirror(session.api, KIND, namespace, ours)
    mirror.listeners.append(lambda key: session.receiver.show(key, mirror.items.get(key)))
    await mirror.load()
    session.start(mirror.follow())


class Join:
    """Shares the reports of other subscriptions, for as long as those have them.

    The operator merges equal reports, so a subscription with the same items makes the watcher one more member. Only
    what the node already runs is copied, or the node would get a request that is the watcher's doing.
    """

    def __init__(self, session: Session, membership: Membership) -> None:
        self._session = session
        self._membership = membership
        self._subject_of: dict[Key, Key] = {}
        """By the key of the watcher's own subscription."""
        self._instance_id: int | None = None

    async def start(self, name: str, namespace: str) -> None:
        try:
            evidence = await look_up(self._session.api, name, namespace)
        except NamesASet as found:
            namespace, selectors = found.key[0], {"labelSelector": f"{SET_LABEL}={label_value(found.key[1])}"}
            single = False
        except NotFound as error:
            raise WatchError(str(error)) from None
        else:
            self._instance_id, single = evidence.instance_id, True
            namespace, name = evidence.subject.key
            selectors = {"fieldSelector": f"metadata.name={name}"}
        self._subjects = Mirror(self._session.api, KIND, namespace, Stored.parse, **selectors)
        await self._subjects.load()
        if not self._subjects.items:
            raise WatchError(f"{name} has no subscriptions; `submgr explain {name}` says why")
        if not any(self._shown_items(subject) for subject in self._subjects.items.values()):
            raise WatchError(f"{name} has no report that could be shared")
        self._subjects.listeners.append(self._on_subject)
        if single:
            self._subjects.listeners.append(self._end_if_gone)
        self._membership.mirror.listeners.append(self._on_member)
        for key in self._subjects.items:
            self._on_subject(key)
        self._session.start(self._subjects.follow())

    def _on_subject(self, key: Key) -> None:
        subject, own = self._subjects.items.get(key), self._membership.key("/".join(key))
        if subject is None or subject.deleting or self._session.is_ours(subject.spec["xapp"]):
            self._subject_of.pop(own, None)
            self._membership.want(own, None)
        elif subject.status.get("observedGeneration") == subject.generation:
            running = {one["id"] for one in subject.status.get("items", ()) if one["state"] == "Active"}
            items = [item for item in self._shown_items(subject) if item["id"] in running]
            # If the subject relies on a static route, a route for the watcher would take that one's place.
            route = subject.spec.get("route", True)
            spec = {"node": subject.node, "ranFunctionId": subject.function, "items": items, "route": route}
            self._subject_of[own] = key
            self._membership.want(own, spec if items else None)
        self._show(key, subject, self._membership.mirror.items.get(own))

    def _on_member(self, own: Key) -> None:
        if key := self._subject_of.get(own):
            self._show(key, self._subjects.items.get(key), self._membership.mirror.items.get(own))

    def _show(self, key: Key, subject: Stored | None, member: Stored | None) -> None:
        """Until the watcher is a member, it is the subject's state that explains why nothing comes."""
        if subject is None or subject.deleting:
            self._session.receiver.show(key, None)
            return
        source = member if member and not member.deleting else subject
        self._session.receiver.show(key, source, {item["id"] for item in self._shown_items(subject)})
        theirs = _instance_ids(subject)
        if any(theirs.get(item, ours) != ours for item, ours in _instance_ids(source).items()):
            log.warning(f"{'/'.join(key)} is not shared: the watcher got an equal report under another instance id")

    def _shown_items(self, subject: Stored) -> list[Json]:
        spec, ids, shown = subject.spec, _instance_ids(subject), []
        for item in spec["items"]:
            kind, which = item["actions"][0]["type"], f"item {item['id']} of {'/'.join(subject.key)}"
            if self._instance_id not in (None, ids.get(item["id"])):
                continue
            if kind == "policy":
                log.warning(f"{which} is a policy, which cannot be shared and causes no indications")
            elif kind == "insert" and not self._session.is_ours(spec["xapp"]):
                log.warning(f"{which} is an insert, which cannot be shared: the node waits for one xApp to answer it")
            else:
                shown.append(item)
        return shown

    def _end_if_gone(self, key: Key) -> None:
        subject = self._subjects.items.get(key)
        if subject is None or subject.deleting:
            self._session.end(f"{'/'.join(key)} was deleted")
        elif self._instance_id not in (None, *_instance_ids(subject).values()):
            self._session.end(f"{'/'.join(key)} no longer has instance id {self._instance_id}")


def _instance_ids(stored: Stored) -> dict[int, int]:
    """By item id."""
    return {item["id"]: item["instanceId"] for item in stored.status.get("items", ()) if "instanceId" in item}


class Subscribe:
    """Makes a subscription of its own on each node that is named, or else on each that `session.nodes` selects."""

    def __init__(self, session: Session, membership: Membership, measure: Measure, names: tuple[str, ...]) -> None:
        self._session = session
        self._membership = membership
        self._measure = measure
        self._names = names
        self._named: set[Key] = set()

    def start(self) -> None:
        nodes, mirror = self._session.nodes, self._membership.mirror
        self._named = set(map(self._find, self._names))
        if not nodes.items:
            raise WatchError("no E2Node fits the selector; see `kubectl get e2nodes --show-labels`")
        keys = sorted(self._named or nodes.items)
        refusals = [refusal for key in keys if isinstance(refusal := self._spec(key), str)]
        if refusals and (self._named or len(refusals) == len(keys)):
            raise WatchError(refusals[0])
        mirror.listeners.append(lambda key: self._session.receiver.show(key, mirror.items.get(key)))
        nodes.listeners.append(self._on_node)
        for key in keys:
            self._on_node(key)

    def _find(self, name: str) -> Key:
        """A node goes by its own name or by its E2Node's."""
        nodes = self._session.nodes.items
        for key in (node_key(name), ("", name)):
            if key in nodes:
                return key
        hint = did_you_mean(name, (node.name for node in nodes.values())) or "; see `kubectl get e2nodes`"
        raise WatchError(f"the RIC knows no node {name!r}{hint}")

    def _on_node(self, key: Key) -> None:
        if key in self._named or not self._named:
            spec = self._spec(key) if key in self._session.nodes.items else None
            if isinstance(spec, str):
                log.warning(f"leaving out {spec}")
                spec = None
            self._membership.want(self._membership.key(key[1]), spec)

    def _spec(self, key: Key) -> Json | str:
        """The spec for a node, or why there is none."""
        node = self._session.nodes.items[key]
        try:
            return self._measure.spec(node)
        except e2sm.E2smError as error:
            return f"{node.name}: {error}"
