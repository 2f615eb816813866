"""`submgr nodes`: the nodes, or what one of them offers."""

import sys
from collections import defaultdict
from collections.abc import Iterator

from submgr_core.e2sm.kpm.units import UNITS
from submgr_core.spelling import did_you_mean
from submgr_operator.commands import CommandError, cluster, text
from submgr_operator.kube.api import Api, Json
from submgr_operator.resources import e2_node


async def run(name: str, selector: str, output: str) -> int:
    async with cluster.connected() as api:
        if name:
            text.show(offer(await _one(api, name)), output, _offer_text)
        else:
            text.show(
                list(map(summary, await cluster.listed(api, e2_node.KIND, labelSelector=selector))), output, _list_text
            )
        for advice in cluster.stale_advice(await cluster.leases(api, cluster.OPERATOR)):
            print(text.wrap(advice), file=sys.stderr)
    return 0


async def find(api: Api, name: str) -> Json | None:
    """A node goes by its own name or by its E2Node's."""
    for candidate in dict.fromkeys((e2_node.resource_name(name), name)):
        selector = f"metadata.name={candidate}"
        if set(candidate).isdisjoint("\\,=") and (
            found := await cluster.if_allowed(api, e2_node.KIND, fieldSelector=selector)
        ):
            return found[0]
    return None


async def _one(api: Api, name: str) -> Json:
    if found := await find(api, name):
        return found
    hint = did_you_mean(name, (summary(one)["node"] for one in await cluster.listed(api, e2_node.KIND)))
    raise CommandError(f"the RIC knows no node {name!r}{hint or '; see `submgr nodes`'}")


def summary(obj: Json) -> Json:
    status, metadata = obj.get("status", {}), obj["metadata"]
    return {
        "node": status.get("node", metadata["name"]),
        "e2node": metadata["name"],
        "connection": status.get("connection", e2_node.ABSENT),
        **{field: status.get(field) for field in ("since", "type", "unit", "plmn", "functions")},
        "labels": metadata.get("labels", {}),
    }


def offer(obj: Json) -> Json:
    status = obj.get("status", {})
    functions = [one | {"measurements": _measurements(one)} for one in status.get("ranFunctions", ())]
    return summary(obj) | {"message": status.get("message"), "ranFunctions": functions}


def _measurements(function: Json) -> list[Json]:
    styles: defaultdict[str, list[int]] = defaultdict(list)
    ids = {one["name"]: one["id"] for style in function.get("styles", ()) for one in style.get("measurementIds", ())}
    for style in function.get("styles", ()):
        for name in dict.fromkeys(style.get("measurements", ())):
            styles[name].append(style["style"])
    return [
        {"name": name, "id": ids.get(name), "styles": styles[name], "unit": UNITS.get(name)} for name in sorted(styles)
    ]


def _list_text(nodes: list[Json]) -> str:
    rows = [
        (one["node"], one["connection"], one["unit"] or one["type"] or "", one["plmn"] or "", one["functions"] or "")
        for one in nodes
    ]
    return (
        text.table(("NODE", "CONNECTION", "KIND", "PLMN", "FUNCTIONS"), rows) if nodes else "There is no such E2Node."
    )


def head(node: Json) -> Iterator[text.Row]:
    yield "Node", f"{node['node']}, {node['connection']}" + (f" since {node['since']}" if node["since"] else "")
    yield "Labels", ", ".join(f"{key}={value}" for key, value in node["labels"].items()) or "none"


def _offer_text(node: Json) -> str:
    parts = [text.labelled([*head(node), *([("Note", node["message"])] if node["message"] else [])])]
    for function in node["ranFunctions"]:
        about = [function.get("serviceModel", "unknown service model"), function["oid"], function.get("problem")]
        about += [f"looks like {function['looksLike']}"] if "looksLike" in function else []
        lines = [text.labelled([(f"Function {function['id']}", ", ".join(filter(None, about)))])]
        if function["measurements"]:
            lines.append(
                text.labelled(text.under("Styles", (f"{one['style']}: {one['name']}" for one in function["styles"])))
            )
            rows = [
                (_named(one), ",".join(map(str, one["styles"])), one["unit"] or "") for one in function["measurements"]
            ]
            lines.append(text.table(("MEASUREMENT", "STYLES", "UNIT"), rows))
        else:
            lines += filter(None, [text.labelled(_control_rows(function))])
        parts.append("\n".join(lines))
    return "\n\n".join(parts)


def _control_rows(function: Json) -> Iterator[text.Row]:
    yield from text.under("Triggers", (f"{one['id']}: {one['name']}" for one in function.get("triggers", ())))
    for style in function.get("styles", ()):
        action = f"; action {_named(style['action'])}" if "action" in style else ""
        parameters = ", ".join(map(_named, style.get("parameters", ())))
        yield (
            f"{style.get('type', 'report').capitalize()} {style['style']}",
            style["name"] + action + (parameters and f": {parameters}"),
        )


def _named(one: Json) -> str:
    return str(one["name"]) if one["id"] is None else f"{one['name']} ({one['id']})"
