"""Programs that the machine lacks, taken from conda-forge into the user's cache if the machine has micromamba."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from submgr_lab.files import building, cache

_PATIENCE_SECONDS = 300


def cached(package: str, version: str) -> Path | None:
    # A package is tied to the directory that it was installed in, so a mark, and not a rename, says that it is whole.
    return target if ((target := _place(package, version)) / ".whole").exists() else None


def installed(package: str, version: str, *beside: str) -> Path | None:
    """The directory into which the package is installed, or None if it cannot be had. `beside` are further packages
    for the same directory, each as `name==version`."""
    if target := cached(package, version):
        return target
    target = _place(package, version)
    with building(package), tempfile.TemporaryDirectory(dir=cache()) as downloads:
        if cached(package, version):
            return target
        if not (micromamba := shutil.which("micromamba")):
            return None
        print(f"Installing {package} {version} from conda-forge into {cache()}", file=sys.stderr)
        shutil.rmtree(target, ignore_errors=True)
        # With --quiet, micromamba would not say why it fails.
        options = ["--yes", "--override-channels", "--channel", "conda-forge", "--root-prefix", downloads]
        command = [micromamba, "create", *options, "--prefix", str(target), f"{package}=={version}", *beside]
        if fault := _fault_of(command):
            print(f"micromamba cannot install {package} {version}:\n{fault}", file=sys.stderr)
            shutil.rmtree(target, ignore_errors=True)
            return None
        (target / ".whole").touch()
    return target


def _place(package: str, version: str) -> Path:
    return cache() / f"conda-forge-{package}-{version}"


def _fault_of(command: list[str]) -> str | None:
    """Runs the command, and says why it failed if it did."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=_PATIENCE_SECONDS)
    except subprocess.TimeoutExpired:
        return f"it did not finish within {_PATIENCE_SECONDS} s"
    except OSError as error:
        return str(error)
    return (done.stderr.strip() or f"it ended with status {done.returncode}") if done.returncode else None
