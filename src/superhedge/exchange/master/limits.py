"""Whether given weights meet a master's constraints that are about no scenario and no spot."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from superhedge.arrays import Array
from superhedge.errors import SolverError
from superhedge.exchange.master.master import DUST, Master
from superhedge.exchange.master.rows import Rows
from superhedge.modeling.plugins.base import Status
from superhedge.modeling.solving import solver_for


def allows(master: Master, weights: Array) -> bool:
    """With any values of its other variables. The weights may be off by a solver's noise."""
    problem, solver = master.problem, solver_for(master.profile)
    points = problem.domain.high[:1]
    rows = master.rows(points, problem.terms(points), False, solver.keeps_nonlinear, True)
    rows = _near(rows, weights, DUST * problem.magnitude)
    plain = (rows.about["scenario"] < 0) & (rows.about["spot"] < 0)
    if (part := rows.part(plain, np.ones(rows.width, bool))) is None:
        return False
    program = replace(part.program, cost=0 * part.program.cost, nonlinear_cost=None)
    answer = solver.solve_program(program, master.profile.options)
    if not (answer.status.has_solution or answer.status is Status.INFEASIBLE):
        raise SolverError(f"cannot check the weights against {master.name}: {answer.message}")
    return answer.status.has_solution


def _near(rows: Rows, weights: Array, noise: Array) -> Rows:
    """With two more rows for each weight, which keep it that near to the given one."""
    size, unit = len(weights), rows.base.column_unit[: len(weights)]
    added = rows.further(2 * size)
    added["constant"] = np.append((noise - weights) / unit, (noise + weights) / unit)
    each = sparse.eye(size, rows.width, format="csr")
    matrix = sparse.vstack([rows.matrix, each, -each], "csr")
    return replace(rows, matrix=matrix, about=np.append(rows.about, added))
