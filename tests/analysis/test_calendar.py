"""The calendar hedge against Hull's example and Black-Scholes closed forms."""

import csv
import math

import numpy as np
import pytest
import reference

import superhedge
from superhedge.analysis.calendar_hedge import calendar_hedge


def setting(option, market, heston, expiries):
    kind = "call" if option["type"].startswith("up") else "put"
    rows = [{"type": kind, "maturity": t, "strike": option["barrier"]} for t in expiries]
    tables = {"option": option, "market": market, "heston": heston, "hedge": {"instruments": rows}}
    return superhedge.load_case(tables).setting()


def flat(volatility):
    return {"v": volatility**2, "kappa": 0, "theta": 0, "sigma": 0, "rho": 0}


def hull(heston=None, **market):
    option = {"type": "up-and-out call", "strike": 50, "barrier": 60, "maturity": 0.75}
    market = {"spot": 50, "rate": 0.1} | market
    return setting(option, market, heston or flat(0.3), [0.25, 0.5, 0.75])


def cost(found):
    return found.setting.cost(found.weights)


def rows(name):
    with reference.shared(f"prices/{name}.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_hulls_example_as_printed():
    # Hull, Options, Futures, and Other Derivatives, section 26.17.
    found = calendar_hedge(hull())
    assert found.weights.round(2).tolist() == [1.0, -2.66, 0.97, 0.28]
    assert round(cost(found), 2) == 0.73


def test_hulls_portfolio():
    found = calendar_hedge(hull())
    held, values = found.setting.instruments, found.setting.quotes[0] * found.weights
    columns = ("strike", "T", "position_recomputed", "value_recomputed")
    expected = [[float(row[name]) for name in columns] for row in rows("hull_dek_portfolio")]
    table = np.column_stack([held.strike, held.maturity, found.weights, values])
    assert table == pytest.approx(np.array(expected), abs=1e-6)


def test_hulls_convergence():
    *finite, limit = rows("hull_dek_convergence")
    for row in finite:
        found = calendar_hedge(hull(), round(float(row["matching_points"])))
        assert cost(found) == pytest.approx(float(row["value_recomputed"]), abs=1e-6)
    coarse, fine = (cost(calendar_hedge(hull(), dates)) for dates in (100, 200))
    assert 2 * fine - coarse == pytest.approx(float(limit["value_recomputed"]), abs=1e-4)


def test_every_barrier_type_converges_to_its_closed_form():
    seen = set()
    for row in rows("bs_barrier_haug"):
        number = {
            k: float(x) for k, x in row.items() if k not in ("barrier_type", "type", "source")
        }
        if number["spot"] == number["barrier"]:
            continue
        kind = f"{row['barrier_type'].replace('In', ' in').replace('Out', ' out')} {row['type']}"
        option = {name: number[name] for name in ("strike", "barrier", "rebate")}
        option |= {"type": kind, "maturity": number["T"]}
        market = {"spot": number["spot"], "rate": number["r"], "dividend": number["q"]}
        case = setting(option, market, flat(number["vol"]), [number["T"]])
        coarse, fine = (cost(calendar_hedge(case, dates)) for dates in (30, 60))
        assert 2 * fine - coarse == pytest.approx(number["price"], abs=5e-3), row
        seen.add(kind)
    assert len(seen) == 8


def test_under_heston_it_matches_at_the_expected_variance():
    heston = {"v": 0.09, "kappa": 2.0, "theta": 0.03, "sigma": 0.5, "rho": -0.6}
    found = calendar_hedge(hull(heston))
    held = found.setting.instruments
    for t in (0.0, 0.25, 0.5):
        model = (0.03 + 0.06 * math.exp(-2 * t), 2.0, 0.03, 0.5, -0.6)
        prices = [
            reference.heston_price(True, strike, maturity - t, 60, *model, 0.1, 0.0)
            for strike, maturity in zip(held.strike, held.maturity, strict=True)
        ]
        assert prices @ found.weights == pytest.approx(0, abs=1e-6)


def test_dates_that_no_option_can_match_are_named():
    found = calendar_hedge(hull(flat(0.0), dividend=0.2))
    assert found.unmatched == [0.0, 0.25, 0.5]
    assert found.weights.tolist() == [1, 0, 0, 0]
