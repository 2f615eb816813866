"""Requests and replies apart from what carries them, so that HTTP and DMaaP reach the same handlers."""

import logging
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar
from urllib.parse import parse_qsl, unquote_to_bytes

import orjson

from submgr_core import problems
from submgr_core.a1.documents import KINDS, Invalid, TooLarge, parse_object
from submgr_core.scheduler import turn
from submgr_operator.kube.api import ApiError, Json
from submgr_operator.process.listener import MAX_BODY_BYTES

T = TypeVar("T")
log = logging.getLogger(__name__)

JSON = "application/json"


class Reply(NamedTuple):
    status: int
    body: bytes = b""
    content_type: str = "text/plain; charset=utf-8"
    headers: tuple[tuple[str, str], ...] = ()


def as_json(value: object, status: int = 200, content_type: str = JSON) -> Reply:
    return Reply(status, orjson.dumps(value), content_type)


class Problem(Exception):
    """A request that fails. `relayed` is the RIC's own body, when the status is the RIC's."""

    def __init__(self, status: int, message: str, relayed: bytes = b"") -> None:
        super().__init__(message.encode(errors="backslashreplace").decode())
        self.status = status
        self.relayed = relayed


class WrongMethod(Problem):
    def __init__(self, allowed: list[str]) -> None:
        self.allowed = ", ".join(allowed)
        super().__init__(405, f"this route takes {self.allowed}")


@dataclass(frozen=True)
class Request:
    query: dict[str, str]
    body: bytes
    id: str
    """The `{id}` of the route."""

    def required(self, name: str) -> str:
        if name not in self.query:
            raise Invalid(f"Missing mandatory parameter '{name}'")
        return self.query[name]

    def json(self) -> Json:
        return parse_object(self.body, "the body")


def member(body: Json, name: str, kind: type[T], default: T | None = None) -> T:
    """A field of a request's body. Strings pass for numbers and booleans, and numbers for strings, as in upstream."""
    value: Any = default if body.get(name) is None else body[name]
    if value is None:
        raise Invalid(f"Missing mandatory parameter '{name}'")
    if kind is str and type(value) is int:
        value = str(value)
    elif kind is bool and value in ("true", "false"):
        value = value == "true"
    elif kind is int and type(value) in (str, float) and (digits := str(value).removesuffix(".0")[:20]).isascii():
        value = int(digits) if digits.removeprefix("-").isdigit() else value
    if type(value) is not kind:
        raise Invalid(f"'{name}' must be {KINDS[kind]}, not {value!r:.80}")
    return value


Handler = Callable[[Request], Awaitable[Reply]]


@dataclass(frozen=True)
class RestApi:
    prefix: str
    routes: dict[str, Handler]
    """By method and path, such as `GET /policies/{id}`."""
    failure: Callable[[Problem], Reply]


def api_of(apis: Sequence[RestApi], target: str) -> RestApi:
    """The API with the empty prefix comes last."""
    return next(each for each in apis if target.startswith(each.prefix))


async def dispatch(apis: Sequence[RestApi], method: str, target: str, body: bytes) -> Reply:
    """`target` is the escaped path with its query."""
    api = api_of(apis, target)
    try:
        if len(body) > MAX_BODY_BYTES:  # The listener has checked this, but a body can also come from DMaaP.
            raise TooLarge(f"the body is larger than the limit of {MAX_BODY_BYTES} bytes")
        handler, request = _route(api, method, target.removeprefix(api.prefix), body)
        await turn()
        return await handler(request)
    except WrongMethod as problem:
        return api.failure(problem)._replace(headers=(("Allow", problem.allowed),))
    except Problem as problem:
        return api.failure(problem)
    except Invalid as error:
        problems.report("a1_request", f"refused a request: {error!a:.300}")
        return api.failure(Problem(413 if isinstance(error, TooLarge) else 400, str(error)))
    except ApiError as error:
        status = error.status if error.status in (409, 413) else 400 if error.status in (400, 422) else 503
        return api.failure(Problem(status, f"the change could not be stored; repeat the request: {error}"))
    except Exception:
        log.exception("a request failed", extra={"method": method})
        return api.failure(Problem(500, "internal error; see the service's log"))


def _route(api: RestApi, method: str, target: str, body: bytes) -> tuple[Handler, Request]:
    path, _, query = target.partition("?")
    try:
        segments = [unquote_to_bytes(each).decode() for each in path.split("/")]
        parameters = dict(parse_qsl(query.encode().decode(), keep_blank_values=True, errors="strict"))
    except UnicodeError:
        raise Invalid("the URL is not UTF-8") from None
    allowed = []
    for route, handler in api.routes.items():
        verb, template = route.split()
        parts = template.split("/")
        if len(parts) == len(segments) and all(a in (b, "{id}") for a, b in zip(parts, segments, strict=True)):
            if verb == method:
                return handler, Request(parameters, body, segments[parts.index("{id}")] if "{id}" in parts else "")
            allowed.append(verb)
    if allowed:
        raise WrongMethod(allowed)
    raise Problem(404, "no such route")
