"""We log in as kubectl does. The real kubectl reads each kubeconfig too, and the API server says who came."""

import asyncio
import base64
import json
import os
import pty
import subprocess
import sys
import time
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime

import pytest
import yaml

from submgr_core import problems
from submgr_lab.binaries import binary
from submgr_lab.ric import until
from submgr_operator.kube import credentials, kubeconfig
from submgr_operator.kube.api import Api
from submgr_operator.kube.credentials import NoCredentials

REVIEWS = "/apis/authentication.k8s.io/v1/selfsubjectreviews"
VERSION = "client.authentication.k8s.io/v1"
PLUGIN = """#!/bin/sh
cd "$(dirname "$0")"
echo "$KUBERNETES_EXEC_INFO" >> asked
if [ "$PROMPT" ]; then echo "$PROMPT" >&2; read -r word; [ "$word" = sesame ] || exit 3; fi
cat "$1"
"""


class Home:
    """A directory with a kubeconfig, the files that it may name, and a plug-in that prints the file `answer`."""

    def __init__(self, cluster, namespace, directory):
        self.directory, self._cluster, self._namespace = directory, cluster, namespace
        self.server = {"server": cluster.server, "certificate-authority": "ca.crt"}
        for name in ("ca.crt", "admin.crt", "admin.key"):
            self.put(name, (cluster.directory / "pki" / name).read_text())
        self.put("plugin", PLUGIN).chmod(0o700)
        self.put("token", self.token("filed") + "\n")
        self.issue(token=self.token("plugged"))

    def put(self, name, text):
        (self.directory / f"{name}.new").write_text(text)
        return (self.directory / f"{name}.new").replace(self.directory / name)

    def token(self, account):
        accounts = f"/api/v1/namespaces/{self._namespace}/serviceaccounts"
        self._cluster.request("POST", accounts, {"metadata": {"name": account}})
        return self._cluster.request("POST", f"{accounts}/{account}/token", {})[1]["status"]["token"]

    def issue(self, **status):
        self.put("answer", json.dumps({"apiVersion": VERSION, "kind": "ExecCredential", "status": status}))

    def write(self, user, cluster=None, file="config", name="it"):
        config = {
            "clusters": [{"name": name, "cluster": self.server | (cluster or {})}],
            "users": [{"name": name, "user": user}],
            "contexts": [{"name": name, "context": {"cluster": name, "user": name}}],
            "current-context": name,
        }
        return self.put(file, yaml.safe_dump(config))

    def asked(self):
        return [json.loads(line) for line in (self.directory / "asked").read_text().splitlines() if line]


@pytest.fixture
def home(cluster, namespace, tmp_path, monkeypatch):
    for name in ("HTTPS_PROXY", "NO_PROXY", "https_proxy", "no_proxy", "KUBERNETES_SERVICE_HOST"):
        monkeypatch.delenv(name, raising=False)
    # The lab's cache is under HOME too, so kubectl must be found first, or it would be built again.
    monkeypatch.setenv("KUBEBUILDER_ASSETS", str(binary("kubectl").parent))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("KUBECONFIG", str(tmp_path / "config"))
    return Home(cluster, namespace, tmp_path)


def plugin(**changes):
    usual = {"apiVersion": VERSION, "command": "./plugin", "args": ["answer"], "interactiveMode": "IfAvailable"}
    return {"exec": usual | changes}


async def seen_as(api):
    return (await api.request("POST", REVIEWS, {}))["status"]["userInfo"]


async def name_of(api):
    return (await seen_as(api))["username"].rpartition(":")[2]


async def kubectl():
    command = [binary("kubectl"), "auth", "whoami", "-o", "json"]
    return await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True, stdin=subprocess.DEVNULL)


async def both_come_as(name):
    theirs = await kubectl()
    assert theirs.returncode == 0, theirs.stderr
    async with Api() as api:
        assert await seen_as(api) == json.loads(theirs.stdout)["status"]["userInfo"]
        assert await name_of(api) == name


ADMIN = {"client-certificate": "admin.crt", "client-key": "admin.key"}
ALICE = {"as": "alice", "as-uid": "7", "as-groups": ["a", "b"], "as-user-extra": {"x.test/a b%": ["1", "2"]}}


async def test_each_kind_of_user_comes_as_it_does_with_kubectl(home):
    inline = home.token("inline")
    for user, name in (
        (ADMIN | {"unknown": 1, "token": None}, "admin"),
        (ADMIN | ALICE, "alice"),
        ({"tokenFile": "token"}, "filed"),
        ({"tokenFile": "token", "token": inline}, "filed"),
        ({"tokenFile": "absent", "token": inline}, "inline"),
        (plugin(), "plugged"),
        (plugin() | {"token": inline}, "inline"),
        (plugin() | ADMIN, "admin"),
    ):
        home.write(user)
        await both_come_as(name)
    # The lab's kubectl is built without auth providers, so it has no say here.
    home.write({"auth-provider": {"name": "oidc", "config": {"id-token": inline}}})
    async with Api() as api:
        assert await name_of(api) == "inline"


async def test_the_first_of_several_files_wins_and_empty_or_missing_ones_are_passed_over(home, monkeypatch):
    files = [
        home.put("empty", ""),
        home.directory / "absent",
        "",
        home.put("first", "current-context: it"),
        home.write(ADMIN, file="second", name="other"),
        home.write({"tokenFile": "token"}, file="third"),
        home.write(ADMIN | ALICE, file="fourth"),
        home.write(ADMIN, file="fifth", name="last"),
    ]
    monkeypatch.setenv("KUBECONFIG", os.pathsep.join(map(str, files)))
    await both_come_as("filed")


async def test_a_plugin_is_told_what_kubectl_tells_it_and_may_give_a_certificate(home):
    certificate, key = ((home.directory / name).read_text() for name in ADMIN.values())
    home.issue(clientCertificateData=certificate, clientKeyData=key)
    extension = {"name": "client.authentication.k8s.io/exec", "extension": {"audience": "ric"}}
    home.write(plugin(provideClusterInfo=True), {"tls-server-name": "localhost", "extensions": [extension]})
    await both_come_as("admin")
    theirs, ours = home.asked()
    assert (ours, ours["spec"]["cluster"]["config"]) == (theirs, {"audience": "ric"})


async def test_what_kubectl_refuses_is_refused_by_its_key(home):
    for user, cluster, named in (
        (ADMIN | {"as-groups": ["a"]}, {}, "as-groups and as-user-extra need `as`"),
        (ADMIN | {"as": "alice\nbob"}, {}, "as is blank, or has a line break"),
        (ADMIN | {"as": 7}, {}, r"users\[0\].user.as: Input should be a valid string"),
        (ADMIN | {"client-key": "ca.crt"}, {}, "client-key are not a pair"),
        (ADMIN | {"client-key-data": "AAAA"}, {}, "client-key and client-key-data are both set"),
        (ADMIN, {"insecure-skip-tls-verify": True}, "insecure-skip-tls-verify cannot be set"),
        (ADMIN, {"certificate-authority": "token"}, "certificate-authority: "),
        (ADMIN, {"proxy-url": "ftp://127.0.0.1:1"}, "proxy-url must be a URL"),
        ({"tokenFile": "absent"}, {}, "tokenFile: cannot read"),
        ({"tokenFile": "token", "username": "u"}, {}, "username and password cannot be set"),
        ({"auth-provider": {"name": "gcp"}}, {}, "auth-provider 'gcp'"),
        ({}, {}, "has no token"),
        (plugin(args=["absent"]), {}, "plugin: it ended with status 1"),
        (plugin(command="./absent", installHint="Ask for it."), {}, "not installed. Ask for it"),
        (plugin(interactiveMode="Always"), {}, "interactiveMode is Always"),
        (plugin(apiVersion=VERSION + "beta1"), {}, "answered with the apiVersion"),
    ):
        home.write(user, cluster)
        assert (await kubectl()).returncode, named
        with pytest.raises(NoCredentials, match=named):
            await Api().__aenter__()


@asynccontextmanager
async def tunnel(port):
    """An HTTP proxy that leads every CONNECT to this port of ours. Gives its own port and the requests' heads."""
    heads = []

    async def copy(reader, writer):
        with suppress(ConnectionError):
            while data := await reader.read(2**16):
                writer.write(data)
        writer.close()

    async def serve(reader, writer):
        heads.append((await reader.readuntil(b"\r\n\r\n")).decode())
        upstream = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        await asyncio.gather(copy(reader, upstream[1]), copy(upstream[0], writer))

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1], heads


@pytest.mark.parametrize("named_by", ["HTTPS_PROXY", "proxy-url"])
async def test_a_proxy_is_used_and_sees_no_token(home, cluster, monkeypatch, named_by):
    async with tunnel(int(cluster.server.rpartition(":")[2])) as (port, heads):
        server = {"server": "https://api.localhost:1", "tls-server-name": "localhost"}
        if named_by == "proxy-url":
            server[named_by] = f"http://me:secret@127.0.0.1:{port}"
        else:
            monkeypatch.setenv(named_by, f"me:secret@127.0.0.1:{port}")
        home.write({"tokenFile": "token"}, server)
        await both_come_as("filed")
    assert {head.split()[1] for head in heads} == {"api.localhost:1"}
    assert all(base64.b64encode(b"me:secret").decode() in head and "Bearer" not in head for head in heads)


async def test_a_plugins_prompt_is_seen_and_can_be_answered(home):
    home.write(plugin(env=[{"name": "PROMPT", "value": "Say the word"}]))
    keyboard, terminal = pty.openpty()
    command = [sys.executable, "-m", "submgr_operator", "explain", "anything"]
    process = await asyncio.create_subprocess_exec(*command, stdin=terminal, stderr=subprocess.PIPE)
    try:
        assert await asyncio.wait_for(process.stderr.readline(), 60) == b"Say the word\n"
        os.write(keyboard, b"sesame\n")
        assert ':plugged" cannot' in (await asyncio.wait_for(process.communicate(), 60))[1].decode()
    finally:
        os.close(keyboard)
        os.close(terminal)
        await process.wait()


async def becomes(api, name):
    async def changed():
        return await name_of(api) == name

    await until(changed, 30)


async def test_a_pods_token_is_read_again_without_a_refusal_and_a_kubeconfig_comes_first(home, cluster, monkeypatch):
    monkeypatch.setattr(credentials, "READ_EVERY", 0.1)
    monkeypatch.setattr(kubeconfig, "POD_ACCOUNT", home.directory)
    monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "127.0.0.1")
    monkeypatch.setenv("KUBERNETES_SERVICE_PORT", cluster.server.rpartition(":")[2])
    home.put("namespace", "mine")
    with pytest.raises(NoCredentials, match="config does not exist"):
        await Api().__aenter__()
    monkeypatch.delenv("KUBECONFIG")
    async with Api() as api:
        assert (await name_of(api), api.namespace) == ("filed", "mine")
        home.put("token", home.token("rotated"))
        await becomes(api, "rotated")
    (home.directory / ".kube").mkdir()
    home.put(".kube/config", cluster.kubeconfig.read_text())
    await both_come_as("admin")


async def test_a_running_command_keeps_its_context_its_server_and_its_user(home, monkeypatch, caplog):
    monkeypatch.setattr(credentials, "READ_EVERY", 0.1)
    monkeypatch.setattr(problems, "_logged", {})
    home.write(ADMIN | ALICE)
    async with Api() as api:
        for user, cluster, name, complaint in (
            (ADMIN, {}, "other", "the context 'it' does not exist"),
            (ADMIN, {}, "it", "`as` has changed"),
            (ADMIN | ALICE, {"server": "https://127.0.0.1:1"}, "it", "`server` has changed"),
        ):
            home.write(user, cluster, name=name)
            await until(lambda complaint=complaint: complaint in caplog.text, 30)
            assert await name_of(api) == "alice"


async def test_a_plugin_runs_again_after_a_refusal_and_at_expiry_and_its_failure_leaves_the_token_in_use(home):
    home.write(plugin())
    home.issue(token="revoked")
    async with Api() as api:
        soon = datetime.fromtimestamp(time.time() + 1, UTC).isoformat()
        home.issue(token=home.token("second"), expirationTimestamp=soon)
        assert await name_of(api) == "second"
        failures = problems.counts["credentials"]
        (home.directory / "answer").unlink()
        await until(lambda: problems.counts["credentials"] > failures, 30)
        assert await name_of(api) == "second"
        home.issue(token=home.token("third"))
        await becomes(api, "third")
