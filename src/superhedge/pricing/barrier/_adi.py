"""Time stepping by the Modified Craig-Sneyd splitting scheme, compiled.

Values are arrays (spot, variance) with two ghost nodes of zeros on every side, so that five-point
stencils need no branches. The first row of the grid proper has given values, and
perhaps the last. A stencil is an array
(nodes, 5) of weights on the nodes from two before to two after.
"""

import numpy as np

from superhedge.arrays import Array
from superhedge.pricing._jit import kernel

# The least implicit weight that is stable with a mixed derivative; it halves stiff modes each step.
_IMPLICIT = 1 / 3
_BLOCK = 16


@kernel
def _factor(scaled: Array, fixed: Array, scales: Array, dt: float, lu: Array) -> None:
    """LU factors of I - dt * (scale * `scaled` + `fixed`), for every scale at once."""
    for i in range(len(fixed)):
        row, last, older = lu[i + 2], lu[i + 1], lu[i]
        s0, s1, s2 = dt * scaled[i, 1], dt * scaled[i, 2], dt * scaled[i, 3]
        f0, f1, f2 = dt * fixed[i, 0], dt * fixed[i, 1], dt * fixed[i, 2]
        f3, f4 = dt * fixed[i, 3], dt * fixed[i, 4]
        for j in range(len(scales)):
            far = -f0 * older[2, j]
            near = (-f1 - scales[j] * s0 - far * older[3, j]) * last[2, j]
            row[0, j], row[1, j] = far, near
            row[2, j] = 1 / (1 - f2 - scales[j] * s1 - far * older[4, j] - near * last[3, j])
            row[3, j] = -f3 - scales[j] * s2 - near * last[4, j]
            row[4, j] = -f4


@kernel
def _solve_in_spot(lu: Array, u: Array) -> None:
    for i in range(2, len(u) - 2):
        far, near, row, last, older = lu[i, 0], lu[i, 1], u[i, 2:], u[i - 1, 2:], u[i - 2, 2:]
        for j in range(len(far)):
            row[j] -= far[j] * older[j] + near[j] * last[j]
    for i in range(len(u) - 3, 1, -1):
        pivot, near, far = lu[i, 2], lu[i, 3], lu[i, 4]
        row, last, older = u[i, 2:], u[i + 1, 2:], u[i + 2, 2:]
        for j in range(len(far)):
            row[j] = (row[j] - far[j] * older[j] - near[j] * last[j]) * pivot[j]


@kernel
def _solve_in_variance(lu: Array, u: Array) -> None:
    """Several rows advance together, since each alone is one long chain of dependent steps."""
    for start in range(2, len(u) - 2, _BLOCK):
        rows = u[start : start + _BLOCK]
        for j in range(len(lu) - 2):
            far, near = lu[j + 2, 0, 0], lu[j + 2, 1, 0]
            for i in range(len(rows)):
                rows[i, j + 2] -= far * rows[i, j] + near * rows[i, j + 1]
        for back in range(len(lu) - 2):
            j = max(len(lu) - 1 - back, 0)
            pivot, near, far = lu[j, 2, 0], lu[j, 3, 0], lu[j, 4, 0]
            for i in range(len(rows)):
                rows[i, j] = (rows[i, j] - far * rows[i, j + 2] - near * rows[i, j + 1]) * pivot


@kernel
def _add_operator(
    u: Array,
    v: Array,
    spot: Array,
    across: Array,
    plain: float,
    mixed: float,
    out: Array,
    ends: int,
) -> None:
    """Add `mixed` times the mixed term of (2.3) and `plain` times its other terms to `out`."""
    a0, a1, a2, a3, a4 = across[0, 0], across[0, 1], across[0, 2], across[0, 3], across[0, 4]
    m0, m1, m2 = across[1, 1], across[1, 2], across[1, 3]
    for i in range(1, len(u) - 3 - ends):
        u0, u1, u2, u3, u4, row = u[i], u[i + 1], u[i + 2], u[i + 3], u[i + 4], out[i + 2]
        d0, d1, d2 = spot[0, i, 1], spot[0, i, 2], spot[0, i, 3]
        c0, c1, c2 = spot[1, i, 0], spot[1, i, 1], spot[1, i, 2]
        c3, c4 = spot[1, i, 3], spot[1, i, 4]
        s0, s1, s2 = mixed * spot[2, i, 1], mixed * spot[2, i, 2], mixed * spot[2, i, 3]
        for j in range(len(v)):
            k = j + 2
            total = v[j] * (d0 * u1[k] + d1 * u2[k] + d2 * u3[k])
            total += c0 * u0[k] + c1 * u1[k] + c2 * u2[k] + c3 * u3[k] + c4 * u4[k]
            row[k] += plain * total
        for j in range(len(v)):
            total = a0[j] * u2[j] + a1[j] * u2[j + 1] + a2[j] * u2[j + 2]
            row[j + 2] += plain * (total + a3[j] * u2[j + 3] + a4[j] * u2[j + 4])
        for j in range(len(v)):
            total = m0[j] * (s0 * u1[j + 1] + s1 * u2[j + 1] + s2 * u3[j + 1])
            total += m1[j] * (s0 * u1[j + 2] + s1 * u2[j + 2] + s2 * u3[j + 2])
            row[j + 2] += total + m2[j] * (s0 * u1[j + 3] + s1 * u2[j + 3] + s2 * u3[j + 3])


@kernel
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@kernel
def march(
    u: Array,
    taus: Array,
    edge: Array,
    v: Array,
    spot: Array,
    variance: Array,
    across: Array,
    rough: int,
) -> None:
    """Advance `u` in place through the times to expiry `taus`.

    For each step, `edge` has the values of one or both end rows, and `v` the variances. `spot`
    stacks the stencils for diffusion per unit of variance, drift and slope. `variance` is the
    stencil of the terms in v alone, and `across` stacks its transpose and that of the mixed term's
    factor in v. The first `rough` steps are fully implicit, to damp a kink or jump in the data.
    """
    rows, columns, ends = len(u) - 4, u.shape[1] - 4, edge.shape[1]
    explicit, change = np.zeros(u.shape), np.zeros(u.shape)
    in_spot, in_variance = np.zeros((rows + 2, 5, columns)), np.zeros((columns + 2, 5, 1))
    move, nothing = np.zeros(columns + 4), np.zeros(1)
    for step in range(len(taus) - 1):
        dt = taus[step + 1] - taus[step]
        damped = step < rough
        implicit = dt if damped else _IMPLICIT * dt
        _factor(spot[0], spot[1], v[step], implicit, in_spot)
        _factor(variance, variance, nothing, implicit, in_variance)
        explicit[:] = 0.0
        _add_operator(u, v[step], spot, across, dt, dt, explicit, ends)
        for end in range(ends):
            row = 2 + end * (rows - 1)
            for j in range(columns):
                move[j + 2] = edge[step, end, j] - u[row, j + 2]
            # It gets what the solve in variance turns into `move`, to keep second order.
            for j in range(columns):
                explicit[row, j + 2] = move[j + 2]
                for k in range(5):
                    explicit[row, j + 2] -= implicit * variance[j, k] * move[j + k]
        for stage in range(1 if damped else 2):
            if stage:
                _add_operator(
                    change, v[step], spot, across, dt / 2 - implicit, dt / 2, explicit, ends
                )
            _copy(explicit, change)
            _solve_in_spot(in_spot, change)
            _solve_in_variance(in_variance, change)
        for i in range(len(u)):
            for j in range(u.shape[1]):
                u[i, j] += change[i, j]
