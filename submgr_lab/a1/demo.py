"""`submgr demo a1`: a policy survives a restart of its RIC, and one of the service."""

import yaml

from submgr_core.a1.client import Dialect
from submgr_lab.a1.ric import NearRtRic
from submgr_lab.a1.service import PolicyService
from submgr_lab.files import shipped
from submgr_lab.stage import Stage
from submgr_lab.waiting import until

TYPE = "20100"
SCHEMA = {
    "$schema": "http://json-schema.org/draft-07/schema#",
    "type": "object",
    "properties": {"cell": {"type": "string"}, "maxLoad": {"type": "integer", "minimum": 0, "maximum": 100}},
    "required": ["cell", "maxLoad"],
    "additionalProperties": False,
}


async def story(stage: Stage) -> list[str]:
    console, ric = stage.console, await stage.cleanup.enter_async_context(NearRtRic(Dialect.OSC))
    ric.add_type(TYPE, SCHEMA)
    service = await stage.cleanup.enter_async_context(PolicyService(stage.cluster, stage.namespace, interval=1))
    # While the service can still remove its finalizers.
    stage.cleanup.push_async_callback(stage.kubectl, "delete", "a1policies", "--all", "--timeout=20s")

    stage.heading("1. Declare a simulated near-real-time RIC and a policy for it")
    declared = yaml.safe_load((shipped("examples") / "a1/near-rt-ric.yaml").read_bytes())
    await service.apply("NearRtRic", "ric1", **declared["spec"] | {"baseUrl": ric.url})
    await stage.kubectl("apply", "-f", str(shipped("examples") / "a1/policy.yaml"))
    await service.reaches("NearRtRic", "ric1", "Available")
    await service.reaches("A1Policy", "cell-load-cap", "Accepted")
    await stage.show("get", "nearrtrics")

    stage.heading("2. An rApp puts two more through the REST API; one breaks the type's schema")
    for load in (150, 40):
        query = {"id": "Night Cap", "ric": "ric1", "service": "energy-saver", "type": TYPE}
        response = await service.call("PUT", "/policy", {"cell": "c2", "maxLoad": load}, **query)
        console.print(f"PUT /policy with maxLoad {load}: {response.status} {response.text}")
    await stage.show("get", "a1policies")
    before = ric.bodies()
    console.print(f"The RIC holds {before}")

    stage.heading("3. The RIC goes down and forgets its policies")
    await ric.stop()
    ric.policies.clear()
    await service.reaches("NearRtRic", "ric1", "Unavailable")
    await stage.show("get", "nearrtrics")

    stage.heading("4. The service is killed too. Both start again")
    service.child.kill()
    await service.start()
    ric.calls.clear()
    await ric.start()
    await until(lambda: ric.bodies() == before, 30, "the policies to be restored")
    await service.reaches("NearRtRic", "ric1", "Available")
    console.print(f"The RIC was sent {ric.writes()}\nThe RIC holds {ric.bodies()}")
    console.print("\nThe policies survived both restarts.", style="bold green")
    return [
        f"kubectl -n {stage.namespace} get a1policies",
        f"curl {service.url}/policies",
        f"curl -X POST {ric.url}/deleteinstances",
    ]
