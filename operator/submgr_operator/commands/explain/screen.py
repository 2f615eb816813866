"""The report as one screen of text."""

from collections.abc import Iterator

from submgr_operator.commands.text import few, labelled
from submgr_operator.kube.api import Json

_ITEMS = 3
_WARNINGS = 5
_ORIGINS = {
    "declared": "declared",
    "set": "made by a set",
    "watch": "made by submgr watch",
    "rest": "asked for over REST",
    "rmr": "asked for over RMR",
}
_ROUTES = {"Confirmed": "confirmed", "NotConfirmed": "not confirmed", "NotRequested": "not asked for"}


def text(report: Json) -> str:
    return labelled(_rows(report), max_lines=4)


def _rows(report: Json) -> Iterator[tuple[str, str]]:
    origin = _ORIGINS[report["origin"]] + (f", id {report['restId']}" if report["restId"] else "")
    yield "Subscription", f"{report['namespace']}/{report['name']} ({origin})"
    yield "State", f"{report['state']} ({report['reason']}): {report['message']}"
    node = report["node"]
    since = f" since {node['since']}" if node["since"] else ""
    since += f" (stale since {node['staleSince']})" if node["staleSince"] else ""
    yield "Node", f"{node['name']}, {node['connection'] or 'state not readable with your rights'}{since}"
    model = ", ".join(filter(None, (node["serviceModel"], node["oid"])))
    yield "RAN function", f"{node['ranFunctionId']} ({model})" if model else str(node["ranFunctionId"])
    items = sorted(report["items"], key=lambda item: not item["reason"])
    for item in items[:_ITEMS]:
        yield from _item(report, item)
    if len(items) > _ITEMS:
        yield "More items", f"{len(items) - _ITEMS}; give an instance id, or -o json"
    for warning in report["warnings"][:_WARNINGS]:
        yield "Warning", warning["message"]
    if len(report["warnings"]) > _WARNINGS:
        yield "More warnings", f"{len(report['warnings']) - _WARNINGS}; see -o json"
    for number, step in enumerate(report["next"]):
        yield "" if number else "Try next", f"- {step}"


def _item(report: Json, item: Json) -> Iterator[tuple[str, str]]:
    instance = f"instance id {item['instanceId']}" if item["instanceId"] else "no instance id"
    yield f"Item {item['id']}", f"{item['state']}, {instance}" + (f": {item['message']}" if item["message"] else "")
    if item["route"] != "NotNeeded":
        route = _ROUTES.get(item["route"], f"not confirmed ({item['route']})")
        yield "  Route", f"to {report['xapp']} {route}; receivers: {few(item['receivers']) or 'none'}"
    request = item["request"]
    yield "  Sent" if item["answer"] else "  To send", f"trigger {_payload(request['eventTrigger'])}"
    for action in request["actions"][:3]:
        yield "", f"action {action['id']}, {action['type']}: {_payload(action.get('definition'))}"
    if len(request["actions"]) > 3:
        yield "", f"and {len(request['actions']) - 3} more actions"
    answer = [(item["answer"] or "none yet").lower(), *filter(None, [item["cause"]])]
    if not {action["id"] for action in request["actions"]}.issuperset(item["admitted"]):  # srsRAN writes wrong ids.
        answer.append(f"admitted {len(item['admitted'])} of {len(request['actions'])} actions")
    elif item["admitted"]:
        answer.append(f"admitted actions {few(item['admitted'])}")
    answer += [f"action {action['id']} not admitted ({action['cause']})" for action in item["refused"]]
    yield "  Answer", "; ".join(answer)
    scope = f" (only namespace {report['onlyNamespace']} could be read)" if report["onlyNamespace"] else ""
    yield "  Shared with", (few(item["sharedWith"]) or "no one") + scope
    if notice := item["notification"]:
        outcome = f"{'success' if notice['success'] else 'failure'}, {notice['state'].lower()}"
        why = f": {notice['message']}" if "message" in notice else ""
        yield "  Notified", f"{report['notify'] or 'over RMR'}: {outcome}{why}"
    else:
        yield "  Notified", "not yet" if report["notify"] or report["origin"] == "rmr" else "not asked for"


def _payload(payload: Json | None) -> str:
    if payload is None:
        return "no definition"
    for model, value in payload.items():
        if model != "hex":
            return f"{model} {_flow(value)}"
    digits = payload["hex"]
    return f"hex {digits[:64]}... ({len(digits) // 2} bytes)" if len(digits) > 64 else f"hex {digits or '(empty)'}"


def _flow(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name}: {_flow(each)}" for name, each in value.items()) + "}"
    return "[" + ", ".join(map(_flow, value)) + "]" if isinstance(value, list) else str(value)
