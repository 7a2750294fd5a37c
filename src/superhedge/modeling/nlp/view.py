"""The part of PyNumero's `NLP` interface that callbacks and `return_nlp` commonly read."""

from typing import Any

import numpy as np
from scipy import sparse

from superhedge.arrays import Array
from superhedge.modeling.nlp.full_space import FullSpace


class NLPView:
    """The program at its latest point. A maximised objective is negated."""

    def __init__(self, program: FullSpace) -> None:
        self._program = program

    def n_primals(self) -> int:
        return len(self._program.variables)

    def n_constraints(self) -> int:
        return int(self._program.edges[-1])

    def get_pyomo_variables(self) -> list[Any]:
        return list(self._program.variables)

    def primals_names(self) -> list[str]:
        return [variable.name for variable in self._program.variables]

    def constraint_names(self) -> list[str]:
        grey = [name for rows in self._program.boxes for name in rows.names]
        return [constraint.name for constraint in self._program.algebraic] + grey

    def get_primals(self) -> Array:
        return self._program.point.copy()

    def set_primals(self, primals: Array) -> None:
        self._program.point = np.array(primals, float)

    def get_duals(self) -> Array:
        return self._program.multipliers.copy()

    def evaluate_objective(self) -> float:
        return self._program.objective(self._program.point)

    def evaluate_grad_objective(self) -> Array:
        return self._program.gradient(self._program.point)

    def evaluate_constraints(self) -> Array:
        return self._program.constraints(self._program.point)

    def evaluate_jacobian(self) -> sparse.coo_matrix:
        program, shape = self._program, (self.n_constraints(), self.n_primals())
        entries = program.jacobian(program.point)
        return sparse.coo_matrix((entries, program.jacobianstructure()), shape)
