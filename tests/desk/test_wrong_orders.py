"""Chains that would give wrong orders: mixed series, other multipliers and stale quotes."""

import datetime
from pathlib import Path

import pandas as pd
import pytest
from reference import shared

import superhedge
from superhedge import InputError, load_case, read_chain
from superhedge.cases.chain.candidates import pick
from superhedge.cases.origin import Origin
from superhedge.cases.schema import ChainTable
from superhedge.contracts.deal import Option
from superhedge.hedging.terms import Market

FIELD = Path(__file__).parents[1] / "data" / "field"
HESTON = {"v": 0.03, "kappa": 2, "theta": 0.05, "sigma": 0.6, "rho": -0.7}
TERMS = {"type": "up-and-out call", "strike": 5000, "barrier": 5600}


def plain():
    return pd.read_csv(FIELD / "multiplier_10.csv").drop(columns="multiplier")


def written(folder, *frames):
    pd.concat(frames).to_csv(folder / "chain.csv", index=False)
    return folder / "chain.csv"


def case(path, **keys):
    option = TERMS | {"maturity": datetime.date(2026, 12, 18)}
    model = {"heston": HESTON, "uncertainty": {"v": [0, 0.2]}}
    return load_case({"option": option, "chain": {"file": path, **keys}} | model)


def roots(found):
    return {symbol[:-15] for symbol in found.instruments.symbol if symbol}


def test_one_series_is_used_and_named():
    found = case(FIELD / "am_pm.csv")
    (root,) = roots(found)
    assert any(f"uses series {root} on 2026-12-18" in text for text in found.warnings)


@pytest.mark.parametrize("key", ["series", "root"])
@pytest.mark.parametrize("root", ["SPX", "SPXW"])
def test_a_chosen_series_keeps_all_its_quotes(key, root):
    found = case(FIELD / "am_pm.csv", **{key: root.lower()})
    assert (roots(found), found.warnings) == ({root}, ())
    assert found.instruments.is_option.sum() == 10 + 2 * 3


def test_an_unknown_series_lists_the_choices():
    with pytest.raises(InputError, match=r"chain.series: 'XSP' .* choose from SPX, SPXW"):
        superhedge.solve(case(FIELD / "am_pm.csv", series="XSP"))


@pytest.mark.parametrize(
    ("header", "first", "second", "name"),
    [
        ("root", "NDX", "NDXP", "NDXP"),
        ("Settlement Type", "A", "P", "P"),
        ("settlement", "AM", "PM", "pm"),
        ("settlement", "AM", "", "unnamed"),
        ("am_settlement", 1, 0, "PM"),
    ],
)
def test_a_column_tells_the_series(tmp_path, header, first, second, name):
    wide = plain().assign(ask=lambda rows: rows.bid + 1.5, **{header: second})
    path = written(tmp_path, plain().assign(**{header: first}), wide)
    found = case(path, series=name).instruments
    assert (found.ask - found.bid)[found.is_option] == pytest.approx([1.5] * 16)


def test_the_default_series_lists_the_barrier(tmp_path):
    many = plain().query("strike != 5600").assign(root="SPX")
    few = plain().query("strike in (5000, 5600, 5800) and expiry > '2026-08'").assign(root="SPXW")
    found = case(written(tmp_path, many, few))
    assert "SPXW on 2026-12-18, which has a strike at the barrier" in found.warnings[0]
    # July is listed by SPX alone, and September by both.
    assert found.instruments.strike[found.instruments.is_option].tolist() == [
        *(5800, 6000, 5600, 5800, 5000, 5600, 5800)
    ]


def test_a_clean_copy_keeps_series_and_multiplier(cli, tmp_path):
    both = (plain().assign(settlement=name, lot_size=25) for name in ("AM", "PM"))
    ran = cli("chain", written(tmp_path, *both), "--out", tmp_path / "clean.csv")
    assert ["Multiplier", "25"] in [line.replace(":", "").split() for line in ran.out.splitlines()]
    chain = read_chain(tmp_path / "clean.csv")
    assert {name: len(rows) for name, rows in chain.series.items()} == {"AM": 60, "PM": 60}
    assert (chain.multiplier, len(chain.quotes)) == (25, 60)


@pytest.mark.parametrize(
    ("header", "cell", "multiplier"),
    [
        ("multiplier", 10, 10),
        ("Contract Size", "1,000 shares", 1000),
        ("shares_per_contract", 0.1, 0.1),
        ("Lot Size", "75", 75),
        ("contractSize", "REGULAR", None),
        ("contract_size", -99, None),
    ],
)
def test_the_multiplier_is_read(tmp_path, header, cell, multiplier):
    chain = read_chain(written(tmp_path, plain().assign(**{header: cell})))
    assert (chain.multiplier, len(chain.quotes), chain.warnings) == (multiplier, 60, [])


@pytest.mark.parametrize(("usual", "other"), [(100, 10), ("REGULAR", "MINI")])
def test_other_multipliers_are_dropped_aloud(tmp_path, usual, other):
    minis = plain().head(7).assign(multiplier=other, bid=lambda rows: rows.bid + 0.1)
    chain = read_chain(written(tmp_path, minis, plain().assign(multiplier=usual)))
    assert chain.dropped == {"other multiplier": 7}
    assert sorted(chain.quotes.bid) == sorted(plain().bid)
    assert f"7 of {other}" in chain.warnings[0]


@pytest.mark.parametrize(("stated", "contracts"), [({}, 1000), ({"trade.multiplier": 50}, 200)])
def test_the_orders_use_the_chains_multiplier_unless_one_is_stated(stated, contracts):
    changes = {f"heston.{name}": x for name, x in HESTON.items()} | stated
    call = pd.DataFrame({"type": ["call"], "maturity": 196 / 365, "strike": 5000, "weight": 1})
    orders = superhedge.trades(FIELD / "multiplier_10.toml", call, overrides=changes).orders
    assert orders.quantity[orders.strike == 5000].tolist() == [contracts]


def test_a_stale_quote_is_named_and_not_traded():
    found = load_case(FIELD / "stale_quote.toml")
    assert found.warnings[0].endswith("are not traded: the 2026-12-18 call at 6000")
    assert "IDX261218C06000000" not in found.instruments.symbol
    assert found.instruments.is_option.sum() == 15


def test_a_market_supplies_the_forwards_that_calls_alone_do_not(tmp_path):
    calls = plain().query("type == 'C'").copy()
    stale = calls.expiry.eq("2026-09-18") & calls.strike.eq(6000)
    calls.loc[stale, ["bid", "ask"]] = 12, 12.5  # December's is offered at 9.59
    chain = read_chain(written(tmp_path, calls[stale | calls.expiry.eq("2026-12-18")]))
    given = chain, [(Option(**TERMS, maturity=196 / 365), Origin("case"))], ChainTable(file="")
    held, _, warnings = pick(*given, Market(spot=5000, rate=0.03, dividend=0.01))
    assert (held.strike == 6000).sum() == 1
    assert "allow an arbitrage" in warnings[0] and "call at 6000" in warnings[0]


def test_a_clean_download_loses_nothing():
    found = load_case(shared("cases/spx-terms.toml"), {"chain.min_open_interest": 0})
    assert not any("arbitrage" in text for text in found.warnings)
    final = found.instruments.maturity == found.tables.option.maturity
    assert {2850, 3200, 3275} <= set(found.instruments.strike[final])
