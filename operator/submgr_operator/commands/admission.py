"""What the API server makes of an object, by its CRD's schema: the value that it would store, and what it refuses.

The schema's CEL rules are not run here. The models enforce each of them with a validator, but for those that compare
with the stored object, which `changes` knows."""

import json
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import re2

from submgr_core.spelling import did_you_mean
from submgr_operator.commands.files import FieldPath
from submgr_operator.kube.api import Json
from submgr_operator.kube.schema import Crd
from submgr_operator.resources import template_metadata

UNKNOWN_FIELD = "unknown field"
LARGEST_OBJECT = 1536 * 1024
"""What etcd takes by default."""
_LARGEST_ANNOTATIONS = 256 * 1024
_DNS_LABEL = "[a-z0-9]([-a-z0-9]*[a-z0-9])?"
_TYPES: dict[str, tuple[tuple[type, ...], str]] = {
    "object": ((dict,), "a mapping"),
    "array": ((list,), "a list"),
    "string": ((str,), "text"),
    "integer": ((int,), "a whole number"),
    "number": ((int, float), "a number"),
    "boolean": ((bool,), "true or false"),
    "int-or-string": ((int, str), "a whole number or text"),
}
_TEXT = {"type": "string"}
_FILLED_IN = (
    *("generateName", "selfLink", "uid", "resourceVersion", "generation", "creationTimestamp", "deletionTimestamp"),
    *("deletionGracePeriodSeconds", "ownerReferences", "managedFields"),
)
_METADATA = {
    "type": "object",
    "required": ["name"],
    "properties": {
        "name": _TEXT | {"maxLength": 253, "pattern": rf"^{_DNS_LABEL}(\.{_DNS_LABEL})*$"},
        "namespace": _TEXT | {"maxLength": 63, "pattern": f"^({_DNS_LABEL})?$"},
        "labels": {
            "type": "object",
            "additionalProperties": _TEXT | {"maxLength": 63, "pattern": template_metadata.LABEL_VALUE},
        },
        "annotations": {"type": "object", "additionalProperties": _TEXT},
        "finalizers": {"type": "array", "items": _TEXT},
        **{name: {} for name in _FILLED_IN},
    },
}


class Fault(NamedTuple):
    path: FieldPath
    message: str


def admit(crd: Crd, obj: Json) -> tuple[Json, list[Fault]]:
    """The object with its defaults and without its nulls."""
    faults: list[Fault] = []
    stored = _admit(_schema(crd), obj, (), faults)
    if not faults:
        faults += _in_metadata(stored["metadata"])
    if (
        not faults
        and (size := len(json.dumps(stored, separators=(",", ":"), ensure_ascii=False).encode())) > LARGEST_OBJECT
    ):
        faults.append(Fault((), f"it has {size:,} bytes, and etcd takes {LARGEST_OBJECT:,}"))
    return stored, faults


def empty_values(crd: Crd, obj: Json) -> Iterator[FieldPath]:
    """The nulls in an admitted spec that no default replaces. Only a server-side apply does not drop them."""

    def within(schema: Json, value: Any, path: FieldPath) -> Iterator[FieldPath]:
        if value is None and "default" not in schema:
            yield path
        elif isinstance(value, list) and "items" in schema:
            for index, item in enumerate(value):
                yield from within(schema["items"], item, (*path, index))
        elif isinstance(value, dict):
            for name, part in value.items():
                if field := schema.get("properties", {}).get(name, schema.get("additionalProperties")):
                    yield from within(field, part, (*path, name))

    return within(_schema(crd)["properties"].get("spec", {}), obj.get("spec", {}), ("spec",))


def changes(crd: Crd, old: Json, new: Json) -> Iterator[Fault]:
    """The fields of the spec that must keep their stored value, and do not."""
    spec = _schema(crd)["properties"].get("spec", {})
    for name, field in spec.get("properties", {}).items():
        fixed = [one for one in field.get("x-kubernetes-validations", ()) if one["rule"] == "self == oldSelf"]
        fixed += [one for one in spec.get("x-kubernetes-validations", ()) if f"== oldSelf.{name})" in one["rule"]]
        if fixed and old["spec"].get(name) != new["spec"].get(name):
            yield Fault(("spec", name), fixed[0]["message"])


@cache
def _schema(crd: Crd) -> Json:
    (version,) = crd.manifest()["spec"]["versions"]
    schema: Json = version["schema"]["openAPIV3Schema"]
    head = {"apiVersion": _TEXT, "kind": _TEXT, "metadata": _METADATA}
    ignored: Json = {"status": {}} if "subresources" in version else {}
    return schema | {
        "required": ["metadata", *schema.get("required", ())],
        "properties": head | schema["properties"] | ignored,
    }


def _in_metadata(metadata: Json) -> Iterator[Fault]:
    for part in ("labels", "annotations"):
        for key in metadata.get(part, ()):
            if not template_metadata.KEY.fullmatch(key.lower() if part == "annotations" else key):
                yield Fault(("metadata", part, key), template_metadata.NO_KEY)
    size = sum(len((key + text).encode()) for key, text in metadata.get("annotations", {}).items())
    if size > _LARGEST_ANNOTATIONS:
        yield Fault(("metadata", "annotations"), f"they have {size:,} bytes, and the limit is {_LARGEST_ANNOTATIONS:,}")


def _admit(schema: Json, value: Any, path: FieldPath, faults: list[Fault]) -> Any:
    if not (wanted := "int-or-string" if "x-kubernetes-int-or-string" in schema else schema.get("type")):
        return value
    types, words = _TYPES[wanted]
    if not isinstance(value, types) or (isinstance(value, bool) and bool not in types):
        cure = "; put it in quotes" if str in types and isinstance(value, int | float) else ""
        faults.append(Fault(path, f"must be {words}, not {_shown(value)}{cure}"))
        return value
    if isinstance(value, dict):
        value = _admit_fields(schema, value, path, faults)
    elif isinstance(value, list):
        value = [_admit(schema["items"], item, (*path, index), faults) for index, item in enumerate(value)]
        faults += _repeated(schema.get("x-kubernetes-list-map-keys", ()), value, path)
    if message := _out_of_bounds(schema, value):
        faults.append(Fault(path, message))
    return value


def _admit_fields(schema: Json, given: Json, path: FieldPath, faults: list[Fault]) -> Json:
    if "x-kubernetes-preserve-unknown-fields" in schema:
        return given
    known, found, meant = schema.get("properties", {}), {}, ""
    for name, value in given.items():
        if (field := known.get(name, schema.get("additionalProperties"))) is None:
            meant += (hint := did_you_mean(name, known))
            faults.append(Fault((*path, name), UNKNOWN_FIELD + hint))
        elif value is not None:
            found[name] = _admit(field, value, (*path, name), faults)
    found |= {name: field["default"] for name, field in known.items() if "default" in field and name not in found}
    missing = (name for name in schema.get("required", ()) if name not in found and f" {name}?" not in meant)
    faults += [Fault((*path, name), "is required") for name in missing]
    return found


def _repeated(keys: list[str], items: list[Any], path: FieldPath) -> Iterator[Fault]:
    seen = set()
    for index, item in enumerate(items if keys else ()):
        if isinstance(item, dict) and all(key in item for key in keys):
            if (identity := ", ".join(f"{key} {_shown(item[key])}" for key in keys)) in seen:
                yield Fault((*path, index, keys[0]), f"an earlier entry has {identity} too")
            seen.add(identity)


def _out_of_bounds(schema: Json, value: Any) -> str:
    if "enum" in schema and value not in schema["enum"]:
        choices = list(map(str, schema["enum"]))
        return f"must be one of {', '.join(choices)}, not {_shown(value)}{did_you_mean(str(value), choices)}"
    if isinstance(value, int | float):
        amount, least, most, unit = value, schema.get("minimum", -(2**63)), schema.get("maximum", 2**63 - 1), ""
    else:
        word = "Length" if isinstance(value, str) else "Items" if isinstance(value, list) else "Properties"
        amount, least, most = len(value), schema.get(f"min{word}", 0), schema.get(f"max{word}", len(value))
        unit = " characters" if isinstance(value, str) else " entries"
    if not least <= amount <= most:
        bound = f"at least {least}" if amount < least else f"at most {most}"
        return f"has {amount}{unit}, and must have {bound}" if unit else f"must be {bound}, not {amount}"
    if "pattern" in schema and not _pattern(schema["pattern"]).search(value):
        return f"{_shown(value)} does not match {schema['pattern']}"
    return ""


@cache
def _pattern(text: str) -> Any:
    """RE2 reads a pattern as the API server does."""
    return re2.compile(text)


def _shown(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a mapping" if isinstance(value, dict) else "a list"
    return f"{json.dumps(value, ensure_ascii=False):.80}"
