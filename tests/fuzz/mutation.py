"""Damages valid samples, and runs a target on the results."""

import random
from collections.abc import Iterator

TOKENS = [
    b"\x00",
    b"\x7f",
    b"\x80",
    b"\xc1",
    b"\xff",
    b"\xff" * 4,
    *b"| , ; # - \xc2\xb2 %meid".split(),
    b"\n",
    b"9" * 5000,
]


def mutate(rng: random.Random, samples: list[bytes]) -> bytes:
    data = bytearray(rng.choice(samples))
    for _ in range(rng.choice((1, 1, 2, 3, 8))):
        at = rng.randrange(len(data) + 1)
        match rng.randrange(7):
            case 0 | 1 if at < len(data):
                data[at] ^= 1 << rng.randrange(8)
            case 2:
                data[at : at + 1] = rng.randbytes(1)
            case 3:
                token = rng.choice(TOKENS)
                data[at : at + rng.choice((0, len(token)))] = token
            case 4:
                del data[at : at + rng.choice((1, 2, 20, len(data)))]
            case _:
                other = rng.choice(samples)
                start, size = rng.randrange(len(other)), rng.randrange(1, 30)
                data[at : at + rng.choice((0, size))] = other[start : start + size]
    return bytes(data)


def runs(target, seed: int) -> Iterator[bool]:
    """Whether each input was accepted, without end. Any error but the target's own escapes, with the input noted."""
    rng = random.Random(seed)
    while True:
        data = mutate(rng, target.samples)
        try:
            target.parse(data)
        except target.refusal:
            yield False
        except Exception as error:
            error.add_note(f"seed {seed}, input {data.hex()}")
            raise
        else:
            yield True
