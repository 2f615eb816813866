"""What we know of a FlexRIC agent's inbox.

The agent reads one message each time that it wakes. After two have arrived together it is *behind* until it is
restarted: it serves a message only when the next one comes. So we send it a message only once it has answered since
the last one. If that answer was about an earlier message, a *nudge* makes it read on.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

from submgr_core.e2ap import DeleteFailure, DeleteRequest, DeleteResponse
from submgr_core.subscriptions.model import REQUESTOR_ID

NUDGE_AFTER = 0.2
"""How long after another message's answer the right one may still come by itself."""
MOST_NUDGES = 32
_FIRST_SILENCE, _LONGEST_SILENCE = 10.0, 30.0
"""An unanswered message may only be held up on its way, so the next one waits this long."""
_CATCHING_UP = 5.0
_ABORTS_IN_A_ROW = 2


def nudge(function: int) -> DeleteRequest:
    """No subscription has the instance id 0, so this changes nothing."""
    return DeleteRequest(REQUESTOR_ID, 0, function)


def answers_a_nudge(answer: object) -> bool:
    named = isinstance(answer, DeleteResponse | DeleteFailure) and (answer.requestor_id, answer.instance_id)
    return named == (REQUESTOR_ID, 0)


@dataclass(slots=True)
class Inbox:
    """Times are on the event loop's clock."""

    behind: bool = False
    unanswered: int = 0
    """How many messages we have sent since its latest answer."""
    heard_at: float = -math.inf
    _sent_at: float = -math.inf
    _deleting: bool = False
    """The latest message was a delete."""
    _aborts: int = 0

    @property
    def ready_at(self) -> float:
        """When the next message may go."""
        return self._sent_at + min(_FIRST_SILENCE * self.unanswered, _LONGEST_SILENCE)

    @contextlib.contextmanager
    def sending(self, message: object, now: float) -> Iterator[None]:
        """The message counts from the start, since its answer may come before the send returns."""
        earlier = self._sent_at, self._deleting
        self.unanswered, self._sent_at, self._deleting = self.unanswered + 1, now, isinstance(message, DeleteRequest)
        try:
            yield
        except Exception:
            self.unanswered, (self._sent_at, self._deleting) = max(self.unanswered - 1, 0), earlier
            raise

    def heard(self, answer: object, now: float) -> None:
        if answers_a_nudge(answer) and not self.unanswered and now < self._sent_at + _CATCHING_UP:
            self.behind = False  # It has read the nudge with no message after it, so it was only slow.
        self.unanswered, self.heard_at, self._aborts = 0, now, 0

    def connection_ended(self) -> bool:
        """True if the agent has aborted, and so holds nothing. Versions before October 2023 abort on the delete of an
        id that they lack, and look like any other. Without this, each clean-up would abort them again."""
        self._aborts = self._aborts + 1 if self.unanswered and self._deleting else 0
        self.unanswered = 0
        if aborted := self._aborts >= _ABORTS_IN_A_ROW:
            self._aborts = 0
        return aborted
