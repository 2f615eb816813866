"""What the stories about E2Nodes and sets share."""

from submgr_lab.ric import until
from submgr_operator.resources.e2_node import resource_name
from tests.e2e.world import API, item

SETS = {"plural": "e2subscriptionsets"}


def node_path(node):
    return f"{API}/e2nodes/{resource_name(getattr(node, 'name', node))}"


async def e2node(world, node):
    status, answer = await world.request("GET", node_path(node))
    return answer if status == 200 else None


async def shown(world, node, connection):
    """The node's E2Node, once it shows this connection; with None, waits until there is none."""

    async def agrees():
        found = await e2node(world, node)
        return [found] if (found and found.get("status", {}).get("connection", "")) == connection else None

    return (await until(agrees, what=f"{node_path(node)} to be {connection}"))[0]


async def label(world, node, labels):
    await until(lambda: e2node(world, node))
    assert (await world.request("PATCH", node_path(node), {"metadata": {"labels": labels}}))[0] == 200


async def fleet(world, count, **options):
    """New nodes with the label that this story's sets select."""
    nodes = [await world.node(**options) for _ in range(count)]
    for node in nodes:
        await label(world, node, {"story": world.namespace})
    return nodes


def a_set(world, xapp, *items, name="all", template=(), metadata=None, **spec):
    terms = {"serviceModel": "kpm", "xapp": xapp.spec, "items": list(items) or [item()], **dict(template)}
    terms = {key: value for key, value in terms.items() if value is not None}
    spec = {"nodeSelector": {"matchLabels": {"story": world.namespace}}, "template": {"spec": terms}, **spec}
    spec["template"] |= {"metadata": metadata} if metadata else {}
    return {"apiVersion": "submgr.ricplt/v1", "kind": "E2SubscriptionSet", "metadata": {"name": name}, "spec": spec}


async def try_set(world, *args, **options):
    body = a_set(world, *args, **options)
    path = f"{world.path(body['metadata']['name'], **SETS)}?fieldManager=story"
    return await world.request("PATCH", path, body, "application/apply-patch+yaml")


async def apply_set(world, *args, **options):
    status, answer = await try_set(world, *args, **options)
    assert status in (200, 201), answer


async def counts(world, name="all", **expected):
    """The set's status, once it has these figures for the current spec."""

    def agree(found):
        current = found["status"]["observedGeneration"] == found["metadata"]["generation"]
        return current and expected.items() <= found["status"].items()

    return (await world.wait(name, agree, **SETS))["status"]


def child(node, name="all"):
    return f"{name}.{resource_name(node.name)}"


def runs(nodes):
    """For each node, the definitions of what it runs, as hex."""
    return [" ".join(one.actions[0].definition.hex() for one in node.subscriptions.values()) for node in nodes]
