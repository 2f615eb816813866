"""Where the lab finds the project's own files, and where it keeps what it builds."""

import fcntl
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal


def shipped(name: Literal["crds", "examples"]) -> Path:
    """The checkout's directory of that name, or its copy in an installed package."""
    package = Path(__file__).resolve().parent
    packaged = package / "data" / name
    return packaged if packaged.is_dir() else package.parent / name


def cache() -> Path:
    path = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "submgr-operator"
    path.mkdir(parents=True, exist_ok=True)
    return path


@contextmanager
def building(name: str) -> Iterator[None]:
    """Let one process at a time fill one part of the cache."""
    with (cache() / f"{name}.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            print(f"Waiting for another process that is preparing {name} in {cache()}", file=sys.stderr)
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def write_private(path: Path, text: str) -> None:
    """Make a file appear whole, readable by its owner alone."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.touch(0o600)
    draft.write_text(text)
    draft.replace(path)
