"""What a simulated node offers and reports in E2SM-KPM. The values are made up."""

import random
import time
from datetime import UTC, datetime
from functools import cache, lru_cache

from submgr_core.e2sm import E2smError, Style, kpm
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


def indication(definition: bytes | None) -> tuple[bytes, bytes]:
    """A header and a message. A definition that is not KPM's gets the node's throughput."""
    return _indication(definition or b"", int(time.time() * 100))


@lru_cache(256)
def _indication(definition: bytes, tick: int) -> tuple[bytes, bytes]:
    chance = random.Random(tick)

    def value(name: str) -> int:
        level = 20_000 if "Thp" in name or "Volume" in name else 40
        return level + chance.randrange(level)

    now = datetime.fromtimestamp(tick / 100, UTC)
    try:
        return kpm.encode_indication(definition, value, now)
    except E2smError:
        return kpm.encode_indication(_WHOLE_NODE.encode(), value, now)
