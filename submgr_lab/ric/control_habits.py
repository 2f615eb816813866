"""How each flavour of node carries out a RIC Control. Each function gives what the node did, or raises Mistake."""

import re

from submgr_lab.ric.cell import Cell
from submgr_lab.ric.ric_control import Control, Mistake, Outcome, find

RC = 3
_QOS_MAPPING, _QUOTA, _HANDOVER = (1, 2), (2, 6), (3, 1)
"""A style and an action."""
_PLMN = re.compile(r"[0-9]{2}[0-9f][0-9]{3}")


def standard(control: Control, cell: Cell) -> str:
    if control.undecodable:
        raise Mistake(control.undecodable)
    if control.function != RC:
        raise Mistake(f"RAN function {control.function} is not RC, which is {RC}", cause="ran-function-id-invalid")
    if (control.style, control.action) == _QUOTA:
        return _quota(control, cell)
    if (control.style, control.action) == _HANDOVER:
        _known_ue(control, cell, "gnb")
        return _handover(control, octets=(8, 9))
    raise Mistake(_not_served(control), cause="action-not-supported")


def srsran(control: Control, cell: Cell, is_du: bool) -> str:
    """Its DU takes quotas, and its CU-CP handovers."""
    if control.undecodable:
        raise Mistake(control.undecodable, Outcome.SILENT)
    if control.function != RC:
        raise Mistake(f"RAN function {control.function} is not RC, which is {RC}", Outcome.SILENT)
    if (control.style, control.action) != (_QUOTA if is_du else _HANDOVER):
        raise Mistake(_not_served(control), Outcome.SILENT)
    if not is_du:
        _known_ue(control, cell, "gnb")
        return _handover(control, octets=(9,))
    if unknown := control.parameters.keys() - {1, 2, 3, *range(5, 14)}:
        raise Mistake(f"a PRB quota has no parameter {min(unknown)}", Outcome.SILENT)
    group, member = (find(control.parameters, 1, *path) for path in ((), (2, 3, 5)))
    if _has_leaf(group, (11, 12, 13)) or _has_leaf(member, (7, 8)):
        raise Mistake("a value of a PRB quota outside its structure 2 or 6", Outcome.ABORTED)
    if (plmn := find(member, 6, 7)) is not None and not _PLMN.fullmatch(str(plmn)):
        raise Mistake(f"a PLMN with invalid digits, {plmn}", Outcome.ABORTED)
    return _quota(control, cell)


def oai(control: Control) -> str:
    """What does not abort it is acknowledged, whether or not it does anything."""
    fatal = (
        control.undecodable
        or (control.function != RC and f"a RIC Control for RAN function {control.function}, which is not RC")
        or (not control.wants_ack and "a RIC Control that asks for no acknowledgement")
        or (control.has_decision and "a RIC Control with a decision in its header")
        or (control.style == 1 and _fatal_in_a_mapping(control))
    )
    if fatal:
        raise Mistake(fatal, Outcome.ABORTED)
    if (control.style, control.action) == _QOS_MAPPING:
        return "printed the QoS flow mapping, and changed nothing"
    if (control.style, control.action) != _HANDOVER:
        raise Mistake(_not_served(control), Outcome.ACKNOWLEDGED)
    try:
        return _handover(control, octets=(8,))
    except Mistake as mistake:
        raise Mistake(str(mistake), Outcome.ACKNOWLEDGED) from None


def _fatal_in_a_mapping(control: Control) -> str:
    if control.action != _QOS_MAPPING[1]:
        return f"action {control.action} of RC control style 1"
    flows = control.parameters.get(2)
    right = (
        isinstance(flows, list)
        and control.keys == [1, *[4] * len(flows)]
        and all(flow.get(4) in range(65) and flow.get(5) in (0, 1) for flow in flows)
    )
    return "" if right or not control.parameters else "a wrong key flag, range or nesting in a QoS flow mapping"


def _has_leaf(items: object, ids: tuple[int, ...]) -> bool:
    return any(find(items, id) is not None for id in ids)


def _not_served(control: Control) -> str:
    return f"the node does not serve action {control.action} of RC control style {control.style}"


def _known_ue(control: Control, cell: Cell, kind: str) -> int:
    if control.ue_kind != kind:
        raise Mistake(f"this control needs a UE id of the kind {kind}, not {control.ue_kind}")
    if (number := int(control.ue.partition("=")[2])) >= cell.ues:
        raise Mistake(f"the node has no UE with {control.ue}")
    return number


def _quota(control: Control, cell: Cell) -> str:
    """In spite of its name it bounds one UE, and only its first group counts."""
    ue, group = _known_ue(control, cell, "gnbDu"), find(control.parameters, 1, 2)
    least, most, dedicated = (find(group, id) for id in (11, 12, 13))
    if any(ratio not in range(101) for ratio in (least, most, dedicated)):
        raise Mistake("a PRB quota needs the percentages 11, 12 and 13 in structure 2 of list 1")
    if find(group, 3, 5, 6, 7) is None or find(group, 3, 5, 6, 8, 9) is None:
        raise Mistake("a PRB quota needs a member with a PLMN (3 > 5 > 6 > 7) and an SST (3 > 5 > 6 > 8 > 9)")
    cell.quotas[ue] = min(least, most), most
    return f"{control.ue} gets {min(least, most)}% to {most}% of the PRBs"


def _handover(control: Control, octets: tuple[int, ...]) -> str:
    target = find(control.parameters, 1, 2, 3, 4)
    if not isinstance(target, str) or len(target) // 2 not in octets:
        raise Mistake(f"a handover needs an NR CGI of {' or '.join(map(str, octets))} octets at 1 > 2 > 3 > 4")
    return f"queued the handover of {control.ue} to {target}; the lab's UEs stay where they are"
