"""The labels and annotations that a set's template gives its subscriptions. An annotation on each subscription lists
their keys, so that the set can take them away again and leave everyone else's alone."""

import hashlib
import re
from typing import Annotated

import orjson
from pydantic import AfterValidator, Field

from submgr_operator.kube.api import GROUP, Json
from submgr_operator.kube.schema import Model

KEYS = f"{GROUP}/template-keys"
_PARTS = ("labels", "annotations")
_DNS_LABEL = r"[a-z0-9]([-a-z0-9]*[a-z0-9])?"
KEY = re.compile(rf"((?=[^/]{{1,253}}/){_DNS_LABEL}(\.{_DNS_LABEL})*/)?[A-Za-z0-9]([-A-Za-z0-9_.]{{0,61}}[A-Za-z0-9])?")
NO_KEY = "must be a name of up to 63 characters, with or without a DNS prefix"
LABEL_VALUE = r"^([A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?)?$"

LabelValue = Annotated[str, Field(max_length=63, pattern=LABEL_VALUE)]


def _check_keys(given: dict[str, str]) -> dict[str, str]:
    for key in given:
        if key.startswith(f"{GROUP}/"):
            raise ValueError(f"the key {key!r:.80} has the operator's own prefix")
        if not KEY.fullmatch(key):
            raise ValueError(f"the key {key!r:.80} {NO_KEY}")
    return given


class TemplateMetadata(Model):
    labels: Annotated[dict[str, LabelValue], Field(max_length=64), AfterValidator(_check_keys)] | None = None
    """Labels for each subscription."""
    annotations: Annotated[dict[str, str], Field(max_length=64), AfterValidator(_check_keys)] | None = None
    """Annotations for each subscription."""

    def for_child(self) -> Json:
        labels, annotations = self.labels or {}, self.annotations or {}
        keys = orjson.dumps({"labels": sorted(labels), "annotations": sorted(annotations)}).decode()
        return {"labels": labels, "annotations": annotations | ({KEYS: keys} if labels or annotations else {})}


def from_template(metadata: Json) -> Json:
    """The part of a subscription's metadata that came from a template, as it is now. A missing key has None."""
    found: Json = {part: {} for part in _PARTS}
    if (text := (metadata.get("annotations") or {}).get(KEYS)) is not None:
        found["annotations"][KEYS] = text
        try:
            keys = orjson.loads(text)
            for part in _PARTS:
                given = metadata.get(part) or {}
                found[part] |= {key: given.get(key) for key in keys[part] if not key.startswith(f"{GROUP}/")}
        except (ValueError, LookupError, TypeError, AttributeError):
            pass  # It differs from what any template gives, so the set writes it anew.
    return found


def digest(metadata: Json) -> bytes:
    """Of `from_template`; empty if no template has given anything."""
    if KEYS not in (metadata.get("annotations") or ()):
        return b""
    return hashlib.sha256(orjson.dumps(from_template(metadata), option=orjson.OPT_SORT_KEYS)).digest()[:12]
