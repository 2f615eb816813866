"""What the stories about faults share."""

import os
import signal
from contextlib import contextmanager

from submgr_core import e2ap
from submgr_lab.ric import until


def traffic(node, since=0):
    """The requests that the node has had, as a verb and an instance id."""
    messages = (one.message for one in node.received[since:])
    return [("delete" if isinstance(one, e2ap.DeleteRequest) else "subscribe", one.instance_id) for one in messages]


def running(node):
    """The first action's definition, by instance id."""
    return {id: request.actions[0].definition.hex() for id, request in node.subscriptions.items()}


async def receives(world, node, instance_id, *xapps):
    await world.ric.rtmgr.settled()
    before = [len(xapp.indications[instance_id]) + 1 for xapp in xapps]
    node.indicate(instance_id)
    await until(lambda: [len(xapp.indications[instance_id]) for xapp in xapps] == before)


async def gives(read, expected, timeout=20):
    """Wait until the coroutine function gives this."""

    async def agrees():
        return await read() == expected

    await until(agrees, timeout, f"{read.__name__} to give {expected}")


@contextmanager
def paused(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)
