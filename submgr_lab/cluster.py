"""A Kubernetes cluster to work against: a real control plane on this machine, or one that the user names."""

import base64
import fcntl
import http.client
import json
import os
import re
import select
import shutil
import ssl
import subprocess
import tempfile
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

import yaml

from submgr_lab import LabError
from submgr_lab.binaries import SERVERS, binary, programs, programs_for
from submgr_lab.certificates import write_certificates
from submgr_lab.files import cache, shipped, write_private
from submgr_lab.process import Child, free_port, is_free

_CRDS = "/apis/apiextensions.k8s.io/v1/customresourcedefinitions"
_CONTROLLERS = "garbagecollector,namespace,serviceaccount,serviceaccount-token,clusterrole-aggregation"


class Cluster:
    """Requests and kubectl for the cluster of one kubeconfig file. KUBECONFIG and ~/.kube are never read."""

    kubeconfig: Path
    server: str

    @staticmethod
    def outside(kubeconfig: Path | str) -> "Cluster":
        from kubernetes import client, config

        cluster = Cluster()
        cluster.kubeconfig = Path(kubeconfig).expanduser().absolute()
        if not cluster.kubeconfig.is_file():
            raise LabError(f"the kubeconfig {str(kubeconfig)!r} is not a file")
        settings = client.Configuration()
        try:
            config.load_kube_config(str(cluster.kubeconfig), client_configuration=settings, persist_config=False)
        except Exception as error:
            raise LabError(f"cannot use the kubeconfig {kubeconfig}: {error}") from error
        tls = ssl.create_default_context(cafile=settings.ssl_ca_cert)
        if not settings.verify_ssl:
            tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
        if settings.cert_file:
            tls.load_cert_chain(settings.cert_file, settings.key_file)
        cluster._reach(
            settings.host, tls, lambda: {auth["key"]: auth["value"] for auth in settings.auth_settings().values()}
        )
        return cluster

    def _reach(self, server: str, tls: ssl.SSLContext, credentials: Callable[[], dict[str, str]] = dict) -> None:
        self.server, self.tls, self._credentials = server, tls, credentials
        self._idle: deque[http.client.HTTPConnection] = deque(maxlen=8)

    def _connection(self) -> http.client.HTTPConnection:
        """An idle one that the server has not closed, or a new one. A TLS handshake costs more than most requests."""
        with suppress(IndexError):
            while connection := self._idle.pop():
                closed = select.poll()
                closed.register(connection.sock, select.POLLIN)
                if not closed.poll(0):
                    return connection
                connection.close()
        url = urlsplit(self.server)
        if url.scheme == "https":
            return http.client.HTTPSConnection(url.netloc, timeout=70, context=self.tls)
        return http.client.HTTPConnection(url.netloc, timeout=70)

    def request(self, method: str, path: str, body: object = None, content_type: str | None = None) -> tuple[int, Any]:
        """The status and the parsed JSON, or text. The content type defaults to JSON; for PATCH, a merge patch."""
        default = "application/merge-patch+json" if method == "PATCH" else "application/json"
        headers = {"Content-Type": content_type or default, "User-Agent": "submgr-lab", **self._credentials()}
        if not (body is None or isinstance(body, bytes)):
            body = (body if isinstance(body, str) else json.dumps(body)).encode()
        connection = self._connection()
        try:
            connection.request(method, urlsplit(self.server).path.rstrip("/") + path, body, headers)
            response = connection.getresponse()
            text = response.read().decode(errors="replace")
        except BaseException:
            connection.close()
            raise
        if connection.sock:
            self._idle.append(connection)
        is_json = text and "json" in response.getheader("Content-Type", "")
        return response.status, json.loads(text) if is_json else text

    def writes(self, *plurals: str, verbs: str = "POST|PUT|PATCH|APPLY|DELETE") -> int:
        """How many write requests these resources have had, by the API server's own count."""
        labels = f'dry_run="".*resource="(?:{"|".join(plurals)})".*verb="(?:{verbs})"'
        pattern = rf"^apiserver_request_total{{.*{labels}.* (\S+)$"
        return round(sum(map(float, re.findall(pattern, self.request("GET", "/metrics")[1], re.MULTILINE))))

    def kubectl(
        self, *args: str | Path, input: str | None = None, check: bool = True
    ) -> subprocess.CompletedProcess[str]:
        command = [str(binary("kubectl")), *map(str, args)]
        env = os.environ | {"KUBECONFIG": str(self.kubeconfig), "KUBECACHEDIR": str(self._kubectl_cache)}
        done = subprocess.run(command, input=input or "", env=env, capture_output=True, text=True)
        if check and done.returncode:
            raise LabError(f"kubectl {' '.join(command[1:])} failed: {done.stderr.strip()}")
        return done

    @cached_property
    def _kubectl_cache(self) -> Path:
        return cache() / "kubectl"

    def ensure_namespace(self, name: str) -> None:
        status, answer = self.request("POST", "/api/v1/namespaces", {"metadata": {"name": name}})
        if status not in (201, 409):
            raise LabError(f"cannot create the namespace {name}: {status} {answer}")

    def install_crds(self) -> None:
        """Apply the project's CRDs and wait until they are served."""
        documents = (
            doc for file in sorted(shipped("crds").glob("*.yaml")) for doc in yaml.safe_load_all(file.read_bytes())
        )
        crds = {
            doc["metadata"]["name"]: doc for doc in documents if doc and doc.get("kind") == "CustomResourceDefinition"
        }
        for name, crd in crds.items():
            path = f"{_CRDS}/{name}?fieldManager=submgr-lab&force=true"
            status, answer = self.request("PATCH", path, crd, "application/apply-patch+yaml")
            if status not in (200, 201):
                raise LabError(f"the API server refused the CRD {name}: {status} {answer}")
        deadline = time.monotonic() + 60
        for name in crds:
            while not self._established(name):
                if time.monotonic() > deadline:
                    raise LabError(f"the CRD {name} was not established after 60 s")
                time.sleep(0.05)

    def _established(self, crd: str) -> bool:
        status, answer = self.request("GET", f"{_CRDS}/{crd}")
        conditions = (status == 200 and answer["status"].get("conditions")) or ()
        return any(each["type"] == "Established" and each["status"] == "True" for each in conditions)


class ControlPlane(Cluster):
    """etcd, kube-apiserver and, with `controllers`, the controller manager. There is no kubelet, so pods do not run.

    With `data_dir` the resources, keys and port last from run to run. Only the API server follows `bind`;
    `advertise` is the name that others reach it by. `kubernetes` is a version such as "1.28.11".
    """

    def __init__(
        self,
        data_dir: Path | None = None,
        controllers: bool = True,
        *,
        bind: str = "127.0.0.1",
        advertise: str | None = None,
        port: int | None = None,
        kubernetes: str | None = None,
    ) -> None:
        self._kubernetes = kubernetes
        self._data_dir, self._controllers = data_dir, controllers
        self._bind, self._port = bind, port
        self._host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(bind, bind)
        self._advertise = advertise or self._host
        self._children: dict[str, Child] = {}
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        names = SERVERS if self._controllers else SERVERS[:2]
        try:
            self._prepare()
            self._programs = (
                programs_for(self.directory, names, self._kubernetes)
                if self._data_dir
                else programs(names, self._kubernetes, any_release=True)
            )
            self._start_etcd()
            self.start_api_server()
            self.install_crds()
            # Started earlier, the garbage collector would take 30 s to notice the CRDs.
            if self._controllers:
                self._start_controllers()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        # All state is in etcd, so only etcd needs an orderly end, and only after its client has gone.
        etcd = self._children.pop("etcd", None)
        while self._children:
            self._children.popitem()[1].kill()
        if etcd:
            etcd.stop(grace=5 if self._data_dir else 0)
        self._cleanup.close()

    @property
    def api_server_pid(self) -> int:
        return self._children["kube-apiserver"].pid

    @property
    def etcd_pid(self) -> int:
        return self._children["etcd"].pid

    def check(self) -> None:
        """Raise if one of the programs has exited by itself."""
        for child in self._children.values():
            child.check()

    def kubeconfig_text(self, host: str | None = None) -> str:
        """A self-contained administrator's kubeconfig that names the advertised host, or `host`."""

        def inline(name: str) -> str:
            return base64.b64encode((self._pki / name).read_bytes()).decode()

        cluster = {"server": self._url(host or self._advertise), "certificate-authority-data": inline("ca.crt")}
        user = {"client-certificate-data": inline("admin.crt"), "client-key-data": inline("admin.key")}
        return yaml.safe_dump(
            {
                "apiVersion": "v1",
                "kind": "Config",
                "clusters": [{"name": "submgr-lab", "cluster": cluster}],
                "users": [{"name": "admin", "user": user}],
                "contexts": [{"name": "submgr-lab", "context": {"cluster": "submgr-lab", "user": "admin"}}],
                "current-context": "submgr-lab",
            }
        )

    @staticmethod
    def wrote(kubeconfig: Path) -> bool:
        """Whether a file is empty or holds only a control plane's kubeconfig, so that replacing it loses nothing."""
        try:
            config = yaml.safe_load(kubeconfig.read_bytes())
            return config is None or [cluster["name"] for cluster in config["clusters"]] == ["submgr-lab"]
        except (yaml.YAMLError, LookupError, TypeError):
            return False

    def stop_api_server(self) -> None:
        """End it at once, as a crash would: an orderly end waits a minute for open watches."""
        if child := self._children.pop("kube-apiserver", None):
            child.kill()

    def start_api_server(self) -> None:
        self.stop_api_server()
        pki = self._pki
        self._run(
            "kube-apiserver",
            f"--bind-address={self._bind}",
            f"--secure-port={self._port}",
            # Without a reconciler the address is published nowhere, and a machine with no default route has none.
            "--advertise-address=127.0.0.1",
            "--endpoint-reconciler-type=none",
            f"--etcd-servers={self._etcd_url}",
            f"--etcd-cafile={pki}/etcd-ca.crt",
            f"--etcd-certfile={pki}/etcd.crt",
            f"--etcd-keyfile={pki}/etcd.key",
            "--etcd-compaction-interval=1m",
            f"--tls-cert-file={pki}/server.crt",
            f"--tls-private-key-file={pki}/server.key",
            f"--client-ca-file={pki}/ca.crt",
            "--authorization-mode=RBAC",
            "--enable-admission-plugins=OwnerReferencesPermissionEnforcement",
            "--service-account-issuer=https://kubernetes.default.svc",
            f"--service-account-key-file={pki}/tokens.key",
            f"--service-account-signing-key-file={pki}/tokens.key",
            "--service-cluster-ip-range=10.96.0.0/16",
        ).wait_until(lambda: self._answers("/readyz") and self._answers("/api/v1/namespaces/default"))

    def _prepare(self) -> None:
        if self._data_dir:
            self.directory = Path(self._data_dir).absolute()
            self.directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            try:
                lock = self._cleanup.enter_context((self.directory / "lock").open("w"))
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise LabError(f"another control plane is using {self.directory}") from None
        else:
            self.directory = Path(tempfile.mkdtemp(prefix="submgr-lab-"))
            self._cleanup.callback(shutil.rmtree, self.directory, ignore_errors=True)
        kept = self.directory / "port"
        self._port = self._port or (int(kept.read_text()) if kept.exists() else free_port())
        if not is_free(self._port, self._bind):
            raise LabError(f"cannot listen on {self._bind} port {self._port}. Free it, or choose another with --port")
        write_private(kept, str(self._port))
        self._pki = self.directory / "pki"
        write_certificates(self._pki, [self._host, self._advertise])
        tls = ssl.create_default_context(cafile=self._pki / "ca.crt")
        tls.load_cert_chain(self._pki / "admin.crt", self._pki / "admin.key")
        self._reach(self._url(self._host), tls)
        self._kubectl_cache = self.directory / "kubectl"
        self.kubeconfig = self.directory / "kubeconfig"
        write_private(self.kubeconfig, self.kubeconfig_text(self._host))

    def _start_etcd(self) -> None:
        port = free_port()
        self._etcd_url = f"https://127.0.0.1:{port}"
        tls = [f"cert-file={self._pki}/etcd.crt", f"key-file={self._pki}/etcd.key"]
        tls += [f"trusted-ca-file={self._pki}/etcd-ca.crt", "client-cert-auth"]
        peers = f"https://127.0.0.1:{free_port()}"
        self._run(
            "etcd",
            f"--data-dir={self.directory}/etcd",
            f"--listen-client-urls={self._etcd_url}",
            f"--advertise-client-urls={self._etcd_url}",
            f"--listen-peer-urls={peers}",
            f"--initial-advertise-peer-urls={peers}",
            f"--initial-cluster=default={peers}",
            *(f"--{side}{option}" for side in ("", "peer-") for option in tls),
            f"--quota-backend-bytes={8 << 30}",
            f"--unsafe-no-fsync={self._data_dir is None}",
            "--log-level=warn",
        ).wait_until(lambda: not is_free(port))

    def _start_controllers(self) -> None:
        self._run(
            "kube-controller-manager",
            f"--kubeconfig={self.kubeconfig}",
            f"--controllers={_CONTROLLERS}",
            f"--service-account-private-key-file={self._pki}/tokens.key",
            f"--root-ca-file={self._pki}/ca.crt",
            "--leader-elect=false",
            "--secure-port=0",
            "--kube-api-qps=500",
            "--kube-api-burst=1000",
        ).wait_until(lambda: self._answers("/api/v1/namespaces/default/serviceaccounts/default"))

    def _run(self, name: str, *args: str) -> Child:
        # etcd takes settings from ETCD_* variables too, and refuses one that repeats a flag.
        env = {key: value for key, value in os.environ.items() if not key.startswith("ETCD_")}
        self._children[name] = Child(name, [self._programs[name], *args], self.directory / f"{name}.log", env)
        return self._children[name]

    def _answers(self, path: str) -> bool:
        self.check()
        try:
            return self.request("GET", path)[0] == 200
        except (OSError, http.client.HTTPException):
            return False

    def _url(self, host: str) -> str:
        return f"https://[{host}]:{self._port}" if ":" in host else f"https://{host}:{self._port}"
