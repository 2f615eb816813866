"""Messages to and from E2AP PDUs: the envelope, and which IEs each message has."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from submgr_core.e2ap.indications import usual_indication
from submgr_core.e2ap.messages import (
    ActionType,
    DeleteFailure,
    DeleteRequest,
    DeleteRequired,
    DeleteResponse,
    E2apError,
    ErrorIndication,
    Indication,
    Message,
    SubscriptionFailure,
    SubscriptionRequest,
    SubscriptionResponse,
)
from submgr_core.e2ap.values import Ie, RequiredForm, Values, field

__all__ = ["Codec", "RequiredForm"]

T = TypeVar("T")

# Outcome, procedure code, and the procedure's criticality in the standard.
_PROCEDURES: dict[type[Message], tuple[str, int, str]] = {
    SubscriptionRequest: ("initiating", 8, "reject"),
    SubscriptionResponse: ("successful", 8, "reject"),
    SubscriptionFailure: ("unsuccessful", 8, "reject"),
    DeleteRequest: ("initiating", 9, "reject"),
    DeleteResponse: ("successful", 9, "reject"),
    DeleteFailure: ("unsuccessful", 9, "reject"),
    DeleteRequired: ("initiating", 12, "ignore"),
    ErrorIndication: ("initiating", 2, "ignore"),
    Indication: ("initiating", 5, "ignore"),
}
_KINDS = {(outcome, code): kind for kind, (outcome, code, _) in _PROCEDURES.items()}
_VALUES = {version: Values(version) for version in (1, 2)}


class Codec:
    """A PDU does not say its version, and version 1 numbers causes and waits differently, so it must be chosen.
    Version 2 also reads and writes version 3."""

    def __init__(self, version: int = 2) -> None:
        if version not in (1, 2, 3):
            raise E2apError(f"E2AP version {version!r} is not supported: use 1, or 2 for versions 2 and 3")
        self.version = min(version, 2)
        self._values = _VALUES[self.version]

    def encode(self, message: Message, *, standard: bool = False, form: RequiredForm = RequiredForm.V2_03) -> bytes:
        """Criticalities are the Go Subscription Manager's, which its xApps know, unless `standard` is set. Nodes need
        the standard's: FlexRIC aborts on any other. `form` applies to a Delete Required."""
        try:
            outcome, code, criticality = _PROCEDURES[type(message)]
            # The envelope holds only our own constants and checked values.
            body = self._values.encode("Message", {"ies": self._fields(message, standard, form)}, check=False)
            procedure = {"code": code, "criticality": criticality if standard else "ignore", "value": body}
            return self._values.encode("Pdu", (outcome, procedure), check=False)
        except Exception as error:
            raise E2apError(f"cannot encode {type(message).__name__}: {error}") from error

    def decode(self, data: bytes) -> Message:
        """IEs may come in any order and with any criticality; unknown ones are skipped."""
        if indication := usual_indication(data):
            return indication
        what = "E2AP PDU"
        try:
            # Each number in the envelope fills its bits, so none can be out of range.
            outcome, procedure = self._values.decode("Pdu", data, check=False)
            if outcome is None:
                raise E2apError("it is of a kind that no known version defines")
            kind = _KINDS.get((outcome, procedure["code"]))
            if kind is None:
                raise E2apError(f"the {outcome} message of procedure {procedure['code']} is not supported")
            what = kind.__name__
            body = self._values.decode("Message", procedure["value"], check=False)
            return self._message(kind, _Received(body["ies"]))
        except Exception as error:
            raise E2apError(f"cannot decode {what}: {error}") from error

    def _fields(self, message: Message, standard: bool, form: RequiredForm) -> list[dict[str, Any]]:
        values = self._values
        if isinstance(message, DeleteRequired):
            return [field(form.value[0], "ignore", values.encode_required(message.subscriptions, form))]
        fields = []
        lenient = "ignore" if standard else "reject"

        def add(ie: Ie, name: str, value: object) -> None:
            if value is not None:
                fields.append(field(ie, "reject", values.encode(name, value)))

        if isinstance(message, ErrorIndication):
            add(Ie.TRANSACTION_ID, "TransactionId", message.transaction_id)
        if not isinstance(message, ErrorIndication) and None in (message.instance_id, message.ran_function_id):
            raise E2apError("it needs an instance id and a RAN function id")
        if message.instance_id is not None:
            add(Ie.REQUEST_ID, "RequestId", {"requestor": message.requestor_id, "instance": message.instance_id})
        add(Ie.RAN_FUNCTION_ID, "RanFunctionId", message.ran_function_id)

        match message:
            case SubscriptionRequest():
                details = values.encode_details(bytes(message.event_trigger), tuple(message.actions))
                fields.append(field(Ie.DETAILS, "reject", details))
                add(Ie.START_TIME, "Time", message.start_time)
                add(Ie.END_TIME, "Time", message.end_time)
            case SubscriptionResponse():
                fields.append(field(Ie.ADMITTED, "reject", values.encode_admitted(message.admitted, lenient)))
                if message.not_admitted is not None:
                    refused = values.encode_not_admitted(message.not_admitted, lenient)
                    fields.append(field(Ie.NOT_ADMITTED, "reject", refused))
            case SubscriptionFailure() if self.version == 1:
                if message.not_admitted is None:
                    raise E2apError("version 1 needs the actions that were not admitted")
                refused = values.encode_not_admitted(message.not_admitted, lenient)
                fields.append(field(Ie.NOT_ADMITTED, "reject", refused))
            case SubscriptionFailure():
                if message.cause is None:
                    raise E2apError("version 2 needs a cause")
                fields.append(field(Ie.CAUSE, "reject", values.encode_cause(message.cause)))
            case DeleteFailure():
                fields.append(field(Ie.CAUSE, lenient, values.encode_cause(message.cause)))
            case ErrorIndication() if message.cause is not None:
                fields.append(field(Ie.CAUSE, "ignore", values.encode_cause(message.cause)))
            case Indication():
                add(Ie.ACTION_ID, "ActionId", message.action_id)
                add(Ie.SEQUENCE_NUMBER, "SequenceNumber", message.sequence_number)
                add(Ie.INDICATION_TYPE, "IndicationType", str(message.type))
                add(Ie.INDICATION_HEADER, "Octets", message.header)
                add(Ie.INDICATION_MESSAGE, "Octets", message.message)
                add(Ie.CALL_PROCESS_ID, "Octets", message.call_process_id)

        if isinstance(message, SubscriptionFailure | DeleteFailure | ErrorIndication) and message.diagnostics:
            fields.append(field(Ie.DIAGNOSTICS, "ignore", values.encode_diagnostics(message.diagnostics)))
        return fields

    def _message(self, kind: type[Message], ies: "_Received") -> Message:
        values = self._values

        def plain(name: str) -> Callable[[bytes], Any]:
            return partial(values.decode, name)

        if kind is DeleteRequired:
            ie = Ie.SUBMGR_REQUIRED if Ie.SUBMGR_REQUIRED in ies else Ie.REQUIRED
            return DeleteRequired(ies.need(ie, partial(values.decode_required, ie)))
        if kind is ErrorIndication:
            request = ies.get(Ie.REQUEST_ID, plain("RequestId")) or {}
            return ErrorIndication(
                request.get("requestor"),
                request.get("instance"),
                ies.get(Ie.RAN_FUNCTION_ID, plain("RanFunctionId")),
                ies.get(Ie.CAUSE, values.decode_cause),
                ies.get(Ie.TRANSACTION_ID, plain("TransactionId")),
                ies.get(Ie.DIAGNOSTICS, values.decode_diagnostics),
            )

        request = ies.need(Ie.REQUEST_ID, plain("RequestId"))
        ids = request["requestor"], request["instance"], ies.need(Ie.RAN_FUNCTION_ID, plain("RanFunctionId"))
        if kind is SubscriptionResponse:
            admitted = ies.need(Ie.ADMITTED, values.decode_admitted)
            return SubscriptionResponse(*ids, admitted, ies.get(Ie.NOT_ADMITTED, values.decode_not_admitted))
        if kind is DeleteResponse:
            return DeleteResponse(*ids)
        if kind is DeleteRequest:
            return DeleteRequest(*ids)
        if kind is SubscriptionRequest:
            times = ies.get(Ie.START_TIME, plain("Time")), ies.get(Ie.END_TIME, plain("Time"))
            return SubscriptionRequest(*ids, *ies.need(Ie.DETAILS, values.decode_details), *times)
        if kind is Indication:
            return Indication(
                *ids,
                ies.need(Ie.ACTION_ID, plain("ActionId")),
                ies.need(Ie.INDICATION_HEADER, plain("Octets")),
                ies.need(Ie.INDICATION_MESSAGE, plain("Octets")),
                ActionType(ies.need(Ie.INDICATION_TYPE, plain("IndicationType"))),
                ies.get(Ie.SEQUENCE_NUMBER, plain("SequenceNumber")),
                ies.get(Ie.CALL_PROCESS_ID, plain("Octets")),
            )

        diagnostics = ies.get(Ie.DIAGNOSTICS, values.decode_diagnostics)
        if kind is DeleteFailure:
            return DeleteFailure(*ids, ies.need(Ie.CAUSE, values.decode_cause), diagnostics)
        ours, theirs = (Ie.NOT_ADMITTED, Ie.CAUSE) if self.version == 1 else (Ie.CAUSE, Ie.NOT_ADMITTED)
        if ours not in ies and theirs in ies:
            spoken = "2 or later" if self.version == 1 else "1"
            raise E2apError(f"the node seems to speak E2AP version {spoken}, but version {self.version} is set")
        if self.version == 1:
            return SubscriptionFailure(*ids, None, ies.need(ours, values.decode_not_admitted), diagnostics)
        return SubscriptionFailure(*ids, ies.need(ours, values.decode_cause), None, diagnostics)


class _Received:
    """The unopened IEs of one message, by id."""

    def __init__(self, fields: list[dict[str, Any]]) -> None:
        self._values: dict[int, list[bytes]] = {}
        for item in fields:
            self._values.setdefault(item["id"], []).append(bytes(item["value"]))

    def __contains__(self, ie: Ie) -> bool:
        return ie in self._values

    def need(self, ie: Ie, decode: Callable[[bytes], T]) -> T:
        found = self._values.get(ie, [])
        if len(found) != 1:
            raise E2apError(f"IE {ie:d} ({ie.name}) is {'repeated' if found else 'missing'}")
        return decode(found[0])

    def get(self, ie: Ie, decode: Callable[[bytes], T]) -> T | None:
        return self.need(ie, decode) if ie in self._values else None
