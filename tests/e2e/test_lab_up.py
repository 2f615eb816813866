"""`submgr lab up`, used as an xApp's own tests would: through its variables, sockets and other commands."""

import asyncio
import csv
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import aiohttp

from submgr_core.rmr import Frame, RmrConfig, RmrEndpoint
from submgr_lab.process import Child, free_port
from submgr_lab.waiting import until
from tests.unit.test_lab_control import QUOTA

SUBMGR = [sys.executable, "-m", "submgr_operator"]
NODE = "gnbd_001_001_00019b_0"
MEASURE = ["watch", "--node", NODE, "--per-ue", "-m", "RRU.PrbTotDl,DRB.UEThpDl", "--period=100ms", "--count=5"]


@contextmanager
def lab_up(directory, *options):
    """Gives the environment of a shell that has read the lab's file."""
    file = directory / "my lab.env"
    command = [*SUBMGR, "lab", "up", "--rest-port=0", "--control-port=0", "--env-file", file, *options]
    lab = Child("the lab", command, directory / "log")
    try:
        lab.wait_until(file.exists, 300)
        shell = subprocess.check_output(["sh", "-c", '. "$0" && env -0', file], text=True)
        yield (env := dict(one.split("=", 1) for one in shell.split("\0") if one))
    finally:
        status = lab.stop(30)
    assert (status, file.exists(), Path(env["KUBECONFIG"]).exists()) == (0, False, False), lab.log.read_text()


async def submgr(env, *arguments):
    def run():
        return subprocess.run([*SUBMGR, *arguments], env=env, capture_output=True, text=True, timeout=120)

    done = await asyncio.to_thread(run)
    assert done.returncode == 0, done.stderr
    return done.stdout


def values(text):
    return [
        (row["time"], row["measurement"], row["ue"], int(row["value"])) for row in csv.DictReader(text.splitlines())
    ]


async def test_an_xapp_closes_its_loop_and_a_recording_of_that_plays_again(tmp_path):
    port, frames, file = free_port(), [], tmp_path / "run.jsonl"
    with lab_up(tmp_path, "--flavour=srsran", "--node", NODE, "--ues=3", f"--xapp=127.0.0.1:{port}") as env:
        async with RmrEndpoint(RmrConfig.from_env(env | {"RMR_BIND_IF": "127.0.0.1"}, port), frames.append) as xapp:
            await xapp.send(Frame(12040, bytes.fromhex(QUOTA), meid=NODE))
            assert (await until(lambda: frames))[0].mtype == 12041
        async with aiohttp.request("GET", f"{env['SUBMGR_LAB_URL']}/nodes/{NODE}/controls") as response:
            (control,) = await response.json()
        assert (control["ue"], control["outcome"], control["parameters"]["1"][0]["2"]["12"]) == (
            "f1apId=0",
            "acknowledged",
            30,
        )
        live = await submgr(env, *MEASURE, "--record", file)
    prbs, throughput = ([value for *_, value in values(live)[start:6:2]] for start in (0, 1))
    assert (prbs, throughput[0] < min(throughput[1:])) == ([30, 35, 35], True)
    assert await submgr({}, "watch", "--from", file) == live

    with lab_up(tmp_path, "--replay", file, "--speed=10") as env:
        assert values(await submgr(env, *MEASURE)) == values(live)
