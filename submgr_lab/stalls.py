"""How long a service's event loop stands still, seen from outside.

The CPU time that the service spends before it answers a probe is no less than its longest stall. The prober is a
process of its own, so that nothing else that the lab does can delay it.
"""

import http.client
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from submgr_lab.process import Child, cpu_seconds


@contextmanager
def longest_stall(pid: int, port: int) -> Iterator[Callable[[], float]]:
    """Gives a function that says the CPU seconds of the longest stall so far. `port` serves the health probes."""
    with tempfile.NamedTemporaryFile("r") as log:
        prober = Child("the prober", [sys.executable, "-m", __name__, str(pid), str(port)], Path(log.name))
        try:
            yield lambda: float(prober.log.read_text().split()[-1])
        finally:
            prober.kill()


def peak_bytes(pid: int) -> int:
    return 1024 * int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0])


def _probe(pid: int, port: int) -> None:
    connection, longest = http.client.HTTPConnection("127.0.0.1", port), -1.0
    while Path(f"/proc/{pid}").exists():
        time.sleep(0.05)
        with suppress(OSError):  # The service has closed the connection, or has been killed.
            before = cpu_seconds(pid)
            try:
                connection.request("GET", "/ric/v1/health/alive")
                connection.getresponse().read()
            except OSError:
                connection.close()
            if (spent := cpu_seconds(pid) - before) > longest:
                print(longest := spent, flush=True)


if __name__ == "__main__":
    _probe(*map(int, sys.argv[1:]))
