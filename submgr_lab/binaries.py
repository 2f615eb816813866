"""Finding the control plane's programs: in KUBEBUILDER_ASSETS, in the user's cache, by download or by a build."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from submgr_lab import LabError, envtest, go_build
from submgr_lab.files import building, cache
from submgr_lab.go_build import ETCD, KUBERNETES

OLDEST_MINOR = 28
SERVERS = ("etcd", "kube-apiserver", "kube-controller-manager")


def binary(name: str) -> Path:
    """The path of etcd, kube-apiserver, kube-controller-manager or kubectl, prepared now if need be."""
    return programs([name], any_release=name == "kubectl")[name]


def programs(names: Sequence[str], kubernetes: str | None = None, any_release: bool = False) -> dict[str, Path]:
    """The path of each program. `kubernetes` is the servers' version; etcd and kubectl do not follow it.

    `any_release` allows the published programs, which are older than those that we build. It does not suit a data
    directory, since etcd cannot open what a later etcd wrote.
    """
    kubernetes = _checked(kubernetes or os.environ.get("SUBMGR_LAB_KUBERNETES") or KUBERNETES)
    versions = {name: kubernetes if name.startswith("kube-") else KUBERNETES for name in names}
    paths = {name: _given(name) or _built_in(version) / name for name, version in versions.items()}
    if all(path.exists() for path in paths.values()):
        return paths
    with building("kubernetes"):
        missing = [name for name in names if not paths[name].exists()]
        if "kubectl" in missing and (kubectl := _fitting_kubectl()):
            paths["kubectl"] = kubectl
            missing.remove("kubectl")
        if missing and any_release and set(versions.values()) == {KUBERNETES} and (published := _published(missing)):
            return paths | {name: published / name for name in missing}
        for version in sorted({versions[name] for name in missing}):
            go_build.build([name for name in missing if versions[name] == version], version, _built_in(version))
    return paths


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
        return envtest.unpacked()
    except LabError as error:
        print(f"{error}. Building the programs instead.", file=sys.stderr)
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
