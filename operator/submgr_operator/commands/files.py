"""The objects in users' files, read as kubectl reads them, with the line of each field."""

import codecs
import json
import math
import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from submgr_operator.commands import scalars
from submgr_operator.kube.api import GROUP

FieldPath = tuple[str | int, ...]

STANDARD_INPUT = "-"
LARGEST_FILE = 64 * 1024 * 1024
DEEPEST = 200
MOST_ALIASED = 1_000_000
"""The values that the aliases of one file may stand for."""
_SUFFIXES = (".yaml", ".yml", ".json")
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TYPED = tuple(f"tag:yaml.org,2002:{name}" for name in ("int", "float", "bool", "null"))


class Unreadable(Exception):
    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(message)
        self.line = line


class _Mapping(dict[str, Any]):
    lines: dict[str | int, int]


class _List(list[Any]):
    lines: dict[str | int, int]


@dataclass(frozen=True, slots=True)
class Document:
    file: str
    line: int
    value: Any
    repeated: tuple[tuple[str, int], ...] = ()
    """Each key that a mapping has twice, with its second line. The later value counts."""

    def line_of(self, path: FieldPath) -> int:
        """The line of this field or, if it is missing, of the nearest one above it."""
        line, value = self.line, self.value
        for part in path:
            if part not in getattr(value, "lines", ()):
                break
            line, value = value.lines[part], value[part]
        return line


def named(paths: Sequence[str]) -> list[str]:
    """The files themselves, and the YAML and JSON files at any depth of each folder. Hidden ones are left out."""
    found: dict[str, str] = {}
    for path in paths:
        for file in [path] if path == STANDARD_INPUT else _within(path):
            found.setdefault(os.path.realpath(file), file)
    return list(found.values())


def _within(path: str) -> list[str]:
    """What cannot be listed is taken for a file, so that reading it says what is wrong."""
    found: list[str] = []

    def unlisted(error: OSError) -> None:
        found.append(error.filename)

    for folder, folders, names in os.walk(path, onerror=unlisted):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        wanted = (name for name in sorted(names) if name.lower().endswith(_SUFFIXES) and not name.startswith("."))
        found += [str(Path(folder, name)) for name in wanted]
    return found


def read(file: str) -> list[Document]:
    """Only Kubernetes objects, with the items of each List in its place. Raises Unreadable."""
    try:
        if file == STANDARD_INPUT:
            data = sys.stdin.buffer.read(LARGEST_FILE + 1)
        else:
            with Path(file).open("rb") as stream:
                data = stream.read(LARGEST_FILE + 1)
    except OSError as error:
        raise Unreadable(f"cannot read it: {error.strerror}") from None
    if len(data) > LARGEST_FILE:
        raise Unreadable(f"it is larger than the limit of {LARGEST_FILE >> 20} MiB")
    return [one for document in _documents(shown(file), _decoded(data)) for one in _unpacked(document)]


def shown(file: str) -> str:
    return "<stdin>" if file == STANDARD_INPUT else file


def _decoded(data: bytes) -> str:
    encoding = json.detect_encoding(data)  # It goes by a byte-order mark, or else by the zeros in the first letters.
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        name = codecs.lookup(encoding).name.upper().removesuffix("-SIG")
        raise Unreadable(f"byte 0x{data[error.start]:02x} is not {name}; save the file as UTF-8", line) from None
    return text.replace("\n\ufeff", "\n")  # Files that were joined keep their marks.


def _documents(file: str, text: str) -> list[Document]:
    try:
        return list(_Parser(file, text).documents())
    except yaml.MarkedYAMLError as error:
        if documents := _json_documents(file, text):
            return documents
        line = error.problem_mark.line + 1 if error.problem_mark else 0
        raise Unreadable(f"not valid YAML: {error.problem}{_hint(text, line)}", line) from None
    except yaml.reader.ReaderError as error:
        line = next((number for number, one in enumerate(text.split("\n"), 1) if chr(error.character) in one), 0)
        raise Unreadable(f"not valid YAML: it holds the control character U+{error.character:04X}", line) from None


def _hint(text: str, line: int) -> str:
    near = "\n".join(text.split("\n")[max(line - 2, 0) : line])
    for sign, hint in (
        ("{{", "give what `helm template` prints, not a template"),
        ("```", "leave out the Markdown fence"),
        ("\t", "indent with spaces, not tabs"),
        ("\xa0", "it has a no-break space"),
    ):
        if sign in near:
            return f"; {hint}"
    return ""


def _json_documents(file: str, text: str) -> list[Document]:
    """For JSON that is no YAML, such as several objects in a row. Each field gets its object's line."""
    found, decoder, end, line = [], json.JSONDecoder(), 0, 1
    while (start := text.find("{", end)) >= 0 and not text[end:start].strip():
        line += text.count("\n", end, start)
        try:
            value, end = decoder.raw_decode(text, start)
            json.dumps(value, ensure_ascii=False, allow_nan=False).encode()
        except (ValueError, RecursionError):
            return []
        found.append(Document(file, line, value))
        line += text.count("\n", start, end)
    return [] if text[end:].strip() else found


def _unpacked(document: Document) -> Iterator[Document]:
    value = document.value
    if isinstance(value, dict) and str(value.get("kind")).endswith("List") and isinstance(value.get("items"), list):
        starts = [document.line_of(("items", index)) for index in range(len(value["items"]))]
        for item, start, end in zip(value["items"], starts, [*starts[1:], math.inf], strict=False):
            repeated = tuple(one for one in document.repeated if start <= one[1] < end)
            yield from _unpacked(Document(document.file, start, item, repeated))
    elif isinstance(value, dict) and not value.keys().isdisjoint(("apiVersion", "kind")):
        yield document
    elif isinstance(value, list) and any(
        isinstance(one, dict) and GROUP in str(one.get("apiVersion")) for one in value
    ):
        raise Unreadable("kubectl takes no bare list; put --- between the objects", document.line)


class _Parser:
    """Builds values from the parser's events, since PyYAML's own way has no limit on depth or aliases."""

    def __init__(self, file: str, text: str) -> None:
        self._file = file
        self._events: Iterator[Any] = yaml.parse(text, _LOADER)
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._repeated: list[tuple[str, int]] = []
        self._values = 0
        self._aliased = 0

    def documents(self) -> Iterator[Document]:
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                self._anchors, self._repeated, first = {}, [], next(self._events)
                value = self._value(first, DEEPEST)
                yield Document(self._file, first.start_mark.line + 1, value, tuple(self._repeated))

    def _value(self, event: Any, levels: int) -> Any:
        line, before = event.start_mark.line + 1, self._values
        self._values += 1
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor), line)
        if isinstance(event, yaml.ScalarEvent):
            typed = event.tag in _TYPED or not (event.tag or event.style)
            value: Any = scalars.plain(event.value) if typed else event.value
            if isinstance(value, float) and not math.isfinite(value):
                raise Unreadable(f"{event.value} is a number that JSON cannot hold; put it in quotes", line)
        elif not levels:
            raise Unreadable(f"it is nested deeper than the limit of {DEEPEST} levels", line)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = _List()
            value.lines = {}
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                value.lines[len(value)] = item.start_mark.line + 1
                value.append(self._value(item, levels - 1))
        else:
            value = self._mapping(levels - 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _alias(self, anchor: str, line: int) -> Any:
        if anchor not in self._anchors:
            raise Unreadable(f"not valid YAML: no anchor &{anchor} is complete before this alias", line)
        value, size = self._anchors[anchor]
        self._values += size
        self._aliased += size
        if self._aliased > MOST_ALIASED:
            raise Unreadable(f"its aliases stand for more than the limit of {MOST_ALIASED:,} values", line)
        return value

    def _mapping(self, levels: int) -> _Mapping:
        found, written = _Mapping(), set()
        found.lines = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            line, key = event.start_mark.line + 1, self._value(event, levels)
            value = self._value(next(self._events), levels)
            if key is None or isinstance(key, dict | list):
                raise Unreadable("a key must be text; if this is a template, give what `helm template` prints", line)
            if key == "<<" and not getattr(event, "style", None):
                for other in reversed(value) if isinstance(value, list) else [value]:
                    if not isinstance(other, _Mapping):
                        raise Unreadable("not valid YAML: << takes a mapping or a list of them", line)
                    found.update(other)
                    found.lines.update(other.lines)
                continue
            name = key if isinstance(key, str) else json.dumps(key)
            if name in written:
                self._repeated.append((name, line))
            written.add(name)
            found[name], found.lines[name] = value, line
        return found
