"""The ASN.1 of E2SM-KPM, as far as we read or write it. Additions that are not declared are skipped."""

import textwrap
from typing import Any

from submgr_core.e2sm.model import E2smError
from submgr_core.per import PerModule

OIDS = {version: f"1.3.6.1.4.1.53148.1.{version}.2.2" for version in range(1, 7)}

# The standard's PrintableString is declared as IA5String: the bits are the same in aligned PER,
# and measurement names with an underscore, which 3GPP defines and nodes send, are not refused.
_MODULE = PerModule("""
Name ::= IA5String (SIZE (1..150, ...))
Period ::= INTEGER (1..4294967295)
Flag ::= ENUMERATED { true, ... }
Id32 ::= INTEGER (0..4294967295)
Id16 ::= INTEGER (1..65535, ...)
Plmn ::= OCTET STRING (SIZE (3))

Trigger ::= SEQUENCE { format CHOICE { periodic SEQUENCE { period Period, ... }, ... }, ... }

Definition ::= SEQUENCE {
    style INTEGER,
    format CHOICE {
        node Wanted,
        oneUe SEQUENCE { ue Ue, wanted Wanted, ... },
        conditional SEQUENCE {
            measurements SEQUENCE (SIZE (1..65535)) OF SEQUENCE { type Type, conditions Conditions, ... },
            period Period,
            cell Cell OPTIONAL,
            ...
        },
        ...,
        matchingUes SEQUENCE {
            conditions SEQUENCE (SIZE (1..32768)) OF SEQUENCE { test Test, ..., orNext Flag OPTIONAL },
            wanted Wanted,
            ...
        },
        listedUes SEQUENCE { ues SEQUENCE (SIZE (2..65535)) OF UeItem, wanted Wanted, ... }
    },
    ...
}
Wanted ::= SEQUENCE { measurements Measurements, period Period, cell Cell OPTIONAL, ... }
Measurements ::= SEQUENCE (SIZE (1..65535)) OF SEQUENCE {
    type Type, labels SEQUENCE (SIZE (1..2147483647)) OF SEQUENCE { label Label, ... }, ...
}
Type ::= CHOICE { name Name, id INTEGER (1..65536, ...), ... }
Label ::= SEQUENCE {
    none Flag OPTIONAL,
    plmn Plmn OPTIONAL,
    slice SEQUENCE { sst OCTET STRING (SIZE (1)), sd OCTET STRING (SIZE (3)) OPTIONAL, ... } OPTIONAL,
    fiveQi INTEGER (0..255, ...) OPTIONAL,
    qfi INTEGER (0..63, ...) OPTIONAL,
    qci INTEGER (0..255) OPTIONAL, qciMax INTEGER (0..255) OPTIONAL, qciMin INTEGER (0..255) OPTIONAL,
    arpMax INTEGER (1..15, ...) OPTIONAL, arpMin INTEGER (1..15, ...) OPTIONAL,
    bitrateRange Id16 OPTIONAL,
    mimoLayer Id16 OPTIONAL,
    sum Flag OPTIONAL,
    binX Id16 OPTIONAL, binY Id16 OPTIONAL, binZ Id16 OPTIONAL,
    override Flag OPTIONAL,
    edge ENUMERATED { start, end, ... } OPTIONAL,
    min Flag OPTIONAL, max Flag OPTIONAL, avg Flag OPTIONAL,
    ...
}
Cell ::= CHOICE {
    nr SEQUENCE { plmn Plmn, id BIT STRING (SIZE (36)), ... },
    eutra SEQUENCE { plmn Plmn, id BIT STRING (SIZE (28)), ... },
    ...
}
Conditions ::= SEQUENCE (SIZE (1..32768)) OF SEQUENCE {
    condition CHOICE { label Label, test Test, ... }, orNext Flag OPTIONAL, ...
}
Test ::= SEQUENCE {
    type CHOICE {
        gBR Flag, aMBR Flag, isStat Flag, isCatM Flag, rSRP Flag, rSRQ Flag,
        ...,
        ul-rSRP Flag, cQI Flag, fiveQI Flag, qCI Flag, sNSSAI Flag
    },
    operator ENUMERATED { equal, greaterthan, lessthan, contains, present, ... } OPTIONAL,
    value CHOICE {
        integer INTEGER, enumerated INTEGER, boolean BOOLEAN, bits BIT STRING, octets OCTET STRING, text IA5String, ...
    } OPTIONAL,
    ...
}

UeItem ::= SEQUENCE { ue Ue, ... }
Ue ::= CHOICE {
    gnb SEQUENCE {
        amfUeNgapId NgapId,
        guami Guami,
        f1apIds SEQUENCE (SIZE (1..4)) OF IdItem OPTIONAL,
        e1apIds SEQUENCE (SIZE (1..65535)) OF IdItem OPTIONAL,
        ranUeId RanUeId OPTIONAL,
        xnapId Id32 OPTIONAL,
        node SEQUENCE { plmn Plmn, id CHOICE { gnb BIT STRING (SIZE (22..32)), ... }, ... } OPTIONAL,
        ...
    },
    gnbDu SEQUENCE { f1apId Id32, ranUeId RanUeId OPTIONAL, ... },
    gnbCuUp SEQUENCE { e1apId Id32, ranUeId RanUeId OPTIONAL, ... },
    ngEnb SEQUENCE {
        amfUeNgapId NgapId,
        guami Guami,
        w1apId Id32 OPTIONAL,
        xnapId Id32 OPTIONAL,
        node SEQUENCE { plmn Plmn, id CHOICE { macro Bits20, short Bits18, long Bits21, ... }, ... } OPTIONAL,
        ...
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
        gummei SEQUENCE { plmn Plmn, group OCTET STRING (SIZE (2)), code OCTET STRING (SIZE (1)), ... },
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
Enb ::= SEQUENCE { plmn Plmn, id CHOICE { macro Bits20, home BIT STRING (SIZE (28)), ... }, ... }
Bits18 ::= BIT STRING (SIZE (18))
Bits20 ::= BIT STRING (SIZE (20))
Bits21 ::= BIT STRING (SIZE (21))

-- Four optional texts about the sender end the header. Declared as NULL, they are left unread.
Header ::= SEQUENCE {
    format CHOICE {
        timed SEQUENCE {
            time OCTET STRING (SIZE (8)),
            version NULL OPTIONAL, sender NULL OPTIONAL, senderType NULL OPTIONAL, vendor NULL OPTIONAL, ...
        },
        ...
    },
    ...
}
Message ::= SEQUENCE {
    format CHOICE {
        plain Measured,
        conditional SEQUENCE {
            records Records,
            measurements SEQUENCE (SIZE (1..65535)) OF SEQUENCE {
                type Type, conditions Conditions, ues SEQUENCE (SIZE (1..65535)) OF UeItem OPTIONAL, ...
            },
            period Period OPTIONAL,
            ...
        },
        ...,
        byUe SEQUENCE { ues SEQUENCE (SIZE (1..65535)) OF SEQUENCE { ue Ue, measured Measured, ... }, ... }
    },
    ...
}
Measured ::= SEQUENCE { records Records, measurements Measurements OPTIONAL, period Period OPTIONAL, ... }
Records ::= SEQUENCE (SIZE (1..65535)) OF SEQUENCE {
    values SEQUENCE (SIZE (1..2147483647)) OF CHOICE { integer Id32, real REAL, none NULL, ... },
    incomplete Flag OPTIONAL,
    ...
}

Function ::= SEQUENCE {
    name SEQUENCE { short Name, oid IA5String (SIZE (1..1000, ...)), description Name, instance INTEGER OPTIONAL, ... },
    triggers SEQUENCE (SIZE (1..63)) OF SEQUENCE { style INTEGER, name Name, format INTEGER, ... } OPTIONAL,
    styles SEQUENCE (SIZE (1..63)) OF SEQUENCE {
        style INTEGER,
        name Name,
        definitionFormat INTEGER,
        measurements SEQUENCE (SIZE (1..65535)) OF SEQUENCE { name Name, id INTEGER (1..65536, ...) OPTIONAL, ... },
        headerFormat INTEGER,
        messageFormat INTEGER,
        ...
    } OPTIONAL,
    ...
}
""")

_MEANINGS = {
    "Trigger": "event trigger",
    "Definition": "action definition",
    "Header": "indication header",
    "Message": "indication message",
    "Function": "RAN function definition",
}


def encode(name: str, value: object) -> bytes:
    try:
        return _MODULE.encode(name, value)
    except Exception as error:
        raise E2smError(f"cannot encode an E2SM-KPM {_MEANINGS[name]}: {error}") from error


def decode(name: str, data: bytes) -> Any:
    try:
        value = _MODULE.decode(name, data)
    except Exception as error:
        # asn1tools can list a whole alphabet in its message.
        reason = textwrap.shorten(str(error), 100)
        raise E2smError(f"not an E2SM-KPM {_MEANINGS[name]} of version 3 or later: {reason}") from error
    if value.get("format") == (None, None):
        raise E2smError(f"an E2SM-KPM {_MEANINGS[name]} of a format that we do not know")
    return value
