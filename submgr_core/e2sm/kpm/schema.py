"""The ASN.1 of E2SM-KPM, as far as we read or write it, in the layouts that its versions have."""

from submgr_core.e2sm.codec import Codec
from submgr_core.e2sm.model import Asn, E2smError
from submgr_core.per import Session

_TYPES = """
Period ::= INTEGER (1..4294967295)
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
Measurements ::= SEQUENCE (SIZE (1..65535)) OF SEQUENCE { type Type, labels LabelList, ... }
Type ::= CHOICE { name Name, id INTEGER (1..65536, ...), ... }
LabelList ::= SEQUENCE (SIZE (1..2147483647)) OF SEQUENCE { label Label, ... }
Label ::= SEQUENCE {
    noLabel Flag OPTIONAL,
    plmn Plmn OPTIONAL,
    slice SEQUENCE { sst OCTET STRING (SIZE (1)), sd OCTET STRING (SIZE (3)) OPTIONAL, ... } OPTIONAL,
    fiveQI INTEGER (0..255, ...) OPTIONAL,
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
    ...,
    ssbIndex Id16 OPTIONAL, beamformingMode Id16 OPTIONAL, mimoMode INTEGER (1..2, ...) OPTIONAL,
    cell Cell OPTIONAL, beam CHOICE { ssb INTEGER (0..63), ... } OPTIONAL
}
Conditions ::= SEQUENCE (SIZE (1..32768)) OF Condition
LabelOrTest ::= CHOICE { label Label, test Test, ... }
TestType ::= CHOICE {
    gBR Flag, aMBR Flag, isStat Flag, isCatM Flag, rSRP Flag, rSRQ Flag,
    ...,
    ul-rSRP Flag, cQI Flag, fiveQI Flag, qCI Flag, sNSSAI Flag
}
Operator ::= ENUMERATED { equal, greaterthan, lessthan, contains, present, ... }
TestValue ::= CHOICE {
    integer INTEGER, enumerated INTEGER, boolean BOOLEAN, bits BIT STRING, octets OCTET STRING, text OCTET STRING, ...
}
UeItem ::= SEQUENCE { ue Ue, ... }
Ues ::= SEQUENCE (SIZE (1..65535)) OF UeItem

Message ::= SEQUENCE {
    format CHOICE {
        plain Measured,
        conditional SEQUENCE { records Records, measurements MatchedMeasurements, period Period OPTIONAL, ... },
        ...,
        byUe SEQUENCE { ues SEQUENCE (SIZE (1..65535)) OF SEQUENCE { ue Ue, measured Measured, ... }, ... }
    },
    ...
}
Measured ::= SEQUENCE { records Records, measurements Measurements OPTIONAL, period Period OPTIONAL, ... }
MatchedMeasurements ::= SEQUENCE (SIZE (1..65535)) OF SEQUENCE {
    type Type,
    conditions Conditions,
    ues Ues OPTIONAL,
    ...,
    periods SEQUENCE (SIZE (1..65535)) OF SEQUENCE { matched CHOICE { none Flag, ues Ues, ... }, ... } OPTIONAL
}
Records ::= SEQUENCE (SIZE (1..65535)) OF SEQUENCE {
    values SEQUENCE (SIZE (1..2147483647)) OF CHOICE { integer Id32, real REAL, none NULL, ... },
    incomplete Flag OPTIONAL,
    ...
}

Function ::= SEQUENCE {
    name FunctionName,
    triggers TriggerStyles OPTIONAL,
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
"""
# The time has four octets until version 2.03, and eight from 3.00.
_HEADERS = "".join(
    f"""{name} ::= SEQUENCE {{
        format CHOICE {{
            timed SEQUENCE {{
                time OCTET STRING (SIZE ({octets})),
                version OCTET STRING (SIZE (0..15, ...)) OPTIONAL,
                sender OCTET STRING (SIZE (0..400, ...)) OPTIONAL,
                senderType OCTET STRING (SIZE (0..8, ...)) OPTIONAL,
                vendor OCTET STRING (SIZE (0..32, ...)) OPTIONAL,
                ...
            }},
            ...
        }},
        ...
    }}
    """
    for name, octets in (("Header", 8), ("ShortHeader", 4))
)
_FULL_TEST = "Test ::= SEQUENCE { type TestType, operator Operator, value TestValue, ... }"
_TEST = "Test ::= SEQUENCE { type TestType, operator Operator OPTIONAL, value TestValue OPTIONAL, ... }"
# A sequence with one field and no extension marker has the bits of that field, so every layout has the same values.
_BARE_CONDITION = "Condition ::= SEQUENCE { condition LabelOrTest }"
_CONDITION = "Condition ::= SEQUENCE { condition LabelOrTest, orNext Flag OPTIONAL, ... }"


def _layout(test: str, condition: str) -> Codec:
    repeating = ("Measurements", "MatchedMeasurements", "LabelList", "Conditions", "Ue")
    return Codec("E2SM-KPM", _TYPES + _HEADERS, f"{test}\n{condition}", repeating=repeating)


LATEST = "v2.03"
LAYOUTS = {
    LATEST: _layout(_TEST, _CONDITION),
    "v2.02": _layout(_TEST, _BARE_CONDITION),
    "v2.01": _layout(_FULL_TEST, _BARE_CONDITION),
}
"""Only conditions differ. Version 2.00 has the layout of 2.01, and every later version that of 2.03."""
CODEC = LAYOUTS[LATEST]


def decode_trigger(data: bytes, session: Session) -> Asn:
    return CODEC.decode("Trigger", data, session)


def decode_definition(data: bytes, session: Session) -> Asn:
    """No field gives the version, so the latest layout that fits is taken, and added as `version`."""
    errors = []
    for version, codec in LAYOUTS.items():
        try:
            return codec.decode("Definition", data, session) | {"version": version}
        except E2smError as error:
            errors.append(error)
            if data[2:3] not in (b"\x03", b"\x04"):  # the style; only these two have conditions
                break
    raise errors[0]


def wanted(definition: Asn) -> Asn:
    """The part of an action definition with the measurements, the period and the cell."""
    body: Asn = definition["format"][1]
    part: Asn = body.get("wanted", body)
    return part
