"""Downloading etcd, kube-apiserver and kubectl as kubernetes-sigs/controller-tools publishes them."""

import hashlib
import http.client
import os
import platform
import shutil
import tarfile
import tempfile
import urllib.request
from pathlib import Path, PurePosixPath

from submgr_lab import LabError, go_build
from submgr_lab.files import cache

RELEASE = "1.36.2"
PROGRAMS = ("etcd", "kube-apiserver", "kubectl")
ADDRESS = "https://github.com/kubernetes-sigs/controller-tools/releases/download"
SHA512 = {
    "darwin-amd64": "b4fe9f973cd1992e3880f8b230ed32c0c243b83371591e3e3315f4404df2cdbe"
    "f8ee94eeb9bb245b7e5feb987d5c4a76c43e0877654ab73f00d7bbc2b9984514",
    "darwin-arm64": "9278f9e5af556b2f1f2d139769c1f0d717c7b4426917fdebdba898bcb725a916"
    "e4910d6160886194ff9be9589ea7c5c32c2b8ae0754703874b7c8ba8ddfc41ce",
    "linux-amd64": "ea743186c8a799f5cf8faf16969f86189d003cb7d130e0ac4b58789f1e5748dc"
    "f30ebe91c837a10d5ac415383da3e10b9e64d65785c938c23e739781cfb76f08",
    "linux-arm64": "2d72ee985a8e262a3c57dc9f7f0fd891f6a8c7bf7ebaa2db6dc6d8eac8ae2818"
    "1afe51c1f368b67756cdb40b10de9b205609e1726e5f27f7c6d824dd9c6649ac",
}
"""From that project's envtest-releases.yaml."""
_LARGEST_ARCHIVE = 512 * 1024 * 1024


def this_platform() -> str:
    machine = platform.machine().lower()
    return f"{platform.system().lower()}-" + {"x86_64": "amd64", "aarch64": "arm64"}.get(machine, machine)


def unpacked() -> Path | None:
    """The directory with the programs, or None if nothing is to be downloaded. Raises LabError if that fails."""
    target, mirror = cache() / f"envtest-{RELEASE}", os.environ.get("SUBMGR_LAB_DOWNLOAD", "").strip()
    if target.is_dir():
        return target
    # Whoever has set up a Go module mirror probably cannot reach the internet, or is not meant to.
    if mirror == "off" or (not mirror and go_build.has_mirror()):
        return None
    if this_platform() not in SHA512:
        raise LabError(f"No control plane is published for {this_platform()}")
    url = f"{(mirror or ADDRESS).rstrip('/')}/envtest-v{RELEASE}/envtest-v{RELEASE}-{this_platform()}.tar.gz"
    with tempfile.TemporaryDirectory(dir=cache()) as scratch:
        archive, draft = Path(scratch, "archive"), Path(scratch, "programs")
        try:
            if _download(url, archive) != SHA512[this_platform()]:
                raise ValueError("its SHA-512 sum is not the pinned one")
            _unpack(archive, draft)
        except (OSError, ValueError, tarfile.TarError, http.client.HTTPException) as error:
            raise LabError(f"Cannot use {url}: {error}") from None
        draft.rename(target)
    return target


def _download(url: str, file: Path) -> str:
    from rich.console import Console
    from rich.progress import DownloadColumn, Progress

    console, digest = Console(stderr=True, highlight=False, markup=False, soft_wrap=True), hashlib.sha512()
    console.print(f"Downloading Kubernetes {RELEASE} into {cache()}. This happens once.")
    columns = (*Progress.get_default_columns(), DownloadColumn())
    with (
        urllib.request.urlopen(url, timeout=15) as response,
        file.open("wb") as output,
        Progress(*columns, console=console, disable=not console.is_terminal) as progress,
    ):
        task = progress.add_task("downloading", total=int(response.headers.get("Content-Length") or 0) or None)
        while chunk := response.read(1 << 18):
            if output.tell() > _LARGEST_ARCHIVE:
                raise ValueError(f"it is larger than {_LARGEST_ARCHIVE} bytes")
            digest.update(chunk)
            progress.advance(task, output.write(chunk))
    return digest.hexdigest()


def _unpack(archive: Path, directory: Path) -> None:
    """Only the three programs are copied out, so no path or link in the archive decides where a file goes."""
    directory.mkdir()
    with tarfile.open(archive) as tar:
        for member in tar:
            name = PurePosixPath(member.name).name
            if name in PROGRAMS and member.isfile() and (content := tar.extractfile(member)):
                with (directory / name).open("wb") as output:
                    shutil.copyfileobj(content, output)
                (directory / name).chmod(0o755)
    if absent := [name for name in PROGRAMS if not (directory / name).exists()]:
        raise ValueError(f"it lacks {', '.join(absent)}")
