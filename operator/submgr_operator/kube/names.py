"""Object names and label values for texts that may not be valid as such."""

import hashlib
import re

_NAME = re.compile(r"[a-z0-9]([-a-z0-9]*[a-z0-9])?")
_LABEL = re.compile(r"[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?")
_HASHED = re.compile(r"-[0-9a-f]{12}$")


def object_name(text: str, longest: int = 63) -> str:
    """`text` itself if it is a valid name, else what can be kept of it and a hash of all of it."""
    return _fit(text, _NAME, re.sub(r"[^a-z0-9]+", "-", text.lower()), longest)


def label_value(text: str) -> str:
    """`text` itself if it is a valid label value, else as `object_name` does."""
    return _fit(text, _LABEL, re.sub(r"[^A-Za-z0-9_.]+", "-", text), 63)


def _fit(text: str, valid: re.Pattern[str], kept: str, longest: int) -> str:
    # A text that looks hashed is hashed too, so that it cannot take the place of another.
    if len(text) <= longest and valid.fullmatch(text) and not _HASHED.search(text):
        return text
    digest = hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:12]
    return f"{kept[: longest - 13].strip('-_.') or 'x'}-{digest}"
