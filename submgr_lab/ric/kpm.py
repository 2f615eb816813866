"""What a simulated node offers and reports in E2SM-KPM. Throughput and PRBs follow its cell; the rest is made up."""

import random
import time
from datetime import UTC, datetime
from functools import cache, lru_cache
from typing import Any, NamedTuple

from submgr_core.e2sm import E2smError, Style, kpm
from submgr_core.e2sm.kpm import simulated
from submgr_core.nodes import RanFunction

MEASUREMENTS = (
    "DRB.UEThpDl",
    "DRB.UEThpUl",
    "DRB.AirIfDelayUl",
    "DRB.RlcDelayUl",
    "DRB.RlcSduDelayDl",
    "DRB.RlcPacketDropRateDl",
    "DRB.RlcSduTransmittedVolumeDL",
    "DRB.RlcSduTransmittedVolumeUL",
    "RRU.PrbAvailDl",
    "RRU.PrbAvailUl",
    "RRU.PrbTotDl",
    "RRU.PrbTotUl",
    "RRU.PrbUsedDl",
    "RRU.PrbUsedUl",
    "RRC.ConnMean",
)
_STYLES = (
    "E2 Node Measurement",
    "E2 Node Measurement for a single UE",
    "Condition-based, UE-level E2 Node Measurement",
    "Common Condition-based, UE-level Measurement",
    "E2 Node Measurement for multiple UEs",
)
_KBITS = 60_000, 20_000
"""What all 100 PRBs carry in a second, downlink and uplink."""
_WHOLE_NODE = kpm.KpmDefinition(style=1, measurements=MEASUREMENTS[:2], granularity_period_ms=1000)


@cache
def function(id: int = 2, measurements: tuple[str, ...] = MEASUREMENTS) -> RanFunction:
    """A KPM RAN function that offers these measurements in all five report styles."""
    styles = (Style(number, name, measurements) for number, name in enumerate(_STYLES, 1))
    return RanFunction(id, "1.3.6.1.4.1.53148.1.2.2.2", 1, kpm.encode_function_definition(styles).hex().upper())


@lru_cache(1024)
def period(trigger: bytes) -> float:
    """Seconds between reports: at least 10 ms, and one second for a trigger that is not KPM's."""
    described = kpm.MODEL.describe_trigger(trigger)
    return max(int(described["reportingPeriodMs"]), 10) / 1000 if described else 1.0


class Source(NamedTuple):
    """What a node's values depend on."""

    shares: tuple[float, ...]
    """Each UE's part of the PRBs."""
    left_out: tuple[str, ...] = ()
    needing_bins: tuple[str, ...] = ()


def indication(definition: bytes | None, source: Source) -> tuple[bytes, bytes] | None:
    """A header and a message, unless there is no UE to report on. A definition that is not KPM's gets the node's
    throughput."""
    return _indication(definition or b"", source, int(time.time() * 100))


@lru_cache(256)
def _indication(definition: bytes, source: Source, tick: int) -> tuple[bytes, bytes] | None:
    chance, shares = random.Random(tick), source.shares

    def measure(name: str, ue: int | None, label: dict[str, Any]) -> tuple[str, int | None] | None:
        if name in source.left_out:
            return None
        if (name in source.needing_bins and "binX" not in label) or (ue is not None and ue >= len(shares)):
            return "none", None
        share = sum(shares) if ue is None else shares[ue]
        if "Thp" in name or "Volume" in name:
            return "integer", round(share * _KBITS["ul" in name[-2:].lower()] * chance.uniform(0.98, 1.0))
        if name.startswith("RRU.Prb"):
            used = round(share * 100)
            return "integer", 100 - used if "Avail" in name else used
        return "integer", len(shares) if name == "RRC.ConnMean" else 40 + chance.randrange(40)

    now = datetime.fromtimestamp(tick / 100, UTC)
    try:
        if not shares and simulated.is_about_ues(definition):
            return None
        return simulated.encode_report(definition, measure, now, len(shares))
    except E2smError:
        return simulated.encode_report(_WHOLE_NODE.encode(), measure, now, len(shares))
