"""Orders, changes and marks of a deal whose barrier is watched at given times."""

import datetime
import math

import pandas as pd
import pytest
from reference import black_call

import superhedge
from superhedge import InputError
from superhedge.desk.orders import solved_and_saved

pytestmark = pytest.mark.slow
START, MARCH, END = (datetime.date(2026, *x) for x in ((1, 2), (3, 20), (6, 19)))
FEBRUARY, MIDWAY = datetime.date(2026, 2, 13), datetime.date(2026, 3, 27)


def chain(day, spot):
    """At 20% volatility. The options of March settle in the morning."""
    rows = []
    for expiry in (x for x in (MARCH, datetime.date(2026, 4, 17), END) if x > day):
        for strike in range(90, 130, 5):
            call = black_call(spot, strike, 0.04 * (expiry - day).days / 365)
            for kind, price in (("call", call), ("put", call - spot + strike)):
                settlement = "AM" if expiry == MARCH else "PM"
                rows.append(
                    (
                        day,
                        spot,
                        expiry,
                        kind,
                        strike,
                        max(price - 0.01, 0),
                        price + 0.01,
                        settlement,
                    )
                )
    columns = ["date", "spot", "expiry", "type", "strike", "bid", "ask", "settlement"]
    return superhedge.read_chain(pd.DataFrame(rows, columns=columns))


def deal(monitoring, day=START):
    terms = {"type": "up-and-out call", "strike": 100, "barrier": 110, "maturity": END}
    return {
        "option": terms | {"monitoring": monitoring},
        "chain": {"file": chain(day, 100)},
        "market": {"rate": 0, "dividend": 0},
        "heston": {"v": 0.04, "kappa": 1, "theta": 0.04, "sigma": 0, "rho": 0},
        "uncertainty": {"gap": 0.01},
        "hedge": {"bounds": [-10, 10], "cash": True},
        "trade": {"units": 10_000, "multiplier": 100},
    }


def sold(case, folder, **position):
    loaded = superhedge.load_case(case, {f"trade.{k}": x for k, x in position.items()})
    solved_and_saved(loaded, folder, False, False, None)
    return folder


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    return {x: sold(deal(x), folder / str(x)) for x in ("close", "continuous", 2)}


def position(*rows, columns=("type", "expiry", "strike", "quantity", "series")):
    return pd.DataFrame(rows, columns=list(columns))


def test_no_order_sells_what_settles_in_the_morning(runs):
    def march(run):
        return pd.read_csv(run / "position.csv").query("expiry == '2026-03-20'")["quantity"]

    assert (march(runs["close"]) >= 0).all() and (march(runs["continuous"]) < 0).any()


def test_a_change_buys_back_what_settles_in_the_morning(runs):
    found = superhedge.trades(deal("close"), position=runs["continuous"] / "position.csv")
    assert (found.position.query("expiry == '2026-03-20'")["quantity"] >= 0).all()


@pytest.mark.parametrize("with_columns", [True, False])
def test_a_change_keeps_the_dates_of_the_sale(runs, tmp_path, with_columns):
    held = runs[2] / "position.csv"
    if not with_columns:  # As an earlier release wrote it.
        held = sold(deal(2), tmp_path / "first") / "position.csv"
        pd.read_csv(held).drop(columns=["deal_date", "deal_observations"]).to_csv(held, index=False)
    later = sold(deal(2, FEBRUARY), tmp_path / "later", position=held)
    assert superhedge.mark(later, chain(MIDWAY, 112)).hit_date == MIDWAY
    again = superhedge.load_case(deal(2, MARCH), {"trade.position": later / "position.csv"})
    assert again.tables.option.monitoring == [7 / 365, 91 / 365]


def test_a_change_whose_dates_are_unknown_is_refused():
    held = position(("call", END, 100, 100, "PM"))
    with pytest.raises(InputError, match=r"option.monitoring: .* list the deal's dates"):
        superhedge.trades(deal(2, FEBRUARY), position=held)
    assert superhedge.trades(deal([MIDWAY, END], FEBRUARY), position=held).certified


@pytest.mark.parametrize(
    ("monitoring", "day", "spot", "settled", "is_hit"),
    [
        ("close", MARCH, 108, 110.5, False),
        ("close", MARCH, 111, 109, True),
        ("close", MIDWAY, 108, 110.5, False),
        ("continuous", MARCH, 111, 109, True),
        ("continuous", MARCH, 108, 110.5, True),
    ],
)
def test_a_morning_settlement_is_no_close(runs, monitoring, day, spot, settled, is_hit):
    held = position(("call", MARCH, 110, -6, "AM"), ("call", END, 100, 100, "PM"))
    found = superhedge.mark(
        runs[monitoring], chain(day, spot), position=held, settled={MARCH: settled}
    )
    assert found.hit_date == (MARCH if is_hit else None)
    assert found.legs["value"].iloc[0] == pytest.approx(-600 * max(settled - 110, 0))


def test_a_close_is_no_morning_settlement(runs):
    held = position(("call", MARCH, 110, 6, "AM"))
    found = superhedge.mark(runs["close"], chain(MARCH, 108), position=held)
    assert list(found.legs["source"]) == ["unknown"]


def test_a_stated_spot_decides_the_hit_and_todays_set(runs):
    found = superhedge.mark(runs["continuous"], chain(MARCH, 111), overrides={"market.spot": 109.9})
    assert found.status == "live" and math.isfinite(found.worst_slack_today)
