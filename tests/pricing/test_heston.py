"""Prices and derivatives against published figures, other pricers, limits and differences."""

import csv
import itertools
import math
from pathlib import Path

import numpy as np
import pytest
import reference

from superhedge.pricing import HestonPricer, Vanillas
from superhedge.pricing.heston import COORDINATES

PRICER = HestonPricer(threads=1)
CORNERS = Path(__file__).parents[1] / "data" / "heston_corners.csv"
USUAL = {"t": 0.0, "spot": 100.0, "v": 0.04, "kappa": 1.5, "theta": 0.06, "sigma": 0.5, "rho": -0.6}


def scenario(**changes):
    return np.array(list((USUAL | changes).values()))


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(math.log(low), math.log(high), size))


def wide_scenarios(seed, count):
    """Scenarios from 30 seconds to 30 years before time 0, with many on the edges."""
    rng = np.random.default_rng(seed)
    ranges = [(1e-6, 30), (1.1, 60_000), (1e-4, 2), (0.01, 20), (1e-3, 1), (1e-4, 5), (1, 1)]
    rows = np.column_stack([log_uniform(rng, *limits, count) for limits in ranges])
    rows[::2, 0] = log_uniform(rng, 0.02, 30, count)[::2]
    rows[::3, 5] = rng.uniform(0, 5, count)[::3]
    rows[:, 0] *= -1
    rows[:, 2:6] *= rng.random((count, 4)) > 0.12
    rows[:, 6] = np.clip(rng.uniform(-1.25, 1.25, count), -1, 1)
    return rows


def variance_of(row):
    return reference.total_variance(-row[0], *row[2:5])


def true_prices(row, options):
    rates = (options.rate, options.dividend)
    terms = zip(options.is_call, options.strike, options.maturity - row[0], strict=True)
    return np.array([reference.heston_price(*term, *row[1:], *rates) for term in terms])


def read_table(path):
    """For each row: its cells, its scenario and its option."""
    with path.open(encoding="utf-8", newline="") as file:
        for cells in csv.DictReader(file):
            keys = ("spot", "v0", "kappa", "theta", "sigma", "rho", "T", "strike", "r", "q")
            *state, maturity, strike, rate, dividend = (float(cells[key]) for key in keys)
            is_call = cells.get("type", "call") == "call"
            yield cells, np.array([0, *state]), Vanillas(maturity, strike, is_call, rate, dividend)


@pytest.mark.parametrize(
    "price",
    [PRICER.prices, lambda *both: PRICER.derivatives(*both)[0], true_prices],
    ids=["prices", "derivatives", "reference"],
)
def test_corners(price, record_property):
    errors = [
        abs(price(row, option).item() - float(cells["call_price"])) / row[1]
        for cells, row, option in read_table(CORNERS)
    ]
    record_property("worst", float(np.max(errors)))
    assert np.max(errors) < 1e-9


def test_published_prices(record_property):
    shares_of_tolerance = [
        abs(PRICER.prices(row, option).item() - float(cells["price"])) / float(cells["tol"])
        for cells, row, option in read_table(reference.shared("prices/heston_vanilla.csv"))
    ]
    record_property("worst", float(np.max(shares_of_tolerance)))
    assert np.max(shares_of_tolerance) <= 1


def test_random_prices_agree_with_the_reference(record_property):
    rng = np.random.default_rng(1)
    errors = []
    for row in wide_scenarios(2, 400):
        # Near the money, deep, and about where the contour changes side.
        turn = -row[6] * (row[2] - row[0] * row[3] * row[4]) / max(row[5], 1e-9)
        near = 2 * rng.normal() * math.sqrt(variance_of(row))
        moneyness = np.clip([near, rng.uniform(-4, 4), turn * rng.uniform(0, 2)], -4, 4)
        rate, dividend = rng.uniform(-0.02, 0.1, 2)
        strikes = row[1] * np.exp(moneyness - (rate - dividend) * row[0])
        options = Vanillas(0.0, strikes, rng.random(3) < 0.5, rate, dividend)
        errors.append(abs(PRICER.prices(row, options)[0] - true_prices(row, options)) / row[1])
    record_property("worst", float(np.max(errors)))
    assert np.max(errors) < 1e-11


def test_the_two_reference_routes_agree(record_property):
    rng = np.random.default_rng(3)
    errors = []
    for row in wide_scenarios(4, 800):
        bond = math.exp(2 * rng.normal() * math.sqrt(variance_of(row)))
        terms = (1.0, bond, -row[0], *row[2:])
        if reference.quantlib_is_reliable(*terms):
            errors.append(abs(reference.quantlib_call(*terms) - reference.quadrature_call(*terms)))
    record_property("worst", float(np.max(errors)))
    assert len(errors) > 100
    assert np.max(errors) < 1e-12


@pytest.mark.parametrize("kappa", [0, 1e-9, 2])
@pytest.mark.parametrize("tau", [1e-6, 0.02, 1, 30])
def test_black_scholes_without_volatility_of_variance(kappa, tau):
    variance = reference.total_variance(tau, 0.002, kappa, 0.7)
    strikes = 100 * np.exp(np.linspace(-3, 3, 13) * min(1, math.sqrt(variance)))
    rows = [scenario(v=0.002, kappa=kappa, theta=0.7, sigma=0, rho=rho) for rho in (-1, 0.3, 1)]
    share, discount = 100 * math.exp(-0.01 * tau), math.exp(-0.04 * tau)
    expected = [reference.black_call(share, strike * discount, variance) for strike in strikes]
    prices = PRICER.prices(rows, Vanillas(tau, strikes, True, 0.04, 0.01))
    assert abs(prices - expected).max() < 1e-10


def test_theta_is_idle_without_mean_reversion():
    rows = [scenario(v=0.002, kappa=0, theta=theta, sigma=0.01) for theta in (0, 1)]
    low, high = PRICER.prices(rows, Vanillas(30, [80, 100, 120], True))
    assert abs(low - high).max() < 1e-12


def test_payoff_at_expiry_and_nothing_after():
    options = Vanillas(1, [0, 90, 100, 110] * 2, np.repeat([True, False], 4), 0.05, 0.02)
    prices, slopes = PRICER.derivatives([scenario(t=1), scenario(t=1 + 1e-12)], options)
    payoff = [100, 10, 0, 0, 0, 0, 0, 10]
    assert prices[0].tolist() == options.payoff([100.0])[0].tolist() == payoff
    assert slopes[0, :, 1].tolist() == [1, 1, 0.5, 0, 0, 0, -0.5, -1]
    assert not slopes[0, :, 2:].any()
    assert not prices[1].any()
    assert not slopes[1].any()


def edge_scenarios():
    times = [0, -5e-324, -1e-100, -1e-16, -1e-9, -1e-4, -1, -100]
    levels = [0, 1e-300, 0.04, 1e9]
    grid = itertools.product(times, [100], levels, levels, levels, levels, [-1, 0, 1])
    return np.array(list(grid))


def absurd_scenarios():
    rng = np.random.default_rng(5)
    rows = log_uniform(rng, 1e-30, 1e9, (4000, 7))
    rows[:, 0] = -np.minimum(rows[:, 0], 2000)
    rows[:, 1] = log_uniform(rng, 1e-50, 1e50, len(rows))
    rows[:, 6] = np.clip(rng.normal(size=len(rows)), -1, 1)
    return rows


@pytest.mark.parametrize("rates", [(0, 0), (0.05, -0.02)])
@pytest.mark.parametrize(
    "rows",
    [wide_scenarios(6, 4000), edge_scenarios(), absurd_scenarios()],
    ids=["wide", "edges", "absurd"],
)
def test_finite_within_bounds_and_at_parity(rows, rates):
    strikes = np.array([0, 1e-300, 1, 99, 100 - 1e-7, 100, 100 + 1e-7, 3300, 1e50])
    options = Vanillas(0, np.tile(strikes, 2), np.repeat([True, False], len(strikes)), *rates)
    share = rows[:, [1]] * np.exp(rates[1] * rows[:, [0]])
    bond = strikes * np.exp(rates[0] * rows[:, [0]])
    rounding = 1e-15 * np.maximum(share, bond)
    # Pinsker's inequality caps the time value. Unlike the other bounds, the kernel does not clip
    # to this one, so it catches an integral that has blown up.
    variance = -rows[:, [0]] * (
        rows[:, [2]] + rows[:, [4]] * np.minimum(1, -rows[:, [0]] * rows[:, [3]])
    )
    cap = share * np.sqrt(variance) / 2 + 1e-11 * np.sqrt(share * bond) + rounding
    with_slopes, slopes = PRICER.derivatives(rows, options)
    assert np.isfinite(slopes).all()
    for prices in (PRICER.prices(rows, options), with_slopes):
        calls, puts = np.hsplit(prices, 2)
        assert (prices >= 0).all()
        assert (np.minimum(calls, puts) <= cap).all()
        assert (calls <= share * (1 + 1e-15)).all()
        assert (puts <= bond * (1 + 1e-15) + 1e-320).all()
        assert (abs(calls - puts - (share - bond)) <= rounding).all()


def test_no_arbitrage_across_strikes_and_expiries():
    """The kernel clips prices to their bounds; a wrong integral would still show here."""
    rows = wide_scenarios(7, 1500)
    rows[:, 1] = 1
    strikes = np.unique(1 + np.outer([-0.95, 3], np.geomspace(1e-4, 1, 20)))
    calls, slopes = PRICER.derivatives(rows, Vanillas(0, strikes, True))
    share = (strikes[1:-1] - strikes[:-2]) / (strikes[2:] - strikes[:-2])
    assert np.diff(calls).max() < 1e-12
    assert (calls[:, 1:-1] - (1 - share) * calls[:, :-2] - share * calls[:, 2:]).max() < 1e-12
    assert (calls - PRICER.prices(rows, Vanillas(0.01, strikes, True))).max() < 1e-12
    assert abs(slopes[:, :, 1] - 0.5).max() < 0.5 + 1e-9


def difference(price, row, column, step):
    """A one-sided difference of fourth order, stepping away from the edge of the domain."""
    if column == 0 or (COORDINATES[column] == "rho" and row[column] > 0):
        step = -step
    rows = np.tile(row, (5, 1))
    rows[:, column] += step * np.arange(5)
    return np.array([-25, 48, -36, 16, -3]) @ price(rows) / (12 * step)


EDGES = [
    {},
    {"v": 0},
    {"kappa": 0},
    {"theta": 0},
    {"sigma": 0},
    {"sigma": 1e-7},
    {"sigma": 3},
    {"rho": -1},
    {"rho": 1},
    {"rho": 1, "kappa": 0.25},  # kappa = rho sigma / 2, where the discriminant is constant
    {"kappa": 0, "sigma": 0},
    {"kappa": 0, "theta": 0, "rho": 1},
    {"v": 0, "sigma": 0, "rho": -1},
    {"t": 0.99},
    {"t": -29},
]


@pytest.mark.parametrize("changes", EDGES, ids=str)
def test_derivatives_against_differences_of_the_reference(changes, record_property):
    row = scenario(**changes)
    options = Vanillas(1, [97, 104], [False, True], 0.05, 0.02)
    slopes = PRICER.derivatives(row, options)[1][0]
    steps = [1e-3 * (1 - row[0]), 1e-2, 1e-4, 1e-3, 1e-4, 1e-3, 1e-5]
    if row[3] == 0:
        steps[3] = 1e-4

    def price(rows):
        return np.array([true_prices(moved, options) for moved in rows])

    expected = np.column_stack([difference(price, row, *move) for move in enumerate(steps)])
    error = np.max(abs(slopes - expected) / (1 + abs(expected)))
    record_property("worst", float(error))
    assert error < 1e-6


@pytest.mark.parametrize("column", range(7), ids=COORDINATES)
def test_random_derivatives_against_differences(column, record_property):
    """No one step suits every scenario, so each derivative is held to the best of a ladder."""
    rng = np.random.default_rng(8)
    errors = []
    for row in wide_scenarios(9, 200):
        tau, spot, variance = -row[0], row[1], variance_of(row)
        if variance == 0:
            continue
        width, level = min(1, math.sqrt(variance)), variance / tau
        strikes = spot * np.exp([*(2 * width * rng.normal(size=4)), *rng.uniform(-3, 3, 2)])
        options = Vanillas(0, strikes, rng.random(6) < 0.5, 0.05, 0.02)
        # The move in each coordinate that changes the price by about its time value.
        reach = [
            tau,
            spot * width,
            level,
            min(1 / tau, level / (tau * row[4] + 1e-300)),
            level / min(1, row[3] * tau + 1e-3),
            row[5] + width / tau,
            1,
        ][column]
        slopes = PRICER.derivatives(row, options)[1][0, :, column]
        ladder = [
            difference(lambda rows, o=options: PRICER.prices(rows, o), row, column, reach * step)
            for step in np.geomspace(1e-2, 1e-9, 8)
        ]
        size = abs(slopes) + spot * (width + 1e-4) / reach
        errors.append(abs(ladder - slopes).min(axis=0) / size)
    record_property("worst", float(np.max(errors)))
    assert np.max(errors) < 1e-6


@pytest.mark.parametrize("changes", [{"t": 1}, {"v": 0, "theta": 0}, {"v": 0, "kappa": 0}], ids=str)
def test_derivatives_where_no_variance_is_left(changes):
    row = scenario(**changes)
    options = Vanillas(1, [0, 80, 80, 120, 120], [True, True, False, True, False], 0.05, 0.02)
    slopes = PRICER.derivatives(row, options)[1][0]
    for column in range(7):
        expected = difference(lambda rows: PRICER.prices(rows, options), row, column, 1e-5)
        assert slopes[:, column] == pytest.approx(expected, rel=1e-6, abs=1e-6)


def test_rho_derivative_beside_the_end_of_the_support():
    """At rho = 1 the share has a least value, and the integrand decays slowest there."""
    row = np.array([0, 1, 0.0002196, 0.02864, 0.002841, 0.04591, 1])
    slope = PRICER.derivatives(row, Vanillas(0.02872, math.exp(-0.004833), True))[1][0, 0, 6]
    # A difference with step 1e-25 of 45-digit quadrature in mpmath, along a ray from the origin.
    assert slope == pytest.approx(-9.004936488291874e-05, rel=1e-6)


@pytest.mark.parametrize("threads", [2, 3, 7])
def test_threads_give_the_same_bits(threads):
    rows = wide_scenarios(10, 701)
    options = Vanillas(np.repeat([0.5, 0, 0.1], 4), [10, 100, 1000, 5000] * 3, True, 0.03)
    pricer = HestonPricer(threads)
    assert np.array_equal(pricer.prices(rows, options), PRICER.prices(rows, options))
    for many, one in zip(*(p.derivatives(rows, options) for p in (pricer, PRICER)), strict=True):
        assert np.array_equal(many, one)


def test_a_table_equals_its_entries_priced_alone():
    """The kernel reuses work between neighbours, which must not change a bit."""
    rows = [scenario()]
    for name, value in zip(COORDINATES, [0.25, 120, 0, 0.1, 0.3, 2, 1], strict=True):
        rows += [scenario(**{name: value}), scenario()]
    rows += [scenario(t=1 - 1e-9, v=v, rho=rho) for rho in (-1, 1) for v in (0, 0.5, 0)]
    options = Vanillas([1, 0.25, 1, 0.1, 0.25], [60, 100, 180, 100, 130], [1, 0, 0, 1, 1], 0.03)
    prices, slopes = PRICER.derivatives(rows, options)
    for i, n in np.ndindex(prices.shape):
        price, slope = PRICER.derivatives(rows[i], options[n])
        assert price.item() == prices[i, n]
        assert np.array_equal(slope[0, 0], slopes[i, n])
