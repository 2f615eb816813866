"""What clients may send: ids, URLs and JSON objects, each with its limit."""

import codecs
import json
import re
from typing import Any

import orjson
from yarl import URL

Json = dict[str, Any]

FINGERPRINT = r"^[0-9A-Fa-f]{2}(:?[0-9A-Fa-f]{2}){31}$"
LONGEST_ID = 256
LONGEST_URL = 2048
LARGEST_POLICY = 64 * 1024
DEEPEST = 64
KINDS: dict[type, str] = {
    str: "a string",
    int: "a whole number",
    bool: "true or false",
    list: "an array",
    dict: "an object",
}

_CONTROL = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")
_URL = re.compile(r"https?://[^\x00-\x20\x7f]+", re.IGNORECASE | re.ASCII)
_LONG_NUMBER = re.compile(rb"\d{19}")


class Invalid(ValueError):
    """Input that cannot be used. The text names the cause."""


class TooLarge(Invalid):
    pass


def check_id(text: str, what: str, empty: bool = False, longest: int = LONGEST_ID) -> str:
    if not text and not empty:
        raise Invalid(f"{what} is empty")
    if len(text) > longest:
        raise Invalid(f"{what} has {len(text)} characters; the limit is {longest}")
    if _CONTROL.search(text):
        raise Invalid(f"{what} holds a control character: {without_password(text)!a}")
    return text


def check_segment(text: str, what: str) -> str:
    """An id that becomes part of a URL. Proxies resolve dot segments even when they are escaped."""
    if {".", ".."} & set(re.split(r"[/\\]", check_id(text, what))):
        raise Invalid(f"{what} {text!r} would be read as a relative path")
    return text


def http_url(text: str, what: str) -> URL:
    """The error does not quote the URL, which may hold a password."""
    try:
        url = URL(text)
        if _URL.fullmatch(text) and len(text) <= LONGEST_URL and url.host and url.port:
            return url
    except ValueError:
        pass
    raise Invalid(f"{what} is not an http:// or https:// URL of at most {LONGEST_URL} characters")


def base_url(text: str, what: str) -> str:
    """The URL in one spelling, ready to have a path appended."""
    url = http_url(text, what)
    if url.user or url.password or "?" in text or "#" in text:
        raise Invalid(f"{what} must not hold credentials, a query or a fragment")
    return str(url).rstrip("/")


def ric_url(text: str) -> str:
    """As `base_url`, without the dialect's path, with which people often end a RIC's address."""
    return re.sub(r"(?<!/)/(A1-P(/v[12])?|a1-p)$", "", base_url(text, "baseUrl"))


def without_password(url: str) -> str:
    return re.sub(r"^([^/]*//)[^/?#]*@", r"\1", url)


def parse_object(data: bytes, what: str) -> Json:
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        value = orjson.loads(data)
    except orjson.JSONDecodeError as error:
        raise Invalid(f"{what} is not valid JSON: {error}" if data else f"{what} is missing") from None
    if not isinstance(value, dict):
        raise Invalid(f"{what} must be a JSON object")
    _plain(value, what, DEEPEST + 1)
    if _LONG_NUMBER.search(data):
        json.loads(data, parse_int=_check_integer)
    return value


def encode(value: Json, what: str, largest: int) -> bytes:
    """One spelling for each object, the same before and after the API server has stored it."""
    try:
        size = len(orjson.dumps(value))
    except orjson.JSONEncodeError:
        raise Invalid(f"{what} is nested deeper than {DEEPEST} levels") from None
    # Respelling is slow, so we spare it for what cannot fit. At best it halves the size, when each "1.0," becomes "1,".
    body = b"" if size > 2 * largest else orjson.dumps(_plain(value, what, DEEPEST), option=orjson.OPT_SORT_KEYS)
    if not body or len(body) > largest:
        raise TooLarge(f"{what} has {len(body) or size} bytes; the limit is {largest}")
    return body


def encode_policy(value: Json) -> bytes:
    return encode(value, "the policy", LARGEST_POLICY)


def _check_integer(digits: str) -> None:
    # The API server would silently round it.
    if not -(2**63) <= int(digits) < 2**63:
        raise Invalid(f"the integer {digits:.40} does not fit in 64 bits with a sign; send it as a string")


def _plain(value: Any, what: str, levels: int) -> Any:
    if isinstance(value, dict | list) and not levels:
        raise Invalid(f"{what} is nested deeper than {DEEPEST} levels")
    if isinstance(value, dict):
        return {key: _plain(child, what, levels - 1) for key, child in value.items()}
    if isinstance(value, list):
        return [_plain(child, what, levels - 1) for child in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**63 else value
