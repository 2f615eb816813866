"""An ASN.1 module in aligned PER, compiled when first used: asn1tools is slow to import and to parse."""

import copy
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any


class OutOfSteps(Exception):
    """Decoding has used up the steps that its session allows."""


class _Seen:
    """Values of one type by their bits. No encoding begins with another, so at most one width can match."""

    _MAX_BITS, _MAX_WIDTHS = 32_768, 8

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self.widths: list[int] = []
        self._bits = 0

    def add(self, bits: str, value: object) -> None:
        if self._bits > self._MAX_BITS or len(self.widths) > self._MAX_WIDTHS:
            self.values, self.widths, self._bits = {}, [], 0
        self.values[bits] = value
        self.widths = sorted({*self.widths, len(bits)})
        self._bits += len(bits)


@dataclass(slots=True)
class Session:
    """What a series of decodes shares."""

    steps: int = 2**62
    """The work that is left. A step is one flag bit; every element of an extensible type has at least one."""
    seen: defaultdict[object, _Seen] = field(default_factory=lambda: defaultdict(_Seen))
    """For each repeating type, and each offset within an octet."""


class PerModule:
    """Checks ranges both ways, which asn1tools does not by default. Damaged input can raise any exception."""

    def __init__(self, *parts: str, repeating: Collection[str] = ()) -> None:
        """Modules that share a part parse it once. `repeating` names types whose values tend to recur from one
        input to the next; what contains one must be decoded with `read`, and a value of one
        must not change once it has been encoded."""
        self._parts = parts
        self._repeating = repeating

    @cached_property
    def _compiled(self) -> Any:
        import asn1tools

        module: dict[str, Any] = _parse(self._parts[0]) | {"types": {}}
        for part in self._parts:
            module["types"] |= _parse(part)["types"]
        compiled = asn1tools.compile_dict({"Types": copy.deepcopy(module)}, "per")
        for one in _types_within([top.type for top in compiled.types.values()], set()):
            if one.type_name in self._repeating:
                one.decode = _decoding_once((self, one.type_name), one.decode)
                one.encode = _encoding_once(one.encode)
        return compiled

    def encode(self, name: str, value: object, *, check: bool = True) -> bytes:
        return bytes(self._compiled.encode(name, value, check_types=check, check_constraints=check))

    def decode(self, name: str, data: bytes, *, check: bool = True) -> Any:
        return self._compiled.decode(name, data, check_constraints=check)

    def read(self, name: str, data: bytes, session: Session) -> tuple[Any, bytes]:
        """The value, unchecked, and the octets after it. Do not change the value: the session may share parts of it."""
        decoder = _decoder_class()(data, session)
        try:
            value = self._compiled.types[name].type.decode(decoder)
        finally:
            session.steps = decoder.steps
        return value, data[len(data) - decoder.number_of_bits // 8 :]


@cache
def _parse(types: str) -> dict[str, Any]:
    from asn1tools.parser import ignore_comments

    text = ignore_comments(f"Types DEFINITIONS AUTOMATIC TAGS ::= BEGIN\n{types}\nEND")
    return dict(_grammar().parse_string(text).as_list()[0]["Types"])


@cache
def _grammar() -> Any:
    """`asn1tools.parse_string` would build it for each text, which takes as long as the parsing."""
    from asn1tools.parser import create_grammar

    return create_grammar()


def _types_within(value: object, seen: set[int]) -> Iterator[Any]:
    if isinstance(value, list | dict):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _types_within(part, seen)
    elif hasattr(value, "type_name") and id(value) not in seen:
        seen.add(id(value))
        yield from _types_within(vars(value), seen)
        yield value


def _encoding_once(encode: Callable[[Any, Any], None]) -> Callable[[Any, Any], None]:
    """The same object at the same offset within an octet has the same bits, so it need not be encoded again."""
    latest: tuple[object, int, int, int] = None, 0, 0, 0

    def encode_or_repeat(value: object, encoder: Any) -> None:
        nonlocal latest
        offset, known = (encoder.chunks_number_of_bits + encoder.number_of_bits) & 7, latest
        if value is not known[0] or offset != known[1]:
            alone = type(encoder)()
            alone.append_non_negative_binary_integer(0, offset)
            encode(value, alone)
            width = alone.chunks_number_of_bits + alone.number_of_bits
            latest = known = value, offset, int.from_bytes(alone.as_bytearray()) >> -width % 8, width - offset
        encoder.append_non_negative_binary_integer(known[2], known[3])

    return encode_or_repeat


def _decoding_once(key: object, decode: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The same bits at the same offset within an octet have the same value, so they need not be decoded again."""

    def decode_or_skip(decoder: Any) -> Any:
        start = decoder.total_number_of_bits - decoder.number_of_bits
        seen = decoder.seen[key, start & 7]
        for width in seen.widths:
            bits = decoder.value[start : start + width]
            if (value := seen.values.get(bits)) is not None:
                decoder.number_of_bits -= len(bits)
                return value
        value = decode(decoder)
        seen.add(decoder.value[start : decoder.number_of_read_bits()], value)
        return value

    return decode_or_skip


@cache
def _decoder_class() -> Any:
    from asn1tools.codecs import OutOfDataError
    from asn1tools.codecs.per import Decoder

    class CountingDecoder(Decoder):  # type: ignore[misc]
        """The bit reader of asn1tools, which keeps its input as a text of 0 and 1, with a count of steps and with
        shorter paths for the three calls that take most of its time."""

        def __init__(self, data: bytes, session: Session) -> None:
            self.steps = session.steps - len(data) // 32
            if self.steps < 0:
                raise OutOfSteps
            self.seen = session.seen
            self.data = data
            self.number_of_bits = self.total_number_of_bits = 8 * len(data)
            self.value = bin(int.from_bytes(b"\x01" + data))[3:]

        def read_bit(self) -> bool:
            left = self.number_of_bits
            self.steps -= 1
            if not left or self.steps < 0:
                raise OutOfSteps if left else OutOfDataError(self.total_number_of_bits)
            self.number_of_bits = left - 1
            return self.value[-left] == "1"

        def read_non_negative_binary_integer(self, width: int) -> int:
            start = self.total_number_of_bits - self.number_of_bits
            if width > self.number_of_bits:
                raise OutOfDataError(start)
            self.number_of_bits -= width
            return int(self.value[start : start + width], 2) if width else 0

        def read_unconstrained_whole_number(self) -> int:
            """A longer number could be neither stored in a resource nor, past some length, printed."""
            octets = self.read_bytes(self.read_length_determinant())
            if not octets:
                raise ValueError("a number has no octets")
            number = int.from_bytes(octets, signed=True)
            if not -(2**63) <= number < 2**63 - 1:
                raise ValueError("a number has more than 64 bits")
            return number

        def read_bytes(self, count: int) -> bytes:
            left = self.number_of_bits
            if left & 7 or 8 * count > left:
                return bytes(super().read_bytes(count))
            self.number_of_bits = left - 8 * count
            start = len(self.data) - left // 8
            return self.data[start : start + count]

    return CountingDecoder
