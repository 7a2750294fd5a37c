"""Moves in whole steps that change a conic program least.

One contract more of a leg costs a hedge dearly, but a spread or a butterfly hardly moves it. So the
good points form a thin, slanted body, on which branching leg by leg takes thousands of nodes.
"""

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.modeling.conic.program import Program

FAR = 1e3  # a move of this many steps has at least length 1, which keeps the metric regular
SHORTER = 0.99  # two moves change places if that leaves less than this share of a squared length


def short_moves(
    program: Program, x: Array, size: Array, whole: Mask, loss: float
) -> tuple[Array, Array]:
    """A basis of the `whole` columns' steps of `size`, as columns, and the length of each.

    A move of length 1 from the optimum `x` uses up a row's room, or adds `loss` to the cost.
    """
    room = abs(program.matrix @ x + program.constant)
    for cone in program.cones:
        if cone.kind == "soc":
            room[cone.start : cone.stop] = room[cone.start]
    rows = np.vstack([program.matrix.toarray() / (room + loss)[:, None], program.cost / loss])
    rows = np.vstack([rows * size, np.eye(len(size)) / FAR])
    # The other columns come first, so the corner is what is left once they have followed.
    count = int(whole.sum())
    metric = _triangle(rows[:, np.argsort(whole, kind="stable")])[-count:, -count:]
    basis = short_basis(metric)
    return basis, np.linalg.norm(metric @ basis, axis=0)


def short_basis(vectors: Array) -> Array:
    """Whole combinations of these columns that span their lattice, and are short.

    This is the reduction of Lenstra, Lenstra and Lovász.
    """
    r, basis, k = _triangle(vectors), np.eye(vectors.shape[1]), 1
    while k < len(basis):
        for j in range(k - 1, -1, -1):
            times = np.round(r[j, k] / r[j, j])
            r[:, k] -= times * r[:, j]
            basis[:, k] -= times * basis[:, j]
        if r[k - 1, k] ** 2 + r[k, k] ** 2 < SHORTER * r[k - 1, k - 1] ** 2:
            for matrix in (r, basis):
                matrix[:, [k - 1, k]] = matrix[:, [k, k - 1]]
            r, k = _triangle(r), max(k - 1, 1)
        else:
            k += 1
    return basis


def _triangle(vectors: Array) -> Array:
    return np.asarray(np.linalg.qr(vectors, mode="r"))
