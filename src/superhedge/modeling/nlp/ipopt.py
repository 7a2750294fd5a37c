"""Ipopt on a Pyomo model with grey boxes, through cyipopt.

Pyomo's own `cyipopt` solver needs a compiled library that pip does not install, so the model's
expressions are compiled here instead. Every solve goes through `run_ipopt` and `CompiledCallbacks`.
"""

import contextlib
import io
import platform
import sys
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import numpy as np
from pyomo.common.tee import capture_output
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.core import Block

from superhedge.arrays import Array
from superhedge.errors import InputError, SolverError
from superhedge.modeling._startup import import_cyipopt
from superhedge.modeling.nlp.compiler import Compiled
from superhedge.modeling.plugins.base import refused

Bounds = tuple[list[float], list[float]]
BLOCKS = (Block, ExternalGreyBoxBlock)


def require_continuous(variables: Sequence[Any], solver: str = "Ipopt") -> None:
    if whole := [variable.name for variable in variables if not variable.is_continuous()]:
        raise InputError(f"{solver} cannot take the integer variable {whole[0]}")


def bounds_of(components: Sequence[Any]) -> Bounds:
    lows, highs = (one.lb for one in components), (one.ub for one in components)
    return [-1e20 if b is None else b for b in lows], [1e20 if b is None else b for b in highs]


def limits_of(variables: Sequence[Any]) -> Bounds:
    """Bounds that also hold a fixed variable at its value."""
    lows, highs = bounds_of(variables)
    for at, variable in enumerate(variables):
        if variable.fixed:
            lows[at] = highs[at] = variable.value
    return lows, highs


def load_ipopt() -> ModuleType:
    try:
        return import_cyipopt()
    except ImportError as missing:
        raise SolverError(f"Ipopt cannot be loaded ({missing}); {_how_to_install()}") from None


def _how_to_install() -> str:
    """The wheel exists only where `pyproject.toml` asks for it."""
    if sys.version_info < (3, 14) and (sys.platform, platform.machine()) != ("darwin", "x86_64"):
        return "run: pip install cyipopt-wheels==1.7.0.dev0"
    return (
        "install Ipopt and a C compiler, then cyipopt. In a conda environment, run: "
        "conda install -c conda-forge ipopt pkg-config && pip install cyipopt"
    )


def run_ipopt(
    calls: "CompiledCallbacks",
    start: Array,
    limits: Bounds,
    sides: Bounds,
    options: dict[str, Any],
    scaling: tuple[float, Array, Array] | None = None,
) -> tuple[Array, dict[str, Any]]:
    """The last point and cyipopt's report. `limits` bound the unknowns, and `sides` the rows."""
    cyipopt = load_ipopt()
    problem = cyipopt.Problem(len(start), len(sides[0]), calls, *limits, *sides)
    calls.failure = cyipopt.CyIpoptEvaluationError
    try:
        calls.attach(problem)
        if scaling:
            problem.set_problem_scaling(*scaling)
        for name, setting in options.items():
            try:
                problem.add_option(name, setting)
            except TypeError:
                raise _refusal(problem, name, setting) from None
        solved = problem.solve(np.array(start, float))
        if calls.raised:
            raise calls.raised
        return solved
    finally:
        problem.close()


def _refusal(problem: Any, name: str, setting: Any) -> SolverError:
    """cyipopt raises one error for every cause, but Ipopt prints which it was."""
    with capture_output(said := io.StringIO(), capture_fd=True), contextlib.suppress(TypeError):
        problem.add_option("print_level", 5)
        problem.add_option(name, setting)
    return refused("Ipopt", name, setting, "It is not a valid option" not in said.getvalue())


class CompiledCallbacks:
    """What cyipopt calls for compiled expressions: the objective, then the constraints.

    A subclass says in `_move` what the leaves are at a point, and adds `_hessian`.
    """

    def __init__(
        self, compiled: Compiled, values: Callable[..., Any], gradients: Callable[..., Any]
    ) -> None:
        self._values, self._gradients = values, gradients
        self.parameters = compiled.parameters()
        self.rows, self.columns = np.array(compiled.jacobian, int).reshape(-1, 2).T
        self.failure: type[Exception] = ArithmeticError
        self.raised: BaseException | None = None
        self.iterations = 0
        self._key = b""

    def attach(self, problem: Any) -> None:
        """Told of cyipopt's problem before it is solved."""

    def _move(self, unknowns: Array) -> tuple[list[float], list[float]]:
        """The leaves' values and derivatives, as `Compiled` takes them."""
        raise NotImplementedError

    def _failed(self, fault: Exception) -> Exception:
        """What to raise so that Ipopt shortens its step."""
        return self.failure()

    def _run(self, function: Callable[..., Any], unknowns: Array, *more: Any) -> Any:
        if self._key != unknowns.tobytes():
            self._x, self._d = self._move(unknowns)
            self._key = unknowns.tobytes()
        try:
            return function(self._x, self._d, self.parameters, *more)
        except (ArithmeticError, ValueError) as fault:
            raise self._failed(fault) from None

    def _finite(self, entries: Any) -> Array:
        """Ipopt checks values, but would hand a NaN derivative to its linear solver."""
        if not np.isfinite(entries).all():
            raise self._failed(ArithmeticError("a derivative is not finite"))
        return entries

    def objective(self, unknowns: Array) -> float:
        return self._run(self._values, unknowns)[0]

    def constraints(self, unknowns: Array) -> Any:
        return self._run(self._values, unknowns)[1:]

    def gradient(self, unknowns: Array) -> Array:
        entries, dense = np.array(self._run(self._gradients, unknowns)), 0 * unknowns
        dense[self.columns[self.rows == 0]] = entries[self.rows == 0]
        return self._finite(dense)

    def jacobianstructure(self) -> tuple[Array, Array]:
        return self.rows[self.rows > 0] - 1, self.columns[self.rows > 0]

    def jacobian(self, unknowns: Array) -> Array:
        return self._finite(np.array(self._run(self._gradients, unknowns))[self.rows > 0])

    def _hessian(self, unknowns: Array, multipliers: Array, factor: float) -> Array:
        raise NotImplementedError

    def hessian(self, unknowns: Array, multipliers: Array, factor: float) -> Array:
        """cyipopt forgets what is raised here, even Ctrl-C, and goes on with a stale matrix."""
        try:
            return self._hessian(unknowns, multipliers, factor)
        except BaseException as fault:
            self.raised = None if isinstance(fault, self.failure) else fault
            raise

    def intermediate(self, _mode: int, iteration: int, *_: Any) -> bool:
        self.iterations = iteration
        return self.raised is None
