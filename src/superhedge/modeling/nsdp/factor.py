"""The paper's method: each matrix equals ZZ' for a new matrix Z, and Ipopt solves that model.

A second-order cone is likewise a square: (bound, entries) = (a^2 + |b|^2, 2ab).
"""

from typing import Any

import numpy as np
from pyomo.core import Var
from pyomo.opt import TerminationCondition as Stop

from superhedge.arrays import Array
from superhedge.modeling.nlp.full_space import FullSpace
from superhedge.modeling.nlp.ipopt import run_ipopt
from superhedge.modeling.nlp.solver import STOPS, ipopt_log, limit_time
from superhedge.modeling.nsdp.algebra import SecondOrder
from superhedge.modeling.nsdp.optimality import Outcome, Point, Residuals, cost_scale, residuals
from superhedge.modeling.nsdp.problem import Problem, entries_of
from superhedge.modeling.nsdp.progress import Progress
from superhedge.modeling.nsdp.settings import Settings

# Z starts with no smaller square of a singular value, since a column of zeros would never move.
LEAST_EIGENVALUE = 1e-4


def solve_by_factor(
    problem: Problem, start: Point, settings: Settings, progress: Progress
) -> Outcome:
    rows = []
    for member, slack in zip(problem.members, problem.by_member(start.rows), strict=True):
        square = _matrix_square(slack) if slack.ndim == 2 else _vector_square(slack)
        rows += [a - b for a, b in zip(entries_of(member.cone), square, strict=True)]
    space = FullSpace(problem.space.model, cone_rows=rows, solver="nsdp", differences=True)
    # Ipopt measures its residuals in its own way, so it is asked for more than is then checked.
    options: dict[str, Any] = {
        "tol": settings.tol / 100,
        "constr_viol_tol": settings.constr_viol_tol / 10,
        "max_iter": int(settings.max_iter),
        "bound_relax_factor": 0.0,
        "theta_max_fact": 1.0,  # Far from the matrix, Z loses its rank and cannot come back.
    }
    options |= settings.ipopt
    limit_time(options, progress.call.seconds_left)

    def watch(
        mode: int, iteration: int, cost: float, primal: float, dual: float, *more: Any
    ) -> None:
        if iteration:
            seen = Residuals(primal, dual, np.nan, np.nan)
            progress.record(1 if mode else 2, cost, seen, more[0], show=False)

    space.watcher = watch
    with ipopt_log(progress.call.verbose):
        end, info = run_ipopt(space, space.start, space.limits, space.sides, options)
    column = {id(variable): at for at, variable in enumerate(space.variables)}
    own = [column[id(variable)] for variable in problem.space.variables]
    point = Point.at(problem, end[own][problem.free])
    bounds = (info["mult_x_L"] - info["mult_x_U"])[own]
    multipliers = np.insert(info["mult_g"], space.edges[0], 0.0)  # for the row that is never read
    duals = problem.by_row(np.concatenate([-multipliers, bounds]))
    found = residuals(problem, point, duals, min(cost_scale(problem, start), 1.0))
    stop = STOPS.get(info["status"])
    if stop not in (Stop.maxIterations, Stop.maxTimeLimit, Stop.unbounded):
        stop = None
    return Outcome.judged(
        point, duals, found, settings, stop, f"Ipopt: {info['status_msg'].decode()}"
    )


def _variables(values: Array) -> list[Any]:
    """They belong to no block, so the user's model is left as it is."""
    made = Var(range(len(values)), initialize=dict(enumerate(values.tolist())))
    made.construct()
    return list(made.values())


def _matrix_square(slack: Array) -> list[Any]:
    """The lower triangle of ZZ'. Z is triangular too, which loses no matrix."""
    eigenvalues, axes = np.linalg.eigh(slack)
    root = axes * np.sqrt(np.maximum(eigenvalues, LEAST_EIGENVALUE))
    triangle = np.linalg.qr(root.T).R.T
    rows = [_variables(row[: at + 1]) for at, row in enumerate(triangle)]
    return [
        sum(a * b for a, b in zip(row, other, strict=False))
        for at, row in enumerate(rows)
        for other in rows[: at + 1]
    ]


def _vector_square(slack: Array) -> list[Any]:
    cone = SecondOrder(1, len(slack))
    root = cone.mapped(slack, lambda values: np.sqrt(np.maximum(values, LEAST_EIGENVALUE)))
    head, *tail = _variables(root)
    return [head**2 + sum(one**2 for one in tail), *(2 * head * one for one in tail)]
