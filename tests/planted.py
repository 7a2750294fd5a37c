"""Hedges that fail only in a narrow dip, whose depth at one scenario is known."""

import numpy as np
import pandas as pd

import superhedge
from superhedge.analysis.portfolio import load_portfolio
from superhedge.exchange.check.certificate import certify
from superhedge.exchange.problem.slack import Decision

CONTRACTS = [
    *("up-and-out call", "down-and-out put", "up-and-in call", "down-and-in put"),
    *("up one-touch", "down no-touch", "double-out call", "double-in put", "double one-touch"),
]
# The forward crosses the strike; or stays just short of it at the start, at expiry, or always.
SHAPES = ["crossing", "start", "expiry", "variance", "theta"]


def plant(seed, attempt=0):
    """A case, a portfolio, and its slack at the scenario where the butterfly is worth most."""
    random = np.random.default_rng([seed, attempt])

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    kind, shape = CONTRACTS[seed % len(CONTRACTS)], SHAPES[seed % len(SHAPES)]
    up = kind.startswith("up") or (kind.startswith("double") and random.random() < 0.5)
    out, years, side = 1 if up else -1, between(0.1, 3), 1 if random.random() < 0.75 else -1
    expiry = years * random.choice([1.0, 0.6])
    levels = {1: 100 + between(3, 25), -1: 100 - between(3, 25)}
    gap = between(1e-3, 0.03) * (random.random() < 0.3)
    drift = 0.0 if shape in ("variance", "theta") else out * between(0.01, 0.08)
    width = between(1e-5, 2e-3)  # of the butterfly, in the logarithm of spot
    short = width * between(2, 20)
    reach = {
        "crossing": abs(drift) * expiry * random.uniform(0.05, 0.95) + gap * random.random(),
        "start": abs(drift) * expiry + np.log1p(out * gap) * out + short,
    }.get(shape, np.log1p(out * gap) * out + short)
    if shape == "expiry":
        drift = -drift
    strike = levels[out] * np.exp(out * max(reach, 3 * width))
    low_v = between(1e-3, 0.02) if shape == "expiry" and random.random() < 0.5 else 0.0
    box = {"v": [low_v, 0.0 if shape == "theta" else between(0.03, 0.5)], "gap": gap}
    if shape != "expiry" or random.random() < 0.5:
        box |= (
            {"kappa": [0.0, 2.0]}
            if random.random() < 0.2 and shape != "theta"
            else {"theta": [0.0, 0.06]}
        )
    box |= {"rho": [-0.8, -0.2]} if random.random() < 0.3 else {}
    option = {"type": kind, "maturity": years}
    option["barrier"] = [levels[-1], levels[1]] if kind.startswith("double") else levels[out]
    option |= {"payout": 5.0, "paid": "maturity"} if "touch" in kind else {"strike": 100.0}
    own = "put" if kind.endswith("put") else "call"
    rows = [(own, years, 100.0)]
    rows += [("call" if up else "put", expiry, strike * (1 + k * width)) for k in range(-2, 3)]
    rows += [(rows[-1][0], years, levels[out])]
    hedge = pd.DataFrame([*rows, ("cash", years, 0.0)], columns=["type", "maturity", "strike"])
    case = superhedge.load_case(
        {
            "option": option,
            "market": {"spot": 100.0, "rate": 0.03, "dividend": 0.03 - drift},
            "heston": dict(v=0.02, kappa=1.5, theta=0.04, sigma=between(0.05, 1.5), rho=-0.5),  # noqa: C408
            "uncertainty": box,
            "hedge": {
                "instruments": hedge[:-1].to_dict("records"),
                "cash": True,
                "side": "super" if side > 0 else "sub",
            },
        }
    )
    problem = case.setting().problem()
    # The rest of the portfolio covers the contract, with some room.
    vanilla = "touch" not in kind and (side > 0 or "-in " in kind)
    cash = 5.0 * ("touch" in kind and side > 0) - 60.0 * (vanilla and side < 0 and "-in " in kind)
    # The option at the barrier puts lower and wider minima elsewhere, which draw a search away.
    base = np.array(
        [vanilla, *[0] * 5, side * between(1e-3, 0.3), cash + side * between(2e-3, 0.3)]
    )
    # A difference of two butterflies has next to no tails.
    fly = side * np.array([0, *([0, -1, 2, -1, 0] if seed % 2 else [1, -4, 6, -4, 1]), 0, 0]) * 1.0
    fly *= 1 if seed % 2 else random.choice([-1, 1])
    points = _candidates(problem.domain, strike, drift, expiry, random)
    terms = problem.terms(points)
    fly *= 1 if (-side * terms.a @ fly).max() > 1e-6 else -1
    room, loss = side * (terms.a @ base - terms.b), -side * (terms.a @ fly)
    at = np.where(loss > 1e-7, loss / room, 0).argmax()  # Less would be the pricer's noise.
    if loss[at] <= 1e-7 or room.min() <= 0:
        return plant(seed, attempt + 1)
    depth = float(max(between(0.02, 0.5) * min(room[at], 2.0), 1e-3))
    weights = base + fly * (room[at] + depth) / loss[at]
    about = {"contract": kind, "shape": shape, "side": side, "gap": gap > 0}
    return case, hedge.assign(weight=weights), -depth, about


def _candidates(domain, strike, drift, expiry, random):
    """Scenarios on every scale near the faces, and where the forward is the strike."""
    box = random.integers(len(domain), size=6000)
    low, high = domain.low[box], domain.high[box]
    share = 10 ** random.uniform(-12, 0, low.shape) * (random.random(low.shape) < 0.5)
    from_high = random.random(low.shape) < [0.5, 0.5, 0, 0, 0, 0.5, 0.5]
    points = np.where(from_high, high - share * (high - low), low + share * (high - low))
    if drift:
        points[::3, 0] = expiry - np.log(strike / points[::3, 1]) / drift
    return points.clip(low, high)


def trial(seed, seconds=60):
    """The bound gets no hint from a search."""
    case, hedge, slack, about = plant(seed)
    held, searched = load_portfolio(case, hedge), superhedge.verify(case, hedge, effort=1)
    decision = Decision.of(held.setting.problem(), held.weights)
    found = certify(decision, None, 1e-6, held.setting.today[:0], seconds)
    return about | {
        "seed": seed,
        "dip": slack,
        "status": searched.status,
        "shallow": searched.worst_slack > 0.99 * slack,
        "event": searched.worst_scenario["event"],
        "certified": found.certified,
        "bound": found.bound,
        "bound_above": found.bound is not None and found.bound > slack + 1e-6,
        "seconds": round(found.seconds, 2),
    }
