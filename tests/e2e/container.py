"""Running a command as a container of our image would, without a container engine.

The command gets a root directory of its own, which is read-only. It holds the system's programs, our packages as the
wheel has them with only their run-time dependencies, and the volumes. The user has no name, and only the given host
names resolve. The network is the machine's, so each command must listen on a loopback address of its own."""

import json
import re
import shutil
import sys
import sysconfig
import tomllib
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement

from submgr_lab.process import Child

ROOT = Path(__file__).parents[2]
_SYSTEM = ("/usr", "/bin", "/lib", "/lib64", "/etc/ssl", "/etc/ld.so.cache", "/dev", "/proc", sys.base_prefix)


def _needed(requirement, found):
    """Adds the distributions that pip would install for this requirement to `found`, by name and extras."""
    if (key := (requirement.name, frozenset(requirement.extras))) not in found:
        found[key] = distribution(requirement.name)
        for other in map(Requirement, found[key].requires or ()):
            if not other.marker or any(other.marker.evaluate({"extra": one}) for one in ("", *requirement.extras)):
                _needed(other, found)


class Image:
    """What the Dockerfile makes. Its /opt/submgr is built in `directory`."""

    def __init__(self, directory):
        final = dict(re.findall(r"^([A-Z]+) (.*)", (ROOT / "Dockerfile").read_text().rpartition("FROM ")[2], re.M))
        self.uid = int(final["USER"].partition(":")[0])
        self.entrypoint = json.loads(final["ENTRYPOINT"])
        self.env = dict(one.split("=") for one in final["ENV"].replace("$PATH", "/usr/bin:/bin").split())
        self._directory = directory
        project = tomllib.loads((ROOT / "pyproject.toml").read_text())
        packages = directory / "lib/python{}.{}/site-packages".format(*sys.version_info)
        wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
        for source, target in ({one: Path(one).name for one in wheel["packages"]} | wheel["force-include"]).items():
            shutil.copytree(ROOT / source, packages / target)
        _needed(Requirement("submgr-operator"), found := {})
        for one in found.values():
            for name in {file.parts[0] for file in one.files} - {"..", "__pycache__"}:
                # The .pth file of our own editable install would bring the checkout in.
                if not (name.endswith(".pth") or (packages / name).exists()):
                    (packages / name).symlink_to(one.locate_file(name))
        python = Path(sys.executable).resolve()
        (directory / "pyvenv.cfg").write_text(f"home = {python.parent}\ninclude-system-site-packages = false\n")
        (directory / "bin").mkdir()
        (directory / "bin/python").symlink_to(python)
        for name, entry in project["project"]["scripts"].items():
            script = "#!/opt/submgr/bin/python\nfrom {0} import {1}\n{1}()\n".format(*entry.split(":"))
            (directory / "bin" / name).write_text(script)
            (directory / "bin" / name).chmod(0o755)

    def run(self, directory, command, env, hosts, files=None, volumes=None, writable=None, uid=None):
        """`files` maps paths in the container to their text. `volumes` and `writable` map them to directories."""
        root = directory / "root"
        system = {
            "/etc/passwd": "root:x:0:0::/root:/bin/sh\n",
            "/etc/nsswitch.conf": "passwd: files\nhosts: files\n",
            "/etc/hosts": "".join(f"{ip} {name}\n" for name, ip in {"localhost": "127.0.0.1", **hosts}.items()),
        }
        for path, text in (system | (files or {})).items():
            (root / path[1:]).parent.mkdir(parents=True, exist_ok=True)
            (root / path[1:]).write_text(text)
        shared = (*_SYSTEM, sysconfig.get_path("purelib"), sysconfig.get_path("platlib"))
        mounts = {path: path for path in shared if Path(path).exists()} | {"/opt/submgr": self._directory}
        plan = {
            "root": root,
            "uid": uid or self.uid,
            "mounts": mounts | (volumes or {}) | (writable or {}),
            "writable": list(writable or ()),
            "command": command,
            "env": {"HOME": "/", **self.env, **env},
        }
        confine = [sys.executable, "-IS", Path(__file__).with_name("confine.py"), json.dumps(plan, default=str)]
        return Child(directory.name, confine, directory / "log", {})
