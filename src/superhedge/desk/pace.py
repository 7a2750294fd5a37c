"""How `trades` shares its time limit among its stages, and tells of them."""

import logging
import time

from superhedge.cases.case import Case

SECONDS = 120.0
PER_BARRIER = 60.0  # of a book
SOLVED_BY = 0.5  # of the limit
LAST_ROUND = 0.7  # The choice of legs then rounds what it has.
CHOSEN_BY = 0.85  # The rest is for the model-free hedge and the last check.
LEAST = 0.1  # that a certificate gets, however late it starts
_log = logging.getLogger("superhedge")


class OutOfTimeError(Exception):
    """The choice of legs has used its share of the limit."""


class Pace:
    """Counted from now. Without `seconds` there is no limit, and nothing is told."""

    def __init__(self, seconds: float | None = None) -> None:
        self.seconds = seconds
        self._started = time.perf_counter()
        self._told = 0.0

    @classmethod
    def of(cls, case: Case) -> "Pace":
        barriers = len(case.book.watches) if case.book else 0
        return cls(case.tables.solve.time_limit or max(SECONDS, PER_BARRIER * barriers))

    def left(self, share: float) -> float | None:
        """The seconds until this share of the limit is used."""
        if self.seconds is None:
            return None
        return max(share * self.seconds - self._spent(), 1e-3)

    def require_time(self) -> None:
        if self.seconds is not None and self._spent() > CHOSEN_BY * self.seconds:
            raise OutOfTimeError

    def for_a_certificate(self, most: float) -> float:
        if self.seconds is None:
            return most
        return min(most, max(self.seconds - self._spent(), LEAST * self.seconds))

    def tell(self, stage: str, after: float = 0.0) -> None:
        """Unless fewer seconds than `after` have passed since the last line."""
        if self.seconds is not None and self._spent() >= self._told + after:
            self._told = self._spent()
            _log.info(f"{self._told:5.1f} s of {self.seconds:g}: {stage}")

    def _spent(self) -> float:
        return time.perf_counter() - self._started
