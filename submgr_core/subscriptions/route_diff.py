"""The routes of one instance id as pure functions: what is wanted and what rtmgr holds go in, the next call comes out.

rtmgr keeps two things for an id. An *entry* routes all of the subscription's message types to one xApp, and rtmgr
accepts it only if that xApp is registered. A *line* routes the indications to any addresses, and overrides the entries.
RMR honours only one route for an id, so entries alone serve one xApp at most. Three rules follow:

1. While more than one xApp is wanted, a line names those that can be routed. It goes in before the entries change and
   out after they have, so no change of entries cuts anyone off.
2. rtmgr's refusal of an xApp is knowledge, not a failure. That xApp is left out, and everything else goes on.
3. Adding a single entry is cheap, but its push overrides the line. So it is used only where there is no line.
"""

from collections.abc import Set
from dataclasses import dataclass, field, replace
from enum import Enum, auto

Endpoints = frozenset[str]
NOBODY: Endpoints = frozenset()


@dataclass(frozen=True, slots=True)
class Wanted:
    entries: Endpoints = NOBODY
    unregistered: Endpoints = NOBODY
    """These get no entry; only a line reaches them."""

    @property
    def everyone(self) -> Endpoints:
        return self.entries | self.unregistered

    @property
    def needs_line(self) -> bool:
        return len(self.entries) > 1 or bool(self.unregistered)


class Certainty(Enum):
    """Whether rtmgr may hold more entries than those that we know of."""

    EXACT = auto()
    LISTED = auto()
    """Its table showed no more, but the table hides the entries of xApps that are no longer registered."""
    IN_DOUBT = auto()


@dataclass(frozen=True, slots=True)
class Held:
    """What rtmgr is known to hold for one id, and what it has said about the xApps that are wanted."""

    entries: Endpoints = NOBODY
    certainty: Certainty = Certainty.EXACT
    hidden: Endpoints = NOBODY
    """It may also have entries for these: its table has stopped showing them."""
    lines: frozenset[str] = frozenset()
    doubtful_lines: frozenset[str] = frozenset()
    """A call to add or remove one of these had no clear answer."""
    refused: Endpoints = NOBODY
    suspects: tuple[str, ...] = ()
    """rtmgr refuses a whole update without saying which xApp it does not know, so these are tried alone, in turn."""

    @property
    def possible_lines(self) -> frozenset[str]:
        return self.lines | self.doubtful_lines

    @property
    def reached(self) -> Endpoints:
        """Everyone whom an entry or a line names."""
        return self.entries.union(*map(named_by, self.possible_lines))


@dataclass(slots=True)
class Traits:
    """What is known of rtmgr, whatever the id."""

    has_lines: bool = True
    accepted: set[str] = field(default_factory=set)
    """The xApps for which it has held an entry. A line names no other, unless the allow-list has it."""


class Verb(Enum):
    ADD = auto()
    REMOVE = auto()
    REPLACE = auto()
    TRY = auto()
    """Replace the entries by one suspect's. The others come back with the next call; the line serves them meanwhile."""


@dataclass(frozen=True, slots=True)
class LineCall:
    verb: Verb
    line: str


@dataclass(frozen=True, slots=True)
class EntriesCall:
    verb: Verb
    entries: Endpoints
    """What rtmgr holds after the call."""


Call = LineCall | EntriesCall


def next_call(wanted: Wanted, held: Held, traits: Traits) -> Call | None:
    line = wanted_line(wanted, held, traits)
    if line and line not in held.lines:
        return LineCall(Verb.ADD, line)
    if call := _entries_call(wanted, held):
        return call
    # Any line that is left may be the one in force, so those that name the most wanted xApps go last.
    stale = sorted(held.possible_lines - {line}, key=lambda one: (len(named_by(one) & wanted.everyone), one))
    return LineCall(Verb.REMOVE, stale[0]) if stale else None


def wanted_line(wanted: Wanted, held: Held, traits: Traits) -> str:
    if not (wanted.needs_line and traits.has_lines):
        return ""
    return line_to(wanted.unregistered | ((wanted.entries & traits.accepted) - held.refused))


def receivers(wanted: Wanted, held: Held, traits: Traits) -> Endpoints:
    """The xApps whose routes are complete. rtmgr reorders its lines, so every line that it may hold must name them."""
    routed = held.entries | wanted.unregistered
    if not traits.has_lines:
        return routed  # Nothing more can be done, and status warns of it.
    if not held.lines:
        routed = held.entries if len(held.entries) == 1 else NOBODY
    return routed.intersection(*map(named_by, held.possible_lines))


def has_leftovers(wanted: Wanted, held: Held, traits: Traits) -> bool:
    """May rtmgr still hold a route to someone who no longer wants it?"""
    return (
        _must_replace(held, wanted.entries)
        or not held.entries <= wanted.entries
        or not held.possible_lines <= {wanted_line(wanted, held, traits)}
    )


def in_doubt(held: Held, call: Call) -> Held:
    """What is known while the call has no clear answer."""
    if isinstance(call, LineCall):
        return replace(held, lines=held.lines - {call.line}, doubtful_lines=held.doubtful_lines | {call.line})
    entries = held.entries if call.verb is Verb.TRY else held.entries & call.entries
    return replace(held, entries=entries, certainty=Certainty.IN_DOUBT)


def after_success(held: Held, call: Call) -> Held:
    if isinstance(call, LineCall):
        lines = held.lines | {call.line} if call.verb is Verb.ADD else held.lines - {call.line}
        return replace(held, lines=lines, doubtful_lines=held.doubtful_lines - {call.line})
    hidden = held.hidden - call.entries if call.verb in (Verb.ADD, Verb.REMOVE) else NOBODY
    held = replace(held, hidden=hidden, refused=held.refused - call.entries, suspects=held.suspects[1:])
    if call.verb is Verb.TRY:
        return replace(held, entries=held.entries | call.entries, certainty=Certainty.IN_DOUBT)
    return replace(held, entries=call.entries, certainty=held.certainty if call.verb is Verb.ADD else Certainty.EXACT)


def after_refusal(held: Held, call: EntriesCall) -> Held:
    """A refused call changes nothing at rtmgr, which keeps and hides the entries of an xApp that it no longer knows."""
    if call.verb is Verb.REMOVE:
        return in_doubt(held, call)
    if len(call.entries) > 1:  # A newcomer is the likeliest to be unknown.
        return replace(held, suspects=(*sorted(call.entries - held.entries), *sorted(call.entries & held.entries)))
    may_hide = call.entries <= held.entries or held.certainty is not Certainty.EXACT
    return replace(
        held,
        entries=held.entries - call.entries,
        certainty=Certainty.IN_DOUBT if may_hide else Certainty.EXACT,
        refused=held.refused | call.entries,
        suspects=tuple(one for one in held.suspects[1:] if one in held.refused),
    )


def line_to(endpoints: Set[str]) -> str:
    """In rtmgr's table a line to one address would look like an entry, so that address takes turns with itself."""
    return ",".join([*endpoints] * 2) if len(endpoints) == 1 else ";".join(sorted(endpoints))


def named_by(target: str) -> Endpoints:
    return frozenset(target.replace(",", ";").split(";"))


def is_line(target: str) -> bool:
    return ";" in target or "," in target


def _entries_call(wanted: Wanted, held: Held) -> Call | None:
    target = frozenset(held.suspects[:1]) or wanted.entries - held.refused
    if len(target) == 1 and not (held.entries or held.possible_lines or _must_replace(held, target)):
        return EntriesCall(Verb.ADD, target)
    if held.suspects:
        return EntriesCall(Verb.TRY, target)
    if target == held.entries and not _must_replace(held, target):
        return None
    last = not target and len(held.entries) == 1 and held.certainty is Certainty.EXACT
    return EntriesCall(Verb.REMOVE if last else Verb.REPLACE, target)


def _must_replace(held: Held, target: Endpoints) -> bool:
    """Only replacing all entries removes hidden ones. That pushes the whole table, so unless one is suspected it waits
    for the last xApp."""
    if held.certainty is Certainty.IN_DOUBT or not held.hidden <= target:
        return True
    return held.certainty is Certainty.LISTED and not target
