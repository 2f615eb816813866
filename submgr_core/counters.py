"""The subscription service's counters. A name that is listed here is served as the metric SUBMGR_NAME.

These are the Go Subscription Manager's, under the names that dashboards know. Faults are counted by `problems`."""

_NAMES = """
RestSubReqFromXapp RestSubRespToXapp RestSubFailToXapp RestReqRejDueE2Down RestSubNotifToXapp RestSubFailNotifToXapp
RestSubDelReqFromXapp RestSubDelRespToXapp RestSubDelFailToXapp
SubReqFromXapp SubRespToXapp SubFailToXapp SubDelReqFromXapp SubDelRespToXapp
SubReqToE2 SubReReqToE2 SubRespFromE2 PartialSubRespFromE2 SubFailFromE2 SubReqTimerExpiry
SubDelReqToE2 SubDelReReqToE2 SubDelRespFromE2 SubDelFailFromE2 SubDelReqTimerExpiry SubDelRequiredFromE2
RouteCreateFail RouteCreateUpdateFail RouteDeleteFail RouteDeleteUpdateFail
MergedSubscriptions UnmergedSubscriptions DuplicateE2SubReq
SDLWriteFailure SDLReadFailure SDLRemoveFailure
E2StateChangedToUp E2StateChangedToDown E2StateChangedToUnderReset
"""
counters = dict.fromkeys(_NAMES.split(), 0)
