"""Finding the control plane's programs: in KUBEBUILDER_ASSETS, in the user's cache, by download, from conda-forge or
by a build."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from submgr_lab import LabError, conda, envtest, go_build
from submgr_lab.files import building, cache
from submgr_lab.go_build import ETCD, KUBERNETES

OLDEST_MINOR = 28
SERVERS = ("etcd", "kube-apiserver", "kube-controller-manager")
_CONDA_KUBERNETES, _CONDA_ETCD = "1.34.3", "3.4.16"
_CONDA_PACKAGE = "kubernetes-server", _CONDA_KUBERNETES
_CONDA_MARK = "written-by-conda-forge"
"""This file marks a data directory of conda-forge's etcd, which is too far from ours for either to open the other's."""


def binary(name: str) -> Path:
    """The path of etcd, kube-apiserver, kube-controller-manager or kubectl, prepared now if need be."""
    return programs([name], any_release=name == "kubectl")[name]


def programs(names: Sequence[str], kubernetes: str | None = None, any_release: bool = False) -> dict[str, Path]:
    """The path of each program. `kubernetes` is the servers' version; etcd and kubectl do not follow it.

    `any_release` allows the published programs and conda-forge's, which are older than those that we build.
    """
    kubernetes = _checked(kubernetes or os.environ.get("SUBMGR_LAB_KUBERNETES") or KUBERNETES)
    versions = {name: kubernetes if name.startswith("kube-") else KUBERNETES for name in names}
    paths = {name: _given(name) or _built_in(version) / name for name, version in versions.items()}
    if all(path.exists() for path in paths.values()):
        return paths
    missing = [name for name in names if not paths[name].exists()]
    if "kubectl" in missing and (kubectl := _fitting_kubectl()):
        paths["kubectl"] = kubectl
        missing.remove("kubectl")
    if missing and any_release and set(versions.values()) == {KUBERNETES}:
        # The servers come from one release, so they also replace those of a build that lacks one.
        taken = [name for name in names if name in missing or (name in SERVERS and not _given(name))]
        if ready := (not conda.cached(*_CONDA_PACKAGE) and _published(taken)) or _from_conda():
            return paths | {name: ready / name for name in taken}
    for version in sorted({versions[name] for name in missing}):
        with building("kubernetes"):
            if unbuilt := [name for name in missing if versions[name] == version and not paths[name].exists()]:
                go_build.build(unbuilt, version, _built_in(version))
    return paths


def programs_for(data_dir: Path, names: Sequence[str], kubernetes: str | None = None) -> dict[str, Path]:
    """As `programs`, but only those that can read this data directory, now and at each later start."""
    mark, chosen = data_dir / _CONDA_MARK, kubernetes or os.environ.get("SUBMGR_LAB_KUBERNETES")
    at_hand = all(_given(name) or (_built_in(KUBERNETES) / name).exists() for name in names)
    is_new = not (data_dir / "etcd").exists()
    if not mark.exists() and is_new and not (chosen or at_hand or _given("etcd")) and _from_conda():
        mark.write_text(f"Kubernetes {_CONDA_KUBERNETES}, etcd {_CONDA_ETCD}\n")
    if not mark.exists():
        return programs(names, kubernetes)
    paths = {name: path for name in names if (path := _given(name))}
    if chosen:
        paths |= programs([name for name in names if name != "etcd"], kubernetes)
    if missing := [name for name in names if name not in paths]:
        if not (ready := _from_conda()):
            raise LabError(
                f"{data_dir} was written by conda-forge's {mark.read_text().strip()}, and needs those again. "
                "Install micromamba, or put them into KUBEBUILDER_ASSETS"
            )
        paths |= {name: ready / name for name in missing}
    return paths


def _from_conda() -> Path | None:
    beside = f"kubernetes-client=={_CONDA_KUBERNETES}", f"etcd=={_CONDA_ETCD}"
    return prefix / "bin" if (prefix := conda.installed(*_CONDA_PACKAGE, *beside)) else None


def _checked(version: str) -> str:
    found = re.fullmatch(r"v?(1\.([0-9]{2})\.[0-9]{1,3})", version.strip())
    if not found or int(found[2]) < OLDEST_MINOR:
        raise LabError(f"the Kubernetes version must be like 1.28.11, and 1.{OLDEST_MINOR} or later, not {version!r}")
    return found[1]


def _built_in(kubernetes: str) -> Path:
    return cache() / f"kubernetes-{kubernetes}-etcd-{ETCD}"


def _given(name: str) -> Path | None:
    assets = os.environ.get("KUBEBUILDER_ASSETS")
    if assets and not Path(assets).is_dir():
        raise LabError(f"KUBEBUILDER_ASSETS is {assets!r}, which is not a directory. Correct or unset it")
    return Path(assets, name).absolute() if assets and Path(assets, name).is_file() else None


def _published(names: Sequence[str]) -> Path | None:
    if not set(names) <= set(envtest.PROGRAMS):
        return None
    try:
        with building("envtest"):
            return envtest.unpacked()
    except LabError as error:
        print(f"{error}. Trying conda-forge, and then a build.", file=sys.stderr)
        return None


def _fitting_kubectl() -> Path | None:
    """The kubectl on PATH, if it is within the one minor version of our API server that Kubernetes supports."""
    if not (kubectl := shutil.which("kubectl")):
        return None
    try:
        # Some distributions' kubectl asks the current cluster which version to run, so it must find no cluster.
        command, env = [kubectl, "version", "--client", "-o", "json"], os.environ | {"KUBECONFIG": os.devnull}
        said = subprocess.run(command, env=env, capture_output=True, timeout=20).stdout
        minor = int(json.loads(said)["clientVersion"]["minor"].rstrip("+"))
    except (OSError, subprocess.TimeoutExpired, ValueError, LookupError, TypeError):
        return None
    return Path(kubectl) if abs(minor - int(KUBERNETES.split(".")[1])) <= 1 else None
