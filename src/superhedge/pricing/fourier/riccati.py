"""Heston's Riccati solutions `a` and `b` on a block of nodes.

Nothing is divided by sigma, and series replace the two differences that cancel.
"""

import math
from typing import Any

from superhedge.pricing._jit import routine
from superhedge.pricing.fourier import table as rows
from superhedge.pricing.fourier.elementary import cexp, clog, csqrt, horner, inverse, norm, times
from superhedge.pricing.fourier.table import (
    OVER_D,
    A,
    B,
    D,
    G,
    H,
    M,
    R,
    U,
    Y,
    get,
    put,
    span,
    table_at,
)

BLOCK = 8
PHI2 = tuple((-1) ** k / math.factorial(k + 2) for k in range(6, -1, -1))
_LOG2 = tuple((-1) ** k / (k + 2) for k in range(6, -1, -1))


@routine
def fill_roots(address: Any, start: int, end: int, kappa: float, sigma: float, rho: float) -> None:
    """What all maturities share."""
    table, k, var = table_at(address), kappa - 0.5 * rho * sigma, sigma * sigma
    for j in span(start, end):
        u = get(table, U, j)
        turn = complex(rho * sigma * u.imag, -rho * sigma * u.real)
        bend = times(var * (1.0 - rho) * (1.0 + rho), u * u)
        d = csqrt(k * k + 0.25 * var + times(2.0 * k, turn) + bend)
        put(table, D, j, d)
        put(table, OVER_D, j, inverse(d))
        put(table, R, j, -(u * u + 0.25) * inverse(k + turn + d))


@routine
def fill(address: Any, start: int, end: int, tau: float, sigma: float, slopes: bool) -> None:
    """`a` and `b`; with `slopes`, also db/dtau and their derivatives in beta and in sigma^2."""
    table, var, short, small = table_at(address), sigma * sigma, 0, 0
    for j in span(start, end):
        z, over_d = times(tau, get(table, D, j)), get(table, OVER_D, j)
        decay = cexp(-z)
        g = (1.0 - decay) * over_d
        put(table, rows.DECAY, j, decay)
        put(table, G, j, g)
        put(table, H, j, (tau - g) * over_d)
        short += norm(z) < 1e-3
    for j in span(start, end if short else start):
        d = get(table, D, j)
        z = times(tau, d)
        h, near = times(tau * tau, horner(PHI2, z)), norm(z) < 1e-3
        put(table, G, j, tau - d * h if near else get(table, G, j))
        put(table, H, j, h if near else get(table, H, j))
    for j in span(start, end):
        y = times(0.5 * var, get(table, R, j) * get(table, G, j))
        over_y = inverse(y)
        put(table, Y, j, y)
        put(table, M, j, (y - clog(1.0 + y)) * over_y * over_y)
        small += norm(y) < 1e-4
    for j in span(start, end if small else start):
        y = get(table, Y, j)
        series, direct = horner(_LOG2, y), get(table, M, j)
        put(table, M, j, series if norm(y) < 1e-4 else direct)
    for j in span(start, end):
        u, g, y = get(table, U, j), get(table, G, j), get(table, Y, j)
        rest = get(table, D, j) * get(table, H, j) + g * y * get(table, M, j)
        put(table, A, j, get(table, R, j) * rest)
        put(table, B, j, times(-0.5, u * u + 0.25) * g * inverse(1.0 + y))
    for j in span(start, end if slopes else start):
        u, r, b, over_d = (
            get(table, U, j),
            get(table, R, j),
            get(table, B, j),
            get(table, OVER_D, j),
        )
        g, h, y, m = get(table, G, j), get(table, H, j), get(table, Y, j), get(table, M, j)
        half_q, shrink, a = times(0.5, u * u + 0.25), inverse(1.0 + y), get(table, A, j)
        # beta is the root of d^2 - sigma^2 q, and r = (beta - d) / sigma^2.
        beta = get(table, D, j) + times(var, r)
        g_d, log_ratio, log_slope = (h - times(tau, g)) * over_d, 1.0 - y * m, g * (m - shrink)
        g_beta, g_var, half_r = g_d * beta, g_d * half_q, times(0.5, r)
        y_beta = times(var, half_r) * g_beta - y * over_d
        y_var = half_r * (g + times(var, g_var) + y * over_d)
        put(table, rows.B_TAU, j, -half_q * get(table, rows.DECAY, j) * shrink * shrink)
        put(table, rows.A_BETA, j, -a * over_d - r * (g_beta * log_ratio + log_slope * y_beta))
        put(table, rows.B_BETA, j, -(half_q * g_beta + b * y_beta) * shrink)
        put(table, rows.A_VAR, j, a * half_r * over_d - r * (g_var * log_ratio + log_slope * y_var))
        put(table, rows.B_VAR, j, -(half_q * g_var + b * y_var) * shrink)
