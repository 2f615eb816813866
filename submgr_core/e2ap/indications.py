"""A short cut for the one message that comes by the thousand each second.

Every part of a RIC Indication starts on an octet, so the usual one can be sliced apart, many times faster than
asn1tools decodes it. Whatever is not usual, damaged input included, is left to asn1tools.
"""

import struct

from submgr_core.e2ap.messages import ActionType, Indication
from submgr_core.e2ap.values import Ie

_STARTS = (b"\x00\x05\x40", b"\x00\x05\x00")
"""An initiating message of procedure 5, with either criticality that nodes give it."""
_IE_HEAD = struct.Struct(">HB")
_REQUEST_ID = struct.Struct(">BHH")
_TWO_OCTETS = struct.Struct(">H")
_TYPES = {b"\x00": ActionType.REPORT, b"\x40": ActionType.INSERT}


def usual_indication(data: bytes) -> Indication | None:
    """What `Codec.decode` would give, or None."""
    if not data.startswith(_STARTS):
        return None
    try:
        ies = _ies(_whole(data[3:]))
        extended, requestor, instance = _REQUEST_ID.unpack(ies[Ie.REQUEST_ID])
        (function,) = _TWO_OCTETS.unpack(ies[Ie.RAN_FUNCTION_ID])
        (action,) = ies[Ie.ACTION_ID]
        if extended or function > 4095:
            return None
        sequence, process = ies.get(Ie.SEQUENCE_NUMBER), ies.get(Ie.CALL_PROCESS_ID)
        return Indication(
            requestor,
            instance,
            function,
            action,
            _whole(ies[Ie.INDICATION_HEADER]),
            _whole(ies[Ie.INDICATION_MESSAGE]),
            _TYPES[ies[Ie.INDICATION_TYPE]],
            None if sequence is None else _TWO_OCTETS.unpack(sequence)[0],
            None if process is None else _whole(process),
        )
    except (LookupError, ValueError, struct.error):
        return None


def _ies(body: bytes) -> dict[int, bytes]:
    ies, end, count = {}, 3, int.from_bytes(body[:3])
    for _ in range(count):
        id, criticality = _IE_HEAD.unpack_from(body, end)
        start, end = _span(body, end + _IE_HEAD.size)
        if criticality not in (0x00, 0x40):
            raise ValueError("an unusual criticality")
        ies[id] = body[start:end]
    if len(ies) != count or end != len(body):
        raise ValueError("an IE is repeated, or the IEs do not fill the message")
    return ies


def _whole(data: bytes) -> bytes:
    """The content of an octet string that is all of `data`."""
    start, end = _span(data, 0)
    if end != len(data):
        raise ValueError("the length does not fit")
    return data[start:]


def _span(data: bytes, at: int) -> tuple[int, int]:
    """Where the octets lie whose length stands at `at`."""
    first = data[at]
    if first < 0x80:
        return at + 1, at + 1 + first
    if first < 0xC0:
        return at + 2, at + 2 + ((first & 0x3F) << 8 | data[at + 1])
    raise ValueError("16 KiB and more come in fragments")
