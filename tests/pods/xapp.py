"""An xApp for a pod: `xapp.py STEADY_NODE BUSY_NODE`. It keeps one subscription on the first node, and subscribes and
unsubscribes on the second for ever, all through the Service. It prints a line of JSON for each event."""

import asyncio
import contextlib
import itertools
import json
import os
import sys
import time

import aiohttp
from aiohttp import web

from submgr_core.e2ap import Codec
from submgr_core.rmr import RmrConfig, RmrEndpoint

HOST = os.environ["POD_IP"]
SUBSCRIPTIONS = "http://service-ricplt-submgr-http.ricplt:8088/ric/v1/subscriptions"
codec, notified = Codec(2), {}


def say(**event):
    print(json.dumps({"at": time.time(), **event}), flush=True)


def on_frame(frame):
    if frame.mtype == 12050 and frame.meid == sys.argv[1]:
        say(sequence=codec.decode(frame.payload).sequence_number, instance=frame.subid)


async def on_notification(request):
    for instance in (await request.json())["SubscriptionInstances"]:
        notified[instance["XappEventInstanceId"]] = instance
    return web.Response()


async def call(method, url, body=None):
    """Repeat a request, each time on a new connection, until it is taken."""
    timeout = aiohttp.ClientTimeout(total=2, connect=0.5)
    while True:
        with contextlib.suppress(aiohttp.ClientError, TimeoutError):
            async with aiohttp.request(method, url, json=body, timeout=timeout) as response:
                if response.ok:
                    say(taken=method)
                    return await response.json() if response.status == 201 else None
        await asyncio.sleep(0.05)


async def subscribe(node, number):
    action = {"ActionID": 1, "ActionType": "report", "ActionDefinition": list(number.to_bytes(2))}
    body = {
        "ClientEndpoint": {"Host": HOST, "HTTPPort": 8080, "RMRPort": 4560},
        "Meid": node,
        "RANFunctionID": 2,
        "SubscriptionDetails": [
            {"XappEventInstanceId": number, "EventTriggers": [8, 0, 99], "ActionToBeSetupList": [action]}
        ],
    }
    rest_id = (await call("POST", SUBSCRIPTIONS, body))["SubscriptionId"]
    while number not in notified:
        await asyncio.sleep(0.01)
    outcome = notified.pop(number)
    say(**{"subscribed": number} if outcome["E2EventInstanceId"] else {"failed": outcome})
    return rest_id


async def main():
    application = web.Application()
    application.router.add_post("/ric/v1/subscriptions/response", on_notification)
    await (runner := web.AppRunner(application)).setup()
    await web.TCPSite(runner, HOST, 8080).start()
    async with RmrEndpoint(RmrConfig(HOST, control_port=None, bind=HOST), on_frame):
        await call("POST", "http://submgr-lab-ric.ricplt:3802/xapps", {"address": f"{HOST}:4560"})
        await subscribe(sys.argv[1], 0)
        for number in itertools.count(1):
            await call("DELETE", f"{SUBSCRIPTIONS}/{await subscribe(sys.argv[2], number)}")
            await asyncio.sleep(0.1)


if __name__ == "__main__":
    asyncio.run(main())
