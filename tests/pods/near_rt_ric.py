"""A near-real-time RIC's A1 interface for a pod, on port 10000. It prints its policies whenever they change."""

import asyncio
import json
import os

from aiohttp import web

from submgr_core.a1.client import Dialect
from submgr_lab.a1.demo import SCHEMA, TYPE
from submgr_lab.a1.ric import NearRtRic


async def main():
    ric = NearRtRic(Dialect.MEDIATOR)
    ric.add_type(TYPE, SCHEMA)

    async def answer(request):
        response = await ric.answer(request, await request.read())
        if request.method != "GET":
            print(json.dumps(ric.bodies()), flush=True)
        return response

    await (runner := web.ServerRunner(web.Server(answer))).setup()
    await web.TCPSite(runner, os.environ["POD_IP"], 10000).start()
    await asyncio.Future()


if __name__ == "__main__":
    asyncio.run(main())
