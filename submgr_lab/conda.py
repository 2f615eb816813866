"""Programs that the machine lacks, taken from conda-forge into the user's cache if the machine has micromamba."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from submgr_lab.files import building, cache

_PATIENCE_SECONDS = 300


def installed(package: str, version: str) -> Path | None:
    """The directory into which the package is installed, or None if it cannot be had."""
    # A package is tied to the directory that it was installed in, so a mark, and not a rename, says that it is whole.
    target = cache() / f"conda-forge-{package}-{version}"
    whole = target / ".whole"
    with building(package), tempfile.TemporaryDirectory(dir=cache()) as downloads:
        if whole.exists():
            return target
        if not (micromamba := shutil.which("micromamba")):
            return None
        print(f"Installing {package} {version} from conda-forge into {cache()}", file=sys.stderr)
        shutil.rmtree(target, ignore_errors=True)
        # With --quiet, micromamba would not say why it fails.
        options = ["--yes", "--override-channels", "--channel", "conda-forge", "--root-prefix", downloads]
        command = [micromamba, "create", *options, "--prefix", str(target), f"{package}=={version}"]
        if fault := _fault_of(command):
            print(f"micromamba cannot install {package} {version}:\n{fault}", file=sys.stderr)
            shutil.rmtree(target, ignore_errors=True)
            return None
        whole.touch()
    return target


def _fault_of(command: list[str]) -> str | None:
    """Runs the command, and says why it failed if it did."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=_PATIENCE_SECONDS)
    except subprocess.TimeoutExpired:
        return f"it did not finish within {_PATIENCE_SECONDS} s"
    except OSError as error:
        return str(error)
    return (done.stderr.strip() or f"it ended with status {done.returncode}") if done.returncode else None
