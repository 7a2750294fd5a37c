"""The rows of a position that tell what has happened to it: its hits and its settlements."""

import datetime
from typing import NamedTuple

HIT, SETTLED = "HIT", "SETTLED"  # in place of a symbol


class Record(NamedTuple):
    """A `HIT` of the barrier `sold_at`, or a day whose options and deals `SETTLED` at `spot`.

    `paid` is negative for what the legs brought in. `paid_out` went to the deals' holders.
    """

    kind: str
    day: datetime.date
    sold_at: str = ""
    spot: float | None = None
    paid: float = 0.0
    paid_out: float = 0.0

    @property
    def event(self) -> tuple[str, datetime.date, str]:
        return self.kind, self.day, self.sold_at
