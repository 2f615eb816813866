"""RMR frames to and from a TCP byte stream."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum

MAX_FRAME_BYTES = 64 * 1024 * 1024
"""Routing Manager pushes a whole table in one frame: about 18 MB when every instance id is in use."""

MAX_SRC_BYTES = 63
AWAITS_REPLY = 0x04

# The length twice (little-endian, then big-endian), a marker and filler.
_TRANSPORT = struct.Struct(">4sIc41x")
# mtype, payload length, version, xid, src, meid, flags (little-endian), lengths of header, trace, d1, d2, subid, srcip.
_HEADER = struct.Struct(">iii32s32x64s32s20x4siiiii64s")
_SMALLEST = _TRANSPORT.size + _HEADER.size
_VERSION = 3
_D1_BYTES = 4  # the first is the call id


class RmrError(Exception):
    """A frame is damaged or cannot be sent."""


class NoRoute(RmrError):
    """The route table names no receiver for a frame."""


class MessageType(IntEnum):
    TABLE_DATA = 20
    TABLE_REQUEST = 21
    TABLE_STATE = 22
    HEALTH_CHECK_REQ = 100
    HEALTH_CHECK_RESP = 101
    RIC_ERROR_INDICATION = 10030
    ERROR_INDICATION = 12006
    SUB_REQ = 12010
    SUB_RESP = 12011
    SUB_FAILURE = 12012
    SUB_DEL_REQ = 12020
    SUB_DEL_RESP = 12021
    SUB_DEL_FAILURE = 12022
    SUB_DEL_REQUIRED = 12023
    INDICATION = 12050


@dataclass(frozen=True, slots=True)
class Frame:
    """One message. `xid` is zero-filled on the wire, so it is received without trailing zeros."""

    mtype: int
    payload: bytes = b""
    subid: int = -1
    meid: str = ""
    xid: bytes = b""
    src: str = ""
    srcip: str = ""
    call_id: int = 0
    flags: int = 0
    # The connection that it came on, where a reply goes if `src` cannot be dialled.
    arrival: object = field(default=None, compare=False, repr=False, kw_only=True)

    def encode(self) -> bytes:
        size = _SMALLEST + _D1_BYTES + len(self.payload)
        if size > MAX_FRAME_BYTES:
            raise RmrError(f"a frame of {size} bytes is over the limit of {MAX_FRAME_BYTES}")
        if len(self.xid) > 32:
            raise RmrError(f"an xid of {len(self.xid)} bytes is over the limit of 32")
        try:
            header = _HEADER.pack(
                self.mtype,
                len(self.payload),
                _VERSION,
                self.xid,
                _terminated("src", self.src, MAX_SRC_BYTES),
                _terminated("meid", self.meid, 31),
                self.flags.to_bytes(4, "little"),
                _HEADER.size,
                0,
                _D1_BYTES,
                0,
                self.subid,
                _terminated("srcip", self.srcip, MAX_SRC_BYTES),
            )
            d1 = bytes((self.call_id, 0, 0, 0))
        except (struct.error, ValueError, OverflowError) as error:
            raise RmrError(f"a header field of a frame of type {self.mtype} is out of range: {error}") from error
        return b"".join((_TRANSPORT.pack(size.to_bytes(4, "little"), size, b"$"), header, d1, self.payload))


class FrameDecoder:
    """Cuts one connection's bytes into frames. A stream cannot be resynchronised: after an error, close it."""

    def __init__(self, arrival: object = None, largest: int = MAX_FRAME_BYTES) -> None:
        self._arrival = arrival
        self._largest = largest
        self._buffer = bytearray()

    @property
    def buffered(self) -> int:
        """The bytes held of an unfinished frame."""
        return len(self._buffer)

    def feed(self, data: bytes) -> Iterator[Frame]:
        """The frames that `data` completes. Those before a damaged one are yielded before RmrError is raised."""
        self._buffer += data
        return self._frames()

    def _frames(self) -> Iterator[Frame]:
        buffer = self._buffer
        while len(buffer) >= 4:
            size = int.from_bytes(buffer[:4], "little")
            if not _SMALLEST <= size <= self._largest:
                raise RmrError(f"a frame announces {size} bytes; the limits are {_SMALLEST} and {self._largest}")
            if len(buffer) < size:
                return
            frame = self._parse(size)
            del buffer[:size]
            yield frame

    def _parse(self, size: int) -> Frame:
        fields = _HEADER.unpack_from(self._buffer, _TRANSPORT.size)
        mtype, length, _, xid, src, meid, flags, header, trace, d1, d2, subid, srcip = fields
        d1_start = _TRANSPORT.size + header + trace
        start = d1_start + d1 + d2
        if header < _HEADER.size or min(length, trace, d1, d2) < 0 or start + length > size:
            raise RmrError(f"the parts of a frame of type {mtype} do not fit its {size} bytes")
        with memoryview(self._buffer) as view:
            payload = bytes(view[start : start + length])
        return Frame(
            mtype,
            payload,
            subid,
            _text(meid),
            xid.rstrip(b"\0"),
            _text(src),
            _text(srcip),
            self._buffer[d1_start] if d1 else 0,
            int.from_bytes(flags, "little"),
            arrival=self._arrival,
        )


def _terminated(name: str, text: str, limit: int) -> bytes:
    # librmr cuts a long name short, which could address another node.
    data = text.encode()
    if len(data) > limit or b"\0" in data:
        raise RmrError(f"{name} {text!r} does not fit an RMR header: at most {limit} bytes, and no NUL")
    return data


def _text(data: bytes) -> str:
    # Stale bytes may follow the terminator.
    return data.partition(b"\0")[0].decode(errors="replace")
