"""The start time in a KPM indication header. The standard has it in NTP form, and OAI in two forms of its own."""

import time
from datetime import UTC, datetime, timedelta

from submgr_core.e2sm.kpm.schema import CODEC
from submgr_core.e2sm.model import Asn, E2smError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_NTP_BEFORE_EPOCH = 2208988800 * 10**6
_DAY = 86400 * 10**6
_PLAUSIBLE = range(30 * 365 * _DAY, 134 * 365 * _DAY)  # from 2000 until NTP's second era is half over


def encode_header(when: datetime) -> bytes:
    ticks = ((when - _EPOCH) // _MICROSECOND + _NTP_BEFORE_EPOCH << 32) // 10**6
    return CODEC.encode("Header", {"format": ("timed", {"time": (ticks % 2**64).to_bytes(8)})})


def start_time(header: bytes) -> datetime | None:
    """None if the header cannot be read or the node's clock is not set."""
    fields = _fields(header)
    if fields is None:
        return None
    octets, sender = fields["time"], fields.get("sender", b"")
    if sender.startswith(b"My OAI") and len(octets) == 4:  # FlexRIC's emulator sends only the low half of its time
        return None
    if sender.startswith((b"ngran_", b"My OAI")):
        start = _as_oai(octets)
    else:
        # Other nodes link the same agent as OAI. Its form is taken for them only if that alone gives today.
        start, now = _as_ntp(octets), time.time_ns() // 1000
        if abs(start - now) > _DAY > abs(_as_oai(octets) - now):
            start = _as_oai(octets)
    return _EPOCH + start * _MICROSECOND if start in _PLAUSIBLE else None


def _fields(header: bytes) -> Asn | None:
    """No field tells the size of the time, so the size is taken that uses up exactly all octets."""
    if len(header) in (5, 9) and not header[0]:  # no texts follow
        return {"time": header[1:]}
    for name in ("Header", "ShortHeader"):
        try:
            value, rest = CODEC.decode_start(name, header)
        except E2smError:
            continue
        if not rest:
            return dict(value["format"][1])
    return None


def _as_ntp(octets: bytes) -> int:
    """Microseconds since 1970."""
    ticks = int.from_bytes(octets.ljust(8, b"\0"))
    if ticks < 2**63:  # the seconds wrap in 2036
        ticks += 2**64
    return ((ticks * 10**6 + 2**31) >> 32) - _NTP_BEFORE_EPOCH if any(octets) else 0


def _as_oai(octets: bytes) -> int:
    """Four octets are seconds, with the lowest octet first. Eight are microseconds, with the low half first."""
    return int.from_bytes(octets, "little") * 10**6 if len(octets) == 4 else int.from_bytes(octets[4:] + octets[:4])
