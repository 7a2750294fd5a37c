"""Functions that Python code hides: an `ExternalFunction`, or a grey box with a parameter."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyomo.core import ExternalFunction
from pyomo.core.base.external import PythonCallbackFunction
from scipy import sparse

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.modeling.nlp.greybox import ArrayGreyBox

STEP = 1e-5  # of a central difference, as a share of one plus the argument's size


class Callback:
    """The function of a call, on arrays. It is NaN where the code finds no value.

    A small imaginary part is carried through by the gradient, so that a complex step works.
    """

    def __init__(self, call: Any) -> None:
        self._function, self._tag = call._fcn, call.args[-1]
        if not isinstance(self._function, PythonCallbackFunction):
            raise InputError(f"{call.getname()} is an AMPL function; give it as a Python callback")
        self._has_gradient = bool(self._function._grad or self._function._fgh)

    def __call__(self, *arguments: Any) -> Any:
        given = np.stack(np.broadcast_arrays(*arguments), axis=-1)
        rows = given.reshape(-1, len(arguments))
        distinct, where = np.unique(rows.real, axis=0, return_inverse=True)
        found = np.array([self.value(row) for row in distinct])[where.ravel()]
        if rows.imag.any():
            slopes = np.array([self.slopes(row) for row in distinct])[where.ravel()]
            found = found + 1j * np.where(rows.imag == 0, 0, slopes * rows.imag).sum(axis=1)
        return found.reshape(given.shape[:-1])

    def value(self, point: Array) -> float:
        try:
            return float(self._function.evaluate([*point.tolist(), self._tag]))
        except (ArithmeticError, ValueError):
            return np.nan

    def slopes(self, point: Array) -> Array:
        if not self._has_gradient:
            return _differences(self.value, point)
        try:
            found = self._function.evaluate_fgh([*point.tolist(), self._tag], fgh=1)[1]
        except (ArithmeticError, ValueError):
            return np.full(len(point), np.nan)
        return np.array(found[: len(point)], float)


class CallbackBox(ArrayGreyBox):
    """A callback as Ipopt takes it. `given` has its arguments, with NaN for each input."""

    def __init__(self, callback: Callback, given: Array) -> None:
        self._callback, self._given, self._free = callback, given, np.isnan(given)
        self._multiplier = 0.0
        super().__init__([str(k) for k in np.flatnonzero(self._free)], ["value"], self._at)

    def _whole(self, inputs: Array) -> Array:
        point = self._given.copy()
        point[self._free] = inputs
        return point

    def _slopes(self, inputs: Array) -> Array:
        return self._callback.slopes(self._whole(inputs))[self._free]

    def _at(self, points: Array) -> tuple[Array, Array]:
        values = [[self._callback.value(self._whole(point))] for point in points]
        return np.array(values), np.array([[self._slopes(point)] for point in points])

    def set_output_constraint_multipliers(self, multipliers: Array) -> None:
        self._multiplier = float(multipliers[0])

    def evaluate_hessian_outputs(self) -> sparse.coo_matrix:
        curvature = _differences(self._slopes, self._point[0])
        return sparse.coo_matrix(np.tril(self._multiplier * (curvature + curvature.T) / 2))


def _differences(function: Callable[[Array], Any], point: Array) -> Array:
    """A row for each coordinate. It is one-sided at the edge of the function's domain."""
    rows = []
    for move in np.diag(STEP * (1 + abs(point))):
        above, below, length = function(point + move), function(point - move), move.sum()
        if not np.isfinite(above).all():
            rows.append((function(point) - below) / length)
        elif not np.isfinite(below).all():
            rows.append((above - function(point)) / length)
        else:
            rows.append((above - below) / (2 * length))
    return np.array(rows)


def outputs_as_calls(block: Any) -> dict[int, Any]:
    """By the id of each output of a grey box, a call that gives it from the inputs."""
    box = block.get_external_model()
    if box.n_equality_constraints() or box.has_objective():
        raise InputError(
            f"{block.name} depends on an InfiniteParam, so it must map inputs to outputs, and have "
            "no equality constraints or objective"
        )

    @functools.lru_cache(maxsize=4096)
    def evaluated(point: tuple[float, ...], derive: bool) -> Array:
        box.set_input_values(np.array(point, float))
        if derive:
            return sparse.coo_matrix(box.evaluate_jacobian_outputs()).toarray()
        return np.array(box.evaluate_outputs(), float)

    def value(output: int, *point: float) -> float:
        return float(evaluated(point, False)[output])

    def gradient(output: int, point: Sequence[float], _fixed: Any) -> list[float]:
        return list(evaluated(tuple(point), True)[output])

    calls = {}
    for k, output in enumerate(block.outputs.values()):
        if output.fixed or output.bounds != (None, None):
            raise InputError(f"{output.name} varies with a parameter; limit it with a Constraint")
        function = ExternalFunction(
            function=functools.partial(value, k), gradient=functools.partial(gradient, k)
        )
        calls[id(output)] = function(*block.inputs.values())
    return calls
