"""A hedge's worst slack, by a search and a pricer that share nothing with the solver."""

import math

import numpy as np
from reference import heston_price
from scipy import optimize

NAMES = ("v", "kappa", "theta", "sigma", "rho")


def slack_at_hit(tables, hedge, t, spot, parameters):
    """`hedge` is a list of (type, maturity, strike, weight)."""
    option, market, error = tables.option, tables.market, tables.model_error

    def price(is_call, strike, maturity):
        return heston_price(
            is_call, strike, maturity - t, spot, *parameters, market.rate, market.dividend
        )

    value, squares = 0.0, 0.0
    for kind, maturity, strike, weight in hedge:
        if kind == "cash":
            value += weight * math.exp(-market.rate * (maturity - t))
        elif weight:
            one = price(kind == "call", strike, maturity)
            value += weight * one
            squares += (weight * (error.absolute + error.relative * one)) ** 2
    owed = option.rebate
    if "-in " in option.type:
        owed = price(option.type.endswith("call"), option.strike, option.maturity)
    return _side(tables) * (value - owed) - math.sqrt(squares)


def slack_at_maturity(tables, hedge):
    option = tables.option
    up = option.type.startswith("up")
    spots = np.linspace(0, 1, 4001) if up else np.geomspace(1, 100, 4001)
    kinks = np.array([strike for _, _, strike, _ in hedge] + [option.strike])
    spots = np.append(spots * option.barrier, kinks[(kinks < option.barrier) == up])

    def payoff(kind, strike):
        return {"cash": 1 + 0 * spots, "call": spots - strike, "put": strike - spots}[kind].clip(0)

    value = sum(w * payoff(kind, k) for kind, m, k, w in hedge if m == option.maturity)
    due = option.rebate if "-in " in option.type else payoff(option.type.split()[1], option.strike)
    return (_side(tables) * (value - due)).min()


def _side(tables):
    return 1 if tables.hedge.side == "super" else -1


def worst_slack(tables, hedge, samples=40, bands=5):
    """Random points that favour edges, then quasi-Newton steps in each band of variance."""
    random = np.random.default_rng(1)
    barrier, gap = tables.option.barrier, tables.uncertainty.gap
    beyond = barrier * (1 + gap if tables.option.type.startswith("up") else 1 - gap)
    ranges = [getattr(tables.uncertainty, n) or [getattr(tables.heston, n)] * 2 for n in NAMES]
    low, high = np.array([[barrier, beyond], *ranges], float).T
    free = np.append(True, low != high)
    expiries = sorted({tables.option.maturity, *(maturity for _, maturity, _, _ in hedge)})
    worst = slack_at_maturity(tables, hedge)
    for start, end in zip([0, *expiries], expiries, strict=False):

        def slack(some, start=start, end=end):
            unit = np.zeros(7)
            unit[free] = some
            share = unit[1:] ** np.array([1, 3, 1, 1, 1, 1])
            spot, *parameters = low + (high - low) * share
            t = end - (end - start) * unit[0] ** 3 * (1 - 1e-12)
            return slack_at_hit(tables, hedge, t, spot, parameters) / tables.market.spot * 1e3

        for band in range(bands):
            points = random.uniform(size=(samples, 7))
            points[:, 2] = (band + points[:, 2]) / bands
            points[:, 3:] = (3 * points[:, 3:] - 1).clip(0, 1)
            points = (1.2 * points - 0.1).clip(0, 1)[:, free]
            seed = min(points, key=slack)
            options = {"maxfun": 120, "eps": 1e-6}
            found = optimize.minimize(slack, seed, bounds=[(0, 1)] * len(seed), options=options)
            worst = min(worst, found.fun * tables.market.spot / 1e3)
    return worst


def positions(frame):
    return list(frame[["type", "maturity", "strike", "weight"]].itertuples(index=False))


def audit(result, **effort):
    return worst_slack(result.case.tables, positions(result.hedge), **effort)
