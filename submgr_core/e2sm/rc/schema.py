"""The ASN.1 of E2SM-RC 1.03. Versions 1.02 to 5.00 agree with it but for on-demand reports, and add after markers."""

from submgr_core.e2sm.codec import Codec
from submgr_core.e2sm.model import Asn
from submgr_core.per import Session

CODEC = Codec(
    "E2SM-RC",
    """
ParameterId ::= INTEGER (1..4294967295, ...)
ChangeId ::= INTEGER (1..512, ...)
Truth ::= ENUMERATED { true, false, ... }
Value ::= CHOICE {
    boolean BOOLEAN, integer INTEGER, real REAL, bits BIT STRING, octets OCTET STRING, text OCTET STRING, ...
}
Parameter ::= SEQUENCE {
    id ParameterId,
    typed CHOICE {
        key SEQUENCE { value Value, ... },
        plain SEQUENCE { value Value OPTIONAL, ... },
        structure SEQUENCE { structure Structure, ... },
        list SEQUENCE { list SEQUENCE { items SEQUENCE (SIZE (1..65535)) OF Structure, ... }, ... },
        ...
    },
    ...
}
Structure ::= SEQUENCE { parameters SEQUENCE (SIZE (1..65535)) OF Parameter OPTIONAL, ... }
Parameters ::= SEQUENCE (SIZE (1..65535)) OF Parameter
AnyParameters ::= SEQUENCE (SIZE (0..65535)) OF Parameter

Nested ::= SEQUENCE { kind CHOICE { list Members, structure Members, ... }, ... }
Members ::= SEQUENCE {
    items SEQUENCE (SIZE (1..65535)) OF SEQUENCE { id ParameterId, name Name, nested Nested OPTIONAL, ... }, ...
}
Wanted ::= SEQUENCE (SIZE (1..65535)) OF SEQUENCE { id ParameterId, ..., nested Nested OPTIONAL }
OfferedItem ::= SEQUENCE { id ParameterId, name Name, ..., nested Nested OPTIONAL }
Offered ::= SEQUENCE (SIZE (1..65535)) OF OfferedItem

Tests ::= SEQUENCE (SIZE (1..255)) OF Test
Test ::= SEQUENCE {
    id ParameterId,
    kind CHOICE {
        list SEQUENCE { tests SEQUENCE (SIZE (1..65535)) OF Test, ... },
        structure SEQUENCE { tests SEQUENCE (SIZE (1..65535)) OF Test, ... },
        key SEQUENCE { value Value, ... },
        plain SEQUENCE {
            condition CHOICE {
                comparison ENUMERATED { equal, difference, greaterthan, lessthan, contains, startsWith, ... },
                presence ENUMERATED { present, configured, rollover, nonZero, ... },
                ...
            },
            value Value OPTIONAL,
            orNext Truth OPTIONAL,
            ...
        },
        ...
    },
    ...
}
Group ::= SEQUENCE { tests Tests, ... }
UeFilter ::= SEQUENCE {
    items SEQUENCE (SIZE (1..65535)) OF SEQUENCE {
        id Id16,
        kind CHOICE { one SEQUENCE { ue Ue, tests Tests OPTIONAL, ... }, group Group, ... },
        orNext Truth OPTIONAL,
        ...
    },
    ...
}
CellFilter ::= SEQUENCE {
    items SEQUENCE (SIZE (1..65535)) OF SEQUENCE {
        id Id16, kind CHOICE { one SEQUENCE { cell Cell, ... }, group Group, ... }, orNext Truth OPTIONAL, ...
    },
    ...
}

Trigger ::= SEQUENCE {
    format CHOICE {
        messages SEQUENCE { items SEQUENCE (SIZE (1..65535)) OF MessageEvent, ues UeFilter OPTIONAL, ... },
        breakpoint SEQUENCE { process Id16, id Id16, tests Tests OPTIONAL, ues UeFilter OPTIONAL, ... },
        nodeChanges SEQUENCE {
            items SEQUENCE (SIZE (1..65535)) OF SEQUENCE {
                id Id16, change ChangeId, cells CellFilter OPTIONAL, orNext Truth OPTIONAL, ...
            },
            ...
        },
        ueChanges SEQUENCE { items SEQUENCE (SIZE (1..65535)) OF UeChange, ... },
        onDemand SEQUENCE { now Flag, ues UeFilter OPTIONAL, cells CellFilter OPTIONAL, ... },
        ...
    },
    ...
}
MessageEvent ::= SEQUENCE {
    id Id16,
    kind CHOICE {
        interface SEQUENCE {
            type ENUMERATED { ng, xn, f1, e1, s1, x2, w1, ... },
            peer Peer OPTIONAL,
            message SEQUENCE {
                procedure INTEGER, outcome ENUMERATED { initiating, successful, unsuccessful, ... }, ...
            } OPTIONAL,
            ...
        },
        rrc SEQUENCE {
            message SEQUENCE { channel CHOICE { lte LteChannel, nr NrChannel, ... }, id INTEGER, ... }, ...
        },
        ...
    },
    direction ENUMERATED { incoming, outgoing, ... } OPTIONAL,
    ues UeFilter OPTIONAL,
    events SEQUENCE {
        items SEQUENCE (SIZE (1..65535)) OF SEQUENCE { id Id16, orNext Truth OPTIONAL, ... }, ...
    } OPTIONAL,
    orNext Truth OPTIONAL,
    ...
}
NrChannel ::= ENUMERATED { bcch-bch, bcch-dl-sch, dl-ccch, dl-dcch, pcch, ul-ccch, ul-ccch1, ul-dcch, ... }
LteChannel ::= ENUMERATED {
    bcch-bch, bcch-bch-mbms, bcch-dl-sch, bcch-dl-sch-br, bcch-dl-sch-mbms, mcch, pcch, dl-ccch, dl-dcch, ul-ccch,
    ul-dcch, sc-mcch, ...
}
Peer ::= CHOICE {
    ng SEQUENCE { guami Guami, ... },
    xn SEQUENCE { node CHOICE { gnb Gnb, ngEnb NgEnb, ... }, ... },
    f1 SEQUENCE { node Gnb, unit UnitId, ... },
    e1 SEQUENCE { node Gnb, unit UnitId, ... },
    s1 SEQUENCE { gummei Gummei, ... },
    x2 SEQUENCE { node CHOICE { enb Enb, enGnb Gnb, ... }, ... },
    w1 SEQUENCE { node NgEnb, unit UnitId, ... },
    ...
}
UnitId ::= INTEGER (0..68719476735)
UeChange ::= SEQUENCE {
    id Id16,
    kind CHOICE {
        rrcStates SEQUENCE {
            items SEQUENCE (SIZE (1..8)) OF SEQUENCE {
                state ENUMERATED { connected, inactive, idle, any, ... }, orNext Truth OPTIONAL, ...
            },
            ...
        },
        idChange SEQUENCE { change ChangeId, ... },
        layer2 Group,
        ...
    },
    ues UeFilter OPTIONAL,
    orNext Truth OPTIONAL,
    ...
}

Definition ::= SEQUENCE {
    style INTEGER,
    format CHOICE {
        report SEQUENCE { parameters Wanted, ... },
        policy SEQUENCE {
            items SEQUENCE (SIZE (1..65535)) OF SEQUENCE {
                action SEQUENCE { id Id16, parameters Parameters OPTIONAL, ... }, tests Tests OPTIONAL, ...
            },
            ...
        },
        insert SEQUENCE { indication Id16, parameters Wanted, ue Ue OPTIONAL, ... },
        ...,
        inserts SEQUENCE {
            styles SEQUENCE (SIZE (1..63)) OF SEQUENCE {
                style INTEGER,
                indications SEQUENCE (SIZE (1..63)) OF SEQUENCE { indication Id16, parameters Wanted, ... },
                ...
            },
            ue Ue OPTIONAL,
            ...
        }
    },
    ...
}

Header ::= SEQUENCE {
    format CHOICE {
        report SEQUENCE { condition Id16 OPTIONAL, ... },
        insert SEQUENCE { ue Ue, style INTEGER, indication Id16, ... },
        ...,
        inserts SEQUENCE { condition Id16 OPTIONAL, ue Ue OPTIONAL, ... }
    },
    ...
}
Message ::= SEQUENCE {
    format CHOICE {
        parameters SEQUENCE { parameters Parameters, ... },
        byUe SEQUENCE { ues SEQUENCE (SIZE (1..65535)) OF SEQUENCE { ue Ue, parameters Parameters, ... }, ... },
        cells SEQUENCE {
            cells SEQUENCE (SIZE (1..65535)) OF SEQUENCE {
                cell Cell, context OCTET STRING OPTIONAL, deleted BOOLEAN OPTIONAL, neighbours Neighbours OPTIONAL, ...
            },
            ...
        },
        onDemand SEQUENCE {
            ues SEQUENCE (SIZE (0..65535)) OF SEQUENCE { ue Ue, context OCTET STRING OPTIONAL, cell Cell, ... },
            cells SEQUENCE (SIZE (0..65535)) OF SEQUENCE {
                cell Cell, context OCTET STRING OPTIONAL, neighbours Neighbours OPTIONAL, ...
            },
            ...
        },
        insert SEQUENCE { parameters AnyParameters, ... },
        ...,
        inserts SEQUENCE {
            styles SEQUENCE (SIZE (1..63)) OF SEQUENCE {
                style INTEGER,
                indications SEQUENCE (SIZE (1..63)) OF SEQUENCE { indication Id16, parameters AnyParameters, ... },
                ...
            },
            ...
        }
    },
    ...
}
Neighbours ::= SEQUENCE {
    pci CHOICE { nr NrPci, eutra EutraPci, ... },
    arfcn CHOICE { nr NrArfcn, eutra INTEGER (0..65535), ... },
    items SEQUENCE (SIZE (1..65535)) OF CHOICE {
        nr SEQUENCE {
            cell NrCell,
            pci NrPci,
            tac OCTET STRING (SIZE (3)),
            mode ENUMERATED { fdd, tdd, ... },
            frequency SEQUENCE {
                arfcn NrArfcn,
                bands SEQUENCE (SIZE (1..32)) OF SEQUENCE {
                    band Band, supplementary SEQUENCE (SIZE (0..32)) OF SEQUENCE { band Band, ... }, ...
                },
                shifted ENUMERATED { false, true, ... } OPTIONAL,
                ...
            },
            linked Truth,
            validated Truth,
            version Id16,
            ...
        },
        eutra SEQUENCE {
            cell EutraCell,
            pci EutraPci,
            arfcn INTEGER (0..65535),
            tac OCTET STRING (SIZE (2)),
            linked Truth,
            validated Truth,
            version Id16,
            ...
        },
        ...
    },
    ...
}
NrPci ::= INTEGER (0..1007)
EutraPci ::= INTEGER (0..503, ...)
NrArfcn ::= SEQUENCE { number INTEGER (0..3279165), ... }
Band ::= INTEGER (1..1024, ...)

ControlHeader ::= SEQUENCE {
    format CHOICE {
        single SEQUENCE {
            ue Ue, style INTEGER, action Id16, decision ENUMERATED { accept, reject, ... } OPTIONAL, ...
        },
        ...
    },
    ...
}
ControlMessage ::= SEQUENCE { format CHOICE { single SEQUENCE { parameters AnyParameters, ... }, ... }, ... }

Function ::= SEQUENCE {
    name FunctionName,
    trigger SEQUENCE {
        styles TriggerStyles,
        layer2 Offered OPTIONAL,
        processes SEQUENCE (SIZE (1..65535)) OF SEQUENCE { id Id16, name Name, breakpoints Actions, ... } OPTIONAL,
        ues Offered OPTIONAL,
        cells Offered OPTIONAL,
        ...
    } OPTIONAL,
    report SEQUENCE {
        styles SEQUENCE (SIZE (1..63)) OF SEQUENCE {
            style INTEGER, name Name, trigger INTEGER,
            format INTEGER, headerFormat INTEGER, messageFormat INTEGER,
            parameters Offered OPTIONAL,
            ...
        },
        ...
    } OPTIONAL,
    insert SEQUENCE {
        styles SEQUENCE (SIZE (1..63)) OF SEQUENCE {
            style INTEGER, name Name, trigger INTEGER, format INTEGER,
            actions Actions OPTIONAL,
            headerFormat INTEGER, messageFormat INTEGER, processFormat INTEGER,
            ...
        },
        ...
    } OPTIONAL,
    control SEQUENCE {
        styles SEQUENCE (SIZE (1..63)) OF SEQUENCE {
            style INTEGER, name Name,
            actions Actions OPTIONAL,
            headerFormat INTEGER, messageFormat INTEGER, processFormat INTEGER OPTIONAL, outcomeFormat INTEGER,
            outcomes SEQUENCE (SIZE (1..255)) OF OfferedItem OPTIONAL,
            ...
        },
        ...
    } OPTIONAL,
    policy SEQUENCE {
        styles SEQUENCE (SIZE (1..63)) OF SEQUENCE {
            style INTEGER, name Name, trigger INTEGER,
            actions SEQUENCE (SIZE (1..65535)) OF SEQUENCE {
                id Id16, name Name, format INTEGER, parameters Offered OPTIONAL, conditions Offered OPTIONAL, ...
            } OPTIONAL,
            ...
        },
        ...
    } OPTIONAL,
    ...
}
Actions ::= SEQUENCE (SIZE (1..65535)) OF SEQUENCE { id Id16, name Name, parameters Offered OPTIONAL, ... }
""",
)

TRIGGER_STYLES = {"messages": 1, "breakpoint": 2, "nodeChanges": 3, "ueChanges": 4, "onDemand": 5}
_ON_DEMAND_SINCE_VERSION_5 = b"\x20"  # the format has no content there


def decode_trigger(data: bytes, session: Session) -> Asn:
    return CODEC.decode("Trigger", data + b"\0" if data == _ON_DEMAND_SINCE_VERSION_5 else data, session)


def decode_definition(data: bytes, session: Session) -> Asn:
    return CODEC.decode("Definition", data, session)
