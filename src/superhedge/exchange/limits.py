"""What stops the loop before the optimum, and where its time goes."""

import time
from dataclasses import dataclass

from superhedge.exchange.problem.problem import Clock


@dataclass(frozen=True)
class Limits:
    iterations: int = 200
    seconds: float | None = None


class Watchdog:
    """The limits on rounds and seconds, counted from now."""

    def __init__(self, limits: Limits) -> None:
        self.limits, self._started = limits, time.perf_counter()

    def seconds_left(self) -> float | None:
        seconds = self.limits.seconds
        return seconds and max(seconds - (time.perf_counter() - self._started), 1e-3)

    def reached(self, rounds: int) -> tuple[str, str] | None:
        """A status and a message, once a limit has run out."""
        if rounds >= self.limits.iterations:
            return "iteration_limit", f"stopped at the limit of {rounds} rounds"
        if (seconds := self.limits.seconds) and time.perf_counter() - self._started >= seconds:
            return "time_limit", f"stopped at the limit of {seconds:g} s"
        return None


class Stopwatch:
    """The seconds of one round, by part. Pricing counts apart, whichever part asked for it."""

    def __init__(self, pricing: Clock) -> None:
        self._pricing, self._last = pricing, (time.perf_counter(), pricing.seconds)
        self._cpu = time.process_time()
        self.seconds = {"master": 0.0, "search": 0.0, "pricing": 0.0, "master_cpu": 0.0}

    def lap(self, part: str) -> None:
        before, self._last = self._last, (time.perf_counter(), self._pricing.seconds)
        priced = self._last[1] - before[1]
        self.seconds[part] += self._last[0] - before[0] - priced
        self.seconds["pricing"] += priced
        cpu, self._cpu = self._cpu, time.process_time()
        self.seconds["master_cpu"] += max(self._cpu - cpu - priced, 0) * (part == "master")
