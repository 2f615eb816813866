"""`submgr check` reads files as people save them, and points at the line of each fault."""

import json
from pathlib import Path

import pytest
import yaml
from typer.testing import CliRunner

from submgr_core.nodes import Connection, Node
from submgr_lab.ric.assembly import default_functions
from submgr_operator.cli import app
from submgr_operator.commands import check, files, scalars
from submgr_operator.fleet import facts

EXAMPLES = Path(__file__).parents[2] / "examples"
GOOD = (EXAMPLES / "kpimon.yaml").read_text()
BAD = GOOD.replace("rmrPort: 4560", "rmrPort: 70000")
OTHER = "apiVersion: v1\nkind: ConfigMap\nmetadata: {name: other}\n"


@pytest.fixture
def found(tmp_path):
    def found(content, nodes=None):
        (file := tmp_path / "file.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return [(one["line"], one["field"], one["message"]) for one in check.report([str(file)], nodes)["findings"]]

    return found


@pytest.fixture
def nodes(tmp_path):
    node = Node("gnbd_001_001_0000aa_0", Connection.CONNECTED, 1, "GNB", "00F110", "", default_functions())
    metadata = {"name": "gnbd-001-001-0000aa-0", "labels": facts.labels(node)}
    e2node = {"apiVersion": "submgr.ricplt/v1", "kind": "E2Node", "metadata": metadata, "status": facts.status(node)}
    (tmp_path / "nodes").write_text(yaml.safe_dump({"kind": "List", "items": [e2node]}))
    return str(tmp_path / "nodes")


def test_every_example_passes(nodes):
    report = check.report([str(EXAMPLES)])
    assert (report["findings"], report["resources"] >= 10) == ([], True)
    assert check.report([str(EXAMPLES / "fleet")], nodes)["findings"] == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_the_way_that_a_file_is_saved_changes_nothing(found, encoding, newline):
    text = f"---\n---\n{OTHER}---\n{BAD}---\n# the end\n".replace("\n", newline)
    assert found(text.encode(encoding)) == [(17, "spec.xapp.rmrPort", "must be at most 65535, not 70000")]


def test_lists_json_anchors_and_joined_files_are_read(found):
    obj = yaml.safe_load(BAD)
    for text in (
        yaml.safe_dump({"apiVersion": "v1", "kind": "List", "items": [yaml.safe_load(OTHER), obj]}),
        json.dumps(obj, indent="\t"),
        json.dumps({"kind": "ConfigMap", "data": {"a": "\U0001f600"}}) + json.dumps(obj),
        GOOD.replace("    rmrPort: 4560", "    <<: {rmrPort: 70000}"),
        f"\ufeff{OTHER}\ufeff---\n{BAD}",
    ):
        assert [field for _, field, _ in found(text)] == ["spec.xapp.rmrPort"], text


@pytest.mark.parametrize(
    ("old", "new", "line", "field", "words"),
    [
        ("rmrPort", "rmrport", 11, "spec.xapp.rmrport", "unknown field; did you mean rmrPort?"),
        ("  ranFunctionId: 2\n", "", 6, "spec.ranFunctionId", "is required"),
        ("kpm: {reportingPeriodMs: 1000}", "hex: 0803e7", 15, "spec.items[0].eventTrigger.hex", "put it in quotes"),
        ("style: 1", "style: 4", 20, "spec.items[0].actions[0].definition.kpm", "conditions is required"),
        ("type: report", "type: reprot", 18, "spec.items[0].actions[0].type", "did you mean report?"),
        ("E2Subscription", "E2Subscriptions", 3, "kind", "did you mean E2Subscription?"),
        ("ricplt/v1", "ricplt.io/v1", 2, "apiVersion", "must be submgr.ricplt/v1"),
        ("kpimon-throughput", "Kpimon", 5, "metadata.name", "does not match"),
        ("  ranFunctionId: 2\n", "  ranFunctionId: 2\n" * 2, 9, None, "given twice"),
        ("    rmrPort", "\trmrPort", 11, None, "indent with spaces"),
        ("4560", "{{ .Values.port }}", 11, None, "helm template"),
        ("4560", ".inf", 11, None, "JSON cannot hold"),
        ("4560", "\x1b[31m", 11, None, "U+001B"),
        ("4560", "[" * 300 + "]" * 300, 11, None, "nested deeper"),
        ("4560", "&a [*a]", 11, None, "no anchor &a"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_has_its_line_and_field(found, old, new, line, field, words):
    ((at, where, message),) = found(GOOD.replace(old, new))
    assert (at, where, words in message) == (line, field, True), message


def test_what_cannot_be_read_is_an_error_that_names_the_cause(found, tmp_path):
    assert found(f"# Süd\n{GOOD}".encode("cp1252")) == [(1, None, "byte 0xfc is not UTF-8; save the file as UTF-8")]
    for text in ("# nothing\n---\n", "Error: the build failed\n"):
        assert found(text) == [(None, None, "there is no Kubernetes object in it")]
    assert "no bare list" in found(json.dumps([yaml.safe_load(GOOD)]))[0][2]
    bomb = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(20))
    assert f"{files.MOST_ALIASED:,} values" in found(bomb)[0][2]
    assert "No such file" in check.report([str(tmp_path / "none")])["findings"][0]["message"]
    assert "no E2Node with a status" in found(GOOD, str(EXAMPLES / "fleet/region.yaml"))[0][2]


def test_unquoted_values_are_read_as_kubectl_reads_them():
    values = {"y": True, "010": 8, "08": 8, "1e3": 1000, "1_0": 10, "2.0": 2, "12:30": "12:30", "0803e7a": "0803e7a"}
    assert {text: scalars.plain(text) for text in values} == values


def test_a_warning_fails_only_a_strict_check(nodes):
    def run(text, *options):
        return CliRunner().invoke(app, ["check", "-f", "-", "--nodes", nodes, *options], input=text)

    typo = GOOD.replace("DRB.UEThpDl", "DRB.UEThpDL")
    assert [run(*one).exit_code for one in ((GOOD, "--strict"), (typo,), (typo, "--strict"), (BAD,))] == [0, 0, 1, 1]
    text = " ".join(run(typo).stdout.split())
    assert text.startswith("<stdin>:13: warning: NotOffered") and "did you mean DRB.UEThpDl?" in text
    assert "did you mean gnbd_001_001_0000aa_0?" in run(GOOD.replace("0000aa_0", "0000aa_1")).stdout


def test_a_terminal_that_takes_only_ascii_gets_escapes():
    done = CliRunner(charset="ascii").invoke(app, ["check", "-f", "-"], input=GOOD.replace("kpimon-t", "ë").encode())
    assert "\\xebhroughput" in done.stdout
