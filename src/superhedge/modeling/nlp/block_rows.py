"""One grey-box block as rows of a program: its residuals, then its outputs less their variables."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from superhedge.arrays import Array
from superhedge.errors import SolverError

# Up to this many entries a matrix is taken as dense, so its zeros may move from point to point.
DENSE = 2500


class Pattern:
    """Where a grey box's matrix may be nonzero. Ipopt needs that before it starts."""

    def __init__(
        self, name: str, shape: tuple[int, int], sample: Callable[[], Any], lower: bool = False
    ) -> None:
        self.name, self.shape, self.lower = name, shape, lower
        if shape[0] * shape[1] <= DENSE:
            self._keys = np.flatnonzero(np.tri(*shape) if lower else np.ones(shape))
        else:
            self._keys = np.unique(self._read(sample())[0])
        self.rows, self.columns = np.divmod(self._keys, shape[1])

    def _read(self, matrix: Any) -> tuple[Array, Array]:
        found = matrix if getattr(matrix, "format", "") == "coo" else sparse.coo_matrix(matrix)
        if found.shape != self.shape:
            raise SolverError(f"{self.name} must have the shape {self.shape}, not {found.shape}")
        if self.lower and (found.row < found.col).any():
            raise SolverError(f"{self.name} must give the lower triangle only")
        return found.row.astype(np.int64) * self.shape[1] + found.col, found.data

    def entries(self, matrix: Any) -> Array:
        keys, data = self._read(matrix)
        keys, data = keys[data != 0], data[data != 0]
        at = np.searchsorted(self._keys, keys)
        if (at == len(self._keys)).any() or (self._keys[at] != keys).any():
            raise SolverError(
                f"{self.name} has an entry that it lacked at the start; store its zeros too"
            )
        return np.bincount(at, data, len(self._keys)).astype(float)


class BlockRows:
    """`column` maps a variable's id to its place among the unknowns.

    `held` is shared by all blocks. It records the inputs that each grey box was last given,
    because setting them may run a simulation, and one grey box may serve several blocks.
    """

    def __init__(
        self, block: Any, column: dict[int, int], start: Array, held: dict[int, bytes]
    ) -> None:
        self.block, self._held = block, held
        box = self.box = block.get_external_model()
        self.inputs = np.array([column[id(v)] for v in block.inputs.values()], int)
        self.outputs = np.array([column[id(v)] for v in block.outputs.values()], int)
        self.names = [f"{block.name}.{name}" for name in box.equality_constraint_names()]
        residuals = len(self.names)
        self.names += [f"{block.name}.output_constraints[{name}]" for name in box.output_names()]
        # Pyomo's names for the methods of each kind of row differ only by these words.
        kinds = [
            ("equality_constraints", "equality", range(residuals)),
            ("outputs", "output", range(residuals, len(self.names))),
        ]
        self._kinds = [kind for kind in kinds if kind[2]]
        curved = [kind[0] for kind in self._kinds] + ["objective"] * bool(box.has_objective())
        self._hessian_methods = [f"evaluate_hessian_{kind}" for kind in curved]
        self.has_hessian = all(hasattr(box, method) for method in self._hessian_methods)
        self._jacobians = {
            f"evaluate_jacobian_{kind}": self._pattern(f"evaluate_jacobian_{kind}", start, rows)
            for kind, _, rows in self._kinds
        }
        self._hessians: dict[str, Pattern] = {}

    def _move(self, unknowns: Array) -> None:
        inputs = unknowns[self.inputs]
        if self._held.get(id(self.box)) != (key := inputs.tobytes()):
            self._held.pop(id(self.box), None)  # in case the grey box fails half way
            self.box.set_input_values(inputs)
            self._held[id(self.box)] = key

    def _call(self, method: str, unknowns: Array) -> Any:
        self._move(unknowns)
        return getattr(self.box, method)()

    def _vector(self, method: str, unknowns: Array, size: int) -> Array:
        found = np.array(self._call(method, unknowns), float).ravel()
        if len(found) != size:
            raise SolverError(
                f"{method} of {self.block.name} must give {size} values, not {len(found)}"
            )
        return found

    def _pattern(self, method: str, start: Array, rows: range | None = None) -> Pattern:
        """Of the Jacobian of `rows`, or without them of a Hessian."""
        shape = len(self.inputs if rows is None else rows), len(self.inputs)
        name = f"{method} of {self.block.name}"
        return Pattern(name, shape, lambda: self._call(method, start), lower=rows is None)

    def scaling(self) -> Array:
        factors = np.ones(len(self.names))
        for _, word, rows in self._kinds:
            given = getattr(self.box, f"get_{word}_constraint_scaling_factors")()
            factors[rows] = 1.0 if given is None else given
        return factors

    def objective(self, unknowns: Array) -> float:
        return float(self._vector("evaluate_objective", unknowns, 1)[0])

    def gradient(self, unknowns: Array) -> Array:
        slopes = self._vector("evaluate_grad_objective", unknowns, len(self.inputs))
        return np.bincount(self.inputs, slopes, len(unknowns))

    def values(self, unknowns: Array) -> Array:
        values = np.empty(len(self.names))
        for kind, _, rows in self._kinds:
            values[rows] = self._vector(f"evaluate_{kind}", unknowns, len(rows))
        values[len(values) - len(self.outputs) :] -= unknowns[self.outputs]
        return values

    def jacobian_structure(self, first_row: int) -> Array:
        parts = [
            [first_row + rows.start + pattern.rows, self.inputs[pattern.columns]]
            for (_, _, rows), pattern in zip(self._kinds, self._jacobians.values(), strict=True)
        ]
        end = first_row + len(self.names)
        return np.hstack([*parts, [np.arange(end - len(self.outputs), end), self.outputs]])

    def jacobian(self, unknowns: Array) -> Array:
        parts = [p.entries(self._call(method, unknowns)) for method, p in self._jacobians.items()]
        return np.concatenate([*parts, -np.ones(len(self.outputs))])

    def _weigh(self, unknowns: Array, multipliers: Array) -> None:
        self._move(unknowns)  # Pyomo sets the inputs before the multipliers
        for _, word, rows in self._kinds:
            getattr(self.box, f"set_{word}_constraint_multipliers")(multipliers[rows])

    def hessian_structure(self, start: Array) -> Array:
        if len(self.inputs) ** 2 > DENSE:  # unequal multipliers, so that terms do not cancel
            self._weigh(start, np.random.default_rng(0).uniform(1, 2, len(self.names)))
        self._hessians = {method: self._pattern(method, start) for method in self._hessian_methods}
        pairs = [self.inputs[np.array([p.rows, p.columns])] for p in self._hessians.values()]
        return np.sort(np.hstack([np.empty((2, 0), int), *pairs]), axis=0)[::-1]

    def hessian(self, unknowns: Array, multipliers: Array, factor: float) -> Array:
        self._weigh(unknowns, multipliers)
        parts = [np.empty(0)]
        for method, pattern in self._hessians.items():
            rows, columns = pattern.rows, pattern.columns
            # Where one variable is two inputs, both triangles fall on its diagonal.
            twice = (rows != columns) & (self.inputs[rows] == self.inputs[columns])
            weight = (1 + twice) * (factor if method == "evaluate_hessian_objective" else 1.0)
            parts.append(weight * pattern.entries(self._call(method, unknowns)))
        return np.concatenate(parts)
