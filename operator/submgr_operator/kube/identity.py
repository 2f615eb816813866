"""What a kubeconfig's user shows to the API server: headers and a certificate, in client-go's order of precedence."""

import base64
import contextlib
import math
import time
from dataclasses import dataclass, field
from urllib.parse import quote

from submgr_operator.kube import plugin
from submgr_operator.kube.kubeconfig import AuthProvider, Choice, NoCredentials, User, blaming, read
from submgr_operator.kube.route import Route, inline_or_file

Headers = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Proof:
    authorization: str = field(default="", repr=False)
    certificate_and_key: bytes = field(default=b"", repr=False)
    expires: float = math.inf
    """On the wall clock."""


class Prover:
    """Files are read each time. What a plug-in or an identity provider gave is kept while it is good."""

    def __init__(self) -> None:
        self._issued: tuple[object, Proof] | None = None
        self._oidc: tuple[AuthProvider, dict[str, str]] | None = None

    async def proof(self, choice: Choice, route: Route, refused: bool) -> Proof:
        """`refused` says that the server did not accept the last one. Raises NoCredentials."""
        user = choice.user
        if route.server.startswith("http:"):  # kubectl shows nothing over plain HTTP, as to `kubectl proxy`.
            return Proof()
        if user.exec and user.auth_provider:
            raise NoCredentials("exec and auth-provider are both set")
        authorization, pair = _authorization(user), _certificate_and_key(user)
        if user.auth_provider:
            return Proof(authorization or await self._from_provider(user.auth_provider), pair)
        if authorization or pair:
            return Proof(authorization, pair)
        if not user.exec:
            raise NoCredentials(f"the user {choice.context.user!r} has no token, tokenFile, client-certificate or exec")
        if refused or not self._issued or self._issued[0] != user.exec or self._issued[1].expires <= time.time():
            issued = await plugin.run(user.exec, choice.cluster, route.authority)
            pair = f"{issued.certificate}\n{issued.key}".strip().encode()
            expires = issued.expires.timestamp() if issued.expires else math.inf
            self._issued = user.exec, Proof(_bearer("the plug-in's token", issued.token), pair, expires)
        return self._issued[1]

    async def _from_provider(self, provider: AuthProvider) -> str:
        """The `kubernetes` package renews an expired id-token. It does so in our copy, never in the user's file."""
        from kubernetes.aio import client
        from kubernetes.aio.config.kube_config import KubeConfigLoader

        if provider.name != "oidc":
            raise NoCredentials(
                f"auth-provider {provider.name!r} is not supported, as in kubectl; use its exec plug-in"
            )
        if not self._oidc or self._oidc[0] != provider:
            self._oidc = provider, {"client-secret": ""} | provider.config
            if path := provider.config.get("idp-certificate-authority"):
                authority = base64.b64encode(read("idp-certificate-authority", path)).decode()
                self._oidc[1].setdefault("idp-certificate-authority-data", authority)
        config = {
            "clusters": [{"name": "it", "cluster": {}}],
            "users": [{"name": "it", "user": {"auth-provider": {"name": "oidc", "config": self._oidc[1]}}}],
            "contexts": [{"name": "it", "context": {"cluster": "it", "user": "it"}}],
        }
        try:
            await KubeConfigLoader(config, "it").load_and_set(client.Configuration())
        except Exception as error:
            raise NoCredentials(f"auth-provider: {error}") from None
        return _bearer("id-token", self._oidc[1]["id-token"])


def impersonation(user: User) -> Headers:
    if not user.as_user:
        if user.as_uid or user.as_groups or user.as_user_extra:
            raise NoCredentials("as-uid, as-groups and as-user-extra need `as`")
        return ()
    headers = [("Impersonate-User", _printable("as", user.as_user))]
    headers += [("Impersonate-Uid", _printable("as-uid", user.as_uid))] if user.as_uid else []
    headers += [("Impersonate-Group", _printable("as-groups", group)) for group in user.as_groups]
    for key, values in user.as_user_extra.items():
        name = f"Impersonate-Extra-{quote(_printable('as-user-extra', key), safe='')}"
        headers += [(name, _printable("as-user-extra", value)) for value in values]
    return tuple(headers)


def _authorization(user: User) -> str:
    if user.username or user.password:
        if user.token or user.token_file:
            raise NoCredentials("username and password cannot be set beside a token or tokenFile")
        with blaming("username and password"):
            return user.username and "Basic " + base64.b64encode(f"{user.username}:{user.password}".encode()).decode()
    if user.token_file:
        with contextlib.suppress(*[NoCredentials] if user.token else []):  # `token` stands in for a missing file.
            if token := read("tokenFile", user.token_file).decode(errors="replace").strip():
                return _bearer("tokenFile", token)
            raise NoCredentials(f"tokenFile: {user.token_file} is empty")
    return _bearer("token", user.token)


def _certificate_and_key(user: User) -> bytes:
    if not (user.client_certificate or user.client_certificate_data):
        return b""
    certificate = inline_or_file("client-certificate", user.client_certificate_data, user.client_certificate)
    if not (key := inline_or_file("client-key", user.client_key_data, user.client_key)):
        raise NoCredentials("client-certificate needs a client-key")
    return certificate + b"\n" + key


def _bearer(key: str, token: str) -> str:
    return token and f"Bearer {_printable(key, token)}"


def _printable(key: str, value: str) -> str:
    """The server drops blanks around a header's value, and would take an empty `as` for none."""
    if not (value.isprintable() and value.strip()):
        raise NoCredentials(f"{key} is blank, or has a line break or another control character")
    return value
