"""A node's radio side, as its reports show it: UEs that all want more, and share the PRBs within their quotas."""

from dataclasses import dataclass, field

MOST_UES = 1024


@dataclass(slots=True)
class Cell:
    ues: int = 2
    """They have the F1AP ids from 0."""
    quotas: dict[int, tuple[int, int]] = field(default_factory=dict)
    """By UE, the least and the most percent of the PRBs."""

    def shares(self) -> tuple[float, ...]:
        """Each UE's part of the PRBs. All get the same, as far as their quotas allow."""
        if not self.quotas:
            return (1 / max(self.ues, 1),) * self.ues
        bounds = [self.quotas.get(ue, (0, 100)) for ue in range(self.ues)]

        def at(level: float) -> list[float]:
            return [min(max(level, least), most) for least, most in bounds]

        low, high = 0.0, 100.0
        for _ in range(20):
            middle = (low + high) / 2
            low, high = (low, middle) if sum(at(middle)) > 100 else (middle, high)
        total = max(sum(at(low)), 100)  # The minimums may promise more than there is.
        return tuple(share / total for share in at(low))
