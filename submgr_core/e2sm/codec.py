"""The ASN.1 types that all service models share, and a codec that raises only E2smError."""

import textwrap
from collections.abc import Callable, Collection

from submgr_core.e2sm.model import Asn, E2smError, Json, Payload
from submgr_core.per import OutOfSteps, PerModule, Session

# The standard's PrintableString is declared as OCTET STRING. The bits are the same in aligned PER, it is many times
# faster, and names with an underscore, which 3GPP defines and nodes send, are not refused.
COMMON_TYPES = """
Name ::= OCTET STRING (SIZE (1..150, ...))
FunctionName ::= SEQUENCE {
    short Name, oid OCTET STRING (SIZE (1..1000, ...)), description Name, instance INTEGER OPTIONAL, ...
}
TriggerStyles ::= SEQUENCE (SIZE (1..63)) OF SEQUENCE { style INTEGER, name Name, format INTEGER, ... }
Flag ::= ENUMERATED { true, ... }
Id32 ::= INTEGER (0..4294967295)
Id16 ::= INTEGER (1..65535, ...)
Plmn ::= OCTET STRING (SIZE (3))

Cell ::= CHOICE { nr NrCell, eutra EutraCell, ... }
NrCell ::= SEQUENCE { plmn Plmn, id BIT STRING (SIZE (36)), ... }
EutraCell ::= SEQUENCE { plmn Plmn, id BIT STRING (SIZE (28)), ... }

Ue ::= CHOICE {
    gnb SEQUENCE {
        amfUeNgapId NgapId,
        guami Guami,
        f1apIds SEQUENCE (SIZE (1..4)) OF IdItem OPTIONAL,
        e1apIds SEQUENCE (SIZE (1..65535)) OF IdItem OPTIONAL,
        ranUeId RanUeId OPTIONAL,
        xnapId Id32 OPTIONAL,
        node Gnb OPTIONAL,
        ...
    },
    gnbDu SEQUENCE { f1apId Id32, ranUeId RanUeId OPTIONAL, ... },
    gnbCuUp SEQUENCE { e1apId Id32, ranUeId RanUeId OPTIONAL, ... },
    ngEnb SEQUENCE {
        amfUeNgapId NgapId, guami Guami, w1apId Id32 OPTIONAL, xnapId Id32 OPTIONAL, node NgEnb OPTIONAL, ...
    },
    ngEnbDu SEQUENCE { w1apId Id32, ... },
    enGnb SEQUENCE {
        x2apId INTEGER (0..4095),
        x2apExtension INTEGER (0..4095, ...) OPTIONAL,
        node Enb,
        f1apId Id32 OPTIONAL,
        e1apIds SEQUENCE (SIZE (1..65535)) OF IdItem OPTIONAL,
        ranUeId RanUeId OPTIONAL,
        ...
    },
    enb SEQUENCE {
        mmeUeS1apId Id32,
        gummei Gummei,
        x2apId INTEGER (0..4095) OPTIONAL,
        x2apExtension INTEGER (0..4095, ...) OPTIONAL,
        node Enb OPTIONAL,
        ...
    },
    ...
}
NgapId ::= INTEGER (0..1099511627775)
RanUeId ::= OCTET STRING (SIZE (8))
IdItem ::= SEQUENCE { id Id32, ... }
Guami ::= SEQUENCE {
    plmn Plmn, region BIT STRING (SIZE (8)), set BIT STRING (SIZE (10)), pointer BIT STRING (SIZE (6)), ...
}
Gummei ::= SEQUENCE { plmn Plmn, group OCTET STRING (SIZE (2)), code OCTET STRING (SIZE (1)), ... }
Gnb ::= SEQUENCE { plmn Plmn, id CHOICE { gnb BIT STRING (SIZE (22..32)), ... }, ... }
NgEnb ::= SEQUENCE { plmn Plmn, id CHOICE { macro Bits20, short Bits18, long Bits21, ... }, ... }
Enb ::= SEQUENCE { plmn Plmn, id CHOICE { macro Bits20, home BIT STRING (SIZE (28)), ... }, ... }
Bits18 ::= BIT STRING (SIZE (18))
Bits20 ::= BIT STRING (SIZE (20))
Bits21 ::= BIT STRING (SIZE (21))
"""

_MEANINGS = {
    "Trigger": "event trigger",
    "Definition": "action definition",
    "Header": "indication header",
    "ShortHeader": "indication header",
    "Message": "indication message",
    "ControlHeader": "control header",
    "ControlMessage": "control message",
    "Function": "RAN function definition",
}


class Codec:
    """One service model's types. Additions that are not declared are skipped."""

    def __init__(self, title: str, *types: str, repeating: Collection[str] = ()) -> None:
        self._title = title
        self._module = PerModule(COMMON_TYPES, *types, repeating=repeating)

    def encode(self, name: str, value: Asn) -> bytes:
        """Ranges are not checked again: the spec's models have done that."""
        try:
            return self._module.encode(name, value, check=False)
        except Exception as error:
            raise E2smError(f"cannot encode an {self._title} {_MEANINGS[name]}: {error}") from error

    def decode(self, name: str, data: bytes, session: Session | None = None) -> Asn:
        """Also raises OutOfSteps. Another model's bytes can decode by chance, but rarely to their very end."""
        value, rest = self.decode_start(name, data, session)
        if rest.strip(b"\0"):  # some encoders pad their output
            raise self._not_a(name, f"{len(rest)} octets are left over")
        return value

    def decode_start(self, name: str, data: bytes, session: Session | None = None) -> tuple[Asn, bytes]:
        """The value and the octets that follow it."""
        try:
            value, rest = self._module.read(name, data, session or Session())
        except OutOfSteps:
            raise
        except Exception as error:
            raise self._not_a(name, textwrap.shorten(str(error), 100)) from error
        if value.get("format") == (None, None):
            raise self._not_a(name, "its format is unknown")
        return value, rest

    def _not_a(self, name: str, reason: str) -> E2smError:
        return E2smError(f"not an {self._title} {_MEANINGS[name]}: {reason}")


def text(name: bytes) -> str:
    return name.decode(errors="replace")


def exactly(data: bytes, read: Callable[[], Payload]) -> Json | None:
    """The spec that `read` gives, if it encodes to these bytes: a model can say more than its spec can."""
    try:
        spec = read()
    except (E2smError, ValueError, KeyError, TypeError, AttributeError):  # an unknown choice decodes to None
        return None
    return spec.spelled() if spec.encode() == data else None
