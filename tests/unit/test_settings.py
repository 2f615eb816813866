"""Reading the Go Subscription Manager's config file."""

import logging

import pytest

from submgr_operator.process.config_file import ConfigError, ConfigFile
from submgr_operator.settings import Settings

UPSTREAM_STYLE = """
"local": {"host": ":8080"}
"logger": {"level": 4}
"rmr": {"protPort": "tcp:4570", "maxSize": 8192, "numWorkers": 1}
"rtmgr": {"HostAddr": "localhost", "port": "8989", "baseUrl": "/ric/v1"}
"db": {"sessionNamespace": "XMSession", "host": ":6379", "prot": "tcp"}
"controls":
  "E2TSUBREQTIMEOUT_MS": "3000"
  "e2tSubDelReqTime_ms": 0
  "e2tRecvMsgTimeout_ms": 2000
  "e2tMaxSubReqTryCount": ""
  "checkE2State": "false"
  "readSubsFromDb": "true"
  "dbTryCount": 200
  "dbRetryForever": "true"
  "waitRouteCleanup_ms": 5000
  "checkE2IEOrder": 1
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_upstream_file_is_read_without_a_warning(tmp_path, caplog, encoding):
    (path := tmp_path / "config.yaml").write_text(UPSTREAM_STYLE, encoding, newline="\r\n")
    settings = ConfigFile(path, Settings.parse).current
    tuning = settings.tuning
    assert (tuning.request_timeout, tuning.delete_timeout, tuning.request_sends) == (3, 2, 2)
    assert (settings.rtmgr.url, settings.rmr.prot_port) == ("http://localhost:8989/ric/v1", 4570)
    assert (settings.controls.check_e2_state, settings.log_level, caplog.messages) == (False, logging.DEBUG, [])


def test_without_a_file_notifications_are_tried_as_upstream_does_and_test_routes_are_off():
    settings = ConfigFile(None, Settings.parse).current
    assert (settings.subscription.retry_count, settings.subscription.retry_delay) == (10, 5)
    assert not settings.controls.enable_test_routes


def test_the_log_level_under_controls_wins():
    assert Settings.parse("{logger: {level: 4}, controls: {logger: {level: 1}}}").log_level == logging.ERROR


def test_a_misspelt_or_ignored_control_is_a_warning(caplog):
    Settings.parse("controls: {notifyHost: a, readSubsFromDb: 'false'}")
    assert "did you mean notifyHosts?" in caplog.messages[0] and "readSubsFromDb is ignored" in caplog.messages[1]


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (b"controls: {e2tSubReqTimeout_ms: soon}", "controls.e2tSubReqTimeout_ms"),
        (b"controls: {notifyHosts: 10.0.0.0/33}", "controls.notifyHosts"),
        (b"controls: [1]", "controls"),
        (b"rtmgr: {port: 70000}", "rtmgr.port"),
        (b"a: 1\n\tb: 2", "line 2"),
        (b"a: 1\nb: \xe9", "line 2"),
    ],
)
def test_a_broken_file_names_its_key_or_line(tmp_path, content, says):
    (path := tmp_path / "config.yaml").write_bytes(content)
    with pytest.raises(ConfigError, match=says):
        ConfigFile(path, Settings.parse)
