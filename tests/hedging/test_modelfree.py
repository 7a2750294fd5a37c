"""The model-free hedge, against closed forms and payoffs along paths."""

import itertools
import math

import numpy as np
import pytest
import reference
import samples

import superhedge
from superhedge.hedging.model_free import model_free_cost, model_free_weights

STRIKES = range(70, 145, 5)


def quote(kind, strike, maturity=1.0):
    """Black-Scholes at 20% volatility, with a spread."""
    share, bond = 100 * math.exp(-0.01 * maturity), strike * math.exp(-0.03 * maturity)
    mid = reference.black_call(share, bond, 0.04 * maturity) - (kind == "put") * (share - bond)
    terms = {"type": kind, "maturity": maturity, "strike": strike}
    return terms | {"bid": 0.99 * mid, "ask": 1.01 * mid}


def setting(rows, option, **hedge):
    case = samples.small(option=option, hedge={"instruments": rows} | hedge)
    return superhedge.load_case(case).setting()


@pytest.mark.parametrize(
    ("kind", "barrier", "far"), [("up-and-out call", 120, 130), ("down-and-out put", 85, 80)]
)
def test_three_strikes_give_the_closed_form(kind, barrier, far):
    """One option at the strike; the barrier's leg takes the payoff to zero at the far strike."""
    rows = [quote(kind.split()[1], strike) for strike in (100, barrier, far)]
    found = setting(rows, {"type": kind, "barrier": barrier})
    last = (barrier - 100) / (far - barrier)
    assert model_free_weights(found) == pytest.approx([1, -1 - last, last])
    paid = rows[0]["ask"] - (1 + last) * rows[1]["bid"] + last * rows[2]["ask"]
    assert model_free_cost(found) == pytest.approx(paid)


def test_a_knock_in_needs_the_vanilla():
    """After a hit, spot may end anywhere; what expires early is no help."""
    option = {"type": "up-and-in call", "barrier": 120}
    rows = [quote("call", 100), quote("call", 120), quote("call", 120, 0.5)]
    assert model_free_weights(setting(rows, option)) == pytest.approx([1, 0, 0])


@pytest.mark.parametrize("side", ["super", "sub"])
@pytest.mark.parametrize("kind", samples.TYPES)
def test_every_path_is_covered_and_some_path_just(kind, side):
    up, knocks_in, rebate = kind.startswith("up"), "-in" in kind, 1.5
    barrier, sign = 120 if up else 85, 1 if side == "super" else -1
    rows = [quote(*terms) for terms in itertools.product(("call", "put"), STRIKES)]
    option = {"type": kind, "barrier": barrier, "rebate": rebate}
    found = setting(rows, option, cash=True, side=side)
    held, weights = found.instruments, model_free_weights(found)

    def payoff(kind, strike, spot):
        return {"call": max(spot - strike, 0), "put": max(strike - spot, 0), "cash": 1}[kind]

    spare = []
    for hit, spot in itertools.product([None, 0, 0.5, 1], [*np.arange(0, 200, 2.5), 1e4]):
        if hit is None and (spot > barrier if up else spot < barrier):
            continue
        owed = payoff(kind.split()[1], 100, spot)
        if knocks_in == (hit is None):
            owed = rebate if knocks_in else rebate * math.exp(0.03 * (1 - hit))
        legs = zip(weights, held.type, held.strike, strict=True)
        spare.append(sign * (sum(w * payoff(*terms, spot) for w, *terms in legs) - owed))
    assert min(spare) == pytest.approx(0, abs=1e-6)


def test_none_without_quotes_or_within_the_bounds():
    assert model_free_cost(superhedge.load_case(samples.small()).setting()) is None
    rows = [quote("call", 100), quote("call", 120)]
    assert model_free_cost(setting(rows, {}, bounds=[-0.5, 0.5])) is None


def test_the_2019_chain():
    found = superhedge.load_case(samples.path("spx-full-chain")).setting()
    weights = model_free_weights(found)
    legs = dict(zip(found.instruments.strike[weights != 0], weights[weights != 0], strict=True))
    assert legs == pytest.approx({2850: 1, 3200: -17 / 3, 3275: 14 / 3})
    assert model_free_cost(found) == pytest.approx(101.433, abs=1e-3)
