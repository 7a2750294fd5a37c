"""A conic program with some columns fixed, or held to whole steps, on a plain install.

Clarabel takes no integers and SciPy's HiGHS no cones. So HiGHS chooses the integers under
tangent planes of the cones, and Clarabel prices each choice exactly (outer approximation).
"""

import io
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.tee import capture_output
from scipy import sparse

from superhedge.arrays import Array
from superhedge.modeling.conic.program import Cone, Program, triangle, unpack
from superhedge.modeling.plugins.clarabel import Clarabel
from superhedge.modeling.reduction import short_moves

CLARABEL = {"tol_feas": 1e-10, "tol_gap_abs": 1e-9, "direct_solve_method": "qdldl"}
MOST_PASSES = 8
MOST_REDUCED = 20  # whole columns; the basis is dense, and was measured on at most 12
ROUNDING = 5e-3  # of the cost: about what whole contracts add to a hedge
MOST_NODES = 5000  # unlike a time limit, this gives the same answer on any machine


@dataclass(frozen=True)
class Point:
    """`x` has every column, and `value` is the cost to minimise; both in the model's units."""

    x: Array
    value: float


def minimise(
    program: Program,
    fixed: Mapping[int, float],
    steps: Mapping[int, float],
    gap: float,
    seconds: float | None = None,
) -> Point | None:
    """The best point found with these columns `fixed`, and those of `steps` at whole multiples.

    The search ends within `gap` of the optimum, or at its limits. None if it finds no point.
    """
    deadline = time.perf_counter() + (seconds or math.inf)
    steps = dict.fromkeys(program.integer, 1.0) | dict(steps)
    steps = {j: step for j, step in steps.items() if j not in fixed}
    best = _continuous(program, fixed)
    if best is None or not steps:
        return best
    part, free, _ = _reduced(program, fixed)
    whole = np.isin(free, list(steps))
    size = np.array([steps.get(j, program.column_unit[j]) for j in free])
    share = min(gap / max(abs(best.value), gap), 0.01) / 2
    unit = program.column_unit[free]
    loss = max(ROUNDING * abs(best.value), gap, 1e-9) / abs(program.unit)
    basis, places = _basis(part, best.x[free] / unit, size / unit, whole, loss)
    tangents, best = [_tangents(part, x) for x in places], None
    for _ in range(MOST_PASSES):
        limits = {"mip_rel_gap": share, "time_limit": max(deadline - time.perf_counter(), 1e-3)}
        found = _milp(part, tangents, (size / unit)[:, None] * basis, whole, limits)
        if found.x is None:
            break
        x = basis @ np.where(whole, np.round(found.x), found.x) * size
        chosen = dict(zip(free[whole].tolist(), x[whole].tolist(), strict=True))
        exact = _continuous(program, {**fixed, **chosen})
        if exact and (best is None or exact.value < best.value):
            best = exact
        tangents.append(_tangents(part, x / unit))
        promised = _value(part, part.objective(x / unit))
        if not tangents[-1][1].size or (best and best.value - promised <= gap / 2):
            break
    return best


def _basis(
    program: Program, x: Array, size: Array, whole: Array, loss: float
) -> tuple[Array, list[Array]]:
    """The moves to count from the continuous optimum `x`, and the places for the first tangents."""
    basis = np.eye(len(x))
    if whole.sum() > MOST_REDUCED:
        return basis, [x]
    basis[np.ix_(whole, whole)], lengths = short_moves(program, x, size, whole, loss)
    # With the cones' planes at the ends of each move, the first choice is mostly the last.
    moves = (basis[:, whole] / lengths).T * size
    return basis, [x, *(x + moves), *(x - moves)]


def _value(program: Program, cost: float) -> float:
    return (cost + program.offset) * abs(program.unit)


def _continuous(program: Program, fixed: Mapping[int, float]) -> Point | None:
    part, free, x = _reduced(program, fixed)
    answer = Clarabel().attempt(part, CLARABEL)
    if not answer.status.has_solution:
        return None
    x[free] = answer.primal
    return Point(x * program.column_unit, _value(part, part.objective(answer.primal)))


def _reduced(program: Program, fixed: Mapping[int, float]) -> tuple[Program, Array, Array]:
    """The program in its free columns, which those are, and a point with the fixed ones set."""
    x = np.zeros(len(program.cost))
    x[list(fixed)] = np.array(list(fixed.values())) / program.column_unit[list(fixed)]
    free = np.setdiff1d(np.arange(len(x)), list(fixed))
    matrix, constant = program.matrix[:, free], program.constant + program.matrix @ x
    empty = np.bincount(matrix.indices, minlength=len(constant)) == 0
    # A row that says nothing any more would leave an interior point no interior.
    keep, cones, start = ~empty | (abs(constant) > 1e-10), [], 0
    for cone in program.cones:
        rows = slice(cone.start, cone.stop)
        if cone.kind == "nonnegative":
            keep[rows] &= ~empty[rows] | (constant[rows] < 0)
        elif cone.kind != "zero":
            keep[cone.start : cone.stop if cone.kind == "psd" else cone.start + 1] = True
        if count := int(keep[rows].sum()):
            size = cone.size if cone.kind == "psd" else count
            cones.append(Cone(cone.kind, size, start, start + count))
            start += count
    part = replace(
        program,
        cost=program.cost[free],
        offset=program.offset + float(program.cost @ x),
        matrix=matrix[keep],
        constant=constant[keep],
        cones=cones,
    )
    return part, free, x


def _tangents(program: Program, x: Array) -> tuple[Any, Array]:
    """For each cone, the linear inequality that it implies and that is tightest at `x`."""
    entries = program.matrix @ x + program.constant
    curved = [cone for cone in program.cones if cone.kind in ("soc", "psd")]
    normals = np.zeros((len(curved), len(entries)))
    for k, cone in enumerate(curved):
        at = entries[cone.start : cone.stop]
        if cone.kind == "soc":
            normal = np.append(1.0, -at[1:] / max(float(np.linalg.norm(at[1:])), 1e-300))
        else:
            vector, (i, j) = np.linalg.eigh(unpack(at))[1][:, 0], triangle(cone.size)
            normal = vector[i] * vector[j] * np.where(i == j, 1, 2**0.5)
        normals[k, cone.start : cone.stop] = normal
    return sparse.csr_matrix(normals) @ program.matrix, normals @ program.constant


def _milp(
    program: Program,
    tangents: list[tuple[Any, Array]],
    moves: Array,
    whole: Array,
    limits: dict[str, float],
) -> Any:
    """For the count of each column of `moves`. `limits` are options of HiGHS."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    blocks = [(matrix, constant, np.inf) for matrix, constant in tangents]
    for cone in program.cones:
        if cone.kind in ("zero", "nonnegative"):
            rows, room = slice(cone.start, cone.stop), 0.0 if cone.kind == "zero" else np.inf
            blocks.append((program.by_rows[rows], program.constant[rows], room))
    zoom = 1e3  # SciPy gives no way to tighten HiGHS's tolerances, so the rows are magnified
    constraints = [
        LinearConstraint(zoom * matrix @ sparse.csr_matrix(moves), -zoom * b, room - zoom * b)
        for matrix, b, room in blocks
        if len(b)
    ]
    with capture_output(io.StringIO(), capture_fd=True):  # HiGHS prints from C, even when quiet
        return milp(
            zoom * program.cost @ moves,
            constraints=constraints,
            integrality=whole,
            bounds=Bounds(-np.inf, np.inf),
            options={"node_limit": MOST_NODES, **limits},
        )
