"""Theorem 4.4: the least eigenvalue of a symmetric matrix function, as a nonlinear SDP."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from superhedge.arrays import Array
from superhedge.errors import InputError, SolverError
from superhedge.exchange.general.boxes import Box, grid_axes
from superhedge.exchange.general.nsdp import Nsdp
from superhedge.exchange.problem.domain import Domain, grid_minima
from superhedge.exchange.problem.ellipsoid import differences

STARTS = 20


@dataclass(frozen=True)
class LeastEigenvalue:
    """`value` is the least eigenvalue at the point `q`, and `pi` the theorem's matrix there."""

    value: float
    q: Array
    pi: Array


def minimise_eigenvalue(
    matrix: Callable[[Array], Any], box: Box, *, rank: int = 1, points: int | None = None
) -> LeastEigenvalue:
    """Minimise Tr(Pi M(q)) over q and over Pi = Z Z' of trace 1.

    Args:
        matrix, box: The symmetric M(q), and a pair (low, high) for each coordinate of q.
        rank: The columns of Z.
        points: Grid points on each axis. Ipopt starts from the grid's lowest minima.
    """
    axes = grid_axes(box, points)
    domain = Domain([f"q{j}" for j in range(len(axes))], [axes])
    low, high = domain.low[0], domain.high[0]
    size = len(np.atleast_1d(matrix((low + high) / 2)))
    if not 1 <= rank <= size:
        raise InputError(f"rank must be 1 to {size}, the size of the matrix")

    def checked(q: Array) -> Array:
        found = np.asarray(matrix(q.copy()), float)
        fits = found.shape == (size, size) and np.isfinite(found).all()
        if not fits or abs(found - found.T).max() > 1e-9 * abs(found).max():
            raise InputError(
                f"matrix(q) must be symmetric, finite and {size} by {size}; see q = {q}"
            )
        return found

    grid = domain.grid(0, 1, 0)
    seeds = grid.reshape(-1, len(axes))
    spectra = np.array([np.linalg.eigvalsh(checked(q)) for q in domain.points(0, seeds)])
    least = spectra[:, 0]
    minima = np.flatnonzero(grid_minima(least.reshape(grid.shape[:-1])))
    lower, unit = np.tril_indices(size), float(abs(spectra).max()) or 1.0

    def entries(points: Array) -> Array:
        return np.array([checked(q)[lower] / unit for q in points])

    def with_slopes(points: Array) -> tuple[Array, Array]:
        return entries(points), differences(entries, points, low, high)

    nsdp = Nsdp(domain, size, rank)
    best = None
    for seed in seeds[minima[np.argsort(least[minima])][:STARTS]]:
        end = nsdp.solve(with_slopes, 0, seed, {"tol": 1e-9, "max_iter": 200})
        if end.converged and (best is None or end.objective < best.objective):
            best = end
    if best is None:
        raise SolverError(f"Ipopt failed from every start: {end.message}")
    q = domain.points(0, best.unknowns[None, : len(axes)])[0]
    value, factor = np.linalg.eigvalsh(checked(q))[0], np.zeros((size, rank))
    factor[nsdp.rows, nsdp.columns] = best.unknowns[len(axes) :]
    if value > least.min() + 1e-7 * abs(spectra).max():
        raise SolverError("Ipopt ended above the grid's lowest point; is the matrix smooth in q?")
    return LeastEigenvalue(float(value), q, factor @ factor.T)
