"""Records of what a simulated party saw, bounded so that a long run stays small."""

from typing import TypeVar

T = TypeVar("T")


class History(list[T]):
    """A list that keeps at least its latest 10,000 entries. `total` counts all that were ever added."""

    total = 0

    def add(self, entry: T) -> None:
        self.total += 1
        self.append(entry)
        if len(self) >= 20_000:
            del self[:10_000]
