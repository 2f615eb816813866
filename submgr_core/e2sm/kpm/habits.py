"""What particular nodes do with a KPM request, where that is not what the standard says."""

from submgr_core.e2sm.model import Json, Offer


def _bins(first: int, last: int) -> Json:
    return {"first": first, "last": last}


def _mcs(tables: Json) -> list[Json]:
    """Layers, MCS tables and MCS indices. A report on all eight layers would pass 8 KiB."""
    return [{"binX": _bins(first, first + 3), "binY": tables, "binZ": _bins(0, 31)} for first in (1, 5)]


OAI_BINS: dict[str, list[Json]] = {
    "CARR.PDSCHMCSDist": _mcs(_bins(1, 3)),
    "CARR.PUSCHMCSDist": _mcs(_bins(0, 1)),
    "L1M.SS-RSRP": [{"binX": _bins(0, 127)}],
    "MR.NRScSSSINR": [{"binX": _bins(0, 127)}],
}
"""OAI reports these distributions only for the bins that it is asked for. Each entry is one request's label."""
OAI_CU_CP = ({"MR.NRScSSSINR"}, {"MR.NRScSSSINR", "RRC.ConnMean"})
"""All that OAI's CU-CP offers, which it does in style 1."""
_ONLY_SRSRAN_OFFERS = {"CQI", "RACH.PreambleDedCell", "DRB.PdcpReordDelayUl"}


def may_be_left_out(measurement: str, offer: Offer) -> bool:
    """srsRAN leaves a delay of 0 out of a record, though it lists the name."""
    return "Delay" in measurement and not offer.like_flexric


def like_srsran(offer: Offer) -> bool:
    """Such a node reports every UE, whatever slice is asked for."""
    return len(offer.by_style) == 5 and not _ONLY_SRSRAN_OFFERS.isdisjoint(offer.names("", 1))
