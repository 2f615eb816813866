"""The sum of one set's assessments: which writes are due, and its status. Nothing here does I/O.
The sums follow each change, so a change costs the same however many nodes there are."""

import heapq
from collections import Counter
from itertools import chain, islice

from submgr_operator.fleet.assessment import Assessment, Count, Need, Note, SetSpec
from submgr_operator.kube.api import Json
from submgr_operator.kube.conditions import Health, Verdict

_AT_ONCE = (Need.SUSPEND, Need.DELETE, Need.ADOPT, Need.CREATE, Need.REPAIR, Need.RELABEL)


class Rollout:
    """Nodes go by their E2Node's name. `rolled_out` is the template that every child has had: under it, a child that
    differs was edited by hand, and is put back without waiting for a turn."""

    def __init__(self, rolled_out: str) -> None:
        self.rolled_out = rolled_out
        self.assessments: dict[str, Assessment] = {}
        self._counts: Counter[Count] = Counter()
        self._needs: dict[Need, dict[str, None]] = {need: {} for need in Need}
        self._failures: dict[str, tuple[bool, str, Note]] = {}
        self._warnings: Counter[Note] = Counter()

    def put(self, name: str, assessment: Assessment | None) -> None:
        if old := self.assessments.pop(name, None):
            self._counts.subtract(old.counts)
            self._warnings.subtract(old.warnings)
            self._failures.pop(name, None)
            del self._needs[old.need][name]
        if assessment:
            self.assessments[name] = assessment
            self._counts.update(assessment.counts)
            self._warnings.update(assessment.warnings)
            self._needs[assessment.need][name] = None
            if assessment.failure:
                self._failures[name] = Count.STALLED not in assessment.counts, assessment.node, assessment.failure

    def due(self, wanted: SetSpec, most: int) -> list[str]:
        """The nodes whose subscription is to be written now. Call it only when every assessment is current."""
        needs, counts = self._needs, self._counts
        if counts[Count.UPDATED] and not counts[Count.OUTDATED]:
            self.rolled_out = wanted.digest
        elif self.rolled_out != wanted.digest:
            self.rolled_out = ""
        if self.too_few(wanted):
            return list(islice(needs[Need.SUSPEND], most))
        at_once = chain(*(needs[need] for need in _AT_ONCE))
        in_turn = chain(needs[Need.UPDATE_FIRST], needs[Need.UPDATE], needs[Need.UPDATE_LAST])
        turns = None
        if not self.rolled_out:
            # Those that are not Ready go first, so each of them uses up a place before a Ready node can get one.
            places = wanted.spec.window(counts[Count.DESIRED]) - counts[Count.UNAVAILABLE] - len(needs[Need.REPAIR])
            connected = len(needs[Need.UPDATE_FIRST]) + len(needs[Need.UPDATE])
            disconnected_may_follow = places > 0 and counts[Count.ACCEPTING] and not connected
            turns = None if disconnected_may_follow else max(0, min(places, connected))
        return list(islice(chain(at_once, islice(in_turn, turns)), most))

    def verdict(self, wanted: SetSpec, known_nodes: int, outage: str | None) -> Verdict:
        counts = self._counts
        desired, ready, stalled = counts[Count.DESIRED], counts[Count.READY], counts[Count.STALLED]
        away, updated, outdated = counts[Count.DISCONNECTED], counts[Count.UPDATED], counts[Count.OUTDATED]
        _, node, (reason, message) = min(self._failures.values(), default=(False, "", ("", "")))
        first = f"; {node}: {message}" if node else ""
        if wanted.spec.suspend and stalled:
            return Verdict(Health.STALLED, reason, f"{stalled} subscriptions cannot be suspended{first}")
        if wanted.spec.suspend and (busy := counts[Count.BUSY]):
            return Verdict(Health.RECONCILING, "Suspended", f"{busy} subscriptions have yet to leave their nodes")
        if wanted.spec.suspend:
            return Verdict(Health.SUSPENDED, "Suspended", "the subscriptions have left their nodes and the routes")
        if self.too_few(wanted):
            text = f"the selector matches {desired} nodes and spec.minNodes is {wanted.spec.min_nodes}"
            return Verdict(Health.STALLED, "TooFewNodes", f"{text}, so the subscriptions stay as they are")
        if outdated and not self.rolled_out and counts[Count.REFUSING] >= wanted.spec.window(desired):
            text = f"the template is refused by {counts[Count.REFUSING]} and kept from {outdated} of {desired} nodes"
            return Verdict(Health.STALLED, "RolloutStopped", text + first)
        if desired and away == desired:
            why = f"node state cannot be read: {outage}" if outage else f"all {desired} selected nodes are disconnected"
            return Verdict(Health.RECONCILING, "WaitingForNodes", why)
        if outdated > counts[Count.UNWRITABLE]:
            return Verdict(Health.RECONCILING, "RollingOut", f"{updated} of {desired} nodes have the template{first}")
        if counts[Count.BUSY]:
            return Verdict(Health.RECONCILING, "Subscribing", f"{ready} of {desired} nodes are subscribed{first}")
        if stalled:
            return Verdict(Health.STALLED, reason, f"{stalled} of {desired} nodes are stalled{first}")
        if not desired:
            why = "the selector matches no E2Node; see `kubectl get e2nodes --show-labels`"
            return Verdict(Health.RECONCILING, "NoNodesSelected", why if known_nodes else "there is no E2Node yet")
        if away:
            return Verdict(Health.READY, "NodesDisconnected", f"{ready} nodes are subscribed and {away} disconnected")
        return Verdict(Health.READY, "Subscribed", f"{ready} of {desired} nodes are subscribed")

    def too_few(self, wanted: SetSpec) -> bool:
        return self._counts[Count.DESIRED] < (wanted.spec.min_nodes or 0)

    def figures(self, prefix: str) -> Json:
        """Status, but for the conditions."""
        counted = (Count.DESIRED, Count.UPDATED, Count.READY, Count.STALLED, Count.DISCONNECTED)
        self._warnings = +self._warnings
        first = heapq.nsmallest(10, self._failures.items(), key=lambda entry: entry[1])
        optional = {
            "failures": [
                {"node": node, "subscription": f"{prefix}.{name}", "reason": reason, "message": message}
                for name, (_, node, (reason, message)) in first
            ],
            "warnings": [{"reason": reason, "message": text} for reason, text in heapq.nsmallest(5, self._warnings)],
            "rolledOut": self.rolled_out,
        }
        figures: Json = {count.name.lower(): self._counts[count] for count in counted}
        return figures | {name: value for name, value in optional.items() if value}
