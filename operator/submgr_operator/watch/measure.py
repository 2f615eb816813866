"""What `submgr watch` asks a node for, when it makes subscriptions of its own."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from submgr_core import e2sm
from submgr_operator.kube.api import Json
from submgr_operator.resources.e2_subscription import MAX_ITEMS
from submgr_operator.watch.nodes import Node

log = logging.getLogger(__name__)

_KPM_3 = "1.3.6.1.4.1.53148.1.3.2.2"
_SD = re.compile(r"0x([0-9a-f]{1,6})|([0-9a-f]{6})")
_NO_SD = "ffffff"


@dataclass(frozen=True, slots=True)
class Measure:
    wish: e2sm.Wish = field(default_factory=e2sm.Wish)
    function_id: int | None = None

    def spec(self, node: Node) -> Json:
        """Raises E2smError, whose text says why this node cannot be asked."""
        readable = [(id, function) for id, function in node.functions.items() if function.model]
        readable.sort(key=lambda one: (one[1].name != "kpm", one[0]))
        # Options without a name are about KPM. If it refuses them, RC's events are not what was wished.
        only_options = not self.wish.names and self.wish != e2sm.Wish()
        refusals: list[e2sm.E2smError] = []
        for id, function in readable:
            if only_options and refusals and function.name != "kpm":
                break
            if self.function_id in (None, id):
                notes: list[str] = []
                version = self.wish.kpm_version or ("v2.03" if e2sm.clean_oid(node.oids[id]) == _KPM_3 else "")
                try:
                    items = e2sm.propose(function, self.wish._replace(kpm_version=version, note=notes.append))
                except e2sm.E2smError as error:
                    refusals.append(error)
                    continue
                if len(items) > MAX_ITEMS:
                    raise e2sm.E2smError(f"that takes {len(items)} requests, and {MAX_ITEMS} are allowed; choose by -m")
                for note in notes:
                    log.warning(f"{node.name}: {note}")
                numbered = [{"id": number, **item} for number, item in enumerate(items, 1)]
                return {"node": node.name, "ranFunctionId": id, "items": numbered}
        refusals.sort(key=lambda error: not isinstance(error, e2sm.OfferedOtherwise))
        which = "RAN function" if self.function_id is None else f"RAN function {self.function_id}"
        raise refusals[0] if refusals else e2sm.E2smError(f"it lists no {which} of E2SM-KPM or E2SM-RC")


def slices(ssts: Sequence[int], sds: Sequence[str]) -> tuple[e2sm.Slice, ...]:
    """The options --sst and --sd, paired in order. A single one goes with each of the other. Raises ValueError."""
    if not sds:
        return tuple(map(e2sm.Slice, dict.fromkeys(ssts)))
    ssts, count = ssts or [1], max(len(ssts), len(sds))
    if {len(ssts), len(sds)} - {1, count}:
        raise ValueError(f"give one --sd for each --sst, or a single one of either; {_NO_SD} stands for no SD")
    pairs = zip([*ssts] * (count // len(ssts)), [*sds] * (count // len(sds)), strict=True)
    return tuple(dict.fromkeys(e2sm.Slice(sst, _sd(sd)) for sst, sd in pairs))


def _sd(text: str) -> str:
    """A short number is refused, because configs write an SD in decimal as often as in hex."""
    found = _SD.fullmatch(text.strip().lower())
    if not found:
        raise ValueError(f"--sd must be six hex digits, such as 000001, or begin with 0x; {text!r} is neither")
    return (found[1] or found[2]).zfill(6).replace(_NO_SD, "")
