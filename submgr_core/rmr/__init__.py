"""The RIC Message Router's wire protocol on asyncio, compatible with librmr (SI95 over TCP)."""

from submgr_core.rmr.config import RmrConfig
from submgr_core.rmr.endpoint import RmrEndpoint
from submgr_core.rmr.frame import MAX_FRAME_BYTES, Frame, FrameDecoder, MessageType, NoRoute, RmrError
from submgr_core.rmr.table import RouteTable

__all__ = [
    "MAX_FRAME_BYTES",
    "Frame",
    "FrameDecoder",
    "MessageType",
    "NoRoute",
    "RmrConfig",
    "RmrEndpoint",
    "RmrError",
    "RouteTable",
]
