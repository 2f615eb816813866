"""Requests from one topic of the DMaaP Message Router, and their responses on another."""

import asyncio
import json
import re
from collections import Counter
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from typing import Any, TypeVar

from yarl import URL

from submgr_core import problems
from submgr_core.a1.documents import Invalid, Json
from submgr_core.a1.transport import Direct, Trust, basic
from submgr_core.http_client import Answer, NoAnswer
from submgr_core.scheduler import sliced
from submgr_core.work import backoff, now

T = TypeVar("T")
Handler = Callable[[str, str, bytes], Awaitable[Answer]]
"""Takes the method, the path with its query, and the body."""

LARGEST_BATCH = 16 * 1024 * 1024
_TARGET = "policy-agent"
_COPIED = ("correlationId", "originatorId", "requestId", "timestamp")
_POLL = {"timeout": "15000", "limit": "100"}
_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[][{},]', re.DOTALL)
_HEAD_START = 1.0
_IDLE_PAUSE = 0.25


class Bridge:
    """`outcomes` counts messages as answered, unpublished, ignored or malformed."""

    def __init__(self, handle: Handler, tls: Trust, outcomes: Counter[str]) -> None:
        self._handle = handle
        self._outcomes = outcomes
        self._http = Direct(tls, timeout=75, largest=LARGEST_BATCH)
        self._busy: set[asyncio.Task[Any]] = set()

    async def run(self, requests: URL, responses: URL) -> None:
        """Poll until cancelled. What was fetched is still answered then, since no message is delivered twice."""
        poll = requests.with_query({**_POLL, **requests.query})
        failures = 0
        while True:
            started = now()
            try:
                batch = await self._request("GET", poll)
                count = await asyncio.shield(self._start(self._work_through(batch, responses)))
            except (NoAnswer, Invalid) as error:
                problems.report("dmaap_poll", f"cannot read the request topic: {error}")
                failures += 1
                await asyncio.sleep(backoff(failures, first=0.5, longest=8))
                continue
            failures = 0
            if not count:
                await asyncio.sleep(started + _IDLE_PAUSE - now())

    async def drain(self) -> None:
        while self._busy:
            await asyncio.wait(self._busy)

    async def close(self) -> None:
        for task in self._busy:
            task.cancel()
        await self._http.close()

    def _start(self, job: Awaitable[T]) -> asyncio.Task[T]:
        task = asyncio.ensure_future(job)
        self._busy.add(task)
        task.add_done_callback(self._busy.discard)
        return task

    async def _work_through(self, batch: bytes, responses: URL) -> int:
        """Returns the number of messages. Splitting a large batch takes seconds, so a thread does it."""
        elements = await asyncio.to_thread(split_batch, batch)
        async for element in sliced(elements):
            try:
                message = _message(element)
            except Invalid as error:
                self._outcomes["malformed"] += 1
                problems.report("dmaap_message", f"dropped a message: {error}")
                continue
            if message:
                # Requests run in order, but one that waits for a slow RIC is overtaken.
                await asyncio.wait([self._start(self._answer(message, responses))], timeout=_HEAD_START)
            else:
                self._outcomes["ignored"] += 1
        return len(elements)

    async def _answer(self, message: Json, responses: URL) -> None:
        operation, payload = message["operation"], message.get("payload")
        if operation in ("GET", "PUT", "POST", "DELETE"):
            body = json.dumps(payload).encode() if payload is not None and operation in ("PUT", "POST") else b""
            answer = await self._handle(operation, message["url"], body)
        else:
            answer = Answer(400, f"Not implemented operation: {operation:.100}".encode(errors="replace"))
        response = {
            "type": "response",
            **{key: message[key] if isinstance(message.get(key), str) else "" for key in _COPIED},
            "status": f"{answer.status} {next((each.name for each in HTTPStatus if each == answer.status), 'UNKNOWN')}",
            "message": answer.body.decode(errors="replace"),
        }
        for attempt in (1, 2, 3):
            try:
                await self._request("POST", responses, json.dumps([response]).encode())
            except NoAnswer as error:
                problems.report("dmaap_publish", f"cannot publish a response: {error}")
                await asyncio.sleep(backoff(attempt, first=0.5))
            else:
                self._outcomes["answered"] += 1
                return
        self._outcomes["unpublished"] += 1

    async def _request(self, method: str, url: URL, body: bytes | None = None) -> bytes:
        authorization = basic(url.user, url.password or "") if url.user else ""
        answer = await self._http.request(method, str(url.with_user(None)), body, authorization)
        if not answer.ok:
            raise NoAnswer(f"the Message Router answered {answer.status}")
        return answer.body


def split_batch(body: bytes) -> list[str]:
    """The text of each element. They are parsed one by one, so that none can spoil its batch."""
    text = body.decode(errors="surrogateescape").strip() or "[]"
    if not (text.startswith("[") and text.endswith("]")):
        raise Invalid("the answer is not an array")
    elements, start, depth = [], 1, 0
    for token in _TOKEN.finditer(text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if token[0] == "," and depth == 1:
            elements.append(text[start : token.start()])
            start = token.end()
    return [each for each in (*elements, text[start:-1]) if each.strip()]


def _message(element: str) -> Json | None:
    """The request, or None for a message that is not meant for us."""
    try:
        # The standard parser keeps what orjson would round or refuse, so the handlers can name the fault.
        message = json.loads(element)
        message = json.loads(message) if isinstance(message, str) else message
    except (ValueError, RecursionError):
        raise Invalid("it is not JSON") from None
    if not isinstance(message, dict):
        raise Invalid("it is not an object")
    if message.get("type", "request") != "request" or message.get("target", _TARGET) != _TARGET:
        return None
    for key in ("target", "operation", "url"):
        if not isinstance(message.get(key), str):
            raise Invalid(f"its {key} is missing or not a string")
    if not isinstance(message.get("payload"), dict | None):
        raise Invalid("its payload is not an object")
    return message
