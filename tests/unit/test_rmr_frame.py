"""RMR frames against captures from librmr, and damaged streams."""

import json
from pathlib import Path

import pytest

from submgr_core.rmr import MAX_FRAME_BYTES, Frame, FrameDecoder, MessageType, RmrError

CAPTURES = json.loads((Path(__file__).parents[1] / "vectors/rmr-frames.json").read_text())["frames"]
GOOD = Frame(MessageType.SUB_REQ, b"pdu", 7, "gnb_a")


def frame_of(capture):
    fields = capture["fields"]
    return Frame(
        payload=bytes.fromhex(fields["payload_hex"]),
        xid=bytes.fromhex(fields["xid_hex"]).rstrip(b"\0"),
        **{name: fields[name] for name in ("mtype", "subid", "meid", "src", "srcip", "call_id", "flags")},
    )


def patched(offset, value, order="big"):
    data = GOOD.encode()
    return data[:offset] + value.to_bytes(4, order, signed=True) + data[offset + 4 :]


@pytest.mark.parametrize("step", [1, 3, 333, 100_000])
def test_the_captures_decode_however_the_stream_is_cut(step):
    stream = b"".join(bytes.fromhex(capture["hex"]) for capture in CAPTURES)
    decoder = FrameDecoder()
    frames = [frame for at in range(0, len(stream), step) for frame in decoder.feed(stream[at : at + step])]
    assert frames == [frame_of(capture) for capture in CAPTURES]
    assert decoder.buffered == 0


@pytest.mark.parametrize("capture", [c for c in CAPTURES if not c["fields"]["trace_len"]], ids=lambda c: c["id"])
def test_a_frame_encodes_as_librmr_does_but_for_its_leftover_memory(capture):
    expected = bytearray.fromhex(capture["hex"])
    expected[13:50], expected[331:334] = bytes(37), bytes(3)
    assert frame_of(capture).encode() == expected


def test_bytes_after_the_payload_belong_to_the_frame():
    padded = patched(0, len(GOOD.encode()) + 5, "little") + b"extra"
    assert list(FrameDecoder().feed(padded + GOOD.encode())) == [GOOD, GOOD]


@pytest.mark.parametrize("size", [0, 329, MAX_FRAME_BYTES + 1, 2**32 - 1])
def test_an_impossible_length_is_refused_from_its_first_four_bytes(size):
    with pytest.raises(RmrError, match=f"announces {size} bytes"):
        list(FrameDecoder().feed(size.to_bytes(4, "little")))


@pytest.mark.parametrize(
    ("offset", "value"), [(54, 4), (54, -1), (246, 279), (250, -4), (250, 9), (254, 99), (258, -1)]
)
def test_frames_before_a_damaged_one_are_not_lost(offset, value):
    frames = FrameDecoder().feed(GOOD.encode() + patched(offset, value))
    assert next(frames) == GOOD
    with pytest.raises(RmrError, match="do not fit"):
        next(frames)


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"meid": "m" * 32}, "meid .* at most 31 bytes"),
        ({"meid": "gnb\0b"}, "no NUL"),
        ({"src": "h" * 64}, "src .* at most 63 bytes"),
        ({"xid": b"x" * 33}, "xid of 33 bytes"),
        ({"subid": 2**31}, "out of range"),
        ({"call_id": 256}, "out of range"),
    ],
)
def test_a_field_that_does_not_fit_is_refused_rather_than_cut(fields, reason):
    with pytest.raises(RmrError, match=reason):
        Frame(1, **fields).encode()
