"""What the watcher needs of the E2Nodes: each node's RAN functions, which say how to read its indications."""

from dataclasses import dataclass, field

from submgr_core import e2sm
from submgr_operator.kube.api import Api, Json, Key
from submgr_operator.resources import e2_node
from submgr_operator.watch.mirror import Mirror


@dataclass(frozen=True, slots=True)
class Node:
    name: str
    functions: dict[int, e2sm.Function]
    oids: dict[int, str]
    listed: list[Json] = field(default_factory=list)
    """The functions as the E2Node's status has them."""

    @classmethod
    def parse(cls, obj: Json) -> "Node | None":
        status = obj.get("status", {})
        functions = {one["id"]: e2sm.Function.from_status(one) for one in status.get("ranFunctions", ())}
        oids = {one["id"]: one.get("oid", "") for one in status.get("ranFunctions", ())}
        return cls(status["node"], functions, oids, status.get("ranFunctions", [])) if "node" in status else None


class Nodes(Mirror[Node]):
    def __init__(self, api: Api, selector: str = "") -> None:
        super().__init__(api, e2_node.KIND, "", Node.parse, labelSelector=selector)

    def listed(self, node: str) -> list[Json]:
        return found.listed if (found := self.items.get(node_key(node))) else []

    def function(self, node: str, function_id: int) -> e2sm.Function:
        """A function that is not listed is read by what its subscription looks like."""
        found = self.items.get(node_key(node))
        return (found and found.functions.get(function_id)) or e2sm.Function.from_status({})


def node_key(node: str) -> Key:
    return "", e2_node.resource_name(node)
