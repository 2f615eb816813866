"""Programs that the machine lacks, taken from conda-forge into the user's cache if the machine has micromamba."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from submgr_lab.files import building, cache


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
        options = ["--quiet", "--yes", "--override-channels", "--channel", "conda-forge", "--root-prefix", downloads]
        command = [micromamba, "create", *options, "--prefix", str(target), f"{package}=={version}"]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            print(f"micromamba cannot install {package} {version}:\n{done.stderr.strip()}", file=sys.stderr)
            shutil.rmtree(target, ignore_errors=True)
            return None
        whole.touch()
    return target
