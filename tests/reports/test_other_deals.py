"""Deals with a European or a stepping barrier, with any payoff, or with no barrier at all."""

import functools
import html
import math
import re

import pandas as pd
import pytest
from made_up_books import book, deal

import superhedge
from superhedge.analysis import greeks
from superhedge.files import to_toml
from superhedge.reports import plots
from superhedge.reports.findings import gather
from superhedge.reports.page import render

DIGITAL = [[100, 0], [100, 5]]
DEALS = {
    "plain": deal("put", None, strike=97),
    "plain, between expiries": deal("call", None, maturity=0.4),
    "European": deal("down-and-in put", 88, monitoring="maturity"),
    "digital": deal("payoff", None, strike=None, payoff=DIGITAL),
    "stepping": deal("up-and-out call", {"0.2": 120, "0.5": 110}, rebate=1),
    "knock-out payoff": deal("up-and-out payoff", 115, strike=None, payoff=DIGITAL),
    "knock-in payoff": deal("down-and-in payoff", 90, strike=None, payoff=[[95, 5], [95, 0]]),
}


def alone(name, **tables):
    case = book(**tables)
    del case["book"]
    quotes = pd.read_csv(case["hedge"]["instruments"])
    if DEALS[name].get("barrier") and "monitoring" not in DEALS[name]:  # Definition 2.1
        far = "strike >= 120" if DEALS[name]["type"].startswith("up") else "strike <= 90"
        case["hedge"]["instruments"] = quotes.query(f"maturity == 0.5 or {far}").to_dict("records")
    return case | {"option": {key: x for key, x in DEALS[name].items() if key != "quantity"}}


@functools.cache
def gathered(name):
    return gather(superhedge.solve(alone(name)), None, 20_000, 0)


@pytest.mark.slow
@pytest.mark.parametrize("name", DEALS)
def test_its_paths_agree_with_its_price_and_never_end_short(name):
    found = gathered(name)
    paths = found.simulation
    assert abs(paths.option_value - found.fair.price) < 4 * paths.option_value_error
    assert paths.summary["worst_surplus_inside"]["hedge"] >= -found.tolerance
    assert list(paths.summary.index) == ["hedge"]
    assert not any("too few" in x for x in paths.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("name", DEALS)
def test_its_page_speaks_of_hits_only_if_there_can_be_one(name):
    found = gathered(name)
    text = html.unescape(re.sub("<[^>]*>", " ", render(found, plots.draw(found))))
    can_be_hit = found.setting.option.can_be_hit
    assert "The hedge holds" in text
    assert "pricer" not in text
    assert not re.search(r"\bnan\b", text)
    assert ("If spot gaps" in text) == ("Loss at a 3% jump" in text) == can_be_hit
    assert ("no model is needed" in text) == (name in ("plain", "European", "digital"))


@pytest.mark.slow
def test_a_gap_is_measured_from_the_level_that_holds():
    for gap in gathered("stepping").gaps:
        level = 120 if gap.scenario["t"] <= 0.2 else 110
        assert gap.scenario["spot"] == pytest.approx(level * (1 + gap.share))
    assert min(gap.worst for gap in gathered("stepping").gaps) < 0
    assert math.isnan(gathered("stepping").exposure.greeks["option"]["parallel_vega"])


def test_a_digital_has_the_greeks_of_black_and_scholes():
    case = alone("digital", heston={"sigma": 0.0}, market={"rate": 0.0, "dividend": 0.0})
    found = greeks.of_option(superhedge.load_case(case).setting(), 1.0)
    deviation = 0.2 * math.sqrt(0.5)
    d1 = deviation / 2
    density = 5 * math.exp(-(d1**2) / 2) / math.sqrt(2 * math.pi)
    assert found["delta"] == pytest.approx(density / (100 * deviation), rel=1e-3)
    assert found["gamma"] == pytest.approx(-density * d1 / (100 * deviation) ** 2, rel=1e-2)
    assert found["parallel_vega"] == pytest.approx(-density * d1 / 0.2, rel=1e-2)


@pytest.mark.slow
def test_all_of_them_in_one_book():
    case = book(*(one | {"quantity": (-1) ** k} for k, one in enumerate(DEALS.values())))
    found = superhedge.simulate(case, superhedge.solve(case))
    fair = superhedge.price(case).deals
    assert (abs(found.deals["value"] - fair["value"]) < 4 * found.deals["value_error"]).all()
    inside = found.paths[found.paths["inside"]]
    assert (inside["hits"] > 1).sum() > 100
    assert inside["least"].min() >= -1e-4


def test_the_price_of_a_european_barrier_has_one_observation(cli, tmp_path):
    (tmp_path / "case.toml").write_text(to_toml(alone("European")))
    assert re.search(r"Observations\s+1, at maturity", cli("price", "case.toml").out)
