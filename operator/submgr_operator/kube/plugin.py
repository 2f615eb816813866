"""Running a kubeconfig's `exec` plug-in, which prints a token or a certificate."""

import asyncio
import base64
import contextlib
import json
import os
from datetime import datetime
from subprocess import DEVNULL, PIPE
from typing import Annotated, Any, Literal

from pydantic import Field

from submgr_operator.kube.kubeconfig import Cluster, Exec, NoCredentials, Section, blaming, parse

_VERSIONS = ("client.authentication.k8s.io/v1", "client.authentication.k8s.io/v1beta1")
_EXTENSION = "client.authentication.k8s.io/exec"
_PATIENCE = 300
"""In seconds. A person may have to log in with a browser."""


class Issued(Section):
    token: str = ""
    certificate: str = Field("", alias="clientCertificateData")
    key: str = Field("", alias="clientKeyData")
    expires: Annotated[datetime | None, Field(alias="expirationTimestamp", strict=False)] = None


class _Answer(Section):
    api_version: str = Field("", alias="apiVersion")
    kind: Literal["ExecCredential"] = "ExecCredential"
    status: Issued = Issued()


async def run(plugin: Exec, cluster: Cluster, authority: bytes) -> Issued:
    """Its standard error is ours, and so is a terminal, so that its prompts are seen. Raises NoCredentials."""
    if not plugin.command:
        raise NoCredentials("exec.command is missing")
    if plugin.api_version not in _VERSIONS:
        raise NoCredentials(f"exec.apiVersion must be {' or '.join(_VERSIONS)}")
    interactive = _is_interactive(plugin.interactive_mode or "IfAvailable")
    spec = {"interactive": interactive} | (
        {"cluster": _described(cluster, authority)} if plugin.provide_cluster_info else {}
    )
    request = json.dumps({"kind": "ExecCredential", "apiVersion": plugin.api_version, "spec": spec}, default=str)
    env = os.environ | {one.name: one.value for one in plugin.env} | {"KUBERNETES_EXEC_INFO": request}
    with blaming(f"exec.command {plugin.command}"):
        answer = parse(_Answer, await _output(plugin, env, interactive))
        if answer.api_version != plugin.api_version:
            raise ValueError(f"it answered with the apiVersion {answer.api_version!r}, not {plugin.api_version}")
        issued = answer.status
        if bool(issued.certificate) != bool(issued.key) or not (issued.token or issued.key):
            raise ValueError("it gave neither a token nor a certificate with its key")
        return issued


async def _output(plugin: Exec, env: dict[str, str], interactive: bool) -> bytes:
    try:
        process = await asyncio.create_subprocess_exec(
            plugin.command, *plugin.args, env=env, stdin=None if interactive else DEVNULL, stdout=PIPE
        )
    except FileNotFoundError:
        hint = "".join(letter if letter.isprintable() else " " for letter in plugin.install_hint).strip()
        raise ValueError(f"it is not installed. {hint}".strip(". ")) from None
    try:
        output, _ = await asyncio.wait_for(process.communicate(), _PATIENCE)
    except TimeoutError:
        raise ValueError(f"it gave no answer in {_PATIENCE} s") from None
    finally:
        if process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
    if process.returncode:
        raise ValueError(f"it ended with status {process.returncode}")
    return output


def _is_interactive(mode: str) -> bool:
    if mode not in ("Never", "IfAvailable", "Always"):
        raise NoCredentials("exec.interactiveMode must be Never, IfAvailable or Always")
    if mode == "Always" and not os.isatty(0):
        raise NoCredentials("exec.interactiveMode is Always, but standard input is not a terminal")
    return mode != "Never" and os.isatty(0)


def _described(cluster: Cluster, authority: bytes) -> dict[str, Any]:
    fields = cluster.model_dump(by_alias=True, exclude_defaults=True, exclude={"certificate_authority", "extensions"})
    if authority:
        fields["certificate-authority-data"] = base64.b64encode(authority).decode()
    return fields | {"config": next((one.extension for one in cluster.extensions if one.name == _EXTENSION), None)}
