"""Theorem 4.4 as a Pyomo model: minimise Tr(Pi M(q)) over q, and over Pi = Z Z' of trace 1."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.core import ConcreteModel, Constraint, ConstraintList, Objective, Var

from superhedge.arrays import Array
from superhedge.exchange.problem.domain import Domain
from superhedge.files.profiles import ipopt_profile
from superhedge.modeling.nlp.bridge import Bridge, IpoptResult
from superhedge.modeling.nlp.greybox import ArrayGreyBox

Entries = Callable[[Array], tuple[Array, Array]]  # M's lower triangle by rows, and its slopes


class Nsdp:
    """It serves any matrix of this size. `rows` and `columns` place Ipopt's last unknowns in Z.

    `narrowing` gives Pyomo constraints on the coordinates that it is given.
    """

    def __init__(
        self,
        domain: Domain,
        size: int,
        rank: int,
        narrowing: Callable[[list[Any]], list[Any]] = lambda _: [],
    ) -> None:
        self.domain, self.size, self.rank = domain, size, rank
        self.options = ipopt_profile().options | {"compl_inf_tol": 1e-9}
        self._entries: Entries
        pairs, model = np.transpose(np.tril_indices(size)).tolist(), ConcreteModel()
        model.q, model.Z = Var(domain.names), Var(range(size), range(rank))
        grey = ArrayGreyBox(domain.names, [*map(str, pairs)], lambda at: self._entries(at))
        model.matrix = ExternalGreyBoxBlock()
        model.matrix.set_external_model(grey, inputs=list(model.q.values()))

        def pi(i: int, j: int) -> Any:
            return sum(model.Z[i, c] * model.Z[j, c] for c in range(rank))

        model.unit_trace = Constraint(expr=sum(pi(i, i) for i in range(size)) == 1)
        model.region = ConstraintList()
        for inequality in narrowing(list(model.q.values())):
            model.region.add(inequality)
        terms = ((2 - (i == j)) * pi(i, j) * model.matrix.outputs[str([i, j])] for i, j in pairs)
        model.trace = Objective(expr=sum(terms))
        self._model, self._bridge = model, Bridge(model, list(model.q.values()))
        self.rows, self.columns = np.array([z.index() for z in self._bridge.others]).T

    def solve(
        self, entries: Entries, box: int, unit: Array, options: dict[str, Any]
    ) -> IpoptResult:
        """From a point of a box's unit cube, with Z at the least eigenvector there."""
        self._entries, domain, matrix = entries, self.domain, np.zeros((self.size, self.size))
        matrix[np.tril_indices(self.size)] = entries(domain.points(box, unit[None]))[0][0]
        start = np.append(unit, np.linalg.eigh(matrix)[1][self.rows, 0] / self.rank**0.5)
        high = domain.free[box] * 1.0
        return self._bridge.solve(
            start, 0 * high, high, lambda u: domain.warp(box, u), self.options | options
        )
