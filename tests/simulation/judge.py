"""What must hold at every step, while lasting faults remain, and once all is well."""

import contextlib
import json
from collections import Counter

from submgr_core.e2ap import DeleteRequest
from submgr_core.rtmgr import INDICATION
from submgr_core.subscriptions.model import Running
from submgr_operator.subscriptions.annotations import CLAIM, FINALIZER, REQUEST
from submgr_operator.subscriptions.desired import Desired
from tests.simulation.routes import STRAY, WATCHER


def claim_of(obj):
    return json.loads(obj["metadata"].get("annotations", {}).get(CLAIM, "{}"))


class Judge:
    def __init__(self, world):
        self.world = world
        self.withdrawn, self.deaf, self.owed, self.told = set(), set(), set(), {}
        self.refused_but_stored = set()
        """The uids of requests whose write had no answer. If one outlives the process, it may be a report's copy."""
        self._may_be_copies = set()

    def on_accepted(self, resource, desired):
        self.owed |= {(resource.key, item.event_id) for item in desired.items}

    def on_notice(self, resource, notice):
        success = isinstance(notice.outcome, Running)
        self.world.note("notify", resource.key, notice, change=True)
        self.owed.discard((resource.key, notice.event_id))
        self.told.setdefault(resource.key, set()).update([notice.instance_id] if success else ())

    def on_restore(self, resources):
        """A request that was made or changed since the snapshot is lost, and its xApp is not told."""
        present = self.world.records.resources
        self.owed = {one for one in self.owed if one[0] in resources and resources[one[0]] == present.get(one[0])}

    def on_use(self, instance_id):
        """Write ahead: no id goes out before a record names it."""
        claims = [claim_of(obj) for obj in self.world.records.resources.values()]
        named = {entry["id"] for claim in claims for entry in claim.get("entries", ())}
        named |= {one for claim in claims for one in claim.get("leaving", ())}
        named |= {int(obj["data"]["instanceId"]) for obj in self.world.records.tombstones.values()}
        return instance_id in named

    def on_start(self, links):
        """docs/reliability.md names one case that is not covered: a new leader cannot tell a node whose record was
        lost from a mistyped name, and takes a request in doubt for unsent. Such a request is taken off the node."""
        lost = {node.name: node for node in self.world.rnib.lost if links.never_heard_of(node.name)}
        for obj in self.world.records.resources.values():
            items, claim = obj["status"].get("items", ()), claim_of(obj)
            if obj["metadata"]["uid"] in self.refused_but_stored:
                self._may_be_copies |= {(obj["spec"]["node"], entry["id"]) for entry in claim.get("entries", ())}
            waited = any(item.get("reason") == "WaitingForNode" for item in items)
            if (node := lost.get(obj["spec"]["node"])) and (links.nodes or waited):
                claimed = {*claim.get("leaving", ()), *(entry["id"] for entry in claim.get("entries", ()))}
                for instance_id in claimed - self._ids_with_an_outcome():
                    node.write_off(instance_id)

    def _ids_with_an_outcome(self):
        items = (item for obj in self.world.records.resources.values() for item in obj["status"].get("items", ()))
        return {item.get("instanceId") for item in items if item["state"] != "Pending"}

    def on_request(self, node, request):
        if not isinstance(request, DeleteRequest):
            if not self.on_use(request.instance_id) and not self.world.protected:
                self.world.wrong(f"write ahead: id {request.instance_id} was sent before any record named it")
            return
        stamp = next(str(one.state.stamp) for one in self.world.nodes if one.name == node)
        restore = next((obj["data"]["seenAt"] for obj in self.world.records.restore.values()), None)
        for key, obj in self.world.records.resources.items():
            if obj["status"].get("observedRestore") != restore:
                continue  # No leader would believe this status.
            since = {(entry["item"], entry["id"]): entry["since"] for entry in claim_of(obj).get("entries", ())}
            for item in obj["status"].get("items", ()) if "deletionTimestamp" not in obj["metadata"] else ():
                shown = (item["state"], item.get("instanceId"), item.get("connection")) == (
                    "Active",
                    request.instance_id,
                    stamp,
                )
                if shown and item["revision"] >= since.get((item["id"], request.instance_id), 1e9):
                    self.world.wrong(
                        f"write ahead: id {request.instance_id} was deleted while {key} shows it as established"
                    )

    @contextlib.contextmanager
    def no_one_is_cut_off(self):
        """Whatever the other members do, no route call takes the indications away from an established member."""
        routes = self.world.routes
        before = {id: routes.receivers(id) for node in self.world.nodes for id in node.running}
        yield
        for id, receivers in before.items():
            for endpoint in receivers - routes.receivers(id):
                routable = endpoint == WATCHER or (id, endpoint) in routes.accepted
                if routable and (INDICATION, id, STRAY) not in routes.lines and self._established(id, endpoint):
                    self.world.wrong(f"cut off: {endpoint} no longer gets the indications of id {id}")

    def _established(self, instance_id, endpoint):
        """Does a record that is up to date, and that no one has withdrawn, show that the xApp is being served?"""
        node = next(node for node in self.world.nodes if instance_id in node.running)
        served = {"state": "Active", "instanceId": instance_id, "connection": str(node.state.stamp), "reason": None}
        return instance_id not in node.required and any(
            served == {name: item.get(name) for name in served}
            for key, obj in self.world.records.resources.items()
            if key not in self.withdrawn
            and obj["status"]["observedGeneration"] == obj["metadata"]["generation"]
            and Desired.parse(obj["spec"]).endpoint == endpoint
            and "deleters" not in obj["metadata"].get("annotations", {}).get(REQUEST, "")
            for item in obj["status"].get("items", ())
        )

    def differences(self):
        """How nodes, routes and records differ from what is wanted."""
        world, wanted, blocked, routes, found = self.world, {}, {}, {}, []
        for key, obj in world.records.resources.items():
            found += [f"{key}: {what}" for what in self._wanted_by(key, obj, wanted, blocked, routes)]
        running = {(node.name, id): request for node in world.nodes for id, request in node.running.items()}
        found += [f"leaked: {where}" for where in running.keys() - wanted.keys() - blocked.keys()]
        found += [f"lost: {where}" for where in wanted.keys() - running.keys()]
        found += [f"runs twice: {node.name, id}" for node in world.nodes for id in +node.extra]
        for where in wanted.keys() & running.keys():
            if wanted[where] not in (None, running[where].actions):
                found.append(f"wrong content: {where}")
        reports = Counter(
            (where[0], one.actions)
            for where, one in running.items()
            if one.actions[0].type == "report" and where not in self._may_be_copies
        )
        found += [f"not merged: {count} copies of {report}" for report, count in reports.items() if count > 1]
        found += self._wrong_routes(routes, {id: endpoints for (_, id), endpoints in blocked.items()})
        if held := world.process.engine.subscriptions.keys() - {
            entry["id"] for obj in world.records.resources.values() for entry in claim_of(obj).get("entries", ())
        }:
            found.append(f"ids never freed: {held}")
        found += [f"tombstone: {key}" for key in world.records.tombstones]
        excused = self.withdrawn | (self.deaf - world.records.resources.keys())
        unknown_nodes = {node.name for node in world.rnib.lost}
        for key, obj in world.records.resources.items():
            # If the route goes between the node's acceptance and the notification, that waits for the route's return.
            if (
                obj["spec"].get("suspend")
                or obj["spec"]["node"] in unknown_nodes
                or any(
                    (one.get("reason"), one.get("final")) == ("RouteRefused", None)
                    and (one["state"] == "Active" or world.settings.controls.keep_on_node_loss)
                    for one in obj["status"].get("items", ())
                )
            ):
                excused.add(key)
        return found + [f"no outcome: {one}" for one in self.owed if one[0] not in excused]

    def _wrong_routes(self, wanted, blocked):
        """`blocked` has, by id, the xApps that a lasting fault holds up. They may get indications, but need not."""
        routes = self.world.routes
        lines = [line for line in routes.lines if line[0] == INDICATION]
        for id in {*wanted, *routes.entries, *(line[1] for line in lines)}:
            must, may, receivers = wanted.get(id, set()), blocked.get(id, set()), routes.receivers(id)
            if not must <= receivers <= must | may:
                yield f"receivers: {receivers} get the indications of id {id} instead of {must}"
            entries, targets = routes.entries.get(id, set()), [line[2] for line in lines if line[1] == id]
            hidden = entries - routes.known - {WATCHER}
            needs_line = len(must) > 1 or WATCHER in must
            line = ";".join(sorted(must)) if len(must) > 1 else f"{WATCHER},{WATCHER}"
            if not may and (entries - hidden, targets) != (must - {WATCHER}, [line] if needs_line else []):
                yield f"routes: id {id} has the entries {entries} and the lines {targets} instead of {must}"

    def _wanted_by(self, key, obj, wanted, blocked, routes):
        metadata, spec, status = obj["metadata"], obj["spec"], obj["status"]
        desired, items = Desired.parse(spec), {item["id"]: item for item in status.get("items", ())}
        if "deletionTimestamp" in metadata or status["observedGeneration"] != metadata["generation"]:
            yield "still being deleted, or not observed"
            return
        if FINALIZER not in metadata.get("finalizers", ()) or items.keys() != {item.id for item in desired.items}:
            yield "no finalizer, or other items in status than in spec"
            return
        asked = json.loads(metadata["annotations"].get(REQUEST, "{}")).get("resource") == "/".join(key)
        node = next(node for node in self.world.nodes if node.name == spec["node"])
        in_turn = True  # Notifications go out in order, so an item without an outcome holds up those after it.
        for item in desired.items:
            seen, unsupported = items[item.id], item.content.actions[0].definition in node.refuses
            excused = asked or unsupported
            if spec.get("suspend") and seen["state"] == "Suspended":
                continue
            if spec.get("suspend") and seen["state"] == "Active":
                yield f"not suspended: {seen}"
            unknown_xapp = desired.endpoint not in {*self.world.routes.known, WATCHER, ""}
            # A policy stays after a failed update, and its status then shows that failure whatever else happens.
            unrouted = seen["state"] == "Active" if seen.get("final") else seen.get("reason") == "RouteRefused"
            if (unknown_xapp and unrouted) or (node in self.world.rnib.lost and seen.get("reason") == "WaitingForNode"):
                blocked.setdefault((node.name, seen["instanceId"]), set()).update({desired.endpoint} - {""})
                in_turn = in_turn and "notification" in seen
                continue
            if seen["state"] in ("Pending", "Deleting") and not (
                seen.get("reason") == "NoFreeInstanceId" and self._pool_empty()
            ):
                yield f"unsettled: {seen}"
            elif "reason" in seen and seen["state"] != "Pending" and not (excused and seen.get("final")):
                yield f"gave up: {seen}"
            if seen["state"] == "Active":
                where = (node.name, seen["instanceId"])
                content = None if "reason" in seen else item.content.actions  # a failed update leaves the old policy
                if wanted.setdefault(where, content) != content:
                    yield f"two meanings: {where}"
                if desired.endpoint:
                    routes.setdefault(where[1], set()).add(desired.endpoint)
                if "reason" not in seen and desired.notify and in_turn and where[1] not in self.told.get(key, ()):
                    yield f"never told its id: {seen}"

    def _pool_empty(self):
        return len(self.world.process.engine.subscriptions) >= self.world.settings.controls.max_instance_id
