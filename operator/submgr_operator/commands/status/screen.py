"""The report as one screen of text."""

from collections import Counter
from collections.abc import Iterator

from submgr_operator.commands import text
from submgr_operator.kube.api import Json

_REASONS_SHOWN = 5
_PROBLEMS_SHOWN = 8


def as_text(found: Json) -> str:
    problems = found["problems"]
    lines = [text.labelled(_rows(found), max_lines=3), "", "Needs a person:" if problems else "Nothing needs a person."]
    for one in problems[:_PROBLEMS_SHOWN]:
        lines += [text.wrap(f"{one['problem']}.", "- ", 2, max_lines=6), text.wrap(one["advice"], "  ", 2)]
    if len(problems) > _PROBLEMS_SHOWN:
        lines.append(f"- {len(problems) - _PROBLEMS_SHOWN} more; see -o json")
    return "\n".join(lines)


def _rows(found: Json) -> Iterator[text.Row]:
    leader = found["leader"]
    yield "Leader", _leader_text(leader)
    if leader and leader["version"]:
        source, rtmgr, terminations = found["nodeSource"], found["rtmgr"], found["e2Terminations"]
        yield (source["address"], source["problem"] or "ok") if source else ("Node state", "not read yet")
        yield "rtmgr", _peer_text(rtmgr) if rtmgr else "not tried yet"
        none = "not tried yet" if terminations is None else "not known until the leader sees a connected node"
        yield from text.under("E2 Termination", map(_peer_text, terminations) if terminations else [none])
    nodes = found["nodes"]
    counts = ", ".join(f"{count:,} {connection.lower()}" for connection, count in nodes["byConnection"].items())
    yield "Nodes", (counts or "none") + (f" ({text.few(nodes['notConnected'], 2)})" if nodes["notConnected"] else "")
    yield from _group_rows("Subscriptions", found["subscriptions"])
    yield from _group_rows("Sets", found["sets"])
    if found["warnings"]:
        yield "Warnings", ", ".join(f"{one['count']:,} {one['reason']}" for one in found["warnings"])
    if ids := found["instanceIds"]:
        yield (
            "Instance ids",
            f"{ids['held']:,} of {ids['limit']:,} held; {text.counted(found['tombstones'], 'tombstone')}",
        )
    if found["quotas"]:
        yield "Fullest quota", text.quota(found["quotas"][0])
    if a1 := found["a1"]:
        yield "A1 leader", _leader_text(a1["leader"])
        yield from _group_rows("A1 RICs", a1["rics"])
        yield from _group_rows("A1 policies", a1["policies"])
        yield from _group_rows("A1 services", a1["services"]) if a1["services"] else ()
    if probe := found["probe"]:
        verdicts = Counter(one["verdict"] for one in probe["items"])
        counts = ", ".join(f"{count:,} {verdict}" for verdict, count in verdicts.most_common())
        yield (
            "Probe",
            f"{probe['seconds']:g} s on {text.counted(len(probe['items']), 'item')}" + (counts and f": {counts}"),
        )


def _leader_text(leader: Json | None) -> str:
    if leader is None:
        return "not readable with your rights"
    if not leader["holder"]:
        return "none" + (f" since {leader['lastRenewed'][:19]}Z" if leader["lastRenewed"] else "")
    return f"{leader['holder']} in {leader['namespace']}" + (
        f", version {leader['version']}" if leader["version"] else ""
    )


def _peer_text(peer: Json) -> str:
    problem, address = peer["problem"], peer["address"]
    return str(problem if address in problem else f"{address}: {problem or 'ok'}")


def _group_rows(label: str, groups: list[Json]) -> list[text.Row]:
    shown = [f"{one['count']:,} {one['state']} ({one['reason']})" for one in groups[:_REASONS_SHOWN]]
    if rest := sum(one["count"] for one in groups[_REASONS_SHOWN:]):
        shown.append(f"{rest:,} more")
    return text.under(label, shown or ["none"])
