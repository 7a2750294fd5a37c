"""The compiled Heston pricer: Lewis's integral by the trapezoid rule on a bent contour.

    call = S exp(-q tau) - sqrt(S K) exp(-(r + q) tau / 2) / pi * I
    I = Re integral of exp(i u x + kappa theta a(u) + v b(u)) / (u^2 + 1/4) du,  x = log(F / K)

The trap is the real axis: near expiry, at v = 0 or at rho = +-1 the integrand oscillates there
and hardly decays. On u = i omega + c sinh(y + i angle) it decays, and the nodes spread
geometrically, so two fixed contours (bent up and bent down) serve every input. Only the side and
the number of nodes vary. `a` and `b` do not depend on strike, spot, v or theta, and are kept while
consecutive scenarios differ in those alone.
"""

import math
from typing import Any

import numpy as np
from numba import carray

from superhedge.arrays import Array
from superhedge.pricing._jit import c_function, inline, on_stack, routine
from superhedge.pricing.fourier.contour import CONE, NODES, ROWS
from superhedge.pricing.fourier.elementary import cexp, clog, cos, csqrt, exp, horner, inverse, norm

BLOCK = 16
NEGLIGIBLE = -30.0  # logarithm of the last term that is summed
NEGLIGIBLE_SLOPE = -15.0  # the same for a generous bound on a derivative's term
LEAST_KAPPA = 1e-50  # avoids 0 / 0 at kappa = sigma = 0, and is too small to move a price

# Rows of the work table; each complex number takes two.
A, B, B_TAU, A_BETA, B_BETA, A_VAR, B_VAR = range(0, ROWS, 2)
_CELLS = ROWS * BLOCK

_PHI2 = tuple((-1) ** k / math.factorial(k + 2) for k in range(6, -1, -1))
_LOG2 = tuple((-1) ** k / (k + 2) for k in range(6, -1, -1))


@inline
def _get(table: Array, row: int, j: int) -> complex:
    return complex(table[row, j], table[row + 1, j])


@inline
def _put(table: Array, row: int, j: int, value: complex) -> None:
    table[row, j] = value.real
    table[row + 1, j] = value.imag


@inline
def _riccati(u: complex, tau: float, kappa: float, sigma: float, rho: float) -> tuple[complex, ...]:
    """`a`, `b`, db/dtau, and the derivatives of both in beta and in sigma^2.

    Nothing is divided by sigma, and series replace the two differences that cancel.
    """
    q = u * u + 0.25
    k = kappa - 0.5 * rho * sigma
    var = sigma * sigma
    turn = complex(rho * sigma * u.imag, -rho * sigma * u.real)
    beta = k + turn
    d = csqrt(k * k + 0.25 * var + 2.0 * k * turn + var * (1.0 - rho) * (1.0 + rho) * u * u)
    over_d, over_sum = inverse(d), inverse(beta + d)
    z = d * tau
    decay = cexp(-z)
    near = norm(z) < 1e-3
    g = (1.0 - decay) * over_d
    h = tau * tau * horner(_PHI2, z) if near else (tau - g) * over_d
    g = tau - d * h if near else g
    r = -q * over_sum
    y = 0.5 * var * r * g
    over_y, shrink = inverse(y), inverse(1.0 + y)
    series, direct = horner(_LOG2, y), (y - clog(1.0 + y)) * over_y * over_y
    m = series if norm(y) < 1e-4 else direct
    rest = d * h + g * y * m
    b = -0.5 * q * g * shrink

    g_d, log_ratio, log_slope = h - tau * g, 1.0 - y * m, m - shrink
    g_beta, g_var = g_d * beta * over_d, 0.5 * g_d * q * over_d
    r_beta, r_var = -r * over_d, 0.5 * r * r * over_d
    y_beta = 0.5 * var * (r_beta * g + r * g_beta)
    y_var = 0.5 * (r * g + var * (r_var * g + r * g_var))
    return (
        r * rest,
        b,
        -0.5 * q * decay * shrink * shrink,
        r_beta * rest - r * (g_beta * log_ratio + g * log_slope * y_beta),
        -(0.5 * q * g_beta + b * y_beta) * shrink,
        r_var * rest - r * (g_var * log_ratio + g * log_slope * y_var),
        -(0.5 * q * g_var + b * y_var) * shrink,
    )


@routine
def _fill(
    nodes: Array, table: Array, start: int, key: tuple[float, float, float, float], slopes: bool
) -> None:
    """Extend the table by one block."""
    tau, kappa, sigma, rho = key
    # A local array of fixed shape tells the compiler that the stores cannot overlap the loads.
    block = carray(on_stack(_CELLS), (ROWS, BLOCK))
    real, imag = nodes[0, start:], nodes[1, start:]
    if slopes:
        for j in range(BLOCK):
            terms = _riccati(complex(real[j], imag[j]), tau, kappa, sigma, rho)
            _put(block, A, j, terms[0])
            _put(block, B, j, terms[1])
            _put(block, B_TAU, j, terms[2])
            _put(block, A_BETA, j, terms[3])
            _put(block, B_BETA, j, terms[4])
            _put(block, A_VAR, j, terms[5])
            _put(block, B_VAR, j, terms[6])
    else:
        for j in range(BLOCK):
            terms = _riccati(complex(real[j], imag[j]), tau, kappa, sigma, rho)
            _put(block, A, j, terms[0])
            _put(block, B, j, terms[1])
    for row in range(ROWS if slopes else B_TAU):
        target = table[row, start:]
        for j in range(BLOCK):
            target[j] = block[row, j]


@inline
def _variance(tau: float, v: float, kappa: float, theta: float) -> float:
    """The expected integral of the variance. `_side` needs its size right however small it is."""
    z = kappa * tau
    if z < 0.03:
        return tau * (v + (theta - v) * z * horner(_PHI2, z))
    memory = -math.expm1(-z) / z
    return tau * (v * memory + theta * (1.0 - memory))


@inline
def _side(x: float, variance: float, level: float, sigma: float, rho: float) -> int:
    """0 to bend the contour up, 1 to bend it down.

    The strike's factor decays on the side of x. Far out, the characteristic function behaves like
    exp(-u level (sqrt(1 - rho^2) + i rho) / sigma), which decays on the side of -rho.
    """
    favoured = 0 if rho <= 0 else 1
    if (x >= 0) == (rho <= 0):
        return favoured
    pull = level * abs(rho) - abs(x) * sigma
    damping = level * math.sqrt((1.0 - rho) * (1.0 + rho)) / math.tan(CONE)
    if x * x < 9.0 * variance and pull + 0.5 * damping > 0:
        return favoured  # near the money either side works, and one side is half the work
    dies_early = level * level >= 90.0 * variance * sigma * sigma  # true with no variance at all
    return 1 - favoured if pull < damping or dies_early else favoured


@inline
def _exponent(nodes: Array, table: Array, j: int, x: float, v: float, drift: float) -> complex:
    return complex(
        nodes[2, j] - x * nodes[1, j] + drift * table[A, j] + v * table[B, j],
        nodes[3, j] + x * nodes[0, j] + drift * table[A + 1, j] + v * table[B + 1, j],
    )


@inline
def _extend(
    nodes: Array,
    table: Array,
    count: int,
    key: tuple[float, float, float, float],
    filled: int,
    x: float,
    v: float,
    drift: float,
) -> tuple[int, int]:
    """The count of nodes that the derivatives need, and of those now filled.

    A derivative brings down up to u^2, about the inverse square of the weight, so its terms outlast
    the price's. On a side where they die early, they are followed only while they fall.
    """
    size = _exponent(nodes, table, count - 1, x, v, drift).real
    while count < NODES and size - 2.0 * nodes[2, count - 1] > NEGLIGIBLE_SLOPE:
        if count == filled:
            _fill(nodes, table, count, key, True)
            filled += BLOCK
        following = _exponent(nodes, table, count + BLOCK // 2 - 1, x, v, drift).real
        if not following < size:
            break
        count, size = count + BLOCK // 2, following
    return count, filled


@routine
def _integral(nodes: Array, table: Array, count: int, x: float, v: float, drift: float) -> float:
    total = 0.0
    for j in range(count):
        exponent = _exponent(nodes, table, j, x, v, drift)
        total += exp(exponent.real) * cos(exponent.imag)
    return total


@routine
def _integrals(
    nodes: Array, table: Array, count: int, x: float, v: float, drift: float
) -> tuple[float, ...]:
    """I, and I with the integrand times each factor that a derivative brings down."""
    plain = by_x = by_a = by_b = by_tau = by_beta = by_turn = by_var = 0.0
    for j in range(count):
        term = cexp(_exponent(nodes, table, j, x, v, drift))
        turned = term * complex(0.5 - nodes[1, j], nodes[0, j])
        beta = drift * _get(table, A_BETA, j) + v * _get(table, B_BETA, j)
        plain += term.real
        by_x += turned.real
        by_a += (term * _get(table, A, j)).real
        by_b += (term * _get(table, B, j)).real
        by_tau += (term * _get(table, B_TAU, j)).real
        by_beta += (term * beta).real
        by_turn += (turned * beta).real
        by_var += (term * (drift * _get(table, A_VAR, j) + v * _get(table, B_VAR, j))).real
    return plain, by_x, by_a, by_b, by_tau, by_beta, by_turn, by_var


def price_table(
    rows: int, columns: int, width: int, rate: float, dividend: float, addresses: Any
) -> None:
    """Fill `prices`, and `slopes` unless it is empty. Both start at 0; `order` sorts expiries.

    `addresses` lists the arrays below. `terms` has rows of maturity, strike, its log and is_call.
    """
    at = carray(addresses, 8)
    scenarios = carray(at[0], (rows, 7), np.float64)
    terms = carray(at[1], (4, columns), np.float64)
    order = carray(at[2], columns, np.int64)
    nodes = carray(at[3], (2, 4, NODES), np.float64)
    tables = carray(at[4], (2, ROWS, NODES), np.float64)
    filled = carray(at[5], 2, np.int64)
    prices = carray(at[6], (rows, columns), np.float64)
    slopes = carray(at[7], (rows, columns, width), np.float64)
    maturity, strike, log_strike, is_call = terms[0], terms[1], terms[2], terms[3]
    derive = slopes.size > 0
    key = (-1.0, 0.0, 0.0, 0.0)
    first = 0
    while first < len(order):
        expiry, last = maturity[order[first]], first
        while last < len(order) and maturity[order[last]] == expiry:
            last += 1
        for i in range(len(scenarios)):
            tau, spot, v = expiry - scenarios[i, 0], scenarios[i, 1], scenarios[i, 2]
            kappa, theta = max(scenarios[i, 3], LEAST_KAPPA), scenarios[i, 4]
            sigma, rho = scenarios[i, 5], scenarios[i, 6]
            if tau < 0:
                continue
            if key[0] != tau or key[1] != kappa or key[2] != sigma or key[3] != rho:
                key = (tau, kappa, sigma, rho)
                filled[0] = filled[1] = 0
            carry, discount = math.exp(-dividend * tau), math.exp(-rate * tau)
            log_forward, drift = math.log(spot) + (rate - dividend) * tau, kappa * theta
            variance = _variance(tau, v, kappa, theta)
            for position in range(first, last):
                n = order[position]
                share, bond = spot * carry, strike[n] * discount
                # Both options are their upper bound less the value of min(S_T, K).
                capped = min(share, bond)
                by_spot = 0.5 if share == bond else (1.0 if share < bond else 0.0)
                by_spot *= carry
                by_time = dividend * share if share < bond else rate * bond
                if tau > 0 and bond > 0:
                    x = log_forward - log_strike[n]
                    side = _side(x, variance, v + drift * tau, sigma, rho)
                    count, size = 0, 0.0
                    while count < NODES and size > NEGLIGIBLE:
                        if count == filled[side]:
                            _fill(nodes[side], tables[side], count, key, derive)
                            filled[side] += BLOCK
                        count += BLOCK // 2
                        j = count - 1
                        size = drift * tables[side, A, j] + v * tables[side, B, j]
                        size += nodes[side, 2, j] - x * nodes[side, 1, j]
                    scale = math.sqrt(share * bond) / math.pi
                    if derive:
                        count, filled[side] = _extend(
                            nodes[side], tables[side], count, key, filled[side], x, v, drift
                        )
                        plain, by_x, by_a, by_b, by_tau, by_beta, by_turn, by_var = _integrals(
                            nodes[side], tables[side], count, x, v, drift
                        )
                        by_spot = scale * by_x / spot
                        by_time = rate * plain - (rate - dividend) * by_x
                        by_time = scale * (by_time - drift * by_b - v * by_tau)
                        slopes[i, n, 2] = -scale * by_b
                        slopes[i, n, 3] = -scale * (theta * by_a + by_beta)
                        slopes[i, n, 4] = -scale * kappa * by_a
                        slopes[i, n, 5] = -scale * (2.0 * sigma * by_var - rho * by_turn)
                        slopes[i, n, 6] = scale * sigma * by_turn
                    else:
                        plain = _integral(nodes[side], tables[side], count, x, v, drift)
                    capped = min(max(scale * plain, 0.0), capped)
                prices[i, n] = (share if is_call[n] else bond) - capped
                if derive:
                    slopes[i, n, 0] = (dividend * share if is_call[n] else rate * bond) - by_time
                    slopes[i, n, 1] = (carry if is_call[n] else 0.0) - by_spot
        first = last


def entry() -> Any:
    """`price_table` as a C function."""
    return c_function("void(int64, int64, int64, float64, float64, CPointer(voidptr))", price_table)
