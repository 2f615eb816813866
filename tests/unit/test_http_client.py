"""The one HTTP client, against servers of our own on loopback."""

import asyncio
import base64
import hashlib
import ssl
from contextlib import asynccontextmanager

import pytest
from yarl import URL

from submgr_core.http_client import HttpClient, NoAnswer
from submgr_lab.certificates import write_certificates
from submgr_operator.process.callbacks import Callbacks, HostRefused

OK = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\nSet-Cookie: a=b\r\n\r\nhi"
ENDLESS = b"HTTP/1.1 200 OK\r\nContent-Length: 1000000\r\n\r\n"


@asynccontextmanager
async def peer(answer, drip=False, tls=None):
    """Yields its port and the heads of the requests that it got."""
    heads = []

    async def serve(reader, writer):
        try:
            heads.append((await reader.readuntil(b"\r\n\r\n")).decode())
            writer.write(answer)
            while drip and not reader.at_eof():
                writer.write(b"x")
                await asyncio.sleep(0.01)
        except (OSError, asyncio.IncompleteReadError):
            pass
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0, ssl=tls) as server:
        yield server.sockets[0].getsockname()[1], heads


async def test_no_redirect_is_followed_no_proxy_used_and_no_cookie_kept(monkeypatch):
    async with peer(OK) as (other, strays):
        monkeypatch.setenv("HTTP_PROXY", f"http://127.0.0.1:{other}")
        moved = f"HTTP/1.1 307 Go\r\nLocation: http://127.0.0.1:{other}/\r\nSet-Cookie: a=b\r\n\r\n".encode()
        async with peer(moved) as (port, heads), HttpClient() as http:
            for _ in range(2):
                assert (await http.request("GET", f"http://localhost:{port}/", timeout=10)).status == 307
    assert not strays
    assert "cookie" not in heads[1].lower()


async def test_a_name_in_the_path_stays_a_name():
    async with peer(OK) as (port, heads), HttpClient() as http:
        assert await http.request("GET", f"http://127.0.0.1:{port}/a%2Fb/../.", timeout=10) == (200, b"hi")
    assert heads[0].startswith("GET /a%2Fb/%2E%2E/%2E ")


@pytest.mark.parametrize(("written", "meant"), [("u:p%40ss", "u:p@ss"), ("u:%E2%82%AC", "u:€"), ("u", "u:")])
async def test_a_user_and_password_in_the_url_are_sent_as_basic_credentials(written, meant):
    async with peer(OK) as (port, heads), HttpClient() as http:
        assert (await http.request("GET", f"http://{written}@127.0.0.1:{port}/a%2Fb/..", timeout=10)).ok
    assert heads[0].startswith("GET /a%2Fb/%2E%2E ")
    assert f"\r\nauthorization: Basic {base64.b64encode(meant.encode()).decode()}\r\n" in heads[0]


async def test_the_deadline_and_the_size_limit_stop_a_peer_that_drips():
    async with peer(ENDLESS, drip=True) as (port, _), HttpClient() as http:
        with pytest.raises(NoAnswer, match="in time") as late:
            await http.request("GET", f"http://127.0.0.1:{port}/", timeout=0.2)
        assert late.value.timed_out and late.value.sent
        with pytest.raises(NoAnswer, match="larger than the limit of 3 bytes"):
            await http.request("GET", f"http://127.0.0.1:{port}/", timeout=10, largest=3)
        assert (await http.request("GET", f"http://127.0.0.1:{port}/", timeout=10, largest=0)).ok


async def test_only_a_post_that_found_no_listener_is_known_to_be_unsent():
    async with HttpClient() as http:
        async with peer(b"") as (port, _):
            with pytest.raises(NoAnswer) as cut_off:
                await http.request("POST", f"http://127.0.0.1:{port}/", b"{}", timeout=10)
        with pytest.raises(NoAnswer) as refused:
            await http.request("POST", f"http://127.0.0.1:{port}/", b"{}", timeout=10)
    assert cut_off.value.sent and not refused.value.sent


async def test_a_callback_is_judged_by_the_address_that_its_name_resolves_to():
    callbacks = Callbacks(lambda: ["*.ricxapp"])
    async with peer(OK) as (port, heads):
        with pytest.raises(HostRefused):
            await callbacks.send("POST", URL(f"http://localhost:{port}/"), b"{}", 10)
    await callbacks.close()
    assert not heads


async def test_a_peer_is_trusted_by_its_authority_or_by_its_pinned_certificate_and_not_otherwise(tmp_path):
    write_certificates(tmp_path, [])
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "server.crt", tmp_path / "server.key")
    pin = hashlib.sha256(ssl.PEM_cert_to_DER_cert((tmp_path / "server.crt").read_text())).digest()
    async with peer(OK, tls=tls) as (port, heads):
        for trust in (None, bytes(32), ssl.create_default_context(cafile=tmp_path / "etcd-ca.crt")):
            async with HttpClient(trust) as http:
                with pytest.raises(NoAnswer):
                    await http.request("GET", f"https://127.0.0.1:{port}/", timeout=10)
        assert not heads
        for trust in (pin, ssl.create_default_context(cafile=tmp_path / "ca.crt")):
            async with HttpClient(trust) as http:
                assert (await http.request("GET", f"https://127.0.0.1:{port}/", timeout=10)).ok
