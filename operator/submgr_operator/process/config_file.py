"""A config file that is read however it was saved, and followed while it changes."""

import asyncio
import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

from submgr_core import problems

T = TypeVar("T")
log = logging.getLogger(__name__)


class ConfigError(Exception):
    """The service cannot start as it is configured. The text names the key."""


class ConfigFile(Generic[T]):
    """`current` is `parse(text)` of the last good content; `parse` raises ValueError. No path is an empty text."""

    def __init__(self, path: Path | None, parse: Callable[[str], T]) -> None:
        self.path = path
        self.listeners: list[Callable[[T], None]] = []
        self._parse = parse
        self._content = self._read()
        self.current = self._load(self._content)
        if path and not self._content.strip():
            log.warning(f"{path} is empty, so every setting has its default")

    async def run(self) -> None:
        # Reading by path each time also follows the symlink swap of a mounted ConfigMap.
        while True:
            await asyncio.sleep(1.0)
            try:
                content = self._read()
                if content == self._content or not content.strip():  # empty: caught in the middle of a save
                    continue
                self._content = content
                self.current = self._load(content)
            except ConfigError as error:
                problems.report("config", f"{error}; the last good config stays in force")
                continue
            log.info("config reloaded")
            for listener in self.listeners:
                listener(self.current)

    def _read(self) -> bytes:
        try:
            return self.path.read_bytes() if self.path else b""
        except OSError as error:
            raise ConfigError(f"cannot read {self.path}: {error.strerror}") from None

    def _load(self, content: bytes) -> T:
        try:
            return self._parse(content.decode(json.detect_encoding(content)))  # UTF-8, -16 or -32, marked or not
        except UnicodeDecodeError as error:
            line = content.count(b"\n", 0, error.start) + 1
            raise ConfigError(f"{self.path}: line {line} is not valid {error.encoding}; save it as UTF-8") from None
        except ValueError as error:
            raise ConfigError(f"{self.path}: {error}") from None
