import asyncio
import json
import sys
from pathlib import Path


async def test_the_benchmark_writes_its_table_json_and_plot(tmp_path):
    options = ["--quick", "--repeats", "1", "--only", "latency", "--only", "ten-items", "--out", tmp_path]
    submgr = Path(sys.executable).with_name("submgr")
    process = await asyncio.create_subprocess_exec(submgr, "bench", *options, stdout=-1, stderr=-2)
    printed = (await process.communicate())[0].decode()
    assert process.returncode == 0, printed
    table = (tmp_path / "table.md").read_text()
    assert table in printed
    assert "| ... the floor: a bare create" in table
    (run,) = json.loads((tmp_path / "results.json").read_text())["ours"]
    assert [held for held, _ in run["curves"]["10 items a request"]] == [0, 300, 600]
    assert run["values"]["writes for ten"] >= 2  # more only if the machine is so slow that a stage is shown
    assert (tmp_path / "rate.png").read_bytes().startswith(b"\x89PNG")
