"""Who may use the operations port, and what to tell an xApp that comes to it by mistake."""

import hmac
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from submgr_core import problems
from submgr_operator.process.config_file import ConfigError
from submgr_operator.process.web import Probes


def guard(token_file: Path | None, rest_port: int, probes: Probes) -> Middleware:
    """With a token file, all routes but health and metrics need its token. Raises ConfigError if it has none."""
    if token_file:
        read_token(token_file)

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        path = "/".join(filter(None, request.path.split("/")))
        if path == "ric/v1" or path.startswith("ric/v1/subscriptions"):
            return _refusal(404, f"this is the operations port; the subscription API is on port {rest_port}")
        if token_file and request.match_info.handler not in (probes.alive, probes.ready, probes.metrics):
            try:
                token = read_token(token_file)  # It is read each time, so a changed Secret needs no restart.
            except ConfigError as error:
                problems.report("config", str(error))
                return _refusal(503, "the operator cannot read its token; see its log")
            scheme, _, given = request.headers.get("Authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not hmac.compare_digest(given.strip().encode(errors="replace"), token):
                response = _refusal(401, "this route needs the header 'Authorization: Bearer TOKEN' (--ops-token-file)")
                response.headers["WWW-Authenticate"] = "Bearer"
                return response
        return await handler(request)

    return check


def read_token(file: Path) -> bytes:
    try:
        token = file.read_text("utf-8-sig").strip()
    except (OSError, UnicodeError) as error:
        raise ConfigError(f"cannot read --ops-token-file {file}: {error}") from None
    if not (token and token.isascii() and token.isprintable()):
        raise ConfigError(f"--ops-token-file {file} must hold one line of ASCII text")
    return token.encode()


def _refusal(status: int, message: str) -> web.Response:
    return web.json_response({"code": status, "message": message}, status=status)
