"""Every route to orders answers to the case's master, and a position means what it says."""

import numpy as np
import pandas as pd
import pytest
import samples
from pyomo.core import Binary, Var
from reference import black_call

import superhedge
from superhedge import InputError
from superhedge.cases.portfolios.positions import read_position
from superhedge.modeling import shipped_model

STRIKES = 100, 110, 115
PRICES = np.array([black_call(100, strike, 0.02) for strike in STRIKES])


def deal(master="socp", quoted=False, **hedge):
    rows = [{"maturity": 0.5, "strike": strike} for strike in STRIKES]
    if quoted:
        rows = [x | {"bid": p - 0.01, "ask": p + 0.01} for x, p in zip(rows, PRICES, strict=True)]
    return {
        "option": {"type": "up-and-out call", "strike": 100, "barrier": 110, "maturity": 0.5},
        "market": {"spot": 100, "rate": 0},
        "heston": {"v": 0.04, "kappa": 1, "theta": 0.04, "sigma": 0, "rho": 0},
        "hedge": {"cash": True, "instruments": rows, **hedge},
        "solve": {"master": master},
        "trade": {"units": 1000, "multiplier": 100},
    }


def given(*weights):
    return pd.DataFrame({"type": "call", "maturity": 0.5, "strike": STRIKES, "weight": weights})


def with_limit(least):
    model = shipped_model("master_socp")
    model.Constraint(model.instruments)(lambda m, i: m.weight[i] >= least)
    return model


def with_reserve(amount, in_lots=False):
    """At each hit, that much is left. A binary variable keeps it from choosing the legs."""
    model = shipped_model("master_socp")

    @model.Constraint(model.scenarios)
    def reserve(m, k):
        return sum(m.price[k, i] * m.weight[i] for i in m.live[k]) >= amount

    if in_lots:
        model.flag = Var(within=Binary)
        model.Constraint()(lambda m: m.weight[1] <= 50 * m.flag)
    return model


def least_at_a_hit(found):
    weights = found.hedge["weight"].to_numpy()
    variances = np.linspace(1e-9, 0.02, 200)
    prices = [[*(black_call(110, k, x) for k in STRIKES), 1] for x in variances]
    return (np.array(prices) @ weights).min()


def test_rounding_keeps_a_limit_of_the_master():
    found = superhedge.trades(deal(with_limit(-1.25)), given(1, -1.25, -1.074207))
    assert found.certified and found.hedge["weight"].min() >= -1.25


def test_rounding_keeps_a_bound_of_the_case():
    found = superhedge.trades(deal(bounds=[-1.25, 5]), given(1, -1.25, -1.074207))
    assert found.hedge["weight"].min() >= -1.25


def test_a_hedge_far_past_the_limit_is_refused():
    with pytest.raises(InputError, match=r"breaks a constraint of .* on the weights"):
        superhedge.trades(deal(with_limit(-1.25)), given(1, -1.7, 0))


@pytest.mark.parametrize("quoted", [False, True])
def test_a_given_hedge_is_ordered_with_the_reserve(quoted):
    """With quotes, the model-free hedge is cheaper than this one, and has no reserve."""
    found = superhedge.trades(deal(with_reserve(3), quoted), given(1, -1.611216, 0))
    assert found.certified and least_at_a_hit(found) >= 3 - 2e-4


def test_the_fallback_for_an_integer_master_is_checked_too():
    pytest.importorskip("pyscipopt")
    case = deal(with_reserve(1, in_lots=True))
    case["solve"]["solver"] = "scip"
    found = superhedge.trades(case)
    assert any("cannot choose the orders" in text for text in found.warnings)
    assert found.certified and least_at_a_hit(found) >= 1 - 2e-4


def test_orders_that_cash_cannot_mend_are_refused():
    model = shipped_model("master_socp")

    @model.Constraint(model.scenarios)
    def options_alone(m, k):
        return sum(m.price[k, i] * m.weight[i] for i in m.live[k] if m.kind[i] != "cash") >= 0

    with pytest.raises(InputError, match="short of `options_alone`"):
        superhedge.trades(deal(model), given(1, -3, 0))


def test_a_position_that_covers_is_changed_if_the_master_forbids_it():
    held = superhedge.trades(deal()).position
    assert held["quantity"].min() < -12.5
    assert superhedge.trades(deal(), position=held).legs == 0
    assert superhedge.trades(deal(with_limit(-1.25)), position=held).hedge["weight"].min() >= -1.25


def held(*rows):
    return pd.DataFrame(rows, columns=["type", "expiry", "strike", "quantity"])


def test_held_before_is_the_cash_of_the_file_beside_a_forward():
    before = held(("call", 0.5, 100, 10), ("forward", 0.5, 104, -2), ("cash", 0.5, None, 500))
    found = superhedge.trades(deal(forward=True), position=before)
    order = found.orders.query("type == 'cash'").iloc[0]
    change = order["quantity"] * (1 if order["side"] == "deposit" else -1)
    assert order["held_before"] == 500
    assert found.position.query("type == 'cash'")["quantity"].sum() == pytest.approx(500 + change)


def test_a_position_of_a_forward_and_cash_is_changed():
    before = held(("forward", 0.5, 104, 2), ("cash", 0.5, None, 500))
    assert superhedge.trades(deal(forward=True), position=before).certified


@pytest.mark.parametrize(
    "columns",
    [
        {"Side": ["buy", "sell"], "Quantity": [10, 5], "Paid": [900, 200]},
        {"Side": ["buy", "sell"], "Quantity": [10, 5], "Paid": [900, -200]},
        {"Side": ["long", "short"], "Quantity": [10, -5], "Paid": [900, 200]},
        {"Quantity": [10, -5], "Paid": [900, 200]},
        {"Long": [10, 0], "Short": [0, 5], "Paid": [900, 200]},
    ],
)
def test_a_sale_is_money_received(columns):
    rows = pd.DataFrame({"Type": "call", "Expiry": "2026-06-19", "Strike": [100, 110]} | columns)
    assert list(read_position(rows).rows["paid"]) == [900, -200]


def test_paid_with_the_signs_of_a_cash_flow_is_a_question():
    rows = {"Type": "call", "Expiry": "2026-06-19", "Strike": [100, 110], "Quantity": [10, 5]}
    with pytest.raises(InputError, match="contradicts the side"):
        read_position(pd.DataFrame(rows | {"Side": ["buy", "sell"], "Paid": [-900, 200]}))


@pytest.mark.parametrize("units", [12_000, 12_345])
def test_a_master_with_its_own_lots_gets_them_or_no_orders(units):
    pytest.importorskip("pyscipopt")
    lots = {"master": str(next(samples.ROOT.glob("models/**/whole_lots.py"))), "solver": "scip"}
    case = deal() | {"solve": lots, "trade": {"units": units, "multiplier": 100}}
    if units % 100:
        with pytest.raises(InputError, match=r"breaks a constraint of whole_lots\.py"):
            superhedge.trades(case)
        return
    found = superhedge.trades(case)
    assert any("whole_lots.py cannot choose the orders" in text for text in found.warnings)
    assert (found.orders.query("type == 'call'")["quantity"] % 120 == 0).all()
