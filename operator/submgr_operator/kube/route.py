"""The way to a kubeconfig's cluster: its address, the proxy in between, and whom to trust there."""

import base64
import ipaddress
import os
from dataclasses import dataclass

from yarl import URL

from submgr_operator.kube.kubeconfig import Choice, NoCredentials, blaming, read


@dataclass(frozen=True)
class Route:
    server: str
    proxy: str
    server_name: str
    verify: bool
    authority: bytes

    @classmethod
    def of(cls, choice: Choice) -> "Route":
        cluster = choice.cluster
        if not cluster.server:
            raise NoCredentials("the cluster has no server")
        url = _url("server", cluster.server)
        authority = inline_or_file(
            "certificate-authority", cluster.certificate_authority_data, cluster.certificate_authority
        )
        if authority and cluster.insecure_skip_tls_verify:
            raise NoCredentials("insecure-skip-tls-verify cannot be set beside a certificate-authority")
        proxy = _url("proxy-url", cluster.proxy_url) if cluster.proxy_url else proxy_of_environment(url)
        server = str(url.with_query(None).with_fragment(None)).rstrip("/")
        return cls(server, str(proxy or ""), cluster.tls_server_name, not cluster.insecure_skip_tls_verify, authority)


def inline_or_file(key: str, data: str, path: str) -> bytes:
    if data and path:
        raise NoCredentials(f"{key} and {key}-data are both set")
    with blaming(f"{key}-data is not base64"):
        return read(key, path) if path else base64.b64decode(data.replace("\n", "").replace("\r", ""), validate=True)


def proxy_of_environment(server: URL) -> URL | None:
    """As Go reads HTTPS_PROXY, HTTP_PROXY and NO_PROXY. Python's own reading knows no networks and proxies loopback."""
    name, host = f"{server.scheme.upper()}_PROXY", server.raw_host or ""
    proxy, address = _variable(name), _network(host)
    if not proxy or host == "localhost" or (address and address.is_loopback):
        return None
    if any(_exempts(entry.strip(), host, server.port) for entry in _variable("NO_PROXY").lower().split(",")):
        return None
    return _url(name, proxy if "://" in proxy else f"http://{proxy}")


def _exempts(entry: str, host: str, port: int | None) -> bool:
    name = entry if _network(entry) else entry.removesuffix(f":{port}").strip("[]")
    if address := _network(host):
        return entry == "*" or bool((network := _network(name)) and network.overlaps(address))
    if name.startswith((".", "*.")):
        return host.endswith(name.removeprefix("*"))
    return entry == "*" or bool(name and f".{host}".endswith(f".{name}"))


def _variable(name: str) -> str:
    return os.environ.get(name) or os.environ.get(name.lower(), "")


def _network(text: str) -> ipaddress.IPv4Network | ipaddress.IPv6Network | None:
    try:
        return ipaddress.ip_network(text, strict=False)
    except ValueError:
        return None


def _url(key: str, text: str) -> URL:
    try:
        url = URL(text)
        if url.scheme in ("http", "https") and url.host and text.isprintable() and " " not in text:
            url.host.encode("idna")
            return url
    except ValueError:
        pass
    socks = "; SOCKS is not supported" if text.startswith("socks") else ""
    raise NoCredentials(f"{key} must be a URL that begins with https:// or http://{socks}")
