"""The probe that ends the subscriptions of a watcher whose address has fallen silent."""

import asyncio
import socket
from types import SimpleNamespace

import pytest

from submgr_operator import reachability


async def test_a_slow_name_look_up_does_not_count_against_a_watcher(monkeypatch):
    async def never(*_, **__):
        await asyncio.Future()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        xapp = {"host": "localhost", "rmrPort": listener.getsockname()[1]}
        watchers = [[SimpleNamespace(spec={"xapp": xapp}, trimmed=False)]]
        probe = reachability.Reachability(lambda: ["localhost"])
        assert await probe.gone(watchers) == []
        listener.settimeout(5)
        listener.accept()[0].close()
        monkeypatch.setattr(reachability.names, "look_up", never)
        monkeypatch.setattr(reachability, "_CONNECT_SECONDS", 0.01)
        assert [await probe.gone(watchers) for _ in range(3)] == [[], [], []]


async def test_a_watcher_that_only_the_static_table_names_is_probed():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        watchers = [[SimpleNamespace(trimmed=False, spec={"xapp": {"host": "127.0.0.1", "rmrPort": port}})]]
        listener.setblocking(False)
        await reachability.Reachability(list).gone(watchers)
        with pytest.raises(BlockingIOError):
            listener.accept()
        await reachability.Reachability(list, lambda: {f"127.0.0.1:{port}"}).gone(watchers)
        listener.accept()[0].close()
