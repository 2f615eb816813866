import json
from pathlib import Path

import pytest

from submgr_core.a1.configuration import parse
from submgr_core.a1.dmaap import split_batch
from submgr_core.a1.documents import Invalid, encode_policy, parse_object
from submgr_operator.process.config_file import ConfigFile

EXAMPLE = Path(__file__).parents[2] / "examples/a1/application_configuration.json"
RIC = {"name": "ric1", "baseUrl": "http://ric1.test/"}
CONTROLLER = {"name": "c", "baseUrl": "http://sdnc.test", "userName": "admin", "password": "s3cret"}


def stream(url):
    return {"any": {"dmaap_info": {"topic_url": url}}}


def config(earlier=None, **keys):
    return parse(json.dumps({"config": {"ric": [RIC], **keys}}), earlier)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_example_configuration_is_read_however_it_was_saved(tmp_path, encoding):
    (path := tmp_path / "config.json").write_text(EXAMPLE.read_text("utf-8"), encoding, newline="\r\n")
    found = ConfigFile(path, parse).current
    assert [(ric.name, ric.controller) for ric in found.rics] == [("ric1", ""), ("Göteborg 2", "controller1")]
    assert found.controllers["controller1"].password == "change-me"
    assert found.topics["streams_publishes"].path == "/events/A1-POLICY-AGENT-WRITE"


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"ric": None}, r"config\.ric is missing"),
        ({"ric": [[]]}, r"config\.ric\[0\] must be an object"),
        ({"ric": [{"name": "a"}]}, r"config\.ric\[0\]\.baseUrl is missing"),
        ({"ric": [RIC | {"baseUrl": "ric1:8085"}]}, "not an http"),
        ({"ric": [RIC | {"baseUrl": "http://u:s3cret@ric1.test"}]}, "must not hold credentials"),
        ({"ric": [RIC | {"managedElementIds": "gnb"}]}, "managedElementIds must be an array"),
        ({"ric": [RIC | {"controller": "x"}]}, "controller 'x', which is not defined"),
        ({"ric": [RIC, RIC | {"baseUrl": "http://ric2.test"}]}, "two RICs have the name 'ric1'"),
        ({"ric": [RIC, {"name": "b", "baseUrl": "http://RIC1.test:80"}]}, "two RICs have the baseUrl"),
        ({"controller": [CONTROLLER, CONTROLLER]}, "two controllers have the name"),
        ({"controller": [CONTROLLER | {"password": ["s3cret"]}]}, "password must be a string"),
        ({"streams_publishes": stream("http://u:s3cret@:x")}, "topic_url is not an http"),
        ({"streams_publishes": {"a": {}, "b": {}}}, "has 2 entries"),
    ],
)
def test_a_faulty_configuration_names_the_key_and_no_password(keys, complaint):
    with pytest.raises(Invalid, match=complaint) as caught:
        config(**keys)
    assert "s3cret" not in str(caught.value)


def test_a_hidden_password_is_kept_only_for_the_address_it_was_given_for():
    first = config(controller=[CONTROLLER], streams_publishes=stream("http://u:s3cret@mr.test/events/T"))
    shown = json.dumps(first.document())
    assert "s3cret" not in shown + repr(first)
    assert parse(shown, first) == first
    assert parse(shown.replace("mr.test", "other.test"), first).topics["streams_publishes"].password is None
    with pytest.raises(Invalid, match="password is missing"):
        parse(shown.replace("sdnc.test", "other.test"), first)


def test_a_policy_has_one_spelling_and_keeps_its_values():
    text = b'{"b": [55.0, 0.5, true, null, "12345678901234567890123"], "a": 9223372036854775807}'
    expected = b'{"a":9223372036854775807,"b":[55,0.5,true,null,"12345678901234567890123"]}'
    assert encode_policy(parse_object(text, "the body")) == expected


def test_a_batch_is_split_even_around_elements_that_no_parser_takes():
    elements = ['{"a": [1, {"b": "],\\""}]}', "[" * 5000 + "]" * 5000, "9" * 5000, "{bare: words}", '"{\\"a\\", 1"']
    assert split_batch(f" [{','.join(elements)}]\n".encode()) == elements
    assert split_batch(b"[ ]") == split_batch(b"") == []
    with pytest.raises(Invalid, match="not an array"):
        split_batch(b"<html>")


def test_the_configuration_is_shown_as_it_was_given_less_its_secrets():
    ric = {"name": "ric1", "baseUrl": "http://ric1.test/", "customAdapterClass": "org.example.Adapter"}
    public = {"//description": "Göteborg", "author": "me", "ric": [ric], "extra": {"url": "https://mr.test/a@b"}}
    private = public | {"apiKey": "s3cret", "extra": {"url": "https://u:s3cret@mr.test/a@b", "aaf_password": "s3cret"}}
    found = parse(b"\xef\xbb\xbf" + json.dumps({"config": private}).encode())
    assert found.document() == {"config": public}
    ignored = "config.author, config.extra, config.apiKey, config.ric[0].customAdapterClass"
    assert found.warnings == (f"these keys of the configuration are ignored: {ignored}",)


def test_passwords_that_were_left_out_are_in_the_document_that_is_stored():
    first = config(controller=[CONTROLLER], streams_publishes=stream("http://u:s3cret@mr.test/events/T"))
    assert parse(json.dumps(parse(json.dumps(first.document()), first).source)) == first


def test_a_ric_with_an_empty_address_is_skipped_with_a_warning():
    found = config(ric=[{"name": "a", "baseUrl": ""}, RIC, {"name": "b", "baseUrl": " "}])
    assert ([ric.name for ric in found.rics], found.skipped) == (["ric1"], ("a", "b"))
    assert found.warnings[0] == "the RIC 'a' is skipped, because its baseUrl is empty"


def test_the_digest_of_a_file_is_the_one_that_the_first_release_stored():
    found = config(controller=[CONTROLLER], streams_publishes=stream("http://u:s3cret@mr.test/events/T"), other=1)
    assert found.digest() == "ec381b2670612530f0e6c652755b0eceb4fe5b749c37ac15a84cc4f3a8489ab2"
