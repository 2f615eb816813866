"""What `submgr watch` prints: rows in the chosen format, notes beside them, and a last line."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from datetime import UTC, datetime

from submgr_operator.commands.text import printable
from submgr_operator.watch import WatchError
from submgr_operator.watch.formats import Lines
from submgr_operator.watch.notes import Notes
from submgr_operator.watch.outlet import Outlet
from submgr_operator.watch.receiver import Output, Receiver, Stream
from submgr_operator.watch.table import LiveTable
from submgr_operator.watch.wide import Wide


class Display:
    """An empty `form` is a table on a terminal, and CSV elsewhere. `on_closed` hears that the reader has gone."""

    def __init__(self, form: str, streams: Callable[[], Iterable[Stream]], on_closed: Callable[[], None]) -> None:
        self._stdout, self._stderr = Outlet(1, on_closed), Outlet(2)
        form = form or ("table" if self._stdout.terminal else "csv")
        self._table = LiveTable(self._stdout) if form == "table" else None
        self._wide = Wide(self._stdout, streams) if form == "wide" else None
        self.output: Output = self._table.latest if self._table else self._wide or Lines(form, self._stdout)
        logging.basicConfig(level=logging.WARNING, handlers=[Notes(self.say)], force=True)

    def say(self, text: str) -> None:
        if self._table and self._stdout.terminal and self._stderr.terminal:
            self._table.print_above(text)
        else:
            self._stderr.write(f"{text}\n".encode(errors="backslashreplace"))

    def refresh(self) -> None:
        if self._table:
            self._table.refresh()
        if self._wide:
            self._wide.flush(datetime.now(UTC))

    def close(self) -> None:
        if self._table:
            self._table.close()
        if self._wide:
            self._wide.flush()

    async def wait_for_reader(self, most_bytes: int) -> None:
        while self._stdout.behind > most_bytes:
            await asyncio.sleep(0.01)

    async def give_up(self, error: WatchError) -> int:
        """Gives the exit status, as does `sum_up`."""
        await self._stdout.drain()
        self.say(f"submgr: {printable(str(error))}")
        await self._stderr.drain()
        return 1

    async def sum_up(self, receiver: Receiver, reason: str) -> int:
        await self._stdout.drain()
        self.say(f"submgr: {self._summary(receiver, reason)}")
        await self._stderr.drain()
        return 0 if receiver.indications and not self._stdout.failed else 1

    def _summary(self, receiver: Receiver, reason: str) -> str:
        parts, error = [printable(reason)] if reason else [], self._stdout.error
        parts += [f"the output was closed ({error.strerror})"] if error else []
        if not receiver.indications:
            return "; ".join([*parts, "nothing came"])
        parts.append(f"{_counted(receiver.indications, 'indication')} with {_counted(receiver.rows, 'row')}")
        parts += [f"{receiver.undecoded} could not be decoded"] if receiver.undecoded else []
        if dropped := self._table.latest.refused if self._table else self._stdout.dropped:
            why = "the table was full" if self._table else "the output did not take them"
            parts.append(f"{_counted(dropped, 'row')} dropped because {why}")
        return "; ".join(parts)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
