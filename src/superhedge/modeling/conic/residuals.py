"""Whether a solver's answer solves the model as its author wrote it.

A solver judges all rows together, after scaling, so one large coefficient can hide a gross
violation beside it. Here each row is judged against the size of its own terms.
"""

import numpy as np

from superhedge.arrays import Array
from superhedge.modeling.conic.program import Program, unpack

LEAST_COST = 0.01  # as a share of the largest; a solver cannot resolve much smaller ones


def violated(program: Program, x: Array, tolerance: float) -> str | None:
    """The constraint, cone or bound that `x` misses most, if by more than `tolerance`."""
    if not np.isfinite(x).all():
        return "the solution is not finite"
    entries, size = program.matrix @ x + program.constant, _row_sizes(program, x)
    worst, found = tolerance, None
    for cone in program.cones:
        at, own = entries[cone.start : cone.stop], size[cone.start : cone.stop]
        row = 0
        if cone.kind == "soc":
            norm = float(np.sqrt(at[1:] @ at[1:]))
            miss = norm - at[0]  # An entry's size counts as far as the entry makes up the norm.
            share = miss / (own[0] + abs(at[1:]) @ own[1:] / (norm or 1.0))
        elif cone.kind == "psd":
            miss, share = _indefinite(unpack(at), unpack(own).diagonal(), tolerance)
        else:
            misses = abs(at) if cone.kind == "zero" else -at
            row = int(np.argmax(misses / own))
            miss, share = misses[row], misses[row] / own[row]
        if share > worst:
            worst, found = share, (cone.start + row, miss)
    if found is None:
        return None
    row, miss = found
    return f"{program.name_of(row)} is violated by {miss * program.row_unit[row]:.3g}"


def unproven(program: Program, x: Array, dual: Array, bound: float, tolerance: float) -> str | None:
    """Why `dual` and `bound` do not show that `x` is optimal, if they do not."""
    if program.verbatim or program.nonlinear_cost is not None:
        return None  # their multipliers are not among the program's
    curved = np.zeros(len(x)) if program.curvature is None else program.curvature @ x
    terms = abs(program.cost) + abs(curved)
    floor = np.clip(program.column_unit / abs(program.unit), LEAST_COST, 1)
    miss = abs(program.cost + curved - program.matrix.T @ dual)
    share = np.nan_to_num(miss / (floor + terms + abs(program.matrix).T @ abs(dual)))
    if share.max(initial=0) > tolerance:
        column = int(share.argmax())
        name = program.variables[column].name if column < len(program.variables) else "the cost"
        off = miss[column] * abs(program.unit) / program.column_unit[column]
        return f"the duals miss the cost of {name} by {off:.3g}"
    gap = abs(program.objective(x) - bound)
    if gap > tolerance * (floor.max(initial=LEAST_COST) + terms @ abs(x)):
        return f"the objective is {gap * abs(program.unit):.3g} from its bound"
    return None


def _row_sizes(program: Program, x: Array) -> Array:
    """The sum of each row's terms, plus one of the model's units, held within its coefficients."""
    matrix = abs(program.matrix)
    matrix.eliminate_zeros()
    least = np.full(len(program.constant), np.inf)
    np.minimum.at(least, matrix.indices, matrix.data)
    floor = np.maximum(np.minimum(1 / program.row_unit, 1), np.where(least < np.inf, least, 0))
    return floor + matrix @ abs(x) + abs(program.constant)


def _indefinite(matrix: Array, diagonal: Array, tolerance: float) -> tuple[float, float]:
    """Minus the least eigenvalue: as it is, and with each row and column at its own size."""
    used = np.flatnonzero(matrix.any(axis=0))
    matrix, root = matrix[np.ix_(used, used)], np.sqrt(diagonal[used])
    balanced = matrix / np.outer(root, root)
    try:
        np.linalg.cholesky(balanced + tolerance * np.eye(len(used)))  # cheaper than eigenvalues
    except np.linalg.LinAlgError:
        return -np.linalg.eigvalsh(matrix)[0], -np.linalg.eigvalsh(balanced)[0]
    return 0.0, 0.0
