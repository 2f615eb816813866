"""E2AP causes: the names of each version, and a text form that reads back exactly."""

import re
from dataclasses import dataclass

_V2: dict[str, tuple[str, ...]] = {
    "ricRequest": (
        "ran-function-id-invalid",
        "action-not-supported",
        "excessive-actions",
        "duplicate-action",
        "duplicate-event-trigger",
        "function-resource-limit",
        "request-id-unknown",
        "inconsistent-action-subsequent-action-sequence",
        "control-message-invalid",
        "ric-call-process-id-invalid",
        "control-timer-expired",
        "control-failed-to-execute",
        "system-not-ready",
        "unspecified",
        # Version 3 adds these after the extension marker.
        "ric-subscription-end-time-expired",
        "ric-subscription-end-time-invalid",
        "duplicate-ric-request-id",
        "eventTriggerNotSupported",
        "requested-information-unavailable",
        "invalid-information-request",
    ),
    "ricService": ("ran-function-not-supported", "excessive-functions", "ric-resource-limit"),
    "e2Node": ("e2node-component-unknown",),
    "transport": ("unspecified", "transport-resource-unavailable"),
    "protocol": (
        "transfer-syntax-error",
        "abstract-syntax-error-reject",
        "abstract-syntax-error-ignore-and-notify",
        "message-not-compatible-with-receiver-state",
        "semantic-error",
        "abstract-syntax-error-falsely-constructed-message",
        "unspecified",
    ),
    "misc": ("control-processing-overload", "hardware-failure", "om-intervention", "unspecified"),
}
_V1: dict[str, tuple[str, ...]] = {
    "ricRequest": (
        "ran-function-id-Invalid",
        *_V2["ricRequest"][1:4],
        "duplicate-event",
        *_V2["ricRequest"][5:9],
        "call-process-id-invalid",
        "unspecified",
    ),
    "ricService": ("function-not-required", *_V2["ricService"][1:]),
    "transport": _V2["transport"],
    "protocol": _V2["protocol"],
    "misc": _V2["misc"],
}

NAMES = {1: _V1, 2: _V2}
"""By version, the groups in wire order with the names of their values."""

ROOT_SIZES = {
    1: {group: len(names) for group, names in _V1.items()},
    2: {group: len(names) for group, names in _V2.items()} | {"ricRequest": 14},
}
"""By version, how many values of each group stand before the extension marker."""

_GROUPS = tuple(_V2)
_INDEXES = {
    (group, name): index for table in (_V1, _V2) for group, names in table.items() for index, name in enumerate(names)
}
_UNKNOWN = "unknown"
_TEXT = re.compile(r"(?P<group>\w+)/(?:(?P<number>\d{1,9})|(?P<name>[\w-]+)(?:\((?P<index>\d{1,9})\))?)", re.ASCII)


@dataclass(frozen=True, slots=True)
class Cause:
    """Why a node refused. `name` is None for a value we do not know; all is None for a group we do not know."""

    group: str | None
    index: int | None
    name: str | None

    @property
    def content(self) -> int:
        """The group's number as the Go Subscription Manager reports it to xApps; 0 if unknown."""
        return _GROUPS.index(self.group) + 1 if self.group in _GROUPS else 0

    def __str__(self) -> str:
        if self.group is None:
            return _UNKNOWN
        if self.name is None:
            return f"{self.group}/{self.index}"
        if _INDEXES.get((self.group, self.name)) == self.index:
            return f"{self.group}/{self.name}"
        # Version 1 has ricRequest/unspecified at another index than later versions.
        return f"{self.group}/{self.name}({self.index})"

    @classmethod
    def parse(cls, text: str) -> "Cause":
        """The inverse of `str`."""
        if text == _UNKNOWN:
            return cls(None, None, None)
        match = _TEXT.fullmatch(text)
        if match is None or match["group"] not in _GROUPS:
            raise ValueError(f"unknown E2AP cause {text!r}: expected GROUP/NAME with a group of {', '.join(_GROUPS)}")
        group, name = match["group"], match["name"]
        if name is None:
            return cls(group, int(match["number"]), None)
        if (group, name) not in _INDEXES:
            raise ValueError(f"unknown E2AP cause {text!r}: {group} has {', '.join(_V2[group])}")
        return cls(group, int(match["index"] or _INDEXES[group, name]), name)

    @classmethod
    def of(cls, content: int, value: int) -> "Cause":
        """The cause that the Go Subscription Manager reports with these two numbers."""
        if not 1 <= content <= len(_GROUPS) or value < 0:
            return cls(None, None, None)
        return cause_at(2, _GROUPS[content - 1], value)


def cause_at(version: int, group: str, index: int) -> Cause:
    names = NAMES[version][group]
    return Cause(group, index, names[index] if index < len(names) else None)
