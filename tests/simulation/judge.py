"""What must hold at every step, and once the faults have stopped."""

import json

from submgr_core.e2ap import DeleteRequest
from submgr_core.rtmgr import INDICATION
from submgr_core.subscriptions.model import Running
from submgr_operator.subscriptions.annotations import CLAIM, FINALIZER, REQUEST
from submgr_operator.subscriptions.desired import Desired
from tests.simulation.ran import UNSUPPORTED


def claim_of(obj):
    return json.loads(obj["metadata"].get("annotations", {}).get(CLAIM, "{}"))


class Judge:
    def __init__(self, world):
        self.world = world
        self.withdrawn, self.deaf, self.owed, self.told = set(), set(), set(), {}

    def on_accepted(self, resource, desired):
        self.owed |= {(resource.key, item.event_id) for item in desired.items}

    def on_notice(self, resource, notice):
        success = isinstance(notice.outcome, Running)
        self.world.note("notify", resource.key, notice, change=True)
        self.owed.discard((resource.key, notice.event_id))
        self.told.setdefault(resource.key, set()).update([notice.instance_id] if success else ())

    def on_use(self, instance_id):
        """Write ahead: no id goes out before a record names it."""
        claims = [claim_of(obj) for obj in self.world.records.resources.values()]
        named = {entry["id"] for claim in claims for entry in claim.get("entries", ())}
        named |= {one for claim in claims for one in claim.get("leaving", ())}
        named |= {int(obj["data"]["instanceId"]) for obj in self.world.records.tombstones.values()}
        return instance_id in named

    def on_request(self, node, request):
        if not isinstance(request, DeleteRequest):
            if not self.on_use(request.instance_id) and not self.world.protected:
                self.world.wrong(f"write ahead: id {request.instance_id} was sent before any record named it")
            return
        stamp = next(str(one.state.stamp) for one in self.world.nodes if one.name == node)
        for key, obj in self.world.records.resources.items():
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

    def differences(self):
        """How nodes, routes and records differ from what is wanted."""
        world, wanted, routes, found = self.world, {}, {}, []
        for key, obj in world.records.resources.items():
            found += [f"{key}: {what}" for what in self._wanted_by(key, obj, wanted, routes)]
        running = {(node.name, id): request for node in world.nodes for id, request in node.running.items()}
        found += [f"leaked: {where}" for where in running.keys() - wanted.keys()]
        found += [f"lost: {where}" for where in wanted.keys() - running.keys()]
        for where in wanted.keys() & running.keys():
            if wanted[where] not in (None, running[where].actions):
                found.append(f"wrong content: {where}")
        groups = sorted((INDICATION, id, ";".join(sorted(to))) for id, to in routes.items() if len(to) > 1)
        if (world.routes.entries, sorted(line for line in world.routes.lines if line[0] == INDICATION)) != (
            routes,
            groups,
        ):
            found.append(f"routes: {world.routes.entries} and {world.routes.lines} instead of {routes}")
        if held := world.process.engine.subscriptions.keys() - {
            entry["id"] for obj in world.records.resources.values() for entry in claim_of(obj).get("entries", ())
        }:
            found.append(f"ids never freed: {held}")
        found += [f"tombstone: {key}" for key in world.records.tombstones]
        excused = self.withdrawn | (self.deaf - world.records.resources.keys())
        return found + [f"no outcome: {one}" for one in self.owed if one[0] not in excused]

    def _wanted_by(self, key, obj, wanted, routes):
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
        for item in desired.items:
            seen, unsupported = items[item.id], item.content.actions[0].definition == UNSUPPORTED
            excused = asked or unsupported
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
                if "reason" not in seen and desired.notify and where[1] not in self.told.get(key, ()):
                    yield f"never told its id: {seen}"

    def _pool_empty(self):
        return len(self.world.process.engine.subscriptions) >= self.world.settings.controls.max_instance_id
