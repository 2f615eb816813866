"""The program that container.py starts: it enters new user and mount namespaces, and becomes the command.

That takes no privilege, so it is the same for root and for any other user."""

import ctypes
import json
import os
import sys
from pathlib import Path

NEW_USERS, NEW_MOUNTS = 0x10000000, 0x20000
BIND, RECURSIVE = 0x1000, 0x4000
MOUNT_SETATTR, HERE, WITH_SUBMOUNTS, READ_ONLY = 442, -100, 0x8000, 1
libc = ctypes.CDLL(None, use_errno=True)


def checked(result):
    if result:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def set_attributes(path, flags, add=0, remove=0):
    attributes = (ctypes.c_uint64 * 4)(add, remove, 0, 0)
    checked(libc.syscall(MOUNT_SETATTR, HERE, bytes(path), flags, attributes, ctypes.c_size_t(32)))


def bind(source, target):
    if not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        target.mkdir() if source.is_dir() else target.touch()
    checked(libc.mount(bytes(source), bytes(target), None, BIND | RECURSIVE, None))


def confine(root, uid, mounts, writable):
    maps = {"setgroups": "deny", "uid_map": f"{uid} {os.getuid()} 1", "gid_map": f"{uid} {os.getgid()} 1"}
    checked(libc.unshare(NEW_USERS | NEW_MOUNTS))
    for name, text in maps.items():
        Path("/proc/self", name).write_text(text)
    bind(root, root)
    for path, source in sorted(mounts.items()):
        bind(Path(source), root / path[1:])
    set_attributes(root, WITH_SUBMOUNTS, add=READ_ONLY)
    for path in writable:
        set_attributes(root / path[1:], 0, remove=READ_ONLY)
    os.chroot(root)
    os.chdir("/")


if __name__ == "__main__":
    plan = json.loads(sys.argv[1])
    try:
        confine(Path(plan["root"]), plan["uid"], plan["mounts"], plan["writable"])
    except OSError as error:
        sys.exit(f"cannot make a container: {error}. This test needs user namespaces; see CONTRIBUTING.md")
    os.execvpe(plan["command"][0], plan["command"], plan["env"])
