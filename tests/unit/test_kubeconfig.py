import pytest
from yarl import URL

from submgr_operator.kube.credentials import NoCredentials
from submgr_operator.kube.kubeconfig import choose
from submgr_operator.kube.route import proxy_of_environment


@pytest.mark.parametrize(
    ("server", "no_proxy", "proxied"),
    [
        ("api.ric.test", "", True),
        ("api.ric.test", "other.test, RIC.test", False),
        ("api.ric.test", "ic.test", True),
        ("ric.test", ".ric.test", True),
        ("api.ric.test", "*.ric.test", False),
        ("api.ric.test", "ric.test:443", False),
        ("api.ric.test:6443", "ric.test:443", True),
        ("192.0.2.1", "192.0.2.0/24", False),
        ("192.0.2.1", "2.1,2001:db8::/32", True),
        ("[2001:db8::1]:6443", "[2001:db8::1]:6443", False),
        ("192.0.2.1", "*", False),
        ("127.0.0.2", "", False),
        ("localhost", "", False),
    ],
)
def test_no_proxy_is_read_as_go_reads_it(monkeypatch, server, no_proxy, proxied):
    monkeypatch.setenv("HTTPS_PROXY", "proxy.test:3128")
    monkeypatch.setenv("NO_PROXY", no_proxy)
    monkeypatch.delenv("no_proxy", raising=False)
    assert proxy_of_environment(URL(f"https://{server}")) == (URL("http://proxy.test:3128") if proxied else None)


def test_a_socks_proxy_is_refused_by_name(monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", "socks5://proxy.test:1080")
    monkeypatch.setenv("NO_PROXY", "other.test")
    with pytest.raises(NoCredentials, match=r"HTTPS_PROXY .* SOCKS"):
        proxy_of_environment(URL("https://api.ric.test"))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("users:\n- user: {token: s3cret: x}", r"neither YAML nor JSON \(line 2\)"),
        ("users:\n- user: {token: [s3cret]}", r"users\[0\].user.token: Input should be a valid string"),
        ("users: [{name: a}, {name: a}]", "users has the name 'a' twice"),
        ("s3cret", "must be a mapping"),
        ("kind: Pod", "kind: Input should be 'Config'"),
        ("[" * 5000, "nested too deeply"),
        ("", "has no current-context"),
        ("{current-context: a, contexts: [{name: a, context: {user: b}}], clusters: [{}]}", "user 'b' does not exist"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_file_is_named_with_its_fault_and_without_its_secrets(tmp_path, text, complaint):
    (file := tmp_path / "config").write_text(text)
    with pytest.raises(NoCredentials, match=complaint) as refusal:
        choose(file, "")
    assert str(file) in str(refusal.value)
    assert "s3cret" not in str(refusal.value).replace(str(file), "")
