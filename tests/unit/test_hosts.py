"""Hosts and lists of hosts. Nothing here connects."""

import httpx
import pytest
from yarl import URL

from submgr_core import hosts, own_name
from submgr_operator.process.callbacks import permitted


@pytest.mark.parametrize("host", ["xn--", "XN--a.ricxapp", "a.xn--0.b", "a." + "b" * 64, "a..b", "a:80", "1.2.3"])
def test_a_host_that_could_never_be_called_is_refused(host):
    with pytest.raises(ValueError, match="must be a DNS name"):
        hosts.check_host(host)


@pytest.mark.parametrize("host", ["xn--bcher-kva.test", "a_b.xn--bcher-kva.", "My_App.", "-a", "::1", "10.0.0.1"])
def test_a_host_that_is_accepted_makes_a_url(host):
    url = URL.build(scheme="http", host=hosts.check_host(host), port=8080)
    assert httpx.Request("POST", str(url)).url.raw_host.decode() == host.lower()


@pytest.mark.parametrize(
    ("entry", "host", "matches"),
    [
        ("xapp.ricxapp.", "xapp.ricxapp", True),
        ("XAPP.ricxapp:8080", "xapp.ricxapp.", True),
        ("xapp.ricxapp:8081", "xapp.ricxapp", False),
        ("*.ricxapp.:80[0-9]0", "xapp.ricxapp", True),
        ("[a-x]app", "xapp", True),
        ("192.0.2.1:8080", "192.0.2.1", True),
        ("192.0.2.0/24:8080", "::ffff:192.0.2.1", True),
        ("192.0.2.0/24:80", "192.0.2.1", False),
        ("[2001:db8::1]:8080", "2001:db8::1", True),
        ("2001:db8::1:8080", "2001:db8::1", False),
        ("2001:db8::/32", "2001:db8::1", True),
    ],
)
def test_an_entry_means_the_same_for_notifications_and_for_routes(entry, host, matches, caplog):
    allowed, address = hosts.check_list((entry,)), host if hosts.address_of(host) else "198.51.100.1"
    assert (hosts.listed(hosts.join(host, 8080), allowed), permitted(host, address, 8080, allowed)) == (matches,) * 2
    assert not caplog.messages


@pytest.mark.parametrize("entry", ["xapp:http", "xapp:", "a;b", ""])
def test_an_entry_that_can_match_nothing_draws_a_warning_and_opens_nothing(entry, caplog):
    assert not permitted("xapp", "192.0.2.1", 80, hosts.check_list((entry,)))
    assert f"{entry!r} is not a name" in caplog.text


def test_only_a_table_that_routes_anothers_requests_blames_our_name():
    table = "mse|12010,xapp:4560|-1|submgr.ricplt:4560\nmse|12010,submgr.ricplt:4560|-1|%meid\n"
    assert "only for submgr.ricplt:4560, but RMR_SRC_ID" in own_name.complaint(table, "submgr:4560")
    assert "make us Submgr.ricplt.:4560" in own_name.complaint(table, "Submgr.ricplt.:4560")
    assert own_name.complaint(table, "submgr.ricplt:4560") == own_name.complaint("", "submgr:4560") == ""
