"""Orders for a book: net, whole, certified, and only the difference when a deal is added."""

import numpy as np
import pages
import pandas as pd
import pytest
import samples

import superhedge
from superhedge.errors import InputError

DATA = samples.ROOT / "data"
DEALS = pd.read_csv(DATA / "example-book.csv")
CONTRACT = ["type", "expiry", "strike"]
pytestmark = pytest.mark.slow


def terms(book=DEALS, **trade):
    chain = {"file": DATA / "example-chain.csv"}
    return {"book": book, "chain": chain, "trade": {"multiplier": 100} | trade}


def net(position):
    return position[position["type"] != "cash"].groupby(CONTRACT)["quantity"].sum()


def signed(orders):
    options = orders[orders["type"] != "cash"]
    sizes = np.where(options["side"] == "buy", 1, -1) * options["quantity"].astype(float)
    return net(options.assign(quantity=sizes))


@pytest.fixture(scope="module")
def found():
    return superhedge.trades(terms())


def test_orders_are_net_whole_and_certified(found):
    position = found.position
    options = position[position["type"] != "cash"]
    assert found.certified
    assert set(options["sold_at"].dropna()) == {"85", "120"}
    assert (options["quantity"] % 1 == 0).all()
    assert net(position).loc[lambda x: x != 0].to_dict() == signed(found.orders).to_dict()
    assert position["amount"].sum() == pytest.approx(found.cost, abs=0.1)
    assert found.unrounded_cost <= found.cost < found.model_free_cost


def test_the_position_passes_a_check_of_its_own(found):
    assert superhedge.verify(terms(), found.position, seed=1).holds
    fewer = found.position
    fewer.loc[fewer["quantity"].where(fewer["type"] != "cash").idxmax(), "quantity"] -= 5
    assert not superhedge.verify(terms(), fewer, effort=1).holds


def test_no_path_ends_short_inside_the_set(found):
    paths = superhedge.simulate(found, paths=4000).paths
    assert (paths["hits"] > 0).any()
    assert paths.loc[paths["inside"], "least"].min() >= -found.rounded.tolerance


def test_a_position_that_still_covers_is_left_alone(found):
    again = superhedge.trades(terms(), position=found.position)
    assert again.orders.empty
    assert net(again.position).to_dict() == net(found.position).to_dict()


def test_a_new_deal_trades_only_the_difference(found):
    new = {"type": "put", "strike": 95, "maturity": "2026-06-19", "quantity": 20_000}
    more = superhedge.trades(
        terms(pd.concat([DEALS, pd.DataFrame([new])])), position=found.position
    )
    assert more.certified
    assert signed(more.orders)["put", "2026-06-19", 95.0] == pytest.approx(200, abs=2)
    assert signed(more.orders).abs().sum() < 200 + 0.2 * signed(found.orders).abs().sum()
    after = net(found.position).add(signed(more.orders), fill_value=0)
    assert after[after != 0].to_dict() == net(more.position).loc[lambda x: x != 0].to_dict()
    assert more.position["amount"].sum() == pytest.approx(found.cost + more.cost, abs=0.2)


def test_a_limit_on_legs_counts_the_net_orders(found):
    few = superhedge.trades(terms(max_legs=found.legs - 5), certify=False)
    assert few.legs <= found.legs - 5
    assert few.rounded.holds


def test_a_given_hedge_keeps_its_shape(found):
    given = found.run.hedge
    rounded = superhedge.trades(found.case, given, certify=False)
    keys = ["type", "maturity", "strike", "sold_at"]
    both = given.merge(rounded.hedge, "outer", keys).query("type != 'cash'").fillna(0)
    assert (both["weight_x"] - both["weight_y"]).abs().max() <= 100 + 1e-6
    assert superhedge.verify(rounded, effort=1).holds


def test_the_orders_meet_an_edited_master():
    master = {"solve.master": str(samples.ROOT / "models/examples/vega_band.py")}
    band = {"parameters.vega_low": -1.0, "parameters.vega_high": 1.0}
    found = superhedge.trades(terms(), overrides=master | band, certify=False)
    setting = found.case.book_setting()
    vegas = pd.DataFrame(vars(setting.listed)).assign(vega=setting.net.greeks["vega"])
    held = found.hedge.merge(vegas, on=["type", "maturity", "strike"])
    assert abs(held["weight"] @ held["vega"]) <= 1.001 * setting.size


def test_a_currency_spread_on_one_barrier_costs_less_than_its_legs():
    sheet = {"file": DATA / "currency-sheet.csv", "delta": "spot"}
    deal = {"type": "up-and-out call", "barrier": 1.16, "maturity": "6m"}
    book = [deal | {"strike": 1.10, "quantity": 1e7}, deal | {"strike": 1.13, "quantity": -1e7}]
    both = superhedge.trades({"book": book, "chain": sheet})
    alone = [superhedge.solve({"book": [one], "chain": sheet}).cost for one in book]
    assert both.certified
    assert superhedge.price(both.case).price < both.cost < 0.9 * sum(alone)


def test_a_book_that_is_too_small_for_a_contract_is_refused():
    with pytest.raises(InputError, match="too few for one contract"):
        superhedge.trades(terms(DEALS.assign(quantity=DEALS["quantity"] / 1e5)))


def test_the_page_runs(cli):
    *_, again = pages.run_page("books.md", cli)
    assert "The position still covers the book" in again
