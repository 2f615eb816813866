import asyncio
import socket
import threading

import pytest

from submgr_core import names


async def test_names_that_resolve_slowly_hold_up_no_other(monkeypatch):
    asked, answer = [], threading.Event()

    def resolve(name, *_, **__):
        asked.append(name)
        if name.startswith("slow"):
            answer.wait()
            raise socket.gaierror("no server answered")
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", ("127.0.0.1", 0))]

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    try:
        slow = [asyncio.create_task(names.look_up(f"slow-{count % 2}")) for count in range(200)]
        assert await names.as_librmr("healthy") == "127.0.0.1"
        slow += [asyncio.create_task(names.look_up(f"slow-{count}")) for count in range(2, 100)]
        await asyncio.sleep(0)
        assert await names.as_librmr("healthy") == "127.0.0.1"
    finally:
        answer.set()
    for one in slow:
        with pytest.raises(socket.gaierror):
            await one
    assert asked.count("slow-0") == 1
