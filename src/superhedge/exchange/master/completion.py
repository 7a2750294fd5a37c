"""A master's other variables for given weights, so that a solution can be checked against it."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from superhedge.arrays import Array
from superhedge.exchange.master.master import Master
from superhedge.exchange.master.rows import ZERO, Rows
from superhedge.exchange.problem.slack import Decision
from superhedge.modeling.solving import solver_for

ALLOWANCE = 1e-7  # in a row whose largest coefficient is 1: a solver's weights are that inexact


def completed(master: Master, weights: Array, points: Array) -> Decision:
    """Those values that leave the most slack at these scenarios and at the finite rows."""
    problem, found = master.problem, master.constraints
    if master.own_spots and not (found and found.extra):
        slacks = found.at(weights, np.empty(0)) if found else []
        return Decision(weights, slacks, problem.finite_slack(weights))
    solver = solver_for(master.profile)
    rows = master.rows(points, problem.terms(points), False, solver.keeps_nonlinear, True)
    elastic = _elastic(rows, weights / rows.base.column_unit[: len(weights)], problem.scale)
    part = elastic.part(np.ones(len(elastic.about), bool), np.ones(elastic.width, bool))
    assert part is not None
    cost = -1.0 * (part.columns == rows.width)
    program = replace(part.program, cost=cost, nonlinear_cost=None)
    answer = solver.solve_program(program, master.profile.options)
    if not answer.status.has_solution:
        raise master.file.error(
            "at these weights, no values of its other variables meet its constraints "
            f"({answer.message}), so those over scenarios cannot be checked"
        )
    x = np.zeros(elastic.width)
    x[part.columns] = answer.primal
    return master.decision(rows, x[: rows.width], weights)


def _elastic(rows: Rows, weights: Array, scale: float) -> Rows:
    """With the weights fixed, and one more column: a slack that all cuts must have, up to 1."""
    about, size = rows.about.copy(), len(weights)
    cut = (about["scenario"] >= 0) | (about["spot"] >= 0)
    bound = (about["kind"] != ZERO) & (about["i"] == about["j"])
    about["constant"] += ALLOWANCE * (bound & ~cut)
    # A limit on the weights alone is left to `allows`.
    reads_others = np.diff(rows.matrix[:, size:].indptr) > 0
    kept = cut | np.isin(about["cone"], about["cone"][reads_others])
    slack = sparse.csr_matrix((-scale / about["unit"] * (bound & cut))[:, None])
    added = rows.further(size + 1)
    added["kind"][:-1] = ZERO
    added["constant"] = np.append(weights, 1.0)
    fixing = -sparse.eye(rows.width + 1, format="csr")[[*range(size), rows.width]]
    matrix = sparse.vstack([sparse.hstack([rows.matrix, slack], "csr")[kept], fixing], "csr")
    return replace(rows, matrix=matrix, about=np.append(about[kept], added))
