"""An E2AP codec that is cheap under load, where most messages differ from an earlier one only in the instance id."""

from dataclasses import replace
from functools import lru_cache

from submgr_core import e2ap

_REQUEST_ID_IE = bytes.fromhex("001d000500")
_REPEATING = e2ap.SubscriptionResponse | e2ap.DeleteResponse


class NodeCodec:
    """Writes the standard's criticalities, as a node does."""

    def __init__(self, codec: e2ap.Codec) -> None:
        self.version = codec.version
        self._codec = codec
        self._encoded = lru_cache(256)(self._encode)
        self._decoded = lru_cache(256)(codec.decode)

    def encode(self, message: e2ap.Message) -> bytes:
        if not isinstance(message, _REPEATING):
            return self._encode(message)
        data = self._encoded(replace(message, instance_id=0))
        at = _instance_id_offset(data)
        return data[:at] + message.instance_id.to_bytes(2) + data[at + 2 :] if at else self._encode(message)

    def decode(self, data: bytes) -> e2ap.Message:
        if at := _instance_id_offset(data):
            message = self._decoded(data[:at] + b"\0\0" + data[at + 2 :])
            if isinstance(message, e2ap.SubscriptionRequest | e2ap.DeleteRequest):
                return replace(message, instance_id=int.from_bytes(data[at : at + 2]))
        return self._codec.decode(data)

    def _encode(self, message: e2ap.Message) -> bytes:
        return self._codec.encode(message, standard=True)


def _instance_id_offset(pdu: bytes) -> int:
    """Where the instance id stands if the request id is the first IE; else 0."""
    first_ie = 7 if pdu[3:4] < b"\x80" else 8  # after a length of one or two octets
    return first_ie + 7 if len(pdu) >= first_ie + 9 and pdu.startswith(_REQUEST_ID_IE, first_ie) else 0
