import datetime
import math
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import QuantLib as ql
import samples

import superhedge
from superhedge.contracts.deal import Option
from superhedge.desk.backtest.deal import Deal, Hedged, form
from superhedge.desk.backtest.plan import read_plan
from superhedge.desk.backtest.settlement import settle
from superhedge.market.history import read_history

START, RATE, VOLATILITY, HALF = datetime.date(2024, 1, 1), 0.03, 0.2, 1e-4
# A close each week. The first deal is hit in week 2, and that of week 3 never is.
CLOSES = [100, 104, 110.5, 108, 107, 109, 111, 110, 112]
PLAN = """[history]
file = "history.csv"
strikes = {low = 0.9, high = 1.2, step = 0.05}
half_spread = {spot = 1e-4}

[deal]
type = "up-and-out call"
strike = 1.0
barrier = 1.1
months = 1
every = 3

[uncertainty]
v = [0.03, 0.05]
gap = 0.01
kappa = [1.0, 1.0]
theta = [0.04, 0.04]
sigma = [0.1, 0.1]
rho = [0.0, 0.0]

[heston]
v = 0.04
kappa = 1.0
theta = 0.04
sigma = 0.1
rho = 0.0
"""


def week(number):
    return START + datetime.timedelta(weeks=number)


def black(kind, spot, strike, years):
    side = ql.Option.Call if kind == "call" else ql.Option.Put
    growth = math.exp(RATE * years)
    return ql.blackFormula(side, strike, spot * growth, VOLATILITY * years**0.5, 1 / growth)


def workspace(folder, closes=CLOSES, plan=PLAN):
    lines = ["date,spot,expiry,rate,div yield,0.8,1.0,1.2"] + [
        f"{week(k)},{spot},{week(k + tenor)},{RATE},0" + f",{VOLATILITY}" * 3
        for k, spot in enumerate(closes)
        for tenor in (1, 3, 4)
    ]
    (folder / "history.csv").write_text("\n".join(lines))
    (folder / "plan.toml").write_text(plan)
    return folder / "plan.toml"


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    return superhedge.backtest(workspace(folder), out=folder / "out", workers=1)


def held(done, row):
    return pd.read_csv(done.folder / done.deals["folder"][row] / "holding.csv")


def test_cost_and_surplus_are_the_holding_at_blacks_prices(first):
    deals, legs = pd.read_csv(first.folder / "deals.csv"), held(first, 0).query("type != 'cash'")
    cash = held(first, 0).query("type == 'cash'")["weight"].sum()

    def value(spot, days, side):
        total = cash * math.exp(-RATE * (28 - days) / 365)
        for leg in legs[legs["maturity"] > days / 365].itertuples():
            mid = black(leg.type, spot, leg.strike, leg.maturity - days / 365)
            total += leg.weight * max(mid + math.copysign(HALF * spot, side * leg.weight), 0)
        return total

    assert deals["date"].tolist() == ["2024-01-01", "2024-01-22"]
    assert deals["hit_date"].fillna("").tolist() == ["2024-01-15", ""]
    assert deals["cost"][0] == pytest.approx(value(100, 0, 1), abs=1e-7)
    assert deals["surplus"][0] == pytest.approx(value(110.5, 14, -1), abs=1e-7)
    assert (deals["fair_value"] < deals["cost"]).all()
    assert (deals["cost"] <= deals["model_free_cost"] + 1e-6).all()
    summary = first.summary()
    assert [summary[x] for x in ("deals", "hits", "shortfalls", "left_out")] == [2, 1, 0, 1]
    assert summary["mean_cost"] == pytest.approx((deals["cost"] / [100, 108]).mean())
    assert "2 of 2 deals live through a gap" in summary["warnings"][0]
    page = (first.folder / "report.html").read_text()
    assert page.count("<img") == 4 and "2 of 2 deals were hedged" in page
    home = first.folder / deals["folder"][0]
    assert superhedge.verify(home / "case.toml", home / "holding.csv").holds


def test_a_plan_pays_a_late_rebate_and_takes_no_window(tmp_path):
    plan = workspace(tmp_path)
    late = {"deal.rebate": 0.02, "deal.rebate_paid": "maturity"}
    deal = form(read_plan(plan, late), read_history(tmp_path / "history.csv"), START)
    assert (deal.option.if_hit.bond, deal.option.if_hit.cash) == (2.0, 0.0)
    with pytest.raises(superhedge.InputError, match=r"deal\.window"):
        read_plan(plan, {"deal.window": [0, 0.05]})


@pytest.mark.slow
def test_later_days_change_no_earlier_hedge(first, tmp_path):
    plan = workspace(tmp_path, [100, 91, 80, 75, 70, 72])
    other = superhedge.backtest(plan, out=tmp_path / "out", workers=1)
    known = ["cost", "model_free_cost", "fair_value", "calendar_cost"]
    assert other.deals[known].iloc[0].tolist() == pytest.approx(
        first.deals[known].iloc[0].tolist(), rel=1e-12
    )
    assert other.deals["folder"][0] == first.deals["folder"][0]
    pd.testing.assert_frame_equal(held(other, 0), held(first, 0), check_exact=True)
    assert other.kept == 0 and other.deals["outcome"].tolist() == ["expired"]


@pytest.mark.slow
def test_a_rerun_settles_anew_and_solves_only_what_changed(first, tmp_path):
    shutil.copytree(first.folder, tmp_path / "out")
    plan = workspace(tmp_path, [100, 110.2, 110.5, 107, *CLOSES[4:]])
    again = superhedge.backtest(plan, out=tmp_path / "out", workers=1)
    assert again.kept == 1 and again.deals["hit_date"][0] == week(1)
    assert (again.deals["folder"] == first.deals["folder"]).tolist() == [True, False]


@pytest.mark.slow
def test_an_edited_model_is_solved_again_and_its_fault_is_a_row(first, tmp_path):
    shutil.copytree(first.folder, tmp_path / "out")
    source = (samples.ROOT / "models" / "master_socp.py").read_text()
    (tmp_path / "master.py").write_text(f"{source}\nimport os\nos._exit(7)\n")
    changes = {"solve.master": "master.py", "deal.every": 9}
    done = superhedge.backtest(workspace(tmp_path), overrides=changes, out=tmp_path / "out")
    assert done.kept == 0 and done.deals["status"].tolist() == ["crashed"]
    assert "1 of 1 deals have no hedge" in done.warnings[0] and "exit code 7" in done.warnings[0]
    assert "0 of 1 deal was hedged" in (done.folder / "report.html").read_text()


@pytest.mark.slow
def test_a_killed_run_goes_on(first, cli, tmp_path):
    command = ["backtest", str(workspace(tmp_path)), "--out", "out", "--workers", "1"]
    with subprocess.Popen(
        [sys.executable, "-m", "superhedge", *command], stderr=subprocess.PIPE, text=True
    ) as process:
        next(line for line in process.stderr if line.startswith("1/2"))
        process.kill()
    assert not (tmp_path / "out" / "deals.csv").exists()
    ran = cli(*command, "--json")
    assert ran.code == 0 and ran.json["kept"] == 1
    columns = ["date", "cost", "surplus", "folder"]
    ours, whole = (pd.read_csv(x / "deals.csv")[columns] for x in (tmp_path / "out", first.folder))
    pd.testing.assert_frame_equal(ours, whole)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("every", "evry", "line 11: deal.evry: unknown key; did you mean `every`?"),
        ("[deal]", "[deals]", "line 6: deals: unknown key; did you mean `deal`?"),
        ("barrier = 1.1", "barrier = 3300", "line 9: deal.barrier: is a share of the day's spot"),
        ("barrier = 1.1", "barrier = 0.9", "line 9: deal.barrier: must be above 1"),
        ("up-and-out", "sideways", "line 7: deal.type: 'sideways call' is no barrier type"),
        ("every = 3", "every = 0", "line 11: deal.every: must be greater than or equal to 1"),
        ("step = 0.05", "step = 0.5", "line 3: history.strikes: needs 3 to 200 strikes"),
        ("history.csv", "absent.csv", "line 2: history.file: "),
        ("history.csv", str(samples.ROOT / "benchmarks"), "holds no chain"),
        ("gap = 0.01", "gaps = 0.01", "line 15: uncertainty.gaps: unknown key"),
        ("[heston]", "[hedge]\nsides = 1\n[heston]", "line 22: hedge.sides: unknown key"),
        ("[heston]", "[market]\nspot = 1\n[heston]", "line 22: market.spot: comes from [deal]"),
        ("[history]", "chain = 1\n[history]", "line 1: chain: must be a table"),
    ],
)
def test_a_bad_plan_names_its_line(cli, tmp_path, old, new, message):
    ran = cli("backtest", workspace(tmp_path, plan=PLAN.replace(old, new)))
    assert ran.code == 2 and message in ran.err
    assert not (tmp_path / "runs").exists()


def test_a_history_too_short_or_a_foreign_folder_is_refused(cli, tmp_path):
    ran = cli("backtest", workspace(tmp_path, CLOSES[:4]))
    assert ran.code == 2 and "deal.months: no deal ends within" in ran.err
    ran = cli("backtest", workspace(tmp_path), "--set", "deal.start=2024-02-12")
    assert ran.code == 2 and "with start = 2024-02-12" in ran.err
    ran = cli("backtest", workspace(tmp_path), "--set", "deal.end=2024-01-28")
    assert ran.code == 2 and "with end = 2024-01-28" in ran.err
    ran = cli("backtest", workspace(tmp_path), "--out", tmp_path)
    assert ran.code == 2 and "exists and is no backtest's" in ran.err


def test_a_day_without_usable_quotes_is_a_row(cli, tmp_path):
    rows = [f"{week(k)},{week(5)},call,100,,100" for k in range(6)] + [
        f"{week(6)},{week(9)},call,100,2.5,100"
    ]
    plan = workspace(tmp_path, plan=PLAN.replace("strikes =", "# "))
    (tmp_path / "history.csv").write_text("\n".join(["date,expiry,type,strike,mid,spot", *rows]))
    ran = cli("backtest", plan, "--out", "out", "--set", "deal.every=1")
    deals = pd.read_csv(tmp_path / "out" / "deals.csv")
    assert ran.code == 2 and "no deal can be formed" in ran.err
    assert deals["status"].tolist() == ["invalid"] * 2
    assert "(on 2024-01-08)" in deals["message"][1]


def daily_chains(folder):
    """Closes of two expiries. The earlier has no open interest, nor has the strike 110."""
    (folder / "days").mkdir()
    for k, spot in enumerate((100.4, 104, 110.5, 108, 107, 109)):
        rows = [
            f"{week(end)},{kind},{strike},{black(kind, spot, strike, (end - k) * 7 / 365):.6f},"
            f"{spot},{50 * (end == 5 and strike != 110)}"
            for end in ((4, 5) if k < 4 else (8, 9))
            for kind in ("call", "put")
            for strike in range(90, 120, 2)
        ]
        text = "\n".join(["expiry,type,strike,close,spot,open interest", *rows])
        (folder / "days" / f"{week(k)}.csv").write_text(text)
    (folder / "plan.toml").write_text('[history]\nfile = "days"\n' + PLAN[PLAN.index("[deal]") :])
    return folder / "plan.toml"


@pytest.mark.slow
def test_a_folder_of_closes_is_hedged_at_listed_terms(tmp_path):
    done = superhedge.backtest(daily_chains(tmp_path), out=tmp_path / "out", workers=1)
    deal = done.deals.iloc[0]
    assert deal[["maturity", "strike", "barrier"]].tolist() == [week(4), 100, 110]
    assert deal[["hit_date", "spread_paid", "shortfall"]].tolist() == [week(2), 0, False]
    assert "trading is free" in done.warnings[0]


def test_a_deal_takes_only_contracts_with_the_plans_open_interest(tmp_path):
    plan = read_plan(daily_chains(tmp_path), {"chain.min_open_interest": 10})
    deal = form(plan, plan.read_history(), START)
    # The nearest such strike, 112, is too far from the plan's barrier to stand for it.
    assert (deal.maturity, deal.option.strike, deal.option.barrier) == (week(5), 100, 110.44)


# At the hit the calls struck at 100, 110 and 120 are bid 12, 4 and 1, and offered 0.5 higher.
SPREAD = (("call", 100, 1), ("call", 110, -3), ("call", 120, 2))  # sells for 0.5, costs 3.5
STEEP = (("call", 100, 1), ("call", 110, -4), ("call", 120, 3))  # sells for -3
BOND = math.exp(-RATE * 7 / 365)


@pytest.mark.parametrize(
    ("kind", "rebate", "side", "hedge", "legs", "closes", "expected"),
    [
        ("up-and-out", 0, 1, "robust", SPREAD, (111, 104), {"surplus": 0.5, "spread_paid": 1.5}),
        ("up-and-out", 2, 1, "robust", SPREAD, (110, 104), {"surplus": -1.5, "hit_spot": 110}),
        ("up-and-out", 2, -1, "robust", SPREAD, (111, 104), {"surplus": 2 - 3.5}),
        ("up-and-in", 2, 1, "robust", [("call", 110, 4)], (111, 104), {"surplus": 16 - 12.5}),
        ("up-and-in", 0, 1, "robust", [("call", 100, 1)], (111, 104), {"surplus": 0}),
        ("up-and-in", 0, -1, "robust", [("call", 110, 2)], (111, 104), {"surplus": 12 - 9}),
        ("up-and-out", 0, 1, "robust", [("cash", 0, 5)], (111, 104), {"surplus": 5 * BOND}),
        ("up-and-out", 0, 1, "robust", STEEP, (111, 104), {"surplus": -3, "outcome": "sold out"}),
        ("up-and-out", 0, 1, "model-free", STEEP, (111, 104), {"surplus": 4, "outcome": "held"}),
        ("up-and-out", 1, 1, "model-free", STEEP, (111, 104), {"surplus": 4 - 1 / BOND}),
        ("up-and-out", 0, 1, "model-free", SPREAD, (111, 104), {"surplus": 0.5}),
        ("up-and-out", 0, 1, "robust", SPREAD, (109, 112), {"surplus": 6, "hit_date": week(2)}),
        ("up-and-out", 1, 1, "robust", [("call", 100, 0.5)], (109, 104), {"final_surplus": -2}),
        ("up-and-in", 1, 1, "robust", [("cash", 0, 3)], (109, 104), {"final_surplus": 2}),
    ],
)
def test_settlement_by_hand(tmp_path, kind, rebate, side, hedge, legs, closes, expected):
    lines = ["date,expiry,type,strike,bid price,ask price,spot"]
    for k, spot in enumerate((108, *closes)):
        for strike, bid in ((100, 12), (110, 4), (120, 1)):
            put = bid + strike * BOND - 110
            for name, price in (("call", bid), ("put", put)):
                lines.append(f"{week(k)},{week(2)},{name},{strike},{price},{price + 0.5},{spot}")
    (tmp_path / "history.csv").write_text("\n".join(lines))
    history = read_history(tmp_path / "history.csv", rate=RATE)
    option = Option(type=f"{kind} call", strike=100, barrier=110, maturity=14 / 365, rebate=rebate)
    positions = tuple((name, week(2), strike, weight) for name, strike, weight in legs)
    hedged = Hedged("optimal", held=hedge, positions=positions, calendar=positions)
    spots = {day: history.spot(day) for day in history.dates}
    row = settle(Deal(START, week(2), 108, option, side), hedged, history, spots)
    assert {name: row[name] for name in expected} == pytest.approx(expected)
    if legs is SPREAD:
        assert row["calendar_cost"] == pytest.approx(3.5 if side > 0 else 0.5)
    if hedge == "robust" and row["hit_date"]:
        assert row["calendar_surplus"] == row["surplus"]


def test_later_options_and_the_forward_are_sold_when_the_deal_ends_unhit(tmp_path):
    history = read_plan(workspace(tmp_path), None).read_history()
    option = Option(type="up-and-out call", strike=100.0, barrier=120.0, maturity=14 / 365)
    legs = (("call", week(4), 100.0, 1.0), ("forward", week(2), 101.0, -0.5))
    hedged = Hedged("optimal", held="robust", positions=legs, forward_spread=0.02)
    closes = {day: history.spot(day) for day in history.dates}
    row = settle(Deal(START, week(2), 100.0, option, 1), hedged, history, closes)
    call = black("call", 110.5, 100, 14 / 365) - HALF * 110.5
    assert row["final_surplus"] == pytest.approx(call - 0.5 * 9.5 - 10.5, abs=1e-6)
    hit = option.model_copy(update={"barrier": 103.0})
    row = settle(Deal(START, week(2), 100.0, hit, 1), hedged, history, closes)
    forward = 104 - 101 * math.exp(-RATE * 7 / 365) + 0.01
    call = black("call", 104, 100, 21 / 365) - HALF * 104
    assert row["surplus"] == pytest.approx(call - 0.5 * forward, abs=1e-6)


def test_a_plan_may_keep_a_maturity_at_which_nothing_expires(tmp_path):
    plan = read_plan(workspace(tmp_path), {"deal.expiry": "exact", "deal.months": 0.5})
    assert form(plan, plan.read_history(), START).maturity == START + datetime.timedelta(15)
