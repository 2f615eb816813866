"""Child processes that log to a file and never outlive us, and the ports they listen on."""

import os
import random
import signal
import socket
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from submgr_lab import LabError

# prctl(PR_SET_PDEATHSIG, SIGKILL) survives the exec. The parent may have died before it took hold.
_DIE_WITH_PARENT = """
import ctypes, os, sys
ctypes.CDLL(None).prctl(1, 9)
if os.getppid() == int(sys.argv[1]):
    os.execvp(sys.argv[2], sys.argv[2:])
"""
# Linux sends that signal when the forking *thread* ends, so one lasting thread forks every child.
_forker = ThreadPoolExecutor(1, "lab-forker")
_handed_out: set[int] = set()
_reservations: deque[socket.socket] = deque()
_RESERVED_AT_ONCE = 200


def tied(command: Sequence[str | Path]) -> list[str]:
    """The command, changed so that it is killed when the thread that starts it ends."""
    prefix = [sys.executable, "-ISc", _DIE_WITH_PARENT, str(os.getpid())] if sys.platform == "linux" else []
    return [*prefix, *map(str, command)]


def free_port() -> int:
    """A port below the kernel's ephemeral range, so no outgoing connection takes it while its owner restarts."""
    for port in random.SystemRandom().sample(range(10000, 32768), 500):
        if port not in _handed_out and is_free(port) and _reserve(port):
            _handed_out.add(port)
            return port
    raise LabError("found no free TCP port between 10000 and 32767")


def _reserve(port: int) -> bool:
    """Hold the UDP port of that number, so that labs which run side by side do not choose the same TCP port."""
    token = socket.socket(type=socket.SOCK_DGRAM)
    try:
        token.bind(("127.0.0.1", port))
    except OSError:
        token.close()
        return False
    _reservations.append(token)
    if len(_reservations) > _RESERVED_AT_ONCE:
        _reservations.popleft().close()
    return True


def is_free(port: int, host: str = "127.0.0.1") -> bool:
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((host, port))
        except OSError:
            return False
    return True


def resident_bytes(pid: int) -> int:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


class Child:
    """One running program. It has its own session, so Ctrl-C reaches only us and we choose the order of stopping."""

    def __init__(
        self, name: str, command: Sequence[str | Path], log: Path, env: Mapping[str, str] | None = None
    ) -> None:
        self.name = name
        self.log = log
        with log.open("ab") as output:
            self._process = _forker.submit(
                lambda: subprocess.Popen(
                    tied(command),
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    env=env,
                    start_new_session=True,
                )
            ).result()
        self.pid = self._process.pid

    @property
    def returncode(self) -> int | None:
        return self._process.poll()

    def failure(self, what: str) -> LabError:
        tail = "\n".join(self.log.read_text(errors="replace").splitlines()[-25:])
        return LabError(f"{self.name} {what}. The end of {self.log}:\n{tail}")

    def check(self) -> None:
        if self.returncode is not None:
            raise self.failure(f"exited with status {self.returncode}")

    def wait_until(self, ready: Callable[[], object], timeout: float = 120) -> None:
        deadline = time.monotonic() + timeout
        while not ready():
            self.check()
            if time.monotonic() > deadline:
                raise self.failure(f"was not ready after {timeout:g} s")
            time.sleep(0.05)

    def stop(self, grace: float = 5) -> int:
        """SIGTERM, then SIGKILL after `grace` seconds. Returns the exit status."""
        self._process.terminate()
        self._process.send_signal(signal.SIGCONT)
        try:
            return self._process.wait(grace)
        except subprocess.TimeoutExpired:
            return self.kill()

    def kill(self) -> int:
        self._process.kill()
        return self._process.wait()
