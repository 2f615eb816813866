"""The short cut for indications never disagrees with asn1tools."""

import random

import pytest

from submgr_core.e2ap import ActionType, Codec, Indication, codec
from submgr_core.e2ap.indications import usual_indication

USUAL = [
    Indication(123, 7, 2, 1, b"header", b"message"),
    Indication(65535, 0, 4095, 255, b"", bytes(range(200)), ActionType.INSERT, 65535, b"\x01"),
]


@pytest.fixture
def asn1tools_alone(monkeypatch):
    monkeypatch.setattr(codec, "usual_indication", lambda data: None)
    return Codec()


@pytest.mark.parametrize("indication", USUAL)
def test_what_it_takes_of_damaged_indications_is_what_asn1tools_reads(indication, asn1tools_alone):
    data, draw, taken = Codec().encode(indication), random.Random(0), 0
    assert usual_indication(data) == indication
    damaged = [data[:size] for size in range(len(data))] + [data + b"\0"]
    for at in range(len(data)):
        for octet in (0, 0x40, 0x80, 0xC1, data[at] ^ 1, draw.randrange(256)):
            damaged.append(data[:at] + bytes([octet]) + data[at + 1 :])
    for one in damaged:
        if read := usual_indication(one):
            assert read == asn1tools_alone.decode(one), one.hex()
            taken += 1
    assert 0 < taken < len(damaged)


def test_a_fragmented_indication_is_left_to_asn1tools():
    large = Indication(123, 7, 2, 1, b"header", bytes(20_000))
    assert usual_indication(data := Codec().encode(large)) is None
    assert Codec().decode(data) == large
