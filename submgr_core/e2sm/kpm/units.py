"""The units of common measurements, as 3GPP TS 28.552 and E2SM-KPM define them. No node says which it uses, and some
differ: OAI gives DRB.RlcSduDelayDl in microseconds."""

UNITS = {
    **dict.fromkeys(("DRB.UEThpDl", "DRB.UEThpUl"), "kbit/s"),
    **dict.fromkeys(("DRB.AirIfDelayDl", "DRB.AirIfDelayUl", "DRB.RlcSduDelayDl", "DRB.RlcDelayUl"), "0.1 ms"),
    **dict.fromkeys(("DRB.PdcpSduVolumeDL", "DRB.PdcpSduVolumeUL"), "Mbit"),
    **dict.fromkeys(("DRB.RlcSduTransmittedVolumeDL", "DRB.RlcSduTransmittedVolumeUL"), "kbit"),
    **dict.fromkeys(("RRU.PrbTotDl", "RRU.PrbTotUl"), "%"),
    **dict.fromkeys(("RRU.PrbAvailDl", "RRU.PrbAvailUl", "RRU.PrbUsedDl", "RRU.PrbUsedUl"), "PRBs"),
    **dict.fromkeys(("RRC.ConnMean", "RRC.ConnMax", "DRB.MeanActiveUeDl", "DRB.MeanActiveUeUl"), "UEs"),
}
