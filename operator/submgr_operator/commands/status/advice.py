"""What in the report needs a person, and what they should do."""

from collections.abc import Iterator

from submgr_core import own_name
from submgr_operator.commands import cluster, text
from submgr_operator.kube.api import Json

NEARLY_FULL = 0.9


def problems(found: Json) -> Iterator[tuple[str, str]]:
    """Each with what to do. Causes come before their effects."""
    yield from _without_a_leader(found["leader"], "operator", cluster.OPERATOR)
    yield from _of_the_peers(found)
    connections = found["nodes"]["byConnection"]
    if "CONNECTED" not in connections:
        what = "No node is connected" if connections else "The RIC knows no node"
        yield what, "See the logs of E2 Termination and E2 Manager, and the nodes' own."
    elif found["nodes"]["recorded"] == 0:
        yield (
            f"{found['nodeSource']['address']} has no record of any node, so the E2Nodes show an earlier state",
            "It has lost its data, or is another RIC's. Have the nodes connect again, or correct its address.",
        )
    if (ids := found["instanceIds"]) and ids["limit"] and ids["held"] >= NEARLY_FULL * ids["limit"]:
        yield (
            f"{ids['held']:,} of {ids['limit']:,} instance ids are held",
            "Delete subscriptions, or let more of them share a report.",
        )
    for quota in found["quotas"] or ():
        if quota["used"] >= NEARLY_FULL * quota["limit"]:
            yield (
                f"A quota is nearly full: {text.quota(quota)}",
                f"Delete subscriptions, or raise controls.{quota['setting']}.",
            )
    yield from _of_groups(found["subscriptions"], "subscription")
    yield from _of_groups(found["sets"], "set")
    yield from _of_groups(found["warnings"], "subscription")
    if a1 := found["a1"]:
        yield from _without_a_leader(a1["leader"], "A1 policy service", cluster.A1_SERVICE)
        yield from _of_groups(a1["rics"], "near-RT RIC", see="kubectl describe nearrtric -n {} {}")
        yield from _of_groups(a1["policies"], "A1 policy", "A1 policies")
        yield from _of_groups(a1["services"], "A1 service", see="kubectl describe a1service -n {} {}")
    if probe := found["probe"]:
        yield from _of_the_probe(probe)


def _without_a_leader(leader: Json | None, service: str, name: str) -> Iterator[tuple[str, str]]:
    if leader is None:
        yield (
            f"Your rights do not cover the Lease {name}, which tells whether the {service} runs",
            "Bind this release's ClusterRole submgr-view in the whole cluster.",
        )
    elif not leader["holder"]:
        where = f"-n {leader['namespace']}" if leader["namespace"] else "-A"
        yield (
            f"No {service} leads, so nothing is set up or deleted and what is shown may be out of date",
            f"See its pods and their logs: kubectl get pods {where} -l app.kubernetes.io/name={name}",
        )
    elif leader["rivals"] and name == cluster.OPERATOR:  # An A1 policy service looks after only its own namespace.
        namespaces = text.few([leader["namespace"], *leader["rivals"]])
        yield (
            f"An operator leads in each of the namespaces {namespaces}",
            "They serve the same resources. Uninstall all but one.",
        )


def _of_the_peers(found: Json) -> Iterator[tuple[str, str]]:
    if (source := found["nodeSource"]) and source["problem"]:
        setting = "the DBAAS_* variables" if source["address"] == "Redis" else "controls.e2mgrUrl"
        yield (
            f"Node state cannot be read from {source['address']}, so the nodes may have gone or returned",
            f"Check that it runs, and {setting}.",
        )
    if (rtmgr := found["rtmgr"]) and rtmgr["problem"]:
        yield (
            "The Routing Manager does not serve, so no route can change",
            "Check that it runs, and rtmgr.hostAddr and rtmgr.port in the operator's config.",
        )
    for one in (one for one in found["e2Terminations"] or () if one["problem"]):
        if own_name.VARIABLE in one["problem"]:
            yield (
                "The route table knows the operator under another name",
                f"Set {own_name.VARIABLE} to the host that the table has, and restart the operator.",
            )
        elif one["address"]:
            yield (
                f"E2 Termination at {one['address']} cannot be reached",
                "Check that it runs, and that no NetworkPolicy is in the way.",
            )
        else:
            yield (
                "The operator has no route to some connected nodes",
                "Check that the Routing Manager knows E2 Termination and reaches our port 4561, or RMR_SEED_RT.",
            )


def _of_groups(
    groups: list[Json], noun: str, plural: str = "", see: str = "submgr explain {}/{}"
) -> Iterator[tuple[str, str]]:
    for one in (one for one in groups if one["needsAPerson"]):
        what = one["reason"] if "state" in one else f"the warning {one['reason']}"
        yield (
            f"{text.counted(one['count'], noun, plural)} with {what}: {one['message']}",
            "See " + see.format(*one["examples"][0].split("/")),
        )


def _of_the_probe(probe: Json) -> Iterator[tuple[str, str]]:
    if probe["failure"]:
        yield "The probe could not listen to all", probe["failure"]
    for verdict, what, advice in (
        (
            "Silent",
            "Nothing comes from",
            "A node may have nothing to report, as when no UE is attached. See submgr explain {}",
        ),
        (
            "TooMany",
            "More than the period allows comes from",
            "The node may run a request twice. Mend that with submgr resend {}",
        ),
    ):
        if names := list(dict.fromkeys(one["subscription"] for one in probe["items"] if one["verdict"] == verdict)):
            yield f"{what} {text.counted(len(names), 'subscription')}: {text.few(names, 10)}", advice.format(names[0])
