"""Running out of instance ids, and the caps on one xApp and one namespace."""

from submgr_lab.ric import until
from tests.e2e.world import condition, item
from tests.e2e.xapp_requests import detail, params, post


async def test_each_limit_says_so_and_work_resumes_when_there_is_room(own_world):
    world = await own_world(controls={"maxInstanceId": 4, "maxItemsPerXapp": 2, "maxItemsPerNamespace": 3})
    node = await world.node()
    a, b = ({"host": f"xapp-{name}.example", "rmrPort": 4560} for name in "ab")
    c = await world.ric.xapp()
    for name in "ab":
        world.ric.register(f"xapp-{name}.example:4560")

    await world.subscribe("a1", node, a, item(1, definition="01"), item(2, definition="02"))
    await world.apply("a2", node, a, item(definition="03"))
    assert "maxItemsPerXapp" in condition(await world.reason("a2", "QuotaExceeded"))["message"]
    status, answer = await post(world, params(node, c, *(detail(one, definition=(9, one)) for one in range(3))))
    assert (status, "maxItemsPerXapp" in answer["message"]) == (429, True)

    freed = await world.subscribe("b1", node, b, item(definition="04"))
    await world.apply("b2", node, b, item(definition="05"))
    assert "maxItemsPerNamespace" in condition(await world.reason("b2", "QuotaExceeded"))["message"]

    await post(world, params(node, c, detail(1, definition=(6,)), detail(2, definition=(7,))))
    await until(lambda: len(c.notifications) == 2)
    last, none = (told["SubscriptionInstances"][0] for told in c.notifications)
    assert (last["E2EventInstanceId"], none["E2EventInstanceId"]) == (4, 0)
    assert none["ErrorCause"] == "all instance ids are in use"

    world.operator.controls["maxItemsPerNamespace"] = 0
    world.operator.write_config()
    await world.reason("b2", "NoFreeInstanceId")
    await world.delete("b1")
    assert (await world.ready("b2"))["status"]["items"][0]["instanceId"] == freed
    await world.delete("a1")
    await world.ready("a2")
    assert max(one.instance_id for one in node.requests) == 4
    await world.tidy()
