"""A quick forecast of a shipped master's optimum, with a bound that needs no trust.

A conic solver sees a cone of n rows for each cut. Written as smooth constraints, the cuts have a
Hessian that is diagonal plus low rank, so a Newton step of an interior point is one n by n system.
Nothing here is ever a result: it says which instruments and cuts to give to the model file.
"""

import contextlib
from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.problem import Cuts, Problem

MOST_STEPS = 80
MOST_CELLS = 2e7  # in the common factors of all cuts; a dense E is left to the solver
FAR = 1e4  # in units of each variable; stands for an infinite bound
SMOOTH = 1e-18  # under the root of each margin, which has a kink at zero


@dataclass(frozen=True)
class Forecast:
    """`bound` is at most the master's minimum, which `value` estimates. Both are of side * cost.

    The bound counts every instrument, also those left out.
    `slack` and `multipliers` follow the cuts. `slope` is the Lagrangian's, without the spread.
    """

    weights: Array
    value: float
    bound: float
    slack: Array
    multipliers: Array
    slope: Array


class Presolve:
    """A master in dense arrays and shares of the scale: a w - b >= ||own * w, common w||."""

    def __init__(self, problem: Problem, cuts: Cuts, earlier: "Presolve | None" = None) -> None:
        """An `earlier` one of this problem lends the prices of the cuts that both have."""
        self.problem, self.cuts, self.count = problem, cuts, len(cuts.points)
        size, finite = problem.unit / problem.scale, problem.finite
        self.terms = a, b = (
            earlier._terms_at(cuts.points) if earlier else problem.terms(cuts.points)[:2]
        )
        rows, due = np.vstack([a, finite.a[cuts.finite]]), np.append(b, finite.b[cuts.finite])
        self.norm = np.maximum(abs(rows * size).max(axis=1, initial=0), 1.0)[:, None]
        self.a = problem.side * rows * size / self.norm
        self.b = problem.side * due / problem.scale / self.norm[:, 0]
        self.usable = problem.error.rank * self.a.size <= MOST_CELLS
        if self.usable:
            own, common = problem.error.split(cuts.points, a)
            self.own = np.zeros(self.a.shape)
            self.common = np.zeros((len(self.a), common.shape[2], problem.size))
            self.own[: self.count] = (own * size / self.norm[: self.count]) ** 2
            self.common[: self.count] = common.swapaxes(1, 2) * size / self.norm[: self.count, None]

    def _terms_at(self, points: Array) -> tuple[Array, Array]:
        known = {point.tobytes(): row for row, point in enumerate(self.cuts.points)}
        rows = np.array([known.get(point.tobytes(), -1) for point in points], int)
        new = self.problem.terms(points[rows < 0])
        rows[rows < 0] = self.count + np.arange(len(new.b))
        return np.vstack([self.terms[0], new.a])[rows], np.append(self.terms[1], new.b)[rows]

    def solve(
        self, columns: Array, precision: float, start: Array | None = None
    ) -> Forecast | None:
        """With all other weights at zero, to `precision` as a share of the scale, if it can.

        Weights near the answer, as `start`, save about a fifth of the steps.
        """
        if not self.usable:
            return None
        problem, unit, scale = self.problem, self.problem.unit, self.problem.scale
        bid, ask = problem.bid * unit / scale, problem.ask * unit / scale
        ends = np.clip(np.array([problem.lower, problem.upper]) / unit, -FAR, FAR)
        mid, half, found = problem.side * (ask + bid) / 2, (ask - bid) / 2, None
        rows = _Rows(self.a[:, columns], self.b, self.own[:, columns], self.common[..., columns])
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
            w = None if start is None else (start / unit)[columns]
            found = _interior_point(
                rows, mid[columns], half[columns], ends[:, columns], precision, w
            )
        if found is None:
            return None
        w, duals = np.zeros(problem.size), found[1]
        w[columns] = found[0]
        slack, gradient, _ = _Rows(self.a, self.b, self.own, self.common).at(w)
        # Each margin is at least its tangent, so this is the dual of a linear relaxation.
        slope, corners = mid - duals @ gradient, np.vstack([ends, np.clip(0, *ends)])
        least = (slope * corners + half * abs(corners)).min(axis=0)
        return Forecast(
            weights=w * unit,
            value=(mid @ w + half @ abs(w)) * scale,
            bound=(duals @ self.b + least.sum()) * scale,
            slack=(slack * self.norm[:, 0])[: self.count] * scale,
            multipliers=(duals / self.norm[:, 0])[: self.count],
            slope=slope * scale / unit,
        )


@dataclass(frozen=True)
class _Rows:
    a: Array
    b: Array
    own: Array  # squared
    common: Array

    def at(self, w: Array) -> tuple[Array, Array, Array]:
        """The slacks, their gradients, and the margins."""
        exposure, pull = self.common @ w, self.own * w
        margin = np.sqrt(pull @ w + (exposure**2).sum(axis=1) + SMOOTH)
        if exposure.size:
            pull += (exposure[:, None] @ self.common)[:, 0]
        pull /= margin[:, None]
        return self.a @ w - self.b - margin + SMOOTH**0.5, self.a - pull, margin

    def newton(self, gradient: Array, bend: Array, stiffness: Array) -> Array:
        """The margins' Hessians, each times its `bend`, plus the barrier's."""
        root, tight = np.sqrt(bend)[:, None], gradient * np.sqrt(stiffness)[:, None]
        pull = self.a - gradient
        pull *= root
        common = (self.common * root[..., None]).reshape(-1, gradient.shape[1])
        matrix = tight.T @ tight - pull.T @ pull + np.diag(bend @ self.own)
        return matrix + common.T @ common if len(common) else matrix


def _interior_point(
    rows: _Rows, mid: Array, half: Array, ends: Array, precision: float, start: Array | None
) -> tuple[Array, Array] | None:
    """Mehrotra's method. The inequalities are the rows, t >= w, t >= -w, and the two bounds."""
    m, n = rows.a.shape
    half = np.maximum(half, 1e-3 * precision)  # or t would have no price
    w = np.clip(0.01 if start is None else start, *ends)
    room, t = (1e-2, abs(w) + 1) if start is None else (1e-3, abs(w) + 0.1)
    bounds = np.maximum([w - ends[0], ends[1] - w], 1).ravel()
    s = np.concatenate([rows.at(w)[0].clip(0) + room, t - w, t + w, bounds])
    z = 1e-2 * room / s
    for _ in range(MOST_STEPS):
        slack, gradient, margin = rows.at(w)
        miss = np.concatenate([slack, t - w, t + w, w - ends[0], ends[1] - w]) - s
        long, short, low, high = z[m:].reshape(4, n)
        error = mid - z[:m] @ gradient + long - short - low + high, half - long - short
        if max(s @ z, abs(miss).max(), abs(error[0]) @ (ends[1] - ends[0])) < precision:
            return w, z[:m]
        d = z / s
        d1, d2, d3, d4 = d[m:].reshape(4, n)
        matrix = rows.newton(gradient, z[:m] / margin, d[:m])
        matrix.flat[:: n + 1] += 4 * d1 * d2 / (d1 + d2) + d3 + d4
        target = -s * z
        for corrector in (False, True):
            r = target / s - d * miss
            r1, r2, r3, r4 = r[m:].reshape(4, n)
            for_t = (r1 + r2 - error[1]) / (d1 + d2)
            push = r[:m] @ gradient - r1 + r2 + r3 - r4 - error[0] - (d2 - d1) * for_t
            dw = np.linalg.solve(matrix, push)
            dt = for_t - (d2 - d1) / (d1 + d2) * dw
            ds = np.concatenate([gradient @ dw, dt - dw, dt + dw, dw, -dw]) + miss
            dz = target / s - d * ds
            step, dual = (1 / max(1, -ratio.min() / 0.99) for ratio in (ds / s, dz / z))
            if not corrector:
                left = (s + step * ds) @ (z + dual * dz) / (s @ z)
                centre = max(max(left**3, 0.03) * (s @ z), 0.1 * precision) / len(s)
                target = centre - s * z - step * ds * dz
        if not np.isfinite(step * dw).all():
            break
        w, t, s, z = w + step * dw, t + step * dt, s + step * ds, z + dual * dz
    return None
