"""What the APIs do, whichever of them was called. They change only resources that an API made."""

import contextlib
from dataclasses import replace

from submgr_core.a1.client import Refused
from submgr_core.a1.documents import LONGEST_URL, Invalid, check_id, check_segment, without_password
from submgr_core.http_client import NoAnswer
from submgr_operator.a1.apis.routing import Problem
from submgr_operator.a1.reconcilers.fleet import Fleet
from submgr_operator.a1.reconcilers.policies import Failure, Policies
from submgr_operator.a1.reconcilers.ric import Ric
from submgr_operator.a1.reconcilers.services import Services, callback_url
from submgr_operator.a1.records import CLAIM, FINALIZER, Origin, Policy, Resource, Version, claim_text
from submgr_operator.kube.api import ApiError
from submgr_operator.resources.a1_service import LONGEST_KEEP_ALIVE

InForce = tuple[Policy, Version]
"""A policy as the APIs show it: with the version that is in force."""


class TypeNotSupported(Problem):
    """The type exists, but not in this RIC. The APIs differ in their status for it."""


class Agent:
    def __init__(self, fleet: Fleet, policies: Policies, services: Services) -> None:
        self.fleet = fleet
        self.services = services
        self._policies = policies
        self._store = policies.store

    def ric(self, ric_id: str, missing: str = "") -> Ric:
        if ric_id not in self.fleet.rics:
            raise Problem(404, missing or f"Could not find ric: {ric_id}")
        return self.fleet.rics[ric_id]

    def ric_of_element(self, element: str) -> Ric | None:
        return next((ric for ric in self.fleet if ric.manages(element)), None)

    def rics(self, type_id: str | None) -> list[Ric]:
        self._check_filter(type_id)
        return [ric for ric in self.fleet if type_id is None or type_id in ric.types]

    def policy(self, policy_id: str, missing: str = "") -> InForce:
        policy = self._store.holder(policy_id)
        if not policy or not policy.accepted or policy.meta.deleting:
            raise Problem(404, missing or f"Could not find policy: {policy_id}")
        return policy, policy.accepted

    def policies(self, type_id: str | None, ric_id: str | None, service: str | None) -> list[InForce]:
        self._check_filter(type_id)
        if ric_id is not None:
            self.ric(ric_id, "Ric not found")
        found = [
            (policy, version)
            for policy in (self._store.holders() if ric_id is None else self._store.holders_in(ric_id))
            if (version := policy.accepted)
            and not policy.meta.deleting
            and type_id in (None, version.type)
            and service in (None, version.service)
        ]
        return sorted(found, key=lambda each: each[0].meta.id)

    async def policy_status(self, policy: Policy) -> bytes:
        try:
            return await self._policies.observe(self.ric(policy.ric), policy)
        except (Refused, NoAnswer) as error:
            raise _problem(Failure.of(error)) from None

    async def put_policy(self, policy_id: str, ric_id: str, version: Version, only_new: bool = False) -> bool:
        """Returns whether the policy is new."""
        self.services.touch(check_id(version.service, "the service", empty=True))
        check_segment(policy_id, "the policy id")
        if version.notification_uri:
            callback_url(version.notification_uri, "status_notification_uri", self.services.allowed_hosts)
        async with self._store.locked(policy_id):
            return await self._put(policy_id, ric_id, version, only_new)

    async def update_policy(self, policy_id: str, body: bytes) -> None:
        """Replace the policy object, and keep all else."""
        async with self._store.locked(policy_id):
            policy, version = self.policy(policy_id)
            self.services.touch(version.service)
            await self._put(policy_id, policy.ric, replace(version, body=body), only_new=False)

    async def delete_policy(self, policy_id: str, missing: str = "") -> None:
        async with self._store.locked(policy_id):
            policy = self._store.holder(policy_id)
            if not policy or policy.meta.deleting:
                raise Problem(404, missing or f"Could not find policy: {policy_id}")
            self.services.touch(policy.wanted.service)
            _require_ours(policy, "policy")
            if ric := self.fleet.rics.get(policy.ric):
                require_operational(ric)
            await self._store.delete(policy)
            self._policies.queue.poke(policy_id)  # The queue finishes the work if the next line cannot.
            failure = await self._policies.finalize(policy_id)
        if failure:
            raise _problem(failure)

    def service(self, service_id: str, missing: str = "") -> Resource:
        service = self.services.store.holder(service_id)
        if not service:
            raise Problem(404, missing or f"Could not find service: {service_id}")
        return service

    def registered(self, service_id: str | None, missing: str = "") -> list[tuple[str, int, int, str]]:
        """Id, keep-alive interval, idle seconds and callback URL, of one service or of all."""
        found = self.services.store.holders() if service_id is None else [self.service(service_id, missing)]
        return sorted(
            (
                each.meta.id,
                each.spec["keepAliveIntervalSeconds"],
                int(self.services.idle_seconds(each.meta.id)),
                without_password(each.spec["callbackUrl"]),
            )
            for each in found
        )

    async def put_service(self, service_id: str, interval: int, url: str, callback_format: str) -> bool:
        """Returns whether the service is new."""
        check_id(service_id, "the service's name")
        if not 0 <= interval <= LONGEST_KEEP_ALIVE:
            raise Invalid(f"Keepalive interval should be from 0 to {LONGEST_KEEP_ALIVE} seconds, not {interval}")
        if url.lower().startswith(("http://", "https://")):
            callback_url(url, "the callback URL", self.services.allowed_hosts)
        else:  # It is stored and never called, and the service's status says so.
            check_id(url, "the callback URL", empty=True, longest=LONGEST_URL)
        store = self.services.store
        settings = {"keepAliveIntervalSeconds": interval, "callbackUrl": url}
        spec = settings | {"callbackFormat": callback_format}
        async with store.locked(service_id):
            earlier = store.holder(service_id)
            self.services.touch(service_id)
            if not earlier:
                await store.create(service_id, Origin.API, spec)
            elif earlier.meta.origin is Origin.API and not spec.items() <= earlier.spec.items():
                await store.put_spec(earlier, spec)
            elif not settings.items() <= earlier.spec.items():
                _require_ours(earlier, "service")
            self.services.registered(service_id)
            return not earlier

    async def delete_service(self, service_id: str) -> None:
        async with self.services.store.locked(service_id):
            service = self.service(service_id)
            _require_ours(service, "service")
            await self.services.remove(service)

    async def keep_alive(self, service_id: str) -> None:
        self.services.touch(service_id)
        # An expiry that has begun goes through, and the service must then hear that it is gone.
        async with self.services.store.locked(service_id):
            self.service(service_id)

    async def _put(self, policy_id: str, ric_id: str, version: Version, only_new: bool) -> bool:
        """Call it with the lock held. The policy is stored before it is sent, and taken back unless it is accepted."""
        if any(each.meta.deleting for each in self._store.all(policy_id)):
            await self._policies.reconcile(policy_id)
        ric, earlier = self.ric(ric_id), self._store.holder(policy_id)
        require_operational(ric)  # This comes first, because we may not know the types of a RIC that is away.
        if version.type not in ric.types and not any(version.type in each.types for each in self.fleet):
            raise Problem(404, f"Could not find type: {version.type}")
        if earlier:
            _require_ours(earlier, "policy")
        if earlier and earlier.ric != ric_id:
            names = f"policyId: {policy_id}, RIC name: {earlier.ric}, new name: {ric_id}"
            raise Problem(409, f"Policy cannot change RIC, {names}")
        if failure := await self._policies.check(ric, policy_id, version):
            raise _problem(failure)
        if only_new and earlier and earlier.accepted:
            raise Problem(409, f"Policy already created with ID: {policy_id}")
        spec = {"ric": ric_id, **version.fields()}
        claim = {CLAIM: claim_text((earlier.claimed if earlier else frozenset()) | {version.type})}
        try:
            if not earlier:
                stored = await self._store.create(
                    policy_id, Origin.API, spec, finalizers=[FINALIZER], annotations=claim
                )
            else:
                stored = earlier if earlier.wanted == version else await self._store.put_spec(earlier, spec, claim)
            if failure := await self._policies.reconcile(policy_id, resend=True):
                await self._take_back(stored, earlier, failure)
                raise _problem(failure)
        except ApiError:
            self._policies.queue.poke(policy_id)
            raise
        return not (earlier and earlier.accepted)

    async def _take_back(self, stored: Policy, earlier: Policy | None, failure: Failure) -> None:
        policy_id = stored.meta.id
        if not earlier:
            await self._store.delete(stored)
        elif (version := earlier.accepted or earlier.wanted) != stored.wanted:
            await self._store.put_spec(stored, {"ric": stored.ric, **version.fields()})
        self._policies.queue.poke(policy_id)
        if failure.reason != "RicUnavailable":  # The client need not wait for a second timeout.
            with contextlib.suppress(ApiError):
                await self._policies.reconcile(policy_id)

    def _check_filter(self, type_id: str | None) -> None:
        """A type that its RIC has lost is still known while a policy has it."""
        if type_id is None or any(type_id in ric.types for ric in self.fleet):
            return
        if not any(each.accepted and each.accepted.type == type_id for each in self._store.holders()):
            raise Problem(404, "Policy type not found")


def require_operational(ric: Ric) -> None:
    if not ric.reachable:
        raise Problem(423, f"Ric is not operational, RIC name: {ric.id}, state: {ric.state}")


def _require_ours(record: Policy | Resource, what: str) -> None:
    if record.meta.origin is not Origin.API:
        where = "/".join(record.meta.key)
        raise Problem(409, f"The {what} {record.meta.id} is declared by the resource {where}; change it there")
    if record.meta.deleting:
        raise Problem(409, f"The {what} {record.meta.id} is still being deleted")


def _problem(failure: Failure) -> Problem:
    kind = TypeNotSupported if failure.reason == "TypeNotSupported" else Problem
    return kind(failure.status, failure.message, failure.answer.body if failure.answer else b"")
