"""What all commands have in common."""

import asyncio
import os
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import typer
import yaml

from submgr_lab.binaries import binary
from submgr_operator.cli import app

BIN = Path(sys.executable).parent


def run(*command, **env):
    env = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "KUBECONFIG": os.devnull, "COLUMNS": "200", **env}
    done = subprocess.run(list(map(str, command)), env=env, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def test_help_lists_every_command_and_the_everyday_ones_first():
    listed = re.findall(r"^. ([a-z][a-z0-9-]+)  ", run("submgr", "--help")[1], re.MULTILINE)
    assert listed[:2] == ["status", "nodes"]
    assert sorted(listed) == sorted(typer.main.get_command(app).commands)


def test_it_tells_its_version_and_completes_commands():
    assert run("submgr", "--version") == (0, f"submgr {version('submgr-operator')}\n")
    typed = {"_SUBMGR_COMPLETE": "complete_bash", "COMP_WORDS": "submgr ex", "COMP_CWORD": "1"}
    assert run("submgr", **typed) == (0, "explain\nexport\n")


def test_every_command_that_reads_a_cluster_can_be_told_which():
    commands = typer.main.get_command(app).commands
    lacking = [
        name
        for name, command in commands.items()
        if not {"kubeconfig", "context"} <= {parameter.name for parameter in command.params}
    ]
    assert sorted(lacking) == ["bench", "check", "lab"]


async def test_the_kubectl_plugin_reads_the_chosen_context(world, node, xapp, tmp_path):
    await world.subscribe("chosen", node, xapp)
    config = yaml.safe_load(world.cluster.kubeconfig.read_text())
    name = config.pop("current-context")
    (file := tmp_path / "kubeconfig").write_text(yaml.safe_dump(config))
    explain = [binary("kubectl"), "e2", "explain", "chosen", "--kubeconfig", file, "--context"]
    (_, found), (status, refused) = [await asyncio.to_thread(run, *explain, one) for one in (name, "other")]
    assert node.name in found
    assert (status, refused.count("\n"), "other" in refused) == (1, 1, True), refused
