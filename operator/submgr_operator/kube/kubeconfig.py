"""Which cluster and user kubectl would choose, by client-go's rules. The `kubernetes` package's own loader merges files
in another order and passes over keys such as `as`, so it could have us act as someone else."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import yaml
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, model_validator

from submgr_core import hosts

POD_ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")
_LARGEST_FILE = 16 * 2**20


class NoCredentials(Exception):
    """The message names the key at fault, and never quotes a secret."""


def _beside_its_file(path: str, info: ValidationInfo) -> str:
    return path and os.path.normpath(Path(info.context or "", path))


def _program(command: str, info: ValidationInfo) -> str:
    return _beside_its_file(command, info) if os.sep in command else command


File = Annotated[str, AfterValidator(_beside_its_file)]


class Section(BaseModel):
    """As in Go, a null counts as absent and an unknown key is passed over."""

    model_config = ConfigDict(
        strict=True, frozen=True, defer_build=True, alias_generator=lambda name: name.replace("_", "-")
    )

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, given: Any) -> Any:
        if not isinstance(given, dict | None):
            raise ValueError("must be a mapping")
        return {key: value for key, value in (given or {}).items() if value is not None}


class _Named(Section):
    name: str = ""


class Extension(_Named):
    extension: Any = None


class Cluster(Section):
    server: str = ""
    tls_server_name: str = ""
    insecure_skip_tls_verify: bool = False
    certificate_authority: File = ""
    certificate_authority_data: str = ""
    proxy_url: str = ""
    disable_compression: bool = False
    """Only a plug-in is told. We never ask for compression."""
    extensions: list[Extension] = []


class Variable(_Named):
    value: str = ""


class Exec(Section):
    command: Annotated[str, AfterValidator(_program)] = ""
    args: list[str] = []
    env: list[Variable] = []
    api_version: str = Field("", alias="apiVersion")
    install_hint: str = Field("", alias="installHint")
    provide_cluster_info: bool = Field(False, alias="provideClusterInfo")
    interactive_mode: str = Field("", alias="interactiveMode")


class AuthProvider(_Named):
    config: dict[str, str] = {}


class User(Section):
    client_certificate: File = ""
    client_certificate_data: str = ""
    client_key: File = ""
    client_key_data: str = ""
    token: str = ""
    token_file: File = Field("", alias="tokenFile")
    as_user: str = Field("", alias="as")
    as_uid: str = ""
    as_groups: list[str] = []
    as_user_extra: dict[str, list[str]] = {}
    username: str = ""
    password: str = ""
    auth_provider: AuthProvider | None = None
    exec: Exec | None = None


class Context(Section):
    cluster: str = ""
    user: str = ""
    namespace: str = ""


class _NamedCluster(_Named):
    cluster: Cluster = Cluster()


class _NamedUser(_Named):
    user: User = User()


class _NamedContext(_Named):
    context: Context = Context()


class _Kubeconfig(Section):
    api_version: Literal["v1", ""] = Field("", alias="apiVersion")
    kind: Literal["Config", ""] = ""
    clusters: list[_NamedCluster] = []
    users: list[_NamedUser] = []
    contexts: list[_NamedContext] = []
    current_context: str = ""

    @model_validator(mode="after")
    def _names_are_unique(self) -> Self:
        for key in ("clusters", "users", "contexts"):
            seen = set()
            for entry in getattr(self, key):
                if entry.name in seen:
                    raise ValueError(f"{key} has the name {entry.name!r} twice")
                seen.add(entry.name)
        return self


@dataclass(frozen=True)
class Choice:
    """A context with its cluster and user. That of a pod's own account has no name."""

    name: str
    context: Context
    cluster: Cluster
    user: User


S = TypeVar("S", bound=Section)
N = TypeVar("N", bound=_Named)


def choose(file: Path | None, context: str) -> Choice:
    """`file` and `context` are kubectl's --kubeconfig and --context. Raises NoCredentials."""
    listed = os.environ.get("KUBECONFIG", "")
    at_home = Path(os.environ.get("HOME") or "/", ".kube", "config")
    if file:
        files = [_load(file)]
    elif listed:
        files = [_load(path) for path in map(Path, filter(None, listed.split(os.pathsep))) if _exists(path)]
    else:
        files = [_load(at_home)] if os.access(at_home, os.F_OK) else []
    where = file or listed or at_home
    if not (name := context or next((one.current_context for one in files if one.current_context), "")):
        # Unlike kubectl, we never take the pod's account in place of a file that was asked for.
        if "KUBERNETES_SERVICE_HOST" in os.environ and not (file or listed):
            return of_pod()
        raise NoCredentials(
            f"{where} has no current-context; set one, or give --context"
            if files
            else f"{where} does not exist; set KUBECONFIG or run in a pod"
        )

    def first(kind: str, wanted: str, entries: list[N]) -> N:
        if found := next((entry for entry in entries if entry.name == wanted), None):
            return found
        raise NoCredentials(f"the {kind} {wanted!r} does not exist in {where}")

    chosen = first("context", name, [entry for one in files for entry in one.contexts]).context
    cluster = first("cluster", chosen.cluster, [entry for one in files for entry in one.clusters]).cluster
    users = [entry for one in files for entry in one.users]
    return Choice(name, chosen, cluster, first("user", chosen.user, [*users, _NamedUser()]).user)


def of_pod() -> Choice:
    host, port = (os.environ.get(f"KUBERNETES_SERVICE_{part}", "") for part in ("HOST", "PORT"))
    if not (host and port.isdecimal()):
        raise NoCredentials("KUBERNETES_SERVICE_HOST and KUBERNETES_SERVICE_PORT must both be set")
    namespace = read("the pod's namespace", str(POD_ACCOUNT / "namespace")).decode(errors="replace").strip()
    cluster = {"server": f"https://{hosts.join(host, int(port))}", "certificate-authority": str(POD_ACCOUNT / "ca.crt")}
    user = User(tokenFile=str(POD_ACCOUNT / "token"))
    return Choice("", Context(namespace=namespace), Cluster.model_validate(cluster), user)


def read(key: str, path: str) -> bytes:
    """The file that this key names."""
    with blaming(f"{key}: cannot read {path}"), Path(path).open("rb") as file:
        if len(data := file.read(_LARGEST_FILE + 1)) > _LARGEST_FILE:
            raise ValueError(f"it is larger than {_LARGEST_FILE // 2**20} MiB")
        return data


def parse(section: type[S], data: bytes, directory: str = "") -> S:
    """JSON or YAML. Raises ValueError, with a text that leaves out the values, since they may be secrets."""
    try:
        try:
            document = json.loads(data)
        except ValueError:
            document = next(yaml.load_all(data, _Loader), None)
        return section.model_validate(document, context=directory)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise ValueError("it is neither YAML nor JSON" + (f" (line {mark.line + 1})" if mark else "")) from None
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    except ValidationError as error:
        fault = error.errors()[0]
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])[1:]
        raise ValueError(f"{key or 'the document'}: {fault['msg'].removeprefix('Value error, ')}") from None


@contextmanager
def blaming(key: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        raise NoCredentials(f"{key}: {getattr(error, 'strerror', None) or error}") from None


class _Loader(yaml.SafeLoader):
    """Go leaves a date, and a lone `=`, as the text that it is."""


for _tag in ("timestamp", "value"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda _, node: node.value)


def _exists(path: Path) -> bool:
    """A file that we may not look at is an error, since the next one in the list could name another cluster."""
    with blaming(f"KUBECONFIG: cannot read {path}"):
        try:
            return bool(path.stat())
        except FileNotFoundError:
            return False


def _load(path: Path) -> _Kubeconfig:
    with blaming(str(path)):
        return parse(_Kubeconfig, read("kubeconfig", str(path)), str(path.absolute().parent))
