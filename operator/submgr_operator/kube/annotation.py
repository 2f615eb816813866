"""Values that the operator keeps in annotations. Whoever may edit the resource can write them too, so they are
checked like any input. Each names its resource, which makes it void on a copy."""

from dataclasses import fields
from typing import Any, Generic, Literal, TypeVar

import orjson
from pydantic import TypeAdapter
from typing_extensions import TypedDict

from submgr_operator.kube.api import Key


class _Head(TypedDict):
    version: Literal[1]
    resource: str


_HEAD = TypeAdapter(_Head)
T = TypeVar("T", bound=Any)


class Format(Generic[T]):
    """How a dataclass is stored in an annotation: empty fields are left out, and unknown ones are ignored."""

    def __init__(self, kind: type[T]) -> None:
        self._adapter = TypeAdapter(kind)

    def dump(self, value: T, key: Key) -> str:
        given = {field.name: content for field in fields(value) if (content := getattr(value, field.name))}
        return orjson.dumps({"version": 1, "resource": "/".join(key), **given}).decode()

    def load(self, text: str | None, key: Key) -> T | None:
        """Returns None if the annotation is absent, damaged or another resource's."""
        try:
            if text and _HEAD.validate_json(text)["resource"] == "/".join(key):
                return self._adapter.validate_json(text)
        except ValueError:
            pass
        return None


def number_in(text: str | None) -> int:
    """The number that an annotation or a status field holds as text, or 0 if it holds none."""
    return int(text) if text and text.isdecimal() and len(text) <= 20 else 0
