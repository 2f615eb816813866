"""What the watcher tells its user beside the rows: problems, and why nothing is coming."""

import asyncio
import logging
import time
from collections.abc import Callable

from submgr_core.e2sm import LARGEST_INDICATION
from submgr_operator.commands.explain import findings, screen
from submgr_operator.commands.explain.lookup import NotFound, look_up
from submgr_operator.commands.text import printable
from submgr_operator.kube.api import Api, ApiError
from submgr_operator.watch.receiver import Receiver, State, Stream

_NOTES_A_MINUTE = 10
_EXPLAIN_EVERY_SECONDS = 30.0
_CHECK_SECONDS = 0.25
_TOO_LARGE = "E2 Termination 6.0.6 to 6.0.8 drops one over 8 KiB"
_NEARLY_TOO_LARGE = LARGEST_INDICATION // 2
_TLS_ERROR = "Fatal error on SSL protocol"
"""uvloop logs this, with a traceback, when a request is cancelled just as its connection opens."""


class Notes(logging.Handler):
    """Shows the log's warnings as plain lines. A thousand nodes with one fault must not bury the screen in them."""

    def __init__(self, say: Callable[[str], None]) -> None:
        super().__init__(logging.WARNING)
        self._say = say
        self._said: set[str] = set()
        self._since = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        # Each caller of the API server deals with its own errors, and many of those are expected.
        if getattr(record, "problem", "").startswith("api_server") or _TLS_ERROR in str(record.msg):
            return
        if time.monotonic() - self._since > 60:
            self._said, self._since = set(), time.monotonic()
        text = self.format(record) if record.exc_info else printable(record.getMessage())
        if text not in self._said and len(self._said) < _NOTES_A_MINUTE:
            self._said.add(text)
            self._say(f"submgr: {text}")


class Silence:
    """Says when a subscription goes quiet, once each time, with what `submgr explain` knows about it."""

    def __init__(self, api: Api, receiver: Receiver, say: Callable[[str], None]) -> None:
        self._api = api
        self._receiver = receiver
        self._say = say
        self._told: set[Stream] = set()
        self._explained: tuple[float, Stream | None] = -_EXPLAIN_EVERY_SECONDS, None

    async def until_hopeless(self) -> None:
        """Returns if nothing has ever come and every subscription is Stalled."""
        while True:
            await asyncio.sleep(_CHECK_SECONDS)
            now, streams = time.monotonic(), list(self._receiver.streams())
            quiet = [stream for stream in streams if stream.quiet(now)]
            news = [stream for stream in quiet if stream not in self._told]
            self._told = set(quiet)
            if news:
                self._say(f"submgr: {_sentence(news, now)}")
                if now - self._explained[0] > _EXPLAIN_EVERY_SECONDS:
                    await self._explain(news[0])
            if streams and not self._receiver.indications and all(one.state is State.STALLED for one in streams):
                return

    async def last_word(self) -> None:
        """For a watch that ends with nothing, and may have done so before there was time to say why."""
        streams = sorted(self._receiver.streams(), key=lambda stream: stream.state is not State.STALLED)
        explained_at, stream = self._explained
        if streams and not (stream in streams and explained_at > stream.waiting_since):
            await self._explain(streams[0])

    async def _explain(self, stream: Stream) -> None:
        try:
            evidence = await look_up(self._api, stream.resource[1], stream.resource[0])
        except (ApiError, NotFound) as error:
            self._say(f"submgr: {printable(str(error))}")
        else:
            self._say(screen.text(findings.report(evidence)))
        self._explained = time.monotonic(), stream


def _sentence(quiet: list[Stream], now: float) -> str:
    stream, others = quiet[0], len(quiet) - 1
    what = f"{printable(stream.node)} ({stream.subscription})"
    if stream.state is State.ACTIVE:
        periods = f", at a period of {stream.period:g} s" if stream.period else ", but it reports only on events"
        text = f"nothing has come from {what} for {now - stream.waiting_since:.0f} s{periods}"
        if stream.period and (stream.latest_bytes > _NEARLY_TOO_LARGE or not stream.indications):
            last = f" (the last had {stream.latest_bytes:,} bytes)" if stream.indications else ""
            text += f"; either the node has nothing to report, or the report is too large: {_TOO_LARGE}{last}"
    elif "/".join(stream.resource) != stream.subscription:
        text = f"nothing comes from {what}: the watcher's own share in it, {stream.resource[1]}, is not established"
    else:
        text = f"nothing comes from {what}: the subscription is not established"
    return text + (f"; {others} more {'is' if others == 1 else 'are'} quiet too" if others else "")
