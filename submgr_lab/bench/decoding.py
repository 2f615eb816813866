"""Values decoded a second of CPU time, beside srsRAN's Python xApp library on the same messages."""

import importlib
import random
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from submgr_core import e2sm
from submgr_core.e2sm import kpm
from submgr_lab import LabError
from submgr_lab.ric.kpm import MEASUREMENTS, function

Message = tuple[bytes, bytes]
Decoder = Callable[[bytes, bytes], Any]

_EVERY_UE = [{"test": "ul-rSRP", "operator": "lessthan", "value": 1000}]
_SHAPES: dict[str, dict[str, Any]] = {
    "Style 1, 2 measurements": {"style": 1, "measurements": MEASUREMENTS[:2]},
    "Style 1, 10 measurements": {"style": 1, "measurements": MEASUREMENTS[:10]},
    "Style 3, 1 measurement of 2 UEs": {"style": 3, "measurements": MEASUREMENTS[:1], "conditions": _EVERY_UE},
    "Style 4, 10 measurements of 2 UEs": {"style": 4, "measurements": MEASUREMENTS[:10], "conditions": _EVERY_UE},
}
_ROUNDS = 5


def table(srsran: Path | None, messages: int) -> str:
    """Markdown. `srsran` is a checkout of srsran/oran-sc-ric."""
    peer, offered = _peer(srsran) if srsran else None, function()
    lines = ["| Message | Values a second | srsRAN's library | Ratio |", "|---|---|---|---|"]
    for shape, fields in _SHAPES.items():
        definition = kpm.KpmDefinition.model_validate({**fields, "granularityPeriodMs": 1000}).encode()
        ours = e2sm.reader(e2sm.identify(offered.oid, offered.definition), definition)
        samples = _samples(definition, messages)
        values = [[row.value for row in ours(*sample)] for sample in samples]
        if peer and values != [list(_values_of(peer(*sample))) for sample in samples]:
            raise LabError(f"{shape}: the two decoders disagree")
        count = sum(map(len, values))
        # The two take turns, so that a change in the machine's speed meets both.
        rounds = [[count / _seconds(decode, samples) for decode in (ours, peer) if decode] for _ in range(_ROUNDS)]
        cells = [f"{statistics.median(rates):,.0f}" for rates in zip(*rounds, strict=True)]
        cells += [f"{statistics.median(one / other for one, other in rounds):.1f}"] if peer else ["", ""]
        lines.append(f"| {shape} | {' | '.join(cells)} |")
    return "\n".join(lines)


def _samples(definition: bytes, count: int) -> list[Message]:
    """Each has a time of its own, and values of one to four octets."""
    draw, start = random.Random(0), datetime.now(UTC)
    times = (start + timedelta(seconds=second) for second in range(count))
    return [kpm.encode_indication(definition, lambda _: draw.getrandbits(draw.randint(1, 32)), at) for at in times]


def _seconds(decode: Decoder, samples: list[Message]) -> float:
    started = time.process_time()
    for header, message in samples:
        decode(header, message)
    return time.process_time() - started


def _peer(checkout: Path) -> Decoder:
    """The three calls that srsRAN's kpm_mon_xapp.py makes for each indication."""
    directory = checkout / "xApps" / "python"
    if not (directory / "lib" / "e2sm_kpm_module.py").is_file():
        raise LabError(f"{checkout} is no checkout of srsran/oran-sc-ric: it lacks xApps/python/lib/e2sm_kpm_module.py")
    sys.path.insert(0, str(directory))
    module = importlib.import_module("lib.e2sm_kpm_module").e2sm_kpm_module(None)

    def decode(header: bytes, message: bytes) -> Any:
        head, body = module.unpack_ric_indication(SimpleNamespace(indication_header=header, indication_message=message))
        module.extract_hdr_info(head)
        return module.extract_meas_data(body)

    return decode


def _values_of(decoded: dict[str, Any]) -> Iterator[int]:
    for part in decoded.get("ueMeasData", {None: decoded}).values():
        for values in part["measData"].values():
            yield from values
