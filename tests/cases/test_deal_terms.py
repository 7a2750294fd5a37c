"""`window` and `rebate_paid`, from the case file to the hedge, its paths and its mark."""

import datetime
import json
import math

import pytest
import samples

import superhedge
from superhedge import InputError
from superhedge.analysis.exposure import exposure_of
from superhedge.analysis.portfolio import load_portfolio
from superhedge.contracts.deal import Option
from superhedge.pricing.barrier.pde import barrier_price
from superhedge.pricing.dynamics import Dynamics

FRIDAY = datetime.date(2026, 1, 2)
RUN = samples.ROOT / "tests/data/release-13564eb/trades"
JULY, HIT = (samples.ROOT / f"data/example-chain-{name}.csv" for name in ("july", "hit"))
IN_JULY = Dynamics(108, 0.027, 2, 0.04, 0.4, -0.6, 0.03, 0.01)  # The chain was made from these.
VANILLA = {"type": ["call"], "maturity": [1.0], "strike": [100.0], "weight": [1.0]}


def dated(**option):
    return samples.small(option=option, market={"date": FRIDAY}, heston={"sigma": 0.0})


def deal(**option):
    return superhedge.load_case(dated(**option)).tables.option


def test_dates_become_years_and_a_past_start_is_today():
    assert deal(window=["2026-03-16", "2026-05-28"]).live == (0.2, 0.4)
    assert deal(window=[datetime.date(2025, 6, 1), 0.5]).live == (0.0, 0.5)
    assert deal(window=[FRIDAY, "2027-01-02"]).live == deal().live == (0.0, 1.0)


def test_only_observations_in_the_window_count():
    closes = deal(window=["2026-01-09", "2026-01-13"], monitoring="close")
    assert (365 * closes.observations(FRIDAY)).round(9).tolist() == [7, 10, 11]
    listed = deal(window=[0.2, 1], monitoring=[0.1, 0.2, 0.6])
    assert listed.observations(FRIDAY).tolist() == [0.2, 0.6]
    assert not listed.is_watched_at_maturity


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"window": 0.5}, r"option.window.*must be \[from, to\]"),
        ({"window": [-0.1, 0.5]}, r"option.window.*must be \[from, to\]"),
        ({"window": [0, math.nan]}, r"option.window"),
        ({"window": [0.5, 0.5]}, "option.window.*must open before it closes"),
        ({"window": [0.5, 1.5]}, "option.window.*after the maturity 1"),
        ({"window": ["soon", 0.5]}, "option.window.*soon"),
        ({"window": ["2025-06-01", FRIDAY]}, "option.window.*No hit can come.*`mark`"),
        ({"window": ["2026-01-10", "2026-01-11"], "monitoring": "close"}, "window.*holds none"),
        ({"window": [0, 0.5], "monitoring": [0.2, 1.5]}, "at or before the maturity"),
        ({"monitoring": [0.2, 0.5]}, "must be at the maturity"),
        ({"rebate_paid": "later"}, "option.rebate_paid"),
        ({"rebate_paid": "hit", "type": "up-and-in call"}, "pays its rebate at maturity"),
    ],
)
def test_bad_terms_are_named(option, message):
    with pytest.raises(InputError, match=message):
        deal(**option)


def test_the_keys_are_stored_only_where_they_are_used(tmp_path):
    assert "window" not in superhedge.load_case(dated()).files()["case.toml"]
    case = superhedge.load_case(dated(window=["2026-03-16", 0.5], rebate_paid="maturity"))
    for name, text in case.files().items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert superhedge.load_case(tmp_path / "case.toml").tables.option == case.tables.option


def test_spot_may_be_past_the_barrier_before_the_window(cli, tmp_path):
    case = samples.written(tmp_path, dated(barrier=95, window=[0.25, 0.5]))
    found = cli("price", case, "--json").json
    assert found["price"] > 0.1
    assert not found["already_hit"]
    assert "live from 0.25 to 0.5" in cli("price", case).out
    assert not deal(barrier=95, window=[0.25, 0.5]).why_worthless()
    assert deal(barrier=95, window=[0.25, 1]).why_worthless()
    assert superhedge.price(dated(barrier=95, window=[0, 0.5])).already_hit


def test_a_window_moves_with_the_maturity_to_a_listed_expiry():
    option = {"type": "up-and-out call", "strike": 100, "barrier": 105, "maturity": 0.466}
    case = {"option": option | {"window": ["2026-09-01", 0.466]}, "chain": {"file": str(JULY)}}
    assert superhedge.load_case(case).tables.option.live == (62 / 365, 170 / 365)


def test_a_position_is_not_changed_after_its_window():
    option = {"type": "up-and-out call", "strike": 100, "barrier": 120, "maturity": "2026-12-18"}
    option["window"] = ["2026-01-02", "2026-05-01"]
    case = {"option": option, "chain": {"file": str(JULY)}, "trade": {"units": 50_000}}
    with pytest.raises(InputError, match=r"closes on 2026-05-01.*`mark` values it"):
        superhedge.trades(case, position=RUN / "trades.csv")


def test_a_term_sheet_keeps_its_window(tmp_path):
    option = {"type": "up-and-out call", "strike": 100, "barrier": 105, "maturity": "2026-12-18"}
    terms = samples.written(tmp_path, {"option": option | {"window": ["2026-09-01", 0.3]}})
    superhedge.calibrate(JULY, terms=terms).write_case(tmp_path / "fitted.toml")
    assert superhedge.load_case(tmp_path / "fitted.toml").tables.option.live == (62 / 365, 0.3)


@pytest.mark.parametrize("monitoring", ["continuous", 10])
def test_paths_give_the_fair_value_and_no_calendar_hedge(monitoring):
    case = dated(window=[0.3, 0.6], monitoring=monitoring)
    case["uncertainty"]["gap"] = 0.1
    found = superhedge.simulate(case, VANILLA, steps=20)
    assert abs(found.option_value - superhedge.price(case).price) < 3 * found.option_value_error
    assert found.paths["time"][found.paths["hit"]].between(0.3, 0.6).all()
    assert found.summary.index.tolist() == ["hedge"]
    with pytest.raises(InputError, match="calendar hedge needs"):
        superhedge.simulate(case, VANILLA, calendar_dates=4)


def test_what_a_window_lacks_is_left_out(cli, tmp_path):
    case = samples.written(tmp_path, dated(window=[0.3, 0.6]))
    (tmp_path / "hedge.csv").write_text("type,maturity,strike,weight\ncall,1,100,1\n")
    assert "no calendar hedge" in cli("simulate", case, "hedge.csv", "--paths", "500").out
    loaded = superhedge.load_case(case)
    found = exposure_of(loaded, load_portfolio(loaded, VANILLA, True), 1.0, gaps=[])
    assert json.loads(json.dumps(found.summary()))["greeks"]["net"]["parallel_vega"] is None


def marked(chain, window, hit=None, **option):
    changes = {f"option.{key}": x for key, x in {"window": window, **option}.items()}
    return superhedge.mark(RUN, chain, hit=hit, overrides=changes | {"uncertainty.gap": 0.01})


@pytest.mark.slow
@pytest.mark.parametrize("monitoring", ["continuous", "close"])
@pytest.mark.parametrize(("opens", "days"), [("2026-03-02", 0), ("2026-08-03", 33)])
def test_a_mark_ages_the_window(opens, days, monitoring):
    found = marked(JULY, [opens, "2026-10-01"], monitoring=monitoring)
    terms = {"maturity": 170 / 365, "window": [days / 365, 92 / 365], "monitoring": monitoring}
    option = Option(type="up-and-out call", strike=100, barrier=120, **terms)
    true = barrier_price(option, IN_JULY, option.observations(found.date)).price
    assert found.option_value == pytest.approx(found.units * true, rel=0.01)


@pytest.mark.parametrize("monitoring", ["continuous", 12])
def test_after_its_window_a_knock_out_is_the_vanilla(monitoring):
    found = marked(JULY, [0, "2026-05-01"], monitoring=monitoring)
    vanilla = Option(type="up-and-in call", strike=100, barrier=1, maturity=170 / 365)
    true = barrier_price(vanilla, IN_JULY).price
    assert found.option_value == pytest.approx(found.units * true, rel=0.005)
    assert 0.7 < found.greeks["option"]["delta"] / found.units < 0.9
    assert found.worst_slack_today is None
    assert any("window has closed" in x for x in found.warnings)


@pytest.mark.parametrize("rebate", [0.0, 2.0])
def test_after_its_window_a_knock_in_is_its_rebate(rebate):
    found = marked(JULY, [0, "2026-05-01"], type="up-and-in call", rebate=rebate)
    due = found.units * rebate * math.exp(-0.03 * 170 / 365)
    assert found.option_value == pytest.approx(due, rel=1e-3)


def test_a_hit_counts_only_in_the_window():
    assert marked(HIT, ["2026-02-02", "2026-12-01"]).hit
    early = marked(HIT, [0, "2026-03-02"])
    assert early.status == "live"
    assert any("live only from 2026-01-02 to 2026-03-02" in x for x in early.warnings)
    assert marked(JULY, [0, "2026-03-02"], hit="2026-03-02").hit
    with pytest.raises(InputError, match="2026-03-03 cannot be a hit"):
        marked(JULY, [0, "2026-03-02"], hit="2026-03-03")


@pytest.mark.parametrize("side", ["super", "sub"])
def test_the_hedge_of_a_late_rebate_is_that_of_a_one_touch(side):
    """The put can never pay unhit, so only its rebate is left."""
    touch = samples.exotic("down one-touch", option={"paid": "maturity"}, hedge={"side": side})
    late = {"type": "down-and-out put", "strike": 80, "rebate": 5.0, "rebate_paid": "maturity"}
    case = touch | {"option": {"barrier": 85, "maturity": 1.0, **late}}
    found = superhedge.solve(case)
    assert found.status == "optimal"
    assert found.cost == pytest.approx(superhedge.solve(touch).cost, abs=2e-4)
    assert "rebate 5 at maturity" in found.case.tables.option.terms


def test_a_mark_discounts_a_late_rebate():
    late = {"option.rebate": 2.0, "option.rebate_paid": "maturity"}
    found = superhedge.mark(RUN, HIT, overrides=late)
    years = (found.maturity - found.date).days / 365
    assert found.option_value == pytest.approx(2 * found.units * math.exp(-0.03 * years), rel=1e-3)
