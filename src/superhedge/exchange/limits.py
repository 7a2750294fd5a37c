"""What stops the loop before the optimum, and where its time goes."""

import time
from dataclasses import dataclass

from superhedge.exchange import tuning
from superhedge.exchange.problem import Clock


@dataclass(frozen=True)
class Limits:
    iterations: int = 200
    seconds: float | None = None


class Watchdog:
    """Counts rounds, seconds and stalls. `stop` is a status and a message once one runs out."""

    def __init__(self, limits: Limits) -> None:
        self.limits, self.stop = limits, tuple[str, ...]()
        self._started, self._rounds, self._stalls = time.perf_counter(), 0, 0

    def seconds_left(self) -> float | None:
        """The first master always runs to its end, so that a limit leaves a portfolio."""
        if not (self._rounds and self.limits.seconds):
            return None
        return max(self.limits.seconds - (time.perf_counter() - self._started), 1e-3)

    def late(self) -> bool:
        seconds = self.limits.seconds
        return bool(seconds and time.perf_counter() - self._started >= seconds)

    def count(self, stalled: bool) -> None:
        self._rounds, self._stalls = self._rounds + 1, (self._stalls + 1) * stalled
        if self._stalls >= tuning.MOST_STALLS:
            self.stop = "solver_error", (
                "the master's weights keep violating its own cuts: the solver is not accurate "
                "enough for this tolerance, or the master and the violation model disagree"
            )  # fmt: skip
        elif self._rounds >= self.limits.iterations:
            self.stop = "iteration_limit", f"stopped at the limit of {self._rounds} rounds"
        elif self.late():
            self.stop = "time_limit", f"stopped at the limit of {self.limits.seconds:g} s"


class Stopwatch:
    """The seconds of one round, by part. Pricing counts apart, whichever part asked for it."""

    def __init__(self, pricing: Clock) -> None:
        self._pricing, self._last = pricing, (time.perf_counter(), pricing.seconds)
        self.seconds = {"master": 0.0, "search": 0.0, "pricing": 0.0}

    def lap(self, part: str) -> None:
        before, self._last = self._last, (time.perf_counter(), self._pricing.seconds)
        priced = self._last[1] - before[1]
        self.seconds[part] += self._last[0] - before[0] - priced
        self.seconds["pricing"] += priced
