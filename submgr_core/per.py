"""An ASN.1 module in aligned PER, compiled when first used: asn1tools is slow to import and to parse."""

from functools import cached_property
from typing import Any


class PerModule:
    """Checks ranges both ways, which asn1tools does not by default. Damaged input can raise any exception."""

    def __init__(self, types: str) -> None:
        self._text = f"Types DEFINITIONS AUTOMATIC TAGS ::= BEGIN\n{types}\nEND"

    @cached_property
    def _compiled(self) -> Any:
        import asn1tools

        return asn1tools.compile_string(self._text, "per")

    def encode(self, name: str, value: object, *, check: bool = True) -> bytes:
        return bytes(self._compiled.encode(name, value, check_types=check, check_constraints=check))

    def decode(self, name: str, data: bytes, *, check: bool = True) -> Any:
        return self._compiled.decode(name, data, check_constraints=check)
