"""The Policy Agent's application_configuration.json. No error quotes a value that could be a password."""

import codecs
import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import orjson
from yarl import URL

from submgr_core.a1.documents import DEEPEST, KINDS, Invalid, Json, base_url, check_id, http_url

MOST_RICS = 1000
MOST_MANAGED_ELEMENTS = 10_000
_STREAMS = {"streams_subscribes": "dmaap_subscriber", "streams_publishes": "dmaap_publisher"}
_KNOWN_KEYS = {
    "config": {"ric", "controller", *_STREAMS},
    "ric": {"name", "baseUrl", "managedElementIds", "controller"},
    "controller": {"name", "baseUrl", "userName", "password"},
}
_SECRET_KEY = re.compile(r"passw|passphrase|pass$|pwd|secret|token|credential|auth(?!ors?$)|key$", re.IGNORECASE)
_CREDENTIALS_IN_URL = re.compile(r"(?<=://)[^/?#\s]*@")


@dataclass(frozen=True)
class Controller:
    name: str
    base_url: str
    user: str
    password: str = field(repr=False)


@dataclass(frozen=True)
class RicEntry:
    name: str
    base_url: str
    managed_elements: tuple[str, ...]
    controller: str


@dataclass(frozen=True)
class Configuration:
    rics: tuple[RicEntry, ...] = ()
    controllers: dict[str, Controller] = field(default_factory=dict)
    topics: dict[str, URL] = field(default_factory=dict, repr=False)
    """By the stream's key in the file."""
    skipped: tuple[str, ...] = ()
    """The names of the RICs whose `baseUrl` is empty."""
    warnings: tuple[str, ...] = field(default=(), compare=False)
    source: Json = field(default_factory=dict, repr=False, compare=False)
    """The document as it was given, with the passwords that it left out filled in."""

    def document(self) -> Json:
        """The document as it was given, less its secrets."""
        shown: Json = _without_secrets(self.source)
        return shown

    def digest(self) -> str:
        """A hash of the settings that we use. It is stored, so its recipe must not change."""
        rics = [
            {"name": ric.name, "baseUrl": ric.base_url, "managedElementIds": ric.managed_elements}
            | ({"controller": ric.controller} if ric.controller else {})
            for ric in self.rics
        ]
        controllers = [
            {"name": each.name, "baseUrl": each.base_url, "userName": each.user, "password": each.password}
            for each in self.controllers.values()
        ]
        config: Json = {"ric": rics, "controller": controllers}
        for key, url in self.topics.items():
            config[key] = {_STREAMS[key]: {"type": "message_router", "dmaap_info": {"topic_url": str(url)}}}
        return hashlib.sha256(orjson.dumps({"config": config})).hexdigest()


def parse(text: str | bytes, earlier: Configuration | None = None) -> Configuration:
    """Raises Invalid. A password that is left out is taken from `earlier`, but only for the same address."""
    try:
        root = orjson.loads(text.removeprefix(codecs.BOM_UTF8) if isinstance(text, bytes) else text)
    except orjson.JSONDecodeError as error:
        raise Invalid(f"not valid JSON: {error}") from None
    config = _field(root, "", "config", dict)
    _without_secrets(root)  # This refuses a document that is too deep to be shown.
    controllers = [
        _controller(entry, f"config.controller[{index}]", earlier)
        for index, entry in enumerate(_field(config, "config", "controller", list, []))
    ]
    entries = _field(config, "config", "ric", list)
    if len(entries) > MOST_RICS:
        raise Invalid(f"config.ric has {len(entries)} entries; the limit is {MOST_RICS}")
    listed = [_ric(entry, f"config.ric[{index}]") for index, entry in enumerate(entries)]
    rics = tuple(ric for ric in listed if ric.base_url)
    skipped = tuple(ric.name for ric in listed if not ric.base_url)
    _unique([each.name for each in controllers], "controllers have the name")
    _unique([ric.name for ric in rics], "RICs have the name")
    _unique([base_url(ric.base_url, "") for ric in rics], "RICs have the baseUrl")
    by_name = {each.name: each for each in controllers}
    for ric in rics:
        if ric.controller and ric.controller not in by_name:
            raise Invalid(f"the RIC {ric.name!r} names the controller {ric.controller!r}, which is not defined")
    topics = {key: _topic(config, key, earlier) for key in _STREAMS if config.get(key)}
    warnings = [f"the RIC {name!r} is skipped, because its baseUrl is empty" for name in skipped]
    if ignored := list(_ignored_keys(root)):
        more = f" and {len(ignored) - 20} more" if len(ignored) > 20 else ""
        warnings.append(f"these keys of the configuration are ignored: {', '.join(ignored[:20])}{more}")
    return Configuration(rics, by_name, topics, skipped, tuple(warnings), root)


def _ignored_keys(root: Json) -> Iterator[str]:
    config = root["config"]
    objects = [("", root, {"config"}), ("config.", config, _KNOWN_KEYS["config"])]
    for kind in ("ric", "controller"):
        entries = enumerate(config.get(kind) or ())
        objects += [(f"config.{kind}[{index}].", entry, _KNOWN_KEYS[kind]) for index, entry in entries]
    for where, found, known in objects:
        for key in found:
            if key not in known and key != "description" and not key.startswith("//"):
                yield f"{where}{key:.100}"


def _without_secrets(value: Any, levels: int = DEEPEST) -> Any:
    """We cannot know what a key that we ignore holds, so its name decides."""
    if isinstance(value, dict | list) and not levels:
        raise Invalid(f"the configuration is nested deeper than {DEEPEST} levels")
    if isinstance(value, dict):
        return {key: _without_secrets(each, levels - 1) for key, each in value.items() if not _is_secret(key, each)}
    if isinstance(value, list):
        return [_without_secrets(each, levels - 1) for each in value]
    return _CREDENTIALS_IN_URL.sub("", value) if isinstance(value, str) else value


def _is_secret(key: str, value: Any) -> bool:
    is_stream = isinstance(value, dict) and "dmaap_info" in value  # A stream may have any name.
    return not is_stream and bool(_SECRET_KEY.search(key))


def _ric(entry: Any, where: str) -> RicEntry:
    elements = _field(entry, where, "managedElementIds", list, [])
    if len(elements) > MOST_MANAGED_ELEMENTS or not all(type(each) in (str, int) for each in elements):
        raise Invalid(f"{where}.managedElementIds must hold at most {MOST_MANAGED_ELEMENTS} strings")
    ids = tuple(check_id(str(each), f"an id in {where}.managedElementIds", empty=True) for each in elements)
    address = _field(entry, where, "baseUrl", str).strip() and _address(entry, where)
    return RicEntry(_name(entry, where), address, ids, _field(entry, where, "controller", str, ""))


def _controller(entry: Any, where: str, earlier: Configuration | None) -> Controller:
    name, address = _name(entry, where), _address(entry, where)
    known = earlier.controllers.get(name) if earlier else None
    password = _field(entry, where, "password", str, known.password if known and known.base_url == address else None)
    entry["password"] = password
    return Controller(name, address, _field(entry, where, "userName", str), password)


def _topic(config: Json, key: str, earlier: Configuration | None) -> URL:
    streams = {name: each for name, each in _field(config, "config", key, dict).items() if not name.startswith("//")}
    if len(streams) != 1:
        raise Invalid(f"config.{key} has {len(streams)} entries; it must have one")
    ((name, stream),) = streams.items()
    where = f"config.{key}.{name}"
    text = _field(_field(stream, where, "dmaap_info", dict), f"{where}.dmaap_info", "topic_url", str)
    url = http_url(text.strip(), f"{where}.dmaap_info.topic_url")
    known = earlier.topics.get(key) if earlier else None
    if known and known != url and known.with_user(None) == url:
        stream["dmaap_info"]["topic_url"] = str(known)
        return known
    return url


def _name(entry: Any, where: str) -> str:
    return check_id(_field(entry, where, "name", str), f"{where}.name")


def _address(entry: Any, where: str) -> str:
    text: str = _field(entry, where, "baseUrl", str).strip()
    base_url(text, f"{where}.baseUrl")
    return text


def _field(parent: Any, where: str, key: str, kind: type, default: object = None) -> Any:
    if not isinstance(parent, dict):
        raise Invalid(f"{where or 'the configuration'} must be an object")
    value = default if parent.get(key) is None else parent[key]
    if kind is str and type(value) is int:
        return str(value)
    if not isinstance(value, kind):
        wanted = KINDS[kind]
        raise Invalid(f"{where}.{key} {'is missing' if value is None else f'must be {wanted}'}".lstrip("."))
    return value


def _unique(values: list[str], clash: str) -> None:
    seen = set()
    for value in values:
        if value in seen:
            raise Invalid(f"two {clash} {value!r}")
        seen.add(value)
