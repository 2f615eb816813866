"""An SDNC controller's A1 adapter: it passes each call on to the RIC and wraps the answer."""

import json

import aiohttp
from aiohttp import web
from yarl import URL

from submgr_core.a1.transport import basic
from submgr_lab.a1.server import Server, as_json

_METHODS = {"getA1Policy": "GET", "getA1PolicyStatus": "GET", "putA1Policy": "PUT", "deleteA1Policy": "DELETE"}


class Sdnc(Server):
    """`root` is `restconf` on older controllers and `rests` on current ones."""

    def __init__(self, user: str, password: str, root: str = "restconf") -> None:
        super().__init__()
        self.user, self.password, self._root = user, password, root

    async def answer(self, request: web.BaseRequest, body: bytes) -> web.Response:
        if request.headers.get("Authorization") != basic(self.user, self.password):
            return web.Response(status=401)
        method = _METHODS.get(request.path.removeprefix(f"/{self._root}/operations/A1-ADAPTER-API:"))
        if request.method != "POST" or not method:
            return web.Response(status=404)
        given = json.loads(body)["input"]
        url, headers = URL(given["near-rt-ric-url"], encoded=True), {"Content-Type": "application/json"}
        try:
            async with aiohttp.request(method, url, data=given.get("body"), headers=headers) as response:
                status, text = response.status, await response.text()
        except aiohttp.ClientError:
            status, text = 500, ""
        return as_json({"output": {"http-status": status} | ({"body": text} if text else {})})
