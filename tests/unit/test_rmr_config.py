"""librmr's environment variables."""

import socket

import pytest

from submgr_core.rmr import RmrConfig


def test_the_variables_of_a_stock_ric():
    environ = {"RMR_SRC_ID": "service-ricplt-submgr-rmr.ricplt", "RMR_SEED_RT": "/cfg/uta.rt", "RMR_RTG_SVC": "4561"}
    assert RmrConfig.from_env(environ, 4560) == RmrConfig("service-ricplt-submgr-rmr.ricplt", seed_file="/cfg/uta.rt")


@pytest.mark.parametrize(
    ("environ", "control_port", "table_source"),
    [
        ({}, 4561, None),
        ({"RMR_RTG_SVC": "", "RMR_CTL_PORT": ""}, 4561, None),
        ({"RMR_RTG_SVC": "tcp:5000"}, 5000, None),
        ({"RMR_RTG_SVC": "5000", "RMR_CTL_PORT": "6000"}, 5000, None),
        ({"RMR_RTG_SVC": "-1"}, None, None),
        ({"RMR_RTG_SVC": "rtmgr:4560"}, 4561, "rtmgr:4560"),
        ({"RMR_RTG_SVC": "rtmgr:4560", "RMR_CTL_PORT": "6000"}, 6000, "rtmgr:4560"),
        ({"RMR_CTL_PORT": "6000"}, 6000, "routemgr:4561"),
    ],
)
def test_where_tables_come_from(environ, control_port, table_source):
    config = RmrConfig.from_env({"RMR_SRC_ID": "submgr", **environ}, 4560)
    assert (config.control_port, config.table_source) == (control_port, table_source)


@pytest.mark.parametrize(("value", "name"), [("submgr:9", "submgr"), ("[::1]:9", "[::1]"), ("", "pod-1")])
def test_the_name_has_no_port_and_defaults_to_the_short_host_name(value, name, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "pod-1.ricplt.svc")
    assert RmrConfig.from_env({"RMR_SRC_ID": value}, 4560).name == name


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("RMR_SRC_ID", "a|b"),
        ("RMR_SRC_ID", "h" * 59),
        ("RMR_RTG_SVC", "rtmgr"),
        ("RMR_RTG_SVC", "rtmgr:99999"),
        ("RMR_RTG_SVC", "70000"),
        ("RMR_CTL_PORT", "control"),
        ("RMR_RTREQ_FREQ", "0"),
        ("RMR_RTREQ_FREQ", "5s"),
    ],
)
def test_a_bad_value_names_its_variable(variable, value):
    with pytest.raises(ValueError, match=variable) as raised:
        RmrConfig.from_env({"RMR_SRC_ID": "submgr", variable: value}, 4560)
    assert repr(value) in str(raised.value)
