import html
import json
import math
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import reference
import samples

import superhedge
from superhedge.analysis import stress
from superhedge.analysis.ordered import read_orders
from superhedge.analysis.portfolio import load_portfolio
from superhedge.reports import plots
from superhedge.reports.findings import gather
from superhedge.reports.page import render

RELEASED = samples.ROOT / "tests" / "data" / "release-13564eb" / "trades"
FIRST = "119,call,2026-06-19,120.0,0.19,2261.0"


def gathered(folder, paths=300):
    found = gather(superhedge.load_run(folder), None, paths, 0)
    return found, html.unescape(re.sub("<[^>]*>", " ", render(found, {})))


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def quoted(**tables):
    case = samples.book(8, trade={"units": 20_000, "multiplier": 100}, **tables)
    case["market"]["date"] = "2026-01-02"
    return case


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "old")


@pytest.mark.slow
def test_an_earlier_release_gets_the_report_of_its_orders(old):
    (found, text), orders = gathered(old), pd.read_csv(old / "trades.csv")
    paid, units = orders.amount.sum(), 5e6 / found.setting.market.spot
    assert re.search(rf"Cost\s+{paid:,.2f}", text) and "The hedge holds" in text
    assert re.search(rf"Fair value\s+{found.fair.price * units:,.2f}", text)
    assert len(re.findall("(buy|sell) call", text)) == 7 and "long call" not in text
    titles = ["Cost against", "The worst case", "If spot gaps", "Orders", "Simulated", "Inputs"]
    places = [text.index(x) for x in [*titles, "robustness, before rounding"]]
    assert places == sorted(places) and "2026-12-18" in text and " years" not in text
    assert found.simulation.summary.cost["hedge"] * units == pytest.approx(paid, abs=0.02)
    drawn = plots.draw(found)
    assert drawn["cost"].axes[0].patches[1].get_width() == pytest.approx(paid)
    assert drawn["payoff"].axes[0].lines[1].get_ydata().max() == pytest.approx(20 * units)
    # 5% past the barrier on the last day, the calls pay what their strikes say.
    last = orders.query("expiry == '2026-12-18'")
    each = np.where(last.type == "cash", 1, 100 * (126 - last.strike))
    pays = (each * last.quantity * np.where(last.side == "sell", -1, 1)).sum()
    assert found.gaps[3].worst * units == pytest.approx(pays, abs=0.02)
    top = text[: text.index("The worst case")]
    loss = re.search(r"Loss at a 5% jump\s+(\S+)", top)[1]
    assert float(loss.replace(",", "")) == pytest.approx(-pays, abs=0.02)
    legs = orders.query("type != 'cash'")
    assert re.search(rf"Gross position\s+{100 * legs.quantity.sum() / units:.3g}\s", top)
    chain = pd.read_csv(samples.ROOT / "data" / "example-chain.csv", skiprows=1)
    legs = legs.merge(chain, on="symbol")
    assert re.search(rf"sell out\s+{50 * legs.quantity @ (legs.ask - legs.bid):,.2f}", top)
    delta = found.exposure.greeks["net"]["delta"]
    assert re.search(rf"Net: hedge less option\s+{delta:,.2f}", top)


@pytest.mark.slow
def test_orders_that_are_no_hedge_are_not_saved_by_the_solve(old):
    weights = pd.read_csv(old / "rounded-hedge.csv")
    weights.loc[(weights.strike == 125) & (weights.weight != 0), "weight"] /= 2
    weights.to_csv(old / "rounded-hedge.csv", index=False)
    edit(
        old / "trades.csv",
        "3814,call,2026-12-18,125.0,0.63,240282",
        "1907,call,2026-12-18,125.0,0.63,120141",
    )
    found, text = gathered(old)
    assert found.result.status == "optimal"
    assert "These orders are NOT a hedge" in text and "holds" not in text


@pytest.mark.parametrize(
    ("name", "before", "after", "words"),
    [
        ("trades.csv", FIRST, "100,call,2026-06-19,120.0,0.19,1900", "line 2.*100 of.*119"),
        ("trades.csv", "buy,119", "sell,119", "not the run's quote"),
        ("trades.csv", "2261.0", "2000", "the amount is 2,000.00"),
        ("trades.csv", "2026-06-19", "2026-06-20", "not in the run's case"),
        ("trades.csv", f"DEMO260619C00120000,buy,{FIRST}\n", "", "leaves 0 of"),
        ("trades.csv", ",amount", ",sum", "no column `amount`"),
        ("rounded-hedge.csv", "122.5,0.0", "122.5,0.5", "rounded-hedge.csv holds 250"),
    ],
)  # fmt: skip
def test_edited_orders_are_refused(old, name, before, after, words):
    edit(old / name, before, after)
    with pytest.raises(superhedge.InputError, match=words):
        superhedge.report(old)


def test_a_missing_or_damaged_file_is_named(old):
    (old / "orders.json").write_text(json.dumps({"units": "many"}))
    with pytest.raises(superhedge.InputError, match=r"orders\.json: damaged: units"):
        read_orders(superhedge.load_run(old))
    (old / "trades.csv").unlink()
    with pytest.raises(superhedge.InputError, match=r"trades\.csv: is missing"):
        read_orders(superhedge.load_run(old))


@pytest.mark.slow
def test_a_model_free_order_after_an_infeasible_solve(cli, tmp_path):
    case = quoted(model_error={"absolute": 50.0})
    assert cli("trades", samples.written(tmp_path, case), "--out", "run").code == 0
    found, text = gathered("run")
    assert found.result.status == "infeasible"
    assert "Model-free super-hedge" in text and "The hedge holds, with no model" in text
    assert "No hedge exists" not in text and "outside the uncertainty set" not in text
    assert min(x.worst for x in found.gaps) >= -1e-9 and all(x.covered for x in found.gaps)
    assert list(plots.draw(found)) == ["cost", "payoff", "pnl"]


@pytest.mark.parametrize("kind", ["double-in call", "double-out put"])
def test_gaps_agree_with_black_scholes(kind):
    case = samples.exotic(
        kind,
        heston={"sigma": 0.0, "kappa": 0.0},
        hedge={"exit_spread": {"absolute": 0.05, "relative": 0.01}},
        uncertainty={"gap": 0.02, "v": [0.02, 0.09]},
    )
    case = superhedge.load_case(case)
    legs = [("call", 1, 118, -2), ("call", 0.5, 118, 1), ("put", 1, 85, -1), ("put", 1, 100, 1)]
    frame = pd.DataFrame(legs, columns=["type", "maturity", "strike", "weight"])

    def left(t, spot, v):
        def price(kind, years, strike):
            share, bond = spot * math.exp(-0.01 * years), strike * math.exp(-0.03 * years)
            return reference.black_call(share, bond, v * years) - (kind == "put") * (share - bond)

        alive = [(w, price(k, m - t, x)) for k, m, x, w in legs if m >= t]
        owed = price("call", 1 - t, 100) if "in" in kind else 0.5
        return sum(w * x - abs(w) * (0.05 + 0.01 * x) for w, x in alive) - owed

    gaps = stress.gaps(case, load_portfolio(case, frame))
    assert [x.spot for x in gaps] == pytest.approx(
        [84.15, 83.3, 82.45, 80.75, 76.5, 119.18, 120.36, 121.54, 123.9, 129.8]
    )
    assert [x.covered for x in gaps] == [True, True, False, False, False] * 2
    times = [*np.linspace(0, 1, 201), 0.5 + 1e-12]
    for gap in gaps:
        assert gap.today == pytest.approx(left(0, gap.spot, 0.04), abs=1e-6)
        least = min(left(t, gap.spot, v) for t in times for v in np.linspace(0.02, 0.09, 8))
        assert least - 0.01 < gap.worst < least + 1e-4


@pytest.mark.parametrize("market", [{}, samples.CURVED])
def test_paths_go_on_after_a_hit_for_what_is_held_to_maturity(market):
    case = samples.small(option={"type": "up-and-in call"}, market=market)
    vanilla = {"type": ["call"], "maturity": 1.0, "strike": 100, "weight": 1, "held_to": "maturity"}
    found = superhedge.simulate(case, pd.DataFrame(vanilla), paths=40_000)
    paths = found.paths
    assert (paths.hedge[paths.hit] == 0).all() and (paths.owed[paths.hit] == 0).any()
    assert abs(found.option_value - superhedge.price(case).price) < 3 * found.option_value_error
    assert (found.sold_on, found.outside_share) == ("none", 0) and paths.inside.all()


def test_unhit_paths_outside_the_set_are_not_counted_as_hits():
    rows = [{"maturity": 1.2, "strike": 100}]
    case = samples.small(hedge={"instruments": rows}, uncertainty={"v": [0.035, 0.045]})
    found = superhedge.simulate(case, pd.DataFrame(rows).assign(type="call", weight=1), paths=2000)
    out, hit = ~found.paths.v.between(0.035, 0.045), found.paths.hit
    assert (found.sold_on, found.outside_share) == ("paths", out.mean())
    text = " ".join(found.warnings)
    assert f"{(out & hit).sum():,} of {hit.sum():,} hits" in text
    assert f"{(out & ~hit).sum():,} of {(~hit).sum():,} unhit paths" in text


@pytest.mark.slow
def test_a_change_to_a_position_reports_the_whole_position(cli, tmp_path):
    case = samples.book(8, trade={"units": 20_000, "multiplier": 100, "fee": 1.0})
    command = "trades", samples.written(tmp_path, case), "--no-certify"
    assert cli(*command, "--out", "first").code == 0
    assert cli(*command, "--out", "next", "--position", "first/position.csv").code == 0
    first, (found, text) = read_orders(superhedge.load_run("first")), gathered("next")
    assert "There is nothing to trade" in text and "The hedge holds" in text
    assert len(re.findall("(long|short) call", text)) == (first.orders.type == "call").sum()
    mid = sum(found.setting.quotes) / 2
    assert found.cost == pytest.approx(mid @ first.portfolio.weights)

    held = pd.read_csv("next/position.csv")
    held.assign(quantity=held.quantity + 1).to_csv("next/position.csv", index=False)
    ran = cli("report", "next")
    assert ran.code == 2 and "position.csv: leaves" in ran.err
    edit(tmp_path / "first" / "orders.json", '"model_free": false', '"model_free": true')
    assert "disagrees with `model_free`" in cli("report", "first").err
