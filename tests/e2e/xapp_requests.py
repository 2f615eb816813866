"""Requests to the subscription API, as an xApp writes them."""

from contextlib import asynccontextmanager, suppress

from submgr_lab.ric import until


def detail(event_id=1, trigger=(8, 3, 231), definition=(1,), type="report", actions=(1,)):
    written = [{"ActionID": id, "ActionType": type, "ActionDefinition": list(definition)} for id in actions]
    return {"XappEventInstanceId": event_id, "EventTriggers": list(trigger), "ActionToBeSetupList": written}


def params(node, xapp, *details, **more):
    body = {"ClientEndpoint": xapp.client_endpoint, "Meid": getattr(node, "name", node), "RANFunctionID": 2}
    return {**body, "SubscriptionDetails": list(details) or [detail()], **more}


async def post(world, body, operator=None):
    """The status and the JSON body."""
    async with world.http.post(f"{(operator or world.operator).rest_url}/ric/v1/subscriptions", json=body) as response:
        return response.status, await response.json()


async def unsubscribe(world, rest_id, operator=None):
    async with world.http.delete(f"{(operator or world.operator).rest_url}/ric/v1/subscriptions/{rest_id}") as response:
        return response.status


async def accepted(world, body):
    """The REST id of a request that must be accepted."""
    status, answer = await post(world, body)
    assert status == 201, answer
    return answer["SubscriptionId"]


async def outcomes(world, xapp, body):
    """Post, and wait for one notification an item. Gives the REST id and the notified instances."""
    before, count = len(xapp.notifications), len(body["SubscriptionDetails"])
    rest_id = await accepted(world, body)
    await until(lambda: len(xapp.notifications) >= before + count, 20)
    told = xapp.notifications[before:]
    assert [(one["SubscriptionId"], len(one["SubscriptionInstances"])) for one in told] == [(rest_id, 1)] * count
    return rest_id, [one["SubscriptionInstances"][0] for one in told]


async def subscribe(world, node, xapp, *details, **more):
    """The REST id, and then the notified instance id of each item."""
    rest_id, instances = await outcomes(world, xapp, params(node, xapp, *details, **more))
    return rest_id, *(one["E2EventInstanceId"] for one in instances)


async def resource_of(world, rest_id):
    found = await world.list(selector=f"submgr.ricplt/rest-id={rest_id}")
    return found[0] if found else None


async def recorded(world, rest_id, state="Delivered"):
    """The request's resource, once status shows every notification in this state."""

    async def shown():
        resource = await resource_of(world, rest_id)
        items = resource.get("status", {}).get("items", ())
        return items and all(one.get("notification", {}).get("state") == state for one in items) and resource

    return await until(shown, 20)


async def resources_left(world, count):
    async def agrees():
        return len(await world.list()) == count

    await until(agrees, 20, f"{count} resources to be left")


async def no_resources(world):
    await resources_left(world, 0)


async def counting(world):
    """`await moved(A=1)` waits until upstream's counters have moved by just so much since the last call."""

    async def read():
        values = await world.metrics()
        return {name.removeprefix("SUBMGR_"): int(values[name]) for name in values if name.startswith("SUBMGR_")}

    before, seen = await read(), {}

    async def moved(**expected):
        async def agrees():
            seen.clear()
            seen.update({name: value - before[name] for name, value in (await read()).items() if value != before[name]})
            return seen == expected

        with suppress(TimeoutError):
            await until(agrees)
        assert seen == expected, f"they moved by {seen}"
        before.update({name: before[name] + more for name, more in seen.items()})

    return moved


async def reloading(operator, change):
    """Call `change`, and wait until the operator has taken the new config file."""
    before = operator.log().count("config reloaded")
    change()
    await until(lambda: operator.log().count("config reloaded") > before)


@asynccontextmanager
async def configured(world, **controls):
    operator, before = world.operator, world.operator.controls
    operator.controls = before | controls
    await reloading(operator, operator.write_config)
    try:
        yield
    finally:
        operator.controls = before
        await reloading(operator, operator.write_config)
