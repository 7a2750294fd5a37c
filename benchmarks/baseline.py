"""The same loop as a quant would write it with QuantLib, CVXPY and SciPy, for an up-and-out call.

    python benchmarks/baseline.py data/reference/robust.toml

It knows the tricks: one scan priced once and on every core, a grid in root time and log variance
at each corner, a local solve from every dip, and all violated dips as cuts.
"""

import csv
import itertools
import math
import sys
import tomllib
from multiprocessing import Pool
from pathlib import Path

import cvxpy as cp
import numpy as np
import QuantLib as ql
from scipy import ndimage, optimize

PATH = Path(sys.argv[1])
CASE = tomllib.loads(PATH.read_text())
NAMES = ("v", "kappa", "theta", "sigma", "rho")
SPOT, RATE, DIVIDEND = (CASE["market"][key] for key in ("spot", "rate", "dividend"))
STRIKE, BARRIER, END = (CASE["option"][key] for key in ("strike", "barrier", "maturity"))
ERROR, TOLERANCE = CASE["model_error"]["absolute"], 1e-6 * SPOT
LOW, HIGH = np.array([CASE["uncertainty"][name] for name in NAMES]).T
with (PATH.parent / CASE["hedge"]["instruments"]).open() as file:
    CALLS = [(float(row["maturity"]), float(row["strike"])) for row in csv.DictReader(file)]
EXPIRIES = sorted({maturity for maturity, _ in CALLS})
TIMES, VARIANCES = 16, 20

today = ql.Settings.instance().evaluationDate
spot, rate, dividend = (ql.SimpleQuote(x) for x in (SPOT, RATE, DIVIDEND))
curves = [
    ql.YieldTermStructureHandle(ql.FlatForward(today, ql.QuoteHandle(x), ql.Actual365Fixed()))
    for x in (rate, dividend)
]
model = ql.HestonModel(ql.HestonProcess(*curves, ql.QuoteHandle(spot), 0.1, 1, 0.1, 0.1, 0))
# The one engine that is right in the corners which the search visits.
engine = ql.AnalyticHestonEngine(
    model, ql.AnalyticHestonEngine.AngledContour, ql.FourierIntegration.expSinh(1e-9)
)
options = []
for _, strike in CALLS:
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
    options.append(ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365)))
    options[-1].setPricingEngine(engine)


def prices(t, level, v, kappa, theta, sigma, rho):
    found = np.zeros(len(CALLS))
    spot.setValue(level)
    for expiry in EXPIRIES:
        tau = expiry - t
        rows = [i for i, (maturity, _) in enumerate(CALLS) if maturity == expiry and tau >= 0]
        variance = v * tau + kappa * theta * tau**2 / 2
        if rows and variance > 1e-7:
            model.setParams([theta * tau, kappa * tau, sigma * tau, rho, max(v * tau, 1e-20)])
            rate.setValue(RATE * tau)
            dividend.setValue(DIVIDEND * tau)
            found[rows] = [options[i].NPV() for i in rows]
        elif rows:
            forward, root = level * math.exp((RATE - DIVIDEND) * tau), math.sqrt(variance)
            found[rows] = [
                ql.blackFormula(ql.Option.Call, CALLS[i][1], forward, root) for i in rows
            ]
    return found


def row(interval, unit):
    start, end = ([0.0, *EXPIRIES][interval] + 1e-12, EXPIRIES[interval])
    parameters = LOW + (HIGH - LOW) * unit[1:]
    parameters[0] = (LOW[0] + 0.002) * ((HIGH[0] + 0.002) / (LOW[0] + 0.002)) ** unit[1] - 0.002
    return prices(end - (end - start) * unit[0] ** 2, BARRIER, *parameters.clip(LOW, HIGH).tolist())


def descend(interval, unit, weights):
    def value(at):
        return row(interval, at) @ weights

    found = optimize.minimize(value, unit, bounds=[(0, 1)] * 6, options={"ftol": 1e-7, "eps": 1e-6})
    return row(interval, found.x)


def master(cost, cuts):
    weights = cp.Variable(len(CALLS), bounds=CASE["hedge"]["bounds"])
    spots = np.array([0, STRIKE, BARRIER, *(k for _, k in CALLS if k < BARRIER)])
    payoffs = np.array([np.maximum(spots - k, 0) * (maturity == END) for maturity, k in CALLS]).T
    constraints = [
        np.array(cuts) @ weights >= ERROR * cp.norm(weights),
        payoffs @ weights >= np.maximum(spots - STRIKE, 0),
    ]
    return cp.Problem(cp.Minimize(cost @ weights), constraints).solve("CLARABEL"), weights.value


def main():
    axes = np.linspace(0, 1, TIMES), np.linspace(0, 1, VARIANCES), *[(0.0, 1.0)] * 4
    grid = np.array(list(itertools.product(*axes)))
    cost = prices(0, SPOT, *(CASE["heston"][name] for name in NAMES))
    with Pool() as pool:
        jobs = list(itertools.product(range(len(EXPIRIES)), grid))
        scan = np.array(pool.starmap(row, jobs, chunksize=200))
        cuts = list(scan[:: len(scan) // 48 + 1])
        for rounds in itertools.count(1):
            value, weights = master(cost, cuts)
            table = (scan @ weights).reshape(len(EXPIRIES), TIMES, VARIANCES, 16)
            floor, corner = table.min(axis=3), table.argmin(axis=3)
            dips = np.flatnonzero(floor == ndimage.minimum_filter(floor, (1, 3, 3)))
            seeds = [(*jobs[16 * dip + corner.flat[dip]], weights) for dip in dips]
            found = np.array(pool.starmap(descend, seeds, chunksize=1))
            slack = found @ weights - ERROR * np.linalg.norm(weights)
            if slack.min() >= -TOLERANCE:
                print(f"cost {value:.4f} after {rounds} rounds; weights {weights.tolist()}")
                return
            cuts += list(found[slack < -0.2 * TOLERANCE])


if __name__ == "__main__":
    main()
