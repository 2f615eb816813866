"""Where notifications may go. The rule is a function, and nothing here connects."""

import pytest

from submgr_operator.process.callbacks import HostRefused, check_literal, permitted

NEVER_BY_DEFAULT = ["169.254.0.1", "169.254.169.254", "fe80::1", "fe80::1%eth0", "::ffff:169.254.0.1", "0.0.0.0", "::"]


@pytest.mark.parametrize("address", [*NEVER_BY_DEFAULT, "224.0.0.1", "fd00:ec2::254"])
def test_link_local_and_the_like_are_refused_under_any_name(address):
    assert not permitted("xapp.ricxapp", address, 80, [])
    assert not permitted("xapp.ricxapp", address, 80, ["*"])
    with pytest.raises(HostRefused, match="link-local"):
        check_literal(address, 80, [])


@pytest.mark.parametrize(
    ("host", "address", "allowed", "verdict"),
    [
        ("xapp", "10.1.2.3", [], True),
        ("::1", "::1", [], True),
        ("A.Ricxapp.", "10.1.2.3", ["*.ricxapp"], True),
        ("a.ricxapp.other", "10.1.2.3", ["*.ricxapp"], False),
        ("xapp", "10.1.2.3", ["10.1.0.0/16"], True),
        ("xapp", "10.2.2.3", ["10.1.0.0/16", "other"], False),
        ("xapp", "169.254.0.1", ["169.254.0.0/24"], True),
    ],
)
def test_an_allow_list_takes_names_patterns_and_networks(host, address, allowed, verdict):
    assert permitted(host, address, 80, allowed) is verdict
