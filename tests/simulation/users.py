"""What users, xApps and the rest of the RIC do to the operator, one random act at a time."""

from submgr_core import e2ap
from submgr_core.rmr import Frame
from submgr_core.rtmgr import INDICATION
from submgr_operator.facade.request import Request
from submgr_operator.facade.rest import e2_subscriptions
from submgr_operator.facade.submissions import Refusal, fingerprint, xapp_spec
from submgr_operator.kube.api import key_of
from submgr_operator.subscriptions.annotations import RESEND
from submgr_operator.subscriptions.desired import Desired
from tests.simulation.process import CODEC
from tests.simulation.routes import STRAY, WATCHER

XAPPS = ("a:4560", "b:4560", "c:4560")


class Users:
    def __init__(self, world):
        self.world, self.random, self.records = world, world.random, world.records
        self.requests, self.snapshot = [], None
        self.crowd = self.random.choice([None, None, None, "01", "02"])
        """In some runs nearly everyone wants the report with this definition, so that members come and go."""

    def act(self):
        acts = {
            self.apply: 10,
            self.delete: 3,
            self.post: 5,
            self.post_again: 3,
            self.withdraw: 2,
            self.ask_over_rmr: 2,
            self.delete_over_rmr: 1,
            self.copy: 0.5,
            self.strip: 0.5,
            self.force_delete: 0.5,
            self.restore_backup: 0.3,
            self.take_snapshot: 2,
            self.restore_snapshot: 3,
            self.resend: 0.7,
            self.suspend_or_resume: 14 if self.world.with_suspensions else 0,
            self.restart_rtmgr: 0.5,
            self.toggle_registration: 2 if self.crowd else 1,
            self.leave_stray_route: 0.3,
            self.world.rnib.lose_data: 0.5,
            self.world.kill: 1.5,
            lambda: self.random.choice(self.world.nodes).drop(): 1,
            lambda: self.random.choice(self.world.nodes).repeat_setup(): 0.7,
            lambda: self.random.choice(self.world.nodes).require_delete(): 0.7,
            lambda: self.random.choice(self.world.nodes).stall(): 1,
            lambda: self.random.choice(self.world.nodes).slow_down(): 0.5,
        }
        self.random.choices(list(acts), list(acts.values()))[0]()

    def apply(self):
        key = ("xapps", self.random.choice("pqrs"))
        old, spec = self.records.resources.get(key), self._spec()
        spec["xapp"]["notify"] = {"host": "x", "port": 1}
        spec["xapp"]["registered"] = self.random.random() > 0.15
        if not spec["xapp"]["registered"]:
            spec["xapp"] |= xapp_spec(WATCHER)
        if self.random.random() < 0.1:
            spec["onNodeLoss"] = "Delete"
        if old:
            edit = self.random.choice([("items",), ("items",), ("xapp", "route"), ("items", "xapp"), ("retries",)])
            spec = {name: spec[name] for name in edit}
        self.world.note("apply", key, spec)
        if old:
            self.records.patch(key, {"spec": spec})
        else:
            self.records.create({"metadata": {"namespace": key[0], "name": key[1]}, "spec": spec})

    def delete(self):
        if obj := self._any():
            self.world.note("kubectl delete", key_of(obj))
            self.world.judge.withdrawn.add(key_of(obj))
            self.records.delete(key_of(obj))

    def copy(self):
        if (obj := self._any()) and ("xapps", "copy") not in self.records.resources:
            self.world.note("copy", key_of(obj))
            kept = {name: obj["metadata"][name] for name in ("annotations", "finalizers") if name in obj["metadata"]}
            self.records.create({"metadata": {"namespace": "xapps", "name": "copy", **kept}, "spec": obj["spec"]})

    def strip(self):
        """Remove the finalizer while the operator runs, and let it notice."""
        if (obj := self._any()) and self._serving():
            self.world.note("strip", key_of(obj))
            self.world.protect(key_of(obj))
            self.records.patch(key_of(obj), {"metadata": {"finalizers": None}})
            return obj
        return None

    def force_delete(self):
        if obj := self.strip():
            self.world.judge.withdrawn.add(key_of(obj))
            self.records.delete(key_of(obj))

    def restore_backup(self):
        """While the operator is down, every resource comes back with a new uid and without status."""
        self.world.kill()
        for key, obj in list(self.records.resources.items()) if self.world.process is None else ():
            if "deletionTimestamp" not in obj["metadata"]:
                self.world.note("restore", key)
                del self.records.resources[key]
                refused = self.world.judge.refused_but_stored
                was_refused = obj["metadata"]["uid"] in refused
                self.records.create(obj)
                if was_refused:
                    refused.add(self.records.resources[key]["metadata"]["uid"])

    def take_snapshot(self):
        if not self.world.protected and not self.world.restoring:
            self.world.note("snapshot")
            self.snapshot = self.records.snapshot()

    def restore_snapshot(self):
        """Only a restore that the operator can see: while it runs, and knows of a resource that goes back."""
        process, earlier = self._serving(), self.snapshot[0] if self.snapshot else {}
        goes_back = any(self.records.resources.get(key) != obj for key, obj in earlier.items())
        if goes_back and process and process.up_to_date and not self.world.protected:
            self.world.restore(self.snapshot)

    def resend(self):
        if obj := self._any():
            self.world.note("resend", key_of(obj))
            self.records.patch(key_of(obj), {"metadata": {"annotations": {RESEND: str(self.random.random())}}})

    def suspend_or_resume(self):
        if obj := self._any():
            suspend = None if obj["spec"].get("suspend") else True
            self.world.note("suspend" if suspend else "resume", key_of(obj))
            self.records.patch(key_of(obj), {"spec": {"suspend": suspend}})

    def post(self, spec=None, rest_id=""):
        spec = spec or self._spec()
        spec["xapp"]["notify"] = {"host": "x", "port": 1}
        if process := self._serving():
            process.run(self._post(process.submissions, spec, rest_id))

    def post_again(self):
        if self.requests:
            rest_id, spec = self.random.choice(self.requests)
            changed = {**spec, "items": self._spec()["items"]}
            self.post(*self.random.choice([(dict(spec), ""), (dict(spec), rest_id), (changed, rest_id)]))

    def withdraw(self):
        process = self._serving()
        if process and self.requests and (resource := process.submissions.find(self.random.choice(self.requests)[0])):
            self.world.judge.withdrawn.add(resource.key)
            process.run(self._quietly(process.submissions.withdraw(resource)))

    def ask_over_rmr(self):
        spec = self._spec()
        content = Desired.parse(spec).items[0].content
        self._over_rmr(
            12010, spec["node"], e2ap.SubscriptionRequest(7, self._held_id(), 2, content.trigger, content.actions)
        )

    def delete_over_rmr(self):
        self._over_rmr(12020, self.random.choice(self.world.nodes).name, e2ap.DeleteRequest(7, self._held_id(), 2))

    def restart_rtmgr(self):
        self.world.note("rtmgr restarts")
        process = self._serving()
        self.world.routes.restart(
            e2_subscriptions(process.controller) if process and self.random.random() < 0.5 else ()
        )
        if process:
            process.engine.sweep.rtmgr_restarted()

    def toggle_registration(self):
        self.world.routes.toggle_registration(self.random.choice(XAPPS))
        self.world.note("rtmgr knows", sorted(self.world.routes.known))

    def leave_stray_route(self):
        instance_id = self.random.randint(1, 8)
        self.world.note("stray", instance_id)
        self.world.routes.add_line(INDICATION, instance_id, STRAY)
        if process := self._serving():
            process.engine.sweep.rtmgr_restarted()

    async def _post(self, submissions, spec, rest_id):
        target = submissions.find(rest_id)
        if target or not rest_id:
            self.world.note("post", rest_id, spec)
            await self._quietly(self._submit(submissions, spec, target))

    async def _submit(self, submissions, spec, target):
        submissions.check_node(spec["node"])
        desired = Desired.parse(spec)
        rest_id = await submissions.submit(spec, desired, Request("rest", fingerprints=(fingerprint(spec),)), target)
        self.requests.append((rest_id, spec))
        self.world.judge.on_accepted(submissions.named(rest_id), desired)

    async def _quietly(self, request):
        try:
            await request
        except Refusal as refusal:
            self.world.note("refused", refusal)

    def _over_rmr(self, mtype, node, message):
        if process := self._serving():
            frame = Frame(
                mtype, CODEC.encode(message), -1, node, bytes([self.random.randint(1, 3)]), self.random.choice(XAPPS)
            )
            self.world.note("over rmr", frame.src, node, message)
            process.legacy.on_frame(frame)

    def _held_id(self):
        return self.random.choice([0, *(one for node in self.world.nodes for one in node.running)])

    def _serving(self):
        return self.world.process if self.world.process and self.world.process.serving else None

    def _any(self):
        return self.random.choice(list(self.records.resources.values()) or [None])

    def _spec(self):
        choice = self.random.choice
        spec = {
            "node": choice([*self.world.nodes, self.world.nodes[0]]).name,
            "ranFunctionId": 2,
            "xapp": xapp_spec(choice(XAPPS)),
            "items": [self._item(number) for number in choice([(1,), (1,), (1, 2), (2,)])],
            "route": self.random.random() < 0.9,
            "retries": choice([0, 1, 1, 2]),
        }
        if self.crowd and self.random.random() < 0.9:
            actions = [{"id": 1, "type": "report", "definition": {"hex": self.crowd}}]
            spec |= {"node": self.world.nodes[0].name, "items": [{**self._item(1), "actions": actions}]}
        return spec

    def _item(self, number):
        choice = self.random.choice
        definition = {"hex": choice(["01", "01", "01", "01", "02", "02", "ee"])}
        action = {
            "id": 1,
            "type": choice(["report", "report", "report", "policy", "policy", "insert"]),
            "definition": definition,
        }
        return {"id": number, "xappEventInstanceId": number, "eventTrigger": {"hex": "00"}, "actions": [action]}
