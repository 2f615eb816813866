"""Logs as one JSON object a line, so that no text from outside can forge a line."""

import json
import logging
from datetime import UTC, datetime

from aiohttp.http import HttpProcessingError
from aiohttp.web import RequestPayloadError

from submgr_core import problems

_STANDARD = {*logging.makeLogRecord({}).__dict__, "message", "asctime", "taskName"}


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **{key: value for key, value in record.__dict__.items() if key not in _STANDARD},
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def _not_the_clients_fault(record: logging.LogRecord) -> bool:
    """aiohttp answers malformed HTTP with a 400, and would also log a traceback each time."""
    malformed = isinstance(record.exc_info[1] if record.exc_info else None, HttpProcessingError | RequestPayloadError)
    if malformed:
        problems.report("http_request", "refused a request that is not valid HTTP")
    return not malformed


def _not_a_retry_of_kopfs(record: logging.LogRecord) -> bool:
    """kopf logs each failed attempt. We have counted it already, and logged the first."""
    return not (record.name.startswith("kopf") and str(record.msg).startswith("Request attempt"))


def configure(level: int = logging.INFO) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    handler.addFilter(_not_a_retry_of_kopfs)
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.getLogger("aiohttp.server").addFilter(_not_the_clients_fault)
    for library in ("asyncio", "kopf"):
        logging.getLogger(library).setLevel(logging.WARNING)
