"""The ASN.1 of the messages. Open types are declared as octet strings, which have the same bits in aligned PER,
so a message is encoded from the inside out and an unknown IE is simply never opened."""

from submgr_core.e2ap.cause import ROOT_SIZES
from submgr_core.e2ap.messages import TIMES_TO_WAIT
from submgr_core.per import PerModule

_TYPES = """
Pdu ::= CHOICE { initiating Procedure, successful Procedure, unsuccessful Procedure, ... }
Procedure ::= SEQUENCE { code INTEGER (0..255), criticality Criticality, value OCTET STRING }
Message ::= SEQUENCE { ies SEQUENCE (SIZE (0..65535)) OF Field, ... }
Field ::= SEQUENCE { id INTEGER (0..65535), criticality Criticality, value OCTET STRING }
Criticality ::= ENUMERATED { reject, ignore, notify }

RequestId ::= SEQUENCE { requestor INTEGER (0..65535), instance INTEGER (0..65535), ... }
RanFunctionId ::= INTEGER (0..4095)
ActionId ::= INTEGER (0..255)
TransactionId ::= INTEGER (0..255, ...)
SequenceNumber ::= INTEGER (0..65535)
IndicationType ::= ENUMERATED { report, insert, ... }
Time ::= OCTET STRING (SIZE (8))
Octets ::= OCTET STRING

Details ::= SEQUENCE { trigger OCTET STRING, actions SEQUENCE (SIZE (1..16)) OF Field, ... }
Action ::= SEQUENCE {
    id ActionId,
    type ENUMERATED { report, insert, policy, ... },
    definition OCTET STRING OPTIONAL,
    subsequent SEQUENCE { type ENUMERATED { continue, wait, ... }, timeToWait TimeToWait, ... } OPTIONAL,
    ...,
    order INTEGER (0..255, ...) OPTIONAL
}
AdmittedList ::= SEQUENCE (SIZE (1..16)) OF Field
Admitted ::= SEQUENCE { id ActionId, ... }
NotAdmittedList ::= SEQUENCE (SIZE (0..16)) OF Field
NotAdmitted ::= SEQUENCE { id ActionId, cause Cause, ... }

UnsizedRequiredList ::= SEQUENCE OF Field
SizedRequiredList ::= SEQUENCE (SIZE (1..1024)) OF Field
Required ::= SEQUENCE { request RequestId, function RanFunctionId, cause Cause, ... }

Diagnostics ::= SEQUENCE {
    code INTEGER (0..255) OPTIONAL,
    trigger ENUMERATED { initiating, successful, unsuccessful } OPTIONAL,
    criticality Criticality OPTIONAL,
    request RequestId OPTIONAL,
    ies SEQUENCE (SIZE (1..256)) OF FaultyIe OPTIONAL,
    ...
}
FaultyIe ::= SEQUENCE {
    criticality Criticality, id INTEGER (0..65535), error ENUMERATED { not-understood, missing, ... }, ...
}
"""


def _module(version: int) -> PerModule:
    times = ", ".join(TIMES_TO_WAIT if version == 1 else TIMES_TO_WAIT[1:])
    # A cause group is an extensible enumeration. This choice has the same bits and keeps the number of a new value.
    groups = ", ".join(
        f"{group} CHOICE {{ root INTEGER (0..{size - 1}), added INTEGER (0..127) }}"
        for group, size in ROOT_SIZES[version].items()
    )
    return PerModule(f"{_TYPES}\nTimeToWait ::= ENUMERATED {{ {times}, ... }}\nCause ::= CHOICE {{ {groups}, ... }}")


MODULES = {version: _module(version) for version in ROOT_SIZES}
