"""The compiled Heston pricer: Lewis's integral by the trapezoid rule on a bent contour.

    call = S exp(-q tau) - sqrt(S K) exp(-(r + q) tau / 2) / pi * I
    I = Re integral of exp(i u x + kappa theta a(u) + v b(u)) / (u^2 + 1/4) du,  x = log(F / K)

The trap is the real axis: near expiry, at v = 0 or at rho = +-1 the integrand oscillates there
and hardly decays. On u = i omega + c sinh(y + i angle) it decays, and the nodes spread
geometrically, so two fixed contours (bent up and bent down) serve every input. Only the side and
the number of nodes vary.

A term is a strike's factor exp(i u log(S / K)) times the model's. The first is kept while spot
stays, the second serves every strike of an expiry, and `a` and `b` are kept while consecutive
scenarios differ only in spot, v and theta. A price does not depend on what was kept.

Four more columns give a scenario Bates's jumps, and a further normal variance. Their drift moves x,
and the rest is one more factor, which the caller must know to be bounded on the contours.
"""

import math
from typing import Any

import numpy as np
from numba import carray

from superhedge.arrays import Array
from superhedge.pricing._jit import c_function, inline, pasted, routine
from superhedge.pricing.fourier import table as rows
from superhedge.pricing.fourier.contour import CONE, NODES
from superhedge.pricing.fourier.elementary import cexp, horner, times
from superhedge.pricing.fourier.riccati import BLOCK, PHI2, fill, fill_roots
from superhedge.pricing.fourier.table import TERM, WEIGHT, A, B, U, get, put, span, table_at

NEGLIGIBLE = -30.0  # logarithm of the last term that is summed
NEGLIGIBLE_SLOPE = -15.0  # the same for a generous bound on a derivative's term
LEAST_KAPPA = 1e-50  # avoids 0 / 0 at kappa = sigma = 0, and is too small to move a price
LARGEST_FACTOR = 250.0  # logarithm; beyond it the model's factor takes the strike in

Hit = tuple[float, float, float, float, float, float]  # tau, v, kappa theta, kappa, sigma, rho
Jumps = tuple[float, float, float, float, float]  # count, mean, variance, gain, further variance


@inline
def _variance(tau: float, v: float, kappa: float, theta: float) -> float:
    """The expected integral of the variance. `_side` needs its size right however small it is."""
    z = kappa * tau
    if z < 0.03:
        return tau * (v + (theta - v) * z * horner(PHI2, z))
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
def _count(address: Any, filled: Array, x: float, hit: Hit, slopes: bool) -> int:
    """The count of nodes that a sum needs. `filled` counts those with roots, and with `a` and `b`.

    A derivative brings down up to u^2, about the inverse square of the weight, so its terms outlast
    the price's. On a side where they die early, they are followed only while they fall.
    """
    tau, v, drift, kappa, sigma, rho = hit
    table, count, size, beyond = table_at(address), 0, 0.0, False
    while count < NODES:
        beyond |= not size > NEGLIGIBLE
        if beyond and not (slopes and size - 2.0 * table[WEIGHT, count - 1] > NEGLIGIBLE_SLOPE):
            break
        if count == filled[1]:
            filled[1] += BLOCK
            if count == filled[0]:
                fill_roots(address, count, filled[1], kappa, sigma, rho)
                filled[0] = filled[1]
            fill(address, count, filled[1], tau, sigma, slopes)
        j = count + BLOCK - 1
        following = table[WEIGHT, j] - x * table[U + 1, j] + drift * table[A, j] + v * table[B, j]
        if beyond and not following < size:
            break
        count, size = count + BLOCK, following
    return count


@inline
def _reuse(kept: Array, x: float, count: int) -> int:
    """How many entries a factor has already. `kept` is its x and its length, and is updated."""
    start = int(kept[1]) if kept[0] == x else 0
    kept[0], kept[1] = x, max(start, count)
    return start


@inline
def _strike_factor(table: Array, factor: Array, start: int, end: int, x: float) -> None:
    for j in span(start, end):
        put(factor, 0, j, cexp(complex(-x * table[U + 1, j], x * table[U, j])))


@routine
def _model_factor(
    address: Any, start: int, end: int, x: float, hit: Hit, jumps: Jumps, slopes: bool
) -> None:
    table, v, drift = table_at(address), hit[1], hit[2]
    for j in span(start, end):
        log = get(table, WEIGHT, j) + complex(-x * table[U + 1, j], x * table[U, j])
        put(table, TERM, j, cexp(log + times(drift, get(table, A, j)) + times(v, get(table, B, j))))
    count, mean, variance, gain, further = jumps
    for j in span(start, end if gain > -1 else start):
        p = complex(0.5 - table[U + 1, j], table[U, j])
        one = cexp(times(mean, p) + times(0.5 * variance, p * p))
        log = times(count, one - (1.0 + 0.5 * gain)) + times(0.5 * further, p * p - p)
        put(table, rows.JUMP, j, one)
        put(table, TERM, j, get(table, TERM, j) * cexp(log))
    for j in span(start, end if gain > -1 and slopes else start):
        p, term = complex(0.5 - table[U + 1, j], table[U, j]), get(table, TERM, j)
        put(table, rows.BY_JUMP, j, term * get(table, rows.JUMP, j))
        put(table, rows.BY_MEAN, j, get(table, rows.BY_JUMP, j) * p)
        put(table, rows.BY_SPREAD, j, get(table, rows.BY_MEAN, j) * p)
    for j in span(start, end if slopes else start):
        term = get(table, TERM, j)
        turned = term * complex(0.5 - table[U + 1, j], table[U, j])
        beta = times(drift, get(table, rows.A_BETA, j)) + times(v, get(table, rows.B_BETA, j))
        var = times(drift, get(table, rows.A_VAR, j)) + times(v, get(table, rows.B_VAR, j))
        put(table, rows.BY_X, j, turned)
        put(table, rows.BY_A, j, term * get(table, A, j))
        put(table, rows.BY_B, j, term * get(table, B, j))
        put(table, rows.BY_TAU, j, term * get(table, rows.B_TAU, j))
        put(table, rows.BY_BETA, j, term * beta)
        put(table, rows.BY_TURN, j, turned * beta)
        put(table, rows.BY_VAR, j, term * var)


@inline
def _integral(table: Array, row: int, factor: Array, count: int) -> float:
    total = 0.0
    for j in span(0, count):
        total += (get(table, row, j) * get(factor, 0, j)).real
    return total


@inline
def _integrals(table: Array, factor: Array, count: int) -> tuple[float, ...]:
    """I with the integrand times each factor that a derivative brings down."""
    by_x = by_a = by_b = by_tau = by_beta = by_turn = by_var = 0.0
    for j in span(0, count):
        strike = get(factor, 0, j)
        by_x += (strike * get(table, rows.BY_X, j)).real
        by_a += (strike * get(table, rows.BY_A, j)).real
        by_b += (strike * get(table, rows.BY_B, j)).real
        by_tau += (strike * get(table, rows.BY_TAU, j)).real
        by_beta += (strike * get(table, rows.BY_BETA, j)).real
        by_turn += (strike * get(table, rows.BY_TURN, j)).real
        by_var += (strike * get(table, rows.BY_VAR, j)).real
    return by_x, by_a, by_b, by_tau, by_beta, by_turn, by_var


@inline
def _run_end(scenarios: Array, start: int) -> int:
    """Where kappa, sigma or rho next changes."""
    for end in range(start + 1, len(scenarios)):
        for k in (3, 5, 6):
            if scenarios[end, k] != scenarios[start, k]:
                return end
    return len(scenarios)


@pasted
def _price_expiry(addresses: Any, shape: Any, rates: Any, run: Any, options: Any) -> None:
    """The `options` of one expiry in a `run` of scenarios. Both are a start and an end."""
    (count, length, columns, width), (rate, dividend), at = shape, rates, carray(addresses, 10)
    scenarios = carray(at[2], (count, length), np.float64)
    terms = carray(at[3], (4, columns), np.float64)
    order = carray(at[4], columns, np.int64)
    factors = carray(at[5], (columns, 2, 2, NODES), np.float64)
    kept = carray(at[6], (columns + 1, 2, 2), np.float64)
    filled = carray(at[7], (2, 2), np.int64)
    prices = carray(at[8], (count, columns), np.float64)
    slopes = carray(at[9], (count, columns, width), np.float64)
    expiry, strike, log_strike, is_call = terms[0, order[options[0]]], terms[1], terms[2], terms[3]
    derive, known, carry, discount = width > 0, -1.0, 1.0, 1.0
    for i in range(run[0], run[1]):
        tau, spot, v = expiry - scenarios[i, 0], scenarios[i, 1], scenarios[i, 2]
        kappa, theta = max(scenarios[i, 3], LEAST_KAPPA), scenarios[i, 4]
        sigma, rho, drift = scenarios[i, 5], scenarios[i, 6], kappa * theta
        if tau < 0:
            continue
        if tau != known:
            known, filled[0, 1], filled[1, 1] = tau, 0, 0
            carry, discount = math.exp(-dividend * tau), math.exp(-rate * tau)
        log_spot, growth = math.log(spot), (rate - dividend) * tau
        hit, variance = (tau, v, drift, kappa, sigma, rho), _variance(tau, v, kappa, theta)
        intensity, mean, deviation, further, gain = 0.0, 0.0, 0.0, 0.0, -1.0  # -1 says no jumps
        if length > 7:
            intensity, mean, deviation = scenarios[i, 7], scenarios[i, 8], scenarios[i, 9]
            further, gain = scenarios[i, 10], math.expm1(mean + 0.5 * deviation * deviation)
            growth -= intensity * tau * gain
        jumps = intensity * tau, mean, deviation * deviation, gain, further
        kept[columns, 0, 1] = kept[columns, 1, 1] = 0
        for position in range(options[0], options[1]):
            n = order[position]
            share, bond = spot * carry, strike[n] * discount
            # Both options are their upper bound less the value of min(S_T, K).
            capped = min(share, bond)
            by_spot = 0.5 if share == bond else (1.0 if share < bond else 0.0)
            by_spot *= carry
            by_time = dividend * share if share < bond else rate * bond
            if tau > 0 and bond > 0:
                own = log_spot - log_strike[n]
                x, rest = own + growth, growth
                side = _side(x, variance, v + drift * tau, sigma, rho)
                table, factor = table_at(at[side]), factors[n, side]
                nodes = _count(at[side], filled[side], x, hit, derive)
                if abs(own * table[U + 1, nodes - 1]) > LARGEST_FACTOR:
                    own, rest = 0.0, x
                _strike_factor(table, factor, _reuse(kept[n, side], own, nodes), nodes, own)
                ready = _reuse(kept[columns, side], rest, nodes)
                if ready < nodes:
                    _model_factor(at[side], ready, nodes, rest, hit, jumps, derive)
                scale, plain = (
                    math.sqrt(share * bond) / math.pi,
                    _integral(table, TERM, factor, nodes),
                )
                if derive:
                    by_x, by_a, by_b, by_tau, by_beta, by_turn, by_var = _integrals(
                        table, factor, nodes
                    )
                    by_spot = scale * by_x / spot
                    by_time = rate * plain - (rate - dividend) * by_x
                    by_time = scale * (by_time - drift * by_b - v * by_tau)
                    slopes[i, n, 2] = -scale * by_b
                    slopes[i, n, 3] = -scale * (theta * by_a + by_beta)
                    slopes[i, n, 4] = -scale * kappa * by_a
                    slopes[i, n, 5] = -scale * (2.0 * sigma * by_var - rho * by_turn)
                    slopes[i, n, 6] = scale * sigma * by_turn
                    if length > 7:
                        by_count = (
                            _integral(table, rows.BY_JUMP, factor, nodes) - plain - gain * by_x
                        )
                        by_mean = _integral(table, rows.BY_MEAN, factor, nodes)
                        by_spread = _integral(table, rows.BY_SPREAD, factor, nodes)
                        by_time -= scale * intensity * by_count
                        each, drifted = -scale * intensity * tau, (1.0 + gain) * by_x
                        slopes[i, n, 7] = -scale * tau * by_count
                        slopes[i, n, 8] = each * (by_mean - drifted)
                        slopes[i, n, 9] = each * deviation * (by_spread - drifted)
                        slopes[i, n, 10] = 0.5 * scale * (by_mean - by_spread)  # with no jumps
                capped = min(max(scale * plain, 0.0), capped)
            prices[i, n] = (share if is_call[n] else bond) - capped
            if derive:
                slopes[i, n, 0] = (dividend * share if is_call[n] else rate * bond) - by_time
                slopes[i, n, 1] = (carry if is_call[n] else 0.0) - by_spot


def price_table(
    count: int, length: int, columns: int, width: int, rate: float, dividend: float, addresses: Any
) -> None:
    """Fill `prices`, and `slopes` unless it is empty. Both start at 0; `order` sorts expiries.

    `addresses` lists the two contours' tables and the arrays of `_price_expiry`. `terms` has rows
    of maturity, strike, its log and is_call. `kept` starts at 0, and its last row is for the
    model's factor.
    """
    at, shape, end = carray(addresses, 10), (count, length, columns, width), 0
    scenarios, filled = carray(at[2], (count, length), np.float64), carray(at[7], (2, 2), np.int64)
    maturity, order = carray(at[3], columns, np.float64), carray(at[4], columns, np.int64)
    while end < count:
        start, end, first = end, _run_end(scenarios, end), 0
        filled[0, 0] = filled[1, 0] = 0
        for last in range(1, columns + 1):
            if last == columns or maturity[order[last]] != maturity[order[first]]:
                _price_expiry(addresses, shape, (rate, dividend), (start, end), (first, last))
                first = last


def entry() -> Any:
    """`price_table` as a C function."""
    return c_function(
        "void(int64, int64, int64, int64, float64, float64, CPointer(voidptr))", price_table
    )
