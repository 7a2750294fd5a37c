"""The iteration log, and the limits on iterations and time."""

from dataclasses import asdict

from pyomo.opt import TerminationCondition as Stop

from superhedge.modeling.keywords import Call
from superhedge.modeling.nsdp.optimality import Residuals

HEAD = " iter phase        objective  violation stationarity complementarity   barrier"
LINE = (
    "{iteration:5d} {phase:5d} {objective:16.8e} {violation:10.2e} {stationarity:12.2e}"
    " {complementarity:15.2e} {barrier:9.2e}"
)


class Progress:
    """`sign` is -1 if the model maximises."""

    def __init__(self, call: Call, max_iter: int, sign: int) -> None:
        self.call = call
        self._max_iter = max_iter
        self._sign = sign
        self.history: list[dict[str, float]] = []

    def record(
        self, phase: int, cost: float, residuals: Residuals, barrier: float, show: bool = True
    ) -> None:
        objective = cost if phase == 1 else self._sign * cost
        row = {"iteration": len(self.history) + 1, "phase": phase, "objective": objective}
        row |= asdict(residuals) | {"barrier": barrier}
        if show and self.call.verbose:
            if not self.history:
                print(HEAD)
            print(LINE.format(**row))
        self.history.append(row)

    def limit(self) -> tuple[Stop, str] | None:
        """The limit that has been reached, if any."""
        if self.call.seconds_left == 0:
            return Stop.maxTimeLimit, "the time limit was reached"
        if len(self.history) >= self._max_iter:
            return Stop.maxIterations, "the iteration limit was reached"
        return None
